"""Text files as people save them: the one place that decodes, splits and reads numbers."""

import codecs
import contextlib
import csv
import gzip
import itertools
import re
import tomllib
import unicodedata
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.files import check_size
from hidx.physics.units import with_plain_exponents

SMALL = 5 * 10**6  # bytes: counts, recipes, halos and yields
LARGE = 100 * 10**6  # bytes: tables of form factors

GZIP = b"\x1f\x8b"
WESTERN = ("cp1252", "latin-1")  # tried when a file is not Unicode
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HASH = "#(?!DIV/0|N/A|VALUE!|REF!|NUM!|NAME[?]|NULL!)"  # a spreadsheet's error is no comment
_COMMENT = re.compile(rf"""\s*"?({_HASH}#*|//|%|!)""")
_NUMERIC = re.compile(r"(?i)[-+]?((\d[\d.,' ]*|[.,]\d+)([ed][-+]?\d+)?\s*%?|nan|inf)")
_PLAIN = re.compile(r"(?i)[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)")
_THOUSANDS = r"[-+]?[1-9]\d{{0,2}}([{0}]\d{{3}})+([{1}]\d*)?"
_WITH_DIMENSION = re.compile(r"(?i)ev(ee)?\b|\b(pe|k?g|k?m|cm2?|s|d|days?|yr|years?|dru)\b")
_VALUE_IN_BRACKETS = re.compile(r"=|(^|\s)(?!1\s*/)\d")  # as in the title "Model A (10 MeV)"
_COMMENT_HINT = "; start a comment with '# ', and a row with no such sign"
_STARTS_AS_NUMBER = re.compile(r"(?!\d{4}-\d\d-\d\d)[-+<>~≈≤≥]?\s*\.?\d")  # and no date
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NAME_AND_UNIT = re.compile(
    r"(?s)(.+?)[\s_]*(?:\[(.*)\]|\((.*)\)|\s(?:in|/)\s(.+)|(%|(?<=[\s_])(?:percent|pct)))\s*"
)
# Between spaces, a unit in brackets belongs to the word before it, and a time to its date.
_WORD = re.compile(
    r'"[^"]*"|[A-Z][a-z]{2} [A-Z][a-z]{2} +\d\d? \d\d:\S+ (?:[A-Z]+ )?\d{4}|'
    r"\d+[-./]\d+[-./]\d+ \d\d?:\S+(?: [AP]M\b)?"
    r"|[^\s(\[]+(?:\s*(?:\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\)))?"
)


def read_text(path: Path, limit: int = SMALL) -> str:
    """A file's text with \\n line ends, whatever its encoding."""
    check_size(path, limit)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise HidxError(f"{path}: {error.strerror}") from None
    return decoded(_unzipped(path, limit) if raw.startswith(GZIP) else raw, path)


def _unzipped(path: Path, limit: int) -> bytes:
    try:
        with gzip.open(path) as file:
            raw = file.read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise HidxError(f"{path}: not a readable gzip file ({error})") from None
    if len(raw) > limit:
        raise HidxError(f"{path}: it unpacks to over the limit of {limit / 1e6:.0f} MB")
    return raw


def decoded(raw: bytes, path: object) -> str:
    encodings = [name for mark, name in _MARKS.items() if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:200]:
        encodings = ["utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", *WESTERN]:
        try:
            text = raw.decode(encoding).rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if not re.search(r"[\0-\x08\x0e-\x19]", text):
            if encoding in WESTERN:
                _warn_if_garbled(path, text)
            return re.sub(r"\r+\n|\r", "\n", re.sub("[\ufeff\u200b]", "", text))
    raise HidxError(f"{path}: not a text file")


def _warn_if_garbled(path: object, text: str) -> None:
    """Other alphabets' code pages read as runs of accented letters, which Western text lacks."""
    if run := re.search(r"[^\0-\x7f\xa0]{3,}", text):
        line = len(text[: run.end()].splitlines())
        warn(
            f"{path}: line {line}: the file is not UTF-8, and its text was read as Western "
            f"European: {run[0][:20]!r}. If that is not what you wrote, save it as UTF-8"
        )


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise HidxError(f"{path}: not valid TOML: {error}") from None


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
            if caption and (separator != " " or len(caption) == 1 or _has_units(caption)):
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
        notes = [i for i, h in enumerate(header or ()) if _is_note(h)]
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
        if pointed and _PLAIN.fullmatch(cell):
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
        if not _PLAIN.fullmatch(cell):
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


def _has_units(cells: Sequence[str]) -> bool:
    """Whether these are headings, and no title: a unit must not be lost with them."""
    names, units = zip(*map(split_heading, cells), strict=True)
    bare = [unit for unit in units if not _VALUE_IN_BRACKETS.search(unit)]
    return any(map(_WITH_DIMENSION.search, bare)) and not any(map(str.isdecimal, names))


