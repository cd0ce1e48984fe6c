"""Fits over every halo: streams are added until the dual point asks for none."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.bins import Bins
from hidx.likelihood.halo_sets import Galactic, Streams
from hidx.likelihood.model import Model
from hidx.likelihood.stream_search import asked_for
from hidx.solvers.problem import exact_fit
from hidx.solvers.tilted import delta

CONVERGED = 0.01  # the gap over all streams that counts as converged
TARGET = 0.002  # and the one that is aimed at
MAX_ROUNDS = 100


class Demand(NamedTuple):
    velocities: Array  # of the streams that would lower the objective
    gap: float  # the most by which all streams together could lower twice the objective


class Completed(NamedTuple):
    model: Model
    gap: float  # what the streams that it lacks add to the gap of its fit


def completed(model: Model, counts: Array) -> Completed:
    """The model with the streams that its best fit needs. Other halos' columns are complete."""
    if not isinstance(model.halos, Streams):
        return Completed(model, 0.0)
    whole, first, best = model, model.halos.velocities, model.fit(counts)
    for _ in range(MAX_ROUNDS):
        if (gap := float(best.deviance)) <= TARGET:
            break
        wanted = demand(model, counts, best.x)
        if (gap := wanted.gap) <= TARGET or not wanted.velocities.size:
            break
        model, (x,) = with_streams(model, [best.x], wanted.velocities)
        best = exact_fit(model.problem(counts), guess=x)
    if model is not whole:  # toys of this fit will need more than its own streams
        model, _ = with_streams(model, [best.x], first)
    return Completed(model, gap)


def with_streams(model: Model, halos: list[Array], more: Array) -> tuple[Model, list[Array]]:
    """The model with only the streams that some x use, and `more`; and those x in its columns."""
    assert isinstance(model.halos, Streams)
    kept = np.any([model.by_choice(x).any(0) for x in halos], axis=0)
    streams = replace(model.halos, velocities=np.vstack([model.halos.velocities[kept], more]))
    moved = [
        np.append(
            np.pad(model.by_choice(x)[:, kept], ((0, 0), (0, len(more)))), x[model.halo_columns :]
        )
        for x in halos
    ]
    return replace(model, halos=streams), moved


def demand(model: Model, counts: Array, x: Array, tilt: Array | float = 0) -> Demand:
    """At the minimum x of D/2 + tilt·x, with a `tilt` ([choice,] phase, speed) on each step.

    The dual point u = N/μ holds for every stream once it is divided by t = 1 + the highest demand,
    and that lowers its bound by at most 2 N ln t.
    """
    assert isinstance(model.halos, Streams)
    problem, bins = model.problem(counts), len(model.bins)
    mean = problem.mean(x)
    # Events that no column gives yet ask loudly for one.
    dual = problem.counts / np.maximum(mean, 1e-9 * problem.counts + 1e-300)
    gains = model.per_phase(problem.weighted(dual - 1)[:bins]) - tilt
    sizes = model.per_phase(problem.weighted(np.ones(len(mean)))[:bins])
    found = [
        asked_for(model.halos, gain, size, model.halos.velocities[active > 0])
        for gain, size, active in zip(gains, sizes, model.by_choice(x), strict=True)
    ]
    velocities, demands = (np.concatenate(parts) for parts in zip(*found, strict=True))
    highest = demands.max(initial=0)
    events = problem.weighted(problem.counts).sum()
    order = np.argsort(-demands, kind="stable")[
        : np.count_nonzero(demands > 0.01 * min(highest, 1))
    ]
    return Demand(velocities[order], 2 * max(events, 1) * np.log1p(highest))


def follows_noise(halos: Galactic | None, bins: Bins) -> bool:
    """Whether a fit has a stream for much of the noise, as it does over any halo with times.

    The deviance of the truth then lies far above its least, and χ²₁ is no threshold for anything.
    Ranges take the quantile for as many degrees of freedom as rows, which always covers.
    """
    return isinstance(halos, Streams) and bool(bins.timed.any())


def pointwise_rise(halos: Galactic | None, bins: Bins, cl: float) -> float:
    """The rise of D that bounds one function of the halo at this level."""
    return delta(cl, len(bins) + len(bins.scales) if follows_noise(halos, bins) else 1)
