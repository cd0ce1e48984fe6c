"""A detector's reach, against mass or against exposure."""

from dataclasses import replace
from typing import Any

import xarray as xr

from hidx.plots import other_curves as others
from hidx.plots.mass_axis import log_x
from hidx.plots.masses import MARKED
from hidx.plots.other_curves import OwnCurves, Published
from hidx.plots.style import FAR, HUES, Pen, text


def against_mass(
    pen: Pen, reach: xr.Dataset, *, published: Published = False, curves: OwnCurves = None
) -> None:
    """A colour for each exposure, with the exclusion solid and the discovery dashed."""
    others.check_published(pen, reach, published)
    others.cross_section_axes(pen, reach)
    _pairs(pen, reach, "m_chi", "total_exposure")
    others.draw_others(pen, reach, published, curves)


def against_exposure(pen: Pen, reach: xr.Dataset) -> None:
    """A colour for each mass."""
    _pairs(pen, reach, "total_exposure", "m_chi")
    log_x(pen.ax, reach["total_exposure"].values)
    pen.ax.set_xlabel("exposure [kg year]")


def _halos_of(reach: xr.Dataset) -> str:
    """The one halo, or the set, that it assumes."""
    if "halos" in reach:
        return f"{reach['halos'].item()} halos"
    return str(reach["halo"].item())


def _pairs(pen: Pen, reach: xr.Dataset, along: str, each: str) -> None:
    marker = "o" if reach.sizes[along] < MARKED else ""
    for part, style in replace(pen, palette=HUES).curves(reach, "F_DM", each):
        if pen.label is None:
            style["label"] = f"{text(_halos_of(reach))}, {style['label']}"
        dashed: dict[str, Any] = {"color": style["color"], "linestyle": "--"}
        for name, look in (("exclusion", style | {"linestyle": "-"}), ("discovery", dashed)):
            values = part[name]
            pen.hold(values, 3)
            pen.ax.plot(part[along], values.clip(max=FAR), marker=marker, **look)
    level, sigmas = 100 * float(reach["cl"]), float(reach["local_significance"])
    pen.ax.plot([], [], "-", color="grey", label=f"median exclusion, {level:g}% CL")
    pen.ax.plot([], [], "--", color="grey", label=f"median discovery, {sigmas:g}σ local")
    pen.ax.set_ylabel(rf"${others.SYMBOLS[others.cross_section_of(reach)]}$ [cm$^2$]")
