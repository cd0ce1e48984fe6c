"""The material product of an atom, from the ionisation factors of its shells."""

from dataclasses import asdict

import numpy as np
import xarray as xr
from scipy import constants

from atoms.settings import Atom
from hidx.arrays import Array
from hidx.physics.constants import ELECTRON_FRACTION, KG_PER_U, TARGETS, Target
from hidx.physics.form_factors import centres
from hidx.products.build import build
from hidx.products.lineage import stamp

HARTREE = constants.value("Hartree energy in eV")
METHOD = "Dirac-Hartree-Fock, with exact exchange and the hole's spherical field"
KEPT_BITS = 11  # of each value, which is then good to 0.05%; zeros in the rest compress well
REFERENCES = [
    "Atomic form factor method: Caddell, Flambaum and Roberts, arXiv:2305.05125",
    "Charge yield: Essig, Volansky and Yu, arXiv:1703.00910",
]


def material(element: str, atom: Atom, factors: Array, binding: Array) -> xr.Dataset:
    """From K(shell, E_kin, q) at the cells' centres, and binding energies, in atomic units.

    |f_ion|² = 4 E_kin K
    """
    target, shells = TARGETS[element], list(atom.shells)
    binding_energy = np.round(binding * HARTREE, 2)
    energy, q = atom.energy_edges(), atom.q_edges()
    form_factor = 4 * centres(energy)[:, None] / HARTREE * factors
    variables = {
        "form_factor": xr.Variable(("shell", "energy", "q"), _rounded(form_factor)),
        "energy_edges": energy,
        "q_edges": q,
        "cell_mass": target.cell_mass * KG_PER_U,
        "pair_energy": target.pair_energy,
        "binding_energy": binding_energy,
        "secondaries": secondaries(target, shells, binding_energy),
        "energy_max": np.full(len(shells), energy[-1]),
        "electron_fraction": ELECTRON_FRACTION,
    }
    table = build(
        "material",
        variables,
        {"shell": shells, "energy": centres(energy), "q": centres(q)},
        name=f"{element}-ae",
        element=element,
        screening="none",
        source=f"hidx's own {element} table: {METHOD}",
    )
    settings = asdict(atom) | {"method": METHOD}
    lineage = {"stage": "make_atoms", "version": 1, "settings": settings, "inputs": {}}
    return stamp(table, "material", lineage, REFERENCES)


def secondaries(target: Target, shells: list[str], binding_energy: Array) -> list[int]:
    """The quanta from filling a hole: those of the element's other tables, if they have the shell.

    For a deeper shell, all that is released as the hole rises to the outermost one makes quanta.
    """
    quanta = (binding_energy - binding_energy.min()) // target.pair_energy
    return [target.secondaries.get(s, int(count)) for s, count in zip(shells, quanta, strict=True)]


def _rounded(values: Array) -> Array:
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2**KEPT_BITS), exponent - KEPT_BITS).astype(np.float32)
