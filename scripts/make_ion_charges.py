"""Compute Z_ion(k) of the crystals' ions: Z less the X-ray form factor of the closed core.

python scripts/make_ion_charges.py
"""

import numpy as np
from atoms.angular import degeneracy
from atoms.basis import Basis
from atoms.hartree_fock import ground_state

from hidx.arrays import Array
from hidx.materials.medium import ION_CHARGES
from hidx.physics.constants import Q_0

NEON = ("1s", "2s", "2p")
NICKEL = (*NEON, "3s", "3p", "3d")
CORES = {
    "C": (6, ("1s",)),
    "Si": (14, NEON),
    "Ga": (31, NICKEL),
    "Ge": (32, NICKEL),
    "As": (33, NICKEL),
}
MOMENTA = np.append(0, np.geomspace(500, 2e5, 48).round(-1))  # eV
HEADER = "Z_ion(k) from Dirac-Hartree-Fock cores, made by scripts/make_ion_charges.py"


def ion_charge(charge: int, core: tuple[str, ...]) -> Array:
    basis = Basis(8, 0.2)
    orbitals = ground_state(basis, charge, core).orbitals
    density = sum(degeneracy(orbital.kappa) * basis.density(orbital.state) for orbital in orbitals)
    waves = np.sinc(np.outer(MOMENTA / Q_0, basis.r) / np.pi)
    return np.asarray(charge - waves @ (density * basis.weights))


def main() -> None:
    columns = [MOMENTA, *(ion_charge(*ion) for ion in CORES.values())]
    header = f"# {HEADER}\nk_eV,{','.join(CORES)}"
    np.savetxt(ION_CHARGES, np.transpose(columns), "%.5g", ",", header=header, comments="")
    print(f"Wrote {ION_CHARGES}")


if __name__ == "__main__":
    main()
