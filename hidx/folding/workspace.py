"""The model with one signal as a HistFactory workspace (Cranmer et al., CERN-OPEN-2012-016).

A factor is a `normfactor`. HistFactory's own Poisson and Gaussian constraints act on one bin of one
sample, or only once in a model. So each such constraint is written as what it stands for: a channel
of one bin, the control measurement. A log-normal factor is a `normsys`, and a shift a `histosys`.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.likelihood.constraints import residuals
from hidx.likelihood.model import Model
from hidx.likelihood.one_shape import OneShape
from hidx.likelihood.parameters import NONE, UNNAMED, Parameters
from hidx.likelihood.terms import SHIFT_ERROR
from hidx.solvers.scoring import GAMMA, LOGNORMAL

SCHEMA = "1.0.0"
SIGNAL_STRENGTH = "mu"
ROOM = 10.0  # A parameter may reach this many times what the counts could ask of it.
LEAST = 1e-10  # of a constrained factor, as in pyhf's own modifiers
AS_GAUSSIAN = 1e4  # times the events of a gamma constraint: such a count is as good as Gaussian
LIKELY = 3.0  # σ: A kink of a template that is further out hardly moves a limit.

Entry = dict[str, Any]


class Sample(NamedTuple):
    name: str
    events: Array  # (bin)
    modifiers: list[Entry]  # The data of a `histosys` are arrays (bin).

    def within(self, own: Array) -> Entry:
        modifiers = [
            each | {"data": {key: events[own].tolist() for key, events in each["data"].items()}}
            if each["type"] == "histosys"
            else each
            for each in self.modifiers
        ]
        return {"name": self.name, "data": self.events[own].tolist(), "modifiers": modifiers}

    def reaches(self, own: Array) -> bool:
        shifts = [each["data"].values() for each in self.modifiers if each["type"] == "histosys"]
        return any(events[own].any() for events in (self.events, *chain(*shifts)))


def workspace(model: Model, counts: Array, signal: Array, experiments: Sequence[str]) -> Entry:
    """For the events `signal` (bin) at mu = 1. `counts` (row) include the control measurements."""
    parameters, seen = model.parameters, counts[: len(signal)]
    _check_counterparts(parameters)
    fitter = OneShape.of(parameters)
    fitted = fitter.without_signal(fitter.explained(0 * signal[None], counts[None]))[0][0, 1:]
    # An unknown background is counted in events, but optimisers want a value near 1.
    unit = np.where(parameters.is_free & (parameters.components == UNNAMED), fitted.clip(1), 1)
    samples = list(_samples(parameters, signal, unit))
    channels = [
        (name, _within(samples, own), seen[own])
        for place, name in enumerate(experiments)
        if (own := model.bins.experiment == place).any()
    ]
    measured = parameters.measured_values(counts)
    channels += _controls(parameters, measured)
    settings = [_setting(SIGNAL_STRENGTH, 1, 0, _reach(signal, seen))]
    settings += _settings(
        parameters, fitted / unit, measured, parameters.slopes(signal, unit) * unit, seen
    )
    _check_names([name for name, _, _ in channels], "channels")
    _check_names([setting["name"] for setting in settings], "parameters")
    config = {"poi": SIGNAL_STRENGTH, "parameters": settings}
    return {
        "channels": [{"name": name, "samples": own} for name, own, _ in channels],
        "observations": [{"name": name, "data": data.tolist()} for name, _, data in channels],
        "measurements": [{"name": "hidx", "config": config}],
        "version": SCHEMA,
    }


def _check_counterparts(parameters: Parameters) -> None:
    _, parameter, power = parameters.effects
    has_power = ~np.isin(power, (0, 1)) & (parameters.constraints[parameter] != LOGNORMAL)
    if names := list(dict.fromkeys(parameters.names[parameter[has_power]])):
        raise HidxError(
            f"HistFactory has no counterpart of {', '.join(map(repr, names))}: only a factor with "
            'constraint="lognormal" may scale a part with another power than 1'
        )
    kinks = (parameters.segment_starts[:, 1:] - 1) / SHIFT_ERROR
    if names := list(parameters.names[((abs(kinks) < LIKELY) & (kinks != 0)).any(1)]):
        warn(
            "HistFactory has templates at ±1σ alone, so it lacks the others of "
            f"{', '.join(map(repr, names))}; expect pyhf to differ where those are pulled further"
        )


def _samples(parameters: Parameters, signal: Array, unit: Array) -> Iterator[Sample]:
    """A modifier acts on a whole sample, so terms with other parameters make another."""
    terms = parameters.terms
    shifted_part = np.where(terms.is_shift.any(1), terms.part, 0)
    keys = np.column_stack([~terms.is_signal, shifted_part, terms.factors, terms.powers])
    _, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    names: Counter[str] = Counter()
    for number, term in enumerate(first):

        def events(values: Array, own: Array = kind == number) -> Array:
            return terms.by_bin(parameters.events(signal, values) * own)

        acting = [
            (k, p)
            for k, p in zip(terms.factors[term], terms.powers[term], strict=True)
            if k != NONE
        ]
        modifiers = [_modifier(parameters, k, power, events, unit) for k, power in acting]
        listed = ", ".join(each["name"] for each in modifiers)
        if terms.is_signal[term]:
            name = f"signal ({listed})" if listed else "signal"
            modifiers.insert(0, _factor(SIGNAL_STRENGTH))
        else:
            name = listed or "known background"
        names[name] += 1
        yield Sample(name + f" ({names[name]})" * (names[name] > 1), events(unit), modifiers)


def _modifier(
    parameters: Parameters, k: int, power: float, events: Callable[[Array], Array], unit: Array
) -> Entry:
    name, error = str(parameters.names[k]), parameters.errors[k]
    if parameters.is_shift[k]:
        step = error * (np.arange(len(unit)) == k)
        data = {"hi_data": events(unit + step), "lo_data": events(unit - step)}
        return {"name": name, "type": "histosys", "data": data}
    if parameters.constraints[k] == LOGNORMAL:
        high = float(np.exp(power * error))
        return {"name": name, "type": "normsys", "data": {"hi": high, "lo": 1 / high}}
    return _factor(name)


def _factor(name: str) -> Entry:
    return {"name": name, "type": "normfactor", "data": None}


def _within(samples: list[Sample], own: Array) -> list[Entry]:
    """The samples of one experiment's bins. A channel needs one, even if that is empty."""
    present = [sample for sample in samples if sample.reaches(own)] or [samples[0]]
    return [sample.within(own) for sample in present]


