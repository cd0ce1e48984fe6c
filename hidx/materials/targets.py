"""The materials of a response or a mock: their labels and bins."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from hidx.arrays import Array
from hidx.engine.definition import Input
from hidx.errors import HidxError, unknown, warn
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


def bins_of(n_e: Any, names: list[str]) -> list[Array]:
    """The bins of each material."""
    if not isinstance(n_e, dict):
        return [n_e] * len(names)
    for name in sorted(set(n_e) - set(names)):
        raise unknown("material in n_e", name, names)
    for name in sorted(set(names) - set(n_e)):
        raise HidxError(f"n_e gives no bins for {name}")
    return [n_e[name] for name in names]


def warn_if_truncated(name: str, channels: Sequence[Channel], n_e: Array) -> Array:
    if (cut := truncated(channels, n_e)).any():
        first, most = n_e[cut][0], min(channel.charge.most for channel in channels)
        end = f"n_e = {most}" if first > most else f"{min(c.end for c in channels):.4g} eV"
        warn(f"{name}: a table ends at {end}, so n_e ≥ {first} is undercounted")
    return cut
