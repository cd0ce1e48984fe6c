"""Tables of a form factor's spherical harmonics: vsdm's wavelets, and plain values of f_lm(q)."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.formats.grids import LEAST_Q_RANGE, Column, axis_of, check_cells
from hidx.formats.splitting import parse_table
from hidx.formats.tables import Table, is_first, split_heading
from hidx.formats.text import LARGE, read_text
from hidx.physics import harmonics
from hidx.physics.transitions import from_wavelets

HEADINGS = {
    "n": "n",
    "q": "q momentum",
    "l": "l ell",
    "m": "m",
    "f": "f flm fnlm f2 fmean value coefficient",
}
_ALIASES = {alias: name for name, aliases in HEADINGS.items() for alias in aliases.split()}
LAYOUTS = "n, l, m and f for vsdm's wavelets, or 'q [eV]', l, m and f for values of f_lm(q)"
MAX_WAVELETS = 2**14
NOTICEABLE = 0.01  # of the largest value with l = 0


class Expansion(NamedTuple):
    """Wavelets give the edges of cells in which f_lm is constant, and a plain table its points."""

    q: Array  # eV
    f_lm: Array  # (cell or point, harmonic)
    format: str

    @property
    def has_cells(self) -> bool:
        return len(self.q) > len(self.f_lm)


def read_harmonics(
    path: Path, q_max: float | None, q_unit: str | None, l_max: int | None
) -> Expansion:
    """The harmonics up to `l_max`, by default all. Those with no row are 0. `q_max` is in eV."""
    text = read_text(path, LARGE)
    table = parse_table(text, lambda heading: split_heading(heading)[0] in _ALIASES)
    columns = _columns(table)
    if "q" in columns:
        if q_max:
            warn(f"{path.name} gives its own q, so q_max has no effect; leave it out")
        q, radial = axis_of(table, path, "q", columns["q"], q_unit, "")
        if q[-1] < LEAST_Q_RANGE:
            raise HidxError(f"its q ends at only {q[-1]:g} eV; is the unit right?")
        return Expansion(q, _coefficients(table, path, columns, radial, len(q), l_max), "plain")
    if q_unit:
        warn(f"{path.name} holds wavelets, so q_unit has no effect; leave it out")
    _check_basis(text[:2000], path, q_max)
    n = _whole_numbers(table, columns["n"], 0, MAX_WAVELETS - 1)
    cells = 2 ** int(n.max()).bit_length()
    coefficients = _coefficients(table, path, columns, n, cells, l_max)
    return Expansion(np.linspace(0, q_max or 0, cells + 1), from_wavelets(coefficients), "vsdm")


def _columns(table: Table) -> dict[str, Column]:
    """vsdm's own files have no header that fits their rows, which are n, l, m, f and its error."""
    if table.header is None and table.width in (4, 5):
        return {name: Column(index, name) for index, name in enumerate("nlmf")}
    found: dict[str, Column] = {}
    for index, heading in enumerate(table.header or ()):
        name, unit = split_heading(heading)
        if (role := _ALIASES.get(name)) in found:
            raise HidxError(f"two columns could be the {role}; rename or remove {heading!r}")
        if role:
            found[role] = Column(index, role, unit)
    if set(found) not in map(set, ("nlmf", "qlmf", "nf", "qf")):
        raise HidxError(f"a material with directions needs the columns {LAYOUTS}")
    return found


def _check_basis(top: str, path: Path, q_max: float | None) -> None:
    """vsdm notes its basis above the rows. Its unit of energy is a choice that it does not note."""
    stated = dict(re.findall(r"\b(type|uMax): *([\w.+-]+)", top))
    if stated.get("type", "wavelet") != "wavelet":
        raise HidxError(f"its basis is {stated['type']!r}, and hidx reads only vsdm's wavelets")
    if not q_max:
        raise HidxError("wavelets need q_max, the momentum at which they end, like '24 keV'")
    end = stated.get("uMax", "")
    if re.fullmatch(r"\d+\.?\d*(e[-+]?\d+)?", end) and abs(float(end) / q_max - 1) > 1e-3:
        warn(
            f"{path.name} has uMax = {float(end):.6g}, but q_max is {q_max:.6g} eV; check that "
            "the file is a form factor, and that these are one momentum in two units"
        )


def _whole_numbers(table: Table, column: Column, least: float, most: float) -> Array:
    values = table.numbers(column.index)
    is_valid = (values == np.round(values)) & (least <= values) & (values <= most)
    hint = "" if table.header or column.name != "n" else f"; head the columns {LAYOUTS}"
    problem = f"{column.name} must be a whole number from {least} to {most}{hint}"
    table.require(is_valid, column.index, problem)
    return values.astype(int)


def _coefficients(
    table: Table,
    path: Path,
    columns: dict[str, Column],
    radial: Array,
    size: int,
    l_max: int | None,
) -> Array:
    """(n or q, harmonic). `radial` is the place of each row along the first axis."""
    values, column = table.numbers(columns["f"].index), columns["f"].index
    table.require(np.isfinite(values), column, "f must be a finite number")
    degree, m = _degrees_and_orders(table, columns, l_max)
    is_new = is_first(np.column_stack([radial, degree, m]))
    table.require(is_new, column, "an earlier row has the same indices; keep one of them")
    if not (scale := abs(values[degree == 0]).max(initial=0)):
        raise HidxError("it has no value for l = 0, so its mean over all directions is 0")
    if abs(values[degree % 2 == 1]).max(initial=0) > NOTICEABLE * scale:
        warn(f"{path.name}: its odd l are left out, since hidx takes |f|² to be the same at ±q")
    is_kept = (degree % 2 == 0) & (degree <= (harmonics.MAX_L if l_max is None else l_max))
    places, count = harmonics.place(degree, m)[is_kept], harmonics.count(degree[is_kept].max())
    check_cells(size * count)
    if "q" in columns:
        is_whole = np.bincount(places)[places] == size
        rows = table.part(np.flatnonzero(is_kept))
        rows.require(is_whole, columns["q"].index, f"this l and m lack some of the {size} q")
    coefficients = np.zeros((size, count))
    coefficients[radial[is_kept], places] = values[is_kept]
    return coefficients


def _degrees_and_orders(
    table: Table, columns: dict[str, Column], l_max: int | None
) -> tuple[Array, Array]:
    if "l" not in columns:
        return np.zeros(len(table.rows), int), np.zeros(len(table.rows), int)
    degree = _whole_numbers(table, columns["l"], 0, 1000)
    m = _whole_numbers(table, columns["m"], -1000, 1000)
    table.require(abs(m) <= degree, columns["m"].index, "m must lie from −l to l")
    if l_max is None:
        problem = f"l is over the limit of {harmonics.MAX_L}; set l_max to leave such rows out"
        table.require(degree <= harmonics.MAX_L, columns["l"].index, problem)
    return degree, m
