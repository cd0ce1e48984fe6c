"""The fit of a free halo: the least deviance over the weights x of many columns, and over θ.

    D = 2 Σ_rows [μ − N + N ln(N/μ)] + the constraints of the other θ

If every parameter only scales a background, μ is linear and the problem is convex: one certified
solve ends it. Otherwise the fit is sequential convex programming. It profiles the other θ at the
present x, solves the convex problem that has the same slopes there, and repeats.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.likelihood import constraints
from hidx.likelihood.one_shape import OneShape
from hidx.likelihood.parameters import Parameters
from hidx.solvers.problem import Problem, Solution, appended, chi2, deviance, exact_fit, product
from hidx.solvers.scoring import GAMMA

SETTLED = 1e-3  # A fit ends when a round lowers D by less than this.
MAX_ROUNDS = 1000  # A fit takes 3 to 5, but one at a hopeless mass can take hundreds.
HALVINGS = 12  # of a step that raised D
BATCH_CELLS = 2**21  # of the matrices that are held at once, where each fit has its own
MAX_FITTED = 5000  # parameters: Each is a column, and the cost of a fit grows as their cube.
MAX_CELLS = 200_000_000  # of those columns


class Profile(NamedTuple):
    """An x with its best parameters, or a batch of them."""

    x: Array
    deviance: Array
    mean: Array  # (..., row): μ
    gamma: Array  # (..., bin): the product of the factors on the signal
    freedom: Array  # the number of columns and background parameters that are above 0

    def of(self, fits: Array) -> "Profile":
        return Profile(*(values[fits] for values in self))

    def put(self, fits: Array, others: "Profile") -> None:
        for whole, values in zip(self, others, strict=True):
            whole[fits] = values


def linear_problem(columns: Array, parameters: Parameters) -> Problem:
    """μ = A x + B, with every parameter that is not linear held at 1. It has no counts yet."""
    if len(parameters) > MAX_FITTED or len(parameters) * parameters.bins > MAX_CELLS:
        raise HidxError(
            f"{len(parameters)} backgrounds and errors in {parameters.bins} bins are over the "
            "limit of a fit; add up neighbouring times, or use a constant background or one "
            "background_error"
        )
    (*batch, bins, halo), is_linear = columns.shape, parameters.is_linear
    matrix = np.zeros((*batch, parameters.rows, halo + len(parameters)))
    matrix[..., :bins, :halo] = columns
    matrix[..., halo:] = parameters.nominal_slopes * is_linear
    background = parameters.mean(np.zeros(bins), 1.0 * ~is_linear)
    return Problem(matrix, np.zeros(parameters.rows), background, halo)


@dataclass(frozen=True)
class Profiled:
    """The likelihood of one set of counts, or of a batch.

    `linear` may have further rows after those of the parameters, which hold a function of x fixed.
    """

    linear: Problem
    parameters: Parameters

    @property
    def fitter(self) -> OneShape:
        """Of the parameters that are not linear. The others are columns of the convex problem."""
        return OneShape.of(self.parameters, holds_linear=True)

    @property
    def is_convex(self) -> bool:
        return bool(self.parameters.is_linear.all())

    def profile(self, x: Array) -> Profile:
        """The deviance at x, once the parameters that are not linear have been fitted."""
        linear, parameters, halo = self.linear, self.parameters, self.linear.steps
        mean = linear.mean(x)
        if self.is_convex:
            gamma = np.ones((*mean.shape[:-1], parameters.bins))
            return Profile(x, deviance(linear.counts, mean), mean, gamma, np.count_nonzero(x, -1))
        signal, rows = self._signal(x), parameters.rows
        values, least = self.fitter.parameters_for(signal, linear.counts[..., :rows], x[..., halo:])
        x = np.concatenate([x[..., :halo], values], axis=-1)
        mean[..., :rows] = parameters.mean(signal, values)
        is_left_out = np.arange(mean.shape[-1]) >= parameters.bins
        is_left_out[parameters.bins : rows] = parameters.is_linear[parameters.is_measured]
        least = least + deviance(linear.counts[..., is_left_out], mean[..., is_left_out])
        freedom = np.count_nonzero(x, -1) - np.count_nonzero(values * parameters.is_signal_only, -1)
        return Profile(x, least, mean, parameters.signal_scale(values), freedom)

    def _signal(self, x: Array) -> Array:
        bins, halo = self.parameters.bins, self.linear.steps
        return product(self.linear.matrix[..., :bins, :halo], x[..., :halo])

    def chi2(self, at: Profile) -> Array:
        """Pearson's. A gamma constraint counts as its control measurement."""
        parameters, counts, bins = self.parameters, self.linear.counts, self.parameters.bins
        strength, values = parameters.strength, at.x[..., self.linear.steps :]
        is_gamma, measured = parameters.constraints == GAMMA, parameters.measured_values(counts)
        of_controls = chi2(is_gamma * strength * measured, is_gamma * strength * values)
        of_others = (parameters.constraint_deviances(values, counts) * ~is_gamma).sum(-1)
        return chi2(counts[..., :bins], at.mean[..., :bins]) + of_controls + of_others

    def near(self, at: Profile) -> Problem:
        """The convex problem with the slopes of D at a point, and about the same curvature.

        Each parameter is a column ∂μ/∂θ, with a row for its constraint. Two kinds need none. A
        factor that one bin's signal has to itself only widens that bin's variance. A shift whose
        optimum is on a kink of its templates stays there.
        """
        if self.is_convex:
            return self.linear
        linear, parameters = self.linear, self.parameters
        values = at.x[..., linear.steps :]
        is_on_kink = (values[..., None] == parameters.segment_starts[:, 1:]).any(-1)
        has_column = ~self.fitter.is_own_signal_factor & ~is_on_kink
        in_bins = self._bins_near(at, has_column)
        has_row = ~parameters.is_free & ~self.fitter.is_own_signal_factor
        matrix, counts, background = self._constraints_near(at, in_bins, has_column)
        constrained = in_bins.with_rows(
            matrix[..., has_row, :], counts[..., has_row], background[..., has_row]
        )
        rows = parameters.rows
        return constrained.with_rows(linear.matrix[..., rows:, :], linear.counts[..., rows:])

    def _bins_near(self, at: Profile, has_column: Array) -> Problem:
        """A row of mean M, counts M − wV and weight M/V has the slope w and the curvature 1/V."""
        linear, parameters = self.linear, self.parameters
        bins, halo = parameters.bins, linear.steps
        values, signal = at.x[..., halo:], self._signal(at.x)
        counts, mean = linear.counts[..., :bins], at.mean[..., :bins]
        slopes = parameters.slopes(signal, values) * has_column[..., None, :]
        matrix = appended(linear.matrix[..., :bins, :halo] * at.gamma[..., None], slopes)
        # A product of parameters enters once for each of them, so M is above μ.
        lifted = np.maximum(product(matrix.clip(0), at.x) + parameters.fixed_background, mean)

        own_value, own_variance = self.fitter.own_signal_factors(values)
        variance = own_value * mean + own_variance * (at.gamma * signal) ** 2
        slope = 1 - np.divide(counts, mean, out=np.zeros(mean.shape), where=mean > 0)
        return Problem(
            matrix,
            np.where(mean > 0, np.maximum(lifted - slope * variance, 0), counts),
            np.maximum(lifted - product(matrix, at.x), 0),
            halo,
            np.divide(lifted, variance, out=np.ones(mean.shape), where=variance > 0),
        )

    def _constraints_near(
        self, at: Profile, in_bins: Problem, has_column: Array
    ) -> tuple[Array, Array, Array]:
        """The matrix, counts and background of a row for each parameter.

        A row Kθ + B of mean M = K²/h and counts M (1 − g/K) has the slope g and the curvature h.
        K = hθ gives a gamma constraint itself. The solver needs each column to sum to more than 0,
        so K is larger where a parameter takes events away.
        """
        parameters, halo = self.parameters, self.linear.steps
        values, counts = at.x[..., halo:], self.linear.counts[..., : parameters.rows]
        strength, measured = parameters.strength, parameters.measured_values(counts)
        slope, curvature = constraints.slopes(parameters.constraints, strength, measured, values)
        taken = in_bins.weighted(np.ones(parameters.bins))[..., None] * in_bins.matrix[..., halo:]
        least = np.maximum(slope, -2 * taken.clip(max=0).sum(-2))
        size = np.maximum(curvature * np.maximum(values, 1e-100), least)
        mean = size**2 / curvature.clip(1e-300)
        size, slope = size * has_column, slope * has_column
        matrix = size[..., None] * np.eye(len(parameters), halo + len(parameters), halo)
        is_plain = (parameters.constraints == GAMMA) & (least <= strength)
        seen = np.where(is_plain, strength * measured, mean * (1 - slope / size.clip(1e-300)))
        return matrix, seen.clip(0), np.where(is_plain, 0, mean - size * values).clip(0)

    def fit_parameters(self, x: Array) -> Solution:
        """The best θ for the weights that x has."""
        if self.is_convex and len(self.parameters):
            return exact_fit(self.linear, guess=x, held=self.linear.steps)
        if len(self.parameters):
            counts, values = self.linear.counts, x[..., self.linear.steps :]
            values, _ = OneShape.of(self.parameters).parameters_for(self._signal(x), counts, values)
            x = appended(x[..., : self.linear.steps], values)
        at = self.profile(x)
        return Solution(at.x, at.deviance, np.zeros(x.shape[:-1]))

    def fit(self, guess: Array | None = None) -> Solution:
        """The least D. If the problem is not convex, the gap holds at the fitted parameters."""
        linear, (rows, columns) = self.linear, self.linear.matrix.shape[-2:]
        x = np.zeros((*linear.counts.shape[:-1], columns)) + (0 if guess is None else guess)
        if self.is_convex:
            return exact_fit(linear, guess=x)
        # Events that nothing can give make D infinite; x then fits the other rows.
        counts = linear.explained()
        possible = replace(self, linear=linear.with_counts(counts.reshape(-1, rows)))
        fits, size = np.arange(x.size // columns), max(1, BATCH_CELLS // (rows * columns))
        parts = [
            possible._of(part)._lowest(None if guess is None else x.reshape(-1, columns)[part])
            for part in np.split(fits, fits[size::size])
        ]
        found, least, gap = map(np.concatenate, zip(*parts, strict=True))
        least = np.where((counts < linear.counts).any(-1), np.inf, least.reshape(x.shape[:-1]))
        return Solution(found.reshape(x.shape), least[()], gap.reshape(least.shape)[()])

    def _lowest(self, guess: Array | None) -> Solution:
        """The local minimum that the guess leads to, or the lowest of those from `_starts`."""
        best, *others = map(self._descend, self._starts() if guess is None else [guess])
        for other in others:
            wins = other.deviance < best.deviance - SETTLED
            for ours, theirs in zip(best, other, strict=True):
                ours[wins] = theirs[wins]
        return best

    def _starts(self) -> list[Array]:
        """Either the signal or a floating background may take an excess, and each is a minimum."""
        linear, parameters = self.linear, self.parameters
        excess = np.maximum(linear.counts - linear.background, 0)
        errors = np.pad(
            parameters.signal_error.clip(max=10), (0, excess.shape[-1] - parameters.bins)
        )
        weights = 1 / (1 + (errors * excess) ** 2 / linear.counts.clip(1e-300))
        x = exact_fit(linear._replace(weights=weights)).x
        x[:, linear.steps :][:, ~parameters.is_linear] = 1
        if not parameters.is_on_signal.any() or parameters.is_signal_only.all():
            return [x]
        is_halo = np.arange(x.shape[1]) < linear.steps
        exact = appended(parameters.fixed_background, linear.background[parameters.bins :])
        signal_alone = exact_fit(linear._replace(matrix=linear.matrix * is_halo, background=exact))
        return [x, np.where(is_halo, signal_alone.x, x)]

    def _descend(self, x: Array) -> Solution:
        """Each fit of the batch goes on until its own D has settled."""
        at, gap, going = self.profile(x), np.empty(len(x)), np.arange(len(x))
        for _ in range(MAX_ROUNDS):
            part, before = self._of(going), at.of(going)
            proposed = exact_fit(part.near(before), guess=before.x)
            at.put(going, part.towards(before, proposed.x, before.deviance + SETTLED / 100))
            fall = before.deviance - at.deviance[going]
            gap[going] = np.where(fall <= SETTLED, proposed.gap, fall)
            if not (going := going[fall > SETTLED]).size:
                break
        return Solution(at.x, at.deviance, gap)

    def towards(self, start: Profile, goal: Array, most: Array | float) -> Profile:
        """A backtracking line search: the step to the goal is halved until D ≤ most."""
        share = np.ones((*goal.shape[:-1], 1))
        for halving in range(HALVINGS + 2):
            at = self.profile(share * goal + (1 - share) * start.x)
            if (is_low := at.deviance <= most).all():
                break
            share[~is_low] *= 0.5 * (halving < HALVINGS)
        return at

    def _of(self, fits: Array) -> "Profiled":
        matrix, counts = self.linear.matrix, self.linear.counts[fits]
        matrix = matrix[fits] if matrix.ndim > 2 and len(matrix) > 1 else matrix
        return replace(self, linear=self.linear._replace(matrix=matrix, counts=counts))
