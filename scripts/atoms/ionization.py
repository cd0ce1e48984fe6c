"""The ionisation factor K(E, q) of one orbital."""

from collections.abc import Callable

import numpy as np
from scipy.special import spherical_jn

from atoms.angular import couplings, kappas, orbital_momentum
from atoms.basis import Basis, gauss
from atoms.continuum import free_states
from atoms.hartree_fock import Orbital
from hidx.arrays import Array
from hidx.physics.form_factors import subdivide

PHASE_PER_INTERVAL = 8  # radians of j_L(qr) that one interval of Gauss's points may span
MOMENTA_PER_GRID = 16


def ionization_factor(
    basis: Basis,
    orbital: Orbital,
    operator: Callable[[int], Array],
    energy: Array,
    q: Array,
    max_rank: int,
) -> Array:
    """K(E_kin, q) = Σ_κ' Σ_L (2L + 1) |⟨κ'‖C^L‖κ⟩|² |∫ dr (P' P + Q' Q) j_L(qr)|².

    It counts all 2j + 1 electrons. `operator` gives the Hamiltonian of the free states of each κ'.
    """
    moments = bessel_moments(basis, orbital.state, q, max_rank)
    total = np.zeros((len(energy), len(q)))
    for ell in range(orbital_momentum(orbital.kappa) + max_rank + 1):
        for kappa in kappas(ell):
            free = free_states(basis, operator(kappa), kappa, energy)
            for rank, strength in couplings(orbital.kappa, kappa).items():
                if rank <= max_rank:
                    total += (2 * rank + 1) * strength * (free.T @ moments[rank]) ** 2
    return total


def bessel_moments(basis: Basis, state: Array, q: Array, max_rank: int) -> Array:
    """⟨function| j_L(qr) |state⟩ as (L, function, q), on grids as fine as each q needs."""
    blocks = []
    for momenta in np.split(q, range(MOMENTA_PER_GRID, len(q), MOMENTA_PER_GRID)):
        r, weights = gauss(subdivide(basis.knots, 0, PHASE_PER_INTERVAL / momenta.max()))
        weighted = basis.products(state, r).T * weights
        phase = np.outer(r, momenta)
        blocks.append([weighted @ spherical_jn(rank, phase) for rank in range(max_rank + 1)])
    return np.concatenate(blocks, axis=2)
