"""A spectrum's table of parameters: each of its errors and unknown backgrounds becomes rows of it.

| setting | parameters | shared by |
|---|---|---|
| an unknown background | one for each bin, or for a constant one each channel | nothing |
| a drifting one | two for each channel (`drifts.py`) | nothing |
| `background_error`, one number | one | the bins of an experiment |
| errors by bin | one for each channel, or each bin (`errors_in_time`) | the times of a channel |
| a component's `error` | as those two | all experiments, with `shared` |
| `signal_error` | one for each label of a bin | the experiments of an element |
| `efficiency_error` | one | the bins of an experiment |
| `nuisances` | one for each | all experiments, with `shared` |
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.folding.drifts import share_of_run
from hidx.folding.named_parameters import Layout, Owners, by_parameter, named_rows
from hidx.folding.spectrum_bins import (
    by_bin,
    channel_numbers,
    elements_of,
    is_timed,
    kinds_of,
    times,
)
from hidx.formats.experiment import SMOOTH
from hidx.likelihood.parameters import FREE, SIGNAL, UNNAMED, Parameter, Parameters, Part, Scaling

# The places of the parts. The spectrum's components follow.
PLAIN, UNKNOWN, ACCEPTED, RISING, ACCEPTED_RISING, FIRST_COMPONENT = range(SIGNAL + 1, SIGNAL + 7)


@dataclass(frozen=True)
class UsedBins:
    """The bins of a spectrum that enter a model, experiment by experiment."""

    spectrum: xr.Dataset
    used: Array

    def __getitem__(self, name: str) -> Array:
        """(bin, ...): a variable along the bins or the experiments; 0 if the spectrum lacks it."""
        if name not in self.spectrum.variables:
            return np.zeros(len(self.experiment))
        if "bin" in (variable := self.spectrum.variables[name]).dims:
            return by_bin(variable)[self.used]
        return variable.transpose("experiment", ...).values[self.experiment]

    def words(self, name: str) -> Array:
        """The same for a variable of flags."""
        return np.array(self.spectrum[name].attrs["flag_meanings"].split())[self[name]]

    @cached_property
    def experiment(self) -> Array:
        return np.nonzero(self.used)[0]

    @cached_property
    def channel(self) -> Array:
        return channel_numbers(self.spectrum, self.used)

    @cached_property
    def owner(self) -> Array:
        """The name of each bin's experiment."""
        return self["experiment"].astype(str).astype(object)

    @cached_property
    def label(self) -> Array:
        """The name of its channel."""
        return self["bin_label"].astype(str).astype(object)

    @cached_property
    def label_and_time(self) -> Array:
        start = times(self.spectrum, "start")[self.used]
        when = " at " + np.datetime_as_string(start, "s").astype(object)
        return self.label + np.where(np.isnat(start), "", when)

    @cached_property
    def rise(self) -> Array:
        """The rising ramp of a drifting background, from 0 to 1 over its run; else 0."""
        if not (drifts := self.words("background_model") == "drifting").any():
            return np.zeros(len(drifts))
        start, end = (times(self.spectrum, name)[self.used] for name in ("start", "end"))
        return drifts * share_of_run(start, end, self.channel)

    @cached_property
    def components(self) -> list[str]:
        has_any = "component_events" in self.spectrum
        return list(map(str, self.spectrum["component"].values)) if has_any else []


