"""The transport equation in a layered sphere, for particles that lose no energy.

Each multipole l of the flux from space separates. Let u_LM(r) be the moments of its angular
distribution about the vertical, α a ray's angle to the vertical, τ the optical depth back along
the ray, and let primes mark the points upstream. Then

    u_LM(r) = ½ ∫ dcos α d^L_M0(α) [ e^(−τ_exit) d^l_M0(α)
              + ∫ dτ e^(−τ) Σ_L′M′ d^l_MM′(α − α′) (2L′ + 1) p_L′ d^L′_M′0(α′) u_L′M′(r′) ]

where d is Wigner's matrix, and p_L are the Legendre moments of the phase function. This is one
small linear system for each l, and the density's multipole is T_l = (−1)^l u_00. Lengths are in km.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.physics.earth_opacity import gauss

MULTIPOLES = 25
NODES = 28  # of the radial mesh
ANGLES = 20  # in each hemisphere; fewer do not integrate the highest multipole
FARTHEST = 18.0  # the optical depth beyond which a ray brings nothing
PANELS = np.array([0, 0.04, 0.15, 0.35, 0.65, 1])  # shares of a ray, each with its own quadrature
POINTS_PER_PANEL = 3


class Rays(NamedTuple):
    """Straight lines back from one point. Each array is (ray, ...)."""

    impact: Array  # (ray, 1): the least distance of the line from the centre
    along: Array  # (ray, boundary): where it crosses the layers, from the point of least distance
    optical_depth: Array  # (ray, boundary): from the starting point to there


def lengths_in_layers(tops: Array, radius: float, cosine: Array) -> Array:
    """(..., layer): the path from space to `radius`, travelling at a cosine to the zenith."""
    steps = -np.diff(_crossings(tops, radius, cosine.ravel()))
    return (steps @ np.eye(len(tops))[_layers_crossed(len(tops))]).reshape(*cosine.shape, -1)


def _crossings(tops: Array, radius: float, cosine: Array) -> Array:
    """(ray, boundary): `Rays.along`. Boundaries that a ray does not meet add steps of length 0."""
    start, impact2 = radius * cosine[:, None], radius**2 * (1 - cosine[:, None] ** 2)
    half_chords = np.sqrt((tops**2 - impact2).clip(0))
    return np.minimum(np.hstack([half_chords[:, ::-1], -half_chords]), start)


def _layers_crossed(layers: int) -> Array:
    """The layer of each step between `_crossings`: inwards, and then out again."""
    return abs(np.arange(1 - layers, layers))


@dataclass(frozen=True)
class Sphere:
    tops: Array  # (layer): the outer radii
    opacity: Array  # (layer): collisions per km

    def rays(self, radius: float, cosine: Array) -> Rays:
        along = _crossings(self.tops, radius, cosine)
        steps = -np.diff(along) * self.opacity[_layers_crossed(len(self.tops))]
        optical_depth = np.pad(steps.cumsum(1), ((0, 0), (1, 0)))
        return Rays(radius * np.sqrt(1 - cosine[:, None] ** 2), along, optical_depth)

    @cached_property
    def _vertical(self) -> tuple[Array, Array]:
        """The boundaries from the top down to the centre, and the optical depth of each."""
        radii = np.append(0, self.tops)[::-1]
        return radii, np.append(0, np.cumsum(-np.diff(radii) * self.opacity[::-1]))

    @cached_property
    def _mesh(self) -> tuple[float, Array]:
        """The nodes lie at equal steps of asinh(optical depth / scale): the scale, and those."""
        to_centre = self._vertical[1][-1]
        scale = min(0.01 * to_centre, 0.05)
        return scale, np.linspace(0, np.arcsinh(to_centre / scale), NODES)

    @property
    def node_radii(self) -> Array:
        (radii, optical_depths), (scale, nodes) = self._vertical, self._mesh
        return np.interp(scale * np.sinh(nodes), optical_depths, radii).clip(1e-3)

    def node_weights(self, radius: Array | float) -> Array:
        """(..., node): they interpolate by cubic splines. Linear ones break the diffusion limit."""
        (radii, optical_depths), (scale, nodes) = self._vertical, self._mesh
        optical_depth = np.interp(-np.asarray(radius), -radii, optical_depths)
        return _unit_splines()(np.arcsinh(optical_depth / scale) / nodes[-1])


@cache
def _unit_splines() -> scipy.interpolate.BSpline:
    return scipy.interpolate.make_interp_spline(np.linspace(0, 1, NODES), np.eye(NODES))


def density_multipoles(sphere: Sphere, phase: Array) -> Array:
    """(l, node): T_l, for a phase function with the Legendre moments `phase`."""
    rotations = _rotations(len(phase) - 1)
    rows = [_equations_at(radius, sphere, rotations) for radius in sphere.node_radii]
    unscattered, kernel = (np.stack(part, axis=1) for part in zip(*rows, strict=True))
    kernel *= (2 * rotations.L + 1) * phase[rotations.L]
    size = unscattered[0].size
    system = np.eye(size) - kernel.reshape(MULTIPOLES, size, size)
    moments = np.linalg.solve(system, unscattered.reshape(MULTIPOLES, size, 1))
    return moments.reshape(unscattered.shape)[..., 0] * (-1.0) ** np.arange(MULTIPOLES)[:, None]


class Rotations(NamedTuple):
    """The Wigner matrices of the equation, as coefficients of `_harmonics`.

    A moment is a pair (L, M) with M ≥ 0, since u_L,−M = (−1)^M u_LM.
    """

    L: Array  # (moment)
    local: Array  # (harmonic, moment): d^L_M0
    from_space: Array  # (l, moment, harmonic): d^l_M0
    along_ray: Array  # (moment, moment′, l, harmonic): d^l_MM′, with −M′ folded in


@cache
def _rotations(order: int) -> Rotations:
    L, M = np.tril_indices(order + 1)
    d = np.stack([_wigner(degree, order) for degree in range(MULTIPOLES)])
    row, column = M[:, None], M[None, :]
    mirrored = ((column > 0) * (-1.0) ** column)[..., None] * d[:, order + row, order - column]
    along_ray = (d[:, order + row, order + column] + mirrored).transpose(1, 2, 0, 3)
    return Rotations(L, d[L, order + M, order].T, d[:, order + M, order], along_ray.copy())


def _wigner(degree: int, order: int) -> Array:
    """(M, M′, harmonic): d^l_MM′(β) = exp(−iβ J_y), for |M| and |M′| up to `order`."""
    M = np.arange(-degree, degree)
    raising = np.diag(np.sqrt(degree * (degree + 1) - M * (M + 1)), -1)
    _, states = np.linalg.eigh((raising - raising.T) / 2j)  # with the eigenvalues −l, ..., l
    states = np.pad(states, ((order, order), (0, 0)))[degree : degree + 2 * order + 1]
    series = np.zeros((2 * order + 1, 2 * order + 1, MULTIPOLES, 2))
    for k, state in enumerate(states.T, -degree):
        projector = np.outer(state, state.conj())
        series[:, :, abs(k)] += np.stack([projector.real, np.sign(k) * projector.imag], -1)
    return series.reshape(*series.shape[:2], -1)


def _harmonics(angle: Array, count: int = MULTIPOLES) -> Array:
    """(..., harmonic): cos kβ and sin kβ in turn, for k below `count`."""
    powers = np.ones((*angle.shape, count), complex)
    powers[..., 1:] = np.exp(1j * angle)[..., None]
    return powers.cumprod(-1).view(float)


@cache
def directions(count: int = ANGLES) -> tuple[Array, Array]:
    """Cosines that crowd at the horizon, where paths change fastest, and weights that sum to 1."""
    nodes, weights = gauss(count)
    return np.append(-(nodes**2), nodes**2), np.tile(nodes * weights, 2)


def _equations_at(radius: float, sphere: Sphere, rotations: Rotations) -> tuple[Array, Array]:
    """The two terms at one node: (l, moment), and the kernel (l, moment, node, moment′)."""
    cosine, weights = directions()
    angle, rays = np.arccos(cosine), sphere.rays(radius, cosine)
    moments, low_harmonics = len(rotations.L), rotations.L[-1] + 1
    at_node = _harmonics(angle)
    to_moments = (at_node @ rotations.local).T * weights  # (moment, ray)
    surviving = to_moments * np.exp(-rays.optical_depth[:, -1])
    unscattered = (rotations.from_space * (surviving @ at_node)).sum(-1)

    along, chance = _last_collisions(rays)  # each (ray, point)
    angle_there = np.arctan2(rays.impact, along)
    from_nodes = sphere.node_weights(np.hypot(rays.impact, along)) * chance[..., None]
    emitted = _harmonics(angle_there, low_harmonics) @ rotations.local[: 2 * low_harmonics]
    turn = _harmonics(angle[:, None] - angle_there)
    sources = np.einsum("rpm,rpn->rpmn", emitted, from_nodes).reshape(*along.shape, -1)
    by_ray = turn.transpose(0, 2, 1) @ sources  # (ray, harmonic, moment′ × node)
    summed = (to_moments @ by_ray.reshape(len(cosine), -1)).reshape(moments, -1, moments, NODES)
    kernel = rotations.along_ray @ summed.transpose(0, 2, 1, 3)  # (moment, moment′, l, node)
    return unscattered, kernel.transpose(2, 0, 3, 1)


def _last_collisions(rays: Rays) -> tuple[Array, Array]:
    """(ray, point): a quadrature of where a particle last scattered, and the chance of each point.

    The chances add up to exactly 1 − e^(−τ_exit), so that no particle is lost.
    """
    nodes, weights = gauss(POINTS_PER_PANEL)
    widths = np.diff(PANELS)[:, None]
    to_exit = rays.optical_depth[:, -1:]
    optical_depth = (PANELS[:-1, None] + widths * nodes).ravel() * to_exit.clip(max=FARTHEST)
    chance = (widths * weights).ravel() * np.exp(-optical_depth)
    chance *= -np.expm1(-to_exit) / chance.sum(1, keepdims=True)
    along = list(map(np.interp, optical_depth, rays.optical_depth, rays.along))
    return np.array(along), chance
