"""Transport with loss of energy under a flat surface, by discrete ordinates and groups of speed.

Let e and o be the parts of the flux that are even and odd in the cosine μ to the vertical, as
vectors over groups and ordinates. Let x = σ_e × column be the depth, in g. Then

    μ o′ = −A_e e,   μ e′ = −A_o o,   so   e(x) = exp(−Q x) e(0),   Q² = μ⁻¹ A_o μ⁻¹ A_e

where A is the total opacity less the scattering of that parity. The flux that enters is e + o at
x = 0. So there is no mesh in depth, and one solve gives every cross section and every halo.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre

from hidx.arrays import Array
from hidx.physics.earth_layers import CRUST
from hidx.physics.earth_opacity import collisions, gauss

ORDINATES = 2  # in each hemisphere; a third moves a ceiling by under 2%
FIRST_STEP = 0.5  # of the depths, in the shortest mean free path
NEGLIGIBLE = 1e-100  # Smaller numbers are dropped, since products that underflow are slow.


class HalfSpace(NamedTuple):
    speeds: Array  # (group), rising
    decay: Array  # Q
    entering: Array  # (group × ordinate, group): e(0), for a unit of isotropic density in space

    @classmethod
    def of(cls, mediator: str, m_chi: float, speeds: Array) -> "HalfSpace":
        cosine, _ = gauss(ORDINATES)
        mu = np.tile(cosine, len(speeds))[:, None]
        even, odd = _removal(_scattering(mediator, m_chi, speeds))
        squared = (odd / mu) @ (even / mu)
        scale = abs(squared).max()
        decay = np.sqrt(scale) * scipy.linalg.sqrtm(squared / scale).real
        from_space = np.kron(np.diag(speeds), np.ones((ORDINATES, 1)))
        return cls(speeds, decay, np.linalg.solve(odd + mu * decay, odd @ from_space))

    def rates_below(self, rates: Array, faintest: float) -> tuple[Array, Array]:
        """Depths x, and the rates (depth, ..., group) there for each speed in space.

        `rates` (..., group) are those of a unit density at the detector. The depths start at 0, and
        go on until every rate has fallen to the share `faintest` of that at the surface.
        """
        _, weights = gauss(ORDINATES)
        detector = np.kron(rates / self.speeds, weights)
        step = FIRST_STEP / self.decay.diagonal().max()
        onward = scipy.linalg.expm(-step * self.decay)
        depths, found = [0.0], [detector @ self.entering]
        while len(depths) == 1 or (found[-1] > faintest * abs(found[0])).any():
            for _ in range(2 if len(depths) > 1 else 4):  # The step then doubles, as the depth has.
                detector = _without_tiny(detector @ onward, abs(detector).max())
                depths.append(depths[-1] + step)
                found.append(detector @ self.entering)
            step, onward = 2 * step, _without_tiny(onward @ onward, 1)
        return np.array(depths), np.array(found)


def _without_tiny(values: Array, scale: float) -> Array:
    return np.where(abs(values) > NEGLIGIBLE * scale, values, 0)


def _scattering(mediator: str, m_chi: float, speeds: Array) -> Array:
    """(L, to, from): the opacity's Legendre moments between groups. A first row takes what is lost.

    A particle that ends between two groups is shared by them so that its mean loss is kept.
    """
    each, groups = collisions(mediator, m_chi, speeds, CRUST), len(speeds)
    logs = np.log(speeds)
    with_lost = np.append(2 * logs[0] - logs[1], logs)
    place = np.interp(logs[:, None] - each.loss, with_lost, np.arange(groups + 1))
    lower = place.astype(int).clip(max=groups - 1)
    to_upper = place - lower
    cell = lower * groups + np.arange(groups)[:, None]
    cells = np.append(cell, cell + groups)
    moments = np.moveaxis(each.by_moment(2 * ORDINATES), -1, 0)
    shared = [np.append((1 - to_upper) * moment, to_upper * moment) for moment in moments]
    sums = [np.bincount(cells, values, (groups + 1) * groups) for values in shared]
    return np.reshape(sums, (len(moments), groups + 1, groups))


def _removal(scattering: Array) -> tuple[Array, Array]:
    """A_e and A_o. The last moment within a group is the forward peak of the delta-M method."""
    cosine, weights = gauss(ORDINATES)
    peak = np.diag(scattering[-1, 1:].diagonal())
    total = np.kron(np.diag(scattering[0].sum(0)) - peak, np.eye(ORDINATES))
    terms = [
        np.kron(scattering[L, 1:] - peak, (2 * L + 1) * np.outer(P_L, P_L * weights))
        for L, P_L in enumerate(legendre.legvander(cosine, 2 * ORDINATES - 1).T)
    ]
    return total - sum(terms[::2]), total - sum(terms[1::2])
