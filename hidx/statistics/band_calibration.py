"""The rise of the deviance at which a band covers even the halos on its own edge.

    q = D(η̃(v) held at its true value) − D_min

A halo on the edge has few steps, so a fit has more ways to improve on it than the one that χ² with
one degree of freedom allows for. The threshold is therefore measured in toys of such halos.
"""

from functools import partial

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.model import Model, cumulative
from hidx.likelihood.signal import Objective
from hidx.statistics.ranges import least
from hidx.statistics.thresholds import Hypothesis, Simulated, Wilks

PROBES = 12  # speeds at which both edges are tried
ROUNDS = 2  # A wider band has other halos on its edges, so the calibration is repeated.


def calibrated_rise(model: Model, counts: Array, cl: float, toys: Simulated) -> float:
    """The largest `cl` quantile of q, among the halos on both edges at some speeds."""
    is_seen = model.signal.mean_rates().sum(0) > 0
    rise, seen = Wilks().rise(cl), np.flatnonzero(is_seen)
    if not seen.size or np.isinf(model.fit(counts).deviance):
        return rise
    speeds = np.unique(seen[np.linspace(0, len(seen) - 1, PROBES).astype(int)])
    probes = Objective(cumulative(len(is_seen))[speeds])
    for _ in range(ROUNDS):
        thresholds = [
            toys.threshold(
                partial(_cost_of_holding, probe), [Hypothesis(edge.model, edge.x)], cl
            ).value
            for side in (probes, -probes)
            for edge, probe in zip(least(model, counts, side, rise), probes.each(), strict=True)
            if np.isfinite(edge.value)
        ]
        rise = max([rise, *thresholds])
    return rise


def _cost_of_holding(objective: Objective, truth: Hypothesis, counts: Array) -> Array:
    model, (cost,) = truth.model, truth.model.costs(objective)
    held = model.fit_at_value(counts, cost, cost @ truth.x)
    return held.certified() - model.fit(counts).certified()
