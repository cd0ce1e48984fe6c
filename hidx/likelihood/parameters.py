"""The table of named parameters behind every model.

The mean count of bin i is a sum over parts, which are the signal and the backgrounds:

    μ_i = Σ_parts events_i × Π_k θ_k^power

Each nuisance parameter θ has the nominal value 1. One with a relative error σ is constrained by a
control measurement that expects kθ events, with k = 1/σ² (Barlow and Beeston; Conway,
arXiv:1103.0354). Two experiments share a parameter if, and only if, it acts on bins of both.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array, group_sums
from hidx.solvers.problem import bin_deviances

FREE = np.inf  # the error of a parameter that has no constraint
SIGNAL = 0  # the place of the signal among the parts
UNNAMED = -1  # the component of a parameter that belongs to no named background
NONE = -1  # pads the factors of a term


class Part(NamedTuple):
    """One contribution to the counts."""

    name: str
    events: Array  # (bin), with every parameter at 1


class Scaling(NamedTuple):
    """What a parameter does to one part: in some bins, it goes as θ^power."""

    part: int  # its place among the parts
    bins: Array  # their places
    power: float = 1.0


class Parameter(NamedTuple):
    """One row of the table."""

    name: str
    error: float  # relative, or FREE
    scales: tuple[Scaling, ...]
    component: int = UNNAMED  # the place of its background among those of the spectrum


@dataclass(frozen=True)
class Terms:
    """The summands of μ: one for each part in each bin where it has events, in order of bins.

    The first term of every bin is the signal. Its `events` is 1, and stands for those of a fit.
    """

    bin: Array
    part: Array
    events: Array
    factors: Array  # (term, place): the parameters that scale it, padded with NONE
    powers: Array  # (term, place): their powers, padded with 0

    @cached_property
    def is_signal(self) -> Array:
        return self.part == SIGNAL

    def scales(self, values: Array, chosen: Array | slice = slice(None)) -> Array:
        """(..., term): Π θ^power, for values (..., parameter)."""
        with_padding = np.concatenate([values, np.ones((*values.shape[:-1], 1))], axis=-1)
        factors = with_padding[..., self.factors[chosen]]
        return (factors ** self.powers[chosen] if self._has_powers else factors).prod(-1)

    @cached_property
    def _has_powers(self) -> bool:
        return bool(((self.powers != 1) & (self.factors != NONE)).any())

    def by_bin(self, values: Array) -> Array:
        """(..., bin): the sum of a quantity (..., term) over the terms of each bin."""
        return np.add.reduceat(values, np.flatnonzero(self.is_signal), axis=-1)


@dataclass(frozen=True, eq=False)
class Parameters:
    """The table. Each of its arrays has one entry for each parameter."""

    names: Array
    errors: Array
    components: Array
    parts: tuple[str, ...]
    terms: Terms

    @classmethod
    def of(cls, bins: int, backgrounds: Sequence[Part], rows: Iterable[Parameter]) -> "Parameters":
        """The parts are the signal and then `backgrounds`. A row that scales nothing is dropped."""
        parts = [Part("signal", np.ones(bins)), *backgrounds]
        events = np.column_stack([part.events for part in parts])
        bin_, part = np.nonzero(events)
        term_at = np.full(events.shape, NONE)
        term_at[bin_, part] = np.arange(len(part))
        rows = list(rows)
        table = cls(
            names=np.array([row.name for row in rows], object),
            errors=np.array([row.error for row in rows], float),
            components=np.array([row.component for row in rows], int),
            parts=tuple(each.name for each in parts),
            terms=Terms(bin_, part, events[bin_, part], *_factors_of_terms(rows, term_at)),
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
        """The term, the parameter and the power of each factor that occurs in μ."""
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
        """Those that are the only factor on some backgrounds. They keep a fit convex."""
        terms = self.terms
        is_product = (terms.powers[:, 0] != 1) | terms.powers[:, 1:].any(1)
        return ~self.acts_on(terms.is_signal | is_product)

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
        return bin_deviances(self.strength * self.measured_values(counts), self.strength * values)

    # Mean counts

    def events(self, signal: Array, values: Array) -> Array:
        """(..., term), for a signal (..., bin) and values (..., parameter)."""
        terms = self.terms
        nominal = np.where(terms.is_signal, signal[..., terms.bin], terms.events)
        return nominal * terms.scales(values)

    def mean(self, signal: Array, values: Array) -> Array:
        """μ (..., row)."""
        in_bins = self.terms.by_bin(self.events(signal, values))
        controls = self.control * values[..., self.is_measured]
        controls = np.broadcast_to(controls, (*in_bins.shape[:-1], len(self.control)))
        return np.concatenate([in_bins, controls], axis=-1)

    def signal_scale(self, values: Array) -> Array:
        """(..., bin): the product of the factors on the signal."""
        return self.terms.scales(values, self.terms.is_signal)

    def slopes(self, signal: Array, values: Array) -> Array:
        """∂μ/∂θ in the bins: (..., bin, parameter)."""
        term, parameter, power = self.effects
        above_zero = np.maximum(values, 1e-30)
        each = self.events(signal, above_zero)[..., term] * power / above_zero[..., parameter]
        slopes = group_sums(
            self.terms.bin[term] * len(self) + parameter, each, self.bins * len(self)
        )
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
        return self.background_of(~self.terms.is_signal) > 0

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
        """(bin): the relative errors of all factors on the signal, added in quadrature."""
        on_signal = self.terms.is_signal
        errors = np.append(self.errors, 0)[self.terms.factors[on_signal]]
        return np.linalg.norm(errors * self.terms.powers[on_signal], axis=1)

    # Related tables

    def select(self, chosen: Array) -> "Parameters":
        """For some of the bins."""
        kept, terms = chosen[self.terms.bin], self.terms
        place = np.cumsum(chosen) - 1
        columns = terms.part, terms.events, terms.factors, terms.powers
        fewer = Terms(place[terms.bin[kept]], *(column[kept] for column in columns))
        return replace(self, terms=fewer)._without_idle()

    def exposed(self, factor: float) -> "Parameters":
        """With `factor` times the exposure."""
        events = np.where(self.terms.is_signal, 1, factor * self.terms.events)
        return replace(self, terms=replace(self.terms, events=events))

    def added_up(self, group: Array) -> "Parameters":
        """With the bins of each group (0, 1, ...) as one. Their signal factors must agree."""
        terms = self.terms
        keys = np.column_stack([group[terms.bin], terms.part, terms.factors])
        _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        events = np.where(terms.is_signal[first], 1, np.bincount(same, terms.events))
        bins, part = keys[first, :2].T
        return replace(
            self, terms=Terms(bins, part, events, terms.factors[first], terms.powers[first])
        )

    @cached_property
    def with_exact_signal(self) -> "Parameters":
        """With no factor on the signal."""
        on_signal = self.terms.is_signal[:, None]
        return self._with_factors(np.where(on_signal, NONE, self.terms.factors))

    def holding(self, held: Array, values: Array) -> "Parameters":
        """Without the `held` parameters, whose `values` become part of the backgrounds' events.

        The factor that they put on the signal is `signal_scale`, and is left to the caller.
        """
        scales = self.terms.scales(np.where(held, values, 1))
        events = np.where(self.terms.is_signal, 1, scales * self.terms.events)
        is_gone = np.append(held, True)[self.terms.factors]
        scaled = replace(self, terms=replace(self.terms, events=events))
        return scaled._with_factors(np.where(is_gone, NONE, self.terms.factors))

    def _with_factors(self, factors: Array) -> "Parameters":
        order = np.argsort(factors == NONE, axis=1, kind="stable")
        powers = np.take_along_axis(self.terms.powers * (factors != NONE), order, 1)
        terms = replace(self.terms, factors=np.take_along_axis(factors, order, 1), powers=powers)
        return replace(self, terms=terms)._without_idle()

    def _without_idle(self) -> "Parameters":
        is_used = self.acts_on(np.ones(len(self.terms.bin), bool))
        place = np.append(np.cumsum(is_used) - 1, NONE)
        return replace(
            self,
            names=self.names[is_used],
            errors=self.errors[is_used],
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


def _factors_of_terms(rows: list[Parameter], term_at: Array) -> tuple[Array, Array]:
    """`Terms.factors` and `Terms.powers`. `term_at` (bin, part) is each term's place, or NONE."""
    effects = [
        (term_at[bins, part], number, power)
        for number, row in enumerate(rows)
        for part, bins, power in row.scales
    ]
    lengths = [len(terms) for terms, _, _ in effects]
    term = np.concatenate([np.empty(0, int), *(terms for terms, _, _ in effects)])
    parameter = np.repeat(np.array([number for _, number, _ in effects], int), lengths)
    power = np.repeat([power for _, _, power in effects], lengths)
    order = np.argsort(term, kind="stable")[np.count_nonzero(term == NONE) :]
    term, parameter, power = term[order], parameter[order], power[order]
    place = np.arange(len(term)) - np.searchsorted(term, term)
    shape = term_at.max() + 1, place.max(initial=0) + 1
    factors, powers = np.full(shape, NONE), np.zeros(shape)
    factors[term, place], powers[term, place] = parameter, power
    return factors, powers
