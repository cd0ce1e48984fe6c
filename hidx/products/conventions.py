"""Bringing a dataset's types, units, flags and attributes to those of the specification."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, unknown, within
from hidx.physics.units import factor
from hidx.products.build import attributes, code, kind_of
from hidx.products.datetimes import as_dates
from hidx.products.layout import variables_of
from hidx.products.lineage import is_scanned
from hidx.products.specs import COORDINATES, TIME, Variable

# `where` turns these into floats.
TRUE_OR_FALSE = ("used", "table_used", "component_shared", "joint")
VERDICTS = ("allowed", "excluded", "is_bound", "from_toys")
WHOLE = dict.fromkeys(TRUE_OR_FALSE + VERDICTS, bool) | dict.fromkeys(("dof", "n_e", "toys"), int)


def _specs(product: xr.Dataset) -> dict[str, Variable]:
    """Of the variables and axes that a product has."""
    axes = {dim: Variable(dim, *about) for dim, about in COORDINATES.items() if dim in product.dims}
    specs = axes | variables_of(product)
    return {name: spec for name, spec in specs.items() if name in product.variables}


def _replace(product: xr.Dataset, variables: Mapping[str, xr.Variable]) -> xr.Dataset:
    if not variables:
        return product
    coords = {name: v for name, v in variables.items() if name in product.coords}
    others = {name: v for name, v in variables.items() if name not in coords}
    return product.assign(others).assign_coords(coords)


def with_plain_types(product: xr.Dataset) -> xr.Dataset:
    """Text as numpy's, with "" where it is missing; and the objects of pandas as numbers."""
    changed = {}
    for name, spec in _specs(product).items():
        variable = product.variables[name]
        if spec.units == TIME:
            changed[name] = as_dates(name, variable)
        elif not isinstance(variable.dtype, np.dtype) or variable.dtype.kind in "OST":
            changed[name] = xr.Variable(variable.dims, _plain(variable.values), variable.attrs)
    return _replace(product, changed)


def _plain(values: Array) -> Array:
    items = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.flat]
    if all(pd.isna(item) for item in items) or any(isinstance(item, str) for item in items):
        return np.array(["" if pd.isna(v) else str(v) for v in items], str).reshape(values.shape)
    return np.array([np.nan if pd.isna(v) else v for v in items]).reshape(values.shape)


def in_our_units(product: xr.Dataset) -> xr.Dataset:
    """Another unit of the right dimension is converted. A missing one is never guessed."""
    specs = {name: spec for name, spec in _specs(product).items() if spec.units != TIME}
    found = {name: str(product.variables[name].attrs.get("units", "")).strip() for name in specs}
    if bare := [name for name, spec in specs.items() if spec.units != "1" and not found[name]]:
        lines = "; ".join(f'ds["{name}"].attrs["units"] = "{specs[name].units}"' for name in bare)
        raise HidxError(
            f"the {kind_of(product)} gives no unit for {', '.join(bare)}. "
            f"Add this, with the unit that you used: {lines}"
        )
    converted = {}
    for name, spec in specs.items():
        variable = product.variables[name]
        is_label = spec.units == "1" and (name in product.dims or variable.dtype.kind == "U")
        if spec.units != "1" and variable.dtype.kind not in "fiu":
            raise HidxError(f"{name} must hold numbers, not {variable.dtype.name}")
        if name.endswith("_error") and re.search("(?i)event|count|evt", found[name]):
            raise HidxError(f"{name} is a relative error; divide it by the events that it is of")
        if found[name] not in ("", spec.units) and not is_label:
            with within(name):
                converted[name] = _convert(variable, found[name], spec.units, name in product.dims)
    return _replace(product, converted)


def _convert(variable: xr.Variable, given: str, ours: str, is_axis: bool) -> xr.Variable:
    values = variable.astype(float).data * factor(given, ours)
    if is_axis:  # rounded, so that 0.0049 GeV and 4.9 MeV are one label
        values = np.array([float(f"{value:.13g}") for value in values])
    return xr.Variable(variable.dims, values, variable.attrs | {"units": ours})


def with_flag_codes(product: xr.Dataset) -> xr.Dataset:
    """Flags as our codes, from words, from floats, or from codes with `flag_meanings` of theirs."""
    kind, changed = kind_of(product), {}
    for name, spec in _specs(product).items():
        variable = product.variables[name]
        if (kind, name) == ("response", "status") and variable.dtype.kind == "f":
            variable = variable.fillna(code(kind, "absent"))
        if spec.flags and not _has_our_codes(variable, spec):
            codes = xr.apply_ufunc(
                _codes,
                variable,
                kwargs={
                    "name": name,
                    "ours": list(spec.flags),
                    "theirs": _meanings(variable, spec),
                },
                dask="parallelized",
                output_dtypes=[np.int8],
            )
            changed[name] = xr.Variable(codes.dims, codes.data, attributes(spec))
        elif name in WHOLE and variable.dtype.kind == "f" and is_scanned(variable):
            changed[name] = variable.fillna(0).astype(WHOLE[name])  # it stays lazy
        elif name in WHOLE and variable.dtype.kind == "f":
            numbers = variable.compute().fillna(0)
            if (numbers % 1).any():
                raise HidxError(f"{name} must hold whole numbers")
            changed[name] = xr.Variable(
                variable.dims, numbers.values.astype(WHOLE[name]), variable.attrs
            )
    return _replace(product, changed)


def _meanings(variable: xr.Variable, spec: Variable) -> dict[Any, str]:
    """What each of a variable's values says. An earlier format has the first of our flags."""
    if variable.dtype.kind == "U":
        return {word: word for word in spec.flags} | {"": next(iter(spec.flags))}
    words = str(variable.attrs.get("flag_meanings", "")).split()
    values = np.ravel(variable.attrs.get("flag_values", range(len(words)))).tolist()
    ours, theirs = dict(enumerate(spec.flags)), dict(zip(values, words, strict=False))
    return ours if theirs.items() <= ours.items() else theirs


def _has_our_codes(variable: xr.Variable, spec: Variable) -> bool:
    named = len(str(variable.attrs.get("flag_meanings", "")).split())
    if variable.dtype.kind != "i" or _meanings(variable, spec) != dict(enumerate(spec.flags)):
        return False
    return named > 0 and (variable.chunks is not None or bool((variable < named).all()))


def _codes(values: Array, *, name: str, ours: list[str], theirs: dict[Any, str]) -> Array:
    distinct, where = np.unique(values, return_inverse=True)
    for value in distinct.tolist():
        if theirs.get(value) not in ours:
            raise unknown(f"flag of {name}", theirs.get(value, value), ours)
    codes = np.array([ours.index(theirs[value]) for value in distinct.tolist()], np.int8)
    return codes[where].reshape(np.shape(values))


def described(product: xr.Dataset) -> xr.Dataset:
    """With the attributes that every variable carries, and a spectrum's material as a label."""
    product, specs = product.copy(), _specs(product)
    for name, variable in product.variables.items():
        if name in specs:
            ours = attributes(specs[str(name)])
            units = {"units": ours["units"]} if "units" in ours else {}
            variable.attrs = ours | variable.attrs | units
        else:
            variable.attrs = {"long_name": str(name)} | variable.attrs
    return product.set_coords("material") if "material" in product.data_vars else product