def is_first(values: Array) -> Array:
    """Which values no earlier row has."""
    return np.isin(np.arange(len(values)), np.unique(values, axis=0, return_index=True)[1])


def is_numeric(cell: object) -> bool:
    return not isinstance(cell, str) or bool(_NUMERIC.fullmatch(cell))


def clean(text: str) -> str:
    """Full-width digits, no-break spaces and typographic signs in their plain forms."""
    if text.isascii():
        return text
    # NFKC would turn 10³ into 103.
    text = re.sub("(?<=[0-9])(?=[⁰¹²³⁴-⁹⁻])", "^", text)
    return unicodedata.normalize("NFKC", text).translate(str.maketrans("−–’“”", '--\'""'))


def more_rows_than(limit: int, text: str) -> bool:
    """Whether more lines than this hold a digit. It is quick, as nothing is split."""
    return any(itertools.islice(re.finditer(r"\d.*", text), limit, None))


def read_table(path: Path, known: Callable[[str], bool], limit: int = SMALL) -> Table:
    return parse_table(read_text(path, limit), known)


def parse_table(text: str, known: Callable[[str], bool], *, either_way: bool = False) -> Table:
    """A table with any usual separator. A header behind a comment sign counts, as numpy's does.

    `known` tells a heading that marks the header. With `either_way`, columns may stand in rows.
    """
    lines: dict[int, str] = {}
    comments: dict[int, str] = {}
    for number, line in enumerate(with_plain_exponents(clean(text)).split("\n"), 1):
        if _COMMENT.match(line):
            comments[number] = line
        elif line.strip() and not re.fullmatch(r'(?i)"?sep=."?\s*|[-=|+:\s]{3,}|```\w*', line):
            lines[number] = line
    separator, width = _layout(list(lines.values()), known)
    rows = [Row(f"line {n}", _cells(line, separator, width)) for n, line in lines.items()]
    if not rows or (comments and len(rows) == 1 and not any(map(is_numeric, rows[0].cells))):
        raise HidxError("no rows of numbers" + _COMMENT_HINT * bool(comments))
    if either_way and _runs_in_rows(rows):
        columns = enumerate(zip(*(row.cells for row in rows), strict=True), 1)
        rows, comments = [Row(f"column {n}", list(cells)) for n, cells in columns], {}
        return Table.from_rows(rows, known, separator if separator == ";" else "")
    table = Table.from_rows(rows, known, separator)
    first = int(table.rows[0].place.split()[1])
    if table.header is None or (table.width == 1 and not known(table.header[0])):
        table = _with_header_above(table, lines | comments, first, known)
    _check_commented_rows(table, comments, known)
    return table


def _without_sign(line: str) -> str:
    return line[sign.end() :].strip() if (sign := _COMMENT.match(line)) else line.strip()


def _with_header_above(
    table: Table, lines: dict[int, str], first: int, known: Callable[[str], bool]
) -> Table:
    """The table under a header that is commented out, or that stands over one column."""
    above = sorted((number for number in lines if number < first), reverse=True)
    for number in above:
        words, is_comment = _without_sign(lines[number]), _COMMENT.match(lines[number])
        if table.width == 1:
            heading = words.strip('"\t ,;')
            is_next = number == above[0] and (not is_comment or any(map(known, heading.split())))
            if known(heading) or heading.endswith("]") or (is_next and _has_units([heading])):
                _refuse_text_between(heading, {n: lines[n] for n in above if n > number})
                return Table([heading], table.rows, table.separator)
            continue
        for cells in (_split(words, s) for s in (table.separator, ",", " ") if is_comment):
            if len(cells) == table.width:
                if sum(map(known, cells)) >= 2 or (number == first - 1 and _has_units(cells)):
                    return Table(cells, table.rows, table.separator)
                table.caption = table.caption or cells
    table.title = _without_sign(lines[above[0]]) if above else ""
    return table


def _refuse_text_between(heading: str, lines: dict[int, str]) -> None:
    for number, line in sorted(lines.items()):
        if not _COMMENT.match(line):
            raise HidxError(f"line {number}: column {heading!r} holds {line[:40]!r}, not a number")


def _check_commented_rows(
    table: Table, comments: dict[int, str], known: Callable[[str], bool]
) -> None:
    """A line like "#1,98.1" may be a row that is numbered, and not one that is left out."""
    for number, line in comments.items():
        if not re.match(r'\s*"?[#%!][\w.]', line):
            continue
        cells = _split(line, table.separator)
        others = cells[1:] if table.header and not known(table.header[0]) else None
        values = others or [_without_sign(cells[0]), *cells[1:]]
        if len(cells) != table.width or not any(map(is_numeric, values)):
            continue
        if others:
            raise HidxError(
                f"line {number}: {line[:40]!r} could be a row or a comment{_COMMENT_HINT}"
            )
        if is_numeric(values[0]):
            warn(f"line {number}: {line[:40]!r} is left out as a comment{_COMMENT_HINT}")
            return


