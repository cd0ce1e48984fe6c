"""Upper limits of one experiment: on the size of a signal, and on η̃ for any halo.

A limit comes as an array: the observed one, and then the expected ones, which only CLs has.
"""

from dataclasses import dataclass, replace

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.model import Model, Objective, cumulative
from hidx.likelihood.streams import pointwise_rise
from hidx.statistics import cls
from hidx.statistics.calibrators import Unsolved
from hidx.statistics.cls_toys import toy_limits
from hidx.statistics.diagnostics import POOR, p_value
from hidx.statistics.poisson_limits import best_bin, bin_limits
from hidx.statistics.profile import meets_a_bound, profile_limit
from hidx.statistics.ranges import Edge, least, values

BY_BIN = ("single_bin", "all_bins")
DOUBT = 0.1  # a cap fails this often, for each time that the limit under it may
GAUSSIAN = 0.3  # the largest error of a signal whose lower tail the asymptotic formulas can follow
ALIKE = 0.1  # shapes whose power lies in the same channels, but for this share, share their toys


@dataclass(frozen=True)
class Method:
    name: str
    cl: float
    toys: int = 0
    seed: int = 0


def size_limit(model: Model, counts: Array, method: Method) -> Array:
    """The limit on the multiple of a signal, which has one shape for each choice of tables."""
    if method.name in BY_BIN:
        return _observed_only(_best_bin_limits(model, counts, method))[0]
    limits = _shape_limits(np.unique(model.signal.T, axis=0), model, counts, method).max(0)
    if model.choices > 1:
        mixtures = -values(_greatest(model, counts, Objective(np.ones((1, 1))), method.cl))
        limits[0] = max(limits[0], mixtures.item())
    return _capped(limits[None], model, counts, method)[0]


def eta_limit(model: Model, counts: Array, method: Method) -> Array:
    """(speed, 6): the limit on the weakest halo with a given η̃ at each speed.

    That is a single step there; among Galactic halos, the one that is hardest to see on the
    background. But where a fit has more freedom, as when other steps could pass
    for a floating background, the limit is kept above the profile limit over all halos.
    """
    if method.name in BY_BIN:
        return _observed_only(_best_bin_limits(model, counts, method))
    speeds = model.response.shape[-1]
    eta = Objective(cumulative(speeds))
    if model.halos is None:
        weakest = np.unique(model.steady_response.transpose(1, 2, 0), axis=0)
    else:
        hardest = _greatest(model, model.background_mean(counts), eta, method.cl)
        weakest = np.array([list(map(_signal_per_eta, hardest, eta.per_step))])
    limits = np.max([_shape_limits(shapes, model, counts, method) for shapes in weakest], axis=0)
    if not model.is_plain or model.bins.shares_backgrounds:
        limits = _above_all_halos(limits, model, counts, eta, method.cl)
    return _capped(limits, model, counts, method) if model.halos is None else limits


def _above_all_halos(
    limits: Array, model: Model, counts: Array, eta: Objective, cl: float
) -> Array:
    """No limit below the profile limit over all halos. The expected ones rise as their median."""
    seen, median = (
        -values(_greatest(model, each, eta, cl)) for each in (counts, model.background_mean(counts))
    )
    usual = limits[:, cls.MEDIAN]
    rise = np.divide(median, usual, out=np.ones(len(usual)), where=median > usual)
    return np.column_stack([np.maximum(limits[:, 0], seen), rise[:, None] * limits[:, 1:]])


def misfits_in_time(model: Model, counts: Array, method: Method) -> bool:
    """Whether a limit rests on times that no signal fits. A drift can cancel a true modulation."""
    if method.name in BY_BIN or not model.bins.timed.any():
        return False
    seen = _explained(model, counts)
    return bool(p_value(model.problem(seen), model.fit(seen)) < POOR)


def _capped(limits: Array, model: Model, counts: Array, method: Method) -> Array:
    """No limit allows what a single bin rules out beyond doubt.

    An excess that the signal hardly reaches pulls the best fit up, and with an error on the signal
    the other bins may not hold it back. A plain `profile` is left as it is.
    """
    if method.name == "cls" or model.bins.signal_error.any():
        beyond_doubt = Method("all_bins", 1 - DOUBT * (1 - method.cl))
        limits[:, 0] = np.minimum(limits[:, 0], _best_bin_limits(model, counts, beyond_doubt))
    return limits


