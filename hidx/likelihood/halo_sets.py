"""The halo's columns: what each stands for, at each phase of the Earth's orbit.

The paper's columns are steps of η̃ in the detector's frame. But a halo is steady in the Galaxy's
frame, and the orbit gives a Galactic column its η̃(v, t) (Gelmini, Huh and Witte, arXiv:1707.07019).
At each phase that is a sum of the grid's steps, with the response linear between their speeds.
Speeds are in km/s.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hidx.arrays import Array

SHELL_SPACING = 10.0
RING_SPACING, RING_DIRECTIONS = 20.0, 12  # of the first streams in the ecliptic


class Galactic:
    """`kernel` (speed, column × phase) holds the step heights of each column at each phase."""

    kernel: Any
    phases: int

    def at_phases(self, per_step: Array) -> Array:
        """A linear function of the steps (..., speed), for each column: (..., column, phase)."""
        values = per_step.reshape(-1, per_step.shape[-1]) @ self.kernel
        return values.reshape(*per_step.shape[:-1], -1, self.phases)

    def averaged(self, season: Array) -> Array:
        """(speed, column): the step heights, summed over the phases with these weights."""
        columns = self.kernel.shape[1] // self.phases
        heights = self.kernel @ sparse.kron(sparse.eye(columns), season[:, None], format="csc")
        return heights.toarray() if sparse.issparse(heights) else heights

    @cached_property
    def yearly_mean(self) -> Array:
        return self.averaged(np.full(self.phases, 1 / self.phases))


@dataclass(frozen=True)
class Shells(Galactic):
    """Isotropic halos: each column has one speed u in the Galaxy, and all directions.

    Its η(v) = max(0, u + v_E − max(v, |u − v_E|)) / (2 u v_E) is a ramp: steps of even density.
    """

    speeds: Array
    earth_speed: Array  # at each phase

    @property
    def phases(self) -> int:  # type: ignore[override]
        return len(self.earth_speed)

    @cached_property
    def kernel(self) -> Array:
        fastest = self.speeds[-1] - self.earth_speed.max()
        u = np.arange(0, fastest, SHELL_SPACING).clip(1)[:, None]
        low, high = abs(u - self.earth_speed).ravel(), (u + self.earth_speed).ravel()
        ramps = _steps_up_to(high, self.speeds) - _steps_up_to(low, self.speeds)
        return ramps.clip(0) / (2 * u * self.earth_speed).ravel()


def _steps_up_to(ends: Array, speeds: Array) -> Array:
    """(speed, end): the heights on the grid for steps of unit density from 0 to each end."""
    knots = np.concatenate([[0], speeds, [2 * speeds[-1]]])[:, None]
    before, here, after = knots[:-2], knots[1:-1], knots[2:]
    rising, falling = ends.clip(before, here) - before, ends.clip(here, after) - here
    return rising**2 / (2 * (here - before)) + falling - falling**2 / (2 * (after - here))


@dataclass(frozen=True)
class Streams(Galactic):
    """Any halo: each column has one velocity u, and is a step at w = |u − v_E(t)| of height 1/w.

    A fit starts from a few, and adds those that its dual point asks for.
    """

    speeds: Array
    orbit: Array  # (phase, 2): the Earth's velocity around the Sun, in the ecliptic
    velocities: Array  # (column, 3): relative to the Sun; the last component is out of the ecliptic

    @classmethod
    def first(cls, speeds: Array, orbit: Array) -> "Streams":
        """Those that are hardly modulated, at each speed of the grid, and those that are most."""
        swing = np.linalg.norm(orbit, axis=1)
        steady = np.sqrt((speeds**2 - swing.max() ** 2).clip(0))
        steady = steady[np.unique(np.round(speeds / 5), return_index=True)[1]]
        angle = 2 * np.pi * np.arange(RING_DIRECTIONS) / RING_DIRECTIONS
        directions = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
        ring = np.arange(RING_SPACING, speeds[-1] - swing.max(), RING_SPACING)
        in_ecliptic = (directions[:, None] * ring[:, None]).reshape(-1, 3)
        return cls(speeds, orbit, np.vstack([steady[:, None] * [0, 0, 1], in_ecliptic]))

    @property
    def phases(self) -> int:  # type: ignore[override]
        return len(self.orbit)

    @cached_property
    def kernel(self) -> sparse.csc_array:
        relative = self.velocities[:, None] - np.pad(self.orbit, ((0, 0), (0, 1)))
        w = np.linalg.norm(relative, axis=-1).ravel().clip(1e-9)
        knots = np.append(0, self.speeds)
        upper = np.searchsorted(self.speeds, w).clip(max=len(self.speeds) - 1)
        share = ((w - knots[upper]) / np.diff(knots)[upper]).clip(max=1)
        heights = np.column_stack([(1 - share) * (upper > 0), share]) / w[:, None]
        places = np.column_stack([(upper - 1).clip(0), upper])
        starts = 2 * np.arange(len(w) + 1)
        return sparse.csc_array(
            (heights.ravel(), places.ravel(), starts), (len(self.speeds), len(w))
        )
