"""Which column of a table of counts is which, and what its cells hold."""

import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hidx.arrays import Array
from hidx.errors import HidxError, unknown, warn
from hidx.formats.component_headings import refuse_altered_name, split_component
from hidx.formats.energy_response import energy_columns, with_labels_of_energy
from hidx.formats.headings import (
    LOG_OR_SCALE,
    Column,
    Vocabulary,
    chosen,
    doubt_title,
    numbers_rows,
    one_chosen,
    point_out_unused,
)
from hidx.formats.tables import Row, Table, split_heading
from hidx.formats.text import clean

COLUMNS = {
    "n_e": "ne n nelectrons electrons numberofelectrons neh q charge nelec",
    "bin": "bin label pattern binlabel",
    "counts": "counts count events observed observedevents nobs obs nevents data numberofevents",
    "rate": "rate eventrate observedrate",
    "exposure": "exposure effectiveexposure",
    "efficiency": "efficiency eff",
    "background": "background backgrounds bkg bg expectedbackground backgroundevents",
}
# As patterns. These give way to a column that is named as above.
_BACKGROUND = "(total|known|expected|predicted|estimated|n)*(backgrounds?|bkgd?|bg|bckg)"
_ERROR = "(rel|relative|abs|absolute)?(err|errors?|unc|uncert|uncertainty|sigma|σ|std|syst?)"
_SHARING = "(shared|independent|correlated|uncorrelated)?"
FURTHER = {
    "n_e": "(n|numberof)?(eh|electronhole)?pairs",
    "n_e_low": "(ne|electrons)(low|min)",
    "n_e_high": "(ne|electrons)(high|max)",
    "channel": "channel",
    "counts": "observed(counts|data)|ncounts|nobserved|dataevents|n?evts?",
    "efficiency": "(signal|total|detection|selection|overall)efficiency",
    "background": f"{_BACKGROUND}(total|events|counts|rate|prediction|expected)?",
    "background_error": _SHARING
    + f"({_BACKGROUND}{_SHARING}{_ERROR}|({_ERROR}|delta){_BACKGROUND})",
    "bin_error": "binerror",
    "shared_error": "sharederrors?",
    "efficiency_error": f"(eff|efficiency){_ERROR}",
    "exposure_error": f"exposure{_ERROR}",
    "background_model": "backgroundmodel",
    "start": "(t|time|date|run)?(start|begin)(time|date|utc)?",
    "end": "(t|time|date|run)?(end|stop)(time|date|utc)?",
    "experiment": "experiment",
    "material": "material",
    "ionization": "ionization",
    "source": "source",
    "references": "references",
    "toy": "toy",
    "comparison": "comparison",
    "stronger_than_published": "strongerthanpublished",
    "overlaps": "overlaps",
    "origin": "origin",
    "search_regions": "searchregions",
    "nuisances": "nuisances",
    "errors_in_time": "errorsintime",
    "scatter": "scatter",
    "orientation": "orientation",
    "sidereal_start": "(sidereal|lst)(start|begin)",
    "sidereal_end": "(sidereal|lst)(end|stop)",
    "latitude": "latitude",
    "longitude": "longitude",
    "depth": "depth",
}
OF = ": "  # between what a column holds and the background's component that it is of
OF_COMPONENTS = ("background", "background_error", "bin_error", "shared")
ACCEPTANCE = "acceptance_"  # and then an n_e
BINS = {"n_e", "n_e_low", "bin", "channel"}  # the columns that may say what a row counts
UNUSED = "unused"
MAPPING_HINT = "say what a column holds with the setting columns, like {'N obs': 'counts'}"
_ALIASES = {alias: name for name, aliases in COLUMNS.items() for alias in aliases.split()}
COUNTS = Vocabulary(
    {name: "|".join(aliases.split()) for name, aliases in COLUMNS.items()},
    {"exposure": ("kg year",), "rate": ("1/(kg year)",)},
)
_REMARKS = ("total", "known", "expected", "predicted")  # in brackets, and no unit
_PLUS_MINUS = re.compile(r"±|\+/?-|\\pm")


@dataclass(frozen=True)
class Hints:
    """The settings that say how to read a table. It remembers which of them were needed."""

    given: Mapping[str, Any] = field(default_factory=dict)
    own: Mapping[str, Any] = field(default_factory=dict)  # an experiment's file comes first
    needed: set[str] = field(default_factory=set)
    headings: set[str] = field(default_factory=set)  # the keys of `columns` that were found

    def take(self, name: str) -> Any:
        if name in self.own:
            return self.own[name]
        self.needed.add(name)
        return self.given.get(name)

    @property
    def columns(self) -> dict[str, str]:
        return {**self.given.get("columns", {}), **self.own.get("columns", {})}

    def knows(self, heading: str) -> bool:
        """Whether a heading marks a header."""
        named = (_plain(theirs) for theirs in self.columns if not theirs.isdecimal())
        return bool(meaning_of(heading)) or _plain(heading) in named


