"""Making a product from its variables, and reading its flags."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.products.specs import COORDINATES, PRODUCTS, TIME, Variable

KIND = "hidx_product"


def kind_of(product: xr.Dataset) -> str:
    return str(product.attrs.get(KIND, ""))


def attributes(spec: Variable) -> dict[str, Any]:
    """What a variable says of itself. Dates have units only in a file, as xarray expects."""
    attrs: dict[str, Any] = {} if spec.units == TIME else {"units": spec.units}
    attrs["long_name"] = spec.long_name
    if spec.flags:
        attrs["flag_values"] = np.arange(len(spec.flags), dtype=np.int8)
        attrs["flag_meanings"] = " ".join(spec.flags)
    return attrs


def build(
    kind: str, variables: Mapping[str, Any], coords: Mapping[Any, Any], **attrs: Any
) -> xr.Dataset:
    """A labelled dataset. Bare arrays take the dimensions that the specification requires."""
    specs, labelled = PRODUCTS[kind].variables, {}
    for name, value in variables.items():
        spec = specs[name]
        if isinstance(value, xr.DataArray):
            value = value.variable
        if not isinstance(value, xr.Variable):
            value = xr.Variable(spec.required_dims, value)
        labelled[name] = value.transpose(*(dim for dim in spec.dims if dim in value.dims))
        labelled[name].attrs = attributes(spec)
    dims = {dim for value in labelled.values() for dim in value.dims}
    axes = {
        name: (name, np.asarray(coords[name]), {"units": units, "long_name": long_name})
        for name, (units, long_name) in COORDINATES.items()
        if name in coords and (name in dims or (name, kind) == ("v_min", "fit"))
    }
    product = xr.Dataset(labelled, axes, attrs | {KIND: kind})
    return product.set_coords("material") if "material" in labelled else product


def code(kind: str, meaning: str, variable: str = "status") -> np.int8:
    """The number that stands for a flag."""
    return np.int8(list(PRODUCTS[kind].variables[variable].flags).index(meaning))


def meanings(flags: xr.DataArray) -> Array:
    """A flag variable in words."""
    return np.array(flags.attrs["flag_meanings"].split())[flags.values]


def cautions(kind: str, status: xr.DataArray) -> list[str]:
    """What the user must be told of these status codes, and where, if the labels are known."""
    messages = []
    for number, (meaning, text) in enumerate(PRODUCTS[kind].variables["status"].flags.items()):
        if text and (found := status.values == number).any():
            share = f" in {found.sum()} of {found.size}" if found.sum() > 1 else ""
            first = place(status, found)
            where = first and f" {'(first at' if share else '(at'} {first})"
            messages.append(f"status {meaning!r}{share}{where}: {text}")
    return messages


def place(values: xr.DataArray, found: Array) -> str:
    """The labels of the first entry that is found."""
    index = np.unravel_index(np.argmax(found), found.shape)
    labels = {
        d: values[d].values[i]
        for d, i in zip(values.dims, index, strict=True)
        if d in values.coords
    }
    return ", ".join(
        f"{d}={v:.6g}" if isinstance(v, float) else f"{d}={v}" for d, v in labels.items()
    )


def product_cautions(product: xr.Dataset) -> list[str]:
    kind = kind_of(product)
    if kind in PRODUCTS and "status" in PRODUCTS[kind].variables:
        return cautions(kind, product["status"].compute(scheduler="synchronous"))
    return []
