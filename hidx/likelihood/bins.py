"""The bins of a model: whose they are, when they counted, and where their signal comes from.

A *channel* is a bin of the spectrum at all of its times, such as "two electrons" in twelve months.
"""

from dataclasses import dataclass, replace

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.clock import Clock


@dataclass(frozen=True)
class Bins:
    """Each array has one entry for each bin.

    Bins that differ only in time and exposure share a row of the folded response, their `source`.
    A bin's signal is that row times its `factor`.
    """

    experiment: Array  # its place in the spectrum
    channel: Array
    kind: Array  # the same for channels that several runs on one element define alike
    exposure: Array  # kg·year
    source: Array
    factor: Array
    clock: Clock

    def __len__(self) -> int:
        return len(self.experiment)

    def select(self, chosen: Array) -> "Bins":
        arrays = {name: array[chosen] for name, array in vars(self).items() if name != "clock"}
        return Bins(**arrays, clock=self.clock.select(chosen))

    def with_runs_joined(self) -> "Bins":
        """With one channel for each kind, so that it does not matter how a run was split."""
        return replace(self, channel=self.kind)

    def exposed(self, factor: Array | float) -> "Bins":
        """With `factor` times the signal."""
        return replace(self, factor=factor * self.factor)

    def with_own_sources(self) -> "Bins":
        """For a signal that is given as the events of each bin."""
        return replace(self, source=np.arange(len(self)), factor=np.ones(len(self)))

    def added_up(self, group: Array) -> "Bins":
        """With the bins of each group (0, 1, ...) as one. They must share channel and source."""
        return replace(
            self.select(np.unique(group, return_index=True)[1]),
            exposure=np.bincount(group, self.exposure),
            factor=np.bincount(group, self.factor),
            clock=self.clock.added_up(group, self.factor),
        )

    def channel_total(self, values: Array) -> Array:
        """For each bin, the sum of a quantity (bin) over all times of its channel."""
        return np.bincount(self.channel, values)[self.channel]

    def by_channel(self, values: Array, axis: int = -1) -> Array:
        """A quantity summed over the times of each channel, along its axis of bins."""
        order = np.argsort(self.channel, kind="stable")
        starts = np.unique(self.channel[order], return_index=True)[1]
        return np.add.reduceat(values.take(order, axis), starts, axis)
