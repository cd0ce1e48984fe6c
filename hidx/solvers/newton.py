"""The exact solver: Newton's method on the Poisson deviance, with its duality certificate.

It minimises D(x)/2 + tilt·x over x ≥ 0, where μ = A x + B. A fit has no tilt; a confidence
band does. Each quadratic model is solved with active sets. A wide problem is solved on a working
set of columns, which the dual point then extends until its bound holds for all.
"""

import math

import numpy as np

from hidx.arrays import Array, compiled, inlined, inner
from hidx.solvers.active_set import ROUNDING, least_squares
from hidx.solvers.duality import duality_gap, step_length, target_gap
from hidx.solvers.sums import column_sums, dot, row_sums
from hidx.solvers.working_set import add_dips, first_columns, marked, reduced

MAX_ITERATIONS = 200


@inlined
def _start(
    a: Array, linear: Array, cost: Array, counts: Array, background: Array, x: Array
) -> tuple[Array, Array]:
    """The first y and u of `_iterate`. With no guess in x, it becomes the least-squares fit."""
    m, n = a.shape
    scaled, z, mean, u = np.empty((m, n)), np.empty(m), np.empty(m), np.ones(m)
    is_cold = dot(x, x) == 0
    if is_cold:
        for i in range(m):
            root = 1 / math.sqrt(counts[i])
            z[i] = (background[i] - counts[i]) * root
            for j in range(n):
                scaled[i, j] = a[i, j] * root
        least_squares(scaled, linear, np.zeros(n), z, x)
    row_sums(a, x, background, mean)
    y = x.copy()
    for i in range(m):
        if mean[i] <= 1e-3 * counts[i] * is_cold:  # no mean may start near zero
            cheapest = 0
            for j in range(n):
                if a[i, j] * cost[cheapest] > a[i, cheapest] * cost[j]:
                    cheapest = j
            if a[i, cheapest] > 0:
                x[cheapest] += counts[i] / cost[cheapest]
        elif not is_cold:
            u[i] = counts[i] / mean[i]
    return y, u


@inner
def _iterate(
    a: Array, linear: Array, cost: Array, counts: Array, background: Array, x: Array, w: Array
) -> float:
    """Move x to the optimum of a problem whose bins all hold events, and return the gap.

    w is left as 1 − u of the dual point that certifies it.
    """
    m, n = a.shape
    scaled, zeros = np.empty((m, n)), np.zeros(m)
    mean, change, z, root = np.empty(m), np.empty(m), np.empty(m), np.empty(m)
    g, noise, direction, slopes = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    y, u = _start(a, linear, cost, counts, background, x)
    gap = math.inf
    for _ in range(MAX_ITERATIONS):
        row_sums(a, x, background, mean)
        for j in range(n):
            direction[j] = y[j] - x[j]
            noise[j] = ROUNDING * abs(linear[j])
        row_sums(a, direction, zeros, z)
        for i in range(m):
            w[i] = (mean[i] - counts[i]) / mean[i]
            # u estimates N/μ at the optimum: with it a mean crosses decades in one step.
            root[i] = math.sqrt(u[i] / mean[i])
            z[i] *= root[i]
            for j in range(n):
                scaled[i, j] = a[i, j] * root[i]
                noise[j] += ROUNDING * abs(a[i, j] * w[i])
        target = target_gap(counts, mean)
        column_sums(a, w, linear, g)
        gap = duality_gap(g, cost, counts, mean, x, w, 0.0)
        if gap <= target:
            break
        least_squares(scaled, g, noise, z, y)

        # The model's dual point is free of the rounding of μ, which at 1e9 events spoils N/μ.
        for i in range(m):
            ratio, shift = counts[i] / mean[i], root[i] * z[i]
            u[i] = max(ratio - shift, 0.1 * min(u[i], ratio))
            w[i] += min(shift + 10 * ROUNDING * (abs(w[i]) + abs(shift)), 0.5 * ratio)
        column_sums(a, w, linear, slopes)
        gap = min(gap, duality_gap(slopes, cost, counts, mean, x, w, 0.0))

        slope = 0.0
        for j in range(n):
            direction[j] = y[j] - x[j]
            slope += g[j] * direction[j]
        row_sums(a, direction, zeros, change)
        step = step_length(counts, mean, change, slope)
        for j in range(n):
            x[j] = y[j] if step == 1 else x[j] + step * direction[j]
        if gap <= target:  # that last step only narrows it, and makes N/μ a good dual point too
            break
    return gap


