"""Curves of a cross section or coupling against mass: published ones, and the user's own."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, unknown, within
from hidx.files import digest, locate
from hidx.formats.columns import is_blank
from hidx.formats.counts import files_of
from hidx.formats.curve_claims import COUPLING, CROSS_SECTION, PARTICLES, Claims, claims_of, note_of
from hidx.formats.curve_tables import read_table
from hidx.formats.curve_values import QUANTITIES, as_entry, is_pair_of_arrays, points_of
from hidx.formats.downloads import fetched, is_fetched
from hidx.formats.headings import Column, Vocabulary, agreed_scale, one_chosen, point_out_unused
from hidx.formats.tables import Table, is_numeric
from hidx.physics import freeze_in, freeze_out
from hidx.physics.units import is_unit
from hidx.products.specs import PRODUCTS


class BuiltIn(NamedTuple):
    """A benchmark of elastic scattering."""

    mediator: str
    m_chi: Array  # MeV
    sigma_e: Array  # cm²
    source: str


FREEZE_IN = "freeze-in"
BENCHMARKS = {
    FREEZE_IN: BuiltIn("light", freeze_in.M_CHI, freeze_in.SIGMA_E, freeze_in.SOURCE),
    "freeze-out": BuiltIn("heavy", freeze_out.M_CHI, freeze_out.SIGMA_E, freeze_out.SOURCE),
}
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
        "limits-heavy": _BOTH_MEDIATORS | {"XENON100": "XENON100.txt", "XENON1T": "XENON1T.txt"},
        "xenonnt-limits": {
            "XENONnT": "XENONnT_SR012_s2_only_wimp_electron_qedark_after_pcl_limit.csv"
        },
        "pandax-4t-limits": {"PandaX-4T": "WIMPE_PandaX-4T_s2only_2025_heavymediator.csv"},
    },
    "light": {"limits-light": _BOTH_MEDIATORS},
}
IN_GEV = ("XENONnT", "PandaX-4T")  # The masses of the others are in MeV.
NAMES = sorted(
    {*BENCHMARKS, *(n for d in PUBLISHED.values() for files in d.values() for n in files)}
)
MAX_FILES = 32
LEAST_MASS = 1e-12  # MeV; a smaller number is a cross-section in the wrong column
STYLE = ("color", "linestyle", "fill")
CHOICES = ("column", "mass_column", "where", "table")
COMMON_KEYS = ("label", "mass_unit", "sigma_unit", *STYLE)
KEYS = {"file": CHOICES, "function": (), "m_chi": QUANTITIES}  # each source has its own too
HEADINGS = Vocabulary(
    {
        "mass": "(wimp|dm|darkmatter|chi|χ|(dark|hidden)photon|alp|axion)?(m|mass)"
        "(chi|χ|x|dm|a|aprime|v|alp)?",
        "sigma": "(?=.*[a-zσ]{2}|σ)(sigma|σ|bar|overline|crosssection|xsec|limit|upper|ul|cl|90|95"
        "|observed|obs|expected|exp|median|sensitivity|dm|electron|nucleon|e|n)+",
        COUPLING: f"({'|'.join(PARTICLES.values())}|coupling|limit|upper|ul|cl|90|95|obs(erved)?)+",
    },
    {"mass": ("MeV",), "sigma": ("cm^2",)},
    usual=r"1/q\S*|/\s*q\)\^\S*|[ +±]\d-(sigma|σ)|cm\W*2",
)
# In hidx's own exports: what labels the rows of one curve, what stands beside it, and the variable
# that each of HEPData's headings stands for.
LABELS = ("experiment", "F_DM", "toy", "assumption")
BESIDE = (
    "method",
    "status",
    "halo",
    "halos",
    "halo_parameters",
    "signal_error",
    "tables",
    "data_fingerprint",
)
LIMITS = ("sigma_e", "sigma_n", "coupling")
VARIABLES = {
    variable.long_name: name
    for kind in ("limit_ladder", "cross_section_limits", "absorption_limits")
    for name, variable in PRODUCTS[kind].variables.items()
}


@dataclass(frozen=True)
class Curve:
    label: str
    m_chi: Array  # MeV, in the file's order: a contour may turn back
    sigma_e: Array  # cm²; or a coupling, which has no unit
    style: Mapping[str, Any] = field(default_factory=dict)  # of `STYLE`, as the user gave them
    claims: Claims = field(default_factory=Claims)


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
            for name, file in wanted.items():
                curves.append(
                    read_curve(paths[file], name, "GeV" if name in IN_GEV else "MeV", "cm^2")
                )
    for name, line in BENCHMARKS.items():
        if name in names and line.mediator == mediator:
            curves.append(Curve(name, line.m_chi, line.sigma_e))
    return curves, missing


def own_curves(value: Any, *, of_coupling: bool = False) -> list[Curve]:
    """The curves that a setting names: each a path, two arrays, a function, or a table of keys.

    With `of_coupling`, a column that has no unit and no telling heading is a coupling.
    """
    entries = _entries(value, COUPLING if of_coupling else "sigma")
    return [_own_curve(entry, of_coupling) for entry in entries]


def _entries(value: Any, quantity: str = "sigma") -> list[Mapping[str, Any]]:
    is_list = isinstance(value, list | tuple) and not is_pair_of_arrays(value)
    listed = [] if value is None else value if is_list else [value]
    if len(listed) > MAX_FILES:
        raise HidxError(f"{len(listed)} files are over the limit of {MAX_FILES}")
    entries = [as_entry(entry, quantity) for entry in listed]
    for entry in entries:
        source = next((key for key in KEYS if key in entry), "file")
        allowed = (source, *COMMON_KEYS, *KEYS[source])
        for key in entry:
            if key not in allowed:
                raise unknown("key", key, allowed if source in entry else [*allowed, *KEYS])
        if source == "m_chi" and len(set(QUANTITIES) & set(entry)) != 1:
            raise HidxError(f"beside m_chi, give one of {', '.join(QUANTITIES)}")
        if source == "file" and not isinstance(entry.get("file"), str | os.PathLike):
            raise HidxError(
                'each is a path, or a table like {file = "a.csv", mass_unit = "GeV"}, or two '
                "arrays of masses and values, or a function of the mass"
            )
    return entries


def fingerprint(choices: Mapping[str, Any]) -> list[Any]:
    """What a figure with these options shows of files, so that a change in them redraws it."""
    names = published_names(choices.get("published"))
    missing = [published_curves(mediator, names)[1] for mediator in PUBLISHED]
    paths = [locate(entry["file"]) for entry in _entries(choices.get("curves")) if "file" in entry]
    own = [digest(file) for path in paths for file in files_of(path)]
    return [missing, own, bool(names) and is_fetched("damic-m-migdal")]


def _own_curve(entry: Mapping[str, Any], of_coupling: bool) -> Curve:
    curve = (_from_file if "file" in entry else _from_values)(entry, of_coupling)
    return replace(curve, style={key: entry[key] for key in STYLE if key in entry})


def _from_values(entry: Mapping[str, Any], of_coupling: bool) -> Curve:
    name = getattr(entry.get("function"), "__name__", "")
    label = str(entry.get("label", name if name.isidentifier() else "your model"))
    stated = next((key for key in ("sigma_e", "sigma_n", COUPLING) if key in entry), "")
    with within(f"the curve {label!r}"):
        return Curve(label, *points_of(entry, of_coupling=of_coupling), claims=Claims(stated))


def _from_file(entry: Mapping[str, Any], of_coupling: bool) -> Curve:
    path = locate(entry["file"])
    label = str(entry.get("label", path.stem))
    units = entry.get("mass_unit"), entry.get("sigma_unit")
    choices = {key: entry[key] for key in CHOICES if key in entry}
    return read_curve(path, label, *units, **choices, of_coupling=of_coupling)


def read_curve(
    path: Path,
    label: str,
    mass_unit: str | None,
    sigma_unit: str | None,
    column: str | int | None = None,
    mass_column: str | int | None = None,
    where: Mapping[str, Any] | None = None,
    table: str | int | None = None,
    *,
    of_coupling: bool = False,
) -> Curve:
    """A cross section or coupling against mass. Units are the header's or those given.

    Columns are chosen by heading or by number, and rows by `where`: {heading: value}. A point with
    no value, as below a threshold, is skipped.
    """
    with within(path):
        rows, qualifiers = read_table(path, HEADINGS, table)
        rows.header = rows.header and [*map(_by_variable, rows.header)]
        columns = HEADINGS.columns(rows)
        rows = _one_curve(rows, columns, where or {})
        mass, value = _mass_and_sigma(rows, columns, mass_column, column and _by_variable(column))
        notes = _notes(rows, [other for other in columns if other not in (mass, value)])
        claims = claims_of(value.heading, qualifiers.get(value.position, {}) | notes)
        if not claims.quantity:
            is_coupling = of_coupling and not (sigma_unit or is_unit(value.unit, "cm^2"))
            claims = replace(claims, quantity=COUPLING if is_coupling else CROSS_SECTION)
        filled = [i for i, row in enumerate(rows.rows) if not _is_gap(row.cells[value.position])]
        if len(filled) < 2:
            raise HidxError("two columns are needed, mass and σ_e, with two rows or more")
        rows = rows.part(filled)
        m_chi = rows.numbers(mass.position) * agreed_scale(mass.unit, mass_unit, "mass_unit", "MeV")
        values = rows.numbers(value.position) * _scale(value, sigma_unit, claims)
        name = "the coupling" if claims.quantity == COUPLING else "σ_e"
        rows.require(np.isfinite(m_chi) & (m_chi > 0), mass.position, "the mass must be above 0")
        rows.require(values > 0, value.position, f"{name} must be above 0, and not a logarithm")
        rows.require(
            m_chi > LEAST_MASS, mass.position, "too small a mass; are the columns swapped?"
        )
        return Curve(label, m_chi, values, claims=claims)


def _by_variable(heading: Any) -> Any:
    """A heading of hidx's own HEPData export, as its CSV has it. Any other is left as it is."""
    name, bracket, unit = str(heading).partition(" [")
    return VARIABLES[name] + bracket + unit if name in VARIABLES else heading


