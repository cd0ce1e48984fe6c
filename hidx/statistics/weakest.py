"""Upper limits over a set of halos. A value is excluded only if every member excludes it.

So the set's limit is that of its weakest member. Profiling over the set would not do: a halo that
fits a stray event lowers the least deviance, and with it the limits of all the others.

The members are the mixtures of the set's corners and of the materials' tables. For a method by bin
the weakest is found exactly, by a linear programme. For the others it is a search.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.errors import Unsolved
from hidx.likelihood.completion import completed
from hidx.likelihood.model import Model
from hidx.likelihood.one_shape import OneShape
from hidx.statistics.limits import Method, limit_test, log_p_by_formulas, shape_limits
from hidx.statistics.poisson_limits import best_bin
from hidx.statistics.ranges import least

ROUNDS = 8  # of the search among mixtures
SETTLED = 1e-3  # It ends when a round raises the limit by less than this.
RIVALS = 100  # So many of the weakest corners by the formulas are looked at more closely.
SAMPLE = 50  # corners, whose limits show where to test all the others
RAISE = 2.0  # Toys are taken to raise one limit by at most this factor more than another.
ALIKE = 0.1  # Toys move two limits alike if the channels' shares of q̃ differ by less than this.
WEAKEST, STRONGEST = 1, -1  # the sign of a limit's change towards each


class Mixtures(NamedTuple):
    """Members of the set, each with its tables, for ρσ/m_χ = 1."""

    events: Array  # (member, bin)
    heights: Array  # (member, choice of tables, speed): the yearly mean of its steps, in s/km

    @classmethod
    def joined(cls, parts: list["Mixtures"]) -> "Mixtures":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def only(self, places: Array | list[int]) -> "Mixtures":
        return Mixtures(self.events[places], self.heights[places])


def weakest_limits(
    models: Model, counts: Array, method: Method, has_band: Array
) -> tuple[Array, Mixtures]:
    """The limits (case, limit) on ρσ/m_χ, and for each case the member that sets the observed one.

    Each case has its own model of the batch and its counts (case, row). Its limits are NaN if a fit
    failed.
    """
    signal = models.signal
    if models.halo_columns == 1 and signal.search is None and not _can_be_invisible(models):
        heights = np.tile(signal.yearly_mean.T, (len(counts), 1, 1))
        members = Mixtures(signal.columns[..., 0], heights)
        members = Mixtures(*(values / signal.cross_sections for values in members))
        return shape_limits(models, members.events, counts, method, has_band), members
    limits, weakest = np.full((len(counts), 1 + len(method.quantiles)), np.nan), []
    for case, model in enumerate(models.each()):
        own = method if has_band[case] else replace(method, quantiles=())
        try:
            limits[case, : 1 + len(own.quantiles)], member = _over_set(model, counts[case], own)
        except Unsolved:
            member = _corners_at(model, [0])
        weakest.append(member)
    return limits, Mixtures.joined(weakest)


def median_limit(models: Model, background: Array, method: Method) -> tuple[float, Mixtures]:
    """The median limit on ρσ/m_χ for a batch of one model and its mean counts (row), and the
    weakest member. For a method by bin it is the limit if each channel has its median count."""
    counts = background.copy()
    if method.is_by_bin:
        totals = models.bins.channel_total(background[: len(models.bins)])
        counts[: len(totals)] *= scipy.stats.poisson.median(totals) / totals.clip(1e-300)
    else:
        name = "profile" if method.name == "pcl" else method.name
        method = replace(method, name=name, quantiles=(0,))
    limits, member = weakest_limits(models, counts[None], method, np.array([True]))
    if np.isnan(limits).any():
        raise Unsolved
    return float(limits[0, -1]), member


def strongest_limit(model: Model, counts: Array, method: Method) -> float:
    """The limit of the corner that is easiest to exclude, whichever table is right."""
    corners = corner_events(model)
    if method.is_by_bin:
        fewest = model.bins.by_channel(corners).min(0)
        return float(best_bin(fewest, method.allowed_events(model, counts)).min())
    floor = method.without_band.quantiles
    corners = corners[:, _extreme_corners(model, corners, counts, method, STRONGEST)]
    easiest = _by_formulas(model, corners, counts, method, floor).max(0).argmin()
    tables = np.unique(corners[:, easiest], axis=0)
    return float(shape_limits(model, tables, counts, method)[:, 0].max())


def most_by_bin(model: Model, counts: Array, cost: Array, method: Method) -> tuple[float, Array]:
    """The greatest cost·x within the limit of every channel, and that x: a linear programme.

    Each channel takes the table that gives it least, so the limit holds for every mixture of them.
    """
    choices, allowed = model.signal.choices, method.allowed_events(model, counts)
    by_channel = model.bins.by_channel(model.signal.columns, axis=0)
    events = by_channel.reshape(len(allowed), choices, len(cost)).min(1)
    alone = np.where(cost > 0, best_bin(events.T, allowed), 0)  # each corner's own limit
    most = np.max(cost * alone)
    if len(cost) == 1 or not 0 < most < np.inf:
        return float(most), np.tile(np.arange(len(cost)) == np.argmax(cost * alone), choices) * 1.0
    best = scipy.optimize.linprog(
        -cost * alone / most, events * alone / allowed[:, None], np.ones(len(allowed))
    )
    if not best.success:
        raise Unsolved
    return -best.fun * most, np.tile(best.x * alone, choices)


def events_by_channel(models: Model, counts: Array, method: Method, weakest: Mixtures) -> Array:
    """(case, channel): the signal behind each limit by bin, from the table that gives it least."""
    events = models.bins.by_channel(weakest.events)
    for case in np.flatnonzero(events.any(1)) if models.signal.choices > 1 else ():
        model = models.at(int(case))
        _, x = most_by_bin(model, counts[case], model.signal.cross_sections, method)
        events[case] = model.bins.by_channel(model.signal_by_choice(x), axis=0).min(1)
    return events


def distinct(arrays: Array) -> list[int]:
    """A place for each different array. Another experiment's tables repeat those of this one."""
    return list({each.tobytes(): place for place, each in enumerate(arrays)}.values())


