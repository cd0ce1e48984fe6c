"""Limits on a cross section against mass, its allowed regions, and ladders of either."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from hidx.errors import HidxError
from hidx.formats.limit_curves import Curve
from hidx.plots import other_curves as others
from hidx.plots.blind import observed_or_expected
from hidx.plots.ceilings import ceiling_of, draw_region
from hidx.plots.expected_bands import draw_expected, emphasis, has_own_bands
from hidx.plots.masses import TOYS_SHOWN, curve
from hidx.plots.other_curves import OwnCurves, Published
from hidx.plots.outlines import smooth_stretches
from hidx.plots.style import FAR, HUES, Pen, text, tint
from hidx.products.build import meanings
from hidx.products.digits import show_ends
from hidx.products.words import mediator_in_words, unusual_process

DECADES = 5  # shown above the strongest halo's limit, where the set has none
ROW = 0.036  # of the axes' height: a bar of the masses at which a benchmark is excluded


def cross_sections(
    pen: Pen,
    limits: xr.Dataset,
    *,
    variable: Literal["sigma_e", "sigma_n", "sensitivity"] | None = None,
    expected: bool = False,
    published: Published = False,
    curves: OwnCurves = None,
    band: bool = True,
) -> None:
    """`variable="sensitivity"` shows the projection. docs/plots.md has the other options."""
    others.check_published(pen, limits, published)
    name = variable or others.cross_section_of(limits)
    if name not in limits:
        raise HidxError(f"these limits are on {others.cross_section_of(limits)}, and not {name}")
    shown = limits.isel(toy=slice(TOYS_SHOWN), missing_dims="ignore")
    if published:  # the title names the mediator, in place of every entry of the legend
        shown = shown.isel(F_DM=0)
        _title(pen, limits)
    elif pen.label is None:
        pen.ax.set_title(pen.ax.get_title() or text(unusual_process(limits)))
    for part, style in replace(pen, palette=HUES).curves(shown, "experiment", "F_DM"):
        limit, look = observed_or_expected(pen, part, name, style | emphasis(part))
        _limit(pen, limit, look, ceiling_of(part, limit))
        if band and name != "sensitivity" and "strongest" in part and "toy" not in part.dims:
            _band(pen, part["strongest"], _where_closed(part, name), style["color"], alpha=0.2)
        if expected and has_own_bands(part, shown):
            _expected_bands(pen, part, style["color"])
    others.cross_section_axes(pen, limits)
    others.draw_others(pen, limits, published, curves)


def _title(pen: Pen, product: xr.Dataset, *words: str) -> None:
    """What all the curves share."""
    shared = [*words, unusual_process(product), mediator_in_words(product["F_DM"].values[0])]
    pen.ax.set_title(pen.ax.get_title() or text(", ".join(filter(None, shared))))


def _limit(
    pen: Pen, limit: xr.DataArray, style: dict[str, Any], ceiling: xr.DataArray | None
) -> None:
    if ceiling is not None:
        draw_region(pen, limit, ceiling, style)
        return
    pen.hold(limit, 5)
    if np.isinf(limit).all():
        style = style | {"label": f"{style['label']}: no limit".removeprefix(": ")}
    curve(pen, limit, style)


def _where_closed(part: xr.Dataset, name: str) -> xr.DataArray:
    """A limit. Under a ceiling it does not run off the top where nothing is excluded."""
    return part[name].where(np.isfinite(part[name])) if "ceiling" in part else part[name]


def _band(pen: Pen, strongest: xr.DataArray, weakest: xr.DataArray, ink: str, **look: Any) -> None:
    """From a set's limit down to that of its strongest member."""
    if (strongest < weakest).any():
        masses = weakest["m_chi"]
        pen.span(strongest.min(), 2, 10**DECADES if np.isinf(weakest).all() else 1)
        pen.between(masses, strongest, weakest, **{"color": ink} | look)
        pen.ax.plot(masses, strongest.clip(max=FAR), color=ink, lw=0.5, zorder=1.2)
        pen.ax.fill([], [], color="grey", alpha=0.3, lw=0, label="down to the strongest halo")


