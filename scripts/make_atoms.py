"""Compute the built-in atomic form factors, Xe-ae and Ar-ae.

    python scripts/make_atoms.py WORK_DIR [Xe Ar]

Finished shells are kept in WORK_DIR, so an interrupted run resumes. The method is in
docs/validation.md.
"""

import argparse
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from atoms.basis import Basis
from atoms.hartree_fock import MeanField, ground_state
from atoms.ionization import ionization_factor
from atoms.settings import ATOMS, Atom
from atoms.table import HARTREE, material

import hidx
from hidx.arrays import Array
from hidx.files import DATA, replacing
from hidx.physics.constants import Q_0
from hidx.physics.form_factors import centres
from hidx.products.lineage import hash_of


def make(element: str, atom: Atom, work: Path) -> xr.Dataset:
    """The table of an atom. Shells that were kept under other settings are not used."""
    basis = Basis(atom.radius_bohr, atom.knot_spacing_bohr)
    field = ground_state(basis, atom.charge, [*atom.core, *atom.shells])
    folder = work / f"{element}-{hash_of(asdict(atom))[:8]}"
    factors = []
    for shell in atom.shells:
        path = folder / f"{shell}.npy"
        if not path.exists():
            print(f"{element} {shell}", flush=True)
            factor = shell_factor(atom, field, shell)
            with replacing(path) as sibling, sibling.open("wb") as file:
                np.save(file, factor)
        factors.append(np.load(path))
    binding = [field.binding_energy(shell) for shell in atom.shells]
    return material(element, atom, np.array(factors), np.array(binding))


def shell_factor(atom: Atom, field: MeanField, shell: str) -> Array:
    """K(E_kin, q) at the cells' centres, summed over the shell's values of j."""
    energy, q = centres(atom.energy_edges()) / HARTREE, centres(atom.q_edges()) / Q_0
    total = np.zeros((len(energy), len(q)))
    for orbital in field.of_shell(shell):
        operator = partial(field.with_hole, hole=orbital)
        total += ionization_factor(field.basis, orbital, operator, energy, q, atom.max_rank)
    return total


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("work", type=Path)
    parser.add_argument("elements", nargs="*", default=list(ATOMS))
    arguments = parser.parse_args()
    if unknown := set(arguments.elements) - set(ATOMS):
        parser.error(f"no settings for {min(unknown)}; choose from {', '.join(ATOMS)}")
    for element in arguments.elements:
        path = DATA / "materials" / f"{element}-ae.nc"
        hidx.save(make(element, ATOMS[element], arguments.work), path)
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
