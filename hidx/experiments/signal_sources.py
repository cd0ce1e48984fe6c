"""Where a signal of one's own comes from: a file, a table in memory, or the product of `rate`."""

import itertools
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.errors import HidxError, unknown, within
from hidx.formats import counts, signal_tables
from hidx.formats.experiment import MAX_COUNTS
from hidx.formats.labelled import places_of
from hidx.formats.signal_tables import (
    EVENTS,
    ONLY_SIGNAL,
    RATES,
    Deposits,
    Events,
    Rates,
    check_signals,
    read_signal_table,
    signal_label,
)
from hidx.formats.tables import Table
from hidx.products.lineage import describe, hash_of


@dataclass(frozen=True)
class InMemory:
    """A table, which stands in the lineage by its hash."""

    table: Table

    @property
    def description(self) -> Any:
        rows = [row.cells for row in self.table.rows]
        return {"header": self.table.header, "rows": hash_of(describe(rows))}


def find_rate(value: Any) -> Path | InMemory:
    if isinstance(value, str | os.PathLike):
        return settings.file(value)
    if isinstance(value, Mapping | pd.DataFrame):
        return InMemory(counts.from_memory(value))
    raise HidxError(
        "rate takes a file, a product of hidx.rate, or columns like "
        "{'energy [eV]': [...], 'rate [1/(kg day keV)]': [...]}"
    )


def read_rates(
    source: xr.Dataset | Path | InMemory, energy_unit: str | None, rate_unit: str | None
) -> Rates:
    if isinstance(source, xr.Dataset):
        if energy_unit or rate_unit:
            raise HidxError("a product of hidx.rate has its units; drop energy_unit and rate_unit")
        return _of_product(source)
    with within(source if isinstance(source, Path) else "rate"):
        table = read_signal_table(source, RATES) if isinstance(source, Path) else source.table
        return signal_tables.rates_of(table, energy_unit, rate_unit)


def _of_product(product: xr.Dataset) -> Rates:
    rate, low, high = product["rate"], product["energy_low"].values, product["energy_high"].values
    if not np.isfinite(rate).all():
        raise HidxError("the rate holds a value that is not finite")
    if "shell" not in rate.dims:
        rate = rate.expand_dims(shell=[str(rate["shell"].item()) if "shell" in rate.coords else ""])
    axes = [str(dim) for dim in rate.dims if dim not in ("shell", "energy")]
    check_signals(int(np.prod([rate.sizes[dim] for dim in axes])))
    values = rate.transpose(*axes, "shell", "energy").values.reshape(
        -1, rate["shell"].size, len(low)
    )
    varying = {dim: rate[dim].values for dim in axes if rate.sizes[dim] > 1}
    points = itertools.product(*varying.values())
    return {
        signal_label(dict(zip(varying, point, strict=True))): [
            Deposits(low, high, row, row, str(shell))
            for shell, row in zip(rate["shell"].values, by_shell, strict=True)
        ]
        for point, by_shell in zip(points, values, strict=True)
    }


def events_setting(value: Any) -> Any:
    """A file; a table; or one signal's events, as a list or as a dict by experiment or by bin."""
    if isinstance(value, str) and _is_numbers(value):
        return settings.by_bin(value, _events)
    if isinstance(value, str | os.PathLike):
        return settings.file(value)
    if isinstance(value, pd.DataFrame) or _is_columns(value):
        return InMemory(counts.from_memory(value))
    if isinstance(labelled := settings.labelled(value), dict) and labelled:
        return {label: _one_or_by_bin(item) for label, item in labelled.items()}
    if np.squeeze(np.array(labelled, object)).ndim > 1:
        raise HidxError(
            "give several experiments by name, and several signals as a table's columns"
        )
    return settings.by_bin(labelled, _events)


def _is_numbers(text: str) -> bool:
    return not set(text) - set("0123456789.,eE+- ")


def _is_columns(value: Any) -> bool:
    return isinstance(value, Mapping) and bool({"n_e", "bin"} & set(value))


def _events(item: Any) -> float:
    return settings.amount(item, "", zero=True, top=MAX_COUNTS)


def _one_or_by_bin(item: Any) -> Any:
    is_many = isinstance(item, Mapping) or np.ndim(item) > 0
    return settings.by_bin(item, _events) if is_many else _events(item)


def events_by_signal(given: Any, spectrum: xr.Dataset) -> dict[str, Array]:
    """For each signal, its events (experiment, bin). `given` is from `events_setting`."""
    names = list(map(str, spectrum["experiment"].values))
    with within(given if isinstance(given, Path) else "events"):
        return {
            signal: _in_bins(by_experiment, spectrum, names)
            for signal, by_experiment in _read_events(given, names).items()
        }


def _read_events(given: Any, names: list[str]) -> Events:
    if isinstance(given, Path):
        return signal_tables.events_of(read_signal_table(given, EVENTS))
    if isinstance(given, InMemory):
        return signal_tables.events_of(given.table)
    is_by_experiment = isinstance(given, dict) and (
        len(names) > 1 or names[0] in given or not all(isinstance(v, float) for v in given.values())
    )
    return {ONLY_SIGNAL: given if is_by_experiment else {"": given}}


def _in_bins(given: Mapping[str, Any], spectrum: xr.Dataset, names: list[str]) -> Array:
    if "" in given:
        if len(names) > 1:
            raise HidxError(f"give them for each experiment by its name: {', '.join(names)}")
        given = {names[0]: given[""]}
    for name in sorted(set(given) - set(names)):
        raise unknown("experiment", name, names)
    if missing := [name for name in names if name not in given]:
        raise HidxError(f"there are none for {missing[0]}; give its events, or leave it out")
    by_bin = spectrum[["exposure", "bin_label"]].transpose("experiment", "bin")
    events = np.zeros(by_bin["exposure"].shape)
    rows = zip(names, events, by_bin["exposure"].values, by_bin["bin_label"].values, strict=True)
    for name, row, exposure, labels in rows:
        is_real = exposure > 0
        row[is_real] = _in_rows(given[name], name, labels[is_real], exposure[is_real])
    return events


def _in_rows(given: Any, name: str, labels: Array, exposure: Array) -> Array:
    """With times, the events of a whole channel are shared among its rows by their exposure."""
    channel, channels = pd.factorize(labels)
    if isinstance(given, dict):
        places = places_of(list(map(str, channels)), list(given), name)
        given = np.array(list(given.values()))[places]
    events = np.atleast_1d(given)
    if len(events) == len(labels):
        return events
    if len(events) != len(channels):
        raise HidxError(f"{name} has {len(channels)} bins, but {len(events)} values are given")
    return np.asarray(events[channel] * exposure / np.bincount(channel, exposure)[channel])
