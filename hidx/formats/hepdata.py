"""HEPData's tables: a YAML file, a zipped submission, or the CSV that the site gives."""

import csv
import math
import posixpath
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import yaml

from hidx.errors import HidxError, warn, within
from hidx.formats.columns import (
    OF,
    Hints,
    Span,
    Uncertain,
    choose_table,
    is_blank,
    meaning,
    meaning_of,
)
from hidx.formats.experiment import MAX_ROWS, too_many_rows
from hidx.formats.tables import Row, Table, is_numeric, split_heading
from hidx.formats.text import clean, decoded

INDEX = "submission.yaml"
MAX_DEPTH = 20
MAX_VALUES = 10 * MAX_ROWS
LOPSIDED = 1.2  # the ratio of an error's two sides that is worth a warning
ROUNDED = 1.15  # how far a total error may fall short of its parts
_KIND = "stat(s|istical)?|sys(t|ts|tematics?)?"
_SUM = "tot(al)?|combined|overall|full|all|sum"
_FILLER = "err(ors?)?|unc(ert(aint(y|ies))?)?|and|plus|oplus|in|quad(rature)?|bkg|background"
_LOADER: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_SOURCE = "(?i)component|source|process|background|contribution|type"
_METADATA = re.compile(r"(table_doi|name|description|data_file|data_license|keyword [^:,]*):(.*)")


