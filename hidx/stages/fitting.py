"""Solving the model at every point, and laying the solutions out as the variables of a fit."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.scan import point_seeds
from hidx.folding.fold import Folded
from hidx.folding.solver_setting import Solver
from hidx.likelihood.halo_sets import Streams
from hidx.likelihood.model import BATCH_CELLS, Model, eta_tilde
from hidx.likelihood.streams import CONVERGED, completed
from hidx.products.build import code
from hidx.solvers.problem import Problem, Solution, exact_fit
from hidx.statistics.diagnostics import is_off_grid, p_value


def scan_fits(
    folded: Folded, solver: Solver, tolerance: float | None, seed: int, *, keep_steps: bool
) -> dict[str, xr.Variable]:
    labels = folded.settings.table_labels
    over_streams = isinstance(folded.halos, Streams)
    work = partial(
        _fit_streams if over_streams else _fit_batch,
        used=folded.settings.used,
        has_table=folded.choices[..., None] == np.array(labels),
        solver=solver,
        tolerance=solver.tolerance if tolerance is None else tolerance,
    )
    return folded.scan(
        work,
        "fit",
        _outputs(folded, keep_steps),
        point_seeds(seed, folded.coords),
        sizes=dict(zip(("experiment", "bin"), folded.settings.used.shape, strict=True))
        | {"table": len(labels)},
        per_task=1 if over_streams else min(solver.batch, _fits_per_task(folded)),
        batched=not over_streams,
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
