"""The multipoles about the wind of a set of halos, corner by corner as in `HaloSet.columns`."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.halos import densities
from hidx.halos.halo_set import HaloSet
from hidx.halos.isotropic import MAX_BYTES
from hidx.halos.shells import Shells, padded_shares, shell_speeds
from hidx.physics.halo_multipoles import Multipoles, linear_weights, shell_multipoles
from hidx.physics.orbit import EARTH_SPEED

YEAR = np.linspace(EARTH_SPEED.min(), EARTH_SPEED.max(), 9)  # km/s: the Earth's speeds


def multipoles(
    halos: HaloSet, speeds: Array, l_max: int, earth_speeds: Array | None = YEAR
) -> Multipoles:
    """For l from 0 to `l_max`, on a grid of speeds in km/s, at each of the `earth_speeds`.

    With None the halos are as for counts with no times: a member is seen at its own v_E, and the
    shells of an isotropic set over the whole year. Members' own densities are included.
    """
    if holds_streams(halos):
        raise HidxError(
            f"the set {halos.label!r} holds streams from every direction, so it is not symmetric "
            "about the wind; give whole halos, a family, or isotropic"
        )
    if any(member.streams for member in halos.members):
        raise HidxError(
            f"the halo {halos.label!r} holds a stream with a direction of its own, so it is not "
            "symmetric about the wind"
        )
    sets = [each.shells(speeds, offset) for each in halos.isotropic for offset in each.offsets]
    _check_size(len(halos.members) + sum(len(each.u) for each in sets), speeds, l_max, earth_speeds)
    parts, mixing = [], []
    if halos.members:
        members = [member.shells() for member in halos.members]
        parts.append(_of_members(members, speeds, l_max, earth_speeds))
        rho = [member.rho or densities.DEFAULT for member in halos.members]
        mixing.append(sparse.diags_array(np.array(rho) / densities.DEFAULT))
    for each in sets:
        nodes = (YEAR if earth_speeds is None else earth_speeds) + each.offset
        heights = np.stack([shell_multipoles(speeds, each.u, v_E, l_max) for v_E in nodes], axis=1)
        parts.append(_over_the_year(heights) if earth_speeds is None else heights)
        mixing.append(each.mixing)
    joined = sparse.csr_array(sparse.block_diag(mixing))
    return Multipoles(speeds, earth_speeds, np.concatenate(parts), joined)


def holds_streams(halos: HaloSet) -> bool:
    return halos.is_any or any(member.share < 1 for member in halos.members)


def _of_members(
    members: Sequence[Shells], speeds: Array, l_max: int, earth_speeds: Array | None
) -> Array:
    """(member, node, l, speed). Members that are seen at the same speeds share the work."""
    seen_at = np.array([member.seen_at(earth_speeds) for member in members])
    shares = padded_shares(members)
    heights = np.empty((*seen_at.shape, l_max + 1, len(speeds)))
    for v_E in np.unique(seen_at):
        member, node = np.nonzero(seen_at == v_E)
        shells = shell_multipoles(speeds, shell_speeds(shares.shape[1]), v_E, l_max)
        heights[member, node] = np.tensordot(shares[member], shells, 1)
    return heights


def _over_the_year(heights: Array) -> Array:
    """The mean over the year of heights (shell, node, l, speed) at the nodes `YEAR`."""
    weights = linear_weights(EARTH_SPEED, YEAR).mean(0)
    return np.average(heights, axis=1, weights=weights, keepdims=True)


def _check_size(parts: int, speeds: Array, l_max: int, earth_speeds: Array | None) -> None:
    nodes = 1 if earth_speeds is None else len(earth_speeds)
    if (size := 8 * parts * nodes * (l_max + 1) * len(speeds)) > MAX_BYTES:
        raise HidxError(
            f"the directions of {parts:,} halos need {size / 1e9:.1f} GB on these speeds, over the "
            f"limit of {MAX_BYTES / 1e9:g}; give fewer halos, or a response with fewer speeds"
        )