def _notes(table: Table, columns: list[Column]) -> dict[str, str]:
    """The columns that state an assumption, with the one value that the curve's rows have."""
    first = table.rows[0].cells
    return {c.heading: str(first[c.position]) for c in columns if _is_note(table, c)}


def _is_note(table: Table, column: Column) -> bool:
    """A heading like `90% CL` may also stand over the limits themselves."""
    values = {str(row.cells[column.position]) for row in table.rows}
    return bool(note_of(column.heading)) and len(values) == 1


def _scale(column: Column, unit: str | None, claims: Claims) -> float:
    if claims.quantity != COUPLING:
        return agreed_scale(column.unit, unit, "sigma_unit", "cm^2")
    if stated := unit or (column.unit not in ("", "1", "-") and column.unit):
        raise HidxError(f"a coupling has no unit, but the column {column.title} has {stated!r}")
    return 1.0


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
    for column in (column for column in columns if _labels_rows(table, column)):
        values = list(dict.fromkeys(row.cells[column.position] for row in table.rows))
        if len(values) > 1:
            raise HidxError(
                f"it holds several curves, by {column.heading}; choose one with "
                f'where = {{{column.heading} = "{values[0]}"}}'
            )
    return table


def _labels_rows(table: Table, column: Column) -> bool:
    """Numbers do not, since a mediator's mass may vary along one curve."""
    has_text = not all(is_numeric(row.cells[column.position]) for row in table.rows)
    is_assumption = note_of(column.heading) in ("mediator", "process", "particle")
    return column.heading in LABELS or (is_assumption and has_text)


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
    if limit := _exported_limit(others):
        return mass, limit
    others = [c for c in others if c.heading not in LABELS + BESIDE and not _is_note(table, c)]
    curves = [column for column in others if len(others) == 1 or _could_be_curve(table, column)]
    if len(curves) != 1:
        titles = ", ".join(column.title for column in (curves or others)[:10])
        raise HidxError(f"it holds several curves ({titles}); choose one with the key column")
    sigma = HEADINGS.take(curves[0], "cross-section", "head it sigma_e, or set the key column")
    left = [column for column in others if column != sigma]
    point_out_unused(
        left, f"column = {sigma.heading or sigma.position + 1!r} says that this is meant"
    )
    return mass, sigma


