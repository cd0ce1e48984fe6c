"""From other people's files to a material that still lacks its charge yield."""

from collections.abc import Container
from dataclasses import asdict, dataclass
from pathlib import Path

import xarray as xr

from hidx.errors import HidxError, warn, within
from hidx.files import builtin, first_bytes
from hidx.formats import dielectric
from hidx.formats.atoms import SHELL_FILE, read_shells, refuse_unnamed_shell
from hidx.formats.downloads import DOWNLOADS
from hidx.formats.grids import Grid, read_columns
from hidx.formats.qcdark import read_qcdark
from hidx.formats.qedark import read_qedark
from hidx.materials import product as form_factors
from hidx.materials.table_sources import element_of, first_word
from hidx.physics.constants import KG_PER_U, Q_0, TARGETS, Target
from hidx.products import reading

# What to cite for a format, when the file was not fetched by name.
EXAMPLE_OF = {
    "QEdark": "qedark-si",
    "QCDark": "qcdark-si",
    "QCDark2": "qcdark2-si",
    "DarkELF": "darkelf-si",
    "obscura": "obscura-xe",
    "wimprates": "wimprates-xe",
}
QEDARK_TOLERANCE = 1.5  # the published tables' rates are within a fifth of the built-in ones


@dataclass(frozen=True)
class Options:
    """The settings that say how to read a file."""

    energy_unit: str | None = None
    q_unit: str | None = None
    qedark_weights: str | int = "published"
    interpolate_missing: bool = False

    def warn_of_unused(self, source: str, used: Container[str] = ()) -> None:
        for name, value in asdict(self).items():
            if value != getattr(Options, name) and name not in used:
                warn(f"{name} has no effect on {source}; leave it out")


def choose(files: list[Path], name: str) -> tuple[list[Path], str]:
    """The files to read, and their element: the name's if it has one, or else theirs."""
    atoms = sorted({m[1].title() for path in files if (m := SHELL_FILE.fullmatch(path.name))})
    if len(atoms) > 1:
        files = [path for path in files if first_word(path.name) == first_word(name)]
        if not files:
            raise HidxError(f"the folder holds {' and '.join(atoms)}; choose one with name")
    wanted = element_of(name)
    own = "Xe" if files[0].suffix == ".pkl" else element_of(files[0].name)
    if wanted and own and wanted != own:
        warn(f"{files[0].name} looks like a table for {own}, but takes the constants of {wanted}")
    return files, wanted or own


def read_atom(
    files: list[Path], element: str, options: Options, mass: float | None, bound: Container[str]
) -> xr.Dataset:
    """`bound` are the shells whose binding energies the user gives. The mass is in kg."""
    with within(files[0] if len(files) == 1 else files[0].parent):
        shells = read_shells(files, options.energy_unit, options.q_unit)
        grid = next(iter(shells.values()))
        plain = any(shell.format == "plain" for shell in shells.values())
        options.warn_of_unused(f"{grid.format} tables", ("energy_unit", "q_unit") if plain else ())
        table = form_factors.atomic_table(_with_binding(shells, element, bound), element, mass)
    return _labelled(table, grid, files)


def _with_binding(shells: dict[str, Grid], element: str, bound: Container[str]) -> dict[str, Grid]:
    """Without a known element's inner shells, unless the user says what they yield."""
    known = TARGETS.get(element, Target()).binding
    inner = sorted(shell for shell in shells if shell not in known and shell not in bound)
    if not known or len(inner) in (0, len(shells)):
        return shells
    warn(
        f"{element}: the inner shells {', '.join(inner)} are left out; "
        "to count them, give their binding_energy and secondaries"
    )
    return {shell: grid for shell, grid in shells.items() if shell not in inner}


def read_crystal(
    path: Path,
    element: str,
    options: Options,
    screening: str | None,
    density: float | None,
    mass: float | None,
) -> xr.Dataset:
    """The density is in g/cm³, and the cell's mass in kg."""
    with within(path):
        grid, holes = _read_grid(path, element, options), ""
        options.warn_of_unused(f"{path.name}, a {grid.format} table", _used_by(grid))
        if grid.kind == "dielectric":
            holes = dielectric.holes(grid)
            grid = dielectric.without_holes(grid, path.name, asked=options.interpolate_missing)
            dielectric.check_sign(grid, path.name)
            if density and mass:
                warn("a rate from ε depends on the density alone, so cell_mass has no effect")
        _check_element(grid, element, path)
        table = form_factors.crystal_table(grid, element, screening, density, mass)
    if holes:
        table.attrs["interpolated"] = holes
    return _labelled(table, grid, [path])


def _read_grid(path: Path, element: str, options: Options) -> Grid:
    if first_bytes(path) == reading.HDF5_SIGNATURE:
        return read_qcdark(path)
    refuse_unnamed_shell(path)
    grid = read_qedark(path, element, options.qedark_weights)
    if grid is None:
        return read_columns(path, options.energy_unit, options.q_unit)
    _check_weights(grid, element, path)
    return grid


def _used_by(grid: Grid) -> list[str]:
    if grid.format == "QEdark":
        return ["qedark_weights"]
    units = ["energy_unit", "q_unit"] if grid.format in ("plain", "DarkELF") else []
    return [*units, "interpolate_missing"] if grid.kind == "dielectric" else units


def _check_weights(grid: Grid, element: str, path: Path) -> None:
    """A QEdark file does not say which weights it has, but the built-in table has its cells."""
    own = reading.open(builtin("materials")[element])["form_factor"]
    # Here neither the cutoff nor the number of bands matters.
    compared = ((own["energy"] < 15) & (own["q"] < 2 * Q_0)).values
    ratio = grid.values[compared].sum() / own.values[compared].sum()
    if not 1 / QEDARK_TOLERANCE < ratio < QEDARK_TOLERANCE:
        warn(f"{path.name} sums to {ratio:.2g} times the built-in table; check qedark_weights")


def _check_element(grid: Grid, element: str, path: Path) -> None:
    """A cell's mass tells one crystal from another. The cell may be several primitive ones."""
    target = TARGETS.get(element, Target())
    if grid.cell_mass and target.cell_mass:
        cells = grid.cell_mass / KG_PER_U / target.cell_mass
        if abs(cells / max(round(cells), 1) - 1) > 0.1:
            warn(
                f"{path.name} has a cell of {grid.cell_mass / KG_PER_U:.4g} u, but takes the "
                f"constants of {element}, whose cell is {target.cell_mass:.4g} u; check its name"
            )


def _labelled(table: xr.Dataset, grid: Grid, files: list[Path]) -> xr.Dataset:
    table.attrs["name"] = table.attrs["element"] or files[0].stem
    table.attrs["source"] = f"{grid.format} table: {', '.join(file.name for file in files)}"
    if grid.format in EXAMPLE_OF:
        table.attrs["references"] = DOWNLOADS[EXAMPLE_OF[grid.format]].cite
    return table
