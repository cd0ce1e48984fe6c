"""Upper limits on the size of a signal of known shape."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincc, gammainccinv, gammaincinv, ndtri

from hidx.arrays import Array
from hidx.inference.bands import confidence_range
from hidx.inference.bins import Bins
from hidx.inference.calibration import TIE, Unsolved
from hidx.inference.likelihood import exact_fit
from hidx.inference.model import Model

MANY = 100  # signal events at the limit from which the asymptotic threshold is trusted


def bin_limits(counts: Array, bins: Bins, cl: float) -> Array:
    """The most signal events that each bin allows.

    The Poisson limit P(≤ N | s + b) = (1 − cl) P(≤ N | b), which stays positive when the counts
    fall below the background b. An uncertain b is averaged over its gamma distribution.
    """
    limits = gammainccinv(counts[: len(bins)] + 1, 1 - cl)
    for i in np.flatnonzero(bins.background > 0):
        b, error, n = bins.background[i : i + 1], bins.scale_error[i], counts[i]
        if error > 0:
            b = b * gammaincinv(error**-2, (np.arange(1000) + 0.5) / 1000) * error**2
        alone = gammaincc(n + 1, b).mean()
        if alone > 1e-250:
            limits[i] = brentq(
                lambda s, n=n, b=b, goal=(1 - cl) * alone: gammaincc(n + 1, b + s).mean() - goal,
                0,
                1.01 * limits[i],
            )
        else:  # far below the background, the tail falls as exp(−s (1 − N/b))
            limits[i] = -np.log(1 - cl) / (1 - n / b.min())
    return limits


def best_bin(shape: Array, limits: Array) -> Array:
    """The largest multiple of shape (..., bins) that is within the limit of every bin."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.min(limits / shape, axis=-1)


def profile_limit(
    shape: Array, counts: Array, bins: Bins, cl: float, toys: int, seed: int
) -> float:
    """The one-sided profile-likelihood limit on the multiple of `shape`.

    The asymptotic threshold under-covers with few events: with none it allows 0.82, not 2.3.
    There the limit is raised until toys exclude it too, unless `toys` is 0.
    """
    total = shape.sum()
    if total == 0:
        return np.inf
    model = Model.of_shapes(shape[:, None] / total, bins)
    # Events that neither signal nor background can make say nothing of the signal's size.
    counts = counts * model.problem(counts).reachable()
    ends = confidence_range(model.problem(counts), model.objective(np.ones((1, 1))), ndtri(cl) ** 2)
    if not ends.solved:
        raise Unsolved
    low = high = ends.upper[0]
    if toys and low < MANY:
        while _p_value(model, counts, high, toys, seed) > 1 - cl:
            low, high = high, 1.3 * high + 0.2
        while high > 1.005 * low:
            middle = (low + high) / 2
            allowed = _p_value(model, counts, middle, toys, seed) > 1 - cl
            low, high = (middle, high) if allowed else (low, middle)
    return float(high / total)


def _p_value(model: Model, counts: Array, events: float, toys: int, seed: int) -> float:
    """The share of toys with this many signal events that disfavour it as much as the data."""
    truth = model.fit_backgrounds(counts, np.array([events]))
    sets = np.vstack([counts, model.draw(truth, toys, np.random.default_rng(seed))])
    free, fixed = model.fit(sets), exact_fit(model.problem(sets).with_halo(np.array([events])))
    q = np.where(free.x[:, 0] < events, fixed.deviance - free.deviance, 0)
    return float(np.mean(q[1:] >= q[0] - TIE))
