"""Calibrators of limits: from a tested signal to its p-value.

    profile:  p = P(q̃ ≥ observed | s + b)
    CLs:      p = P(q̃ ≥ observed | s + b) / P(q̃ ≥ observed | b)

`Asymptotic` and `Exact` are here, and `Toys` is in `limit_toys.py`. All three have the same
methods.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import scipy
from scipy.special import log_ndtr, ndtr

from hidx.arrays import Array
from hidx.statistics.poisson_limits import log_cls
from hidx.statistics.q_tilde import LimitTest, QTilde

LogP = Callable[[Array], Array]  # from the tested signal events (limit) to ln p (limit)


class Calibrator(Protocol):
    @property
    def precision(self) -> float:
        """To what share of a limit's own scatter it is worth finding the limit."""

    def applies(self, test: LimitTest, limits: Array) -> Array:
        """(case): where it should be used, given the limits that have been found so far."""

    def log_p(self, test: LimitTest, limits: Array) -> LogP:
        """The p-values. They need be accurate only near the true limits, which these guess."""


@dataclass(frozen=True)
class Asymptotic:
    """The formulas for many events (Cowan et al., arXiv:1007.1727, eq. 65 and 66).

    They treat an error on the signal as a measurement that scatters even when there is no signal.
    The toys of hidx do not, and with `as_toys` the formulas are narrowed to agree with those.
    """

    as_toys: bool = False
    precision = 0.01

    def applies(self, test: LimitTest, limits: Array) -> Array:
        return np.ones(len(test.counts), bool)

    def log_p(self, test: LimitTest, limits: Array) -> LogP:
        exact_signal = None
        if self.as_toys and test.parameters.is_signal_only.any():
            parameters = test.parameters.with_exact_signal
            exact_signal = QTilde(parameters, test.shapes, test.asimov.counts)
        return partial(_asymptotic_log_p, test, exact_signal)


def _asymptotic_log_p(test: LimitTest, exact_signal: QTilde | None, events: Array) -> Array:
    """Under the background, ŝ/σ is Gaussian around 0, and the tested signal lies √q_A above it."""
    root, seen = test.signed_root(events), test.is_observed
    if not test.is_cls and seen.all():
        return log_ndtr(-root)
    separation = root.copy()
    separation[seen] = test.asimov.signed_root(events[seen])
    separation = separation.clip(1e-9)
    scatter = np.ones(len(events))
    if exact_signal:
        scatter = separation / np.maximum(separation, exact_signal.signed_root(events, test.case))

    # How far the best signal lies below 0, in standard deviations. There q̃ is linear in ŝ.
    past_zero = (root**2 - separation**2) / (2 * separation)
    deficit = np.where(root <= separation, root.clip(0) - separation, past_zero)
    deficit = np.where(seen, deficit, -test.quantile * scatter)
    if test.is_cls:
        return log_ndtr(-deficit - separation) - log_ndtr(-deficit / scatter)
    below_zero = np.sqrt(separation**2 + 2 * separation * deficit.clip(0))
    return log_ndtr(-np.where(seen, root, below_zero + deficit.clip(max=0)))


@dataclass(frozen=True)
class Exact:
    """Poisson sums, for CLs in one bin on a known background.

    An error on the signal is averaged over, as toys would; so that case needs `as_toys`.
    """

    as_toys: bool = False
    precision = 1e-8

    def applies(self, test: LimitTest, limits: Array) -> Array:
        parameters = test.parameters
        is_summable = parameters.is_signal_only.all() if self.as_toys else not len(parameters)
        return np.full(len(test.counts), test.is_cls and parameters.bins == 1 and is_summable)

    def log_p(self, test: LimitTest, limits: Array) -> LogP:
        (background,), (error,) = test.parameters.background, test.parameters.signal_error
        typical = scipy.stats.poisson.ppf(ndtr(np.nan_to_num(test.quantile)), background)
        counts = np.where(test.is_observed, test.counts[test.case, 0], typical)
        return log_cls(counts, background, 0, error)
