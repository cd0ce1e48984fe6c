"""Upper limits over a set of halos. A value is excluded only if every member excludes it.

So the set's limit is that of its weakest member. Profiling over the set would not do: a halo that
fits a stray event lowers the least deviance, and with it the limits of all the others.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.errors import Unsolved
from hidx.likelihood.completion import completed
from hidx.likelihood.model import Model, Objective, cumulative
from hidx.statistics.calibrators import Asymptotic
from hidx.statistics.limits import Method, shape_limits
from hidx.statistics.poisson_limits import best_bin
from hidx.statistics.ranges import Edge, least, values

ROUNDS = 8  # of the search among mixtures
SETTLED = 1e-3  # it ends when a round raises the limit by less
RIVALS = 100  # the most corners that toys could show to be weaker than the worst by the formulas,
RAISE = 2.0  # by raising their limits this much more
ROUGH = 0.02  # the difference in √share of each channel, within which shapes are nearly one


class Member(NamedTuple):
    """A halo of the set, with tables, for ρσ/m_χ = 1."""

    signal: Array  # (bin): events
    heights: Array  # (choice, speed): of its steps through the year, in s/km


class Weakest(NamedTuple):
    limits: Array  # on ρσ/m_χ: observed, and expected
    member: Member  # whose observed limit that is


def weakest_limits(model: Model, counts: Array, method: Method) -> Weakest:
    """Over all mixtures of the set's corners and tables: exact by bin, and else a search."""
    corners, none = _corners(model), np.full(1 + len(method.quantiles), np.inf)
    if model.halos.can_hide:
        return Weakest(none, Member(0 * corners[0, 0], 0 * model.response[0]))
    if (is_blind := ~corners.any(-1)).any():
        return Weakest(none, _corner(model, int(is_blind.argmax())))
    if method.is_by_bin:
        limit, x = _most_by_bin(model, counts, model.halos.cross_sections, method)
        return Weakest(np.array([limit]), _member(model, x))
    members, tables = _candidates(model, counts, method)
    shapes = np.array([member.signal for member in members])
    limits = shape_limits(shapes, model.bins, counts, method, own_toys=tables)
    return Weakest(limits.max(0), members[limits[:, 0].argmax()])


def strongest_limit(model: Model, counts: Array, method: Method) -> float:
    """That of the corner which is easiest to exclude, whichever the table."""
    corners = _corners(model)
    if method.is_by_bin:
        least_seen = model.bins.over_time(corners.T).min(-1)
        return float(best_bin(least_seen.T, method.allowed_events(counts, model.bins)).min())
    tables = np.unique(corners[:, _screened(model, counts, method).max(0).argmin()], axis=0)
    return float(shape_limits(tables, model.bins, counts, method, own_toys=len(tables))[:, 0].max())


def _corners(model: Model) -> Array:
    """(choice, corner, bin): the events for ρσ/m_χ = 1."""
    signal = model.signal.T.reshape(model.choices, -1, len(model.bins))
    return signal / model.halos.cross_sections[:, None]


