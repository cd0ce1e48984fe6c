"""The one-sided profile likelihood ratio q̃ for a signal of known shape, and its upper limit.

Each model here has one shape that sums to 1, so that its height is the number of signal events.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.solvers.problem import Solution
from hidx.statistics.roots import crossing


@dataclass(frozen=True)
class QTilde:
    """q̃(s) = D(s) − D(ŝ ≥ 0), or 0 if ŝ > s (Cowan et al., arXiv:1007.1727, eq. 16).

    It is of a batch of counts (fit, row), which share one model or each have their own.
    """

    model: Model
    counts: Array

    @cached_property
    def best(self) -> Solution:
        return self.model.fit(self.counts)

    def held(self, events: Array) -> Solution:
        """The best fit with so many signal events (fit)."""
        return self.model.fit(self.counts, halo=events[:, None], guess=self.best.x)

    def signed_root(self, events: Array) -> Array:
        """√q̃, and its smooth continuation below ŝ."""
        rise = self.held(events).certified() - self.best.certified()
        return np.sign(events - self.best.x[:, 0]) * np.sqrt(rise.clip(0))

    def limits(self, excess: Callable[[Array], Array]) -> Array:
        """The signal events (fit) at which a rising function of them passes zero."""
        in_bins = self.counts[:, : len(self.model.bins)]
        start = self.best.x[:, 0] + np.sqrt((self.model.signal[..., 0] * in_bins).sum(-1)) + 1
        scatter = np.hypot(1 / (10 + start), self.model.bins.signal_error.min())  # at the least
        return crossing(excess, start, precision=0.01 * scatter)


def profile_limits(q: QTilde, cl: float) -> Array:
    """(fit, 1): where q̃ reaches its asymptotic threshold. With no events that is 0.82, not 2.3."""
    return q.limits(lambda events: q.signed_root(events) - ndtri(cl))[:, None]


def may_be_zero(model: Model, x: Array) -> Array:
    """(fit, background): the free ones within 2σ of 0, where the signal is not negligible.

    Such a background cannot take up a deficit. So each adds a term of its own to q̃, and the
    asymptotic formulas exclude too much, however many the events.
    """
    backgrounds, signal = model.bins.backgrounds, model.signal[..., 0] * x[:, :1]
    reach = backgrounds.templates > 0
    scatter = np.sqrt(model.mean(x)[:, : len(reach)] @ reach)
    is_near = model.background_values(x) * backgrounds.templates.sum(0) < 2 * scatter
    has_others = np.count_nonzero(signal, axis=1, keepdims=True) > 1
    return backgrounds.is_free & is_near & (signal @ reach > 0.1 * scatter) & has_others
