"""The range of linear functions of x over all x ≥ 0 with a deviance within Δ of its least.

For any λ > 0, the minimum of D/2 + λ c·x bounds c·x from below on that set, and the bound is exact
at the λ for which D reaches its ceiling. So each end is a search in λ, and never errs on the
narrow side. The greatest c·x is minus the least of −c·x.
"""

import math
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.solvers.problem import Problem, Solution, exact_fit

REACH = 21.0  # the range of ln λ; a λ that has a limit comes within exp(−REACH) of it
FIRST_GUESS = -2.0  # of ln λ, in its own unit


class End(NamedTuple):
    """The least value of one objective."""

    value: float
    x: Array  # a halo that comes close to it
    tilt: float  # the λ that gave it, or 0 if there was no search
    point: float  # ln λ in its own unit: where the search for a similar end should start
    solved: bool = True


def least_value(
    problem: Problem, best: Solution, cost: Array, rise: float, near: End | None
) -> End:
    """For a problem with no weights, whose best fit is known. The search starts from `near`."""
    seen, start = problem.matrix.any(0), near.point if near else FIRST_GUESS
    if (cost[~seen] < 0).any():  # no bin restrains that column
        return End(-math.inf, best.x, 0.0, start)
    if cost.min() >= 0 and cost @ best.x == 0:
        return End(0.0, best.x, 0.0, start)
    return _search(problem, best, cost * seen, rise, start, near.x if near else best.x)


def _search(
    problem: Problem, best: Solution, cost: Array, rise: float, start: float, x: Array
) -> End:
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        # Past this tilt a column pays for its own events, and the minimum runs away.
        break_even = np.where(cost < 0, problem.matrix.sum(0) / -cost, np.inf)
    limit = break_even.min()
    has_limit = math.isfinite(limit)
    low, high = -2 * REACH, REACH if has_limit else 2 * REACH
    bound, point, last_point, last_miss = -math.inf if has_limit else 0.0, start, math.nan, math.nan
    for iteration in range(100):
        tilt = limit / (1 + math.exp(-point)) if has_limit else math.exp(point) / (cost @ best.x)
        x, reached, gap = exact_fit(problem, tilt * cost, x)
        value, spare = cost @ x, float(best.deviance + rise - reached)
        bound = max(bound, value - (spare + gap) / (2 * tilt))
        if not has_limit and value == 0 and spare >= 0:
            return End(0.0, x, 0.0, start)
        low, high = (point, high) if spare > 0 else (low, point)
        if abs(spare) < 1e-3 * rise or high - low < 1e-6:
            if has_limit and low > REACH - 1:  # empty bins alone hold that column back
                column = np.argmin(break_even)
                x[column] += (bound - value) / cost[column]
            return End(bound, x, tilt, min(point, 5), bool(gap < 1e-2 * rise))
        # D − D_min grows about as a power of λ: a secant on its logarithm, kept in the bracket.
        miss = math.log(max(1 - spare / rise, 1e-4))
        slope = (miss - last_miss) / (point - last_point) if iteration else 2.0
        last_point, last_miss = point, miss
        point -= max(-4, min(4, miss / max(slope, 1e-3)))
        # The secant can crawl along a kink, so in time every other step is a bisection.
        if not low < point < high or (iteration > 6 and iteration % 2):
            point = (low + high) / 2
    return End(bound, x, tilt, start, False)
