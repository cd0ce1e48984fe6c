"""The Earth's rotation: how a site's axes lie in the Galaxy at any time.

Times are datetime64 in UTC, which stands for UT1. Latitudes and longitudes are in degrees, north
and east positive. The precession since J2000 is left out, which costs 0.14° by 2026.
"""

from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.physics import orbit

# The Earth's rotation angle (IAU 2000, resolution B1.8), in turns.
ANGLE_AT_J2000 = 0.7790572732640
TURNS_PER_DAY = 1.00273781191135448
SIDEREAL_DAY = 1 / TURNS_PER_DAY  # days
# The rows are the Galactic axes in the equatorial coordinates of J2000.
TO_GALACTIC = np.array(
    [
        [-0.0548755604, -0.8734370902, -0.4838350155],
        [+0.4941094279, -0.4448296300, +0.7469822445],
        [-0.8676661490, -0.1980763734, +0.4559837762],
    ]
)
POLE = TO_GALACTIC[:, 2]  # the Earth's axis, northwards, in Galactic coordinates


class Site(NamedTuple):
    """Where a detector is."""

    latitude: float  # degrees north
    longitude: float  # degrees east
    depth: float  # m of rock above it


def rotation_angle(times: Array, longitude: Array | float = 0.0) -> Array:
    """The right ascension of the meridian, from 0 to 2π: the local sidereal time, as an angle."""
    days = (times - orbit.J2000) / np.timedelta64(1, "D")
    return 2 * np.pi * ((ANGLE_AT_J2000 + TURNS_PER_DAY * days + longitude / 360) % 1)


def equatorial_axes(angle: Array | float, latitude: Array | float) -> Array:
    """(..., 3, 3): the rows are east, north and up in equatorial coordinates, at a rotation angle.

    At an angle of 0 these are the site's axes in a frame that is fixed to the Earth.
    """
    angle, tilt = np.broadcast_arrays(angle, np.radians(latitude))
    east = np.stack([-np.sin(angle), np.cos(angle), 0 * angle], axis=-1)
    up = np.stack([np.cos(tilt) * np.cos(angle), np.cos(tilt) * np.sin(angle), np.sin(tilt)], -1)
    return np.stack([east, np.cross(up, east), up], axis=-2)


def site_axes(times: Array, latitude: Array | float, longitude: Array | float) -> Array:
    """(..., 3, 3): the rows are east, north and up in Galactic coordinates.

    So this matrix turns a Galactic vector into the site's axes, and its transpose turns it back.
    """
    return equatorial_axes(rotation_angle(times, longitude), latitude) @ TO_GALACTIC.T


def zenith(times: Array, latitude: Array | float, longitude: Array | float) -> Array:
    """(..., 3): straight up, in Galactic coordinates."""
    return site_axes(times, latitude, longitude)[..., 2, :]


def earth_velocity(times: Array) -> Array:
    """(..., 3): v_E in km/s, in Galactic coordinates."""
    return orbit.earth_velocity(2 * np.pi * orbit.turns(times))


def wind(times: Array) -> Array:
    """(..., 3): the Galactic unit vector along which the wind blows, against the Earth's motion."""
    velocity = earth_velocity(times)
    return -velocity / np.linalg.norm(velocity, axis=-1, keepdims=True)


def wind_at_site(times: Array, latitude: Array | float, longitude: Array | float) -> Array:
    """(..., 3): the same vector's components to the east, to the north and upwards."""
    return np.einsum("...ij,...j->...i", site_axes(times, latitude, longitude), wind(times))


def cos_wind_angle(times: Array, latitude: Array | float, longitude: Array | float) -> Array:
    """cos Θ, for the angle from the zenith to v_E. At Θ = 0 the wind comes from overhead."""
    return -wind_at_site(times, latitude, longitude)[..., 2]
