"""Quick checks of a batch of fits: whether each is poor, or held back by the grid of speeds."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.likelihood.profiled import Profile
from hidx.solvers.problem import bin_deviances
from hidx.statistics.thresholds import Wilks

POOR = 0.01  # the p-value below which a fit is poor
NOTICEABLE_GAIN = 1.0  # of the deviance
FINER = 5  # speeds for each of the grid's, when it is refined
LOG_MEANS = np.linspace(np.log(1e-9), np.log(200), 120)


def p_value(best: Profile) -> Array:
    """The chance of so large a deviance, without toys.

    With k active columns, D is χ² with rows − k degrees of freedom if counts are many. Otherwise
    it is taken as the scaled χ² with the mean and variance of Poisson counts, less those of the k.
    """
    log_mu = np.log(best.mean + 1e-300)
    mean, variance = (np.interp(log_mu, LOG_MEANS, each, left=0).sum(-1) for each in _moments())
    active = best.freedom
    mean = np.maximum(mean - active, 1)
    scale = np.maximum((variance - 2 * active) / (2 * mean), 1)
    return chdtrc(mean / scale, best.deviance / scale)


@cache
def _moments() -> tuple[Array, Array]:
    """The mean and variance of one bin's deviance, at each of LOG_MEANS."""
    counts, mean = np.arange(400.0), np.exp(LOG_MEANS)[:, None]
    chance = np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))
    first, second = ((chance * bin_deviances(counts, mean) ** power).sum(1) for power in (1, 2))
    return first, second - first**2


def is_off_grid(model: Model, counts: Array, best: Profile) -> Array:
    """Whether speeds between those of the grid would fit noticeably better, and well.

    The dual point shows where that may be so, and a fit on interpolated speeds decides.
    """
    off_grid = np.zeros(len(counts), bool)
    if not model.signal.samples_a_continuum:
        return off_grid
    gain = _likely_gain(model, counts, best)
    # The estimate can be low. But no speed mends a fit that is far off.
    could_fit = best.deviance - 4 * gain < Wilks(counts.shape[1]).rise(1 - POOR)
    suspects = np.flatnonzero((1.5 * gain > NOTICEABLE_GAIN) & could_fit)
    if suspects.size:
        own = model.signal if len(model.signal.rates) == 1 else model.signal.at(suspects)
        refined = replace(model, signal=own.between_speeds(FINER)).likelihood(counts[suspects])
        better = refined.profile(refined.fit(_on_finer_speeds(model, best.x[suspects])).x)
        gained = best.deviance[suspects] - better.deviance
        off_grid[suspects] = (gained > NOTICEABLE_GAIN) & (p_value(better) > POOR)
    return off_grid


def _likely_gain(model: Model, counts: Array, best: Profile) -> Array:
    """To first order: the fall of D if each step moved to the best speed between its neighbours.

    The slope of D/2 along a column is Aᵀ(1 − u), with the dual point u = N/μ. It is 0 at an active
    step, and s₋ and s₊ ≥ 0 beside it. The parabola through those dips by (s₊ − s₋)² / 8(s₊ + s₋).
    """
    ratio = np.divide(counts, best.mean, out=0 * best.mean, where=best.mean > 0)
    price = best.gamma * (1 - ratio[:, : len(model.bins)])
    slopes = model.by_choice((price[:, None] @ model.signal.columns)[:, 0])
    inner = model.by_choice(best.x)[..., 1:-1]
    active = np.nonzero(inner)
    before, after = slopes[..., :-2][active], slopes[..., 2:][active]
    dips = (after - before) ** 2 / (8 * np.where(after + before > 0, after + before, np.inf))
    return np.bincount(active[0], 2 * inner[active] * dips, len(counts))


def _on_finer_speeds(model: Model, x: Array) -> Array:
    heights = model.by_choice(x)
    finer = np.zeros((*heights.shape[:-1], FINER * (heights.shape[-1] - 1) + 1))
    finer[..., ::FINER] = heights
    return np.hstack([finer.reshape(len(x), -1), model.values(x)])
