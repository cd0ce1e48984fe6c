"""The test that each channel's rate is constant, which is all that any halo allows a crystal.

A stream near threshold is seen only while it points along one axis of the crystal, and is fastest.
Streams can so put events into any few time bins, and the best halo fits the counts exactly:

    q = D(constant rates) − 0,   χ² with (bins − channels) degrees of freedom
"""

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.solvers.problem import bin_deviances
from hidx.statistics.discovery import MEDIAN_TOYS, Significance, log_chi2_tail
from hidx.statistics.thresholds import compare

MANY = 100.0  # events in every bin. With fewer, D's mean is enough over χ²'s to matter in the tail.


def constancy(
    model: Model, counts: Array, toys: int, rng: np.random.Generator, *, is_mean: bool
) -> Significance:
    """Of the bins that have times. Mean counts give the result of the median experiment."""
    is_tested = model.bins.clock.is_timed & ~model.parameters.hides_signal
    if not is_tested.any():
        return Significance(0.0, 0.0, False, False)
    model, counts = model.select(is_tested), counts[model.parameters.rows_of(is_tested)]
    seen, shares = counts[: len(model.bins)], _steady_shares(model, counts)
    steady = shares * model.bins.channel_total(seen)
    freedom = np.count_nonzero(steady) - len(np.unique(model.bins.channel[steady > 0]))
    q = float(_deviance(model, seen, shares))
    if not freedom:
        return Significance(0.0, 0.0, False, False)
    if steady[steady > 0].min() >= MANY:
        q = float(scipy.stats.ncx2.median(freedom, max(q, 1e-9))) if is_mean else q
        return Significance(q, float(log_chi2_tail(np.array(freedom), np.array(q))), False, False)
    if is_mean:
        q = float(np.median(_deviance(model, rng.poisson(seen, (MEDIAN_TOYS, len(seen))), shares)))
    test = compare(q, _deviance(model, _shuffled(model, seen, shares, toys, rng), shares))
    return Significance(q, float(np.log(test.p_value)), test.is_bound, True)


def _steady_shares(model: Model, counts: Array) -> Array:
    """(bin): its share of its channel's events, for the best background and a constant signal."""
    bins = model.bins
    constants = (bins.channel[:, None] == np.unique(bins.channel)) * bins.factor[:, None]
    steady = model.with_exact_signal().with_shapes(constants)
    mean = steady.mean(steady.fit(counts).x)[: len(bins)]
    return mean / bins.channel_total(mean).clip(1e-300)


def _deviance(model: Model, counts: Array, shares: Array) -> Array:
    """Of counts (..., bin), given the total of each channel."""
    place = np.unique(model.bins.channel, return_inverse=True)[1]
    totals = model.bins.by_channel(counts)[..., place]
    return np.asarray(bin_deviances(counts.astype(float), totals * shares).sum(-1))


def _shuffled(
    model: Model, counts: Array, shares: Array, toys: int, rng: np.random.Generator
) -> Array:
    """(toy, bin): the events of each channel, dealt out anew among its times."""
    drawn = np.zeros((toys, len(counts)))
    for channel in np.unique(model.bins.channel):
        own = model.bins.channel == channel
        if total := round(counts[own].sum()):
            drawn[:, own] = rng.multinomial(total, shares[own], toys)
    return drawn
