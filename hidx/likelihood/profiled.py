"""The likelihood with the signal's factors profiled, and its least deviance.

It is not convex in x. But near any x there is a convex problem with the same slopes and about the
same curvature, so a fit solves a few of those in turn. With no factors the first is exact.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.factors import Factors
from hidx.solvers.problem import (
    Problem,
    Solution,
    appended,
    bordered,
    chi2,
    deviance,
    exact_fit,
    product,
)

SETTLED = 1e-3  # a fit ends when D falls by less
MAX_ROUNDS = 1000  # a fit takes 3 to 5, but one of a hopeless mass can take hundreds
HALVINGS = 12  # of a step that raised D
BATCH_CELLS = 2**21  # of the matrices that are held at once, where each fit has its own


class Profile(NamedTuple):
    """An x with its best factors, or a batch of them."""

    x: Array
    deviance: Array
    factors: Array
    local: Array  # (..., row): the factor that it has to itself, or 1
    gamma: Array  # (..., row): the product of its factors
    signal: Array  # (..., row): γ S
    mean: Array  # (..., row): γ S + B

    def of(self, fits: Array) -> "Profile":
        return Profile(*(values[fits] for values in self))

    def put(self, fits: Array, others: "Profile") -> None:
        for whole, values in zip(self, others, strict=True):
            whole[fits] = values


@dataclass(frozen=True)
class Likelihood:
    """Of one set of counts, or a batch."""

    exact: Problem  # with every factor at 1
    factors: Factors
    held: int = 0  # so many of the first columns stay as they are in a fit's guess

    @property
    def is_convex(self) -> bool:
        return not len(self.factors.each)

    def profile(self, x: Array) -> Profile:
        exact, steps = self.exact, self.exact.steps
        signal = product(exact.matrix[..., :steps], x[..., :steps])
        background = exact.background + product(exact.matrix[..., steps:], x[..., steps:])
        values, local, gamma = self.factors.best(signal, background, exact.counts)
        mean, strength = gamma * signal + background, self.factors.each.strength
        total = deviance(exact.counts, mean) + deviance(strength, strength * values)
        return Profile(x, total, values, local, gamma, gamma * signal, mean)

    def chi2(self, at: Profile) -> Array:
        """Pearson's, with the control measurements that the factors stand for."""
        strength = self.factors.each.strength
        return chi2(self.exact.counts, at.mean) + chi2(strength, strength * at.factors)

    def near(self, at: Profile) -> tuple[Problem, Array]:
        """The convex problem with the slopes of D at a point, and that point in its columns.

        A row of mean M, counts M − r and weight M/V has the slope r/V and the curvature 1/V.
        A local factor makes V wider than Poisson's. A shared one is a column that holds the present
        signal, and has a control measurement.
        """
        exact, shared, background = self.exact, self.factors.shared, at.mean - at.signal
        if self.is_convex:
            return exact, at.x
        residual = at.signal + at.local * (background - exact.counts)
        variance = at.local * at.mean + self.factors.variance * at.signal**2
        mean = at.mean + at.signal * shared.templates.sum(1)
        weights = np.divide(mean, variance, out=np.ones(mean.shape), where=variance > 0)
        matrix = exact.matrix * at.gamma[..., None]
        matrix[..., exact.steps :] = exact.matrix[..., exact.steps :]
        counts = np.where(mean > 0, np.maximum(mean - residual, 0), exact.counts)
        background, values = exact.background, at.factors[..., self.factors.is_shared]
        if (k := shared.strength).size:
            columns = at.signal[..., None] * shared.templates / values[..., None, :]
            matrix, counts = bordered(matrix, columns, k), appended(counts, k)
            background, weights = appended(background, 0 * k), appended(weights, np.ones(len(k)))
        point = np.append(at.x, values, axis=-1)
        return Problem(matrix, counts, background, exact.steps, weights), point

    def fit(self, guess: Array | None = None) -> Solution:
        """The least D. With factors, the gap holds at their fitted values."""
        exact, (rows, columns) = self.exact, self.exact.matrix.shape[-2:]
        x = np.zeros((*exact.counts.shape[:-1], columns)) + (0 if guess is None else guess)
        if self.held == columns:
            return Solution(x, self.profile(x).deviance, np.zeros(x.shape[:-1]))
        if self.is_convex:
            return exact_fit(exact, guess=x, held=self.held)
        # Events that nothing can give make D infinite; x then fits the other rows.
        counts = exact.holding(x[..., : self.held]).explained()
        possible = replace(self, exact=exact.with_counts(counts.reshape(-1, rows)))
        fits, size = np.arange(x.size // columns), max(1, BATCH_CELLS // (rows * columns))
        parts = [
            possible._of(part)._lowest(None if guess is None else x.reshape(-1, columns)[part])
            for part in np.split(fits, fits[size::size])
        ]
        found, least, gap = map(np.concatenate, zip(*parts, strict=True))
        least = np.where((counts < exact.counts).any(-1), np.inf, least.reshape(x.shape[:-1]))
        return Solution(found.reshape(x.shape), least[()], gap.reshape(least.shape)[()])

    def _lowest(self, guess: Array | None) -> Solution:
        """The minimum below the guess, or the lowest of those below each start."""
        best, *others = map(self._descend, self._starts() if guess is None else [guess])
        for other in others:
            wins = other.deviance < best.deviance - SETTLED
            for ours, theirs in zip(best, other, strict=True):
                ours[wins] = theirs[wins]
        return best

    def _starts(self) -> list[Array]:
        """Either the signal or a background that floats may take an excess: each is a minimum."""
        exact, shared = self.exact, self.factors.shared
        signal = np.maximum(exact.counts - exact.background, 0)
        variance = self.factors.variance + shared.templates @ shared.errors**2
        weights = 1 / (1 + variance * signal**2 / exact.counts.clip(1e-300))
        x = exact_fit(exact._replace(weights=weights)).x
        if (is_halo := np.arange(x.shape[1]) < exact.steps).all():
            return [x]
        signal_alone = exact_fit(exact._replace(matrix=exact.matrix * is_halo))
        return [x, np.where(is_halo, signal_alone.x, x)]

    def _descend(self, x: Array) -> Solution:
        """Each fit of the batch goes on until its own D has settled."""
        at, gap, going = self.profile(x), np.empty(len(x)), np.arange(len(x))
        for _ in range(MAX_ROUNDS):
            part, before = self._of(going), at.of(going)
            problem, start = part.near(before)
            proposed = exact_fit(problem, guess=start, held=self.held)
            goal = proposed.x[:, : x.shape[1]]
            at.put(going, part.towards(before, goal, before.deviance + SETTLED / 100))
            fall = before.deviance - at.deviance[going]
            gap[going] = np.where(fall > SETTLED, fall, proposed.gap)
            if not (going := going[fall > SETTLED]).size:
                break
        return Solution(at.x, at.deviance, gap)

    def towards(self, start: Profile, goal: Array, most: Array | float) -> Profile:
        """The goal; or if its D is over `most`, half the way there, or a quarter, and so on."""
        share = np.ones((*goal.shape[:-1], 1))
        for halving in range(HALVINGS + 2):
            at = self.profile(share * goal + (1 - share) * start.x)
            if (is_low := at.deviance <= most).all():
                break
            share[~is_low] *= 0.5 * (halving < HALVINGS)
        return at

    def _of(self, fits: Array) -> "Likelihood":
        matrix, counts = self.exact.matrix, self.exact.counts[fits]
        matrix = matrix[fits] if matrix.ndim > 2 and len(matrix) > 1 else matrix
        return replace(self, exact=self.exact._replace(matrix=matrix, counts=counts))
