"""Whether counts fit any halo, and whether experiments fit the same one."""

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.statistics.thresholds import Hypothesis, Simulated, Test, least_deviance, plausible_halos


def any_halo(model: Model, counts: Array, toys: Simulated) -> Test:
    """By the least deviance, against that of toys of the best fit."""
    best = model.fit(counts)
    return toys.test(float(best.certified()), least_deviance, [Hypothesis(model, best.x)])


def shared_halo(model: Model, counts: Array, toys: Simulated) -> Test:
    """By the cost of sharing, against that of toys of the most forgiving plausible halo."""
    truths = plausible_halos(model, counts)
    if np.isinf(least_deviance(truths[0], counts)):
        return Test(np.inf, 1 / (toys.number + 1), True)
    observed = max(float(_cost_of_sharing(truths[0], counts)), 0)
    return toys.test(observed, _cost_of_sharing, truths)


def _cost_of_sharing(truth: Hypothesis, counts: Array) -> Array:
    """D(one halo for all) − Σ D(each experiment with its own halo)."""
    apart = sum(own.fit(seen).certified() for own, seen in truth.model.experiments(counts))
    return least_deviance(truth, counts) - apart
