"""Material products from the grids that the readers return, and back to the response's input."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.formats.grids import Grid, check_cells
from hidx.physics import form_factors
from hidx.physics.constants import ELECTRON_FRACTION, KG_PER_U, TARGETS, Target
from hidx.physics.form_factors import centres, subdivide
from hidx.physics.ionization import Quanta, Tabulated, Yield
from hidx.physics.response import Channel
from hidx.products.build import build
from hidx.products.lineage import content_hash

NOMINAL_CELL = 100 * KG_PER_U  # a rate from ε depends on the density alone, so any cell serves
YIELD_FROM = "yield_constants"  # the attribute that notes what a yield was computed from
# The constants that each model of the charge yield takes.
YIELD_CONSTANTS = {
    "step": ("band_gap", "pair_energy"),
    "cascade": ("band_gap", "pair_energy"),
    "fano": ("band_gap", "pair_energy", "fano_factor"),
    "binomial": ("pair_energy", "binding_energy", "secondaries", "electron_fraction"),
}


def _product(energy: Array, q: Array, variables: dict[str, Any], **attrs: Any) -> xr.Dataset:
    known = {name: value for name, value in variables.items() if value is not None}
    coords = {"energy": centres(energy), "q": centres(q), "shell": attrs.pop("shells", [])}
    return build("material", known | {"energy_edges": energy, "q_edges": q}, coords, **attrs)


def _cell_volume(target: Target) -> float | None:
    """In cm³."""
    if target.cell_mass and target.density:
        return target.cell_mass * KG_PER_U * 1e3 / target.density
    return None


def crystal_table(
    grid: Grid, element: str, screening: str | None, density: float | None, cell_mass: float | None
) -> xr.Dataset:
    """A crystal, with the file's constants or else its element's. Cell mass in kg."""
    target = TARGETS.get(element, Target())
    volume = grid.cell_volume or _cell_volume(target)
    mass = cell_mass or grid.cell_mass or (target.cell_mass and target.cell_mass * KG_PER_U)
    energy, q, values, screened = grid.energy, grid.q, grid.values, False
    if grid.kind == "dielectric":
        if not (density or (mass and volume)):
            raise HidxError("the density is not known; set density, or name a known material")
        mass = mass or NOMINAL_CELL
        volume = mass * 1e3 / density if density else volume
        energy, q = subdivide(energy, 0.002, 0.1), subdivide(q, 0.01)
        check_cells(len(energy) * len(q))
        epsilon = form_factors.interpolate(grid.energy, grid.q, values, centres(energy), centres(q))
        screened = screening in (None, "table")
        values = form_factors.from_dielectric(centres(q), epsilon, volume or 0, screened=screened)
    else:
        if grid.kind == "points":
            energy, q = form_factors.edges_around(energy), form_factors.edges_around(q)
        if density:
            mass = mass_at_density(density, volume, cell_mass)
        if not mass:
            raise HidxError("the cell's mass is not known; set cell_mass, or name a known material")
    variables = {
        "form_factor": values,
        "cell_mass": mass,
        "cell_volume": volume,
        "band_gap": grid.band_gap or target.band_gap,
        "pair_energy": target.pair_energy,
    }
    screening = "table" if screened else "none"
    return _product(energy, q, variables, element=element, screening=screening)


def with_mass(table: xr.Dataset, density: float | None, mass: float | None) -> xr.Dataset:
    """A product with another density in g/cm³, or another mass of its cell in kg."""
    if density:
        mass = mass_at_density(density, float(table.get("cell_volume", 0)), mass)
    return table.assign(cell_mass=table["cell_mass"].copy(data=mass)) if mass else table


def mass_at_density(density: float, volume: float | None, cell_mass: float | None) -> float:
    """A form factor is per cell, so a density can only say what the cell weighs."""
    if cell_mass or not volume:
        raise HidxError("this form factor is per unit cell: set cell_mass, and not density")
    return density * volume / 1e3


def atomic_table(shells: Mapping[str, Grid], element: str, mass: float | None) -> xr.Dataset:
    """An atom, its shells interpolated to common cells. Binding energies may still be NaN."""
    target = TARGETS.get(element, Target())
    if not (mass := mass or (target.cell_mass and target.cell_mass * KG_PER_U)):
        raise HidxError("the atom's mass is not known; set cell_mass, or name a known material")
    if missing := [shell for shell in target.binding if shell not in shells]:
        warn(
            f"{element} has no table for the shells {', '.join(missing)}: their events are left out"
        )
    names = sorted(shells, key=lambda shell: (target.binding.get(shell, np.inf), shell))
    grids = [shells[name] for name in names]
    energy = subdivide(_merged([grid.energy for grid in grids]), 0.04)
    q = subdivide(_merged([grid.q for grid in grids]), 0.02)
    check_cells(len(names) * len(energy) * len(q))
    cells = centres(energy), centres(q)
    values = [form_factors.interpolate_logs(g.energy, g.q, g.values, *cells) for g in grids]
    variables = {
        "form_factor": xr.Variable(("shell", "energy", "q"), np.array(values, np.float32)),
        "cell_mass": mass,
        "pair_energy": target.pair_energy,
        "binding_energy": [target.binding.get(name, np.nan) for name in names],
        "secondaries": [target.secondaries.get(name, 0) for name in names],
        "energy_max": [grid.energy[-1] for grid in grids],
        "electron_fraction": ELECTRON_FRACTION,
    }
    return _product(energy, q, variables, element=element, screening="none", shells=names)


def _merged(axes: list[Array]) -> Array:
    """All points of several axes, but only one of any that differ by rounding."""
    points = np.unique(np.concatenate(axes))
    return points[np.append(True, np.diff(np.log(points)) > 1e-4)]


def ionization_model(material: xr.Dataset) -> str:
    """step, cascade, fano, table, binomial or energy."""
    if "ionization_probability" in material:
        return str(material.attrs.get("ionization", "table"))
    return "binomial" if "shell" in material.dims else "step"


def with_constants_noted(material: xr.Dataset) -> xr.Dataset:
    """A computed yield is a table, so a later edit of its constants would not reach it."""
    if (model := ionization_model(material)) not in ("cascade", "fano"):
        return material
    constants = {name: float(material[name]) for name in YIELD_CONSTANTS[model]}
    return material.assign_attrs({YIELD_FROM: json.dumps(constants)})


def edited_constants(material: xr.Dataset) -> dict[str, float]:
    """Those that are no longer what the yield was computed from."""
    if ionization_model(material) not in ("cascade", "fano"):
        return {}
    noted = json.loads(material.attrs.get(YIELD_FROM, "{}"))
    present = {name: float(material[name]) for name in noted if name in material}
    return {name: value for name, value in present.items() if value != noted[name]}


def table_hash(material: xr.Dataset) -> str:
    """The same for two materials only if they give the same response."""
    return content_hash(material.variables)[:16]


def channels(material: xr.Dataset) -> list[Channel]:
    """What the response integrates. This is the one place where crystals and atoms differ."""
    energy, q = _edges(material, "energy"), _edges(material, "q")
    values = material["form_factor"].transpose(..., "energy", "q").values
    if "ionization_probability" not in material:
        check_constants(material, ionization_model(material))
    if edited := ", ".join(edited_constants(material)):
        raise HidxError(
            f"the material's {edited} was edited after its charge yield was computed; "
            "pass it through hidx.material, which computes that again"
        )
    if "shell" in material.dims:
        as_crystal = values / form_factors.res_over_crystal(centres(energy), centres(q))
        ends = np.broadcast_to(material.get("energy_max", energy[-1]), len(values))
        yields = _yields_by_shell(material)
        # A table of the yield may end before the form factor does, or before a deep shell opens.
        ends = np.clip(list(map(_end_of, yields)), energy[0], ends)
        shells = material["binding_energy"].values, ends, yields
        return [
            Channel(energy, q, table, float(binding), end, charge)
            for table, binding, end, charge in zip(as_crystal, *shells, strict=True)
        ]
    charge: Yield
    if "ionization_probability" in material:
        charge = _tabulated(material["ionization_probability"])
        end = min(energy[-1], charge.energy[-1])
    else:
        charge = Quanta(float(material["band_gap"]), float(material["pair_energy"]))
        end = energy[-1]
    return [Channel(energy, q, values, 0.0, end, charge)]


def _yields_by_shell(material: xr.Dataset) -> list[Yield]:
    """Against the electron's kinetic energy. A liquid's table goes by the whole deposit."""
    if "ionization_probability" in material:
        whole, bindings = _tabulated(material["ionization_probability"]), material["binding_energy"]
        return [Tabulated(whole.energy - binding, whole.table) for binding in bindings.values]
    w, fraction = float(material["pair_energy"]), float(material["electron_fraction"])
    return [Quanta(0, w, fraction, int(more)) for more in material["secondaries"].values]


def _end_of(charge: Yield) -> float:
    return float(charge.energy[-1]) if isinstance(charge, Tabulated) else np.inf


def check_constants(material: xr.Dataset, model: str) -> None:
    """See that a model of the yield has all its constants."""
    for name in YIELD_CONSTANTS.get(model, ()):
        if name not in material:
            raise HidxError(f"{name} is not known; set it, or name a known material")
        if (missing := material[name].isnull()).any():
            shells = ", ".join(material["shell"].values[missing])
            raise HidxError(f"{name} is not known for {shells}; set it, or name a known material")


def _edges(material: xr.Dataset, axis: str) -> Array:
    edges, points = material[f"{axis}_edges"].values, material[axis].values
    if len(edges) != len(points) + 1:
        raise HidxError("the material's cell edges do not fit its form factor; was it sliced?")
    if not ((edges[:-1] <= points) & (points <= edges[1:])).all():
        raise HidxError(
            f"the material's {axis} lies outside its {axis}_edges; change both together"
        )
    return edges


def _tabulated(chance: xr.DataArray) -> Tabulated:
    """By the labels of n_e, which a selection may have left with gaps."""
    from_one = chance.reindex(n_e=np.arange(1, chance["n_e"].values[-1] + 1), fill_value=0)
    table = from_one.transpose("ionization_energy", "n_e").values
    if table.sum(axis=1).max() > 1.001:
        raise HidxError("the material's ionization_probability sums to over 1")
    return Tabulated(chance["ionization_energy"].values, table)


def threshold_energy(material: xr.Dataset) -> float:
    """The least deposit in eV that frees an electron."""
    if "shell" in material.dims:
        return float(material["binding_energy"].min())
    if "ionization_probability" in material:
        first = material["ionization_probability"].any("n_e").values.argmax()
        return float(material["ionization_energy"][max(first - 1, 0)])
    return float(material["band_gap"])
