"""The `halo` setting in the Galaxy's frame, where it gives η at each phase of the year."""

import inspect
import math
from collections.abc import Callable
from functools import partial

from hidx import plugins
from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.halos.one_halo import Halo
from hidx.physics.halo_functions import Eta, Frame, mixed
from hidx.physics.orbit import EARTH_SPEED, MARCH_SPEED


def frame_of(halo: Halo, *, timed: bool = True) -> Frame:
    """The halo's η as a function of the Earth's speed. If `timed`, its own v_E goes unused."""
    parameters = dict(halo.description)
    if "mixture" in parameters:
        frames = [frame_of(part, timed=timed) for part in parameters["mixture"]]
        return partial(_mixed, frames, parameters["weights"])
    name = parameters.pop("name", "table")
    if "v_E" not in parameters:
        raise without_frame(name)
    if halo.frame:
        if timed:
            _warn_if_set(parameters["v_E"], MARCH_SPEED)
        return halo.frame
    function = plugins.load("halo", name)
    keywords = inspect.signature(function).parameters
    if timed:
        _warn_if_set(parameters["v_E"], keywords["v_E"].default)
    own = {key: value for key, value in parameters.items() if key in keywords}
    return partial(seen_at, function, own, 0)


def own_earth_speed(halo: Halo) -> float:
    """Its v_E in km/s; NaN if the parts of a mixture differ in it."""
    parts = halo.description.get("mixture")
    speeds = set(map(own_earth_speed, parts)) if parts else {halo.description["v_E"]}
    return float(speeds.pop()) if len(speeds) == 1 else math.nan


def seen_at(
    function: Callable[..., Array], parameters: dict[str, float], offset: float, v_E: float
) -> Eta:
    """A named halo's η, for a Sun that is faster than the orbit's by `offset` km/s."""
    return partial(function, **parameters | {"v_E": v_E + offset})


def without_frame(name: str) -> HidxError:
    return HidxError(
        f"the halo {name!r} is given in the detector's frame, with no direction in the Galaxy, "
        "so how it changes over the year is not known. Times need a halo with the parameter "
        'v_E, like shm, a table with frame = "galactic", a stream with a direction, or a mixture '
        "of such"
    )


def _warn_if_set(v_E: float, default: float) -> None:
    if v_E != default:
        slowest, quickest = EARTH_SPEED.min(), EARTH_SPEED.max()
        warn(
            f"with times the orbit sets v_E, from {slowest:.0f} to {quickest:.0f} km/s, so the "
            f"halo's {v_E:g} is not used; leave it out"
        )


def _mixed(frames: list[Frame], weights: Array, v_E: float) -> Eta:
    return mixed([frame(v_E) for frame in frames], weights)
