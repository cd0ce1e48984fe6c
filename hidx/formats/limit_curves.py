"""Curves of σ_e against mass: published ones from the cache, and the user's own files."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, unknown, within
from hidx.files import locate
from hidx.formats.downloads import fetched
from hidx.formats.text import read_table, split_heading
from hidx.physics.units import factor

FREEZE_IN = "freeze-in"
_BOTH_MEDIATORS = {
    "DAMIC-M": "DAMIC-M_2025.txt",
    "DarkSide-50": "DarkSide-50.txt",
    "EDELWEISS": "EDELWEISS.txt",
    "PandaX-II": "PandaX.txt",
    "SENSEI 1e": "SENSEI_1e.txt",
    "SuperCDMS": "CDMS-HVeV.txt",
    "XENON10": "XENON10.txt",
}
# For each mediator: its downloads, and the file of each curve in them.
PUBLISHED = {
    "heavy": {
        "limits-heavy": _BOTH_MEDIATORS | {"XENON100": "XENON100.txt", "XENON1T": "XENON1T.txt"}
    },
    "light": {"limits-light": _BOTH_MEDIATORS, FREEZE_IN: {FREEZE_IN: "freeze_in.csv"}},
}
NAMES = sorted({name for d in PUBLISHED.values() for files in d.values() for name in files})
MAX_BYTES = 10**6
MAX_FILES = 32
LEAST_MASS = 1e-12  # MeV; a smaller number is a cross-section in the wrong column


@dataclass(frozen=True)
class Curve:
    label: str
    m_chi: Array  # MeV, in the file's order: a contour may turn back
    sigma_e: Array  # cm²


def published_names(value: Any) -> list[str]:
    """The names that a setting asks for: true for all, false for none, or some."""
    if value is None or str(value).lower() == "false":
        return []
    if str(value).lower() == "true":
        return NAMES
    known = {name.lower(): name for name in NAMES}
    wanted = [str(item).strip() for item in (value.split(",") if isinstance(value, str) else value)]
    for name in wanted:
        if name.lower() not in known:
            raise unknown("published curve", name, NAMES)
    return [known[name.lower()] for name in wanted]


def published_curves(mediator: str, names: list[str]) -> tuple[list[Curve], list[str]]:
    """Those of the named curves that are at hand, and the downloads that would add the rest."""
    curves, missing = [], []
    for download, files in PUBLISHED.get(mediator, {}).items():
        wanted = {name: file for name, file in files.items() if name in names}
        try:
            paths = {path.name: path for path in fetched(download)} if wanted else {}
        except HidxError:
            missing.append(download)
        else:
            curves += [read_curve(paths[f], name, "MeV", "cm^2") for name, f in wanted.items()]
    return curves, missing


def own_curves(value: Any) -> list[Curve]:
    """The curves that a setting names: each a path, or {file, label, mass_unit, sigma_unit}."""
    entries = [] if value is None else value if isinstance(value, list | tuple) else [value]
    if len(entries) > MAX_FILES:
        raise HidxError(f"{len(entries)} files are over the limit of {MAX_FILES}")
    return [_own_curve(e if isinstance(e, Mapping) else {"file": e}) for e in entries]


def fingerprint(choices: Mapping[str, Any]) -> list[Any]:
    """What a figure with these options shows of files, so that a change in them redraws it."""
    names = published_names(choices.get("published"))
    missing = [published_curves(mediator, names)[1] for mediator in PUBLISHED]
    own = [[*curve.m_chi, *curve.sigma_e] for curve in own_curves(choices.get("curves"))]
    return [missing, own]


def _own_curve(entry: Mapping[str, Any]) -> Curve:
    keys = ("file", "label", "mass_unit", "sigma_unit")
    for key in entry:
        if key not in keys:
            raise unknown("key", key, keys)
    if not isinstance(entry.get("file"), str | os.PathLike):
        raise HidxError('each is a path, or a table like {file = "a.csv", mass_unit = "GeV"}')
    path = locate(entry["file"])
    label = str(entry.get("label", path.stem))
    return read_curve(path, label, entry.get("mass_unit"), entry.get("sigma_unit"))


def read_curve(path: Path, label: str, mass_unit: str | None, sigma_unit: str | None) -> Curve:
    """Two columns, mass and σ_e. Units are the header's or those given, and never guessed."""
    with within(path):
        table = read_table(path, _is_heading, MAX_BYTES)
        headings = table.header or [""] * table.width
        columns = [i for i, heading in enumerate(headings) if heading or not table.header]
        if len(columns) > 2:
            columns = [i for i in columns if _could_be_meant(headings[i])]
        if len(columns) > 2:
            names = ", ".join(repr(headings[i]) for i in columns)
            raise HidxError(f"it holds several curves ({names}); keep two columns, mass and σ_e")
        if len(columns) != 2 or len(table.rows) < 2:
            raise HidxError("two columns are needed, mass and σ_e, with two rows or more")
        if _is_unit(_unit_in(headings[columns[1]], "MeV"), "MeV"):
            columns.reverse()
        mass, sigma = columns
        m_chi = table.numbers(mass) * _scale(headings[mass], mass_unit, "mass_unit", "MeV")
        sigma_e = table.numbers(sigma) * _scale(headings[sigma], sigma_unit, "sigma_unit", "cm^2")
        table.require(np.isfinite(m_chi) & (m_chi > 0), mass, "the mass must be above 0")
        table.require(sigma_e > 0, sigma, "σ_e must be above 0, and not a logarithm")
        table.require(m_chi > LEAST_MASS, mass, "too small a mass; are the columns swapped?")
        return Curve(label, m_chi, sigma_e)


def _is_heading(name: str) -> bool:
    """Of a mass or a cross-section."""
    return bool(re.fullmatch(r"m(chi|χ|x|dm)?(.?ev)?|.*(mass|sigma|σ|limit|cross|xsec).*", name))


def _could_be_meant(heading: str) -> bool:
    name, unit = split_heading(heading)
    is_curve = re.search("obs|exp|median", name) or _is_unit(unit, "cm^2")
    return _is_heading(name) or bool(is_curve)


def _scale(heading: str, given: str | None, setting: str, target: str) -> float:
    """The factor from a column's unit to `target`."""
    stated = _unit_in(heading, target)
    scales = [factor(str(unit), target) for unit in (stated, given) if unit]
    if not scales:
        raise HidxError(
            f"no unit is stated; head the columns 'mass [MeV], sigma_e [cm^2]', or set {setting}"
        )
    if not np.isclose(scales[0] / scales[-1], 1):
        raise HidxError(f"the column {heading!r} is in {stated}, but {setting} says {given}")
    return scales[0]


def _unit_in(heading: str, target: str) -> str:
    """As in "mass [GeV]", or "mass_GeV" if that ends in a unit like `target`."""
    suffix = heading.rpartition("_")[2] if "_" in heading else ""
    return split_heading(heading)[1] or (suffix if _is_unit(suffix, target) else "")


def _is_unit(unit: str, target: str) -> bool:
    try:
        return bool(factor(unit, target))
    except HidxError:
        return False
