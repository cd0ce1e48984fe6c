"""The multipoles about the wind ŵ of halos that are isotropic in the Galaxy. Speeds are in km/s.

    g_l(v) = v² ∫ dΩ f(v⃗) P_l(v̂·ŵ)

g_0 is the distribution of speeds in the detector's frame. Such a halo is a mixture of shells. A
shell has one speed u in the Galaxy, and for |u − v_E| < v < u + v_E it gives

    g_l(v) = v / (2 u v_E) P_l((v² + v_E² − u²) / (2 v v_E))

Like η, multipoles are held as step heights on a grid of speeds: for an R that is linear between
those speeds and 0 at rest, ∫ (dv/v) g_l(v) R(v) = Σ_j heights[l, j] R(v_j).
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy import sparse

from hidx.arrays import Array

SWING = 60.0  # km/s: Gauss's rule takes one more point for each l in so wide an interval.


@dataclass(frozen=True)
class Multipoles:
    """Those of every corner of a set of halos, at some speeds of the Earth (the nodes).

    Thousands of corners may be mixtures of a few shells, so only these *parts* are held.
    """

    speeds: Array
    earth_speeds: Array | None  # (node), rising; None for the one node of counts with no times
    of_parts: Array  # (part, node, l, speed): step heights, in s/km
    mixing: sparse.csr_array  # (corner, part)

    @property
    def nodes(self) -> int:
        return self.of_parts.shape[1]

    @property
    def l_max(self) -> int:
        return self.of_parts.shape[2] - 1

    @property
    def heights(self) -> Array:
        """(corner, node, l, speed). Those of l = 0 are the step heights of η."""
        return self.of_corners(self.of_parts, axis=0)

    def of_corners(self, by_part: Array, axis: int = -1) -> Array:
        """Anything that is linear in the halo, with its axis of parts turned to one of corners."""
        first = np.moveaxis(by_part, axis, 0)
        mixed = self.mixing @ first.reshape(len(first), -1)
        return np.moveaxis(mixed.reshape(-1, *first.shape[1:]), 0, axis)

    def node_weights(self, earth_speed: Array) -> Array:
        """(..., node): the weights that interpolate linearly to any speeds of the Earth."""
        if self.earth_speeds is None:
            return np.ones((*np.shape(earth_speed), 1))
        return linear_weights(earth_speed, self.earth_speeds)


def linear_weights(values: Array, nodes: Array) -> Array:
    """(..., node): the weights of linear interpolation."""
    return np.stack([np.interp(values, nodes, one) for one in np.eye(len(nodes))], axis=-1)


def shell_multipoles(speeds: Array, u: Array, v_E: float, l_max: int) -> Array:
    """(shell, l, speed): the step heights of shells with the speeds u.

    Each interval of the grid is cut to the shell's range, and integrated by Gauss's rule.
    """
    knots = np.concatenate([[0], speeds, [2 * speeds[-1]]])
    low = np.maximum(knots[:-1], abs(u - v_E)[:, None])
    high = np.minimum(knots[1:], (u + v_E)[:, None])
    shell, interval = np.nonzero(high > low)
    heights = np.zeros((len(u), len(knots), l_max + 1))
    low, high, u = low[shell, interval, None], high[shell, interval, None], u[shell, None]

    points, weights = leggauss(2 + int(l_max * (high - low).max(initial=0) / SWING))
    v = low + (high - low) * (points + 1) / 2
    legendre = legvander(((v**2 + v_E**2 - u**2) / (2 * v * v_E)).clip(-1, 1), l_max)
    whole = weights * (high - low) / (4 * u * v_E)
    upper = whole * (v - knots[interval, None]) / np.diff(knots)[interval, None]

    heights[shell, interval] = np.einsum("ip,ipl->il", whole - upper, legendre)
    heights[shell, interval + 1] += np.einsum("ip,ipl->il", upper, legendre)
    return heights[:, 1:-1].transpose(0, 2, 1)
