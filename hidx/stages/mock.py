"""The stage `mock`."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import PositiveInt

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.errors import HidxError
from hidx.experiments.assembly import assemble
from hidx.folding.mock_toys import drawn
from hidx.folding.model_settings import SignalError
from hidx.folding.spectrum_bins import by_bin, real_bins
from hidx.formats.dates import moment, shown_order
from hidx.formats.experiment import (
    MAX_COUNTS,
    MAX_ROWS,
    Experiment,
    check_cells,
    check_complete,
    check_time_bins,
    per_bin,
    too_many_rows,
    with_settings,
)
from hidx.halos.galactic import fastest, seasonal_heights, through_the_year
from hidx.halos.one_halo import HaloSetting
from hidx.materials import product as form_factors
from hidx.materials.targets import MATERIALS, bins_of, labels, warn_if_truncated
from hidx.physics.halo_functions import tilde_factor
from hidx.physics.mediators import mediator
from hidx.physics.orbit import seasons
from hidx.physics.response import response_matrix
from hidx.products.build import build, code

TIME_BINS = 12


def _moment(value: Any) -> np.datetime64:
    try:
        return moment(value, shown_order([value]))
    except HidxError as error:
        raise HidxError(str(error).replace("set date_order to one of these, or ", "")) from None


Moment = Annotated[Any, settings.parsed(_moment, optional=True)]


@stage("spectrum", version=2, takes=MATERIALS)
def mock(
    materials: list[xr.Dataset],
    *,
    m_chi: settings.Mass,
    exposure: settings.Exposures,
    F_DM: settings.Mediator = "heavy",
    sigma_e: settings.CrossSection = 1e-37,
    halo: HaloSetting = "shm",
    rho: settings.LocalDensity = 0.4,
    n_e: settings.ElectronBins = 10,
    background: settings.Backgrounds = 0,
    background_error: settings.BackgroundErrors = None,
    resolution: settings.Resolution = None,
    toys: settings.Toys = 0,
    seed: settings.Seed = 0,
    signal_error: SignalError = None,
    background_model: Literal["unknown", "constant"] | None = None,
    start: Moment = None,
    end: Moment = None,
    time_bins: PositiveInt | None = None,
) -> xr.Dataset:
    """Mock counts from a smooth halo: the mean (Asimov) counts, or Poisson toys.

    Args:
        materials: Names, files or products. Each is one experiment.
        m_chi: In MeV.
        exposure: With its unit; or a list, one for each material.
        F_DM: heavy, light, 1/q, or a mediator mass with its unit.
        sigma_e: In cm². 0 gives background alone, for a projected sensitivity.
        halo: A name, a table of parameters, a mixture, a file of speeds, or a function η(v_min).
        rho: The local density in GeV/cm³.
        n_e: The last bin, a list of bins, or either for each material.
        background: Expected events or `unknown`; or a list, one for each bin.
        background_error: The relative error of the background's scale; or a list, one for each
            bin. Each toy draws its own measurement of it.
        resolution: The Gaussian noise on the charge, in electrons.
        toys: The number of Poisson draws; 0 for the mean counts.
        seed: The first toys of a seed are the same, however many are drawn.
        signal_error: Each toy's signal differs from the table's by this in each bin, as in `fit`.
        background_model: The counts hold the `background`, but fits are not told its size.
        start: For counts with times: a date like 2027-01-01, in UTC. The halo must have a Galactic
            frame, like shm, and the orbit sets its v_E.
        end: Likewise.
        time_bins: Equal ones, which share the exposure and background; by default 12.
    """
    if signal_error is not None and not toys:
        raise HidxError("signal_error is drawn for each toy; set toys, or give it to the fit")
    if background_model and background_error:
        raise HidxError(f"a background that is {background_model} has no background_error")
    detector = {
        "background": background,
        "background_error": background_error,
        "resolution": resolution,
    }
    experiments = _experiments(labels(materials), n_e, exposure, detector)
    edges = _time_edges(start, end, time_bins)
    if edges is None:
        etas, speeds = [halo.eta], halo.speeds
    else:
        experiments = [_with_times(experiment, edges) for experiment in experiments]
        etas = through_the_year(halo)
        speeds = np.arange(1, fastest(etas) + 1)
    blank, factor = assemble(experiments), tilde_factor(m_chi, sigma_e, rho)
    rates = _rates(materials, blank, F_DM, m_chi, speeds, factor * seasonal_heights(etas, speeds))
    signal = _signal(blank, rates)
    mean = signal + by_bin(blank["background"])
    if np.nanmax(mean) > MAX_COUNTS:
        raise HidxError(
            f"a bin holds {np.nanmax(mean):.2g} events, over the limit of {MAX_COUNTS:g}"
        )
    variables = {str(name): blank[name] for name in [*blank.data_vars, "material"]} | {
        "counts": mean.copy(),
        "mean_counts": mean,
        "rate": rates.mean(1),
        "true_m_chi": m_chi,
        "true_F_DM": F_DM,
        "true_sigma_e": sigma_e,
        "true_rho": rho,
        "true_eta_tilde": factor * np.mean([eta(speeds) for eta in etas], axis=0),
    }
    if toys:
        variables |= drawn(blank, signal, signal_error, toys, seed)
    if background_model:
        flag = code("spectrum", background_model, "background_model")
        variables["background_model"] = flag * real_bins(blank)
        variables["background"] = np.zeros(mean.shape)
    coords = dict(blank.coords) | {"toy": np.arange(toys), "true_v_min": speeds}
    return build("spectrum", variables, coords)


def _experiments(
    names: list[str], n_e: Any, exposure: Array, detector: dict[str, Any]
) -> list[Experiment]:
    """One for each material, with no counts yet."""
    if len(exposure) not in (1, len(names)):
        raise HidxError(f"exposure has {len(exposure)} values, for {len(names)} materials")
    sizes, experiments = per_bin(exposure, len(names), "exposure"), []
    for name, bins, size in zip(names, bins_of(n_e, names), sizes, strict=True):
        ideal = Experiment(
            name=name,
            labels=list(map(str, bins)),
            counts=np.zeros(len(bins)),
            exposure=np.full(len(bins), size),
            acceptance=np.eye(bins.max())[bins - 1],
            background=np.zeros(len(bins)),
            background_model=np.full(len(bins), "known", object),
            material=name,
            source="mock",
        )
        experiments.append(with_settings(ideal, detector))
        check_complete(experiments[-1])
    return experiments


def _time_edges(start: Any, end: Any, time_bins: int | None) -> Array | None:
    if start is None and end is None and time_bins is None:
        return None
    if start is None or end is None or end <= start:
        raise HidxError("counts with times need a start and a later end")
    time_bins = time_bins or TIME_BINS
    check_time_bins(time_bins, 1)
    edges = pd.date_range(start, end, periods=time_bins + 1).round("ms")
    if not edges.is_unique:
        raise HidxError("the time bins are shorter than a millisecond")
    return edges.to_numpy("datetime64[ns]")


def _with_times(whole: Experiment, edges: Array) -> Experiment:
    """The same exposure and background, shared evenly among time bins."""
    times, channels = len(edges) - 1, len(whole.labels)
    if times * channels > MAX_ROWS:
        raise too_many_rows()
    check_cells(times * channels, whole.acceptance.shape[1])
    channel = np.tile(np.arange(channels), times)
    return replace(
        whole,
        labels=whole.labels * times,
        counts=whole.counts[channel],
        exposure=whole.exposure[channel] / times,
        acceptance=whole.acceptance[channel],
        background=whole.background[channel] / times,
        background_model=whole.background_model[channel],
        bin_error=np.broadcast_to(whole.bin_error, channels)[channel],
        start=np.repeat(edges[:-1], channels),
        end=np.repeat(edges[1:], channels),
    )


def _signal(blank: xr.Dataset, rates: Array) -> Array:
    """(experiment, bin): the signal events, each rate averaged over the bin's time."""
    rates = np.nan_to_num(rates)
    if "start" in blank:
        spans = zip(by_bin(blank["start"]), by_bin(blank["end"]), rates, strict=True)
        rates = np.array([seasons(start, end) @ own for start, end, own in spans])
    return (by_bin(blank["acceptance"]) * rates).sum(-1) * by_bin(blank["exposure"])


def _rates(
    materials: list[xr.Dataset],
    blank: xr.Dataset,
    F_DM: str,
    m_chi: float,
    speeds: Array,
    heights: Array,
) -> Array:
    """Events per kg·year (experiment, phase, n_e) of steps (phase, speed); NaN past the bins."""
    rates = np.full((len(materials), *heights.shape[:-1], blank.sizes["n_e"]), np.nan)
    for rate, table, accepted in zip(rates, materials, blank["acceptance"], strict=True):
        n_e = np.arange(1, np.flatnonzero(accepted.any("bin")).max() + 2)
        channels, mass = form_factors.channels(table), float(table["cell_mass"])
        warn_if_truncated(accepted["experiment"].item(), channels, n_e)
        (matrix,) = response_matrix(channels, mass, mediator(F_DM), [m_chi], n_e, speeds)
        rate[..., n_e - 1] = (matrix * heights[..., None, :]).sum(-1)
    return rates
