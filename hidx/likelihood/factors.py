"""The likelihood with the signal's factors γ profiled:

    μ = γ S + B,   D = D_Poisson + 2k Σ (γ − 1 − ln γ)

That is not convex in x. But near any x there is a convex problem with the same slopes and about the
same curvature, so a fit solves a few of those in turn. With no factors the first is exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.nuisances import Nuisances
from hidx.solvers.problem import Problem, Solution, appended, chi2, deviance, exact_fit, product

SETTLED = 1e-3  # a fit ends when D falls by less
MAX_ROUNDS = 1000  # a fit takes 3 to 5, but one of a hopeless mass can take hundreds
HALVINGS = 12  # of a step that raised D


class Profile(NamedTuple):
    """The best factors for an x. Arrays are (..., row), but for `shared`."""

    signal: Array  # γ S
    background: Array
    gamma: Array  # the product of a row's factors
    local: Array  # the one that it has to itself, or 1
    shared: Array  # (..., factor): those that act on several rows

    @property
    def mean(self) -> Array:
        return self.signal + self.background


@dataclass(frozen=True)
class Factors:
    """Those of one row have a closed form, and the others are searched."""

    local_variance: Array  # (row): σ², or 0
    shared: Nuisances  # over all rows

    @classmethod
    def of(cls, factors: Nuisances, rows: int) -> "Factors":
        events = factors.events.copy()
        events.resize(rows, len(factors))
        padded, is_local = replace(factors, events=events), cls.in_closed_form(factors)
        return cls(padded.total(is_local * factors.errors**2), padded.only(~is_local))

    @classmethod
    def values(cls, factors: Nuisances, found: Profile) -> Array:
        """(..., factor): those of a profile, in the order of `factors`."""
        values = found.local[..., factors.first_bin]
        values[..., ~cls.in_closed_form(factors)] = found.shared
        return values

    @staticmethod
    def in_closed_form(factors: Nuisances) -> Array:
        """The first that each row has to itself."""
        own = np.where(factors.is_local, factors.first_bin, -1)
        return factors.is_local & np.isin(np.arange(len(own)), np.unique(own, return_index=True)[1])


@dataclass(frozen=True)
class Likelihood:
    """Of one set of counts or a batch. The signal of `held` halo columns is not fitted."""

    exact: Problem  # with every factor at 1
    factors: Factors | None = None
    held: Array | None = None  # (..., row): events

    def deviance(self, x: Array) -> Array:
        return self._deviance(self.profile(x))

    def chi2(self, found: Profile) -> Array:
        """Pearson's, with the control measurements that the factors stand for."""
        total = chi2(self.exact.counts, found.mean)
        if self.factors:
            total += (self._local_strength * (found.local - 1) ** 2 / found.local).sum(-1)
            total += chi2(self.factors.shared.strength, self.factors.shared.strength * found.shared)
        return total

    def _deviance(self, found: Profile) -> Array:
        total = deviance(self.exact.counts, found.mean)
        if self.factors:
            total += 2 * (self._local_strength * (found.local - 1 - np.log(found.local))).sum(-1)
            total += self.factors.shared.constraint(found.shared)
        return total

    @cached_property
    def _local_strength(self) -> Array:
        assert self.factors
        variance = self.factors.local_variance
        return np.divide(1, variance, out=np.zeros(len(variance)), where=variance > 0)

    # The factors for an x

    def profile(self, x: Array) -> Profile:
        exact = self.exact
        signal = product(exact.matrix, x * self._is_halo)
        signal = signal if self.held is None else signal + self.held
        background = exact.background + np.zeros(signal.shape)
        if not self._is_halo.all():
            background += product(exact.matrix, x * ~self._is_halo)
        if not self.factors:
            ones = np.ones(signal.shape)
            return Profile(signal, background, ones, ones, signal[..., :0])
        return _best_factors(signal, background, exact.counts, self.factors)

    @cached_property
    def _is_halo(self) -> Array:
        return np.arange(self.exact.matrix.shape[-1]) < self.exact.steps

    # Convex problems

    def near(self, x: Array) -> Problem:
        """The convex problem with the slopes of D at x. Shared factors add rows and columns."""
        return self._near(self.profile(x)) if self.factors else self._with_held(self.exact)

    def extended(self, x: Array) -> Array:
        """x in the columns of `near(x)`."""
        return np.concatenate([x, self.profile(x).shared], axis=-1) if self.factors else x

    def _with_held(self, problem: Problem) -> Problem:
        if self.held is None:
            return problem
        return problem._replace(background=problem.background + self.held)

    def _near(self, at: Profile) -> Problem:
        """A row of mean M, counts M − r and weight M/V has the slope r/V and the curvature 1/V.

        A local factor makes V wider than Poisson's. A shared one is a column that holds the present
        signal, and has a control measurement. M is lifted so that no counts are negative.
        """
        assert self.factors
        exact, shared, local = self.exact, self.factors.shared, at.local
        residual = at.signal + local * (at.background - exact.counts)
        variance = local * at.mean + self.factors.local_variance * at.signal**2
        lift = (local - 1).clip(0) * at.background
        mean = at.mean + lift + at.signal * shared.templates.sum(1)
        weights = np.divide(mean, variance, out=np.ones(mean.shape), where=variance > 0)
        matrix = exact.matrix * np.where(self._is_halo, at.gamma[..., None], 1)
        background = exact.background + lift + (0 if self.held is None else at.gamma * self.held)
        counts = np.where(mean > 0, (mean - residual).clip(0), exact.counts)
        problem = Problem(matrix, counts, background, exact.steps, weights)
        columns = at.signal[..., None] * shared.templates / at.shared[..., None, :]
        return _with_controls(problem, columns, shared.strength) if len(shared) else problem

    def _first_problem(self) -> Problem:
        """With no x yet: the counts above the known background stand for each row's signal."""
        assert self.factors
        exact, shared = self.exact, self.factors.shared
        signal = (exact.counts - exact.background).clip(0) if self.held is None else self.held
        variance = self.factors.local_variance + shared.templates @ shared.errors**2
        poisson = np.maximum(exact.counts, signal + exact.background).clip(1e-300)
        return self._with_held(exact)._replace(weights=1 / (1 + variance * signal**2 / poisson))

    # The fit

    def fit(self, guess: Array | None = None) -> Solution:
        """The least D. With factors, the gap holds at their fitted values."""
        if not self.factors:
            return exact_fit(self._with_held(self.exact), guess=guess)
        if self.exact.counts.ndim == 1:
            one = Likelihood(
                self.exact.with_counts(self.exact.counts[None]), self.factors, self.held
            )
            return Solution(*(part[0] for part in one.fit(guess)))
        # Events that nothing can give make D infinite; x then fits the other rows.
        is_possible = self._with_held(self.exact).reachable()
        possible = replace(self, exact=self.exact.with_counts(self.exact.counts * is_possible))
        shape = len(self.exact.counts), self.exact.matrix.shape[-1]
        starts = possible._starts() if guess is None else [guess + np.zeros(shape)]
        best = reduce(_better, map(possible._descend, starts))
        is_excluded = (possible.exact.counts < self.exact.counts).any(-1)
        return best._replace(deviance=np.where(is_excluded, np.inf, best.deviance))

    def _starts(self) -> list[Array]:
        """Either the signal or a background that floats may take an excess: each is a minimum."""
        x = exact_fit(self._first_problem()).x
        if self.held is not None or self._is_halo.all():
            return [x]
        signal_alone = self.exact._replace(matrix=self.exact.matrix * self._is_halo)
        return [x, np.where(self._is_halo, exact_fit(signal_alone).x, x)]

    def _descend(self, x: Array) -> Solution:
        """Each fit of the batch goes on until its own D has settled."""
        at = self.profile(x)
        least, gap = self._deviance(at), np.full(len(x), np.inf)
        going, part = np.arange(len(x)), self
        for _ in range(MAX_ROUNDS):
            proposed = exact_fit(part._near(at), guess=np.hstack([x[going], at.shared]))
            x[going], at, reached = part._step(x[going], proposed.x[:, : x.shape[1]], least[going])
            fall, least[going] = least[going] - reached, reached
            is_open = fall > SETTLED
            gap[going] = np.where(is_open, fall, proposed.gap)
            if not is_open.any():
                break
            going, part = going[is_open], part._some(is_open)
            at = Profile(*(values[is_open] for values in at))
        return Solution(x, least, gap)

    def _step(self, start: Array, goal: Array, before: Array) -> tuple[Array, Profile, Array]:
        """Towards the goal, halving the way where D would rise: x, its profile and its D."""
        at = self.profile(goal)
        reached = self._deviance(at)
        for share in [*[0.5] * HALVINGS, 0]:
            if not (rose := ~(reached <= before + SETTLED / 100)).any():
                break
            part = self._some(rose)
            goal[rose] = start[rose] + (goal[rose] - start[rose]) * share
            nearer = part.profile(goal[rose])
            reached[rose] = part._deviance(nearer)
            for whole, values in zip(at, nearer, strict=True):
                whole[rose] = values
        return goal, at, reached

    def _some(self, fits: Array) -> "Likelihood":
        exact = self.exact
        matrix = (
            exact.matrix[fits] if exact.matrix.ndim > 2 and len(exact.matrix) > 1 else exact.matrix
        )
        held = self.held[fits] if self.held is not None and self.held.ndim > 1 else self.held
        return Likelihood(
            exact._replace(matrix=matrix, counts=exact.counts[fits]), self.factors, held
        )


