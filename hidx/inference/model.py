"""The one model behind every stage: its rows, its columns, what they mean, and its toys.

    μ = A x + B,  x ≥ 0   (arXiv:2311.04957, section 3, with the backgrounds added)

The halo has one column for each speed and choice of tables, and η̃ is the sum over the choices.
A stage asks the model for a problem, an objective or toys, and never counts columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hidx.arrays import Array
from hidx.inference.bins import Bins
from hidx.inference.likelihood import Problem, Solution, exact_fit


@dataclass(frozen=True)
class Model:
    """The model at one mass and mediator, or with a leading axis at a batch of them."""

    response: Array  # (..., bin, choice of tables, speed): events for a step of η̃ = 1/year
    bins: Bins

    @classmethod
    def of_shapes(cls, shapes: Array, bins: Bins) -> "Model":
        """A signal that is any sum of the given shapes (..., bin, shape)."""
        return cls(shapes[..., None], bins)

    @property
    def choices(self) -> int:
        return self.response.shape[-2]

    @property
    def is_plain(self) -> bool:
        """Whether the halo's columns are the steps of one table, as in the paper."""
        return self.choices == 1

    @property
    def signal(self) -> Array:
        """The halo's columns of A: (..., bin, column)."""
        return self.response.reshape(*self.response.shape[:-2], -1)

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
        return self.response.any((0, 1))

    def at(self, index: int) -> "Model":
        """One model of a batch."""
        return replace(self, response=self.response[index])

    def select(self, chosen: Array) -> "Model":
        """Some of the bins. `bins.rows_of` picks their counts."""
        return replace(
            self, response=self.response[..., chosen, :, :], bins=self.bins.select(chosen)
        )

    def experiments(self, counts: Array) -> Iterator[tuple["Model", Array]]:
        """Each experiment's own model and counts."""
        for experiment in np.unique(self.bins.experiment):
            own = self.bins.experiment == experiment
            yield self.select(own), counts[..., self.bins.rows_of(own)]

    def exposed(self, factor: float) -> "Model":
        """With `factor` times the exposure."""
        return replace(self, response=factor * self.response, bins=self.bins.exposed(factor))

    def as_search(self) -> "Model":
        """One model with the columns of a whole batch of masses, and no error on its signal."""
        side_by_side = np.concatenate(list(self.response), axis=-2)
        return replace(self, response=side_by_side, bins=self.bins.with_exact_signal)

    def single_columns(self) -> "Model":
        """A batch of models, each with one of the halo's columns alone."""
        return Model.of_shapes(self.signal.T[:, :, None], self.bins)

    def without_signal(self) -> "Model":
        return Model.of_shapes(np.zeros((len(self.bins), 1)), self.bins.with_exact_signal)

    def background_mean(self, counts: Array) -> Array:
        """μ of the best fit with no signal: the Asimov counts of the background."""
        null = self.without_signal()
        return null.mean(null.fit(counts).x)

    def problem(self, counts: Array, signal: Array | None = None) -> Problem:
        """To fit counts (..., row). A batch of models may share one set of counts.

        The errors of the tables are those of the signal that the counts show, or of a hypothesis
        `signal` (..., bin).
        """
        batch = np.broadcast_shapes(self.signal.shape[:-2], counts.shape[:-1])
        counts = np.broadcast_to(counts, (*batch, counts.shape[-1]))
        weights = self.bins.weights(counts, signal)
        whole = Problem(self.matrix, counts, self.bins.fixed_background, self.halo_columns, weights)
        return whole.without_stray_fractions()

    def fit(self, counts: Array) -> Solution:
        return exact_fit(self.problem(counts))

    def fit_backgrounds(self, counts: Array, halo: Array) -> Array:
        """The best x that starts with the given columns of the halo."""
        x = exact_fit(self.problem(counts).with_halo(halo)).x
        x[..., : self.halo_columns] = halo
        return x

    def mean(self, x: Array) -> Array:
        """μ: (..., row)."""
        return np.einsum("...ij,...j->...i", self.matrix, x) + self.bins.fixed_background

    def step_heights(self, x: Array) -> Array:
        """The halo of x, as steps in 1/year: (..., speed)."""
        return self._by_choice(x).sum(-2)

    def signal_by_choice(self, x: Array) -> Array:
        """The signal events of x: (..., bin, choice)."""
        columns = self.signal.reshape(*self.signal.shape[:-1], self.choices, -1)
        return np.einsum("...icj,...cj->...ic", columns, self._by_choice(x))

    def signal_of(self, step_heights: Array) -> Array:
        """The signal events of any halo (speed), for each choice of tables: (bin, choice)."""
        return (self.response * step_heights).sum(-1)

    def _by_choice(self, x: Array) -> Array:
        return x[..., : self.halo_columns].reshape(*x.shape[:-1], self.choices, -1)

    def background_scales(self, x: Array) -> Array:
        """(..., scale), in the order of `bins.scales`."""
        return x[..., x.shape[-1] - len(self.bins.scales) :]

    def objective(self, per_step: Array) -> Array:
        """Linear functions of the step heights (n, speed), as functions of x (n, column)."""
        costs = np.tile(per_step, self.choices)
        return np.pad(costs, ((0, 0), (0, self.matrix.shape[-1] - self.halo_columns)))

    def draw(self, x: Array, toys: int, rng: np.random.Generator) -> Array:
        """Toy counts (toy, row) with x as the truth, control measurements included."""
        return rng.poisson(self.draw_means(x, toys, rng)).astype(float)

    def draw_means(self, x: Array, toys: int, rng: np.random.Generator) -> Array:
        """μ (toy, row), for natures that differ from the tables by their errors."""
        means = np.tile(self.mean(x), (toys, 1))
        if self.bins.signal_error.any():
            signal = self.signal_by_choice(x).sum(-1)
            means[:, : len(signal)] += (self.bins.draw_signal_factors(toys, rng) - 1) * signal
        return means.clip(0)


def eta_tilde(step_heights: Array) -> Array:
    """η̃ on (v_{j−1}, v_j] is the sum of the steps i ≥ j."""
    return np.cumsum(step_heights[..., ::-1], axis=-1)[..., ::-1]


def cumulative(speeds: int) -> Array:
    """The same as a matrix: (speed, step)."""
    return np.triu(np.ones((speeds, speeds)))
