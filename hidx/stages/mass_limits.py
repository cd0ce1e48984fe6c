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
from hidx.folding.edited_fits import unedited
from hidx.folding.refold import has_status
from hidx.products.build import build
from hidx.products.statuses import gravest
from hidx.products.validate import fitted_bins
from hidx.stages.mass_ranges import CURVE, CURVES_PER_TASK, ranges
from hidx.statistics.calibrators import Asymptotic
from hidx.statistics.masses import mass_range


@stage("mass_limits", version=2)
def mass_limits(fit: xr.Dataset, *, cl: Level = 0.9) -> xr.Dataset:
    """The masses whose χ² is below the quantile for as many degrees of freedom as bins.

    This is the paper's method. It over-covers heavily; `mass_interval` is tighter.

    Args:
        fit: Over a grid of masses.
        cl: The confidence level.
    """
    threshold = Asymptotic(fitted_bins(fit).sum()).rise(cl)
    fit = unedited(fit)
    ends = ranges("mass_limits", fit, fit["chi2"].variable, xr.Variable((), threshold))
    summary = {"chi2": fit["chi2"], "threshold": threshold, "dof": fit["dof"], "cl": cl}
    return like_input(build("mass_limits", ends | summary, fit.coords), fit)


@stage("mediator_test", version=2)
def mediator_test(fit: xr.Dataset, *, cl: Level = 0.9) -> xr.Dataset:
    """Which mediators pass the paper's χ² threshold at some mass of the grid.

    Args:
        fit: Over a grid of masses, and several mediators.
        cl: The confidence level.
    """
    threshold = Asymptotic(fitted_bins(fit).sum()).rise(cl)
    fit = unedited(fit)
    results = scan(
        partial(_least, masses=fit["m_chi"].values, threshold=threshold),
        {
            "chi2": fit["chi2"].variable,
            "doubtful": has_status(fit, "unconverged"),
            "off_grid": has_status(fit, "off_grid"),
        },
        "mediator_test",
        {"chi2": float, "best": float, "allowed": bool, "status": np.int8},
        over=CURVE,
        per_task=CURVES_PER_TASK,
    )
    summary = {"threshold": threshold, "cl": cl} | carried(fit, "halos")
    return like_input(build("mediator_test", results | summary, fit.coords), fit)


def _least(
    chi2: Array, doubtful: Array, off_grid: Array, *, masses: Array, threshold: float
) -> Mapping[str, Any]:
    return {
        "chi2": chi2.min(),
        "best": mass_range(masses, chi2, threshold).best,
        "allowed": chi2.min() <= threshold,
        "status": gravest("mediator_test", unconverged=doubtful.any(), off_grid=off_grid.any()),
    }
