"""Sets of halos. Each column is a corner of its set, so x ≥ 0 ranges over all their mixtures.

The paper's columns are steps of η̃ in the detector's frame. But a halo is steady in the Galaxy's
frame, and the orbit gives a Galactic column its η̃(v, t) (Gelmini, Huh and Witte, arXiv:1707.07019).
At each phase that is a sum of the grid's steps, with the response linear between their speeds.
Speeds are in km/s.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hidx.arrays import Array
from hidx.likelihood.stream_search import asked_for

RING_SPACING, RING_DIRECTIONS = 20.0, 12  # of the first streams in the ecliptic
AT_REST = 1.0  # a grid that starts at this speed or lower reaches 0


@dataclass(frozen=True)
class Columns:
    """What every set of halos knows. Its corners are given at some times of the year, the nodes."""

    speeds: Array

    def at_nodes(self, per_step: Array) -> Array:
        """A linear function of the steps (..., speed), for each column: (..., column, node)."""
        raise NotImplementedError

    def events(self, rates: Array) -> Array:
        """The same for a response, which is smooth in the speed."""
        return self.at_nodes(rates)

    def node_weights(self, season: Array) -> Array:
        """Weights (..., phase) of the orbit's phases, as weights (..., node)."""
        return season

    @property
    def yearly_weights(self) -> Array:
        raise NotImplementedError

    @cached_property
    def yearly_mean(self) -> Array:
        """(speed, column): the step heights."""
        return self.at_nodes(np.eye(len(self.speeds))) @ self.yearly_weights

    @property
    def cross_sections(self) -> Array:
        """(column): ρσ/m_χ, which is ∫ η̃ dv_min, for a unit of x. Whole halos all have the same."""
        return np.ones(self.yearly_mean.shape[1])

    @property
    def reaches_below_the_grid(self) -> bool:
        """Whether the set has particles too slow for the grid, which raise σ and give no events."""
        return False


@dataclass(frozen=True)
class Steps(Columns):
    """Any halo, if the counts have no times."""

    yearly_weights = np.ones(1)

    def at_nodes(self, per_step: Array) -> Array:
        return per_step[..., None]

    def node_weights(self, season: Array) -> Array:
        return season.sum(-1, keepdims=True)

    @property
    def cross_sections(self) -> Array:
        return self.speeds

    @property
    def reaches_below_the_grid(self) -> bool:
        return bool(self.speeds[0] > AT_REST)


@dataclass(frozen=True)
class Corners(Columns):
    """The mixtures of some whole halos."""

    heights: Array  # (column, node, speed), in s/km
    year: Array  # (phase, node): the weights that interpolate each phase from the nodes
    smooth: bool = False  # whether the halos change little from one speed to the next

    def at_nodes(self, per_step: Array) -> Array:
        return np.tensordot(per_step, self.heights, (-1, -1))

    def events(self, rates: Array) -> Array:
        """With 1e5 events the grid's 0.1% would show, so it is removed by Richardson's method."""
        whole = self.at_nodes(rates)
        if not self.smooth:
            return whole
        return extrapolated(whole, self.at_nodes(from_every_other(rates, self.speeds)))

    def node_weights(self, season: Array) -> Array:
        return season @ self.year

    @property
    def yearly_weights(self) -> Array:
        return self.year.mean(0)

    @cached_property
    def yearly_mean(self) -> Array:
        return np.einsum("cnv,n->vc", self.heights, self.yearly_weights)


def extrapolated(whole: Array, halved: Array) -> Array:
    """Events on an infinitely fine grid, from those on a grid and on one of half as many speeds.

    The error goes as the square of the spacing. That fails at a threshold, so the change is
    bounded.
    """
    return np.clip((4 * whole - halved) / 3, whole / 2, 2 * whole)


def from_every_other(rates: Array, speeds: Array) -> Array:
    """The rates (..., speed) that a grid of half as many speeds, with the same last, would have."""
    knots, padded = np.append(0, speeds), np.concatenate([0 * rates[..., :1], rates], axis=-1)
    dropped = np.arange(len(speeds) - 1, 0, -2)
    share = (knots[dropped] - knots[dropped - 1]) / (knots[dropped + 1] - knots[dropped - 1])
    padded[..., dropped] = (1 - share) * padded[..., dropped - 1] + share * padded[..., dropped + 1]
    return padded[..., 1:]


def shells(speeds: Array, u: Array, earth_speeds: Array) -> Array:
    """(column, node, speed): the heights of isotropic halos with one speed u in the Galaxy.

    η(v) = max(0, u + v_E − max(v, |u − v_E|)) / (2 u v_E) is a ramp: steps of even density.
    """
    u, v_E = u[:, None, None], earth_speeds[:, None]
    ramps = _steps_up_to(u + v_E, speeds) - _steps_up_to(abs(u - v_E), speeds)
    return ramps.clip(0) / (2 * u * v_E)


