"""The one model behind every stage: its rows, its columns, what they mean, and its toys.

    μ = A x + B,  x ≥ 0   (arXiv:2311.04957, section 3, with the backgrounds added)

A stage asks the model for a problem, an objective or toys, and never counts columns.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hidx.arrays import Array
from hidx.inference.bins import Bins
from hidx.inference.likelihood import Problem, Solution, exact_fit


@dataclass(frozen=True)
class Model:
    """The model at one mass and mediator, or with a leading axis at a batch of them."""

    response: Array  # (..., bin, speed): events for a step of η̃ = 1/year
    bins: Bins

    @classmethod
    def of_shapes(cls, shapes: Array, bins: Bins) -> "Model":
        """A signal that is any sum of the given shapes (..., bin, shape)."""
        return cls(shapes, bins)

    @property
    def signal(self) -> Array:
        """The halo's columns of A: (..., bin, column)."""
        return self.response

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

    def at(self, index: int) -> "Model":
        """One model of a batch."""
        return replace(self, response=self.response[index])

    def select(self, chosen: Array) -> "Model":
        """Some of the bins. `bins.rows_of` picks their counts."""
        return replace(self, response=self.response[..., chosen, :], bins=self.bins.select(chosen))

    def exposed(self, factor: float) -> "Model":
        """With `factor` times the exposure."""
        return replace(self, response=factor * self.response, bins=self.bins.exposed(factor))

    def single_columns(self) -> "Model":
        """A batch of models, each with one of the halo's columns alone."""
        return Model.of_shapes(self.signal.T[:, :, None], self.bins)

    def without_signal(self) -> "Model":
        return Model.of_shapes(np.zeros((len(self.bins), 1)), self.bins)

    def problem(self, counts: Array) -> Problem:
        """To fit counts (..., row). A batch of models may share one set of counts."""
        batch = np.broadcast_shapes(self.signal.shape[:-2], counts.shape[:-1])
        counts = np.broadcast_to(counts, (*batch, counts.shape[-1]))
        return Problem(self.matrix, counts, self.bins.fixed_background, self.halo_columns)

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
        return x[..., : self.halo_columns]

    def background_scales(self, x: Array) -> Array:
        """(..., scale), in the order of `bins.scales`."""
        return x[..., x.shape[-1] - len(self.bins.scales) :]

    def objective(self, per_step: Array) -> Array:
        """Linear functions of the step heights (n, speed), as functions of x (n, column)."""
        return np.pad(per_step, ((0, 0), (0, self.matrix.shape[-1] - self.halo_columns)))

    def draw(self, x: Array, toys: int, rng: np.random.Generator) -> Array:
        """Toy counts (toy, row) with x as the truth, control measurements included."""
        mean = self.mean(x)
        return rng.poisson(mean, (toys, len(mean))).astype(float)


def eta_tilde(step_heights: Array) -> Array:
    """η̃ on (v_{j−1}, v_j] is the sum of the steps i ≥ j."""
    return np.cumsum(step_heights[..., ::-1], axis=-1)[..., ::-1]


def cumulative(speeds: int) -> Array:
    """The same as a matrix: (speed, step)."""
    return np.triu(np.ones((speeds, speeds)))
