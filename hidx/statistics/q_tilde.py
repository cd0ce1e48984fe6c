"""The test statistic of an upper limit on a signal of known shape.

    q̃(s) = D(s) − D(ŝ)   if ŝ ≤ s, and else 0   (Cowan et al., arXiv:1007.1727, eq. 16)

D is −2 ln L, profiled over the nuisance parameters, and ŝ ≥ 0 is the best signal. Every shape here
sums to 1, so s is the number of signal events.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.bins import Bins
from hidx.likelihood.one_shape import SIZE, OneShape
from hidx.likelihood.parameters import Parameters
from hidx.solvers.problem import bin_deviances

OBSERVED = np.nan  # in place of a quantile, for the limit of the counts themselves


@dataclass(frozen=True)
class QTilde:
    """q̃ for a batch of counts (fit, row), which have a shape (fit, bin) each or share one."""

    parameters: Parameters
    shapes: Array
    counts: Array

    @cached_property
    def fitter(self) -> OneShape:
        return OneShape.of(self.parameters)

    @cached_property
    def best(self) -> tuple[Array, Array]:
        """The x and the deviance of each fit."""
        return self.fitter.best(self.shapes, self.counts)

    def at(self, events: Array, fits: Array | slice = slice(None)) -> tuple[Array, Array]:
        """The same with the signal held at so many `events`, one for each of the `fits`."""
        start = self.best[0][fits].copy()
        start[:, SIZE] = events
        shapes = self.shapes if len(self.shapes) == 1 else self.shapes[fits]
        return self.fitter.at_size(shapes, self.counts[fits], start)

    def signed_root(self, events: Array, fits: Array | slice = slice(None)) -> Array:
        """√q̃, continued to negative values below ŝ. It is NaN if a fit did not converge."""
        x, least = (values[fits] for values in self.best)
        rise = self.at(events, fits)[1] - least
        return np.sign(events - x[:, SIZE]) * np.sqrt(rise.clip(0))

    def may_be_zero(self, x: Array) -> Array:
        """(fit, parameter): the free backgrounds within 2σ of 0, in bins where the signal matters.

        Such a background cannot take up a deficit. So each adds a term of its own to q̃, and the
        asymptotic formulas exclude too much, however many the events.
        """
        parameters = self.parameters
        if not parameters.is_free.any():
            return np.zeros((len(x), len(parameters)), bool)
        signal, values = x[:, :1] * self.shapes, x[:, 1:]
        events = parameters.events(0 * signal, values)
        in_its_bins = parameters.summed_over_terms
        noise = np.sqrt(in_its_bins(self.fitter.mean(self.shapes, x)[:, parameters.terms.bin]))
        is_near_zero = in_its_bins(events) < 2 * noise
        has_signal = in_its_bins(signal[:, parameters.terms.bin]) > 0.1 * noise
        has_other_bins = np.count_nonzero(signal, axis=1, keepdims=True) > 1
        return parameters.is_free & is_near_zero & has_signal & has_other_bins


@dataclass(frozen=True)
class LimitTest:
    """The hypothesis tests behind a batch of limits.

    A *case* is a shape with its counts. Each has a limit for those counts, and perhaps some
    expected ones: the limits that background alone would give, at quantiles in standard deviations.
    """

    bins: Bins
    parameters: Parameters
    shapes: Array  # (case, bin)
    counts: Array  # (case, row)
    case: Array  # (limit), in rising order
    quantile: Array  # (limit): the first of each case is OBSERVED
    cl: float
    is_cls: bool  # whether p_s+b is divided by p_b (Read, J. Phys. G 28, 2693)

    @cached_property
    def is_observed(self) -> Array:
        return np.isnan(self.quantile)

    @cached_property
    def observed(self) -> QTilde:
        return QTilde(self.parameters, self.shapes, self.counts)

    @cached_property
    def asimov(self) -> QTilde:
        """For counts that equal the mean of the best fit with no signal."""
        background = OneShape.of(self.parameters).background_mean(self.counts)
        return QTilde(self.parameters, self.shapes, background)

    def signed_root(self, events: Array) -> Array:
        """(limit): √q̃ of the counts, or for an expected limit that of the Asimov counts."""
        root = np.empty(len(events))
        for q, own in ((self.observed, self.is_observed), (self.asimov, ~self.is_observed)):
            if own.any():
                root[own] = q.signed_root(events[own], self.case[own])
        return root

    def of(self, cases: Array) -> "LimitTest":
        """The test of the marked cases."""
        if cases.all():
            return self
        kept = cases[self.case]
        return replace(
            self,
            shapes=self.shapes[cases],
            counts=self.counts[cases],
            case=(np.cumsum(cases) - 1)[self.case[kept]],
            quantile=self.quantile[kept],
        )

    def power_by_channel(self, events: Array) -> tuple[Array, Array]:
        """(case, channel): its share of the Asimov q̃ at so many events, and its mean counts."""
        bins, asimov = len(self.bins), self.asimov
        mean = asimov.fitter.mean(self.shapes, asimov.at(events)[0])[:, :bins]
        power = self.bins.by_channel(bin_deviances(asimov.counts[:, :bins], mean))
        return power / power.sum(1, keepdims=True).clip(1e-300), self.bins.by_channel(mean)
