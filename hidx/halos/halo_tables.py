"""From a halo's table to η: which function the table holds, and what becomes of its norm."""

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.formats.curves import SpeedTable
from hidx.physics.halo_functions import Eta, from_cumulative, from_eta, in_order, mixed, tabulated

NORM_TOLERANCE = 0.01  # a coarse table's integral is no better
CUT_OFF = 1e-3  # of η's peak: a table that ends above this has lost its tail


def table_eta(
    table: SpeedTable, label: str, normalize: bool | None, *, confirmed: bool
) -> tuple[Eta, float]:
    """η in s/km, and its integral. `confirmed` says that the user has vouched for the kind."""
    speed, values = in_order(table.speed, table.values)
    if table.kind in (None, "f") and not confirmed:
        _doubt(speed, values, label, named=table.kind is not None)
    if table.kind == "cdf":
        shape = from_cumulative(speed, values)
    elif table.kind == "eta":
        shape = from_eta(speed, values / _integral(table))
        if values[-1] > CUT_OFF * values[0]:
            warn(f"{label}: η is taken as 0 past {speed[-1]:g} km/s; extend it to the halo's end")
    else:
        shape = tabulated(speed, values)
    norm = table_norm(table, normalize)
    if table.kind == "eta" and normalize is None:
        normalize = _scale_eta(norm, speed[0])
    kept = kept_norm(norm, normalize, f"{label} integrates to {norm:.4g}", "...")
    return mixed([shape], [kept]), kept


def _integral(table: SpeedTable) -> float:
    speed, values = in_order(table.speed, table.values)
    if table.kind == "cdf":
        return values.max()
    below = speed[0] * values[0] if table.kind == "eta" else 0
    return np.trapezoid(values, speed) + below


def kept_norm(norm: float, normalize: bool | None, told: str, rest: str) -> float:
    """The norm that a halo is to have. `rest` stands for the other keys in the advice."""
    if normalize is None and not is_one(norm):
        warn(
            f"{told}, and that is scaled to 1. To keep it, write the halo as "
            f"{{{rest}, normalize = false}}; normalize = true scales without this warning"
        )
    return float(norm) if normalize is False else 1.0


def is_one(norm: float) -> bool:
    return abs(norm - 1) <= NORM_TOLERANCE


def _doubt(speed: Array, values: Array, label: str, *, named: bool) -> None:
    """A speed distribution rises from 0 and falls again, where η only falls and a cdf rises."""
    peak = values.max()
    start = values[1] if speed[0] == 0 == values[0] and len(speed) > 10 else values[0]
    if start >= 0.999 * peak > values[-1]:
        like, kind = f"starts at its peak, at {speed[0]:g} km/s, as η(v_min) does", "eta"
    elif values[-1] >= 0.999 * peak > values[0]:
        like, kind = "ends at its peak, as a cumulative table does", "cdf"
    else:
        return
    if named:
        warn(
            f"{label} is taken as the speed distribution f(v), but {like}. If it is that, name "
            f"its column {kind}; a distribution of velocities needs the factor 4πv²"
        )
    else:
        raise HidxError(
            f'the curve {like}. Say what it is: write the halo as {{file = ..., kind = "{kind}"}}, '
            f'or head its column {kind}. kind = "f" takes it as the speed distribution'
        )


def table_norm(table: SpeedTable, normalize: bool | None) -> float:
    """The share of the local density that a table holds.

    With speeds in another unit and none for the values, those could be in s/km all the same.
    """
    norm = _integral(table)
    if table.unit_known or table.speed_factor == 1 or is_one(norm):
        return norm
    if is_one(in_s_per_km := norm * table.speed_factor):
        return in_s_per_km
    if normalize is False:
        raise HidxError("to keep its norm, give the second column a unit, such as [s/km]")
    return norm


def _scale_eta(norm: float, first_speed: float) -> bool | None:
    """`normalize` for a table of η, whose integral says nothing if the slow part is missing."""
    if is_one(norm):
        return False
    if first_speed > 0:
        raise HidxError(
            f"η starts at {first_speed:g} km/s and integrates to {norm:.4g}, so its unit cannot be "
            "checked. Set normalize = false if it is in s/km"
        )
    return None
