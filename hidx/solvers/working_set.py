"""The columns on which a wide problem is solved. Few are ever active, so the others can wait."""

import numpy as np

from hidx.arrays import Array, inner, kernel

NARROW = 128  # a problem with no more of the halo's columns is solved on all of them
FIRST_COLUMNS = 32  # of a working set
STRETCHES = 16  # of the columns: each adds its deepest dip of the slope to it
NEIGHBOURS = (-3, -1, 0, 1, 3)  # and the columns around each that come along


@kernel
def first_columns(matrix: Array, reached: Array, first: Array, steps: int) -> None:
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
            if first[j] and matrix[i, j] != 0:
                reached[i] = True
                break
        if not reached[i] and steps > NARROW:
            strongest = 0
            for j in range(n):
                if matrix[i, j] > matrix[i, strongest]:
                    strongest = j
            reached[i] = first[strongest] = matrix[i, strongest] > 0


@inner
def marked(marks: Array) -> Array:
    """The places of the marks, unsigned: that spares each index the check for a negative one."""
    places, count = np.empty(len(marks), np.uint64), 0
    for j in range(len(marks)):
        if marks[j]:
            places[count] = j
            count += 1
    return places[:count]


@inner
def reduced(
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


@kernel
def add_dips(demand: Array, working: Array) -> None:
    """In each of some stretches of columns, mark the highest demand and its neighbours."""
    n = len(demand)
    for stretch in range(STRETCHES):
        best = stretch * n // STRETCHES
        for j in range(best, (stretch + 1) * n // STRETCHES):
            best = j if demand[j] > demand[best] else best
        for offset in NEIGHBOURS:
            working[min(max(best + offset, 0), n - 1)] |= demand[best] > 0
