"""Curves of σ_e against mass: published ones from the cache, and the user's own files."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, unknown, within
from hidx.files import locate
from hidx.formats.columns import is_blank
from hidx.formats.downloads import fetched, is_fetched
from hidx.formats.headings import Column, Vocabulary, agreed_scale, one_chosen, point_out_unused
from hidx.formats.splitting import parse_table
from hidx.formats.tables import Table, is_numeric
from hidx.formats.text import read_text
from hidx.physics import freeze_in
from hidx.physics.units import is_unit

FREEZE_IN = "freeze-in"
_BOTH_MEDIATORS = {
    "DAMIC-M": "DAMIC-M_2025.txt",
    "DarkSide-50": "DarkSide-50.txt",
    "EDELWEISS": "EDELWEISS.txt",
    "PandaX-II": "PandaX.txt",
    "SENSEI 1e": "SENSEI_1e.txt",
    "SuperCDMS": "CDMS-HVeV.txt",
    "XENON10": "XENON10.txt",
}
# For each mediator: its downloads, and the file of each curve in them.
PUBLISHED = {
    "heavy": {
        "limits-heavy": _BOTH_MEDIATORS | {"XENON100": "XENON100.txt", "XENON1T": "XENON1T.txt"}
    },
    "light": {"limits-light": _BOTH_MEDIATORS},
}
NAMES = sorted({FREEZE_IN, *(n for d in PUBLISHED.values() for files in d.values() for n in files)})
MAX_BYTES = 10**6
MAX_FILES = 32
LEAST_MASS = 1e-12  # MeV; a smaller number is a cross-section in the wrong column
STYLE = ("color", "linestyle", "fill")
KEYS = ("file", "label", "mass_unit", "sigma_unit", "column", "mass_column", "where", *STYLE)
HEADINGS = Vocabulary(
    {
        "mass": "(wimp|dm|darkmatter|chi|χ)?(m|mass)(chi|χ|x|dm)?",
        "sigma": "(?=.*[a-zσ]{2}|σ)(sigma|σ|bar|overline|crosssection|xsec|limit|upper|ul|cl|90|95"
        "|observed|obs|expected|exp|median|sensitivity|dm|electron|nucleon|e|n)+",
    },
    {"mass": ("MeV",), "sigma": ("cm^2",)},
    usual=r"1/q\S*|[ +±]\d-(sigma|σ)|cm\W*2",
)
LABELS = ("experiment", "F_DM", "toy")  # of the rows of one curve, in hidx's own export


@dataclass(frozen=True)
class Curve:
    label: str
    m_chi: Array  # MeV, in the file's order: a contour may turn back
    sigma_e: Array  # cm²
    style: Mapping[str, Any] = field(default_factory=dict)  # of `STYLE`, as the user gave them


def published_names(value: Any) -> list[str]:
    """The names that a setting asks for: true for all, false for none, or some."""
    if value is None or str(value).lower() == "false":
        return []
    if str(value).lower() == "true":
        return NAMES
    known = {name.lower(): name for name in NAMES}
    wanted = [str(item).strip() for item in (value.split(",") if isinstance(value, str) else value)]
    for name in wanted:
        if name.lower() not in known:
            raise unknown("published curve", name, NAMES)
    return [known[name.lower()] for name in wanted]


def published_curves(mediator: str, names: list[str]) -> tuple[list[Curve], list[str]]:
    """Those of the named curves that are at hand, and the downloads that would add the rest."""
    curves, missing = [], []
    for download, files in PUBLISHED.get(mediator, {}).items():
        wanted = {name: file for name, file in files.items() if name in names}
        try:
            paths = {path.name: path for path in fetched(download)} if wanted else {}
        except HidxError:
            missing.append(download)
        else:
            curves += [read_curve(paths[f], name, "MeV", "cm^2") for name, f in wanted.items()]
    if mediator == "light" and FREEZE_IN in names:
        curves.append(Curve(FREEZE_IN, freeze_in.M_CHI, freeze_in.SIGMA_E))
    return curves, missing


def own_curves(value: Any) -> list[Curve]:
    """The curves that a setting names: each a path, or a table of `KEYS`."""
    entries = [] if value is None else value if isinstance(value, list | tuple) else [value]
    if len(entries) > MAX_FILES:
        raise HidxError(f"{len(entries)} files are over the limit of {MAX_FILES}")
    return [_own_curve(e if isinstance(e, Mapping) else {"file": e}) for e in entries]


def fingerprint(choices: Mapping[str, Any]) -> list[Any]:
    """What a figure with these options shows of files, so that a change in them redraws it."""
    names = published_names(choices.get("published"))
    missing = [published_curves(mediator, names)[1] for mediator in PUBLISHED]
    own = [[*curve.m_chi, *curve.sigma_e] for curve in own_curves(choices.get("curves"))]
    return [missing, own, bool(names) and is_fetched("damic-m-migdal")]


def _own_curve(entry: Mapping[str, Any]) -> Curve:
    for key in entry:
        if key not in KEYS:
            raise unknown("key", key, KEYS)
    if not isinstance(entry.get("file"), str | os.PathLike):
        raise HidxError('each is a path, or a table like {file = "a.csv", mass_unit = "GeV"}')
    path = locate(entry["file"])
    label = str(entry.get("label", path.stem))
    choices = {key: entry[key] for key in ("column", "mass_column", "where") if key in entry}
    curve = read_curve(path, label, entry.get("mass_unit"), entry.get("sigma_unit"), **choices)
    return replace(curve, style={key: entry[key] for key in STYLE if key in entry})


def read_curve(
    path: Path,
    label: str,
    mass_unit: str | None,
    sigma_unit: str | None,
    column: str | int | None = None,
    mass_column: str | int | None = None,
    where: Mapping[str, Any] | None = None,
) -> Curve:
    """σ_e against mass. Units are the header's or those given, and never guessed.

    Columns are chosen by heading or by number, and rows by `where`: {heading: value}. A point with
    no cross-section, as below a threshold, is skipped.
    """
    with within(path):
        table = parse_table(read_text(path, MAX_BYTES), HEADINGS.knows, either_way=True)
        columns = HEADINGS.columns(table)
        table = _one_curve(table, columns, where or {})
        mass, sigma = _mass_and_sigma(table, columns, mass_column, column)
        filled = [i for i, row in enumerate(table.rows) if not _is_gap(row.cells[sigma.position])]
        if len(filled) < 2:
            raise HidxError("two columns are needed, mass and σ_e, with two rows or more")
        table = table.part(filled)
        m_chi = table.numbers(mass.position) * agreed_scale(
            mass.unit, mass_unit, "mass_unit", "MeV"
        )
        sigma_e = table.numbers(sigma.position) * agreed_scale(
            sigma.unit, sigma_unit, "sigma_unit", "cm^2"
        )
        table.require(np.isfinite(m_chi) & (m_chi > 0), mass.position, "the mass must be above 0")
        table.require(sigma_e > 0, sigma.position, "σ_e must be above 0, and not a logarithm")
        table.require(
            m_chi > LEAST_MASS, mass.position, "too small a mass; are the columns swapped?"
        )
        return Curve(label, m_chi, sigma_e)


def _is_gap(cell: Any) -> bool:
    return is_blank(cell) or cell == "Indeterminate"


def _one_curve(table: Table, columns: list[Column], where: Mapping[str, Any]) -> Table:
    """The rows that `where` asks for. Those of several experiments make no one curve."""
    if not isinstance(where, Mapping):
        raise HidxError('where is a table like {experiment = "run 1", F_DM = "heavy"}')
    for key, wanted in where.items():
        position = one_chosen(columns, key).position
        cells = [str(row.cells[position]) for row in table.rows]
        if str(wanted) not in cells:
            raise unknown(str(key), wanted, dict.fromkeys(cells))
        table = table.part(i for i, cell in enumerate(cells) if cell == str(wanted))
    for column in (column for column in columns if column.heading in LABELS):
        values = list(dict.fromkeys(row.cells[column.position] for row in table.rows))
        if len(values) > 1:
            raise HidxError(
                f"it holds several curves, by {column.heading}; choose one with "
                f'where = {{{column.heading} = "{values[0]}"}}'
            )
    return table


def _mass_and_sigma(
    table: Table, columns: list[Column], mass_key: object, sigma_key: object
) -> tuple[Column, Column]:
    if len(columns) < 2:
        raise HidxError("two columns are needed, mass and σ_e, with two rows or more")
    mass = _mass(table, columns) if mass_key is None else one_chosen(columns, mass_key)
    others = [column for column in columns if column != mass]
    HEADINGS.refuse_altered(mass, "mass")
    if sigma_key is not None:
        sigma = one_chosen(others, sigma_key)
        HEADINGS.refuse_altered(sigma, "cross-section")
        return mass, sigma
    curves = [column for column in others if len(others) == 1 or _could_be_curve(table, column)]
    if len(curves) != 1:
        titles = ", ".join(column.title for column in (curves or others)[:10])
        raise HidxError(f"it holds several curves ({titles}); choose one with the key column")
    sigma = HEADINGS.take(curves[0], "cross-section", "head it sigma_e, or set the key column")
    left = [c for c in others if c != sigma and c.heading not in (*LABELS, "process", "status")]
    point_out_unused(
        left, f"column = {sigma.heading or sigma.position + 1!r} says that this is meant"
    )
    return mass, sigma


def _mass(table: Table, columns: list[Column]) -> Column:
    masses = [column for column in columns if column.kind == "mass"]
    masses = masses or [column for column in columns if is_unit(column.unit, "MeV")]
    if not masses and (len(columns) == 2 or not table.header):
        masses = [column for column in columns if column.kind != "sigma"][:1]
    if len(masses) != 1:
        raise HidxError(
            "which column is the mass? Head it 'mass [MeV]', or set the key mass_column"
        )
    return HEADINGS.take(masses[0], "mass", "head it mass, or set the key mass_column")


def _could_be_curve(table: Table, column: Column) -> bool:
    """By its heading, or by numbers as small as cross-sections."""
    if column.kind == "sigma" or is_unit(column.unit, "cm^2") or not table.header:
        return True
    rows = [row for row in table.rows if not _is_gap(row.cells[column.position])]
    numbers = [
        table.number(r, column.position) for r in rows if is_numeric(r.cells[column.position])
    ]
    return any(0 < number < LEAST_MASS for number in numbers)
