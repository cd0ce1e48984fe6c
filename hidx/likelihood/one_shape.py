"""Fits of a signal of one shape: its size s, and the nuisance parameters θ.

    μ_i = s × shape_i × Π θ^power + backgrounds

There is no halo to search, so each fit is a few Newton steps in `solvers/scoring.py`. An x is the
size followed by the parameters, as in any model.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hidx.arrays import Array, plain
from hidx.errors import HidxError
from hidx.likelihood.parameters import Parameters
from hidx.likelihood.terms import NONE, OFFSET, Terms
from hidx.solvers.problem import appended
from hidx.solvers.scoring import GAMMA, LOGNORMAL, Layout, fit_shapes

MAX_GLOBAL = 5000  # parameters that act on several bins: the cost of a fit grows as their cube
SIZE = 0  # the place of s in x


@dataclass(frozen=True)
class OneShape:
    """The fitter for one table of parameters. Shapes are (fit, bin), and counts (fit, row).

    Either may have a single entry for all fits. Each method returns x (fit, 1 + parameter) and the
    deviances, which are NaN where a fit did not converge, and leave out the constraints of held
    parameters.
    """

    parameters: Parameters
    holds_linear: bool = False  # whether the linear parameters stay as they are in a fit's start
    held: tuple[int, ...] = ()  # the places of other parameters that do

    @staticmethod
    @lru_cache(maxsize=16)
    def of(
        parameters: Parameters, holds_linear: bool = False, held: tuple[int, ...] = ()
    ) -> "OneShape":
        """The fitter, which is laid out only once for all fits with the same table."""
        return OneShape(parameters, holds_linear, held)

    def parameters_for(self, signal: Array, counts: Array, start: Array) -> tuple[Array, Array]:
        """The best θ for the events `signal` (..., bin), and its deviance. Arrays broadcast."""
        batch = np.broadcast_shapes(signal.shape[:-1], counts.shape[:-1], start.shape[:-1])
        x = np.ones((*batch, 1 + len(self.parameters)))
        x[..., 1:] = start
        signal, counts = (np.broadcast_to(a, (*batch, a.shape[-1])) for a in (signal, counts))
        found, deviance = self.at_size(*(a.reshape(-1, a.shape[-1]) for a in (signal, counts, x)))
        return found.reshape(x.shape)[..., 1:], deviance.reshape(batch)

    def at_size(self, shapes: Array, counts: Array, start: Array) -> tuple[Array, Array]:
        """The best parameters, with the size held as it is in `start`."""
        return self._fit(self._held, shapes, counts, start)

    def without_signal(self, counts: Array) -> tuple[Array, Array]:
        start = np.insert(_nominal(self.parameters, counts), SIZE, 0, axis=1)
        return self.at_size(np.zeros((1, self.parameters.bins)), counts, start)

    def background_mean(self, counts: Array) -> Array:
        """μ (fit, row) of the best fit with no signal, to the events that backgrounds can give."""
        x, _ = self.without_signal(self.explained(np.zeros((1, self.parameters.bins)), counts))
        return self.parameters.mean(np.zeros(self.parameters.bins), x[:, 1:])

    def explained(self, shapes: Array, counts: Array) -> Array:
        """Without the events that neither signal nor background can give."""
        is_possible = (shapes > 0) | self.parameters.has_background
        return counts * appended(is_possible, np.ones(len(self.parameters.control)))

    def best(self, shapes: Array, counts: Array) -> tuple[Array, Array]:
        """The best size s ≥ 0, and its parameters."""
        parameters = self.parameters
        start = self._start(parameters.background, shapes, counts)
        x, deviance = self._fit(self._free, shapes, counts, start)
        if not self._has_two_minima:
            return x, deviance
        halfway = (parameters.fixed_background + counts[:, : parameters.bins]) / 2
        start, _ = self.at_size(shapes, counts, self._start(halfway, shapes, counts))
        other_x, other = self._fit(self._free, shapes, counts, start)
        is_lower = (other < deviance) | np.isnan(deviance)
        return np.where(is_lower[:, None], other_x, x), np.where(is_lower, other, deviance)

    def mean(self, shapes: Array, x: Array) -> Array:
        """μ (fit, row)."""
        return self.parameters.mean(x[:, :1] * shapes, x[:, 1:])

    @cached_property
    def is_own_signal_factor(self) -> Array:
        """(parameter): whether it is the local parameter of one bin's signal."""
        return np.isin(np.arange(len(self.parameters)), self._own_signal_factor)

    def own_signal_factors(self, values: Array) -> tuple[Array, Array]:
        """For each bin: the value (..., bin) of that factor and its variance, or else 1 and 0."""
        own = self._own_signal_factor
        variance = np.append(self.parameters.errors, 0)[own] ** 2
        return np.where(own == NONE, 1, values[..., own]), variance

    @cached_property
    def _own_signal_factor(self) -> Array:
        layout, _, _ = self._held
        own = layout.local[layout.first_term[:-1]] - 1
        return np.where((own >= 0) & ~self.parameters.is_free[own.clip(0)], own, NONE)

    def _start(self, background: Array, shapes: Array, counts: Array) -> Array:
        """An x whose signal is the counts less this background, and one more event."""
        excess = (counts[:, : self.parameters.bins] - background).clip(0)
        share = shapes / shapes.sum(1, keepdims=True).clip(1e-300)
        size = np.vecdot(share, excess + share) / np.vecdot(share, shapes).clip(1e-300)
        start = np.empty((len(size), 1 + len(self.parameters)))
        start[:, SIZE], start[:, 1:] = size, _nominal(self.parameters, counts)
        return start

    @cached_property
    def _has_two_minima(self) -> bool:
        """Errors that bend the signal's shape let it take the events of a floating background."""
        terms = self.parameters.terms
        on_signal = terms.factors[terms.is_signal]
        bends = (on_signal != on_signal[0]).any() or terms.is_shift[terms.is_signal].any()
        return bool(bends and not self.parameters.is_signal_only.all())

    def _fit(
        self, problem: tuple[Layout, Array, int], shapes: Array, counts: Array, start: Array
    ) -> tuple[Array, Array]:
        x = np.array(start, float, order="C")
        return x, fit_shapes(*problem, plain(shapes), plain(counts), x)

    @cached_property
    def _free(self) -> tuple[Layout, Array, int]:
        layout, fitted, widest = self._held
        slot = layout.slot.copy()
        slot[SIZE] = len(fitted)
        return layout._replace(slot=slot), np.append(fitted, SIZE), widest

    @cached_property
    def _held(self) -> tuple[Layout, Array, int]:
        is_held = self.parameters.is_linear & self.holds_linear
        is_held[list(self.held)] = True
        return _layout(self.parameters, is_held)


