"""A table from an xlsx workbook."""

import itertools
from pathlib import Path
from typing import Any

from hidx.errors import HidxError
from hidx.formats.columns import Hints, choose_table
from hidx.formats.experiment import MAX_ROWS, too_many_rows
from hidx.formats.tables import Row, Table
from hidx.formats.text import clean


def read_sheet(path: Path, hints: Hints) -> Table:
    import openpyxl

    try:
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: _rows(sheet) for sheet in book.worksheets}
    except HidxError:
        raise
    except Exception as error:  # openpyxl raises many kinds
        raise HidxError(f"not a readable xlsx workbook ({error})") from None
    tables = {
        title: [row for row in rows if not "".join(map(str, row.cells)).startswith("# ")]
        for title, rows in sheets.items()
        if any(sum(cell != "" for cell in row.cells) > 1 for row in rows)
    }
    return Table.from_rows(tables[choose_table(list(tables), hints)], hints.knows)


def _rows(sheet: Any) -> list[Row]:
    filled = (
        Row(f"sheet {sheet.title!r}, row {number}", [_value(cell) for cell in cells])
        for number, cells in enumerate(sheet.iter_rows(), 1)
        if any(cell.value is not None for cell in cells)
    )
    rows = list(itertools.islice(filled, MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise too_many_rows()
    return rows


def _value(cell: Any) -> object:
    if cell.value is None:
        return ""
    if isinstance(cell.value, str):
        return clean(cell.value).strip()
    # The sheet shows 0.5 as 50%, and its heading may say [%] too.
    percent = cell.data_type == "n" and cell.number_format.endswith("%")
    return f"{100 * cell.value:.14e}%" if percent else cell.value