def _corner(model: Model, column: int) -> Member:
    choice, corner = divmod(column, model.halo_columns // model.choices)
    heights = np.outer(np.arange(model.choices) == choice, model.halos.yearly_mean[:, corner])
    size = model.halos.cross_sections[corner]
    return Member(model.signal[:, column] / size, heights / size)


def _member(model: Model, x: Array) -> Member:
    weights = model.by_choice(x) / (model.by_choice(x) @ model.halos.cross_sections).sum()
    return Member(model.signal @ weights.ravel(), weights @ model.halos.yearly_mean.T)


def _distinct(arrays: Array) -> list[int]:
    """A place for each. Another experiment's tables repeat those of this one."""
    return list({each.tobytes(): place for place, each in enumerate(arrays)}.values())


def _quick(method: Method) -> Method:
    return replace(method, toys=0, quantiles=())


def _screened(model: Model, counts: Array, method: Method) -> Array:
    """(choice, corner): the observed limits by the formulas.

    In a large set, corners of nearly one shape allow the same events, but for those at either end.
    """
    corners = _corners(model).reshape(-1, len(model.bins))
    limits, exact = np.full(len(corners), np.inf), np.flatnonzero(corners.any(1))
    if len(exact) > 2 * RIVALS:
        events = corners[exact].sum(1)
        shapes = model.bins.over_time(corners[exact].T / events).T
        _, first, alike = np.unique(
            np.round(shapes**0.5 / ROUGH), return_index=True, return_inverse=True, axis=0
        )
        allowed = shape_limits(corners[exact[first]], model.bins, counts, _quick(method))[:, 0]
        with np.errstate(over="ignore"):
            limits[exact] = (allowed * events[first])[alike] / events
        exact = np.roll(exact[np.argsort(limits[exact])], RIVALS // 2)[:RIVALS]
    limits[exact] = shape_limits(corners[exact], model.bins, counts, _quick(method))[:, 0]
    return limits.reshape(model.choices, -1)


def _candidates(model: Model, counts: Array, method: Method) -> tuple[list[Member], int]:
    """The members that may be weakest. The first few are the worst corner of each table."""
    if model.halo_columns == 1 and model.halos.is_complete:
        return [_corner(model, 0)], 1
    tables = _distinct(_corners(model))
    columns = np.arange(model.halo_columns).reshape(model.choices, -1)[tables]
    chosen, mixtures = [], []
    for outcome in [counts, model.background_mean(counts)][: 1 + bool(method.quantiles)]:
        limits = _screened(model, outcome, method).ravel()
        ranked = columns.ravel()[np.argsort(-limits[columns.ravel()], kind="stable")][:RIVALS]
        worst = limits[ranked[0]]
        chosen += [own[limits[own].argmax()] for own in columns]
        chosen += list(ranked[limits[ranked] >= worst / RAISE])
        mixtures += _mixtures(model, outcome, _corner(model, ranked[0]), worst, _quick(method))
    return [_corner(model, column) for column in dict.fromkeys(chosen)] + mixtures, len(tables)


def _mixtures(
    model: Model, counts: Array, member: Member, limit: float, method: Method
) -> list[Member]:
    """Ever weaker members. Each has the greatest σ that fits as well as the last at its limit."""
    found: list[Member] = []
    while len(found) < ROUNDS and np.isfinite(limit):
        alone = Model.of_shapes(limit * member.signal[:, None], model.bins)
        seen = alone.explained(counts)
        whole = completed(model, seen).model
        rise = alone.fit(seen, halo=np.ones(1)).deviance - whole.fit(seen).deviance
        (edge,) = least(whole, seen, -model.cross_section(), max(float(rise), SETTLED))
        if np.isinf(edge.value):
            break
        found.append(member := _member(edge.model, edge.x))
        if -edge.value < (1 + SETTLED) * limit:
            break
        before, limit = limit, shape_limits(member.signal[None], model.bins, counts, method).item()
        if limit < (1 + SETTLED) * before:
            break
    return found


def _most_by_bin(model: Model, counts: Array, cost: Array, method: Method) -> tuple[float, Array]:
    """The greatest cost·x (corner) within the limit of every bin, and that x: a linear programme.

    Each bin takes the table that gives it least, so the limit holds for every mixture of them.
    """
    bins = model.bins
    signal = bins.over_time(model.signal).reshape(-1, model.choices, len(cost)).min(1)
    allowed = method.allowed_events(counts, bins)
    alone = np.where(cost > 0, best_bin(signal.T, allowed), 0)  # the unit of each corner
    x = 1.0 * (np.arange(len(cost)) == np.argmax(cost * alone))
    if len(cost) > 1 and 0 < (most := np.max(cost * alone)) < np.inf:
        best = scipy.optimize.linprog(
            -cost * alone / most, signal * alone / allowed[:, None], np.ones(len(allowed))
        )
        if not best.success:
            raise Unsolved
        return -best.fun * most, np.tile(best.x * alone, model.choices)
    return float(np.max(cost * alone)), np.tile(x, model.choices)


def eta_limit(model: Model, counts: Array, method: Method) -> Array:
    """(speed, limit): the limit on the weakest halo with a given η̃ at each speed.

    That is a single step there; in a set, the member that is hardest to see on the background.
    Where a fit has more freedom, as when other steps could pass for a floating background, the
    limit is kept above the profile limit over all halos. The expected ones rise as their median.
    """
    bins, eta = model.bins, Objective(cumulative(model.response.shape[-1]))
    if method.is_by_bin and model.halos.is_steps:
        least_seen = bins.over_time(model.steady_response).min(-2)
        return best_bin(least_seen.T, method.allowed_events(counts, bins))[:, None]
    if method.is_by_bin:
        costs = eta.per_step @ model.halos.yearly_mean
        return np.array([_most_by_bin(model, counts, cost, method)[:1] for cost in costs])
    asimov = model.background_mean(counts)
    if model.is_plain and not bins.shares_backgrounds:
        return shape_limits(model.signal.T, bins, counts, method)
    seen, hardest = (_greatest(model, each, eta, method.cl) for each in (counts, asimov))
    if model.halos.is_steps:
        steps = model.steady_response.transpose(1, 2, 0)
        weakest = steps[_distinct(steps)]
    else:
        weakest = np.array([list(map(_signal_per_eta, hardest, eta.per_step))])
    limits = np.max([shape_limits(shapes, bins, counts, method) for shapes in weakest], axis=0)
    limits[values(hardest) == 0] = 0  # no member is that fast
    median, usual = -values(hardest), limits[:, 1 + method.quantiles.index(0)]
    rise = np.divide(median, usual, out=np.ones(len(usual)), where=median > usual)
    return np.column_stack([np.maximum(limits[:, 0], -values(seen)), rise[:, None] * limits[:, 1:]])


def _signal_per_eta(edge: Edge, per_step: Array) -> Array:
    """The events in each bin for a halo on an upper edge, over its η̃; none if that has no bound."""
    signal = edge.model.signal_by_choice(edge.x).sum(-1)
    eta = per_step @ edge.model.step_heights(edge.x)
    return signal / eta if np.isfinite(edge.value) and eta > 0 else 0 * signal


def _greatest(model: Model, counts: Array, objective: Objective, cl: float) -> list[Edge]:
    """Minus the one-sided profile limits on functions of the halo, over the whole set."""
    rise = Asymptotic.of(model.halos, model.bins).rise(2 * cl - 1)
    ends = least(model, model.explained(counts), -objective, rise)
    if not all(end.solved for end in ends):
        raise Unsolved
    return ends