def _is_normfactor(parameters: Parameters) -> Array:
    return ~parameters.is_shift & (parameters.constraints != LOGNORMAL)


def _controls(parameters: Parameters, measured: Array) -> Iterator[tuple[str, list[Entry], Array]]:
    """A count of aθ + b events. For a Gaussian constraint b is huge, and a²/(a + b) = 1/σ²."""
    for k in np.flatnonzero(~parameters.is_free & _is_normfactor(parameters)):
        name, strength, one = str(parameters.names[k]), parameters.strength[k], np.ones(1, bool)
        total = strength * (1 if parameters.constraints[k] == GAMMA else AS_GAUSSIAN)
        scaled = np.sqrt([strength * total])
        samples = [Sample("control", scaled, [_factor(name)]), Sample("offset", total - scaled, [])]
        entries = [sample.within(one) for sample in samples[: 1 + (total > strength)]]
        yield f"control of {name}", entries, total + scaled * (measured[k] - 1)


def _settings(
    parameters: Parameters, start: Array, measured: Array, events: Array, seen: Array
) -> Iterator[Entry]:
    """`events` (bin, parameter) are those that each scales."""
    pulls = residuals(parameters.constraints, np.ones(len(measured)), measured) / parameters.errors
    for k, name in enumerate(map(str, parameters.names)):
        if not _is_normfactor(parameters)[k]:
            yield {"name": name, "auxdata": [float(pulls[k])], "bounds": [[-ROOM, ROOM]]}
        elif parameters.is_free[k]:
            yield _setting(name, start[k], 0, _reach(events[:, k], seen))
        else:
            yield _setting(name, start[k], LEAST, 1)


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
