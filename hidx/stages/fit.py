"""The stage `fit`."""

from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.scan import point_seeds
from hidx.engine.selection import carried, select
from hidx.errors import HidxError, warn
from hidx.inference.bins import NONE
from hidx.inference.diagnostics import is_off_grid, p_value
from hidx.inference.halos import Streams
from hidx.inference.likelihood import Problem, Solution, exact_fit
from hidx.inference.model import BATCH_CELLS, Model, eta_tilde
from hidx.inference.streams import CONVERGED, completed
from hidx.model.bins import channel_totals, real_bins, typical_counts
from hidx.model.fingerprint import fingerprint
from hidx.model.folding import Folded, fold, warn_if_slow
from hidx.model.settings import Halos, ModelSettings, SignalError, Tables
from hidx.model.solver import Solver, SolverSetting
from hidx.model.tables import joint_hashes
from hidx.products.build import build, code
from hidx.products.specs import SPECTRUM

PRECISE = 0.1  # no table is known to predict a bin's signal better than this


@stage("fit", version=2)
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
    halos: Halos = None,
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
        signal_error: The relative error of the tables in each bin's signal: one number, a list
            with one for each bin, or either by experiment. 0 takes the tables as exact.
        tables: By element, the labels of the response whose mixtures the fit ranges over, like
            {Si = ["Si-ae", "Si-step"]}.
        halos: The halos in the Galaxy's frame that the fit ranges over: `isotropic` ones, the
            default for counts with times, or `any`, the default without. η̃ is their yearly mean.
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
    folded = fold(response, spectrum, chosen)
    if signal_error is None and len(folded.choices) == 1:
        _warn_if_precise(spectrum, folded)
    over_streams = isinstance(folded.halos, Streams)
    work = partial(
        _fit_streams if over_streams else _fit_batch,
        used=chosen.used,
        has_table=folded.choices[..., None] == np.array(chosen.table_labels),
        solver=solver,
        tolerance=solver.tolerance if tolerance is None else tolerance,
    )
    results = folded.scan(
        work,
        "fit",
        _outputs(folded, keep_steps),
        point_seeds(seed, folded.coords),
        sizes={**spectrum.sizes, "table": len(chosen.table_labels)},
        per_task=1 if over_streams else min(solver.batch, _fits_per_task(folded)),
        batched=not over_streams,
    )
    summary: dict[str, Any] = {
        "dof": chosen.used.sum(),
        "used": chosen.used,
        "table_hash": joint_hashes(response, chosen.tables),
    }
    inputs = carried(spectrum, *SPECTRUM) | chosen.record(spectrum)
    product = build("fit", inputs, folded.coords)
    summary["fingerprint"] = fingerprint(product)
    return build("fit", results | summary | inputs, folded.coords)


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
    bins = folded.bins
    counts = typical_counts(spectrum)[folded.settings.used]
    signal = np.where(bins.unknown == NONE, counts - bins.background, 0)
    precise = PRECISE * np.bincount(bins.channel, signal) > np.sqrt(
        np.bincount(bins.channel, counts)
    )
    precise = precise[bins.channel]
    if precise.any():
        names = spectrum["experiment"].values[np.unique(bins.experiment[precise])]
        warn(
            f"{', '.join(names)}: the counts fix a bin's signal to better than {PRECISE:.0%}, and "
            "no table is known that well, so intervals may miss. Set signal_error=0.15, and tables "
            "for several charge yields; or signal_error=0 to take the table as exact"
        )


