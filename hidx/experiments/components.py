"""Named backgrounds: the setting `backgrounds`, and their variables in a spectrum."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.errors import HidxError, unknown, warn, within
from hidx.formats.component_headings import words_of
from hidx.formats.experiment import (
    MAX_COUNTS,
    RATE,
    Component,
    Experiment,
    check_component_names,
    per_row,
)
from hidx.physics.units import is_unit, unit_of
from hidx.products.build import code, meanings

KEYS = ("events", "rate", "error", "shared", "rate_unit", "bin_width")
SAME_EVENTS = 0.02  # sums of rounded numbers agree this well
SAY_TOTAL = {"total", "tot", "sum", "summed", "all", "combined", "overall"}
SAY_NOTHING = {"background", "backgrounds", "bkg", "bkgs", "bkgd", "bg", "model", "expected", "of"}
FORM = 'write it like {"Compton": {"events": [3, 3], "error": 0.1, "shared": true}}'


def components(value: Any) -> dict[str, dict[str, Any]]:
    """{name: {events or rate, error, shared}}, with rates per kg·year. A list may hold such."""
    tables = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(table, Mapping) for table in tables):
        raise HidxError(FORM)
    named = [entry for table in tables for entry in _named(table)]
    check_component_names([name for name, _ in named])
    checked = {}
    for name, given in named:
        with within(repr(name)):
            checked[name] = _checked(given if isinstance(given, Mapping) else {"events": given})
    return checked


Components = Annotated[Any, settings.parsed(components, optional=True)]


def _named(table: Mapping[str, Any]) -> list[tuple[str, Any]]:
    if isinstance(table.get("name"), str):
        return [(table["name"].strip(), {k: v for k, v in table.items() if k != "name"})]
    if set(table) & set(KEYS):
        raise HidxError(f"each background needs a name; {FORM}")
    return [(str(name).strip(), given) for name, given in table.items()]


def _checked(given: Mapping[str, Any]) -> dict[str, Any]:
    for key in given:
        if key not in KEYS:
            raise unknown("key", key, KEYS)
    # An error of None says that the background is known; any other None says nothing.
    is_known = "error" in given and given["error"] is None
    given = {key: value for key, value in given.items() if value is not None}
    given |= {"error": 0.0} if is_known else {}
    if {"events", "rate"} <= set(given):
        raise HidxError("give its events or its rate, not both")
    if "rate" not in given and (stray := {"rate_unit", "bin_width"} & set(given)):
        raise HidxError(f"{min(stray)} goes with a rate")
    if not isinstance(given.get("shared", False), bool | np.bool_):
        raise HidxError(f"shared must be true or false, not {given['shared']!r}")
    readers = {
        "events": lambda value: settings.by_bin(value, _events, nested=True),
        "rate": lambda value: settings.by_bin(value, lambda item: _rate(item, given), nested=True),
        "error": _error,
        "shared": bool,
    }
    checked = {}
    for key in (key for key in readers if key in given):
        with within(key):
            checked[key] = readers[key](given[key])
    return checked


def _events(item: Any) -> float:
    return settings.amount(item, "", zero=True, top=MAX_COUNTS)


def _rate(item: Any, given: Mapping[str, Any]) -> float:
    """Per kg·year. A rate for each unit of energy is multiplied by `bin_width`."""
    if not unit_of(item):
        if "rate_unit" not in given:
            raise HidxError(f"{item!r} has no unit; write '{item} /(g day)', or set rate_unit")
        item = f"{item} {given['rate_unit']}"
    if "bin_width" in given:
        width = settings.amount(given["bin_width"], "eV")
        return settings.amount(item, f"{RATE}/eV", zero=True) * width
    if is_unit(unit_of(item), f"{RATE}/eV"):
        raise HidxError(f"{item!r} is for each unit of energy; add bin_width, like '3.8 eV'")
    return settings.amount(item, RATE, zero=True)


def _error(value: Any) -> Any:
    """One number is the error of one factor on all bins; a list has each bin's own."""
    if isinstance(value, str) and value.strip().lower() == "free":
        return "free"
    errors = settings.by_bin(value, settings.fraction)
    if isinstance(errors, list) and len(errors) == 1 and np.ndim(value) == 0:
        return errors[0]
    return errors


