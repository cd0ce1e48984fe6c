"""Figures of the waves in a series of counts."""

from typing import Any

import xarray as xr
from matplotlib.ticker import NullFormatter, ScalarFormatter

from hidx.physics.sidereal import SIDEREAL_DAY
from hidx.physics.units import factor
from hidx.plots.style import Pen, one_point, text

SIDEREAL_HOURS = 24 * SIDEREAL_DAY


def periodogram(pen: Pen, product: xr.Dataset) -> None:
    """The power at each period, and the level that noise seldom reaches anywhere."""
    level = f"{100 * float(product['cl']):g}%"
    for part, style in pen.curves(one_point(product), "channel", "toy"):
        pen.ax.plot(part["period"], part["power"], lw=0.8, **_in_bin(style, pen))
        pen.ax.axhline(float(part["threshold"]), color=style["color"], ls="--", lw=1)
    pen.ax.plot([], [], "--", color="grey", lw=1, label=f"noise stays below, {level}")
    pen.ax.set_ymargin(0.3)  # leaves room for the legend
    pen.ax.set(ylim=(0, None), ylabel=r"$\Delta\chi^2$ of a wave of any phase")
    _period_axis(pen, product)


def bounds(pen: Pen, product: xr.Dataset, *, per: str = "kg year") -> None:
    """The upper limit at each period for any phase, and at the sidereal day for the peak's."""
    scale, level = factor(per, "kg year"), f"{100 * float(product['cl']):g}%"
    for part, style in pen.curves(one_point(product), "channel", "toy"):
        pen.ax.plot(part["period"], scale * part["bound"], lw=0.8, **_in_bin(style, pen))
        pen.span(scale * part["bound"].values, decades=3)
        if "peak" in part:
            pen.ax.plot(SIDEREAL_HOURS, scale * part["upper"], "v", color=style["color"])
            pen.ax.plot([], [], "v", color="grey", label="with the phase known")
            pen.span(scale * part["upper"].values)
    pen.ax.set(ylabel=text(f"amplitude in events / ({per}), {level} limit"))
    _period_axis(pen, product)


def _in_bin(style: dict[str, Any], pen: Pen) -> dict[str, Any]:
    return style if pen.label else style | {"label": f"bin {style['label']}"}


def _period_axis(pen: Pen, product: xr.Dataset) -> None:
    pen.ax.axvline(SIDEREAL_HOURS, color="black", ls=":", lw=1, label="sidereal day")
    pen.ax.set(xlabel="period [h]", xscale="log")
    if product["period"][-1] < 30 * product["period"][0]:
        pen.ax.xaxis.get_major_locator().set_params(base=2, subs=(1, 1.5))  # type: ignore[call-arg]
        pen.ax.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
