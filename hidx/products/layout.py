"""Putting variables back on their documented axes, after xarray's `where`, `concat` and sorting.

`where` and `concat` spread every variable over their dimensions, and mark with NaN what they
mask or pad.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.products.build import kind_of, place
from hidx.products.component_checks import VARIABLES as COMPONENTS
from hidx.products.specs import PRODUCTS, Variable
from hidx.products.specs.mediator import FINGERPRINT, RECORD
from hidx.products.specs.process import PROCESS
from hidx.products.validate import must_rise

# Variables that are NaN only where they were masked; the first that a product has is used.
WITNESSES = ("dof", "cl", "cell_mass", "exposure", "threshold", "status", "response", "rho")
RAGGED = {  # the axes along which a product may have holes
    "spectrum": ("experiment", "bin"),
    "fit": ("experiment", "bin"),
    "response": ("material", "n_e"),
}
EXTENSIVE = (
    "counts",
    "component_events",
    "mean_counts",
    "background",
    "response",
    "acceptance",
    "form_factor",
)
FIRST_NUMBER = {"bin": 1, "toy": 0}


def variables_of(product: xr.Dataset) -> dict[str, Variable]:
    """The specification of its kind, and of what the engine adds to any product."""
    carried = {} if "process" in product.dims else {"process": PROCESS}
    carried[FINGERPRINT] = RECORD[FINGERPRINT]
    return carried | PRODUCTS[kind_of(product)].variables


def spread(variable: xr.Variable, dims: Sequence[str], product: xr.Dataset) -> xr.Variable:
    """A variable repeated along those of `dims` that it lacks."""
    return variable.set_dims({dim: product.sizes[dim] for dim in dims} | variable.sizes).copy()


def with_labels(product: xr.Dataset) -> xr.Dataset:
    """Label the axes whose labels follow from the rest."""
    if kind_of(product) == "spectrum" and "experiment" not in product.dims:
        product = product.assign_coords(experiment=["experiment 1"])
    bare = set(product.dims) - set(product.variables)
    labels: dict[str, object] = {
        dim: np.arange(product.sizes[dim]) + first
        for dim, first in FIRST_NUMBER.items()
        if dim in bare
    }
    if "experiment" in bare:
        labels["experiment"] = [f"experiment {n + 1}" for n in range(product.sizes["experiment"])]
    for dim in ("energy", "q"):
        if dim in bare and product.get(f"{dim}_edges", np.empty(0)).size == product.sizes[dim] + 1:
            edges = product[f"{dim}_edges"]
            units = {"units": edges.attrs["units"]} if "units" in edges.attrs else {}
            labels[dim] = (dim, (edges.values[1:] + edges.values[:-1]) / 2, units)
    return product.assign_coords(labels) if labels else product


def without_masked(product: xr.Dataset) -> tuple[xr.Dataset, xr.DataArray]:
    """Drop the labels that are masked throughout. Also gives what is kept of the ragged axes."""
    kind = kind_of(product)
    ragged, kept = RAGGED.get(kind, ()), _unmasked(product)
    if not kept.any():
        raise HidxError(f"nothing is left of the {kind}: it is empty, or all of it is masked")
    for dim in set(kept.dims) - {"bin"}:
        labels = kept.any([other for other in kept.dims if other != dim]).values
        if not labels.all():
            product, kept = product.isel({dim: labels}), kept.isel({dim: labels})
    anywhere = kept.any([dim for dim in kept.dims if dim not in ragged])
    if (holes := ~kept & anywhere).any():
        raise HidxError(
            f"the {kind} has a hole (NaN) at {place(holes, holes.values)}. Mask whole labels, as "
            "`sel` does, or use `where` on one variable with a value to fill in"
        )
    return product, anywhere


def _unmasked(product: xr.Dataset) -> xr.DataArray:
    kind = kind_of(product)
    names = [name for name in WITNESSES if name in PRODUCTS[kind].variables and name in product]
    if kind not in RAGGED:  # of other kinds, only a lone number or a flag is never NaN of itself
        was_masked = "status" in names and product["status"].dtype.kind == "f"
        names = [name for name in names if not PRODUCTS[kind].variables[name].dims]
        names += ["status"] * was_masked
    if not names or (kind == "material" and not product[names[0]].dims):
        return xr.DataArray(True)
    witness = product[names[0]].reset_coords(drop=True)
    kept = witness.notnull() & (witness != 0) if names[0] == "exposure" else witness.notnull()
    return kept.compute()


def on_own_dims(product: xr.Dataset, kept: xr.DataArray) -> xr.Dataset:
    """Each variable along its documented dimensions, and no others."""
    product = _without_mixed_truth(product, kept)
    for name, spec in variables_of(product).items():
        if name not in product.variables:
            continue
        variable = product.variables[name]
        if extra := [dim for dim in variable.dims if dim not in spec.dims]:
            variable = _collapse(name, variable, extra, kept.variable, spec.layout)
        missing = [dim for dim in spec.required_dims if dim not in variable.dims]
        if missing and all(_may_repeat(name, dim, product) for dim in missing):
            variable = spread(variable, missing, product)
        if variable is not product.variables[name]:
            is_coordinate = name in product.coords
            product = product.drop_vars(name).assign({name: variable})
            product = product.set_coords(name) if is_coordinate else product
    return product


def _may_repeat(name: str, dim: str, product: xr.Dataset) -> bool:
    """One exposure may serve all bins, but one count could be theirs together."""
    if dim not in product.dims:
        return False
    shared = name not in EXTENSIVE or (name, dim) == ("acceptance", "experiment")
    return product.sizes[dim] == 1 or (shared and dim in ("experiment", "bin", "material"))


def _collapse(
    name: str, variable: xr.Variable, extra: list[Hashable], kept: xr.Variable, layout: str
) -> xr.Variable:
    """The one value that a variable has along `extra`, wherever it was not masked."""
    kept = kept.any([dim for dim in kept.dims if dim not in variable.dims])
    kept = kept.set_dims({dim: variable.sizes[dim] for dim in extra} | kept.sizes)
    problem = (
        f"{name} must lie along ({layout}), but differs along {', '.join(map(str, extra))}; "
        "parts that differ in it cannot be joined"
    )
    collapsed: xr.Variable = xr.apply_ufunc(
        _common_value,
        variable,
        kept,
        kwargs={"axes": len(extra), "problem": problem},
        input_core_dims=[extra, extra],
        keep_attrs=True,
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
        output_dtypes=[variable.dtype],
    )
    return collapsed


def _common_value(values: Array, kept: Array, *, axes: int, problem: str) -> Array:
    shape = (*values.shape[:-axes], -1)
    values, kept = values.reshape(shape), np.broadcast_to(kept, values.shape).reshape(shape)
    first = np.take_along_axis(values, kept.argmax(-1)[..., None], -1)
    same = (values == first) | (pd.isna(values) & pd.isna(first))
    if (kept & ~same).any():
        raise HidxError(problem)
    return first[..., 0]


def _without_mixed_truth(product: xr.Dataset, kept: xr.DataArray) -> xr.Dataset:
    """Mocks of two models, or a mock and data, have no one truth once they are joined."""
    specs = PRODUCTS[kind_of(product)].variables
    truths = [name for name in specs if name.startswith("true_") and name in product]
    try:
        for name in truths:
            variable = product.variables[name]
            if extra := [dim for dim in variable.dims if dim not in specs[name].dims]:
                _collapse(name, variable.compute(), extra, kept.variable, "")
    except HidxError:
        warn(f"the joined parts differ in {name}, so all true_* are left out; drop them first")
        return product.drop_vars([*truths, "true_v_min"], errors="ignore")
    return product


def with_padding(spectrum: xr.Dataset) -> xr.Dataset:
    """A bin without exposure is padding: no counts, label, background or acceptance."""
    variables = spectrum.variables
    padding = (variables["exposure"].isnull() | (variables["exposure"] == 0)).compute()
    fills: dict[str, tuple[xr.Variable, object]] = {"bin_label": (padding, "")}
    counts = variables["counts"]
    if "toy" not in counts.dims and (lost := (padding & (counts > 0)).compute()).any():
        first = place(spectrum["exposure"], lost.values)
        warn(
            f"the counts at {first} have no exposure and are left out; "
            "give them one, or mask the whole dataset with `where`"
        )
        fills["counts"] = lost, np.nan
    # `concat` also leaves NaN for the n_e, or the optional variables, that an experiment lacks.
    for name in {"acceptance", "bin_error"} & set(variables):
        blank = variables[name].isnull()
        fills[name] = blank & (padding | blank.all("bin")), 0
    if "blind" in variables:
        fills["blind"] = variables["blind"].isnull(), 0
    for name in {"background", "background_model"} & set(variables):
        fills[name] = variables[name].isnull() & padding, 0
    for name in {*COMPONENTS, "efficiency_error", "errors_in_time"} & set(variables):
        blank = variables[name].isnull()
        fills[name] = (padding | blank.all("bin")) & blank if "bin" in blank.dims else blank, 0
    filled = {
        name: _filled(variables[name], where, value)
        for name, (where, value) in fills.items()
        if name in variables and where.any()
    }
    if "mean_counts" in variables and (variables["mean_counts"].isnull() & ~padding).any():
        spectrum = spectrum.drop_vars("mean_counts")
    return spectrum.assign(filled) if filled else spectrum


def _filled(variable: xr.Variable, where: xr.Variable, value: object) -> xr.Variable:
    return (variable.astype(str) if isinstance(value, str) else variable).where(~where, value)


def in_order(product: xr.Dataset) -> xr.Dataset:
    """Numeric axes rising, and each variable's dimensions in the documented order."""
    for dim, index in product.indexes.items():
        if must_rise(str(dim)) and not index.is_monotonic_increasing:
            product = product.isel({dim: index.argsort()})
    turned = {}
    for name, spec in PRODUCTS[kind_of(product)].variables.items():
        if name in product.data_vars:
            variable = product.variables[name]
            dims = tuple(dim for dim in spec.dims if dim in variable.dims)
            if dims != variable.dims and len(dims) == variable.ndim:
                turned[name] = variable.transpose(*dims)
    return product.assign(turned) if turned else product


