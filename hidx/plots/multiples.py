"""Limits on the multiple of a user's own signals."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hidx.errors import HidxError
from hidx.plots.blind import observed_or_expected
from hidx.plots.expected_bands import SHADE, name_bands, name_median
from hidx.plots.masses import TOYS_SHOWN
from hidx.plots.style import FAR, HUES, Pen, text

MOST_NAMES = 12  # of signals, on the axis


def multiples(pen: Pen, limits: xr.Dataset, *, expected: bool = False) -> None:
    """A point for each signal and experiment. `expected` adds the bands of the expected limit."""
    if expected and "expected" not in limits:
        raise HidxError(
            'the bands need the expected limits; compute them with method="cls" or "pcl"'
        )
    shown = limits.isel(toy=slice(TOYS_SHOWN), missing_dims="ignore")
    if "signal" not in shown.dims:
        shown = shown.expand_dims("signal" if "signal" in shown.coords else {"signal": [""]})
    names, places = shown["signal"].values, np.arange(shown.sizes["signal"])
    width = 0.8 / shown.sizes["experiment"]
    for number, (part, style) in enumerate(replace(pen, palette=HUES).curves(shown, "experiment")):
        x = places - 0.4 + (number + 0.5) * width
        limit, style = observed_or_expected(pen, part, "multiple", style)
        values = limit.transpose("signal", ...).values.reshape(len(x), -1)
        pen.span(np.append(values, 1), decades=12)
        points = np.repeat(x, values.shape[1]), values.clip(max=FAR).ravel()
        pen.ax.plot(*points, "v", color=style["color"], label=style["label"])
        if expected:
            bands = part["expected"].isel(toy=0, missing_dims="ignore")
            _bands(pen, x, 0.8 * width, bands, style["color"])
    pen.ax.axhline(1, color="grey", linestyle="--", lw=0.8, label="the signal as given")
    named = slice(None, None, -(-len(names) // MOST_NAMES))
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(names) > 4 else {}
    pen.ax.set_xticks(places[named], list(map(text, names[named])), **slant)
    ylabel = f"multiple of the signal, {100 * float(limits['cl']):g}% CL"
    pen.ax.set(xlim=(-0.6, len(names) - 0.4), ylabel=ylabel)


def _bands(pen: Pen, x: np.ndarray, width: float, expected: xr.DataArray, color: str) -> None:
    pen.span(expected.values, 1.5, 1.5, decades=12)
    for place, own in zip(x, expected.transpose("signal", "quantile"), strict=True):
        ends = [place - width / 2, place + width / 2]
        for sigmas in (2, 1):
            lower, upper = ([float(own.sel(quantile=side * sigmas))] * 2 for side in (-1, 1))
            pen.between(ends, lower, upper, color=color, alpha=SHADE)
        pen.ax.plot(ends, [min(float(own.sel(quantile=0)), FAR)] * 2, ":", color=color, lw=1)
    name_median(pen)
    name_bands(pen)
