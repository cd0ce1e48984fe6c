"""Making a product from its variables, and reading its flags."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.products.specs import COORDINATES, MAX_SPEEDS, PRODUCTS, TIME, Variable

KIND = "hidx_product"
EXPERIMENTS = "experiments"  # the attribute that names them, in a result without their axis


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


def flagged(kind: str, status: Array, axes: Mapping[Any, Any]) -> Iterator[tuple[str, str, Array]]:
    """Each status that the user must be told of: its meaning, the advice, and where it is found."""
    for number, (meaning, advice) in enumerate(PRODUCTS[kind].variables["status"].flags.items()):
        if advice and (found := status == number).any():
            yield meaning, f"{advice}: {_finer(axes)}" if meaning == "off_grid" else advice, found


def _finer(axes: Mapping[Any, Any]) -> str:
    if "v_min" not in axes:
        return 'v_min="2:1000:500" in place of the default'
    speeds = axes["v_min"].values
    count = min(5 * len(speeds), MAX_SPEEDS)
    return f'v_min="{speeds[-1] / count:.4g}:{speeds[-1]:g}:{count}"'


def place(values: xr.DataArray, found: Array) -> str:
    """The labels of the first entry that is found."""
    index = np.unravel_index(np.argmax(found), found.shape)
    return ", ".join(
        f"{dim}={_label(values[dim][i])}"
        for dim, i in zip(values.dims, index, strict=True)
        if dim in values.coords
    )


def _label(point: xr.DataArray) -> str:
    value, units = point.item(), point.attrs.get("units", "1")
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if units == "1" else f"{text} {units}"


def where_and_whose(status: xr.DataArray, found: Array, experiments: str) -> str:
    """Like `place`, and with the experiments of a joint result."""
    joint = experiments and "experiment" not in status.dims
    return place(status, found) + (f", for {experiments}" if joint else "")


def product_cautions(product: xr.Dataset) -> list[str]:
    """What the user must be told of a product's status codes, and where they are."""
    kind = kind_of(product)
    if kind not in PRODUCTS or "status" not in PRODUCTS[kind].variables or "status" not in product:
        return []
    status = product["status"].compute(scheduler="synchronous")
    names = product.indexes.get("experiment", ())
    experiments = ", ".join(map(str, names)) or str(product.attrs.get(EXPERIMENTS, ""))
    messages = []
    for meaning, advice, found in flagged(kind, status.values, product.coords):
        share = f" in {found.sum()} of {found.size}" if found.sum() > 1 else ""
        first = where_and_whose(status, found, experiments)
        where = first and f" {'(first at' if share else '(at'} {first})"
        messages.append(f"status {meaning!r}{share}{where}: {advice}")
    return messages
