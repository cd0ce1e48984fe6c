"""How fast a material absorbs a boson, from measured optical constants."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.files import DATA
from hidx.materials.medium import Medium
from hidx.physics import absorption
from hidx.physics.constants import TARGETS

REFERENCES = (
    "Optical constants of Si below 5 eV: Green, Sol. Energy Mater. Sol. Cells 92, 1305 (2008)",
    "Optical constants: handbook values, by way of tongylin/DarkELF",
    "X-ray scattering factors: Henke, Gullikson and Davis, Atomic Data and Nuclear Data Tables "
    "54, 181, by way of the package periodictable",
)
ELEMENTS = ("Si", "Ge", "Xe", "Ar")
HEAVIEST = 30_000  # eV: the end of Henke's tables
COLD_EDGE = 0.2  # eV above the gap, within which cooling the crystal changes the rate severalfold
GERMANIUM_IN_DOUBT = (7, 40)  # eV


@dataclass(frozen=True)
class Optics:
    """The refractive index n + ik at rising energies in eV."""

    energy: Array
    n: Array
    k: Array

    @property
    def description(self) -> dict[str, Array]:
        return vars(self)

    def epsilon(self, energy: Array) -> Array:
        """Interpolated in the logarithms, and NaN outside."""
        n, k = (
            np.exp(np.interp(np.log(energy), np.log(self.energy), np.log(part), np.nan, np.nan))
            for part in (self.n, self.k)
        )
        return np.asarray((n + 1j * k) ** 2)


def own_optics(value: Any) -> Optics:
    """From columns of energy in eV, and n and k or eps1 and eps2."""
    names = set(value) if isinstance(value, Mapping | pd.DataFrame) else set()
    if names not in ({"energy", "n", "k"}, {"energy", "eps1", "eps2"}):
        raise HidxError("a table of energy (in eV) with n and k, or with eps1 and eps2, is needed")
    columns = {name: np.asarray(value[name], float).ravel() for name in names}
    if len({len(column) for column in columns.values()}) > 1:
        raise HidxError("its columns differ in length")
    table = pd.DataFrame(columns).sort_values("energy")
    if "eps1" in names:
        index = np.sqrt(table["eps1"].to_numpy() + 1j * table["eps2"].to_numpy())
        table = table.assign(n=index.real, k=index.imag)
    parts = table[["energy", "n", "k"]].to_numpy().T
    if not (parts.size and np.isfinite(parts).all() and (parts > 0).all()):
        raise HidxError("energy, n, k and eps2 must be above 0")
    if not table["energy"].is_unique:
        raise HidxError("an energy is given twice")
    return Optics(*parts)


def absorption_rate(
    medium: Medium, particle: str, masses: Array, rho: float, optics: Optics | None = None
) -> Array:
    """Events per kg·year at a coupling of 1, for masses in eV and ρ in GeV/cm³."""
    if medium.is_atom:
        rate = absorption.atomic_rate(masses, _f_2(medium, masses), rho, medium.cell_mass)
        return rate * absorption.alp_over_photon(masses) if particle == "alp" else rate
    if not medium.cell_volume:
        raise HidxError("absorption needs the density of the crystal")
    density = medium.cell_mass * 1e3 / medium.cell_volume
    epsilon = _given(optics, masses) if optics else _measured(medium, masses)
    if particle == "alp":
        return absorption.alp_rate(masses, epsilon, rho, density)
    return absorption.dark_photon_rate(epsilon, rho, density)


def _given(optics: Optics, masses: Array) -> Array:
    if masses[0] < optics.energy[0] or masses[-1] > optics.energy[-1]:
        span = f"{optics.energy[0]:g} to {optics.energy[-1]:g} eV"
        raise HidxError(f"optics spans {span}, and the masses must lie within that")
    return optics.epsilon(masses)


def _known_element(medium: Medium) -> str:
    if medium.element not in ELEMENTS:
        other = "" if medium.is_atom else "; for another crystal, give optics"
        raise HidxError(f"hidx has optical constants for {', '.join(ELEMENTS)}{other}")
    return medium.element


def _f_2(medium: Medium, masses: Array) -> Array:
    import periodictable

    atom = periodictable.elements.symbol(_known_element(medium))
    return np.asarray(np.nan_to_num(atom.xray.scattering_factors(energy=masses / 1e3)[1]))


def _measured(medium: Medium, masses: Array) -> Array:
    """ε from the handbooks, and past them from Henke's tables. Below the gap it is real."""
    from periodictable.xsf import index_of_refraction

    element = _known_element(medium)
    handbook, density = _handbooks()[element], TARGETS[element].density
    _warn_of_doubts(element, masses, handbook.energy[0])
    epsilon = np.nan_to_num(handbook.epsilon(masses), nan=1)
    if (above := masses > handbook.energy[-1]).any():
        index = index_of_refraction(element, density=density, energy=masses[above] / 1e3)
        epsilon[above] = np.conj(index) ** 2  # its sign convention is n − ik
    return np.asarray(epsilon)


def _warn_of_doubts(element: str, masses: Array, edge: float) -> None:
    if ((masses >= edge) & (masses < edge + COLD_EDGE)).any():
        warn(
            f"{element}'s optical constants are of room temperature, and a cold crystal absorbs "
            f"far less below {edge + COLD_EDGE:.2g} eV; give its own optics, or start above that"
        )
    low, high = GERMANIUM_IN_DOUBT
    if element == "Ge" and ((masses > low) & (masses <= high)).any():
        warn(
            f"from {low} to {high} eV germanium's optical constants are uncertain by a factor of "
            "2: they miss the plasmon at 16 eV, and end 30% off the X-ray tables that follow; "
            "give optics if you have better ones"
        )


@cache
def _handbooks() -> dict[str, Optics]:
    table = pd.read_csv(DATA / "optics.csv", comment="#", encoding="utf-8")
    return {
        str(element): Optics(*rows[["energy_eV", "n", "k"]].to_numpy().T)
        for element, rows in table.groupby("element")
    }


def line_shape(medium: Medium, masses: Array, n_e: Array) -> Array:
    """P(mass, n_e). An atom's electron is the outermost, where any hole ends up."""
    channel = min(medium.channels, key=lambda channel: channel.binding)
    return channel.charge.probability(n_e, masses - channel.binding)
