"""Tables of counts: text, xlsx, HEPData, and data frames or arrays."""

import csv
import io
import itertools
import re
from collections.abc import Mapping, Sized
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hidx.errors import HidxError, within
from hidx.files import check_size, first_bytes
from hidx.formats import hepdata, workbook
from hidx.formats.archives import ZIP, table_files, tables_in
from hidx.formats.columns import Hints, choose_table, meaning_of
from hidx.formats.experiment import MAX_BINS, MAX_ROWS, REMARKS, too_many_rows
from hidx.formats.splitting import parse_table
from hidx.formats.tables import Row, Table
from hidx.formats.text import GZIP, SMALL, decoded, more_rows_than, read_text

TIMED = 10 * SMALL  # bytes: a file with times, or an archive once unpacked
TEXT_COLUMNS = (
    "experiment",
    "bin_label",
    "material",
    "ionization",
    "source",
    "references",
    *REMARKS,
)
_EXPORT = re.compile(r'(?:"?toy"?[,;\t])?"?experiment"?([,;\t])"?bin"?\1"?bin_label"?\1')
_FORMULA = re.compile(r"[ ']*[=+\-@\t\r]")


def size_limit(path: Path) -> int:
    """Counts with times may have many more rows than those without."""
    opening = first_bytes(path, 2**16).replace(b"\0", b"") if path.is_file() else b""
    is_timed = re.search(rb"(?i)start|begin|\d[-/.]\d\d?[-/.]\d", opening)
    return TIMED if is_timed or opening.startswith(GZIP) else SMALL


def read_counts(path: Path, hints: Hints) -> Table:
    """From a file, an archive or a folder. HEPData's submission.yaml stands for its folder."""
    limit = size_limit(path)
    if not path.is_dir():
        check_size(path, limit)
    files = tables_in(path.parent if path.name == hepdata.INDEX else path, TIMED)
    if files and (index := hepdata.index_of(files)):
        return hepdata.from_submission(files, index, hints)
    if files:
        names = {PurePosixPath(name).stem: name for name in files}
        names = names if len(names) == len(files) else {name: name for name in files}
        with within(member := names[choose_table(list(names), hints)]):
            return _from_text(decoded(files[member], member), member, hints, TIMED)
    if files is not None and not path.is_dir() and first_bytes(path, 4) == ZIP:
        return workbook.read_sheet(path, hints)
    if files is not None:
        raise HidxError("it holds no table in CSV or YAML")
    if first_bytes(path, 4) == b"\xd0\xcf\x11\xe0":
        raise HidxError("an old Excel file; save it as .xlsx or .csv")
    return _from_text(read_text(path, limit), path.name.removesuffix(".gz"), hints, limit)


def files_of(path: Path) -> list[Path]:
    """All that `read_counts` may read."""
    if path.is_dir() or path.name == hepdata.INDEX:
        return table_files(path if path.is_dir() else path.parent)
    return [path]


def _from_text(text: str, name: str, hints: Hints, limit: int) -> Table:
    if name.lower().endswith((".yaml", ".yml")):
        return hepdata.from_yaml(text, hints)
    rows = MAX_ROWS if limit == TIMED or "experiment" in text else 10 * MAX_BINS
    if more_rows_than(rows + 100, text):  # and some titles
        raise too_many_rows()
    if hepdata.is_csv(text):
        return hepdata.from_csv(text, hints)
    return _read_export(text) or parse_table(text, hints.knows)


