"""When and where each bin counted. Whatever a model needs to know of time, it asks the clock.

The year is tabulated at the phases of `physics/orbit.py`. A rate R is averaged over a bin as
Σ_phase season[bin, phase] R(phase). A bin with no times is averaged over the whole year.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from hidx.arrays import Array
from hidx.physics import orbit, sidereal
from hidx.physics.halo_multipoles import Multipoles
from hidx.physics.sidereal import Site
from hidx.physics.wind_angle import window_means


@dataclass(frozen=True)
class Clock:
    start: Array  # (bin), in UTC; NaT for a bin with no times
    end: Array
    season: Array  # (bin, phase)
    site: Array  # (bin, 3): latitude, longitude and depth as in `Site`; NaN where there is none
    wind: Array | None = None  # (bin, node, l): ⟨P_l(cos Θ)⟩, for a signal that needs it

    @classmethod
    def of(cls, start: Array, end: Array, site: Array | Site | None = None) -> "Clock":
        sites = np.broadcast_to(np.nan if site is None else site, (len(start), 3))
        return cls(start, end, orbit.seasons(start, end), sites)

    @property
    def latitude(self) -> Array:
        return self.site[:, 0]

    @property
    def longitude(self) -> Array:
        return self.site[:, 1]

    @property
    def depth(self) -> Array:
        return self.site[:, 2]

    @cached_property
    def is_timed(self) -> Array:
        return ~np.isnat(self.start)

    @property
    def has_times(self) -> bool:
        return bool(self.is_timed.any())

    @property
    def nearest_phase(self) -> Array:
        """(bin): the phase of the orbit that it spends most of its time at."""
        return self.season.argmax(1)

    @property
    def yearly_wave(self) -> Array:
        """(bin): the mean of cos 2π(t − t₀)/year, where t₀ is when the Earth is fastest."""
        return self.season @ np.cos(orbit.MEAN_LONGITUDE - orbit.FASTEST)

    @property
    def sidereal_phase(self) -> Array:
        """(bin): the local sidereal time at its middle, from 0 to 1; NaN with no times or site."""
        middle = self.start + (self.end - self.start) / 2
        return sidereal.rotation_angle(middle, self.longitude) / (2 * np.pi)

    def with_wind(self, halos: Multipoles) -> "Clock":
        """With the means of the wind's angle that go with these multipoles. It needs sites."""
        wind = np.empty((len(self.start), halos.nodes, halos.l_max + 1))
        for site in np.unique(self.site, axis=0):
            own = np.flatnonzero((self.site == site).all(1))
            windows = np.column_stack([self.start[own], self.end[own]]).view(np.int64)
            _, first, same = np.unique(windows, axis=0, return_index=True, return_inverse=True)
            start, end = self.start[own[first]], self.end[own[first]]
            wind[own] = window_means(start, end, site[0], site[1], halos)[same]
        return replace(self, wind=wind)

    def select(self, chosen: Array) -> "Clock":
        wind = None if self.wind is None else self.wind[chosen]
        where_and_when = (self.start, self.end, self.season, self.site)
        start, end, season, site = (values[chosen] for values in where_and_when)
        return Clock(start, end, season, site, wind)

    def added_up(self, group: Array, weights: Array) -> "Clock":
        """With the bins of each group (0, 1, ...) as one, which has the times of its first."""
        adding = sparse.csr_array((weights, (group, np.arange(len(group)))))

        def mean(values: Array) -> Array:
            sums = adding @ values.reshape(len(group), -1)
            return (sums / adding.sum(1).clip(1e-300)[:, None]).reshape(-1, *values.shape[1:])

        first = self.select(np.unique(group, return_index=True)[1])
        wind = None if self.wind is None else mean(self.wind)
        return replace(first, season=mean(self.season), wind=wind)
