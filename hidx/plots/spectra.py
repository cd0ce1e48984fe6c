"""Figures of counts: their rates, backgrounds and fit, its pulls, and predicted rates."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator
from scipy.special import gammainccinv, gammaincinv

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.physics.units import factor
from hidx.plots.bin_axis import NAMED, BinAxis, bin_axis, numbered
from hidx.plots.blind import shade_blind
from hidx.plots.style import ELECTRONS, FAR, HUES, Pen, one_point, text, tint
from hidx.products.build import code
from hidx.products.component_checks import treatments

EMPTY = 0.5  # events, under which a bin is drawn as an upper limit; counts need not be whole
MAX_PULLS = 40
STACKED = (*HUES[1::2], *HUES[2::2])  # neighbours differ, and none is the colour of the counts
# These add up over the times of a channel.
ADDED = ("counts", "exposure", "background", "component_events", "signal", "blind")
ADDED_IN_FITS = ("expected", "expected_component")
REST = "background"  # what no component holds


def _rate_axes(pen: Pen, per: str) -> float:
    """Label the axes, and return the factor from rates per kg·year."""
    pen.ax.set(xlabel=ELECTRONS, ylabel=text(f"events / ({per})"))
    pen.ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return factor(per, "kg year")


def poisson_errors(counts: Array) -> Array:
    """From the counts down and up to the ends of Garwood's 68% interval."""
    lower = np.where(counts > 0, gammaincinv(counts, 0.16), 0)
    return np.array([counts - lower, gammainccinv(counts + 1, 0.16) - counts])


