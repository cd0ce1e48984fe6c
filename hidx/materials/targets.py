"""The materials of a response or a mock: their labels and bins."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from hidx.arrays import Array
from hidx.engine.definition import Input
from hidx.errors import HidxError, unknown, warn
from hidx.materials.directional import has_directions
from hidx.physics.response import Channel, truncated

MATERIALS = {"materials": Input(("material",), many=True)}


def labels(materials: Sequence[xr.Dataset]) -> list[str]:
    """The materials' names; a repeated one gets a number."""
    names: list[str] = []
    for table in materials:
        name = label = str(table.attrs.get("name", "material"))
        while label in names:
            label = f"{name}-{sum(n.startswith(name) for n in names) + 1}"
        if label != name:
            warn(f"two materials are named {name}, so the later one is {label}; set its name")
        names.append(label)
    return names


def bins_of(n_e: Any, materials: Sequence[xr.Dataset]) -> list[Array]:
    """The bins of each material. A table of them may go by label or by element."""
    given = entries_for(materials, n_e, "n_e") if isinstance(n_e, dict) else [n_e] * len(materials)
    return list(map(_possible_bins, materials, given))


def _possible_bins(material: xr.Dataset, n_e: Array) -> Array:
    if not has_directions(material):
        return n_e
    if n_e[0] != 1:
        raise HidxError(
            f"each transition of {material.attrs.get('name')} is one count, so its n_e must hold 1"
        )
    return n_e[:1]


def entries_for(materials: Sequence[xr.Dataset], given: Mapping[str, Any], what: str) -> list[Any]:
    """Each material's entry: that of its label, or else that of its element."""
    names = names_of(materials)
    known = dict.fromkeys(name for own in names for name in own)
    for name in sorted(set(given) - set(known)):
        raise unknown(f"material in {what}", name, known)
    entries = []
    for own in names:
        keys = [name for name in own if name in given]
        if not keys:
            raise HidxError(f"{what} has no entry for {' or '.join(own)}")
        entries.append(given[keys[0]])
    return entries


def names_of(materials: Sequence[xr.Dataset]) -> list[list[str]]:
    """What a setting may call each material: its label, and its element if that is known."""
    elements = [str(table.attrs.get("element", "")) for table in materials]
    return [
        [label, element] if element not in ("", label) else [label]
        for label, element in zip(labels(materials), elements, strict=True)
    ]


def warn_if_truncated(name: str, channels: Sequence[Channel], n_e: Array) -> None:
    if (cut := truncated(channels, n_e)).any():
        first, most = n_e[cut][0], min(channel.charge.most for channel in channels)
        end = f"n_e = {most}" if first > most else f"{min(c.end for c in channels):.4g} eV"
        warn(f"{name}: a table ends at {end}, so n_e ≥ {first} is undercounted")