@dataclass(frozen=True)
class Uncertain:
    """A cell with an error, in the value's unit."""

    value: Any
    error: Any

    def __str__(self) -> str:
        return f"{self.value} ± {self.error}"


@dataclass(frozen=True)
class Span:
    """A cell that gives a bin by its edges."""

    low: float
    high: float
    value: Any = ""

    def __str__(self) -> str:
        return str(self.value) if self.value != "" else f"{self.low:g} to {self.high:g}"


@dataclass(frozen=True)
class Columns:
    """A table whose columns go by hidx's names."""

    table: Table
    found: Mapping[str, Column]

    def __contains__(self, name: str) -> bool:
        return name in self.found

    def __getitem__(self, name: str) -> Column:
        return self.found[name]

    @property
    def rows(self) -> list[Row]:
        return self.table.rows

    def part(self, indices: Iterable[int]) -> "Columns":
        return replace(self, table=self.table.part(indices))

    def cells(self, name: str) -> list[Any]:
        position = self[name].position
        return [row.cells[position] for row in self.rows]

    def texts(self, name: str) -> list[str]:
        return [cell if isinstance(cell, str) else _text(cell) for cell in self.cells(name)]

    def blank(self, name: str) -> Array:
        return np.array([is_blank(cell) for cell in self.cells(name)], bool)

    def number(self, name: str, row: Row, cell: Any) -> float:
        return self.table.value(with_error(cell).value, row, self[name].position)

    def numbers(self, name: str, where: Array | bool = True) -> Array:
        """The values without their errors, and 0 in the rows that are not wanted."""
        wanted = np.broadcast_to(where, len(self.rows))
        entries = zip(self.rows, self.cells(name), wanted, strict=True)
        return np.array([self.number(name, row, cell) if w else 0.0 for row, cell, w in entries])

    def errors(self, name: str) -> Array:
        """The errors of cells like "100 ± 30" and "100 ± 30%", and 0 for the other cells."""
        errors = np.zeros(len(self.rows))
        for i, (row, cell) in enumerate(zip(self.rows, self.cells(name), strict=True)):
            value, error = (parts := with_error(cell)).value, parts.error
            if error != "":
                relative = str(error).endswith("%") and not str(value).endswith("%")
                scale = self.number(name, row, value) if relative else 1
                errors[i] = scale * self.number(name, row, error)
        self.require(name, np.isfinite(errors) & (errors >= 0), "an error must be 0 or more")
        return errors

    def percent(self, name: str) -> Array:
        """Which cells carry their own percent sign."""
        return np.array([str(with_error(cell).value).endswith("%") for cell in self.cells(name)])

    def require(self, name: str, good: Array, problem: str) -> None:
        self.table.require(good, self[name].position, problem)


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.lower() in ("", "-", "--", "—", "nan", "nat", "na", "n/a")
    return pd.isna(cell) is True


def with_error(cell: Any) -> Uncertain:
    if isinstance(cell, str) and len(parts := _PLUS_MINUS.split(cell)) == 2:
        return Uncertain(*(part.strip() for part in parts))
    return cell if isinstance(cell, Uncertain) else Uncertain(cell, "")


def _text(cell: Any) -> str:
    return "" if is_blank(cell) else str(cell)


def _plain(heading: str) -> str:
    return split_heading(clean(heading))[0]


def meaning(name: str) -> str:
    """hidx's name for a heading as `split_heading` gives it, or nothing."""
    if match := re.fullmatch(r"acceptance(?:ne)?([1-9]\d*)", name):
        return ACCEPTANCE + match[1]
    further = (ours for ours, pattern in FURTHER.items() if re.fullmatch(pattern, name))
    return _ALIASES.get(name) or next(further, "")


def meaning_of(heading: str) -> str:
    """hidx's name for a whole heading, or nothing. A component's is like "background: Compton"."""
    if not (ours := _of_a_component(heading)):
        return meaning(_plain(heading))
    name = split_component(heading).name
    return ours if _plain(name) == "total" else ours + OF + name


