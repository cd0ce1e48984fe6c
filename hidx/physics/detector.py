"""The chance that a detector with Gaussian noise counts a charge in a window."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from hidx.arrays import Array

SLICES = 400  # of a window; the efficiency is taken as flat across each
TAIL = 1e-4  # of a bin's peak acceptance: less is dropped, so that few n_e are needed
FAR = 8  # σ: noise carries nothing so far
STEPS = 200  # in one pair, for the charge that trapping and impact ionisation leave
NEGLIGIBLE = 1e-10

Efficiency = Callable[[Array], Array]


def window_acceptance(
    low: Array, high: Array, mean: Array, sigma: Array, efficiency: Efficiency = np.ones_like
) -> Array:
    """A(window, n_e) = ∫ dx ε(x) Normal(x; mean(n_e), sigma(n_e)), from `low` to `high`.

    All are in one unit of what is measured: pairs, photoelectrons or eV.
    """
    windows = zip(low, high, strict=True)
    return without_tails(np.array([_in_window(*ends, mean, sigma, efficiency) for ends in windows]))


def _in_window(low: float, high: float, mean: Array, sigma: Array, efficiency: Efficiency) -> Array:
    edges = np.linspace(low, high, SLICES + 1)
    flat = efficiency((edges[:-1] + edges[1:]) / 2)
    if np.ptp(flat) == 0:
        edges, flat = edges[[0, -1]], flat[:1]
    is_near = (mean + FAR * sigma >= low) & (mean - FAR * sigma <= high)
    below = ndtr((edges[:, None] - mean[is_near]) / np.maximum(sigma[is_near], 1e-9))
    chance = np.zeros(len(mean))
    chance[is_near] = flat @ np.diff(below, axis=0)
    return chance


def trapped_acceptance(
    low: Array, high: Array, sigma: float, trapping: float, impact: float, efficiency: Efficiency
) -> Array:
    """A(window, n_e from 1) where pairs are trapped, or free another charge, as they drift.

    Each pair gives 1; or if it is trapped, a uniform share from 0 to 1; or after an impact
    ionisation, from 1 to 2. The shares of n_e pairs add up, and the noise `sigma` joins them.
    """
    uniform = np.r_[0.5, np.ones(STEPS - 1), 0.5] / STEPS
    one_pair = np.zeros(2 * STEPS + 1)
    one_pair[: STEPS + 1] += trapping * uniform
    one_pair[STEPS:] += impact * uniform
    one_pair[STEPS] += 1 - trapping - impact
    charge = np.arange(int((high.max() + FAR * sigma) * STEPS) + 2) / STEPS
    noise = np.full(len(charge), sigma)
    counted = np.array(
        [_in_window(*ends, charge, noise, efficiency) for ends in zip(low, high, strict=True)]
    )
    # No pair lowers the charge, so what has passed the last window never comes back.
    columns, spread = [], np.eye(1, len(charge))[0]
    while spread.sum() > NEGLIGIBLE:
        spread = np.convolve(spread, one_pair)[: len(charge)]
        columns.append(counted @ spread)
    acceptance = without_tails(np.transpose(columns))
    return acceptance[:, : np.flatnonzero(acceptance.any(0)).max(initial=0) + 1]


def without_tails(acceptance: Array) -> Array:
    return np.where(acceptance < TAIL * acceptance.max(1, keepdims=True), 0, acceptance)
