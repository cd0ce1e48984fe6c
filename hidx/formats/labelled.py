"""Values that are labelled with their bins. Labels are matched as text, and not by position."""

from collections.abc import Sequence

import numpy as np

from hidx.errors import HidxError, warn
from hidx.formats.text import clean


def places_of(labels: Sequence[str], given: Sequence[str], what: str) -> list[int]:
    """Where each bin is among the `given` labels. A partial match is refused."""
    places = [place_of(label, given) for label in labels]
    if -1 not in places and len(set(places)) == len(places):
        if spare := [label for place, label in enumerate(given) if place not in places]:
            warn(f"{what}: the spectrum has no bins {', '.join(spare[:20])}, so they are left out")
        return places
    # A frame that was filtered keeps its row numbers, which may overlap the n_e.
    is_unrelated = set(places) == {-1} or (_counts_up(given) and _counts_up(labels))
    if not is_unrelated or len(given) != len(labels):
        missing = labels[int(np.argmin(places))]
        raise HidxError(
            f"{what} has no value for the bin {missing!r}; its labels are {list(given[:20])}"
        )
    warn(
        f"{what}: the labels {list(given[:6])} are not the bins', so the values go to the bins "
        "in that order; label them with the bins, or pass a list"
    )
    return list(range(len(labels)))


def place_of(label: str, given: Sequence[str]) -> int:
    """Or -1. Letter case and spaces matter only where they tell bins apart."""
    if label in given:
        return given.index(label)
    plain = [_plain(text) for text in given]
    return plain.index(_plain(label)) if _plain(label) in plain else -1


def _plain(text: str) -> str:
    return "".join(clean(text).casefold().replace("_", " ").split()).removesuffix(".0")


def _counts_up(labels: Sequence[str]) -> bool:
    return "".join(labels).isdecimal() and bool((np.diff(list(map(int, labels))) == 1).all())
