"""Transitions whose form factor depends on the direction of q, and their response to a stream.

With |f(q⃗)|² = Σ f_lm(q) Y_lm(q̂) for a transition of energy E in a cell of mass M, a stream of
velocity v⃗ gives (Lillard, arXiv:2310.01480 and 2310.01483)

    R = ρ σ_e / (m_χ v) Σ_lm A_lm(v) Y_lm(v̂)
    A_lm(v) = 1/(2 μ² M) ∫ q dq F_DM² f_lm(q) P_l(v_min/v),   v_min = E/q + q/(2 m_χ) < v

A_00 Y_00 is the response of a powder, as in `response.py`. Energies and momenta are in eV.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hidx.arrays import Array
from hidx.physics import harmonics
from hidx.physics.constants import ALPHA, M_E, Q_0, C

GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # on the interval from 0 to 1
EXTRA_RINGS = 8  # of a projection, so that l up to 32 past the last one do not alias into it
BOX_SIDES = np.array([4.0, 7.0, 10.0]) / Q_0  # 1/eV
BOX_LEVELS = np.array([1, 1, 2])
BOX_ENERGY = 4.03  # 3π²/(2 m_e L_z²), as arXiv:2310.01483 rounds it


@dataclass(frozen=True)
class Transitions:
    energies: Array  # (transition)
    q_edges: Array
    f_lm: Array  # (transition, cell of q, harmonic): constant in each cell
    cell_mass: float  # kg

    @property
    def l_max(self) -> int:
        return harmonics.l_max_of(self.f_lm.shape[-1])

    def response(self, squared: Callable[[Array], Array], m_chi: float, speeds: Array) -> Array:
        """A_lm (transition, harmonic, speed), in events per kg·year for a step of η̃ = 1/year.

        `squared` gives F_DM² at any q. The mass is in MeV, and the speeds are in km/s.
        """
        mass = 1e6 * m_chi
        integrals = [
            _integral(energy, self.q_edges, f_lm, squared, mass, speeds / C)
            for energy, f_lm in zip(self.energies, self.f_lm, strict=True)
        ]
        reduced = mass * M_E / (mass + M_E)
        return np.array(integrals) / (2 * reduced**2 * self.cell_mass)

    def as_crystal(self, width: float) -> Array:
        """(transition, cell of q): |f_crystal|² of the powder, if each line is `width` eV wide.

        That is q³ f_00 Y_00 / (2 α m_e² width), with the mean of q³ that keeps each cell's rate.
        """
        low, high = self.q_edges[:-1], self.q_edges[1:]
        mean = (self.f_lm[..., 0] * harmonics.Y_00).clip(0)
        return mean * low * high * (low + high) / (4 * ALPHA * M_E**2 * width)


def _integral(
    energy: float,
    q_edges: Array,
    f_lm: Array,
    squared: Callable[[Array], Array],
    mass: float,
    speeds: Array,
) -> Array:
    """(harmonic, speed): ∫ q dq F_DM² f_lm P_l, by two Gauss points in each cell."""
    momentum = mass * speeds
    q_plus = momentum + np.sqrt((momentum**2 - 2 * mass * energy).clip(0))
    q_minus = 2 * mass * energy / q_plus  # Below the threshold this is above q_plus.
    starts = np.maximum(q_edges[:-1], q_minus[:, None])
    widths = np.minimum(q_edges[1:], q_plus[:, None]) - starts
    is_reached = widths > 0
    q = starts[is_reached] + GAUSS_POINTS[:, None] * widths[is_reached]
    cosine = (energy / q + q / (2 * mass)) / speeds[is_reached.nonzero()[0]]

    # The recurrence of the Legendre polynomials is linear, so it can carry the weights along.
    before, weighted = np.zeros(q.shape), q * squared(q) * widths[is_reached] / 2
    kernel, integral = np.zeros(widths.shape), np.empty((f_lm.shape[1], len(speeds)))
    for degree in range(harmonics.l_max_of(f_lm.shape[1]) + 1):
        if degree % 2 == 0:
            own = harmonics.of_degree(degree)
            kernel[is_reached] = weighted[0] + weighted[1]
            integral[own] = (kernel @ f_lm[:, own]).T
        before *= -degree / (degree + 1)
        before += (2 * degree + 1) / (degree + 1) * cosine * weighted
        before, weighted = weighted, before
    return integral


def projected(form_factor: Callable[[Array], Array], q: Array, l_max: int) -> Array:
    """f_lm (q, harmonic) of a function that gives |f|² at vectors (N, 3), and is even."""
    directions, weights = harmonics.half_sphere(l_max // 2 + EXTRA_RINGS)
    values = np.array([form_factor(size * directions) for size in q])
    return np.asarray((values * weights) @ harmonics.real_harmonics(directions, l_max))


def from_wavelets(coefficients: Array) -> Array:
    """(cell, ...): Σ_n c_n h_n in equal cells of x = q/q_max, from 2^k coefficients (n, ...).

    The spherical Haar wavelets are orthonormal with the weight x² dx, and h_0 = √3. The wavelet
    n = 2^λ + k splits the k-th of 2^λ cells in two, and is positive on its inner half.
    """
    values = np.sqrt(3) * coefficients[:1]
    while (cells := len(values)) < len(coefficients):
        volumes = np.diff(np.linspace(0, 1, 2 * cells + 1) ** 3) / 3
        inner, outer = volumes[::2], volumes[1::2]
        norm = np.sqrt(inner * outer * (inner + outer))
        heights = np.column_stack([outer / norm, -inner / norm])
        finer = np.einsum("kh,k...->kh...", heights, coefficients[cells : 2 * cells])
        values = (values[:, None] + finer).reshape(2 * cells, *values.shape[1:])
    return values


def box(q: Array) -> Array:
    """|f|² at vectors (..., 3), for an electron lifted from the ground state of a hard box.

    Along a side L, with t = |q| L/π, the amplitude into the level n is the sum over k = n ± 1 of
    sinc((t − k)/2) t/(t + k).
    """
    t = abs(q) * BOX_SIDES / np.pi + np.finfo(float).tiny
    amplitudes = sum(np.sinc((t - k) / 2) * t / (t + k) for k in (BOX_LEVELS - 1, BOX_LEVELS + 1))
    return np.asarray(np.prod(amplitudes, axis=-1) ** 2)
