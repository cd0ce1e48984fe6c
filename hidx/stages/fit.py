"""The stage `fit`."""

from functools import partial
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.scan import point_seeds
from hidx.engine.selection import carried, select
from hidx.errors import HidxError
from hidx.inference.likelihood import Problem, Solution, chi2
from hidx.inference.model import Model, eta_tilde
from hidx.model.bins import real_bins, typical_counts
from hidx.model.folding import fold, hashes, warn_if_slow
from hidx.model.solver import Solver, SolverSetting
from hidx.products.build import build, code
from hidx.products.specs import SPECTRUM


@stage("fit")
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
    """
    response = select(response, F_DM=F_DM, m_chi=m_chi)
    spectrum = select(spectrum, experiment=experiments)
    warn_if_slow(response)
    folded = fold(response, spectrum, _bins_to_fit(spectrum, min_counts))
    outputs: dict[str, type] = dict.fromkeys(["expected", "deviance", "chi2", "gap"], float)
    outputs["status"] = np.int8
    if keep_steps:
        outputs |= {"step_height": float, "eta_tilde": float}
    if folded.bins.scales.size:
        outputs["background_scale"] = float
    tolerance = solver.tolerance if tolerance is None else tolerance
    results = folded.scan(
        partial(_fit_batch, used=folded.used, solver=solver, tolerance=tolerance),
        "fit",
        outputs,
        point_seeds(seed, folded.coords),
        sizes=spectrum.sizes,
        per_task=solver.batch,
        batched=True,
    )
    tables = [
        hashes(response)[material] if bins.any() else ""
        for material, bins in zip(spectrum["material"].values, folded.used, strict=True)
    ]
    summary = {"dof": folded.used.sum(), "used": folded.used, "table_hash": tables}
    return build("fit", results | summary | carried(spectrum, *SPECTRUM), folded.coords)


def _bins_to_fit(spectrum: xr.Dataset, min_counts: float) -> Array:
    used = real_bins(spectrum)
    if min_counts:
        used &= typical_counts(spectrum) >= min_counts
    if not used.any():
        raise HidxError(f"no bin has min_counts = {min_counts:g} events or more")
    return used


def _fit_batch(
    model: Model,
    counts: Array,
    seeds: Array,
    toy: Array,
    *,
    used: Array,
    solver: Solver,
    tolerance: float,
) -> dict[str, Array]:
    """Minimise the deviance of the counts over step heights ≥ 0 (arXiv:2311.04957, section 3)."""
    problem = model.problem(counts)
    best = solver.solve(problem, np.column_stack([seeds, toy]))
    heights, mean = model.step_heights(best.x), model.mean(best.x)
    return {
        "step_height": heights,
        "eta_tilde": eta_tilde(heights),
        "expected": _in_spectrum(mean[:, : len(model.bins)], used),
        "background_scale": _scale_by_experiment(model, best.x, len(used)),
        "deviance": best.deviance,
        "chi2": chi2(problem.counts, mean),
        "gap": best.gap,
        "status": _status(problem, best, tolerance),
    }


def _in_spectrum(values: Array, used: Array) -> Array:
    """(fit, experiment, bin), with NaN in the bins that were left out."""
    placed = np.full((len(values), *used.shape), np.nan)
    placed[:, used] = values
    return placed


def _scale_by_experiment(model: Model, x: Array, experiments: int) -> Array:
    scale = np.ones((len(x), experiments))
    scale[:, model.bins.experiment[model.bins.first_of_scale]] = model.background_scales(x)
    return scale


def _status(problem: Problem, best: Solution, tolerance: float) -> Array:
    impossible = ((problem.counts > 0) & ~problem.reachable()).any(-1)
    converged = best.is_exact() | (best.gap <= tolerance)
    flags = [code("fit", "excluded"), code("fit", "converged")]
    return np.select([impossible, converged], flags, code("fit", "unconverged"))
