"""The exact solver: Newton's method on the Poisson deviance, with its duality certificate.

It minimises D(x)/2 + tilt·x over x ≥ 0, where μ = A x + B. A fit has no tilt; a confidence
band does. Each quadratic model is solved by an active-set method that keeps a QR factorisation
of the columns in use. Empty bins add only a linear term, so that method also allows for
dependent columns.

Few columns are ever active. So a wide problem is solved on a working set of them, which the
dual point then extends until its bound holds for all.

All compiled code of the solver is in this one file, because numba's cache does not notice a
change in another. Plain loops compile much sooner than array expressions.
"""

import math
from typing import Any

import numpy as np

from hidx.arrays import Array, compiled

TARGET = 1e-9  # the gap aimed at, over max(1, D)
ROUNDING = 1e-14  # a sum below this fraction of its terms' sizes counts as zero
MAX_ITERATIONS = 200
NARROW = 128  # a problem with no more of the halo's columns is solved on all of them
FIRST_COLUMNS = 32  # of a working set
NEW_COLUMNS = 16  # the most dips of the slope that join it at once
NEIGHBOURS = (-3, -1, 0, 1, 3)  # and the columns around each that come along


@compiled
def _row_sums(a: Array, x: Array, start: Array, out: Array) -> None:
    """out = start + a x, for x that is mostly zero."""
    for i in range(len(out)):
        out[i] = start[i]
    for j in range(len(x)):
        if x[j] != 0:
            for i in range(len(out)):
                out[i] += a[i, j] * x[j]


