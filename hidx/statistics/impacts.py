"""How much each nuisance parameter costs a limit.

    impact = 1 − (limit with the parameter fixed at its fitted value) / limit

So 0.2 says that the limit would be 20% lower if the parameter were known exactly.
"""

from dataclasses import replace

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.likelihood.one_shape import OneShape
from hidx.statistics.limits import Method, shape_limits
from hidx.statistics.weakest import weakest_limits


def impacts(models: Model, counts: Array, method: Method) -> tuple[Array, Array]:
    """The fitted value and the impact of each parameter; NaN where there is no limit.

    `models` is a batch of one. Over a set, both are for its weakest member. The limits are those of
    the formulas, since the noise of toys would hide the small impacts.
    """
    parameters, method = models.parameters, replace(method.without_band, toys=0)
    limits, member = weakest_limits(models, counts[None], method, np.ones(1, bool))
    if not np.isfinite(limit := limits[0, 0]):
        return np.full(len(parameters), np.nan), np.full(len(parameters), np.nan)
    fitter, shape = OneShape.of(parameters), limit * member.events
    x, _ = fitter.best(shape, fitter.explained(shape, counts[None]))
    values = x[0, 1:]
    shares = [_with_one_fixed(models, shape, counts, method, k, values) for k in range(len(values))]
    return values, 1 - np.array(shares)


def _with_one_fixed(
    model: Model, shape: Array, counts: Array, method: Method, place: int, values: Array
) -> float:
    """The limit on the multiple of a shape (1, bin)."""
    parameters = model.parameters
    is_held = np.arange(len(parameters)) == place
    scaled = shape * parameters.signal_scale(np.where(is_held, values, 1))
    is_kept = np.append(np.ones(parameters.bins, bool), ~is_held[parameters.is_measured])
    fixed = replace(model, parameters=parameters.holding(is_held, values))
    return float(shape_limits(fixed, scaled, counts[is_kept], method)[0, 0])
