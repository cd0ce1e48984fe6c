"""A crystal's form factor, by the method of Essig et al., arXiv:1509.01598:

    |f_crystal(E, q)|² = 2π² / (α m_e² V_cell) · q / (Δq ΔE) · Σ w_k w_k' |⟨c k'|e^{iQ·r}|v k⟩|²

The sum is over the bands, k-points and Q = k' − k + G that fall in the cell (E, q).
"""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np

from crystals import bands, espresso, overlaps, paw
from crystals.settings import AllElectron, Pseudo
from crystals.states import HARTREE, States, read_energies, read_states
from hidx.arrays import Array
from hidx.files import replacing
from hidx.physics.form_factors import centres
from hidx.products.lineage import hash_of

NORM_TOLERANCE = 0.03

Findings = dict[str, float]  # what a run measured, to keep with its table


def form_factor(crystal: Pseudo | AllElectron, folder: Path) -> tuple[Array, Findings]:
    """|f_crystal|² (energy, q), unscreened."""
    espresso.ground_state(crystal, folder)
    conduction = read_states(espresso.conduction_states(crystal, folder))
    valence = read_states(espresso.valence_states(crystal, folder))
    if isinstance(crystal, Pseudo):
        total, findings = _pseudo(crystal, conduction, valence, folder)
    else:
        total, findings = _all_electron(crystal, conduction, valence, folder)
    # In atomic units 2π² / (α m_e² V_cell) is 2π² Hartree / V_cell.
    prefactor = 2 * np.pi**2 * HARTREE / crystal.volume
    areas = np.diff(crystal.energy_edges)[:, None] * np.diff(crystal.q_edges)
    return prefactor * centres(crystal.q_edges) / areas * total, findings


def _pseudo(
    crystal: Pseudo, conduction: list[States], valence: list[States], folder: Path
) -> tuple[Array, Findings]:
    """As in QEdark, the band edges are those of the conduction grid, which holds Γ."""
    energies = np.array([point.energies for point in conduction])
    edges = bands.band_edges(energies, crystal.occupied_bands)
    empty = bands.empty_bands(conduction, crystal.occupied_bands, crystal.band_gap_ev - edges.gap)

    def share(number: int) -> Array:
        return overlaps.pseudo_sum(crystal, empty[number], valence)

    return sum_of_shares(share, len(empty), crystal, folder), {}


def _all_electron(
    crystal: AllElectron, conduction: list[States], valence: list[States], folder: Path
) -> tuple[Array, Findings]:
    occupied = crystal.occupied_bands
    path = read_energies(espresso.edge_states(crystal, folder))
    edges = bands.measured_edges(path, occupied)
    on_grid = bands.band_edges(np.array([point.energies for point in conduction]), occupied)
    if on_grid.gap < bands.band_edges(path, occupied).gap - bands.SAME_LEVEL:
        raise SystemExit(f"{folder}: the band edges do not lie along L-Γ-X")
    empty = bands.empty_bands(conduction, occupied, crystal.band_gap_ev - edges.gap)
    valence = bands.with_3d_depths(valence, edges.valence, crystal.depths_3d_ev)
    complete_to = min(float(point.energies[-1]) for point in empty) - edges.valence
    if complete_to < crystal.energy_max_ev:
        raise SystemExit(f"{folder}: the bands end at {complete_to:.1f} eV; more are needed")
    cell = read_cell(crystal, folder)
    norm_error = max(float(abs(cell.norms(point) - 1).max()) for point in conduction)
    if norm_error > NORM_TOLERANCE:
        raise SystemExit(f"{folder}: the norm of a restored band is off by {norm_error:.1%}")
    projections = [cell.project(point) for point in valence]

    def share(number: int) -> Array:
        random = np.random.default_rng([crystal.seed, number])
        return overlaps.all_electron_sum(crystal, cell, empty[number], valence, projections, random)

    findings = {
        "pbe_gap_ev": edges.gap,
        "pbe_gap_on_grid_ev": on_grid.gap,
        "bands_complete_to_ev": complete_to,
        "largest_norm_error": norm_error,
    }
    return sum_of_shares(share, len(empty), crystal, folder), findings


def read_cell(crystal: AllElectron, folder: Path) -> paw.Cell:
    species = {
        atom: paw.Augmentation(paw.read_partial_waves(folder / f"{atom}.UPF"))
        for atom in crystal.species
    }
    return paw.Cell([species[atom] for atom in crystal.atoms], crystal.positions, crystal.volume)


def sum_of_shares(
    share: Callable[[int], Array], points: int, crystal: Pseudo | AllElectron, folder: Path
) -> Array:
    """The sum over conduction points. Each share is kept, so that a stopped run resumes."""
    kept = folder / f"overlaps-{hash_of(asdict(crystal))[:12]}"
    paths = [kept / f"{number}.npy" for number in range(points)]
    for number, path in enumerate(paths):
        if not path.exists():
            print(f"{folder}: overlaps {number + 1}/{points}", flush=True)
            values = share(number)
            with replacing(path) as sibling, sibling.open("wb") as file:
                np.save(file, values)
    return sum(np.load(path) for path in paths)
