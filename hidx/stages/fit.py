"""The stage `fit`."""

from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.selection import carried, select
from hidx.errors import HidxError, warn
from hidx.experiments.overlaps import warn_of_overlaps
from hidx.folding.fold import Folded, fold, warn_if_slow
from hidx.folding.model_settings import ModelSettings, SignalError, Tables
from hidx.folding.solver_setting import SolverSetting
from hidx.folding.spectrum_bins import channel_totals, real_bins, typical_counts
from hidx.folding.table_choices import joint_hashes
from hidx.halos.sets import HalosSetting
from hidx.likelihood.bins import Bins
from hidx.products.build import build
from hidx.products.fingerprint import fingerprint
from hidx.products.specs import SPECTRUM
from hidx.stages import pulls
from hidx.stages.fitting import scan_fits

PRECISE = 0.1  # no table is known to predict a bin's signal better than this


@stage("fit", version=4)
def fit(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    solver: SolverSetting = "newton",
    min_counts: settings.MinCounts = 0,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
    experiments: settings.SomeNames = None,
    keep_steps: bool = True,
    tolerance: Annotated[float | None, Field(ge=0)] = None,
    seed: settings.Seed = 0,
    signal_error: SignalError = None,
    tables: Tables = None,
    halos: HalosSetting = None,
) -> xr.Dataset:
    """The best halo for all experiments jointly, at each mediator and mass.

    Args:
        response: It must hold each experiment's material and electrons.
        spectrum: Counts, or a mock.
        solver: newton or tensorflow; with options, {name = "tensorflow", iterations = 1000}.
        min_counts: Leave out bins with fewer events (toys: fewer on average). The paper has 5.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        experiments: Some of the spectrum's experiments.
        keep_steps: False leaves `step_height` and `eta_tilde` out, for a small store.
        tolerance: The gap that counts as converged, if over 1e-6·max(1, D): 0.1 for tensorflow.
        seed: For solvers with a random start.
        signal_error: The relative error of the tables in each bin's signal: one number; one
            for each bin, as a list or by the spectrum's `bin_label`; or either by element or
            experiment. Runs of one element share each bin's factor. 0 takes the tables as exact.
        tables: `all` ranges over the mixtures of all the response's tables of each element; or
            choose them, like {Si = ["Si-ae", "Si-step"]}.
        halos: The set of halos that the fit ranges over: one halo, a list, a family like
            {name = "shm", v_0 = [200, 280]}, a file of many, a share of one, `isotropic` (the
            default for counts with times) or `any` (the default without). η̃ is the yearly mean.
    """
    response = select(response, F_DM=F_DM, m_chi=m_chi)
    used = _bins_to_fit(spectrum, experiments, min_counts)
    chosen = ModelSettings.given(
        response, spectrum, signal_error=signal_error, tables=tables, halos=halos, used=used
    )
    if experiments:
        places = spectrum.indexes["experiment"].get_indexer(list(dict.fromkeys(experiments)))
        spectrum, chosen = spectrum.isel(experiment=places), chosen.of_experiments(list(places))
    warn_if_slow(response, spectrum)
    warn_of_overlaps(spectrum)
    folded = fold(response, spectrum, chosen)
    if signal_error is None and len(folded.choices) == 1:
        _warn_if_precise(spectrum, folded)
    results = scan_fits(folded, solver, tolerance, seed, keep_steps=keep_steps)
    summary: dict[str, Any] = {
        "dof": chosen.used.sum(),
        "used": chosen.used,
        "table_hash": joint_hashes(response, chosen.tables),
    }
    if "scatter" in spectrum:
        dispersion = np.full(chosen.used.shape, np.nan)
        dispersion[chosen.used] = folded.dispersion.value
        summary["dispersion"] = xr.Variable(("experiment", "bin"), dispersion)
        results["expected"] = results["expected"] * summary["dispersion"]
    summary |= pulls.summary(folded, spectrum, results)
    recorded, coords = chosen.record(spectrum, response["v_min"].values)
    coords |= folded.coords | {"nuisance": folded.parameters.names}
    inputs = carried(spectrum, *SPECTRUM) | recorded
    summary["fingerprint"] = fingerprint(build("fit", inputs, coords))
    return build("fit", results | summary | inputs, coords, references=chosen.references)


def _bins_to_fit(spectrum: xr.Dataset, experiments: list[str] | None, min_counts: float) -> Array:
    wanted = select(spectrum, experiment=experiments)["experiment"]
    used = real_bins(spectrum) & spectrum["experiment"].isin(wanted).values[:, None]
    if min_counts:
        used &= channel_totals(spectrum, typical_counts(spectrum)) >= min_counts
    if not used.any():
        raise HidxError(f"no bin has min_counts = {min_counts:g} events or more")
    return used


def _warn_if_precise(spectrum: xr.Dataset, folded: Folded) -> None:
    if "toy" in spectrum.dims or "true_m_chi" in spectrum:
        return
    bins, parameters = folded.bins, folded.parameters
    counts = folded.typical_counts(spectrum)
    signal = np.where(parameters.has_free_background, 0, counts - parameters.background)
    precise = PRECISE * bins.channel_total(signal) > np.sqrt(bins.channel_total(counts))
    precise |= PRECISE * _modulation_over_noise(counts, parameters.background, bins) > 1
    if precise.any():
        names = spectrum["experiment"].values[np.unique(bins.experiment[precise])]
        warn(
            f"{', '.join(names)}: the counts fix a bin's signal to better than {PRECISE:.0%}, and "
            "no table is known that well, so intervals may miss. Set signal_error=0.15, and "
            "tables='all' on a response with several yields; or signal_error=0 to take the table "
            "as exact"
        )


def _modulation_over_noise(counts: Array, background: Array, bins: Bins) -> Array:
    """For each bin: its channel's yearly wave over the error of that; 0 with no times."""
    total, share = bins.channel_total, bins.exposure / bins.channel_total(bins.exposure)
    wave = bins.clock.yearly_wave - total(share * bins.clock.yearly_wave)
    variance = total(counts) * total(share * wave**2)
    return abs(total((counts - background) * wave)) / np.sqrt(variance + 1)
