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
from hidx.inference.bins import Bins
from hidx.inference.likelihood import compact
from hidx.inference.model import Model
from hidx.model.bins import bins_of, by_bin, checked, counts_of
from hidx.products.build import code

NOTICEABLE = 1e-3  # of a bin's peak acceptance
FASTEST = 776  # km/s: v_esc + v_E


@dataclass(frozen=True)
class Folded:
    response: xr.Variable  # (F_DM, m_chi, source, v_min): events for a step of 1/year
    counts: xr.Variable  # ([toy,] row)
    bins: Bins
    used: Array  # (experiment, bin): where the bins are in the spectrum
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
        on_model = partial(_on_model, work=work, bins=self.bins, batched=batched)
        own = {"response": self.response, "counts": self.counts}
        return scan(on_model, own | dict(inputs or {}), kind, outputs, **options)

    def over_all_masses(self) -> dict[str, xr.Variable]:
        """An input that gives each point a batch of models, one for every mass."""
        dims = ["other" if dim == "m_chi" else dim for dim in self.response.dims]
        return {"response": xr.Variable(dims, self.response.data)}


def _on_model(
    response: Array, counts: Array, *, work: Work, bins: Bins, batched: bool, **inputs: Any
) -> Mapping[str, Any]:
    return work(Model(compact(response) if batched else response, bins), counts, **inputs)


class Term(NamedTuple):
    """One n_e's share of a bin's signal."""

    source: int  # the row that it adds to
    table: int  # in the response's materials
    n_e: int  # in the response's n_e
    weight: float  # acceptance × exposure, in kg·year


def fold(
    response: xr.Dataset, spectrum: xr.Dataset, used: Array, *, unmodelled: str = "none"
) -> Folded:
    """The model of the `used` bins. Those with no background model get `unmodelled`."""
    bins = bins_of(spectrum, used, unmodelled=unmodelled)
    weights = by_bin(spectrum["acceptance"])[used] * by_bin(spectrum["exposure"])[used, None]
    _warn_if_deaf(spectrum, np.argwhere(used)[~weights.any(1)])
    terms = []
    for experiment in np.unique(bins.experiment):
        own_weights = weights * (bins.experiment == experiment)[:, None]
        terms += _terms(response, spectrum.isel(experiment=experiment), own_weights)
    coords = {name: response[name].values for name in ("F_DM", "m_chi", "v_min")}
    coords |= {name: spectrum[name].values for name in spectrum.indexes if name not in coords}
    summed = _lazy_sum(response, terms, len(bins))
    return Folded(summed, counts_of(spectrum, used, bins), bins, used, coords)


def _warn_if_deaf(spectrum: xr.Dataset, places: Array) -> None:
    for experiment, bin_ in places:
        name = spectrum["experiment"].values[experiment]
        label = by_bin(spectrum["bin_label"])[experiment, bin_]
        warn(f"{name}: the bin {label} accepts no n_e, so it can hold no signal")


def _terms(response: xr.Dataset, experiment: xr.Dataset, weights: Array) -> list[Term]:
    """The terms of one experiment, from its weights (source, n_e)."""
    sources, columns = np.nonzero(weights)
    n_e, weight = experiment["n_e"].values[columns], weights[sources, columns]
    table = _table_for(response, experiment)
    noticeable = weight > NOTICEABLE * weights[sources].max(1)
    _check_table(response.isel(material=table), experiment, n_e, noticeable)
    places = np.searchsorted(response["n_e"].values, n_e)
    return [Term(s, table, n, w) for s, n, w in zip(sources, places, weight, strict=True)]


def _table_for(response: xr.Dataset, experiment: xr.Dataset) -> int:
    name, material = experiment["experiment"].item(), experiment["material"].item()
    labels = list(response["material"].values)
    if material not in labels:
        raise HidxError(
            f"{name} needs the material {material!r}, but the response has only "
            + ", ".join(labels)
        )
    return labels.index(material)


def _check_table(table: xr.Dataset, experiment: xr.Dataset, n_e: Array, noticeable: Array) -> None:
    """That one material of the response has the experiment's electrons and ionisation model."""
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
            f"{name}: n_e ≥ {n_e[cut].min()} reaches past a table of {material} and is undercounted"
        )
    theirs, ours = experiment["ionization"].item(), table["ionization"].item()
    if theirs and theirs != ours:
        warn(f"{name} was analysed with the ionisation model {theirs!r}; the response has {ours!r}")


def _lazy_sum(response: xr.Dataset, terms: list[Term], sources: int) -> xr.Variable:
    """Only the tables that are needed are computed or read."""
    needed = sorted({term.table for term in terms}) or [0]
    terms = [term._replace(table=needed.index(term.table)) for term in terms]
    tables = response["response"].variable.isel(material=needed)
    tables = tables.transpose("F_DM", "m_chi", "material", "n_e", "v_min")
    chunks = {"F_DM": 1, "material": -1, "n_e": -1, "v_min": -1}
    tables = tables.chunk(chunks | ({} if tables.chunks else {"m_chi": MASSES_PER_TASK}))
    summed = da.blockwise(
        partial(_weighted_sum, terms=terms, sources=sources),
        "fmsv",
        *(tables.data, "fmtnv"),
        new_axes={"s": sources},
        concatenate=True,
        meta=np.empty((0,) * 4),
    )
    return xr.Variable(("F_DM", "m_chi", "source", "v_min"), summed)


def _weighted_sum(tables: Array, *, terms: list[Term], sources: int) -> Array:
    """Summed term by term, so that no bit depends on the chunks."""
    signal = np.zeros((*tables.shape[:2], sources, tables.shape[-1]))
    for term in terms:
        signal[:, :, term.source] += term.weight * tables[:, :, term.table, term.n_e]
    return checked(signal, what="response")


def warn_if_slow(response: xr.Dataset) -> None:
    if (last := response["v_min"].values[-1]) < FASTEST:
        warn(
            f"the speeds end at {last:g} km/s, and a standard halo at {FASTEST}: "
            "masses that need faster particles will be excluded"
        )


def hashes(response: xr.Dataset) -> Mapping[str, str]:
    return dict(zip(response["material"].values, response["table_hash"].values, strict=True))
