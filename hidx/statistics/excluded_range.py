"""The two ends of what is excluded, when the signal's shape depends on the cross section.

Let L(σ) be the upper limit on the cross section for a signal that keeps the shape which it has at
σ. Then σ is excluded where L(σ) < σ. Each such test has the level of the limit, so the range covers
as the limit does. L is costly and smooth, so it is sampled, interpolated, and sampled again at the
ends that were found.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.statistics.roots import crossing

ROUNDS = 8
CLOSE = 0.005  # in ln σ: An end that is this near to a sample is settled.
NEARLY = -1.0  # of ln(σ/L). A narrow range could hide between samples that come this near to 0.
BETWEEN = 8  # points from one sample to the next at which the interpolation is looked at
NO_LIMIT = 1e30  # times the greatest σ stands for an infinite limit


class Ends(NamedTuple):
    """Each is (limit). Where nothing is excluded, the lower end is inf and the upper one NaN."""

    lower: Array
    upper: Array
    nearest: Array  # the σ that is excluded best, or comes nearest to it
    margin: Array  # ln(σ/L) there
    is_split: Array  # whether more is excluded, beyond a gap


class LimitCurves:
    """Some limits L(σ), such as the observed and the expected ones."""

    def __init__(self, limits_at: Callable[[Array], Array], grid: Array, guide: int = 0) -> None:
        """`limits_at` maps (σ) to (σ, limit). The ends of the rising `grid` are never excluded.

        A deficit can exclude a further range, in which there is no sensitivity. Of several ranges,
        each limit gives the one in which the limit at the place `guide` excludes best.
        """
        self._guide = guide
        self._limits_at, self._sigmas, self._limits = limits_at, grid, limits_at(grid)

    @property
    def has_failed(self) -> Array:
        """(limit): whether a fit failed at some σ."""
        return np.asarray(np.isnan(self._limits).any(0))

    def settled(self, has_upper: Array, factors: Array | float = 1.0) -> Ends:
        """The ends of `factors` × L, with samples beside them; upper ends only if `has_upper`."""
        ends = self.ends(factors)
        for _ in range(ROUNDS):
            near_misses = ends.nearest[(ends.margin > NEARLY) & (ends.margin <= 0)]
            wanted = np.concatenate([ends.lower, ends.upper[has_upper], near_misses])
            if not self._sample(wanted[np.isfinite(wanted)]):
                break
            ends = self.ends(factors)
        return ends

    def _sample(self, wanted: Array) -> bool:
        """Add those that are not yet beside a sample, and say whether there were any."""
        sigmas = self._sigmas
        for sigma in wanted:
            if abs(np.log(sigmas / sigma)).min() > CLOSE:
                sigmas = np.append(sigmas, sigma)
        if not (new := sigmas[len(self._sigmas) :]).size:
            return False
        order = np.argsort(sigmas)
        self._sigmas = sigmas[order]
        self._limits = np.vstack([self._limits, self._limits_at(new)])[order]
        return True

    def ends(self, factors: Array | float = 1.0) -> Ends:
        """The range in which `factors` × L is below σ, from the samples so far."""
        logs, top = np.log(self._sigmas), self._sigmas[-1]
        limits = np.fmin(factors * self._limits / top, NO_LIMIT).clip(1 / NO_LIMIT**2)
        log_limits = scipy.interpolate.PchipInterpolator(logs, np.log(limits * top))
        places = np.arange((len(logs) - 1) * BETWEEN + 1) / BETWEEN
        dense = np.interp(places, np.arange(len(logs)), logs)
        margins = dense[:, None] - log_limits(dense)

        is_excluded = margins > 0
        is_excluded[[0, -1]] = False
        is_chosen = _best_run(is_excluded, margins[:, self._guide])
        has_begun = np.logical_or.accumulate(is_chosen)
        has_ended = has_begun & ~is_chosen
        past = np.array([has_begun.argmax(0), has_ended.argmax(0)]).clip(1)  # (end, limit)
        below, above = np.exp(dense[past - 1]), np.exp(dense[past])

        def excess(sigma: Array) -> Array:
            margin = np.log(sigma) - log_limits(np.log(sigma)).diagonal(0, 1, 2)
            return margin * [[1], [-1]]

        roots = crossing(excess, below, lowest=below, highest=above, stride=above / below)
        lower, upper = np.where(has_begun[-1], np.minimum(roots, above), [[np.inf], [np.nan]])
        nearest = np.exp(dense[margins.argmax(0)])
        return Ends(lower, upper, nearest, margins.max(0), (is_excluded & ~is_chosen).any(0))


def _best_run(is_excluded: Array, merit: Array) -> Array:
    """Of the unbroken runs in each column (σ, limit), only that with the greatest merit (σ)."""
    run = np.cumsum(~is_excluded, axis=0)
    best = np.where(is_excluded, merit[:, None], -np.inf).argmax(0)
    return is_excluded & (run == np.take_along_axis(run, best[None], 0))
