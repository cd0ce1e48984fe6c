"""The bins of a fit, and every kind of background as a linear term.

An unknown background is one more non-negative column in its bin. A background of uncertain
scale is one more column and one more row: a control measurement of 1/σ² events, which is a
gamma constraint of relative width σ. So counts always hold the bins and then the controls.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from hidx.arrays import Array
from hidx.inference.likelihood import appended

FIXED = -1  # the `scale` of a background that does not float


@dataclass(frozen=True)
class Bins:
    """Each field has one entry for each bin."""

    experiment: Array  # index
    background: Array  # expected events; of an unknown background, the part that is known
    unknown: Array  # whether the bin may hold any amount more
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
        return replace(self, background=factor * self.background)

    @cached_property
    def with_exact_signal(self) -> "Bins":
        return replace(self, signal_error=np.zeros(len(self)))

    @property
    def channel(self) -> Array:
        return np.arange(len(self))

    @property
    def timed(self) -> Array:
        return np.zeros(len(self), bool)

    @property
    def hides_signal(self) -> Array:
        """The bins whose background could be all of any signal."""
        return self.unknown

    @property
    def shares_backgrounds(self) -> bool:
        """Whether the counts in one bin bear on the background of another."""
        return bool((np.count_nonzero(self.background_columns[: len(self)], axis=0) > 1).any())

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

    def weights(self, counts: Array, signal: Array | None = None) -> Array | None:
        """The weight of each row, for counts (..., row); None if all are 1.

        A relative error σ on a bin's signal S makes its variance N + σ²S². The weight
        w = 1 / (1 + σ²S²/N) gives that variance and keeps the problem convex. S is the counts above
        the known background, unless a hypothesis gives it; N is then at least S + B.
        """
        if not self.signal_error.any():
            return None
        observed = counts[..., : len(self)]
        if signal is None:
            signal = np.maximum(observed - self.background, 0)
        poisson_variance = np.maximum(observed, signal + self.background).clip(1e-300)
        weights = 1 / (1 + (self.signal_error * signal) ** 2 / poisson_variance)
        return appended(weights, np.ones(len(self.scales)))

    def draw_signal_factors(self, toys: int, rng: np.random.Generator) -> Array:
        """(toy, bin): nature's signal over the table's, from gamma distributions of mean 1."""
        uncertain, factors = self.signal_error > 0, np.ones((toys, len(self)))
        variance = self.signal_error[uncertain] ** 2
        factors[:, uncertain] = rng.gamma(1 / variance, variance, (toys, len(variance)))
        return factors

    def measured_background(self, counts: Array) -> Array:
        """Each bin's background, as its control measurement has it."""
        return self.background * self.for_each_bin(counts[len(self) :] / self.control)

    def for_each_bin(self, by_scale: Array) -> Array:
        """Factors (..., scale) on the backgrounds as (..., bin), with 1 where none floats."""
        place = np.where(self.scale == FIXED, -1, np.searchsorted(self.scales, self.scale))
        return appended(by_scale, 1)[..., place]

    def with_controls(self, counts: Array) -> Array:
        """Counts (..., bins), followed by control measurements that came out as expected."""
        return appended(counts, self.control)
