"""Whether the backgrounds that are marked as shared have anything to share."""

import difflib

import numpy as np
import xarray as xr

from hidx.errors import warn
from hidx.products.build import meanings
from hidx.products.component_checks import FLOATING


def warn_if_nothing_is_shared(spectrum: xr.Dataset) -> None:
    """Warn of each `shared` that has no effect. One experiment alone may yet be joined."""
    if "component_shared" not in spectrum or spectrum["experiment"].size < 2:
        return
    names = list(map(str, spectrum["component"].values))
    for name in names:
        component = spectrum.sel(component=name)
        is_present = meanings(component["component_model"]) != "absent"
        is_marked = component["component_shared"].values.astype(bool) & is_present
        others = [other for other in names if other != name]
        if is_marked.any() and (reason := _why_unshared(component, is_marked, others)):
            marked = ", ".join(component["experiment"].values[is_marked])
            warn(f"the background {name!r} is shared in {marked}, but nothing is shared: {reason}")


def _why_unshared(component: xr.Dataset, is_marked: np.ndarray, others: list[str]) -> str:
    """Or nothing, if some factor of this component acts on two experiments."""
    models = meanings(component["component_model"])
    marked = component.isel(experiment=is_marked)
    if not np.isin(models[is_marked], FLOATING).any():
        return _why_no_factor(marked)
    if is_marked.sum() > 1:
        return _why_no_common_factor(marked, by_bin="by_bin" in models[is_marked])
    if (unmarked := component["experiment"].values[~is_marked & (models != "absent")]).size:
        return f"set shared in {', '.join(unmarked)} too"
    close = difflib.get_close_matches(str(component["component"].item()), others, 1)
    hint = f". Is {close[0]!r} the same?" if close else ""
    return f"no other experiment has a background of that name{hint}"


def _why_no_factor(marked: xr.Dataset) -> str:
    if (marked["background_error"] + marked.get("bin_error", 0)).any():
        return (
            "background_error is each experiment's own; give the error as the component's, "
            'like {"error": 0.3, "shared": true}'
        )
    return "it has no error, and so no factor; give it an error, or drop shared"


def _why_no_common_factor(marked: xr.Dataset, *, by_bin: bool) -> str:
    """Errors by bin are shared by the bins of one label."""
    floats = (marked["component_events"] > 0) & ((marked["component_error"] > 0) | (not by_bin))
    rows = zip(
        floats.transpose("experiment", "bin").values,
        marked["bin_label"].transpose("experiment", "bin").values,
        strict=True,
    )
    factors = [{label if by_bin else "" for label in labels[acts]} for acts, labels in rows]
    if sum(map(len, factors)) > len(set().union(*factors)):
        return ""
    if by_bin:
        return "its errors are by bin, and no two experiments have it in bins of one label"
    return "no two experiments have events of it"