def _layout(parameters: Parameters, is_held: Array) -> tuple[Layout, Array, int]:
    """The arguments of `fit_shapes` for a held size. Each parameter moves up one place in x."""
    terms = _merged(parameters.terms)
    uses = np.bincount(terms.factors[terms.factors != NONE], minlength=len(parameters))
    could_be_local = np.append((uses == 1) & ~is_held & (parameters.constraints == GAMMA), False)[
        terms.factors
    ] & (terms.powers == 1)
    is_local = could_be_local & (np.cumsum(could_be_local, axis=1) == 1)
    in_x = np.where(terms.factors == NONE, NONE, terms.factors + 1)
    local = np.where(is_local, in_x, NONE).max(1)

    factors = np.column_stack(
        [np.where(is_local, NONE, in_x), np.where(terms.is_signal, SIZE, NONE)]
    )
    powers = np.column_stack([terms.powers, np.ones(len(local))])
    lines = np.pad(terms.segments[..., OFFSET:], ((0, 0), (0, 1), (0, 0), (0, 0)))
    order = np.argsort(factors == NONE, axis=1, kind="stable")

    # Those with the fewest terms come first, which keeps the zeros of the curvature matrix.
    by_uses = 1 + np.argsort(uses, kind="stable")
    fitted = by_uses[~np.isin(by_uses, local) & ~is_held[by_uses - 1]]
    if len(fitted) > MAX_GLOBAL:
        raise HidxError(
            f"{len(fitted):,} nuisance parameters act on several bins, over the limit of "
            f"{MAX_GLOBAL:,}; add up neighbouring bins"
        )
    slot, row = np.full((2, 1 + len(parameters)), NONE)
    slot[fitted] = np.arange(len(fitted))
    row[1:][parameters.is_measured] = np.arange(parameters.bins, parameters.rows)
    edges = np.full((1 + len(parameters), parameters.segment_starts.shape[1] + 1), np.inf)
    edges[SIZE, 0], edges[1:, :-1] = 0, parameters.segment_starts
    first_term = np.append(np.flatnonzero(terms.is_signal), len(local))
    layout = Layout(
        first_term=first_term,
        events=plain(terms.events),
        factors=np.ascontiguousarray(np.take_along_axis(factors, order, 1)),
        powers=plain(np.take_along_axis(powers, order, 1)),
        local=local,
        strength=np.append(0.0, parameters.strength),
        row=row,
        slot=slot,
        is_linear=np.append(True, parameters.is_linear),
        constraint=np.append(GAMMA, parameters.constraints),
        stays_positive=np.append(False, _stays_positive(parameters)),
        edges=edges,
        lines=plain(lines[np.arange(len(order))[:, None], order]),
    )
    return layout, fitted, int(np.diff(first_term).max()) * factors.shape[1]


def _nominal(parameters: Parameters, counts: Array) -> Array:
    """θ as measured. A Gaussian measurement may be negative, but θ may not."""
    return parameters.measured_values(counts).clip(0.01 * (parameters.constraints != GAMMA))


def _stays_positive(parameters: Parameters) -> Array:
    """The parameters whose logarithm, or whose slope in μ, has no limit at 0."""
    _, parameter, power = parameters.effects
    has_low_power = np.bincount(parameter, (power < 1) & (power != 0), len(parameters)) > 0
    return has_low_power | (parameters.constraints == LOGNORMAL)


def _merged(terms: Terms) -> Terms:
    """With the backgrounds of a bin that have the same factors as one term."""
    shifted = np.where(terms.is_shift.any(1), terms.part, 0)  # Each template is cut off at 0 apart.
    keys = [terms.bin, ~terms.is_signal, shifted, terms.factors, terms.powers]
    return terms.added_up(np.column_stack(keys))