def _expected_bands(pen: Pen, limits: xr.Dataset, color: str) -> None:
    """Where the limit would lie with no signal: its median, and ±1σ and ±2σ."""
    if "expected" not in limits or limits.sizes["quantile"] < 5:
        raise HidxError('the bands need all the expected limits, of method="cls" or "pcl"')
    draw_expected(pen, limits, color)


def interval(
    pen: Pen, product: xr.Dataset, *, published: Published = False, curves: OwnCurves = None
) -> None:
    """The allowed cross sections of the first toy, and the best at each mass."""
    others.check_published(pen, product, published)
    shown = product.isel(toy=0, missing_dims="ignore")
    for part, style in replace(pen, palette=HUES).curves(shown, "F_DM"):
        if pen.label is None and "halos" in part:
            style["label"] += text(f", {part['halos'].item()}")
        _region(pen, part, style, color=style["color"], alpha=0.25)
        best = part["best"].where(part["lower"].notnull() & np.isfinite(part["best"]))
        pen.ax.plot(part["m_chi"], best.clip(1 / FAR), ":", color=style["color"], lw=1)
    pen.ax.plot([], [], ":", color="grey", lw=1, label="best at each mass")
    _finish_regions(pen, product)
    others.draw_others(pen, product, published, curves)


def _region(pen: Pen, part: xr.Dataset, style: dict[str, Any], **look: Any) -> None:
    """Each stretch of allowed masses. One that is a single mass is a bar."""
    masses, lower, upper = (part[name].values for name in ("m_chi", "lower", "upper"))
    ends = np.append(lower, upper)
    least = ends[ends > 0].min(initial=np.inf)
    pen.span(ends, 2, 10 if np.isinf(upper).any() else 2)
    if (lower == 0).any():
        pen.span(least, 30, 1)
    if (is_poor := meanings(part["status"]) == "poor_fit").any():
        marks = np.append(lower[is_poor], upper[is_poor]).clip(1 / FAR, FAR)
        pen.ax.plot(np.tile(masses[is_poor], 2), marks, "x", ms=4, color=style["color"])
        pen.ax.plot([], [], "x", ms=4, color="grey", label="no halo of the set fits")
    color, is_empty = style["color"], np.isnan(lower).all()
    for stretch in smooth_stretches(masses, lower, upper, is_closed=bool(part["joint"])):
        (shade,) = pen.between(*stretch, **look)
        outline = np.asarray(shade.get_paths()[0].vertices)
        is_bar = np.ptp(outline[:, 0]) == 0
        dashes = style["linestyle"]
        pen.ax.plot(*outline.T, color=color, lw=3 if is_bar else 1.2, ls=dashes, scalex=False)
    label = style["label"] + (": nothing is allowed" if is_empty else "")
    pen.ax.fill([], [], facecolor=(color, 0.3), edgecolor=color, label=label)


def _finish_regions(pen: Pen, product: xr.Dataset) -> None:
    truth = f"true_{others.cross_section_of(product)}"
    has_point = truth in product and "true_m_chi" in product and float(product[truth]) > 0
    others.cross_section_axes(pen, product.drop_vars("true_m_chi") if has_point else product)
    if has_point:
        pen.span(float(product[truth]), 2, 2)
        pen.ax.plot(product["true_m_chi"], product[truth], "k*", ms=8, zorder=5, label="truth")
    kind = "joint region" if product["joint"].item() else "at each mass"
    pen.ax.set_ylabel(f"{pen.ax.get_ylabel()}, {kind}")