def _fits_per_task(folded: Folded) -> int:
    """Galactic columns are costly to make, so a task makes those of one mass, for its toys."""
    if folded.halos is None:
        return settings.MAX_TOYS
    toys = folded.counts.sizes.get("toy", 1)
    cells = len(folded.bins) * len(folded.choices) * folded.response.sizes["v_min"]
    return min(toys, max(1, BATCH_CELLS // cells))


def _outputs(folded: Folded, keep_steps: bool) -> dict[str, type]:
    names = ["expected", "deviance", "chi2", "gap", "p_value"]
    if keep_steps:
        names += ["step_height", "eta_tilde"]
    if folded.bins.scales.size:
        names.append("background_scale")
    if len(folded.choices) > 1:
        names.append("table_share")
    return dict.fromkeys(names, float) | {"status": np.int8}


def _fit_batch(
    model: Model,
    counts: Array,
    seeds: Array,
    toy: Array,
    *,
    used: Array,
    has_table: Array,
    solver: Solver,
    tolerance: float,
    further_gap: float = 0,
) -> dict[str, Array]:
    """Minimise the deviance of the counts over step heights ≥ 0 (arXiv:2311.04957, section 2)."""
    problem = model.problem(counts)
    best = solver.solve(problem, np.column_stack([seeds, toy]))
    exact = best if solver.is_exact else exact_fit(problem)
    best = best._replace(gap=best.gap + further_gap)
    heights = model.step_heights(best.x)
    results = {
        "step_height": heights,
        "eta_tilde": eta_tilde(heights),
        "expected": _in_spectrum(model.expected(counts, best.x), used),
        "background_scale": _scale_by_experiment(model, best.x, len(used)),
        "deviance": best.deviance,
        "chi2": problem.chi2(best.x),
        "gap": best.gap,
        "p_value": p_value(problem, exact),
        "status": _status(problem, best, tolerance, is_off_grid(model, problem, counts, exact)),
    }
    if model.choices > 1:
        results["table_share"] = _table_shares(model, best.x, has_table)
    return results


def _fit_streams(
    model: Model, counts: Array, seeds: Array, toy: Array, *, tolerance: float, **common: Any
) -> dict[str, Array]:
    """One fit, on the streams that it asks for. Its gap holds for all others too."""
    model, gap = completed(model, counts)
    one = counts[None], seeds[None], np.array([toy])
    batch = _fit_batch(model, *one, tolerance=max(tolerance, CONVERGED), further_gap=gap, **common)
    return {name: values[0] for name, values in batch.items()}


def _table_shares(model: Model, x: Array, has_table: Array) -> Array:
    """(fit, experiment, table): each table's share of the signal events; NaN with no signal.

    `has_table` (choice, experiment, table) says which table each choice gives an experiment.
    """
    events = np.tensordot(model.signal_by_choice(x), _bin_tables(model, has_table), 2)
    with np.errstate(invalid="ignore"):
        return events / events.sum(-1, keepdims=True)


def _bin_tables(model: Model, has_table: Array) -> Array:
    """(bin, choice, experiment, table)."""
    in_experiment = model.bins.experiment[:, None] == np.arange(has_table.shape[1])
    return (in_experiment[:, None, :, None] & has_table).astype(float)


def _in_spectrum(values: Array, used: Array) -> Array:
    """(fit, experiment, bin), with NaN in the bins that were left out."""
    placed = np.full((len(values), *used.shape), np.nan)
    placed[:, used] = values
    return placed


def _scale_by_experiment(model: Model, x: Array, experiments: int) -> Array:
    """(fit, experiment): the fitted over the given background, in the bins where it floats."""
    bins, scale = model.bins, np.ones((len(x), experiments))
    given = np.array([bins.background[bins.scale == number].sum() for number in bins.scales])
    owner = bins.experiment[bins.first_of_scale]
    for experiment in np.unique(owner):
        own = owner == experiment
        shares = given[own] if given[own].any() else None
        scale[:, experiment] = np.average(
            model.background_scales(x)[:, own], axis=1, weights=shares
        )
    return scale


def _status(problem: Problem, best: Solution, tolerance: float, off_grid: Array) -> Array:
    impossible = ((problem.counts > 0) & ~problem.reachable()).any(-1)
    converged = best.is_exact() | (best.gap <= tolerance)
    cases = {"excluded": impossible, "unconverged": ~converged, "off_grid": off_grid}
    flags = [code("fit", name) for name in cases]
    return np.select(list(cases.values()), flags, code("fit", "converged"))
