"""Isotropic halos, whose corners are shells: one speed in the Galaxy, and all directions."""

from dataclasses import dataclass

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.halos.reach import grid_to, require_galactic_speeds, warn_if_past
from hidx.likelihood.halo_sets import shells
from hidx.physics.orbit import EARTH_SPEED

SPACING = 10.0  # km/s


@dataclass(frozen=True)
class Isotropic:
    """Speeds are in the Galaxy's frame, in km/s. With no `v_esc` they end where the grid does."""

    rms: tuple[float, float] | None = None
    v_esc: float | None = None

    def heights(self, speeds: Array, earth_speeds: Array | None) -> Array:
        """(corner, node, speed). With no times there is one node, the yearly mean."""
        u = self._shell_speeds(speeds)
        if earth_speeds is None:
            each = shells(speeds, u, EARTH_SPEED).mean(1, keepdims=True)
        else:
            each = shells(speeds, u, earth_speeds)
        if self.rms is None:
            return each
        low, high = self.rms
        pairs = [_pairs(each, u, rms) for rms in dict.fromkeys(self.rms)]
        return np.concatenate([each[(low <= u) & (u <= high)], *pairs])

    def _shell_speeds(self, speeds: Array) -> Array:
        require_galactic_speeds(speeds)
        fastest = speeds[-1] - EARTH_SPEED.max()
        u = np.arange(0, min(fastest, self.v_esc or np.inf), SPACING).clip(1)
        if self.v_esc and self.v_esc <= fastest:
            u = np.append(u[u < self.v_esc], self.v_esc)
        elif self.v_esc:
            warn_if_past("isotropic", self.v_esc + EARTH_SPEED.max(), speeds)
        if self.rms and self.rms[0] > u[-1]:
            enough = grid_to(self.rms[1] + EARTH_SPEED.max() + SPACING, speeds)
            raise HidxError(
                f"the set is empty: no halo on these speeds has an rms of {self.rms[0]:g} km/s. "
                f"Make the response with {enough}"
            )
        return u


def _pairs(each: Array, u: Array, rms: float) -> Array:
    """Every mixture of a slower shell and a faster one whose mean u² is rms²."""
    slow, fast = np.nonzero((u[:, None] < rms) & (u > rms))
    weight = ((rms**2 - u[slow] ** 2) / (u[fast] ** 2 - u[slow] ** 2))[:, None, None]
    return (1 - weight) * each[slow] + weight * each[fast]
