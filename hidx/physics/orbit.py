"""The Earth's motion through the Galaxy. Velocities are in km/s, in Galactic coordinates.

The Sun's motion and the orbit's speed are those of arXiv:2105.00599. The year is tabulated at equal
steps of time, and is linear between them.
"""

import numpy as np

from hidx.arrays import Array

SUN = np.array([0, 238, 0]) + np.array([11.1, 12.2, 7.3])
ORBITAL_SPEED = 29.8
MARCH_SPEED = 253.7  # the Earth's on 9 March, which stands for the year
OVER_CIRCULAR = MARCH_SPEED - 238  # by how much it exceeds v_0
# The ecliptic longitudes 270° and 0° of J2000: where the Earth heads in March and in June.
ECLIPTIC = np.array([[0.99382, 0.11099, 0.00035], [-0.05488, 0.49411, -0.86767]])
ECCENTRICITY = 0.0167
PERIGEE = np.radians(282.94)  # the Sun's longitude when it is nearest
J2000 = np.datetime64("2000-01-01T12:00")
LONGITUDE_AT_J2000 = 280.46 / 360  # the Sun's mean longitude, in turns
SIDEREAL_YEAR = 365.25636  # days

PHASES = 96
MEAN_LONGITUDE = 2 * np.pi * np.arange(PHASES) / PHASES  # of the Sun, at each phase


def turns(times: Array) -> Array:
    """The Sun's mean longitude in turns, which rises by 1 in a year."""
    return LONGITUDE_AT_J2000 + (times - J2000) / np.timedelta64(1, "D") / SIDEREAL_YEAR


def orbit(mean_longitude: Array) -> Array:
    """(..., 2): the Earth's velocity around the Sun, along the two axes of the ecliptic."""
    longitude = mean_longitude + 2 * ECCENTRICITY * np.sin(mean_longitude - PERIGEE)
    along = [f(longitude) + ECCENTRICITY * f(PERIGEE) for f in (np.cos, np.sin)]
    return ORBITAL_SPEED * np.stack(along, axis=-1)


def earth_velocity(mean_longitude: Array) -> Array:
    """(..., 3): v_E."""
    return SUN + orbit(mean_longitude) @ ECLIPTIC


EARTH_SPEED = np.linalg.norm(earth_velocity(MEAN_LONGITUDE), axis=-1)  # at each phase
FASTEST = float(
    np.angle(EARTH_SPEED @ np.exp(1j * MEAN_LONGITUDE))
)  # where its first harmonic peaks


def day_of_year(mean_longitude: float) -> float:
    """Days after 1 January, 0 h UTC, in the year 2000. Other years differ by a day or so."""
    since_j2000 = mean_longitude / (2 * np.pi) - LONGITUDE_AT_J2000
    return (since_j2000 * SIDEREAL_YEAR + 0.5) % SIDEREAL_YEAR


def seasons(start: Array, end: Array) -> Array:
    """(bin, phase): the weights that average over each time bin. With no times, over a year."""
    timed = ~np.isnat(start)
    first = np.where(timed, turns(start) % 1, 0) * PHASES
    length = np.where(timed, (end - start) / np.timedelta64(1, "D") / SIDEREAL_YEAR, 1) * PHASES
    shares = (_time_near_phases(first + length) - _time_near_phases(first)).clip(0)
    return shares / shares.sum(1, keepdims=True)


def _time_near_phases(time: Array) -> Array:
    """(time, phase): the integral, up to each time, of the triangle around each phase."""
    years, within = np.divmod(time[:, None] - np.arange(PHASES) + 1, PHASES)
    offset = np.minimum(within, 2) - 1
    return years + 0.5 + offset - offset * abs(offset) / 2
