"""The rows of the model: the bins, and after them the control measurements of the backgrounds.

A background that floats is one more non-negative column, and if it is constrained one more row. So
it keeps the problem convex. The factors on the signal do not: see `profiled.py`.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from hidx.arrays import Array
from hidx.likelihood.factors import Factors
from hidx.likelihood.nuisances import Nuisances
from hidx.solvers.problem import appended


@dataclass(frozen=True)
class Bins:
    """Each array has one entry for each bin."""

    experiment: Array  # index
    channel: Array  # bins with the same number differ only in time
    timed: Array  # whether the bin has a start and an end
    season: Array  # (bin, phase): the weights that average over the bin's time
    exposure: Array  # kg·year
    source: Array  # the row of the folded response that gives the bin's signal,
    factor: Array  # when multiplied by this
    fixed: Array  # events of the backgrounds that are known exactly
    backgrounds: Nuisances
    factors: Nuisances  # on the signal

    def __len__(self) -> int:
        return len(self.experiment)

    def select(self, chosen: Array) -> "Bins":
        def part(value: Any) -> Any:
            return value.in_bins(chosen) if isinstance(value, Nuisances) else value[chosen]

        return Bins(**{field.name: part(getattr(self, field.name)) for field in fields(self)})

    def rows_of(self, chosen: Array) -> Array:
        """Which counts belong to the chosen bins: theirs, and their control measurements."""
        return np.append(chosen, self.constrained.reach(chosen))

    def exposed(self, factor: float) -> "Bins":
        """With `factor` times the exposure."""
        backgrounds = replace(self.backgrounds, events=factor * self.backgrounds.events)
        return replace(
            self, fixed=factor * self.fixed, backgrounds=backgrounds, factor=factor * self.factor
        )

    @cached_property
    def with_exact_signal(self) -> "Bins":
        return replace(self, factors=Nuisances.of([], len(self)))

    @cached_property
    def direct(self) -> "Bins":
        """For a response whose rows are the bins' signals as they stand."""
        return replace(self, source=np.arange(len(self)), factor=np.ones(len(self)))

    def added_up(self, group: Array) -> "Bins":
        """With the bins of each group (0, 1, ...) as one. They must share channel and source."""
        first = np.unique(group, return_index=True)[1]
        adding = sparse.csr_array((np.ones(len(self)), (group, np.arange(len(self)))))
        factor, events = adding @ self.factor, (adding @ self.backgrounds.events).tocsc()
        return replace(
            self.select(np.isin(np.arange(len(self)), first)),
            season=adding @ (self.season * self.factor[:, None]) / factor.clip(1e-300)[:, None],
            exposure=adding @ self.exposure,
            factor=factor,
            fixed=adding @ self.fixed,
            backgrounds=replace(self.backgrounds, events=events),
        )

    # Channels

    def channel_total(self, values: Array) -> Array:
        """For each bin, the sum of a quantity (bin) over all times of its channel."""
        return np.bincount(self.channel, values)[self.channel]

    def over_time(self, values: Array) -> Array:
        """A quantity (bin, ...) summed over the times of each channel: (channel, ...)."""
        channels, place = np.unique(self.channel, return_inverse=True)
        total = np.zeros((len(channels), *values.shape[1:]))
        np.add.at(total, place, values)
        return total

    # Nuisances

    @cached_property
    def constrained(self) -> Nuisances:
        """The backgrounds that have a control measurement, in the order of those."""
        return self.backgrounds.only(~self.backgrounds.is_free)

    @property
    def control(self) -> Array:
        """The events that each control measurement expects."""
        return self.constrained.strength

    @property
    def rows(self) -> int:
        return len(self) + len(self.control)

    @cached_property
    def background(self) -> Array:
        """The events of all backgrounds that are not free."""
        return self.fixed + self.backgrounds.total(~self.backgrounds.is_free)

    @cached_property
    def has_free_background(self) -> Array:
        return self.backgrounds.total(self.backgrounds.is_free) > 0

    @cached_property
    def hides_signal(self) -> Array:
        """The bins whose background could be all of any signal: it is free, and theirs alone."""
        is_own = self.backgrounds.is_free & self.backgrounds.is_local
        return self.backgrounds.total(is_own) > 0

    @property
    def shares_backgrounds(self) -> bool:
        """Whether the counts in one bin bear on the background of another."""
        return not self.backgrounds.is_local.all()

    @cached_property
    def signal_error(self) -> Array:
        """Relative: all factors on a bin's signal, in quadrature."""
        return np.sqrt(self.factors.total(self.factors.errors**2))

    @cached_property
    def profiled(self) -> Factors:
        return Factors(self.factors, self.rows)

    # The matrix

    @cached_property
    def fixed_background(self) -> Array:
        """B, for all rows."""
        return appended(self.fixed, np.zeros(len(self.control)))

    def with_controls(self, counts: Array) -> Array:
        """Counts (..., bins), followed by control measurements that came out as expected."""
        return appended(counts, self.control)
