"""Which of a response's tables stand for each experiment's material."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, unknown, warn
from hidx.folding.by_energy import is_by_energy, suitable_tables
from hidx.materials.table_sources import element_of
from hidx.physics.energy_nodes import BY_ENERGY

MAX_COMBINATIONS = 64
ALL = "all"

Tables = Mapping[str, Sequence[str]]  # by material or element: labels in a response
Candidates = list[tuple[str, ...]]  # for each experiment: its tables, or none if it is not fitted


def hashes(response: xr.Dataset) -> Mapping[str, str]:
    return dict(zip(response["material"].values, response["table_hash"].values, strict=True))


def elements(response: xr.Dataset) -> dict[str, str]:
    """Each table's element. Where a response does not record one, its label may start with it."""
    recorded = response["element"].to_series() if "element" in response else {}
    labels = map(str, response["material"].values)
    return {label: str(recorded.get(label, "")) or element_of(label) for label in labels}


def names_for(material: str, response: xr.Dataset) -> list[str]:
    """What a setting may call an experiment's material, the more exact first."""
    element = elements(response).get(material) or element_of(material)
    return list(dict.fromkeys(name for name in (material, element) if name))


def chosen(tables: Tables | str | None, response: xr.Dataset, spectrum: xr.Dataset) -> Tables:
    """The setting `tables`, checked. `all` is every table of each experiment's element."""
    if not isinstance(tables, str):
        _check_tables(tables or {}, response, spectrum)
        return tables or {}
    known = elements(response)
    wanted = {name for own in spectrum["material"].values for name in names_for(own, response)}
    every = {name: [label for label in known if known[label] == name] for name in sorted(wanted)}
    if all(len(labels) < 2 for labels in every.values()):
        warn(
            'tables="all" has no effect, as the response has one table of each element; make it '
            'with yields=["cascade", "step"], screenings=["thomas-fermi", "rpa"], or more '
            "materials"
        )
    return {element: labels for element, labels in every.items() if labels}


def _check_tables(tables: Tables, response: xr.Dataset, spectrum: xr.Dataset) -> None:
    """That every entry of `tables` has an experiment, and names tables of its element."""
    known = elements(response)
    materials = [name for own in spectrum["material"].values for name in names_for(own, response)]
    for material, labels in tables.items():
        if material not in materials:
            raise unknown("material in tables", material, dict.fromkeys(materials))
        element = known.get(material) or element_of(material)
        for label in labels:
            if label not in known:
                raise unknown(f"table for {material} in the response", label, known)
            if element and known[label] and known[label] != element:
                raise HidxError(f"tables: {label} is a table of {known[label]}, not of {element}")


def candidates(
    response: xr.Dataset, spectrum: xr.Dataset, used: Array, tables: Tables
) -> Candidates:
    names, materials = (map(str, spectrum[key].values) for key in ("experiment", "material"))
    experiments = zip(names, materials, is_by_energy(spectrum), used, strict=True)
    return [
        _tables_for(name, material, response, tables, of_energy=of_energy) if bins.any() else ()
        for name, material, of_energy, bins in experiments
    ]


def _tables_for(
    name: str, material: str, response: xr.Dataset, tables: Tables, *, of_energy: bool
) -> tuple[str, ...]:
    """Those that the user chose, or that of the same label, or the only one of the element."""
    for key in names_for(material, response):
        if key in tables:
            wanted = response.sel(material=sorted(tables[key]))
            return tuple(elements(suitable_tables(wanted, name, material, of_energy=of_energy)))
    known = elements(suitable_tables(response, name, material, of_energy=of_energy))
    element = element_of(material)
    for label in (material, f"{material}-{BY_ENERGY}"):
        if label in known:
            return (label,)
    alike = [label for label in known if element and known[label] == element]
    if not alike:
        raise HidxError(
            f"{name} needs the material {material!r}, but the response has only {', '.join(known)}"
        )
    choice = f"tables={{{element!r}: {alike[:1]}}}"
    if len(alike) > 1:
        raise HidxError(
            f"{name} needs {material}, and the response has several tables of it: "
            f"{', '.join(alike)}. Choose one with {choice}, or their mixtures with tables='all'"
        )
    if material != element:
        warn(
            f"{name} names the table {material!r}, but the response has only {alike[0]!r}, which "
            f"is used. Add that table to the response, or confirm with {choice}"
        )
    return (alike[0],)


def combinations(found: Candidates) -> Array:
    """(choice, experiment): labels. Experiments with the same candidates share their choice."""
    groups = sorted({group for group in found if group})
    if (count := math.prod(map(len, groups))) > MAX_COMBINATIONS:
        raise HidxError(
            f"tables gives {count} combinations, over the limit of {MAX_COMBINATIONS}; "
            "keep the tables that differ most"
        )
    choices = [dict(zip(groups, chosen, strict=True)) for chosen in itertools.product(*groups)]
    return np.array([[choice.get(group, "") for group in found] for choice in choices], object)


def joint_hashes(response: xr.Dataset, found: Candidates) -> list[str]:
    """For each experiment, the hashes of its tables."""
    known = hashes(response)
    return [" ".join(known.get(label, "") for label in labels) for labels in found]
