"""A Gaussian stream that has a direction. Speeds are in km/s, and vectors are Galactic.

About its own axis, a stream of speed w and dispersion σ has the multipoles

    g_l(v) = 4π v² (2πσ²)^(−3/2) exp(−(v² + w²)/2σ²) i_l(v w/σ²)

where i_l is a modified spherical Bessel function. `halo_multipoles.py` defines g_l.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ive

from hidx.arrays import Array
from hidx.physics import orbit
from hidx.physics.halo_multipoles import linear_weights

REACH, POINTS = 6.0, 240  # The integral over speed takes so many σ each way, and so many points.
LARGE = 1e8  # Bessel functions are not computed past this, where all l have the same value.


class Stream(NamedTuple):
    weight: float  # its share of the halo's particles
    velocity: tuple[float, ...]  # relative to the Sun
    sigma: float

    @property
    def earth_velocities(self) -> Array:
        """(phase, 3): the Earth's velocity through the stream."""
        return orbit.orbit(orbit.MEAN_LONGITUDE) @ orbit.ECLIPTIC - np.array(self.velocity)


def stream_multipoles(speeds: Array, w: float, sigma: float, l_max: int) -> Array:
    """(l, speed): the step heights of a stream's multipoles, in s/km."""
    edges = np.linspace(max(w - REACH * sigma, 0), w + REACH * sigma, POINTS + 1)
    v, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    argument = np.minimum(v * w / sigma**2, LARGE)
    bessel = np.sqrt(2 * np.pi * argument) * ive(np.arange(l_max + 1)[:, None] + 0.5, argument)
    gaussian = np.exp(-((v - w) ** 2) / (2 * sigma**2)) / (np.sqrt(2 * np.pi) * sigma)
    return np.asarray(
        (bessel * gaussian * width / w) @ linear_weights(v, np.append(0, speeds))[:, 1:]
    )