def _signal_per_eta(edge: Edge, per_step: Array) -> Array:
    """The events in each bin for a halo on an upper edge, over its η̃; none if that has no bound."""
    signal = edge.model.signal_by_choice(edge.x).sum(-1)
    eta = per_step @ edge.model.step_heights(edge.x)
    return signal / eta if np.isfinite(edge.value) and eta > 0 else 0 * signal


def _best_bin_limits(model: Model, counts: Array, method: Method) -> Array:
    """For each column of the response, the best bin's Poisson limit on its height.

    Each bin takes the table that gives it least, so the limit holds for every mixture.
    """
    signal = model.bins.over_time(model.steady_response).min(-2)
    level = method.cl ** (1 / len(signal)) if method.name == "all_bins" else method.cl
    return best_bin(signal.T, bin_limits(counts, model.bins, level))


def _observed_only(limits: Array) -> Array:
    return np.column_stack([limits, np.full((len(limits), len(cls.QUANTILES)), np.nan)])


def _shape_limits(shapes: Array, model: Model, counts: Array, method: Method) -> Array:
    """(shape, 6): the limits on the multiple of each of shapes (shape, bin), by itself."""
    limits = np.full((len(shapes), 1 + len(cls.QUANTILES)), np.inf)
    calibration = _ClsCalibration(method)
    for limit, shape in zip(limits, shapes, strict=True):
        if (events := shape.sum()) == 0:
            continue
        one = Model.of_shapes(shape[:, None] / events, model.bins)
        seen = _explained(one, counts)
        with np.errstate(over="ignore"):
            if method.name == "cls":
                limit[:] = calibration.limits(one, seen) / events
            else:
                limit[0] = profile_limit(one, seen, method.cl, method.toys, method.seed) / events
    return limits if method.name == "cls" else _observed_only(limits[:, 0])


@dataclass
class _ClsCalibration:
    """CLs limits: exact for one bin, by toys where the formulas fail, and else asymptotic.

    What the toys add to the asymptotic limits is kept for the next shape, if that is much the same.
    """

    method: Method
    power: Array | float = np.inf
    correction: Array | float = 1.0

    def limits(self, model: Model, counts: Array) -> Array:
        method = self.method
        if len(model.bins) == 1:
            return cls.exact_limits(model, counts, method.cl)
        if not method.toys:
            return cls.asymptotic_limits(model, counts, method.cl)
        error = model.bins.signal_error
        narrow = replace(model.bins, signal_error=error.clip(max=GAUSSIAN))
        asymptotic = cls.asymptotic_limits(replace(model, bins=narrow), counts, method.cl)
        # With an error on the signal, q̃ may stay so low that there is no limit. Toys find none.
        finite = np.isfinite(asymptotic)
        guess = np.where(finite, asymptotic, asymptotic[finite].max(initial=1))
        power, events = cls.power_by_channel(model, counts, guess[cls.MEDIAN])
        is_regular = cls.is_asymptotic(power, events) and error.max() <= GAUSSIAN
        if is_regular and not meets_a_bound(model, counts, guess[0]):
            return asymptotic
        if abs(power - self.power).sum() > ALIKE:
            by_toys = toy_limits(model, counts, guess, method.cl, method.toys, method.seed)
            self.power, self.correction = power, by_toys / guess
        observed, *expected = np.where(finite, self.correction * guess, np.inf)
        return np.array([observed, *np.sort(expected)])


def _greatest(model: Model, counts: Array, objective: Objective, cl: float) -> list[Edge]:
    """Minus the one-sided profile limits on functions of the steps, over all sums of columns."""
    rise = pointwise_rise(model.halos, model.bins, 2 * cl - 1)
    ends = least(model, _explained(model, counts), -objective, rise)
    if not all(end.solved for end in ends):
        raise Unsolved
    return ends


def _explained(model: Model, counts: Array) -> Array:
    """Events that neither signal nor background can make say nothing of the signal's size."""
    return counts * model.reachable
