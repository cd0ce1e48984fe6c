"""An excluded region with two ends: the limit below, and the ceiling that the Earth sets."""

from typing import Any

import numpy as np
import xarray as xr

from hidx.plots.masses import curve
from hidx.plots.style import Pen

SHADE = 0.1  # the opacity of the region


def ceiling_of(limits: xr.Dataset, limit: xr.DataArray) -> xr.DataArray | None:
    """The ceiling that goes with one of their curves, if they were made with `earth=True`."""
    return limits.get("ceiling" if limit.name == "sigma_e" else "sensitivity_ceiling")


def draw_region(
    pen: Pen, limit: xr.DataArray, ceiling: xr.DataArray, style: dict[str, Any]
) -> None:
    """Masses at which nothing is excluded are left blank. Toys get both lines, and no shade."""
    limit = limit.where(np.isfinite(limit))
    pen.hold([limit, ceiling], 5)
    if limit.isnull().all():
        style = style | {"label": f"{style['label']}: nothing is excluded".removeprefix(": ")}
    curve(pen, limit, style)
    curve(pen, ceiling, style if "toy" in limit.dims else style | {"label": None})
    if "toy" in limit.dims:
        return
    masses, color = limit["m_chi"].values, style["color"]
    pen.between(masses, limit, ceiling, color=color, alpha=SHADE)
    # The region closes somewhere before the next mass, so its side is dotted.
    is_blank = np.pad(limit.isnull().values, 1)
    for place in np.flatnonzero(~is_blank[1:-1] & (is_blank[:-2] | is_blank[2:])):
        pen.ax.plot([masses[place]] * 2, [limit[place], ceiling[place]], ":", color=color, lw=1)
