"""How dark matter scatters on the Earth's nuclei, if a dark photon couples it to electrons.

The nuclei are at rest, and screened within the Thomas-Fermi radius a = 0.8853 a₀ Z^(−1/3)
(Emken, Essig, Kouvaris and Sholapurkar, arXiv:1905.06348):

    dσ/dq² = σ_e Z² F_DM² [a²q² / (1 + a²q²)]² / (4 μ_χe² v²),   q ≤ 2 μ_χN v

Masses are in MeV and speeds in km/s. An opacity is a cross section per gram, over σ_e, in 1/g.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from hidx.arrays import Array
from hidx.physics.constants import KG_PER_EV, KG_PER_U, M_E, Q_0, C
from hidx.physics.earth_layers import CM_PER_KM, MANTLE, Composition, Layer
from hidx.physics.mediators import POWERS

THOMAS_FERMI = 0.8853  # a Z^(1/3), in Bohr radii
MOMENTA = 32  # nodes of the integral over q


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """The nodes and weights of Gauss's quadrature from 0 to 1."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


class Collisions(NamedTuple):
    """A quadrature over elements and momentum transfers. Each array is (..., collision)."""

    opacity: Array
    cosine: Array  # of the angle of scattering, in the Earth's frame
    loss: Array  # ln(v/v′)

    @property
    def transport(self) -> Array:
        """The opacity weighted with 1 − cos θ: the rate at which a direction is forgotten."""
        return (self.opacity * (1 - self.cosine)).sum(-1)

    @property
    def stopping(self) -> Array:
        """The opacity weighted with ln(v/v′): the rate at which speed is lost."""
        return (self.opacity * self.loss).sum(-1)

    def by_moment(self, order: int) -> Array:
        """(..., collision, L): the opacity times P_L(cos θ), for L up to `order`."""
        return self.opacity[..., None] * legendre.legvander(self.cosine, order)

    def moments(self, order: int) -> Array:
        """(..., L): the Legendre moments of the opacity, without its forward peak.

        The first moment that is left out is taken for a peak at θ = 0, which is no collision at
        all, and is subtracted from the others. This is the delta-M method.
        """
        moments = self.by_moment(order + 1).sum(-2)
        return moments[..., :-1] - moments[..., -1:]


def collisions(
    mediator: str, m_chi: Array | float, speed: Array | float, composition: Composition
) -> Collisions:
    """The collisions of particles whose masses and speeds broadcast."""
    Z, A, share = np.array(composition).T[..., None]  # each (element, 1)
    mass = 1e6 * np.asarray(m_chi, float)[..., None, None]  # eV
    beta = np.asarray(speed, float)[..., None, None] / C
    nucleus = A * KG_PER_U / KG_PER_EV
    q2_max = (2 * beta * _reduced(mass, nucleus)) ** 2
    a2 = (THOMAS_FERMI / Q_0 / np.cbrt(Z)) ** 2

    # Equal steps of ln(1 + a²q²) resolve a light mediator's peak at the screening momentum.
    nodes, weights = gauss(MOMENTA)
    span = np.log1p(a2 * q2_max)
    q2 = np.expm1(nodes * span) / a2
    dq2 = (q2 + 1 / a2) * span * weights

    form_factors = (Q_0**2 / q2) ** POWERS[mediator] * (a2 * q2 / (1 + a2 * q2)) ** 2
    nuclei_per_gram = share / (A * KG_PER_U * 1e3)
    opacity = nuclei_per_gram * Z**2 * form_factors * dq2 / (2 * beta * _reduced(mass, M_E)) ** 2

    in_centre = 1 - 2 * q2 / q2_max  # the cosine in the centre of mass
    momentum_after = np.sqrt(nucleus**2 + mass**2 + 2 * mass * nucleus * in_centre)
    cosine = (nucleus * in_centre + mass) / momentum_after
    loss = -np.log1p(-q2 / (mass * nucleus * beta**2)) / 2
    return Collisions(*(each.reshape(*each.shape[:-2], -1) for each in (opacity, cosine, loss)))


def _reduced(one: Array, other: Array | float) -> Array:
    return one * other / (one + other)


def layer_opacities(
    mediator: str, m_chi: float, speed: Array | float, layers: Sequence[Layer], order: int
) -> tuple[Array, Array]:
    """Collisions per km for σ_e = 1 cm² (..., layer), and the phase function's moments (..., L).

    All layers are given the mantle's phase function, each at its own transport opacity.
    """
    compositions = {MANTLE, *(layer.composition for layer in layers)}
    each = {made: collisions(mediator, m_chi, speed, made) for made in compositions}
    moments = each[MANTLE].moments(order)
    per_transport = moments[..., :1] / each[MANTLE].transport[..., None]
    transport = np.stack([own.density * each[own.composition].transport for own in layers], -1)
    return transport * per_transport * CM_PER_KM, moments / moments[..., :1]
