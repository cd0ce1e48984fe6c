"""From a fit over a grid of masses to the range that it allows."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.scan import scan
from hidx.engine.selection import carried
from hidx.folding.refold import has_status, is_poor
from hidx.products.statuses import gravest
from hidx.solvers.problem import FRACTION
from hidx.statistics.masses import mass_range

CURVE = ("toy", "F_DM")
CURVES_PER_TASK = 1000


def ranges(
    kind: str, fit: xr.Dataset, statistic: xr.Variable, threshold: xr.Variable
) -> dict[str, Any]:
    """The variables that describe the allowed masses of each curve."""
    outputs = {"lower": float, "upper": float, "best": float, "allowed": bool, "status": np.int8}
    ends: dict[str, Any] = scan(
        partial(_range, kind=kind, masses=fit["m_chi"].values),
        {
            "statistic": statistic,
            "threshold": threshold,
            "doubtful": has_status(fit, "unconverged"),
            "off_grid": has_status(fit, "off_grid"),
            "poor": is_poor(fit),
            "deviance": fit["deviance"].variable,
        },
        kind,
        outputs,
        over=CURVE,
        per_task=CURVES_PER_TASK,
    )
    if "toy" in fit.dims:
        for side in ("lower", "upper"):
            data = ends[side].data.rechunk({0: -1}).map_blocks(_median, drop_axis=0, dtype=float)
            ends[f"median_{side}"] = xr.Variable("F_DM", data)
    return ends | carried(fit, "true_m_chi", "halos")


def _range(
    statistic: Array,
    threshold: Array,
    doubtful: Array,
    off_grid: Array,
    poor: Array,
    deviance: Array,
    *,
    kind: str,
    masses: Array,
) -> Mapping[str, Any]:
    found = mass_range(masses, statistic, threshold)
    status = gravest(
        kind,
        unconverged=doubtful.any() or np.isnan(threshold).any(),
        off_grid=off_grid.any(),
        poor_fit=poor[np.argmin(deviance)],
        **{found.shape: True},
    )
    return found._asdict() | {"allowed": statistic <= threshold, "status": status}


def _median(limits: Array) -> Array:
    kept = [column[~np.isnan(column)] for column in limits.T]
    return np.array([np.median(column) if column.size else np.nan for column in kept])


def likelihood_ratio(fit: xr.Dataset) -> xr.Variable:
    """The deviance above its least over the masses; inf if no mass can give the events.

    It is 0 for mean counts so few that the median experiment sees none.
    """
    deviance = fit["deviance"].variable
    least = deviance.min("m_chi")
    events = fit["counts"].variable.where(fit["used"].variable != 0).sum(["experiment", "bin"])
    ratio = deviance - least.where(least < np.inf, 0)
    return ratio.where((events >= FRACTION) | (events == 0), 0)
