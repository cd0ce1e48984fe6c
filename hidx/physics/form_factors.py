"""From dielectric functions and point samples to form factors in cells. Energies and q in eV."""

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.physics.constants import ALPHA, CM_EV, M_E


def centres(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def edges_around(points: Array) -> Array:
    """The edges of cells that have these points in their middles."""
    inner = centres(points)
    return np.concatenate([[max(2 * points[0] - inner[0], 0)], inner, [2 * points[-1] - inner[-1]]])


def subdivide(points: Array, fraction: float, least: float = 0) -> Array:
    """Cell edges that hold all points, with cells at most max(fraction · value, least) wide."""
    low, gaps = points[:-1], np.diff(points)
    width = np.maximum(fraction * np.where(low > 0, low, gaps), least)
    pieces = np.maximum(np.ceil(gaps / width - 1e-6), 1).astype(int)
    places = np.append(0, np.cumsum(pieces))
    return np.interp(np.arange(places[-1] + 1), places, points)


def interpolate(energy: Array, q: Array, values: Array, to_energy: Array, to_q: Array) -> Array:
    """Bilinear interpolation to another grid; NaN outside."""
    table = scipy.interpolate.RegularGridInterpolator((energy, q), values, bounds_error=False)
    return np.asarray(table((to_energy[:, None], to_q[None, :])))


def interpolate_logs(
    energy: Array, q: Array, values: Array, to_energy: Array, to_q: Array
) -> Array:
    """Interpolation of ln(value) in ln E and ln q; zero outside."""
    logs = np.log(np.maximum(values, 1e-100))
    inside = interpolate(np.log(energy), np.log(q), logs, np.log(to_energy), np.log(to_q))
    return np.where(inside > -200, np.exp(inside), 0)


def from_dielectric(q: Array, epsilon: Array, cell_volume: float, *, screened: bool) -> Array:
    """|f_crystal|²(energy, q) from ε(energy, q), for a cell volume in cm³."""
    loss = np.maximum(epsilon.imag, 0)
    if screened:
        loss = np.divide(loss, abs(epsilon) ** 2, out=np.zeros_like(loss), where=loss > 0)
    return q**5 * cell_volume / CM_EV**3 * loss / (8 * np.pi**2 * ALPHA**2 * M_E**2)


def loss_function(q: Array, form_factor: Array, cell_volume: float) -> Array:
    """The inverse of `from_dielectric`: ε₂ of a bare |f_crystal|², or ε₂/|ε|² of a screened one."""
    return form_factor / from_dielectric(q, np.array(1j), cell_volume, screened=False)


def kramers_kronig(energy_edges: Array, absorptive: Array) -> Array:
    """ε(energy, q) at the cells' centres, from an ε₂ that is constant in each cell."""
    logs = np.log(abs(energy_edges**2 - centres(energy_edges)[:, None] ** 2))
    return np.asarray(1 + np.diff(logs) @ absorptive / np.pi + 1j * absorptive)


def thomas_fermi(energy: Array, q: Array, epsilon_0: float, q_tf: float, plasmon: float) -> Array:
    """The model dielectric function ε(energy, q) whose square screens a form factor."""
    static = 1 / (epsilon_0 - 1) + 1.563 * (q / q_tf) ** 2 + q**4 / (2 * M_E * plasmon) ** 2
    return 1 + 1 / (static - (energy[:, None] / plasmon) ** 2)


def res_over_crystal(energy: Array, q: Array) -> Array:
    """|f_res|² / |f_crystal|² on a grid (energy, q). An atom's |f_ion|² is its |f_res|²."""
    return 8 * ALPHA * M_E**2 * energy[:, None] / q**3
