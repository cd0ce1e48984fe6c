"""Moving the levels of density functional theory to the measured ones."""

from dataclasses import dataclass, replace

import numpy as np

from crystals.states import States
from hidx.arrays import Array

BANDS_OF_A_D_SHELL = 5
SAME_LEVEL = 1e-3  # eV


@dataclass(frozen=True)
class Edges:
    valence: float
    conduction: float

    @property
    def gap(self) -> float:
        return self.conduction - self.valence


def band_edges(energies: Array, occupied: int) -> Edges:
    """The highest filled and lowest empty level among energies (k, band)."""
    return Edges(float(energies[:, occupied - 1].max()), float(energies[:, occupied].min()))


def measured_edges(path: Array, occupied: int) -> Edges:
    """The edges between which the gap was measured, from energies (k, band) along L-Γ-X.

    PBE closes germanium's gap at Γ, but the real crystal's lowest valley is that at L.
    """
    edges = band_edges(path, occupied)
    if edges.gap < SAME_LEVEL:
        at_l, *_ = path
        return replace(edges, conduction=float(at_l[occupied]))
    return edges


def empty_bands(grid: list[States], occupied: int, scissor: float) -> list[States]:
    """The conduction bands alone, raised by the scissor."""
    return [
        replace(
            point,
            energies=point.energies[occupied:] + scissor,
            coefficients=point.coefficients[occupied:],
        )
        for point in grid
    ]


def with_3d_depths(grid: list[States], edge: float, depths: tuple[float, ...]) -> list[States]:
    """The valence bands, with the mean of each 3d shell at its depth below the edge."""
    means = np.mean([point.energies for point in grid], axis=0)
    shifts = np.zeros_like(means)
    for number, depth in enumerate(depths):
        shell = slice(number * BANDS_OF_A_D_SHELL, (number + 1) * BANDS_OF_A_D_SHELL)
        shifts[shell] = edge - depth - means[shell].mean()
    return [replace(point, energies=point.energies + shifts) for point in grid]