def parameters_of(
    spectrum: xr.Dataset, used: Array, signal_error: Array | float = 0, *, unmodelled: str = "none"
) -> Parameters:
    """The table for the used bins. Those with no background model get the model `unmodelled`."""
    bins = UsedBins(spectrum, used)
    model = bins.words("background_model")
    model = np.where(model == "none", unmodelled, model)
    is_series = is_timed(spectrum)[used] & np.isin(model, SMOOTH)
    is_alone = np.isin(model, ["unknown", *SMOOTH]) & ~is_series
    nuisances = by_parameter(spectrum)
    places = {"signal": SIGNAL, "background": PLAIN}
    places |= {name: FIRST_COMPONENT + n for n, name in enumerate(bins.components)}
    floats = _has_nuisance(bins, nuisances, places)
    parts, has_own_error = _parts(bins, is_series, is_alone, floats)
    # The plain background's error also scales the components that have none of their own.
    known = {PLAIN: True} | {FIRST_COMPONENT + n: ~own for n, own in enumerate(has_own_error.T)}
    rows = [
        *_unknown(bins, is_series, is_alone),
        *_scaled(bins, parts, known, has_size=np.isin(model, ["known", "scaled"])),
        *_components(bins),
        *_table_errors(bins, np.broadcast_to(signal_error, used.shape)[used]),
        *_one_for_each(bins.experiment, bins.owner + ": efficiency", bins["efficiency_error"]),
    ]
    events = [np.ones(len(model)), *(part.events for part in parts)]
    shares = _shares(bins["exposure"], bins.channel)
    rows += named_rows(nuisances, Layout(bins.experiment, bins.label, shares, places, events))
    return Parameters.of(len(model), parts, rows)


def _has_nuisance(
    bins: UsedBins, nuisances: Mapping[str, Owners], places: Mapping[str, int]
) -> Array:
    """(bin, part): whether a named nuisance acts there."""
    acts = np.zeros(
        (bins.spectrum.sizes["experiment"], FIRST_COMPONENT + len(bins.components)), bool
    )
    for experiment, nuisance in (owner for owners in nuisances.values() for owner in owners):
        acts[experiment, [places[part] for part in nuisance.parts if part in places]] = True
    return acts[bins.experiment]


def _one_for_each(
    group: Array,
    names: Array,
    errors: Array,
    parts: Mapping[int, Array | bool] = {SIGNAL: True},
    component: int = UNNAMED,
) -> Iterator[Parameter]:
    """A parameter for each group of the bins that have an error, with the name of its first bin.

    `parts` says for each part in which bins it is scaled.
    """
    acting = np.flatnonzero(errors > 0)
    ordered = acting[np.argsort(group[acting], kind="stable")]
    starts = np.unique(group[ordered], return_index=True)[1]
    where = {part: np.broadcast_to(is_scaled, len(errors)) for part, is_scaled in parts.items()}
    for own in np.split(ordered, starts)[1:]:
        effects = tuple(Scaling(part, own[where[part][own]]) for part in where)
        yield Parameter(names[own[0]], errors[own[0]], effects, component)


# The parts


def _parts(
    bins: UsedBins, is_series: Array, is_alone: Array, floats: Array
) -> tuple[list[Part], Array]:
    """The backgrounds, and (bin, component) whether a component has an error of its own there."""
    size, exposure = len(is_series), bins["exposure"]
    named = np.nan_to_num(bins["component_events"]) if bins.components else np.zeros((size, 0))
    has_own_error = _component_errors(bins) > 0
    plain = _plain_events(bins, named)

    # Under a constant background of unknown rate, a known one counts only as far as it changes.
    is_exact = ~has_own_error & ~floats[:, FIRST_COMPONENT:]
    known = plain * ~floats[:, PLAIN] + (named * is_exact).sum(1)
    steady = _by_channel(known / exposure, bins.channel, "min") * exposure * is_series
    changing = 1 - np.divide(steady, known, out=np.zeros(size), where=known > 0)
    changing[changing < 1e-12] = 0
    named = np.where(is_exact, changing[:, None] * named, named)

    efficiency = bins["acceptance"].max(1)
    follows = is_series & ~_is_steady(efficiency, bins.channel, 1e-9)
    falling, rising = exposure * (1 - bins.rise), exposure * bins.rise
    return [
        Part("background", np.where(floats[:, PLAIN], plain, changing * plain)),
        Part("unknown", np.where(is_series, _shares(falling, bins.channel), is_alone)),
        Part("unknown, accepted", follows * _shares(efficiency * falling, bins.channel)),
        Part("unknown, rising", _shares(rising, bins.channel)),
        Part("unknown, accepted, rising", follows * _shares(efficiency * rising, bins.channel)),
        *map(Part, bins.components, named.T),
    ], has_own_error


