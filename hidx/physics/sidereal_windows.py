"""Windows of the local sidereal day, in which folded counts were taken on each of many days.

A window is a pair of sidereal hours. One that ends before it starts passes through 0 h.
"""

import numpy as np

from hidx.arrays import Array
from hidx.physics import sidereal

HOURS = 24.0
NAMES = ("sidereal_start", "sidereal_end")  # of the variables of a spectrum
ROUNDING = 1e-3  # hours


def lengths(windows: Array) -> Array:
    """In hours, of windows (..., 2)."""
    length = windows[..., 1] - windows[..., 0]
    return np.asarray(np.where(length > 0, length, length + HOURS))


def numbered(windows: Array) -> Array:
    """(row): the place of each row's window among the different ones, by their starts."""
    return np.unique(np.nan_to_num(windows, nan=-1), axis=0, return_inverse=True)[1]


def overlapping(windows: Array) -> Array:
    """(row): whether a window reaches into the next different one."""
    distinct = np.unique(windows, axis=0)
    next_start = np.append(distinct[1:, 0], distinct[0, 0] + HOURS)
    return np.asarray(distinct[:, 0] + lengths(distinct) > next_start + ROUNDING)[numbered(windows)]


def turning(start: Array, end: Array, longitude: Array, windows: Array, m_max: int) -> Array:
    """(bin, m): the mean of exp(i m θ) over each bin, for the Earth's rotation angle θ.

    Over a width Δθ that is its value in the middle, times sin(mΔθ/2)/(mΔθ/2). A bin whose window
    is NaN counted all the time from its `start` to its `end`.
    """
    is_folded = ~np.isnan(windows[:, 0])
    days = (end - start) / np.timedelta64(1, "D")
    turns = np.where(is_folded, lengths(windows) / HOURS, days / sidereal.SIDEREAL_DAY)
    first = np.where(
        is_folded, 2 * np.pi * windows[:, 0] / HOURS, sidereal.rotation_angle(start, longitude)
    )
    m = np.arange(m_max + 1)
    return np.exp(1j * np.outer(first + np.pi * turns, m)) * np.sinc(np.outer(turns, m))
