"""The range of any linear function of the halo, at each point of a fit."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.folding.fold import Folded
from hidx.folding.refold import best_fit, is_poor, restore, without_halo
from hidx.likelihood.model import Model, Objective
from hidx.products.build import code
from hidx.products.statuses import gravest
from hidx.statistics.ranges import confidence_range, equal_rate_range

RANGE = {"lower": float, "upper": float, "best": float, "status": np.int8}
RANGES_PER_TASK = 4


def extremes(
    kind: str,
    fit: xr.Dataset,
    folded: Folded,
    objectives: xr.Variable,
    rise: xr.Variable | None,
    sizes: Mapping[Any, int],
) -> dict[str, Any]:
    """The range of objectives (..., v_min): at equal rates, or within `rise` of the deviance."""
    inputs = best_fit(fit) | {"objectives": objectives, "poor": is_poor(fit)}
    inputs |= {} if rise is None else {"rise": rise}
    per_task = RANGES_PER_TASK if folded.halos.is_steps else 1
    ends = folded.scan(
        partial(_extremes, kind=kind), kind, RANGE, inputs, sizes=sizes, per_task=per_task
    )
    return {**ends, **folded.settings.assumed}


def _extremes(
    model: Model,
    counts: Array,
    heights: Array,
    status: int,
    reached: float,
    gap: float,
    objectives: Array,
    poor: bool,
    rise: float | None = None,
    *,
    kind: str,
) -> Mapping[str, Any]:
    if failure := without_halo(heights, status):
        return {"status": failure}
    if rise is not None and np.isnan(rise):  # a fit inside its calibration failed
        return {"status": "unconverged"}
    model, x = restore(model, counts, heights, reached, gap)
    objective = Objective(
        np.nan_to_num(objectives).reshape(-1, len(heights)), is_rate=kind == "predict"
    )
    if rise is None:
        ends = equal_rate_range(model, counts, x, objective)
    else:
        ends = confidence_range(model, counts, objective, rise)
    missing = 0 * objectives[..., 0]  # NaN where the response has no such bin
    solved = ends.solved and status != code("fit", "unconverged")
    has_level = rise is not None  # equal rates claim none
    found = {"best": model.costs(objective) @ x, "lower": ends.lower, "upper": ends.upper}
    return {name: values.reshape(missing.shape) + missing for name, values in found.items()} | {
        "status": gravest(
            kind,
            unconverged=not solved,
            off_grid=has_level and status == code("fit", "off_grid"),
            poor_fit=has_level and poor,
        )
    }