@dataclass(frozen=True)
class Variable:
    name: str
    unit: str
    cells: list[Any]
    qualifiers: dict[str, str] = field(default_factory=dict)
    lopsided: bool = False  # some error is much larger on one side

    @property
    def heading(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


def from_yaml(text: str, hints: Hints) -> Table:
    """One table, or a whole record in one file, where a table's name may come just before it."""
    tables: dict[str, Any] = {}
    name = None
    for document in _documents(text):
        name = document.get("name", name)
        if "dependent_variables" in document:
            tables[_fresh(name, tables)], name = document, None
    if not tables:
        raise HidxError("it holds no HEPData data table; name a table's file, or the whole .zip")
    return _table(_variables(tables[choose_table(list(tables), hints)]), hints)


def index_of(names: Iterable[str]) -> str | None:
    """The file that lists a submission's tables, if there is one."""
    indexes = [name for name in names if posixpath.basename(name) == INDEX]
    if len(nearest := [n for n in indexes if n == INDEX] or indexes) > 1:
        raise HidxError("it holds several HEPData records; name one")
    return nearest[0] if nearest else None


def from_submission(members: Mapping[str, bytes], index: str, hints: Hints) -> Table:
    text = decoded(members[index], index)
    files = {str(e.get("name")): str(e["data_file"]) for e in _documents(text) if "data_file" in e}
    if not files:
        return from_yaml(text, hints)
    member = posixpath.join(posixpath.dirname(index), files[choose_table(list(files), hints)])
    with within(member):
        if member not in members:
            raise HidxError("submission.yaml names it, but it is not in the archive or folder")
        return from_yaml(decoded(members[member], member), hints)


def _fresh(name: object, tables: dict[str, Any]) -> str:
    return str(name) if name and name not in tables else f"Table {len(tables) + 1}"


def _documents(text: str) -> list[dict[str, Any]]:
    try:
        depth = 0  # checked first, as deep nesting overflows the stack of the compiled loader
        for event in yaml.parse(text, _LOADER):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise HidxError("not a HEPData data table: it is nested too deeply")
        return [entry for entry in yaml.load_all(text, _LOADER) if isinstance(entry, dict)]
    except HidxError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        raise HidxError(f"not valid YAML: {' '.join(str(error).split())}") from None


def _variables(document: dict[str, Any]) -> list[Variable]:
    try:
        entries = document["independent_variables"] + document["dependent_variables"]
        sizes = [len(entry["values"]) for entry in entries]
        if max(sizes, default=0) > MAX_ROWS or sum(sizes) > MAX_VALUES:
            raise too_many_rows()
        return [_variable(entry) for entry in entries]
    except (KeyError, TypeError, AttributeError) as error:
        raise HidxError(f"not a HEPData data table ({error!r})") from None


def _variable(entry: dict[str, Any]) -> Variable:
    name, unit = str(_scalar(entry["header"]["name"])), entry["header"].get("units") or ""
    qualifiers = {
        str(_scalar(q["name"])): f"{_scalar(q['value'])} {_scalar(q.get('units', ''))}".strip()
        for q in entry.get("qualifiers") or []
    }
    cells, lopsided = [], False
    for number, point in enumerate(entry["values"], 1):
        value = _scalar(point.get("value", ""))
        with within(f"{name}, row {number}"):
            if "low" in point or "high" in point:
                value = Span(_float(point["low"]), _float(point["high"]), value)
            elif point.get("errors") and not is_blank(value):
                up, down = _total_errors(point["errors"], _float(value))
                lopsided |= max(up, down) > LOPSIDED * min(up, down)
                value = Uncertain(value, max(up, down))
        cells.append(value)
    return Variable(name, str(_scalar(unit)), cells, qualifiers, lopsided)


def _scalar(value: Any) -> Any:
    if isinstance(value, list | dict):
        raise TypeError("a value is neither a number nor text")
    return "" if value is None else value


def _float(value: Any, whole: float = 1) -> float:
    """A number, or a percentage of `whole`."""
    text = str(_scalar(value)).strip()
    try:
        return whole * float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise HidxError(f"{text[:40]!r} is not a number") from None


def _total_errors(errors: list[dict[str, Any]], value: float) -> tuple[float, float]:
    """Each side's errors in quadrature."""
    labels = [str(error.get("label") or "") for error in errors]

    def side(name: str) -> float:
        given = [e["symerror"] if "symerror" in e else e["asymerror"][name] for e in errors]
        pairs = zip(labels, given, strict=True)
        return _combined(
            [
                _Error.of(label, abs(_float(size, value)))
                for label, size in pairs
                if not is_blank(size)
            ]
        )

    return side("plus"), side("minus")


class _Error(NamedTuple):
    label: str
    size: float
    kinds: frozenset[str]  # of stat and syst: those that its label names
    is_sum: bool  # of the other errors of those kinds; with no kinds, of all

    @classmethod
    def of(cls, label: str, size: float) -> "_Error":
        words = re.findall(
            r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])|^(?i:tot(?:al)?)", r"\g<0> ", label).lower()
        )
        kinds = frozenset(word[:3] for word in words if re.fullmatch(_KIND, word))
        says_sum = any(re.fullmatch(_SUM, word) for word in words)
        is_general = all(re.fullmatch(f"{_KIND}|{_SUM}|{_FILLER}", word) for word in words)
        return cls(label, size, kinds, is_general and (says_sum or len(kinds) == 2))

    def holds(self, other: "_Error") -> bool:
        if not self.is_sum or other is self:
            return False
        is_narrower = bool(other.kinds) and other.kinds <= self.kinds
        says_all = not self.kinds or (len(self.kinds) == 2 and "tot" in self.label.lower())
        return says_all or is_narrower


def _combined(errors: list[_Error]) -> float:
    """An error like "total" or "stat+syst" stands for its parts, which are not counted again."""
    outermost = [error for error in errors if not any(other.holds(error) for other in errors)]
    for error in errors:
        parts = [part for part in errors if error.holds(part)]
        if any(part.holds(error) for part in parts):
            raise HidxError(f"its error {error.label!r} is not the only total; keep one")
        if math.hypot(*(p.size for p in parts if not p.is_sum)) > ROUNDED * error.size:
            raise HidxError(f"its error {error.label!r} is less than its parts; relabel it")
    total = math.hypot(*(error.size for error in outermost))
    largest = max(outermost, key=lambda error: error.size, default=None)
    if (
        largest
        and len(outermost) > 2
        and total
        and math.isclose(total**2, 2 * largest.size**2, rel_tol=0.01)
    ):
        warn(f"the error {largest.label!r} is added to others; if it is their sum, label it total")
    return total


def is_csv(text: str) -> bool:
    return bool(re.search(r'(?m)^"?#: (table_doi:|name:|data_file:|.*,,)', text))


