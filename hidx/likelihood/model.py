"""The one model behind every stage: its rows, its columns, what they mean, and its toys.

    μ = A x + B,  x ≥ 0   (arXiv:2311.04957, section 2, with the backgrounds added)

The halo has one column for each step, shell or stream, and each choice of tables. η̃ is the sum
over the choices. A stage asks the model for a problem, an objective or toys, and never counts
columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.bins import Bins
from hidx.likelihood.halo_sets import Galactic, Streams
from hidx.likelihood.signal_errors import draw_factors, estimate, series_of, with_errors
from hidx.solvers.problem import Problem, Solution, exact_fit, product

BATCH_CELLS = 2**23  # of the matrices that are held at once, where each fit has its own


class Objective(NamedTuple):
    """Linear functions of the halo: of its step heights, summed over the phases of the year."""

    per_step: Array  # (n, speed); or (n, choice, speed), if it depends on the tables
    season: Array | None = None  # (phase): the weights; by default those of the yearly mean

    def __neg__(self) -> "Objective":
        return self._replace(per_step=-self.per_step)


@dataclass(frozen=True)
class Model:
    """The model at one mass and mediator, or with a leading axis at a batch of them."""

    response: Array  # (..., source, choice of tables, speed): events for a step of η̃ = 1/year
    bins: Bins
    halos: Galactic | None = None  # by default the steps themselves, which never change

    @classmethod
    def of_shapes(cls, shapes: Array, bins: Bins) -> "Model":
        """A signal that is any sum of the given shapes (..., bin, shape)."""
        return cls(shapes[..., None], bins.direct)

    @property
    def choices(self) -> int:
        return self.response.shape[-2]

    @property
    def is_plain(self) -> bool:
        """Whether the halo's columns are the steps of one table, as in the paper."""
        return self.choices == 1 and self.halos is None

    # The matrix

    @cached_property
    def signal(self) -> Array:
        """The halo's columns of A: (..., bin, column)."""
        if self.halos is None:
            columns = self.steady_response
        else:
            columns = self._over_seasons(self.halos.at_phases(self.response))
        return columns.reshape(*columns.shape[:-2], -1)

    @property
    def steady_response(self) -> Array:
        """(..., bin, choice, speed): the events of a step that does not change with time."""
        if self.bins.is_direct:
            return self.response[..., : len(self.bins), :, :]
        return self.response[..., self.bins.source, :, :] * self.bins.factor[:, None, None]

    def _over_seasons(self, events: Array) -> Array:
        """From (..., source, choice, column, phase) to (..., bin, choice, column)."""
        bins = self.bins
        averaged = np.empty((*events.shape[:-4], len(bins), *events.shape[-3:-1]))
        for source in np.unique(bins.source):
            own = bins.source == source
            weights = bins.season[own] * bins.factor[own, None]
            averaged[..., own, :, :] = np.moveaxis(events[..., source, :, :, :] @ weights.T, -1, -3)
        return averaged

    def mean_rates(self) -> Array:
        """(choice, speed): the events of a steady step in all bins, per kg·year of exposure."""
        weights = np.bincount(self.bins.source, self.bins.factor, len(self.response))
        return np.tensordot(weights, self.response, 1) / self.bins.exposure.sum()

    def per_phase(self, weights: Array) -> Array:
        """(choice, phase, speed): the events of a step at one phase, summed over weighted bins."""
        by_source = np.zeros((len(self.response), self.bins.season.shape[1]))
        np.add.at(
            by_source, self.bins.source, (weights * self.bins.factor)[:, None] * self.bins.season
        )
        return np.einsum("sp,scv->cpv", by_source, self.response)

    @property
    def halo_columns(self) -> int:
        return self.signal.shape[-1]

    @cached_property
    def matrix(self) -> Array:
        """A: (..., row, column)."""
        backgrounds = self.bins.background_columns
        if not backgrounds.size:
            return self.signal
        rows, others = backgrounds.shape
        matrix = np.zeros((*self.signal.shape[:-2], rows, self.halo_columns + others))
        matrix[..., : len(self.bins), : self.halo_columns] = self.signal
        matrix[..., self.halo_columns :] = backgrounds
        return matrix

    @cached_property
    def reachable(self) -> Array:
        """The rows in which some x gives events."""
        return self.matrix.any(-1) | (self.bins.fixed_background > 0)

    @property
    def is_seen_step(self) -> Array:
        """The speeds at which a step gives events."""
        return self.response[np.unique(self.bins.source)].any((0, 1))

    # Related models

    def at(self, index: int) -> "Model":
        """One model of a batch."""
        return replace(self, response=self.response[index])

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

    def as_search(self) -> "Model":
        """One model with the columns of a whole batch of masses, and no error on its signal."""
        side_by_side = np.concatenate(list(self.response), axis=-2)
        return replace(self, response=side_by_side, bins=self.bins.with_exact_signal)

    def single_columns(self) -> "Model":
        """A batch of models, each with one of the halo's columns alone."""
        return Model.of_shapes(self.signal.T[:, :, None], self.bins)

    def without_signal(self) -> "Model":
        return Model.of_shapes(np.zeros((len(self.bins), 1)), self.bins.with_exact_signal)

    # Fits

    def problem(self, counts: Array, signal: Array | None = None) -> Problem:
        """To fit counts (..., row). A batch of models may share one set of counts.

        The errors of the tables are those of the signal that the counts show, or of a hypothesis
        `signal` (..., bin).
        """
        batch = np.broadcast_shapes(self.signal.shape[:-2], counts.shape[:-1])
        counts = np.broadcast_to(counts, (*batch, counts.shape[-1]))
        exact = Problem(self.matrix, counts, self.bins.fixed_background, self.halo_columns)
        exact = exact.without_stray_fractions()
        if not self.bins.signal_error.any():
            return exact
        if signal is None:
            signal = estimate(exact._replace(matrix=self._lasting_matrix), self.bins)
        return with_errors(exact, self.bins, signal)

    @cached_property
    def _lasting_matrix(self) -> Array:
        """Columns that stay while a fit adds and drops streams, so that its problem does too."""
        if not isinstance(self.halos, Streams) or not series_of(self.bins).size:
            return self.matrix
        return replace(self, halos=Streams.first(self.halos.speeds, self.halos.orbit)).matrix

    def in_parts(self, batch: Array) -> list[Array]:
        """In parts that fit in memory: the error of a series gives each fit its own matrix."""
        if not series_of(self.bins).size:
            return [batch]
        size = max(1, BATCH_CELLS // self.matrix.size)
        return np.split(batch, range(size, len(batch), size))

    def fit(self, counts: Array) -> Solution:
        if counts.ndim == 1 or self.signal.ndim > 2:
            return exact_fit(self.problem(counts))
        parts = [exact_fit(self.problem(part)) for part in self.in_parts(counts)]
        return Solution(*map(np.concatenate, zip(*parts, strict=True)))

    def fit_backgrounds(self, counts: Array, halo: Array) -> Array:
        """The best x that starts with the given columns of the halo."""
        x = exact_fit(self.problem(counts).with_halo(halo)).x
        x[..., : self.halo_columns] = halo
        return x

    def background_mean(self, counts: Array) -> Array:
        """μ of the best fit with no signal: the Asimov counts of the background."""
        null = self.without_signal()
        return null.mean(null.fit(counts).x)

    # What an x means

    def mean(self, x: Array) -> Array:
        """μ (..., row), if the tables are exact."""
        own = x[..., : self.matrix.shape[-1]]
        return product(self.matrix, own) + self.bins.fixed_background

    def expected(self, counts: Array, x: Array) -> Array:
        """The fitted events (..., bin), with what the fit found for the errors of series."""
        if not series_of(self.bins).size:
            return self.mean(x)[..., : len(self.bins)]
        problem, bins = self.problem(counts), len(self.bins)
        return (counts[..., :bins] + (problem.mean(x) - problem.counts)[..., :bins]).clip(0)

    def by_choice(self, x: Array) -> Array:
        """The halo's part of x: (..., choice, column)."""
        return x[..., : self.halo_columns].reshape(*x.shape[:-1], self.choices, -1)

    def step_heights(self, x: Array) -> Array:
        """The yearly mean of the halo of x, as steps in 1/year: (..., speed)."""
        heights = self.by_choice(x).sum(-2)
        if self.halos is None:
            return heights
        return np.einsum("vj,...j->...v", self.halos.yearly_mean, heights)

    def signal_by_choice(self, x: Array) -> Array:
        """The signal events of x: (..., bin, choice)."""
        columns = self.signal.reshape(*self.signal.shape[:-1], self.choices, -1)
        return np.einsum("...icj,...cj->...ic", columns, self.by_choice(x))

    def signal_of(self, step_heights: Array) -> Array:
        """(bin, choice): the signal of any halo, steady (speed) or not (phase, speed)."""
        if step_heights.ndim == 1:
            return (self.steady_response * step_heights).sum(-1)
        return self._over_seasons((self.response @ step_heights.T)[:, :, None])[..., 0]

    def unknown_backgrounds(self, x: Array) -> Array:
        """(..., column of `bins.unknown_columns`): their events, as a view of x."""
        return x[..., self.halo_columns :][..., : self.bins.unknown_columns.shape[1]]

    def background_scales(self, x: Array) -> Array:
        """(..., scale), in the order of `bins.scales`."""
        end = self.matrix.shape[-1]
        return x[..., end - len(self.bins.scales) : end]

    def costs(self, objective: Objective) -> Array:
        """The objective as functions of x: (n, column)."""
        per_column = objective.per_step
        if self.halos is not None:
            season = objective.season
            steps = self.halos.yearly_mean if season is None else self.halos.averaged(season)
            per_column = per_column @ steps
        others = self.matrix.shape[-1] - self.halo_columns + len(series_of(self.bins))
        if per_column.ndim == 2:
            per_column = np.tile(per_column, self.choices)
        return np.pad(per_column.reshape(len(per_column), -1), ((0, 0), (0, others)))

    # Toys

    def draw(self, x: Array, toys: int, rng: np.random.Generator) -> Array:
        """Toy counts (toy, row) with x as the truth, control measurements included."""
        return rng.poisson(self.draw_means(x, toys, rng)).astype(float)

    def draw_means(self, x: Array, toys: int, rng: np.random.Generator) -> Array:
        """μ (toy, row), for natures that differ from the tables by their errors."""
        means = np.tile(self.mean(x), (toys, 1))
        if self.bins.signal_error.any():
            signal = self.signal_by_choice(x).sum(-1)
            means[:, : len(signal)] += (draw_factors(self.bins, toys, rng) - 1) * signal
        return means.clip(0)


def eta_tilde(step_heights: Array) -> Array:
    """η̃ on (v_{j−1}, v_j] is the sum of the steps i ≥ j."""
    return np.cumsum(step_heights[..., ::-1], axis=-1)[..., ::-1]


def cumulative(speeds: int) -> Array:
    """The same as a matrix: (speed, step)."""
    return np.triu(np.ones((speeds, speeds)))