@compiled
def _column_sums(a: Array, w: Array, start: Array, out: Array) -> None:
    """out = start + aᵀ w."""
    for j in range(len(out)):
        out[j] = start[j]
    fours = len(w) - len(w) % 4
    for quad in range(fours // 4):  # four rows at once spare most of the loads and stores
        i = 4 * quad
        w0, w1, w2, w3 = w[i], w[i + 1], w[i + 2], w[i + 3]
        for j in range(len(out)):
            out[j] = out[j] + a[i, j] * w0 + a[i + 1, j] * w1 + a[i + 2, j] * w2 + a[i + 3, j] * w3
    for i in range(fours, len(w)):
        weight = w[i]
        for j in range(len(out)):
            out[j] += a[i, j] * weight


@compiled
def _excess(z: float) -> float:
    """z − ln(1 + z), without cancellation."""
    if abs(z) < 1e-4:
        return z * z * (0.5 - z / 3 + z * z / 4)
    return z - math.log1p(z)


@compiled
def _bin_deviance(count: float, mean: float) -> float:
    """One bin's term of the deviance."""
    if count == 0:
        return 2 * mean
    if mean <= 0:
        return math.inf
    if mean < 0.5 * count:
        return 2 * (mean - count + count * math.log(count / mean))
    return 2 * count * _excess((mean - count) / count)


@compiled
def _project(a: Array, j: int, q: Array, r: Array, k: int) -> float:
    """Put column j's part outside q[:k] in q[k], its part inside in r[:, k]; return the length."""
    m = a.shape[0]
    before = 0.0
    for i in range(m):
        q[k, i] = a[i, j]
        before += a[i, j] ** 2
    for p in range(k):
        r[p, k] = 0.0
    for _ in range(2):  # Gram-Schmidt needs a second pass on near-parallel columns
        for p in range(k):  # the classical order: no product waits for the one before
            dot = 0.0
            for i in range(m):
                dot += q[p, i] * q[k, i]
            r[k, p] = dot  # below the diagonal there is room
        for p in range(k):
            dot = r[k, p]
            r[p, k] += dot
            for i in range(m):
                q[k, i] -= dot * q[p, i]
    after = 0.0
    for i in range(m):
        after += q[k, i] ** 2
    if k == m or after <= 1e-30 * before:
        r[k, k] = 0.0
        return 0.0
    length = math.sqrt(after)
    for i in range(m):
        q[k, i] /= length
    r[k, k] = length
    return length


@compiled
def _drop(q: Array, r: Array, used: Array, k: int, gone: int) -> None:
    """Take the column in place `gone` out of the factorisation, by Givens rotations."""
    for p in range(gone, k - 1):
        used[p] = used[p + 1]
        for row in range(p + 2):
            r[row, p] = r[row, p + 1]
    for p in range(gone, k - 1):
        length = math.sqrt(r[p, p] ** 2 + r[p + 1, p] ** 2)
        cos, sin = r[p, p] / length, r[p + 1, p] / length
        for c in range(p, k - 1):
            upper, lower = r[p, c], r[p + 1, c]
            r[p, c], r[p + 1, c] = cos * upper + sin * lower, cos * lower - sin * upper
        for i in range(q.shape[1]):
            upper, lower = q[p, i], q[p + 1, i]
            q[p, i], q[p + 1, i] = cos * upper + sin * lower, cos * lower - sin * upper


@compiled
def _advance(
    r: Array, used: Array, k: int, move: Array, y: Array, step: float
) -> tuple[float, int]:
    """Move the columns in use by −step R⁻¹ move, or until one hits zero: (step, its place)."""
    blocker = -1
    for p in range(k - 1, -1, -1):
        for c in range(p + 1, k):
            move[p] -= r[p, c] * move[c]
        move[p] /= r[p, p]
        if move[p] > 0 and y[used[p]] < step * move[p]:
            step, blocker = y[used[p]] / move[p], p
    if step < math.inf:
        for p in range(k):
            y[used[p]] = 0.0 if p == blocker else max(y[used[p]] - step * move[p], 0.0)
    return step, blocker


@compiled
def _quadratic(a: Array, g: Array, noise: Array, z: Array, y: Array) -> None:
    """Minimise g·y + |z|²/2 over y ≥ 0 in place, where z moves by a δy.

    `noise` is the rounding error of g: a smaller slope brings no column in.
    """
    m, n = a.shape
    most = min(m, n) + 1
    q, r = np.empty((most, m)), np.empty((most, most))
    used, move, along = np.empty(most, np.int64), np.empty(most), np.empty(most)
    slope, pull_of, weight, floor = np.empty(n), np.empty(n), np.zeros(n), noise.copy()
    for i in range(m):
        for j in range(n):
            weight[j] += a[i, j] ** 2
            floor[j] += ROUNDING * a[i, j] * abs(z[i])
    k: Any = np.int64(0)  # a literal 0 would compile each helper twice
    for j in range(n):
        weight[j] = 1 / math.sqrt(weight[j]) if weight[j] > 0 else 0.0
    for j in range(n):
        if y[j] > 0 and _project(a, j, q, r, k) > 0:
            used[k] = j
            k += 1
        elif y[j] > 0:
            for i in range(m):
                z[i] -= a[i, j] * y[j]
            y[j] = 0.0

    while k > 0:  # first the optimum among the columns already in use
        for p in range(k):
            total = g[used[p]]
            for c in range(p):
                total -= r[c, p] * along[c]
            along[p] = total / r[p, p]
        for p in range(k):
            for i in range(m):
                along[p] += q[p, i] * z[i]
            move[p] = along[p]
        step, blocker = _advance(r, used, k, move, y, 1.0)
        for p in range(k):
            for i in range(m):
                z[i] -= step * along[p] * q[p, i]
        if blocker < 0:
            break
        _drop(q, r, used, k, blocker)
        k -= 1

    for _ in range(5 * (m + n)):
        _column_sums(a, z, g, slope)
        new, steepest = -1, 0.0
        for j in range(n):  # apart, and with no branch, so that several go at a time
            pull_of[j] = slope[j] * weight[j] * ((slope[j] < -floor[j]) & (y[j] == 0))
        for j in range(n):
            if pull_of[j] < steepest:
                new, steepest = j, pull_of[j]
        if new < 0:
            return
        pull = -slope[new]
        for p in range(k):
            if used[p] == new:  # in use, but at zero: its slope is rounding
                pull, weight[new] = 0.0, 0.0
        while pull > 0:
            length = _project(a, new, q, r, k)
            for p in range(k):
                move[p] = r[p, k]
            step, blocker = _advance(r, used, k, move, y, pull / length**2)
            if step == math.inf:
                weight[new] = 0.0
                break
            y[new] += step
            for i in range(m):
                z[i] += step * length * q[k, i]
            if blocker < 0:
                used[k] = new
                k += 1
                break
            pull = max(pull - step * length**2, 1e-300)
            _drop(q, r, used, k, blocker)
            k -= 1


@compiled
def _gap(
    a: Array,
    linear: Array,
    cost: Array,
    counts: Array,
    mean: Array,
    x: Array,
    w: Array,
    shrink: float,
) -> float:
    """The deviance at x less the dual bound of u = (1 − w)/t, with t the least that is feasible.

    It is summed from terms that are never negative, so large counts do not cancel.
    `shrink` is 1 − 1/t, and comes in as the least that the columns outside `a` need.
    """
    slope = np.empty(len(x))
    _column_sums(a, w, linear, slope)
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


@compiled
def _step_length(counts: Array, mean: Array, change: Array, slope: float) -> float:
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


@compiled
def _start(
    a: Array, linear: Array, cost: Array, counts: Array, background: Array, x: Array
) -> Array:
    """Return the least-squares fit, and move x from zero to it, but with no mean near zero."""
    m, n = a.shape
    scaled, z, mean = np.empty((m, n)), np.empty(m), np.empty(m)
    for i in range(m):
        root = 1 / math.sqrt(counts[i])
        z[i] = (background[i] - counts[i]) * root
        for j in range(n):
            scaled[i, j] = a[i, j] * root
    _quadratic(scaled, linear, np.zeros(n), z, x)
    _row_sums(a, x, background, mean)
    fitted = x.copy()
    for i in range(m):
        if mean[i] < 1e-3 * counts[i]:
            cheapest = 0
            for j in range(n):
                if a[i, j] * cost[cheapest] > a[i, cheapest] * cost[j]:
                    cheapest = j
            if a[i, cheapest] > 0:
                x[cheapest] += counts[i] / cost[cheapest]
    return fitted


@compiled
def _iterate(
    a: Array,
    linear: Array,
    cost: Array,
    counts: Array,
    background: Array,
    x: Array,
    w: Array,
    warm: bool,
) -> float:
    """Move x to the optimum of a problem whose bins all hold events, and return the gap.

    w is left as 1 − u of the dual point that certifies it. Unless `warm`, x must be zero.
    """
    m, n = a.shape
    scaled, zeros = np.empty((m, n)), np.zeros(m)
    mean, change, z, root = np.empty(m), np.empty(m), np.empty(m), np.empty(m)
    g, noise, direction = np.empty(n), np.empty(n), np.empty(n)
    u = np.ones(m)
    if warm:
        y = x.copy()
        _row_sums(a, x, background, mean)
        for i in range(m):
            u[i] = counts[i] / mean[i]
    else:
        y = _start(a, linear, cost, counts, background, x)

    gap = math.inf
    for _ in range(MAX_ITERATIONS):
        _row_sums(a, x, background, mean)
        deviance = 0.0
        for j in range(n):
            direction[j] = y[j] - x[j]
            noise[j] = ROUNDING * abs(linear[j])
        _row_sums(a, direction, zeros, z)
        for i in range(m):
            deviance += _bin_deviance(counts[i], mean[i])
            w[i] = (mean[i] - counts[i]) / mean[i]
            # u estimates N/μ at the optimum: with it a mean crosses decades in one step.
            root[i] = math.sqrt(u[i] / mean[i])
            z[i] *= root[i]
            for j in range(n):
                scaled[i, j] = a[i, j] * root[i]
                noise[j] += ROUNDING * a[i, j] * abs(w[i])
        target = TARGET * max(1.0, deviance)
        gap = _gap(a, linear, cost, counts, mean, x, w, 0.0)
        if gap <= target:
            break
        _column_sums(a, w, linear, g)
        _quadratic(scaled, g, noise, z, y)

        # The model's dual point is free of the rounding of μ, which at 1e9 events spoils N/μ.
        for i in range(m):
            ratio, shift = counts[i] / mean[i], root[i] * z[i]
            u[i] = max(ratio - shift, 0.1 * min(u[i], ratio))
            w[i] += min(shift + 10 * ROUNDING * (abs(w[i]) + abs(shift)), 0.5 * ratio)
        gap = min(gap, _gap(a, linear, cost, counts, mean, x, w, 0.0))

        slope = 0.0
        for j in range(n):
            direction[j] = y[j] - x[j]
            slope += g[j] * direction[j]
        _row_sums(a, direction, zeros, change)
        step = _step_length(counts, mean, change, slope)
        for j in range(n):
            x[j] = y[j] if step == 1 else x[j] + step * direction[j]
        if gap <= target:  # that last step only narrows it, and makes N/μ a good dual point too
            break
    return gap


@compiled
def _reduce(
    matrix: Array, columns: Array, filled: Array, weights: Array, size: Array, tilt: Array
) -> tuple[Array, Array, Array, Array]:
    """The `a`, `linear` and `cost` of some columns, and the unit in which each height is events.

    Only the `filled` rows stay. The others have no events to explain, and add a linear term.
    """
    n = len(columns)
    unit, linear, cost = np.empty(n), np.empty(n), np.empty(n)
    for j in range(n):
        unit[j] = 1 / size[columns[j]] if size[columns[j]] > 1e-300 else 0.0
        linear[j] = tilt[columns[j]]
        cost[j] = 1 + linear[j] * unit[j]
    a, k = np.empty((len(filled), n)), 0
    for i in range(len(matrix)):
        if k < len(filled) and filled[k] == np.uint64(i):
            for j in range(n):
                a[k, j] = weights[i] * matrix[i, columns[j]] * unit[j]
            k += 1
        else:
            for j in range(n):
                linear[j] += weights[i] * matrix[i, columns[j]]
    for j in range(n):
        linear[j] *= unit[j]
    return a, linear, cost, unit


@compiled
def _reach(matrix: Array, reached: Array, first: Array, steps: int) -> None:
    """Mark the rows that any column reaches, and a first working set that reaches them all."""
    m, n = matrix.shape
    for j in range(n):
        first[j] = steps <= NARROW or j >= steps
    for j in range(FIRST_COLUMNS if steps > NARROW else 0):
        # Steps of the golden ratio fall evenly on every block of columns, whatever its length.
        first[int(steps * (j * 0.6180339887498949 % 1))] = True
    for i in range(m):
        reached[i] = False
        for j in range(n - 1, -1, -1):
            if first[j] and matrix[i, j] > 0:
                reached[i] = True
                break
        if not reached[i] and steps > NARROW:
            strongest = 0
            for j in range(n):
                if matrix[i, j] > matrix[i, strongest]:
                    strongest = j
            reached[i] = first[strongest] = matrix[i, strongest] > 0


@compiled
def _marked(marks: Array) -> Array:
    """The places of the marks, unsigned: that spares each index the check for a negative one."""
    places, count = np.empty(len(marks), np.uint64), 0
    for j in range(len(marks)):
        if marks[j]:
            places[count] = j
            count += 1
    return places[:count]


@compiled
def _add_dips(demand: Array, working: Array) -> None:
    """Mark the strongest local maxima of the demand, and their neighbours."""
    n = len(demand)
    dips, depths = np.empty(NEW_COLUMNS, np.int64), np.zeros(NEW_COLUMNS)
    for j in range(n):
        if (
            demand[j] > depths[-1]
            and (j == 0 or demand[j] >= demand[j - 1])
            and (j == n - 1 or demand[j] > demand[j + 1])
        ):
            place = NEW_COLUMNS - 1
            while place > 0 and depths[place - 1] < demand[j]:
                dips[place], depths[place] = dips[place - 1], depths[place - 1]
                place -= 1
            dips[place], depths[place] = j, demand[j]
    for place in range(NEW_COLUMNS):
        if depths[place] > 0:
            for offset in NEIGHBOURS:
                working[min(max(dips[place] + offset, 0), n - 1)] = True


@compiled
def _deviance(matrix: Array, x: Array, counts: Array, background: Array, weights: Array) -> float:
    mean, total = np.empty(len(counts)), 0.0
    _row_sums(matrix, x, background, mean)
    for i in range(len(counts)):
        total += weights[i] * _bin_deviance(counts[i], mean[i])
    return total


@compiled
def _can_start(matrix: Array, x: Array, background: Array, filled: Array) -> bool:
    """Whether x is a guess at all, and gives events wherever they were seen."""
    mean, total = np.empty(len(background)), 0.0
    for j in range(len(x)):
        total += x[j]
    if total == 0:
        return False
    _row_sums(matrix, x, background, mean)
    for i in filled:  # noqa: SIM110
        if mean[i] <= 0:
            return False
    return True


@compiled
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
    filled = _marked(has_events)
    k = len(filled)
    events, known, w, mean = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    for i in range(k):
        events[i] = weights[filled[i]] * counts[filled[i]]
        known[i] = weights[filled[i]] * background[filled[i]]
    working, demand, price = first.copy(), np.empty(n), weights.copy()
    gap, warm = math.inf, _can_start(matrix, x, background, filled)
    for j in range(n):
        x[j] = x[j] if warm else 0.0
        working[j] = working[j] or x[j] > 0
    for round_ in range(MAX_ITERATIONS):
        columns = _marked(working)
        a, linear, cost, unit = _reduce(matrix, columns, filled, weights, size, tilt)
        part = np.empty(len(columns))
        for j in range(len(columns)):
            part[j] = x[columns[j]] * size[columns[j]]
        gap = _iterate(a, linear, cost, events, known, part, w, warm or round_ > 0)
        for j in range(len(columns)):
            x[columns[j]] = part[j] * unit[j]
        if len(columns) == n:
            break

        # How much each column outside the working set violates the dual constraint.
        for i in range(k):
            price[filled[i]] = weights[filled[i]] * w[i]
        _column_sums(matrix, price, tilt, demand)
        shrink = 0.0
        for j in range(n):
            demand[j] = -demand[j] / (size[j] + tilt[j] + 1e-300)
        for j in columns:
            demand[j] = 0.0
        for j in range(n):
            shrink = max(shrink, demand[j])
        _row_sums(a, part, known, mean)
        deviance = 0.0
        for i in range(k):
            deviance += _bin_deviance(events[i], mean[i])
        if shrink > 0:
            gap = _gap(a, linear, cost, events, mean, part, w, shrink / (1 + shrink))
        if shrink == 0 or gap <= TARGET * max(1.0, deviance):
            break
        if round_ < 20:  # later the set only grows, so that rounding cannot make it cycle
            for j in columns:
                working[j] = x[j] > 0 or j >= np.uint64(steps)
        _add_dips(demand, working)
    return gap


@compiled
def products(matrices: Array, x: Array) -> Array:
    """A x for each row of x, with one matrix or one for each. x is mostly zero."""
    out, zeros = np.empty((len(x), matrices.shape[1])), np.zeros(matrices.shape[1])
    for b in range(len(x)):
        _row_sums(matrices[b % len(matrices)], x[b], zeros, out[b])
    return out


@compiled
def minimise(
    matrices: Array,
    counts: Array,
    backgrounds: Array,
    weights: Array,
    tilt: Array,
    steps: int,
    x: Array,
) -> tuple[Array, Array]:
    """Move each row of x to the optimum for its counts; return D and the certified gaps.

    There is one matrix, background and set of the rows' weights for all, or one for each. The
    first `steps` columns are the halo's. Each column's sum plus its tilt must be positive, unless
    the column is zero. A bin with events that nothing can fill makes D infinite; x then fits the
    other bins. Each fit starts from its own x, or cold if that is zero, never from its neighbours.
    """
    (fits, m), n = counts.shape, len(tilt)
    deviance, gap = np.empty(fits), np.empty(fits)
    size, zeros = np.empty(n), np.zeros(n)
    reached, first = np.empty(m, np.bool_), np.empty(n, np.bool_)
    for b in range(fits):
        matrix, weight = matrices[b % len(matrices)], weights[b % len(weights)]
        background = backgrounds[b % len(backgrounds)]
        if b < len(matrices):
            _reach(matrix, reached, first, steps)
        if b < max(len(matrices), len(weights)):
            _column_sums(matrix, weight, zeros, size)
        gap[b] = _solve(
            matrix, counts[b], background, weight, tilt, size, reached, first, steps, x[b]
        )
        deviance[b] = _deviance(matrix, x[b], counts[b], background, weight)
    return deviance, gap