def _steps_up_to(ends: Array, speeds: Array) -> Array:
    """(..., speed): the heights on the grid for steps of unit density from 0 to ends (..., 1)."""
    knots = np.concatenate([[0], speeds, [2 * speeds[-1]]])
    before, here, after = knots[:-2], knots[1:-1], knots[2:]
    rising, falling = np.clip(ends, before, here) - before, np.clip(ends, here, after) - here
    return rising**2 / (2 * (here - before)) + falling - falling**2 / (2 * (after - here))


@dataclass(frozen=True)
class Streams(Columns):
    """Any halo: each column has one velocity u, and is a step at w = |u − v_E(t)| of height 1/w.

    A fit starts from a few, and adds more by column generation. With a `base`, each column
    is a `share` of that halo, and the rest is the stream.
    """

    orbit: Array  # (phase, 2): the Earth's velocity around the Sun, in the ecliptic
    velocities: Array  # (column, 3): relative to the Sun; the last component is out of the ecliptic
    base: Corners | None = None
    share: float = 0.0

    @classmethod
    def first(
        cls, speeds: Array, orbit: Array, base: Corners | None = None, share: float = 0.0
    ) -> "Streams":
        """The streams that a fit starts from: those that are modulated least, and those most."""
        swing = np.linalg.norm(orbit, axis=1)
        steady = np.sqrt((speeds**2 - swing.max() ** 2).clip(0))
        steady = steady[np.unique(np.round(speeds / 5), return_index=True)[1]]
        angle = 2 * np.pi * np.arange(RING_DIRECTIONS) / RING_DIRECTIONS
        directions = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
        ring = np.arange(RING_SPACING, speeds[-1] - swing.max(), RING_SPACING)
        in_ecliptic = (directions[:, None] * ring[:, None]).reshape(-1, 3)
        velocities = np.vstack([steady[:, None] * [0, 0, 1], in_ecliptic])
        return cls(speeds, orbit, velocities, base, share)

    def at_nodes(self, per_step: Array) -> Array:
        values = per_step.reshape(-1, per_step.shape[-1]) @ self._kernel
        values = values.reshape(*per_step.shape[:-1], -1, len(self.orbit))
        if self.base is None:
            return values
        return (1 - self.share) * values + self.share * (per_step @ self._base.T)[..., None, :]

    @property
    def yearly_weights(self) -> Array:
        return np.full(len(self.orbit), 1 / len(self.orbit))

    @cached_property
    def yearly_mean(self) -> Array:
        over_phases = sparse.kron(sparse.eye(len(self.velocities)), self.yearly_weights[:, None])
        mean = (self._kernel @ over_phases).toarray()
        if self.base is None:
            return mean
        return (1 - self.share) * mean + self.share * self.base.yearly_mean

    @property
    def reaches_below_the_grid(self) -> bool:
        return self.base is None and bool(self.speeds[0] > AT_REST)

    @cached_property
    def _base(self) -> Array:
        """(phase, speed)."""
        assert self.base is not None
        return self.base.year @ self.base.heights[0]

    @cached_property
    def _kernel(self) -> sparse.csc_array:
        """(speed, column × phase): the step heights."""
        relative = self.velocities[:, None] - np.pad(self.orbit, ((0, 0), (0, 1)))
        w = np.linalg.norm(relative, axis=-1).ravel().clip(1e-9)
        knots = np.append(0, self.speeds)
        upper = np.searchsorted(self.speeds, w).clip(max=len(self.speeds) - 1)
        share = ((w - knots[upper]) / np.diff(knots)[upper]).clip(max=1)
        heights = np.column_stack([(1 - share) * (upper > 0), share]) / w[:, None]
        places = np.column_stack([(upper - 1).clip(0), upper])
        starts, shape = 2 * np.arange(len(w) + 1), (len(self.speeds), len(w))
        return sparse.csc_array((heights.ravel(), places.ravel(), starts), shape)

    def missing(self, gain: Array, size: Array, in_use: Array) -> tuple[Array, Array]:
        """The velocities that would improve a fit, and by how much: see `stream_search.py`."""
        tables = (self._with_base(gain), self._with_base(size))
        return asked_for(self.speeds, self.orbit, *tables, self.velocities[in_use])

    def _with_base(self, table: Array) -> Array:
        """(phase, speed). Over a stream's steps v sums to 1, so it can carry the base's part."""
        if self.base is None:
            return table
        of_base = (table * self._base).sum() * self.speeds / len(self.orbit)
        return (1 - self.share) * table + self.share * of_base

    def with_columns(self, kept: Array, more: Array) -> "Streams":
        return replace(self, velocities=np.vstack([self.velocities[kept], more]))
