"""What experiments release: lists of events, binned rates and efficiency curves.

Each lies along an axis that is called `energy` here, though its unit may be pairs or
photoelectrons.
"""

import contextlib
import io
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, unknown, warn
from hidx.formats.text import SMALL, Table, more_rows_than, parse_table, read_text, split_heading

MAX_EVENTS = 2_000_000
EVENT_BYTES = 10 * SMALL
MAX_POINTS = 100_000  # of a curve or a binned rate
ROUNDING = 0.02  # of a bin's width: how far printed edges may miss each other
OVERSHOOT = 0.01  # of a curve that was read off a figure
HEADINGS = {
    "energy": "(bin)?(e|energy|centre|center|pairs|eh|neh|pe|s2|s2area|area|charge)",
    "high": "(e|energy|bin)?(high|hi|upper|up|right|max|end)(edge|bound)?",
    "low": "(e|energy|bin)?(low|lo|lower|left|min|start)(bound)?|.*edges?",
    "width": "(bin)?width|de",
    "rate": "(event)?rate|drde",
    "efficiency": "eff|efficiency|acceptance",
    "unused": "|index|id|unnamed0",
}


@dataclass(frozen=True)
class Named:
    """A table of numbers, and the position of each column that is used."""

    table: Table
    positions: dict[str, int]

    def numbers(self, name: str) -> Array:
        values = self.table.numbers(self.positions[name])
        self.require(name, np.isfinite(values), f"the {name} must be a finite number")
        return values

    def unit(self, name: str) -> str:
        """The unit in the column's heading, if any."""
        return (
            split_heading(self.table.header[self.positions[name]])[1] if self.table.header else ""
        )

    def require(self, name: str, good: Array, problem: str) -> None:
        self.table.require(good, self.positions[name], problem)


@dataclass(frozen=True)
class Curve:
    energy: Array  # rising
    efficiency: Array
    unit: str  # of the energy, if the file names one


@dataclass(frozen=True)
class Histogram:
    low: Array  # rising
    high: Array
    rate: Array  # for each unit of energy
    unit: str  # as the file names them, if it does
    rate_unit: str


def read_events(path: Path, columns: Sequence[str] | None) -> tuple[Array, str]:
    """Each event's energy, and the unit that the file names, if any."""
    text = _text(path, EVENT_BYTES, MAX_EVENTS)
    if columns is None and re.match(r"\s*[-+.\d]", text):
        with contextlib.suppress(ValueError):  # then the slow way names the fault
            energy = np.loadtxt(io.StringIO(text), ndmin=2, comments=None)
            if energy.shape[1] == 1 and np.isfinite(energy).all():
                return energy[:, 0], ""
    named = _named(text, columns, [["energy"]])
    return named.numbers("energy"), named.unit("energy")


def read_curve(path: Path, columns: Sequence[str] | None, first: float | None) -> Curve:
    """With `first`, the file has efficiencies alone: at `first`, and on in steps of 1."""
    layout = ["energy", "efficiency"] if first is None else ["efficiency"]
    named = _named(_text(path, SMALL, MAX_POINTS), columns, [layout])
    efficiency = named.numbers("efficiency")
    if named.unit("efficiency").lower() in ("%", "percent"):
        position = named.positions["efficiency"]
        signed = [str(row.cells[position]).endswith("%") for row in named.table.rows]
        efficiency = np.where(signed, efficiency, efficiency / 100)
    good = (efficiency >= -OVERSHOOT) & (efficiency <= 1 + OVERSHOOT)
    named.require("efficiency", good, "an efficiency must be from 0 to 1")
    efficiency = efficiency.clip(0, 1)
    if first is not None:
        return Curve(first + np.arange(len(efficiency)), efficiency, "")
    energy = named.numbers("energy")
    if energy[0] > energy[-1]:  # so that the two points of a step keep their sides
        energy, efficiency = energy[::-1], efficiency[::-1]
    order = np.argsort(energy, kind="stable")
    return Curve(energy[order], efficiency[order], named.unit("energy"))


