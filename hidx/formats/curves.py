"""Small tables of one variable: speed distributions and ionisation probabilities."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn, within
from hidx.formats.headings import Column, Vocabulary, agreed_scale, point_out_unused, shares
from hidx.formats.splitting import read_table
from hidx.formats.tables import Table, is_first
from hidx.formats.text import LARGE
from hidx.physics.units import factor, is_unit

BY_ANGLE = "If this is f(v, angle), first average or integrate it over the angle"
WIDEST_GAP = 1.5  # eV, of the usual crystals: a table may start above its gap
_OF_SPEED = "(of)?(v|vmin)?"
KINDS = {  # what a halo's table may hold, and the headings that say so
    "cdf": "(speed)?(cdf|cumul[a-z]*)" + _OF_SPEED,
    "eta": "((tilde)?(eta|η)(tilde)?|(meaninverse|inversemean)(speed|velocity)?|g)" + _OF_SPEED,
    "f": "(4(pi|π))?(v2)?(f|pdf)v?|(speed|velocity|probability)?(density|distribution)",
}
_BESIDE_A_NAME = {"cdf": "cdf|cumul", "eta": "(?<![a-z])(eta|η)", "f": "density|distribution"}
HALO = Vocabulary(
    {"speed": "(v|speed|velocity)(min|lab|det|earth|geo|gal)?", **KINDS},
    {"speed": ("km/s",), "eta": ("s/km",), "f": ("s/km",)},
    usual=r"(?i)v\s*(\^|\*\*)2|<1/v>|cdf|cumul|inverse",
)
YIELD = Vocabulary(
    {
        "energy": "(deposited|recoil)?(e|energy)",
        "chance": r"(p|prob|probability)?(n|ne|neh)?\d+(e|eh|pairs?|electrons?)?|p|pn|prob",
    },
    {"energy": ("eV",)},
)


class SpeedTable(NamedTuple):
    speed: Array  # km/s
    values: Array  # in s/km, or a share for `cdf`
    kind: str | None  # one of KINDS, if the table says
    unit_known: bool = True  # if not, values were taken to be per unit of the file's speed
    speed_factor: float = 1.0  # km/s in that unit


def read_speeds(path: Path, unit: str | None, kind: str | None = None) -> SpeedTable:
    """A halo's table. `unit` and `kind` stand in for headings that the file lacks."""
    with within(path):
        table = read_table(path, HALO.knows)
        speed, others = _speed_and_others(table)
        value = _the_halo(table, others, kind)
        if not kind:
            taken = _kind_of(value) or "f"
            HALO.take(_without_factor(value), f"halo's {taken}", f"head it {taken}, or set kind")
        halo = _halo(table, _speeds(table, speed, unit), value, kind)
        left = [column for column in others if column != value]
        point_out_unused(left, f"remove what is no part of the halo from {path.name}")
        return halo


def read_halos(
    path: Path, unit: str | None, kind: str | None, most: int
) -> dict[str, SpeedTable] | None:
    """A column of speeds and one for each halo, by its heading; or None for one halo's file."""
    with within(path):
        table = read_table(path, HALO.knows, LARGE)
        speed, columns = _speed_and_others(table)
        # Columns of several kinds, like f beside eta or beside its error, tell of one halo.
        if len(columns) < 2 or len({(column.kind, _kind_of(column)) for column in columns}) > 1:
            return None
        if len(columns) > most:
            raise HidxError(f"it has {len(columns):,} halos, over the limit of {most:,}")
        names = [column.heading or str(number) for number, column in enumerate(columns, 1)]
        if len(set(names)) < len(names):
            raise HidxError("two halos have one heading; give each its own")
        speeds = _speeds(table, speed, unit)
        return {n: _halo(table, speeds, c, kind) for n, c in zip(names, columns, strict=True)}


def _speed_and_others(table: Table) -> tuple[Column, list[Column]]:
    columns = HALO.columns(table)
    speeds = [column for column in columns if column.kind == "speed"]
    speeds = speeds or [column for column in columns if is_unit(column.unit, "km/s")]
    speeds = speeds or ([] if table.header else columns[:1])
    if len(speeds) != 1 or len(columns) < 2:
        raise HidxError(f"two columns are needed: `speed`, and f(v), η or the cdf{_listed(table)}")
    HALO.take(speeds[0], "speed", "head it speed")
    return speeds[0], [column for column in columns if column != speeds[0]]


def _listed(table: Table) -> str:
    return f" ({', '.join(filter(None, table.header[:6]))})" if table.header else ""


def _the_halo(table: Table, columns: list[Column], kind: str | None) -> Column:
    wanted = [kind] if kind else list(KINDS)
    meant = [column for column in columns if len(columns) == 1 or column.kind in wanted]
    meant = meant or [column for column in columns if _kind_of(column) in wanted]
    if len(meant) > 1 and not kind:
        raise HidxError(f"several columns could be the halo{_listed(table)}; choose one with kind")
    if len(meant) != 1:
        raise HidxError(
            f"it has {len(columns) + 1} columns{_listed(table)}, but a halo has two: the speed, "
            "and f(v), η or the cdf. For one column of a wider table, head that column f, eta or "
            "cdf; for a set with a halo in each column, give the file as halos. Speeds in a row "
            f"are read only with one row below them. {BY_ANGLE}"
        )
    return meant[0]


def _kind_of(column: Column) -> str | None:
    """What a heading says that it holds, also beside a halo's name as in eta_SHM."""
    found = (
        kind for kind, word in _BESIDE_A_NAME.items() if re.search(word, column.heading.casefold())
    )
    return column.kind if column.kind in KINDS else next(found, None)


