"""Limits on σ_e against mass, among published curves."""

from dataclasses import replace
from typing import Annotated, Any, Literal
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from hidx.arrays import Array
from hidx.engine.settings import parsed
from hidx.errors import HidxError, warn
from hidx.formats.limit_curves import (
    FREEZE_IN,
    NAMES,
    Curve,
    own_curves,
    published_curves,
    published_names,
)
from hidx.plots.curve_names import CurveName, names_on
from hidx.plots.masses import TOYS_SHOWN, along_mass, curve
from hidx.plots.style import FAR, HUES, Pen, text

LIMIT_LOOK = {"color": "0.45", "lw": 0.8, "zorder": 1.5}
FREEZE_IN_LOOK = {"color": "#C9B48A", "lw": 4, "zorder": 1.4, "solid_capstyle": "butt"}
OWN_LOOK = {"color": "black", "lw": 1.1, "zorder": 1.6}
EXCLUDED = "0.94"

# The mediators on each axes, and whether each came with published curves.
_shown: "WeakKeyDictionary[Axes, dict[str, bool]]" = WeakKeyDictionary()


def cross_sections(
    pen: Pen,
    limits: xr.Dataset,
    *,
    variable: Literal["sigma_e", "sensitivity"] = "sigma_e",
    expected: bool = False,
    published: Annotated[Any, parsed(published_names)] = False,
    curves: Annotated[Any, parsed(own_curves)] = None,
) -> None:
    """`variable="sensitivity"` shows the projection. docs/plots.md has the other options."""
    mediators = [str(label) for label in np.atleast_1d(limits["F_DM"].values)]
    _refuse_mixed_mediators(pen, mediators, bool(published))
    shown = limits.isel(toy=slice(TOYS_SHOWN), missing_dims="ignore")
    if published:  # the title names the mediator, in place of every entry of the legend
        shown = shown.isel(F_DM=0, missing_dims="ignore")
        pen.ax.set_title(pen.ax.get_title() or text(f"{mediators[0]} mediator"))
    for part, style in replace(pen, palette=HUES).curves(shown, "experiment", "F_DM"):
        values = part[variable]
        pen.span(values.clip(max=1e5 * values.min()), 5, 1)
        curve(pen, values, style)
        if expected:
            _expected_bands(pen, part, style["color"])
    along_mass(pen, limits, rf"$\bar\sigma_e$ [cm$^2$], {100 * float(limits['cl']):g}% CL")
    if published:
        _published(pen, mediators[0], published)
    for own in curves:
        if not _in_view(pen, own).size:
            span = f"{own.m_chi.min():.3g} to {own.m_chi.max():.3g} MeV"
            warn(f"the curve {own.label!r} spans {span}, outside the figure; check its mass unit")
        _named_curve(pen, own, "black", OWN_LOOK)


def _refuse_mixed_mediators(pen: Pen, mediators: list[str], published: bool) -> None:
    """Among published curves, a limit of another mediator would pass for one of theirs."""
    earlier = _shown.get(pen.ax, {})
    layers = earlier | {label: published or earlier.get(label, False) for label in mediators}
    if len(layers) > 1 and any(layers.values()):
        raise HidxError(
            f"published curves are for one mediator, and these axes would have "
            f"{' and '.join(layers)}; select one, as F_DM={mediators[0]}, for each panel"
        )
    _shown[pen.ax] = layers


def _expected_bands(pen: Pen, limits: xr.Dataset, color: str) -> None:
    """Where the limit would lie with no signal: its median, and ±1σ and ±2σ."""
    if "expected" not in limits or limits.sizes["quantile"] < 5:
        raise HidxError('the bands need all the expected limits; compute them with method="cls"')
    ends = limits["expected"].isel(toy=0, missing_dims="ignore").clip(max=FAR)
    masses = ends["m_chi"].values
    pen.span(ends.min(), 2, 1)
    for width in (2, 1):
        lower, upper = (ends.sel(quantile=side * width).values for side in (-1, 1))
        outline = np.column_stack([np.append(masses, masses[::-1]), np.append(lower, upper[::-1])])
        shade = PolyCollection([outline], facecolor=color, alpha=0.18, lw=0)
        pen.ax.add_collection(shade, autolim=False)
    pen.ax.plot(masses, ends.sel(quantile=0), ":", color=color, lw=1)
    pen.ax.plot([], [], ":", color="grey", lw=1, label="expected, ±1σ, ±2σ")


def _published(pen: Pen, mediator: str, names: list[str]) -> None:
    found, missing = published_curves(mediator, names)
    # Short curves have the fewest places for a name, so they choose first.
    for each in sorted(found, key=lambda c: c.m_chi.max() / c.m_chi.min()):
        if each.label == FREEZE_IN:
            _named_curve(pen, each, "#7A6230", FREEZE_IN_LOOK)
        else:
            _named_curve(pen, each, "0.3", LIMIT_LOOK | {"label": "published limits"})
            _shade_above(pen, each)
    drawn = [each.label for each in found]
    if missing:
        _note(pen, f"For published curves, run: hidx fetch {' '.join(missing)}")
    elif names != NAMES and (absent := [name for name in names if name not in drawn]):
        _note(pen, f"No published curve for this mediator: {', '.join(absent)}")
    elif not found:
        _note(pen, "Published curves are for a heavy or a light mediator")


def _named_curve(pen: Pen, shown: Curve, ink: str, look: dict[str, Any]) -> None:
    """Once, however many layers ask for it."""
    points = np.column_stack([shown.m_chi, shown.sigma_e.clip(max=FAR)])
    for name in names_on(pen.ax):
        if name.get_text() == text(shown.label) and np.array_equal(name.line.get_xydata(), points):
            return
    (line,) = pen.ax.plot(*points.T, scalex=False, scaley=False, **look)
    pen.ax.add_artist(CurveName(line, text(shown.label), ink))
    pen.span(_in_view(pen, shown).min(initial=np.inf), 5, 100)


def _in_view(pen: Pen, shown: Curve) -> Array:
    """σ_e at the ends of each piece of the curve that reaches the figure's masses."""
    left, right = pen.ax.get_xlim()
    ends = np.column_stack([shown.m_chi[:-1], shown.m_chi[1:]])
    reaches = (ends.max(axis=1) >= left) & (ends.min(axis=1) <= right)
    return np.append(shown.sigma_e[:-1][reaches], shown.sigma_e[1:][reaches])


def _shade_above(pen: Pen, limit: Curve) -> None:
    """Opaque, so that the shades of all the limits make one region."""
    outline = [(limit.m_chi[0], FAR), *zip(limit.m_chi, limit.sigma_e, strict=True)]
    shade = PolyCollection([[*outline, (limit.m_chi[-1], FAR)]], color=EXCLUDED, lw=0, zorder=0)
    pen.ax.add_collection(shade, autolim=False)


def _note(pen: Pen, words: str) -> None:
    if words not in [shown.get_text() for shown in pen.ax.texts]:
        pen.ax.text(0.015, 0.015, words, size="x-small", color="0.3", transform=pen.ax.transAxes)
