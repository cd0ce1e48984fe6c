"""Figures of crystals with an orientation: the wind's direction, and rates by sidereal time."""

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, unknown
from hidx.physics import orbit, sidereal_windows
from hidx.physics.sidereal_windows import HOURS, NAMES
from hidx.plots.daily import grouped_rates
from hidx.plots.spectra import best_point
from hidx.plots.style import Pen, one_point, text

SIDEREAL_TIME = "local sidereal time [h]"
MARGIN = 10.0  # degrees around a region


def region(pen: Pen, product: xr.Dataset, *, whole_sky: bool = False) -> None:
    """The confidence region, its best direction, and the Sun's. Longitude rises to the left."""
    ax, shown = pen.ax, one_point(product).compute()
    longitude, latitude = shown["galactic_l"].values, shown["galactic_b"].values
    for part, style in pen.curves(shown, "F_DM", "toy"):
        excess = (
            (part["statistic"] - part["threshold"]).transpose("galactic_b", "galactic_l").values
        )
        colors, grid = [style["color"]], (longitude, latitude, excess)
        ax.contourf(*grid, levels=[-np.inf, 0], colors=colors, alpha=0.3)
        if excess.min() < 0 < excess.max():
            ax.contour(*grid, levels=[0], colors=colors, linestyles=style["linestyle"])
        ax.plot(part["best_l"], part["best_b"], "o", color=style["color"], label=style["label"])
    x, y, z = orbit.SUN
    sun = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    ax.plot(*sun, "k+", ms=12, label="the Sun's motion")
    is_inside = (shown["statistic"] <= shown["threshold"]) | whole_sky
    along = _span(shown["galactic_l"], is_inside, sun[0])
    ax.set(xlim=along[::-1], ylim=_span(shown["galactic_b"], is_inside, sun[1]), aspect="equal")
    level = f"{100 * float(product['cl']):g}%"
    ax.set(xlabel="Galactic longitude [°]", ylabel="Galactic latitude [°]")
    ax.set_title(f"where the wind comes from, {level} region")


def _span(axis: xr.DataArray, is_inside: xr.DataArray, sun: float) -> Array:
    others = [dim for dim in is_inside.dims if dim != axis.name]
    reached = np.append(axis.values[is_inside.any(others).values], sun)
    return np.clip([reached.min() - MARGIN, reached.max() + MARGIN], *axis.values[[0, -1]])


def daily_rate(pen: Pen, product: xr.Dataset) -> None:
    for part, style in pen.curves(product):
        rate = part["rate"].values
        pen.ax.plot(np.append(part["sidereal_time"], HOURS), np.append(rate, rate[0]), **style)
    pen.ax.set(xlabel=SIDEREAL_TIME, ylabel="events / (kg year)", xlim=(0, HOURS))


def by_sidereal_time(
    pen: Pen, spectrum: xr.Dataset, *, channel: str | None = None, per: str = "kg year"
) -> None:
    """One channel's rate against the sidereal time, over all dates; and what a fit expects."""
    if NAMES[0] not in spectrum:
        raise HidxError("the counts are not folded by sidereal time; take the view day")
    timed = spectrum[NAMES[0]].notnull() & (spectrum["exposure"] > 0)
    channels = list(dict.fromkeys(spectrum["bin_label"].values[timed.values].tolist()))
    if (channel := channel or channels[0]) not in channels:
        raise unknown("channel", channel, channels)
    shown = timed & (spectrum["bin_label"] == channel)
    spectrum = spectrum.assign(shown=shown).isel(experiment=shown.any("bin").values)
    for part, style in pen.curves(best_point(spectrum)[0], "experiment", "toy"):
        part = part.isel(bin=part["shown"].values)
        hours, group = np.unique(_hours(part), return_inverse=True)
        grouped_rates(pen, part, hours, group, per, style)
    pen.ax.set(xlabel=SIDEREAL_TIME, ylabel=text(f"events / ({per}) in bin {channel}"))
    pen.ax.set(xlim=(0, HOURS), xticks=np.arange(0, HOURS + 1, 4))


def _hours(rows: xr.Dataset) -> Array:
    """The middle of each row's window."""
    windows = np.column_stack([rows[name] for name in NAMES])
    return (windows[:, 0] + sidereal_windows.lengths(windows) / 2) % HOURS
