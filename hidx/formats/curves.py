"""Small tables of one variable: speed distributions and ionisation probabilities."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn, within
from hidx.formats.text import Table, read_table, split_heading
from hidx.physics.units import factor

SPEED = ("v", "vmin", "speed", "velocity")
ENERGY = ("e", "energy")
BY_ANGLE = "If this is f(v, angle), first average or integrate it over the angle"
KINDS = {  # what a halo's table may hold, and the headings that say so
    "cdf": re.compile(r".*(cdf|cumul).*"),
    "eta": re.compile(r"(eta|η|tildeeta|meaninverse|inversemean).*|g|gvmin"),
    "f": re.compile(r"f|fv|pdf|.*density|.*distribution"),
}


class SpeedTable(NamedTuple):
    speed: Array  # km/s
    values: Array  # in s/km, or a share for `cdf`
    kind: str | None  # one of KINDS, if the table says
    unit_known: bool = True  # if not, values were taken to be per unit of the file's speed
    speed_factor: float = 1.0  # km/s in that unit


def read_speeds(path: Path, unit: str | None, kind: str | None = None) -> SpeedTable:
    """A halo's table. `unit` and `kind` stand in for headings that the file lacks."""
    with within(path):
        table = read_table(path, SPEED.__contains__)
        headings = table.header or _halo_caption(table) or ["v"] + ["?"] * (table.width - 1)
        first, second = _speed_and_value(headings, kind, named=bool(table.header))
        speed_factor = _speed_factor(split_heading(headings[first])[1], unit)
        named, value_unit = _kind_of(headings[second]), split_heading(headings[second])[1]
        # A plain f is also how a cumulative F reads, once its case is gone.
        if kind and named not in (None, kind, "f"):
            raise HidxError(f"the column is headed {headings[second]!r}, but kind is {kind!r}")
        kind = kind or named
        speed, values = table.numbers(first), table.numbers(second)
        table.require(np.isfinite(speed) & (speed >= 0), first, "the speed must be 0 or more")
        table.require(np.isfinite(values), second, "must be a finite number")
        table.require(values >= -1e-9 * values.max(), second, "must be 0 or more")
        distinct = np.isin(np.arange(len(speed)), np.unique(speed, return_index=True)[1])
        table.require(distinct, first, f"the speed is repeated. {BY_ANGLE}")
        _point_out_unused(path, headings, {first, second})
        to_ours = _value_factor(value_unit, "" if kind == "cdf" else "s/km")
        if to_ours is None and re.search(r"10|/", value_unit) and "=" not in value_unit:
            warn(f"{path.name}: the unit {value_unit!r} is not understood or applied; use s/km")
        unit_known = to_ours is not None or kind == "cdf"
        if to_ours is None:
            to_ours = 1 if kind == "cdf" else 1 / speed_factor
        values = values.clip(0) * to_ours
        return SpeedTable(speed * speed_factor, values, kind, unit_known, speed_factor)


def _point_out_unused(path: Path, headings: list[str], used: set[int]) -> None:
    for column, heading in enumerate(headings):
        if heading and column not in used:
            warn(f"{path.name}: the column {heading!r} is not used; remove it")


def _halo_caption(table: Table) -> list[str]:
    """The line above two bare columns, if it names them."""
    if len(table.caption) != 2:
        return []
    speed, value = table.caption
    if split_heading(speed)[0] in SPEED and _kind_of(value) != "f":
        return [speed, value]
    return ["v", value] if _kind_of(value) in ("eta", "cdf") else []


def _kind_of(heading: str) -> str | None:
    name, _ = split_heading(heading)
    return next((kind for kind, pattern in KINDS.items() if pattern.fullmatch(name)), None)