def _better(one: Solution, other: Solution) -> Solution:
    wins = other.deviance < one.deviance - SETTLED
    for ours, theirs in zip(one, other, strict=True):
        ours[wins] = theirs[wins]
    return one


def _best_factors(signal: Array, background: Array, counts: Array, factors: Factors) -> Profile:
    """The shared ones by Fisher's scoring in ln γ, and within each round the local ones."""
    shared = factors.shared
    values = np.ones((*signal.shape[:-1], len(shared)))
    for _ in range(MAX_ROUNDS):
        common = shared.on_bins(values) if len(shared) else 1
        local = _local_factor(common * signal, background, counts, factors.local_variance)
        at = Profile(common * local * signal, background, common * local, local, values)
        if not len(shared):
            break
        share = np.divide(at.signal, at.mean, out=np.zeros(at.mean.shape), where=at.mean > 0)
        slope = (at.signal - share * counts) @ shared.templates + shared.strength * (values - 1)
        events = share * np.maximum(at.signal, share * counts)
        information = events / (1 + factors.local_variance * events / local)
        curvature = np.einsum("...i,if,ig->...fg", information, *[shared.templates] * 2)
        curvature += np.eye(len(shared)) * (shared.strength * values.clip(1))[..., None]
        step = np.linalg.solve(curvature, slope[..., None])[..., 0]
        is_open = (step * slope).sum(-1, keepdims=True) > 1e-9
        if not is_open.any():
            break
        values = values * np.exp(-step * is_open)
    return at


