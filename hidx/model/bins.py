"""From a spectrum to the bins of the model, and their counts."""

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.inference.bins import FIXED, Bins
from hidx.products.build import meanings


def by_bin(values: xr.DataArray) -> Array:
    """(experiment, bin, ...)."""
    return values.transpose("experiment", "bin", ...).values


def real_bins(spectrum: xr.Dataset) -> Array:
    """(experiment, bin): which entries are not padding."""
    return by_bin(spectrum["exposure"]) > 0


def typical_counts(spectrum: xr.Dataset) -> Array:
    """(experiment, bin): the counts, or for toys their mean, so that all toys use the same bins."""
    if "toy" not in spectrum.dims:
        return by_bin(spectrum["counts"])
    return by_bin(spectrum.get("mean_counts", spectrum["counts"].mean("toy")))


def background_models(spectrum: xr.Dataset) -> Array:
    """(experiment, bin): in words."""
    return meanings(spectrum["background_model"].transpose("experiment", "bin"))


def bins_of(spectrum: xr.Dataset, used: Array, *, unmodelled: str = "none") -> Bins:
    """The used bins, experiment by experiment. Those with no background model get `unmodelled`."""
    experiment = np.nonzero(used)[0]
    model = background_models(spectrum)[used]
    model = np.where(model == "none", unmodelled, model)
    has_size = np.isin(model, ["known", "scaled"])
    error = np.where(has_size, spectrum["background_error"].values[experiment], 0)
    return Bins(
        experiment=experiment,
        background=by_bin(spectrum["background"])[used].astype(float),
        unknown=model == "unknown",
        scale=np.where(error > 0, experiment, FIXED),
        scale_error=error,
    )


def counts_of(spectrum: xr.Dataset, used: Array, bins: Bins) -> xr.Variable:
    """([toy,] row): the counts of the used bins, and then the control measurements."""
    counts = spectrum["counts"].variable.transpose(..., "experiment", "bin")
    toys = counts.shape[:-2]
    observed = counts.data.reshape(*toys, -1)[..., np.flatnonzero(used)].astype(float)
    if counts.chunks is not None:
        observed = observed.map_blocks(checked, what="spectrum", meta=observed._meta)
    control = np.broadcast_to(bins.control, (*toys, len(bins.scales)))
    rows = np.concatenate([observed, control], axis=-1) if control.size else observed
    return xr.Variable((*counts.dims[:-2], "row"), rows)


def checked(values: Array, *, what: str) -> Array:
    """Lazy values can only be checked as they are used."""
    if not (np.isfinite(values) & (values >= 0)).all():
        raise HidxError(f"the {what} holds a value that is negative or not finite")
    return values
