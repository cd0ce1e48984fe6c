"""The rise of the deviance at which a band covers even the halos on its own edge."""

import numpy as np

from hidx.arrays import Array
from hidx.inference.bands import delta
from hidx.inference.calibration import Unsolved, least_deviance, toy_quantile
from hidx.inference.likelihood import exact_fit
from hidx.inference.model import Model, cumulative
from hidx.inference.ranges import least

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
    probes = cumulative(len(model.is_seen_step))[speeds]
    for _ in range(ROUNDS):
        quantiles = [
            _quantile(model, end.x, cost, cl, toys, rng)
            for sign in (1, -1)
            for end, cost in zip(
                least(model, counts, sign * probes, rise), model.objective(probes), strict=True
            )
            if np.isfinite(end.value)
        ]
        rise = max([rise, *quantiles])
    return rise


def _quantile(
    model: Model, truth: Array, cost: Array, cl: float, toys: int, rng: np.random.Generator
) -> float:
    drawn = model.draw(truth, toys, rng)
    held = exact_fit(model.problem(drawn).with_value(cost, cost @ truth))
    if not held.is_exact().all():
        raise Unsolved
    return toy_quantile(held.deviance - least_deviance(model, drawn), cl)
