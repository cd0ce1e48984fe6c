"""The rise of the deviance at which a band covers even the halos on its own edge."""

from functools import partial

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.model import Model, Objective, cumulative
from hidx.statistics.calibrators import Asymptotic, Toys, Truth
from hidx.statistics.ranges import least

PROBES = 12  # speeds at which both edges are tried
ROUNDS = 2  # a wider band has other halos on its edges


def calibrated_rise(model: Model, counts: Array, cl: float, toys: Toys) -> float:
    """The largest `cl` quantile of q = D(value held at the truth) − D_min, in toys of edge halos.

    Such a halo has few steps. A fit has more ways to better it than the one that χ²₁ allows for.
    """
    rise, seen = Asymptotic().rise(cl), np.flatnonzero(model.is_seen_step)
    if not seen.size or np.isinf(model.fit(counts).deviance):
        return rise
    speeds = np.unique(seen[np.linspace(0, len(seen) - 1, PROBES).astype(int)])
    probes = Objective(cumulative(len(model.is_seen_step))[speeds])
    for _ in range(ROUNDS):
        thresholds = [
            toys.threshold(partial(_cost_of_holding, probe), [Truth(edge.model, edge.x)], cl).value
            for side in (probes, -probes)
            for edge, probe in zip(least(model, counts, side, rise), probes.each(), strict=True)
            if np.isfinite(edge.value)
        ]
        rise = max([rise, *thresholds])
    return rise


def _cost_of_holding(objective: Objective, truth: Truth, counts: Array) -> Array:
    model, (cost,) = truth.model, truth.model.costs(objective)
    held = model.fit_at_value(counts, cost, cost @ truth.x)
    return held.certified() - model.fit(counts).certified()
