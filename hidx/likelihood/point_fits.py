"""The profile likelihood at given points: a mass, a cross section, and any fixed parameters.

    D(m, σ) = the least deviance over the other parameters θ, and over the x ≥ 0 with cost·x = ρσ/m

A signal with one column leaves no choice of x, so a whole batch of points is fitted in compiled
code. Any other takes a convex fit at each point.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.between_masses import BetweenMasses, between_masses
from hidx.likelihood.completion import CONVERGED, MAX_ROUNDS, TARGET, completed, extended
from hidx.likelihood.model import Model
from hidx.likelihood.one_shape import SIZE, OneShape
from hidx.likelihood.parameters import Parameters
from hidx.likelihood.signal import Signal
from hidx.solvers.problem import Solution

PATIENCE = 4  # Column generation ends when so many rounds together lower D by less than TARGET.
SLIP = 1e-6  # the share by which a fit may miss the size that it was to hold


class Points(NamedTuple):
    masses: Array  # (point)
    sizes: Array  # (point): ρσ/m_χ, in the units of `Model.cross_section`
    held: tuple[int, ...]  # the places of the fixed parameters
    values: Array  # (point, held): their values

    def some(self, chosen: slice) -> "Points":
        return Points(self.masses[chosen], self.sizes[chosen], self.held, self.values[chosen])


class Fitted(NamedTuple):
    """The fit at each point."""

    deviance: Array  # without the constraints of fixed parameters; NaN if it did not converge
    values: Array  # (point, parameter): θ
    signal: Array  # (point, bin): its events, without the factors on them
    signal_error: Array  # (point, bin): their estimated error from the interpolation in mass


@dataclass(frozen=True)
class Observed:
    """The counts (row), and the table of parameters that describes them."""

    parameters: Parameters
    counts: Array

    @cached_property
    def start(self) -> Array:
        """θ as measured. Free parameters are as in the fit with no signal."""
        parameters, counts = self.parameters, self.counts[None]
        fitter = OneShape.of(parameters)
        x, _ = fitter.without_signal(fitter.explained(np.zeros((1, parameters.bins)), counts))
        return np.where(parameters.is_free, x[0, 1:], parameters.measured_values(self.counts))

    @cached_property
    def inverse_variance(self) -> Array:
        """(bin): of the counts, with one more event so that it is finite in an empty bin."""
        return 1 / (self.counts[: self.parameters.bins] + 1)


def point_fitter(masses: Array, signals: Signal, observed: Observed) -> "OneColumn | ManyColumns":
    """The fitter for a batch of signals, one at each of the grid's masses."""
    first = signals.at(0)
    if first.search is None and first.columns.shape[-1] == 1:
        shapes = signals.columns[..., 0] / signals.cross_sections
        return OneColumn(BetweenMasses(masses, shapes), signals, observed)
    return ManyColumns(between_masses(masses, signals.rates), signals, observed)


@dataclass(frozen=True)
class OneColumn:
    """One halo and one choice of tables. The events of each bin are interpolated."""

    shapes: BetweenMasses
    signals: Signal
    observed: Observed

    def __call__(self, points: Points) -> Fitted:
        observed, sizes = self.observed, points.sizes[:, None]
        fitter = OneShape.of(observed.parameters, held=points.held)
        signal = sizes * self.shapes(points.masses)
        start = np.empty((len(signal), 1 + len(observed.start)))
        start[:, SIZE], start[:, 1:] = 1, observed.start
        if points.held:
            start[:, 1:][:, points.held] = points.values
        x, deviance = fitter.at_size(signal, observed.counts[None], start)
        if np.count_nonzero(lost := np.isinf(deviance)):
            counts = self._without_stray_fractions(signal[lost])
            x[lost], deviance[lost] = fitter.at_size(signal[lost], counts, start[lost])
        return Fitted(deviance, x[:, 1:], signal, sizes * self.shapes.error(points.masses))

    def _without_stray_fractions(self, signal: Array) -> Array:
        """As in any fit, a fraction of an event that nothing can give does not exclude a mass."""
        models = Model(self.signals, self.observed.parameters).with_shapes(signal[..., None])
        return models.likelihood(self.observed.counts).linear.counts