def _speed_and_value(headings: list[str], kind: str | None, *, named: bool) -> tuple[int, int]:
    """The two columns to read. One with no heading holds row numbers."""
    columns = [i for i, heading in enumerate(headings) if heading]
    speeds = [i for i in columns if split_heading(headings[i])[0] in SPEED]
    speeds = speeds or [i for i in columns if _value_factor(split_heading(headings[i])[1], "km/s")]
    values = [i for i in columns if i not in speeds]
    if len(values) > 1:
        values = [i for i in values if _kind_of(headings[i]) in ([kind] if kind else KINDS)]
    if len(speeds) == len(values) == 1:
        return speeds[0], values[0]
    listed = f" ({', '.join(headings[i] for i in columns[:6])})" if named else ""
    if len(values) > 1 and not kind:
        raise HidxError(f"several columns could be the halo{listed}; choose one with kind")
    if len(columns) > 2:
        raise HidxError(
            f"it has {len(columns)} columns{listed}, but a halo has two: the speed, and f(v), η or "
            f"the cdf. {BY_ANGLE}"
        )
    raise HidxError(f"two columns are needed: `speed`, and f(v), η or the cdf{listed}")


def _speed_factor(in_file: str, given: str | None) -> float:
    factors = [factor(unit, "km/s") for unit in (in_file, given) if unit]
    if not factors:
        raise HidxError("the speed has no unit; write 'speed [km/s]', or set speed_unit")
    if not np.isclose(factors[0], factors[-1], atol=0):
        raise HidxError(f"the file has its speeds in {in_file}, but speed_unit is {given!r}")
    return factors[0]


def _value_factor(unit: str, ours: str) -> float | None:
    """None for what is no such unit: brackets may hold an argument, as in f(v), or "a.u."."""
    try:
        return factor(unit, ours) if unit else None
    except HidxError:
        return None


def _yield_caption(table: Table) -> list[str]:
    """The line above bare columns, if it numbers them."""
    is_numbered = all(re.search(r"\d", word) for word in table.caption[1:])
    return list(table.caption) if is_numbered else []


def _energy_and_chances(headings: list[str]) -> tuple[int, list[int]]:
    """The column of the energy, and those of P(1), P(2), ... One with no heading numbers rows."""
    names = {i: name for i, heading in enumerate(headings) if (name := split_heading(heading)[0])}
    digits = {i: re.sub(r"\D", "", headings[i]) for i in names}
    named = [i for i in names if names[i] in ENERGY]
    energies = named or [i for i in names if not digits[i]] or list(names)[:1]
    numbered = sorted((int(n_e), i) for i, n_e in digits.items() if n_e and i not in energies)
    n_e = [n for n, _ in numbered]
    if len(energies) != 1 or not n_e or n_e != list(range(1, len(n_e) + 1)):
        raise HidxError("the columns must be the energy, then P(1), P(2), ...")
    return energies[0], [i for _, i in numbered]


def read_yield(path: Path) -> tuple[Array, Array]:
    """Energies in eV and P(n_e | E) from n_e = 1, in Ramanathan and Kurinsky's format."""
    with within(path):
        table = read_table(path, ENERGY.__contains__)
        bare = ["e", *(f"P{n_e}" for n_e in range(1, table.width))]
        headings = table.header or _yield_caption(table) or bare
        first, by_n_e = _energy_and_chances(headings)
        _point_out_unused(path, headings, {first, *by_n_e})
        name, unit = split_heading(headings[first])
        energy = table.numbers(first) * factor(unit or ("keV" if "kev" in name else "eV"), "eV")
        chance = np.transpose([table.numbers(column) for column in by_n_e])
        table.require(np.isfinite(energy) & (energy >= 0), first, "the energy must be 0 or more")
        valid = (chance >= 0).all(1) & (chance.sum(1) <= 1.001)
        table.require(valid, first, "probabilities must not be negative, nor sum to over 1")
        rising, order = np.unique(energy, return_index=True)
        table.require(np.isin(np.arange(len(energy)), order), first, "the energy is repeated")
        if len(rising) < 2 or not chance.any():
            raise HidxError("two or more energies, and some probability, are needed")
        return rising, chance[order]
