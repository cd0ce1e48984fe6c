"""The signal in crystals that have an orientation, and so modulate each sidereal day.

    columns[i, j] = powder[i, j] + factor_i Σ_{l>0, m} ⟨Y_lm(ŵ) Σ_v A_lm(v) h_jl(v)⟩_i

ŵ is the wind's direction, h_jl are the step heights of the multipoles of the set's corner j, and
⟨⟩ is the mean over the times of the bin. The harmonics A_lm are further rows of `rates`, after
those of the powder. They are in equatorial axes that turn with the Earth, and in these the wind
only moves in azimuth over a day.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from hidx.arrays import Array
from hidx.likelihood.bins import Bins
from hidx.likelihood.halo_sets import from_every_other
from hidx.likelihood.scattering import Scattering
from hidx.physics import harmonics, orbit, sidereal
from hidx.physics.halo_multipoles import Multipoles

NO_ROW = -1
BLOCK_CELLS = 2**21  # of the weights that are held at once
ALIKE_PHASES, ALIKE_HOURS = 4, 24  # A long series is added up by half months and sidereal hours.


def for_smooth_halos(A_lm: Array, speeds: Array) -> Array:
    """Harmonics (..., speed), less the error of the grid by Richardson's method, as a powder's."""
    return (4 * A_lm - from_every_other(A_lm, speeds)) / 3


@dataclass(frozen=True)
class Wind:
    """Particles whose velocities are symmetric about one axis, which moves through the year."""

    multipoles: Multipoles  # at some speeds of the Earth through those particles, the nodes
    velocities: Array  # (phase, 3): the Earth's through them, in km/s and Galactic coordinates
    is_smooth: bool  # as in `Corners`

    @property
    def corners(self) -> int:
        return int(self.multipoles.mixing.shape[0])

    def at_nodes(self, A_lm: Array) -> Array:
        """(..., part, node, harmonic): the rate is this @ Y_lm(ŵ), for A (..., harmonic, speed)."""
        heights = self.multipoles.of_parts
        if self.is_smooth:
            A_lm = for_smooth_halos(A_lm, self.multipoles.speeds)
        by_degree = [
            np.tensordot(A_lm[..., harmonics.of_degree(degree), :], heights[:, :, degree], (-1, -1))
            for degree in range(0, harmonics.l_max_of(A_lm.shape[-2]) + 1, 2)
        ]
        return np.ascontiguousarray(np.moveaxis(np.concatenate(by_degree, axis=-3), -3, -1))

    def events(self, at_nodes: Array, season: Array, turning: Array) -> Array:
        """(..., corner, bin): the mean rates in bins with a `season` and a `turning`."""
        *batch, nodes, count = at_nodes.shape
        through_year = self._through_year(harmonics.l_max_of(count))
        degree, m = harmonics.indices(harmonics.l_max_of(count))
        flat, by_part = at_nodes.reshape(-1, nodes * count), []
        step = max(1, BLOCK_CELLS // (nodes * count))
        for block in (slice(first, first + step) for first in range(0, len(season), step)):
            # The Earth's turn by θ takes cos mφ to cos m(φ − θ), which mixes each m with −m.
            at_zero = (sparse.csr_array(season[block]) @ through_year).reshape(-1, nodes, count)
            phase = turning[block][:, None, abs(m)]
            mirrored = at_zero[..., harmonics.place(degree, -m)]
            weights = phase.real * at_zero + np.sign(m) * phase.imag * mirrored
            by_part.append(flat @ weights.reshape(len(weights), -1).T)
        return self.multipoles.of_corners(np.hstack(by_part).reshape(*batch, -1), axis=-2)

    def _through_year(self, l_max: int) -> Array:
        """(phase, node × harmonic): each node's weight, times Y_lm of the equatorial wind."""
        speed = np.linalg.norm(self.velocities, axis=1)
        directions = self.velocities @ sidereal.TO_GALACTIC / speed[:, None]
        along = harmonics.real_harmonics(directions, l_max)
        return (self.multipoles.node_weights(speed)[..., None] * along[:, None]).reshape(
            len(speed), -1
        )


