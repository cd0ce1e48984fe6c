"""One toy of a mock, as the spectrum that an experiment would report."""

import json

import numpy as np
import xarray as xr

from hidx.products.build import code


def as_measured(toy: xr.Dataset) -> xr.Dataset:
    """A toy's control measurements, as the backgrounds and errors that it would quote."""
    if "nuisance_control" in toy and "toy" not in toy.dims:
        toy = _with_measured_nuisances(toy)
    controls = [name for name in ("control", "component_control") if name in toy]
    if not controls or "toy" in toy.dims:
        return toy
    toy = toy.compute()
    error = toy["background_error"] + toy.get("bin_error", 0)
    found = _found(toy["control"], error) if "control" in toy else xr.ones_like(toy["background"])
    measured = {
        "background": toy["background"] * found,
        "background_error": toy["background_error"] / np.sqrt(found.isel(bin=0, drop=True)),
    }
    if "bin_error" in toy:
        measured["bin_error"] = toy["bin_error"] / np.sqrt(found)
    if "component_events" in toy:
        events, errors = toy["component_events"], toy["component_error"]
        own = _found(toy["component_control"], errors) if "component_control" in toy else 1
        # A known component is part of what the plain background's factor scales.
        is_known = toy["component_model"] == code("spectrum", "known", "component_model")
        measured["component_events"] = events * xr.where(is_known, found, own)
        measured["component_error"] = errors / np.sqrt(own)
        change = (measured["component_events"] - events * found).sum("component")
        measured["background"] = measured["background"] + change
    labelled = {name: value.assign_attrs(toy[name].attrs) for name, value in measured.items()}
    return toy.assign(labelled).drop_vars(controls)


def parameter_name(experiment: str, nuisance: str, is_shared: bool) -> str:
    return nuisance if is_shared else f"{experiment}: {nuisance}"


def _with_measured_nuisances(toy: xr.Dataset) -> xr.Dataset:
    """Each named nuisance records what the toy measured."""
    measured, texts = toy["nuisance_control"].to_series(), []
    for experiment, text in toy["nuisances"].to_series().items():
        record = json.loads(text or "[]")
        for entry in record:
            name = parameter_name(str(experiment), entry["name"], entry.get("shared", False))
            if name in measured:
                entry["measured"] = float(measured[name])
        texts.append(json.dumps(record, ensure_ascii=False) if record else "")
    return toy.assign(nuisances=toy["nuisances"].copy(data=texts)).drop_dims("constraint")


def _found(control: xr.DataArray, error: xr.DataArray) -> xr.DataArray:
    """A measurement that found no event is taken to have found half of one."""
    return control.clip(min=error**2 / 2).where(error > 0, 1).fillna(1)
