"""Files of many halos: a table with a column for each, and the release of TNG50's."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hidx.errors import HidxError, within
from hidx.formats.curves import KINDS, SPEED, SpeedTable
from hidx.formats.text import Table, read_table, split_heading
from hidx.physics.units import factor

LARGEST = 100 * 10**6  # bytes


def read_many(
    path: Path, unit: str | None, kind: str | None, most: int
) -> dict[str, SpeedTable] | None:
    """A column of speeds and one for each halo, by its heading; or None for one halo's file.

    `unit` and `kind` stand in for what the headings lack.
    """
    with within(path):
        table = read_table(path, SPEED.__contains__, LARGEST)
        headings = table.header or ["v", *map(str, range(1, table.width))]
        speeds = [i for i, heading in enumerate(headings) if split_heading(heading)[0] in SPEED]
        columns = [i for i, heading in enumerate(headings) if heading and i not in speeds]
        kinds = {_kind_of(headings[column]) for column in columns}
        # Columns of several kinds, like f beside eta or beside an error, tell of one halo.
        if len(speeds) != 1 or len(columns) < 2 or len(kinds) > 1:
            return None
        if len(columns) > most:
            raise HidxError(f"it has {len(columns):,} halos, over the limit of {most:,}")
        if kind and (named := kinds - {None, kind, "f"}):
            raise HidxError(f"the columns are headed {named.pop()!r}, but kind is {kind!r}")
        to_km_s = _speed_factor(split_heading(headings[speeds[0]])[1], unit)
        speed = table.numbers(speeds[0])
        table.require(np.isfinite(speed) & (speed >= 0), speeds[0], "the speed must be 0 or more")
        if len(np.unique(speed)) < len(speed):
            return None  # as in a table by angle, of which the reader of one halo tells
        if len({headings[column] for column in columns}) < len(columns):
            raise HidxError("two halos have one heading; give each its own")
        like = SpeedTable(speed * to_km_s, speed, kind or kinds.pop(), True, to_km_s)
        return {headings[i]: _column(table, i, headings[i], like) for i in columns}


def _kind_of(heading: str) -> str | None:
    name, _ = split_heading(heading)
    return next((kind for kind, pattern in KINDS.items() if pattern.fullmatch(name)), None)


def _speed_factor(in_file: str, given: str | None) -> float:
    factors = [factor(unit, "km/s") for unit in (in_file, given) if unit]
    if not factors:
        raise HidxError("the speed has no unit; write 'speed [km/s]', or set speed_unit")
    if not np.isclose(factors[0], factors[-1], atol=0):
        raise HidxError(f"the file has its speeds in {in_file}, but speed_unit is {given!r}")
    return factors[0]


def _column(table: Table, column: int, heading: str, like: SpeedTable) -> SpeedTable:
    values = table.numbers(column)
    good = np.isfinite(values) & (values >= -1e-9 * np.nanmax(values, initial=0))
    table.require(good, column, f"the halo {heading!r} must be a finite number, 0 or more")
    unit, is_share = split_heading(heading)[1], like.kind == "cdf"
    with within(f"the column {heading!r}"):
        if unit:
            to_ours = factor(unit, "" if is_share else "s/km")
        else:
            to_ours = 1 if is_share else 1 / like.speed_factor
    return like._replace(values=values.clip(0) * to_ours, unit_known=bool(unit) or is_share)


class Simulated(NamedTuple):
    name: str
    geocentric: SpeedTable  # on 9 March
    galactic: SpeedTable
    rho: float  # GeV/cm³


def read_tng50(path: Path) -> list[Simulated]:
    """The halos of Folsom et al., arXiv:2505.07924, scaled to the Milky Way's circular speed."""
    release = json.loads(path.read_bytes())
    scaled = release["scaled"]
    geocentric, galactic = (
        [
            SpeedTable(np.array(release[speeds]), 1e-3 * np.array(values), "f")
            for values in scaled[frame]["speed_dists"]
        ]
        for frame, speeds in (("geocentric", "speed_geo"), ("galactocentric", "speed_gal"))
    )
    names = map(str, release["haloIDs"])
    return list(map(Simulated, names, geocentric, galactic, scaled["densities"]))
