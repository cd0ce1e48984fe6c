"""Folding a spectrum with a response: the model at every mediator and mass."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.engine.scan import MASSES_PER_TASK, Work, scan
from hidx.errors import warn
from hidx.folding.model_settings import ModelSettings
from hidx.folding.spectrum_bins import by_bin, checked, counts_of, sources_of
from hidx.folding.spectrum_nuisances import bins_of
from hidx.folding.table_checks import check_table, warn_of_another_yield
from hidx.folding.table_choices import combinations
from hidx.halos.reach import FASTEST, grid_to
from hidx.likelihood.bins import Bins
from hidx.likelihood.halo_sets import Columns
from hidx.likelihood.model import Model
from hidx.solvers.problem import compact


@dataclass(frozen=True)
class Folded:
    response: xr.Variable  # (F_DM, m_chi, source, choice, v_min): events for a step of 1/year
    counts: xr.Variable  # ([toy,] row)
    bins: Bins
    halos: Columns
    settings: ModelSettings
    choices: Array  # (choice, experiment): the labels of the tables
    coords: dict[Any, Any]

    def scan(
        self,
        work: Work,
        kind: str,
        outputs: Mapping[str, type],
        inputs: Mapping[str, xr.Variable] | None = None,
        **options: Any,
    ) -> dict[str, xr.Variable]:
        """Call work(model, counts, **inputs) at each point, as `engine.scan.scan` does."""
        on_model = partial(_on_model, work, self.bins, self.halos, options.get("batched", False))
        own = {"response": self.response, "counts": self.counts}
        return scan(on_model, own | dict(inputs or {}), kind, outputs, **options)

    def over_all_masses(self) -> dict[str, xr.Variable]:
        """An input that gives each point a batch of models, one for every mass."""
        dims = ["other" if dim == "m_chi" else dim for dim in self.response.dims]
        return {"response": xr.Variable(dims, self.response.data)}


def _on_model(
    work: Work, bins: Bins, halos: Columns, is_batch: bool, response: Array, **inputs: Any
) -> Mapping[str, Any]:
    model = Model(compact(response) if is_batch else response, bins, halos)
    return work(model, inputs.pop("counts"), **inputs)


def fold(
    response: xr.Dataset, spectrum: xr.Dataset, settings: ModelSettings, *, unmodelled: str = "none"
) -> Folded:
    """The model of the used bins. Those with no background model get `unmodelled`."""
    used, choices = settings.used, combinations(settings.tables)
    bins = bins_of(spectrum, used, settings.signal_error, unmodelled=unmodelled)
    sources = sources_of(spectrum, used)
    is_deaf = ~sources.weights[bins.source].any(1) & ~bins.timed
    for place, bin_ in np.argwhere(used)[is_deaf]:
        name = spectrum["experiment"].values[place]
        label = by_bin(spectrum["bin_label"])[place, bin_]
        warn(f"{name}: the bin {label} accepts no n_e, so it can hold no signal")
    weights = pd.DataFrame(sources.weights, columns=spectrum["n_e"].values)
    for place, own in weights.groupby(sources.experiment):
        tables = response.drop_vars("response").sel(material=list(settings.tables[place]))
        for label in tables["material"].values:
            check_table(tables.sel(material=label), spectrum["experiment"].values[place], own)
        warn_of_another_yield(tables, spectrum[["ionization"]].isel(experiment=place))
    coords: dict[Any, Any] = {name: response[name].values for name in ("F_DM", "m_chi", "v_min")}
    coords |= {name: spectrum[name].values for name in spectrum.indexes if name not in coords}
    coords["table"] = settings.table_labels
    summed = _lazy_sum(response["response"], weights, choices[:, sources.experiment].T)
    halos = settings.halo_set.columns(coords["v_min"], bool(bins.timed.any()))
    return Folded(summed, counts_of(spectrum, used, bins), bins, halos, settings, choices, coords)


def _lazy_sum(response: xr.DataArray, weights: pd.DataFrame, labels: Array) -> xr.Variable:
    """Over n_e, with a table for each (source, choice). Only those are computed or read."""
    needed, places = np.unique(labels, return_inverse=True)
    tables = response.sel(material=needed).transpose("F_DM", "m_chi", "material", "n_e", ...)
    chunks = {"F_DM": 1, "material": -1, "n_e": -1, "v_min": -1}
    lazy = tables.variable.chunk(chunks | ({} if tables.chunks else {"m_chi": MASSES_PER_TASK}))
    aligned = weights.reindex(columns=response["n_e"].values, fill_value=0).values
    summed = da.blockwise(
        partial(_weighted_sum, weights=aligned, places=places.reshape(labels.shape)),
        "fmscv",
        *(lazy.data, "fmtnv"),
        new_axes=dict(zip("sc", labels.shape, strict=True)),
        concatenate=True,
        meta=np.empty((0,) * 5),
    )
    return xr.Variable(("F_DM", "m_chi", "source", "choice", "v_min"), summed)


def _weighted_sum(tables: Array, *, weights: Array, places: Array) -> Array:
    """Summed term by term, so that no bit depends on the chunks."""
    signal = np.zeros((*tables.shape[:2], *places.shape, tables.shape[-1]))
    for source, n_e in np.argwhere(weights):
        signal[:, :, source] += weights[source, n_e] * tables[:, :, places[source], n_e]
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