def _of_a_component(heading: str) -> str:
    """Which of a component's columns a heading names, if any."""
    start, _, name = heading.partition(":")
    ours = "shared" if _plain(start) in ("shared", "backgroundshared") else meaning(_plain(start))
    return ours if name and ours in OF_COMPONENTS and split_component(heading).name else ""


def _unit_of(heading: str) -> str:
    is_named = _of_a_component(heading)
    return split_component(heading).unit if is_named else split_heading(clean(heading))[1]


def _column(position: int, heading: str) -> Column:
    if _of_a_component(heading):
        return Column(position, heading, _unit_of(heading))
    return COUNTS.column(position, heading)


def find_columns(table: Table, hints: Hints) -> Columns:
    """Name the columns: as the user does, else by their headings. None is dropped in silence."""
    header = table.header or [""] * table.width
    columns = [_column(*entry) for entry in enumerate(header)]
    named = _named_by_user(columns, hints)
    if table.header is None and not named:
        return _bare(table)
    found: dict[str, Column] = {}
    for column, ours in named.items():
        if _plain(ours) != UNUSED:
            _add(
                found,
                meaning_of(ours),
                _as_named(column._replace(kind=ours), meaning_of(ours), _unit_of(ours)),
            )
    rest = [c for c in columns if c not in named and not (table.header and numbers_rows(table, c))]
    unused = _add_by_heading(found, rest, hints)
    if not BINS & set(found) and (axis := energy_columns(unused)):
        table = with_labels_of_energy(table, axis, _edges_of_energy(table, axis))
        found["bin"] = axis[0]
        unused = [c for c in unused if c.position not in [edge.position for edge in axis]]
    _check_found(found, unused, header)
    return Columns(table, found)


def _edges_of_energy(table: Table, axis: list[Column]) -> Array:
    """(edge, row): from two columns, or from one whose cells are ranges, as HEPData's are."""
    if len(axis) == 2:
        return np.array([table.numbers(column.position) for column in axis])
    cells = [row.cells[axis[0].position] for row in table.rows]
    if not all(isinstance(cell, Span) for cell in cells):
        raise HidxError(
            f"the column {axis[0].title} gives no edges; bins of energy need the columns "
            "'energy_low [eV]' and 'energy_high [eV]'"
        )
    return np.array([(cell.low, cell.high) for cell in cells]).T


def _bare(table: Table) -> Columns:
    place = table.rows[0].place
    if table.width != 2:
        raise HidxError(
            f"{place}: {table.width} columns and no header; "
            "only n_e and counts can stand bare, so name the columns"
        )
    if len(table.rows) == 2 and _looks_transposed(table):
        raise HidxError(
            f"{place}: two rows of two could be rows of (n_e, counts), or a row of n_e and one of "
            "counts; name the columns, as in {'n_e': [...], 'counts': [...]}"
        )
    doubt_title(table)
    named = [meaning(_plain(word)) for word in table.caption]
    for position, word in enumerate(table.caption if any(named) else ()):
        COUNTS.refuse_altered(Column(position, word, ""), ("n_e", "counts")[position])
    if named and (named[1] in ("n_e", "rate") or (named[0] == "n_e" and named[1] != "counts")):
        warn(
            f"the columns are read as n_e and counts, though {' '.join(table.caption)!r} stands "
            "above them; head them n_e and counts, or with what they are"
        )
    return Columns(table, {"n_e": Column(0, "", ""), "counts": Column(1, "", "")})


def _looks_transposed(table: Table) -> bool:
    """Whether the first row is a closer run of n_e than the first column."""
    try:
        (corner, below), (beside, _) = table.numbers(0), table.numbers(1)
    except HidxError:
        return False
    return bool(beside % 1 == 0 and 0 < beside - corner < abs(below - corner))


def _named_by_user(columns: list[Column], hints: Hints) -> dict[Column, str]:
    """The columns that the user names by heading or by number, with hidx's name for each."""
    named = {}
    for theirs, ours in hints.columns.items():
        if not meaning_of(ours) and _plain(ours) != UNUSED:
            error = unknown("kind of column", ours, dict.fromkeys([*COLUMNS, *FURTHER, UNUSED]))
            raise HidxError(f"columns maps a table's headings to hidx's names: {error}")
        if chosen(columns, theirs) or theirs in hints.own.get("columns", {}):
            named[one_chosen(columns, theirs)] = ours
            hints.headings.add(theirs)
    return named


