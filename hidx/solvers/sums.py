"""Compiled sums over rows and columns. Plain loops compile much sooner than array expressions."""

from hidx.arrays import Array, kernel


@kernel
def row_sums(a: Array, x: Array, start: Array, out: Array) -> None:
    """out = start + a x, for x that is mostly zero."""
    for i in range(len(out)):
        out[i] = start[i]
    for j in range(len(x)):
        if x[j] != 0:
            for i in range(len(out)):
                out[i] += a[i, j] * x[j]


@kernel
def column_sums(a: Array, w: Array, start: Array, out: Array) -> None:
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


@kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def add(out: Array, factor: float, a: Array) -> None:
    """out += factor a."""
    for i in range(len(out)):
        out[i] += factor * a[i]
