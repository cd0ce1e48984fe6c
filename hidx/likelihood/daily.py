"""The signal of dark matter that has come through the Earth, which modulates it each sidereal day.

    A[bin, halo] ∝ Σ_l (2l + 1) ⟨P_l(cos Θ)⟩_bin ∫ (dv/v) g_l(v) T_l(v) R(v)

g_l are the halo's multipoles, T_l the Earth's transfer at this σ_e, R the response, and Θ the angle
from the zenith to the Earth's velocity. The signal is linear in the halo, but not in σ_e.

The columns are those of `Scattering`, times the ratio of this sum to its value with no Earth. The
ratio hardly depends on the grids of speed and season, and is exactly 1 at σ_e = 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.halo_sets import Streams
from hidx.likelihood.scattering import Scattering
from hidx.likelihood.signal import Signal
from hidx.likelihood.under_rock import UnderRock
from hidx.physics.earth_layers import EARTH
from hidx.physics.earth_opacity import layer_opacities
from hidx.physics.earth_streams import COSINES, angle_weights, through_the_day
from hidx.physics.earth_transfer import MULTIPOLES, ORDER, TABLE_SPEED, TOPS, Transfer
from hidx.physics.halo_multipoles import Multipoles

TRANSPARENT = np.eye(MULTIPOLES, 1)  # T_l with no Earth
OPTICAL_DEPTHS = np.append(0, 0.3 * 4.0 ** np.arange(8))  # that a search tries, and mixes
SEASONS, HOURS = 12, 24  # of the year and of the sidereal day, within which the signal is steady


@dataclass(frozen=True)
class Daily(Scattering):
    """The clock of its bins must hold the wind's angles (`Clock.with_wind`)."""

    multipoles: Multipoles
    transfer: Array  # T_l, which broadcasts to (..., source, choice, l, speed)

    def _events(self) -> Array:
        return super()._events() * self._ratio()

    def _ratio(self) -> Array:
        """(..., bin, choice, corner): the events with the Earth, over those without."""
        assert (wind := self.bins.clock.wind) is not None
        orders = 2 * np.arange(MULTIPOLES)[:, None] + 1
        arriving = orders * self._transfer * self.rates[..., None, :]
        corners = self.multipoles.mixing.shape[0]
        ratio = np.ones((*self.rates.shape[:-3], len(self.bins), self.choices, corners))
        for source in np.unique(self.bins.source):
            own = self.bins.source == source
            through = self._summed(arriving[..., source, :, :, :], wind[own])
            free = self._summed(self.rates[..., source, :, None, :], wind[own])
            # A truncated Legendre series can dip below 0 in the Earth's shadow.
            shares = np.divide(through.clip(0), free, out=np.ones(free.shape), where=free > 0)
            ratio[..., own, :, :] = np.moveaxis(shares, -1, -3)
        return ratio

    def _summed(self, rates: Array, wind: Array) -> Array:
        """(..., corner, bin): rates (..., l, speed) summed with the halos and the wind's angles."""
        orders = rates.shape[-2]
        halos = self.multipoles.of_parts[:, :, :orders]
        by_order = np.einsum("...lv,pnlv->...pnl", rates, halos, optimize=True)
        by_part = np.tensordot(by_order, wind[..., :orders], ((-2, -1), (1, 2)))
        return self.multipoles.of_corners(by_part, axis=-2)

    @property
    def _transfer(self) -> Array:
        *others, speeds = self.rates.shape
        return np.broadcast_to(self.transfer, (*others, MULTIPOLES, speeds))

    def alike_times(self) -> Array:
        """Times are alike only at the same sidereal hour of the same season."""
        clock = self.bins.clock
        season = clock.nearest_phase * SEASONS // clock.season.shape[1]
        return season * HOURS + (HOURS * np.nan_to_num(clock.sidereal_phase)).astype(int)

    def at(self, index: int | slice | Array) -> Self:
        return replace(super().at(index), transfer=self._transfer[index])

    def select(self, chosen: Array) -> Self:
        sources = np.unique(self.bins.source[chosen])
        return replace(super().select(chosen), transfer=self._transfer[..., sources, :, :, :])

    def side_by_side(self) -> Self:
        transfer = np.concatenate(list(self._transfer), axis=-3)
        return replace(super().side_by_side(), transfer=transfer)


