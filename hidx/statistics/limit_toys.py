"""The calibrator that uses toys, for limits where the asymptotic formulas fail.

It scans a grid of signals s around the asymptotic limits, and at each counts the toys whose q̃(s) is
at least that of the data. The toys are a weighted pool, which `toy_pool.py` draws.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy
from scipy.special import log_ndtr, ndtr, ndtri

from hidx.arrays import Array, plain
from hidx.statistics.calibrators import Exact, LogP
from hidx.statistics.q_tilde import LimitTest, QTilde
from hidx.statistics.thresholds import TIE, as_extreme
from hidx.statistics.toy_pool import Pool, draw_pool

# Where the formulas fail
MANY = 100  # From so many signal events on, the formula for a profile limit holds.
FEW = 25  # Those for CLs fail in a channel with fewer events,
NOTICEABLE = 0.1  # which matters if such channels hold this share of q̃.
WIDE = 0.2  # The formulas cannot follow the lower tail of a wider error on the signal.

# The scan grid of tested signals
GRID_POINTS = 6  # for one limit; a band has twice as many
WIDEST = 0.4  # the most that a limit is taken to scatter, relative to itself
MAX_SCANS = 8  # Each is wider than the last, and nearer to the limits that the last one missed.
FIT_SPACING = 0.8  # in ln s: Toys are fitted at these signals, and √q̃ is interpolated between them.
CURVE_POINTS = 200  # on which the p-values of a scan are tabulated


@dataclass(frozen=True)
class Toys:
    """`number` is that of the plain toys whose precision is aimed at. Fewer are fitted."""

    number: int
    seed: int
    precision = 1e-8

    def applies(self, test: LimitTest, limits: Array) -> Array:
        observed = limits[test.is_observed]
        is_found = np.bincount(test.case, ~np.isfinite(limits)) == 0
        observed = np.where(is_found, observed, 1)
        typical, is_median = observed.copy(), (test.quantile == 0) & is_found[test.case]
        typical[test.case[is_median]] = limits[is_median]
        is_sparse = np.minimum(observed, typical) < MANY
        if test.is_cls:
            power, events = test.power_by_channel(typical)
            is_sparse = (power * (events < FEW)).sum(1) > NOTICEABLE
        meets_a_bound = test.observed.may_be_zero(test.observed.at(observed)[0]).any(1)
        is_needed = is_sparse | meets_a_bound | (test.parameters.signal_error.max() > WIDE)
        return is_needed & is_found & ~Exact(as_toys=True).applies(test, limits)

    def log_p(self, test: LimitTest, limits: Array) -> LogP:
        cases = np.eye(len(test.counts), dtype=bool)
        scans = [self._scan(test.of(case), limits[case[test.case]]) for case in cases]
        return partial(_interpolated, *map(np.concatenate, zip(*scans, strict=True)))

    def _scan(self, test: LimitTest, guesses: Array) -> tuple[Array, Array]:
        """Signals and their ln p, both (limit, point), on grids around the limits of one case."""
        rng, level = np.random.default_rng(self.seed), np.log(1 - test.cl)
        floors = _floors(test, guesses)
        limits, is_open = np.maximum(guesses, floors), np.ones(len(guesses), bool)
        scatter = _relative_scatter(test, limits)
        signals, log_p = np.empty((2, len(limits), CURVE_POINTS))
        for number in range(MAX_SCANS):
            reach = np.exp(1.4**number * scatter)
            lows, highs = np.maximum(floors, limits / reach**0.7), (limits + 1) * reach
            scanned = is_open.copy()
            if is_open[1:].any():  # An observed limit far from the band gets a grid of its own.
                scanned[0] &= lows[0] < highs[1:].max() and highs[0] > lows[1:].min()
            low, high = lows[scanned].min(), highs[scanned].max()
            grid = np.geomspace(low, high, GRID_POINTS * min(scanned.sum(), 2))
            pool = draw_pool(test, grid, len(grid) > GRID_POINTS, self.number, rng)
            on_grid = _log_p_on_grid(test, grid, pool)[:, scanned]
            if np.isnan(on_grid).any():
                return np.ones(signals.shape), np.full(log_p.shape, np.nan)

            own_low = np.maximum(low, floors[scanned])
            signals[scanned] = np.geomspace(own_low, high, CURVE_POINTS, axis=1)
            smooth = scipy.interpolate.PchipInterpolator(grid, on_grid)(signals[scanned])
            log_p[scanned] = np.minimum.accumulate(np.einsum("lpl->lp", smooth), axis=1)
            passed = np.count_nonzero(log_p[scanned] > level, axis=1)
            limits[scanned] = signals[scanned, passed.clip(max=CURVE_POINTS - 1)]
            is_open[scanned] = (passed == CURVE_POINTS) | ((passed == 0) & (low > floors[scanned]))
            if not is_open.any():
                break
        log_p[is_open] = 0  # Toys that found no limit exclude nothing.
        return signals, log_p


def _floors(test: LimitTest, guesses: Array) -> Array:
    """The least that each limit can be, given those of the formulas.

    None is below the limit of no event at all, which has q̃ = 2s. Toys only ever raise the profile
    limit of the counts.
    """
    if test.is_cls:
        return np.full(len(guesses), -np.log(1 - test.cl))
    return np.where(test.is_observed, guesses, ndtri(test.cl) ** 2 / 2)


def _interpolated(signals: Array, log_p: Array, events: Array) -> Array:
    """ln p (limit) from a scan. No signal below a limit's grid is excluded."""
    limit = np.arange(len(events))
    above = np.count_nonzero(signals <= events[:, None], axis=1).clip(1, CURVE_POINTS - 1)
    low, high = signals[limit, above - 1], signals[limit, above]
    share = ((events - low) / (high - low).clip(1e-300)).clip(max=1)
    inside = (1 - share) * log_p[limit, above - 1] + share * log_p[limit, above]
    return np.where(events < signals[:, 0], 0 * log_p[:, 0], inside)


