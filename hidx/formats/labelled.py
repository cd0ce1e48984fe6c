"""Values that are labelled with their bins. Labels are matched as text, and not by position."""

from collections.abc import Mapping, Sequence
from typing import Any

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


def in_order_of(names: Sequence[str], values: Mapping[str, Any], what: str) -> list[Any]:
    """One value for each name, such as those of halos. The labels must be just those names."""
    labels = list(values)
    places = [place_of(name, labels) for name in names]
    are_row_numbers = "".join(labels).isdecimal() and set(places) == {-1}
    if are_row_numbers and len(labels) == len(names):
        warn(f"the labels {labels[:6]} name no {what}, so the values go by their order")
        return list(values.values())
    if sorted(places) != list(range(len(labels))):
        raise HidxError(
            f"each {what} needs one value: they are {list(names[:20])}, but the labels are "
            f"{labels[:20]}. Label the values with those names, or pass a list"
        )
    return [values[labels[place]] for place in places]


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
