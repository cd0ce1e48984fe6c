"""The chance that a detector with Gaussian noise counts a charge in a window."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from hidx.arrays import Array

SLICES = 400  # of a window; the efficiency is taken as flat across each
TAIL = 1e-4  # of a bin's peak acceptance: less is dropped, so that few n_e are needed


def window_acceptance(
    low: Array, high: Array, mean: Array, sigma: Array, efficiency: Callable[[Array], Array]
) -> Array:
    """A(window, n_e) = ∫ dx ε(x) Normal(x; mean(n_e), sigma(n_e)), from `low` to `high`.

    All are in one unit of what is measured: pairs, or photoelectrons.
    """
    acceptance = np.zeros((len(low), len(mean)))
    for row, edges in zip(acceptance, np.linspace(low, high, SLICES + 1, axis=1), strict=True):
        below = ndtr((edges[:, None] - mean) / np.maximum(sigma, 1e-9))
        row[:] = efficiency((edges[:-1] + edges[1:]) / 2) @ np.diff(below, axis=0)
    return without_tails(acceptance)


def without_tails(acceptance: Array) -> Array:
    return np.where(acceptance < TAIL * acceptance.max(1, keepdims=True), 0, acceptance)
