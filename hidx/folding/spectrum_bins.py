"""From a spectrum to the bins of the model, and their counts."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.folding.named_parameters import measurements
from hidx.likelihood.bins import Bins
from hidx.likelihood.clock import Clock
from hidx.likelihood.parameters import UNNAMED, Parameters
from hidx.materials.table_sources import element_of
from hidx.physics.sidereal import Site


def by_bin(values: xr.DataArray | xr.Variable) -> Array:
    """(experiment, bin, ...)."""
    if values.dims[:2] != ("experiment", "bin"):  # Transposing a labelled array is slow.
        values = values.transpose("experiment", "bin", ...)
    return values.values


def real_bins(spectrum: xr.Dataset) -> Array:
    """(experiment, bin): which entries are not padding."""
    return by_bin(spectrum["exposure"]) > 0


def typical_counts(spectrum: xr.Dataset) -> Array:
    """(experiment, bin): the counts, or for toys their mean, so that all toys use the same bins."""
    if "toy" not in spectrum.dims:
        return by_bin(spectrum["counts"])
    return by_bin(spectrum.get("mean_counts", spectrum["counts"].mean("toy")))


def is_mean(spectrum: xr.Dataset) -> bool:
    """Whether the typical counts are a mock's means, and so free of noise."""
    if "mean_counts" not in spectrum:
        return False
    return np.array_equal(typical_counts(spectrum), by_bin(spectrum["mean_counts"]), equal_nan=True)


def is_timed(spectrum: xr.Dataset) -> Array:
    """(experiment, bin)."""
    return ~np.isnat(times(spectrum, "start"))


def times(spectrum: xr.Dataset, name: str) -> Array:
    """(experiment, bin): the start or end, or NaT."""
    if name in spectrum:
        return by_bin(spectrum[name])
    return np.full(real_bins(spectrum).shape, np.datetime64("NaT", "ns"))


def sites_of(spectrum: xr.Dataset) -> Array:
    """(experiment, 3): the latitude, longitude and depth, or NaN."""
    if "latitude" not in spectrum:
        return np.full((spectrum.sizes["experiment"], 3), np.nan)
    return np.column_stack([spectrum[name].values for name in Site._fields]).astype(float)


def clock_of(spectrum: xr.Dataset, used: Array) -> Clock:
    sites = sites_of(spectrum)[np.nonzero(used)[0]]
    return Clock.of(times(spectrum, "start")[used], times(spectrum, "end")[used], sites)


def channels_of(spectrum: xr.Dataset) -> Array:
    """(experiment, bin): the place of each bin's channel among its experiment's; -1 for padding."""
    real, timed = real_bins(spectrum), is_timed(spectrum)
    channels = np.where(real, np.cumsum(real, axis=1) - 1, -1)
    for experiment in np.flatnonzero(timed.any(1)):
        own = real[experiment]
        channels[experiment, own] = pd.factorize(by_bin(spectrum["bin_label"])[experiment, own])[0]
    return channels


def channel_totals(spectrum: xr.Dataset, values: Array) -> Array:
    """(experiment, bin): for each bin, the sum of a quantity over all times of its channel."""
    real, total = real_bins(spectrum), np.zeros(values.shape)
    channel = channel_numbers(spectrum, real)
    total[real] = np.bincount(channel, values[real])[channel]
    return total


def channel_numbers(spectrum: xr.Dataset, used: Array) -> Array:
    """For the used bins: numbers that differ from experiment to experiment."""
    return pd.factorize(np.nonzero(used)[0] * used.shape[1] + channels_of(spectrum)[used])[0]


def elements_of(spectrum: xr.Dataset) -> Array:
    """(experiment): its element, or the label of its material if that names none."""
    return np.array([element_of(str(name)) or name for name in spectrum["material"].values], object)


