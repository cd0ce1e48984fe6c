"""The model's bins from a spectrum: each kind of background and of error becomes a nuisance."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.folding.spectrum_bins import by_bin, channel_numbers, is_timed, sources_of, times
from hidx.likelihood.bins import Bins
from hidx.likelihood.nuisances import FREE, UNNAMED, Nuisance, Nuisances
from hidx.physics.orbit import seasons
from hidx.products.build import meanings


@dataclass(frozen=True)
class Rows:
    """The used bins of a spectrum, experiment by experiment."""

    spectrum: xr.Dataset
    used: Array

    def __getitem__(self, name: str) -> Array:
        """(bin, ...): a variable along the bins or the experiments; 0 if the spectrum lacks it."""
        if name not in self.spectrum:
            return np.zeros(len(self.experiment))
        if "bin" in (variable := self.spectrum[name]).dims:
            return by_bin(variable)[self.used]
        return variable.transpose("experiment", ...).values[self.experiment]

    @cached_property
    def experiment(self) -> Array:
        return np.nonzero(self.used)[0]

    @cached_property
    def channel(self) -> Array:
        return channel_numbers(self.spectrum, self.used)

    @cached_property
    def names(self) -> pd.DataFrame:
        """What each bin's experiment and channel are called, and the bin itself."""
        channel, start = self["bin_label"].astype(str), times(self.spectrum, "start")[self.used]
        when = np.where(np.isnat(start), "", np.char.add(" at ", np.datetime_as_string(start, "s")))
        own = np.char.add(channel, when)
        return pd.DataFrame({"experiment": self["experiment"], "channel": channel, "bin": own})

    def nuisances(
        self, name: str, group: Array, events: Array, errors: Array, component: int = UNNAMED
    ) -> Iterator[Nuisance]:
        """One for each group of the bins with an error. `name` has fields from `names`."""
        acting = np.flatnonzero(errors > 0)
        ordered = acting[np.argsort(group[acting], kind="stable")]
        starts = np.unique(group[ordered], return_index=True)[1]
        labels = self.names.iloc[ordered[starts]].to_dict("records")
        for bins, label in zip(np.split(ordered, starts)[1:], labels, strict=True):
            yield Nuisance(name.format(**label), bins, events[bins], errors[bins[0]], component)


def bins_of(
    spectrum: xr.Dataset, used: Array, signal_error: Array | float = 0, *, unmodelled: str = "none"
) -> Bins:
    """The used bins. Those with no background model get `unmodelled`."""
    rows, sources = Rows(spectrum, used), sources_of(spectrum, used)
    model = meanings(spectrum["background_model"].transpose("experiment", "bin"))[used]
    model, timed = np.where(model == "none", unmodelled, model), is_timed(spectrum)[used]
    size, named = len(model), list(_components(rows))
    rest = _rest(rows, Nuisances.of(named, size))
    is_series = timed & (model == "constant")
    scaled = list(_scaled(rows, rest, has_size=np.isin(model, ["known", "scaled"])))
    known = np.where(is_series, _changing_part(rest, rows), rest)
    floats = Nuisances.of(scaled, size).events.sum(1) > 0
    unknown = _unknown(rows, is_series, np.isin(model, ["unknown", "constant"]))
    errors = np.broadcast_to(signal_error, used.shape)[used]
    return Bins(
        experiment=rows.experiment,
        channel=rows.channel,
        timed=timed,
        season=seasons(times(spectrum, "start")[used], times(spectrum, "end")[used]),
        exposure=rows["exposure"],
        source=sources.of_bin,
        factor=sources.factor,
        fixed=np.where(floats, 0, known),
        backgrounds=Nuisances.of([*unknown, *scaled, *named], size),
        factors=Nuisances.of(_factors(rows, errors), size),
    )


def _factors(rows: Rows, signal_error: Array) -> Iterator[Nuisance]:
    """A table's error is the same at all times of a channel, and an efficiency's in all bins."""
    ones = np.ones(len(signal_error))
    yield from rows.nuisances("{experiment}: signal in {channel}", rows.channel, ones, signal_error)
    errors = rows["efficiency_error"]
    yield from rows.nuisances("{experiment}: efficiency", rows.experiment, ones, errors)


