"""The least and greatest of linear functions of the halo, among those that the counts allow."""

import numpy as np

from hidx.arrays import Array
from hidx.inference.bands import End, least_values
from hidx.inference.envelope import Extremes, envelope
from hidx.inference.model import Model


def least(model: Model, counts: Array, per_step: Array, rise: float) -> list[End]:
    """The least of each function of the step heights (n, speed), under D ≤ D_min + rise."""
    return least_values(model.problem(counts), model.objective(per_step), rise)


def confidence_range(model: Model, counts: Array, per_step: Array, rise: float) -> Extremes:
    lower, upper = (least(model, counts, sign * per_step, rise) for sign in (1, -1))
    solved = all(end.solved for end in lower + upper)
    return Extremes(values(lower), abs(values(upper)), solved)


def equal_rate_range(model: Model, counts: Array, x: Array, per_step: Array) -> Extremes:
    """Over all halos with the rates of x: the paper's REST."""
    ends, _ = envelope(model.problem(counts), x, model.objective(per_step))
    return ends


def values(ends: list[End]) -> Array:
    return np.array([end.value for end in ends])
