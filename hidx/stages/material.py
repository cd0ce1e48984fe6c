"""The stage `material`."""

from typing import Annotated, Any

import xarray as xr
from pydantic import Field, NonNegativeInt

from hidx.engine.definition import Input, stage
from hidx.engine.settings import CellMass, Density, Energy, Fraction, Label, amount, items, parsed
from hidx.errors import HidxError, warn, within
from hidx.formats.atoms import is_atomic
from hidx.materials import directional, table_files
from hidx.materials.directional import Sources
from hidx.materials.harmonic_response import LMax
from hidx.materials.product import with_mass
from hidx.materials.screening import CHOSEN, Screening, with_screening
from hidx.materials.table_sources import Files, element_of, find_source
from hidx.materials.yields import with_yield, yield_choice
from hidx.physics.constants import KG_PER_EV, TARGETS, Target

CELL_MASSES = (0.5, 1e6)  # GeV: from a hydrogen atom to far more than any unit cell


def _qedark_weights(value: Any) -> str | int:
    if value in ("published", "included"):
        return str(value)
    if not str(value).isdecimal() or int(value) < 1:
        raise HidxError(f"must be published, included or a number of k-points, not {value!r}")
    return int(value)


def _energies(value: Any) -> list[float]:
    return [amount(item, "eV") for item in items(value)]


