"""Absorption of a boson, which deposits its whole mass. Masses in eV, and ρ in GeV/cm³."""

import numpy as np
from scipy import constants

from hidx.arrays import Array
from hidx.physics.constants import ALPHA, CM_EV, M_E, YEAR

HBAR = constants.hbar / constants.e  # eV s
ELECTRON_RADIUS = ALPHA * CM_EV / M_E  # cm


def dark_photon_rate(epsilon: Array, rho: float, density: float) -> Array:
    """Events per kg·year at κ = 1, in a medium of this ε and density in g/cm³."""
    return np.asarray((-1 / epsilon).imag * _rate_unit(rho, density))


def alp_rate(mass: Array, epsilon: Array, rho: float, density: float) -> Array:
    """Events per kg·year at g_ae = 1. No screening weakens an axion's field."""
    return np.asarray(epsilon.imag * _rate_unit(rho, density) * alp_over_photon(mass))


def atomic_rate(mass: Array, f_2: Array, rho: float, atom_mass: float) -> Array:
    """Events per kg·year of a dark photon at κ = 1, from σ_pe = 2 r_e λ f₂. The atom in kg."""
    photoelectric = 2 * ELECTRON_RADIUS * (2 * np.pi * CM_EV / mass) * f_2
    flux = rho * 1e9 / mass * constants.c * 100 * YEAR
    return np.asarray(flux * photoelectric / atom_mass)


def alp_over_photon(mass: Array) -> Array:
    """The axioelectric rate at g_ae = 1, over the unscreened photoelectric one at κ = 1."""
    return 3 * mass**2 / (16 * np.pi * ALPHA * M_E**2)


def _rate_unit(rho: float, density: float) -> float:
    return float(rho * 1e9 / HBAR * YEAR / (density / 1e3))
