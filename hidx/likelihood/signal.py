"""What a model needs of a signal.

Once the particle's parameters are fixed, every signal is linear in the halo:

    S_i = Σ_j columns[i, j] x_j,   x ≥ 0

There is a column for each corner of the set of halos, and each choice of the materials' tables.
This class is the simplest signal: some fixed shapes, such as the line of an absorbed boson.
`scattering.py` extends it with the speeds of a halo and the Earth's orbit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.bins import Bins

ANY_NUMBER = 10**9


class Objective(NamedTuple):
    """Linear functions of the halo: of its step heights, summed over the phases of the year."""

    per_step: Array  # (function, speed); or (function, choice, speed), if it depends on the tables
    season: Array | None = None  # (phase): the weights; by default those of the yearly mean
    is_rate: bool = False  # whether `per_step` is a response
    per_halo: float = 0.0  # the weight of ρσ/m_χ, which is added to each function
    sign: int = 1

    def __neg__(self) -> "Objective":
        return self._replace(sign=-self.sign)

    @property
    def is_never_negative(self) -> bool:
        season = 1 if self.season is None else self.season[:, None]
        per_phase = self.sign * season * self.per_step[..., None, :]
        return bool(per_phase.min(initial=0) >= 0 and self.sign * self.per_halo >= 0)

    def each(self) -> list["Objective"]:
        return [self._replace(per_step=one[None]) for one in self.per_step]


class Dual(NamedTuple):
    """The prices that a fit puts on one more event in each bin.

    A column a would lower the fit's objective if a·gain exceeds its `tilt` × cost.
    """

    gain: Array  # (bin): weight × (N/μ − 1)
    weight: Array  # (bin): of its term in the deviance
    objective: Objective | None = None  # one function, which is minimised along with D/2
    tilt: float = 0.0  # its weight; 0 lets in any column that bears on it


class ColumnSearch(Protocol):
    """Column generation, for a set with endless corners: a fit holds only those that it needs."""

    @property
    def present(self) -> Array:
        """The corners that the signal has now."""

    def wanted(self, dual: Dual, in_use: Array) -> tuple[Array, Array]:
        """Corners, and the relative gain of each. The search starts from those `in_use`."""

    def with_corners(self, kept: Array, more: Array) -> "Signal":
        """The signal with only the `kept` of its corners, and `more` after them."""


@dataclass(frozen=True)
class Signal:
    """The signal at one mass and mediator, or with a leading axis at a batch of them."""

    rates: Array  # (..., source, choice of tables, shape): events for a unit of x
    bins: Bins

    @classmethod
    def of_shapes(cls, shapes: Array, bins: Bins) -> "Signal":
        """Any sum of the shapes (..., bin, shape)."""
        return Signal(shapes[..., None, :], bins.with_own_sources())

    # The forward model

    @cached_property
    def columns(self) -> Array:
        """(..., bin, column): events. The corners of the first choice of tables come first."""
        events = self._events()
        return events.reshape(*events.shape[:-2], -1)

    def _events(self) -> Array:
        """(..., bin, choice, corner)."""
        return self._in_bins(self.rates)

    def _in_bins(self, rates: Array) -> Array:
        """From (..., source, choice, k) to (..., bin, choice, k)."""
        return rates.take(self.bins.source, axis=-3) * self.bins.factor[:, None, None]

    def mean_rates(self) -> Array:
        """(choice, k): the `rates` of all bins together, per kg·year of exposure."""
        weights = np.bincount(self.bins.source, self.bins.factor, len(self.rates))
        return np.tensordot(weights, self.rates, 1) / self.bins.exposure.sum()

    # What the columns mean

    @property
    def choices(self) -> int:
        return self.rates.shape[-2]

    @property
    def cross_sections(self) -> Array:
        """(corner): the size of the signal for a unit of x. For scattering that is ρσ/m_χ."""
        return np.ones(self.rates.shape[-1])

    @property
    def yearly_mean(self) -> Array:
        """(speed, corner): its step heights of η̃. A signal that needs no halo has no speeds."""
        return np.zeros((0, self.rates.shape[-1]))

    def step_heights(self, weights: Array) -> Array:
        """(..., speed): the yearly mean of a halo with these weights (..., corner), in 1/year."""
        return np.einsum("vj,...j->...v", self.yearly_mean, weights)

    def weights_of(self, step_heights: Array) -> Array | None:
        """The x of the halo, if its step heights tell which columns they came from."""
        return None

    def costs(self, objective: Objective) -> Array:
        """The objective for a unit of each corner: (function, [choice,] corner)."""
        per_corner = self._of_steps(objective) + objective.per_halo * self.cross_sections
        return objective.sign * per_corner

    def _of_steps(self, objective: Objective) -> Array:
        return objective.per_step @ self.yearly_mean

    def is_unbounded(self, objective: Objective) -> bool:
        """Whether particles that give no events can lower the objective without end."""
        return False

    def faintest_halos(self) -> Array | None:
        """(choice, speed, bin): the fewest events for a unit of η̃ at each speed, if the same halo
        is the faintest in every bin."""
        return None

    # How it is fitted

    @property
    def search(self) -> ColumnSearch | None:
        """The search for columns that it lacks; None if it has them all."""
        return None

    @property
    def follows_noise(self) -> bool:
        """Whether a fit has a column for much of the noise, so that Wilks's theorem fails."""
        return False

    def fits_at_once(self, toys: int) -> int:
        """How many fits one task should take, if so many share each mass."""
        return ANY_NUMBER

    @property
    def samples_a_continuum(self) -> bool:
        """Whether there are halos between its columns that no mixture of them can stand for."""
        return False

    def between_speeds(self, times: int) -> Self:
        """With `times` as many samples of that continuum."""
        return self

    def grid_error(self, step_heights: Array) -> tuple[Array, Array, Array]:
        """The events (..., bin) of a halo (..., choice, speed), to judge the grid of speeds by.

        They are: as they stand; extrapolated to a fine grid; and those from gaps in the grid.
        """
        events = self.columns.sum(-1)
        return events, events, 0 * events

    def alike_times(self) -> Array:
        """(bin): a number that is the same for times between which the signal does not change."""
        return self.bins.clock.nearest_phase

    # Related signals

    def at(self, index: int | slice | Array) -> Self:
        """One signal of a batch, or some."""
        return replace(self, rates=self.rates[index])

    def select(self, chosen: Array) -> Self:
        """In some of the bins."""
        bins = self.bins.select(chosen)
        sources, place = np.unique(bins.source, return_inverse=True)
        return replace(self, rates=self.rates[..., sources, :, :], bins=replace(bins, source=place))

    def side_by_side(self) -> Self:
        """One signal with the columns of a whole batch."""
        return replace(self, rates=np.concatenate(list(self.rates), axis=-2))
