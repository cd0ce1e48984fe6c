"""The range of linear functions of x over all x ≥ 0 with a deviance within Δ of its least.

For any λ, the minimum of D/2 + λ c·x bounds c·x on that set, and the bound is exact at the λ
for which D reaches its ceiling. So each end is a search in λ, and never errs on the narrow side.
"""

import math

import numpy as np
from scipy.special import chdtri

from hidx.arrays import Array
from hidx.inference.envelope import Extremes, unbounded
from hidx.inference.likelihood import Problem, exact_fit

REACH = 21.0  # the range of ln λ; the upper end's λ comes within exp(−REACH) of its limit


def delta(cl: float, dof: int = 1) -> float:
    """The quantile of the χ² distribution."""
    return float(chdtri(dof, 1 - cl))


def is_poor(deviance: Array | float, bins: int) -> Array:
    """Whether a fit is rejected at 0.1% even if its halo had no freedom."""
    return np.greater(deviance, delta(0.999, bins))


def confidence_range(problem: Problem, objectives: Array, rise: float) -> Extremes:
    """The least and greatest of each objective (≥ 0) under D ≤ D_min + rise."""
    x, least, _ = exact_fit(problem)
    infinite, seen = unbounded(objectives, problem), problem.matrix.any(0)
    ends, solved = np.zeros((2, len(objectives))), True
    for side, sign in enumerate((1, -1)):
        log_tilt, last = -2.0, None
        for k, cost in enumerate(objectives * seen):
            if sign < 0 and infinite[k]:
                ends[side, k] = np.inf
            elif last is not None and np.array_equal(cost, last):
                ends[side, k] = ends[side, k - 1]
            elif cost @ x > 0 or (sign < 0 and cost.any()):
                ends[side, k], log_tilt, done = _end(
                    problem, cost, sign, cost @ x, float(least), rise, log_tilt
                )
                solved = solved and done
            last = None if sign < 0 and infinite[k] else cost
    return Extremes(ends[0], ends[1], solved)


def _end(
    problem: Problem, cost: Array, sign: int, best: float, least: float, rise: float, start: float
) -> tuple[float, float, bool]:
    """One end, the ln λ that gave it (the next objective starts there), and whether it settled."""
    size = problem.matrix.sum(0)
    # Past this tilt a step pays for its own events, and the minimum runs away.
    limit = np.min(size[cost > 0] / cost[cost > 0])
    bound = 0.0 if sign > 0 else math.inf
    low, high, point, previous = -2 * REACH, 2 * REACH if sign > 0 else REACH, start, None
    for iteration in range(100):
        tilt = math.exp(point) / best if sign > 0 else -limit / (1 + math.exp(-point))
        x, reached, gap = exact_fit(problem, tilt * cost)
        value, spare = cost @ x, least + rise - reached
        dual = value - (spare + gap) / (2 * tilt)
        bound = max(bound, dual) if sign > 0 else min(bound, dual)
        if sign > 0 and value == 0 and spare >= 0:
            return 0.0, start, True
        low, high = (point, high) if spare > 0 else (low, point)
        if abs(spare) < 1e-3 * rise or high - low < 1e-6:
            return bound, min(point, 5), gap < 1e-2 * rise
        # D − D_min grows about as a power of λ: a secant on its logarithm, kept in the bracket.
        miss = math.log(max(1 - spare / rise, 1e-4))
        slope = 2.0 if previous is None else (miss - previous[1]) / (point - previous[0])
        previous = point, miss
        point -= max(-4, min(4, miss / max(slope, 1e-3)))
        # The secant can crawl along a kink, so in time every other step is a bisection.
        if not low < point < high or (iteration > 6 and iteration % 2):
            point = (low + high) / 2
    return bound, start, False
