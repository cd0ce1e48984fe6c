"""The chance that n_e electrons are counted in a bin: arrays of (bin, n_e from 1)."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from hidx.arrays import Array
from hidx.errors import HidxError, within
from hidx.formats.text import clean, more_rows_than, parse_table, read_text, split_heading

MAX_N_E = 1000
NEGLIGIBLE = 1e-6


def smeared(counted: Array, sigma: float) -> Array:
    """The chance that a charge with Gaussian noise rounds to an n_e that the bin counts."""
    read = np.arange(1, counted.shape[1] + 1)
    last = read[counted.any(0)].max(initial=1)
    distance = abs(read[:, None] - np.arange(1, last + 5 * sigma + 1))
    chance = ndtr((0.5 - distance) / sigma) - ndtr((-0.5 - distance) / sigma)
    return counted @ np.where(chance > NEGLIGIBLE, chance, 0)


def check_chances(acceptance: Array) -> None:
    if not (acceptance >= 0).all() or (acceptance.sum(0) > 1.001).any():
        raise HidxError("the chances of one n_e must not be negative, nor sum to over 1")


def read_acceptance(source: Path | Array | dict[int, Any], labels: list[str]) -> Array:
    """From a file, an array, or {n_e: the chance of each bin}."""
    with within(source if isinstance(source, Path) else "acceptance"):
        if isinstance(source, Path):
            source = _read_file(source, labels)
        if isinstance(source, dict):
            matrix = np.zeros((len(labels), max(source)))
            for n_e, chances in source.items():
                if isinstance(chances, dict):
                    chances = _in_order_of(labels, chances)
                if np.shape(chances) not in ((), (1,), (len(labels),)):
                    raise HidxError(f"n_e = {n_e} needs {len(labels)} values, one for each bin")
                matrix[:, n_e - 1] = chances
            source = matrix
        if source.ndim != 2 or len(source) != len(labels) or source.shape[1] > MAX_N_E:
            raise HidxError(
                f"it needs {len(labels)} rows (bins), with a column for each n_e from 1"
            )
        check_chances(source)
        return source


def _in_order_of(labels: list[str], chances: dict[str, float]) -> list[float]:
    """By their names if those are the bins', and else as they stand."""
    values, names = list(chances.values()), dict(enumerate(chances))
    positions = [_position(label, names) for label in labels]
    return [values[i] for i in positions] if sorted(positions) == list(names) else values


def _read_file(path: Path, labels: list[str]) -> dict[int, Array]:
    text = read_text(path)
    if more_rows_than(10 * MAX_N_E, text):
        raise HidxError(f"its rows are over the limit of {MAX_N_E}, one for each n_e")
    table = parse_table(text, lambda heading: split_heading(heading)[0] == "ne")
    header = table.header or []
    names = [split_heading(heading)[0] for heading in header]
    first = names.index("ne") if "ne" in names else 0
    bins = {i: heading for i, heading in enumerate(header) if heading and i != first}
    positions = [_position(label, bins) for label in labels]
    if sorted(positions) != list(bins):
        raise HidxError(f"its header must be n_e and then the bins {', '.join(labels)}")
    n_e = table.numbers(first)
    whole = (n_e >= 1) & (n_e <= MAX_N_E) & (n_e == np.round(n_e))
    table.require(whole, first, f"n_e must be a whole number from 1 to {MAX_N_E}")
    fresh = np.isin(np.arange(len(n_e)), np.unique(n_e, return_index=True)[1])
    table.require(fresh, first, "this n_e is on an earlier line too")
    chances = np.transpose([table.numbers(position) for position in positions])
    return dict(zip(n_e.astype(int), chances, strict=True))


def _position(label: str, headings: dict[int, str]) -> int:
    """The column of a bin, or -1. Letter case and spaces matter only where they tell bins apart."""

    def plain(text: str) -> str:
        return "".join(clean(text).casefold().replace("_", " ").split())

    exact = [i for i, heading in headings.items() if heading == label]
    alike = [i for i, heading in headings.items() if plain(heading) == plain(label)]
    return [*exact, *alike, -1][0]