def inert(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def _read_export(text: str) -> Table | None:
    """hidx's own CSV, with any separator: there no text is a comment, and none is tidied."""
    if not (opening := _EXPORT.match(text)):
        return None
    lines = csv.reader(io.StringIO(text), delimiter=(separator := opening[1]))
    header = next(lines)
    # Another program has saved it if it has another separator, and may have used decimal commas.
    number = _number if separator == "," else str.strip
    readers = [_as_written if heading in TEXT_COLUMNS else number for heading in header]
    try:
        rows = [
            Row(f"line {lines.line_num}", [read(c) for read, c in zip(readers, cells, strict=True)])
            for cells in lines
            if any(cells)
        ]
    except (ValueError, csv.Error):
        return None
    return Table(header, rows, "" if separator == "," else separator) if rows else None


def _as_written(cell: str) -> str:
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def _number(cell: str) -> float | str:
    try:
        return float(cell)
    except ValueError:
        return cell


def from_columns(columns: Mapping[Any, Any]) -> Table:
    """A table from lists of equal length; a single value stands for a whole column."""
    return _table(list(map(str, columns)), list(columns.values()))


def _table(header: list[str], columns: list[Any]) -> Table:
    _check_orders(header, columns)
    lists = [_cells(values) for values in columns]
    length = max((1 if cells is None else len(cells) for cells in lists), default=0)
    for name, cells in zip(header, lists, strict=True):
        if cells is not None and (len(cells) != length or any(map(_is_list, cells))):
            raise HidxError(f"{name} must be a list of {length} values, as the longest column is")
    if not length:
        raise HidxError("no rows of numbers")
    full = [cells or [value] * length for cells, value in zip(lists, columns, strict=True)]
    rows = enumerate(zip(*full, strict=True), 1)
    return Table(header, [Row(f"row {number}", list(cells)) for number, cells in rows])


def _check_orders(header: list[str], columns: list[Any]) -> None:
    """Columns are joined by position, so those with the same labels must have them in one order."""
    orders = [index for index in map(_index_of, columns) if index is not None]
    for heading, values in zip(header, columns, strict=True) if orders else ():
        is_plain_list = _is_list(values) and _index_of(values) is None and np.ndim(values) == 1
        if is_plain_list and meaning_of(heading) in ("n_e", "bin"):
            orders.append(pd.Index(values))
    for one, other in itertools.combinations(orders, 2):
        if not one.equals(other) and len(one) == len(other) and set(one) == set(other):
            raise HidxError(
                "the columns' indexes are in different orders; join them in a data frame"
            )


def _index_of(values: Any) -> pd.Index | None:
    if isinstance(values, xr.DataArray) and values.ndim == 1:
        return values.indexes.get(values.dims[0])
    return values.index if isinstance(values, pd.Series) else None


def _is_list(value: Any) -> bool:
    sized = isinstance(value, Sized) and not isinstance(value, str | Mapping | set)
    return sized and getattr(value, "ndim", 1) > 0


def _cells(values: Any) -> list[Any] | None:
    """A column as a list, or None for a single value."""
    if not _is_list(values):
        return None
    if len(values) > MAX_ROWS:
        raise too_many_rows()
    values = values.values if isinstance(values, xr.DataArray) else values
    dates = isinstance(values, np.ndarray) and values.dtype.kind == "M"  # tolist makes them numbers
    cells = values.tolist() if hasattr(values, "tolist") and not dates else list(values)
    return ["" if cell is None else cell for cell in cells]


def from_memory(data: Any) -> Table:
    """A table from a data frame, a dict of columns, a tuple (n_e, counts), or rows of those."""
    if hasattr(data, "reset_index") and hasattr(data, "index"):
        return _from_frame(data)
    if names := getattr(getattr(data, "dtype", None), "names", None):
        data = {name: data[name] for name in names}
    if isinstance(data, Mapping):
        return from_columns(data)
    if isinstance(data, tuple) and len(data) == 2 and all(map(_is_list, data)):
        return _from_pair(*data)
    array = np.array(data, object)
    if array.ndim != 2 or array.shape[1] != 2:
        raise HidxError(
            "an array must have rows of (n_e, counts); "
            "or pass a tuple (n_e, counts), or a dict of columns"
        )
    return Table(None, _table(["n_e", "counts"], list(array.T)).rows)


def _from_pair(n_e: Any, counts: Any) -> Table:
    table = _table(["n_e", "counts"], [n_e, counts])
    if not isinstance(n_e, tuple) or len(table.rows) != 2:
        return table
    # Two tuples of two are as likely to be rows, unless just one reading has neighbouring n_e.
    (first, second), (first_count, _) = table.numbers(0), table.numbers(1)
    if second == first + 1 and first_count != first + 1:
        return table
    if first_count == first + 1:
        return from_memory([n_e, counts])
    raise HidxError(
        f"{(n_e, counts)} could be (n_e, counts), or two rows of those; "
        "pass {'n_e': [...], 'counts': [...]}"
    )


def _from_frame(frame: Any) -> Table:
    series = frame.ndim == 1
    if series or any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    header = list(map(str, frame.columns))
    columns = [frame.iloc[:, position] for position in range(len(header))]
    if header == ["index", "0"] and series:
        header = ["n_e", "counts"]
    table = _table(header, columns)
    return Table(None, table.rows) if header == ["0", "1"] else table
