"""Figures of rates through the year."""

import numpy as np
import xarray as xr
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from hidx.errors import HidxError, unknown
from hidx.physics.units import factor
from hidx.plots.blind import shade_blind
from hidx.plots.spectra import best_point, poisson_errors
from hidx.plots.style import Pen, one_point, text


def all_timed(spectrum: xr.Dataset) -> bool:
    return "start" in spectrum and bool(spectrum["start"].notnull().any("bin").all())


def one_channel(spectrum: xr.Dataset, channel: str | None) -> tuple[xr.Dataset, str]:
    """The experiments that have it with times, with its bins marked as `shown`; and its label."""
    if "start" not in spectrum or not (timed := spectrum["start"].notnull()).any():
        raise HidxError("the counts have no times")
    channels = list(dict.fromkeys(spectrum["bin_label"].values[timed.values].tolist()))
    channel = channel or channels[0]
    if channel not in channels:
        raise unknown("channel", channel, channels)
    shown = timed & (spectrum["bin_label"] == channel) & (spectrum["exposure"] > 0)
    spectrum = spectrum.assign(shown=shown).isel(experiment=shown.any("bin").values)
    return best_point(spectrum)[0], channel


def series(
    pen: Pen, spectrum: xr.Dataset, *, channel: str | None = None, per: str = "kg year"
) -> None:
    """One channel's rate against time, by default the first's; and what a fit expects of it."""
    shown, channel = one_channel(spectrum, channel)
    for part, style in pen.curves(shown, "experiment", "toy"):
        part = part.isel(bin=part["shown"].values).sortby("start")
        middle = (part["start"] + (part["end"] - part["start"]) / 2).values
        counts, scale = part["counts"].values, factor(per, "kg year") / part["exposure"].values
        look = {"color": style["color"], "label": style["label"], "ms": 4, "lw": 1}
        pen.ax.errorbar(middle, counts * scale, poisson_errors(counts) * scale, fmt="o", **look)
        shade_blind(pen, part, part["start"].values, part["end"].values)
        if "expected" in part:
            fitted = part["expected"].transpose(..., "bin").values.reshape(-1, len(counts))
            pen.ax.plot(middle, (fitted * scale).T, color=style["color"], lw=1)
            pen.ax.plot([], [], color="grey", lw=1, label="fit")
    dates = AutoDateLocator()
    pen.ax.xaxis.set(major_locator=dates, major_formatter=ConciseDateFormatter(dates))
    pen.ax.set(xlabel="time [UTC]", ylabel=text(f"events / ({per}) in bin {channel}"))


def modulation(pen: Pen, product: xr.Dataset) -> None:
    """Each channel's amplitude over its mean signal: the best fit's, on a bar for the range."""
    places = np.arange(product.sizes["channel"])
    for part, style in pen.curves(one_point(product), "experiment", "F_DM", "m_chi", "toy"):
        x, color = places + 0.08 * len(pen.ax.collections), style["color"]
        pen.ax.vlines(x, part["fraction_lower"], part["fraction_upper"], color, lw=3, alpha=0.4)
        pen.ax.plot(x, part["fraction"], "o", color=color, label=style["label"])
    pen.ax.axhline(0, color="black", lw=0.8)
    pen.ax.set_ymargin(0.2)  # the legend does not keep clear of the bars by itself
    pen.ax.set_xticks(places, map(text, product["channel"].values))
    level = f"{100 * float(product['cl']):g}%"
    pen.ax.set(xlabel="bin", ylabel=f"amplitude / mean signal, {level} range")
