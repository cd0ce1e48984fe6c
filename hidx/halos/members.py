"""A member of a set of halos, and its steps on a grid of speeds. Speeds are in km/s."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.halos import directed_streams
from hidx.halos.galactic import frame_of, own_earth_speed, without_frame
from hidx.halos.one_halo import Halo
from hidx.halos.shells import Shells
from hidx.physics.gaussian_streams import Stream
from hidx.physics.halo_functions import MAX_SPEED, Eta, Frame, mixed, step_heights
from hidx.physics.orbit import MARCH_SPEED

MAX_MEMBERS = 10_000


@dataclass(frozen=True)
class Member:
    """A whole halo; or, with a `share` below 1, every halo that holds at least that much of it."""

    name: str
    eta: Eta  # for counts with no times
    frame: Callable[[Array], list[Eta]]  # η at each of some speeds of the Earth
    shells: Callable[[], Shells]  # what it is made of in the Galaxy's frame
    share: float = 1.0
    rho: float | None = None  # its own density in GeV/cm³
    streams: tuple[Stream, ...] = ()  # its parts with a direction, which `shells` leaves out

    def etas(self, earth_speeds: Array | None) -> list[Eta]:
        return [self.eta] if earth_speeds is None else self.frame(earth_speeds)

    def heights(self, speeds: Array, earth_speeds: Array | None) -> Array:
        """(node, speed): the steps in s/km at each speed of the Earth, or with no times."""
        return np.array([step_heights(eta, speeds) for eta in self.etas(earth_speeds)])

    def end(self, last: float, earth_speeds: Array | None) -> float:
        """Its greatest speed, if that is past the `last` of a grid; and else 0."""
        if earth_speeds is not None and not self.streams:
            earth_speeds = earth_speeds.max(keepdims=True)
        eta = mixed(etas := self.etas(earth_speeds), np.ones(len(etas)))
        peak, past = eta(np.array([1, last + 1]))
        if past <= 1e-30 * peak:
            return 0
        return float(np.count_nonzero(eta(np.arange(1, MAX_SPEED + 1)) > 1e-30 * peak) + 1)


@dataclass(frozen=True)
class RecordedMember:
    """A member that is known by its steps on the grid of a fit."""

    name: str
    speeds: Array
    steps: Array  # (node, speed): with no times, and then through the year if the fit had times
    share: float = 1.0
    rho: float | None = None
    recorded_shells: Shells | None = None
    streams: tuple[Stream, ...] = ()

    def shells(self) -> Shells:
        if self.recorded_shells is None:
            raise HidxError(
                "the fit had no site and times, so it did not record the directions of its halos; "
                "give this stage the same `halos`"
            )
        return self.recorded_shells

    def heights(self, speeds: Array, earth_speeds: Array | None) -> Array:
        if not np.array_equal(speeds, self.speeds):
            raise HidxError("the fit recorded its halos on other speeds; fit again on these")
        if earth_speeds is None:
            return self.steps[:1]
        if len(self.steps) != 1 + len(earth_speeds):
            raise HidxError(
                "the fit had no times, so it did not record its halos through the year; give this "
                "stage the same `halos`"
            )
        return self.steps[1:]

    def end(self, last: float, earth_speeds: Array | None) -> float:
        return 0  # the fit has warned of it


def member_of(halo: Halo, name: str) -> Member:
    streams, rest = directed_streams.split(halo)
    if streams:
        frame = partial(directed_streams.at_each_phase, streams, rest)
        shells = partial(directed_streams.shells_of_rest, name, rest)
        return Member(name, halo.eta, frame, shells, streams=streams)
    return Member(name, halo.eta, partial(_through, halo), partial(_shells_of, name, halo))


def member(
    name: str, eta: Eta, frame: Frame | None, v_E: float = MARCH_SPEED, offset: float = 0.0
) -> Member:
    """With no `frame` it is in the detector's, and cannot be used with times.

    `eta` is seen at the speed `v_E`. The `frame` adds the `offset` to the speeds of the orbit.
    """
    shells = partial(_shells_in, name, frame, v_E, offset)
    return Member(name, eta, partial(_at_each, name, frame), shells)


def _shells_of(name: str, halo: Halo) -> Shells:
    return Shells.of(name, frame_of(halo, timed=False), own_earth_speed(halo))


def _shells_in(name: str, frame: Frame | None, v_E: float, offset: float) -> Shells:
    if frame is None:
        raise without_frame(name)
    return Shells.of(name, frame, v_E, offset)


def _through(halo: Halo, earth_speeds: Array) -> list[Eta]:
    return list(map(frame_of(halo), earth_speeds))


def _at_each(name: str, frame: Frame | None, earth_speeds: Array) -> list[Eta]:
    if frame is None:
        raise without_frame(name)
    return list(map(frame, earth_speeds))


def check_count(count: int, advice: str = "") -> None:
    if count > MAX_MEMBERS:
        raise HidxError(f"the set has {count:,} members, over the limit of {MAX_MEMBERS:,}{advice}")
