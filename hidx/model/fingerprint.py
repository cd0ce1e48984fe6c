"""Noticing that a fit's counts or detector were edited after it was made."""

from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.inference.likelihood import bin_deviances

BY_BIN = ("background", "background_model", "background_error", "bin_error", "signal_error")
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


def unedited(fit: xr.Dataset) -> xr.Dataset:
    """The fit, checked. Where it is lazy, the check comes when its results are used."""
    if "fingerprint" in fit:
        change = abs(fingerprint(fit) - fit["fingerprint"].variable) > 1e-9
    else:
        change = _deviance_moved(fit)
    edited = change.any([dim for dim in change.dims if dim != "toy"])
    zero = xr.apply_ufunc(_refuse, edited, dask="parallelized", output_dtypes=[float])
    if zero.chunks is None:
        return fit
    results = {name: fit[name].variable for name in ("deviance", "chi2", "counts")}
    return fit.assign({name: old.copy(data=(old + zero).data) for name, old in results.items()})


def _deviance_moved(fit: xr.Dataset) -> xr.Variable:
    """With no fingerprint: whether the counts and expected events give another deviance."""
    counts, expected = fit["counts"].variable, fit["expected"].variable
    by_bin = xr.apply_ufunc(bin_deviances, counts, expected, dask="parallelized")
    reached = fit["deviance"].variable
    excess = (by_bin.sum(["experiment", "bin"]).where(reached < np.inf) - reached) / (1 + reached)
    # Control measurements add to the deviance, and are not among the expected events.
    return (excess if "background_scale" in fit else abs(excess)) > 1e-6


def _refuse(edited: Array) -> Array:
    if np.any(edited):
        raise HidxError(
            "the fit's counts, exposures, backgrounds or acceptance were edited after it was made, "
            "so its results are those of the old ones; edit the spectrum, and fit that"
        )
    return np.zeros(np.shape(edited))
