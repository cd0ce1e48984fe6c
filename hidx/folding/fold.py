"""Folding a spectrum with a response: the model at every mediator and mass."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.scan import MASSES_PER_TASK, Work, scan
from hidx.errors import HidxError, warn
from hidx.folding.model_settings import ModelSettings
from hidx.folding.spectrum_bins import by_bin, checked, counts_of, sources_of
from hidx.folding.spectrum_nuisances import bins_of
from hidx.folding.table_choices import combinations
from hidx.halos.reach import FASTEST, grid_to
from hidx.likelihood.bins import Bins
from hidx.likelihood.halo_sets import Columns
from hidx.likelihood.model import Model
from hidx.products.build import code
from hidx.solvers.problem import compact

NOTICEABLE = 1e-3  # of a bin's peak acceptance
ALIKE = {"cascade": "table"}  # ionisation models: the published table is of the cascade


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
        batched = options.get("batched", False)
        on_model = partial(_on_model, work=work, bins=self.bins, halos=self.halos, batched=batched)
        own = {"response": self.response, "counts": self.counts}
        return scan(on_model, own | dict(inputs or {}), kind, outputs, **options)

    def over_all_masses(self) -> dict[str, xr.Variable]:
        """An input that gives each point a batch of models, one for every mass."""
        dims = ["other" if dim == "m_chi" else dim for dim in self.response.dims]
        return {"response": xr.Variable(dims, self.response.data)}


def _on_model(
    response: Array,
    counts: Array,
    *,
    work: Work,
    bins: Bins,
    halos: Columns,
    batched: bool,
    **inputs: Any,
) -> Mapping[str, Any]:
    return work(Model(compact(response) if batched else response, bins, halos), counts, **inputs)


class Term(NamedTuple):
    """One n_e's share of a bin's signal."""

    source: int  # the row that it adds to
    choice: int  # of tables
    table: int  # in the response's materials
    n_e: int  # in the response's n_e
    weight: float  # as in `Sources.weights`


def fold(
    response: xr.Dataset, spectrum: xr.Dataset, settings: ModelSettings, *, unmodelled: str = "none"
) -> Folded:
    """The model of the used bins. Those with no background model get `unmodelled`."""
    used, choices = settings.used, combinations(settings.tables)
    bins = bins_of(spectrum, used, settings.signal_error, unmodelled=unmodelled)
    sources = sources_of(spectrum, used)
    is_deaf = np.count_nonzero(sources.weights, axis=1)[bins.source] == 0
    _warn_if_deaf(spectrum, np.argwhere(used)[is_deaf & ~bins.timed])
    terms = []
    for place in np.unique(bins.experiment):
        weights = sources.weights * (sources.experiment == place)[:, None]
        terms += _terms(response, spectrum.isel(experiment=place), weights, choices[:, place])
    coords: dict[Any, Any] = {name: response[name].values for name in ("F_DM", "m_chi", "v_min")}
    coords |= {name: spectrum[name].values for name in spectrum.indexes if name not in coords}
    coords["table"] = settings.table_labels
    summed = _lazy_sum(response, terms, (len(sources.weights), len(choices)))
    halos = settings.halo_set.columns(coords["v_min"], bool(bins.timed.any()))
    return Folded(summed, counts_of(spectrum, used, bins), bins, halos, settings, choices, coords)


def _warn_if_deaf(spectrum: xr.Dataset, places: Array) -> None:
    for experiment, bin_ in places:
        name = spectrum["experiment"].values[experiment]
        label = by_bin(spectrum["bin_label"])[experiment, bin_]
        warn(f"{name}: the bin {label} accepts no n_e, so it can hold no signal")


def _terms(
    response: xr.Dataset, experiment: xr.Dataset, weights: Array, labels: Array
) -> list[Term]:
    """One experiment's terms, from its weights (source, n_e) and its table in each choice."""
    sources, columns = np.nonzero(weights)
    n_e, weight = experiment["n_e"].values[columns], weights[sources, columns]
    noticeable = weight > NOTICEABLE * weights[sources].max(1)
    tables = response.sel(material=list(dict.fromkeys(labels)))
    for label in tables["material"].values:
        _check_table(tables.sel(material=label), experiment, n_e, noticeable)
        _warn_of_caveats(
            tables.sel(material=label), experiment["experiment"].item(), n_e[noticeable]
        )
    _warn_of_another_yield(tables, experiment)
    places, materials = (
        np.searchsorted(response["n_e"].values, n_e),
        list(response["material"].values),
    )
    return [
        Term(source, choice, materials.index(label), place, share)
        for choice, label in enumerate(labels)
        for source, place, share in zip(sources.tolist(), places, weight, strict=True)
    ]