@dataclass(frozen=True)
class ManyColumns:
    """A set of halos, or a mixture of tables. The response itself is interpolated."""

    rates: BetweenMasses
    signals: Signal
    observed: Observed

    def __call__(self, points: Points) -> Fitted:
        each = zip(points.masses, points.sizes, points.values, strict=True)
        fits = [self._at(mass, size, points.held, values) for mass, size, values in each]
        return Fitted(*map(np.array, zip(*fits, strict=True)))

    def _at(self, mass: float, size: float, held: tuple[int, ...], fixed: Array) -> Fitted:
        parameters, masses = self.observed.parameters, np.array([mass])
        is_held, values = np.isin(np.arange(len(parameters)), held), np.ones(len(parameters))
        values[list(held)] = fixed
        bins = self.signals.bins
        scaled = bins.exposed(parameters.signal_scale(values))
        signal = replace(self.signals, rates=self.rates(masses)[0], bins=scaled)
        is_kept = np.append(np.ones(len(bins), bool), ~is_held[parameters.is_measured])
        counts = self.observed.counts[is_kept]

        model, best = fit_at_size(Model(signal, parameters.holding(is_held, values)), counts, size)
        values[~is_held] = model.values(best.x)
        unscaled = replace(model, signal=replace(model.signal, bins=bins))
        error = unscaled.with_rates(self.rates.error(masses)[0]).signal_events(best.x)
        is_solved = best.is_exact() or best.gap <= CONVERGED or np.isinf(best.deviance)
        deviance = np.where(is_solved, best.deviance, np.nan)
        return Fitted(deviance, values, unscaled.signal_events(best.x), error)


def fit_at_size(model: Model, counts: Array, size: float) -> tuple[Model, Solution]:
    """The best fit with ρσ/m_χ = size, and the model that has the columns for it."""
    objective = model.cross_section()
    has_slow_particles = model.signal.is_unbounded(-objective)
    if not size or not (has_slow_particles or model.signal.search):
        return model, _fit_with_size_held(model, counts, size)
    model, gap, _ = completed(model, counts)
    free = model.fit(counts)
    if has_slow_particles and model.costs(objective)[0] @ free.x <= size:
        # Particles that are too slow for the grid make up whatever this fit leaves of the size.
        return model, free._replace(gap=free.gap + gap)
    return _by_column_generation(model, counts, size, free.x)


def _by_column_generation(
    model: Model, counts: Array, size: float, free: Array
) -> tuple[Model, Solution]:
    """The columns of the `free` fit, which has any size, are kept throughout."""
    objective, reached = model.cross_section(), []
    for _ in range(MAX_ROUNDS):
        best = _fit_with_size_held(model, counts, size)
        reached.append(float(best.deviance))
        has_settled = len(reached) > PATIENCE and reached[-1] >= reached[-1 - PATIENCE] - TARGET
        if model.signal.search is None or has_settled:
            return model, best
        tilt = _multiplier(model, counts, best.x) / size
        signed, weight = objective if tilt >= 0 else -objective, max(abs(tilt), 1e-300)
        model, (free, x) = extended(model, counts, [free, best.x], signed, weight)
    return model, Solution(x, best.deviance, np.array(np.inf))


def _fit_with_size_held(model: Model, counts: Array, size: float) -> Solution:
    """The row that holds the size gives way to a very large signal, so the halo is scaled back."""
    (cost,) = model.costs(model.cross_section())
    best = model.fit_at_value(counts, cost, size)
    if abs((reached := cost @ best.x) - size) <= SLIP * size:
        return best
    weights = best.x[: model.halo_columns] * size / reached
    return model.fit_with_halo(counts, weights)._replace(gap=best.gap)


def _multiplier(model: Model, counts: Array, x: Array) -> float:
    """The Lagrange multiplier of the size, times the size: −d(D/2)/d ln σ = Σ (N/μ − 1) S."""
    at, bins = model.profile(counts, x), len(model.bins)
    signal, mean = at.gamma * model.signal_events(x), at.mean[:bins]
    share = np.divide(signal, mean, out=np.zeros(bins), where=mean > 0)
    return float(share @ (counts[:bins] - mean))
