"""Fits over a set with endless corners: columns are added until the dual point asks for none."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.halo_sets import Streams
from hidx.likelihood.model import Model, Objective
from hidx.solvers.problem import exact_fit

CONVERGED = 0.01  # the gap over all columns that counts as converged
TARGET = 0.002  # and the one that is aimed at
MAX_ROUNDS = 100


class Completed(NamedTuple):
    model: Model
    gap: float  # what the columns that it lacks add to the gap of its fit


def completed(model: Model, counts: Array) -> Completed:
    """The model with the columns that its best fit needs."""
    if model.halos.is_complete:
        return Completed(model, 0.0)
    whole, best = model, model.fit(counts)
    for _ in range(MAX_ROUNDS):
        if (gap := float(best.deviance)) <= TARGET:
            break
        wanted, gap = demand(model, counts, best.x)
        if gap <= TARGET or not wanted.size:
            break
        model, (x,) = with_columns(model, [best.x], wanted)
        best = model.fit(counts, guess=x)
    if model is not whole:  # toys of this fit will need more than its own columns
        model, _ = with_columns(model, [best.x], cast(Streams, whole.halos).velocities)
    return Completed(model, gap)


def with_columns(model: Model, halos: list[Array], more: Array) -> tuple[Model, list[Array]]:
    """The model with only the columns that some x use, and `more`; and those x in its columns."""
    kept = np.any([model.by_choice(x).any(0) for x in halos], axis=0)
    padding = ((0, 0), (0, len(more)))
    moved = [
        np.append(np.pad(model.by_choice(x)[:, kept], padding), model.background_values(x))
        for x in halos
    ]
    return replace(model, halos=cast(Streams, model.halos).with_columns(kept, more)), moved


def demand(model: Model, counts: Array, x: Array, tilt: Array | float = 0) -> tuple[Array, float]:
    """The columns that would lower the minimum of D + 2 tilt·x, which is at x, and how far at most.

    `tilt` is ([choice,] phase, speed). The dual point u = N/μ holds for every column once it is
    divided by t = 1 + the highest demand, and that lowers its bound by at most 2 N ln t.
    """
    bins, likelihood = len(model.bins), model.likelihood(counts)
    problem, point = likelihood.near(at := likelihood.profile(x))
    if not (likelihood.is_convex or np.any(tilt)):  # the bound is tight only at the very optimum
        point = exact_fit(problem, guess=point).x
    # Events that no column gives yet ask loudly for one.
    dual = problem.counts / np.maximum(problem.mean(point), 1e-9 * problem.counts + 1e-300)
    weights = problem.weighted(np.ones(len(dual)))[:bins] * at.gamma[:bins]
    gains, sizes = model.per_phase(weights * (dual[:bins] - 1)) - tilt, model.per_phase(weights)
    found = [
        cast(Streams, model.halos).missing(gain, size, active > 0)
        for gain, size, active in zip(gains, sizes, model.by_choice(x), strict=True)
    ]
    columns, demands = (np.concatenate(parts) for parts in zip(*found, strict=True))
    highest = demands.max(initial=0)
    wanted = np.count_nonzero(demands > 0.01 * min(highest, 1))
    gap = 2 * max(problem.weighted(problem.counts).sum(), 1) * np.log1p(highest)
    return columns[np.argsort(-demands, kind="stable")[:wanted]], gap


def per_phase_cost(model: Model, objective: Objective) -> Array:
    """([choice,] phase, speed): one function's cost of each step, as `demand` takes a tilt."""
    year, (per_step,) = model.halos.yearly_weights[:, None], objective.per_step
    season = year if objective.season is None else objective.season[:, None]
    cross_section = objective.per_halo * year * model.halos.speeds
    return objective.sign * (season * per_step[..., None, :] + cross_section)
