"""Figures of the sidereal day, and of the cross section that it measures."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from pydantic import PositiveInt

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.physics import sidereal
from hidx.physics.units import factor
from hidx.plots.modulation import one_channel
from hidx.plots.spectra import poisson_errors
from hidx.plots.style import Pen, text

LONGEST = np.timedelta64(12, "h")  # A longer time bin shows little of the day.
MOMENTS = (np.arange(12) + 0.5) / 12  # of a time bin, over which its angle is averaged
SIGMA = r"$\bar\sigma_e$ [cm²]"

Abscissa = Callable[[Array, Array, float, float], Array]  # from start, length, latitude, longitude


def sidereal_day(
    pen: Pen,
    spectrum: xr.Dataset,
    *,
    channel: str | None = None,
    per: str = "kg year",
    bins: PositiveInt = 24,
) -> None:
    """One channel's rate against the local sidereal time, with all days added up."""
    _folded(pen, spectrum, _sidereal_hours, np.linspace(0, 24, bins + 1), channel, per)
    pen.ax.set(xlabel="local sidereal time [h]", xlim=(0, 24), xticks=range(0, 25, 4))


def wind_angle(
    pen: Pen,
    spectrum: xr.Dataset,
    *,
    channel: str | None = None,
    per: str = "kg year",
    bins: PositiveInt = 24,
) -> None:
    """The same against the angle Θ. The wind comes from overhead at 0°, and from below at 180°."""
    _folded(pen, spectrum, _mean_angle, np.linspace(0, 180, bins + 1), channel, per)
    label = "Θ, from the zenith to where the wind comes from [°]"
    pen.ax.set(xlabel=label, xlim=(0, 180), xticks=range(0, 181, 30))


def _sidereal_hours(start: Array, length: Array, _: float, longitude: float) -> Array:
    return sidereal.rotation_angle(start + length / 2, longitude) * 12 / np.pi


def _mean_angle(start: Array, length: Array, latitude: float, longitude: float) -> Array:
    times = start[:, None] + length[:, None] * MOMENTS
    cosine = sidereal.cos_wind_angle(times, latitude, longitude)
    return np.degrees(np.arccos(cosine.clip(-1, 1))).mean(1)


def _folded(
    pen: Pen, spectrum: xr.Dataset, abscissa: Abscissa, edges: Array, channel: str | None, per: str
) -> None:
    """Each time bin is added whole to the interval that holds its abscissa."""
    shown, channel = one_channel(spectrum, channel)
    for part, style in pen.curves(shown, "experiment", "toy"):
        part = part.isel(bin=part["shown"].values)
        x, exposure = abscissa(*_when_and_where(part)), part["exposure"].values
        group = np.unique(np.digitize(x, edges), return_inverse=True)[1]
        middle = np.bincount(group, exposure * x) / np.bincount(group, exposure)
        grouped_rates(pen, part, middle, group, per, style)
    pen.ax.set_ylabel(text(f"events / ({per}) in bin {channel}"))


def grouped_rates(
    pen: Pen, part: xr.Dataset, x: Array, group: Array, per: str, style: dict[str, Any]
) -> None:
    """The rate of each group of bins at its x, and what a fit expects of it."""
    counts = np.bincount(group, part["counts"].values)
    scale = factor(per, "kg year") / np.bincount(group, part["exposure"].values)
    look = {"color": style["color"], "label": style["label"], "ms": 4, "lw": 1}
    pen.ax.errorbar(x, counts * scale, poisson_errors(counts) * scale, fmt="o", **look)
    if "expected" in part:
        for fitted in part["expected"].transpose(..., "bin").values.reshape(-1, len(group)):
            pen.ax.plot(x, np.bincount(group, fitted) * scale, color=style["color"], lw=1)
        pen.ax.plot([], [], color="grey", lw=1, label="fit")


def _when_and_where(part: xr.Dataset) -> tuple[Array, Array, float, float]:
    name, length = part["experiment"].item(), (part["end"] - part["start"]).values
    if "sidereal_start" in part and part["sidereal_start"].notnull().any():
        raise HidxError(
            f'the counts of {name} are already folded by sidereal time; use view="folded"'
        )
    if np.isnan(latitude := float(part.get("latitude", np.nan))):
        raise HidxError(f'{name}: this view needs its site; set one, as in site="SNOLAB"')
    if length.max() > LONGEST:
        raise HidxError(f'{name}: time bins of over 12 h do not show the day; take view="time"')
    return part["start"].values, length, latitude, float(part["longitude"])


def statistic(pen: Pen, product: xr.Dataset) -> None:
    """The rise of the deviance against σ_e, and the threshold that bounds the interval."""
    for part, style in pen.curves(product, "F_DM", "toy"):
        pen.ax.plot(part["scanned"], part["statistic"], **style)
        pen.ax.plot(part["scanned"], part["threshold"], ":", color=style["color"], lw=1)
    pen.ax.plot([], [], ":", color="grey", label=f"{100 * float(product['cl']):g}% threshold")
    if "true_sigma_e" in product and product["true_sigma_e"] > 0:
        pen.ax.axvline(float(product["true_sigma_e"]), color="black", lw=0.8, label="truth")
    pen.ax.set(xscale="log", xlabel=SIGMA, ylabel="Δ(−2 ln L), with the density free", ylim=(0, 15))
