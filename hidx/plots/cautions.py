"""A run's warnings and status codes, gathered so that the report says each of them once."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.products.build import flagged, kind_of
from hidx.products.frames import show
from hidx.products.lineage import lines
from hidx.products.specs import PRODUCTS
from hidx.products.words import mediator_in_words

MASSES = {"m_chi": "MeV", "mass": "eV"}
MAX_PLACES = 12  # of one step
LISTED = 3  # masses; of more, the range is given


@dataclass
class Caution:
    message: str
    status: str = ""
    experiments: list[str] = field(default_factory=list)  # the message was said of each of these
    places: dict[str, str] = field(default_factory=dict)  # by step; empty if it is all of the step

    @property
    def text(self) -> str:
        if self.status:
            return f"Status {self.status!r}: {self.message}"
        names = " and ".join(
            filter(None, [", ".join(self.experiments[:-1]), *self.experiments[-1:]])
        )
        return ("Each of " if len(self.experiments) > 1 else "") + names + self.message


def gathered(products: Mapping[str, xr.Dataset], comparisons: Mapping[str, str]) -> list[Caution]:
    """A warning that quotes one of the `comparisons` is left out: they have their own table."""
    found: dict[str, Caution] = {}
    for step, product in products.items():
        for message in lines(product, "warnings"):
            if not message.endswith(tuple(comparisons.values())):
                name, rest = _subject(message, product)
                caution = found.setdefault(rest, Caution(rest))
                caution.experiments += [name] if name not in ("", *caution.experiments) else []
                caution.places[step] = ""
        for status, advice, places in _statuses(product):
            found.setdefault(advice, Caution(advice, status)).places[step] = places
    return list(found.values())


def _subject(message: str, product: xr.Dataset) -> tuple[str, str]:
    """The experiment that a message starts with, if it does, and the rest."""
    for name in map(str, product.indexes.get("experiment", ())):
        if re.match(f"{re.escape(name)}[ :]", message):
            return name, message.removeprefix(name)
    return "", message


def _statuses(product: xr.Dataset) -> Iterator[tuple[str, str, str]]:
    kind = kind_of(product)
    if kind in PRODUCTS and "status" in PRODUCTS[kind].variables and "status" in product:
        status = product["status"].compute(scheduler="synchronous")
        for meaning, advice, found in flagged(kind, status.values, product.coords):
            yield meaning, advice, _places(status.copy(data=found))


def _places(found: xr.DataArray) -> str:
    """For example: "xenon10, heavy mediator, 3.73 MeV; xenon100, 10 to 30 MeV"."""
    toys = ""
    if "toy" in found.dims:
        others = [dim for dim in found.dims if dim != "toy"]
        toys = f"in {int(found.any(others).sum())} of {found.sizes['toy']} toys"
        found = found.any("toy")
    mass = next((dim for dim in MASSES if dim in found.dims), None)
    dims = [str(dim) for dim in found.dims if dim != mass and dim in found.coords]
    found = found.any([dim for dim in found.dims if dim not in (mass, *dims)]).transpose(*dims, ...)
    places = []
    for index in np.argwhere(found.values.any(-1) if mass else found.values):
        words = [_label(dim, found[dim].values[i]) for dim, i in zip(dims, index, strict=True)]
        if mass:
            words.append(
                f"{_masses(found[mass].values, found.values[tuple(index)])} {MASSES[mass]}"
            )
        places.append(", ".join(words))
    more = [f"and {len(places) - MAX_PLACES} more"] if len(places) > MAX_PLACES else []
    return "; ".join(filter(None, [*places[:MAX_PLACES], *more, toys]))


def _label(dim: str, label: object) -> str:
    if dim == "F_DM":
        return mediator_in_words(label)
    return str(label) if isinstance(label, str) else f"{dim} = {show(label)}"


def _masses(grid: Array, found: Array) -> str:
    places = np.flatnonzero(found)
    if len(places) <= LISTED:
        return ", ".join(map(show, grid[places]))
    some = "" if places[-1] - places[0] < len(places) else f"{len(places)} masses from "
    return f"{some}{show(grid[places[0]])} to {show(grid[places[-1]])}"
