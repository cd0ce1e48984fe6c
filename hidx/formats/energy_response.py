"""A detector's response to the deposited energy: a matrix, or bins of the measured energy."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.formats.headings import Column, Vocabulary, shares
from hidx.formats.tables import Table, is_first
from hidx.physics.detector import window_acceptance
from hidx.physics.energy_nodes import NODES, on_nodes
from hidx.physics.units import factor, is_unit

_ENERGY = "(deposited|recoil|true|measured|reco|reconstructed)?(e|energy|edep|er|ee|eee)"
ENERGIES = Vocabulary(
    {
        "energy": _ENERGY,
        "low": f"{_ENERGY}(low|lo|lower|min)(edge)?",
        "high": f"{_ENERGY}(high|hi|upper|max)(edge)?",
    },
    dict.fromkeys(("energy", "low", "high"), ("eV",)),
)
_NUMBER = r"(\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)"
_WINDOW = re.compile(rf"{_NUMBER}\s*(?:-|–|to|\.\.)\s*{_NUMBER}\s*([A-Za-z_]+)")


@dataclass(frozen=True)
class EnergyMatrix:
    """The chance of each bin, by its label. It is linear between the energies, and 0 outside."""

    energy: Array  # eV, rising; twice where the chance jumps
    chances: dict[str, Array]

    @property
    def description(self) -> Any:
        return {"energy": self.energy, "chances": self.chances}

    def on_nodes(self, labels: Sequence[str]) -> Array:
        """(bin, node), for the bins of these labels."""

        def chance(energy: Array) -> Array:
            return np.array([np.interp(energy, self.energy, self.chances[n], 0, 0) for n in labels])

        return on_nodes(chance, self.energy)


@dataclass(frozen=True)
class EnergyNoise:
    """The setting `resolution`, where it is an energy."""

    sigma: float  # eV

    @property
    def description(self) -> str:
        return f"{self.sigma!r} eV"

    def acceptance(self, labels: Sequence[str]) -> Array:
        """(bin, node): P = Φ((high − E)/σ) − Φ((low − E)/σ), for labels like "50-100 eV"."""
        low, high = windows_of(labels)

        def chance(energy: Array) -> Array:
            return window_acceptance(low, high, energy, np.full(len(energy), self.sigma))

        return on_nodes(chance, np.append(low, high))


def window_label(low: float, high: float, unit: str) -> str:
    return f"{low:.10g}-{high:.10g} {unit}"


def windows_of(labels: Sequence[str]) -> tuple[Array, Array]:
    """The lower and upper edges in eV of bins that are labelled with their range of energy."""
    edges = []
    for label in labels:
        if not (match := _WINDOW.fullmatch(label.strip())) or not is_unit(match[3], "eV"):
            raise HidxError(
                f"a resolution in energy needs bins of energy, like '50-100 eV', and not {label!r}"
            )
        edges.append(np.array(match.groups()[:2], float) * factor(match[3], "eV"))
    low, high = np.transpose(edges)
    check_windows(low, high, labels)
    return low, high


def check_windows(low: Array, high: Array, labels: Sequence[str]) -> None:
    order = np.argsort(low)
    if (bad := (low >= high) | (high <= NODES[0]) | (high > NODES[-1])).any():
        raise HidxError(
            f"the edges of the bin {labels[bad.argmax()]} must rise, and end between "
            f"{NODES[0]:g} eV and {NODES[-1] / 1e3:g} keV"
        )
    if (overlaps := low[order[1:]] < high[order[:-1]] * (1 - 1e-9)).any():
        lower, upper = order[overlaps.argmax() :][:2]
        raise HidxError(f"the bins {labels[lower]} and {labels[upper]} overlap")


def energy_columns(columns: Sequence[Column]) -> list[Column]:
    """The two edges of a bin of energy, or else the one column of the energy, or else none."""
    found = [ENERGIES.column(column.position, column.heading) for column in columns]
    for kinds in (["low", "high"], ["energy"]):
        own = [column for kind in kinds for column in found if column.kind == kind]
        if [column.kind for column in own] == kinds:
            for column in own:
                ENERGIES.refuse_altered(column, "energy")
            return own
    return []


def unit_of_energy(column: Column) -> str:
    if not is_unit(column.unit, "eV"):
        raise HidxError(f"the column {column.title} needs the energy's unit, like 'energy [keV]'")
    return column.unit


def matrix_of(table: Table) -> EnergyMatrix | None:
    """From a row for each energy, or range of it, and a column for each bin; or else None."""
    columns = ENERGIES.columns(table) if table.header else []
    if not (axis := energy_columns(columns)) or "n_e" in map(str.lower, table.header or ()):
        return None
    bins = [column for column in columns if column.position not in [c.position for c in axis]]
    labels = [re.sub(r"\s*[\[(]%[\])]$", "", column.heading) for column in bins]
    if not bins or len(set(labels)) < len(labels) or not all(labels) or "bin" in labels:
        raise HidxError("beside the energy, it needs a column for each bin, with the bin's label")
    energy, rows = _energies(table, axis)
    chances = {}
    for label, column in zip(labels, bins, strict=True):
        in_percent = column._replace(unit="%" * (label != column.heading))
        chance = shares(table, in_percent, table.numbers(column.position))
        good = (chance >= 0) & (chance <= 1.001)
        table.require(good, column.position, "a chance must be from 0 to 1")
        chances[label] = np.append(chance, 0)[rows]
    return EnergyMatrix(energy, chances)


def _energies(table: Table, axis: list[Column]) -> tuple[Array, Array]:
    """The points of the chance in eV, and the table's row at each; −1 where it is 0."""
    edges = [table.numbers(c.position) * factor(unit_of_energy(c), "eV") for c in axis]
    for values, column in zip(edges, axis, strict=True):
        good = np.isfinite(values) & (values >= 0)
        table.require(good, column.position, "the energy must be 0 or more")
    table.require(is_first(edges[0]), axis[0].position, "the energy is repeated")
    order = np.argsort(edges[0])
    if len(edges) == 1:
        if len(order) < 2:
            raise HidxError("it needs two or more energies")
        return edges[0][order], order
    low, high = (edge[order] for edge in edges)
    is_sound = np.empty(len(low), bool)
    is_sound[order] = (low < high) & (low >= np.append(0, high[:-1]) * (1 - 1e-9))
    table.require(is_sound, axis[0].position, "the edges must rise, and the rows not overlap")
    outside = np.full(len(order), -1)
    points = np.maximum.accumulate(np.column_stack([low, low, high, high]).ravel())
    return points, np.column_stack([outside, order, order, outside]).ravel()


def with_labels_of_energy(table: Table, axis: list[Column], edges: Array) -> Table:
    """A table of counts in which the first of the `axis` holds labels like "50-100 eV"."""
    unit, position = unit_of_energy(axis[0]), axis[0].position
    low, high = edges[0], edges[1] * factor(unit_of_energy(axis[-1]), "eV") / factor(unit, "eV")
    good = np.isfinite(high) & (low >= 0) & (low < high)
    table.require(good, position, "a bin's edges must be 0 or more, and rise")
    rows = [
        row._replace(cells=[*row.cells[:position], label, *row.cells[position + 1 :]])
        for row, label in zip(
            table.rows, map(window_label, low, high, [unit] * len(low)), strict=True
        )
    ]
    labelled = replace(table, rows=rows)
    labelled.decimal_marks = table.decimal_marks
    return labelled