def _local_factor(signal: Array, background: Array, counts: Array, variance: Array) -> Array:
    """The positive root of S (S + k) γ² + [B (S + k) − S (N + k)] γ − k B, which is 1 if σ = 0."""
    stiffness = 1 + variance * signal
    linear = background * stiffness - signal * (1 + variance * counts)
    root = np.sqrt(linear**2 + 4 * signal * stiffness * background)
    with np.errstate(divide="ignore", invalid="ignore"):  # the form that cannot cancel
        gamma = np.where(
            linear > 0, 2 * background / (linear + root), (root - linear) / (2 * signal * stiffness)
        )
    return np.where((signal > 1e-100) & (variance > 0), gamma, 1)


def _with_controls(problem: Problem, columns: Array, strength: Array) -> Problem:
    """With more columns (..., row, factor), and for each a control measurement."""
    *batch, rows, own = problem.matrix.shape
    matrix = np.zeros((*batch, rows + len(strength), own + len(strength)))
    matrix[..., :rows, :own], matrix[..., :rows, own:] = problem.matrix, columns
    matrix[..., rows:, own:] = np.diag(strength)
    assert problem.weights is not None
    counts, background = (
        appended(problem.counts, strength),
        appended(problem.background, 0 * strength),
    )
    weights = appended(problem.weights, np.ones(len(strength)))
    return Problem(matrix, counts, background, problem.steps, weights)