@stage("material", version=4, takes={"source": Input(("material",), find=find_source)})
def material(
    source: xr.Dataset | Files | Sources,
    *,
    name: Label = None,
    band_gap: Energy = None,
    pair_energy: Energy = None,
    density: Density = None,
    cell_mass: CellMass = None,
    screening: Screening | None = None,
    ionization: Annotated[Any, parsed(yield_choice, optional=True)] = None,
    binding_energy: dict[str, Energy] | None = None,
    secondaries: dict[str, NonNegativeInt] | None = None,
    electron_fraction: Fraction = None,
    energy_unit: Label = None,
    q_unit: Label = None,
    qedark_weights: Annotated[Any, parsed(_qedark_weights)] = "published",
    fano_factor: Annotated[float | None, Field(gt=0, le=1)] = None,
    interpolate_missing: bool = False,
    energy: Annotated[Any, parsed(_energies, optional=True)] = None,
    q_max: Energy = None,
    l_max: LMax = None,
) -> xr.Dataset:
    """A target's form factor and charge yield.

    Args:
        source: A built-in name, like Si or Si-ae; a fetched name; a file; a folder of shells.
            For a material with directions: `box`, which is a toy; a file of vsdm's wavelets or of
            f_lm(q); a function that gives |f|² at vectors q (N, 3) in eV; or a list, with a file
            or function for each transition.
        name: The label. One that starts with a known target, like Si-mine, brings its constants.
        band_gap: In eV. It moves the charge yield, and not the table.
        pair_energy: In eV: the energy of each further electron, or a liquid's W.
        density: In g/cm³. A form factor is per cell, so this sets the cell's mass.
        cell_mass: In GeV, or like `721 u`: the mass of the unit cell or atom.
        screening: By default `table` for a dielectric function, `thomas-fermi` for Si-ae, Ge-ae
            and GaAs-ae, and else `none`. `rpa` is computed from the form factor itself.
        ionization: A crystal's charge yield: `step`, `cascade`, `fano`, a table of P(n_e | E), or
            `ramanathan-kurinsky`. By default `cascade` for the -ae crystals, and else `step`.
            A liquid's is `binomial`, or a table. `energy` is for a detector's own response to it.
        binding_energy: In eV, by shell.
        secondaries: The quanta released as the hole fills, by shell.
        electron_fraction: The chance that a liquid's quantum is an electron (0.833).
        energy_unit: For a plain table whose header gives none.
        q_unit: Likewise; `alpha m_e` is a unit too.
        qedark_weights: `published` for QEdark's own files; for another, its number of k-points,
            or `included` if it has all their weights.
        fano_factor: Of the `fano` yield. By default 0.155 for Si, and else 0.13.
        interpolate_missing: Interpolate over the holes of a dielectric function, however many.
        energy: In eV: that of each transition of a material with directions.
        q_max: In eV: the momentum at which its wavelets or its function end.
        l_max: Its last harmonic, at most 48. By default a file's last, and 36 for a function.
    """
    options = table_files.Options(energy_unit, q_unit, qedark_weights, interpolate_missing)
    mass = _in_kg(cell_mass)
    if isinstance(source, Files) and (energy or q_max or l_max is not None):
        source = Sources(source.description)
    if not isinstance(source, Sources) and (energy or q_max or l_max is not None):
        raise HidxError("energy, q_max and l_max are for a file or function with directions")
    if isinstance(source, Sources) or (isinstance(source, xr.Dataset) and "f_lm" in source):
        of_others = {"band_gap": band_gap, "pair_energy": pair_energy, "density": density}
        of_others |= {"screening": screening, "ionization": ionization, "fano_factor": fano_factor}
        of_others |= {"binding_energy": binding_energy, "secondaries": secondaries}
        directional.refuse_settings(of_others | {"electron_fraction": electron_fraction})
        if isinstance(source, Sources):
            options.warn_of_unused("a material with directions", ["q_unit"])
            source = directional.read(source, energy, mass, q_max, q_unit, l_max)
        else:
            options.warn_of_unused("a built-in table or a product")
        return with_mass(source, None, mass).assign_attrs(name=name or source.attrs["name"])
    if density and _is_atom(source):
        raise HidxError("a liquid's rate per kg does not depend on its density")
    if isinstance(source, xr.Dataset):
        options.warn_of_unused("a built-in table or a product")
        table = with_mass(_with_element(source, name or ""), density, mass)
    else:
        files, element = table_files.choose(source.description, name or "")
        if _is_atom(source):
            table = table_files.read_atom(files, element, options, mass, binding_energy or {})
            _warn_of_unknown_secondaries(table, secondaries or {})
        else:
            table = table_files.read_crystal(files[0], element, options, screening, density, mass)
    table = table.assign_attrs(name=name or table.attrs.get("name", "material"))
    if screening:
        table.attrs[CHOSEN] = screening
    constants = {
        "band_gap": band_gap,
        "pair_energy": pair_energy,
        "fano_factor": fano_factor,
        "binding_energy": binding_energy,
        "secondaries": secondaries,
        "electron_fraction": electron_fraction,
    }
    given = {key: value for key, value in constants.items() if value is not None}
    with within(f"material {table.attrs['name']}"):
        return with_yield(with_screening(table, screening), ionization, given)


def _in_kg(cell_mass: float | None) -> float | None:
    least, most = CELL_MASSES
    if cell_mass and not least < cell_mass < most:
        raise HidxError(f"cell_mass is in GeV, and no cell or atom weighs {cell_mass:g} GeV")
    return cell_mass and cell_mass * 1e9 * KG_PER_EV


def _is_atom(source: xr.Dataset | Files) -> bool:
    if isinstance(source, xr.Dataset):
        return "shell" in source.dims
    return is_atomic(source.description[0])


def _with_element(table: xr.Dataset, name: str) -> xr.Dataset:
    """A product keeps its element. One that has none takes its name's."""
    own = table.attrs.get("element", "")
    named = element_of(name or str(table.attrs.get("name", "")))
    if name and own and named and own != named:
        warn(f"the name {name} suggests {named}, but the table and its constants stay {own}'s")
    return table.assign_attrs(element=own or named)


def _warn_of_unknown_secondaries(table: xr.Dataset, given: dict[str, int]) -> None:
    known = TARGETS.get(table.attrs["element"], Target()).secondaries
    if known and (inner := [s for s in table["shell"].values if s not in known | given]):
        warn(f"filling a hole in {', '.join(inner)} frees no quanta here; give their secondaries")
