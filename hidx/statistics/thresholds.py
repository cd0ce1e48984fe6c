"""How far the deviance may rise: thresholds and p-values for intervals and tests of fit.

`Wilks` takes the rise Δ(−2 ln L) as χ². `Simulated` measures its distribution in toys. Upper limits
have calibrators of their own, in `calibrators.py`.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc, chdtri

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.likelihood.model import Model
from hidx.solvers.problem import EXACT

TIE = 1e-5  # Statistics this close are equal, since the solvers tell them apart no better.
PLAUSIBLE = 9.21  # the rise of D that a single stream is allowed: 99% for its speed and height
FIRST_TOYS = 32
DOUBT = 0.035  # Toys stop once their verdict would be this unlikely for a value at the threshold.


class Hypothesis(NamedTuple):
    """A model, and the x that its toys take as the truth."""

    model: Model
    x: Array


class Test(NamedTuple):
    statistic: float
    p_value: float
    is_bound: bool  # No toy was as extreme, so the p-value is at most this.


class Threshold(NamedTuple):
    value: float
    toys: int


Statistic = Callable[[Hypothesis, Array], Array]  # of counts (toy, row) that were drawn from it


@dataclass(frozen=True)
class Wilks:
    """The statistic is χ², whatever the truth."""

    dof: int = 1

    @classmethod
    def of(cls, model: Model, parameters: int = 1) -> "Wilks":
        """For some parameters of interest.

        If the fit follows the noise, the truth's deviance lies far above the least one. Only a
        degree of freedom for every row then gives a threshold that covers.
        """
        return cls(model.parameters.rows if model.signal.follows_noise else parameters)

    def rise(self, cl: float) -> float:
        return float(chdtri(self.dof, 1 - cl))


@dataclass(frozen=True)
class Simulated:
    """Toys of some hypotheses, of which the most forgiving one decides.

    With `verdict_on`, they stop early once it is clear on which side that value lies.
    """

    number: int
    rng: np.random.Generator
    verdict_on: float | None = None

    def threshold(self, statistic: Statistic, truths: Iterable[Hypothesis], cl: float) -> Threshold:
        found = [self._values(statistic, truth, cl) for truth in truths]
        return Threshold(max(toy_quantile(q, cl) for q in found) + TIE, min(map(len, found)))

    def test(self, observed: float, statistic: Statistic, truths: Iterable[Hypothesis]) -> Test:
        tests = [compare(observed, self._values(statistic, truth)) for truth in truths]
        return max(tests, key=lambda test: test.p_value)

    def _values(self, statistic: Statistic, truth: Hypothesis, cl: float = 0.9) -> Array:
        drawn = truth.model.draw(truth.x, self.number, self.rng)
        if self.verdict_on is None:
            return statistic(truth, drawn)
        q = statistic(truth, drawn[: max(FIRST_TOYS, 3 * least_toys(cl))])
        while len(q) < self.number and not _is_clear(self.verdict_on, q, cl):
            q = np.append(q, statistic(truth, drawn[len(q) : 3 * len(q)]))
        return q


def _is_clear(observed: float, q: Array, cl: float) -> bool:
    extreme = np.count_nonzero(as_extreme(observed, q))
    return min(bdtr(extreme, len(q), 1 - cl), bdtrc(extreme - 1, len(q), 1 - cl)) < DOUBT


def as_extreme(observed: Array | float, toys: Array) -> Array:
    return toys >= observed * (1 - EXACT) - TIE


def compare(observed: float, toys: Array) -> Test:
    """p = (extreme + 1)/(toys + 1). The data count as one of the toys, so that p is never 0."""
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


def least_deviance(truth: Hypothesis, counts: Array) -> Array:
    return truth.model.fit(counts).certified()


def plausible_halos(model: Model, counts: Array) -> list[Hypothesis]:
    """The best fit, and the best single corner of the set if the data allow one.

    With few events a fit spreads a stream over several speeds. Toys of that halo vary too little
    in q: alone, they covered a stream's mass in 86% of cases at a nominal 90%.
    """
    best, corners = model.fit(counts), model.single_columns().fit(counts)
    column = np.argmin(corners.deviance)
    if model.halo_columns == 1 or not corners.deviance[column] < best.deviance + PLAUSIBLE:
        return [Hypothesis(model, best.x)]
    height, values = np.split(corners.x[column], [1])
    halo = height * (np.arange(model.halo_columns) == column)
    return [Hypothesis(model, best.x), Hypothesis(model, np.append(halo, values))]