def kinds_of(spectrum: xr.Dataset, used: Array) -> Array:
    """For the used bins: numbers that are the same where the element and the label are."""
    element = pd.factorize(elements_of(spectrum))[0][np.nonzero(used)[0]]
    label = pd.factorize(by_bin(spectrum["bin_label"])[used])[0]
    return pd.factorize(label * len(used) + element)[0]


class Sources(NamedTuple):
    """Bins that differ only in time and exposure share a row of the folded response."""

    weights: Array  # (source, n_e): acceptance, and for a bin with no times its exposure too
    experiment: Array  # (source)
    of_bin: Array
    factor: Array  # (bin)


def sources_of(spectrum: xr.Dataset, used: Array) -> Sources:
    experiment, timed = np.nonzero(used)[0], is_timed(spectrum)[used]
    weights = by_bin(spectrum["acceptance"])[used] * by_bin(spectrum["exposure"])[used, None]
    if not timed.any():
        return Sources(weights, experiment, np.arange(len(weights)), np.ones(len(weights)))
    factor = np.where(timed, weights.max(1), 1)
    shapes = weights / factor.clip(1e-300)[:, None]
    alone = np.where(timed, -1, np.arange(len(weights)))
    keys = np.column_stack([experiment, alone, np.where(timed[:, None], shapes, 0).round(12)])
    _, first, of_bin = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return Sources(shapes[first], experiment[first], of_bin, factor)


def bins_of(spectrum: xr.Dataset, used: Array, sources: Sources) -> Bins:
    return Bins(
        experiment=np.nonzero(used)[0],
        channel=channel_numbers(spectrum, used),
        kind=kinds_of(spectrum, used),
        exposure=by_bin(spectrum["exposure"])[used],
        source=sources.of_bin,
        factor=sources.factor,
        clock=clock_of(spectrum, used),
    )


def counts_of(spectrum: xr.Dataset, used: Array, parameters: Parameters) -> xr.Variable:
    """([toy,] row): the counts of the used bins, and then the control measurements."""
    observed = _flat(spectrum["counts"], np.flatnonzero(used))
    if not parameters.control.size:
        return observed
    control, is_measured = xr.Variable("row", parameters.control), parameters.is_measured
    first, components = parameters.first_bin[is_measured], parameters.components[is_measured]
    first, is_named = np.flatnonzero(used)[first], components >= 0
    if "control" in spectrum:
        control = control * _flat(spectrum["control"], first) ** xr.Variable(
            "row", components == UNNAMED
        )
    if "component_control" in spectrum:
        places = first * spectrum.sizes["component"] + components.clip(0)
        measured = _flat(spectrum["component_control"], places)
        control = control * measured ** xr.Variable("row", is_named)
    if "nuisances" in spectrum:
        names, is_shift = parameters.names[is_measured], parameters.is_shift[is_measured]
        control = control * measurements(spectrum, names, is_shift)
    toys = {dim: size for dim, size in observed.sizes.items() if dim != "row"}
    control = control.set_dims(toys | {"row": len(components)})
    if observed.chunks and toys:
        control = control.chunk({dim: observed.chunksizes[dim] for dim in toys})
    return xr.Variable.concat([observed, control], "row")


def _flat(values: xr.DataArray, places: Array) -> xr.Variable:
    """([toy,] row): some entries of the flattened (experiment, bin[, component])."""
    toys = ["toy"] if "toy" in values.dims else []
    ordered = values.variable.transpose(*toys, "experiment", "bin", ...)
    data = ordered.data.reshape(*ordered.shape[: len(toys)], -1)[..., places].astype(float)
    if ordered.chunks is not None:
        data = data.map_blocks(checked, what="spectrum", meta=data._meta)
    return xr.Variable((*toys, "row"), data)


def checked(values: Array, *, what: str) -> Array:
    """Lazy values can only be checked as they are used."""
    if not (np.isfinite(values) & (values >= 0)).all():
        raise HidxError(f"the {what} holds a value that is negative or not finite")
    return values