def _plain_events(bins: UsedBins, named: Array) -> Array:
    """The spectrum's whole background, less its components."""
    whole = bins["background"].astype(float)
    rest = whole - named.sum(1)
    if (short := rest < -1e-9 * whole).any():
        place = np.argmax(short)
        raise HidxError(
            f"{bins.owner[place]}: the background of the bin {bins.label_and_time[place]} is less "
            "than its components; give them again with hidx.spectrum(..., backgrounds=...)"
        )
    return np.where(rest > 1e-9 * whole, rest, 0)


def _shares(values: Array, channel: Array) -> Array:
    return values / np.bincount(channel, values)[channel].clip(1e-300)


def _by_channel(values: Array, channel: Array, how: str) -> Array:
    if channel.max(initial=-1) + 1 == len(channel):
        return values
    return pd.Series(values).groupby(channel).transform(how).values


def _is_steady(values: Array, channel: Array, tolerance: float) -> Array:
    least, most = (_by_channel(values, channel, how) for how in ("min", "max"))
    return np.isclose(least, most, tolerance, 0)


# The rows


def _unknown(bins: UsedBins, is_series: Array, is_alone: Array) -> Iterator[Parameter]:
    """A bin's own, or a channel's constant rate or two ramps. The value of each is its events.

    Where the efficiency changes, a constant background may or may not follow it. A second parameter
    allows for both, or the change would pass for a signal.
    """
    each = np.arange(len(is_alone))
    names = bins.owner + ": events in " + bins.label_and_time if is_alone.any() else each
    yield from _one_for_each(each, names, np.where(is_alone, FREE, 0), {UNKNOWN: True})
    drifts = bins.rise > 0
    for what, part, has in (
        ("constant", UNKNOWN, ~drifts),
        ("accepted", ACCEPTED, ~drifts),
        ("falling", UNKNOWN, drifts),
        ("rising", RISING, drifts),
        ("accepted falling", ACCEPTED, drifts),
        ("accepted rising", ACCEPTED_RISING, drifts),
    ):
        if (has := has & is_series).any():
            names = bins.owner + f": {what} events in " + bins.label
            yield from _one_for_each(bins.channel, names, np.where(has, FREE, 0), {part: True})


def _scaled(
    bins: UsedBins, parts: list[Part], known: Mapping[int, Array | bool], has_size: Array
) -> Iterator[Parameter]:
    """The background with no name: one error for a whole experiment, or each bin's own."""
    common, own = has_size * bins["background_error"], has_size * bins["bin_error"]
    if (both := (common > 0) & (own > 0)).any():
        raise HidxError(
            f"{bins.owner[both][0]} has both a background_error and a bin_error; keep one"
        )
    names = bins.owner + ": background"
    events = sum(parts[part - 1].events * is_scaled for part, is_scaled in known.items())
    yield from _one_for_each(bins.experiment, names, common, known)
    yield from _by_bin(bins, bins.channel, names, own, np.asarray(events), known)


def _by_bin(
    bins: UsedBins,
    channel: Array,
    names: Array,
    errors: Array,
    events: Array,
    parts: Mapping[int, Array | bool],
    component: int = UNNAMED,
) -> Iterator[Parameter]:
    """An error that is common to a channel's times is one parameter, and does not average away.

    It takes the mean of their relative errors, with the events as weights.
    """
    if not errors.any():
        return
    is_common = _is_common_in_time(bins, channel, errors)
    weights = events * is_common * (errors > 0)
    mean = np.bincount(channel, weights * errors) / np.bincount(channel, weights).clip(1e-300)
    common = np.where(_is_steady(errors, channel, 0), errors, mean[channel]) * is_common
    yield from _one_for_each(channel, names + " in " + bins.label, common, parts, component)
    if not is_common.all():
        each, timed = np.arange(len(errors)), names + " in " + bins.label_and_time
        yield from _one_for_each(each, timed, errors * ~is_common, parts, component)


