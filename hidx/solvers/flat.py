"""The paper's linear algebra: the pseudoinverse, flat directions, and a walk along them."""

import numpy as np
import scipy

from hidx.arrays import Array

MOVES = 30  # between two samples of the walk


def decompose(matrix: Array, rates: Array) -> tuple[Array, Array, Array]:
    """Singular values, A⁺ rates, and an orthonormal basis (direction, step) of the kernel."""
    left, singular, right = np.linalg.svd(matrix)
    rank = np.count_nonzero(singular > singular[0] * max(matrix.shape) * np.finfo(float).eps)
    solution = right[:rank].T @ (left[:, :rank].T @ rates / singular[:rank])
    return singular, solution, right[rank:]


def walk(
    matrix: Array, start: Array, steps: int, group: int, samples: int, rng: np.random.Generator
) -> Array | None:
    """Non-negative x with the rates of `start`, or None if no direction is flat.

    `group` neighbours among the first `steps` columns move together, by equal amounts. Each
    move takes a random flat direction and a random point of its physical stretch.
    """
    index = np.arange(len(start))
    label = np.where(index < steps, index // group, index + steps)
    moving = start > 0
    members = (label[:, None] == np.unique(label[moving])) & moving[:, None]
    rates = matrix @ start
    # In units of each group's least height, so that steps of all sizes get to move.
    unit = members * np.min(np.where(members, start[:, None], np.inf), axis=0, initial=np.inf)
    if not unit.size:
        return None
    relative = matrix[rates > 0] / rates[rates > 0, None]
    basis = unit @ scipy.linalg.null_space(relative @ unit, rcond=1e-13)
    if not basis.size:
        return None
    x, visited = start, []
    for _ in range(samples):
        for direction in rng.normal(size=(MOVES, basis.shape[1])) @ basis.T:
            back = np.min(x[direction > 0] / direction[direction > 0])
            ahead = np.min(x[direction < 0] / -direction[direction < 0])
            x = np.maximum(x + rng.uniform(-back, ahead) * direction, 0)
        visited.append(x)
    return np.array(visited)
