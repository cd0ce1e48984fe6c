"""The Poisson deviance in compiled loops: its dual bound, and steps that lower it."""

import math

from hidx.arrays import Array, kernel

TARGET = 1e-9  # the gap aimed at, over max(1, D)


@kernel
def _excess(z: float) -> float:
    """z − ln(1 + z), without cancellation."""
    if abs(z) < 1e-4:
        return z * z * (0.5 - z / 3 + z * z / 4)
    return z - math.log1p(z)


@kernel
def target_gap(counts: Array, mean: Array) -> float:
    """The gap at which a fit ends. Every bin has events."""
    deviance = 0.0
    for i in range(len(counts)):
        deviance += 2 * (mean[i] - counts[i] + counts[i] * math.log(counts[i] / mean[i]))
    return TARGET * max(1.0, deviance)


@kernel
def duality_gap(
    slope: Array, cost: Array, counts: Array, mean: Array, x: Array, w: Array, shrink: float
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