def _is_common_in_time(bins: UsedBins, channel: Array, errors: Array) -> Array:
    """As the spectrum says. One of an older format does not, and is read as it was then."""
    has_times = is_timed(bins.spectrum)[bins.used]
    if "errors_in_time" in bins.spectrum:
        return (bins.words("errors_in_time") == "common") | ~has_times
    is_common = _is_steady(errors, channel, 0.01) | ~has_times
    is_in_doubt = has_times & ~_is_steady(errors, channel, 1e-12)
    for name in dict.fromkeys(bins.owner[is_in_doubt]):
        warn(
            f"{name} does not record whether its errors by bin are common to all times. They are "
            "taken as common where they agree to 1%, and else as independent; say which is meant "
            "with hidx.spectrum(..., errors_in_time=...)"
        )
    return is_common


def _component_errors(bins: UsedBins) -> Array:
    """(bin, component): relative, FREE, or 0 where it is known or absent."""
    if not bins.components:
        return np.zeros((len(bins.experiment), 0))
    model = bins.words("component_model")
    errors = np.where(model == "free", FREE, np.nan_to_num(bins["component_error"]))
    is_exact = (np.nan_to_num(bins["component_events"]) == 0) | np.isin(model, ["absent", "known"])
    return np.where(is_exact, 0, errors)


def _components(bins: UsedBins) -> Iterator[Parameter]:
    """The named backgrounds that float. Experiments that share one have one parameter for it."""
    if not bins.components:
        return
    all_errors, has_own_bins = _component_errors(bins), bins.words("component_model") == "by_bin"
    all_events, is_shared = np.nan_to_num(bins["component_events"]), bins["component_shared"] != 0
    same_label = pd.factorize(bins.label)[0]
    for n, name in enumerate(bins.components):
        part, by_bin_ = {FIRST_COMPONENT + n: True}, has_own_bins[:, n]
        for names, whole, channel, has in (
            (bins.owner + f": {name}", bins.experiment, bins.channel, ~is_shared[:, n]),
            (np.full(len(same_label), name, object), 0 * same_label, same_label, is_shared[:, n]),
        ):
            errors = np.where(has, all_errors[:, n], 0)
            yield from _one_for_each(whole, names, np.where(by_bin_, 0, errors), part, n)
            # Bins without the error form a channel of their own, so that they bear on no other.
            errors = np.where(by_bin_, errors, 0)
            groups = np.where(errors > 0, channel, channel.max() + 1)
            yield from _by_bin(bins, groups, names, errors, all_events[:, n], part, n)


def _table_errors(bins: UsedBins, errors: Array) -> Iterator[Parameter]:
    """The error of a table belongs to the table, however many runs use it.

    So the experiments of one element share the factor of each label of a bin, at all times.
    """
    if not errors.any():
        return
    element, kind = elements_of(bins.spectrum)[bins.experiment], kinds_of(bins.spectrum, bins.used)
    frame = pd.DataFrame({"kind": kind, "error": errors, "owner": bins.owner})
    differs = frame[errors > 0].groupby("kind")["error"].transform("nunique") > 1
    for name in dict.fromkeys(element[errors > 0][differs]):
        warn(
            f"signal_error differs between the experiments of {name}, so their tables' errors are "
            f"taken as independent, and average away; give one error for {name}"
        )
    by_factor = frame.groupby(["kind", "error"], sort=False)
    is_shared = by_factor["owner"].transform("nunique").values > 1
    names = np.where(is_shared, element, bins.owner) + ": signal in " + bins.label
    yield from _one_for_each(by_factor.ngroup().values, names, errors)
