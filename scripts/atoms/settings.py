"""What is computed for each atom, and on which grids."""

from dataclasses import dataclass

import numpy as np

from hidx.arrays import Array


@dataclass(frozen=True)
class Atom:
    charge: int
    core: tuple[str, ...]  # shells that are too deep for the table's energies
    shells: tuple[str, ...]  # those of the table, outermost first
    radius_bohr: float = 16
    knot_spacing_bohr: float = 0.16
    max_rank: int = 20  # the last multipole of exp(iq·r)
    energy_max_eV: float = 2000
    energy_scale_eV: float = 3  # cells are even below this, and geometric above
    energy_cells: int = 140
    q_range_eV: tuple[float, float] = (500, 4e6)
    q_cells: int = 300

    def energy_edges(self) -> Array:
        """Of the kinetic energy, in eV."""
        scale = self.energy_scale_eV
        return np.geomspace(scale, self.energy_max_eV + scale, self.energy_cells + 1) - scale

    def q_edges(self) -> Array:
        """In eV."""
        return np.geomspace(*self.q_range_eV, self.q_cells + 1)


ATOMS = {
    "Xe": Atom(54, ("1s", "2s", "2p"), ("5p", "5s", "4d", "4p", "4s", "3d", "3p", "3s")),
    "Ar": Atom(18, ("1s",), ("3p", "3s", "2p", "2s")),
}
