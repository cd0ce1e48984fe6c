"""The `halo` setting: a name, parameters, a mixture, a table of speeds, or a function."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr

from hidx import plugins
from hidx.arrays import Array
from hidx.engine.definition import check_keywords, keyword_model
from hidx.engine.settings import amount, file, parsed
from hidx.errors import HidxError, unknown, within
from hidx.files import existing
from hidx.formats.curves import KINDS, SpeedTable, read_speeds
from hidx.formats.orientations import unit_vector
from hidx.halos.halo_tables import kept_norm, table_eta
from hidx.physics.halo_functions import MAX_SPEED, Eta, Frame, boosted, mixed, probe
from hidx.physics.orbit import MARCH_SPEED
from hidx.physics.units import factor, quantity
from hidx.products.lineage import content_hash

COLUMNS = {"density": "f", "eta": "eta", "cdf": "cdf"}  # of a table that is given as arrays
FRAMES = ("detector", "galactic")


@dataclass(frozen=True)
class Halo:
    """`description` has a named halo's name and parameters, or a `mixture` and its `weights`."""

    eta: Eta
    speeds: Array  # km/s: 1 apart, to the halo's end
    values: Array  # η there, in s/km
    description: dict[str, Any]
    frame: Frame | None = None  # of a table in the Galaxy's frame


def halo(value: Any) -> Halo:
    given = as_table(value)
    if "mixture" in given:
        allow(given, "mixture")
        return _mixture(given["mixture"], normalize_of(given))
    if "file" in given:
        return _from_file(given)
    if "name" not in given:
        return _from_arrays(given)
    if callable(given["name"]):
        return _from_function(given)
    return from_name(given)


def as_table(value: Any) -> dict[str, Any]:
    """Each short form stands for a table with one key."""
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, list | tuple):
        return {"mixture": value}
    is_text = isinstance(value, str)
    if callable(value) or (is_text and (value in plugins.available("halo") or not _is_path(value))):
        return {"name": value}
    if is_text or isinstance(value, os.PathLike):
        return {"file": value}
    raise HidxError(f"a name, a table of parameters, a list or a path is needed, not {value!r}")


def allow(given: Mapping[str, Any], *keys: str) -> None:
    for key in given:
        if key not in (*keys, "normalize"):
            raise unknown("key", key, [*keys, "normalize"])


def normalize_of(given: Mapping[str, Any]) -> bool | None:
    if not isinstance(normalize := given.get("normalize"), bool | None):
        raise HidxError(f"normalize must be true or false, not {normalize!r}")
    return normalize


def _by_values(eta: Eta, norm: float | None, description: dict[str, Any]) -> Halo:
    """A halo that is known only by what it returns."""
    speeds, values = probe(eta, norm)
    fingerprint = content_hash({"eta": xr.Variable("v", values)})
    return Halo(eta, speeds, values, description | {"eta_sha256": fingerprint})


def from_name(given: dict[str, Any]) -> Halo:
    name = str(given["name"])
    function = plugins.load("halo", name)
    given = {key: in_km_s(item) for key, item in given.items() if key != "name"}
    aim = _direction(given.pop("direction")) if name == "stream" and "direction" in given else {}
    parameters = check_keywords(keyword_model(function), given)
    eta, description = partial(function, **parameters), {"name": name, **parameters, **aim}
    if plugins.release("halo", name):
        return _by_values(eta, 1, description)
    return Halo(eta, *probe(eta), description)


def _direction(value: Any) -> dict[str, list[float]]:
    """A stream's, in Galactic coordinates. It does not change η but through the Earth's orbit."""
    with within("direction"):
        return {"direction": (unit_vector(value).round(6) + 0.0).tolist()}


def in_km_s(value: Any) -> Any:
    """A parameter that is written as a speed, like "2.2e7 cm/s", as a number."""
    return quantity(value, "km/s") if isinstance(value, str) and value.endswith("/s") else value


