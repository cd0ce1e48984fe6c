"""The `halo` setting in the Galaxy's frame, where it gives η at each phase of the year."""

import inspect
from collections.abc import Callable
from functools import partial

import numpy as np

from hidx import plugins
from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.halos.one_halo import Halo
from hidx.physics.halo_functions import MAX_SPEED, Eta, step_heights
from hidx.physics.orbit import EARTH_SPEED

Frame = Callable[[float], Eta]  # η for a given speed of the Earth


def through_the_year(halo: Halo) -> list[Eta]:
    """η at each phase of the orbit."""
    return list(map(_frame(halo), EARTH_SPEED))


def fastest(etas: list[Eta]) -> float:
    """The speed in km/s at which the halo ends, when the Earth is fastest."""
    speeds = np.arange(1, MAX_SPEED + 1)
    values = etas[int(np.argmax(EARTH_SPEED))](speeds)
    return float(np.count_nonzero(values > 1e-30 * values[0]) + 1)


def seasonal_heights(etas: list[Eta], speeds: Array) -> Array:
    """(phase, speed): the steps that stand for the halo."""
    return np.array([step_heights(eta, speeds) for eta in etas])


def _frame(halo: Halo) -> Frame:
    parameters = dict(halo.description)
    if "mixture" in parameters:
        frames, weights = list(map(_frame, parameters["mixture"])), parameters["weights"]
        return lambda v_E: partial(_mixed, [frame(v_E) for frame in frames], weights)
    name = parameters.pop("name", "table")
    if "v_E" not in parameters:
        raise HidxError(
            f"the halo {name!r} is given in the detector's frame, with no direction in the Galaxy, "
            "so how it changes over the year is not known. Times need a halo with the parameter "
            "v_E, like shm, or a mixture of such"
        )
    function = plugins.load("halo", name)
    keywords = inspect.signature(function).parameters
    if parameters["v_E"] != keywords["v_E"].default:
        slowest, quickest = EARTH_SPEED.min(), EARTH_SPEED.max()
        warn(
            f"with times the orbit sets v_E, from {slowest:.0f} to {quickest:.0f} km/s, so the "
            f"halo's {parameters['v_E']:g} is not used; leave it out"
        )
    own = {key: value for key, value in parameters.items() if key in keywords}
    return lambda v_E: partial(function, **own | {"v_E": v_E})


def _mixed(etas: list[Eta], weights: Array, v_min: Array) -> Array:
    return np.sum([weight * eta(v_min) for weight, eta in zip(weights, etas, strict=True)], axis=0)
