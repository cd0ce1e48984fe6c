"""Where a limit would lie if there were no signal."""

import xarray as xr

from hidx.plots.style import FAR, Pen
from hidx.products.blinding import BLIND

COMBINED = "combined"
SHADE = 0.18  # the opacity of each band


def has_own_bands(part: xr.Dataset, shown: xr.Dataset) -> bool:
    """Beside a combination, the bands of its experiments would only hide its own."""
    return COMBINED not in shown["experiment"] or part["experiment"].item() == COMBINED


def emphasis(part: xr.Dataset) -> dict[str, float]:
    """A combination is the result, and stands out from the limits that went into it."""
    return {"lw": 2.4, "zorder": 2.5} if part["experiment"].item() == COMBINED else {}


def draw_expected(pen: Pen, limits: xr.Dataset, color: str) -> None:
    """The median of the first toy, and the bands that hold 68% and 95% of the limits."""
    ends = limits["expected"].isel(toy=0, missing_dims="ignore")
    pen.hold(ends, 2)
    for width in (2, 1):
        lower, upper = (ends.sel(quantile=side * width) for side in (-1, 1))
        pen.between(ends["m_chi"], lower, upper, color=color, alpha=SHADE)
    if not limits.get(BLIND, False):  # A blind experiment's own curve is the median already.
        pen.ax.plot(ends["m_chi"], ends.sel(quantile=0).clip(max=FAR), ":", color=color, lw=1)
        name_median(pen)
    name_bands(pen)


def name_median(pen: Pen) -> None:
    pen.ax.plot([], [], ":", color="grey", lw=1, label="expected")


def name_bands(pen: Pen) -> None:
    """The legend's swatches. The inner band lies on the outer one, and so is darker."""
    for width, opacity in ((1, 1 - (1 - SHADE) ** 2), (2, SHADE)):
        pen.ax.fill([], [], color="0.3", alpha=opacity, lw=0, label=f"expected ±{width}σ")
