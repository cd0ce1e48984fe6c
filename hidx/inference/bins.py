"""The bins of a fit, and every kind of background as a linear term.

An unknown background is one more non-negative column in its bin. A background of uncertain
scale is one more column and one more row: a control measurement of 1/σ² events, which is a
gamma constraint of relative width σ. So counts always hold the bins and then the controls.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from hidx.arrays import Array

FIXED = -1  # the `scale` of a background that does not float


@dataclass(frozen=True)
class Bins:
    """Each field has one entry for each bin."""

    experiment: Array  # index
    background: Array  # expected events; of an unknown background, the part that is known
    unknown: Array  # whether the bin may hold any amount more
    scale: Array  # backgrounds with the same number float together
    scale_error: Array  # relative

    def __len__(self) -> int:
        return len(self.experiment)

    def select(self, chosen: Array) -> "Bins":
        return Bins(**{field.name: getattr(self, field.name)[chosen] for field in fields(self)})

    def rows_of(self, chosen: Array) -> Array:
        """Which counts belong to the chosen bins: theirs, and their control measurements."""
        return np.append(chosen, np.isin(self.scales, self.scale[chosen]))

    def exposed(self, factor: float) -> "Bins":
        """With `factor` times the exposure."""
        return replace(self, background=factor * self.background)

    @cached_property
    def scales(self) -> Array:
        """The scales that float. Theirs are the last columns and the last rows."""
        return np.unique(self.scale[self.scale != FIXED])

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
        fixed = np.where(self.scale == FIXED, self.background, 0)
        return np.append(fixed, np.zeros(len(self.scales)))

    @cached_property
    def background_columns(self) -> Array:
        """The columns of A that are no halo's: (rows, unknown backgrounds and then scales)."""
        unknown = np.arange(len(self))[:, None] == np.flatnonzero(self.unknown)
        scaled = self.background[:, None] * (self.scale[:, None] == self.scales)
        uncontrolled = np.zeros((len(self.scales), unknown.shape[1]))
        return np.block([[unknown, scaled], [uncontrolled, np.diag(self.control)]])

    def with_controls(self, counts: Array) -> Array:
        """Counts (..., bins), followed by control measurements that came out as expected."""
        control = np.broadcast_to(self.control, (*counts.shape[:-1], len(self.scales)))
        return np.concatenate([counts, control], axis=-1)