@dataclass(frozen=True)
class OrientedBins(Bins):
    """Bins of which some are those of a crystal with an orientation."""

    first_harmonic: Array  # the row of the rates at which those of its source start, or NO_ROW
    turning: Array  # (bin, m): the mean of exp(i m θ), for the Earth's rotation angle θ

    @property
    def l_max(self) -> int:
        return self.turning.shape[1] - 1

    @cached_property
    def crystals(self) -> list[tuple[slice, Array]]:
        """For each source with an orientation: the rows of its harmonics, and its bins."""
        count = harmonics.count(self.l_max)
        firsts = np.unique(self.first_harmonic[self.first_harmonic != NO_ROW])
        return [(slice(first, first + count), self.first_harmonic == first) for first in firsts]

    def select(self, chosen: Array) -> "OrientedBins":
        return OrientedBins(
            **vars(self._plain().select(chosen)),
            first_harmonic=self.first_harmonic[chosen],
            turning=self.turning[chosen],
        )

    def with_own_sources(self) -> Bins:
        return self._plain().with_own_sources()

    def added_up(self, group: Array) -> "OrientedBins":
        adding = sparse.csr_array((self.factor, (group, np.arange(len(group)))))
        return OrientedBins(
            **vars(self._plain().added_up(group)),
            first_harmonic=self.first_harmonic[np.unique(group, return_index=True)[1]],
            turning=adding @ self.turning / adding.sum(1).clip(1e-300)[:, None],
        )

    def _plain(self) -> Bins:
        return Bins(**{name: getattr(self, name) for name in Bins.__dataclass_fields__})


@dataclass(frozen=True)
class Oriented(Scattering):
    """A corner of the set is the sum of its parts in each of the `winds`."""

    bins: OrientedBins
    winds: tuple[Wind, ...]

    def _events(self) -> Array:
        bins = self.bins
        powder = Scattering(self.rates[..., : bins.source.max() + 1, :, :], bins, self.halos)
        events = powder._events()
        for rows, own in bins.crystals:
            A_lm = np.moveaxis(self.rates[..., rows, :, :], -3, -2)
            added = anisotropy(self.winds, A_lm, bins.clock.season[own], bins.turning[own])
            events[..., own, :, :] += np.moveaxis(added * bins.factor[own], -1, -3)
        return events.clip(0)  # A sum of harmonics rings where the rate is 0.

    def alike_times(self) -> Array:
        turn = np.angle(self.bins.turning[:, 1]) / (2 * np.pi) % 1
        hour = (ALIKE_HOURS * turn).astype(int) % ALIKE_HOURS
        phase = self.bins.clock.nearest_phase
        of_crystal = orbit.PHASES + phase // ALIKE_PHASES * ALIKE_HOURS + hour
        return np.where(self.bins.first_harmonic == NO_ROW, phase, of_crystal)

    def select(self, chosen: Array) -> Self:
        bins = self.bins.select(chosen)
        of_crystals = [np.arange(rows.start, rows.stop) for rows, _ in bins.crystals]
        kept = np.concatenate([np.unique(bins.source), *of_crystals])
        first = np.searchsorted(kept, bins.first_harmonic)
        bins = replace(
            bins,
            source=np.searchsorted(kept, bins.source),
            first_harmonic=np.where(bins.first_harmonic == NO_ROW, NO_ROW, first),
        )
        return replace(self, rates=self.rates[..., kept, :, :], bins=bins)


def anisotropy(winds: tuple[Wind, ...], A_lm: Array, season: Array, turning: Array) -> Array:
    """(..., corner, bin): what the harmonics with l > 0 add to the rate of the powder."""
    without_mean = A_lm * (np.arange(A_lm.shape[-2]) > 0)[:, None]
    return np.sum([wind.events(wind.at_nodes(without_mean), season, turning) for wind in winds], 0)
