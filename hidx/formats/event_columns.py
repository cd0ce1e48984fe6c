"""Columns that count events: as such, or as a rate that an exposure multiplies."""

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.formats.columns import Columns
from hidx.formats.experiment import MAX_COUNTS, RATE
from hidx.physics.units import factor


def events_in(unit: str) -> float | None:
    """The events that a unit stands for; None if it is no plain number."""
    try:
        return factor(unit.strip("-#").replace("bin", "event"), "")
    except HidxError:
        return None


def events_per_unit(columns: Columns, unit: str, exposure: Array) -> Array:
    """What turns a column into events: a rate is multiplied by the exposure."""
    if (events := events_in(unit)) is not None:
        return np.full(len(exposure), events)
    scale = factor(unit, RATE) * exposure
    if np.isnan(exposure).any():
        raise HidxError(
            f"{columns.rows[0].place}: a rate needs an exposure; add the column, or set exposure"
        )
    return scale


def events_of(
    columns: Columns, name: str, scale: Array, what: str, where: Array | bool = True
) -> Array:
    values = columns.numbers(name, where)
    columns.require(name, values >= 0, f"{what} must be a number that is not negative")
    columns.require(name, ~columns.percent(name), f"{what} cannot be a percentage")
    columns.require(name, values * scale <= MAX_COUNTS, f"{what} must be at most {MAX_COUNTS:g}")
    return values * scale
