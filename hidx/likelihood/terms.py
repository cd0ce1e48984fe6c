"""The summands of the mean counts: one term for each part in each bin where it has events.

    term = max(0, events + Σ_shifts move(θ)) × Π_factors θ^power

A shift moves a template by t standard deviations. It is kept as θ = 1 + SHIFT_ERROR × t, so that
every parameter has the nominal value 1 and is never negative. Its move is linear in θ between the
shifts that were given, and beyond them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from hidx.arrays import Array

SIGNAL = 0  # the place of the signal among the parts
NONE = -1  # pads the parameters of a term
SHIFT_ERROR = 1 / 32  # With a power of 2, whole shifts are exact numbers.
FARTHEST = 10.0  # σ: No fit that matters pulls a shift further.
START, OFFSET, GRADIENT = range(3)  # of a segment of a move, which is offset + gradient × θ


@dataclass(frozen=True)
class Terms:
    """The terms are in the order of the bins.

    The first of every bin is the signal. Its `events` is 1, and stands for those of a fit.
    """

    bin: Array
    part: Array
    events: Array
    factors: Array  # (term, place): the parameters that act on it, padded with NONE
    powers: Array  # (term, place): 0 for a shift, and for padding
    segments: Array  # (term, place, segment, 3): those of a shift. Unused ones start at inf.

    @cached_property
    def is_signal(self) -> Array:
        return self.part == SIGNAL

    @cached_property
    def is_shift(self) -> Array:
        """(term, place)."""
        return (self.powers == 0) & (self.factors != NONE)

    def at(self, values: Array, chosen: Array | slice = slice(None)) -> Array:
        """(..., term): the events for values (..., parameter). For the signal it is a factor."""
        return self.templates(values, chosen).clip(0) * self.scales(values, chosen)

    def scales(self, values: Array, chosen: Array | slice = slice(None)) -> Array:
        """(..., term): Π θ^power."""
        factors = self._values_by_place(values, chosen)
        return (factors ** self.powers[chosen] if self._has_powers else factors).prod(-1)

    def templates(self, values: Array, chosen: Array | slice = slice(None)) -> Array:
        """(..., term): the events after the shifts, which may be below 0."""
        if not self.segments.size:
            return self.events[chosen]
        offset, gradient = self.lines(values, chosen)
        return self.events[chosen] + (
            offset + gradient * self._values_by_place(values, chosen)
        ).sum(-1)

    def lines(self, values: Array, chosen: Array | slice = slice(None)) -> tuple[Array, Array]:
        """(..., term, place): the offset and the gradient of the segment that each shift is in."""
        segments = self.segments[chosen]
        has_begun = self._values_by_place(values, chosen)[..., None] >= segments[..., START]
        is_present = np.arange(segments.shape[-2]) == has_begun.sum(-1, keepdims=True) - 1
        offset, gradient = ((segments[..., i] * is_present).sum(-1) for i in (OFFSET, GRADIENT))
        return offset, gradient

    def derivatives(self, values: Array) -> Array:
        """(..., term, place): ∂/∂θ of `at`."""
        values = np.maximum(values, 1e-30)
        of_factors = self.at(values)[..., None] * self.powers / self._values_by_place(values)
        if not self.segments.size:
            return of_factors
        scales = self.scales(values) * (self.templates(values) > -1e-5 * self.events)
        return of_factors + scales[..., None] * self.lines(values)[1]

    def _values_by_place(self, values: Array, chosen: Array | slice = slice(None)) -> Array:
        with_padding = np.concatenate([values, np.ones((*values.shape[:-1], 1))], axis=-1)
        return with_padding[..., self.factors[chosen]]

    @cached_property
    def _has_powers(self) -> bool:
        return bool(((self.powers != 1) & (self.factors != NONE)).any())

    def by_bin(self, values: Array) -> Array:
        """(..., bin): the sum of a quantity (..., term) over the terms of each bin."""
        return np.add.reduceat(values, np.flatnonzero(self.is_signal), axis=-1)

    # Related terms

    def only(self, kept: Array) -> "Terms":
        arrays = self.bin, self.part, self.events, self.factors, self.powers, self.segments
        return Terms(*(array[kept] for array in arrays))

    def times(self, scales: Array) -> "Terms":
        """With the events and the moves of each term multiplied by its scale."""
        segments = self.segments.copy()
        segments[..., [OFFSET, GRADIENT]] *= scales[:, None, None, None]
        return replace(self, events=scales * self.events, segments=segments)

    def added_up(self, keys: Array) -> "Terms":
        """With the terms of the same keys (term, key) as one, in the order of the keys.

        Such terms must have the same parameters. Those of the signal are taken as equal.
        """
        _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        joined, counts = self.only(first), ~self.is_signal | (first[same] == np.arange(len(same)))
        segments = joined.segments.copy()
        moves = np.zeros(segments[..., OFFSET:].shape)
        np.add.at(moves, same[counts], self.segments[counts][..., OFFSET:])
        segments[..., OFFSET:] = moves
        return replace(joined, events=np.bincount(same, self.events * counts), segments=segments)

    def without(self, is_gone: Array) -> "Terms":
        """With the parameters at the marked places (term, place) taken out."""
        order = np.argsort(is_gone | (self.factors == NONE), axis=1, kind="stable")
        term = np.arange(len(order))[:, None]
        return replace(
            self,
            factors=np.where(is_gone, NONE, self.factors)[term, order],
            powers=np.where(is_gone, 0, self.powers)[term, order],
            segments=np.where(is_gone[..., None, None], [np.inf, 0, 0], self.segments)[term, order],
        )


def segments_of(sigmas: Array, moves: Array, kinks: Array) -> Array:
    """(term, segment, 3): the moves (shift, term) at rising `sigmas`, cut at some `kinks`.

    The kinks, in standard deviations too, must include all of the moves' own.
    """
    starts = np.append(-np.inf, kinks)
    piece = (np.searchsorted(sigmas, starts, "right") - 1).clip(0, len(sigmas) - 2)
    knots = 1 + SHIFT_ERROR * sigmas
    gradient = (np.diff(moves, axis=0) / np.diff(knots)[:, None])[piece]
    offset = moves[piece] - gradient * knots[piece, None]
    start = np.broadcast_to((1 + SHIFT_ERROR * starts).clip(0)[:, None], offset.shape)
    return np.stack([start.T, offset.T, gradient.T], axis=-1)


def cut_off_at_zero(sigmas: Array, moves: Array, events: Array) -> tuple[Array, Array]:
    """The shifts and moves (shift, term), with one more shift wherever a template reaches 0.

    That is a kink like any other, and a fit must know of it to find an optimum that lies there.
    """
    line = scipy.interpolate.make_interp_spline(sigmas, moves, k=1)
    wide = np.union1d(sigmas, [-FARTHEST, FARTHEST])
    templates = events + line(wide)
    piece, term = np.nonzero((templates[:-1] < 0) != (templates[1:] < 0))
    before, after = templates[piece, term], templates[piece + 1, term]
    zeros = wide[piece] + np.diff(wide)[piece] * before / (before - after)
    knots = np.union1d(wide, zeros.round(9))  # The times of a channel reach 0 together.
    moved = line(knots)
    return knots, np.where(events + moved < 1e-7 * events, -events, moved)


def kinks_of(sigmas: Array, moves: Array) -> Array:
    """The shifts at which the moves (shift, term) change their slope."""
    gradient = np.diff(moves, axis=0) / np.diff(sigmas)[:, None]
    is_bent = abs(np.diff(gradient, axis=0)) > 1e-5 * abs(gradient).max(0)
    return sigmas[1:-1][is_bent.any(1)]
