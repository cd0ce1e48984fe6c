"""The setting `shifts`: a signal's events at so many standard deviations of a nuisance."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, within
from hidx.experiments.assembly import unpack
from hidx.experiments.nuisance_setting import nuisances
from hidx.experiments.nuisances import with_nuisances
from hidx.experiments.signal_sources import events_by_signal, events_setting
from hidx.formats.experiment import Experiment, channels_of
from hidx.formats.nuisances import SIGNAL, as_record, from_record

FORM = 'give the events at each shift, like {"charge yield": {-1: [5, 1], 1: [7, 3]}}'


def shifts_setting(value: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(value, Mapping) or not all(isinstance(v, Mapping) for v in value.values()):
        raise HidxError(FORM)
    return {
        str(name).strip(): {str(at): events_setting(events) for at, events in templates.items()}
        for name, templates in value.items()
    }


def with_signal_shifts(
    spectrum: xr.Dataset, events: Mapping[str, Array], shifts: Mapping[str, Mapping[str, Any]]
) -> xr.Dataset:
    """The spectrum, whose nuisances now move the signal by the ratio of its events in each bin."""
    if "toy" in spectrum.dims:
        raise HidxError("a mock with toys cannot take shifts; give them to mock as its nuisances")
    nominal, experiments = _only_signal(events), unpack(spectrum)
    for name, templates in shifts.items():
        with within(f"shifts: {name!r}"):
            shifted = {
                at: _only_signal(events_by_signal(t, spectrum)) for at, t in templates.items()
            }
            for place, experiment in enumerate(experiments):
                factors = {
                    at: _factors(experiment, own[place], nominal[place])
                    for at, own in shifted.items()
                }
                experiments[place] = _with_shift(experiment, name, factors)
    return spectrum.assign(nuisances=("experiment", [each.nuisances for each in experiments]))


def _only_signal(events: Mapping[str, Array]) -> Array:
    if len(events) > 1:
        raise HidxError("shifts are for one signal; take each signal in a call of its own")
    return next(iter(events.values()))


def _factors(experiment: Experiment, shifted: Array, nominal: Array) -> list[float]:
    """One for each channel, over all of its times."""
    labels, channel = channels_of(experiment)
    moved, usual = (np.bincount(channel, each[: len(channel)]) for each in (shifted, nominal))
    if (is_new := (usual == 0) & (moved > 0)).any():
        raise HidxError(
            f"a shift is a factor, so the bin {labels[is_new.argmax()]} of {experiment.name} needs "
            "some events with no shift too"
        )
    return list(np.divide(moved, usual, out=np.ones(len(usual)), where=usual > 0))


def _with_shift(experiment: Experiment, name: str, factors: dict[str, list[float]]) -> Experiment:
    """A shift of that name keeps its other parts, and who shares it."""
    given = nuisances([{"name": name, "shifts": {SIGNAL: factors}, "shared": True}])
    (new,) = from_record(with_nuisances(replace(experiment, nuisances=""), given).nuisances)
    own = {nuisance.name: nuisance for nuisance in from_record(experiment.nuisances)}
    if (old := own.get(name)) and (old.scales or SIGNAL in old.shifts):
        problem = "is a factor" if old.scales else "already shifts the signal"
        raise HidxError(f"in {experiment.name} that nuisance {problem}; choose another name")
    own[name] = replace(old, shifts=old.shifts | new.shifts) if old else new
    return replace(experiment, nuisances=as_record(list(own.values())))
