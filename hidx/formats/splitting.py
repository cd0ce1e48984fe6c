"""From text to a table: the one place that knows separators, quotes and comments."""

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hidx.errors import HidxError, warn
from hidx.formats.tables import PLAIN, Row, Table, has_units, is_note, is_numeric
from hidx.formats.text import SMALL, clean, read_text
from hidx.physics.units import with_plain_exponents

MAX_TITLES = 30
_HASH = "#(?!DIV/0|N/A|VALUE!|REF!|NUM!|NAME[?]|NULL!)"  # a spreadsheet's error is no comment
_COMMENT = re.compile(rf"""\s*"?({_HASH}#*|//|%|!)""")
_COMMENT_HINT = "; start a comment with '# ', and a row with no such sign"
# Between spaces, a unit in brackets belongs to the word before it, and a time to its date.
_WORD = re.compile(
    r'"[^"]*"|[A-Z][a-z]{2} [A-Z][a-z]{2} +\d\d? \d\d:\S+ (?:[A-Z]+ )?\d{4}|'
    r"\d+[-./]\d+[-./]\d+ \d\d?:\S+(?: [AP]M\b)?"
    r"|[^\s(\[]+(?:\s*(?:\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\)))?"
)


def read_table(path: Path, known: Callable[[str], bool], limit: int = SMALL) -> Table:
    """A table of some function, such as a halo, in the layouts that programs write one in."""
    return parse_table(read_text(path, limit), known, of_function=True)


def parse_table(
    text: str, known: Callable[[str], bool], *, either_way: bool = False, of_function: bool = False
) -> Table:
    """A table with any usual separator. A header behind a comment sign counts, as numpy's does.

    `known` tells a heading that marks the header. With `either_way`, columns may stand in rows.
    A table `of_function` may be two rows in place of two columns, or start with its own size.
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
    if of_function:
        rows = _without_sizes(rows)
    if of_function and (along := _two_rows(rows, known)):
        rows, either_way = along, True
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
            if known(heading) or heading.endswith("]") or (is_next and has_units([heading])):
                _refuse_text_between(heading, {n: lines[n] for n in above if n > number})
                return Table([heading], table.rows, table.separator)
            continue
        for cells in (_split(words, s) for s in (table.separator, ",", " ") if is_comment):
            if len(cells) == table.width:
                if sum(map(known, cells)) >= 2 or (number == first - 1 and has_units(cells)):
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


def _filled(row: Row) -> list[Any]:
    """A row's cells, without the empty ones at its end."""
    cells = list(row.cells)
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _without_sizes(rows: list[Row]) -> list[Row]:
    """Without a first line that gives the number of rows, and perhaps of columns, like "40 2"."""
    data = [row for row in rows if row.cells and PLAIN.fullmatch(row.cells[0])]
    if len(data) < 3 or not all(map(PLAIN.fullmatch, first := _filled(data[0]))):
        return rows
    sizes, shape = list(map(float, first)), [len(data) - 1, len(_filled(data[1]))]
    if shape[1] < 2 or sizes not in (shape, shape[::-1], shape[:1]):
        return rows
    starts = [float(row.cells[0]) for row in data]
    if len(sizes) == shape[1] and sorted(set(starts)) in (starts, starts[::-1]):
        warn(
            f"{data[0].place}: {' '.join(first)!r} is read as a row of the table; if it is the "
            "table's size, start that line with '# '"
        )
        return rows
    return [row for row in rows if row is not data[0]]


def _two_rows(rows: list[Row], known: Callable[[str], bool]) -> list[Row]:
    """The last two rows, if they run along the file under nothing but titles; or else none."""
    if len(rows) > MAX_TITLES:
        return []
    filled = [Row(row.place, cells) for row in rows if (cells := _filled(row))]
    titles, last = filled[:-2], filled[-2:]
    for cells in (title.cells for title in titles):
        if is_numeric(cells[0]) or len(cells) == len(last[0].cells) or any(map(known, cells)):
            return []
    return last if last and _runs_in_rows(last) else []


def _runs_in_rows(rows: list[Row]) -> bool:
    """Whether a few long rows, the first of which rises, stand for columns."""
    width = len(rows[0].cells)
    if len(rows) < 2 or width < 3 or any(len(row.cells) != width for row in rows):
        return False
    if not all(cell == "" or is_numeric(cell) for row in rows for cell in row.cells[1:]):
        return False
    if not any(is_numeric(row.cells[0]) for row in rows):
        return True
    first = [float(cell) for cell in rows[0].cells if PLAIN.fullmatch(cell)]
    rises = len(first) == width and first == sorted(first) and first[1] < first[-1]
    return rises and (len(rows) == 2 or width > 2 * len(rows))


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
    for place, line in enumerate(lines[: min(MAX_TITLES, len(lines) - 1)]):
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
        is_header = len(cells) > 1 and any(known(cell) or is_note(cell) for cell in cells)
        fits = 2 * sum(width >= len(cells) for width in widths) > len(widths)
        if is_header and fits and not only_aligns and not is_numeric(cells[0]):
            return mark
    words = [] if marks else _split(line, " ")
    if any(map(known, words)) and is_note(words[-1]):
        return " "
    # Under one heading, a comma that only some rows have is a decimal mark.
    has_comma = {"," in row for row in below if is_numeric(row.strip())}
    return "\t" if len(words) == 1 and known(words[0]) and len(has_comma) == 2 else ""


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
    line = re.sub(r"^(\s*(?:>=?|≥))\s+", r"\1", line)  # an open bin, like ">= 4"
    if not re.search(r"""["(\[:]""", line):
        return line.split()
    return [cell.strip('" ') for cell in _WORD.findall(line)]
