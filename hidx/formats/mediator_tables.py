"""The setting `F_DM`: a name or a formula, a function, a table, or what a response recorded."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, unknown, within
from hidx.files import locate
from hidx.formats.curve_tables import read_table
from hidx.formats.headings import Column, Vocabulary, agreed_scale, one_chosen, point_out_unused
from hidx.physics.mediators import is_formula, mediator
from hidx.physics.tabulated_mediator import Q, TabulatedMediator, from_function, from_table
from hidx.physics.units import factor
from hidx.products import reading
from hidx.products.own_mediators import recorded_mediators
from hidx.products.specs.mediator import AXIS, TABLE

UNNAMED = "own"
LABEL = r"[^\s,]([^,\x00-\x1f]{0,58}[^\s,])?"
HEADINGS = Vocabulary(
    {"q": "q|momentum(transfer)?", "F_DM": "f(dm|chi|χ)?(q)?|(dm)?formfactor"},
    {"q": ("eV",)},
    usual=r"\(q\)|\|",
)


def form_factor(value: Any) -> str | TabulatedMediator:
    """The label of a built-in mediator, or the samples of the user's own form factor."""
    if isinstance(value, TabulatedMediator):
        return value
    if isinstance(value, xr.DataArray) and value.ndim:
        return _from_labelled(value)
    if isinstance(value, pd.DataFrame):
        return _from_keys({str(name): column for name, column in value.items()})
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
        return _from_keys(value)
    if callable(value):
        return _from_keys({"function": value})
    if isinstance(value, xr.Dataset | os.PathLike) or _names_a_file(value):
        return _from_keys({"file": value})
    return mediator(value).label


def selected(value: Any) -> str | TabulatedMediator:
    """As `form_factor`, where a product's are chosen among: any other text is one of its labels."""
    if isinstance(value, str) and not is_formula(value) and not _names_a_file(value):
        return value
    return form_factor(value)


def _names_a_file(value: Any) -> bool:
    if not isinstance(value, str) or is_formula(value):
        return False
    return bool(re.search(r"\.(csv|tsv|txt|dat|nc|ya?ml|zip|gz)$", value, re.IGNORECASE))


def _from_keys(given: Mapping[str, Any]) -> TabulatedMediator:
    if "function" in given:
        _allow(given, "function")
        name = getattr(given["function"], "__name__", "")
        default = name if name.isidentifier() and not is_formula(name) else UNNAMED
        return from_function(_label(given.get("label", default)), given["function"])
    if "file" in given:
        return _from_file(given)
    if not {"q", "F_DM"} <= set(given):
        raise HidxError(
            "a form factor of your own needs the key function, the key file, or the arrays q and "
            f"F_DM; it has {', '.join(map(str, given)) or 'no key'}"
        )
    _allow(given, "q", "F_DM", "q_unit")
    q = np.array(given["q"], float) * factor(given.get("q_unit", "eV"), "eV")
    return from_table(_label(given.get("label", UNNAMED)), q, np.array(given["F_DM"], float))


def _allow(given: Mapping[str, Any], *keys: str) -> None:
    for key in given:
        if key not in ("label", *keys):
            raise unknown("key", key, ["label", *keys])


def _label(text: Any) -> str:
    if not isinstance(text, str) or not re.fullmatch(LABEL, text):
        raise HidxError(f"a label is text of up to 60 characters with no comma, not {text!r}")
    if is_formula(text):
        raise HidxError(f"the label {text!r} names a built-in mediator; set another label")
    return text


def _from_labelled(values: xr.DataArray) -> str | TabulatedMediator:
    """One row of a response's table, or values along an axis q."""
    values = values.squeeze()
    if values.dims == (AXIS,) and "F_DM" in values.coords and values.size == Q.size:
        label = str(values["F_DM"].item())
        return label if is_formula(label) else TabulatedMediator(label, values.values)
    if values.dims != ("q",) or "q" not in values.coords:
        raise HidxError(f"give values along one axis q, or one row of a response's {TABLE}")
    unit = values["q"].attrs.get("units", "eV")
    return _from_keys(
        {"label": values.name or UNNAMED, "q": values["q"], "F_DM": values, "q_unit": unit}
    )


def _from_file(given: Mapping[str, Any]) -> TabulatedMediator:
    source = given["file"]
    if isinstance(source, xr.Dataset) or reading.is_product(locate(source)):
        _allow(given, "file")
        return _recorded(
            reading.as_product(source if isinstance(source, xr.Dataset) else locate(source)),
            given.get("label"),
        )
    _allow(given, "file", "q_unit", "column")
    path = locate(source)
    with within(path):
        q, values = read_form_factor(path, given.get("q_unit"), given.get("column"))
        return from_table(_label(given.get("label", path.stem)), q, values)


def _recorded(product: xr.Dataset, label: str | None) -> TabulatedMediator:
    own = recorded_mediators(product)
    if not own:
        raise HidxError("the product records no form factor of its own; give the response")
    if label is None and len(own) > 1:
        raise HidxError(f"the product records {' and '.join(own)}; choose one with the key label")
    if label is not None and label not in own:
        raise unknown("recorded form factor", label, own)
    return own[label or next(iter(own))]


def read_form_factor(path: Path, q_unit: str | None, column: Any) -> tuple[Array, Array]:
    """q in eV and F_DM, from two columns. The unit of q is the heading's, or the one given."""
    table, _ = read_table(path, HEADINGS)
    q, values = _columns(HEADINGS.columns(table), column)
    if values.unit not in ("", "1", "-", "q"):
        raise HidxError(f"F_DM has no unit, but the column {values.title} has {values.unit!r}")
    scale = agreed_scale(q.unit, q_unit, "q_unit", "eV")
    return table.numbers(q.position) * scale, table.numbers(values.position)


def _columns(columns: list[Column], wanted: Any) -> tuple[Column, Column]:
    if len(columns) < 2:
        raise HidxError("two columns are needed, q and F_DM")
    q, *_ = [c for c in columns if c.kind == "q"] or [c for c in columns if not c.kind] or columns
    HEADINGS.take(q, "momentum transfer", "head it q")
    others = [column for column in columns if column != q]
    if wanted is not None:
        HEADINGS.doubt_altered(values := one_chosen(others, wanted), "F_DM")
        return q, values
    values, *more = [column for column in others if column.kind == "F_DM"] or others
    if more:
        raise HidxError("which column is the form factor? Head it F_DM, or set the key column")
    if re.search(r"(?i)[2²]\W*$|squared|sq\b", values.heading):
        raise HidxError(f"the column {values.title} looks squared; give F_DM, and not its square")
    point_out_unused((c for c in others if c != values), "the key column says which is meant")
    return q, HEADINGS.take(values, "form factor", "head it F_DM")