def _runs_in_rows(rows: list[Row]) -> bool:
    """Whether a few long rows, the first of which rises, stand for columns."""
    width = len(rows[0].cells)
    if len(rows) < 2 or width < 3 or any(len(row.cells) != width for row in rows):
        return False
    if not all(cell == "" or is_numeric(cell) for row in rows for cell in row.cells[1:]):
        return False
    if not any(is_numeric(row.cells[0]) for row in rows):
        return True
    first = [float(cell) for cell in rows[0].cells if _PLAIN.fullmatch(cell)]
    return (
        (len(rows) == 2 or width > 2 * len(rows)) and len(first) == width and first == sorted(first)
    )


def _cells(line: str, separator: str, width: int) -> list[Any]:
    """Without a comment at the line's end. In "CCD #1,98.1" the row needs what follows the #."""
    if "#" not in line:
        return _split(line, separator)
    cells, whole = _split(_without_comment(line), separator), _split(line, separator)
    return whole if len(cells) < width == len(whole) and separator != " " else cells


def _without_comment(line: str) -> str:
    return re.sub(rf'("[^"]*")|\s+{_HASH}.*', lambda match: match[1] or "", line)


def _layout(lines: list[str], known: Callable[[str], bool]) -> tuple[str, int]:
    """The separator and the width of a header; with none, the separator that the rows suggest."""
    last = [line[:2000] for line in lines[-50:]]
    for place, line in enumerate(lines[: min(30, len(lines) - 1)]):
        below = last[place + 1 - len(lines) :]
        if separator := _separator_of_header(line[:2000], below, known):
            return separator, len(_split(line, separator))
    # A quoted cell is one value, whatever it holds.
    return _separator([re.sub(r'"[^"]*"', _stand_in, _without_comment(line)) for line in last]), 0


def _separator_of_header(line: str, below: list[str], known: Callable[[str], bool]) -> str:
    """Or nothing, if the line is no header of the rows below it, or leaves that open."""
    marks = [mark for mark in ";|\t," if mark in line]
    for mark in marks:
        cells, widths = _split(line, mark), [len(_split(row, mark)) for row in below]
        only_aligns = mark == "\t" and ("" in cells[1:] or set(widths) != {len(cells)})
        is_header = len(cells) > 1 and any(known(cell) or _is_note(cell) for cell in cells)
        fits = 2 * sum(width >= len(cells) for width in widths) > len(widths)
        if is_header and fits and not only_aligns and not is_numeric(cells[0]):
            return mark
    words = [] if marks else _split(line, " ")
    if any(map(known, words)) and _is_note(words[-1]):
        return " "
    # Under one heading, a comma that only some rows have is a decimal mark.
    has_comma = {"," in row for row in below if is_numeric(row.strip())}
    return "\t" if len(words) == 1 and known(words[0]) and len(has_comma) == 2 else ""


def _is_note(heading: str) -> bool:
    return bool(re.fullmatch("(note|comment|remark|description)s?", split_heading(heading)[0]))


def _stand_in(quoted: re.Match[str]) -> str:
    return "0" if is_numeric(quoted[0].strip('" ')) else "text"


def _separator(lines: list[str]) -> str:
    data = [line[:500] for line in lines if re.search(r"\d", line)] or lines
    data = [re.sub(r"\s*(±|\+/?-| to )\s*[\d.]+%?", "", line) for line in data]  # part of a cell
    for candidate in ";|":
        if 2 * sum(candidate in line for line in data) > len(data):
            return candidate
    # A header with as many commas as each row, or a comma that ends each row, is no decimal mark.
    headed = len(lines) > len(data) and len({line.count(",") for line in lines}) == 1
    if (headed and lines[0].count(",") > 1) or all(line.endswith(",") for line in data):
        return ","

    def score(separator: str) -> int:
        split = ([cell for cell in _split(line, separator) if cell] for line in data)
        return sum(
            sum(is_numeric(c) and c[-1] != "," for c in cells) for cells in split if len(cells) > 1
        )

    tabs, spaces, commas = score("\t"), score(" "), score(",")
    if 2 * sum("\t" in line.strip() for line in data) > len(data) and 2 * tabs > commas:
        # Tabs that only align the columns come in runs.
        return " " if len({line.count("\t") for line in data[-3:]}) > 1 else "\t"
    return " " if spaces >= commas else ","


def _split(line: str, separator: str) -> list[Any]:
    if separator != " ":
        if separator == "," and "[" in line:  # as in "error [events, shared]"
            line = re.sub(r"\[[^][\d]*\]", lambda unit: unit[0].replace(",", ""), line)
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
        return [re.sub(r"^'(.*)'$", r"\1", cell.strip()) for cell in cells]
    line = re.sub(r"\s*±\s*", "±", line) if "±" in line else line
    if not re.search(r"""["(\[:]""", line):
        return line.split()
    return [cell.strip('" ') for cell in _WORD.findall(line)]