def _speeds(table: Table, column: Column, unit: str | None) -> tuple[Array, float]:
    """In km/s, and how many of those the file's unit is."""
    if not column.unit and not unit:
        raise HidxError("the speed has no unit; write 'speed [km/s]', or set speed_unit")
    scale, speed = (
        agreed_scale(column.unit, unit, "speed_unit", "km/s"),
        table.numbers(column.position),
    )
    table.require(np.isfinite(speed) & (speed >= 0), column.position, "the speed must be 0 or more")
    table.require(is_first(speed), column.position, f"the speed is repeated. {BY_ANGLE}")
    return speed * scale, scale


def _halo(
    table: Table, speeds: tuple[Array, float], column: Column, kind: str | None
) -> SpeedTable:
    speed, speed_factor = speeds
    named = _kind_of(column)
    # A plain f is also how a cumulative F reads, once its case is gone.
    if kind and named not in (None, kind, "f"):
        raise HidxError(f"the column is headed {column.title}, but kind is {kind!r}")
    kind = kind or (named if table.header or named != "f" else None)
    HALO.refuse_altered(_without_factor(column), "halo's " + (kind or "f"))
    values = table.numbers(column.position)
    good = np.isfinite(values) & (values >= -1e-9 * np.nanmax(values, initial=0))
    table.require(
        good, column.position, f"the halo {column.title} must be a finite number, 0 or more"
    )
    ours = "" if kind == "cdf" else "s/km"
    if is_unit(column.unit, ours):
        return SpeedTable(
            speed, values.clip(0) * factor(column.unit, ours), kind, True, speed_factor
        )
    # Brackets may also hold an argument, as in f(v), or "a.u.".
    if re.search(r"10|1e|/", column.unit) and "=" not in column.unit:
        warn(f"the halo's unit {column.unit!r} is not understood or applied; use s/km")
    scale = 1 if kind == "cdf" else 1 / speed_factor
    return SpeedTable(speed, values.clip(0) * scale, kind, kind == "cdf", speed_factor)


def _without_factor(column: Column) -> Column:
    """A halo's norm is checked in any case, so a factor in its unit needs only a warning."""
    is_unit_with_factor = re.match(r"[x×]?\s*1", column.unit) and "/" in column.unit
    plain = column._replace(heading=column.heading.replace(column.unit, "v"))
    return plain if is_unit_with_factor else column


def read_yield(path: Path) -> tuple[Array, Array]:
    """Energies in eV and P(n_e | E) from n_e = 1, in Ramanathan and Kurinsky's format."""
    with within(path):
        table = read_table(path, lambda heading: YIELD.column(0, heading).kind == "energy")
        first, by_n_e, is_numbered = _energy_and_chances(table)
        energy = table.numbers(first.position) * factor(first.unit or "eV", "eV")
        chance = np.transpose([shares(table, c, table.numbers(c.position)) for c in by_n_e])
        valid = (chance >= 0).all(1) & (chance.sum(1) <= 1.001)
        for good, problem in (
            (np.isfinite(energy) & (energy >= 0), "the energy must be 0 or more"),
            (valid, "probabilities must not be negative, nor sum to over 1"),
            (is_first(energy), "the energy is repeated"),
        ):
            table.require(good, first.position, problem)
        if len(energy) < 2 or not chance.any():
            raise HidxError("two or more energies, and some probability, are needed")
        energy, chance = np.sort(energy), chance[np.argsort(energy)]
        if not is_numbered and _starts_from_none(energy, chance):
            warn(
                f"{path.name}: its second column is read as P(1), but looks like P(0); "
                "say which it is with a header like 'energy P0 P1 ...'"
            )
        return energy, chance


def _energy_and_chances(table: Table) -> tuple[Column, list[Column], bool]:
    """The column of the energy, those of P(1), P(2), ..., and whether headings number them."""
    columns = YIELD.columns(table)
    n_e = {column: re.sub(r"\D", "", column.heading) for column in columns}
    if not table.header and not all(list(n_e.values())[1:]):
        return YIELD.take(columns[0], "energy", "head it energy"), columns[1:], False
    energies = [column for column in columns if column.kind == "energy"]
    energies = energies or [column for column in columns if not n_e[column]] or columns[:1]
    numbered = sorted((int(n_e[c]), c) for c in columns if n_e[c] and c not in energies)
    for number, column in numbered:
        YIELD.take(column, f"chance of n_e = {number}", f"head it P{number}")
    numbered = [(number, column) for number, column in numbered if number]  # P(0) is the rest
    if (
        len(energies) != 1
        or [n for n, _ in numbered] != [*range(1, len(numbered) + 1)]
        or not numbered
    ):
        raise HidxError("the columns must be the energy, then P(1), P(2), ...")
    point_out_unused([c for c in columns if not n_e[c] and c not in energies], "remove it")
    return YIELD.take(energies[0], "energy", "head it energy"), [c for _, c in numbered], True


def _starts_from_none(energy: Array, chance: Array) -> bool:
    """Two pairs take at least twice the energy of one, so P(2) cannot lead right from the start."""
    if chance.shape[1] < 2 or not chance[:, 0].any():
        return chance.shape[1] > 1
    onset, second_leads = energy[chance[:, 0] > 0][0], energy[chance[:, 1] > 0.5]
    return bool(onset == 0 or (second_leads.size and second_leads[0] < 2 * min(onset, WIDEST_GAP)))