def _over_set(model: Model, counts: Array, method: Method) -> tuple[Array, Mixtures]:
    no_limit, is_blind = np.full(1 + len(method.quantiles), np.inf), ~model.signal.columns.any(0)
    if _can_be_invisible(model):
        return no_limit, Mixtures(*(0 * values for values in _corners_at(model, [0])))
    if is_blind.any():
        return no_limit, _corners_at(model, [int(is_blind.argmax())])
    if method.is_by_bin:
        limit, x = most_by_bin(model, counts, model.signal.cross_sections, method)
        return np.array([limit]), _mixture(model, x)
    members, tables = _candidates(model, counts, method)
    limits = shape_limits(model, members.events, counts, replace(method, toys=0))
    if method.toys:
        members = members.only(_worth_toys(model, members, counts, limits, method, tables))
        limits = shape_limits(model, members.events, counts, method)
    return limits.max(0), members.only([int(limits[:, 0].argmax())])


def _can_be_invisible(model: Model) -> bool:
    return model.signal.is_unbounded(-model.cross_section())


def corner_events(model: Model) -> Array:
    """(choice, corner, bin): the events for ρσ/m_χ = 1."""
    events = model.signal.columns.T.reshape(model.signal.choices, -1, len(model.bins))
    return events / model.signal.cross_sections[:, None]


def _corners_at(model: Model, columns: list[int]) -> Mixtures:
    signal = model.signal
    choice, corner = np.divmod(columns, len(signal.cross_sections))
    size = signal.cross_sections[corner, None]
    is_chosen = np.arange(signal.choices) == choice[:, None]
    heights = is_chosen[..., None] * (signal.yearly_mean.T[corner] / size)[:, None]
    return Mixtures(signal.columns.T[columns] / size, heights)


def _mixture(model: Model, x: Array) -> Mixtures:
    signal, weights = model.signal, model.by_choice(x)
    weights = weights / (weights @ signal.cross_sections).sum()
    return Mixtures((signal.columns @ weights.ravel())[None], signal.step_heights(weights)[None])


def _by_formulas(
    model: Model, shapes: Array, counts: Array, method: Method, floor: tuple[int, ...] = ()
) -> Array:
    """The observed limits (...) of shapes (..., bin), without toys.

    They have no power constraint, unless `floor` holds its quantile.
    """
    quick = replace(method, toys=0, quantiles=floor)
    limits = shape_limits(model, shapes.reshape(-1, shapes.shape[-1]), counts, quick)[:, 0]
    if np.isnan(limits).any():
        raise Unsolved
    return limits.reshape(shapes.shape[:-1])


