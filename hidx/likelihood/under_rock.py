"""The signal of counts with no times, when the Earth slows the particles down."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.scattering import Scattering
from hidx.physics.earth_slowing import Slowing


@dataclass(frozen=True)
class UnderRock:
    """The signal of one mass and mediator as a function of σ_e, if it arrives from all sides alike.

    Collisions that cost no energy leave such a flux as it is, so only the response changes.
    """

    signal: Scattering  # at that mass, with no Earth
    mediator: str
    m_chi: float  # MeV

    def at(self, sigmas: Array) -> Scattering:
        """A batch of signals, one for each σ_e in cm². Their columns are for ρσ/m_χ = 1."""
        return replace(self.signal, rates=np.array([self.rates(sigma) for sigma in sigmas]))

    def rates(self, sigma_e: float) -> Array:
        """The response to a particle that had each speed in space, at the depth of each source."""
        rates = self.signal.rates.copy()
        for depth in np.unique(self.depths) if sigma_e else ():
            own = self.depths == depth
            rates[own] = self._slowing.rates(sigma_e, depth)[own]
        return rates

    @property
    def stops_all(self) -> float:
        """A σ_e at which no signal is left at any of the depths."""
        return self._slowing.stops_all(self.depths.min())

    @cached_property
    def depths(self) -> Array:
        """(source), in m."""
        bins = self.signal.bins
        return bins.clock.depth[np.unique(bins.source, return_index=True)[1]]

    @cached_property
    def _slowing(self) -> Slowing:
        return Slowing(self.mediator, self.m_chi, self.signal.halos.speeds, self.signal.rates)
