"""Cold streams seen through the turning Earth. Velocities are in km/s.

A stream of velocity u arrives with the speed w = |u − v_E|, from the zenith angle whose cosine is
μ = −ẑ·(u − v_E)/w, and gives the rate R(w) T(w, μ) / w. The orbit moves w, and the day turns ẑ.
Velocities are relative to the Sun, along the two axes of the ecliptic and its pole.
"""

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.physics import orbit, sidereal
from hidx.physics.gaussian_streams import Stream

COSINES = np.linspace(-1, 1, 201)  # the μ between which T is linear
ANGLES = 48  # of the Earth's rotation, between which a rate is linear
SAMPLES = 64  # of the part of a bin that is left over from its whole sidereal days
CLOUD = 4096  # cold streams stand for a Gaussian one
TO_ECLIPTIC = np.vstack([orbit.ECLIPTIC, np.cross(*orbit.ECLIPTIC)])  # from Galactic axes


def stream_grid(count: int, fastest: float) -> Array:
    """(stream, 3): one stream at rest, and the others spread evenly in direction and in u²."""
    energy, height, turn = scipy.stats.qmc.Halton(3, scramble=False).random(count).T
    up, angle = 2 * height - 1, 2 * np.pi * turn
    across = np.sqrt(1 - up**2)
    directions = np.column_stack([across * np.cos(angle), across * np.sin(angle), up])
    return fastest * np.sqrt(energy)[:, None] * directions


def gaussian_cloud(stream: Stream) -> tuple[Array, Array]:
    """The velocities (stream, 3) and weights of cold streams that add up to a Gaussian one.

    They are spread twice as widely as it is, since near a threshold only its tail gives events.
    """
    uniform = scipy.stats.qmc.Halton(3, scramble=False).random(CLOUD + 1)[1:]
    offsets = 2 * scipy.special.ndtri(uniform)
    weights = np.exp(-3 / 8 * (offsets**2).sum(1))
    return TO_ECLIPTIC @ stream.velocity + stream.sigma * offsets, weights / weights.sum()


def angle_weights(start: Array, end: Array, longitude: float) -> Array:
    """(bin, angle): the weights that average over each bin. With no times, over a whole day."""
    is_timed = ~np.isnat(start)
    first = np.where(is_timed, sidereal.rotation_angle(start, longitude) / (2 * np.pi), 0)
    turns = np.where(is_timed, (end - start) / np.timedelta64(1, "D") * sidereal.TURNS_PER_DAY, 1)
    whole, left = np.divmod(turns[:, None], 1)
    places = ANGLES * (first[:, None] + left * (np.arange(SAMPLES) + 0.5) / SAMPLES)
    before, share = np.divmod(places, 1)
    weights, bins = np.tile(whole / ANGLES, ANGLES), np.arange(len(start))[:, None]
    for angle, part in ((before, 1 - share), (before + 1, share)):
        np.add.at(weights, (bins, angle.astype(int) % ANGLES), part * left / SAMPLES)
    return weights / turns[:, None]


def through_the_day(arriving: Array, speeds: Array, relative: Array, latitude: float) -> Array:
    """(angle, stream): the rates of streams whose velocities past the Earth are `relative`.

    `arriving` (speed, cosine) is R T. It is 0 at rest, and steady past the last of the `speeds`.
    """
    axes = sidereal.equatorial_axes(2 * np.pi * np.arange(ANGLES) / ANGLES, latitude)
    zenith = axes[:, 2] @ sidereal.TO_GALACTIC.T @ TO_ECLIPTIC.T
    w = np.linalg.norm(relative, axis=1).clip(1e-9)
    row = np.interp(w, np.append(0, speeds), np.arange(len(speeds) + 1))
    column = (1 - zenith @ relative.T / w) / 2 * (len(COSINES) - 1)
    from_rest = np.pad(arriving, ((1, 0), (0, 0)))
    places = np.broadcast_arrays(row, column)
    return scipy.ndimage.map_coordinates(from_rest, places, order=1, mode="nearest") / w
