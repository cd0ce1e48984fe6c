"""Profile-likelihood ranges of linear functions of the halo, such as η̃(v) or the cross section.

    least c·x,   over all x ≥ 0 with D(x) ≤ D_min + Δ

The greatest value is minus the least of −c·x. `solvers/tilted.py` solves this for a convex problem.
"""

from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.completion import completed, extended
from hidx.likelihood.model import Model
from hidx.likelihood.profiled import Profiled
from hidx.likelihood.signal import Objective
from hidx.solvers.envelope import Extremes, envelope
from hidx.solvers.problem import Solution, exact_fit
from hidx.solvers.tilted import FIRST_GUESS, End, least_value

SETTLED = 0.003  # An end that is found in rounds is final once a round moves it by less than this.
MAX_ROUNDS = 50
NEARLY_EQUAL = 0.01  # the rise of D that stands for equal rates, over endless corners


class Edge(NamedTuple):
    """The least value of one function, and a halo that comes close to it."""

    value: float
    model: Model
    x: Array
    solved: bool


def least(model: Model, counts: Array, objective: Objective, rise: float) -> list[Edge]:
    """The least of each function, for Δ = `rise`. Each starts from the last, so order them."""
    if model.signal.is_unbounded(objective):
        return [Edge(-np.inf, model, model.fit(counts).x, True)] * len(objective.per_step)
    model = completed(model, counts).model
    likelihood, best = model.likelihood(counts), model.fit(counts)
    if model.signal.search:
        return _by_column_generation(model, counts, best, objective, rise)
    ends: dict[bytes, End] = {}  # Functions often differ only in columns that no bin sees.
    edges, end, seen = [], None, model.matrix.any(0)
    for cost in model.costs(objective):
        key = np.where(seen, cost, (cost < 0)).tobytes()
        end = ends[key] = ends.get(key) or _end(likelihood, best, cost, rise, end)
        edges.append(Edge(end.value, model, end.x, end.solved))
    return edges


def _end(likelihood: Profiled, best: Solution, cost: Array, rise: float, near: End | None) -> End:
    """If the problem is not convex, each round solves the convex one at the last round's end."""
    if likelihood.is_convex:
        return least_value(likelihood.linear, best, cost, rise, near)
    ceiling, end = float(best.deviance + rise), near or End(np.nan, best.x, 0.0, FIRST_GUESS)
    at = likelihood.profile(end.x)
    for _ in range(MAX_ROUNDS):
        problem, spare = likelihood.near(at).unweighted(), float(ceiling - at.deviance)
        lowest = exact_fit(problem, guess=at.x)
        room = max(float(problem.deviance(at.x) - lowest.deviance) + spare, SETTLED * rise)
        end, before = least_value(problem, lowest, cost, room, end._replace(x=at.x)), cost @ at.x
        if np.isinf(end.value):
            return end
        at = likelihood.towards(at, end.x, ceiling + max(rise, -spare))
        is_allowed = at.deviance < ceiling + SETTLED * rise
        # An end near 0 is known only to a share of its distance from the best fit.
        scale = max(abs(cost) @ end.x, abs(cost @ (end.x - best.x)))
        if is_allowed and abs(cost @ end.x - before) <= SETTLED / 3 * scale:
            return end
    return end._replace(solved=False)


def _by_column_generation(
    model: Model, counts: Array, best: Solution, objective: Objective, rise: float
) -> list[Edge]:
    """Each end adds the columns that would lower it, and hands those that it used to the next."""
    edges, end = [], None
    for function in objective.each():
        last, solved = np.inf, False
        for _ in range(MAX_ROUNDS):
            end = _end(model.likelihood(counts), best, model.costs(function)[0], rise, end)
            is_final = np.isinf(end.value) or (end.value == 0 and function.is_never_negative)
            if is_final or last - end.value <= SETTLED * abs(end.value):
                solved = end.solved
                break
            model, (best_x, x) = extended(model, counts, [best.x, end.x], function, end.tilt)
            best, end, last = best._replace(x=best_x), end._replace(x=x), end.value
        assert end is not None
        edges.append(Edge(end.value, model, end.x, solved))
    return edges


def confidence_range(model: Model, counts: Array, objective: Objective, rise: float) -> Extremes:
    lower, upper = (least(model, counts, each, rise) for each in (objective, -objective))
    return Extremes(values(lower), 0 - values(upper), all(edge.solved for edge in lower + upper))


def equal_rate_range(model: Model, counts: Array, x: Array, objective: Objective) -> Extremes:
    """Over all halos with the rates of x: the paper's REST."""
    if model.signal.search:
        return confidence_range(model.with_exact_signal(), model.mean(x), objective, NEARLY_EQUAL)
    ends, _ = envelope(model.likelihood(counts).linear, x, model.costs(objective))
    return ends


def values(edges: list[Edge]) -> Array:
    return np.array([edge.value for edge in edges])