def _as_named(column: Column, name: str, unit: str) -> Column:
    """What the user says holds, but they are told where the heading says otherwise."""
    if column.unit and unit and column.unit != unit:
        warn(f"the column {column.title} is read in {unit!r}, as the setting columns says")
    elif "error" not in name:
        COUNTS.doubt_altered(column, name)
    return column._replace(unit=unit or column.unit)


def _add(found: dict[str, Column], name: str, column: Column) -> None:
    if name in found:
        raise HidxError(
            f"the columns {found[name].heading!r} and {column.heading!r} both give {name}; "
            f"choose with the setting columns, like {{{column.heading!r}: {name!r}}}"
        )
    found[name] = column


def _add_by_heading(found: dict[str, Column], columns: list[Column], hints: Hints) -> list[Column]:
    """Add what is still missing, and return the columns that are left over."""
    if is_export := any(_plain(column.heading) == "binlabel" for column in columns):
        # In an export, `bin` only numbers the rows.
        columns = [column for column in columns if _plain(column.heading) != "bin"]
    unused = []
    for usual in (True, False):
        taken = set(found)
        for column in (c for c in columns if (_plain(c.heading) in _ALIASES) == usual):
            by_ending = column.kind if column.kind not in {*hints.given, *hints.own} else ""
            ours = meaning_of(column.heading) or by_ending
            if not ours or ours in taken or (ours == "channel" and taken & {"n_e", "bin"}):
                unused.append(column)
                continue
            _refuse_altered(column, ours, is_export=is_export)
            is_remark = column.unit.lower() in _REMARKS
            _add(found, ours, column._replace(unit="") if is_remark else column)
    return sorted(unused)


def _refuse_altered(column: Column, ours: str, *, is_export: bool) -> None:
    """The names in an export are those that the user has chosen, whatever their words."""
    is_named = bool(_of_a_component(column.heading))
    if ours in COLUMNS and not is_named:
        COUNTS.refuse_altered(column, ours)
    elif ("error" in ours or is_named) and (factor := LOG_OR_SCALE.search(column.unit)):
        raise HidxError(
            f"the column {column.title}: hidx does not understand {factor[0].strip()!r}. Give "
            "the numbers themselves, with their unit in brackets"
        )
    if is_named and not is_export:
        refuse_altered_name(column.heading)


def _misspelt(heading: str, names: list[str]) -> str:
    """The name that a heading is close to. In a short word, another first letter is no slip."""
    close = difflib.get_close_matches(word := heading.lower(), names, 1)
    return close[0] if close and (close[0][0] == word[0] or len(close[0]) > 6) else ""


def _check_found(found: Mapping[str, Column], unused: list[Column], header: list[str]) -> None:
    missing = [name for name in COLUMNS if name not in found]
    # Beside counts no rate is missing, nor a bin beside n_e.
    for pair in ({"counts", "rate"}, {"n_e", "bin"}):
        missing = [name for name in missing if not (name in pair and pair & set(found))]
    for heading in (column.heading for column in unused if ":" not in column.heading):
        # A misspelt background or efficiency must not be dropped.
        if close := _misspelt(heading, missing):
            raise HidxError(
                f"unknown column {heading!r}. Did you mean {close!r}? Rename it, or set columns "
                f"to {{{heading!r}: {close!r}}} or {{{heading!r}: {UNUSED!r}}}"
            )
    if not BINS & set(found) or not {"counts", "rate"} & set(found):
        raise HidxError(
            f"n_e, and counts or rate, are needed; the columns are {header}; {MAPPING_HINT}"
        )
    for pair in ({"start", "end"}, {"n_e_low", "n_e_high"}):
        if len(lacking := pair - set(found)) == 1:
            (present,) = pair - lacking
            raise HidxError(
                f"the column {found[present].heading!r} gives {present}, but none gives "
                f"{min(lacking)}; {MAPPING_HINT}"
            )
    point_out_unused(unused, f"the setting columns can name one, or mark it {UNUSED!r}")


def choose_table(names: list[str], hints: Hints) -> str:
    """The one table or sheet of a file, or that which the setting `table` names or numbers."""
    if not names:
        raise HidxError("it holds no table")
    if len(names) == 1 and _plain(hints.given.get("table", "")) not in (_plain(names[0]), "1"):
        return names[0]
    if (wanted := hints.take("table")) is None:
        raise HidxError(f"it holds the tables {names}; choose one with the setting table")
    named = [name for name in names if _plain(name) == _plain(wanted)]
    numbered = [name for number, name in enumerate(names, 1) if str(number) == wanted]
    if not named + numbered:
        raise unknown("table", wanted, names)
    return wanted if wanted in names else (named + numbered)[0]
