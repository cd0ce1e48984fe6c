"""The one model behind every stage: a signal, and the table of nuisance parameters.

    μ = γ(θ) A x + B(θ),   x ≥ 0   (arXiv:2311.04957, section 2, with the nuisances added)

A holds the signal's columns, γ is the product of the factors on the signal, and B the backgrounds.
The vector that a fit returns is called x too: the weights of the columns, followed by θ. The counts
are those of the bins, followed by the control measurements; each of these is a *row*.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hidx.arrays import Array
from hidx.likelihood import toys
from hidx.likelihood.bins import Bins
from hidx.likelihood.parameters import Parameters
from hidx.likelihood.profiled import Profile, Profiled, linear_problem
from hidx.likelihood.signal import Objective, Signal
from hidx.solvers.problem import Problem, Solution, appended, product


@dataclass(frozen=True)
class Model:
    """The model at one mass and mediator, or with a leading axis at a batch of them."""

    signal: Signal
    parameters: Parameters

    @property
    def bins(self) -> Bins:
        return self.signal.bins

    @property
    def halo_columns(self) -> int:
        return self.signal.columns.shape[-1]

    # Related models

    def with_rates(self, rates: Array) -> "Model":
        """At other masses or mediators."""
        return replace(self, signal=replace(self.signal, rates=rates))

    def with_shapes(self, shapes: Array) -> "Model":
        """With a signal that is any sum of the shapes (..., bin, shape)."""
        return replace(self, signal=Signal.of_shapes(shapes, self.bins))

    def at(self, index: int | slice | Array) -> "Model":
        """One model of a batch, or some."""
        return replace(self, signal=self.signal.at(index))

    def each(self) -> list["Model"]:
        return list(map(self.at, range(len(self.signal.rates))))

    def select(self, chosen: Array) -> "Model":
        """In some of the bins. `parameters.rows_of` picks their counts."""
        if chosen.all():
            return self
        return Model(self.signal.select(chosen), self.parameters.select(chosen))

    def experiments(self, counts: Array) -> Iterator[tuple["Model", Array]]:
        """Each experiment's own model and counts."""
        for experiment in np.unique(self.bins.experiment):
            own = self.bins.experiment == experiment
            yield self.select(own), counts[..., self.parameters.rows_of(own)]

    def exposed(self, factor: float) -> "Model":
        """With `factor` times the exposure."""
        signal = replace(self.signal, bins=self.bins.exposed(factor))
        return Model(signal, self.parameters.exposed(factor))

    def added_up(self, group: Array) -> "Model":
        """With the bins of each group (0, 1, ...) as one."""
        signal = replace(self.signal, bins=self.bins.added_up(group))
        return Model(signal, self.parameters.added_up(group))

    def with_exact_signal(self) -> "Model":
        return replace(self, parameters=self.parameters.with_exact_signal)

    def as_search(self) -> "Model":
        """One model with the columns of a whole batch of masses, and no error on its signal."""
        return Model(self.signal.side_by_side(), self.parameters.with_exact_signal)

    def single_columns(self) -> "Model":
        """A batch of models, each with one of the signal's columns alone."""
        return self.with_shapes(self.signal.columns.T[:, :, None])

    def without_signal(self) -> "Model":
        return self.with_exact_signal().with_shapes(np.zeros((len(self.bins), 1)))

    # Fits

    @cached_property
    def _linear(self) -> Problem:
        return linear_problem(self.signal.columns, self.parameters)

    @property
    def matrix(self) -> Array:
        """(..., row, column): ∂μ/∂x of the signal's columns and of the linear parameters."""
        return self._linear.matrix

    def explained(self, counts: Array) -> Array:
        """Without events that neither signal nor background can make: they say nothing of x."""
        return self._linear.with_counts(counts).explained()

    def likelihood(self, counts: Array) -> Profiled:
        """Of counts (..., row), which a batch of models may share."""
        linear = self._linear.with_counts(counts + np.zeros(self.matrix.shape[:-1]))
        return Profiled(linear.without_stray_fractions(), self.parameters)

    def profile(self, counts: Array, x: Array) -> Profile:
        return self.likelihood(counts).profile(x)

    def fit(self, counts: Array, guess: Array | None = None) -> Solution:
        """The x of least deviance. A `guess` of it saves time."""
        return self.likelihood(counts).fit(guess)

    def fit_with_halo(self, counts: Array, weights: Array) -> Solution:
        """The best x that starts with these weights (..., column)."""
        likelihood = self.likelihood(counts)
        return likelihood.fit_parameters(appended(weights, np.ones(len(self.parameters))))

    def fit_at_value(self, counts: Array, cost: Array, value: float) -> Solution:
        """The best x with cost·x = value."""
        likelihood = self.likelihood(counts)
        return replace(likelihood, linear=likelihood.linear.with_value(cost, value)).fit()

    def background_mean(self, counts: Array) -> Array:
        """μ of the best fit with no signal: the Asimov counts of the background."""
        null = self.without_signal()
        return null.mean(null.fit(counts).x)

    # What an x means

    def values(self, x: Array) -> Array:
        """θ (..., parameter): a view of the end of x."""
        return x[..., self.halo_columns :]

    def by_choice(self, x: Array) -> Array:
        """The weights of the signal's columns: (..., choice of tables, corner)."""
        return x[..., : self.halo_columns].reshape(*x.shape[:-1], self.signal.choices, -1)

    def signal_events(self, x: Array) -> Array:
        """A x (..., bin), without the factors on the signal."""
        return product(self.signal.columns, x[..., : self.halo_columns])

    def signal_by_choice(self, x: Array) -> Array:
        """The same for each choice of tables: (..., bin, choice)."""
        columns = self.signal.columns
        by_choice = columns.reshape(*columns.shape[:-1], self.signal.choices, -1)
        return np.einsum("...icj,...cj->...ic", by_choice, self.by_choice(x))

    def mean(self, x: Array) -> Array:
        """μ (..., row), with the errors of the signal alone at 1."""
        return self._truth(x).mean

    def draw(self, x: Array, number: int, rng: np.random.Generator) -> Array:
        """Toy counts (toy, row), with x as the truth."""
        return toys.draw(self.parameters, self._truth(x), number, rng)

    def _truth(self, x: Array) -> toys.Truth:
        return toys.truth_at(self.parameters, self.signal_events(x), self.values(x))

    def step_heights(self, x: Array) -> Array:
        """The yearly mean of the halo of x, as steps in 1/year: (..., speed)."""
        return self.signal.step_heights(self.by_choice(x).sum(-2))

    def cross_section(self) -> Objective:
        """ρσ/m_χ, as η̃ in 1/year over η in s/km."""
        return Objective(np.zeros((1, len(self.signal.yearly_mean))), per_halo=1)

    def costs(self, objective: Objective) -> Array:
        """The objective as linear functions of x: (function, column)."""
        costs = self.signal.costs(objective)
        if costs.ndim == 2:
            costs = np.tile(costs, self.signal.choices)
        return appended(costs.reshape(len(costs), -1), np.zeros(len(self.parameters)))


def eta_tilde(step_heights: Array) -> Array:
    """η̃ on (v_{j−1}, v_j] is the sum of the steps i ≥ j."""
    return np.cumsum(step_heights[..., ::-1], axis=-1)[..., ::-1]


def cumulative(speeds: int) -> Array:
    """The same as a matrix: (speed, step)."""
    return np.triu(np.ones((speeds, speeds)))
