"""The threshold on q = D(tested mass) − min D(mass), from toys.

Toys are spent where they can change a verdict. Every mass gets a few, and more while its verdict
is in doubt. The masses on either side of a change of verdict, which place the limit, get all.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.completion import completed
from hidx.likelihood.model import Model
from hidx.statistics.calibrators import (
    TIE,
    Asymptotic,
    Threshold,
    Toys,
    Truth,
    certified,
    plausible_halos,
)

COARSE = 6  # masses at which each toy is fitted first
FLAT = 0.05  # a minimum whose neighbours are within this of it is not looked at more closely
RIVAL = 3.0  # another minimum is followed too if it is within this of the best


@dataclass(frozen=True)
class Calibration:
    masses: Model  # a batch
    counts: Array
    cl: float

    @cached_property
    def _models(self) -> dict[int, Model]:
        return {}

    def model(self, mass: int) -> Model:
        if mass not in self._models:
            self._models[mass] = completed(self.masses.at(mass), self.counts).model
        return self._models[mass]

    def threshold(self, tested: int, observed: float, toys: Toys, *, precise: bool) -> Threshold:
        """The `cl` quantile of q, the largest of plausible halos'; rough unless `precise`."""
        truths = plausible_halos(self.model(tested), self.counts)
        toys = replace(toys, verdict_on=None if precise else observed)
        # Far above the D that toys have, and so above their q, no other mass need be tried.
        is_far = (
            observed > (4 if precise else 1) * Asymptotic(self.masses.bins.rows).rise(self.cl) + 10
        )
        # At other masses a toy would lack the columns that it asks for.
        is_bound = is_far or not self.masses.halos.is_complete
        return toys.threshold(partial(self._q, tested, is_bound), truths, self.cl)

    def _q(self, tested: int, is_bound: bool, truth: Truth, counts: Array) -> Array:
        here = certified(truth.model.fit(counts))
        return here if is_bound else here - self._least_of_all(counts, tested, here)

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
                deviance[toys, mass] = certified(self.model(mass).fit(counts[toys]))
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
