"""Printing a table within the width of a terminal. A number is never cut short."""

import shutil
import sys
import textwrap
from itertools import zip_longest

from hidx.products.frames import Printed

LOG_WIDTH = 120  # characters, where the output is no terminal
NARROWEST = 80
GAP = "  "

Column = list[str]  # its heading, and then its cells


def print_table(table: Printed) -> None:
    """A table that is too wide is printed in blocks, each with the columns that name the rows."""
    width = max(shutil.get_terminal_size().columns, NARROWEST) if sys.stdout.isatty() else LOG_WIDTH
    columns = [list(column) for column in zip(table.header, *table.rows, strict=True)]
    print(f"\n{textwrap.fill(table.title, width)}")
    for number, block in enumerate(_blocks(columns, width)):
        if number:
            print()
        print("\n".join(_lines(block, width)))


def _span(columns: list[Column]) -> int:
    return sum(max(map(len, column)) + len(GAP) for column in columns) - len(GAP)


def _blocks(columns: list[Column], width: int) -> list[list[Column]]:
    count = _naming_columns(columns, width // 2)
    blocks = [columns[: count + 1]]
    for column in columns[count + 1 :]:
        if _span([*blocks[-1], column]) > width:
            blocks.append(columns[:count])
        blocks[-1].append(column)
    return blocks


def _naming_columns(columns: list[Column], room: int) -> int:
    """How many of the first columns tell the rows apart, as far as they fit in `room`."""
    for count in range(1, len(columns)):
        if count > 1 and _span(columns[:count]) > room:
            return count - 1
        if len(set(zip(*columns[:count], strict=True))) == len(columns[0]):
            return count
    return 1


def _lines(columns: list[Column], width: int) -> list[str]:
    """If the columns are still too wide, the text of the widest is wrapped."""
    widths = [max(map(len, column)) for column in columns]
    if (excess := _span(columns) - width) > 0:
        widest = widths.index(max(widths))
        widths[widest] = max(widths[widest] - excess, NARROWEST // 4)
    header, *rows = zip(*columns, strict=True)
    lines = []
    for row in (header, ["-" * each for each in widths], *rows):
        cells = [_wrapped(cell, each) for cell, each in zip(row, widths, strict=True)]
        for parts in zip_longest(*cells, fillvalue=""):
            lines.append(GAP.join(map(str.ljust, parts, widths)).rstrip())
    return lines


def _wrapped(cell: str, width: int) -> list[str]:
    return [cell] if len(cell) <= width else textwrap.wrap(cell, width, break_on_hyphens=False)