def from_csv(text: str, hints: Hints) -> Table:
    """Each dependent variable is a block of its own, under its qualifiers and a header."""
    tables: dict[str, list[dict[str, Any]]] = {}
    lines = clean(text).replace("```", "").rstrip().split("\n")
    separator = next((mark for mark in "\t;" if mark in lines[-1]), ",")  # saved by a spreadsheet
    for block in _blocks(lines, separator):
        variables = tables.setdefault(block.table, [])
        with within(f"line {block.line}"):
            own = _block_variables(block)
        # The independent variables are repeated in each block.
        variables += [*(entry for entry in own[:-1] if entry not in variables), own[-1]]
    chosen = tables[choose_table(list(tables), hints)]
    return _table(
        _variables({"independent_variables": [], "dependent_variables": chosen}), hints, separator
    )


@dataclass
class _Block:
    table: str
    line: int
    qualifiers: list[list[str]]
    header: list[str]
    rows: list[list[str]] = field(default_factory=list)


def _blocks(lines: list[str], separator: str) -> Iterator[_Block]:
    table, block = "Table 1", None
    qualifiers: list[list[str]] = []
    described = False  # a description may run over several lines
    titles = next((i for i, line in enumerate(lines) if line.lstrip('"').startswith("#:")), 0)
    for number, line in enumerate(lines[titles:], titles + 1):
        cells = _csv_cells(line, number, separator)
        if block and (not cells or cells[0].startswith("#:") or cells[0] == block.header[0]):
            yield block
            block = None
        if not cells or (cells[0].startswith("#") and not cells[0].startswith("#:")):
            continue
        if cells[0].startswith("#:"):
            note = _METADATA.match(",".join(cells)[2:].strip())
            described = bool(note and note[1] == "description")
            if note and note[1] == "name":
                table = note[2].strip()
            elif not note:
                qualifiers.append([cells[0][2:].strip(), *filter(None, cells[1:])])
        elif block:
            block.rows.append(cells)
        elif not described or _is_header(cells, lines[number:], separator):
            block, qualifiers, described = _Block(table, number, qualifiers, cells), [], False
    if block:
        yield block


def _is_header(cells: list[str], below: list[str], separator: str) -> bool:
    """Whether a line after a description is no more of it: it has rows of numbers below it."""
    row = _csv_cells(next(filter(str.strip, below), ""), 0, separator)
    has_rows = len(row) > 1 and not row[0].startswith("#") and any(map(is_numeric, row[1:]))
    return has_rows and any(meaning(split_heading(cell)[0]) for cell in cells)


def _csv_cells(line: str, number: int, separator: str) -> list[str]:
    try:
        cells = [
            cell.strip().strip("'") for cell in next(csv.reader([line], delimiter=separator), [])
        ]
    except csv.Error as error:
        raise HidxError(f"line {number}: {error}") from None
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _block_variables(block: _Block) -> list[dict[str, Any]]:
    """A block's columns as the YAML format has them."""
    width = len(block.header)
    if width < 2 or not block.rows or any(len(row) > width for row in block.rows):
        raise HidxError("a HEPData table needs a header, and below it rows that are no wider")
    variables: list[dict[str, Any]] = []
    for position, heading in enumerate(block.header):
        cells = [row[position] if position < len(row) else "" for row in block.rows]
        name, _, part = heading.rpartition(" ")
        if part not in ("LOW", "HIGH", "+", "-"):
            name, part = heading, ""
        is_error = part in ("+", "-") and bool(variables)
        if not is_error and not (part and variables and variables[-1]["header"]["name"] == name):
            variables.append({"header": {"name": name}, "values": [{} for _ in cells]})
        for point, cell in zip(variables[-1]["values"], cells, strict=True):
            if not is_error:
                point[(part or "value").lower()] = cell
            elif part == "+" or "errors" not in point:
                sides = {"plus": cell, "minus": cell}
                point.setdefault("errors", []).append({"label": name, "asymerror": sides})
            else:
                point["errors"][-1]["asymerror"]["minus"] = cell
    for heading, *values in block.qualifiers:
        # HEPData does not quote a qualifier, so its own commas cut it up.
        if len(values) >= len(variables) or _is_one_number(values):
            values = [",".join(values)]
        for variable, value in zip(reversed(variables), reversed(values), strict=False):
            qualifier = {"name": heading, "value": value}
            variable.setdefault("qualifiers", []).append(qualifier)
    return variables


