"""The threshold on q = D(tested mass) − min D(mass), from toys.

Toys are spent where they can change a verdict. Every mass gets a few, and more while its verdict
is in doubt. The masses on either side of a change of verdict, which place the limit, get all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from hidx.arrays import Array
from hidx.likelihood.halo_sets import Streams
from hidx.likelihood.model import Model
from hidx.likelihood.streams import completed
from hidx.statistics.calibrators import (
    TIE,
    as_extreme,
    least_deviance,
    least_toys,
    plausible_halos,
    toy_quantile,
)

FIRST_TOYS = 32
DOUBT = 0.035  # a verdict is clear if so few or so many extreme toys are this unlikely at its edge
COARSE = 6  # masses at which each toy is fitted first
FLAT = 0.05  # a minimum whose neighbours are within this of it is not looked at more closely
RIVAL = 3.0  # another minimum is followed too if it is within this of the best


class Threshold(NamedTuple):
    value: float
    toys: int


@dataclass(frozen=True)
class Calibration:
    masses: Model  # a batch
    counts: Array
    cl: float
    toys: int

    @cached_property
    def _models(self) -> dict[int, Model]:
        return {}

    def model(self, mass: int) -> Model:
        if mass not in self._models:
            self._models[mass] = completed(self.masses.at(mass), self.counts).model
        return self._models[mass]

    def threshold(
        self, tested: int, observed: float, rng: np.random.Generator, *, precise: bool
    ) -> Threshold:
        """The `cl` quantile of q, the largest of plausible halos'; rough unless `precise`."""
        model = self.model(tested)
        drawn = [model.draw(x, self.toys, rng) for x in plausible_halos(model, self.counts)]
        found = [self._quantile(tested, observed, counts, precise) for counts in drawn]
        return Threshold(max(each.value for each in found), min(each.toys for each in found))

    def _quantile(self, tested: int, observed: float, drawn: Array, precise: bool) -> Threshold:
        q = np.empty(0)
        size = self.toys if precise else max(FIRST_TOYS, 3 * least_toys(self.cl))
        while True:
            fresh = drawn[len(q) : size]
            here = least_deviance(self.model(tested), fresh)
            # q never exceeds D(tested mass), so far above that no other mass need be tried.
            if not len(q) and observed > (4 if precise else 1) * toy_quantile(here, self.cl) + 10:
                return Threshold(toy_quantile(here, self.cl), len(here))
            # At other masses a toy lacks the streams that it would ask for: take the bound.
            is_over_streams = isinstance(self.masses.halos, Streams)
            q = np.append(
                q, here if is_over_streams else here - self._least_of_all(fresh, tested, here)
            )
            if len(q) == self.toys or _is_clear(observed, q, self.cl):
                return Threshold(toy_quantile(q, self.cl) + TIE, len(q))
            size = 3 * len(q)

    def _least_of_all(self, counts: Array, tested: int, here: Array) -> Array:
        """Each toy's least deviance of all masses: on a coarse grid, and then around its minima."""
        masses = len(self.masses.response)
        deviance = np.full((len(counts), masses), np.nan)
        deviance[:, tested] = here
        wanted = np.zeros(deviance.shape, bool)
        wanted[:, np.linspace(0, masses - 1, COARSE).round().astype(int)] = True
        while (
            wanted := wanted & np.isnan(deviance) & (np.nanmin(deviance, 1) > TIE)[:, None]
        ).any():
            for mass in np.flatnonzero(wanted.any(0)).tolist():
                toys = wanted[:, mass]
                deviance[toys, mass] = least_deviance(self.model(mass), counts[toys])
            wanted = beside_minima(deviance)
        return np.nanmin(deviance, 1)


def beside_minima(deviance: Array) -> Array:
    """The masses to try next: halfway from each promising minimum to the tried masses beside it.

    `deviance` (toy, mass) is NaN where it is not known, which the ends of the grid never are.
    """
    toys, masses = deviance.shape
    place, tried = np.arange(masses), ~np.isnan(deviance)
    below = np.maximum.accumulate(np.where(tried, place, 0), axis=1)
    above = np.minimum.accumulate(np.where(tried, place, masses - 1)[:, ::-1], axis=1)[:, ::-1]
    left, right = below[:, np.maximum(place - 1, 0)], above[:, np.minimum(place + 1, masses - 1)]
    on_left, on_right = (np.take_along_axis(deviance, side, 1) for side in (left, right))
    with np.errstate(invalid="ignore"):
        is_minimum = deviance <= np.minimum(on_left, on_right)
        is_rival = deviance <= np.nanmin(deviance, 1, keepdims=True) + RIVAL
        is_steep = np.maximum(on_left, on_right) - deviance > FLAT
    toy, mass = np.nonzero(is_minimum & is_rival & is_steep)
    wanted = np.zeros((toys, masses), bool)
    for side in (left, right):
        wanted[toy, (mass + side[toy, mass]) // 2] = True
    return wanted


def _is_clear(observed: float, q: Array, cl: float) -> bool:
    extreme = np.count_nonzero(as_extreme(observed, q))
    return min(bdtr(extreme, len(q), 1 - cl), bdtrc(extreme - 1, len(q), 1 - cl)) < DOUBT


def sharpened(
    statistic: Array, rough: list[Threshold], toys: int, precise: Callable[[int], Threshold]
) -> list[Threshold]:
    """The thresholds, with all `toys` on either side of every change of verdict."""
    found = list(rough)
    while True:
        allowed = statistic <= [each.value for each in found]
        changes = np.flatnonzero(np.diff(allowed))
        beside = sorted({*changes, *(changes + 1)})
        lacking = [m for m in beside if found[m].toys < toys and np.isfinite(statistic[m])]
        if not lacking:
            return found
        for mass in lacking:
            found[mass] = precise(mass)
