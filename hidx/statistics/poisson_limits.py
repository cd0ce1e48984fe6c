"""Exact upper limits on the signal events in one bin."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.special import gammaincc, gammainccinv, gammaincinv

from hidx.arrays import Array
from hidx.likelihood.bins import Bins
from hidx.statistics.roots import crossing

NODES = 1000  # of the average over the errors
STRIDE = 381  # pairs the nodes of two errors as a lattice: near NODES over the golden ratio squared


def bin_limits(counts: Array, bins: Bins, cl: float) -> Array:
    """The most signal events that each channel allows, at all of its times together."""
    _, first, channel = np.unique(bins.channel, return_index=True, return_inverse=True)
    measured = counts[len(bins) :] / bins.control
    observed = bins.over_time(counts[: len(bins)])
    total = bins.over_time(bins.fixed + bins.constrained.total(measured))
    # An error that times share adds up, and independent ones add in quadrature.
    over_time = sparse.csr_array((np.ones(len(bins)), (channel, np.arange(len(bins)))))
    scales = bins.constrained.errors * measured
    error = np.sqrt((over_time @ bins.constrained.events) ** 2 @ scales**2)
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

    def tail_ratio(s: Array) -> float:
        if alone > 1e-250:
            return gammaincc(counts + 1, b + efficiency * s).mean() / alone
        # Far below the background, the tail falls as exp(−s (1 − N/b)).
        return np.exp(-efficiency * s * (1 - counts / b.min())).mean()

    return float(crossing(lambda s: 1 - cl - tail_ratio(s), without_background, precision=1e-9))


@lru_cache
def factors(error: float) -> Array:
    """Equally likely values of a gamma distribution with mean 1 and this width."""
    if error == 0:
        return np.ones(1)
    return gammaincinv(error**-2, (np.arange(NODES) + 0.5) / NODES) * error**2


def best_bin(shape: Array, limits: Array) -> Array:
    """The largest multiple of shape (..., bins) that is within the limit of every bin."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.min(limits / shape, axis=-1)