def _is_one_number(pieces: list[str]) -> bool:
    return len(set(pieces)) > 1 and bool(re.fullmatch(r"\d{1,3}(,\d{3})+\b.*", ",".join(pieces)))


def _table(variables: list[Variable], hints: Hints, separator: str = "") -> Table:
    rows = max((len(variable.cells) for variable in variables), default=0)
    if not rows:
        raise HidxError("no rows of numbers")
    variables = [_told_apart(variable, variables) for variable in variables]
    for variable in variables:
        if len(variable.cells) != rows:
            raise HidxError(
                f"{variable.name!r} has {len(variable.cells)} values, and others {rows}"
            )
        if variable.lopsided and _kind(variable, hints) == "background":
            warn(f"the errors of {variable.name!r} are asymmetric; the larger side is used")
    variables += _from_qualifiers(variables, rows, hints)
    cells = enumerate(zip(*(variable.cells for variable in variables), strict=True), 1)
    header = [variable.heading for variable in variables]
    return Table(header, [Row(f"row {number}", list(row)) for number, row in cells], separator)


def _kind(variable: Variable, hints: Hints) -> str:
    """hidx's name for a variable, or nothing."""
    name = split_heading(variable.heading)[0]
    chosen = {split_heading(theirs)[0]: ours for theirs, ours in hints.columns.items()}
    return meaning_of(chosen.get(name, variable.heading)).partition(OF)[0]


def _told_apart(variable: Variable, variables: list[Variable]) -> Variable:
    """Variables of one name are renamed by the qualifiers in which they differ."""
    namesakes = [other for other in variables if other.name == variable.name]
    own = [
        value
        for key, value in variable.qualifiers.items()
        if any(other.qualifiers.get(key) != value for other in namesakes)
    ]
    if not own:
        return variable
    name, unit = split_heading(variable.heading)
    kinds = [v for v in own if meaning(split_heading(v)[0]) in ("counts", "background")]
    if len(kinds) == 1 and meaning(name) in ("counts", "") and (meaning(name) or unit):
        return replace(variable, name=kinds[0], unit=unit)
    if len(kinds) == 1 and meaning(name) == "rate":
        return replace(variable, name=f"{kinds[0]} rate".replace("Data", "Observed"), unit=unit)
    bare = re.sub(r"\s*[\[(].*[\])]$", "", variable.name)
    # Backgrounds that differ in anything but their source are alternatives, and no components.
    is_part = all(
        re.search(_SOURCE, key) for key, value in variable.qualifiers.items() if value in own
    )
    mark = OF if is_part or meaning(name) != "background" else ", "
    return replace(variable, name=f"{bare}{mark}{', '.join(own)}", unit=unit)


def _from_qualifiers(variables: list[Variable], rows: int, hints: Hints) -> list[Variable]:
    """Columns for the exposure, efficiency and material, where qualifiers give them."""
    used = [variable for variable in variables if _kind(variable, hints)]
    if not any(_kind(variable, hints) in ("counts", "rate") for variable in used):
        return []  # the user must first choose a column
    columns = []
    for name in ("exposure", "efficiency", "material", "shared_error"):
        values = {
            f"{value} {split_heading(key)[1]}".strip()
            for variable in used
            for key, value in variable.qualifiers.items()
            if meaning(split_heading(key)[0]) == name
        }
        if len(values) > 1:
            raise HidxError(f"its qualifiers give different values of the {name}: {sorted(values)}")
        columns += [Variable(name, "", [value] * rows) for value in values]
    for key in dict.fromkeys(key for variable in used for key in variable.qualifiers):
        if re.search("(?i)effic|accept|exposure", key) and not meaning(split_heading(key)[0]):
            warn(f"the qualifier {key!r} is not used; give it as a setting, if it bears on a rate")
    return columns
