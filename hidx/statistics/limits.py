"""Upper limits on the size of signals of known shape, by each method.

Limits come as an array: the observed one, and then the expected ones, which only CLs has.
"""

from dataclasses import dataclass

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.bins import Bins
from hidx.likelihood.model import Model
from hidx.likelihood.profiled import BATCH_CELLS
from hidx.solvers.problem import bin_deviances
from hidx.statistics.calibrators import Toys
from hidx.statistics.cls import cls_limits, exact_limits
from hidx.statistics.limit_toys import ToyTest
from hidx.statistics.poisson_limits import best_bin, bin_limits
from hidx.statistics.profile import QTilde, may_be_zero, profile_limits

QUANTILES = (-2, -1, 0, 1, 2)  # of the expected limits, in standard deviations
MANY = 100  # signal events from which the formula for a profile limit holds
FEW = 25  # events in a channel, below which those for CLs do not,
NOTICEABLE = 0.1  # if such channels have this share of q̃
WIDE = 0.2  # an error on the signal whose lower tail the formulas cannot follow
ALIKE = 0.1  # shapes whose power by channel and width of band differ by less share their toys
DOUBT = 0.1  # a cap fails this often, for each time that the limit under it may


@dataclass(frozen=True)
class Method:
    name: str
    cl: float
    toys: int = 0
    seed: int = 0
    quantiles: tuple[int, ...] = ()  # for CLs

    @property
    def is_by_bin(self) -> bool:
        return self.name in ("single_bin", "all_bins")

    def allowed_events(self, counts: Array, bins: Bins) -> Array:
        """(channel): the limit of each, for a method by bin."""
        channels = len(np.unique(bins.channel)) if self.name == "all_bins" else 1
        return bin_limits(counts, bins, self.cl ** (1 / channels))


def shape_limits(
    shapes: Array, bins: Bins, counts: Array, method: Method, own_toys: int = 1
) -> Array:
    """(shape, limit): by `profile` or `cls`, on the multiple of each of shapes (shape, bin)."""
    events = shapes.sum(1)
    limits = np.full((len(shapes), 1 + len(method.quantiles)), np.inf)
    seen = np.flatnonzero(events)
    size = max(1, BATCH_CELLS // (bins.rows * (1 + len(bins.backgrounds))))
    for part in (seen[start : start + size] for start in range(0, len(seen), size)):
        model = Model.of_shapes((shapes[part] / events[part, None])[..., None], bins)
        limits[part] = invert(QTilde(model, model.explained(counts)), method, own_toys)
    with np.errstate(divide="ignore", over="ignore"):
        limits /= events[:, None]
    if method.name == "cls" or len(bins.factors):
        # An excess that the signal hardly reaches pulls the best fit up, and the limit with it.
        beyond_doubt = Method("all_bins", 1 - DOUBT * (1 - method.cl)).allowed_events(counts, bins)
        limits[:, 0] = np.minimum(limits[:, 0], best_bin(bins.over_time(shapes.T).T, beyond_doubt))
    return limits


def invert(q: QTilde, method: Method, own_toys: int) -> Array:
    """(shape, limit), in signal events: by sums for a lone bin, else by formulas or by toys."""
    bins, cl, quantiles = q.model.bins, method.cl, np.array(method.quantiles)
    is_cls, by_toys = method.name == "cls", method.toys > 0
    is_lone = len(bins) == 1 and not len(bins.backgrounds)
    if is_cls and is_lone and (by_toys or not len(bins.factors)):
        return np.tile(exact_limits(bins, q.counts[0], cl, quantiles), (len(q.counts), 1))
    asimov = q.model.background_mean(q.counts[0])
    limits = cls_limits(q, asimov, cl, quantiles, by_toys) if is_cls else profile_limits(q, cl)
    return _calibrated(limits, q, asimov, method, own_toys) if by_toys else limits


def _calibrated(limits: Array, q: QTilde, asimov: Array, method: Method, own_toys: int) -> Array:
    """The formulas' limits, mended by toys wherever the formulas fail.

    What toys add for one shape holds for the later ones that are like it, except that the first
    few have their `own_toys`.
    """
    is_cls, width = method.name == "cls", np.ptp(np.log(limits), axis=1)
    power, events = _power_by_channel(q.model, asimov, limits[:, limits.shape[1] // 2])
    is_sparse = (power * (events < FEW)).sum(1) > NOTICEABLE if is_cls else limits[:, 0] < MANY
    meets_a_bound = may_be_zero(q.model, q.held(limits[:, 0]).x).any(1)
    is_open = is_sparse | meets_a_bound | (q.model.bins.signal_error.max() > WIDE)
    quantiles = np.array(method.quantiles) if is_cls else None
    while is_open.any():
        first, toys = int(np.argmax(is_open)), Toys(method.toys, np.random.default_rng(method.seed))
        is_alike = is_open & (abs(power - power[first]).sum(1) <= ALIKE)
        is_alike &= abs(width - width[first]) <= ALIKE * width[first]
        is_alike[first + 1 : own_toys] = False
        test = ToyTest(q.model.at(first), q.counts[first], toys, quantiles)
        limits[is_alike] *= test.limits(limits[first], method.cl) / limits[first]
        is_open &= ~is_alike
    limits[:, 1:].sort()
    return limits


def _power_by_channel(model: Model, asimov: Array, events: Array) -> tuple[Array, Array]:
    """(shape, channel): its share in excluding so many events, and the events that it has."""
    bins, held = model.bins, model.fit(np.tile(asimov, (len(events), 1)), halo=events[:, None])
    mean = model.mean(held.x)[:, : len(bins)]
    power = bins.over_time(bin_deviances(asimov[: len(bins)], mean).T).T
    return power / power.sum(1, keepdims=True).clip(1e-300), bins.over_time(mean.T).T