@inlined
def _solve(
    matrix: Array,
    counts: Array,
    background: Array,
    weights: Array,
    tilt: Array,
    size: Array,
    reached: Array,
    first: Array,
    steps: int,
    x: Array,
) -> float:
    """Move x to the optimum of one problem, and return the gap."""
    m, n = matrix.shape
    has_events = np.empty(m, np.bool_)
    for i in range(m):
        has_events[i] = counts[i] > 0 and reached[i]
    filled = marked(has_events)
    k = len(filled)
    events, known, w, mean = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    for i in range(k):
        events[i] = weights[filled[i]] * counts[filled[i]]
        known[i] = weights[filled[i]] * background[filled[i]]
    working, demand, price, gap = first.copy(), np.empty(n), weights.copy(), math.inf
    for j in range(n):
        working[j] = working[j] or x[j] > 0
    for round_ in range(MAX_ITERATIONS):
        columns = marked(working)
        a, linear, cost, unit = reduced(matrix, columns, filled, weights, size, tilt)
        part = np.empty(len(columns))
        for j in range(len(columns)):
            part[j] = x[columns[j]] * size[columns[j]]
        gap = _iterate(a, linear, cost, events, known, part, w)
        for j in range(len(columns)):
            x[columns[j]] = part[j] * unit[j]
        if len(columns) == n:
            break

        # How much each column outside the working set violates the dual constraint.
        for i in range(k):
            price[filled[i]] = weights[filled[i]] * w[i]
        column_sums(matrix, price, tilt, demand)
        shrink = 0.0
        for j in range(n):
            demand[j] = -demand[j] / (size[j] + tilt[j] + 1e-300)
        for j in columns:
            demand[j] = 0.0
        for j in range(n):
            shrink = max(shrink, demand[j])
        if shrink == 0:
            break
        slopes = np.empty(len(columns))
        row_sums(a, part, known, mean)
        column_sums(a, w, linear, slopes)
        gap = duality_gap(slopes, cost, events, mean, part, w, shrink / (1 + shrink))
        if gap <= target_gap(events, mean):
            break
        if round_ < 20:  # later the set only grows, so that rounding cannot make it cycle
            for j in columns:
                working[j] = x[j] > 0 or j >= np.uint64(steps)
        add_dips(demand, working)
    return gap


@compiled
def minimise(
    matrices: Array,
    counts: Array,
    backgrounds: Array,
    weights: Array,
    tilt: Array,
    steps: int,
    x: Array,
) -> Array:
    """Move each row of x to the optimum for its counts; return the certified gaps.

    There is one matrix, background and set of the rows' weights for all, or one for each. The
    first `steps` columns are the halo's. Each column's sum plus its tilt must be positive, unless
    the column is zero. If nothing can fill a bin that has events, x fits the other bins.
    Each fit starts from its own x, or cold if that is zero, never from its neighbours.
    """
    (fits, m), n = counts.shape, len(tilt)
    gap, size, zeros = np.empty(fits), np.empty(n), np.zeros(n)
    reached, first = np.empty(m, np.bool_), np.empty(n, np.bool_)
    for b in range(fits):
        matrix, weight = matrices[b % len(matrices)], weights[b % len(weights)]
        background = backgrounds[b % len(backgrounds)]
        if b < len(matrices):
            first_columns(matrix, reached, first, steps)
        if b < max(len(matrices), len(weights)):
            column_sums(matrix, weight, zeros, size)
        gap[b] = _solve(
            matrix, counts[b], background, weight, tilt, size, reached, first, steps, x[b]
        )
    return gap
