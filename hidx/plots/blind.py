"""How blind bins, and the limits of blind experiments, are drawn."""

from typing import Any

import xarray as xr

from hidx.arrays import Array
from hidx.plots.style import Pen
from hidx.products.blinding import BLIND


def observed_or_expected(
    pen: Pen, limits: xr.Dataset, name: str, style: dict[str, Any]
) -> tuple[xr.DataArray, dict[str, Any]]:
    """One experiment's limit and its style. If that is blind, the expected one, dashed."""
    if not limits.get(BLIND, False):
        return limits[name], style
    label = f"{style['label']}: expected, blind".removeprefix(": ")
    style = style | {"label": label, "linestyle": pen.linestyle or "--"}
    has_median = "expected" in limits and 0 in limits["quantile"] and name != "sensitivity"
    if has_median and (median := limits["expected"].sel(quantile=0)).notnull().any():
        return median, style
    return limits["sensitivity"], style


def shade_blind(pen: Pen, spectrum: xr.Dataset, starts: Array, ends: Array) -> None:
    """Hatch one experiment's blind bins, which run between these edges."""
    if BLIND not in spectrum:
        return
    is_blind = spectrum[BLIND].values > 0
    look: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.8", "hatch": "//", "lw": 0}
    for start, end in zip(starts[is_blind], ends[is_blind], strict=True):
        pen.ax.axvspan(start, end, label="blind", **look)
