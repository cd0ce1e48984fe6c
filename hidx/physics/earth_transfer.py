"""The Earth's transfer function: the density at a detector, from a stream of unit density in space.

    T(v, μ) = Σ_l (2l + 1) T_l(v) P_l(μ),   μ = cos(the zenith angle from which the stream arrives)

With no loss of energy, T_l depends only on the momentum m_χ v, which sets the angles of scattering,
and on the Earth's optical thickness. So one table for each mediator serves every mass, cross
section, depth and halo. Masses are in MeV, speeds in km/s, depths in m and cross sections in cm².
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy
from numpy.polynomial import legendre

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.physics.earth_layers import EARTH, radius_at
from hidx.physics.earth_opacity import layer_opacities
from hidx.physics.earth_transport import (
    MULTIPOLES,
    NODES,
    Sphere,
    density_multipoles,
    directions,
    lengths_in_layers,
)

ORDER = 2  # of the phase function's Legendre series
HEAVIEST = {"heavy": 100.0, "light": 16.0}  # MeV
# Beyond the ends of both axes the table no longer changes, but for T_l ∝ thickness at the thin end.
MOMENTA = {name: np.geomspace(250, 1000 * m, 7) for name, m in HEAVIEST.items()}  # MeV km/s
THICKNESSES = np.geomspace(0.02, 5e6, 19)  # as in `_thickness`
TABLE_SHAPE = (len(MOMENTA["heavy"]), len(THICKNESSES), MULTIPOLES, NODES)
TABLE_SPEED = 600.0  # at which the table is computed
OPACITY_SPEEDS = 24  # between which the opacities are interpolated

SHALLOWEST, DEEPEST = 30.0, 10_000.0  # m
TOPS = np.array([layer.top for layer in EARTH])


def check_mediator(mediator: str) -> None:
    if mediator not in HEAVIEST:
        raise HidxError(
            f"scattering in the Earth is built for a heavy or a light dark photon, and not for "
            f"F_DM = {mediator}; choose F_DM among heavy and light"
        )


def check_depth(depth: float) -> None:
    if not SHALLOWEST <= depth <= DEEPEST:
        raise HidxError(
            f"scattering in the Earth is checked from {SHALLOWEST:g} m to {DEEPEST / 1e3:g} km "
            f"under flat rock, and not at a depth of {depth:g} m: near the surface the air and the "
            "detector's own shield matter, which it does not model"
        )


def check_transfer(mediator: str, masses: Array | float, depth: float) -> None:
    """Refuse what the daily modulation is not built or not checked for."""
    check_mediator(mediator)
    check_depth(depth)
    if (mass := np.max(masses)) > (heaviest := HEAVIEST[mediator]):
        reason = {
            "heavy": "lose so much energy in the Earth that the shape of the day changes",
            "light": "scatter too sharply forward for its table",
        }
        raise HidxError(
            f"the daily modulation with a {mediator} mediator is checked up to {heaviest:g} MeV, "
            f"and not at {mass:g} MeV: heavier particles {reason[mediator]}. Choose m_chi up to "
            f"{heaviest:g} MeV"
        )


def table_row(mediator: str, momentum: float) -> Array:
    """(thickness, l, node): the part of the table at one of its MOMENTA."""
    opacity, phase = _at_unit_thickness(mediator, momentum)
    return np.stack([density_multipoles(Sphere(TOPS, t * opacity), phase) for t in THICKNESSES])


def _at_unit_thickness(mediator: str, momentum: float) -> tuple[Array, Array]:
    opacity, phase = layer_opacities(mediator, momentum / TABLE_SPEED, TABLE_SPEED, EARTH, ORDER)
    return opacity / _thickness(opacity, phase), phase


def _thickness(opacity: Array, phase: Array) -> Array:
    """The transport optical depth of the centre: collisions count with 1 − ⟨cos θ⟩."""
    return opacity @ np.diff(TOPS, prepend=0) * (1 - phase[..., 1])


@lru_cache(maxsize=32)
def _detector_weights(mediator: str, depth: float) -> Array:
    """(momentum, thickness, node): they interpolate the table's radial meshes to the detector."""
    opacities = [_at_unit_thickness(mediator, momentum)[0] for momentum in MOMENTA[mediator]]
    spheres = [[Sphere(TOPS, t * opacity) for t in THICKNESSES] for opacity in opacities]
    return np.array([[each.node_weights(radius_at(depth)) for each in row] for row in spheres])


def _log_splines(grid: Array) -> Callable[[Array], Array]:
    """Gives the weights (..., grid) of quintic splines in the logarithm, flat outside it."""
    splines = scipy.interpolate.make_interp_spline(np.log(grid), np.eye(len(grid)), k=5)
    return lambda values: splines(np.log(np.clip(values, grid[0], grid[-1])))


def _saturation(thickness: Array) -> Array:
    """How T_l grows for l > 0. The table is divided by this, to be smooth at both ends."""
    return thickness / (1 + thickness)


class Transfer:
    """The transfer to one depth, for one mass and mediator, at some speeds and any σ_e."""

    def __init__(
        self, table: Array, mediator: str, m_chi: float, speeds: Array, depth: float
    ) -> None:
        self._radius = radius_at(depth)
        at_detector = np.einsum("ptln,ptn->ptl", table, _detector_weights(mediator, depth))
        reduced = at_detector / _saturation(THICKNESSES)[:, None]
        at_speeds = _log_splines(MOMENTA[mediator])(m_chi * speeds)
        self._by_speed = np.tensordot(at_speeds, reduced, 1)
        self._between_thicknesses = _log_splines(THICKNESSES)

        some = np.geomspace(speeds.min() / 1.01, speeds.max() * 1.01, OPACITY_SPEEDS)
        opacity, phase = layer_opacities(mediator, m_chi, some, EARTH, ORDER)
        from_some = _log_splines(some)(speeds)
        self._opacity = np.exp(from_some @ np.log(opacity))  # (speed, layer)
        self._thickness = np.exp(from_some @ np.log(_thickness(opacity, phase)))

    def multipoles(self, sigma_e: float) -> Array:
        """(l, speed): T_l. An isotropic flux stays as it is, so T_0 = 1."""
        thickness = sigma_e * self._thickness
        weights = self._between_thicknesses(thickness) * _saturation(thickness)[:, None]
        multipoles = (weights[:, None] @ self._by_speed)[:, 0].T
        multipoles[0] = 1
        return multipoles

    def unscattered(self, sigma_e: float, cosine: Array) -> Array:
        """(speed, ...): the share e^(−τ) that arrives straight from the zenith angles (...)."""
        lengths = lengths_in_layers(TOPS, self._radius, -np.asarray(cosine))
        return np.exp(-sigma_e * np.tensordot(self._opacity, lengths, (1, -1)))

    def scattered(self, sigma_e: float) -> Array:
        """(l, speed): T_l without `unscattered`, whose edge at the horizon makes a series ring."""
        cosine, weights = directions()
        projection = weights[:, None] * legendre.legvander(cosine, MULTIPOLES - 1)
        deflected = 1 - self.unscattered(sigma_e, cosine)
        from_space = np.eye(MULTIPOLES, 1)
        return self.multipoles(sigma_e) - from_space + (deflected @ projection).T
