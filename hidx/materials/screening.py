"""A crystal's screening: the Thomas-Fermi model, or the RPA of the table itself."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.materials.medium import Medium
from hidx.materials.table_sources import built_in_name
from hidx.physics import form_factors
from hidx.physics.constants import TARGETS, C, Target
from hidx.physics.form_factors import centres

Screening = Literal["none", "thomas-fermi", "table", "rpa"]
CHOSEN = "screening_chosen"  # the attribute that says that the user set the screening
NEAR_POLE = 0.5  # a smaller |ε| of the model raises a rate over fourfold


def with_screening(table: xr.Dataset, screening: str | None) -> xr.Dataset:
    """The table with another screening. None leaves it as it is."""
    present = table.attrs.get("screening", "none")
    if screening in (None, present):
        return table
    if present in ("table", "rpa"):
        raise HidxError(f"it already has the screening {present!r}; start from its source")
    if screening == "table":
        raise HidxError("screening 'table' needs a dielectric function, and this is a form factor")
    before = table["form_factor"].transpose(..., "energy", "q")
    bare = before.values if present == "none" else before.values * _model(table) ** 2
    if screening == "rpa":
        after = bare / abs(_own_epsilon(table, bare)) ** 2
    else:
        after = bare if screening == "none" else bare / _model(table) ** 2
    return table.assign(form_factor=before.copy(data=after)).assign_attrs(screening=screening)


def with_default_rpa(table: xr.Dataset) -> xr.Dataset:
    """A built-in crystal takes the RPA, unless the user chose its screening."""
    if built_in_name(table) and "shell" not in table.dims and CHOSEN not in table.attrs:
        return with_screening(table, "rpa")
    return table


def _model(table: xr.Dataset) -> Array:
    constants = TARGETS.get(table.attrs.get("element", ""), Target()).screening
    if constants is None:
        raise HidxError("screening 'thomas-fermi' has constants for Si, Ge and GaAs only")
    return form_factors.thomas_fermi(table["energy"].values, table["q"].values, *constants)


def _own_epsilon(table: xr.Dataset, bare: Array) -> Array:
    if "cell_volume" not in table:
        raise HidxError("screening 'rpa' needs a crystal whose cell has a known volume")
    absorptive = form_factors.loss_function(table["q"].values, bare, float(table["cell_volume"]))
    return form_factors.kramers_kronig(table["energy_edges"].values, absorptive)


def pole_of(medium: Medium, speed: float) -> Medium | None:
    """The cells near the model's pole, as a medium; None if E/q there is over `speed` in km/s."""
    constants = TARGETS.get(medium.element, Target()).screening
    if medium.screening != "thomas-fermi" or constants is None:
        return None
    (crystal,) = medium.channels
    energy, q = centres(crystal.energy_edges), centres(crystal.q_edges)
    near = abs(form_factors.thomas_fermi(energy, q, *constants)) < NEAR_POLE
    if not (near & (C * energy[:, None] < speed * q)).any():
        return None
    return replace(medium, channels=[replace(crystal, values=np.asarray(near, float))])
