"""The winds of a set of halos: the Earth's own, and one for each stream that has a direction."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.halos import densities
from hidx.halos.directed_streams import parts_of
from hidx.halos.halo_set import HaloSet
from hidx.halos.multipoles import holds_streams, multipoles
from hidx.halos.one_halo import Halo
from hidx.halos.sets import one_set
from hidx.likelihood.oriented import Wind
from hidx.physics import harmonics, orbit
from hidx.physics.gaussian_streams import Stream, stream_multipoles
from hidx.physics.halo_multipoles import Multipoles

STREAM_NODES = 17  # speeds of the Earth through a stream, between which its rate is linear
MAX_STREAMS = 100
LAST_SHARE = 0.003  # of the mean rate: harmonics that end on more than this have not converged
SPEED_STEP = 4.0  # km/s: of the grid on which one halo's anisotropy is worked out
MORE_IN_MATERIAL = "make the material with a higher l_max, or widen the stream"


def speeds_to(end: float) -> Array:
    return np.arange(SPEED_STEP, end + 2 * SPEED_STEP, SPEED_STEP)


def refuse_any(halos: HaloSet) -> None:
    if holds_streams(halos):
        raise HidxError(
            f"with an orientation, the set {halos.label!r} bounds nothing: streams near threshold "
            "can put events into any few time bins, and so fit even pure noise. Give halos as "
            "isotropic, a family or whole halos; discovery with halos='any' tests for a "
            "constant rate"
        )


def winds_of(halos: HaloSet, speeds: Array, l_max: int) -> tuple[Wind, ...]:
    refuse_any(halos)
    if (count := sum(len(member.streams) for member in halos.members)) > MAX_STREAMS:
        raise HidxError(f"{count} streams with a direction are over the limit of {MAX_STREAMS}")
    rest = replace(halos, members=tuple(replace(each, streams=()) for each in halos.members))
    of_earth, is_smooth = multipoles(rest, speeds, l_max), not halos.isotropic
    winds = [Wind(of_earth, orbit.earth_velocity(orbit.MEAN_LONGITUDE), is_smooth)]
    for corner, member in enumerate(halos.members):
        mixing = sparse.csr_array(([1.0], ([corner], [0])), (of_earth.mixing.shape[0], 1))
        density = (member.rho or densities.DEFAULT) / densities.DEFAULT
        for stream in member.streams:
            own = _of_stream(stream, speeds, l_max, density * stream.weight * mixing)
            winds.append(Wind(own, stream.earth_velocities, is_smooth))
    return tuple(winds)


def _of_stream(stream: Stream, speeds: Array, l_max: int, mixing: sparse.csr_array) -> Multipoles:
    seen = np.linalg.norm(stream.earth_velocities, axis=1)
    nodes = np.linspace(seen.min(), seen.max() + 1e-6, STREAM_NODES)
    heights = np.array([[stream_multipoles(speeds, w, stream.sigma, l_max) for w in nodes]])
    return Multipoles(speeds, nodes, heights, mixing)


def steady_multipoles(halo: Halo, speeds: Array, l_max: int) -> Array:
    """(l, speed): the step heights of a halo with no times, all of whose parts share one wind."""
    heights = np.zeros((l_max + 1, len(speeds)))
    for weight, part in parts_of(halo):
        own = part.description
        if "direction" in own:
            raise HidxError("the stream is along the wind here, so leave out its direction")
        if own.get("name") == "stream":
            heights += weight * stream_multipoles(speeds, own["v_stream"], own["sigma"], l_max)
        else:
            heights += weight * multipoles(one_set(part), speeds, l_max, None).heights[0, 0]
    return heights


def warn_if_too_few(name: str, rates: Array, advice: str) -> None:
    """`rates` (..., harmonic) are those of a stream: its rate is rates @ Y_lm(ŵ)."""
    l_max = harmonics.l_max_of(rates.shape[-1])
    last, mean = np.linalg.norm(rates[..., harmonics.of_degree(l_max)], axis=-1), rates[..., 0]
    is_seen = mean > 1e-3 * mean.max()
    if (share := np.max(last[is_seen] / mean[is_seen], initial=0)) > LAST_SHARE:
        warn(
            f"{name} has too few harmonics for so cold a stream: the last, l = {l_max}, still "
            f"holds {share:.1%} of the rate; {advice}"
        )


def warn_if_streams_lack_harmonics(
    name: str, winds: tuple[Wind, ...], A_lm: Array, advice: str
) -> None:
    if of_streams := [wind.at_nodes(A_lm) for wind in winds[1:]]:
        warn_if_too_few(name, np.array(of_streams), advice)
