"""What all tests by toys share."""

import math
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, Unsolved
from hidx.likelihood.model import Model
from hidx.solvers.problem import EXACT

TIE = 1e-5  # statistics this close are equal: the solver tells them apart no better
PLAUSIBLE = 9.21  # the rise of D that a stream is allowed: 99% for its speed and height


class Test(NamedTuple):
    statistic: float
    p_value: float
    is_bound: bool  # no toy was as extreme, so the p-value is at most this


def least_deviance(model: Model, counts: Array) -> Array:
    """The exact minimum for one set of counts or a batch."""
    best = model.fit(counts)
    if not best.is_exact().all():
        raise Unsolved
    return best.deviance


def as_extreme(observed: float, toys: Array) -> Array:
    return toys >= observed * (1 - EXACT) - TIE


def compare(observed: float, toys: Array) -> Test:
    """The data count as one of the toys, so that the p-value is never zero."""
    extreme = np.count_nonzero(as_extreme(observed, toys))
    return Test(observed, (extreme + 1) / (len(toys) + 1), extreme == 0)


def toy_quantile(toys: Array, cl: float) -> float:
    """The least value that a test at this level accepts. The data count as one more toy."""
    rank = math.ceil(cl * (len(toys) + 1) - 1e-9) - 1
    return float(np.sort(toys)[rank])


def least_toys(cl: float) -> int:
    """With fewer toys no value is rejected."""
    return math.ceil(cl / (1 - cl) - 1e-9)


def check_toys(toys: int, cl: float) -> None:
    if toys < least_toys(cl):
        raise HidxError(f"cl = {cl} needs at least {least_toys(cl)} toys")


def plausible_halos(model: Model, counts: Array) -> list[Array]:
    """The x of the best fit, and that of the best single stream if the data allow one.

    With few events a fit spreads a stream over several speeds. Toys of that halo vary too little
    in q: alone, they covered a stream's mass in 86% of cases at a nominal 90%.
    """
    best, streams = model.fit(counts), model.single_columns().fit(counts)
    column = np.argmin(streams.deviance)
    if not np.isfinite(best.deviance) or streams.deviance[column] >= best.deviance + PLAUSIBLE:
        return [best.x]
    height, backgrounds = np.split(streams.x[column], [1])
    halo = height * (np.arange(model.halo_columns) == column)
    return [best.x, np.append(halo, backgrounds)]
