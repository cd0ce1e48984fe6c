"""Sums of w_k w_k' |⟨c k'|e^{iQ·r}|v k⟩|² in cells (energy, q), with Q = k' − k + G.

Each function gives the share of one conduction point k'.
"""

import numpy as np
from scipy import fft, sparse

from crystals.paw import Cell
from crystals.settings import AllElectron, Pseudo
from crystals.states import States
from hidx.arrays import Array

BOX = 64  # Miller indices, and their differences, lie within half of it
STRIDES = np.array([BOX**2, BOX, 1])
TRANSFERS_AT_ONCE = 8  # so that the shifted coefficients stay in the processor's cache


def pseudo_sum(crystal: Pseudo, empty: States, valence: list[States]) -> Array:
    """From pseudo-wavefunctions. One FFT of u*_c u_v gives the overlaps at every G."""
    n, energy_edges, q_edges = crystal.fft_grid, crystal.energy_edges, crystal.q_edges
    lattice = _miller_cube(fft.fftfreq(n, 1 / n)) @ empty.reciprocal
    conjugate = _periodic_part(empty, n).conj()
    total = np.zeros((len(energy_edges) - 1, len(q_edges) - 1))
    for filled in valence:
        # The forward transform carries exp(-iG·r), so its G is minus the formula's.
        q = np.linalg.norm(empty.k - filled.k - lattice, axis=1)
        inside = np.flatnonzero(q < q_edges[-1])
        cells = np.digitize(q[inside], q_edges) - 1
        binning = sparse.csr_array(
            (np.ones(len(inside), np.float32), (cells, inside)), (total.shape[1], n**3)
        )
        for level, u in zip(filled.energies, _periodic_part(filled, n), strict=True):
            energy = empty.energies - level
            keep = energy < energy_edges[-1]
            overlap = fft.fftn(
                conjugate[keep] * u, axes=(1, 2, 3), norm="forward", overwrite_x=True
            ).reshape(-1, n**3)
            binned = binning @ (overlap.real**2 + overlap.imag**2).T
            rows = np.digitize(energy[keep], energy_edges) - 1
            np.add.at(total, rows, empty.weight * filled.weight * binned.T)
    return total


def _miller_cube(indices: Array) -> Array:
    return np.stack(np.meshgrid(indices, indices, indices, indexing="ij"), -1).reshape(-1, 3)


def _periodic_part(states: States, n: int) -> Array:
    """u(band, r) on an n³ grid."""
    box = np.zeros((len(states.energies), n, n, n), np.complex64)
    box[:, *states.miller.T] = states.coefficients
    return fft.ifftn(box, axes=(1, 2, 3), norm="forward")


def all_electron_sum(
    crystal: AllElectron,
    cell: Cell,
    empty: States,
    valence: list[States],
    projections: list[Array],
    random: np.random.Generator,
) -> Array:
    """With the one-centre terms, on a sample of the G. `projections` are the valence points' P.

    Each pair of k-points draws its own sample, so a few hundred of its 80,000 G are enough.
    """
    energy_edges, q_edges = crystal.energy_edges, crystal.q_edges
    miller = _miller_cube(np.arange(1 - BOX // 2, BOX // 2))
    miller = miller[np.linalg.norm(miller @ empty.reciprocal, axis=1) < q_edges[-1] + 2]
    lattice = (miller @ empty.reciprocal).T.astype(np.float32, order="C")
    reach = 2 * np.sqrt(crystal.cutoff_ry)  # beyond it two sets of plane waves do not overlap
    final = cell.project(empty)
    # The last row takes the transitions above the table.
    total = np.zeros((len(energy_edges), len(q_edges) - 1))
    for filled, initial in zip(valence, projections, strict=True):
        offset = empty.k - filled.k
        drawn, weights = _draw(crystal, lattice + offset[:, None].astype(np.float32), random)
        transfers = offset + miller[drawn] @ empty.reciprocal
        q = np.linalg.norm(transfers, axis=1)
        overlaps = cell.one_centre(final, initial, transfers)
        overlaps[:, q < reach] += plane_wave_overlaps(empty, filled, miller[drawn][q < reach])
        weights = empty.weight * filled.weight * weights
        rows = np.digitize(empty.energies[:, None] - filled.energies, energy_edges) - 1
        columns = np.digitize(q, q_edges[1:-1])
        cells = rows[:, None, :] * total.shape[1] + columns[:, None]
        squares = (overlaps.real**2 + overlaps.imag**2) * weights[:, None]
        np.add.at(total.reshape(-1), cells.ravel(), squares.astype(float).ravel())
    return total[:-1]


def _draw(
    crystal: AllElectron, transfers: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """Which of the transfers (3, Q) to compute, and how many each one stands for."""
    squares = (transfers**2).sum(axis=0)
    weights = np.maximum(squares / crystal.q_sampled**2, 1)
    lucky = random.random(len(weights), np.float32) * weights < 1
    drawn = np.flatnonzero(lucky & (squares < crystal.q_edges[-1] ** 2))
    return drawn, weights[drawn]


def plane_wave_overlaps(empty: States, filled: States, miller: Array) -> Array:
    """Σ_G' c*_c(G') c_v(G' − G) at the given G, as (c, G, v)."""
    waves = len(filled.miller)
    # Negative places count from the end, and a wave that the state lacks gets a row of zeros.
    row_of = np.full(BOX**3, waves, np.int16)
    row_of[filled.miller @ STRIDES] = np.arange(waves)
    padded = np.pad(filled.coefficients.T, ((0, 1), (0, 0))).copy(order="C")
    rows = row_of[(empty.miller @ STRIDES)[:, None] - miller @ STRIDES]
    conjugate = empty.coefficients.conj()
    batches = np.split(rows, range(TRANSFERS_AT_ONCE, len(miller), TRANSFERS_AT_ONCE), axis=1)
    return np.hstack([np.tensordot(conjugate, padded.take(batch, axis=0), 1) for batch in batches])