def with_components(experiment: Experiment, given: Mapping[str, Mapping[str, Any]]) -> Experiment:
    """Add these backgrounds. One of a name that the experiment has is changed in what is given."""
    own = {component.name.casefold(): component for component in experiment.components}
    unnamed = experiment.unnamed_background
    for name, keys in given.items():
        with within(f"backgrounds: {name!r}"):
            own[name.casefold()] = _component(experiment, name, keys, own.get(name.casefold()))
    named = np.sum([component.events for component in own.values()], axis=0)
    if unnamed.any() and np.allclose(unnamed, named, rtol=SAME_EVENTS, atol=0):
        warn(
            f"{experiment.name}: the named backgrounds are added to a plain one of the same size; "
            "if that is their total, drop it, or set background=0"
        )
    model = np.where(experiment.background_model == "none", "known", experiment.background_model)
    return replace(
        experiment, components=(*own.values(),), background=unnamed + named, background_model=model
    )


def _component(
    experiment: Experiment, name: str, given: Mapping[str, Any], old: Component | None
) -> Component:
    if "events" in given:
        events = per_row(given["events"], experiment, "events")
    elif "rate" in given:
        events = experiment.events_of(per_row(given["rate"], experiment, "rate"))
    elif old is None:
        raise HidxError("it needs its events or its rate; a free one too, for its shape")
    else:
        events = old.events
    component = replace(old, events=events) if old else Component(name, events, 0 * events)
    if (error := given.get("error")) == "free":
        component = replace(component, model="free", error=0 * events)
    elif error is not None:
        errors = per_row(error, experiment, "error")
        model = "known" if not errors.any() else "scaled" if isinstance(error, float) else "by_bin"
        component = replace(component, model=model, error=errors)
    if component.model == "free" and not events.any():
        raise HidxError("a free background needs some events, for its shape")
    return replace(component, shared=given.get("shared", component.shared))


def warn_if_one_is_the_total(experiment: Experiment) -> None:
    """Components add up, so a total that stands among them would count their events twice."""
    for component in experiment.components:
        others = [other.events for other in experiment.components if other is not component]
        if others and _looks_like_total(component, others):
            warn(
                f"{experiment.name}: the background {component.name!r} looks like the total of the "
                "others, but is added to them; if it is their total, leave it out, or in a table "
                "head it 'total background'"
            )


def _looks_like_total(component: Component, others: list[Array]) -> bool:
    """By its name or its numbers. Flat backgrounds may add up to another by chance."""
    words = set(words_of(component.name).split())
    is_sum = np.allclose(component.events, np.sum(others, axis=0), rtol=SAME_EVENTS, atol=0)
    if words & SAY_TOTAL:
        return is_sum or words <= SAY_TOTAL | SAY_NOTHING
    return is_sum and len(others) > 1 and bool(np.ptp(component.events) > 0)


def components_of(part: xr.Dataset) -> tuple[Component, ...]:
    """Those of one experiment of a spectrum."""
    names = part["component"].values if "component_model" in part else ()
    found = (
        Component(
            str(name),
            (one := part.sel(component=name))["component_events"].values,
            one["component_error"].values,
            str(meanings(one["component_model"])),
            bool(one["component_shared"]),
        )
        for name in names
    )
    return tuple(component for component in found if component.model != "absent")


def component_variables(
    experiments: Sequence[Experiment], bins: int
) -> tuple[dict[str, Array], list[str]]:
    """A spectrum's variables, and the labels of its axis `component`."""
    names = list(dict.fromkeys(c.name for experiment in experiments for c in experiment.components))
    check_component_names(names)
    events, error = np.zeros((2, len(experiments), bins, len(names)))
    model = np.zeros((len(experiments), len(names)), np.int8)
    shared = model.astype(bool)
    for row, experiment in enumerate(experiments):
        for component in experiment.components:
            column, own = names.index(component.name), slice(len(component.events))
            events[row, own, column], error[row, own, column] = component.events, component.error
            model[row, column] = code("spectrum", component.model, "component_model")
            shared[row, column] = component.shared
    parts: dict[str, Array] = {"events": events, "model": model, "error": error, "shared": shared}
    return {f"component_{key}": value for key, value in parts.items() if names}, names
