"""Upper limits on η̃(v) at each speed: those of the weakest halo that has a given η̃ there.

Over any halo that is a single step at v, since η̃ never rises with speed. In a smaller set it is the
member that is hardest to see on the background.
"""

import numpy as np

from hidx.arrays import Array
from hidx.errors import Unsolved
from hidx.likelihood.model import Model, cumulative
from hidx.likelihood.signal import Objective
from hidx.statistics.limits import Method, shape_limits
from hidx.statistics.poisson_limits import best_bin
from hidx.statistics.ranges import Edge, least, values
from hidx.statistics.thresholds import Wilks
from hidx.statistics.weakest import distinct, most_by_bin


def eta_limit(model: Model, counts: Array, method: Method) -> Array:
    """(speed, limit), in 1/year.

    Slower steps, other tables or other members could pass for a floating background, and so hide
    the tested halo. Where they can, CLs is kept above the profile limit over all halos, and the
    expected limits rise by the factor that this gives their median.
    """
    signal = model.signal
    eta, faintest = Objective(cumulative(len(signal.yearly_mean))), signal.faintest_halos()
    if method.is_by_bin and faintest is not None:
        fewest = model.bins.by_channel(faintest).min(0)
        return best_bin(fewest, method.allowed_events(model, counts))[:, None]
    if method.is_by_bin:
        return np.array(
            [most_by_bin(model, counts, cost, method)[:1] for cost in signal.costs(eta)]
        )
    if faintest is not None and signal.choices == 1 and not model.parameters.shares_backgrounds:
        return _solved(shape_limits(model, faintest[0], counts, method))

    asimov = model.background_mean(counts)
    observed, expected = (_profile_limits(model, each, eta, method.cl) for each in (counts, asimov))
    if faintest is None:
        faintest = np.array([list(map(_events_per_eta, expected, eta.per_step))])
    by_table = [
        shape_limits(model, faintest[table], counts, method) for table in distinct(faintest)
    ]
    limits = _solved(np.max(by_table, axis=0))
    limits[values(expected) == 0] = 0  # No member is that fast.
    median, usual = -values(expected), limits[:, 1 + method.quantiles.index(0)]
    rise = np.divide(median, usual, out=np.ones(len(usual)), where=median > usual)
    band = rise[:, None] * limits[:, 1:]
    return np.column_stack([np.maximum(limits[:, 0], -values(observed)), band])


def _solved(limits: Array) -> Array:
    if np.isnan(limits).any():
        raise Unsolved
    return limits


def _events_per_eta(edge: Edge, per_step: Array) -> Array:
    """The events in each bin for a halo on an upper edge, over its η̃; none if that has no bound."""
    events, eta = edge.model.signal_events(edge.x), per_step @ edge.model.step_heights(edge.x)
    return events / eta if np.isfinite(edge.value) and eta > 0 else 0 * events


def _profile_limits(model: Model, counts: Array, objective: Objective, cl: float) -> list[Edge]:
    """The one-sided limits on functions of the halo over the whole set, as negated values."""
    rise = Wilks.of(model).rise(2 * cl - 1)
    ends = least(model, model.explained(counts), -objective, rise)
    if not all(end.solved for end in ends):
        raise Unsolved
    return ends
