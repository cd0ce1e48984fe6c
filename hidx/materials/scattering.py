"""The built-in processes. They are plugins like any other: docs/plugins.md has the protocol."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from hidx.arrays import Array
from hidx.engine.settings import SPEEDS
from hidx.errors import HidxError
from hidx.materials.medium import Medium, ion_charge
from hidx.physics import migdal
from hidx.physics.constants import KG_PER_U, MASS_NUMBERS, NUCLEI, Q_0, C
from hidx.physics.form_factors import centres
from hidx.physics.mediators import AnyMediator
from hidx.physics.response import Channel

FROM_REST = f"0.5,1,2,5,{SPEEDS}"
DIPOLE_LIMIT = 0.2 * Q_0  # eV: below this an atom's |f_ion|² grows as q²
BOUND_ION = 100  # MeV: lighter particles give recoils of a few phonons
CHARGED_RECOIL = 1000  # MeV: from here the recoil itself frees electrons in a liquid
XENON_BINS = 14  # those of deposits below 200 eV


@dataclass(frozen=True)
class Elastic:
    """Elastic scattering on electrons."""

    needs_rpa = False

    def matrix(
        self, medium: Medium, mediator: AnyMediator, masses: Array, n_e: Array, speeds: Array
    ) -> Array:
        return medium.scattering(mediator, masses, n_e, speeds)

    def threshold_speed(self, energy: Array, m_chi: Array, element: str) -> Array:
        return np.asarray(C * np.sqrt(2 * energy / (1e6 * m_chi)))


@dataclass(frozen=True, kw_only=True)
class Inelastic:
    """Scattering on electrons into a state that is heavier by delta; exothermic if negative."""

    delta: Annotated[float, Field(ge=-1e6, le=1e6)]
    units: ClassVar[dict[str, str]] = {"delta": "eV"}

    @property
    def needs_rpa(self) -> bool:
        return self.delta != 0

    @property
    def speeds(self) -> str:
        return FROM_REST if self.delta < 0 else SPEEDS

    def matrix(
        self, medium: Medium, mediator: AnyMediator, masses: Array, n_e: Array, speeds: Array
    ) -> Array:
        return medium.scattering(mediator, masses, n_e, speeds, self.delta)

    def threshold_speed(self, energy: Array, m_chi: Array, element: str) -> Array:
        return Elastic().threshold_speed(np.maximum(energy + self.delta, 0), m_chi, element)

    def cautions(
        self, medium: Medium, mediators: Sequence[AnyMediator], masses: Array, n_e: Array
    ) -> Iterator[str]:
        if abs(self.delta) > 0.1 * masses.min() * 1e6:
            yield "delta is over a tenth of the mass, but the kinematics take it to be small"
        if self.delta >= 0:
            return
        if not medium.is_atom and medium.screening == "none":
            yield "exothermic scattering reaches small q, where screening is strong; use 'rpa'"
        is_light = any(map(_falls_at_small_q, mediators))
        at_rest = n_e[_chance(medium.channels, n_e, -self.delta) > 0.01]
        if is_light and at_rest.size:
            yield (
                f"a deposit of {-self.delta:g} eV needs no momentum, so with a light mediator "
                f"n_e = {', '.join(map(str, at_rest))} depends on how the table ends at small q; "
                "compare another table"
            )


@dataclass(frozen=True, kw_only=True)
class Migdal:
    """Scattering on nuclei, whose recoil shakes off electrons."""

    least_recoil: Annotated[float, Field(ge=0)] = 0
    v_0: Annotated[float, Field(gt=0, lt=C)] = 238
    units: ClassVar[dict[str, str]] = {"least_recoil": "eV", "v_0": "km/s"}
    cross_section = "sigma_n"

    def check(self, medium: Medium) -> None:
        if medium.element not in NUCLEI:
            raise HidxError(
                f"the Migdal effect needs the nuclei; give a name that starts with one of "
                f"{', '.join(NUCLEI)}"
            )
        if medium.is_atom and (first := medium.channels[0].q_edges[0]) > DIPOLE_LIMIT:
            raise HidxError(
                f"the Migdal effect needs the form factor below q = {DIPOLE_LIMIT:.0f} eV, but "
                f"this table starts at {first:.0f} eV; take Xe-ae or Ar-ae"
            )
        if medium.is_atom and not all(shell.values[:, 0].any() for shell in medium.channels):
            raise HidxError("the Migdal effect needs every shell in the table's first cell of q")
        if not medium.is_atom and not medium.cell_volume:
            raise HidxError("the Migdal effect needs the volume of the crystal's cell")

    def matrix(
        self, medium: Medium, mediator: AnyMediator, masses: Array, n_e: Array, speeds: Array
    ) -> Array:
        nuclei = NUCLEI[medium.element]
        # A table's cell may be several primitive ones, and only the rate per kg matters.
        formula_mass = sum(MASS_NUMBERS[nucleus] for nucleus in nuclei) * KG_PER_U
        parts = [
            migdal.migdal_matrix(
                channel,
                _strength(medium, channel, nucleus),
                MASS_NUMBERS[nucleus],
                formula_mass,
                mediator,
                masses,
                n_e,
                speeds,
                least_recoil=self.least_recoil,
                v_0=self.v_0,
            )
            for nucleus in nuclei
            for channel in medium.channels
        ]
        return np.asarray(sum(parts))

    def threshold_speed(self, energy: Array, m_chi: Array, element: str) -> Array:
        numbers = [MASS_NUMBERS[nucleus] for nucleus in NUCLEI[element]]
        speeds = [migdal.threshold_speed(energy, m_chi, a, self.least_recoil) for a in numbers]
        return np.asarray(np.min(speeds, axis=0))

    def cautions(
        self, medium: Medium, mediators: Sequence[AnyMediator], masses: Array, n_e: Array
    ) -> Iterator[str]:
        if medium.is_atom:
            if masses.max() > CHARGED_RECOIL:
                yield "above 1 GeV the recoil frees charge of its own, which is left out"
            return
        if medium.screening == "none":
            yield "the Migdal effect reaches small q, where screening is strong; use 'rpa'"
        if masses.min() < BOUND_ION and not self.least_recoil:
            yield (
                f"below {BOUND_ION} MeV the ion is not free, as the Migdal rate assumes; "
                "least_recoil='0.12 eV' leaves out the recoils that are in doubt"
            )

    def caveats(self, medium: Medium, n_e: Array) -> Array:
        if not medium.is_atom:
            text = (
                "the Migdal rate of one electron rests on ε₂ just above the gap, where tables "
                "differ by a factor of 15 to 100; compare the result without that bin"
            )
            return np.where(n_e == 1, text, "")
        text = (
            "below 200 eV xenon's Migdal rate rests on a dipole strength that is 0.24 "
            "to 10 times the measured one; quote that error"
        )
        is_low = n_e <= XENON_BINS
        return np.where(is_low & (medium.element == "Xe"), text, "")


def _falls_at_small_q(mediator: AnyMediator) -> bool:
    """Whether F_DM halves between rest and α m_e, as for any mediator that is lighter than that."""
    at_rest, typical = mediator.squared(np.array([1, Q_0]))
    return bool(at_rest > 4 * typical)


def _strength(medium: Medium, channel: Channel, nucleus: str) -> Array:
    if medium.is_atom:
        return migdal.atomic_strength(channel)
    charge = ion_charge(nucleus, centres(channel.q_edges))
    return migdal.crystal_strength(channel, medium.cell_volume, charge)


def _chance(channels: Sequence[Channel], n_e: Array, deposit: float) -> Array:
    """The largest chance, among the channels, that a deposit in eV gives each n_e."""
    chances = [c.charge.probability(n_e, np.array([deposit - c.binding]))[0] for c in channels]
    return np.asarray(np.max(chances, axis=0))
