"""A material in the form that a process integrates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.files import DATA
from hidx.materials.product import channels
from hidx.physics.mediators import AnyMediator
from hidx.physics.response import Channel, response_matrix

ION_CHARGES = DATA / "ion_charges.csv"


@dataclass(frozen=True)
class Medium:
    name: str
    element: str  # empty if it is not known
    channels: Sequence[Channel]  # a crystal has one, and an atom one for each shell
    is_atom: bool
    cell_mass: float  # kg
    cell_volume: float  # cm³; 0 if it is not known
    screening: str

    def scattering(
        self, mediator: AnyMediator, masses: Array, n_e: Array, speeds: Array, delta: float = 0
    ) -> Array:
        """A(mass, n_e, speed) for scattering on electrons, with m_out − m_in = delta in eV."""
        return response_matrix(self.channels, self.cell_mass, mediator, masses, n_e, speeds, delta)


def medium_of(table: xr.Dataset) -> Medium:
    return Medium(
        name=str(table.attrs.get("name", "material")),
        element=str(table.attrs.get("element", "")),
        channels=channels(table),
        is_atom="shell" in table.dims,
        cell_mass=float(table["cell_mass"]),
        cell_volume=float(table.get("cell_volume", 0)),
        screening=str(table.attrs.get("screening", "none")),
    )


def ion_charge(ion: str, k: Array) -> Array:
    """Z_ion: the charge of a nucleus and its core, as a momentum k in eV sees it."""
    return np.asarray(np.interp(k, _ion_charges()["k_eV"], _ion_charges()[ion]))


@cache
def _ion_charges() -> Array:
    return np.genfromtxt(ION_CHARGES, delimiter=",", skip_header=1, names=True)
