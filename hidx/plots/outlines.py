"""The edge of an allowed region between the masses of its grid.

Near a best fit the region is an ellipse in ln m and ln σ: its centre line is straight, and the
square of its half height is a parabola in ln m. So those two are what is interpolated.
"""

from collections.abc import Iterator

import numpy as np
from scipy.interpolate import Akima1DInterpolator, PchipInterpolator

from hidx.arrays import Array

POINTS = 12  # between two masses of the grid
FITTED = 3  # masses from which a region's tip is extrapolated


def smooth_stretches(
    masses: Array, lower: Array, upper: Array, *, is_closed: bool
) -> Iterator[tuple[Array, Array, Array]]:
    """Masses, lower ends and upper ends for each stretch that has no NaN.

    A region that `is_closed` comes to a tip before the next mass of the grid, where it has one.
    """
    changes = np.flatnonzero(np.diff(~np.isnan(lower + upper), prepend=False, append=False))
    x = np.log(masses)
    for first, past in changes.reshape(-1, 2):
        inside = slice(first, past)
        if past - first == 1:
            yield masses[inside], lower[inside], upper[inside]
            continue
        with np.errstate(divide="ignore"):
            low, high = np.log(lower[inside]), np.log(upper[inside])
        if is_closed and np.isfinite([low, high]).all():
            before, after = x[first - 1 : first], x[past : past + 1]
            fine, low, high = _closed(x[inside], low, high, before, after)
        else:
            fine = _subdivided(x[inside])
            low, high = (_edge(x[inside], end, fine) for end in (low, high))
        yield np.exp(fine), np.exp(low), np.exp(high)


def _subdivided(x: Array) -> Array:
    """Denser beside each point, since an edge turns fastest at a tip."""
    shares = (1 - np.cos(np.pi * np.arange(POINTS) / POINTS)) / 2
    return np.append(x[:-1, None] + np.diff(x)[:, None] * shares, x[-1])


def _edge(x: Array, y: Array, fine: Array) -> Array:
    """One edge by itself. Beside a mass at which it is open, it is open too."""
    is_finite = np.isfinite(y)
    if is_finite.sum() < 2:
        smooth = np.full(len(fine), y[is_finite].sum())
    else:
        smooth = PchipInterpolator(x[is_finite], y[is_finite])(fine)
    is_open = np.interp(fine, x, ~is_finite) > 0
    return np.where(is_open, y[np.argmin(is_finite)], smooth)


def _closed(
    x: Array, low: Array, high: Array, before: Array, after: Array
) -> tuple[Array, Array, Array]:
    """`before` and `after` hold the grid's next point on that side, or nothing at its end."""
    knots = np.array([x, (low + high) / 2, ((high - low) / 2) ** 2])
    left = [_tip(knots[:, :FITTED], outside) for outside in before]
    right = [_tip(knots[:, ::-1][:, :FITTED], outside) for outside in after]
    x, centres, squares = np.column_stack([*left, knots, *right])
    fine = _subdivided(x)
    curve = Akima1DInterpolator if len(x) > 2 else PchipInterpolator
    centre, half = curve(x, centres)(fine), np.sqrt(curve(x, squares)(fine).clip(0))
    return fine, centre - half, centre + half


def _tip(knots: Array, outside: float) -> Array:
    """Where the height vanishes past the first knot; half way to `outside` if that is not found."""
    x, centres, squares = knots
    shares = (x - x[0]) / (outside - x[0])
    centre, square = (np.polyfit(shares, y, len(x) - 1) for y in (centres, squares))
    roots = [root.real for root in np.roots(square) if not root.imag and 1e-6 < root.real < 1]
    share = min(roots, default=0.5)
    return np.array([x[0] + share * (outside - x[0]), np.polyval(centre, share), 0])
