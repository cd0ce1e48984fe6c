"""Folding a spectrum with a response: the model at every mediator and mass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.engine.scan import MASSES_PER_TASK, POINT, Work, scan
from hidx.errors import warn
from hidx.experiments.open_bins import closed_at
from hidx.folding.blind_counts import counts_or_expected
from hidx.folding.crystals import checked_winds, with_crystals
from hidx.folding.model_settings import ModelSettings
from hidx.folding.scatter import dispersion_of, in_effective_events
from hidx.folding.spectrum_bins import (
    bins_of,
    by_bin,
    checked,
    sources_of,
    typical_counts,
)
from hidx.folding.spectrum_parameters import parameters_of
from hidx.folding.table_checks import check_acceptance, check_table, warn_of_another_yield
from hidx.folding.table_choices import combinations
from hidx.halos.reach import FASTEST, grid_to
from hidx.halos.sets import HaloSet
from hidx.likelihood.bins import Bins
from hidx.likelihood.model import Model
from hidx.likelihood.oriented import Oriented, OrientedBins
from hidx.likelihood.parameters import Parameters
from hidx.likelihood.scattering import Scattering
from hidx.likelihood.signal import Signal
from hidx.products.blinding import blind_bins
from hidx.products.build import code
from hidx.solvers.problem import compact
from hidx.statistics.dispersion import POISSON_SCATTER, Dispersion

SignalOf = Callable[[Array, Bins], Signal]  # from the folded rates at some points, and the bins


@dataclass(frozen=True)
class Folded:
    """The model at every point of a scan. A point is a mediator and a mass, and perhaps a toy."""

    rates: xr.Variable  # (*point, source, choice of tables, k), as `Signal.rates`
    counts: xr.Variable  # ([toy,] row)
    bins: Bins
    parameters: Parameters
    signal_of: SignalOf
    settings: ModelSettings
    choices: Array  # (choice, experiment): the labels of the tables
    coords: dict[Any, Any]
    dispersion: Dispersion = POISSON_SCATTER  # The model has the spectrum's events over this.

    def with_scatter(self, spectrum: xr.Dataset) -> "Folded":
        """With the scatter that the spectrum has, if that is more than Poisson's."""
        if "scatter" not in spectrum:
            return self
        found = dispersion_of(spectrum, self.settings.used)
        bins, parameters, counts = in_effective_events(
            found.value, self.bins, self.parameters, self.counts
        )
        return replace(self, bins=bins, parameters=parameters, counts=counts, dispersion=found)

    def typical_counts(self, spectrum: xr.Dataset) -> Array:
        """(bin): the counts, or for toys their mean, as the model takes them."""
        if blind_bins(spectrum).any():
            return np.asarray(self.counts.values[: len(self.bins)])
        return typical_counts(spectrum)[self.settings.used] / self.dispersion.value

    def scattering(self, halos: HaloSet, is_timed: bool) -> SignalOf:
        """The signal over another set of halos."""
        return scattering(halos, self.coords["v_min"], is_timed, self.bins, self.rates)

    def model(self, rates: Array) -> Model:
        return _model(self.signal_of, self.bins, self.parameters, rates)

    @property
    def blank(self) -> Model:
        """A model with no events, for questions that do not depend on the point."""
        return self.model(np.zeros(self.rates.shape[-3:]))

    def scan(
        self,
        work: Work,
        kind: str,
        outputs: Mapping[str, type],
        inputs: Mapping[str, xr.Variable] | None = None,
        **options: Any,
    ) -> dict[str, xr.Variable]:
        """Call work(model, counts, **inputs) at each point, as `engine.scan.scan` does."""
        model_of = partial(_model, self.signal_of, self.bins, self.parameters)
        on_model = partial(_on_model, work, model_of, options.get("batched", False))
        own = {"rates": self.rates, "counts": self.counts}
        return scan(on_model, own | dict(inputs or {}), kind, outputs, **options)

    def over_all_masses(self) -> dict[str, xr.Variable]:
        """An input that gives each point a batch of models, one for every mass."""
        dims = ["other" if dim == "m_chi" else dim for dim in self.rates.dims]
        return {"rates": xr.Variable(dims, self.rates.data)}


def _model(signal_of: SignalOf, bins: Bins, parameters: Parameters, rates: Array) -> Model:
    return Model(signal_of(rates, bins), parameters)


def _on_model(
    work: Work, model_of: Callable[[Array], Model], is_batch: bool, rates: Array, **inputs: Any
) -> Mapping[str, Any]:
    return work(model_of(compact(rates) if is_batch else rates), inputs.pop("counts"), **inputs)


def scattering(
    halos: HaloSet, speeds: Array, is_timed: bool, bins: Bins, rates: xr.Variable | None = None
) -> SignalOf:
    """For some or all of the `bins`. Their `rates` serve to warn of too few harmonics."""
    if is_timed and isinstance(bins, OrientedBins):
        winds = checked_winds(halos, speeds, bins, rates)
        return partial(Oriented, halos=halos.columns(speeds, is_timed), winds=winds)
    return partial(Scattering, halos=halos.columns(speeds, is_timed))