@dataclass(frozen=True)
class DailyStreams(Daily):
    """Over a fixed grid of cold streams. The `multipoles` are those of the halo that has a share.

    Its bins must keep their own times, so they cannot be added up.
    """

    halos: Streams
    arrival: Array  # T(v, μ), which broadcasts to (..., source, choice, speed, cosine)

    def _events(self) -> Array:
        rates, arrival = self.rates, self._arrival
        events = np.empty(
            (*rates.shape[:-3], len(self.bins), self.choices, len(self.halos.velocities))
        )
        for index in np.ndindex(rates.shape[:-1]):
            *batch, source, choice = index
            own = self.bins.source == source
            arriving = rates[index][:, None] * arrival[index]
            events[tuple(batch)][own, choice] = self._of_streams(arriving, own)
        if (base := self.halos.base) is None:
            return events
        of_base = Daily(rates, self.bins, base, self.multipoles, self.transfer)._events()
        return self.halos.share * of_base + (1 - self.halos.share) * events

    def _of_streams(self, arriving: Array, own: Array) -> Array:
        """(bin, stream): the events in the bins of one source, for its R T (speed, cosine)."""
        clock, halos = self.bins.clock.select(own), self.halos
        angles = angle_weights(clock.start, clock.end, clock.longitude[0])
        events = np.zeros((len(angles), len(halos.velocities)))
        for phase in np.flatnonzero(clock.season.any(0)):
            relative = halos.velocities - np.append(halos.orbit[phase], 0)
            day = through_the_day(arriving, halos.speeds, relative, clock.latitude[0])
            near = clock.season[:, phase] > 0
            events[near] += clock.season[near, phase, None] * angles[near] @ day
        return events * self.bins.factor[own, None]

    @property
    def _arrival(self) -> Array:
        return np.broadcast_to(self.arrival, (*self.rates.shape, len(COSINES)))

    @property
    def search(self) -> None:
        return None

    @property
    def follows_noise(self) -> bool:
        return True

    def at(self, index: int | slice | Array) -> Self:
        return replace(super().at(index), arrival=self._arrival[index])

    def select(self, chosen: Array) -> Self:
        sources = np.unique(self.bins.source[chosen])
        return replace(super().select(chosen), arrival=self._arrival[..., sources, :, :, :])

    def side_by_side(self) -> Self:
        return replace(super().side_by_side(), arrival=np.concatenate(list(self._arrival), axis=-3))


@dataclass(frozen=True)
class InEarth:
    """The signal of one mass and mediator, as a function of σ_e."""

    signal: Signal  # a `Daily` at that mass, whose rates are those with no Earth
    table: Array  # the mediator's table of the transfer
    mediator: str
    m_chi: float  # MeV

    def at(self, sigma_e: Array | float) -> Daily:
        """The signal at one σ_e in cm², or a batch of them. Its columns are for ρσ/m_χ = 1."""
        sigmas = np.atleast_1d(sigma_e)
        rates = np.array([self.rock.rates(sigma) for sigma in sigmas])
        transfer = np.array([self.transfer(sigma) for sigma in sigmas])
        batch = replace(self._daily, rates=rates, transfer=transfer[:, :, None])
        if isinstance(batch, DailyStreams):
            arrival = np.array([self.arrival(sigma) for sigma in sigmas])
            batch = replace(batch, arrival=arrival[:, :, None])
        return batch if np.ndim(sigma_e) else batch.at(0)

    def transfer(self, sigma_e: float) -> Array:
        """(source, l, speed): T_l at the depth of each source."""
        by_depth = {depth: each.multipoles(sigma_e) for depth, each in self._transfers.items()}
        return np.array([by_depth[depth] for depth in self.rock.depths])

    def arrival(self, sigma_e: float) -> Array:
        """(source, speed, cosine): T(v, μ) at the depth of each source."""
        by_depth = {depth: _of_stream(each, sigma_e) for depth, each in self._transfers.items()}
        return np.array([by_depth[depth] for depth in self.rock.depths])

    def cross_sections_at(self, optical_depths: Array) -> Array:
        """The σ_e at which the Earth's radius is so many mean free paths, at a typical speed."""
        opacity, _ = layer_opacities(self.mediator, self.m_chi, TABLE_SPEED, EARTH, ORDER)
        return optical_depths / (opacity @ np.diff(TOPS, prepend=0))

    def any_cross_section(self) -> Daily:
        """One signal with the columns of every σ_e of a grid, as further choices of tables."""
        return self.at(self.cross_sections_at(OPTICAL_DEPTHS)).side_by_side()

    @cached_property
    def rock(self) -> UnderRock:
        """What the loss of energy does to the response."""
        return UnderRock(self._daily, self.mediator, self.m_chi)

    @property
    def _daily(self) -> Daily:
        assert isinstance(self.signal, Daily)
        return self.signal

    @cached_property
    def _transfers(self) -> dict[float, Transfer]:
        particle = (self.table, self.mediator, self.m_chi, self._daily.halos.speeds)
        return {depth: Transfer(*particle, depth) for depth in np.unique(self.rock.depths)}


def _of_stream(transfer: Transfer, sigma_e: float) -> Array:
    """(speed, cosine): T, with its unscattered part exact, since a series rings at the horizon."""
    orders = 2 * np.arange(MULTIPOLES)[:, None] + 1
    scattered = np.polynomial.legendre.legval(COSINES, orders * transfer.scattered(sigma_e))
    return (transfer.unscattered(sigma_e, COSINES) + scattered).clip(0)


def at_any_cross_section(signals: Signal, table: Array, mediator: str, masses: Array) -> Daily:
    """A batch of `Daily` signals, with the columns of `InEarth.any_cross_section` at each mass."""
    each = [
        InEarth(signals.at(place), table, mediator, mass).any_cross_section()
        for place, mass in enumerate(masses)
    ]
    rates = np.array([signal.rates for signal in each])
    return replace(each[0], rates=rates, transfer=np.array([signal.transfer for signal in each]))
