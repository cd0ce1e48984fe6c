"""The swing of a crystal's rate over a sidereal day, and the orientation that swings most.

Over a day the wind circles the Earth's axis. So the swing depends only on which of the crystal's
directions lies along that axis: a further turn about it only moves the hour of the peak.
"""

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.physics import harmonics, orbit, sidereal

ANGLES = 2 * np.pi * np.arange(96) / 96  # of the Earth's rotation
RINGS = 8  # of the first search, over 256 directions
STARTS = 4  # of the best of those, from each of which the maximum is sought


def to_equator(pole: Array) -> Array:
    """(3, 3): a rotation from the crystal's axes to equatorial ones, which takes `pole` to z."""
    pole = pole / np.linalg.norm(pole)
    first = np.cross(np.eye(3)[np.argmin(abs(pole))], pole)
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(pole, first), pole])


def through_the_day(rates: Array, pole: Array) -> Array:
    """(angle): the rate, which is rates @ Y_lm(ŵ), for the yearly mean of the wind."""
    x, y, z = orbit.SUN @ sidereal.TO_GALACTIC / np.linalg.norm(orbit.SUN)
    turned = (x + 1j * y) * np.exp(-1j * ANGLES)
    winds = np.column_stack([turned.real, turned.imag, np.full(len(ANGLES), z)]) @ to_equator(pole)
    return harmonics.real_harmonics(winds, harmonics.l_max_of(len(rates))) @ rates


def best_pole(rates: Array) -> Array:
    """The crystal's direction that gives the rate the greatest variance, if it points at the pole.

    Over a large constant background, the statistic of a discovery is in proportion to that.
    """

    def steadiness(pole: Array) -> float:
        return float(-through_the_day(rates / rates[0], pole).std())

    starts = sorted(harmonics.half_sphere(RINGS)[0], key=steadiness)[:STARTS]
    found = [scipy.optimize.minimize(steadiness, start, method="BFGS") for start in starts]
    pole = min(found, key=lambda result: result.fun).x
    return np.asarray(pole / np.linalg.norm(pole))
