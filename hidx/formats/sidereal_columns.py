"""Counts that are folded by sidereal time: the columns sidereal_start and sidereal_end."""

from collections.abc import Sequence

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.formats.columns import Columns
from hidx.physics.sidereal_windows import HOURS, NAMES, overlapping

HOURS_PER_UNIT = dict.fromkeys(("h", "hr", "hour", "hours"), 1.0)
HOURS_PER_UNIT |= dict.fromkeys(("°", "deg", "degree", "degrees"), HOURS / 360)


def windows_in(columns: Columns, has_times: bool) -> Array | None:
    """(row, 2): the local sidereal hours at which each row's window opens and closes."""
    present = [name for name in NAMES if name in columns and not columns.blank(name).all()]
    if not present:
        return None
    if len(present) == 1 or not has_times:
        raise HidxError(
            "counts that are folded by sidereal time need the columns sidereal_start and "
            "sidereal_end, and start and end for the dates that were folded"
        )
    windows = np.column_stack([_hours(columns, name) for name in NAMES])
    columns.require(NAMES[1], windows[:, 0] != windows[:, 1], "the sidereal window is empty")
    problem = "its sidereal window overlaps another; two windows must be the same or apart"
    columns.require(NAMES[0], ~overlapping(windows), problem)
    return windows


def window_variables(windows: Sequence[Array | None], bins: int) -> dict[str, Array]:
    """A spectrum's variables, if the counts of any experiment are folded. The others have NaN."""
    if all(own is None for own in windows):
        return {}
    padded = np.full((len(windows), bins, 2), np.nan)
    for rows, own in zip(padded, windows, strict=True):
        if own is not None:
            rows[: len(own)] = own
    return dict(zip(NAMES, np.moveaxis(padded, -1, 0), strict=True))


def _hours(columns: Columns, name: str) -> Array:
    if (unit := columns[name].unit.lower()) not in HOURS_PER_UNIT:
        raise HidxError(f"the column {columns[name].title} needs its unit; write '{name} [hour]'")
    hours = columns.numbers(name) * HOURS_PER_UNIT[unit]
    columns.require(name, (hours >= 0) & (hours <= HOURS), "a sidereal time is from 0 to 24 hours")
    return hours
