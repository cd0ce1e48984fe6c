"""The stage `fit`."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from hidx import plugins
from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import check_keywords, keyword_model, stage
from hidx.engine.scan import point_seeds, scan
from hidx.engine.selection import carried, select
from hidx.errors import HidxError, within
from hidx.inference.likelihood import EXACT, Backgrounds, certificate, chi2, compact, deviance
from hidx.model.folding import fold, hashes, real_bins, table, warn_if_slow
from hidx.products.build import build, code
from hidx.products.specs import SPECTRUM

FITS_PER_TASK = 1000


@dataclass(frozen=True)
class Solver:
    """A solver by name, so that each worker loads its own."""

    name: str
    options: dict[str, Any]
    tolerance: float
    batch: int

    @property
    def description(self) -> dict[str, Any]:
        release = plugins.release("solver", self.name)
        return {"name": self.name, **self.options} | ({"package": release} if release else {})


def _solver(value: Any) -> Solver:
    options = {"name": value} if isinstance(value, str) else dict(value)
    name = options.pop("name", "newton")
    function = plugins.load("solver", name)
    with within(name):
        options = check_keywords(keyword_model(function), options)
    tolerance, batch = getattr(function, "tolerance", 0), getattr(function, "batch", FITS_PER_TASK)
    return Solver(name, options, tolerance, batch)


@stage("fit")
def fit(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    solver: Annotated[Any, settings.parsed(_solver)] = "newton",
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
    used = real_bins(spectrum)
    if min_counts:
        used &= typical_counts(spectrum) >= min_counts
    if not used.any():
        raise HidxError(f"no bin has min_counts = {min_counts:g} events or more")
    warn_if_slow(response)
    folded = fold(response, spectrum, used)
    outputs: dict[str, type] = dict.fromkeys(["expected", "deviance", "chi2", "gap"], float)
    outputs["status"] = np.int8
    if keep_steps:
        outputs |= {"step_height": float, "eta_tilde": float}
    if folded.backgrounds.scaled.size:
        outputs["background_scale"] = float
    work = partial(
        _fit_batch,
        backgrounds=folded.backgrounds,
        used=used,
        solver=solver,
        tolerance=solver.tolerance if tolerance is None else tolerance,
    )
    inputs = folded.inputs | point_seeds(seed, folded.coords)
    results = scan(
        work, inputs, "fit", outputs, sizes=spectrum.sizes, per_task=solver.batch, batched=True
    )
    tables = [
        hashes(response)[material] if bins.any() else ""
        for material, bins in zip(spectrum["material"].values, used, strict=True)
    ]
    summary = {"dof": used.sum(), "used": used, "table_hash": tables}
    return build("fit", results | summary | carried(spectrum, *SPECTRUM), folded.coords)


def typical_counts(spectrum: xr.Dataset) -> Array:
    """(experiment, bin): the counts, or for toys their mean, so that all toys use the same bins."""
    if "toy" not in spectrum.dims:
        return table(spectrum["counts"])
    return table(spectrum.get("mean_counts", spectrum["counts"].mean("toy")))


def _fit_batch(
    signal: Array,
    counts: Array,
    seeds: Array,
    toy: Array,
    *,
    backgrounds: Backgrounds,
    used: Array,
    solver: Solver,
    tolerance: float,
) -> dict[str, Array]:
    problem = backgrounds.problem(compact(signal), counts)
    shape = (len(counts), *problem.matrix.shape[1:])
    batch = problem._replace(matrix=np.broadcast_to(problem.matrix, shape))
    x = plugins.load("solver", solver.name)(batch, np.column_stack([seeds, toy]), **solver.options)
    if np.shape(x) != shape[::2]:
        raise HidxError(
            f"the solver {solver.name!r} gave the shape {np.shape(x)}, not {shape[::2]}"
        )
    x = np.where(problem.matrix.any(-2), x, 0)  # a step that no bin sees is left at zero
    physical = (np.isfinite(x) & (x >= 0)).all(-1)
    x[~physical] = np.nan
    mean = problem.mean(x)
    reached = deviance(problem.counts, mean)
    gap = np.where(physical, certificate(problem, np.nan_to_num(x)), np.inf)
    impossible = (problem.counts > 0) & ~problem.matrix.any(-1) & (problem.background == 0)
    converged = gap <= np.maximum(tolerance, EXACT * np.nan_to_num(reached, posinf=0).clip(1))
    status = np.where(converged, code("fit", "converged"), code("fit", "unconverged"))
    expected = np.full((len(x), *used.shape), np.nan)
    expected[:, used] = mean[:, : counts.shape[1]]
    scale = np.ones((len(x), len(used)))
    scale[:, backgrounds.scaled] = x[:, x.shape[1] - len(backgrounds.scaled) :]
    heights = x[:, : problem.steps]
    return {
        "step_height": heights,
        "eta_tilde": np.cumsum(heights[:, ::-1], axis=1)[:, ::-1],
        "expected": expected,
        "background_scale": scale,
        "deviance": reached,
        "chi2": chi2(problem.counts, mean),
        "gap": gap,
        "status": np.where(impossible.any(-1), code("fit", "excluded"), status),
    }


def unconverged(fit: xr.Dataset) -> xr.Variable:
    return fit["status"].variable == code("fit", "unconverged")
