"""The least and greatest of linear functions of the halo, among those that the counts allow."""

from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.completion import completed, demand, per_phase_cost, with_columns
from hidx.likelihood.model import Model, Objective
from hidx.likelihood.profiled import Likelihood
from hidx.solvers.envelope import Extremes, envelope
from hidx.solvers.problem import Solution, exact_fit
from hidx.solvers.tilted import FIRST_GUESS, End, least_value

SETTLED = 0.003  # an end that is found in rounds is taken once one moves it by less than this
MAX_ROUNDS = 50
NEARLY_EQUAL = 0.01  # the rise of D that stands for equal rates, over all streams


class Edge(NamedTuple):
    """The least value of one function, and a halo that comes close to it."""

    value: float
    model: Model
    x: Array
    solved: bool


def least(model: Model, counts: Array, objective: Objective, rise: float) -> list[Edge]:
    """The least of each function, under D ≤ D_min + rise. Neighbouring ones should be alike."""
    if objective.sign * objective.per_halo < 0 and model.halos.can_hide:
        return [Edge(-np.inf, model, model.fit(counts).x, True)] * len(objective.per_step)
    if not model.halos.is_complete:
        return _adding_columns(completed(model, counts).model, counts, objective, rise)
    likelihood, best = model.likelihood(counts), model.fit(counts)
    ends: dict[bytes, End] = {}  # by the cost of the columns that bins see, which often repeats
    edges, end, seen = [], None, model.matrix.any(0)
    for cost in model.costs(objective):
        key = np.where(seen, cost, (cost < 0)).tobytes()
        end = ends[key] = ends.get(key) or _end(likelihood, best, cost, rise, end)
        edges.append(Edge(end.value, model, end.x, end.solved))
    return edges


def _end(likelihood: Likelihood, best: Solution, cost: Array, rise: float, near: End | None) -> End:
    """With factors on the signal, each round takes the convex problem at the last round's end."""
    if likelihood.is_convex:
        return least_value(likelihood.exact, best, cost, rise, near)
    ceiling, columns = float(best.deviance + rise), len(cost)
    end = near or End(np.nan, best.x, 0.0, FIRST_GUESS)
    at = likelihood.profile(end.x)
    for _ in range(MAX_ROUNDS):
        weighted, start = likelihood.near(at)
        problem, spare = weighted.unweighted(), float(ceiling - at.deviance)
        lowest = exact_fit(problem, guess=start)
        room = max(float(problem.deviance(start) - lowest.deviance) + spare, SETTLED * rise)
        padded = np.pad(cost, (0, len(start) - columns))
        end = least_value(problem, lowest, padded, room, end._replace(x=start))
        end, before = end._replace(x=end.x[:columns]), cost @ at.x
        if np.isinf(end.value):
            return end
        at = likelihood.towards(at, end.x, ceiling + max(rise, -spare))
        is_allowed = at.deviance < ceiling + SETTLED * rise
        if is_allowed and abs(cost @ end.x - before) <= SETTLED / 3 * (abs(cost) @ end.x):
            return end
    return end._replace(solved=False)


def _adding_columns(model: Model, counts: Array, objective: Objective, rise: float) -> list[Edge]:
    """Each end adds the columns that it asks for, and hands those that it used to the next."""
    best, edges, end = model.fit(counts), [], None
    for function in objective.each():
        last, solved, per_phase = np.inf, False, per_phase_cost(model, function)
        for _ in range(MAX_ROUNDS):
            end = _end(model.likelihood(counts), best, model.costs(function)[0], rise, end)
            is_final = np.isinf(end.value) or (end.value == 0 and per_phase.min() >= 0)
            if is_final or last - end.value <= SETTLED * abs(end.value):
                solved = end.solved
                break
            # With no search, no column so far bears on the objective: any that does is wanted.
            tilt = end.tilt or 10 * model.signal.sum(0).max() / max(abs(per_phase).max(), 1e-300)
            wanted, _ = demand(model, counts, end.x, tilt * per_phase)
            model, (best_x, x) = with_columns(model, [best.x, end.x], wanted)
            best, end, last = best._replace(x=best_x), end._replace(x=x), end.value
        assert end is not None
        edges.append(Edge(end.value, model, end.x, solved))
    return edges


def confidence_range(model: Model, counts: Array, objective: Objective, rise: float) -> Extremes:
    lower, upper = (least(model, counts, each, rise) for each in (objective, -objective))
    return Extremes(values(lower), 0 - values(upper), all(edge.solved for edge in lower + upper))


def equal_rate_range(model: Model, counts: Array, x: Array, objective: Objective) -> Extremes:
    """Over all halos with the rates of x: the paper's REST."""
    if not model.halos.is_complete:
        return confidence_range(model.with_exact_signal(), model.mean(x), objective, NEARLY_EQUAL)
    ends, _ = envelope(model.likelihood(counts).exact, x, model.costs(objective))
    return ends


def values(edges: list[Edge]) -> Array:
    return np.array([edge.value for edge in edges])
