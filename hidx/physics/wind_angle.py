"""The wind's angle Θ to a site's zenith, as Legendre polynomials averaged over windows of time.

Over a whole sidereal day the mean of P_l(cos Θ) is P_l(sin latitude) P_l(sin δ), where δ is the
declination that the Earth heads for. So only what is left of a window after its whole days needs a
quadrature. The Earth's speed changes too, so each mean is shared among some nodes of that speed.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from hidx.arrays import Array
from hidx.physics import orbit, sidereal
from hidx.physics.halo_multipoles import Multipoles

SIDEREAL_DAY = np.timedelta64(round(sidereal.SIDEREAL_DAY * 86400e9), "ns")


def window_means(
    start: Array, end: Array, latitude: float, longitude: float, halos: Multipoles
) -> Array:
    """(window, node, l): the mean of P_l(cos Θ) × the weight of each of the halos' nodes.

    A window with no times is a whole year.
    """
    rest = (end - start) % SIDEREAL_DAY
    share = np.nan_to_num(rest / (end - start))  # of the window, beyond its whole days
    means = np.zeros((len(start), halos.nodes, halos.l_max + 1))
    if (has_days := share < 1).any():
        season = orbit.seasons(start[has_days], (end - rest)[has_days])
        means[has_days] = _whole_days(season, latitude, halos) * (1 - share[has_days, None, None])
    if (has_rest := share > 0).any():
        within = _within_a_day((end - rest)[has_rest], rest[has_rest], latitude, longitude, halos)
        means[has_rest] += within * share[has_rest, None, None]
    return means


def _whole_days(season: Array, latitude: float, halos: Multipoles) -> Array:
    heading = orbit.earth_velocity(orbit.MEAN_LONGITUDE) @ sidereal.POLE / orbit.EARTH_SPEED
    of_site = legvander(np.sin(np.radians(latitude)), halos.l_max)
    by_phase = legvander(heading, halos.l_max) * of_site
    nodes = halos.node_weights(orbit.EARTH_SPEED)
    return np.tensordot(season, nodes[:, :, None] * by_phase[:, None], 1)


def _within_a_day(
    start: Array, length: Array, latitude: float, longitude: float, halos: Multipoles
) -> Array:
    """By Gauss's rule. P_l swings up to l times a day, and each swing takes two points."""
    points, weights = leggauss(3 + int(2 * halos.l_max * (length.max() / SIDEREAL_DAY)))
    times = start[:, None] + length[:, None] * (points + 1) / 2
    legendre = legvander(sidereal.cos_wind_angle(times, latitude, longitude), halos.l_max)
    nodes = halos.node_weights(np.linalg.norm(sidereal.earth_velocity(times), axis=-1))
    return (nodes * weights[:, None] / 2).transpose(0, 2, 1) @ legendre
