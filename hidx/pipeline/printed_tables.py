"""Filling a recipe's tables from its products."""

from collections.abc import Iterable, Mapping

import xarray as xr

from hidx.engine.selection import select_labels
from hidx.errors import HidxError, unknown, within
from hidx.pipeline.recipe import Cell, Table
from hidx.products.build import meanings
from hidx.products.frames import Printed, as_frame, printed, row_count, show

MAX_ROWS = 500  # of one product in a table

Products = Mapping[str, xr.Dataset]
Row = dict[str, str]


def check_table(table: Table, products: Products) -> None:
    """Check the names and labels, without computing, for the steps that are wired up."""
    for cell in (cell for row in table.rows for cell in row.values()):
        if isinstance(cell, Cell) and cell.step in products:
            _value(cell, products)
    for step in table.steps:
        if step in products:
            _part(table, step, products)


def filled(table: Table, name: str, products: Products) -> Printed:
    rows = [{key: _text(cell, products) for key, cell in row.items()} for row in table.rows]
    rows += [row for step in table.steps for row in _rows_of(table, step, products)]
    header = list(dict.fromkeys(column for row in rows for column in row))
    cells = [[row.get(column, "") for column in header] for row in rows]
    return Printed(table.title or name, header, cells)


def _rows_of(table: Table, step: str, products: Products) -> list[Row]:
    frame = as_frame(_part(table, step, products), table.variables)
    label = {"step": step} if len(table.steps) > 1 else {}
    return [label | dict(zip(frame, row, strict=True)) for row in printed(step, frame).rows]


def _part(table: Table, step: str, products: Products) -> xr.Dataset:
    with within(step):
        part = select_labels(products[step], table.select)
    _check_variables(table.variables, step, part)
    if (rows := row_count(part, table.variables)) > MAX_ROWS:
        raise HidxError(
            f"{step} has {rows} rows, over the limit of {MAX_ROWS}; take a part, as with "
            "select = {m_chi = [10, 100]}, or use `hidx export`"
        )
    return part


def _text(cell: Cell | str | float, products: Products) -> str:
    if not isinstance(cell, Cell):
        return cell if isinstance(cell, str) else f"{cell:g}"
    values = _value(cell, products)
    return show((meanings(values) if "flag_meanings" in values.attrs else values.values).item())


def _value(cell: Cell, products: Products) -> xr.DataArray:
    product = select_labels(products[cell.step], cell.model_extra or {})
    _check_variables([cell.variable], cell.step, product)
    values = product[cell.variable]
    if values.size != 1:
        axes = [str(dim) for dim, size in values.sizes.items() if size > 1]
        raise HidxError(f"{cell.variable} of {cell.step} needs one label for {' and '.join(axes)}")
    return values


def _check_variables(names: Iterable[str], step: str, product: xr.Dataset) -> None:
    for name in names:
        if name not in product.variables:
            raise unknown(f"variable of {step}", name, product.data_vars)
