"""The profile likelihood at given points, with the Earth in the way.

The shape of the signal then depends on σ_e, so each point has a signal of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.between_masses import BetweenMasses
from hidx.likelihood.daily import InEarth
from hidx.likelihood.point_fits import Fitted, Observed, Points, point_fitter
from hidx.likelihood.signal import Signal


@dataclass(frozen=True)
class EarthFitter:
    masses: Array
    signals: Signal  # a batch of `Daily` ones, at those masses
    observed: Observed
    table: Array  # of the Earth's transfer
    mediator: str
    size_unit: float  # ρσ/m_χ at σ = 1 cm² and m_χ = 1 MeV

    def __call__(self, points: Points) -> Fitted:
        fits: dict[int, Fitted] = {}
        for mass in np.unique(points.masses)[:, None]:
            (rates,), (error,) = self._rates(mass), self._rates.error(mass)
            signal = replace(self.signals, rates=rates)
            earth = InEarth(signal, self.table, self.mediator, float(mass[0]))
            share = self._share_in_doubt(signal, error)
            for place in np.flatnonzero(points.masses == mass).tolist():
                fit = self._at(earth, points.some(slice(place, place + 1)))
                fits[place] = fit._replace(signal_error=share * fit.signal)
        in_order = (fits[place] for place in sorted(fits))
        return Fitted(*map(np.concatenate, zip(*in_order, strict=True)))

    @cached_property
    def _rates(self) -> BetweenMasses:
        return BetweenMasses(self.masses, self.signals.rates)

    def _at(self, earth: InEarth, point: Points) -> Fitted:
        signal = earth.at(point.sizes[0] * point.masses[0] / self.size_unit)
        batch_of_one = replace(signal, rates=signal.rates[None])
        return point_fitter(point.masses, batch_of_one, self.observed)(point)

    @staticmethod
    def _share_in_doubt(signal: Signal, error: Array) -> Array:
        """(bin): the relative error of the interpolation in mass, for an even mixture of halos."""
        whole = signal.columns.sum(-1)
        doubtful = replace(signal, rates=error).columns.sum(-1)
        return np.divide(doubtful, whole, out=np.zeros(len(whole)), where=whole > 0)
