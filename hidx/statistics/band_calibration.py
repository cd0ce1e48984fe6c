"""The rise of the deviance at which a band covers even the halos on its own edge."""

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.model import Model, Objective, cumulative
from hidx.solvers.problem import exact_fit
from hidx.solvers.tilted import delta
from hidx.statistics.calibrators import Unsolved, least_deviance, toy_quantile
from hidx.statistics.ranges import Edge, least

PROBES = 12  # speeds at which both edges are tried
ROUNDS = 2  # a wider band has other halos on its edges


def calibrated_rise(
    model: Model, counts: Array, cl: float, toys: int, rng: np.random.Generator
) -> float:
    """The largest `cl` quantile of q = D(value held at the truth) − D_min, in toys of edge halos.

    Such a halo has few steps. A fit has more ways to better it than the one that χ²₁ allows for.
    """
    rise, seen = delta(cl), np.flatnonzero(model.is_seen_step)
    if not seen.size or np.isinf(model.fit(counts).deviance):
        return rise
    speeds = np.unique(seen[np.linspace(0, len(seen) - 1, PROBES).astype(int)])
    probes = Objective(cumulative(len(model.is_seen_step))[speeds])
    for _ in range(ROUNDS):
        quantiles = [
            _quantile(edge, per_step, cl, toys, rng)
            for side in (probes, -probes)
            for edge, per_step in zip(
                least(model, counts, side, rise), probes.per_step, strict=True
            )
            if np.isfinite(edge.value)
        ]
        rise = max([rise, *quantiles])
    return rise


def _quantile(edge: Edge, per_step: Array, cl: float, toys: int, rng: np.random.Generator) -> float:
    model = edge.model
    (cost,), drawn = model.costs(Objective(per_step[None])), model.draw(edge.x, toys, rng)
    held = [
        exact_fit(model.problem(part).with_value(cost, cost @ edge.x))
        for part in model.in_parts(drawn)
    ]
    if not all(part.is_exact().all() for part in held):
        raise Unsolved
    q = np.concatenate([part.deviance for part in held]) - least_deviance(model, drawn)
    return toy_quantile(q, cl)
