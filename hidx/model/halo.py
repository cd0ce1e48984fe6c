"""The `halo` setting: a name, parameters, a mixture, a table of speeds, or a function."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr

from hidx import plugins
from hidx.arrays import Array
from hidx.engine.definition import check_keywords, keyword_model
from hidx.engine.settings import amount, file, parsed
from hidx.errors import HidxError
from hidx.files import existing
from hidx.formats.curves import read_speeds
from hidx.physics.halos import Eta, probe, tabulated
from hidx.physics.units import quantity
from hidx.products.lineage import content_hash


@dataclass(frozen=True)
class Halo:
    eta: Eta
    speeds: Array  # km/s: 1 apart, to the halo's end
    values: Array  # η there, in s/km
    description: dict[str, Any]


def halo(value: Any) -> Halo:
    eta, description = _function(value)
    speeds, values = probe(eta)
    if not description.pop("exact", False):
        # Someone else's function is known only by what it returns.
        description["eta_sha256"] = content_hash({"eta": xr.Variable("v", values)})
    return Halo(eta, speeds, values, description)


def _function(value: Any) -> tuple[Eta, dict[str, Any]]:
    if callable(value):
        return _on_arrays(value), {"name": "function"}
    if isinstance(value, list | tuple):
        return _mixture(value)
    if isinstance(value, str) and (value in plugins.available("halo") or not _is_path(value)):
        value = {"name": value}
    elif isinstance(value, str | os.PathLike):
        value = {"file": value}
    if not isinstance(value, Mapping):
        raise HidxError(f"a name, a table of parameters, a list or a path is needed, not {value!r}")
    given = dict(value)
    if set(given) in ({"file"}, {"file", "speed_unit"}):
        path = file(given["file"])
        return tabulated(*read_speeds(path, given.get("speed_unit"))), {"table": path}
    if set(given) == {"speed", "density"}:
        speed, density = (np.array(given[name], float) for name in ("speed", "density"))
        return tabulated(speed, density), {"name": "table"}
    if callable(name := given.pop("name", None)) and not given:
        return _function(name)
    if not isinstance(name, str):
        raise HidxError("a halo needs a name, a file, or speed and density")
    function = plugins.load("halo", name)
    for key, item in given.items():
        if isinstance(item, str) and item.endswith("/s"):
            given[key] = quantity(item, "km/s")
    parameters = check_keywords(keyword_model(function), given)
    own = plugins.release("halo", name) is None
    return partial(function, **parameters), {"name": name, **parameters, "exact": own}


def _is_path(text: str) -> bool:
    return "." in text or existing(text) is not None


def _on_arrays(function: Eta) -> Eta:
    try:
        if np.shape(function(np.array([100.0, 200.0]))) == (2,):
            return function
    except (TypeError, ValueError):  # written for one speed at a time
        pass
    return np.vectorize(function, otypes=[float])


def _mixture(components: list[Any] | tuple[Any, ...]) -> tuple[Eta, dict[str, Any]]:
    if not components or not all(isinstance(c, Mapping) and "weight" in c for c in components):
        raise HidxError("each part of a mixture needs a weight: {name = 'shm', weight = 0.9}")
    weights = np.array([amount(part["weight"], "") for part in components])
    weights /= weights.sum()
    parts = [halo({k: v for k, v in part.items() if k != "weight"}) for part in components]

    def eta(v_min: Array) -> Array:
        return np.sum([w * part.eta(v_min) for w, part in zip(weights, parts, strict=True)], axis=0)

    return eta, {"mixture": parts, "weights": weights, "exact": True}


HaloSetting = Annotated[Any, parsed(halo)]