def best_point(product: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The first toy, and of a fit of many masses the best; with the words for that fit."""
    product = product.isel(toy=[0]) if "toy" in product.dims else product
    if "deviance" not in product or product.sizes["m_chi"] <= 4:
        return product, "fit at"
    deviance = product["deviance"].min([d for d in product["deviance"].dims if d != "m_chi"])
    return product.isel(m_chi=[int(np.argmin(deviance.fillna(np.inf).values))]), "best fit:"


def spectrum(pen: Pen, product: xr.Dataset, *, per: str = "kg year") -> None:
    """Rates with 68% Poisson errors. An empty bin is its 90% upper limit."""
    _counts(pen, product, factor(per, "kg year"))
    pen.ax.set_ylabel(text(f"events / ({per})"))


def events(pen: Pen, product: xr.Dataset) -> None:
    """As `spectrum`, but the events of each bin, and not their rate."""
    _counts(pen, product, None)
    pen.ax.set_ylabel("events per bin")


def drawn_bins(part: xr.Dataset) -> tuple[xr.Dataset, BinAxis]:
    """One experiment's bins, with those of all times added up, and where they lie."""
    part = part.isel(bin=part["exposure"].values > 0)
    _, first, channel = np.unique(part["bin_label"], return_index=True, return_inverse=True)
    if len(first) < part.sizes["bin"]:
        adding = xr.DataArray(first[channel] == np.sort(first)[:, None], dims=("channel", "bin"))
        sums = {name: _added(part, name, adding) for name in ADDED + ADDED_IN_FITS if name in part}
        part = part.isel(bin=np.sort(first)).assign(sums)
        if "blind" in part:  # The open times of a bin are not its counts.
            part = part.assign(counts=part["counts"].where(part["blind"] == 0))
    return part, bin_axis(part)


def _added(part: xr.Dataset, name: str, adding: xr.DataArray) -> xr.Variable:
    total = part[name].where(adding).sum("bin", min_count=1)
    return total.rename(channel="bin").variable


def _counts(pen: Pen, product: xr.Dataset, unit: float | None) -> None:
    """`unit` is the exposure in kg·year that the rates are for; with None, events are drawn."""
    shown, words = best_point(product)
    is_alone = product.sizes["experiment"] == 1
    parts = [(*drawn_bins(part), style) for part, style in pen.curves(shown, "experiment", "toy")]
    titles = {axis.title for _, axis, _ in parts}
    for part, axis, style in parts:
        axis = axis if len(titles) == 1 else numbered(part)
        scale = np.ones(len(axis.low)) if unit is None else unit / part["exposure"].values
        _observed(pen, axis, part["counts"].values, scale, style)
        if "expected" in part:
            fitted = part["expected"] * part["exposure"].copy(data=scale)
            _fitted_rates(pen, axis.middle, fitted, style["color"], words)
        shade_blind(pen, part, axis.low, axis.high)
        treated = _treated(product, str(part["experiment"].item()))
        backgrounds = {name: events * scale for name, events in _backgrounds(part)}
        if is_alone and "component" in part.dims:
            named = {f"{name}: {treated[name]}": rate for name, rate in backgrounds.items()}
            _stack(pen, axis, named)
        elif (total := sum(backgrounds.values(), 0 * scale)).any():
            pen.span(total, 2, 1, decades=6)
            has, color = total > 0, style["color"]
            pen.ax.hlines(total[has], axis.low[has], axis.high[has], color, "--", lw=1)
            how = "in components" if set(backgrounds) - {REST} else treated[REST]
            whose = "" if is_alone else f" of {part['experiment'].item()}"
            pen.ax.plot([], [], "--", color=color, lw=1, label=text(f"background{whose}: {how}"))
        _label_bins(pen, axis, part["bin_label"].values, is_alone)


def _observed(pen: Pen, axis: BinAxis, counts: Array, scale: Array, style: dict[str, Any]) -> None:
    x, color, is_empty = axis.middle, style["color"], counts < EMPTY
    limit, rate = gammainccinv(counts + 1, 0.1) * scale, counts * scale
    errors, widths = poisson_errors(counts) * scale, (axis.high - axis.low) / 2
    pen.span(np.where(is_empty, limit, rate), 10)
    has_widths = axis.title not in (ELECTRONS, NAMED) or (widths != 0.5).any()
    seen = ~is_empty
    across = widths[seen] if has_widths else None
    look = {"fmt": "o", "ms": 5, "color": color, "label": style["label"], "zorder": 3}
    pen.ax.errorbar(x[seen], rate[seen], errors[:, seen], across, **look)
    if is_empty.any():
        top, across = limit[is_empty], (1 if has_widths else 0.4) * widths[is_empty]
        pen.ax.errorbar(x[is_empty], top, 0.6 * top, across, uplims=True, fmt="none", color=color)
        pen.ax.plot([], [], "v", color="grey", label="no events: 90% upper limit")


def _label_bins(pen: Pen, axis: BinAxis, labels: Array, is_alone: bool) -> None:
    pen.ax.set_xlabel(text(axis.title) if axis.title != ELECTRONS else ELECTRONS)
    is_open = axis.title == ELECTRONS and any(label.endswith("+") for label in labels)
    if is_alone and (axis.title == NAMED or is_open):
        pen.ax.set_xticks(axis.middle, map(text, labels))
    elif axis.title in (ELECTRONS, NAMED):
        pen.ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    pen.ax.update_datalim([(axis.low.min(), 1), (axis.high.max(), 1)], updatey=False)
    pen.ax.autoscale(axis="x")


def _treated(product: xr.Dataset, experiment: str) -> dict[str, str]:
    """How a fit treats each of an experiment's backgrounds, in words."""
    table = treatments(product.sel(experiment=[experiment]))
    return dict(zip(table["part"], table["treatment"], strict=True))


def _backgrounds(part: xr.Dataset) -> Iterator[tuple[str, Array]]:
    """One experiment's components and the rest: as fitted, if a fit of one point is shown."""
    is_one_point = part.sizes.get("F_DM") == part.sizes.get("m_chi") == 1
    part = part.isel(F_DM=0, m_chi=0) if is_one_point else part
    rest = part["background"].fillna(0)
    if "component" in part.dims:
        rest = rest - part["component_events"].sum("component")
        is_fitted = is_one_point and "expected_component" in part
        events = part["expected_component" if is_fitted else "component_events"].fillna(0)
        has = part["component_model"] != code("spectrum", "absent", "component_model")
        for name in part["component"].values[has.values]:
            yield str(name), events.sel(component=name).values
    rest = rest.where(rest > 1e-9 * part["background"], 0)
    if is_one_point and "background_scale" in part:
        is_scaled = part["background_model"] == code("spectrum", "scaled", "background_model")
        rest = rest * part["background_scale"].where(is_scaled).fillna(1)
    if rest.any():
        yield REST, rest.values


def _stack(pen: Pen, axis: BinAxis, backgrounds: dict[str, Array]) -> None:
    """The smallest lies lowest, where a logarithmic axis still shows it."""
    x, widths = axis.middle, axis.high - axis.low
    below, shades = np.zeros(len(x)), dict(zip(backgrounds, itertools.cycle(STACKED)))
    for name in sorted(backgrounds, key=lambda name: np.nansum(backgrounds[name])):
        top = below + backgrounds[name]
        shade, base = tint(shades[name], 0.45), below.clip(1 / FAR)
        pen.span(top, 3, 20, decades=6)
        pen.ax.bar(x, top - below, widths, base, color=shade, lw=0, zorder=0.5, label=text(name))
        below = top


def _fitted_rates(pen: Pen, x: Array, rates: xr.DataArray, color: str, words: str) -> None:
    """Signal plus background, for each mediator and mass that is shown."""
    points = itertools.product(rates["F_DM"].values, rates["m_chi"].values)
    for (mediator, mass), mark in zip(points, itertools.cycle("x+1234")):
        values = rates.sel(F_DM=mediator, m_chi=mass).values
        pen.span(values, decades=4)
        pen.ax.plot(x, values, mark, ms=10, color=color)
        pen.ax.plot([], [], mark, color="grey", label=text(f"{words} {mass:.3g} MeV, {mediator}"))


def pulls(pen: Pen, fit: xr.Dataset) -> None:
    """How far each nuisance moved, in widths of its constraint, beside its value and that width."""
    if "pull" not in fit:
        raise HidxError("the fit has no nuisances: its backgrounds and signal have no errors")
    shown = best_point(fit)[0][["pull", "nuisance_value", "nuisance_error"]].compute()
    if (count := shown.sizes["nuisance"]) > MAX_PULLS:
        size = abs(shown["pull"]).fillna(0).max([d for d in shown["pull"].dims if d != "nuisance"])
        shown = shown.isel(nuisance=np.sort(np.argsort(-size.values)[:MAX_PULLS]))
        pen.ax.set_title(f"the {MAX_PULLS} largest of {count}")
    rows = np.arange(shown.sizes["nuisance"])
    for width in (2, 1):
        pen.ax.axvspan(-width, width, color="black", alpha=0.07, lw=0)
    pen.ax.axvline(0, color="black", lw=0.8)
    parts = list(pen.curves(shown, "F_DM", "m_chi", "toy"))
    for (part, style), shift in zip(
        parts, np.linspace(-0.3, 0.3, len(parts) + 2)[1:], strict=False
    ):
        pen.ax.plot(part["pull"], rows + shift, "o", color=style["color"], label=style["label"])
    values, errors = (parts[0][0][name].values for name in ("nuisance_value", "nuisance_error"))
    beside = pen.ax.secondary_yaxis("right")
    widths = [f"± {error:.2g}" if np.isfinite(error) else "free" for error in errors]
    labels = [f"{value:.3g} ({width})" for value, width in zip(values, widths, strict=True)]
    beside.set_ticks(rows, labels, fontsize="small")
    beside.set_ylabel(f"value (its error beforehand), {parts[0][1]['label']}", fontsize="small")
    pen.ax.set_yticks(rows, map(text, shown["nuisance"].values), fontsize="small")
    reach = max(3, 1.1 * float(abs(shown["pull"]).where(np.isfinite).fillna(0).max()))
    pen.ax.set(xlabel="pull [σ]", xlim=(-reach, reach), ylim=(len(rows) - 0.5, -1.5))


def prediction(pen: Pen, product: xr.Dataset, *, per: str = "kg year") -> None:
    unit = _rate_axes(pen, per)
    for part, style in pen.curves(one_point(product), "material", "F_DM", "m_chi", "toy"):
        n_e = np.arange(part["n_e"].values[0], part["n_e"].values[-1] + 1)
        ends = part[["lower", "best", "upper"]].reindex(n_e=n_e) * unit
        edges = np.append(n_e - 0.5, n_e[-1] + 0.5)
        pen.span([ends["best"], ends["upper"].clip(max=100 * ends["best"].max())], decades=6)
        pen.ax.stairs(ends["best"].clip(min=1e-100), edges, baseline=None, lw=1.5, **style)
        pen.band(edges, ends["lower"].values, ends["upper"].values, style["color"])
