"""Upper limits by toys, where the asymptotic formulas fail.

One pool of toys serves a ladder of tested signals: each toy is weighted by its likelihood under the
hypothesis, over that under the pool's mixture. Some are drawn around the counts, so that even a
deep deficit, which toys of the background never reach, has its CLs. The counts are one of the toys,
so with equal weights a p-value is (k + 1)/(n + 1), as everywhere.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import ndtr, softmax

from hidx.arrays import Array, plain
from hidx.likelihood.model import Model
from hidx.solvers.problem import bin_deviances
from hidx.statistics.calibrators import TIE, Toys, as_extreme
from hidx.statistics.profile import QTilde, may_be_zero
from hidx.statistics.roots import crossing

WIDEST = 0.4  # the most that a limit is taken to scatter, relative to itself
STEP = 0.02  # over which that is measured
MAX_ROUNDS = 8  # of ladders, each wider, and nearer the limits that the last did not hold
NODE_SPACING = 0.8  # in ln s: toys are fitted at these signals, and √q̃ is interpolated between
NO_SIGNAL = [0.25, 0.07, 0.07, 0.25]  # CLs's shares of toys: as in `_without_signal`
FOR_A_BAND = 2.4  # times the toys in the last of those, since its −2σ edge lies in a far tail
BEST_FIT = 0.4  # the share for a profile limit, whose tail begins there
RUNGS = 6  # of a ladder for one limit; a band has twice as many
THINNING = 8  # toys that are drawn, for each that is fitted
FEWEST = 200  # fitted toys, unless fewer were asked for


class Source(NamedTuple):
    """What toys are drawn from. A toy's factors on the signal are the same under every source.

    They change the mean by its `spread` (..., toy, row) for each of the signal's events.
    """

    mean: Array  # (row)
    events: float = 0.0

    def mean_with(self, spread: Array) -> Array:
        return (self.mean + self.events * spread).clip(0)

    def log_likelihood(self, counts: Array, spread: Array) -> Array:
        mean = self.mean_with(spread) if self.events and len(spread) > 1 else self.mean
        return np.vecdot(counts, np.log(mean + 1e-300)) - mean.sum(-1) + np.zeros(spread.shape[:-1])


@dataclass(frozen=True)
class ToyTest:
    """Of one model and set of counts: by CLs if it has `quantiles`, even none, or else by q̃."""

    model: Model
    counts: Array
    toys: Toys
    quantiles: Array | None

    def limits(self, guesses: Array, cl: float) -> Array:
        """In signal events, from the asymptotic ones; inf where toys find none."""
        # Toys only raise a profile limit, and no CLs limit is below that of no event.
        least = guesses[0] if self.quantiles is None else -np.log(1 - cl)
        limits, is_open = guesses.clip(least), np.ones(len(guesses), bool)
        scatter = self._scatter(limits)
        for number in range(MAX_ROUNDS):
            reach = np.exp(1.4**number * scatter)
            lows, highs = np.maximum(least, limits / reach**0.7), (limits + 1) * reach
            tried = is_open.copy()
            if is_open[1:].any():  # an observed limit far from the band gets a ladder to itself
                tried[0] &= lows[0] < highs[1:].max() and highs[0] > lows[1:].min()
            low, high = lows[tried].min(), highs[tried].max()
            found = self._crossings(np.geomspace(low, high, RUNGS * min(tried.sum(), 2)), cl)
            limits[tried] = found.clip(max=high)[tried]
            is_open &= ~(tried & np.isfinite(found) & ((found > low) | (low == least)))
            if not is_open.any():
                break
        return np.where(is_open, np.inf, limits)

    def _scatter(self, limits: Array) -> Array:
        """The relative change of each limit that raises its √q̃ by 1."""
        expected = [self.model.background_mean(self.counts)] * (len(limits) - 1)
        q = QTilde(self.model, np.array([self.counts, *expected]))
        slope = (q.signed_root(limits * (1 + STEP)) - q.signed_root(limits)) / STEP
        return 1 / slope.clip(1 / WIDEST)

    def _crossings(self, ladder: Array, cl: float) -> Array:
        curves = scipy.interpolate.PchipInterpolator(ladder, np.log(1 - cl) - self._log_p(ladder))
        start = np.full(curves.c.shape[-1], ladder[0])
        steps = {"stride": ladder[1] / ladder[0], "lowest": ladder[0], "highest": ladder[-1]}
        return crossing(lambda events: np.diag(curves(events)), start, precision=1e-5, **steps)

    def _log_p(self, ladder: Array) -> Array:
        """(tested signal, limit): of the counts, and for CLs of the background at each quantile."""
        pool, weights = self._pool(ladder)
        q = _q_tilde(self.model, pool, ladder)
        edges = q[:, :1]
        if self.quantiles is not None and self.quantiles.size:
            edges = np.hstack([edges, [_typical(row, weights[0], self.quantiles) for row in q]])
        tails = as_extreme(edges[..., None], q[:, None])
        log_p = np.log(np.einsum("slt,st->sl", tails, weights[-len(ladder) :]) + 1e-300)
        return log_p if self.quantiles is None else log_p - np.log(tails @ weights[0] + 1e-300)

    def _pool(self, ladder: Array) -> tuple[Array, Array]:
        """The counts and the toys, and their weights under each source; the ladder's come last."""
        model, counts = self.model, self.counts
        tested = np.append(model.fit(counts).x[0], ladder)
        truths = model.fit(np.tile(counts, (len(tested), 1)), halo=tested[:, None]).x
        model.background_values(truths)[may_be_zero(model, truths)] = 0
        means = model.mean(truths)
        sources, shares = list(map(Source, means, tested)), [BEST_FIT]
        if self.quantiles is not None:
            sources[:1], shares = map(Source, _without_signal(model, counts, means[1])), NO_SIGNAL
        shares = shares + [(1 - sum(shares)) / len(ladder)] * len(ladder)
        if len(ladder) > RUNGS:
            shares[len(NO_SIGNAL) - 1] *= FOR_A_BAND
        sizes = np.ceil(np.array(shares) * self._size(ladder)).astype(int)
        score = np.log((means[len(means) // 2] + 1e-3) / (sources[0].mean + 1e-3))
        drawn, spreads = zip(*map(partial(self._draw, score), sources, sizes), strict=True)
        pool, spread = np.vstack([counts, *drawn]), np.hstack([spreads[0][:, :1], *spreads])
        log_likelihood = np.array([each.log_likelihood(pool, spread) for each in sources])
        weights = softmax(log_likelihood + np.log(sizes)[:, None, None], axis=0).mean(1)
        weights[:, 0] /= THINNING
        return pool, weights / sizes[:, None]

    def _size(self, ladder: Array) -> float:
        """The toys to fit, for the precision of `toys` plain ones at each tested signal."""
        size = max(self.toys.number / 4, min(self.toys.number, FEWEST))
        # Toys with other factors on the signal are far apart, and say little of one another.
        return size * (3 if len(ladder) > RUNGS else 1) * (3 if len(self.model.bins.factors) else 1)

    def _draw(self, score: Array, source: Source, size: int) -> tuple[Array, Array]:
        """Toys, and the `spread` of each. They are evenly spaced among many more, in the order of
        a linear `score` that q̃ nearly follows: so they stand for all those, at far fewer fits."""
        bins, rng = self.model.bins, self.toys.rng
        factors = bins.factors.on_bins(bins.factors.draw(THINNING * size, rng))
        spread = np.pad((factors - 1) * self.model.signal[:, 0], ((0, 0), (0, len(bins.control))))
        counts = rng.poisson(source.mean_with(spread)).astype(float)
        kept = np.argsort(counts @ score, kind="stable")[rng.integers(THINNING) :: THINNING]
        # Counts with no signal in them go as well with any factors, and are weighted with several.
        paired = np.tile(kept, THINNING) if source.events else np.arange(len(counts))
        pairings = THINNING if len(bins.factors) else 1
        return counts[kept], spread[paired.reshape(THINNING, -1)[:pairings]]


def _without_signal(model: Model, counts: Array, with_signal: Array) -> list[Array]:
    """Means: the background; cut down to the counts; and tilted against the signal, as far as the
    counts and as −1.5σ, whence toys reach the −2σ that few of its own do."""
    background, bins = model.background_mean(counts), len(model.bins)
    as_seen = np.append(np.minimum(background, counts + 0.1)[:bins], background[bins:])
    log_ratio = np.log((with_signal + 1e-300) / (background + 1e-300)) * (background > 0)
    tilts = np.append(0, np.geomspace(0.03, 1e3, 60))
    tilted = background * np.exp(np.minimum(-tilts[:, None] * log_ratio, 50))
    seen = counts @ log_ratio + 0.3 * log_ratio.max()
    sigmas = np.sqrt(bin_deviances(tilted, background).sum(1))
    nearest = np.argmin(abs(tilted @ log_ratio - seen)), np.argmin(abs(sigmas - 1.5))
    return [background, as_seen, *tilted[list(nearest)]]


def _q_tilde(model: Model, pool: Array, ladder: Array) -> Array:
    """(tested signal, toy). Toys of few events repeat one another, and are fitted once."""
    as_bytes = plain(pool).view(f"V{8 * pool.shape[1]}").ravel()  # far quicker than axis=0
    _, first, place = np.unique(as_bytes, return_index=True, return_inverse=True)
    q, intervals = QTilde(model, pool[first]), np.log(ladder[-1] / ladder[0]) / NODE_SPACING
    nodes = np.geomspace(ladder[0], ladder[-1], max(3, int(intervals) + 2))
    roots = [q.signed_root(np.full(len(first), events)) for events in nodes]
    spline = scipy.interpolate.CubicSpline(np.sqrt(nodes), np.eye(len(nodes)))  # √q̃ is near ∝ √s
    return ((spline(np.sqrt(ladder)) @ roots).clip(0) ** 2)[:, place]


def _typical(q: Array, weights: Array, quantiles: Array) -> Array:
    """The q̃ that background gives at each quantile. A higher q̃ makes a lower limit."""
    order = np.argsort(-q)
    share = np.cumsum(weights[order]) / weights.sum()
    return q[order][np.searchsorted(share, ndtr(quantiles) - TIE)]
