"""Whether a response's grid of speeds reaches as far as a halo."""

import math

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.physics.orbit import EARTH_SPEED

FASTEST = 776  # km/s: v_esc + v_E of a standard halo


def grid_to(end: float, speeds: Array) -> str:
    """The setting for speeds that are as close as these, and reach `end` in km/s."""
    spacing = float(f"{np.diff(speeds, prepend=0)[-1]:.2g}")
    count = math.ceil(end / spacing)
    return f'v_min="{spacing:g}:{count * spacing:g}:{count}"'


def warn_if_past(name: str, end: float, speeds: Array) -> None:
    """If the halo `name`, which ends at `end` km/s, is faster than the grid."""
    if end > speeds[-1] + 1:
        warn(
            f"the halo reaches past the last speed, {speeds[-1]:g} km/s ({name} ends at "
            f"{end:.0f}), so low masses get too few events, and limits there are too weak. "
            f"Make the response with {grid_to(end, speeds)}"
        )


def require_galactic_speeds(speeds: Array) -> None:
    if speeds[-1] < 2 * EARTH_SPEED.max():
        raise HidxError(
            f"Galactic halos need speeds well past the Earth's, but these end at {speeds[-1]:g} "
            f"km/s; make the response with {grid_to(FASTEST, speeds)}"
        )
