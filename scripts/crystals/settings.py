"""What defines each built-in crystal table."""

from dataclasses import dataclass

import numpy as np

from hidx.arrays import Array


@dataclass(frozen=True)
class Crystal:
    """A diamond or zinc-blende crystal, and the runs of Quantum ESPRESSO for it."""

    atoms: tuple[str, str]
    lattice_bohr: float
    occupied_bands: int
    bands: int
    cutoff_ry: int
    conduction_k: int
    valence_k: int
    band_gap_ev: float

    @property
    def volume(self) -> float:
        """Of the primitive cell."""
        return self.lattice_bohr**3 / 4

    @property
    def positions(self) -> Array:
        return self.lattice_bohr * np.array([[0, 0, 0], [0.25, 0.25, 0.25]])

    @property
    def species(self) -> list[str]:
        return list(dict.fromkeys(self.atoms))


@dataclass(frozen=True)
class Pseudo(Crystal):
    """A table from pseudo-wavefunctions alone, on QEdark's cells."""

    fft_grid: int

    @property
    def energy_edges(self) -> Array:
        return 0.1 * np.arange(501)

    @property
    def q_edges(self) -> Array:
        return 0.02 * np.arange(901)


@dataclass(frozen=True)
class AllElectron(Crystal):
    """A table with the wavefunctions restored near the nuclei."""

    energy_max_ev: int
    # Measured depths below the valence edge, of five bands each, from the deepest.
    depths_3d_ev: tuple[float, ...] = ()
    # Each momentum transfer Q above this is kept with the chance (q_sampled / Q)².
    q_sampled: float = 1.0
    seed: int = 0

    @property
    def energy_edges(self) -> Array:
        return 0.1 * np.arange(10 * self.energy_max_ev + 1)

    @property
    def q_edges(self) -> Array:
        """Wider above 8, where the form factor is smooth."""
        return 0.02 * np.concatenate([np.arange(400), np.arange(400, 1251, 5)])


CRYSTALS: dict[str, Pseudo | AllElectron] = {
    "Si": Pseudo(("Si", "Si"), 10.3305, 4, 56, 35, 8, 5, 1.2, fft_grid=30),
    "Ge": Pseudo(("Ge", "Ge"), 10.8171, 14, 70, 45, 6, 4, 0.67, fft_grid=36),
    "GaAs": Pseudo(("Ga", "As"), 10.683, 14, 70, 45, 6, 4, 1.42, fft_grid=36),
    # Each reaches far enough in energy for ten electrons, with the spread of the cascade.
    "Si-ae": AllElectron(("Si", "Si"), 10.3305, 4, 70, 35, 12, 7, 1.12, 60),
    "Ge-ae": AllElectron(("Ge", "Ge"), 10.8171, 14, 72, 45, 10, 7, 0.67, 50, (29.4, 29.4)),
    "GaAs-ae": AllElectron(("Ga", "As"), 10.683, 14, 96, 45, 11, 6, 1.42, 70, (41.0, 18.7)),
}
