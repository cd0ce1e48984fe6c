"""What the readers of form factors return, and plain (E, q, value) tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.formats.splitting import read_table
from hidx.formats.tables import Table, split_heading
from hidx.formats.text import LARGE
from hidx.physics.units import factor

MAX_CELLS = 20_000_000
LEAST_Q_RANGE = 500  # eV: a table that ends below it is in another unit, or in another order
HEADINGS = {
    "energy": "e energy omega ω w ee ekin",
    "q": "q momentum k",
    "value": "value f2 formfactor fcrystal2 fcrystal fion2 fion",
    "real": "eps1 epsilon1 reeps reepsilon reε ε1",
    "imaginary": "eps2 epsilon2 imeps imepsilon imε ε2",
}
_ALIASES = {alias: name for name, aliases in HEADINGS.items() for alias in aliases.split()}


@dataclass(frozen=True)
class Grid:
    """Values (energy, q) with axes in eV: `cells` have edges there, and the others points."""

    kind: Literal["cells", "points", "dielectric"]
    energy: Array
    q: Array
    values: Array
    format: str
    cell_mass: float | None = None  # kg
    cell_volume: float | None = None  # cm³
    band_gap: float | None = None  # eV


def check_cells(count: float) -> None:
    if count > MAX_CELLS:
        raise HidxError(f"a grid of {count:.0f} cells is over the limit of {MAX_CELLS}")


@dataclass(frozen=True)
class Column:
    index: int
    name: str = ""  # of its heading
    unit: str = ""


def read_columns(
    path: Path, energy_unit: str | None, q_unit: str | None, *, atom: bool = False
) -> Grid:
    """A plain table of a form factor or of ε, or DarkELF's: E, q, Re ε and Im ε, in eV."""
    table = read_table(path, lambda heading: split_heading(heading)[0] in _ALIASES, LARGE)
    columns, form = _columns(table, path)
    default = "eV" if form == "DarkELF" else ""
    energy, row = axis_of(table, path, "energy", columns["energy"], energy_unit, default)
    q, column = axis_of(table, path, "q", columns["q"], q_unit, default)
    if default and not (q_unit or columns["q"].unit) and q[-1] < LEAST_Q_RANGE:
        raise HidxError(
            f"read as DarkELF's E, q, Re ε and Im ε in eV, its q ends at only {q[-1]:g}; "
            "head the columns like 'E [eV]', 'q [keV]', 'eps1' and 'eps2'"
        )
    order = _grid_order(table, energy, row, q, column)
    if "value" in columns:
        values = _form_factor(table, path, columns["value"], atom=atom)
        return Grid("points", energy, q, values[order].reshape(len(energy), -1), form)
    parts = [table.numbers(columns[name].index)[order] for name in ("real", "imaginary")]
    epsilon = np.stack(parts, -1).view(complex).reshape(len(energy), -1)
    return Grid("dielectric", energy, q, epsilon, form)


def _columns(table: Table, path: Path) -> tuple[dict[str, Column], str]:
    """The column of each quantity, and the name of the format."""
    header = table.header or [""] * table.width
    headed = [Column(index, *split_heading(heading)) for index, heading in enumerate(header)]
    found: dict[str, Column] = {}
    for column in headed:
        role = _ALIASES.get(column.name)
        if role and (first := found.setdefault(role, column)) != column:
            raise HidxError(
                f"both {header[first.index]!r} and {header[column.index]!r} could be the {role}; "
                "rename or remove one"
            )
    if len(found) < 2 and table.width == 4:
        in_order = dict(zip(("energy", "q", "real", "imaginary"), headed, strict=True))
        if found.items() <= in_order.items():
            if table.header:
                warn(f"{path.name}: its headings are not known, and are taken as E, q, Re ε, Im ε")
            return in_order, "DarkELF"
    elif not table.header and table.width == 3:
        found = dict(zip(("energy", "q", "value"), headed, strict=True))
    if set(found) not in ({"energy", "q", "value"}, {"energy", "q", "real", "imaginary"}):
        raise HidxError(
            "not a table that hidx knows: the columns must be "
            "'E [eV]', 'q [eV]', and 'form_factor' or 'eps1' and 'eps2'"
        )
    return found, "plain"


def axis_of(
    table: Table, path: Path, name: str, column: Column, setting: str | None, default: str
) -> tuple[Array, Array]:
    """The distinct values in eV, and the place of each row among them."""
    if not (unit := column.unit or setting or default):
        raise HidxError(f"the {name} has no unit; write '{name} [eV]', or set {name}_unit")
    if setting and factor(setting, "eV") != factor(unit, "eV"):
        warn(f"{path.name} gives its {name} in {unit}, so {name}_unit={setting!r} has no effect")
    values = table.numbers(column.index) * factor(unit, "eV")
    valid = np.isfinite(values) & (values >= 0)
    table.require(valid, column.index, f"the {name} must be 0 or more")
    points, index = np.unique(values, return_inverse=True)
    if len(points) < 2:
        raise HidxError(f"two or more values of the {name} are needed")
    return points, index


def _grid_order(table: Table, energy: Array, row: Array, q: Array, column: Array) -> Array:
    """The table's rows with q running fastest. Each point of the grid must be there once."""
    check_cells(len(energy) * len(q))
    points = row * len(q) + column
    _, order = np.unique(points, return_index=True)
    table.require(np.isin(np.arange(len(points)), order), 0, "this (E, q) is repeated")
    if len(points) < len(energy) * len(q):
        i, j = divmod(np.setdiff1d(np.arange(len(points) + 1), points)[0], len(q))
        raise HidxError(f"the grid has no row for E = {energy[i]:g} eV and q = {q[j]:g} eV")
    return order


def _form_factor(table: Table, path: Path, column: Column, *, atom: bool) -> Array:
    if column.name.startswith("fcrystal" if atom else "fion"):
        raise HidxError(
            "its name is that of an atom's shell, but it holds a crystal's form factor"
            if atom
            else "an atom's form factor needs its atom and shell in its name, like Xe_5p.csv"
        )
    if column.name in ("fcrystal", "fion"):
        warn(
            f"{path.name}: the form factor is taken as squared; if it is, head it f2, "
            "and else square it"
        )
    # Brackets with a comma are arguments, as in f2(E, q).
    if column.unit not in ("", "1", "-", "dimensionless") and "," not in column.unit:
        warn(f"{path.name}: a form factor is a pure number, so its unit {column.unit!r} is ignored")
    values = table.numbers(column.index)
    valid = np.isfinite(values) & (values >= 0)
    table.require(valid, column.index, "a form factor must be finite and not negative")
    return values
