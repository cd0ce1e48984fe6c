"""The stages `mass_limits` and `mediator_test`, which use the paper's χ² threshold."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.definition import stage
from hidx.engine.scan import like_input, scan
from hidx.engine.selection import carried
from hidx.engine.settings import Level
from hidx.inference.bands import delta, is_poor
from hidx.inference.masses import mass_range
from hidx.products.build import build
from hidx.products.validate import fitted_bins
from hidx.stages.fit import unconverged

CURVE = ("toy", "F_DM")
CURVES_PER_TASK = 1000


@stage("mass_limits")
def mass_limits(fit: xr.Dataset, *, cl: Level = 0.9) -> xr.Dataset:
    """The masses whose χ² is below the quantile for as many degrees of freedom as bins.

    This is the paper's method. It over-covers heavily; `mass_interval` is tighter.

    Args:
        fit: Over a grid of masses.
        cl: The confidence level.
    """
    threshold = delta(cl, fitted_bins(fit).sum())
    ends = ranges("mass_limits", fit, fit["chi2"].variable, xr.Variable((), threshold))
    summary = {"chi2": fit["chi2"], "threshold": threshold, "dof": fit["dof"], "cl": cl}
    return like_input(build("mass_limits", ends | summary, fit.coords), fit)


def ranges(
    kind: str, fit: xr.Dataset, statistic: xr.Variable, threshold: xr.Variable
) -> dict[str, Any]:
    """The variables that describe the allowed masses of each curve."""
    outputs = {"lower": float, "upper": float, "best": float, "allowed": bool, "status": np.int8}
    ends: dict[str, Any] = scan(
        partial(_range, masses=fit["m_chi"].values, bins=int(fit["dof"])),
        {
            "statistic": statistic,
            "threshold": threshold,
            "doubtful": unconverged(fit),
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
    return ends | carried(fit, "true_m_chi")


def _range(
    statistic: Array,
    threshold: Array,
    doubtful: Array,
    deviance: Array,
    *,
    masses: Array,
    bins: int,
) -> Mapping[str, Any]:
    found = mass_range(masses, statistic, threshold)
    status = found.shape
    if status != "empty" and is_poor(deviance.min(), bins):
        status = "poor_fit"
    if doubtful.any() or np.isnan(threshold).any():
        status = "unconverged"
    return found._asdict() | {"allowed": statistic <= threshold, "status": status}


def _median(limits: Array) -> Array:
    kept = [column[~np.isnan(column)] for column in limits.T]
    return np.array([np.median(column) if column.size else np.nan for column in kept])


@stage("mediator_test")
def mediator_test(fit: xr.Dataset, *, cl: Level = 0.9) -> xr.Dataset:
    """Which mediators pass the paper's χ² threshold at some mass of the grid.

    Args:
        fit: Over a grid of masses, and several mediators.
        cl: The confidence level.
    """
    threshold = delta(cl, fitted_bins(fit).sum())
    results = scan(
        partial(_least, masses=fit["m_chi"].values, threshold=threshold),
        {"chi2": fit["chi2"].variable, "doubtful": unconverged(fit)},
        "mediator_test",
        {"chi2": float, "best": float, "allowed": bool, "status": np.int8},
        over=CURVE,
        per_task=CURVES_PER_TASK,
    )
    summary = {"threshold": threshold, "cl": cl}
    return like_input(build("mediator_test", results | summary, fit.coords), fit)


def _least(chi2: Array, doubtful: Array, *, masses: Array, threshold: float) -> Mapping[str, Any]:
    return {
        "chi2": chi2.min(),
        "best": mass_range(masses, chi2, threshold).best,
        "allowed": chi2.min() <= threshold,
        "status": "unconverged" if doubtful.any() else "solved",
    }
