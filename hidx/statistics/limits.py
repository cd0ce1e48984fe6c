"""Upper limits on the size of signals of known shape, by each method.

Limits come as an array (case, limit): first the observed one, and then the expected ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.likelihood.one_shape import OneShape
from hidx.statistics.calibrators import Asymptotic, Calibrator, Exact
from hidx.statistics.inversion import invert
from hidx.statistics.limit_toys import Toys
from hidx.statistics.poisson_limits import Channels, best_bin
from hidx.statistics.q_tilde import OBSERVED, LimitTest

QUANTILES = (-2, -1, 0, 1, 2)  # of the expected limits, in standard deviations
WITH_BAND = ("cls", "pcl")  # the methods that give those
LEAST_POWER = -1  # `pcl` is never below this quantile, where a test has a power of 16%.
CAP_RISK = 0.1  # The cap on a 90% limit is a 99% limit: its risk is this share of 1 − cl.
BATCH_CELLS = 2**20  # of the counts of the cases that are inverted together


@dataclass(frozen=True)
class Method:
    name: str
    cl: float
    toys: int = 0
    seed: int = 0
    quantiles: tuple[int, ...] = ()  # of the expected limits that it gives

    @property
    def is_by_bin(self) -> bool:
        return self.name in ("single_bin", "all_bins")

    @property
    def has_band(self) -> bool:
        return self.name in WITH_BAND

    @property
    def without_band(self) -> "Method":
        """With only those expected limits that the observed one depends on."""
        return replace(self, quantiles=(LEAST_POWER,) if self.name == "pcl" else ())

    @property
    def calibrators(self) -> list[Calibrator]:
        as_toys = self.toys > 0
        formulas: list[Calibrator] = [Asymptotic(as_toys), Exact(as_toys)]
        return [*formulas, Toys(self.toys, self.seed)] if as_toys else formulas

    def allowed_events(self, model: Model, counts: Array) -> Array:
        """(channel): the limit of each, for a method by bin."""
        channels = Channels.of(counts, model.bins, model.parameters)
        trials = len(channels.counts) if self.name == "all_bins" else 1
        return channels.limits(self.cl ** (1 / trials))


def shape_limits(
    model: Model, shapes: Array, counts: Array, method: Method, has_band: Array | bool = True
) -> Array:
    """(case, limit): the greatest multiple of each of shapes (case, bin) that its counts allow.

    The model gives the bins and parameters. The counts are (case, row), or one set for all. The
    expected limits are NaN for a case without `has_band`. The power constraint of `pcl` is one of
    them, so where that is not asked for the limit is the plain profile limit.
    """
    counts = np.broadcast_to(counts, (len(shapes), counts.shape[-1]))
    if method.is_by_bin:
        return _by_bin(model, shapes, counts, method)[:, None]
    is_wanted = np.ones((len(shapes), 1 + len(method.quantiles)), bool)
    is_wanted[:, 1:] = np.reshape(has_band, (-1, 1))
    events, limits = shapes.sum(1), np.where(is_wanted, np.inf, np.nan)
    seen, size = np.flatnonzero(events), max(1, BATCH_CELLS // counts.shape[1])
    for cases in (seen[start : start + size] for start in range(0, len(seen), size)):
        case, place = np.nonzero(is_wanted[cases])
        test = limit_test(model, shapes[cases], counts[cases], method, case, place)
        with np.errstate(over="ignore"):
            limits[cases[case], place] = invert(test, method.calibrators) / events[cases[case]]
    limits[:, 1:].sort()  # The noise of toys could swap neighbours in a narrow band.
    if method.name == "cls" or model.parameters.is_on_signal.any():
        limits[:, 0] = _capped(model, shapes, counts, limits[:, 0], method.cl)
    if method.name == "pcl" and method.quantiles:
        limits = _power_constrained(limits, 1 + method.quantiles.index(LEAST_POWER), is_wanted)
    return limits


def log_p_by_formulas(
    model: Model, shapes: Array, counts: Array, method: Method, multiple: float
) -> Array:
    """(shape): the asymptotic ln p of one multiple of each of shapes (shape, bin)."""
    cases, events = np.arange(len(shapes)), multiple * shapes.sum(1)
    every_count = np.broadcast_to(counts, (len(shapes), len(counts)))
    test = limit_test(model, shapes, every_count, method, cases, 0 * cases)
    return Asymptotic().log_p(test, events)(events)


def _power_constrained(limits: Array, place: int, is_wanted: Array) -> Array:
    """No limit lies below the expected one at `place` (Cowan et al., arXiv:1105.3166).

    That holds for the expected limits too, so the band ends there.
    """
    return np.maximum(limits, np.where(is_wanted[:, place], limits[:, place], 0)[:, None])


def limit_test(
    model: Model, shapes: Array, counts: Array, method: Method, case: Array, place: Array
) -> LimitTest:
    """The test for the limits at `place` among the method's, each of one `case`."""
    shapes = shapes / shapes.sum(1, keepdims=True)
    counts = OneShape.of(model.parameters).explained(shapes, counts)
    quantile = np.array([OBSERVED, *method.quantiles])[place]
    is_cls = method.name == "cls"
    return LimitTest(
        model.bins, model.parameters, shapes, counts, case, quantile, method.cl, is_cls
    )


def _same_counts(counts: Array) -> list[Array]:
    """The places of the cases that have the same counts, for each set of counts."""
    groups: dict[bytes, list[int]] = {}
    for case, own in enumerate(counts):
        groups.setdefault(own.tobytes(), []).append(case)
    return [np.array(cases) for cases in groups.values()]


def _by_bin(model: Model, shapes: Array, counts: Array, method: Method) -> Array:
    limits, by_channel = np.empty(len(shapes)), model.bins.by_channel(shapes)
    for cases in _same_counts(counts):
        limits[cases] = best_bin(by_channel[cases], method.allowed_events(model, counts[cases[0]]))
    return limits


def limiting_channels(model: Model, events: Array, counts: Array, method: Method) -> Array:
    """(case): the channel that sets a limit by bin on the `events` (case, channel)."""
    places = np.empty(len(events), int)
    for cases in _same_counts(counts):
        places[cases] = (events[cases] / method.allowed_events(model, counts[cases[0]])).argmax(1)
    return np.asarray(np.unique(model.bins.channel)[places])


def _capped(model: Model, shapes: Array, counts: Array, limits: Array, cl: float) -> Array:
    """The limits, or the Poisson limit of the best channel at a far higher level if that is lower.

    An excess in a bin that the signal hardly reaches pulls the best fit up, and the limit with it,
    even past what another bin excludes beyond doubt.
    """
    bins = model.bins.with_runs_joined()
    capped, by_channel = limits.copy(), bins.by_channel(shapes)
    level = (1 - CAP_RISK * (1 - cl)) ** (1 / by_channel.shape[1])
    for cases in _same_counts(counts):
        channels = Channels.of(counts[cases[0]], bins, model.parameters)
        at_limits = np.nan_to_num(limits[cases, None], posinf=1e200) * by_channel[cases]
        if (binds := channels.exclude(at_limits.max(0), level)).any():
            caps = best_bin(by_channel[cases][:, binds], channels.only(binds).limits(level))
            capped[cases] = np.minimum(limits[cases], caps)
    return capped