def _from_function(given: Mapping[str, Any]) -> Halo:
    allow(given, "name")
    if (normalize := normalize_of(given)) is True:
        raise HidxError("a function is never scaled; divide it by its integral yourself")
    norm = None if normalize is False else 1
    return _by_values(_on_arrays(given["name"]), norm, {"name": "function"})


def _from_file(given: Mapping[str, Any]) -> Halo:
    allow(given, "file", "speed_unit", "kind", "frame", "v_E")
    path, kind = file(given["file"]), kind_of_table(given)
    table = read_speeds(path, given.get("speed_unit"), kind)
    with within(path):
        eta, norm = table_eta(table, path.name, normalize_of(given), confirmed=bool(kind))
        return _in_frame(eta, norm, table, given, {"table": path})


def kind_of_table(given: Mapping[str, Any]) -> str | None:
    if (kind := given.get("kind")) not in (None, *KINDS):
        raise unknown("kind", kind, KINDS)
    return kind


def boost_of(given: Mapping[str, Any]) -> float | None:
    """The Earth's speed in km/s, if a table is in the Galaxy's frame."""
    if (frame := given.get("frame", "detector")) not in FRAMES:
        raise unknown("frame", frame, FRAMES)
    if frame == "galactic":
        return amount(given.get("v_E", MARCH_SPEED), "km/s", top=MAX_SPEED)
    if "v_E" in given:
        raise HidxError('v_E boosts a table from the Galaxy\'s frame; add frame = "galactic"')
    return None


def _in_frame(
    eta: Eta, norm: float, table: SpeedTable, given: Mapping[str, Any], description: dict[str, Any]
) -> Halo:
    as_given = _by_values(eta, norm, description)
    if (v_E := boost_of(given)) is None:
        return as_given
    frame = boosted(eta, min(table.speed.max(), MAX_SPEED))
    return Halo(frame(v_E), *probe(frame(v_E), norm), as_given.description | {"v_E": v_E}, frame)


def _from_arrays(given: Mapping[str, Any]) -> Halo:
    columns = [key for key in COLUMNS if key in given]
    if "speed" not in given or len(columns) != 1:
        raise HidxError("a halo needs a name, a file, or speed and one of density, eta and cdf")
    allow(given, "speed", "speed_unit", "frame", "v_E", *columns)
    kind, to_km_s = COLUMNS[columns[0]], factor(given.get("speed_unit", "km/s"), "km/s")
    speed, values = (np.array(given[key], float) for key in ("speed", *columns))
    table = SpeedTable(speed * to_km_s, values if kind == "cdf" else values / to_km_s, kind)
    normalize = normalize_of(given)
    eta, norm = table_eta(table, "the halo's table", normalize, confirmed=normalize is not None)
    return _in_frame(eta, norm, table, given, {"name": "table"})


def _is_path(text: str) -> bool:
    return "." in text or existing(text) is not None


def _on_arrays(function: Eta) -> Eta:
    try:
        if np.shape(function(np.array([100.0, 200.0]))) == (2,):
            return function
    except (TypeError, ValueError):  # written for one speed at a time
        pass
    return np.vectorize(function, otypes=[float])


def _mixture(components: Sequence[Any], normalize: bool | None) -> Halo:
    if not components or not all(isinstance(c, Mapping) and "weight" in c for c in components):
        raise HidxError("each part of a mixture needs a weight: {name = 'shm', weight = 0.9}")
    weights = np.array([amount(part["weight"], "") for part in components])
    total = weights.sum()
    told = f"the weights of the halo's mixture sum to {total:.4g}"
    weights = weights / (total / kept_norm(total, normalize, told, "mixture = [...]"))
    parts = [halo({k: v for k, v in part.items() if k != "weight"}) for part in components]
    eta = mixed([part.eta for part in parts], weights)
    return Halo(eta, *probe(eta, None), {"mixture": parts, "weights": weights})


HaloSetting = Annotated[Any, parsed(halo)]
