"""The table of named parameters behind every model.

The mean count of bin i is a sum over parts, which are the signal and the backgrounds:

    μ_i = Σ_parts template_i(θ) × Π_k θ_k^power

Each nuisance parameter θ has the nominal value 1. It either scales some parts or shifts their
templates (`terms.py`), and is free or has a constraint (`constraints.py`). Two experiments share a
parameter if, and only if, it acts on bins of both.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array, group_sums
from hidx.likelihood import constraints
from hidx.likelihood.terms import NONE as NONE
from hidx.likelihood.terms import SHIFT_ERROR, START, Terms, cut_off_at_zero, kinks_of, segments_of
from hidx.likelihood.terms import SIGNAL as SIGNAL
from hidx.solvers.scoring import GAMMA

FREE = np.inf  # the error of a parameter that has no constraint
UNNAMED = -1  # the component of a parameter of the plain background, or of the signal
NAMED = -2  # and that of one that the user has named


class Part(NamedTuple):
    """One contribution to the counts."""

    name: str
    events: Array  # (bin), with every parameter at 1


class Scaling(NamedTuple):
    """What a parameter does to one part: in some bins, it goes as θ^power."""

    part: int  # its place among the parts
    bins: Array  # their places
    power: float = 1.0


class Shift(NamedTuple):
    """What a parameter does to one part: it moves the template, by a factor for the signal."""

    part: int
    bins: Array
    sigmas: Array  # (shift): rising, in standard deviations, with 0 among them
    moves: Array  # (shift, bin): the change of the events, or that of the signal over the signal


class Parameter(NamedTuple):
    """One row of the table. One with `shifts` is Gaussian, and has the error SHIFT_ERROR."""

    name: str
    error: float  # relative, or FREE
    scales: tuple[Scaling, ...]
    component: int = UNNAMED  # the place of its background among those of the spectrum
    constraint: int = GAMMA
    shifts: tuple[Shift, ...] = ()

    @property
    def effects(self) -> tuple[Scaling | Shift, ...]:
        return (*self.scales, *self.shifts)


@dataclass(frozen=True, eq=False)
class Parameters:
    """The table. Each of its arrays has one entry for each parameter."""

    names: Array
    errors: Array
    constraints: Array
    components: Array
    parts: tuple[str, ...]
    terms: Terms

    @classmethod
    def of(cls, bins: int, backgrounds: Sequence[Part], rows: Iterable[Parameter]) -> "Parameters":
        """The parts are the signal and then `backgrounds`. A row with no effect is dropped."""
        parts, rows = [Part("signal", np.ones(bins)), *backgrounds], list(rows)
        table = cls(
            names=np.array([row.name for row in rows], object),
            errors=np.array([row.error for row in rows], float),
            constraints=np.array([row.constraint for row in rows], np.int64),
            components=np.array([row.component for row in rows], int),
            parts=tuple(each.name for each in parts),
            terms=_terms(np.column_stack([part.events for part in parts]), rows),
        )
        table = table._without_idle()
        return replace(table, names=_numbered(table.names))

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def bins(self) -> int:
        return int(self.terms.is_signal.sum())

    # What each parameter is

    @cached_property
    def effects(self) -> tuple[Array, Array, Array]:
        """The term, the parameter and the power of each of their meetings. A shift's power is 0."""
        term, place = np.nonzero(self.terms.factors != NONE)
        return term, self.terms.factors[term, place], self.terms.powers[term, place]

    def acts_on(self, terms: Array) -> Array:
        """Which parameters scale any of the marked terms."""
        term, parameter, _ = self.effects
        return np.bincount(parameter, terms[term], len(self)) > 0

    def summed_over_terms(self, values: Array) -> Array:
        """(fit, parameter): the sum of a quantity (fit, term) over the terms that each scales."""
        term, parameter, _ = self.effects
        return group_sums(parameter, values[:, term], len(self))

    def scaled_by(self, parameters: Array) -> Array:
        """Which terms have any of the marked parameters as a factor."""
        return np.asarray(np.append(parameters, False)[self.terms.factors].any(1))

    @cached_property
    def is_free(self) -> Array:
        return self.errors == FREE

    @cached_property
    def strength(self) -> Array:
        """k = 1/σ², in events; 0 for a free parameter."""
        return self.errors**-2.0

    @cached_property
    def is_on_signal(self) -> Array:
        return self.acts_on(self.terms.is_signal)

    @cached_property
    def is_signal_only(self) -> Array:
        """Errors of the signal alone. No measurement stands for them, so toys draw their value."""
        return ~self.acts_on(~self.terms.is_signal)

    @cached_property
    def is_measured(self) -> Array:
        """Those whose control measurement is part of the data, after the counts of the bins."""
        return ~self.is_free & ~self.is_signal_only

    @cached_property
    def is_linear(self) -> Array:
        """The free or gamma ones that alone scale some backgrounds. They keep a fit convex."""
        terms = self.terms
        is_product = (terms.powers[:, 0] != 1) | (terms.factors[:, 1:] != NONE).any(1)
        return ~self.acts_on(terms.is_signal | is_product) & (self.constraints == GAMMA)

    @cached_property
    def is_shift(self) -> Array:
        _, parameter, power = self.effects
        return np.bincount(parameter, power == 0, len(self)) > 0

    @cached_property
    def segment_starts(self) -> Array:
        """(parameter, segment): where a shift's segments start, padded with inf."""
        term, place = np.nonzero(self.terms.is_shift)
        starts = np.full((len(self), max(self.terms.segments.shape[2], 1)), np.inf)
        if term.size:
            starts[self.terms.factors[term, place]] = self.terms.segments[term, place, :, START]
        starts[:, 0] = 0
        return starts

    def as_shown(self, values: Array) -> Array:
        """Values (..., parameter) for users: a factor as it is, and a shift in σ."""
        return np.where(self.is_shift, (values - 1) / SHIFT_ERROR, values)

    def from_shown(self, shown: Array, places: list[int] | slice = slice(None)) -> Array:
        """The inverse of that, for the parameters at some `places`."""
        return np.where(self.is_shift[places], 1 + SHIFT_ERROR * shown, shown)

    @cached_property
    def first_bin(self) -> Array:
        term, parameter, _ = self.effects
        return self.terms.bin[term[np.unique(parameter, return_index=True)[1]]]

    @cached_property
    def is_local(self) -> Array:
        """Those that act on one bin alone."""
        term, parameter, _ = self.effects
        is_elsewhere = self.terms.bin[term] != self.first_bin[parameter]
        return np.bincount(parameter, is_elsewhere, len(self)) == 0

    # The rows of the data: the bins, and then the control measurements

    @property
    def control(self) -> Array:
        """What each control measurement finds if its parameter is nominal."""
        return self.strength[self.is_measured]

    @property
    def rows(self) -> int:
        return self.bins + len(self.control)

    def with_controls(self, counts: Array) -> Array:
        """Counts (..., bin), followed by control measurements that came out as expected."""
        control = np.broadcast_to(self.control, (*counts.shape[:-1], len(self.control)))
        return np.concatenate([counts, control], axis=-1)

    def rows_of(self, chosen: Array) -> Array:
        """Which rows belong to the chosen bins: their own, and their control measurements."""
        return np.append(chosen, self.acts_on(chosen[self.terms.bin])[self.is_measured])

    def measured_values(self, counts: Array) -> Array:
        """(..., parameter): the value that each constraint prefers, for counts (..., row)."""
        values = np.ones((*counts.shape[:-1], len(self)))
        values[..., self.is_measured] = counts[..., self.bins :] / self.control
        return values

    def constraint_deviances(self, values: Array, counts: Array) -> Array:
        """(..., parameter): what each constraint adds to the deviance at these values."""
        measured = self.measured_values(counts)
        return constraints.deviances(self.constraints, self.strength, measured, values)

    # Mean counts

    def events(self, signal: Array, values: Array) -> Array:
        """(..., term), for a signal (..., bin) and values (..., parameter)."""
        return self._units(signal) * self.terms.at(values)

    def _units(self, signal: Array) -> Array:
        return np.where(self.terms.is_signal, signal[..., self.terms.bin], 1)

    def mean(self, signal: Array, values: Array) -> Array:
        """μ (..., row)."""
        in_bins = self.terms.by_bin(self.events(signal, values))
        controls = self.control * values[..., self.is_measured]
        controls = np.broadcast_to(controls, (*in_bins.shape[:-1], len(self.control)))
        return np.concatenate([in_bins, controls], axis=-1)

    def signal_scale(self, values: Array) -> Array:
        """(..., bin): the product of the factors on the signal, its shifts included."""
        return self.terms.at(values, self.terms.is_signal)

    def effect_slopes(self, signal: Array, values: Array) -> Array:
        """(..., effect): the derivative of each term in each of its parameters."""
        slopes = self._units(signal)[..., None] * self.terms.derivatives(values)
        return slopes[..., self.terms.factors != NONE]

    def slopes(self, signal: Array, values: Array) -> Array:
        """∂μ/∂θ in the bins: (..., bin, parameter)."""
        (term, parameter, _), each = self.effects, self.effect_slopes(signal, values)
        places = self.terms.bin[term] * len(self) + parameter
        slopes = group_sums(places, each, self.bins * len(self))
        return slopes.reshape(*each.shape[:-1], self.bins, len(self))

    @cached_property
    def nominal_slopes(self) -> Array:
        """∂μ/∂θ (row, parameter), at θ = 1 and with no signal."""
        in_bins = self.slopes(np.zeros(self.bins), np.ones(len(self)))
        return np.vstack([in_bins, np.diag(self.strength)[self.is_measured]])

    def background_of(self, terms: Array) -> Array:
        """(bin): the nominal events of the marked terms, without the signal."""
        return self.terms.by_bin(self.terms.events * (terms & ~self.terms.is_signal))

    @cached_property
    def background(self) -> Array:
        """(bin): the events of all backgrounds whose size is known, exactly or within an error."""
        return self.background_of(~self.scaled_by(self.is_free))

    @cached_property
    def fixed_background(self) -> Array:
        """(bin): the events of the backgrounds that are known exactly."""
        return self.background_of(self.terms.factors[:, 0] == NONE)

    @cached_property
    def has_background(self) -> Array:
        return self.terms.by_bin(1.0 * ~self.terms.is_signal) > 0

    @cached_property
    def has_free_background(self) -> Array:
        return self.background_of(self.scaled_by(self.is_free)) > 0

    @cached_property
    def hides_signal(self) -> Array:
        """The bins whose background could be all of any signal: it is free, and theirs alone."""
        return self.background_of(self.scaled_by(self.is_free & self.is_local)) > 0

    @property
    def shares_backgrounds(self) -> bool:
        """Whether the counts in one bin bear on the background of another."""
        return bool((~self.is_local & ~self.is_signal_only).any())

    @cached_property
    def signal_error(self) -> Array:
        """(bin): the relative errors of the signal, in quadrature; inf under a free factor."""
        terms, on_signal = self.terms, self.terms.is_signal
        # A shift may be steeper on one side of its nominal value than on the other.
        sides = np.ones((2, len(self))) - 1e-6 * self.is_shift * np.arange(2)[:, None]
        slopes = abs(terms.only(on_signal).derivatives(sides))
        steepest = np.where(terms.is_shift[on_signal], slopes.max(0), slopes[0])
        errors = np.append(self.errors, 0)[terms.factors[on_signal]]
        return np.linalg.norm(errors * steepest, axis=1)

    # Related tables

    def select(self, chosen: Array) -> "Parameters":
        """For some of the bins."""
        terms = self.terms.only(chosen[self.terms.bin])
        return self._with(replace(terms, bin=(np.cumsum(chosen) - 1)[terms.bin]))

    def exposed(self, factor: float) -> "Parameters":
        """With `factor` times the exposure."""
        return replace(self, terms=self.terms.times(np.where(self.terms.is_signal, 1, factor)))

    def added_up(self, group: Array) -> "Parameters":
        """With the bins of each group (0, 1, ...) as one. Their signal factors must agree."""
        terms = replace(self.terms, bin=group[self.terms.bin])
        keys = np.column_stack([terms.bin, terms.part, terms.factors])
        return replace(self, terms=terms.added_up(keys))

    @cached_property
    def with_exact_signal(self) -> "Parameters":
        """With nothing that scales or shifts the signal."""
        on_signal = self.terms.is_signal[:, None] & (self.terms.factors != NONE)
        return self._with(self.terms.without(on_signal))

    def holding(self, held: Array, values: Array) -> "Parameters":
        """Without the `held` parameters, whose `values` become part of the backgrounds' events.

        The factor that they put on the signal is `signal_scale`, and is left to the caller.
        """
        terms, values = self.terms, np.where(held, values, 1)
        shifted = replace(terms, events=terms.templates(values))
        scales = np.where(terms.is_signal, 1 / shifted.events.clip(1e-100), terms.scales(values))
        return self._with(shifted.times(scales).without(np.append(held, False)[terms.factors]))

    def _with(self, terms: Terms) -> "Parameters":
        return replace(self, terms=terms)._without_idle()

    def _without_idle(self) -> "Parameters":
        is_used = self.acts_on(np.ones(len(self.terms.bin), bool))
        place = np.append(np.cumsum(is_used) - 1, NONE)
        return replace(
            self,
            names=self.names[is_used],
            errors=self.errors[is_used],
            constraints=self.constraints[is_used],
            components=self.components[is_used],
            terms=replace(self.terms, factors=place[self.terms.factors]),
        )


