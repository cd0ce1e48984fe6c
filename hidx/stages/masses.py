"""The stages that ask which masses and mediators a fit allows."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.scan import like_input, scan
from hidx.engine.selection import carried, select
from hidx.engine.settings import Level
from hidx.errors import warn
from hidx.folding.edited_fits import unedited
from hidx.folding.fold import Folded
from hidx.folding.refold import has_status, refold, warn_if_chosen_by_counts
from hidx.folding.spectrum_bins import is_mean
from hidx.products.build import build
from hidx.products.statuses import gravest
from hidx.products.validate import fitted_bins
from hidx.stages.mass_ranges import CURVE, CURVES_PER_TASK, likelihood_ratio, ranges, thresholds
from hidx.statistics.masses import mass_range
from hidx.statistics.thresholds import Wilks

FEW = 100  # signal events, below which the asymptotic threshold is known to under-cover


@stage("mass_interval", version=4)
def mass_interval(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    cl: settings.Level = 0.9,
    toys: settings.Toys = 500,
    seed: settings.Seed = 0,
    F_DM: settings.SomeMediators = None,
    m_chi: settings.SomeMasses = None,
) -> xr.Dataset:
    """The profile-likelihood-ratio interval on m_chi, its threshold calibrated at each mass.

    Args:
        response: The one that the fit used.
        fit: Over a grid of masses.
        cl: The confidence level.
        toys: For each mass that places a limit; others get as many as their verdict needs. 0 takes
            the asymptotic threshold, which is quick.
        seed: Of the toys.
        F_DM: Some of the fit's mediators; by default all.
        m_chi: Test only these of the fit's masses, in MeV, each against the best of all.
    """
    fit, folded = refold(response, fit, F_DM=F_DM)
    statistic = likelihood_ratio(fit)
    wanted = select(fit, m_chi=m_chi)
    tested = None if m_chi is None else fit.indexes["m_chi"].get_indexer(wanted["m_chi"])
    if toys:
        warn_if_chosen_by_counts(fit)
        calibrated = thresholds(folded, statistic, cl, toys, seed, tested)
    statistic = statistic if tested is None else statistic.isel(m_chi=tested)
    if not toys:
        rise = _asymptotic(fit, folded).rise(cl)
        calibrated = {"threshold": xr.Variable(statistic.dims, np.full(statistic.shape, rise))}
    ends = ranges("mass_interval", wanted, statistic, calibrated["threshold"])
    summary = {"statistic": statistic, "cl": cl}
    return build("mass_interval", ends | calibrated | summary, wanted.coords)


def _asymptotic(fit: xr.Dataset, folded: Folded) -> Wilks:
    """With a warning where it is known to under-cover."""
    parameters = folded.parameters
    signal = (folded.typical_counts(fit) - parameters.background).sum()
    if parameters.signal_error.any() or signal < FEW:
        cause = (
            "an error on the signal"
            if parameters.signal_error.any()
            else f"under {FEW} signal events"
        )
        warn(
            f"with {cause}, toys=0 gives an interval that may hold the mass less often than cl "
            "says; leave toys at its default for a result to quote"
        )
    is_noisy = "toy" in fit.dims or not is_mean(fit)  # mean counts have no noise to follow
    return Wilks.of(folded.blank) if is_noisy else Wilks()


@stage("mass_limits", version=2)
def mass_limits(fit: xr.Dataset, *, cl: Level = 0.9) -> xr.Dataset:
    """The masses whose χ² is below the quantile for as many degrees of freedom as bins.

    This is the paper's method. It over-covers heavily; `mass_interval` is tighter.

    Args:
        fit: Over a grid of masses.
        cl: The confidence level.
    """
    threshold = Wilks(fitted_bins(fit).sum()).rise(cl)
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
    threshold = Wilks(fitted_bins(fit).sum()).rise(cl)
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
