"""Real spherical harmonics of even l, in the convention of vsdm (Lillard, arXiv:2310.01480).

They are orthonormal, have sines for m < 0 and no Condon-Shortley sign. A function that is the same
along n and −n needs only even l. Its coefficients are listed by l, and then by m from −l to l.
"""

import math
from functools import cache

import numpy as np
from scipy.special import roots_legendre

from hidx.arrays import Array

MAX_L = 48
Y_00 = 1 / math.sqrt(4 * math.pi)


def count(l_max: int) -> int:
    """The number of harmonics up to an even `l_max`."""
    return (l_max + 1) * (l_max + 2) // 2


def l_max_of(harmonics: int) -> int:
    """The inverse of `count`."""
    return (math.isqrt(8 * harmonics + 1) - 3) // 2


def place(degree: Array, m: Array) -> Array:
    """Where the harmonic (l, m) stands in a list of coefficients."""
    return degree * (degree + 1) // 2 + m


def of_degree(degree: int) -> slice:
    """The places of all harmonics with one l."""
    return slice(count(degree) - 2 * degree - 1, count(degree))


def indices(l_max: int) -> Array:
    """(2, harmonic): the l and the m of each."""
    pairs = [(n, m) for n in range(0, l_max + 1, 2) for m in range(-n, n + 1)]
    return np.transpose(pairs)


def labels(l_max: int) -> list[str]:
    """Like "2,-1", for l = 2 and m = −1."""
    return [f"{degree},{m}" for degree, m in indices(l_max).T]


def real_harmonics(directions: Array, l_max: int) -> Array:
    """(..., harmonic): Y_lm at unit vectors (..., 3).

    Y_lm is a polynomial in z times the real or imaginary part of (x + iy)^|m|. The polynomials of
    all m follow together from the recurrence in l, which is stable.
    """
    x, y, z = np.reshape(directions, (-1, 3)).T
    around = np.cumprod(np.vstack([np.ones(len(z)), np.tile(x + 1j * y, (l_max, 1))]), axis=0)
    around[1:] *= math.sqrt(2)
    values = np.empty((count(l_max), len(z)))
    before, present = np.zeros((2, l_max + 1, len(z)))
    present[0] = values[0] = Y_00
    for degree in range(1, l_max + 1):
        m, last = np.arange(degree)[:, None], degree - 1
        rise = np.sqrt((4 * degree**2 - 1) / (degree**2 - m**2))
        fall = np.sqrt((last**2 - m**2) / abs(4 * last**2 - 1))
        before[:degree] = rise * (z * present[:degree] - fall * before[:degree])
        before[degree] = math.sqrt(1 + 0.5 / degree) * present[last]
        before, present = present, before
        if degree % 2 == 0:
            own, orders = values[of_degree(degree)], slice(degree + 1)
            own[degree::-1] = present[orders] * around[orders].imag
            own[degree:] = present[orders] * around[orders].real
    return values.T.reshape(*np.shape(directions)[:-1], -1)


@cache
def half_sphere(rings: int) -> tuple[Array, Array]:
    """Directions with z > 0, and weights that integrate even functions over the whole sphere.

    The rule is exact for polynomials of a degree below 4 × `rings`.
    """
    heights, weights = (each[rings:] for each in roots_legendre(2 * rings))
    azimuths = 2 * np.pi * (np.arange(4 * rings) + 0.5) / (4 * rings)
    z, azimuth = (each.ravel() for each in np.meshgrid(heights, azimuths, indexing="ij"))
    radius = np.sqrt(1 - z**2)
    directions = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z])
    return directions, np.repeat(weights, len(azimuths)) * np.pi / rings


def turning(rotation: Array, l_max: int) -> Array:
    """(harmonic, harmonic): coefficients @ this are those of the function turned by a rotation.

    The turned function has at `rotation @ n` the value that the first had at n.
    """
    directions, weights = half_sphere(l_max // 2 + 1)
    before = real_harmonics(directions @ rotation, l_max)
    after = real_harmonics(directions, l_max) * weights[:, None]
    matrix = np.zeros((count(l_max), count(l_max)))
    for own in map(of_degree, range(0, l_max + 1, 2)):  # A rotation does not mix different l.
        matrix[own, own] = before[:, own].T @ after[:, own]
    return matrix
