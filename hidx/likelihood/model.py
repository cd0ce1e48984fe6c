"""The one model behind every stage: its rows, its columns, what they mean, its fits and its toys.

    μ = A x + B,  x ≥ 0   (arXiv:2311.04957, section 2, with the backgrounds added)

The halo has one column for each corner of its set, and each choice of tables. η̃ is the sum over
the choices. A stage asks the model for a fit, an objective or toys, and never counts columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.bins import Bins
from hidx.likelihood.factors import Factors
from hidx.likelihood.halo_sets import Columns, Steps
from hidx.likelihood.profiled import Likelihood, Profile
from hidx.solvers.problem import Problem, Solution, appended, bordered, product

ONE_STEP = Steps(np.ones(1))


class Objective(NamedTuple):
    """Linear functions of the halo: of its step heights, summed over the phases of the year."""

    per_step: Array  # (n, speed); or (n, choice, speed), if it depends on the tables
    season: Array | None = None  # (phase): the weights; by default those of the yearly mean
    is_rate: bool = False  # whether `per_step` is a response
    per_halo: float = 0.0  # the weight of ρσ/m_χ, which is added to each
    sign: int = 1

    def __neg__(self) -> "Objective":
        return self._replace(sign=-self.sign)

    def each(self) -> list["Objective"]:
        return [self._replace(per_step=one[None]) for one in self.per_step]


@dataclass(frozen=True)
class Model:
    """The model at one mass and mediator, or with a leading axis at a batch of them."""

    response: Array  # (..., source, choice of tables, speed): events for a step of η̃ = 1/year
    bins: Bins
    halos: Columns

    @classmethod
    def of_shapes(cls, shapes: Array, bins: Bins) -> "Model":
        """A signal that is any sum of the given shapes (..., bin, shape)."""
        return cls(shapes[..., None], bins.direct, ONE_STEP)

    @property
    def choices(self) -> int:
        return self.response.shape[-2]

    @property
    def is_plain(self) -> bool:
        """Whether the halo's columns are the steps of one table, as in the paper."""
        return self.choices == 1 and self.halos.is_steps

    # The matrix

    @cached_property
    def signal(self) -> Array:
        """The halo's columns of A: (..., bin, column)."""
        events = self.halos.events(self.response)
        columns = self._steady(events[..., 0]) if events.shape[-1] == 1 else self._in_time(events)
        return columns.reshape(*columns.shape[:-2], -1)

    @property
    def steady_response(self) -> Array:
        """(..., bin, choice, speed): the events of a step that does not change with time."""
        return self._steady(self.response)

    def _steady(self, events: Array) -> Array:
        """From (..., source, choice, column) to (..., bin, choice, column)."""
        return events.take(self.bins.source, axis=-3) * self.bins.factor[:, None, None]

    def _in_time(self, events: Array) -> Array:
        """From (..., source, choice, column, node) to (..., bin, choice, column)."""
        bins = self.bins
        averaged = np.empty((*events.shape[:-4], len(bins), *events.shape[-3:-1]))
        for source in np.unique(bins.source):
            own = bins.source == source
            weights = self.halos.node_weights(bins.season[own]) * bins.factor[own, None]
            averaged[..., own, :, :] = np.moveaxis(events[..., source, :, :, :] @ weights.T, -1, -3)
        return averaged

    def mean_rates(self) -> Array:
        """(choice, speed): the events of a steady step in all bins, per kg·year of exposure."""
        weights = np.bincount(self.bins.source, self.bins.factor, len(self.response))
        return np.tensordot(weights, self.response, 1) / self.bins.exposure.sum()

    def per_phase(self, weights: Array) -> Array:
        """(choice, phase, speed): the events of a step at one phase, summed over weighted bins."""
        bins, by_source = self.bins, np.zeros((len(self.response), self.bins.season.shape[1]))
        np.add.at(by_source, bins.source, (weights * bins.factor)[:, None] * bins.season)
        return np.einsum("sp,scv->cpv", by_source, self.response)

    @property
    def halo_columns(self) -> int:
        return self.signal.shape[-1]

    @cached_property
    def matrix(self) -> Array:
        """A: (..., row, column)."""
        backgrounds = self.bins.backgrounds
        return bordered(self.signal, backgrounds.templates, backgrounds.strength)

    def explained(self, counts: Array) -> Array:
        """Without events that neither signal nor background can make: they say nothing of x."""
        return self._exact(counts).explained()

    @property
    def is_seen_step(self) -> Array:
        """The speeds at which a step gives events."""
        return self.response[np.unique(self.bins.source)].any((0, 1))

    # Related models

    def at(self, index: int | slice) -> "Model":
        """One model of a batch, or some."""
        return replace(self, response=self.response[index])

    def each(self) -> list["Model"]:
        return list(map(self.at, range(len(self.response))))

    def select(self, chosen: Array) -> "Model":
        """Some of the bins. `bins.rows_of` picks their counts."""
        bins = self.bins.select(chosen)
        sources, place = np.unique(bins.source, return_inverse=True)
        response = self.response[..., sources, :, :]
        return replace(self, response=response, bins=replace(bins, source=place))

    def experiments(self, counts: Array) -> Iterator[tuple["Model", Array]]:
        """Each experiment's own model and counts."""
        for experiment in np.unique(self.bins.experiment):
            own = self.bins.experiment == experiment
            yield self.select(own), counts[..., self.bins.rows_of(own)]

    def exposed(self, factor: float) -> "Model":
        """With `factor` times the exposure."""
        return replace(self, bins=self.bins.exposed(factor))

    def with_exact_signal(self) -> "Model":
        return replace(self, bins=self.bins.with_exact_signal)

    def as_search(self) -> "Model":
        """One model with the columns of a whole batch of masses, and no error on its signal."""
        side_by_side = np.concatenate(list(self.response), axis=-2)
        return replace(self, response=side_by_side).with_exact_signal()

    def single_columns(self) -> "Model":
        """A batch of models, each with one of the halo's columns alone."""
        return Model.of_shapes(self.signal.T[:, :, None], self.bins)

    def without_signal(self) -> "Model":
        return Model.of_shapes(np.zeros((len(self.bins), 1)), self.bins.with_exact_signal)

    # Fits

    def likelihood(self, counts: Array) -> Likelihood:
        """Of counts (..., row), which a batch of models may share."""
        exact = self._exact(counts + np.zeros(self.matrix.shape[:-1]))
        return Likelihood(exact.without_stray_fractions(), self.bins.profiled)

    def _exact(self, counts: Array) -> Problem:
        return Problem(self.matrix, counts, self.bins.fixed_background, self.halo_columns)

    def profile(self, counts: Array, x: Array) -> Profile:
        return self.likelihood(counts).profile(x)

    def fit(self, counts: Array, halo: Array | None = None, guess: Array | None = None) -> Solution:
        """The best x, which starts with `halo` if that is given. A `guess` of it saves time."""
        if halo is None:
            return self.likelihood(counts).fit(guess)
        x = appended(halo, np.zeros(len(self.bins.backgrounds))) if guess is None else guess.copy()
        x[..., : self.halo_columns] = halo
        return replace(self.likelihood(counts), held=self.halo_columns).fit(x)

    def fit_at_value(self, counts: Array, cost: Array, value: float) -> Solution:
        """The best x with cost·x = value."""
        held = self.likelihood(counts).exact.with_value(cost, value)
        return Likelihood(held, Factors(self.bins.factors, held.counts.shape[-1])).fit()

    def background_mean(self, counts: Array) -> Array:
        """μ of the best fit with no signal: the Asimov counts of the background."""
        null = self.without_signal()
        return null.mean(null.fit(counts).x)

    # What an x means

    def mean(self, x: Array) -> Array:
        """μ (..., row), with every factor on the signal at 1."""
        return product(self.matrix, x) + self.bins.fixed_background

    def by_choice(self, x: Array) -> Array:
        """The halo's part of x: (..., choice, column)."""
        return x[..., : self.halo_columns].reshape(*x.shape[:-1], self.choices, -1)

    def background_values(self, x: Array) -> Array:
        """(..., background): a view of the rest of x."""
        return x[..., self.halo_columns :]

    def step_heights(self, x: Array) -> Array:
        """The yearly mean of the halo of x, as steps in 1/year: (..., speed)."""
        heights = self.by_choice(x).sum(-2)
        if self.halos.is_steps:
            return heights
        return np.einsum("vj,...j->...v", self.halos.yearly_mean, heights)

    def signal_by_choice(self, x: Array) -> Array:
        """The signal events of x: (..., bin, choice)."""
        columns = self.signal.reshape(*self.signal.shape[:-1], self.choices, -1)
        return np.einsum("...icj,...cj->...ic", columns, self.by_choice(x))

    def cross_section(self) -> Objective:
        """ρσ/m_χ, as η̃ in 1/year over η in s/km."""
        return Objective(np.zeros((1, len(self.halos.speeds))), per_halo=1)

    def costs(self, objective: Objective) -> Array:
        """The objective as functions of x: (n, column)."""
        halos, season = self.halos, objective.season
        if season is None and not objective.is_rate:
            per_column = objective.per_step @ halos.yearly_mean
        else:
            at_nodes = (halos.events if objective.is_rate else halos.at_nodes)(objective.per_step)
            weights = halos.yearly_weights if season is None else halos.node_weights(season)
            per_column = at_nodes @ weights
        per_column = objective.sign * (per_column + objective.per_halo * halos.cross_sections)
        if per_column.ndim == 2:
            per_column = np.tile(per_column, self.choices)
        backgrounds = len(self.bins.backgrounds)
        return np.pad(per_column.reshape(len(per_column), -1), ((0, 0), (0, backgrounds)))

    def draw(self, x: Array, toys: int, rng: np.random.Generator) -> Array:
        """Toy counts (toy, row) with x as the truth, each with its own factors and controls."""
        means, factors = np.tile(self.mean(x), (toys, 1)), self.bins.factors
        signal = self.signal_by_choice(x).sum(-1)
        means[:, : len(signal)] += (factors.on_bins(factors.draw(toys, rng)) - 1) * signal
        return rng.poisson(means.clip(0)).astype(float)


def eta_tilde(step_heights: Array) -> Array:
    """η̃ on (v_{j−1}, v_j] is the sum of the steps i ≥ j."""
    return np.cumsum(step_heights[..., ::-1], axis=-1)[..., ::-1]


def cumulative(speeds: int) -> Array:
    """The same as a matrix: (speed, step)."""
    return np.triu(np.ones((speeds, speeds)))
