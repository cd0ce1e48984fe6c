"""The stage `mock`."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, PositiveInt

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.errors import HidxError, warn
from hidx.experiments.assembly import assemble
from hidx.experiments.changes import check_complete, with_settings
from hidx.experiments.components import Components, warn_if_one_is_the_total
from hidx.experiments.nuisance_setting import Nuisances
from hidx.experiments.nuisances import repeated_efficiency_errors, warn_of_unshared_nuisances
from hidx.experiments.orientation import Orientations, in_sidereal_bins, with_orientations
from hidx.experiments.sharing import warn_if_nothing_is_shared
from hidx.folding.crystals import mock_anisotropy
from hidx.folding.mock_toys import drawn
from hidx.folding.model_settings import SignalError
from hidx.folding.scatter import in_clusters
from hidx.folding.spectrum_bins import by_bin, real_bins
from hidx.formats.acceptance import bins_named_by
from hidx.formats.dates import moment, shown_order
from hidx.formats.experiment import (
    MAX_COUNTS,
    MAX_DISPERSION,
    MAX_ROWS,
    Experiment,
    check_cells,
    check_time_bins,
    per_bin,
    per_row,
    scatter_text,
    too_many_rows,
)
from hidx.formats.labelled import in_order_of
from hidx.halos.densities import DEFAULT as DEFAULT_DENSITY
from hidx.halos.densities import SomeDensity, density_of
from hidx.halos.members import member_of
from hidx.halos.one_halo import HaloSetting
from hidx.materials.process_setting import FormFactor, Process, ProcessSetting, matrix_of
from hidx.materials.targets import MATERIALS, bins_of, entries_for, labels, names_of
from hidx.materials.yields import by_energy
from hidx.physics.energy_nodes import BY_ENERGY
from hidx.physics.halo_functions import tilde_factor
from hidx.physics.orbit import EARTH_SPEED, seasons
from hidx.products.build import build, code
from hidx.products.own_mediators import truth_of
from hidx.products.specs.process import ELASTIC
from hidx.stages.mock_earth import through_earth

TIME_BINS = 12
CROSS_SECTION = 1e-37  # cm², if none is given


def _moment(value: Any) -> np.datetime64:
    try:
        return moment(value, shown_order([value]))
    except HidxError as error:
        raise HidxError(str(error).replace("set date_order to one of these, or ", "")) from None


Moment = Annotated[Any, settings.parsed(_moment, optional=True)]


@stage("spectrum", version=4, takes=MATERIALS)
def mock(
    materials: list[xr.Dataset],
    *,
    m_chi: settings.SomeMass = None,
    exposure: settings.Exposures,
    F_DM: settings.Mediator = "heavy",
    sigma_e: settings.SomeCrossSection = None,
    halo: HaloSetting = "shm",
    rho: SomeDensity = None,
    n_e: settings.ElectronBins = 10,
    background: settings.Backgrounds = 0,
    background_error: settings.BackgroundErrors = None,
    resolution: settings.Resolution = None,
    toys: settings.Toys = 0,
    seed: settings.Seed = 0,
    signal_error: SignalError = None,
    background_model: Literal["unknown", "constant", "drifting"] | None = None,
    start: Moment = None,
    end: Moment = None,
    time_bins: PositiveInt | None = None,
    backgrounds: Components = None,
    efficiency: settings.Fractions = None,
    acceptance: settings.Acceptance = None,
    efficiency_error: settings.Fraction = None,
    exposure_error: settings.Fraction = None,
    process: ProcessSetting = "elastic",
    sigma_n: settings.SomeCrossSection = None,
    site: settings.SomeSite = None,
    nuisances: Nuisances = None,
    scatter: Annotated[float, Field(ge=1, le=MAX_DISPERSION)] | None = None,
    drift: Annotated[float, Field(ge=-2, le=2)] = 0,
    earth: bool = False,
    orientation: Orientations = None,
    sidereal_bins: PositiveInt | None = None,
) -> xr.Dataset:
    """Mock counts from a smooth halo: the mean (Asimov) counts, or Poisson toys.

    Args:
        materials: Names, files or products. Each is one experiment.
        m_chi: In MeV. With a cross-section of 0, none is needed.
        exposure: With its unit; or one for each material, as a list or by its label.
        F_DM: One form factor, as in `response`.
        sigma_e: In cm², by default 1e-37. 0 gives background alone, for a projected sensitivity.
        halo: A name, a table of parameters, a mixture, a file of speeds, or a function η(v_min).
        rho: The local density in GeV/cm³, by default 0.4.
        n_e: The last bin, a list of bins, or either for each material.
        background: Events, a rate with its unit, or `unknown`; or a list, one for each bin.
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
        backgrounds: Named backgrounds, as in `spectrum`. Their events or rates may also be a table
            with an entry for each material. Each toy draws its own measurements of them.
        efficiency: A factor on the signal; or a list, one for each bin.
        acceptance: The chance of each bin given n_e, as in `spectrum`. If it has labels, they name
            the bins.
        efficiency_error: The relative error of one factor on all of an experiment's signal.
        exposure_error: Likewise. The two are added in quadrature.
        process: How the dark matter scatters, as in `response`.
        sigma_n: In cm², in place of sigma_e for a process on nuclei.
        site: Where the detectors are, as in `spectrum`.
        nuisances: Named factors and shifts, as in `spectrum`, for every material. Each toy draws
            its own measurement of each.
        scatter: The variance of the counts over Poisson's, which fits are told of. In toys the
            events then come in clusters of this size.
        drift: By how much the `background` rises from start to end, as a share of its mean.
        earth: Whether the particles scatter in the Earth on their way to the `site`, which
            modulates the counts each sidereal day. `rate` stays that with no Earth.
        orientation: As in `spectrum`, for each material with directions; or a table of them by
            the materials' labels.
        sidereal_bins: Folds each time bin into so many equal windows of the sidereal day.
    """
    if signal_error is not None and not toys:
        raise HidxError("signal_error is drawn for each toy; set toys, or give it to the fit")
    if background_model and background_error:
        raise HidxError(f"a background that is {background_model} has no background_error")
    sigma = cross_section_of(process, {"sigma_e": sigma_e, "sigma_n": sigma_n}, m_chi)
    detector = {
        "background": background,
        "resolution": resolution,
        "efficiency": efficiency,
        "acceptance": acceptance,
        "efficiency_error": efficiency_error,
        "exposure_error": exposure_error,
        "site": site,
        "scatter": scatter and scatter_text(scatter),
    }
    edges = _time_edges(start, end, time_bins)
    if drift and edges is None:
        raise HidxError("a drift needs times; give a start and an end")
    experiments = [
        _with_backgrounds(
            experiment,
            edges,
            _of_material(backgrounds or {}, materials, place),
            background_error,
            drift,
        )
        for place, experiment in enumerate(_experiments(materials, n_e, exposure, detector))
    ]
    experiments = with_orientations(experiments, materials, orientation)
    experiments = [in_sidereal_bins(experiment, sidereal_bins) for experiment in experiments]
    experiments = [with_settings(each, {"nuisances": nuisances}) for each in experiments]
    for message in repeated_efficiency_errors(experiments[0]):  # all have the same errors
        warn(message)
    blank = assemble(experiments)
    warn_if_nothing_is_shared(blank)
    warn_of_unshared_nuisances(blank)
    truth: dict[str, Any] = {}
    signal: Array = 0 * by_bin(blank["exposure"])
    speeds: Array = np.empty(0)
    if m_chi is not None:
        rho = density_of(halo, rho) if sigma else rho or DEFAULT_DENSITY
        factor = tilde_factor(m_chi, sigma, rho)
        member, v_E = member_of(halo, "the halo"), None if edges is None else EARTH_SPEED
        speeds = halo.speeds if edges is None else np.arange(1, member.end(0, v_E) + 1)
        heights = factor * member.heights(speeds, v_E)
        matrices = _matrices(materials, blank, process, F_DM, m_chi, speeds)
        rates = _rates(matrices, blank, heights)
        signal = _signal(blank, rates)
        if earth and sigma:
            signal = factor * through_earth(
                matrices, blank, process, F_DM, m_chi, sigma, halo, speeds
            )
        added = mock_anisotropy(materials, blank, process.label, F_DM, m_chi, halo, speeds[-1])
        signal = (signal + factor * added).clip(0)
        truth = {
            "rate": rates.mean(1),
            "true_m_chi": m_chi,
            **truth_of(F_DM),
            f"true_{process.cross_section}": sigma,
            "true_rho": rho,
            "true_eta_tilde": factor * np.mean([eta(speeds) for eta in member.etas(v_E)], axis=0),
        } | ({} if process.label == ELASTIC else {"process": process.label})
    mean = signal + by_bin(blank["background"])
    if np.nanmax(mean) > MAX_COUNTS:
        raise HidxError(
            f"a bin holds {np.nanmax(mean):.2g} events, over the limit of {MAX_COUNTS:g}"
        )
    variables: dict[str, Any] = {str(name): blank[name] for name in [*blank.data_vars, "material"]}
    variables |= {"counts": mean.copy(), "mean_counts": mean} | truth
    axes: dict[str, Any] = {}
    if toys:
        size = scatter or 1
        of_toys, axes = drawn(in_clusters(blank, size), signal / size, signal_error, toys, seed)
        variables |= of_toys | {"counts": size * of_toys["counts"]}
    if background_model:
        variables |= _untold(blank, background_model)
    coords = dict(blank.coords) | axes | {"toy": np.arange(toys), "true_v_min": speeds}
    return build("spectrum", variables, coords)


def _untold(blank: xr.Dataset, model: str) -> dict[str, Array]:
    """Fits are told of the components, and not of the size of the plain background."""
    real = real_bins(blank)
    named = by_bin(blank["component_events"]).sum(-1) if "component" in blank.dims else 0.0 * real
    return {
        "background_model": code("spectrum", model, "background_model") * real,
        "background": named,
    }


def cross_section_of(
    process: Process, given: dict[str, float | None], m_chi: float | None
) -> float:
    """That of the process, in cm²."""
    sigma = given.pop(name := process.cross_section)
    for other, value in given.items():
        if value:
            raise HidxError(f"the cross-section of {process.label} is {name}, and not {other}")
        sigma = value if sigma is None else sigma  # either may say that there is no signal
    if m_chi is None and sigma != 0:
        raise HidxError(f"m_chi is missing; for background alone, set {name}=0")
    return CROSS_SECTION if sigma is None else sigma


def _experiments(
    materials: list[xr.Dataset], n_e: Any, exposure: Any, detector: dict[str, Any]
) -> list[Experiment]:
    """One for each material, with no counts yet."""
    names = labels(materials)
    if isinstance(exposure, dict):
        exposure = in_order_of(names, exposure, "material")
    if len(exposure) not in (1, len(names)):
        raise HidxError(f"exposure has {len(exposure)} values, for {len(names)} materials")
    sizes, experiments = per_bin(exposure, len(names), "exposure"), []
    for name, bins, size in zip(names, bins_of(n_e, materials), sizes, strict=True):
        own = bins_named_by(detector["acceptance"], list(map(str, bins)))
        ideal = Experiment(
            name=name,
            labels=own,
            counts=np.zeros(len(own)),
            exposure=np.full(len(own), size),
            acceptance=np.eye(bins.max())[bins - 1]
            if detector["acceptance"] is None
            else np.empty((len(own), 0)),
            background=np.zeros(len(own)),
            background_model=np.full(len(own), "known", object),
            material=name,
            source="mock",
        )
        experiments.append(with_settings(ideal, detector))
    return experiments


def _with_backgrounds(
    whole: Experiment, edges: Array | None, backgrounds: dict[str, Any], error: Any, drift: float
) -> Experiment:
    """With times if there are `edges`. Events for each channel are those of the whole run."""
    channels, times = len(whole.labels), 1 if edges is None else len(edges) - 1
    own = {name: dict(keys) for name, keys in backgrounds.items()}
    for name, keys in own.items():
        if (events := keys.get("events")) and len(events) <= channels:
            keys["events"] = per_row(events, whole, f"the events of {name!r}") / times
    experiment = whole if edges is None else _with_times(whole, edges, drift)
    experiment = with_settings(experiment, {"backgrounds": own, "background_error": error})
    check_complete(experiment)
    warn_if_one_is_the_total(experiment)
    return experiment


def _of_material(
    backgrounds: dict[str, Any], materials: list[xr.Dataset], place: int
) -> dict[str, Any]:
    """The backgrounds with one material's entries, where a table has one for each material."""
    known = {name for names in names_of(materials) for name in names}

    def own(value: Any, background: str) -> Any:
        if not isinstance(value, dict) or not known & set(value):
            return value
        entry = entries_for(materials, value, f"the background {background!r}")[place]
        return entry if isinstance(entry, list) else [entry]

    return {
        name: {key: own(value, name) for key, value in keys.items()}
        for name, keys in backgrounds.items()
    }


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


