"""Rows under a header: the one place that finds the header, and reads a cell as a number."""

import contextlib
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError

_NUMERIC = re.compile(r"(?i)[-+]?((\d[\d.,' ]*|[.,]\d+)([ed][-+]?\d+)?\s*%?|nan|inf)")
PLAIN = re.compile(r"(?i)[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)")
_THOUSANDS = r"[-+]?[1-9]\d{{0,2}}([{0}]\d{{3}})+([{1}]\d*)?"
_WITH_DIMENSION = re.compile(r"(?i)ev(ee)?\b|\b(pe|k?g|k?m|cm2?|s|d|days?|yr|years?|dru)\b")
_VALUE_IN_BRACKETS = re.compile(r"=|(^|\s)(?!1\s*/)\d")  # as in the title "Model A (10 MeV)"
_STARTS_AS_NUMBER = re.compile(r"(?!\d{4}-\d\d-\d\d)[-+<>~≈≤≥]?\s*\.?\d")  # and no date
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NAME_AND_UNIT = re.compile(
    r"(?s)(.+?)[\s_]*(?:\[(.*)\]|\((.*)\)|\s(?:in|/)\s(.+)|(%|(?<=[\s_])(?:percent|pct)))\s*"
)


class Row(NamedTuple):
    place: str
    cells: list[Any]  # text, or numbers where the format has them


def split_heading(heading: str) -> tuple[str, str]:
    """ "Exposure [g day]" as ("exposure", "g day"). The name keeps its letters and digits."""
    match = _NAME_AND_UNIT.fullmatch(heading)
    name, unit = (match[1], "".join(match.groups("")[1:])) if match else (heading, "")
    name = re.sub(r"\\(text|mathrm|rm)", "", name)
    return re.sub(r"[\W_]", "", name.casefold()), unit.strip()


