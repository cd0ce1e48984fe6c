"""Whether counts fit any halo, and whether experiments fit the same one."""

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.statistics.calibrators import Test, compare, least_deviance, plausible_halos


def any_halo(model: Model, counts: Array, toys: int, rng: np.random.Generator) -> Test:
    """By the least deviance, against that of toys of the best fit."""
    drawn = model.draw(model.fit(counts).x, toys, rng)
    return compare(float(least_deviance(model, counts)), least_deviance(model, drawn))


def shared_halo(model: Model, counts: Array, toys: int, rng: np.random.Generator) -> Test:
    """By the cost of sharing, against that of toys of the most forgiving plausible halo."""
    if np.isinf(least_deviance(model, counts)):
        return Test(np.inf, 1 / (toys + 1), True)
    observed = max(float(cost_of_sharing(model, counts)), 0)
    tests = [
        compare(observed, cost_of_sharing(model, model.draw(x, toys, rng)))
        for x in plausible_halos(model, counts)
    ]
    return max(tests, key=lambda test: test.p_value)


def cost_of_sharing(model: Model, counts: Array) -> Array:
    """D(one halo for all) − Σ D(each experiment with its own halo)."""
    apart = sum(least_deviance(own, seen) for own, seen in model.experiments(counts))
    return least_deviance(model, counts) - apart
