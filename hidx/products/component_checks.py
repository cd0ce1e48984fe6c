"""The backgrounds of a spectrum: what must hold between its components, and how each is treated."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.products.build import meanings, place

VARIABLES = ("component_events", "component_model", "component_error", "component_shared")
FLOATING = ("free", "scaled", "by_bin")
IN_WORDS = {
    "none": "no model",
    "unknown": "unknown in each bin",
    "constant": "unknown, constant",
    "drifting": "unknown, drifting",
}


def check_components(spectrum: xr.Dataset) -> None:
    if not any(name in spectrum for name in VARIABLES):
        return
    if missing := [name for name in VARIABLES if name not in spectrum]:
        raise HidxError(f"a spectrum with components needs {', '.join(missing)} too")
    total = spectrum["background"]
    named = spectrum["component_events"].sum("component").transpose(*total.dims)
    if (over := named.values > total.values * (1 + 1e-9)).any():
        raise HidxError(
            f"the background at {place(total, over)} is less than its components; it is their "
            "total, so change both, as the setting backgrounds does"
        )
    for name in spectrum["component"].values:
        _check_shared(spectrum.sel(component=name), str(name))


def _check_shared(component: xr.Dataset, name: str) -> None:
    """One factor has one constraint, whichever experiment it is seen in."""
    models = meanings(component["component_model"])
    sharing = np.flatnonzero(component["component_shared"].values & (models != "absent"))
    experiments = component["experiment"].values
    seen: dict[str, tuple[str, float]] = {}
    for row in sharing:
        if models[row] != models[sharing[0]]:
            raise HidxError(
                f"the shared background {name!r} is {models[sharing[0]]} in "
                f"{experiments[sharing[0]]}, but {models[row]} in {experiments[row]}; "
                "give it one error"
            )
        part = component.isel(experiment=row)
        present = part["component_events"].values > 0
        labels = (
            part["bin_label"].values[present] if models[row] == "by_bin" else [""] * present.sum()
        )
        for label, error in set(zip(labels, part["component_error"].values[present], strict=True)):
            first, earlier = seen.setdefault(label, (experiments[row], error))
            if not np.isclose(error, earlier, rtol=1e-6):
                raise HidxError(
                    f"the shared background {name!r} has the error {earlier:.4g} in {first}, but "
                    f"{error:.4g} in {experiments[row]}{label and f' (bin {label})'}; "
                    "give it one error"
                )


def treatments(spectrum: xr.Dataset) -> pd.DataFrame:
    """A row for each background of each experiment: its events, and how a fit treats it."""
    rows = []
    for name in spectrum["experiment"].values:
        part = spectrum.sel(experiment=name)
        part = part.isel(bin=(part["exposure"] > 0).values)
        rows += [
            (str(name), whose, events, _with_nuisances(part, whose, words))
            for whose, events, words in _treatments(part)
        ]
    return pd.DataFrame(rows, columns=["experiment", "part", "events", "treatment"])


def _with_nuisances(experiment: xr.Dataset, part: str, words: str) -> str:
    """A part that a named nuisance acts on is not known exactly."""
    record = experiment["nuisances"].item() if "nuisances" in experiment else ""
    nuisances = json.loads(record) if isinstance(record, str) and record else []
    acting = [
        each["name"]
        for each in nuisances
        if part in each.get("scales", {}) | each.get("shifts", {})
    ]
    if not acting:
        return words
    follows = f"follows {', '.join(acting) if len(acting) < 4 else f'{len(acting)} nuisances'}"
    return follows if words == "known" else f"{words}; {follows}"


def _treatments(part: xr.Dataset) -> Iterator[tuple[str, float, str]]:
    rest, models = part["background"].values, meanings(part["background_model"])
    plain = _plain_treatment(part, models)
    for name in part["component"].values if "component_model" in part else ():
        one = part.sel(component=name)
        model, events = str(meanings(one["component_model"])), one["component_events"].values
        if model != "absent":
            errors = one["component_error"].values[events > 0]
            words = _in_words(model, errors) if model in FLOATING else plain
            is_shared = one["component_shared"] and model in FLOATING
            yield str(name), events.sum(), words + "; one for all experiments" * bool(is_shared)
            rest = rest - events
    has_rest = rest.sum() > 1e-9 * part["background"].sum()
    if has_rest or not part["background"].any() or set(models) & set(IN_WORDS):
        yield "background", rest.sum() * bool(has_rest), plain
    if error := float(part.get("efficiency_error", 0)):
        yield "signal", np.nan, f"{_percent(np.array([error]))} on efficiency and exposure"


def _plain_treatment(part: xr.Dataset, models: Array) -> str:
    words = [IN_WORDS.get(model, model) for model in dict.fromkeys(models) if model != "scaled"]
    if "scaled" in models and part["background_error"] > 0:
        words.append(_in_words("scaled", part["background_error"].values))
    elif "scaled" in models and "bin_error" in part:
        words.append(_in_words("by_bin", part["bin_error"].values[models == "scaled"]))
    return "; ".join(words)


def _in_words(model: str, errors: Array) -> str:
    if model == "free" or not errors.size:
        return "free in size" if model == "free" else "known"
    return f"{_percent(errors)}, " + (
        "shared by the bins" if model == "scaled" else "independent in each bin"
    )


def _percent(errors: Array) -> str:
    ends = dict.fromkeys(f"{100 * end:.3g}" for end in (errors.min(), errors.max()))
    return f"± {' to '.join(ends)}%"
