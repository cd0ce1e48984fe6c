"""The exact range of linear functions of x over all x ≥ 0 that give the same rates."""

from typing import NamedTuple

import highspy
import numpy as np

from hidx.arrays import Array
from hidx.solvers.problem import Problem

SLACK = 1e-6  # relative: exact equalities can be infeasible when the fit is on the boundary
DEAREST = 1e9  # the largest cost handed to HiGHS, over the objective's value
PRIMAL, DUAL = 4, 1  # simplex methods; for the first, a new objective leaves the basis feasible


class Extremes(NamedTuple):
    lower: Array
    upper: Array
    solved: bool


def envelope(problem: Problem, x: Array, objectives: Array) -> tuple[Extremes, Array]:
    """The least and greatest of each objective (≥ 0), and the mean of the x that attain them.

    That mean has the same rates, and is positive in nearly every step that can be.
    """
    matrix = problem.matrix
    rates = matrix @ x
    # A bin with no signal forbids every step that reaches it.
    free = matrix.any(0) & ~matrix[rates == 0].any(0)
    scaled = matrix[rates > 0][:, free] / rates[rates > 0, None]
    unit = 1 / scaled.max(0, initial=0)
    highs = _model(scaled * unit)
    best = objectives @ x
    ends, total, solved = np.zeros((2, len(objectives))), [x[free] / unit], True
    infinite = objectives @ ~matrix.any(0) > 0  # they weigh a step that no bin sees
    for side, sign in enumerate((1, -1)):
        last: Array | None = None
        for k, cost in enumerate(objectives[:, free] * unit):
            if not cost.any() or (sign < 0 and infinite[k]):
                continue
            if last is None or not np.array_equal(cost, last):
                y = _extreme(highs, cost, sign, total[0])
                last, solved = cost, solved and y is not None
                total += [] if y is None else [y]
            ends[side, k] = np.nan if y is None else cost @ y
    centre = np.zeros(len(x))
    centre[free] = np.mean(total, axis=0) * unit
    seen = objectives @ np.where(matrix.any(0), x, 0)
    upper = np.where(infinite, np.inf, np.maximum(ends[1], best))
    return Extremes(np.minimum(ends[0], seen), upper, solved), centre


def _model(matrix: Array) -> highspy.Highs:
    """Rows within SLACK of 1. One model serves all objectives, so each starts from the last."""
    highs = highspy.Highs()
    options: dict[str, bool | float | str] = {
        "output_flag": False,
        "presolve": "off",
        "simplex_scale_strategy": 0,
        "small_matrix_value": 1e-12,
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-9,
        "simplex_iteration_limit": 20_000,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    m, n = matrix.shape
    highs.addVars(n, np.zeros(n), np.full(n, np.inf))
    starts, columns = np.arange(m) * n, np.tile(np.arange(n), m)
    ones = np.ones(m)
    highs.addRows(m, ones - SLACK, ones + SLACK, m * n, starts, columns, matrix.ravel())
    return highs


def _extreme(highs: highspy.Highs, cost: Array, sign: int, known: Array) -> Array | None:
    """The minimum of sign·cost. Costs span many decades, so they are scaled to its value."""
    value = cost @ known if sign > 0 else cost.max()
    y, columns = known, np.arange(len(cost), dtype=np.int32)
    for _ in range(8):
        if value == 0:
            break
        highs.changeColsCost(len(cost), columns, sign * np.minimum(cost / value, DEAREST))
        if not _solve(highs):
            return None
        y = np.maximum(highs.getSolution().col_value, 0)
        scale, value = value, cost @ y
        if value > 1e-3 * scale:
            break
    return y


def _solve(highs: highspy.Highs) -> bool:
    """Solve from the last basis; if that fails, afresh with each of the simplex methods."""
    for strategy in (PRIMAL, DUAL, PRIMAL):
        highs.setOptionValue("simplex_strategy", strategy)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return True
        highs.clearSolver()
    return False
