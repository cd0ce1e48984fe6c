"""The stage `mass_interval`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.scan import generator, point_seeds, scan
from hidx.errors import HidxError
from hidx.inference.bands import delta
from hidx.inference.calibration import mass_threshold
from hidx.inference.likelihood import Backgrounds
from hidx.model.folding import Folded, refold
from hidx.products.build import build
from hidx.stages.mass_limits import ranges


@stage("mass_interval")
def mass_interval(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    cl: settings.Level = 0.9,
    toys: settings.Toys = 500,
    seed: settings.Seed = 0,
    F_DM: settings.SomeMediators = None,
) -> xr.Dataset:
    """The profile-likelihood-ratio interval on m_chi, its threshold calibrated at each mass.

    Args:
        response: The one that the fit used.
        fit: Over a grid of masses.
        cl: The confidence level.
        toys: For each mass; 0 takes the asymptotic threshold, which is quick.
        seed: Of the toys.
        F_DM: Some of the fit's mediators; by default all.
    """
    fit, folded = refold(response, fit, F_DM=F_DM)
    statistic = likelihood_ratio(fit)
    if toys:
        threshold = thresholds(folded, statistic, slice(None), cl, toys, seed)
    else:
        threshold = xr.Variable(statistic.dims, np.full(statistic.shape, delta(cl)))
    summary = {"statistic": statistic, "threshold": threshold, "cl": cl}
    ends = ranges("mass_interval", fit, statistic, threshold)
    return build("mass_interval", ends | summary, fit.coords)


def likelihood_ratio(fit: xr.Dataset) -> xr.Variable:
    """The deviance above its least over the masses; inf if no mass can give the events."""
    deviance = fit["deviance"].variable
    least = deviance.min("m_chi")
    return deviance - least.where(least < np.inf, 0)


def thresholds(
    folded: Folded, statistic: xr.Variable, masses: slice, cl: float, toys: int, seed: int
) -> xr.Variable:
    """The calibrated threshold at some masses. Each toy is fitted at all of them."""
    if toys < (least := int(np.ceil(cl / (1 - cl) - 1e-9))):
        raise HidxError(f"cl = {cl} needs at least {least} toys")
    inputs = point_seeds(seed, folded.coords) | {
        "observed": statistic,
        "tested": xr.Variable("m_chi", np.arange(statistic.sizes["m_chi"])),
    }
    inputs = {name: v.isel(m_chi=masses, missing_dims="ignore") for name, v in inputs.items()}
    inputs["signal"] = xr.Variable(("F_DM", "other", "row", "v_min"), folded.signal.data)
    inputs["counts"] = folded.counts
    work = partial(_threshold, backgrounds=folded.backgrounds, cl=cl, toys=toys)
    per_task = max(1, 50_000 // (toys * statistic.sizes["m_chi"]))
    return scan(work, inputs, "mass_interval", {"threshold": float}, per_task=per_task)["threshold"]


def _threshold(
    signal: Array,
    counts: Array,
    observed: float,
    tested: int,
    seeds: Array,
    toy: int,
    *,
    backgrounds: Backgrounds,
    cl: float,
    toys: int,
) -> Mapping[str, Any]:
    problems = [backgrounds.problem(matrix, counts) for matrix in signal]
    return {
        "threshold": mass_threshold(problems, tested, observed, cl, toys, generator(seeds, toy))
    }
