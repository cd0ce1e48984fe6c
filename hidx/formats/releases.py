"""What experiments release: lists of events, binned rates and efficiency curves.

Each lies along an axis that is called `energy` here, though its unit may be pairs or
photoelectrons.
"""

import contextlib
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, unknown
from hidx.formats.headings import Column, Vocabulary, point_out_unused, shares
from hidx.formats.splitting import parse_table
from hidx.formats.tables import Table
from hidx.formats.text import SMALL, more_rows_than, read_text

MAX_EVENTS = 2_000_000
EVENT_BYTES = 10 * SMALL
MAX_POINTS = 100_000  # of a curve or a binned rate
ROUNDING = 0.02  # of a bin's width: how far printed edges may miss each other
OVERSHOOT = 0.01  # of a curve that was read off a figure
_AXIS = ("eV",)
HEADINGS = Vocabulary(
    {
        "energy": "(bin|event|measured|deposited|recoil|reco|reconstructed|total)?"
        "(e|energy|edep|eee|centre|center|pairs|eh|neh|ne|pe|s2|s2area|area|charge)",
        "high": "(e|energy|bin)?(high|hi|upper|up|right|max|end)(edge|bound)?",
        "low": "(e|energy|bin)?(low|lo|lower|left|min|start)(bound|edge)?|(e|energy|bin)?edges?",
        "width": "(bin)?width|de",
        "rate": "(event|differential|observed)?rate|drde|spectrum",
        "efficiency": "(signal|total|trigger|cut|selection|detection|overall)?"
        "(eff|efficiency|acceptance)",
        "unused": "unused",
    },
    dict.fromkeys(("energy", "high", "low", "width"), _AXIS)
    | {"rate": ("1/(kg day keV)",), "efficiency": ("",)},
)


@dataclass(frozen=True)
class Named:
    """A table of numbers, and its columns that are used."""

    table: Table
    columns: dict[str, Column]

    def numbers(self, name: str) -> Array:
        values = self.table.numbers(self.columns[name].position)
        self.require(name, np.isfinite(values), f"the {name} must be a finite number")
        return values

    def unit(self, name: str) -> str:
        """The unit in the column's heading, if any."""
        return self.columns[name].unit

    def require(self, name: str, good: Array, problem: str) -> None:
        self.table.require(good, self.columns[name].position, problem)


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
    efficiency = shares(named.table, named.columns["efficiency"], efficiency)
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
    along = [name for name in ("energy", "width", "low", "high") if name in named.columns]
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
    if "low" in named.columns:
        return named.numbers("low"), named.numbers("high")
    centre = named.numbers("energy")
    if "width" in named.columns:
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


def _named(text: str, names: Sequence[str] | None, layouts: list[list[str]]) -> Named:
    """Name the columns as the user does; else by the header; else by the one layout that fits."""
    table = parse_table(text, HEADINGS.knows)
    columns = HEADINGS.columns(table) if names is None else _as_named(table, names)
    kinds = [column.kind for column in columns]
    fitting = [layout for layout in layouts if len(layout) == len(columns)]
    if names is None and len(fitting) == 1:
        kinds = [kind or usual for kind, usual in zip(kinds, fitting[0], strict=True)]
    for layout in layouts:
        if all(kinds.count(kind) == 1 for kind in layout):
            used = {kind: columns[kinds.index(kind)] for kind in layout}
            for kind, column in used.items() if names is None else ():
                HEADINGS.take(column, kind, f"head it {kind}, or set columns = {layout}")
            left = [c for c in columns if c not in used.values() and c.kind != "unused"]
            point_out_unused(left, "the key columns names each in order, and can mark one 'unused'")
            return Named(table, used)
    hint = "; if the comma is a decimal mark, save it with points" if table.separator == "," else ""
    raise HidxError(
        f"{table.rows[0].place}: which of its {table.width} columns is which? Name them in order, "
        f"as in columns = {' or '.join(map(str, layouts))}, with 'unused' for any other{hint}"
    )


def _as_named(table: Table, names: Sequence[str]) -> list[Column]:
    for name in names:
        if name not in HEADINGS.names:
            raise unknown("kind of column", name, HEADINGS.names)
    if len(names) != table.width:
        raise HidxError(f"{table.rows[0].place}: {table.width} columns, but {names} are named")
    headed = enumerate(table.header or [""] * table.width)
    columns = [HEADINGS.column(i, heading)._replace(kind=names[i]) for i, heading in headed]
    for column in columns:
        if column.kind != "unused":
            HEADINGS.doubt_altered(column, column.kind)
    return columns
