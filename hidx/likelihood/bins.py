"""The bins of a fit, with every kind of background and every error as a linear term.

An unknown background is one more non-negative column: in its own bin, or with times in all bins of
its channel. A background of uncertain scale is one more column and one more row: a control
measurement of 1/σ² events, which is a gamma constraint of relative width σ. So counts always hold
the bins and then the controls.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.solvers.problem import appended

NONE = -1  # the number of an unknown background or a scale that a bin does not have
MAX_FREE = 1000  # backgrounds of single time bins: each is a column, and a fit grows as their cube


@dataclass(frozen=True)
class Bins:
    """Each field has one entry for each bin."""

    experiment: Array  # index
    channel: Array  # bins with the same number differ only in time
    timed: Array  # whether the bin has a start and an end
    season: Array  # (bin, phase): the weights that average over the bin's time
    exposure: Array  # kg·year
    efficiency: Array  # the greatest acceptance of any n_e
    source: Array  # the row of the folded response that gives the bin's signal,
    factor: Array  # when multiplied by this
    background: Array  # expected events; of an unknown background, the part that is known
    unknown: Array  # bins with the same number share an unknown rate of background
    scale: Array  # backgrounds with the same number float together
    scale_error: Array  # relative
    signal_error: Array  # relative

    def __len__(self) -> int:
        return len(self.experiment)

    def select(self, chosen: Array) -> "Bins":
        return Bins(**{field.name: getattr(self, field.name)[chosen] for field in fields(self)})

    def rows_of(self, chosen: Array) -> Array:
        """Which counts belong to the chosen bins: theirs, and their control measurements."""
        return np.append(chosen, np.isin(self.scales, self.scale[chosen]))

    def exposed(self, factor: float) -> "Bins":
        """With `factor` times the exposure."""
        return replace(self, background=factor * self.background, factor=factor * self.factor)

    @cached_property
    def with_exact_signal(self) -> "Bins":
        return replace(self, signal_error=np.zeros(len(self)))

    @cached_property
    def is_direct(self) -> bool:
        """Whether the first rows of a folded response are the bins' signals as they stand."""
        return np.array_equal(self.source, np.arange(len(self))) and bool((self.factor == 1).all())

    @cached_property
    def direct(self) -> "Bins":
        return replace(self, source=np.arange(len(self)), factor=np.ones(len(self)))

    def channel_total(self, values: Array) -> Array:
        """For each bin, the sum of a quantity (bin) over all times of its channel."""
        return np.bincount(self.channel, values)[self.channel]

    def over_time(self, values: Array) -> Array:
        """A quantity (bin, ...) summed over the times of each channel: (channel, ...)."""
        channels, place = np.unique(self.channel, return_inverse=True)
        total = np.zeros((len(channels), *values.shape[1:]))
        np.add.at(total, place, values)
        return total

    @cached_property
    def unknown_columns(self) -> Array:
        """(bin, unknown background): each is shared among its bins as their exposure is.

        Where their efficiency changes, a background may or may not follow it. A second column
        allows for both, or the change would pass for a signal.
        """
        shares = self.unknown[:, None] == np.unique(self.unknown[self.unknown != NONE])
        first = self.efficiency[shares.argmax(0)]
        changes = (shares & ~np.isclose(self.efficiency[:, None], first, 1e-9, 0)).any(0)
        accepted = self.efficiency[:, None] * shares[:, changes]
        exposures = self.exposure[:, None] * np.hstack([shares, accepted])
        return exposures / exposures.sum(0)

    @cached_property
    def hides_signal(self) -> Array:
        """The bins whose background could be all of any signal: it is unknown, and theirs alone."""
        sharing = np.bincount(self.unknown - NONE)[self.unknown - NONE]
        return (self.unknown != NONE) & (sharing == 1)

    @property
    def shares_backgrounds(self) -> bool:
        """Whether the counts in one bin bear on the background of another."""
        return bool((np.count_nonzero(self.background_columns[: len(self)], axis=0) > 1).any())

    @cached_property
    def scales(self) -> Array:
        """The scales that float. Theirs are the last rows, and the last columns of backgrounds."""
        return np.unique(self.scale[self.scale != NONE])

    @cached_property
    def first_of_scale(self) -> Array:
        """For each scale, a bin that it multiplies."""
        return np.argmax(self.scale[:, None] == self.scales, axis=0)

    @cached_property
    def control(self) -> Array:
        """The events of each control measurement, at a scale of 1."""
        return self.scale_error[self.first_of_scale] ** -2.0

    @cached_property
    def fixed_background(self) -> Array:
        """B, for all rows."""
        fixed = np.where(self.scale == NONE, self.background, 0)
        return np.append(fixed, np.zeros(len(self.scales)))

    @cached_property
    def background_columns(self) -> Array:
        """The columns of A that are no halo's: (rows, unknown backgrounds and then scales)."""
        alone = self.timed & (self.hides_signal | (self.scale != NONE))
        if len({*zip(self.unknown[alone], self.scale[alone], strict=True)}) > MAX_FREE:
            raise HidxError(
                f"over {MAX_FREE} time bins have an unknown background or an error of their own; "
                "add up neighbouring times, or use a constant background or one background_error"
            )
        scaled = self.background[:, None] * (self.scale[:, None] == self.scales)
        uncontrolled = np.zeros((len(self.scales), self.unknown_columns.shape[1]))
        return np.block([[self.unknown_columns, scaled], [uncontrolled, np.diag(self.control)]])

    def measured_background(self, counts: Array) -> Array:
        """Each bin's background, as its control measurement has it."""
        return self.background * self.for_each_bin(counts[len(self) :] / self.control)

    def for_each_bin(self, by_scale: Array) -> Array:
        """Factors (..., scale) on the backgrounds as (..., bin), with 1 where none floats."""
        place = np.where(self.scale == NONE, -1, np.searchsorted(self.scales, self.scale))
        return appended(by_scale, 1)[..., place]

    def with_controls(self, counts: Array) -> Array:
        """Counts (..., bins), followed by control measurements that came out as expected."""
        return appended(counts, self.control)