def _exported_limit(columns: list[Column]) -> Column | None:
    """The observed limit, if these are the columns of hidx's own export."""
    by_name = {column.heading.partition(" [")[0]: column for column in columns}
    if not {"sensitivity", "method", "status"} <= set(by_name):
        return None
    return next((by_name[name] for name in LIMITS if name in by_name), None)


def _mass(table: Table, columns: list[Column]) -> Column:
    masses = [column for column in columns if column.kind == "mass"]
    masses = masses or [column for column in columns if is_unit(column.unit, "MeV")]
    if not masses and (len(columns) == 2 or not table.header):
        masses = [column for column in columns if column.kind not in ("sigma", COUPLING)][:1]
    if len(masses) != 1:
        raise HidxError(
            "which column is the mass? Head it 'mass [MeV]', or set the key mass_column"
        )
    return HEADINGS.take(masses[0], "mass", "head it mass, or set the key mass_column")


def _could_be_curve(table: Table, column: Column) -> bool:
    """By its heading, or by numbers as small as cross-sections."""
    if column.kind in ("sigma", COUPLING) or is_unit(column.unit, "cm^2") or not table.header:
        return True
    rows = [row for row in table.rows if not _is_gap(row.cells[column.position])]
    numbers = [
        table.number(r, column.position) for r in rows if is_numeric(r.cells[column.position])
    ]
    return any(0 < number < LEAST_MASS for number in numbers)
