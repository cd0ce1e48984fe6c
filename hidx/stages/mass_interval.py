"""The stage `mass_interval`."""

import numpy as np
import xarray as xr

from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.folding.refold import refold
from hidx.folding.spectrum_bins import is_mean
from hidx.likelihood.streams import pointwise_rise
from hidx.products.build import build
from hidx.solvers.tilted import delta
from hidx.stages.mass_ranges import likelihood_ratio, ranges
from hidx.stages.mass_thresholds import thresholds


@stage("mass_interval", version=2)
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
        toys: For each mass that places a limit; others get as many as their verdict needs. 0 takes
            the asymptotic threshold, which is quick.
        seed: Of the toys.
        F_DM: Some of the fit's mediators; by default all.
    """
    fit, folded = refold(response, fit, F_DM=F_DM)
    statistic = likelihood_ratio(fit)
    if toys:
        calibrated = thresholds(folded, statistic, cl, toys, seed)
    else:
        # Mean counts have no noise for streams to follow.
        is_noisy = "toy" in fit.dims or not is_mean(fit)
        rise = pointwise_rise(folded.halos, folded.bins, cl) if is_noisy else delta(cl)
        calibrated = {"threshold": xr.Variable(statistic.dims, np.full(statistic.shape, rise))}
    ends = ranges("mass_interval", fit, statistic, calibrated["threshold"])
    summary = {"statistic": statistic, "cl": cl}
    return build("mass_interval", ends | calibrated | summary, fit.coords)
