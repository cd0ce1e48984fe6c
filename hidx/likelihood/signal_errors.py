"""A relative error σ on each channel's signal S, in a form that keeps the problem convex.

S is estimated from the counts above the known background, unless a hypothesis gives it.
"""

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.bins import Bins
from hidx.solvers.problem import Problem, appended, exact_fit

ROOM = 20.0  # standard deviations that the error of a series can reach
HARMLESS = 0.2  # a c that leaves the likelihood of few events nearly as it is
HARMONICS = 12  # of the year, the most in the estimate of a series' signal
SIGNIFICANT = 3.0  # standard deviations, from which a harmonic counts


def with_errors(problem: Problem, bins: Bins, signal: Array) -> Problem:
    """The problem of exact tables, with the errors of a `signal` (..., bin) allowed for."""
    counts = problem.counts[..., : len(bins)]
    signal = np.broadcast_to(signal, counts.shape)
    weights = np.where(bins.timed, 1, _weights(counts, signal, bins))
    problem = problem._replace(weights=appended(weights, np.ones(len(bins.scales))))
    return _with_series(problem, bins, signal) if series_of(bins).size else problem


def _weights(counts: Array, signal: Array, bins: Bins) -> Array:
    """The error makes a bin's variance N + σ²S², and so does the weight w = 1 / (1 + σ²S²/N)."""
    poisson_variance = np.maximum(counts, signal + bins.background).clip(1e-300)
    return 1 / (1 + (bins.signal_error * signal) ** 2 / poisson_variance)


def series_of(bins: Bins) -> Array:
    """The channels with times and an error. Each adds a last row and column to the problem."""
    return np.unique(bins.channel[bins.timed & (bins.signal_error > 0)])


def _with_series(problem: Problem, bins: Bins, signal: Array) -> Problem:
    """An error of a table is the same at all times, so it is one free multiple of S(t).

    A column cannot be negative. So c·S(t) is added to the counts, and floats in the model by σ/c
    like a background; a weight takes back the variance that this adds. c is ROOM·σ, and less where
    events are so few that the error hardly counts: those keep their Poisson likelihood. But past
    c/σ standard deviations the constraint is only linear, so c is kept from falling to 0.
    """
    in_series = bins.channel[:, None] == series_of(bins)
    error = bins.signal_error[in_series.argmax(0)]
    dominance = error**2 * np.einsum("...i,is->...s", signal, in_series)
    room = np.maximum(ROOM * dominance / (1 + dominance), np.minimum(ROOM, HARMLESS / error))
    templates = signal[..., None] * in_series * (room * error)[..., None, :]
    added, control = templates.sum(-1), room**2

    (rows, columns), series = problem.matrix.shape[-2:], np.arange(len(error))
    matrix = np.zeros((*added.shape[:-1], rows + len(series), columns + len(series)))
    matrix[..., :rows, :columns] = problem.matrix
    matrix[..., : len(bins), columns:] = templates
    matrix[..., rows + series, columns + series] = control

    observed = problem.counts[..., : len(bins)]
    variance = np.maximum(_smoothed(observed, observed, bins), signal + bins.background)
    counts = np.concatenate([problem.counts, control], axis=-1)
    counts[..., : len(bins)] += added
    weights = appended(problem.weighted(np.ones(problem.counts.shape)), np.ones(len(series)))
    weights[..., : len(bins)] *= 1 + added / variance.clip(1e-300)
    return Problem(matrix, counts, appended(problem.background, 0 * error), problem.steps, weights)


def estimate(problem: Problem, bins: Bins) -> Array:
    """S (..., bin), with the unknown backgrounds. Of a series, only what some halo can give.

    A factor on a table gives no shape in time that the channel could not have by itself. If a
    drift were part of S, the error would absorb it.
    """
    counts = problem.counts[..., : len(bins)]
    events = counts.copy()
    for channel in series_of(bins):
        own = bins.channel == channel
        rows = bins.rows_of(own)
        alone = Problem(
            problem.matrix[..., rows, :],
            problem.counts[..., rows],
            problem.background[rows],
            problem.matrix.shape[-1] - bins.background_columns.shape[1],
        )
        events[..., own] = alone.mean(exact_fit(alone).x)[..., : own.sum()]
    return _smoothed(events - bins.background, counts, bins).clip(0)


def _smoothed(events: Array, counts: Array, bins: Bins) -> Array:
    """Events (..., bin), each series reduced to the yearly harmonics that stand out of noise."""
    smooth = np.array(events, float)
    for channel in series_of(bins):
        own = bins.channel == channel
        root = np.sqrt(bins.exposure[own])  # each bin counts as its exposure does
        basis = _harmonics(bins.season[own], root)
        amplitudes = np.einsum("iw,...i->...w", basis, events[..., own] / root)
        noise = np.sqrt(counts[..., own].sum(-1, keepdims=True) / bins.exposure[own].sum())
        amplitudes *= (abs(amplitudes) > SIGNIFICANT * noise) | (np.arange(basis.shape[1]) == 0)
        smooth[..., own] = root * np.einsum("iw,...w->...i", basis, amplitudes)
    return smooth


def _harmonics(season: Array, root: Array) -> Array:
    """(bin, wave): orthonormal, from the mean and the first harmonic on."""
    angle = 2 * np.pi * np.arange(season.shape[1]) / season.shape[1]
    waves = [f(n * angle) for n in range(1, HARMONICS + 1) for f in (np.cos, np.sin)]
    return np.linalg.qr(root[:, None] * (season @ np.column_stack([1 + 0 * angle, *waves]))).Q


def draw_factors(bins: Bins, toys: int, rng: np.random.Generator) -> Array:
    """(toy, bin): nature's signal over the table's, from a gamma distribution for each channel."""
    uncertain, factors = bins.signal_error > 0, np.ones((toys, len(bins)))
    _, first, place = np.unique(bins.channel[uncertain], return_index=True, return_inverse=True)
    variance = bins.signal_error[uncertain][first] ** 2
    factors[:, uncertain] = rng.gamma(1 / variance, variance, (toys, len(variance)))[:, place]
    return factors