def _check_table(table: xr.Dataset, experiment: xr.Dataset, n_e: Array, noticeable: Array) -> None:
    """That one material of the response has the experiment's electrons."""
    name, material = experiment["experiment"].item(), table["material"].item()
    flags = table["status"].reindex(n_e=np.unique(n_e), fill_value=code("response", "absent"))
    status = flags.sel(n_e=n_e).values
    if (absent := status == code("response", "absent")).any():
        raise HidxError(
            f"{name} needs n_e up to {n_e.max()}, but the response lacks n_e = {n_e[absent].min()} "
            f"for {material}; compute it with n_e={n_e.max()}"
        )
    if (cut := noticeable & (status == code("response", "truncated"))).any():
        warn(
            f"{name}: n_e ≥ {n_e[cut].min()} reaches past a table of {material} and is "
            "undercounted; leave those bins out, or take a table that goes further"
        )


def _warn_of_caveats(table: xr.Dataset, name: str, n_e: Array) -> None:
    caveats = table["caveat"].sel(n_e=np.unique(n_e)).values if "caveat" in table else ()
    for caveat in filter(None, dict.fromkeys(caveats)):
        warn(f"{name}: {caveat}")


def _warn_of_another_yield(tables: xr.Dataset, experiment: xr.Dataset) -> None:
    name, theirs = experiment["experiment"].item(), experiment["ionization"].item()
    ours = list(map(str, tables["ionization"].values))
    if theirs and ALIKE.get(theirs, theirs) not in [ALIKE.get(model, model) for model in ours]:
        warn(
            f"{name} was analysed with the ionisation model {theirs!r}; the response has "
            f"{ours[0]!r}. To compare with its published result, set the material's ionization"
        )


def _lazy_sum(response: xr.Dataset, terms: list[Term], shape: tuple[int, int]) -> xr.Variable:
    """To the `shape` (sources, choices). Only the tables that are needed are computed or read."""
    needed = sorted({term.table for term in terms}) or [0]
    terms = [term._replace(table=needed.index(term.table)) for term in terms]
    tables = response["response"].variable.isel(material=needed)
    tables = tables.transpose("F_DM", "m_chi", "material", "n_e", "v_min")
    chunks = {"F_DM": 1, "material": -1, "n_e": -1, "v_min": -1}
    tables = tables.chunk(chunks | ({} if tables.chunks else {"m_chi": MASSES_PER_TASK}))
    summed = da.blockwise(
        partial(_weighted_sum, terms=terms, shape=shape),
        "fmscv",
        *(tables.data, "fmtnv"),
        new_axes=dict(zip("sc", shape, strict=True)),
        concatenate=True,
        meta=np.empty((0,) * 5),
    )
    return xr.Variable(("F_DM", "m_chi", "source", "choice", "v_min"), summed)


def _weighted_sum(tables: Array, *, terms: list[Term], shape: tuple[int, int]) -> Array:
    """Summed term by term, so that no bit depends on the chunks."""
    signal = np.zeros((*tables.shape[:2], *shape, tables.shape[-1]))
    for term in terms:
        signal[:, :, term.source, term.choice] += term.weight * tables[:, :, term.table, term.n_e]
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
