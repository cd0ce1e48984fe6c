"""The stages `rest` and `band`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.scan import generator, point_seeds
from hidx.engine.selection import carried
from hidx.errors import HidxError
from hidx.folding.fold import Folded
from hidx.folding.refold import refold, warn_if_chosen_by_counts
from hidx.likelihood.model import Model, cumulative
from hidx.materials.process_setting import threshold_speeds
from hidx.products.build import build
from hidx.stages.extremes import extremes
from hidx.statistics.band_calibration import calibrated_rise
from hidx.statistics.thresholds import Simulated, Wilks, check_toys


@stage("rest")
def rest(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
) -> xr.Dataset:
    """The exact envelope of η̃ over all halos with the best fit's rates: the paper's REST.

    It shows what the data cannot tell apart, and has no confidence level. The upper end is inf
    where no bin sees the speed.

    Args:
        response: The one that the fit used.
        fit: With its step heights.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """
    fit, folded = refold(response, fit, F_DM=F_DM, m_chi=m_chi)
    return build("rest", _eta_range("rest", response, fit, folded, None), fit.coords)


@stage("band", version=3)
def band(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    cl: settings.Level = 0.9,
    simultaneous: bool = False,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
    toys: settings.Toys = 0,
    seed: settings.Seed = 0,
) -> xr.Dataset:
    """A confidence band on η̃(v_min), given the mediator and mass. It contains the REST.

    Args:
        response: The one that the fit used.
        fit: With its step heights.
        cl: The confidence level.
        simultaneous: Cover all speeds at once, and not each by itself. A band over any halo
            with times always does.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        toys: They widen the band until it covers even the halos on its own edge; 500 is usual.
            0 takes the asymptotic threshold, which covers those in only about 80% at 90%.
        seed: Of the toys.
    """
    fit, folded = refold(response, fit, F_DM=F_DM, m_chi=m_chi)
    if toys and (simultaneous or folded.blank.signal.follows_noise):
        raise HidxError("a simultaneous band is wider than toys would make it; leave toys out")
    parameters = folded.parameters.rows if simultaneous else 1
    rise = xr.Variable((), Wilks.of(folded.blank, parameters).rise(cl))
    if toys:
        warn_if_chosen_by_counts(fit)
        rise = _calibrated_rise(folded, cl, toys, seed)
    variables = _eta_range("band", response, fit, folded, rise) | {"cl": cl, "threshold": rise}
    return build("band", variables, fit.coords)


def _calibrated_rise(folded: Folded, cl: float, toys: int, seed: int) -> xr.Variable:
    check_toys(toys, cl)
    work, seeds = partial(_rise, cl=cl, toys=toys), point_seeds(seed, folded.coords)
    return folded.scan(work, "band", {"threshold": float}, seeds, per_task=1)["threshold"]


def _rise(
    model: Model, counts: Array, seeds: Array, toy: int, *, cl: float, toys: int
) -> Mapping[str, Any]:
    return {"threshold": calibrated_rise(model, counts, cl, Simulated(toys, generator(seeds, toy)))}


def _eta_range(
    kind: str, response: xr.Dataset, fit: xr.Dataset, folded: Folded, rise: xr.Variable | None
) -> dict[str, Any]:
    objectives = xr.Variable(("objective", "v_min"), cumulative(fit.sizes["v_min"]))
    threshold = _threshold_speeds(response.sel(m_chi=fit["m_chi"]), folded)
    results = extremes(kind, fit, folded, objectives, rise, fit.sizes)
    return results | {"v_threshold": threshold} | carried(fit, "true_eta_tilde")


def _threshold_speeds(response: xr.Dataset, folded: Folded) -> Array:
    """(experiment, m_chi) in km/s: the lowest among its tables, or NaN if it is not fitted."""
    speeds = threshold_speeds(response).to_pandas()
    return np.array([speeds.loc[list(labels)].min() for labels in folded.settings.tables])
