"""The one-sided profile likelihood ratio for a signal of known shape, and its upper limit.

Each model here has one shape that sums to 1, so that its height is the number of signal events.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from hidx.arrays import Array, plain
from hidx.likelihood.model import Model
from hidx.solvers.problem import exact_fit
from hidx.statistics.calibrators import TIE, Unsolved

MANY = 100  # signal events at the limit from which the asymptotic threshold is trusted
INSIDE = np.arange(1, 7) / 7  # where each round tries a bracket


def q_tilde(model: Model, counts: Array, events: Array) -> Array:
    """q̃ = D(s) − D(ŝ ≥ 0), or 0 if ŝ > s (Cowan et al., arXiv:1007.1727, eq. 16).

    For counts (fit, row) and a tested number s of signal events for each.
    """
    # Toys of few events repeat one another.
    first, place = _distinct(np.column_stack([counts, events]))
    parts = zip(model.in_parts(counts[first]), model.in_parts(events[first]), strict=True)
    return np.concatenate([_q_tilde(model, *part) for part in parts])[place]


def _distinct(rows: Array) -> tuple[Array, Array]:
    """Where each distinct row first stands, and which of those each row is."""
    as_bytes = plain(rows).view(f"V{8 * rows.shape[1]}").ravel()  # far quicker than axis=0
    _, first, place = np.unique(as_bytes, return_index=True, return_inverse=True)
    return first, place


def _q_tilde(model: Model, counts: Array, events: Array) -> Array:
    problem = model.problem(counts, signal=events[:, None] * model.signal[:, 0])
    free, fixed = exact_fit(problem), exact_fit(problem.with_halo(events[:, None]))
    if not (free.is_exact() & fixed.is_exact()).all():
        raise Unsolved
    return np.where(free.x[:, 0] < events, (fixed.deviance - free.deviance).clip(0), 0)


def q_curve(model: Model, counts: Array, events: Array) -> Array:
    """q̃ of one set of counts, at several numbers of signal events."""
    return q_tilde(model, np.tile(counts, (len(events), 1)), events)


def crossings(excess: Callable[[Array], Array], counts: Array, *, first: bool = False) -> Array:
    """Where each of some rising functions of the signal events passes zero; inf if it never does.

    `excess` maps events (n) to (function, n). All are searched at once, since a call costs far
    more than a fit. One that falls again is taken where it last rises through zero, or `first`.
    """
    grid = 3.0 ** np.arange(-8, np.log(1000 * (counts.sum() + 10)) / np.log(3))
    heights = np.maximum.accumulate(excess(grid), axis=1) if first else excess(grid)
    found = heights[:, -1] > 0
    heights[~found, -1], heights[:, 0] = 1, heights[:, 0].clip(max=0)
    own = np.arange(len(heights))
    points = np.tile(grid, (len(heights), 1))
    while True:
        below = heights.shape[1] - 1 - np.argmax(heights[:, ::-1] <= 0, axis=1)
        low, high = points[own, below], points[own, below + 1]
        under, over = heights[own, below], heights[own, below + 1]
        if (high - low < np.minimum(0.01 * low, 0.1 * np.sqrt(low)))[found].all():
            return np.where(found, low + (high - low) * under / (under - over), np.inf)
        inside = low[:, None] + (high - low)[:, None] * INSIDE
        tried = excess(inside.ravel()).reshape(len(own), *inside.shape)[own, own]
        points = np.column_stack([low, inside, high])
        heights = np.column_stack([under, tried, over])


def meets_a_bound(model: Model, counts: Array, events: float) -> bool:
    """Whether an unknown background is near 0 under so many signal events.

    It cannot then take up a deficit, so each such channel adds its own term to q̃, and the
    asymptotic formulas exclude too much, however many the events.
    """
    if not model.bins.unknown_columns.size:
        return False
    return bool(_near_zero(model, model.fit_backgrounds(counts, np.array([events]))).any())


def cautious_truth(model: Model, counts: Array, events: float) -> Array:
    """The x that toys of so many signal events take: backgrounds that may be 0 are 0."""
    x = model.fit_backgrounds(counts, np.array([events]))
    model.unknown_backgrounds(x)[_near_zero(model, x)] = 0
    return x


def _near_zero(model: Model, x: Array) -> Array:
    """Which unknown backgrounds are within 2σ of 0, in a channel whose signal is not negligible."""
    shares = model.bins.unknown_columns > 0
    signal = model.signal_by_choice(x).sum(-1) @ shares
    scatter = np.sqrt(model.mean(x)[: len(shares)] @ shares)
    is_near = model.unknown_backgrounds(x) < 2 * scatter
    has_others = np.count_nonzero(model.signal) > 1  # a lone bin has only the one term
    return is_near & (signal > 0.1 * scatter) & has_others


def profile_limit(model: Model, counts: Array, cl: float, toys: int, seed: int) -> float:
    """The signal events at which q̃ reaches its one-sided threshold.

    The asymptotic threshold under-covers with few events: with none it allows 0.82, not 2.3.
    There, and at a bound, the limit is raised until toys exclude it too, unless `toys` is 0.
    """
    (low,) = crossings(lambda s: np.sqrt(q_curve(model, counts, s))[None] - ndtri(cl), counts)
    high = low
    if toys and np.isfinite(low) and (low < MANY or meets_a_bound(model, counts, low)):
        while _p_value(model, counts, high, toys, seed) > 1 - cl:
            low, high = high, 1.3 * high + 0.2
        while high - low > min(0.005 * low, 0.05 * np.sqrt(low)):
            middle = (low + high) / 2
            allowed = _p_value(model, counts, middle, toys, seed) > 1 - cl
            low, high = (middle, high) if allowed else (low, middle)
    return float(high)


def _p_value(model: Model, counts: Array, events: float, toys: int, seed: int) -> float:
    """The share of toys with this many signal events that disfavour it as much as the data."""
    truth = cautious_truth(model, counts, events)
    sets = np.vstack([counts, model.draw(truth, toys, np.random.default_rng(seed))])
    observed, *drawn = q_tilde(model, sets, np.full(len(sets), events))
    return float(np.mean(np.array(drawn) >= observed - TIE))
