"""Upper limits of one experiment: on the size of a signal, and on η̃ for any halo."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from hidx.arrays import Array
from hidx.inference.calibration import Unsolved
from hidx.inference.model import Model
from hidx.inference.poisson_limits import best_bin, bin_limits
from hidx.inference.profile import profile_limit
from hidx.inference.ranges import least, values


@dataclass(frozen=True)
class Method:
    name: str
    cl: float
    toys: int = 0
    seed: int = 0


def best_bin_limits(model: Model, counts: Array, method: Method) -> Array:
    """For each column of the response, the best bin's Poisson limit on its height.

    Each bin takes the table that gives it least, so the limit holds for every mixture.
    """
    level = method.cl ** (1 / len(model.bins)) if method.name == "all_bins" else method.cl
    return best_bin(model.response.min(-2).T, bin_limits(counts, model.bins, level))


def size_limit(model: Model, counts: Array, method: Method) -> float:
    """The limit on the multiple of a signal, which has one shape for each choice of tables."""
    if method.name in ("single_bin", "all_bins"):
        return best_bin_limits(model, counts, method).item()
    each = [_shape_limit(shape, model, counts, method) for shape in model.signal.T]
    if model.choices > 1:
        each.append(_weakest_mixture(model, counts, np.ones((1, 1)), method.cl).item())
    return max(each)


def _shape_limit(shape: Array, model: Model, counts: Array, method: Method) -> float:
    if (events := shape.sum()) == 0:
        return np.inf
    one = Model.of_shapes(shape[:, None] / events, model.bins)
    return profile_limit(one, _explained(one, counts), method.cl, method.toys, method.seed) / events


def _weakest_mixture(model: Model, counts: Array, per_step: Array, cl: float) -> Array:
    """The one-sided profile limit on functions of the steps, over all sums of the columns."""
    ends = least(model, _explained(model, counts), -per_step, ndtri(cl) ** 2)
    if not all(end.solved for end in ends):
        raise Unsolved
    return -values(ends)


def _explained(model: Model, counts: Array) -> Array:
    """Events that neither signal nor background can make say nothing of the signal's size."""
    return counts * model.problem(counts).reachable()
