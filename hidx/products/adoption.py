"""Any dataset with the documented variables becomes a product, whoever made it and however."""

import numpy as np
import xarray as xr

from hidx.errors import HidxError, warn
from hidx.products import conventions, layout, tidy_ones
from hidx.products.build import KIND, code, kind_of
from hidx.products.lineage import stamp_outside
from hidx.products.specs import PRODUCTS
from hidx.products.spectrum_checks import SETTINGS
from hidx.products.validate import ATTRIBUTES, check_format, conform, restore_axes

TELLTALES = {  # a variable that gives a kind away; the first that is found decides
    "deviance": "fit",
    "counts": "spectrum",
    "response": "response",
    "form_factor": "material",
}
SPECTRUM_DEFAULTS = {"background_error": 0.0, "ionization": "", "source": ""}
DEFAULTS = {
    "response": {"threshold_energy": np.nan, "ionization": "", "table_hash": ""},
    "spectrum": SPECTRUM_DEFAULTS,
    "fit": SPECTRUM_DEFAULTS | {"table_hash": ""},
}
LIQUID_YIELD = ("binding_energy", "energy_max", "secondaries", "pair_energy", "electron_fraction")


def adopt(dataset: xr.Dataset) -> xr.Dataset:
    """The checked product that a dataset stands for. The dataset itself is not changed."""
    if tidy_ones.is_known(key := tidy_ones.contents(dataset)):
        return dataset.copy()
    product = _adopted(dataset)
    if key and key == tidy_ones.contents(product):
        tidy_ones.remember(key)
    return product


def _adopted(dataset: xr.Dataset) -> xr.Dataset:
    check_format(dataset)
    kind = kind_of(dataset) or infer_kind(dataset)
    product = dataset.assign_attrs({KIND: kind})
    if kind in PRODUCTS:
        product = _tidy(product, kind)
    if not set(ATTRIBUTES) <= set(product.attrs):
        product = stamp_outside(product, kind)
        if kind == "response":
            _warn_if_falling(conform(product))
    product = conform(product)
    product.encoding = dict(dataset.encoding)
    return product


def infer_kind(dataset: xr.Dataset) -> str:
    """The kind whose variables a dataset has."""
    for name, kind in TELLTALES.items():
        if name in dataset.variables and not (name == "deviance" and "counts" not in dataset):
            return kind
    matches = [
        kind
        for kind, product in PRODUCTS.items()
        if {name for name, spec in product.variables.items() if spec.required} <= set(dataset)
        and set(dataset) <= {*product.variables, "process"}
    ]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise HidxError(
            f"it could be a {' or a '.join(matches)}; add: ds.attrs[{KIND!r}] = {matches[0]!r}"
        )
    raise HidxError(
        f"not a hidx product: it has neither the attribute {KIND!r} nor the variables of any "
        "kind, such as counts, response or form_factor"
    )


def _tidy(product: xr.Dataset, kind: str) -> xr.Dataset:
    """Each step leaves a product that hidx made as it is."""
    product = conventions.with_plain_types(restore_axes(product))
    product = layout.with_labels(product)
    product, kept = layout.without_masked(product)
    product = layout.on_own_dims(product, kept)
    product = conventions.in_our_units(product)
    if kind in ("spectrum", "fit") and _has_bins(product):
        product = layout.with_padding(product)
    product = layout.in_order(_with_defaults(product, kept))
    if kind == "material":
        product = layout.with_matching_cells(product)
        _check_yield(product)
    return conventions.described(conventions.with_flag_codes(product))


def _has_bins(product: xr.Dataset) -> bool:
    """If not, `conform` will say what is wrong."""
    names = {"counts", "exposure"} | ({"acceptance", "bin_error"} & set(product.variables))
    variables = [product.variables.get(name) for name in names]
    return all(v is not None and "bin" in v.dims and v.dtype.kind in "fiub" for v in variables)


def _with_defaults(product: xr.Dataset, kept: xr.DataArray) -> xr.Dataset:
    """Bookkeeping may be left out. Nothing that has a unit or scales a rate may."""
    kind = kind_of(product)
    specs = PRODUCTS[kind].variables
    if all(name in product.variables for name, spec in specs.items() if spec.required):
        return product
    defaults = {name: xr.DataArray(value) for name, value in DEFAULTS.get(kind, {}).items()}
    if kind == "response":
        defaults["status"] = xr.where(kept, code(kind, "complete"), code(kind, "absent"))
    if "exposure" in specs and "exposure" in product:
        if "start" in product and "bin_label" not in product:
            raise HidxError("with times, bin_label is needed: rows of one label are one channel")
        real = product["exposure"] > 0
        if "background_model" not in product:
            defaults["background"] = xr.DataArray(0.0)
        defaults["bin_label"] = xr.where(real, product["bin"].astype(str), "")
        defaults["background_model"] = xr.where(real, _background_model(product), "none")
    added = {
        name: layout.spread(value.variable, specs[name].required_dims, product)
        for name, value in defaults.items()
        if name not in product.variables and set(specs[name].required_dims) <= set(product.dims)
    }
    told_later = SETTINGS if kind == "spectrum" else ()
    for name in (
        sorted(map(str, set(product.data_vars) - {*specs, *told_later, "process"})) if added else ()
    ):
        warn(f"the {kind}'s variable {name!r} is not used; drop it, or give it a documented name")
    return product.assign(added)


def _background_model(spectrum: xr.Dataset) -> xr.DataArray | str:
    if "background" not in spectrum:
        return "none"
    error = spectrum.get("background_error", 0) + spectrum.get("bin_error", 0)
    return xr.where(error + xr.zeros_like(spectrum["background"]) > 0, "scaled", "known")


def _warn_if_falling(response: xr.Dataset) -> None:
    """A step holds all slower ones, so its rate cannot fall with its speed."""
    rates = response["response"].variable
    if (rates.isel(v_min=-1) < 0.9 * rates.max("v_min")).any():
        warn(
            "the response falls with v_min, which that to a step of η̃ cannot; "
            "if it holds each speed's own part, take its cumsum along v_min"
        )


def _check_yield(material: xr.Dataset) -> None:
    if "ionization_probability" in material:
        return
    for name in LIQUID_YIELD if "shell" in material.dims else ("band_gap", "pair_energy"):
        if name not in material.variables:
            raise HidxError(f"the material lacks {name!r}, which its charge yield needs")
