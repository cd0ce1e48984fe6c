"""The signal of dark matter that scatters: a response, folded with a set of halos and the clock.

    columns[i, j] = factor_i Σ_phase season[i, phase] Σ_v response[source_i, v] h_j(v, phase)

h_j are the step heights of the set's corner j (`halo_sets.py`). `rates` is the response: the events
(..., source, choice, speed) for a step of η̃ = 1/year.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.likelihood.halo_sets import (
    AT_REST,
    Columns,
    Steps,
    Streams,
    extrapolated,
    from_every_other,
)
from hidx.likelihood.signal import ANY_NUMBER, ColumnSearch, Dual, Objective, Signal

BATCH_CELLS = 2**21  # of the columns that one task holds
GAP = 20  # km/s: An interval of the grid that is wider, and twice its neighbour's width, is a gap.


@dataclass(frozen=True)
class Scattering(Signal):
    halos: Columns

    def _events(self) -> Array:
        at_nodes = self.halos.events(self.rates)  # (..., source, choice, corner, node of the year)
        if at_nodes.shape[-1] == 1:
            return self._in_bins(at_nodes[..., 0])
        bins = self.bins
        events = np.empty((*at_nodes.shape[:-4], len(bins), *at_nodes.shape[-3:-1]))
        for source in np.unique(bins.source):
            own = bins.source == source
            weights = self.halos.node_weights(bins.clock.season[own]) * bins.factor[own, None]
            events[..., own, :, :] = np.moveaxis(at_nodes[..., source, :, :, :] @ weights.T, -1, -3)
        return events

    @property
    def _are_steps(self) -> bool:
        return isinstance(self.halos, Steps)

    @property
    def cross_sections(self) -> Array:
        return self.halos.cross_sections

    @property
    def yearly_mean(self) -> Array:
        return self.halos.yearly_mean

    def step_heights(self, weights: Array) -> Array:
        return weights if self._are_steps else super().step_heights(weights)

    def weights_of(self, step_heights: Array) -> Array | None:
        return step_heights if self._are_steps and self.choices == 1 else None

    def _of_steps(self, objective: Objective) -> Array:
        halos, season = self.halos, objective.season
        if season is None and not objective.is_rate:
            return super()._of_steps(objective)
        at_nodes = (halos.events if objective.is_rate else halos.at_nodes)(objective.per_step)
        return at_nodes @ (halos.yearly_weights if season is None else halos.node_weights(season))

    def is_unbounded(self, objective: Objective) -> bool:
        return objective.sign * objective.per_halo < 0 and self.halos.reaches_below_the_grid

    def faintest_halos(self) -> Array | None:
        """η̃ never rises with speed, so over any halo that is a single step."""
        return np.moveaxis(self._in_bins(self.rates), -3, -1) if self._are_steps else None

    @property
    def search(self) -> ColumnSearch | None:
        return StreamSearch(self, self.halos) if isinstance(self.halos, Streams) else None

    @property
    def follows_noise(self) -> bool:
        """A stream near threshold can be seen on any few days of the year."""
        return self.search is not None and self.bins.clock.has_times

    def fits_at_once(self, toys: int) -> int:
        """Other columns than steps are costly to make, so a task makes those of one mass."""
        if self._are_steps:
            return ANY_NUMBER
        cells = len(self.bins) * self.choices * len(self.cross_sections)
        return 1 if self.search else min(toys, max(1, BATCH_CELLS // cells))

    @property
    def samples_a_continuum(self) -> bool:
        """Other halos than single steps lie between the grid's speeds as it is."""
        return self._are_steps

    def between_speeds(self, times: int) -> Self:
        places = np.arange(self.rates.shape[-1])
        finer = np.linspace(0, places[-1], times * places[-1] + 1)
        with np.errstate(over="ignore"):
            rates = scipy.interpolate.PchipInterpolator(places, self.rates, axis=-1)(finer)
        speeds = np.interp(finer, places, self.halos.speeds)
        return replace(self, rates=rates.clip(0), halos=Steps(speeds))

    def grid_error(self, step_heights: Array) -> tuple[Array, Array, Array]:
        """Halving the grid quadruples its error, which measures it everywhere but in a gap."""
        speeds = self.halos.speeds
        if len(speeds) == 1:
            return super().grid_error(step_heights)

        def events(rates: Array, heights: Array) -> Array:
            by_source = (rates * heights[..., None, :, :]).sum((-1, -2))
            return by_source[..., self.bins.source] * self.bins.factor

        rough = events(self.rates, step_heights)
        halved = events(from_every_other(self.rates, speeds), step_heights)
        in_gaps = events(self.rates, _beside_gaps(step_heights, speeds))
        return rough, extrapolated(rough, halved), in_gaps


def _beside_gaps(heights: Array, speeds: Array) -> Array:
    """The steps beside a gap. Below the first speed the response is not known: all of η̃ may be."""
    width = np.diff(speeds)
    beside = np.pad(width, 1, constant_values=np.inf)
    is_gap = (width > GAP) & (width > 2 * np.minimum(beside[:-2], beside[2:]))
    doubtful = heights * (np.append(is_gap, False) | np.append(False, is_gap))
    doubtful[..., 0] = heights.sum(-1) * (speeds[0] > AT_REST)
    return doubtful


@dataclass(frozen=True)
class StreamSearch:
    """The `ColumnSearch` of any halo with times. Its corners are the velocities of streams."""

    signal: Scattering
    streams: Streams

    @property
    def present(self) -> Array:
        return self.streams.velocities

    def wanted(self, dual: Dual, in_use: Array) -> tuple[Array, Array]:
        gains = self._per_phase(dual.gain) - self._tilted_cost(dual)
        tables = zip(gains, self._per_phase(dual.weight), in_use, strict=True)
        velocities, demands = zip(*(self.streams.missing(*each) for each in tables), strict=True)
        return np.concatenate(velocities), np.concatenate(demands)

    def with_corners(self, kept: Array, more: Array) -> Scattering:
        return replace(self.signal, halos=self.streams.with_columns(kept, more))

    def _per_phase(self, weights: Array) -> Array:
        """(choice, phase, speed): the events of a step at one phase, summed over weighted bins."""
        bins, rates = self.signal.bins, self.signal.rates
        by_source = np.zeros((len(rates), bins.clock.season.shape[1]))
        np.add.at(by_source, bins.source, (weights * bins.factor)[:, None] * bins.clock.season)
        return np.einsum("sp,scv->cpv", by_source, rates)

    def _tilted_cost(self, dual: Dual) -> Array | float:
        """([choice,] phase, speed): what a step at one phase adds to tilt × objective."""
        if (objective := dual.objective) is None:
            return 0.0
        year, (per_step,) = self.streams.yearly_weights[:, None], objective.per_step
        season = year if objective.season is None else objective.season[:, None]
        cross_section = objective.per_halo * year * self.streams.speeds
        cost = objective.sign * (season * per_step[..., None, :] + cross_section)
        overwhelming = 10 * self.signal.columns.sum(0).max() / max(abs(cost).max(), 1e-300)
        return (dual.tilt or overwhelming) * cost
