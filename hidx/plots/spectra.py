"""Figures of counts: their rates, backgrounds and fit, its pulls, and predicted rates."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator
from scipy.special import gammainccinv, gammaincinv

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.physics.units import factor
from hidx.plots.style import ELECTRONS, FAR, HUES, Pen, one_point, text, tint
from hidx.products.build import code
from hidx.products.component_checks import treatments

FEW = 5  # events, up to which a bin is drawn as an upper limit
MAX_PULLS = 40
STACKED = (*HUES[1::2], *HUES[2::2])  # neighbours differ, and none is the colour of the counts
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
    """Rates with 68% Poisson errors; a bin with few events is its 90% upper limit."""
    unit, named = _rate_axes(pen, per), False
    shown, words = best_point(product)
    is_alone = product.sizes["experiment"] == 1
    for part, style in pen.curves(shown, "experiment", "toy"):
        part = part.isel(bin=part["exposure"].values > 0)
        labels, counts = part["bin_label"].values, part["counts"].values
        by_n_e = all(
            label.isdecimal() and part["acceptance"][i].idxmax() == int(label)
            for i, label in enumerate(labels)
        )
        x = labels.astype(int) if by_n_e else part["bin"].values
        named = named or not by_n_e
        if not by_n_e and is_alone:
            pen.ax.set_xticks(x, map(text, labels))
        scale, few, color = unit / part["exposure"].values, counts <= FEW, style["color"]
        limit, rate = gammainccinv(counts + 1, 0.1) * scale, counts * scale
        pen.span(np.where(few, limit, rate), 10)
        bars = (poisson_errors(counts) * scale)[:, ~few]
        pen.ax.errorbar(x[~few], rate[~few], bars, fmt="o", color=color, label=style["label"])
        if "expected" in part:
            rates = part["expected"] * part["exposure"].copy(data=scale)
            _fitted_rates(pen, x, rates, color, words)
        if few.any():
            drop = 0.6 * limit[few]
            pen.ax.errorbar(x[few], limit[few], drop, 0.2, uplims=True, fmt="none", color=color)
            pen.ax.plot([], [], "v", color="grey", label="90% upper limit")
        treated = _treated(product, str(part["experiment"].item()))
        backgrounds = {name: events * scale for name, events in _backgrounds(part)}
        if is_alone and "component" in part.dims:
            _stack(pen, x, {f"{name}: {treated[name]}": rate for name, rate in backgrounds.items()})
        elif (total := sum(backgrounds.values(), 0 * scale)).any():
            pen.span(total, 2, 1, decades=6)
            middle = x[total > 0]
            pen.ax.hlines(total[total > 0], middle - 0.5, middle + 0.5, color, "--", lw=1)
            how = "in components" if set(backgrounds) - {REST} else treated[REST]
            whose = "" if is_alone else f" of {part['experiment'].item()}"
            pen.ax.plot([], [], "--", color=color, lw=1, label=text(f"background{whose}: {how}"))
        pen.ax.update_datalim([(x.min() - 0.5, 1), (x.max() + 0.5, 1)], updatey=False)
    pen.ax.autoscale(axis="x")
    if named:
        pen.ax.set_xlabel("bin")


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


def _stack(pen: Pen, x: Array, backgrounds: dict[str, Array]) -> None:
    """The smallest lies lowest, where a logarithmic axis still shows it."""
    below, shades = np.zeros(len(x)), dict(zip(backgrounds, itertools.cycle(STACKED)))
    for name in sorted(backgrounds, key=lambda name: np.nansum(backgrounds[name])):
        top = below + backgrounds[name]
        shade, base = tint(shades[name], 0.45), below.clip(1 / FAR)
        pen.span(top, 3, 20, decades=6)
        pen.ax.bar(x, top - below, 1, base, color=shade, lw=0, zorder=0.5, label=text(name))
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
    widths = [f"1 ± {error:.2g}" if np.isfinite(error) else "free" for error in errors]
    labels = [f"{value:.3g} ({width})" for value, width in zip(values, widths, strict=True)]
    beside.set_ticks(rows, labels, fontsize="small")
    beside.set_ylabel(f"value (constraint), {parts[0][1]['label']}", fontsize="small")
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
