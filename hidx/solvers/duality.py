"""The Poisson deviance in compiled loops: its terms, its dual bound, and steps that lower it."""

import math

import numpy as np

from hidx.arrays import Array, inner, kernel
from hidx.solvers.sums import row_sums


@kernel
def _excess(z: float) -> float:
    """z − ln(1 + z), without cancellation."""
    if abs(z) < 1e-4:
        return z * z * (0.5 - z / 3 + z * z / 4)
    return z - math.log1p(z)


@kernel
def bin_deviance(count: float, mean: float) -> float:
    """One bin's term of the deviance."""
    if count == 0:
        return 2 * mean
    if mean <= 0:
        return math.inf
    if mean < 0.5 * count:
        return 2 * (mean - count + count * math.log(count / mean))
    return 2 * count * _excess((mean - count) / count)


@inner
def total_deviance(
    matrix: Array, x: Array, counts: Array, background: Array, weights: Array
) -> float:
    mean, total = np.empty(len(counts)), 0.0
    row_sums(matrix, x, background, mean)
    for i in range(len(counts)):
        total += weights[i] * bin_deviance(counts[i], mean[i])
    return total


@kernel
def duality_gap(
    slope: Array,
    cost: Array,
    counts: Array,
    mean: Array,
    x: Array,
    w: Array,
    shrink: float,
) -> float:
    """The deviance at x less the dual bound of u = (1 − w)/t, with t the least that is feasible.

    It is summed from terms that are never negative, so large counts do not cancel.
    `slope` is that of each column at w. `shrink` is 1 − 1/t, and comes in as the least that any
    other columns need.
    """
    for j in range(len(x)):
        if slope[j] < 0:
            shrink = max(shrink, slope[j] / (slope[j] - cost[j]))
    total = 0.0
    for j in range(len(x)):
        total += x[j] * max(slope[j] + shrink * (cost[j] - slope[j]), 0.0)
    for i in range(len(w)):
        change = (mean[i] - counts[i]) / mean[i] - w[i] - shrink * (1 - w[i])
        change *= mean[i] / counts[i]
        total += counts[i] * _excess(change) if change > -1 else math.inf
    return 2 * total


@kernel
def step_length(counts: Array, mean: Array, change: Array, slope: float) -> float:
    """A step along which the deviance falls enough, and no mean falls by more than 1000 times."""
    step = 1.0
    for i in range(len(mean)):
        if step * change[i] < -0.999 * mean[i]:
            step = -0.999 * mean[i] / change[i]
    for _ in range(60):
        curvature = 0.0
        for i in range(len(mean)):
            curvature += counts[i] * _excess(step * change[i] / mean[i])
        if curvature <= max(-0.9 * step * slope, 1e-13):
            break
        step /= 2
    return step
