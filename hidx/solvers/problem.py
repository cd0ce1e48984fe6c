"""The Poisson likelihood of counts whose mean is linear: μ = A x + B with x ≥ 0."""

from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from hidx.arrays import Array, plain
from hidx.errors import Unsolved
from hidx.solvers.newton import minimise

EXACT = 1e-6  # a fit is exact when its gap is below this times max(1, D)
FRACTION = np.log(2)  # events that the median experiment does not see
HELD = 1e9  # events of a row that holds a value fixed


class Problem(NamedTuple):
    """μ = matrix x + background, to fit to counts. The first `steps` columns are the halo's.

    `matrix` (..., rows, columns) and the other arrays (..., rows) may share a leading batch axis.
    A weight multiplies its row's term of the deviance.
    """

    matrix: Array
    counts: Array
    background: Array
    steps: int
    weights: Array | None = None

    def mean(self, x: Array) -> Array:
        return product(self.matrix, x) + self.background

    def with_counts(self, counts: Array) -> "Problem":
        return self._replace(counts=counts)

    def with_value(self, cost: Array, value: float) -> "Problem":
        """With cost·x held at a value, by one more row that measures it with very many events."""
        if value == 0:
            return self._replace(matrix=self.matrix * (cost == 0))
        return self.with_rows(HELD * cost[None] / value, np.array([HELD]))

    def with_rows(self, matrix: Array, counts: Array, background: Array | None = None) -> "Problem":
        """With more rows (..., row, column), which have the weight 1."""
        if not (added := counts.shape[-1]):
            return self
        rows = np.broadcast_to(matrix, (*self.matrix.shape[:-2], *matrix.shape[-2:]))
        return Problem(
            np.concatenate([self.matrix, rows], axis=-2),
            appended(self.counts, counts),
            appended(self.background, np.zeros(added) if background is None else background),
            self.steps,
            None if self.weights is None else appended(self.weights, np.ones(added)),
        )

    def holding(self, first: Array) -> "Problem":
        """The problem of the other columns, with the first few held at these values."""
        held = first.shape[-1]
        background = self.background + product(self.matrix[..., :held], first)
        steps = max(self.steps - held, 0)
        return Problem(self.matrix[..., held:], self.counts, background, steps, self.weights)

    def reachable(self) -> Array:
        """The rows in which some x gives events."""
        return self.matrix.any(-1) | (self.background > 0)

    def explained(self) -> Array:
        """The counts without events that no x can give, which say nothing of x."""
        return self.counts * self.reachable()

    def without_stray_fractions(self) -> "Problem":
        """Events that nothing can give exclude a mass, but not a fraction that few would see."""
        if not ((self.counts > 0) & (self.counts < FRACTION)).any():
            return self
        stray = self.counts * ~self.reachable()
        return self.with_counts(self.counts - stray * (stray.sum(-1, keepdims=True) < FRACTION))

    def deviance(self, x: Array) -> Array:
        return deviance(self.weighted(self.counts), self.weighted(self.mean(x)))

    def weighted(self, events: Array) -> Array:
        return events if self.weights is None else self.weights * events

    def unweighted(self) -> "Problem":
        """The same problem, with each row of A, B and N multiplied by its weight."""
        if (w := self.weights) is None:
            return self
        return Problem(w[..., None] * self.matrix, w * self.counts, w * self.background, self.steps)


class Solution(NamedTuple):
    x: Array
    deviance: Array
    gap: Array  # the most that the deviance can be above its minimum

    def is_exact(self) -> Array:
        return np.isfinite(self.gap) & (self.gap <= EXACT * np.maximum(1, self.deviance))

    def certified(self) -> Array:
        """The deviance, of fits that a calibration may rest on."""
        if not self.is_exact().all():
            raise Unsolved
        return self.deviance


def deviance(counts: Array, mean: Array) -> Array:
    """D = 2 Σ [μ − N + N ln(N/μ)] over the last axis."""
    return bin_deviances(counts, mean).sum(-1)


def bin_deviances(counts: Array, mean: Array) -> Array:
    half = rel_entr(counts, mean) + (mean - counts)
    return 2 * np.maximum(half, 0)  # the two cancel in a perfect fit, to rounding of either sign


def chi2(counts: Array, mean: Array) -> Array:
    """Pearson's χ² = Σ (N − μ)² / μ over the last axis.

    Mean counts may be a fraction of an event. A μ below that is not rejected, so N is its variance.
    """
    variance = np.where(counts < FRACTION, np.maximum(mean, counts), mean)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(counts == mean, 0, (counts - mean) ** 2 / variance).sum(-1)


def exact_fit(
    problem: Problem, tilt: Array | None = None, guess: Array | None = None, held: int = 0
) -> Solution:
    """The x that minimises D/2 + tilt·x, for one problem or a batch.

    A `guess` of it saves time. The first `held` columns stay as they are in that.
    """
    x = np.zeros((*problem.counts.shape[:-1], problem.matrix.shape[-1]))
    x += 0 if guess is None else guess
    free = problem.holding(x[..., :held]) if held else problem
    rows, columns = free.matrix.shape[-2:]
    matrices, moved = compact(free.matrix.reshape(-1, rows, columns)), plain(x[..., held:])
    by_row = free.counts, free.background, free.weighted(np.ones(rows))
    counts, backgrounds, weights = (plain(each.reshape(-1, rows)) for each in by_row)
    slope, each_x = np.zeros(columns) if tilt is None else plain(tilt), moved.reshape(-1, columns)
    gap = minimise(plain(matrices), counts, backgrounds, weights, slope, free.steps, each_x)
    x[..., held:], least, gap = moved, free.deviance(moved), gap.reshape(x.shape[:-1])
    return Solution(x, least, np.minimum(gap, least) if tilt is None else gap)  # as D ≥ 0


def product(matrix: Array, x: Array) -> Array:
    """A x. Either may be a batch; row by row, so that its size changes no bit."""
    return np.vecdot(matrix, x[..., None, :])


def appended(rows: Array, extra: Array) -> Array:
    """(..., row) with further entries after each. The leading axes broadcast."""
    batch = np.broadcast_shapes(rows.shape[:-1], extra.shape[:-1])
    both = [np.broadcast_to(each, (*batch, each.shape[-1])) for each in (rows, extra)]
    return np.concatenate(both, axis=-1)


def compact(batch: Array) -> Array:
    """One item, if the batch only repeats it, as toys do their matrix."""
    return batch[:1] if batch.strides[0] == 0 else batch


def certificate(problem: Problem, x: Array) -> Array:
    """How far D(x) can be above the optimum, whichever solver found x.

    Any u with Aᵀu ≤ Aᵀ1 gives D* ≥ 2 Σ [N ln u + B (1 − u)]. The exact solver's u is taken.
    """
    # Events that nothing can produce make D infinite for every x: certify the other rows.
    possible = problem.with_counts(problem.explained())
    exact = exact_fit(possible)
    bound = exact.deviance - exact.gap
    return np.maximum(possible.deviance(x) - bound, 0)
