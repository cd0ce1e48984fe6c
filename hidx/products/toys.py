"""One toy of a mock, as the spectrum that an experiment would report."""

import numpy as np
import xarray as xr


def as_measured(toy: xr.Dataset) -> xr.Dataset:
    """A toy's control measurement, as the background and the error that it would be quoted with."""
    if "control" not in toy or "toy" in toy.dims:
        return toy
    error = toy["background_error"] + toy.get("bin_error", 0)
    # One that found no event is taken to have found half of one.
    found = toy["control"].clip(min=error**2 / 2).where(error > 0, 1).fillna(1)
    measured = {
        "background": toy["background"] * found,
        "background_error": toy["background_error"] / np.sqrt(found.isel(bin=0, drop=True)),
    }
    if "bin_error" in toy:
        measured["bin_error"] = toy["bin_error"] / np.sqrt(found)
    labelled = {name: value.assign_attrs(toy[name].attrs) for name, value in measured.items()}
    return toy.assign(labelled).drop_vars("control")