def fold(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    settings: ModelSettings,
    *,
    unmodelled: str = "none",
    signal_of: SignalOf | None = None,
) -> Folded:
    """The model of the used bins. Those with no background model get `unmodelled`.

    By default the signal is scattering, over the settings' set of halos.
    """
    used, choices = settings.used, combinations(settings.tables)
    check_acceptance(spectrum, used)
    sources = sources_of(spectrum, used)
    bins = bins_of(spectrum, used, sources)
    parameters = parameters_of(spectrum, used, settings.signal_error, unmodelled=unmodelled)
    _warn_of_deaf_bins(spectrum, used, ~sources.weights[bins.source].any(1) & ~bins.clock.is_timed)
    weights = pd.DataFrame(sources.weights, columns=spectrum["n_e"].values)
    for place, own in weights.groupby(sources.experiment):
        tables = response.drop_dims("v_min", errors="ignore").sel(
            material=list(settings.tables[place])
        )
        is_present = (tables["status"].values != code("response", "absent")).all(0)
        last = tables["n_e"].values[is_present].max(initial=0)
        weights.loc[own.index] = own = closed_at(own, last)
        for label in tables["material"].values:
            check_table(tables.sel(material=label), spectrum["experiment"].values[place], own)
        warn_of_another_yield(tables, spectrum[["ionization"]].isel(experiment=place))

    axes = [name for name in response.indexes if name not in ("material", "n_e")]
    coords: dict[Any, Any] = {name: index.values for name, index in spectrum.indexes.items()}
    coords |= {name: response[name].values for name in axes} | {"table": settings.table_labels}
    tables_used = choices[:, sources.experiment].T
    rates = _lazy_sum(response["response"], weights, tables_used)
    if signal_of is None:
        of_sources = weights.values[:, 0] * (weights.columns[0] == 1), tables_used
        bins, rates = with_crystals(response, spectrum, used, bins, rates, *of_sources)
        is_timed = bins.clock.has_times
        signal_of = scattering(settings.halo_set, coords["v_min"], is_timed, bins, rates)
    counts = counts_or_expected(spectrum, used, parameters)
    folded = Folded(rates, counts, bins, parameters, signal_of, settings, choices, coords)
    return folded.with_scatter(spectrum)


def _warn_of_deaf_bins(spectrum: xr.Dataset, used: Array, is_deaf: Array) -> None:
    for place, bin_ in np.argwhere(used)[is_deaf]:
        name = spectrum["experiment"].values[place]
        label = by_bin(spectrum["bin_label"])[place, bin_]
        warn(f"{name}: the bin {label} accepts no n_e, so it can hold no signal")


def _lazy_sum(response: xr.DataArray, weights: pd.DataFrame, labels: Array) -> xr.Variable:
    """Over n_e, with a table for each (source, choice). Only those are computed or read."""
    needed, places = np.unique(labels, return_inverse=True)
    point = [dim for dim in POINT if dim in response.dims]
    tables = response.sel(material=needed).variable.transpose(*point, "material", "n_e", ...)
    chunks = {dim: 1 if dim == "F_DM" else -1 for dim in tables.dims if dim != point[-1]}
    lazy = tables.chunk(chunks | ({} if tables.chunks else {point[-1]: MASSES_PER_TASK}))
    aligned = weights.reindex(columns=response["n_e"].values, fill_value=0).values
    dims = (*point, "source", "choice", tables.dims[-1])
    summed = da.blockwise(
        partial(_weighted_sum, weights=aligned, places=places.reshape(labels.shape)),
        dims,
        *(lazy.data, tables.dims),
        new_axes=dict(zip(("source", "choice"), labels.shape, strict=True)),
        concatenate=True,
        meta=np.empty((0,) * len(dims)),
    )
    return xr.Variable(dims, summed)


def _weighted_sum(tables: Array, *, weights: Array, places: Array) -> Array:
    """Summed term by term, so that no bit depends on the chunks."""
    signal = np.zeros((*tables.shape[:-3], *places.shape, tables.shape[-1]))
    for source, n_e in np.argwhere(weights):
        by_choice = tables[..., n_e, :][..., places[source], :]
        signal[..., source, :, :] += weights[source, n_e] * by_choice
    return checked(signal, what="response")


def warn_if_slow(response: xr.Dataset, spectrum: xr.Dataset) -> None:
    """If the speeds end before a standard halo does, or before the true halo of a mock."""
    end, halo = FASTEST, "a standard halo"
    if "true_eta_tilde" in spectrum and (eta := spectrum["true_eta_tilde"].values).any():
        true_end = spectrum["true_v_min"].values[eta > 1e-12 * eta[0]][-1]
        end, halo = max((end, halo), (true_end, "the mock's halo"))
    if (speeds := response["v_min"].values)[-1] < end:
        warn(
            f"the speeds end at {speeds[-1]:g} km/s, and {halo} at {end:g}: masses that need "
            f"faster particles will be excluded. Make the response with {grid_to(end, speeds)}"
        )
