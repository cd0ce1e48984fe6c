"""Exact upper limits on the signal s in one bin, with N counts on a background b.

    CLs(s) = P(≤ N | s + b) / P(≤ N | b) = 1 − cl

The limit stays positive when the counts fall below the background. A relative error of b or s is
averaged over its gamma distribution (Cousins and Highland, Nucl. Instrum. Meth. A 320, 331).
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammainccinv, gammaincinv, ndtri

from hidx.arrays import Array, group_sums
from hidx.likelihood.bins import Bins
from hidx.likelihood.parameters import Parameters
from hidx.solvers.scoring import GAUSSIAN
from hidx.statistics.roots import crossing

NODES = 1000  # of the average over the errors
STRIDE = 381  # It pairs the nodes of two errors as a lattice: NODES over the golden ratio squared.
UNDERFLOW = 1e-250


class Channels(NamedTuple):
    """Each channel as one bin, with its times added up. The errors are relative."""

    counts: Array
    background: Array
    background_error: Array
    signal_error: Array

    @classmethod
    def of(cls, counts: Array, bins: Bins, parameters: Parameters) -> "Channels":
        """For counts (..., row). Backgrounds are as their controls found them, and free ones 0."""
        measured = np.where(parameters.is_free, 0, parameters.measured_values(counts).clip(0))
        events = parameters.events(np.zeros(len(bins)), measured)
        background = bins.by_channel(parameters.terms.by_bin(events))

        # One parameter moves all times of a channel together, and several add in quadrature.
        term, parameter, _ = parameters.effects
        _, first, channel = np.unique(bins.channel, return_index=True, return_inverse=True)
        pairs, same = np.unique(
            channel[parameters.terms.bin[term]] * len(parameters) + parameter, return_inverse=True
        )
        slopes = parameters.effect_slopes(np.zeros(len(bins)), measured)
        errors = np.where(parameters.is_free, 0, parameters.errors)
        spread = errors * np.where(parameters.constraints == GAUSSIAN, 1, measured)
        moves = group_sums(same, slopes * spread[..., parameter], len(pairs))
        variance = group_sums(pairs // max(len(parameters), 1), moves**2, len(first))
        error = np.round(np.sqrt(variance) / background.clip(1e-300), 12)
        seen = bins.by_channel(counts[..., : len(bins)])
        signal_error = np.zeros(len(first))
        np.maximum.at(signal_error, channel, parameters.signal_error)
        return cls(seen, background, error, signal_error)

    def only(self, chosen: Array) -> "Channels":
        return Channels(*(values[chosen] for values in self))

    def limits(self, cl: float) -> Array:
        """The most signal events that each allows."""
        return np.array([poisson_limit(*channel, cl) for channel in zip(*self, strict=True)])

    def limits_without_errors(self, cl: float) -> Array:
        """The same in closed form, if the errors were 0. Errors only raise a limit."""
        alone = gammaincc(self.counts + 1, self.background)
        limits = gammainccinv(self.counts + 1, (1 - cl) * alone) - self.background
        return np.where(alone > UNDERFLOW, limits, -np.log(1 - cl))

    def rough_limits(self, cl: float) -> Array:
        """The same, with the error of the background added as if it were Gaussian."""
        systematic = ndtri(cl) * self.background_error * self.background
        return np.hypot(self.limits_without_errors(cl), systematic)

    def exclude(self, events: Array, cl: float) -> Array:
        """Whether each excludes so many signal events."""
        excluded = (events > self.limits_without_errors(cl)) & np.isfinite(self.signal_error)
        for place in np.flatnonzero(excluded):
            log_p = log_cls(*(values[place] for values in self))(events[place])
            excluded[place] = log_p < np.log(1 - cl)
        return excluded


def log_cls(
    counts: Array | float, background: float, background_error: float, signal_error: float
) -> Callable[[Array], Array]:
    """ln CLs as a function of the signal events, which have the shape of the counts."""
    counts = np.asarray(counts)[..., None]
    backgrounds = background * gamma_nodes(background_error)
    efficiencies = gamma_nodes(signal_error)
    efficiencies = efficiencies[STRIDE * np.arange(len(efficiencies)) % len(efficiencies)]
    alone = gammaincc(counts + 1, backgrounds).mean(-1)
    # Far below the background both tails underflow, and their ratio is exp(−s (1 − N/b)).
    least = backgrounds.min().clip(1e-300)
    far_slope = 1 - np.minimum(counts, least) / least

    def at(events: Array) -> Array:
        signals = efficiencies * np.asarray(events)[..., None]
        with_signal = gammaincc(counts + 1, backgrounds + signals).mean(-1)
        far = np.exp(-signals * far_slope).mean(-1)
        return np.log(
            np.where(alone > UNDERFLOW, with_signal / alone.clip(UNDERFLOW), far) + 1e-300
        )

    return at


@lru_cache(maxsize=4096)
def poisson_limit(
    counts: float, background: float, background_error: float, signal_error: float, cl: float
) -> float:
    """In signal events. A free factor on the signal leaves no limit."""
    if np.isinf(signal_error):
        return np.inf
    without_background = float(gammainccinv(counts + 1, 1 - cl))
    if background == 0 and signal_error == 0:
        return without_background
    log_p = log_cls(counts, background, background_error, signal_error)
    return float(crossing(lambda s: 1 - cl - np.exp(log_p(s)), without_background, precision=1e-9))


@lru_cache
def gamma_nodes(error: float) -> Array:
    """Equally likely values of a gamma distribution with the mean 1 and this width."""
    if error == 0:
        return np.ones(1)
    return gammaincinv(error**-2, (np.arange(NODES) + 0.5) / NODES) * error**2


def best_bin(shape: Array, limits: Array) -> Array:
    """The largest multiple of a shape (..., channel) that is within the limit of every channel."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.min(limits / shape, axis=-1)
