"""Calibrators: a statistic's threshold or p-value, from a formula or from toys of some truths."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc, chdtri

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.likelihood.bins import Bins
from hidx.likelihood.halo_sets import Columns
from hidx.likelihood.model import Model
from hidx.solvers.problem import EXACT

TIE = 1e-5  # statistics this close are equal: the solver tells them apart no better
PLAUSIBLE = 9.21  # the rise of D that a stream is allowed: 99% for its speed and height
FIRST_TOYS = 32
DOUBT = 0.035  # a verdict is clear if so few or so many extreme toys are this unlikely at its edge


class Truth(NamedTuple):
    model: Model
    x: Array


class Test(NamedTuple):
    statistic: float
    p_value: float
    is_bound: bool  # no toy was as extreme, so the p-value is at most this


class Threshold(NamedTuple):
    value: float
    toys: int


Statistic = Callable[[Truth, Array], Array]  # of counts (toy, row) that were drawn from the truth


@dataclass(frozen=True)
class Asymptotic:
    """The statistic is χ², whatever the truth."""

    dof: int = 1

    @classmethod
    def of(cls, halos: Columns, bins: Bins, parameters: int = 1) -> "Asymptotic":
        """For some parameters of a fit. With one for each row it covers all of them at once."""
        return cls(bins.rows if follows_noise(halos, bins) else parameters)

    def rise(self, cl: float) -> float:
        return float(chdtri(self.dof, 1 - cl))


@dataclass(frozen=True)
class Toys:
    """The most forgiving truth decides. Toys end early once a `verdict_on` that value is clear."""

    number: int
    rng: np.random.Generator
    verdict_on: float | None = None

    def threshold(self, statistic: Statistic, truths: Iterable[Truth], cl: float) -> Threshold:
        found = [self._values(statistic, truth, cl) for truth in truths]
        return Threshold(max(toy_quantile(q, cl) for q in found) + TIE, min(map(len, found)))

    def test(self, observed: float, statistic: Statistic, truths: Iterable[Truth]) -> Test:
        tests = [compare(observed, self._values(statistic, truth)) for truth in truths]
        return max(tests, key=lambda test: test.p_value)

    def _values(self, statistic: Statistic, truth: Truth, cl: float = 0.9) -> Array:
        drawn = truth.model.draw(truth.x, self.number, self.rng)
        if self.verdict_on is None:
            return statistic(truth, drawn)
        q = statistic(truth, drawn[: max(FIRST_TOYS, 3 * least_toys(cl))])
        while len(q) < self.number and not _is_clear(self.verdict_on, q, cl):
            q = np.append(q, statistic(truth, drawn[len(q) : 3 * len(q)]))
        return q


def follows_noise(halos: Columns, bins: Bins) -> bool:
    """Whether a fit has a column for much of the noise, as it does over any halo with times.

    The deviance of the truth then lies far above its least, and χ²₁ is no threshold for anything.
    """
    return not halos.is_complete and bool(bins.timed.any())


def _is_clear(observed: float, q: Array, cl: float) -> bool:
    extreme = np.count_nonzero(as_extreme(observed, q))
    return min(bdtr(extreme, len(q), 1 - cl), bdtrc(extreme - 1, len(q), 1 - cl)) < DOUBT


def as_extreme(observed: Array | float, toys: Array) -> Array:
    return toys >= observed * (1 - EXACT) - TIE


def compare(observed: float, toys: Array) -> Test:
    """The data count as one of the toys, so that the p-value is never zero."""
    extreme = np.count_nonzero(as_extreme(observed, toys))
    return Test(observed, (extreme + 1) / (len(toys) + 1), extreme == 0)


def toy_quantile(toys: Array, cl: float) -> float:
    """The greatest value whose p-value, by `compare`, is over 1 − cl."""
    rank = math.ceil(cl * (len(toys) + 1) - 1e-9) - 1
    return float(np.sort(toys)[rank])


def least_toys(cl: float) -> int:
    """With fewer toys no value is rejected."""
    return math.ceil(cl / (1 - cl) - 1e-9)


def check_toys(toys: int, cl: float) -> None:
    if toys < least_toys(cl):
        raise HidxError(f"cl = {cl} needs at least {least_toys(cl)} toys")


def least_deviance(truth: Truth, counts: Array) -> Array:
    return truth.model.fit(counts).certified()


def plausible_halos(model: Model, counts: Array) -> list[Truth]:
    """The best fit, and the best single corner of the set if the data allow one.

    With few events a fit spreads a stream over several speeds. Toys of that halo vary too little
    in q: alone, they covered a stream's mass in 86% of cases at a nominal 90%.
    """
    best, corners = model.fit(counts), model.single_columns().fit(counts)
    column = np.argmin(corners.deviance)
    if model.halo_columns == 1 or not corners.deviance[column] < best.deviance + PLAUSIBLE:
        return [Truth(model, best.x)]
    height, backgrounds = np.split(corners.x[column], [1])
    halo = height * (np.arange(model.halo_columns) == column)
    return [Truth(model, best.x), Truth(model, np.append(halo, backgrounds))]
