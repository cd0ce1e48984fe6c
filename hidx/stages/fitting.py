"""Solving the model at every point, and laying the solutions out as the variables of a fit."""

from functools import partial

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.scan import point_seeds
from hidx.folding.fold import Folded
from hidx.folding.solver_setting import Solver
from hidx.likelihood.completion import completed_batches
from hidx.likelihood.model import Model, eta_tilde
from hidx.products.statuses import gravest
from hidx.solvers.problem import Solution
from hidx.stages import pulls
from hidx.statistics.diagnostics import is_off_grid, p_value


def scan_fits(
    folded: Folded, solver: Solver, tolerance: float | None, seed: int, *, keep_steps: bool
) -> dict[str, xr.Variable]:
    labels = folded.settings.table_labels
    work = partial(
        _fit_batch,
        used=folded.settings.used,
        has_table=folded.choices[..., None] == np.array(labels),
        solver=solver,
        tolerance=solver.tolerance if tolerance is None else tolerance,
    )
    at_once = folded.blank.signal.fits_at_once(folded.counts.sizes.get("toy", 1))
    sizes = dict(zip(("experiment", "bin"), folded.settings.used.shape, strict=True))
    return folded.scan(
        work,
        "fit",
        _outputs(folded, keep_steps),
        point_seeds(seed, folded.coords),
        sizes=sizes | {"table": len(labels), "nuisance": len(folded.parameters)},
        per_task=min(solver.batch, at_once),
        batched=True,
    )


def _outputs(folded: Folded, keep_steps: bool) -> dict[str, type]:
    names = ["expected", "deviance", "chi2", "gap", "p_value"]
    if keep_steps:
        names += ["step_height", "eta_tilde"]
    if len(folded.choices) > 1:
        names.append("table_share")
    return dict.fromkeys(names + pulls.outputs(folded.parameters), float) | {"status": np.int8}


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
) -> dict[str, Array]:
    """Minimise the deviance of the counts over step heights ≥ 0 (arXiv:2311.04957, section 2)."""
    # A signal that has to search for its columns is fitted alone, so the batch stays whole.
    ((model, further_gap, own_tolerance),) = completed_batches(model, counts[0])
    tolerance = max(tolerance, own_tolerance)
    likelihood, least = model.likelihood(counts), model.fit(counts)
    exact = likelihood.profile(least.x)
    at, gap = solver.solve(likelihood, exact, least.gap, np.column_stack([seeds, toy]))
    best, heights = Solution(at.x, at.deviance, gap + further_gap), model.step_heights(at.x)
    results = {
        "step_height": heights,
        "eta_tilde": eta_tilde(heights),
        "expected": _in_spectrum(at.mean[:, : len(model.bins)], used),
        "deviance": best.deviance,
        "chi2": likelihood.chi2(at),
        "gap": best.gap,
        "p_value": p_value(exact),
        "status": gravest(
            "fit",
            excluded=np.isinf(exact.deviance),
            unconverged=~(best.is_exact() | (best.gap <= tolerance)),
            off_grid=is_off_grid(model, counts, exact),
        ),
    }
    if model.signal.choices > 1:
        results["table_share"] = _table_shares(model, best.x, has_table)
    return results | pulls.results(model, counts, at, len(used))


def _table_shares(model: Model, x: Array, has_table: Array) -> Array:
    """(fit, experiment, table): each table's share of the signal events; NaN with no signal.

    `has_table` (choice, experiment, table) says which table each choice gives an experiment.
    """
    in_experiment = model.bins.experiment[:, None] == np.arange(has_table.shape[1])
    events = np.einsum("fbc,be,cet->fet", model.signal_by_choice(x), in_experiment, has_table)
    with np.errstate(invalid="ignore"):
        return events / events.sum(-1, keepdims=True)


def _in_spectrum(values: Array, used: Array) -> Array:
    """(fit, experiment, bin), with NaN in the bins that were left out."""
    placed = np.full((len(values), *used.shape), np.nan)
    placed[:, used] = values
    return placed
