"""Free states of an electron that leaves a singly charged ion, by the R-matrix method."""

import numpy as np
from scipy import linalg

from atoms.angular import orbital_momentum
from atoms.basis import LIGHT, Basis
from hidx.arrays import Array

FRACTION_TERMS = 1000


def free_states(basis: Basis, operator: Array, kappa: int, energy: Array) -> Array:
    """States (function, energy) inside the sphere, normalised to δ(E − E') over all space.

    The solution with c Q = 1 at the edge is Σ_n |n⟩ P_n(edge) / (E_n − E), over the operator's
    eigenstates. Outside, P is a Coulomb wave, whose amplitude must be √((2 + E/c²) / (π k)).
    """
    levels, eigenstates = linalg.eigh(operator, driver="evd")
    edge, radius = basis.at_edge(), basis.radius
    states = eigenstates @ ((edge @ eigenstates)[:, None] / (levels[:, None] - energy))
    value = edge @ states
    slope = 2 + (energy + 1 / radius) / LIGHT**2 - kappa * value / radius  # Dirac's equation
    k = np.sqrt(energy * (2 + energy / LIGHT**2))
    eta = -(1 + energy / LIGHT**2) / k
    outgoing = outgoing_log_derivative(orbital_momentum(kappa), eta, k * radius)
    # For P = a F + b G, the Wronskian gives a² + b² = |dP/dρ − P H'/H|² / Im(H'/H).
    # Deep inside the centrifugal barrier that imaginary part is 0, to rounding.
    inverse_amplitude = np.sqrt(outgoing.imag.clip(0)) / abs(slope / k - outgoing * value)
    return states * inverse_amplitude * np.sqrt((2 + energy / LIGHT**2) / (np.pi * k))


def outgoing_log_derivative(ell: int, eta: Array, rho: Array) -> Array:
    """H'/H of the Coulomb wave H = G + iF, by Steed's continued fraction (DLMF 33.8.2)."""
    a, b = 1 + ell + 1j * eta, -ell + 1j * eta
    tail = np.zeros_like(a)
    for n in reversed(range(FRACTION_TERMS)):
        tail = (a + n) * (b + n) / (2 * (rho - eta + 1j * (n + 1)) + tail)
    return 1j * (1 - eta / rho + tail / rho)
