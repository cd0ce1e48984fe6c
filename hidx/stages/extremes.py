"""The range of any linear function of the halo, at each point of a fit."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import Unsolved
from hidx.folding.fold import Folded
from hidx.folding.refold import is_poor, scan_from_fit
from hidx.likelihood.model import Model
from hidx.likelihood.signal import Objective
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
    inputs = {"ranged": objectives, "poor": is_poor(fit)} | ({} if rise is None else {"rise": rise})
    per_task = min(RANGES_PER_TASK, folded.blank.signal.fits_at_once(toys=1))
    options = {"kind": kind, "outputs": RANGE, "sizes": sizes, "per_task": per_task}
    ends = scan_from_fit(fit, folded, partial(_extremes, kind), inputs, **options)
    return {**ends, **folded.settings.assumed}


def _extremes(
    kind: str, model: Model, counts: Array, x: Array, ranged: Array, status: int, **point: Any
) -> Mapping[str, Any]:
    per_step = np.nan_to_num(ranged).reshape(-1, ranged.shape[-1])
    objective = Objective(per_step, is_rate=kind == "predict")
    if "rise" not in point:  # equal rates claim no level, so a poor fit does not spoil them
        ends, doubts = equal_rate_range(model, counts, x, objective), {}
    elif np.isnan(point["rise"]):  # a fit inside its calibration failed
        raise Unsolved
    else:
        ends = confidence_range(model, counts, objective, point["rise"])
        doubts = {"off_grid": status == code("fit", "off_grid"), "poor_fit": point["poor"]}
    unconverged = not ends.solved or status == code("fit", "unconverged")
    missing = 0 * ranged[..., 0]  # NaN where the response has no such bin
    found = {"best": model.costs(objective) @ x, "lower": ends.lower, "upper": ends.upper}
    shaped = {name: values.reshape(missing.shape) + missing for name, values in found.items()}
    return shaped | {"status": gravest(kind, unconverged=unconverged, **doubts)}