def limit_ladder(
    pen: Pen,
    ladder: xr.Dataset,
    *,
    band: bool = True,
    published: Published = False,
    curves: OwnCurves = None,
) -> None:
    """One experiment's limits under each set: by default, of the one that reaches lowest."""
    ladder = _one_mediator(ladder).compute()
    ladder = ladder.isel(experiment=int(np.argmin(ladder["lowest"].fillna(np.inf)[0].values)))
    others.check_published(pen, ladder, published)
    rungs = list(replace(pen, palette=HUES).curves(ladder.isel(F_DM=0), "assumption"))
    for place, (part, style) in enumerate(rungs):
        upper, ink = _where_closed(part, "upper"), style["color"]
        _limit(pen, upper, style | {"lw": 1.8}, part.get("ceiling"))
        if not band and "ceiling" not in part:  # the more sets exclude a point, the darker it is
            pen.between(part["m_chi"], upper, upper * np.inf, color="black", alpha=0.03)
        elif band and np.isfinite(upper).any():
            _band(pen, part["strongest"], upper, ink, color=tint(ink, 0.2), zorder=1 - place / 100)
    _title(pen, ladder, str(ladder["experiment"].item()))
    others.cross_section_axes(pen, ladder)
    _benchmark(pen, ladder)
    others.draw_others(pen, ladder, published, curves)
    _excluded_bars(pen, [rung for rung in rungs if rung[0]["excluded"].any()])


def _excluded_bars(pen: Pen, rungs: list[tuple[xr.Dataset, dict[str, Any]]]) -> None:
    """Under the curves: each set's widest range in which the benchmark is excluded."""
    if not rungs:
        return
    low, high = pen.ax.get_ylim()
    share = min(ROW * (len(rungs) + 1.2), 0.4)
    pen.span(low * (low / high) ** (share / (1 - share)), 1, 1)
    heading, *rows = np.linspace(share, 0, len(rungs) + 2)[:-1]
    words: dict[str, Any] = {"size": "x-small", "ha": "center", "va": "center_baseline"}
    name = text(rungs[0][0]["benchmark_name"].item())
    pen.ax.text(0.5, heading, f"{name} is excluded from", transform=pen.ax.transAxes, **words)
    along = pen.ax.get_xaxis_transform()
    for (part, style), row in zip(rungs, rows, strict=True):
        ends = float(part["excluded_from"]), float(part["excluded_to"])
        bar: dict[str, Any] = {
            "color": tint(style["color"], 0.55),
            "lw": 8,
            "solid_capstyle": "butt",
        }
        pen.ax.plot(ends, [row, row], transform=along, scaley=False, **bar)
        span = "{} to {} MeV".format(*show_ends(*ends))
        middle = np.sqrt(np.prod(ends))
        pen.ax.text(middle, row, span, transform=along, **words)


def interval_ladder(
    pen: Pen, ladder: xr.Dataset, *, published: Published = False, curves: OwnCurves = None
) -> None:
    """Each set's region, over those of the wider sets that follow it."""
    ladder = _one_mediator(ladder).compute()
    others.check_published(pen, ladder, published)
    parts = replace(pen, palette=HUES).curves(ladder.isel(F_DM=0), "assumption")
    for place, (part, style) in enumerate(parts):
        _region(pen, part, style, color=tint(style["color"], 0.3), zorder=1 - place / 100)
    _title(pen, ladder)
    _finish_regions(pen, ladder)
    _benchmark(pen, ladder)
    others.draw_others(pen, ladder, published, curves)


def _one_mediator(ladder: xr.Dataset) -> xr.Dataset:
    """The first that has a benchmark, or else the first."""
    return ladder.isel(F_DM=[int(np.argmax(ladder["benchmark"].notnull().any("m_chi").values))])


def _benchmark(pen: Pen, ladder: xr.Dataset) -> None:
    line = ladder["benchmark"].isel(F_DM=0).dropna("m_chi")
    if line.size > 1:
        name = str(ladder["benchmark_name"].item())
        others.draw_benchmark(pen, Curve(name, line["m_chi"].values, line.values))
