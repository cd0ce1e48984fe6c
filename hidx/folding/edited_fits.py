"""Refusing an edited fit in a stage, without computing it early."""

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.products.fingerprint import EDITED, fingerprint_moved
from hidx.solvers.problem import bin_deviances


def unedited(fit: xr.Dataset) -> xr.Dataset:
    """The fit, checked. Where it is lazy, the check comes when its results are used."""
    change = fingerprint_moved(fit) if "fingerprint" in fit else _deviance_moved(fit)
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
        raise HidxError(EDITED)
    return np.zeros(np.shape(edited))
