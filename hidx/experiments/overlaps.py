"""Experiments that hold the same events, whatever they have been renamed to."""

from itertools import permutations
from typing import NamedTuple

import xarray as xr

from hidx.errors import HidxError, warn
from hidx.files import builtin


class Identity(NamedTuple):
    name: str
    origin: str  # the name that it was read under
    overlaps: set[str]  # the names of those that share some of its exposure

    @property
    def title(self) -> str:
        return self.name if self.origin == self.name else f"{self.name} ({self.origin})"

    def shares_events_with(self, other: "Identity") -> bool:
        # Two files of a user's may have one name, so only the catalogue's names show a copy.
        is_copy = self.origin == other.origin and self.origin in builtin("experiments")
        return is_copy or bool({other.name, other.origin} & self.overlaps)


def refuse_overlaps(spectrum: xr.Dataset) -> None:
    """A joint likelihood multiplies those of its experiments, so no event may be in two."""
    if problem := _first_overlap(spectrum):
        raise HidxError(problem)


def warn_of_overlaps(spectrum: xr.Dataset) -> None:
    """The same check, for stages that have always taken any experiments together."""
    if problem := _first_overlap(spectrum):
        warn(problem)


def _first_overlap(spectrum: xr.Dataset) -> str:
    for one, other in permutations(_identities(spectrum), 2):
        if one.shares_events_with(other):
            return (
                f"{one.title} and {other.title} share some of their exposure, and a joint "
                "likelihood would count those events twice; leave one out"
            )
    return ""


def _identities(spectrum: xr.Dataset) -> list[Identity]:
    names = _texts(spectrum, "experiment")
    rows = zip(names, _texts(spectrum, "origin"), _texts(spectrum, "overlaps"), strict=True)
    return [
        Identity(name, origin or name, {each.strip() for each in overlaps.split(",")})
        for name, origin, overlaps in rows
    ]


def _texts(spectrum: xr.Dataset, name: str) -> list[str]:
    """A text for each experiment, which is empty if the spectrum lacks the variable."""
    if name not in spectrum:
        return [""] * spectrum["experiment"].size
    return [str(text) for text in spectrum[name].values.ravel()]
