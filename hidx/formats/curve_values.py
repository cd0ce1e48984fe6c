"""A curve against mass that is given as arrays or as a function, and not in a file."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.physics.tabulated_mediator import sampled
from hidx.physics.units import factor

QUANTITIES = ("sigma_e", "sigma_n", "sigma", "coupling")  # "sigma" is that of the result
MASSES = np.logspace(-9, 7, 16 * 200 + 1)  # MeV: where a function is sampled


def is_pair_of_arrays(value: Any) -> bool:
    """Whether a sequence is one curve, (masses, values), and not a list of two curves."""
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        return False
    first = value[0]
    is_array = isinstance(first, list | tuple | np.ndarray | pd.Series | xr.DataArray)
    if isinstance(first, xr.DataArray) and first.name not in first.dims and "m_chi" in first.dims:
        return False  # it has its own masses, and so is a whole curve
    items = first.values if isinstance(first, pd.Series | xr.DataArray) else first
    return is_array and all(np.isscalar(item) for item in items)


def as_entry(value: Any, quantity: str) -> Mapping[str, Any]:
    """Each short form stands for a table of keys."""
    if isinstance(value, xr.DataArray):
        return _from_labelled(value.squeeze(), quantity)
    if isinstance(value, pd.DataFrame):
        return {str(name): column for name, column in value.items()}
    if is_pair_of_arrays(value):
        return {"m_chi": value[0], quantity: value[1]}
    if callable(value):
        return {"function": value}
    return value if isinstance(value, Mapping) else {"file": value}


def _from_labelled(values: xr.DataArray, quantity: str) -> dict[str, Any]:
    if values.dims != ("m_chi",) or "m_chi" not in values.coords:
        raise HidxError("give values along the axis m_chi alone, or select one label of the others")
    units = {
        "mass_unit": values["m_chi"].attrs.get("units"),
        "sigma_unit": values.attrs.get("units"),
    }
    name = str(values.name) if values.name in QUANTITIES else quantity
    return {"m_chi": values["m_chi"].values, name: values.values} | units


def points_of(entry: Mapping[str, Any], *, of_coupling: bool) -> tuple[Array, Array]:
    """Masses in MeV, and values in cm² or as a coupling. The entry's units are those by default."""
    if of_coupling and not entry.get("mass_unit"):
        raise HidxError("set mass_unit, since a boson's mass is often in eV and hidx's are in MeV")
    to_MeV = factor(entry.get("mass_unit") or "MeV", "MeV")
    scale = 1.0 if of_coupling else factor(entry.get("sigma_unit") or "cm^2", "cm^2")
    if "function" in entry:
        masses, values = _from_function(entry["function"], MASSES / to_MeV)
    else:
        (name,) = set(QUANTITIES) & set(entry)
        masses, values = _from_arrays(np.array(entry["m_chi"], float), np.array(entry[name], float))
    return masses * to_MeV, values * scale


def _from_arrays(masses: Array, values: Array) -> tuple[Array, Array]:
    if masses.ndim != 1 or masses.shape != values.shape or (~np.isnan(values)).sum() < 2:
        raise HidxError("a curve needs two or more masses, and one value for each")
    if not (np.isfinite(masses) & (masses > 0)).all() or (values <= 0).any():
        raise HidxError("its masses and values must be above 0, and not logarithms")
    if masses.max() < 1e-12:
        raise HidxError("too small a mass; are the arrays swapped?")
    return masses[~np.isnan(values)], values[~np.isnan(values)]


def _from_function(function: Callable[[Any], Any], masses: Array) -> tuple[Array, Array]:
    """The curve ends where the function stops being finite and positive."""
    values = sampled(function, masses, "the mass")
    values = np.where(values.imag == 0, values.real, np.nan)
    known = np.flatnonzero(np.isfinite(values) & (values > 0))
    if len(known) < 2:
        raise HidxError("the function gives no finite value above 0, at any mass")
    if (gaps := np.diff(known) > 1).any():
        raise HidxError(
            f"the function is not finite and above 0 just past a mass of "
            f"{masses[known[:-1][gaps][0]]:.4g}, and is again later; give each piece as a curve"
        )
    return masses[known], values[known]
