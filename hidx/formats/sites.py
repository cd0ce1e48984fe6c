"""Where an experiment is: the laboratories that hidx knows, and a site as a user writes it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hidx.errors import HidxError, unknown, within
from hidx.formats.columns import Columns
from hidx.physics.sidereal import Site
from hidx.physics.units import factor, quantity

# docs/daily.md gives the source of each.
LABORATORIES = {
    "Boulby": Site(54.55, -0.82, 1100.0),
    "Gran Sasso": Site(42.45, 13.58, 1400.0),
    "Jinping": Site(28.15, 101.71, 2400.0),
    "Kamioka": Site(36.42, 137.31, 1000.0),
    "MINOS": Site(41.84, -88.27, 107.0),
    "Modane": Site(45.14, 6.68, 1700.0),
    "SNOLAB": Site(46.47, -81.19, 2070.0),
    "Stawell": Site(-37.07, 142.81, 1025.0),
    "SURF": Site(44.35, -103.75, 1490.0),
}
OTHER_NAMES = {"LNGS": "Gran Sasso", "CJPL": "Jinping", "LSM": "Modane", "SUPL": "Stawell"}
MAX_DEPTH = 10_000.0  # m
DEGREES = ("", "°", "deg", "degree", "degrees")
RANGES = {"latitude": (-90, 90), "longitude": (-180, 360), "depth": (0, MAX_DEPTH)}
EXAMPLE = '{latitude = 46.47, longitude = -81.19, depth = "2070 m"}'


def site(value: Any) -> Site:
    """From a laboratory's name, or a table of latitude, longitude and depth."""
    if isinstance(value, Site):
        return value
    if isinstance(value, str):
        return _laboratory(value)
    if not isinstance(value, Mapping):
        raise HidxError(f"give a laboratory's name, or a table like {EXAMPLE}, not {value!r}")
    for key in value:
        if key not in Site._fields:
            raise unknown("key", key, Site._fields)
    if missing := [key for key in Site._fields if key not in value]:
        raise HidxError(f"the {missing[0]} is missing; write the site like {EXAMPLE}")
    with within("depth"):
        depth = _metres(value["depth"])
    return _checked(_degrees(value, "latitude"), _degrees(value, "longitude"), depth)


def _laboratory(name: str) -> Site:
    names = {own: own for own in LABORATORIES} | OTHER_NAMES
    plain = {"".join(own.lower().split()): full for own, full in names.items()}
    if (wanted := "".join(filter(str.isalnum, name.lower()))) not in plain:
        raise unknown("laboratory", name, names)
    return LABORATORIES[plain[wanted]]


def _metres(depth: Any) -> float:
    """A depth needs its unit: tables of laboratories also give metres of water equivalent."""
    if isinstance(depth, str) and "mwe" in "".join(filter(str.isalpha, depth.lower())):
        raise HidxError("give the metres of rock, which are about those of water over 2.7")
    return 0.0 if depth == 0 else quantity(depth, "m", bare=False)


def _degrees(given: Mapping[str, Any], key: str) -> float:
    value = given[key]
    try:
        return quantity(value.strip().removesuffix("°") if isinstance(value, str) else value, "")
    except HidxError:
        raise HidxError(
            f"the {key} must be a number of degrees, with north and east positive, not {value!r}"
        ) from None


def _checked(*numbers: float) -> Site:
    for (name, (low, high)), number in zip(RANGES.items(), numbers, strict=True):
        if not low <= number <= high:
            raise HidxError(f"the {name} must be from {low:g} to {high:g}, not {number:g}")
    return Site(*map(float, numbers))


def site_in(columns: Columns) -> Site | None:
    """From the columns latitude, longitude and depth, which one row or all may fill."""
    filled = {name: ~columns.blank(name) for name in Site._fields if name in columns}
    if not any(rows.any() for rows in filled.values()):
        return None
    numbers = []
    for name in Site._fields:
        if name not in filled or not filled[name].any():
            raise HidxError(f"a site needs latitude, longitude and depth, but there is no {name}")
        values = columns.numbers(name, filled[name])
        first = values[filled[name]][0]
        is_alike = ~filled[name] | (values == first)
        columns.require(name, is_alike, "another site needs another name in `experiment`")
        numbers.append(first * _unit_factor(columns, name))
    return _checked(*numbers)


def _unit_factor(columns: Columns, name: str) -> float:
    unit = columns[name].unit
    if name != "depth":
        if unit.lower() not in DEGREES:
            raise HidxError(f"the column {columns[name].title} must be in degrees")
        return 1.0
    if not unit:
        raise HidxError("the depth has no unit; write 'depth [m]'")
    return factor(unit, "m")


def site_variables(sites: list[Site | None]) -> dict[str, Any]:
    """A spectrum's variables, if any experiment has a site. The others have NaN."""
    if not any(sites):
        return {}
    numbers = np.array([each or [np.nan] * 3 for each in sites], float)
    return dict(zip(Site._fields, numbers.T, strict=True))
