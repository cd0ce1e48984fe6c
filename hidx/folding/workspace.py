"""The model with one signal as a HistFactory workspace (Cranmer et al., CERN-OPEN-2012-016).

Each nuisance is a `normfactor`. HistFactory's own Poisson constraint, `shapesys`, acts on one bin
of one sample. So each constraint is written as what it stands for: a channel of one bin, the
control measurement. The likelihood is then hidx's own.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.likelihood.model import Model
from hidx.likelihood.nuisances import UNNAMED, Nuisances

SCHEMA = "1.0.0"
SIGNAL_STRENGTH = "mu"
ROOM = 10.0  # a parameter may reach this many times what the counts could ask of it
LEAST = 1e-10  # of a constrained factor, as in pyhf's own modifiers

Entry = dict[str, Any]


def workspace(model: Model, counts: Array, signal: Array, experiments: Sequence[str]) -> Entry:
    """For the events `signal` (bin) at mu = 1. `counts` (row) include the control measurements."""
    bins = model.bins
    backgrounds, factors, seen = bins.backgrounds, bins.factors, counts[: len(bins)]
    null = model.without_signal()
    fitted = null.background_values(null.fit(counts).x)
    # An unknown background is counted in events. Optimisers want a value near 1.
    is_bare = backgrounds.is_free & (backgrounds.components == UNNAMED)
    unit = np.where(is_bare, fitted.clip(1), 1)
    templates = backgrounds.templates * unit
    samples = [
        *_signal_samples(signal, factors),
        ("known background", bins.fixed, []),
        *((name, templates[:, n], [name]) for n, name in enumerate(backgrounds.names)),
    ]
    channels = [
        (name, _within(samples, own), seen[own])
        for place, name in enumerate(experiments)
        if (own := bins.experiment == place).any()
    ]
    channels += _controls(bins.constrained, counts[len(bins) :])
    channels += _controls(factors, factors.strength)
    parameters = [
        _parameter(SIGNAL_STRENGTH, 1, 0, _reach(signal, seen)),
        *(
            _parameter(name, start, 0 if is_free else LEAST, _reach(events, seen) if is_free else 1)
            for name, start, is_free, events in zip(
                backgrounds.names, fitted / unit, backgrounds.is_free, templates.T, strict=True
            )
        ),
        *(_parameter(name, 1, LEAST, 1) for name in factors.names),
    ]
    _check_names([name for name, _, _ in channels], "channels")
    _check_names([parameter["name"] for parameter in parameters], "parameters")
    config = {"poi": SIGNAL_STRENGTH, "parameters": parameters}
    return {
        "channels": [{"name": name, "samples": own} for name, own, _ in channels],
        "observations": [{"name": name, "data": data.tolist()} for name, _, data in channels],
        "measurements": [{"name": "hidx", "config": config}],
        "version": SCHEMA,
    }


def _signal_samples(signal: Array, factors: Nuisances) -> Iterator[tuple[str, Array, list[str]]]:
    """A normfactor scales a whole sample, so bins with other factors are a sample of their own."""
    acting = factors.templates > 0
    own = [tuple(factors.names[row]) for row in acting]
    for names in dict.fromkeys(own):
        has_these = np.array([each == names for each in own])
        label = f"signal ({', '.join(names)})" if names else "signal"
        yield label, signal * has_these, [SIGNAL_STRENGTH, *names]


def _within(samples: list[tuple[str, Array, list[str]]], own: Array) -> list[Entry]:
    """The samples of one experiment's bins. A channel needs one, even if that is empty."""
    present = [sample for sample in samples if sample[1][own].any()] or [samples[0]]
    return [_sample(name, events[own], factors) for name, events, factors in present]


def _sample(name: str, events: Array, factors: list[str]) -> Entry:
    modifiers = [{"name": factor, "type": "normfactor", "data": None} for factor in factors]
    return {"name": name, "data": events.tolist(), "modifiers": modifiers}


def _controls(nuisances: Nuisances, measured: Array) -> Iterator[tuple[str, list[Entry], Array]]:
    for n, name in enumerate(nuisances.names):
        sample = _sample("control", nuisances.strength[[n]], [name])
        yield f"control of {name}", [sample], measured[[n]]


def _reach(events: Array, seen: Array) -> float:
    """The factor on some events at which they would far exceed the counts in one of their bins."""
    most = seen + 5 * np.sqrt(seen) + 10
    return float(np.min(most[events > 0] / events[events > 0]))


def _parameter(name: str, start: float, least: float, reach: float) -> Entry:
    start = max(float(start), 1 / ROOM)  # off its bound
    return {"name": name, "inits": [start], "bounds": [[least, ROOM * max(reach, start)]]}


def _check_names(names: list[str], what: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise HidxError(f"two {what} would be called {name!r}; rename one's source")
