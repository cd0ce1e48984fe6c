"""Noticing that a fit's data were edited after it was made, or that two results differ in data."""

from collections.abc import Sequence
from typing import Any
from zlib import crc32

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.products.build import kind_of
from hidx.products.orientation_checks import orientations_of

EDITED = (
    "the fit's counts, exposures, backgrounds or acceptance were edited after it was made, "
    "so its results are those of the old ones; edit the spectrum, and fit that"
)
BY_BIN = ("background", "background_model", "background_error", "bin_error", "signal_error")
BY_COMPONENT = ("component_events", "component_model", "component_error", "component_shared")
SITE = ("latitude", "longitude", "depth")
WINDOW = ("sidereal_start", "sidereal_end")
BY_TOY = ("counts", "control")


def fingerprint(product: xr.Dataset) -> xr.Variable:
    """([toy,] experiment, bin): one number that moves with all that the fit took from a bin.

    Unlike a hash, it follows a selection of toys and stays lazy. Never change it: stores hold it.
    """
    n_e = product["n_e"].variable.to_base_variable()
    parts: dict[str, Any] = {
        name: np.log1p(product[name].variable.astype(float))
        for name in BY_BIN + BY_TOY
        if name in product
    }
    if "blind" in product:
        parts["counts"] = parts["counts"].where(product["blind"].variable == 0, -1)
    if "efficiency_error" in product:
        parts["efficiency_error"] = product["efficiency_error"].variable.fillna(0)
    if "errors_in_time" in product:
        parts["errors_in_time"] = product["errors_in_time"].variable.astype(float).fillna(0)
    parts |= {name: product[name].variable.fillna(0) / 100 for name in SITE if name in product}
    if "scatter" in product:
        texts = product["scatter"].variable
        codes = [crc32(str(text).encode()) / 2**32 for text in texts.values.flat]
        parts["scatter"] = xr.Variable(texts.dims, np.reshape(codes, texts.shape))
    parts |= {name: _over_components(product[name]) for name in BY_COMPONENT if name in product}
    if "nuisances" in product:
        checksums = [crc32(str(text).encode()) / 2**32 for text in product["nuisances"].values]
        parts["nuisances"] = xr.Variable("experiment", checksums)
    parts |= {name: product[name].variable.fillna(0) / 24 for name in WINDOW if name in product}
    if "orientation" in product:
        codes = [crc32(text.encode()) / 2**32 for text in orientations_of(product)]
        parts["orientation"] = xr.Variable("experiment", codes)
    parts["exposure"] = np.log(product["exposure"].variable.where(product["exposure"].variable > 0))
    parts["acceptance"] = (product["acceptance"].variable * np.sqrt(n_e)).sum("n_e")
    for name in ("start", "end"):
        if name in product:
            years = (product[name].variable - np.datetime64("2000")) / np.timedelta64(365, "D")
            parts[name] = years.fillna(0)
    total: Any = sum(
        np.sqrt(sum(name.encode())) * parts[name] for name in sorted(parts, key=BY_TOY.__contains__)
    )
    return total.transpose(..., "experiment", "bin")


def _over_components(values: xr.DataArray) -> xr.Variable:
    """Weighted by their names, so that their order does not matter."""
    weights = [1 + crc32(str(label).encode()) / 2**32 for label in values["component"].values]
    logs: Any = np.log1p(values.variable.astype(float))
    return (logs * xr.Variable("component", weights)).sum("component")


def data_fingerprint(
    spectrum: xr.Dataset, used: Array, groups: Sequence[Sequence[int]]
) -> xr.Variable:
    """([toy,] experiment): one number for the `used` bins of each group of experiments.

    It depends on the order of an experiment's bins, but not on the experiments' names or order.
    """
    by_bin = fingerprint(spectrum.drop_vars("signal_error", errors="ignore"))
    weights = xr.Variable(("experiment", "bin"), used * np.log(np.pi + used.cumsum(axis=1)))
    squares: Any = (by_bin.fillna(0) * weights).sum("bin") ** 2
    membership = [np.isin(np.arange(len(used)), group) for group in groups]
    joint = (squares * xr.Variable(("group", "experiment"), membership)).sum("experiment") ** 0.5
    return xr.Variable([*joint.dims[:-1], "experiment"], joint.data)


def fingerprint_moved(fit: xr.Dataset) -> xr.Variable:
    return abs(fingerprint(fit) - fit["fingerprint"].variable) > 1e-9


def refuse_edited(product: xr.Dataset) -> None:
    """Check a product at once, if it has a fingerprint."""
    has_one = kind_of(product) == "fit" and "fingerprint" in product
    if has_one and fingerprint_moved(product).any():
        raise HidxError(EDITED)
