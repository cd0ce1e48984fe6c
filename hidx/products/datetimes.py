"""Dates: datetime64 in UTC in memory, and CF's seconds since 1970 in a file."""

import numpy as np
import xarray as xr

from hidx.errors import HidxError
from hidx.products.specs.variable import TIME

EPOCH = np.datetime64("1970-01-01", "us")
EARLIEST, LATEST = np.datetime64("1900", "us"), np.datetime64("2200", "us")
CF = {"units": TIME, "calendar": "proleptic_gregorian"}


def as_dates(name: str, variable: xr.Variable) -> xr.Variable:
    """Dates to the microsecond, which is what a file keeps, from dates or from CF's numbers."""
    values, units = variable.values, str(variable.attrs.get("units", ""))
    if values.dtype.kind in "fiu" and " since " in units:
        values = _decode(name, variable)
    elif values.dtype.kind == "f" and np.isnan(values).all():
        values = np.full(values.shape, "NaT", "M8[us]")
    if values.dtype.kind != "M":
        raise HidxError(f"{name} must hold dates (numpy.datetime64), not {values.dtype.name}")
    dates = values.astype("M8[us]")
    if (outside := (dates < EARLIEST) | (dates > LATEST)).any():
        raise HidxError(f"{name} must be from the years 1900 to 2200, not {dates[outside][0]}")
    attrs = {key: value for key, value in variable.attrs.items() if key not in CF}
    return xr.Variable(variable.dims, dates.astype("M8[ns]"), attrs)


def _decode(name: str, variable: xr.Variable) -> np.ndarray:
    if variable.attrs["units"] == TIME:  # rounded, so that a trip through a file changes nothing
        return EPOCH + np.round(variable.values * 1e6).astype("m8[us]")
    try:
        return xr.decode_cf(xr.Dataset({name: variable}))[name].values
    except (ValueError, OverflowError):
        raise HidxError(f"{name} has units that are no date: {variable.attrs['units']!r}") from None


def as_seconds(variable: xr.Variable) -> xr.Variable:
    """Dates as a file holds them. NaT becomes NaN."""
    seconds = (variable.values.astype("M8[us]") - EPOCH) / np.timedelta64(1, "s")
    return xr.Variable(variable.dims, seconds, variable.attrs | CF)
