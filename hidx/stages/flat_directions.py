"""The stage `flat_directions`."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field, PositiveInt

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.scan import generator, point_seeds, scan
from hidx.inference.envelope import cumulative, envelope
from hidx.inference.flat import decompose, walk
from hidx.inference.likelihood import Backgrounds
from hidx.model.folding import refold
from hidx.products.build import build, code
from hidx.stages.ranges import RANGES_PER_TASK, best_fit, restore

KIND = "flat_directions"


@stage(KIND)
def flat_directions(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    samples: Annotated[int, Field(ge=1, le=10_000)] = 50,
    group: PositiveInt = 2,
    seed: settings.Seed = 0,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
) -> xr.Dataset:
    """The paper's linear algebra, and sample halos from its walk along the flat directions.

    The walk starts inside the REST. Its samples are examples, and no posterior.

    Args:
        response: The one that the fit used.
        fit: With its step heights.
        samples: The number of halos.
        group: The number of neighbouring steps that move together.
        seed: Of the walk.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """
    fit, folded = refold(response, fit, F_DM=F_DM, m_chi=m_chi)
    steps = fit.sizes["v_min"]
    names = ["singular_value", "pseudoinverse", "flat", "sample_step_height", "sample_eta_tilde"]
    results = scan(
        partial(_point, backgrounds=folded.backgrounds, samples=samples, group=group),
        best_fit(fit, folded) | point_seeds(seed, folded.coords),
        KIND,
        dict.fromkeys(names, float) | {"status": np.int8},
        sizes={"mode": min(int(fit["dof"]), steps), "direction": steps, "sample": samples},
        per_task=RANGES_PER_TASK,
    )
    return build(KIND, results, fit.coords)


def _point(
    signal: Array,
    counts: Array,
    heights: Array,
    scale: Array,
    status: int,
    seeds: Array,
    toy: int,
    *,
    backgrounds: Backgrounds,
    samples: int,
    group: int,
) -> Mapping[str, Any]:
    if status == code("fit", "excluded"):
        return {"status": "excluded"}
    if np.isnan(heights).any():
        return {"status": "unconverged"}
    steps = len(heights)
    singular, solution, kernel = decompose(signal, signal @ heights)
    problem, x = restore(signal, counts, heights, scale, backgrounds)
    ends, start = envelope(problem, x, np.vstack([cumulative(steps), np.eye(steps)]))
    visited = walk(problem.matrix, start, steps, group, samples, generator(seeds, toy))
    halos = np.tile(start, (samples, 1)) if visited is None else visited
    solved = ends.solved and status == code("fit", "converged")
    return {
        "singular_value": singular,
        "pseudoinverse": solution,
        "flat": np.pad(kernel, ((0, steps - len(kernel)), (0, 0)), constant_values=np.nan),
        "sample_step_height": halos[:, :steps],
        "sample_eta_tilde": halos[:, :steps] @ cumulative(steps).T,
        "status": "unconverged" if not solved else "rigid" if visited is None else "solved",
    }
