"""A halo that is isotropic in the Galaxy, as a mixture of shells. Speeds are in km/s."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.physics.halo_functions import MAX_SPEED, Frame, step_heights
from hidx.physics.orbit import MARCH_SPEED

SPACING = 2.0  # between the shells
NEARLY_AT_REST = 0.01  # a v_E at which a halo's η is that in the Galaxy
TOLERANCE = 0.01  # of η's peak: how well the shells must give the halo back


def shell_speeds(count: int) -> Array:
    return SPACING * np.arange(1, count + 1)


@dataclass(frozen=True)
class Shells:
    shares: Array  # of the halo's particles, at the `shell_speeds`
    v_E: float  # for counts with no times; NaN if the parts of a mixture differ in it
    offset: float = 0.0  # by which its Sun is faster than the orbit's

    @classmethod
    def of(cls, name: str, frame: Frame, v_E: float, offset: float = 0.0) -> "Shells":
        """From a halo's η as a function of the orbit's speed, to which it adds the `offset`.

        At rest in the Galaxy, a shell's η is a step of height 1/u.
        """
        at_rest = frame(NEARLY_AT_REST - offset)
        every = shell_speeds(int(MAX_SPEED / SPACING))
        values = at_rest(every)
        u = every[: np.count_nonzero(values > 1e-30 * values.max()) + 2]
        shells = cls(u * step_heights(at_rest, u), v_E, offset)
        v_min = np.linspace(1, u[-1] + MARCH_SPEED, 30)
        own = frame(MARCH_SPEED)(v_min)
        if not abs(shells.eta(v_min, MARCH_SPEED + offset) - own).max() <= TOLERANCE * own.max():
            raise HidxError(
                f"the halo {name!r} is not isotropic in the Galaxy, so its η does not tell from "
                "which directions its particles come"
            )
        return shells

    def eta(self, v_min: Array, v_E: float) -> Array:
        """η in s/km, as it is seen at the speed v_E."""
        u = shell_speeds(len(self.shares))
        ramps = (u + v_E - np.maximum(v_min[:, None], abs(u - v_E))).clip(0)
        return ramps / (2 * u * v_E) @ self.shares

    def seen_at(self, earth_speeds: Array | None) -> Array:
        """Its own v_E for each of the orbit's speeds, or the one for counts with no times."""
        if earth_speeds is not None:
            return earth_speeds + self.offset
        if np.isnan(self.v_E):
            raise HidxError("the parts of the mixture differ in v_E, so it has no one wind")
        return np.array([self.v_E])


def padded_shares(halos: Sequence[Shells]) -> Array:
    """(halo, shell)."""
    count = max(len(halo.shares) for halo in halos)
    return np.array([np.pad(halo.shares, (0, count - len(halo.shares))) for halo in halos])
