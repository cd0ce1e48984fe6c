"""Checking a dataset against its product's specification."""

import json

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.products.build import KIND, kind_of, place
from hidx.products.datetimes import as_dates
from hidx.products.lineage import STAMPED
from hidx.products.specs import COORDINATES, FORMAT, PRODUCTS, TIME

ATTRIBUTES: tuple[str, ...] = (KIND, *STAMPED)
FINITE = (
    "counts",
    "exposure",
    "background",
    "background_error",
    "bin_error",
    "acceptance",
    "component_events",
    "component_error",
    "efficiency_error",
)


def check_format(product: xr.Dataset) -> None:
    version = product.attrs.get("hidx_format", FORMAT)
    if not isinstance(version, int | np.integer) or version < 1:
        raise HidxError(f"{version!r} is not a format version")
    if version > FORMAT:
        raise HidxError(
            f"written in format {version} by hidx {product.attrs.get('hidx_version')}, "
            f"but this hidx reads formats up to {FORMAT}; upgrade hidx"
        )


def check_header(product: xr.Dataset) -> None:
    check_format(product)
    for name in ATTRIBUTES:
        if name not in product.attrs:
            raise HidxError(f"the attribute {name!r} is missing")
    try:
        json.loads(product.attrs["lineage"]).keys()
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise HidxError("the attribute 'lineage' is not a JSON object") from None


def conform(product: xr.Dataset) -> xr.Dataset:
    """Check a product strictly; `adopt` first tidies what comes from a user.

    Values that are still lazy are checked when they are used or saved.
    """
    check_header(product)
    kind = kind_of(product)
    specs = PRODUCTS[kind].variables if kind in PRODUCTS else {}
    product = restore_axes(product)
    for name, spec in specs.items():
        if name not in product.variables:
            if spec.required:
                raise HidxError(f"the {kind} lacks the variable {name!r}")
            continue
        dims = set(product.variables[name].dims)
        if not set(spec.required_dims) <= dims <= set(spec.dims):
            raise HidxError(f"{name} must lie along ({spec.layout}), not {product[name].dims}")
        if spec.units == TIME:
            product = product.assign({name: as_dates(name, product.variables[name])})
        else:
            _check_units(product, name, spec.units)
    for dim in map(str, product.dims):
        if specs and dim in COORDINATES:
            _check_axis(product, dim)
    for label, variable in product.variables.items():
        # Dates have no units in memory, and a user's own additions need none.
        exempt = variable.dtype.kind == "M" or (specs and label not in specs)
        if missing := {"long_name", *([] if exempt else ["units"])} - set(variable.attrs):
            raise HidxError(f"{label} lacks the attribute {min(missing)!r}")
    check_values(product)
    return product


def restore_axes(product: xr.Dataset) -> xr.Dataset:
    """With the axes that a selection like `.sel(m_chi=50)` dropped."""
    specs = PRODUCTS[kind_of(product)].variables if kind_of(product) in PRODUCTS else {}
    needed = {dim for spec in specs.values() for dim in spec.required_dims}
    points = [n for n in COORDINATES if n in product.coords and not product.variables[n].dims]
    lost = [name for name in points if name in needed]
    if not points:
        return product
    variables = {}
    for name, variable in product.variables.items():
        dims = [name] if name in lost else specs[name].dims if name in specs else []
        added = [dim for dim in lost if dim in dims]
        if added or name != "toy" or variable.dims:
            variables[name] = variable.set_dims([*added, *variable.dims]) if added else variable
    restored = xr.Dataset(variables, attrs=product.attrs)
    return restored.set_coords([name for name in product.coords if name in variables])


def _check_units(product: xr.Dataset, name: str, units: str) -> None:
    if (found := product.variables[name].attrs.get("units")) != units:
        raise HidxError(f"{name} must have the units {units!r}, not {found!r}")


def _check_axis(product: xr.Dataset, dim: str) -> None:
    if dim not in product.indexes or not product.sizes[dim]:
        raise HidxError(f"the axis {dim} has no labels; give them with assign_coords({dim}=...)")
    units, index = COORDINATES[dim][0], product.indexes[dim]
    _check_units(product, dim, units)
    if not index.is_unique:
        raise HidxError(
            f"the axis {dim} repeats {index[index.duplicated()][0]}; "
            f"give each entry its own label, with assign_coords({dim}=...)"
        )
    if must_rise(dim) and not (index.dtype.kind in "fiu" and index.is_monotonic_increasing):
        raise HidxError(f"the axis {dim} must be numbers that rise")
    least = -90 if units == "degree" else 0
    if must_rise(dim) and not (least <= index[0] <= index[-1] < np.inf):
        raise HidxError(f"the axis {dim} must be finite, and not negative")
    if dim == "m_chi" and index[0] == 0:
        raise HidxError("the axis m_chi must be above 0")


def must_rise(dim: str) -> bool:
    return dim == "n_e" or (dim in COORDINATES and COORDINATES[dim][0] != "1")


def check_values(product: xr.Dataset) -> None:
    """Check the values that are in memory."""
    kind = kind_of(product)
    specs = PRODUCTS[kind].variables if kind in PRODUCTS else {}
    ready = {n: v for n, v in product.variables.items() if n in specs and v.chunks is None}
    for name, variable in ready.items():
        spec, values = specs[str(name)], variable.values
        if values.dtype.kind in "fi" and not spec.signed:
            _refuse(product, name, values < 0, "is negative")
        if spec.flags:
            _refuse(product, name, ~np.isin(values, range(len(spec.flags))), "is no known flag")
        if kind == "material":
            _refuse(product, name, ~np.isfinite(values), "is not finite")
        if name in FINITE and "exposure" in ready:
            if values.dtype.kind not in "fiub":
                raise HidxError(f"{name} must hold numbers, not {values.dtype.name}")
            real = ready["exposure"] > 0
            real = real.any([dim for dim in real.dims if dim not in variable.dims])
            needed = real.set_dims(variable.sizes).values
            if name == "counts" and "blind" in ready:
                is_blind = (ready["blind"] > 0).set_dims(variable.sizes).values
                problem = "is given in a bin that is marked blind; to unblind, drop `blind`"
                _refuse(product, name, is_blind & np.isfinite(values), problem)
                needed = needed & ~is_blind
            _refuse(product, name, needed & ~np.isfinite(values), "is not a finite number")
        if name == "acceptance":
            _refuse(product, name, values > 1.001, "is a chance, but is over 1")


def _refuse(product: xr.Dataset, name: object, bad: Array, problem: str) -> None:
    if bad.any():
        where = place(product[name], bad)
        value = product[name].values[bad][0]
        raise HidxError(f"{name} {problem} ({value})" + (where and f" at {where}"))


def fitted_bins(fit: xr.Dataset) -> Array:
    """(experiment, bin): the bins behind a fit's χ² and halo, which a selection must not cut."""
    used = fit["used"].transpose("experiment", "bin").values.astype(bool)
    if used.sum() != fit["dof"]:
        raise HidxError("the fit has lost some of its bins; fit those experiments alone instead")
    return used
