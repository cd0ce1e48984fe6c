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
from hidx.engine.scan import generator, point_seeds
from hidx.errors import HidxError
from hidx.folding.refold import refold, scan_from_fit
from hidx.likelihood.model import Model, cumulative, eta_tilde
from hidx.likelihood.signal import Objective
from hidx.products.build import build, code
from hidx.solvers.envelope import envelope
from hidx.solvers.flat import decompose, walk
from hidx.stages.extremes import RANGES_PER_TASK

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
    if len(folded.choices) > 1:
        raise HidxError(
            "flat_directions is the algebra of one table; fit without tables, or use rest"
        )
    if folded.blank.signal.weights_of(np.zeros(fit.sizes["v_min"])) is None:
        raise HidxError(
            "flat_directions is the algebra of steps, not of other sets of halos; use rest"
        )
    steps = fit.sizes["v_min"]
    names = ["singular_value", "pseudoinverse", "flat", "sample_step_height", "sample_eta_tilde"]
    results = scan_from_fit(
        fit,
        folded,
        partial(_point, samples, group),
        point_seeds(seed, folded.coords),
        kind=KIND,
        outputs=dict.fromkeys(names, float) | {"status": np.int8},
        sizes={"mode": min(int(fit["dof"]), steps), "direction": steps, "sample": samples},
        per_task=RANGES_PER_TASK,
    )
    return build(KIND, results, fit.coords)


def _point(
    samples: int, group: int, model: Model, counts: Array, x: Array, status: int, **seeding: Any
) -> Mapping[str, Any]:
    steps = model.halo_columns
    singular, solution, kernel = decompose(model.signal.columns, model.signal_events(x))
    objectives = model.costs(Objective(np.vstack([cumulative(steps), np.eye(steps)])))
    ends, start = envelope(model.likelihood(counts).linear, x, objectives)
    visited = walk(model.matrix, start, steps, group, samples, generator(**seeding))
    halos = model.step_heights(np.tile(start, (samples, 1)) if visited is None else visited)
    solved = ends.solved and status != code("fit", "unconverged")
    return {
        "singular_value": singular,
        "pseudoinverse": solution,
        "flat": np.pad(kernel, ((0, steps - len(kernel)), (0, 0)), constant_values=np.nan),
        "sample_step_height": halos,
        "sample_eta_tilde": eta_tilde(halos),
        "status": "unconverged" if not solved else "rigid" if visited is None else "solved",
    }