def _unknown(rows: Rows, is_series: Array, is_unknown: Array) -> Iterator[Nuisance]:
    """A bin's own, or one rate for all times of a channel. The value of each is its events.

    Where the efficiency changes, a constant background may or may not follow it. A second column
    allows for both, or the change would pass for a signal.
    """
    ones, efficiency = np.ones(len(is_series)), rows["acceptance"].max(1)
    alone = np.where(is_unknown & ~is_series, FREE, 0)
    yield from rows.nuisances("{experiment}: events in {bin}", np.arange(len(ones)), ones, alone)
    changes = is_series & ~_is_steady(efficiency, rows.channel, 1e-9)
    for what, rate, has in (("constant", 1, is_series), ("accepted", efficiency, changes)):
        name, events = f"{{experiment}}: {what} events in {{channel}}", rate * rows["exposure"]
        shares = events / np.bincount(rows.channel, events)[rows.channel].clip(1e-300)
        yield from rows.nuisances(name, rows.channel, shares, np.where(has, FREE, 0))


def _scaled(rows: Rows, events: Array, has_size: Array) -> Iterator[Nuisance]:
    """The background with no name: one error for a whole experiment, or each bin's own."""
    common, own = has_size * rows["background_error"], has_size * rows["bin_error"]
    if (both := (common > 0) & (own > 0)).any():
        name = rows["experiment"][both][0]
        raise HidxError(f"{name} has both a background_error and a bin_error; keep one")
    yield from rows.nuisances("{experiment}: background", rows.experiment, events, common)
    yield from _bin_by_bin(rows, "{experiment}: background", rows.channel, events, own)


def _bin_by_bin(
    rows: Rows, name: str, channel: Array, events: Array, errors: Array, component: int = UNNAMED
) -> Iterator[Nuisance]:
    """An error of one size at all times of a channel is one error, which does not average away."""
    steady, own = _is_steady(errors, channel, 0.01), np.arange(len(errors))
    yield from rows.nuisances(name + " in {channel}", channel, events, errors * steady, component)
    yield from rows.nuisances(name + " in {bin}", own, events, errors * ~steady, component)


def _components(rows: Rows) -> Iterator[Nuisance]:
    """The named backgrounds that float. Experiments that share one have one factor for it."""
    if "component_events" not in rows.spectrum:
        return
    flags = rows.spectrum["component_model"].transpose("experiment", "component")
    models, labels = meanings(flags)[rows.experiment], pd.factorize(rows.names["channel"])[0]
    for number, label in enumerate(rows.spectrum["component"].values):
        events, given, shared = (
            np.nan_to_num(rows[f"component_{part}"][:, number])
            for part in ("events", "error", "shared")
        )
        model, text = models[:, number], str(label).replace("{", "{{").replace("}", "}}")
        errors = np.where(model == "free", FREE, given) * 1.0
        errors[(events == 0) | np.isin(model, ["absent", "known"])] = 0
        for name, whole, channel, has in (
            ("{experiment}: " + text, rows.experiment, rows.channel, shared == 0),
            (text, 0 * labels, labels, shared != 0),
        ):
            as_one = np.where(has & (model != "by_bin"), errors, 0)
            yield from rows.nuisances(name, whole, events, as_one, number)
            by_bin = np.where(has & (model == "by_bin"), errors, 0)
            groups = np.where(by_bin, channel, -1)
            yield from _bin_by_bin(rows, name, groups, events, by_bin, number)


def _rest(rows: Rows, floating: Nuisances) -> Array:
    """The spectrum's whole background, less its components that float."""
    whole = rows["background"].astype(float)
    rest = whole - floating.events.sum(1)
    if (short := rest < -1e-9 * whole).any():
        experiment, _, place = rows.names.iloc[np.argmax(short)]
        raise HidxError(
            f"{experiment}: the background of the bin {place} is less than its components; "
            "give them again with hidx.spectrum(..., backgrounds=...)"
        )
    return np.where(rest > 1e-9 * whole, rest, 0)


def _is_steady(values: Array, channel: Array, tolerance: float) -> Array:
    by_channel = pd.Series(values).groupby(channel)
    return np.isclose(by_channel.transform("min"), by_channel.transform("max"), tolerance, 0)


def _changing_part(background: Array, rows: Rows) -> Array:
    """Under a constant background of unknown rate, a known one counts only as far as it changes."""
    rate = background / rows["exposure"]
    return (rate - pd.Series(rate).groupby(rows.channel).transform("min").values) * rows["exposure"]