def _with_times(whole: Experiment, edges: Array, drift: float) -> Experiment:
    """The same exposure and background, shared among time bins: evenly, but for the drift."""
    times, channels = len(edges) - 1, len(whole.labels)
    if times * channels > MAX_ROWS:
        raise too_many_rows()
    check_cells(times * channels, whole.acceptance.shape[1])
    channel = np.tile(np.arange(channels), times)
    slope = np.repeat(1 + drift * ((np.arange(times) + 0.5) / times - 0.5), channels)
    return replace(
        whole,
        labels=whole.labels * times,
        counts=whole.counts[channel],
        exposure=whole.exposure[channel] / times,
        acceptance=whole.acceptance[channel],
        background=whole.background[channel] / times * slope,
        background_model=whole.background_model[channel],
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


def _matrices(
    materials: list[xr.Dataset],
    blank: xr.Dataset,
    process: Process,
    F_DM: FormFactor,
    m_chi: float,
    speeds: Array,
) -> list[Array]:
    """Each experiment's response (n_e, speed), up to the last n_e that it accepts."""
    matrices = []
    for table, accepted in zip(materials, blank["acceptance"], strict=True):
        n_e = np.arange(1, np.flatnonzero(accepted.any("bin")).max() + 2)
        if blank["ionization"].sel(experiment=accepted["experiment"]) == BY_ENERGY:
            table = by_energy(table)
        elif table.attrs.get("ionization") == BY_ENERGY:
            raise HidxError("a material by energy needs an acceptance that goes by energy too")
        matrices += list(matrix_of(table, process, F_DM, [m_chi], n_e, speeds))
    return matrices


def _rates(matrices: list[Array], blank: xr.Dataset, heights: Array) -> Array:
    """Events per kg·year (experiment, phase, n_e) of steps (phase, speed); NaN past the bins."""
    rates = np.full((len(matrices), *heights.shape[:-1], blank.sizes["n_e"]), np.nan)
    for rate, matrix in zip(rates, matrices, strict=True):
        rate[..., : len(matrix)] = (matrix * heights[..., None, :]).sum(-1)
    return rates