def read_histogram(path: Path, columns: Sequence[str] | None) -> Histogram:
    layouts = [["energy", "rate", "width"], ["low", "high", "rate"], ["energy", "rate"]]
    named = _named(_text(path, SMALL, MAX_POINTS), columns, layouts)
    along = [name for name in ("energy", "width", "low", "high") if name in named.positions]
    if len(units := {named.unit(name) for name in along} - {""}) > 1:
        raise HidxError(f"the bins are given in several units, {sorted(units)}; use one")
    (low, high), rate = _edges(named), named.numbers("rate")
    named.require("rate", rate >= 0, "a rate must not be negative")
    named.require(along[-1], high > low, "a bin's width must be above 0")
    order = np.argsort(low, kind="stable")
    apart = np.ones(len(low), bool)
    apart[order[1:]] = high[order[:-1]] - low[order[1:]] <= ROUNDING * (high - low)[order[1:]]
    named.require(along[0], apart, "this bin overlaps the one below it")
    return Histogram(
        low[order], high[order], rate[order], min(units, default=""), named.unit("rate")
    )


def _edges(named: Named) -> tuple[Array, Array]:
    if "low" in named.positions:
        return named.numbers("low"), named.numbers("high")
    centre = named.numbers("energy")
    if "width" in named.positions:
        width = named.numbers("width")
    else:
        steps = np.diff(np.sort(centre))
        if not steps.size or np.ptp(steps) > ROUNDING * steps.mean():
            raise HidxError("the centres are not evenly spaced, so the bins need widths or edges")
        width = steps.mean()
    return centre - width / 2, centre + width / 2


def _text(path: Path, size: int, rows: int) -> str:
    text = read_text(path, size)
    if more_rows_than(rows, text):
        raise HidxError(f"its rows are over the limit of {rows}")
    return text


def _meaning(name: str) -> str:
    return next((ours for ours, pattern in HEADINGS.items() if re.fullmatch(pattern, name)), "")


def _named(text: str, columns: Sequence[str] | None, layouts: list[list[str]]) -> Named:
    """Name the columns as the user does; else by the header; else by the one layout that fits."""
    table = parse_table(text, lambda name: bool(name and _meaning(name)))
    if table.header is None and table.width == 1:
        table = Table(_lone_heading(text, table), table.rows, table.separator)
    for name in columns or ():
        if name not in HEADINGS:
            raise unknown("kind of column", name, HEADINGS)
    if columns is not None and len(columns) != table.width:
        raise HidxError(f"{table.rows[0].place}: {table.width} columns, but {columns} are named")
    names = list(columns or (_meaning(split_heading(h)[0]) for h in table.header or ()))
    # Headings that hidx does not know stand for what the one layout of this width has there.
    fitting = [layout for layout in layouts if len(layout) == table.width]
    if columns is None and len(fitting) == 1:
        names = [name or usual for name, usual in itertools.zip_longest(names, fitting[0])]
    for layout in layouts:
        if all(names.count(name) == 1 for name in layout):
            for heading, name in zip(table.header or (), names, strict=False):
                if name not in (*layout, "unused"):
                    warn(f"the column {heading!r} is not used")
            return Named(table, {name: names.index(name) for name in layout})
    hint = "; if the comma is a decimal mark, save it with points" if table.separator == "," else ""
    raise HidxError(
        f"{table.rows[0].place}: which of its {table.width} columns is which? Name them in order, "
        f"as in columns = {' or '.join(map(str, layouts))}, with 'unused' for any other{hint}"
    )


def _lone_heading(text: str, table: Table) -> list[str] | None:
    """Over a single column, a heading looks like a title. Its unit must not be lost."""
    first = int(table.rows[0].place.split()[1])
    above = [line.strip() for line in text.split("\n", first)[: first - 1]]
    heading = None
    for number, line in enumerate(above, 1):
        words = line.strip('#"\t ,;')
        if words and (_meaning(split_heading(words)[0]) or words.endswith("]")):
            heading = [words]
        elif heading and words and not line.startswith("# "):
            raise HidxError(
                f"line {number}: column {heading[0]!r} holds {line[:40]!r}, not a number"
            )
    return heading
