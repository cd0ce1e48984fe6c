"""Exact upper limits on the signal events in one bin."""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincc, gammainccinv, gammaincinv

from hidx.arrays import Array
from hidx.likelihood.bins import Bins

NODES = 1000  # of the average over the errors
STRIDE = 381  # pairs the nodes of two errors as a lattice: near NODES over the golden ratio squared


def bin_limits(counts: Array, bins: Bins, cl: float) -> Array:
    """The most signal events that each channel allows, at all of its times together."""
    _, first, channel = np.unique(bins.channel, return_index=True, return_inverse=True)
    background = bins.measured_background(counts)
    observed, total = bins.over_time(counts[: len(bins)]), bins.over_time(background)
    # Errors that times share add up, and independent ones add in quadrature.
    spread = bins.scale_error * background
    is_shared = bins.over_time(bins.scale != bins.scale[first][channel]) == 0
    error = np.where(is_shared, bins.over_time(spread), np.sqrt(bins.over_time(spread**2)))
    relative = np.round(error / total.clip(1e-300), 12)
    described = zip(observed, total, relative, bins.signal_error[first], strict=True)
    return np.array([poisson_limit(*each, cl) for each in described])


@lru_cache(maxsize=4096)
def poisson_limit(
    counts: float, background: float, background_error: float, signal_error: float, cl: float
) -> float:
    """The s with P(≤ N | s + b) = (1 − cl) P(≤ N | b), which is the CLs limit of one bin.

    It stays positive when the counts fall below the background. A relative error of b or s is
    averaged over its gamma distribution (Cousins and Highland, Nucl. Instrum. Meth. A 320, 331).
    """
    without_background = float(gammainccinv(counts + 1, 1 - cl))
    if background == 0 and signal_error == 0:
        return without_background
    b = background * factors(background_error)
    efficiency = factors(signal_error)
    efficiency = efficiency[STRIDE * np.arange(len(efficiency)) % len(efficiency)]
    alone = gammaincc(counts + 1, b).mean()

    def tail_ratio(s: float) -> float:
        if alone > 1e-250:
            return gammaincc(counts + 1, b + efficiency * s).mean() / alone
        # Far below the background, the tail falls as exp(−s (1 − N/b)).
        return np.exp(-efficiency * s * (1 - counts / b.min())).mean()

    top = 1.01 * without_background
    while tail_ratio(top) > 1 - cl:
        top *= 2
    return brentq(lambda s: tail_ratio(s) - (1 - cl), 0, top)


@lru_cache
def factors(error: float) -> Array:
    """Equally likely values of a gamma distribution with mean 1 and this width."""
    if error == 0:
        return np.ones(1)
    return gammaincinv(error**-2, (np.arange(NODES) + 0.5) / NODES) * error**2


def background_quantile(background: float, error: float, share: float) -> int:
    """The least N with P(≤ N | background) ≥ share."""
    b = background * factors(error)
    low, high = -1, math.ceil(b.max() + 10 * math.sqrt(b.max()) + 10)
    while high - low > 1:
        middle = (low + high) // 2
        enough = gammaincc(middle + 1, b).mean() >= share
        low, high = (low, middle) if enough else (middle, high)
    return high


def best_bin(shape: Array, limits: Array) -> Array:
    """The largest multiple of shape (..., bins) that is within the limit of every bin."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.min(limits / shape, axis=-1)
