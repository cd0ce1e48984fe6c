"""The least signal that the median experiment discovers.

    q₀ = D(no signal) − D(best size of this shape)   (Cowan et al., arXiv:1007.1727, eq. 12)

The significance is local: mass and halo are taken as known. With many events the median q₀ is that
of the mean counts, and Z = √q₀. With few, toys give the q₀ that background passes with the chance
1 − Φ(Z), and the signal that passes it half of the time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy.special import ndtr, softmax

from hidx.arrays import Array
from hidx.errors import Unsolved
from hidx.likelihood import toys
from hidx.likelihood.model import Model
from hidx.likelihood.one_shape import OneShape
from hidx.solvers.problem import bin_deviances
from hidx.statistics.discovery import COUNTABLE
from hidx.statistics.limit_toys import NOTICEABLE, WIDE
from hidx.statistics.roots import crossing
from hidx.statistics.thresholds import as_extreme

ONE_EVENT = np.log(2)  # the mean at which half of all experiments see an event
MOST_EVENTS = 1e13  # Beyond this, rounding would pass for a signal.
GRID = np.array([0, 0.6, 1, 1.5, 2.4])  # the signals that toys are drawn at, over the guess
MAX_SCANS = 8  # Each draws its toys around the result of the last.
ROUNDS = 40  # of the search among mixtures
SETTLED = 2e-3  # It ends when no mixture can be harder to discover by more than this.


@dataclass(frozen=True)
class Discovery:
    """The test at `sigmas` standard deviations. Shapes are (case, bin), and sizes multiply them."""

    model: Model  # It gives the bins and parameters.
    background: Array  # (row): the mean counts with no signal
    sigmas: float

    def by_formula(self, shapes: Array) -> Array:
        """(case): the size whose mean counts have q₀ = Z²; inf if there is none."""
        sizes, events = np.full(len(shapes), np.inf), shapes.sum(1)
        shows = (shapes * ~self.model.parameters.hides_signal).any(1)
        if not shows.any():
            return sizes
        shares = shapes[shows] / events[shows, None]

        def excess(signal_events: Array) -> Array:
            signals = signal_events[:, None] * shares
            q = self._statistic(shares, self._truth(signals).mean)
            return np.sqrt(q + signals @ self._worth_on_nothing) - self.sigmas

        noise = np.sqrt(shares @ self.background[: len(self.model.bins)] + 1)
        found = crossing(excess, self.sigmas * noise, highest=MOST_EVENTS, precision=1e-4)
        sizes[shows] = found / events[shows]
        return sizes

    def has_few_events(self, signal: Array) -> bool:
        """Whether channels of a small background give much of the q₀ of this signal (bin)."""
        bins = self.model.bins
        counts, null = self._mean_and_null(signal)
        power = np.where(
            self._is_bare, signal * self._worth_on_nothing, bin_deviances(counts, null)
        )
        is_small = bins.by_channel(null) < COUNTABLE
        return bool(bins.by_channel(power) @ is_small > NOTICEABLE * power.sum())

    def needs_toys(self, signal: Array) -> bool:
        """A wide error on the signal does too, since its median is not its mean."""
        return self.has_few_events(signal) or self.model.parameters.signal_error.max() > WIDE

    def by_toys(self, signal: Array, number: int, seed: int) -> float:
        """The multiple of a signal (bin) that is discovered, if the formula gives about 1."""
        rng, size = np.random.default_rng(seed), 1.0
        for _ in range(MAX_SCANS):
            step = self._scan(size * signal, number, rng)
            size *= step
            if GRID[1] < step < GRID[-1]:
                return size
        raise Unsolved

    def hardest_mixture(self, corners: Array, sizes: Array) -> Array:
        """(bin): the mixture of the corners that needs the greatest size, given their own `sizes`.

        q₀ is convex in the signal, so the signals that are not discovered lie on one side of each
        tangent plane. A linear programme finds the greatest within the tangents so far, and its
        own tangent is added (Kelley's cutting planes).
        """
        scaled, hardest, most = corners * sizes.max(), corners[sizes.argmax()], sizes.max()
        signal, cuts = most * hardest, []
        for _ in range(ROUNDS):
            slope = self._slope(signal)
            cuts.append(scaled @ slope / (signal @ slope))
            bound = scipy.optimize.linprog(
                -np.ones(len(corners)), cuts, np.ones(len(cuts)), bounds=(0, 1e3)
            )
            if not bound.success:
                raise Unsolved
            if -bound.fun * sizes.max() < (1 + SETTLED) * most:
                break
            shape = bound.x @ corners / bound.x.sum()
            (size,) = self.by_formula(shape[None])
            if not np.isfinite(size):
                return np.asarray(shape)
            signal = size * shape
            if size > most:
                hardest, most = shape, size
        return np.asarray(hardest)

    # The statistic

    @cached_property
    def _fitter(self) -> OneShape:
        """With no signal, an error of the signal has no part in the test."""
        return OneShape.of(self.model.parameters.with_exact_signal)

    @cached_property
    def _is_bare(self) -> Array:
        """(bin): where no background can give an event, so that one event is a discovery."""
        return ~self.model.parameters.has_background

    @cached_property
    def _worth_on_nothing(self) -> Array:
        """(bin): what the formula adds to q₀ for each signal event there, in place of infinity."""
        return self._is_bare * self.sigmas**2 / ONE_EVENT

    @cached_property
    def _values(self) -> Array:
        """(parameter): the true ones."""
        x, _ = OneShape.of(self.model.parameters).without_signal(self.background[None])
        return np.asarray(x[0, 1:])

    def _truth(self, signals: Array) -> toys.Truth:
        return toys.truth_at(self.model.parameters, signals, self._values)

    def _statistic(self, shapes: Array, counts: Array) -> Array:
        """q₀ (fit), from the bins that have a background."""
        shapes = shapes * ~self._is_bare
        counts = self._fitter.explained(shapes, counts)
        q = self._fitter.without_signal(counts)[1] - self._fitter.best(shapes, counts)[1]
        if np.isnan(q).any():
            raise Unsolved
        return np.asarray(q.clip(0))

    def _mean_and_null(self, signal: Array) -> tuple[Array, Array]:
        """Both (bin): the mean counts with the signal, and their best fit without it."""
        counts, bins = self._truth(signal).mean, len(signal)
        return counts[:bins], self._fitter.background_mean(counts[None])[0, :bins]

    def _slope(self, signal: Array) -> Array:
        """(bin): ∂q₀/∂signal by the formula. That is 2 ln(N/μ), with μ fitted with no signal."""
        counts, null = self._mean_and_null(signal)
        slope = 2 * np.log((counts + 1e-12) / (null + 1e-12))
        return np.where(self._is_bare, self._worth_on_nothing, slope)

    def _scan(self, signal: Array, number: int, rng: np.random.Generator) -> float:
        """The multiple of the signal that is discovered, from one pool of toys around it.

        Toys with a signal fall just where the background's far tail begins. So weighted by their
        likelihood (importance sampling), a few thousand give even a p-value of 5σ.
        """
        parameters, each = self.model.parameters, -(-number // len(GRID))
        sources = self._truth(GRID[:, None] * signal)
        # As in `discovery`, a p-value supposes the background that fits best without a signal.
        sources.mean[0] = self._fitter.background_mean(self._truth(signal).mean[None])[0]
        drawn = toys.Truth(*(np.repeat(values, each, axis=0) for values in sources))
        factors = toys.draw_factors(parameters, len(drawn.mean), rng)
        counts = toys.draw_counts(parameters, drawn.mean_with(factors), rng)
        q = self._statistic(signal[None] / signal.sum(), counts)
        q[counts[:, : len(signal)] @ self._is_bare > 0] = np.finfo(float).max / 2
        of_sources = toys.log_likelihood(parameters, sources, counts, factors)
        of_pool = scipy.special.logsumexp(of_sources, axis=0)

        is_discovery = _in_tail(q, softmax(of_sources[0] - of_pool), ndtr(-self.sigmas))

        def excess(size: Array) -> Array:
            truth = self._truth(np.reshape(size, (1, 1)) * signal)
            weights = softmax(toys.log_likelihood(parameters, truth, counts, factors)[0] - of_pool)
            return np.asarray(weights @ is_discovery - 0.5)

        found = crossing(excess, 1.0, lowest=GRID[1], highest=GRID[-1], precision=1e-3, stride=1.3)
        return float(min(found, GRID[-1]))


def _in_tail(q: Array, weights: Array, p_value: float) -> Array:
    """Which toys have at most this p-value. Those that tie are all in, or all out."""
    order = np.argsort(-q)
    first_out = order[np.searchsorted(np.cumsum(weights[order]), p_value)]
    return ~as_extreme(q, q[first_out])


def discovered_size(test: Discovery, corners: Array, number: int, seed: int) -> tuple[float, bool]:
    """The size at which every mixture of the corners (corner, bin) is discovered, with `number`
    toys; and whether that rests on the formula, though the events are few."""
    sizes = test.by_formula(corners)
    rivals = corners[[sizes.argmax()]]
    if len(corners) > 1 and np.isfinite(sizes).all():
        rivals = np.unique([rivals[0], test.hardest_mixture(corners, sizes)], axis=0)
        sizes = test.by_formula(rivals)
    if np.isinf(sizes).any():
        return np.inf, False
    signals = sizes[:, None] * rivals
    if not number:
        return float(sizes.max()), test.has_few_events(signals[sizes.argmax()])
    for place in np.flatnonzero([test.needs_toys(signal) for signal in signals]):
        sizes[place] *= test.by_toys(signals[place], number, seed)
    return float(sizes.max()), False
