"""The yearly modulation of a channel's signal: R(t) ≈ R₀ + A cos 2π(t − peak), and its range."""

from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.likelihood.signal import Objective
from hidx.statistics.ranges import confidence_range, least

SETTLED = 1e-3  # of a fraction
MAX_ROUNDS = 30
MOST = 2.0  # No rate has a first harmonic of more than twice its mean.


class Modulation(NamedTuple):
    best: float  # A, in the unit of the rate
    lower: float
    upper: float
    fraction: float  # A / R₀
    fraction_lower: float
    fraction_upper: float
    solved: bool


def _summed(rate: Array, season: Array) -> Objective:
    return Objective(rate[None], season, is_rate=True)


def value(model: Model, x: Array, rate: Array, season: Array) -> float:
    """The rate of x summed over a season. `rate` (choice, speed) is that of each step."""
    return float((model.costs(_summed(rate, season)) @ x).item())


def peak(model: Model, x: Array, rate: Array, angles: Array) -> float:
    """The angle of the year at which the first harmonic of the rate of x is highest."""
    cosine, sine = (value(model, x, rate, wave(angles)) for wave in (np.cos, np.sin))
    return float(np.arctan2(sine, cosine))


def modulation(
    model: Model, counts: Array, x: Array, rate: Array, angles: Array, rise: float
) -> Modulation:
    """That of x, and its range under D ≤ D_min + rise. `angles` (phase) are from the peak."""
    mean, amplitude = np.full(len(angles), 1 / len(angles)), 2 * np.cos(angles) / len(angles)
    best, steady = value(model, x, rate, amplitude), value(model, x, rate, mean)
    fraction = best / steady if steady else np.nan
    ends = confidence_range(model, counts, _summed(rate, amplitude), rise)
    (faintest,) = least(model, counts, _summed(rate, mean), rise)
    if not rate.any():
        lowest = highest = np.nan
    elif faintest.value <= 0:
        lowest, highest = _fractions_of_columns(model, rate, amplitude, mean)
    else:
        lowest, highest = (
            sign * _least_ratio(model, counts, rate, sign * amplitude, mean, sign * fraction, rise)
            for sign in (1, -1)
        )
    solved = ends.solved and not (rate.any() and np.isnan([lowest, highest]).any())
    return Modulation(best, ends.lower[0], ends.upper[0], fraction, lowest, highest, solved)


def _fractions_of_columns(
    model: Model, rate: Array, amplitude: Array, mean: Array
) -> tuple[float, float]:
    """The range of A / R₀ where a channel may hold no signal, and so a trace of any halo."""
    if model.signal.search:  # Some stream passes the threshold on any single day.
        return -MOST, MOST
    modulated, steady = (model.costs(_summed(rate, each))[0] for each in (amplitude, mean))
    fractions = modulated[steady > 0] / steady[steady > 0]
    return (fractions.min(), fractions.max()) if fractions.size else (-MOST, MOST)


def _least_ratio(
    model: Model, counts: Array, rate: Array, above: Array, below: Array, start: float, rise: float
) -> float:
    """The least of above·R / below·R, by Dinkelbach's method (Management Science 13, 492).

    A halo that makes (above − ratio × below)·R negative has a lower ratio, which is tried next.
    """
    ratio = start
    for _ in range(MAX_ROUNDS):
        (edge,) = least(model, counts, _summed(rate, above - ratio * below), rise)
        if np.isinf(edge.value):  # The counts do not restrain this halo at all.
            return -MOST
        steady = value(edge.model, edge.x, rate, below)
        lower = value(edge.model, edge.x, rate, above) / steady if steady > 0 else ratio
        if lower > ratio - SETTLED:
            return min(lower, ratio)
        ratio = lower
    return np.nan
