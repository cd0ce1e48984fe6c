"""The stage `material`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import xarray as xr
from pydantic import Field, NonNegativeInt

from hidx.engine.definition import Input, stage
from hidx.engine.settings import CellMass, Density, Energy, Fraction, Label, file, parsed
from hidx.errors import HidxError, unknown, warn, within
from hidx.files import builtin, existing, first_bytes
from hidx.formats.atoms import SHELL_FILE, is_atomic, read_shells
from hidx.formats.downloads import DOWNLOADS, fetched
from hidx.formats.grids import Grid, read_columns
from hidx.formats.qcdark import read_qcdark
from hidx.formats.qedark import read_qedark
from hidx.model import form_factors, yields
from hidx.model.table_sources import Files, element_of, find
from hidx.physics.constants import KG_PER_EV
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


def _yield(value: Any) -> Path | str:
    """The name of a model, or a table's file."""
    if isinstance(value, str):
        tables = [name for name, entry in DOWNLOADS.items() if entry.holds == "ionization"]
        if value.lower() in yields.MODELS:
            return value.lower()
        if value in tables:
            return fetched(value)[0]
        if value.replace("-", "").isalpha() and existing(value) is None:
            raise unknown("ionisation model or file", value, [*yields.MODELS, *tables])
    return file(value)


@stage("material", version=2, takes={"source": Input(("material",), find=find)})
def material(
    source: xr.Dataset | Files,
    *,
    name: Label = None,
    band_gap: Energy = None,
    pair_energy: Energy = None,
    density: Density = None,
    cell_mass: CellMass = None,
    screening: Literal["none", "thomas-fermi", "table"] | None = None,
    ionization: Annotated[Any, parsed(_yield, optional=True)] = None,
    binding_energy: dict[str, Energy] | None = None,
    secondaries: dict[str, NonNegativeInt] | None = None,
    electron_fraction: Fraction = None,
    energy_unit: Label = None,
    q_unit: Label = None,
    qedark_weights: Literal["published", "included"] = "published",
    fano_factor: Annotated[float | None, Field(gt=0, le=1)] = None,
) -> xr.Dataset:
    """A target's form factor and charge yield.

    Args:
        source: A built-in name, like Si or Si-ae; a fetched name; a file; a folder of shells.
        name: The label. One that starts with a known target, like Si-mine, brings its constants.
        band_gap: In eV. It moves the charge yield, and not the table.
        pair_energy: In eV: the energy of each further electron, or a liquid's W.
        density: In g/cm³. A form factor is per cell, so this sets the cell's mass.
        cell_mass: In GeV: the mass of the unit cell or atom.
        screening: By default `table` for a dielectric function, `thomas-fermi` for Si-ae, Ge-ae
            and GaAs-ae, and else `none`.
        ionization: A crystal's charge yield: `step`, `cascade`, `fano`, a table of P(n_e | E), or
            `ramanathan-kurinsky`. By default `cascade` for the -ae crystals, and else `step`.
        binding_energy: In eV, by shell.
        secondaries: The quanta released as the hole fills, by shell.
        electron_fraction: The chance that a liquid's quantum is an electron (0.833).
        energy_unit: For a plain table whose header gives none.
        q_unit: Likewise; `alpha m_e` is a unit too.
        qedark_weights: `included` for output of today's QEdark, which has its k-point weights.
        fano_factor: Of the `fano` yield. By default 0.155 for Si, and else 0.13.
    """
    mass = cell_mass and cell_mass * 1e9 * KG_PER_EV
    if isinstance(source, xr.Dataset):
        table = source
        if density:
            mass = form_factors.mass_at_density(density, float(table.get("cell_volume", 0)), mass)
        if mass:
            table = table.assign(cell_mass=table["cell_mass"].copy(data=mass))
    else:
        files, element = _choose(source.description, name)
        with within(files[0] if len(files) == 1 else files[0].parent):
            if is_atomic(files[0]):
                if density:
                    raise HidxError("a liquid's rate per kg does not depend on its density")
                shells = read_shells(files, energy_unit, q_unit)
                grid = next(iter(shells.values()))
                table = form_factors.atomic_table(shells, element, mass)
            else:
                grid = _read_crystal(files[0], element, energy_unit, q_unit, qedark_weights)
                table = form_factors.crystal_table(grid, element, screening, density, mass)
        table.attrs["name"] = element or files[0].stem
        table.attrs["source"] = f"{grid.format} table: {', '.join(f.name for f in files)}"
        if grid.format in EXAMPLE_OF:
            table.attrs["references"] = DOWNLOADS[EXAMPLE_OF[grid.format]].cite
    table = table.assign_attrs(name=name or table.attrs.get("name", "material"))
    with within(f"material {table.attrs['name']}"):
        constants = {
            "band_gap": band_gap,
            "pair_energy": pair_energy,
            "fano_factor": fano_factor,
            "binding_energy": binding_energy,
            "secondaries": secondaries,
            "electron_fraction": electron_fraction,
        }
        given = {key: value for key, value in constants.items() if value is not None}
        return yields.with_yield(form_factors.with_screening(table, screening), ionization, given)


def _choose(files: list[Path], name: str | None) -> tuple[list[Path], str]:
    """The files to read, and their element: the name's if it has one, or else theirs."""
    wanted = element_of(name or "")
    prefixes = sorted({m[1] for path in files if (m := SHELL_FILE.fullmatch(path.name))})
    if len(prefixes) > 1:
        files = [path for path in files if wanted and element_of(path.name) == wanted]
        if not files:
            raise HidxError(f"the folder holds {' and '.join(prefixes)}; choose one with name")
    own = "Xe" if files[0].suffix == ".pkl" else element_of(files[0].name)
    if wanted and own and wanted != own:
        warn(f"{files[0].name} looks like a table for {own}, but takes the constants of {wanted}")
    return files, wanted or own


def _read_crystal(
    path: Path, element: str, energy_unit: str | None, q_unit: str | None, weights: str
) -> Grid:
    if first_bytes(path) == reading.HDF5_SIGNATURE:
        return read_qcdark(path)
    grid = read_qedark(path, element, published=weights == "published")
    if grid is None:
        return read_columns(path, energy_unit, q_unit)
    # The two conventions differ 274-fold, and the file does not say which it has.
    own = float(reading.open(builtin("materials")[element])["form_factor"].sum())
    if not 1 / 16 < (ratio := grid.values.sum() / own) < 16:
        warn(f"{path.name} sums to {ratio:.2g} times the built-in table; check qedark_weights")
    return grid
