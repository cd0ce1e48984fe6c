"""The model with one signal as a HistFactory workspace (Cranmer et al., CERN-OPEN-2012-016).

Each parameter is a `normfactor`. HistFactory's own Poisson constraint, `shapesys`, acts on one bin
of one sample. So each constraint is written as what it stands for: a channel of one bin, the
control measurement. The likelihood is then hidx's own.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.likelihood.model import Model
from hidx.likelihood.one_shape import OneShape
from hidx.likelihood.parameters import NONE, SIGNAL, UNNAMED, Parameters

SCHEMA = "1.0.0"
SIGNAL_STRENGTH = "mu"
ROOM = 10.0  # A parameter may reach this many times what the counts could ask of it.
LEAST = 1e-10  # of a constrained factor, as in pyhf's own modifiers

Entry = dict[str, Any]


class Sample(NamedTuple):
    name: str
    events: Array  # (bin)
    factors: list[str]


def workspace(model: Model, counts: Array, signal: Array, experiments: Sequence[str]) -> Entry:
    """For the events `signal` (bin) at mu = 1. `counts` (row) include the control measurements."""
    parameters, seen = model.parameters, counts[: len(signal)]
    fitter = OneShape.of(parameters)
    fitted = fitter.without_signal(fitter.explained(0 * signal[None], counts[None]))[0][0, 1:]
    # An unknown background is counted in events, but optimisers want a value near 1.
    is_in_events = parameters.is_free & (parameters.components == UNNAMED)
    unit = np.where(is_in_events, fitted.clip(1), 1)
    samples = list(_samples(parameters, parameters.events(signal, unit)))
    channels = [
        (name, _within(samples, own), seen[own])
        for place, name in enumerate(experiments)
        if (own := model.bins.experiment == place).any()
    ]
    channels += _controls(parameters, counts)
    settings = [_setting(SIGNAL_STRENGTH, 1, 0, _reach(signal, seen))]
    for name, start, is_free in zip(
        parameters.names, fitted / unit, parameters.is_free, strict=True
    ):
        events = sum(sample.events for sample in samples if name in sample.factors)
        bounds = (0, _reach(np.asarray(events), seen)) if is_free else (LEAST, 1)
        settings.append(_setting(name, start, *bounds))
    _check_names([name for name, _, _ in channels], "channels")
    _check_names([setting["name"] for setting in settings], "parameters")
    config = {"poi": SIGNAL_STRENGTH, "parameters": settings}
    return {
        "channels": [{"name": name, "samples": own} for name, own, _ in channels],
        "observations": [{"name": name, "data": data.tolist()} for name, _, data in channels],
        "measurements": [{"name": "hidx", "config": config}],
        "version": SCHEMA,
    }


def _samples(parameters: Parameters, events: Array) -> Iterator[Sample]:
    """A normfactor scales a whole sample, so terms with other factors are a sample of their own."""
    terms = parameters.terms
    keys = np.column_stack([~terms.is_signal, terms.factors])
    kinds, kind = np.unique(keys, axis=0, return_inverse=True)
    for number, (is_background, *factors) in enumerate(kinds):
        names = [str(parameters.names[k]) for k in factors if k != NONE]
        in_bins = terms.by_bin(events * (kind == number))
        if is_background:
            yield Sample(", ".join(names) or "known background", in_bins, names)
        else:
            label = parameters.parts[SIGNAL] + (f" ({', '.join(names)})" if names else "")
            yield Sample(label, in_bins, [SIGNAL_STRENGTH, *names])


def _within(samples: list[Sample], own: Array) -> list[Entry]:
    """The samples of one experiment's bins. A channel needs one, even if that is empty."""
    present = [sample for sample in samples if sample.events[own].any()] or [samples[0]]
    return [_entry(sample._replace(events=sample.events[own])) for sample in present]


def _entry(sample: Sample) -> Entry:
    modifiers = [{"name": name, "type": "normfactor", "data": None} for name in sample.factors]
    return {"name": sample.name, "data": sample.events.tolist(), "modifiers": modifiers}


def _controls(parameters: Parameters, counts: Array) -> Iterator[tuple[str, list[Entry], Array]]:
    measured = parameters.strength * parameters.measured_values(counts)
    for k in np.flatnonzero(~parameters.is_free):
        name = str(parameters.names[k])
        sample = Sample("control", parameters.strength[[k]], [name])
        yield f"control of {name}", [_entry(sample)], measured[[k]]


def _reach(events: Array, seen: Array) -> float:
    """The factor on some events at which they would far exceed the counts in one of their bins."""
    most = seen + 5 * np.sqrt(seen) + 10
    return float(np.min(most[events > 0] / events[events > 0]))


def _setting(name: str, start: float, least: float, reach: float) -> Entry:
    start = max(float(start), 1 / ROOM)  # An optimiser should not start on a bound.
    return {"name": name, "inits": [start], "bounds": [[least, ROOM * max(reach, start)]]}


def _check_names(names: list[str], what: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise HidxError(f"two {what} would be called {name!r}; rename one's source")
