"""Isotropic halos, whose corners are shells: one speed in the Galaxy, and all directions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.halos.reach import grid_to, require_galactic_speeds, warn_if_past
from hidx.likelihood.halo_sets import shells
from hidx.physics.orbit import EARTH_SPEED, MARCH_SPEED

SPACING = 10.0  # km/s, between shells
V_E_SPACING = 20.0  # km/s, at most. The orbit spreads each v_E over 30 km/s, so these overlap.
MAX_SETS = 100  # in a list, where a range of v_E counts once for each of its speeds
MAX_BYTES = 2e9  # of the corners' step heights


class ShellSet(NamedTuple):
    """The corners of an isotropic set at one offset of the Earth's speed."""

    u: Array  # (shell)
    offset: float
    mixing: sparse.csr_array  # (corner, shell)


@dataclass(frozen=True)
class Isotropic:
    """Speeds are in the Galaxy's frame, in km/s. With no `v_esc` they end where the grid does.

    `v_E` is a range of the Earth's speed on 9 March, by default 253.7 km/s. It shifts the speeds of
    the whole orbit, as in a family of named halos.
    """

    rms: tuple[float, float] | None = None
    v_esc: float | None = None
    v_E: tuple[float, float] | None = None

    @property
    def offsets(self) -> Array:
        """The shifts of the orbit's speeds that span the range of v_E."""
        low, high = self.v_E or (MARCH_SPEED, MARCH_SPEED)
        return (
            np.linspace(low, high, math.ceil((high - low) / V_E_SPACING - 1e-9) + 1) - MARCH_SPEED
        )

    @property
    def is_large(self) -> bool:
        return bool(self.rms) or len(self.offsets) > 1

    def heights(self, speeds: Array, earth_speeds: Array | None) -> Array:
        """(corner, node, speed). With no times there is one node, the yearly mean."""
        return np.concatenate([self._heights(speeds, earth_speeds, each) for each in self.offsets])

    def corner_count(self, speeds: Array) -> int:
        """At most this many: the shells, and for each end of `rms` their pairs."""
        u = self._shell_speeds(speeds, self.offsets[0])
        pairs = sum((u < rms).sum() * (u > rms).sum() for rms in set(self.rms or ()))
        return int(len(u) + pairs) * len(self.offsets)

    def shells(self, speeds: Array, offset: float) -> ShellSet:
        """A corner is a shell; or with a range of `rms`, also a pair of them at either end."""
        u = self._shell_speeds(speeds, offset)
        each = sparse.eye_array(len(u), format="csr")
        if self.rms is None:
            return ShellSet(u, offset, each)
        low, high = self.rms
        pairs = [_pairs(each, u, rms) for rms in dict.fromkeys(self.rms)]
        return ShellSet(u, offset, sparse.vstack([each[(low <= u) & (u <= high)], *pairs], "csr"))

    def _heights(self, speeds: Array, earth_speeds: Array | None, offset: float) -> Array:
        u, _, mixing = self.shells(speeds, offset)
        if earth_speeds is None:
            each = shells(speeds, u, EARTH_SPEED + offset).mean(1, keepdims=True)
        else:
            each = shells(speeds, u, earth_speeds + offset)
        return (mixing @ each.reshape(len(u), -1)).reshape(-1, *each.shape[1:])

    def _shell_speeds(self, speeds: Array, offset: float) -> Array:
        require_galactic_speeds(speeds)
        fastest_earth = EARTH_SPEED.max() + self.offsets[-1]
        fastest = speeds[-1] - (EARTH_SPEED.max() + offset)
        u = np.arange(0, min(fastest, self.v_esc or np.inf), SPACING).clip(1)
        if self.v_esc and self.v_esc <= fastest:
            u = np.append(u[u < self.v_esc], self.v_esc)
        elif self.v_esc:
            warn_if_past("isotropic", self.v_esc + fastest_earth, speeds)
        low, high = self.rms or (0, 0)
        if not len(u) or low > u[-1]:
            lacking = f"has an rms of {low:g} km/s" if low else "is seen at so high a v_E"
            raise HidxError(
                f"the set is empty: no halo on these speeds {lacking}. "
                f"Make the response with {grid_to(high + fastest_earth + SPACING, speeds)}"
            )
        return u


def _pairs(each: sparse.csr_array, u: Array, rms: float) -> sparse.csr_array:
    """Every mixture of a slower shell and a faster one whose mean u² is rms²."""
    slow, fast = np.nonzero((u[:, None] < rms) & (u > rms))
    weight = ((rms**2 - u[slow] ** 2) / (u[fast] ** 2 - u[slow] ** 2))[:, None]
    return each[slow] * (1 - weight) + each[fast] * weight


def check_number(sets: Sequence[Isotropic]) -> None:
    if (count := sum(len(each.offsets) for each in sets)) > MAX_SETS:
        raise HidxError(
            f"it has {count:,} isotropic sets, over the limit of {MAX_SETS} (a range of v_E counts "
            f"once for every {V_E_SPACING:g} km/s); give one set, with ranges that span them"
        )


def check_size(sets: Sequence[Isotropic], speeds: Array, nodes: int) -> None:
    corners = sum(each.corner_count(speeds) for each in sets)
    if (size := 8 * corners * nodes * len(speeds)) > MAX_BYTES:
        raise HidxError(
            f"the isotropic halos have {corners:,} corners, which need {size / 1e9:.1f} GB on "
            f"these speeds, over the limit of {MAX_BYTES / 1e9:g}; give v_esc, fewer sets, a "
            "narrower range of v_E, or a response with fewer speeds"
        )
