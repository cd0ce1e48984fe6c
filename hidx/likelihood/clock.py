"""When and where each bin counted. Whatever a model needs to know of time, it asks the clock.

The year is tabulated at the phases of `physics/orbit.py`. A rate R is averaged over a bin as
Σ_phase season[bin, phase] R(phase). A bin with no times is averaged over the whole year.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hidx.arrays import Array
from hidx.physics import orbit
from hidx.physics.sidereal import Site


@dataclass(frozen=True)
class Clock:
    start: Array  # (bin), in UTC; NaT for a bin with no times
    end: Array
    season: Array  # (bin, phase)
    site: Array  # (bin, 3): latitude, longitude and depth as in `Site`; NaN where there is none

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

    def select(self, chosen: Array) -> "Clock":
        return Clock(self.start[chosen], self.end[chosen], self.season[chosen], self.site[chosen])

    def added_up(self, group: Array, weights: Array) -> "Clock":
        """With the bins of each group (0, 1, ...) as one, which has the times of its first."""
        adding = sparse.csr_array((weights, (group, np.arange(len(group)))))
        season = adding @ self.season / adding.sum(1).clip(1e-300)[:, None]
        first = np.unique(group, return_index=True)[1]
        return Clock(self.start[first], self.end[first], season, self.site[first])
