"""Least squares over y ≥ 0, by an active-set method that keeps a QR factorisation.

Empty bins add only a linear term, so the method also allows for dependent columns.
"""

import math
from typing import Any

import numpy as np

from hidx.arrays import Array, inner, kernel
from hidx.solvers.sums import add, column_sums, dot

ROUNDING = 1e-14  # a sum below this fraction of its terms' sizes counts as zero


@kernel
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
            r[k, p] = dot(q[p], q[k])  # below the diagonal there is room
        for p in range(k):
            r[p, k] += r[k, p]
            add(q[k], -r[k, p], q[p])
    after = dot(q[k], q[k])
    if k == m or after <= 1e-30 * before:
        r[k, k] = 0.0
        return 0.0
    length = math.sqrt(after)
    for i in range(m):
        q[k, i] /= length
    r[k, k] = length
    return length


@kernel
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


@kernel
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


@inner
def least_squares(a: Array, g: Array, noise: Array, z: Array, y: Array) -> None:
    """Minimise g·y + |z|²/2 over y ≥ 0 in place, where z moves by a δy.

    `noise` is the rounding error of g: a smaller slope brings no column in.
    """
    m, n = a.shape
    most = min(m, n) + 1
    q, r = np.empty((most, m)), np.empty((most, most))
    used, move, along = np.empty(most, np.int64), np.empty(most), np.empty(most)
    slope, pull_of, weight, floor = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for j in range(n):
        weight[j], floor[j] = 0.0, noise[j]
    for i in range(m):
        for j in range(n):
            weight[j] += a[i, j] ** 2
            floor[j] += ROUNDING * abs(a[i, j] * z[i])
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
            add(z, -step * along[p], q[p])
        if blocker < 0:
            break
        _drop(q, r, used, k, blocker)
        k -= 1

    for _ in range(5 * (m + n)):
        column_sums(a, z, g, slope)
        new, steepest = n, 0.0
        for j in range(n):  # apart, and with no branch, so that several go at a time
            pull_of[j] = slope[j] * weight[j] * ((slope[j] < -floor[j]) & (y[j] == 0))
        for j in range(n):
            if pull_of[j] < steepest:
                new, steepest = j, pull_of[j]
        if new == n:
            return
        pull = float(-slope[new])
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
            add(z, step * length, q[k])
            if blocker < 0:
                used[k] = new
                k += 1
                break
            pull = max(pull - step * length**2, 1e-300)
            _drop(q, r, used, k, blocker)
            k -= 1
