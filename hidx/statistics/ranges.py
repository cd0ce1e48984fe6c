"""The least and greatest of linear functions of the halo, among those that the counts allow."""

from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.halo_sets import Streams
from hidx.likelihood.model import Model, Objective
from hidx.likelihood.streams import completed, demand, with_streams
from hidx.solvers.envelope import Extremes, envelope
from hidx.solvers.tilted import least_value, least_values

SETTLED = 0.003  # an end over all streams is taken once a round of them moves it by less than this
MAX_ROUNDS = 30
NEARLY_EQUAL = 0.01  # the rise of D that stands for equal rates, over all streams


class Edge(NamedTuple):
    """The least value of one function, and a halo that comes close to it."""

    value: float
    model: Model
    x: Array
    solved: bool


def least(model: Model, counts: Array, objective: Objective, rise: float) -> list[Edge]:
    """The least of each function, under D ≤ D_min + rise."""
    if isinstance(model.halos, Streams):
        return _over_all_streams(completed(model, counts).model, counts, objective, rise)
    ends = least_values(model.problem(counts), model.costs(objective), rise)
    return [Edge(end.value, model, end.x, end.solved) for end in ends]


def _over_all_streams(model: Model, counts: Array, objective: Objective, rise: float) -> list[Edge]:
    """Each end adds the streams that it asks for, and hands those that it used to the next."""
    phases, best = model.bins.season.shape[1], model.fit(counts)
    season = np.full(phases, 1 / phases) if objective.season is None else objective.season
    edges: list[Edge] = []
    end = None
    for per_step in objective.per_step:
        last, solved = np.inf, False
        for _ in range(MAX_ROUNDS):
            (cost,) = model.costs(Objective(per_step[None], objective.season))
            end = least_value(model.problem(counts).unweighted(), best, cost, rise, end)
            is_final = np.isinf(end.value) or (
                end.value == 0 and per_step.min() >= 0 and season.min() >= 0
            )
            if is_final or last - end.value <= SETTLED * abs(end.value):
                solved = end.solved
                break
            # With no search, no stream so far bears on the objective: any that does is wanted.
            tilt = end.tilt or 1e3 * model.signal.sum(0).max() / max(abs(per_step).max(), 1e-300)
            wanted = demand(model, counts, end.x, tilt * season[:, None] * per_step[..., None, :])
            model, (best_x, x) = with_streams(model, [best.x, end.x], wanted.velocities)
            best, end, last = best._replace(x=best_x), end._replace(x=x), end.value
        assert end is not None
        edges.append(Edge(end.value, model, end.x, solved))
    return edges


def confidence_range(model: Model, counts: Array, objective: Objective, rise: float) -> Extremes:
    lower, upper = (least(model, counts, each, rise) for each in (objective, -objective))
    return Extremes(values(lower), 0 - values(upper), all(edge.solved for edge in lower + upper))


def equal_rate_range(model: Model, counts: Array, x: Array, objective: Objective) -> Extremes:
    """Over all halos with the rates of x: the paper's REST."""
    if isinstance(model.halos, Streams):
        exact = Model(model.response, model.bins.with_exact_signal, model.halos)
        return confidence_range(exact, model.mean(x), objective, NEARLY_EQUAL)
    ends, _ = envelope(model.problem(counts), x, model.costs(objective))
    return ends


def values(edges: list[Edge]) -> Array:
    return np.array([edge.value for edge in edges])