def _relative_scatter(test: LimitTest, limits: Array) -> Array:
    """The relative change of each limit that raises its √q̃ by 1."""
    step = 0.02
    slope = (test.signed_root(limits * (1 + step)) - test.signed_root(limits)) / step
    return 1 / np.fmax(slope, 1 / WIDEST)


def _log_p_on_grid(test: LimitTest, grid: Array, pool: Pool) -> Array:
    """(signal, limit)."""
    q = _q_tilde(test, pool.counts, grid)
    if np.isnan(q).any():
        return np.full((len(grid), len(test.case)), np.nan)
    thresholds = q[:, :1]
    if (quantiles := test.quantile[1:]).size:
        thresholds = np.hstack([thresholds, _typical(q, pool.background, quantiles)])
    is_extreme = as_extreme(thresholds[..., None], q[:, None]).astype(float)
    log_p = np.log((is_extreme @ pool.tested[..., None])[..., 0] + 1e-300)
    if test.is_cls:
        return log_p - np.log(is_extreme @ pool.background + 1e-300)
    # The outcomes behind the expected limits are treated as the counts are: toys only raise them.
    log_p[:, 1:] = np.maximum(log_p[:, 1:], log_ndtr(-np.sqrt(thresholds[:, 1:])))
    return log_p


def _q_tilde(test: LimitTest, counts: Array, grid: Array) -> Array:
    """(signal, toy). Toys of few events repeat one another, and are fitted once."""
    as_bytes = plain(counts).view(f"V{8 * counts.shape[1]}").ravel()  # far quicker than axis=0
    _, first, same = np.unique(as_bytes, return_index=True, return_inverse=True)
    q, intervals = QTilde(test.parameters, test.shapes, counts[first]), np.log(grid[-1] / grid[0])
    fitted = np.geomspace(grid[0], grid[-1], max(3, int(intervals / FIT_SPACING) + 2))
    roots = [q.signed_root(np.full(len(first), events)) for events in fitted]
    # With few events √q̃ is nearly proportional to √s.
    spline = scipy.interpolate.CubicSpline(np.sqrt(fitted), np.eye(len(fitted)))
    return ((spline(np.sqrt(grid)) @ roots).clip(0) ** 2)[:, same]


def _typical(q: Array, weights: Array, quantiles: Array) -> Array:
    """(signal, quantile): the q̃ that background gives there. A higher q̃ makes a lower limit."""
    order = np.argsort(-q, axis=1)
    shares = np.cumsum(weights[order], axis=1) / weights.sum()
    places = [np.searchsorted(share, ndtr(quantiles) - TIE) for share in shares]
    return np.take_along_axis(q, np.take_along_axis(order, np.array(places), 1), 1)
