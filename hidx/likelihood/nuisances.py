"""Nuisances: factors of nominal value 1, each on a background or on the signal of some bins.

One of relative error σ has the constraint 2k (γ − 1 − ln γ) with k = 1/σ², which is the deviance of
a control measurement of k events (Barlow and Beeston; Conway, arXiv:1103.0354).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hidx.arrays import Array
from hidx.errors import HidxError

FREE = np.inf  # the error of a nuisance with no constraint
UNNAMED = -1  # the component of a nuisance that belongs to none
MAX_FITTED = 5000  # each is a column, and a fit grows as their cube
MAX_CELLS = 200_000_000  # of those columns


class Nuisance(NamedTuple):
    name: str
    bins: Array  # the places of those that it acts on
    events: Array  # there, of a background at the value 1; for a factor on the signal, ones
    error: float  # relative
    component: int = UNNAMED  # its place among the spectrum's


@dataclass(frozen=True)
class Nuisances:
    names: Array
    events: sparse.csc_array  # (bin, nuisance): sparse, since each time bin may have its own
    errors: Array
    components: Array

    @classmethod
    def of(cls, each: Iterable[Nuisance], bins: int) -> "Nuisances":
        acting = [one for one in each if one.events.any()]
        values = np.concatenate([np.empty(0), *(one.events for one in acting)])
        places = np.concatenate([np.empty(0, int), *(one.bins for one in acting)])
        starts = np.cumsum([0, *(len(one.bins) for one in acting)])
        events = sparse.csc_array((values, places, starts), (bins, len(acting)))
        events.eliminate_zeros()
        return cls(
            names=np.array([one.name for one in acting], object),
            events=events,
            errors=np.array([one.error for one in acting], float),
            components=np.array([one.component for one in acting], int),
        )

    def __len__(self) -> int:
        return len(self.errors)

    @cached_property
    def templates(self) -> Array:
        """The events as a dense array."""
        if np.prod(self.events.shape) > MAX_CELLS or len(self) > MAX_FITTED:
            raise HidxError(
                f"{len(self)} backgrounds and errors in {self.events.shape[0]} bins are over the "
                "limit of a fit; add up neighbouring times, or use a constant background or one "
                "background_error"
            )
        return self.events.toarray()

    def only(self, kept: Array) -> "Nuisances":
        if kept.all():
            return self
        parts = self.names[kept], self.events[:, kept], self.errors[kept], self.components[kept]
        return Nuisances(*parts)

    def reach(self, chosen: Array) -> Array:
        """Which of them act on any of the chosen bins."""
        return chosen.astype(float) @ self.events > 0

    def total(self, values: Array) -> Array:
        """(..., bin): the sum of their events, at values (..., nuisance)."""
        return (self.events @ values.astype(float).T).T

    def in_bins(self, chosen: Array) -> "Nuisances":
        kept = self.only(self.reach(chosen))
        return replace(kept, events=kept.events[chosen])

    @cached_property
    def first_bin(self) -> Array:
        return self.events.indices[self.events.indptr[:-1]]

    @cached_property
    def is_free(self) -> Array:
        return self.errors == FREE

    @cached_property
    def is_local(self) -> Array:
        """Which act on one bin alone."""
        return np.diff(self.events.indptr) == 1

    @cached_property
    def strength(self) -> Array:
        """k, in events."""
        return self.errors**-2.0

    def on_bins(self, values: Array) -> Array:
        """(..., bin): the product of the signal's factors (..., nuisance) in each bin."""
        return np.exp(self.total(np.log(values.clip(1e-300))))

    def draw(self, toys: int, rng: np.random.Generator) -> Array:
        """(toy, nuisance): values whose logarithms have the constraint as their density."""
        return rng.gamma(self.strength, 1 / self.strength, (toys, len(self)))
