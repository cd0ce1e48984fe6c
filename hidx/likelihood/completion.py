"""Column generation: fits over a set of halos with endless corners.

A fit starts from a few corners. Its dual point u = N/μ then shows which others would lower the
deviance, and the best of those are added, until none would. A signal that has all of its columns
passes through unchanged.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.likelihood.signal import ColumnSearch, Dual, Objective
from hidx.solvers.problem import exact_fit

CONVERGED = 0.01  # the gap over all columns that counts as converged
TARGET = 0.002  # the gap that is aimed at
MAX_ROUNDS = 100


class Completed(NamedTuple):
    model: Model
    gap: float  # what the columns that it lacks add to the gap of its fit
    tolerance: float  # the gap that counts as converged for such a fit


def completed(model: Model, counts: Array) -> Completed:
    """The model with the columns that its best fit needs."""
    if (first := model.signal.search) is None:
        return Completed(model, 0.0, 0.0)
    search, best = first, model.fit(counts)
    for _ in range(MAX_ROUNDS):
        if (gap := float(best.deviance)) <= TARGET:
            break
        wanted, gap = _wanted(model, search, counts, best.x)
        if gap <= TARGET or not wanted.size:
            break
        model, (x,) = _with_corners(model, search, [best.x], wanted)
        search, best = model.signal.search or search, model.fit(counts, guess=x)
    if search is not first:  # Toys of this fit will need more than its own columns.
        model, _ = _with_corners(model, search, [best.x], first.present)
    return Completed(model, gap, CONVERGED)


def completed_batches(models: Model, counts: Array) -> Iterator[Completed]:
    """A batch of masses: whole if it has all of its columns, and else one mass at a time."""
    if models.signal.search is None:
        yield Completed(models, 0.0, 0.0)
    else:
        yield from (completed(model, counts) for model in models.each())


def extended(
    model: Model, counts: Array, xs: list[Array], objective: Objective, tilt: float
) -> tuple[Model, list[Array]]:
    """The model with the columns that would lower D/2 + tilt × objective, and the xs in it.

    The last of the xs is the present minimum of that.
    """
    if (search := model.signal.search) is None:
        return model, xs
    wanted, _ = _wanted(model, search, counts, xs[-1], objective, tilt)
    return _with_corners(model, search, xs, wanted)


def _with_corners(
    model: Model, search: ColumnSearch, xs: list[Array], more: Array
) -> tuple[Model, list[Array]]:
    """The model with only the corners that some of the xs use, and `more`; and the xs in it."""
    kept = np.any([model.by_choice(x).any(0) for x in xs], axis=0)
    padding = ((0, 0), (0, len(more)))
    moved = [np.append(np.pad(model.by_choice(x)[:, kept], padding), model.values(x)) for x in xs]
    return replace(model, signal=search.with_corners(kept, more)), moved


def _wanted(
    model: Model,
    search: ColumnSearch,
    counts: Array,
    x: Array,
    objective: Objective | None = None,
    tilt: float = 0.0,
) -> tuple[Array, float]:
    """The corners that would lower the minimum at x, and by how much at most.

    The dual point is feasible for every column once it is divided by t = 1 + the highest relative
    gain. That lowers its bound on the deviance by at most 2 N ln t.
    """
    bins, likelihood = len(model.bins), model.likelihood(counts)
    at = likelihood.profile(x)
    problem, point = likelihood.near(at), at.x
    if not likelihood.is_convex and objective is None:  # The bound is tight only at the optimum.
        point = exact_fit(problem, guess=point).x
    # A bin whose events no column gives yet has μ = 0. Its gain must be large, but finite.
    ratio = problem.counts / np.maximum(problem.mean(point), 1e-9 * problem.counts + 1e-300)
    weight = problem.weighted(np.ones(len(ratio)))[:bins] * at.gamma
    dual = Dual(weight * (ratio[:bins] - 1), weight, objective, tilt)
    corners, gains = search.wanted(dual, model.by_choice(x) > 0)
    highest = gains.max(initial=0)
    number = np.count_nonzero(gains > 0.01 * min(highest, 1))
    gap = 2 * max(problem.weighted(problem.counts).sum(), 1) * np.log1p(highest)
    return corners[np.argsort(-gains, kind="stable")[:number]], gap
