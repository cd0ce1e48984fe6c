"""Halos that hold a stream with a direction: their parts, and their η through the year."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.halos.galactic import frame_of
from hidx.halos.one_halo import Halo
from hidx.halos.shells import Shells, padded_shares
from hidx.physics import halo_functions, orbit
from hidx.physics.gaussian_streams import Stream
from hidx.physics.halo_functions import Eta, mixed

Parts = Sequence[tuple[float, Halo]]  # with their weights


def parts_of(halo: Halo, weight: float = 1.0) -> Iterator[tuple[float, Halo]]:
    """The halo itself, or each part of a mixture."""
    if "mixture" not in halo.description:
        yield weight, halo
        return
    for share, part in zip(halo.description["weights"], halo.description["mixture"], strict=True):
        yield from parts_of(part, weight * float(share))


def split(halo: Halo) -> tuple[tuple[Stream, ...], Parts]:
    """Its streams that have a direction, and its other parts."""
    streams, rest = [], []
    for weight, part in parts_of(halo):
        own = part.description
        if "direction" in own:
            velocity = tuple(own["v_stream"] * along for along in own["direction"])
            streams.append(Stream(weight, velocity, own["sigma"]))
        else:
            rest.append((weight, part))
    return tuple(streams), rest


def at_each_phase(streams: Sequence[Stream], rest: Parts, earth_speeds: Array) -> list[Eta]:
    """η at the phases of the orbit. The Earth's speed alone does not tell how it meets a stream."""
    if not np.array_equal(earth_speeds, orbit.EARTH_SPEED):
        raise HidxError("a stream with a direction is known only at the phases of the orbit")
    by_part = [
        [
            partial(halo_functions.stream, v_stream=speed, sigma=stream.sigma)
            for speed in np.linalg.norm(stream.earth_velocities, axis=1)
        ]
        for stream in streams
    ]
    others = [list(map(frame_of(part), earth_speeds)) for _, part in rest]
    weights = [stream.weight for stream in streams] + [weight for weight, _ in rest]
    return [mixed(etas, weights) for etas in zip(*by_part, *others, strict=True)]


def shells_of_rest(name: str, rest: Parts) -> Shells:
    """Those of the parts that are no streams, with the share of the halo that they have."""
    if not rest:
        return Shells(np.zeros(1), np.nan)
    each = [Shells.of(name, frame_of(part, timed=False), np.nan) for _, part in rest]
    return Shells(np.array([weight for weight, _ in rest]) @ padded_shares(each), np.nan)