def _extreme_corners(
    model: Model, corners: Array, counts: Array, method: Method, sign: int
) -> Array:
    """The places among corners (table, corner, bin) whose limit may be the weakest, or strongest.

    One test costs a tenth of a limit. So each corner of a large set is tested at the most extreme
    limit of a sample, and its p-value says whether its own limit lies beyond that.
    """
    every = np.arange(corners.shape[1])
    if len(every) < 4 * RIVALS or not corners.any(2).all():
        return every
    sample, kept = every[:: len(every) // SAMPLE], []
    for shapes in corners:
        limits = _by_formulas(model, shapes[sample], counts, method)
        extreme = np.argmax(sign * limits)
        if not np.isfinite(limits[extreme]):
            return every
        log_p = log_p_by_formulas(model, shapes, counts, method, limits[extreme])
        is_short = sign * log_p <= sign * np.log(1 - method.cl)
        nearest = np.argsort(-sign * log_p, kind="stable")[:RIVALS]
        kept += [sample[extreme], *nearest, *every[~is_short]]
    return np.unique(kept)


def _candidates(model: Model, counts: Array, method: Method) -> tuple[Mixtures, int]:
    """The members that may be weakest, and how many come first as the worst corner of a table."""
    corners = corner_events(model)
    tables = distinct(corners)
    every_column = np.arange(model.halo_columns).reshape(corners.shape[:2])[tables]
    outcomes = [counts]
    if method.quantiles:  # Another member may be the weakest for the expected limits.
        outcomes += [*OneShape.of(model.parameters).background_mean(counts[None])]
    worst, rivals, mixtures = [], [], []
    for outcome in outcomes:
        weak = _extreme_corners(model, corners[tables], outcome, method, WEAKEST)
        columns = every_column[:, weak]
        limits = _by_formulas(model, corners[tables][:, weak], outcome, method)
        ranked = np.argsort(-limits.ravel(), kind="stable")[:RIVALS]
        weakest = _corners_at(model, [columns.flat[ranked[0]]])
        worst += list(columns[np.arange(len(tables)), limits.argmax(1)])
        rivals += list(columns.flat[ranked[limits.flat[ranked] >= limits.max() / RAISE]])
        mixtures += _weaker_mixtures(model, outcome, weakest, limits.max(), method)
    chosen = _corners_at(model, list(dict.fromkeys(worst + rivals)))
    return Mixtures.joined([chosen, *mixtures]), len(tables)


def _weaker_mixtures(
    model: Model, counts: Array, member: Mixtures, limit: float, method: Method
) -> list[Mixtures]:
    """Ever weaker members. Each has the greatest σ that fits as well as the last at its limit."""
    found: list[Mixtures] = []
    fitter = OneShape.of(model.parameters)
    while len(found) < ROUNDS and np.isfinite(limit):
        (seen,) = fitter.explained(member.events, counts[None])
        whole = completed(model, seen).model
        _, at_limit = fitter.parameters_for(
            limit * member.events[0], seen, np.ones(len(model.parameters))
        )
        rise = max(float(at_limit - whole.fit(seen).deviance), SETTLED)
        (edge,) = least(whole, seen, -model.cross_section(), rise)
        if np.isinf(edge.value):
            break
        found.append(member := _mixture(edge.model, edge.x))
        if -edge.value < (1 + SETTLED) * limit:
            break
        before, limit = limit, _by_formulas(model, member.events, counts, method).item()
        if limit < (1 + SETTLED) * before:
            break
    return found


def _worth_toys(
    model: Model, members: Mixtures, counts: Array, limits: Array, method: Method, first: int
) -> list[int]:
    """The members that toys could show to be weakest, given their `limits` by the formulas.

    Those are the `first` few, and the weakest of each kind of shape.
    """
    cases = np.arange(len(limits))
    test = limit_test(model, members.events, counts[None], method, cases, 0 * cases)
    typical = limits[:, limits.shape[1] // 2] * members.events.sum(1)
    power, _ = test.power_by_channel(np.nan_to_num(typical, posinf=1e30))
    chosen = list(range(first))
    for ranking in limits.T[:: max(1, limits.shape[1] // 2)]:  # the observed, and the median
        kinds: list[int] = []
        for member in np.argsort(-ranking, kind="stable"):
            if (abs(power[kinds] - power[member]).sum(1) > ALIKE).all():
                kinds.append(int(member))
        chosen += kinds
    return list(dict.fromkeys(chosen))