def _numbered(names: Array) -> Array:
    """A name that repeats an earlier one gets a number."""
    seen: Counter[str] = Counter()
    unique = names.copy()
    for place, name in enumerate(names):
        seen[name] += 1
        unique[place] = name if seen[name] == 1 else f"{name} ({seen[name]})"
    return unique


def _terms(events: Array, rows: list[Parameter]) -> Terms:
    """From the events (bin, part). A term may have none, if a shift gives it some."""
    rows = [
        row._replace(shifts=tuple(_cut_off(each, events) for each in row.shifts)) for row in rows
    ]
    exists = events != 0
    for shift in (shift for row in rows for shift in row.shifts):
        exists[shift.bins, shift.part] |= shift.moves.any(0)
    bin_, part = np.nonzero(exists)
    term_at = np.where(exists, np.cumsum(exists).reshape(exists.shape) - 1, NONE)

    kinks = [_kinks(row) for row in rows]
    pieces = max(
        (len(own) + 1 for own, row in zip(kinks, rows, strict=True) if row.shifts), default=0
    )
    unused = np.tile([np.inf, 0, 0], (pieces, 1))
    effects = [
        (term_at[effect.bins, effect.part], number, effect)
        for number, row in enumerate(rows)
        for effect in row.effects
    ]
    every = np.concatenate([np.empty(0, int), *(own for own, _, _ in effects)])
    shape = len(part), np.bincount(every[every != NONE], minlength=1).max().clip(1)
    factors, powers, segments = (
        np.full(shape, NONE),
        np.zeros(shape),
        np.tile(unused, (*shape, 1, 1)),
    )
    taken = np.zeros(len(part), int)
    for own, number, effect in effects:
        acts = own != NONE
        if isinstance(effect, Shift):
            acts &= effect.moves.any(0)
            lines = segments_of(effect.sigmas, effect.moves[:, acts], kinks[number])
            segments[own[acts], taken[own[acts]], : lines.shape[1]] = lines
        else:
            powers[own[acts], taken[own[acts]]] = effect.power
        factors[own[acts], taken[own[acts]]] = number
        taken[own[acts]] += 1
    return Terms(bin_, part, events[bin_, part], factors, powers, segments)


def _cut_off(shift: Shift, events: Array) -> Shift:
    sigmas, moves = cut_off_at_zero(shift.sigmas, shift.moves, events[shift.bins, shift.part])
    return shift._replace(sigmas=sigmas, moves=moves)


def _kinks(row: Parameter) -> Array:
    """The shifts at which any of a parameter's moves bends."""
    kinks = [kinks_of(each.sigmas, each.moves) for each in row.shifts]
    return np.unique(np.concatenate(kinks)) if kinks else np.empty(0)
