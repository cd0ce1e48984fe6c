"""The one generator of toys: simulated counts, with their control measurements.

    N_i ~ Poisson(μ_i + (γ_i − 1) S_i),   and a control measurement of each θ

A parameter that acts on a background is held at its true value, and each toy repeats its control
measurement. An error of the signal alone has no such measurement. So each toy draws a value of it
from its constraint (Cousins and Highland), and γ_i is the product of those in bin i.
"""

from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.likelihood import constraints
from hidx.likelihood.parameters import Parameters
from hidx.solvers.scoring import GAMMA


class Truth(NamedTuple):
    """What toys are drawn from, with the errors of the signal alone at 1. It may be a batch."""

    mean: Array  # (..., row): μ
    signal: Array  # (..., bin): the part of it that is signal

    def mean_with(self, factors: Array) -> Array:
        """μ (..., row) for the factors γ (..., bin)."""
        change = (factors - 1) * self.signal
        mean = self.mean + np.zeros((*change.shape[:-1], 1))
        mean[..., : change.shape[-1]] += change
        return mean.clip(0)


def truth_at(parameters: Parameters, signal: Array, values: Array) -> Truth:
    """For the events `signal` (..., bin) and the parameters' values (..., parameter)."""
    values = np.where(parameters.is_signal_only, 1, values)
    return Truth(parameters.mean(signal, values), signal * parameters.signal_scale(values))


def draw_factors(parameters: Parameters, toys: int, rng: np.random.Generator) -> Array:
    """γ (toy, bin). Each error of the signal alone is drawn from its constraint."""
    kinds, strength, values = (
        parameters.constraints,
        parameters.strength,
        np.ones((toys, len(parameters))),
    )
    is_gamma = parameters.is_signal_only & (kinds == GAMMA)
    shape = toys, is_gamma.sum()
    values[:, is_gamma] = rng.gamma(strength[is_gamma], 1 / strength[is_gamma], shape)
    if (is_normal := parameters.is_signal_only & ~is_gamma).any():
        drawn = constraints.draw_normal(
            kinds[is_normal], strength[is_normal], values[:, is_normal], rng
        )
        values[:, is_normal] = drawn.clip(0)
    return parameters.signal_scale(values)


def draw_counts(
    parameters: Parameters,
    mean: Array,
    rng: np.random.Generator,
    control_rng: np.random.Generator | None = None,
) -> Array:
    """Counts of a mean (toy, row). With a `control_rng`, the bins do not depend on the controls."""
    if control_rng is None:
        counts = rng.poisson(mean).astype(float)
    else:
        in_bins, controls = np.split(mean, [parameters.bins], axis=1)
        counts = np.hstack([rng.poisson(in_bins), control_rng.poisson(controls)]).astype(float)
    rows, kinds, strength = _normal_rows(parameters)
    if rows.size:
        values = mean[:, rows] / strength
        counts[:, rows] = strength * constraints.draw_normal(
            kinds, strength, values, control_rng or rng
        )
    return counts


def _normal_rows(parameters: Parameters) -> tuple[Array, Array, Array]:
    """The rows of the measurements that count no events, with their constraints and strengths."""
    kinds = parameters.constraints[parameters.is_measured]
    (places,) = np.nonzero(kinds != GAMMA)
    return parameters.bins + places, kinds[places], parameters.control[places]


def draw(parameters: Parameters, truth: Truth, toys: int, rng: np.random.Generator) -> Array:
    """Counts (toy, row)."""
    return draw_counts(parameters, truth.mean_with(draw_factors(parameters, toys, rng)), rng)


def log_likelihood(parameters: Parameters, truths: Truth, counts: Array, factors: Array) -> Array:
    """ln L (truth, toy) of toys with their factors γ, but for a term that no truth changes."""
    rows, kinds, strength = _normal_rows(parameters)
    mean, events = np.delete(truths.mean, rows, 1), np.delete(counts, rows, 1)
    found = np.log(mean + 1e-300) @ events.T - mean.sum(1, keepdims=True)
    if rows.size:
        true, measured = truths.mean[:, None, rows] / strength, counts[:, rows] / strength
        found -= (strength * constraints.residuals(kinds, measured, true) ** 2).sum(-1) / 2
    if parameters.is_signal_only.any():
        bins, has_signal = parameters.bins, truths.signal.any(1)
        nominal = truths.mean[has_signal, None, :bins] + 1e-300
        change = (factors - 1) * truths.signal[has_signal, None]
        log_ratio = np.log((1 + change / nominal).clip(1e-300))
        found[has_signal] += (counts[:, :bins] * log_ratio - change).sum(-1)
    return found


def score(mean: Array, other: Array) -> Array:
    """(row): the weights of the counts in the log likelihood ratio of two means."""
    return np.log((mean + 1e-3) / (other + 1e-3))
