"""The `halos` setting: one halo, a list, a family, a file of many, a share, isotropic or any."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from hidx import plugins
from hidx.engine.settings import amount, file, parsed
from hidx.errors import HidxError, unknown, within
from hidx.files import existing
from hidx.formats.curves import read_halos
from hidx.formats.downloads import DOWNLOADS, fetched
from hidx.halos import one_halo
from hidx.halos.densities import densities_of, named_halos
from hidx.halos.ensembles import file_members, tng50_members
from hidx.halos.families import Family, ends_of, ranges_in
from hidx.halos.halo_set import PLAIN, HaloSet, recorded
from hidx.halos.isotropic import Isotropic, check_number
from hidx.halos.members import MAX_MEMBERS, check_count, member_of
from hidx.halos.one_halo import Halo
from hidx.physics.halo_functions import MAX_SPEED
from hidx.physics.orbit import ORBITAL_SPEED

__all__ = ["HaloSet", "HalosSetting", "halo_set", "one_set", "recorded"]

SETS = ("any", "isotropic", "tng50")
LONGEST_LABEL = 60
_speed = partial(amount, unit="km/s", top=MAX_SPEED)


def halo_set(value: Any) -> HaloSet:
    """`share`, `rho` and `label` go with any form that they have a meaning for."""
    if isinstance(value, HaloSet):
        return value
    if isinstance(value, str) and "," in value and existing(value) is None:
        value = [name.strip() for name in value.split(",")]
    if isinstance(value, list | tuple) and not _is_mixture(value):
        return _union(value)
    given = one_halo.as_table(value)
    share, rho, label = (given.pop(key, None) for key in ("share", "rho", "label"))
    wants_own = isinstance(rho, str) and rho == "own"
    halos = _of_table(given, own_densities=wants_own)
    if rho is not None and not (wants_own and halos.has_own_densities):
        halos = _with_densities(halos, rho)
    if share is not None:
        halos = _with_share(halos, share)
    return halos if label is None else _with_label(halos, label)


def one_set(halo: Halo) -> HaloSet:
    """The set of one halo."""
    label = _label_of(halo)
    return HaloSet(label, halo, (member_of(halo, label),), named=frozenset(named_halos(halo)))


def _is_mixture(items: Sequence[Any]) -> bool:
    weighted = [isinstance(item, Mapping) and "weight" in item for item in items]
    if any(weighted) and not all(weighted):
        raise HidxError("give every halo of the list a weight, for a mixture; or none, for a set")
    return any(weighted)


def _of_table(given: dict[str, Any], *, own_densities: bool) -> HaloSet:
    name = given.get("name")
    if "members" in given:
        _only(given, "members")
        return halo_set(given["members"])
    if isinstance(name, str) and name not in (known := [*SETS, *plugins.available("halo")]):
        raise unknown("halo or set", name, known)
    if name == "any":
        _only(given, "name")
        return PLAIN["any"]
    if name == "isotropic":
        return _isotropic(given)
    if name == "tng50":
        _only(given, "name")
        return _tng50(own_densities)
    if ranges_in(given):
        return _family(given)
    return ("file" in given and _of_many(given)) or one_set(one_halo.halo(given))


def _only(given: Mapping[str, Any], *keys: str) -> None:
    for key in given:
        if key not in keys:
            raise unknown("key", key, keys)


def _union(items: Sequence[Any]) -> HaloSet:
    if not items:
        raise HidxError("the set is empty; list at least one halo")
    check_count(len(items))
    parts: list[HaloSet] = []
    count = 0
    for place, item in enumerate(items, 1):
        with within(f"item {place}"):
            parts.append(halo_set(item))
        check_count(count := count + len(parts[-1].members))
    if len(parts) == 1:
        return parts[0]
    if any(part.is_any for part in parts):
        raise HidxError("`any` holds every other halo; give it alone, or leave it out")
    if len({part.has_own_densities for part in parts}) > 1:
        raise HidxError("give every halo of the list its own rho, or none of them")
    isotropic = tuple(dict.fromkeys(each for part in parts for each in part.isotropic))
    check_number(isotropic)
    label = " or ".join(part.label for part in parts)
    return HaloSet(
        label if len(label) <= LONGEST_LABEL else f"a list of {len(parts)}",
        {"members": parts},
        tuple(member for part in parts for member in part.members),
        isotropic,
        frozenset().union(*(part.named for part in parts)),
        tuple(line for part in parts for line in part.references),
    )


def _isotropic(given: Mapping[str, Any]) -> HaloSet:
    _only(given, "name", "rms", "v_esc", "v_E")
    rms = ends_of("rms", given["rms"], partial(_speed, zero=True)) if "rms" in given else None
    with within("v_esc"):
        v_esc = _speed(given["v_esc"]) if "v_esc" in given else None
    if rms and not (rms[1] >= 1 and rms[0] <= (v_esc or MAX_SPEED)):
        raise HidxError("the set is empty: the rms speed must reach from 1 km/s to at most v_esc")
    with within("v_E"):
        v_E = ends_of("v_E", given["v_E"], _speed) if "v_E" in given else None
    if v_E and v_E[0] < ORBITAL_SPEED:
        raise HidxError(f"v_E must be at least the speed of the orbit, {ORBITAL_SPEED} km/s")
    halos = Isotropic(rms, v_esc, v_E)
    check_number([halos])
    if not (limits := {key: value for key, value in vars(halos).items() if value}):
        return PLAIN["isotropic"]
    label, description = _label("isotropic", limits), {"name": "isotropic", **limits}
    return HaloSet(label, description, isotropic=(halos,))


def _tng50(own_densities: bool) -> HaloSet:
    (path,) = fetched("tng50")
    members = [each if own_densities else replace(each, rho=None) for each in tng50_members(path)]
    return HaloSet(
        "tng50, own densities" if own_densities else "tng50",
        {"name": "tng50", "table": path, "own_densities": own_densities},
        tuple(members),
        references=(DOWNLOADS["tng50"].cite,),
    )


def _family(given: dict[str, Any]) -> HaloSet:
    if "direction" in given:
        raise HidxError("a stream with a direction takes no ranges; list such streams one by one")
    points = given.pop("points", None)
    family = Family.given(given)
    members = family.members(points)
    stated = {key: (family.fixed | family.ranges)[key] for key in given if key != "name"}
    description = {"family": stated, "corners": family.corners, "members": len(members)}
    label = _label(family.name, stated)
    return HaloSet(label, description, tuple(members), named=frozenset([family.name]))


def _of_many(given: Mapping[str, Any]) -> HaloSet | None:
    one_halo.allow(given, "file", "speed_unit", "kind", "frame", "v_E")
    path, kind = file(given["file"]), one_halo.kind_of_table(given)
    if (tables := read_halos(path, given.get("speed_unit"), kind, MAX_MEMBERS)) is None:
        return None
    members = tuple(file_members(path, tables, given))
    return HaloSet(_label_of_file(path), {**given, "file": path}, members)


def _with_densities(halos: HaloSet, rho: Any) -> HaloSet:
    """`rho` is one density for all members, or one for each."""
    if halos.isotropic or halos.is_any or any(member.share < 1 for member in halos.members):
        raise HidxError(f"{halos.label} takes its density from the stage; give rho there")
    if halos.has_own_densities:
        raise HidxError("rho is given twice: for the list, and for its halos")
    if isinstance(rho, str) and rho == "own":
        raise HidxError(f"{halos.label} comes with no densities; give rho as numbers")
    values = densities_of([member.name for member in halos.members], rho)
    members = tuple(replace(m, rho=value) for m, value in zip(halos.members, values, strict=True))
    stated = f"rho {values[0]:g}" if len(set(values)) == 1 else "own densities"
    description = {"halos": halos, "rho": values}
    return replace(
        halos, label=f"{halos.label}, {stated}", description=description, members=members
    )


def _with_share(halos: HaloSet, value: Any) -> HaloSet:
    with within("share"):
        share = amount(value, "", zero=True, top=1)
    if len(halos.members) != 1 or halos.isotropic or halos.members[0].share < 1:
        raise HidxError(f"a share is of one halo, and {halos.label} is a set of many")
    if halos.has_own_densities:
        raise HidxError("a share of a halo takes its density from the stage; give rho there")
    if share in (0, 1):
        return halos if share else PLAIN["any"]
    return replace(
        halos,
        label=f"at least {100 * share:g}% {halos.label}",
        description={"halo": halos, "share": share},
        members=(replace(halos.members[0], share=share),),
    )


def _with_label(halos: HaloSet, label: Any) -> HaloSet:
    if not (isinstance(label, str) and label.strip() and label.isprintable()):
        raise HidxError(f"label must be a line of text, not {label!r}")
    if label == halos.label:
        return halos
    if label in PLAIN or halos.label in PLAIN:
        raise HidxError("the labels `any` and `isotropic` stay with those two sets")
    return replace(halos, label=label, description={"halos": halos, "label": label})


def _label_of(halo: Halo) -> str:
    """Its name, and the parameters that are not as by default."""
    described = halo.description
    if "mixture" in described:
        parts = zip(described["weights"], described["mixture"], strict=True)
        label = " + ".join(f"{weight:.3g} {_label_of(part)}" for weight, part in parts)
        return label if len(label) <= LONGEST_LABEL else "a mixture"
    if "table" in described:
        return _label_of_file(described["table"])
    if (name := described["name"]) not in plugins.available("halo"):
        return name
    defaults = getattr(plugins.load("halo", name), "__kwdefaults__", None) or {}
    own = {key: v for key, v in described.items() if key not in ("name", "eta_sha256")}
    return _label(
        name, {k: v for k, v in own.items() if not np.array_equal(v, defaults.get(k, ()))}
    )


def _label_of_file(path: Path) -> str:
    return f"the file {path.name}" if path.name in PLAIN else path.name


def _label(name: str, parameters: Mapping[str, Any]) -> str:
    listed = ", ".join(f"{key} {_shown(value)}" for key, value in parameters.items())
    return f"{name} ({listed})" if listed else name


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return " to ".join(dict.fromkeys(map(_shown, value)))
    return f"{value:g}" if isinstance(value, float) else str(value)


HalosSetting = Annotated[Any, parsed(halo_set, optional=True)]
