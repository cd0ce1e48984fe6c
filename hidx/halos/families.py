"""A family: a named halo over ranges of its parameters, as a grid that holds the ranges' ends."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hidx import plugins
from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.halos.galactic import seen_at
from hidx.halos.members import MAX_MEMBERS, Member, check_count, member
from hidx.halos.one_halo import Halo, from_name, in_km_s
from hidx.physics.orbit import MARCH_SPEED, OVER_CIRCULAR

FIRST_POINTS = 9
TOLERANCE = 1e-3  # relative: how far the η of a halo between two of the grid is from their mean
Point = dict[str, Any]


def ranges_in(given: Mapping[str, Any]) -> list[str]:
    """The parameters of a named halo that stand for one number, and are given several."""
    name = given.get("name")
    if not isinstance(name, str) or name not in plugins.available("halo"):
        return []
    keywords = inspect.signature(plugins.load("halo", name)).parameters
    numbers = [
        key
        for key, keyword in keywords.items()
        if keyword.annotation in (float, "float") or isinstance(keyword.default, int | float)
    ]
    return [key for key in numbers if isinstance(given.get(key), list | tuple | np.ndarray)]


def ends_of(key: str, value: Any, number: Callable[[Any], float]) -> tuple[float, float]:
    """A range [low, high]. One value is a range too."""
    listed = list(value) if isinstance(value, list | tuple | np.ndarray) else [value, value]
    if len(listed) != 2:
        raise HidxError(f"{key}: a range is [low, high], but this has {len(listed)} values")
    low, high = map(number, listed)
    if low > high:
        raise HidxError(f"{key}: the range from {low:g} to {high:g} is empty; write [low, high]")
    return low, high


@dataclass(frozen=True)
class Family:
    name: str
    function: Callable[..., Array]
    fixed: Point  # every parameter, as at the first corner
    ranges: dict[str, tuple[float, float]]
    follows: bool  # v_E follows v_0
    has_own_sun: bool  # with times too, the Sun's speed is the member's
    corners: list[Halo]

    @classmethod
    def given(cls, given: Mapping[str, Any]) -> "Family":
        name, function = given["name"], plugins.load("halo", given["name"])
        ranges = {key: ends_of(key, given[key], _number) for key in ranges_in(given)}
        keywords = inspect.signature(function).parameters
        follows = "v_0" in given and "v_E" in keywords and "v_E" not in given
        corners = [from_name({**given, **corner}) for corner in _grid(ranges)]
        if follows:
            corners = [_following(corner) for corner in corners]
        fixed = {key: value for key, value in corners[0].description.items() if key in keywords}
        return cls(name, function, fixed, ranges, follows, follows or "v_E" in given, corners)

    def members(self, points: Any = None) -> list[Member]:
        """With `points` values of each range, or as many as η needs."""
        if points is not None and not (isinstance(points, int | np.integer) and points >= 2):
            raise HidxError(f"points must be a whole number from 2, not {points!r}")
        counts = {
            key: 1 if low == high else int(points or self._points_needed(key))
            for key, (low, high) in self.ranges.items()
        }
        check_count(math.prod(counts.values()), "; narrow the ranges, or set fewer `points`")
        axes = {key: np.linspace(*self.ranges[key], count) for key, count in counts.items()}
        return [self._member(point) for point in _grid(axes)]

    def _parameters(self, point: Point) -> Point:
        parameters = self.fixed | point
        return parameters | ({"v_E": parameters["v_0"] + OVER_CIRCULAR} if self.follows else {})

    def _member(self, point: Point) -> Member:
        parameters = self._parameters(point)
        offset = parameters["v_E"] - MARCH_SPEED if self.has_own_sun else 0
        frame = partial(seen_at, self.function, parameters, offset) if "v_E" in parameters else None
        named = [*point, "v_E"] if self.follows else point
        listed = ", ".join(f"{key} {parameters[key]:g}" for key in named)
        eta, v_E = partial(self.function, **parameters), parameters.get("v_E", MARCH_SPEED)
        return member(f"{self.name} ({listed})", eta, frame, v_E, offset)

    def _points_needed(self, key: str) -> int:
        count = FIRST_POINTS
        while count <= MAX_MEMBERS and self._worst_miss(key, count) > TOLERANCE:
            count = 2 * count - 1
        return count

    def _worst_miss(self, key: str, count: int) -> float:
        """How far the halos halfway between `count` values of `key` are from their neighbours."""
        speeds = np.arange(1.0, max(corner.speeds[-1] for corner in self.corners), 2)
        values, misses = np.linspace(*self.ranges[key], 2 * count - 1), []
        for others in _grid({k: ends for k, ends in self.ranges.items() if k != key}):
            points = (self._parameters(others | {key: value}) for value in values)
            etas = np.array([self.function(speeds, **point) for point in points])
            miss = abs(etas[1::2] - (etas[:-1:2] + etas[2::2]) / 2)
            misses.append((miss.mean(1) / etas[1::2].mean(1)).max())
        return max(misses)


def _following(corner: Halo) -> Halo:
    parameters = {key: value for key, value in corner.description.items() if key != "eta_sha256"}
    return from_name(parameters | {"v_E": parameters["v_0"] + OVER_CIRCULAR})


def _number(value: Any) -> float:
    try:
        return float(in_km_s(value))
    except (TypeError, ValueError):
        raise HidxError(f"the ends of a range must be numbers, not {value!r}") from None


def _grid(axes: Mapping[str, Any]) -> list[Point]:
    every = itertools.product(*axes.values())
    return [dict(zip(axes, map(float, values), strict=True)) for values in every]
