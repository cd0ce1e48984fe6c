"""The radial Dirac equation as matrices, in a sphere.

A state is a vector: the coefficients of its large component P, and then those of its small
component Q. Each has orthonormal combinations of B-splines. Their degrees differ by one, which
keeps spurious states away (Froese Fischer and Zatsarinny, arXiv:0806.3067).
"""

from functools import cache

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from hidx.arrays import Array
from hidx.physics.constants import ALPHA

LIGHT = 1 / ALPHA
DEGREE = 9
GAUSS_POINTS = 12  # in each interval
INNERMOST = 1e-4  # bohr: inside this the knots stop crowding towards the nucleus
GROWTH = 0.4  # of ln r from one knot to the next, near the nucleus


def knots(radius: float, spacing: float) -> Array:
    """Geometric near the nucleus, and `spacing` apart far from it."""
    r = np.append(0, np.geomspace(INNERMOST / 100, radius, 10_000))
    count = r / spacing + np.log1p(r / INNERMOST) / GROWTH
    return np.interp(np.linspace(0, count[-1], round(count[-1]) + 1), count, r)


def gauss(edges: Array) -> tuple[Array, Array]:
    """Points and weights that integrate over all the intervals."""
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def orthonormal_splines(edges: Array, degree: int) -> BSpline:
    """Functions that vanish at the origin. Called with radii, it gives (radius, function)."""
    padded = np.pad(edges, degree, mode="edge")
    coefficients = np.eye(len(edges) + degree - 1)[:, 1:]
    r, weights = gauss(edges)
    values = BSpline(padded, coefficients, degree)(r)
    root = linalg.cholesky(values.T * weights @ values)
    return BSpline(padded, coefficients @ linalg.inv(root), degree)


class Basis:
    """The functions for P and Q. Potentials and densities are arrays over its points `r`."""

    def __init__(self, radius: float, spacing: float) -> None:
        self.radius, self.knots = radius, knots(radius, spacing)
        self.r, self.weights = gauss(self.knots)
        self.large = orthonormal_splines(self.knots, DEGREE)
        self.small = orthonormal_splines(self.knots, DEGREE + 1)
        self._large, self._small = self.large(self.r), self.small(self.r)
        self._slope = self.large(self.r, nu=1)
        self._large_over_r = self._large / self.r[:, None]
        self.coulomb = cache(self._coulomb)

    def integral(self, left: Array, function: Array | float, right: Array) -> Array:
        return left.T * (self.weights * function) @ right

    def split(self, state: Array) -> list[Array]:
        """The coefficients of P, and those of Q."""
        return np.split(state, [self._large.shape[1]])

    def density(self, state: Array) -> Array:
        """P² + Q²."""
        large, small = self.split(state)
        return (self._large @ large) ** 2 + (self._small @ small) ** 2

    def products(self, state: Array, r: Array) -> Array:
        """P P' + Q Q' of a state with each basis function, as (radius, function)."""
        parts = zip((self.large(r), self.small(r)), self.split(state), strict=True)
        return np.hstack([values * (values @ part)[:, None] for values, part in parts])

    def at_edge(self) -> Array:
        """The vector whose product with a state is its P at the sphere's edge."""
        return np.append(self.large(self.radius), np.zeros(self._small.shape[1]))

    def local(self, potential: Array) -> Array:
        """The matrix of a potential."""
        parts = (self._large, self._small)
        return linalg.block_diag(*(self.integral(part, potential, part) for part in parts))

    def kinetic(self, kappa: int) -> Array:
        """The free Dirac operator less m c², in the symmetric form that has Q = 0 at the edge."""
        coupling = LIGHT * self.integral(self._small, 1, self._slope + kappa * self._large_over_r)
        small, large = coupling.shape
        return np.block(
            [[np.zeros((large, large)), coupling.T], [coupling, -2 * LIGHT**2 * np.eye(small)]]
        )

    def sources(self, densities: Array) -> Array:
        """Radial densities (radius, any) in the form that `coulomb` takes."""
        return self.integral(self._large_over_r, 1, densities)

    def _coulomb(self, rank: int) -> Array:
        """The kernel r_<^L / r_>^(L+1) between sources: the inverse of Poisson's equation."""
        edge = self.large(self.radius)
        laplacian = (
            self.integral(self._slope, 1, self._slope)
            + self.integral(self._large_over_r, rank * (rank + 1), self._large_over_r)
            + rank / self.radius * np.outer(edge, edge)
        )
        return (2 * rank + 1) * linalg.cho_solve(linalg.cho_factor(laplacian), np.eye(len(edge)))

    def potential(self, density: Array) -> Array:
        """The potential energy of an electron in a spherical cloud of electrons."""
        return self._large_over_r @ (self.coulomb(0) @ self.sources(density))