@dataclass
class Table:
    """Rows of equal length, under a header if there is one."""

    header: list[str] | None
    rows: list[Row]
    separator: str = ""
    caption: Sequence[str] = ()  # with no header: a line above, which has a word for each column
    title: str = ""  # with no header: the line above

    @classmethod
    def from_rows(
        cls, rows: Sequence[Row], known: Callable[[str], bool], separator: str = ""
    ) -> "Table":
        """Find the header, by a heading that is `known`, and drop titles and empty columns."""
        rows = [row for row in rows if any(cell != "" for cell in row.cells)]
        header, start = _find_header(rows, known)
        caption: list[str] = []
        if header is None:
            start, caption = _first_row_and_caption(rows, start)
            if caption and (separator != " " or len(caption) == 1 or has_units(caption)):
                header, caption = caption, []
        data = rows[start:]
        if not data:
            raise HidxError("no rows of numbers")
        if header and separator == " " and all(len(r.cells) == len(header) + 1 for r in data):
            # pandas and R print no heading over their row numbers.
            first = [row.cells[0] for row in data]
            if any(first == [str(i + base) for i in range(len(data))] for base in (0, 1)):
                header = ["", *header]
        width = len(header) if header else max(len(row.cells) for row in data[:2])
        notes = [i for i, h in enumerate(header or ()) if is_note(h)]
        for row in data:
            if len(notes) == 1 and separator in (" ", ","):
                _join_note(row.cells, notes[0], width, separator)
            if any(cell != "" for cell in row.cells[width:]) or (
                len(row.cells) < width and separator == " "
            ):
                hint = "; is a comma inside a number?" if separator == "," else ""
                raise HidxError(f"{row.place}: {len(row.cells)} values in {width} columns{hint}")
            row.cells[:] = [*row.cells, *[""] * width][:width]
        keep = [
            i
            for i in range(width)
            if (header and header[i]) or any(row.cells[i] != "" for row in data)
        ]
        if len(keep) < width:
            data = [Row(row.place, [row.cells[i] for i in keep]) for row in data]
        return cls(header and [header[i] for i in keep], data, separator, caption)

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def part(self, indices: Iterable[int]) -> "Table":
        """Some rows, whose numbers are read with the decimal mark of the whole."""
        part = Table(self.header, [self.rows[i] for i in indices], self.separator)
        part.decimal_marks = self.decimal_marks
        return part

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that the file's numbers show beyond doubt."""
        marks = set()
        for row in self.rows[: max(10, 20_000 // self.width)]:
            for cell in row.cells:
                if isinstance(cell, str) and is_numeric(cell) and not _EITHER.fullmatch(cell):
                    found = re.findall("[.,]", cell)
                    if found and found.count(found[-1]) == 1:
                        marks.add(found[-1])
                    elif re.search(r"[.,]\d{3}[.,]", cell):  # thousands, and not a date
                        marks.add("," if found[-1] == "." else ".")
        return marks

    def number(self, row: Row, column: int) -> float:
        return self.value(row.cells[column], row, column)

    def value(self, cell: Any, row: Row, column: int) -> float:
        """A cell, or a piece of it, as a number. The row and column are for the message."""
        try:
            if isinstance(cell, bool):
                raise ValueError(cell)
            return self._parse(cell) if isinstance(cell, str) else float(cell)
        except HidxError as error:
            raise HidxError(f"{row.place}: {error}") from None
        except (ValueError, TypeError):
            name = repr(self.header[column]) if self.header else column + 1
            problem = "is empty" if cell == "" else f"holds {str(cell)[:40]!r}, not a number"
            raise HidxError(f"{row.place}: column {name} {problem}") from None

    def numbers(self, column: int) -> Array:
        cells = [row.cells[column] for row in self.rows]
        if len(cells) > 50 and self.decimal_marks == {"."}:
            with contextlib.suppress(ValueError, TypeError):  # then the slow way names the fault
                return np.array(cells, float)
        return np.array([self.number(row, column) for row in self.rows])

    def _parse(self, cell: str) -> float:
        marks = self.decimal_marks
        # A semicolon suggests a locale in which 1.311 is over a thousand.
        pointed = "," not in marks and (marks or self.separator != ";")
        if pointed and PLAIN.fullmatch(cell):
            return float(cell)
        if cell.endswith("%"):
            return self._parse(cell[:-1].strip()) / 100
        if _EITHER.fullmatch(cell):
            if len(marks) != 1:
                whole, part = re.split("[.,]", cell)
                raise HidxError(
                    f"{cell!r} could be {whole}{part} or {whole}.{part}; "
                    f"write it as one of {whole}{part} and {whole}.{part}0"
                )
            mark = min(marks)
        else:
            mark = "," if re.search(r"^[^,]*,[^,.]*$|\..*\.", cell) else "."
        group = "., '".replace(mark, "")
        if re.fullmatch(_THOUSANDS.format(group, mark), cell):
            cell = re.sub(f"[{group}]", "", cell)
        cell = re.sub(r"(?i)(?<=\d)d(?=[-+]?\d)", "e", cell.replace(mark, "."))
        if not PLAIN.fullmatch(cell):
            raise ValueError(cell)
        return float(cell)

    def require(self, good: Array, column: int, problem: str) -> None:
        """Refuse the first row that is not good."""
        if not good.all():
            row = self.rows[int(np.argmin(good))]
            raise HidxError(f"{row.place}: {problem} ({row.cells[column]})".removesuffix(" ()"))


def _join_note(cells: list[Any], note: int, width: int, separator: str) -> None:
    """Make one cell of a note that the separator cut up, or of one that is left out."""
    words = cells[note : note + len(cells) - width + 1]
    is_last = note == width - 1
    # A number at its edge could be the rest of its neighbour, as in 98,1.
    edges = [*words[: note > 0 and separator == ","], *words[-1:][: not is_last]]
    if (len(words) > 1 and not any(map(is_numeric, edges))) or (is_last and len(cells) == note):
        cells[note : note + len(words)] = [" ".join(words)]


def _find_header(rows: Sequence[Row], known: Callable[[str], bool]) -> tuple[list[str] | None, int]:
    """The header, and the index of the first row of data. No row after a header is skipped."""
    header, start, certain = None, len(rows), False
    for index, row in enumerate(rows):
        filled = [cell for cell in row.cells if cell != ""]
        if is_numeric(filled[0]):
            start = min(start, index)
            if header or sum(map(is_numeric, filled)) > 1:
                break
        elif certain and any(map(is_numeric, filled)):
            break
        elif len(filled) > 1:
            hits = sum(known(str(cell)) for cell in filled)
            # A sentence may hold a known word by chance, but is not as wide as the table.
            fits = abs(len(row.cells) - len(rows[-1].cells)) <= 1
            if hits and (fits or 2 * hits >= len(filled)) and (header is None or hits > 1):
                header, start = [str(cell) for cell in row.cells], index + 1
                certain = fits and hits > 1
    return header, start


def _first_row_and_caption(rows: Sequence[Row], start: int) -> tuple[int, list[str]]:
    """Where a table with no known heading starts, and the line above if that is as wide."""
    width = len(rows[start].cells) if start < len(rows) else 0
    while start and width:
        above = rows[start - 1].cells
        fits = len(above) == width and "" not in above
        is_slip = fits and width > 1 and all(map(is_numeric, above[1:]))
        if not is_slip and not all(_STARTS_AS_NUMBER.match(str(c)) for c in above if c != ""):
            return start, [str(cell) for cell in above] if fits else []
        start -= 1  # a row of data with a range, a unit or a slip, and not a title
    return start, []


def has_units(cells: Sequence[str]) -> bool:
    """Whether these are headings, and no title: a unit must not be lost with them."""
    names, units = zip(*map(split_heading, cells), strict=True)
    bare = [unit for unit in units if not _VALUE_IN_BRACKETS.search(unit)]
    return any(map(_WITH_DIMENSION.search, bare)) and not any(map(str.isdecimal, names))


def is_first(values: Array) -> Array:
    """Which values no earlier row has."""
    return np.isin(np.arange(len(values)), np.unique(values, axis=0, return_index=True)[1])


def is_numeric(cell: object) -> bool:
    return not isinstance(cell, str) or bool(_NUMERIC.fullmatch(cell))


def is_note(heading: str) -> bool:
    return bool(re.fullmatch("(note|comment|remark|description)s?", split_heading(heading)[0]))