def with_matching_cells(material: xr.Dataset) -> xr.Dataset:
    """The edges of just those cells that a selection kept, and a yield from n_e = 1."""
    for dim in ("energy", "q"):
        name = f"{dim}_edges"
        if dim not in material.indexes or name not in material or material[name].ndim != 1:
            continue
        order = np.argsort(material[name].values)
        cells = np.searchsorted(material[name].values[order], material[dim].values) - 1
        if cells[0] < 0 or cells[-1] >= len(order) - 1 or (np.diff(cells) != 1).any():
            raise HidxError(
                f"the material's {dim} must name adjacent cells of {name}: slice it without gaps, "
                "and change both or neither"
            )
        material = material.isel({material[name].dims[0]: order[cells[0] : cells[-1] + 2]})
        if dim == "energy" and cells[-1] < len(order) - 2 and "energy_max" in material:
            ends = material["energy_max"]
            material["energy_max"] = ends.copy(data=ends.values.clip(max=material[name].values[-1]))
    if "ionization_probability" in material and "n_e" in material.indexes:
        electrons = material["n_e"]
        if electrons[0] < 1:
            raise HidxError("the material's n_e must start from 1 or more")
        whole = xr.DataArray(np.arange(1, int(electrons[-1]) + 1), dims="n_e")
        material = material.reindex(n_e=whole.assign_attrs(electrons.attrs), fill_value=0)
    return material
