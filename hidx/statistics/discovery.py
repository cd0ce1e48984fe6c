"""The p-value of a signal, with the search over every mass and halo paid for.

    q = D(no signal) − D(best signal),   P(q > t | no signal) = Σ_k w_k P(χ²_k > t)

With the columns of all masses in one matrix, q is one fit. Its distribution is a mixture of χ²
(Shapiro, Int. Stat. Rev. 56, 49). The weight w_k is the share of toys whose best fit has k more
active columns than the background's, so a few thousand toys give the far tail.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, chdtrc, gammaln, logsumexp, ndtri_exp, xlogy

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.likelihood.toys import draw_counts
from hidx.solvers.problem import bin_deviances
from hidx.solvers.scoring import GAMMA
from hidx.statistics.thresholds import TIE, compare

SPARSE = 1.0  # events: a bin that expects fewer is too far from Gaussian for the mixture
SPARSE_SERIES = 30.0  # likewise for a channel's events at all times
CHECKED_AT = 0.01  # the mixture's p-value at which it must agree with the toys
MEDIAN_TOYS = 301
COUNTABLE = 100.0  # events in a bin, up to which its Poisson sums are done
FEW_CONTROLS = 10  # events of a control measurement: an error of 32% or more
MOST_COUNTED = 200  # bins for which the bound is worked out
MOST_TIMES = 200  # of a channel; more are added up by the time of the year
BOUND_GRID = np.arange(0, 400, 0.25)  # of q


class Significance(NamedTuple):
    statistic: float
    log_p: float
    is_bound: bool  # the p-value is at most this
    from_toys: bool

    @property
    def sigmas(self) -> float:
        """One-sided, and 0 for a p-value above a half."""
        return max(-float(ndtri_exp(min(self.log_p, 0))), 0)


class Excess(NamedTuple):
    q: Array
    freedom: Array  # the active columns that the signal adds


def by_time_of_year(models: Model, counts: Array) -> tuple[Model, Array]:
    """Long series, with the times added up between which no signal changes.

    A search loses nothing by that, and is much quicker.
    """
    bins, size = models.bins, len(models.bins)
    is_long = (bins.channel_total(np.ones(size)) > MOST_TIMES) & ~models.parameters.hides_signal
    if not is_long.any():
        return models, counts
    time = np.where(is_long, models.signal.alike_times(), -1 - np.arange(size))
    keys = np.column_stack([bins.channel, bins.source, time, _years_apart(models)])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    group = np.argsort(np.argsort(first))[group]  # numbered as they first appear
    added = np.apply_along_axis(partial(np.bincount, group), -1, counts[..., :size])
    return models.added_up(group), np.append(added, counts[..., size:], -1)


def _years_apart(models: Model) -> Array:
    """(bin): its year if it has several free backgrounds, as with a drift, and else 0.

    What tells those from a yearly wave is their change from one year to the next.
    """
    parameters, start = models.parameters, models.bins.clock.start
    free_terms = parameters.terms.by_bin(1 * parameters.scaled_by(parameters.is_free))
    return np.where(free_terms > 1, start.astype("datetime64[Y]").astype(int), 0)


def excess(search: Model, counts: Array) -> Excess:
    """For one set of counts or a batch. `search` has the columns of all masses."""
    counts = search.explained(counts)
    null, best = search.without_signal().fit(counts), search.fit(counts)
    q = null.certified() - best.certified()
    # A fit that is not convex ends within a tolerance, and that is no signal.
    q = q * search.by_choice(best.x).any((-1, -2))
    added = np.count_nonzero(best.x, axis=-1) - np.count_nonzero(null.x, axis=-1)
    return Excess(np.where(q > TIE, q, 0), np.where(q > TIE, np.maximum(added, 1), 0))


def _toys(search: Model, mean: Array, toys: int, seed: tuple[int, ...]) -> Excess:
    means, rng = np.tile(mean, (toys, 1)), np.random.default_rng(seed)
    return excess(search, draw_counts(search.parameters, means, rng))


@dataclass(frozen=True)
class Background:
    """The distribution of q if there is no signal."""

    search: Model
    mean: Array  # (row)
    toys: int
    seed: tuple[int, ...]
    scatter_freedom: float = np.inf  # the degrees of freedom of a scatter that was fitted

    @cached_property
    def drawn(self) -> Excess:
        return _toys(self.search, self.mean, self.toys, self.seed)

    def significance_of(self, counts: Array, *, is_mean: bool) -> Significance:
        """Mean counts stand for the median experiment only if they are many; else toys find it."""
        observed = counts[: len(self.search.bins)]
        if is_mean and not self.mixture_holds and (observed % 1).any():
            drawn = _toys(self.search, counts, MEDIAN_TOYS, (*self.seed, 1))
            return self.significance(float(np.median(drawn.q)))
        found = self.significance(float(excess(self.search, counts).q))
        if is_mean or found.from_toys or not self._half_events.any():
            return found
        corrected = excess(self.search, (counts + self._half_events).clip(0))
        return self.significance(float(corrected.q))._replace(statistic=found.statistic)

    @cached_property
    def _half_events(self) -> Array:
        """(row): a continuity correction, towards no signal, where one small count decides q.

        A χ² takes in only half the chance of the very count that was seen. Among several small
        bins that evens out, but not in a lone one, nor in a control measurement of a few events.
        """
        bins = self.search.bins
        is_small = self.open_bins & (self.mean[: len(bins)] < COUNTABLE)
        parameters = self.search.parameters
        is_counted = parameters.constraints[parameters.is_measured] == GAMMA
        is_lone = is_small & (is_small.sum() == 1)
        return 0.5 * np.append(-1.0 * is_lone, is_counted & (parameters.control < FEW_CONTROLS))

    def significance(self, q: float) -> Significance:
        if np.isfinite(freedom := self.scatter_freedom):
            # With a fitted variance q has the long tail of Fisher's F, and this has that of χ².
            q = freedom * np.log1p(q / freedom)
        if q == 0 or np.isinf(q):  # inf: an event where no background can give one
            return Significance(q, -np.inf if q else 0.0, False, False)
        if self.mixture_holds:
            return Significance(q, float(self.log_tail(np.array(q))), False, False)
        test = compare(q, self.drawn.q)
        log_p = np.log(test.p_value)
        if test.is_bound and self._bound:
            log_p = min(log_p, self._bound.log_p(q))
        return Significance(q, log_p, test.is_bound, True)

    def log_tail(self, q: Array) -> Array:
        """ln Σ_k w_k P(χ²_k > q). One more toy with k = 1 keeps that from being empty."""
        freedom, toys = np.unique(np.append(self.drawn.freedom, 1), return_counts=True)
        tails = log_chi2_tail(freedom[freedom > 0], q[..., None])
        return logsumexp(tails, b=toys[freedom > 0] / toys.sum(), axis=-1)

    @cached_property
    def open_bins(self) -> Array:
        """The bins with a background in which a signal could show."""
        search = self.search
        has_background = self.mean[: len(search.bins)] > 0
        return search.signal.columns.any(-1) & ~search.parameters.hides_signal & has_background

    @cached_property
    def sparse(self) -> Array:
        """Those whose background is far from Gaussian."""
        bins = self.search.bins
        expected = bins.channel_total(self.mean[: len(bins)])
        return self.open_bins & (expected < np.where(bins.clock.is_timed, SPARSE_SERIES, SPARSE))

    @cached_property
    def mixture_holds(self) -> bool:
        """Unless bins are sparse, or more toys lie in its tail than chance explains."""
        if self.sparse.any():
            return False
        in_tail = (self.log_tail(self.drawn.q[self.drawn.q > 0]) < np.log(CHECKED_AT)).sum()
        return bool(bdtrc(in_tail - 1, self.toys, CHECKED_AT) > 1e-3)

    @cached_property
    def _bound(self) -> "_Bound | None":
        """Count the sparse bins, or if the mixture fails for the others too, all that are small."""
        means = self.mean[: len(self.sparse)]
        for counted in (self.sparse, self.open_bins & (means < COUNTABLE)):
            if not 0 < counted.sum() <= MOST_COUNTED:
                continue
            others = None
            if (self.open_bins & ~counted).any():
                mean = self.mean[self.search.parameters.rows_of(~counted)]
                others = Background(self.search.select(~counted), mean, self.toys, self.seed)
            if others is None or others.mixture_holds:
                return _Bound(_excess_distribution(means[counted]), others)
        return None


class _Bound(NamedTuple):
    """A p-value that reaches past the toys, as if each of some bins had a free signal of its own.

    Their terms of the deviance are added by exact Poisson sums to the mixture of the other bins.
    """

    chance: Array  # of each of BOUND_GRID
    others: Background | None

    def log_p(self, q: float) -> float:
        needed = min(q, BOUND_GRID[-1]) - BOUND_GRID
        tail = (needed <= 0).astype(float)
        if self.others:
            tail[needed > 0] = np.exp(self.others.log_tail(needed[needed > 0]))
        return float(np.log(max(self.chance @ tail, 1e-300)))


def _excess_distribution(means: Array) -> Array:
    """The chances that the bins' deviances from excesses sum to each of BOUND_GRID, rounded up."""
    counts, last = np.arange(500.0), len(BOUND_GRID) - 1
    total = np.eye(1, last + 1)[0]
    for mean in means:
        poisson = np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))
        deviance = np.where(counts > mean, bin_deviances(counts, mean), 0)
        place = np.minimum(np.searchsorted(BOUND_GRID, deviance), last)
        summed = np.convolve(total, np.bincount(place, poisson, last + 1))
        total = np.append(summed[:last], summed[last:].sum())
    return total


def log_chi2_tail(freedom: Array, q: Array) -> Array:
    """ln P(χ² > q), by its asymptotic series where the tail itself underflows."""
    tail, order, half = chdtrc(freedom, q), freedom / 2 - 1, np.maximum(q / 2, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        far = order * np.log(half) - half - gammaln(order + 1) + np.log1p(order / half)
        return np.where(tail > 1e-290, np.log(tail), far)


def expected_sigmas(search: Model, mean: Array, toys: int, seed: tuple[int, ...]) -> float:
    search, mean = by_time_of_year(search, mean)
    background = Background(search, search.background_mean(mean), toys, seed)
    return background.significance_of(mean, is_mean=True).sigmas
