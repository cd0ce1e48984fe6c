"""Figures along the dark matter mass, and summaries of it."""

from typing import Any

import numpy as np
import xarray as xr

from hidx.plots.mass_axis import log_x, span_masses
from hidx.plots.style import FAR, MASS, Pen, text
from hidx.products.build import code

CHI2 = r"$\chi^2$"
TOYS_SHOWN = 50
MARKED = 8  # a curve of fewer masses has a mark at each
FLOOR = 1e-3  # χ² below this is drawn at it


def along_mass(pen: Pen, product: xr.Dataset, ylabel: str) -> None:
    span_masses(pen.ax, product["m_chi"].values, MASS, "MeV")
    pen.ax.set_ylabel(ylabel)
    if "true_m_chi" in product:
        true = float(product["true_m_chi"])
        pen.ax.axvline(true, color="black", linestyle="--", lw=0.8, label="true mass")


def curve(pen: Pen, values: xr.DataArray, style: dict[str, Any]) -> None:
    """One line, or a thin one for each toy. inf runs off the top."""
    masses, y = values["m_chi"].values, values.transpose("m_chi", ...).values.clip(max=FAR)
    marker = "o" if len(masses) < MARKED else ""
    if "toy" in values.dims:
        alpha = max(0.35, 1 / y.shape[1] ** 0.3)
        pen.ax.plot(masses, y[:, :TOYS_SHOWN], color=style["color"], lw=0.5, alpha=alpha)
        pen.ax.plot([], [], color=style["color"], lw=0.5, label=f"{style['label']} (toys)")
    else:
        pen.ax.plot(masses, y, marker=marker, **style)


def chi2(pen: Pen, fit: xr.Dataset, *, star: bool = False) -> None:
    """With `star`, the best mass is marked."""
    shown = fit[["chi2"]].isel(toy=slice(TOYS_SHOWN), missing_dims="ignore")
    for part, style in pen.curves(shown, "F_DM"):
        values = part["chi2"].clip(min=FLOOR)
        pen.span(values.clip(max=1e7), 2)
        curve(pen, values, style)
        if star and "toy" not in part.dims:
            best = values[int(np.argmin(part["chi2"].values))]
            pen.ax.plot(best["m_chi"], best, "*", ms=12, color=style["color"], clip_on=False)
    along_mass(pen, fit, CHI2)


def allowed_masses(pen: Pen, limits: xr.Dataset) -> None:
    """The statistic against its threshold, with the excluded masses shaded."""
    name, toys = "chi2" if "chi2" in limits else "statistic", "toy" in limits.dims
    masses, level = limits["m_chi"].values, f"{100 * float(limits['cl']):g}%"
    shown = limits.isel(toy=slice(TOYS_SHOWN), missing_dims="ignore").compute()
    # Far from the allowed masses, a calibrated threshold is only a loose upper bound.
    near = shown["threshold"].where(shown["allowed"].astype(bool) | ~shown["allowed"].any())
    top = float(near.median()) * (3 if name == "chi2" else 6)
    top = max(top, 1.5 * float(near.max())) if top > 0.1 else 10
    for number, (part, style) in enumerate(pen.curves(shown, "F_DM")):
        curve(pen, part[name], style)
        threshold = part["threshold"].broadcast_like(part["m_chi"])
        threshold = threshold.median("toy") if "toy" in threshold.dims else threshold
        several = limits.sizes["F_DM"] > 1
        ink = style["color"] if several and name == "statistic" else "black"
        pen.ax.plot(
            masses, threshold.where(threshold < top), ":", color=ink, label=f"{level} threshold"
        )
        lower, upper = (float(part[f"median_{s}" if toys else s]) for s in ("lower", "upper"))
        spans = [(masses[0], lower), (upper, masses[-1])]
        label = "excluded, median of toys" if toys else "excluded"
        shade: dict[str, Any] = {"color": "black", "alpha": 0.1 if toys else 0.15}
        if several:  # a strip each, since shades that overlap cannot be read
            top = 1 - 0.035 * number
            shade = {"color": style["color"], "alpha": 0.6, "ymin": top - 0.03, "ymax": top}
        for left, right in [(masses[0], masses[-1])] if np.isnan(lower) else spans:
            if left < right:
                entry = f"{label}: {style['label']}" if several else label
                pen.ax.axvspan(left, right, lw=0, label=entry, **shade)
    pen.ax.set_ylim(0, top)
    along_mass(pen, limits, CHI2 if name == "chi2" else r"$D - D_\mathrm{min}$")


def p_values(pen: Pen, test: xr.Dataset) -> None:
    shown = test.isel(toy=slice(TOYS_SHOWN), missing_dims="ignore")
    for part, style in pen.curves(shown, "F_DM"):
        pen.span([*part["p_value"].values.ravel(), 1, 0.05], 2, 1.5)
        curve(pen, part["p_value"], style)
        if "toy" not in part.dims and (bound := part["p_value"][part["is_bound"]]).size:
            size = 10 if part.sizes["m_chi"] < MARKED else 4  # larger than the curve's own marks
            pen.ax.plot(bound["m_chi"], bound, "v", ms=size, color=style["color"])
            pen.ax.plot([], [], "v", ms=4, color="grey", label="at most: no toy as extreme")
    along_mass(pen, test, "p-value")


def precision(pen: Pen, scan: xr.Dataset) -> None:
    for part, style in pen.curves(scan, "F_DM"):
        x = part["total_exposure"].values
        pen.span([1, 20], 1, 1)
        pen.ax.plot(x, part["precision_upper"], **style)
        pen.ax.plot(x, part["precision_lower"], "--", color=style["color"])
    pen.ax.plot([], [], "-", color="grey", label=r"upper limit / $m_\chi$")
    pen.ax.plot([], [], "--", color="grey", label=r"$m_\chi$ / lower limit")
    pen.ax.set_yticks([1, 2, 3, 5, 10, 20], ["1", "2", "3", "5", "10", "20"])
    pen.ax.set_yticks([], minor=True)
    log_x(pen.ax, scan["total_exposure"].values)
    pen.ax.set(xlabel="exposure [kg year]", ylabel="relative precision $r_p$")


def mediators(pen: Pen, test: xr.Dataset) -> None:
    for part, style in pen.curves(test):
        values = part["chi2"].transpose("F_DM", ...).values.clip(FLOOR, 1e9)
        pen.span([*values.ravel(), float(part["threshold"])], 5, 5)
        lines = pen.ax.plot(np.arange(len(values)), values, "o", color=style["color"])
        lines[0].set_label(style["label"])
        label = f"{100 * float(part['cl']):g}% threshold"
        pen.ax.axhline(float(part["threshold"]), color=style["color"], linestyle=":", label=label)
    names = [text(name) for name in test["F_DM"].values]
    pen.ax.set_xticks(range(len(names)), names)
    pen.ax.set(xlabel="mediator", ylabel=f"least {CHI2}", xlim=(-0.5, len(names) - 0.5))


def significance(pen: Pen, discovery: xr.Dataset) -> None:
    """A point for each mediator and toy. An arrowhead is a lower bound; a cross, a poor fit."""
    names = [text(name) for name in discovery["F_DM"].values]
    poor = discovery["status"] == code("discovery", "poor_fit")
    shown = discovery[["significance", "is_bound"]].assign(poor=poor).transpose("F_DM", ...)
    for part, style in pen.curves(shown.isel(toy=slice(TOYS_SHOWN), missing_dims="ignore")):
        values, bound, is_poor = (
            part[name].values.reshape(len(names), -1) for name in shown.data_vars
        )
        values = values.clip(0)
        spread = np.linspace(-0.2, 0.2, values.shape[1] + 2)[1:-1]
        x = np.arange(len(names))[:, None] + spread
        plain = ~bound & ~is_poor
        pen.ax.plot(x[plain], values[plain], "o", color=style["color"], label=style["label"])
        for marker, marked, meaning in (
            ("^", bound & ~is_poor, "at least: no toy as extreme"),
            ("x", is_poor, "no discovery: no signal fits either"),
        ):
            if marked.any():
                pen.ax.plot(x[marked], values[marked], marker, color=style["color"])
                pen.ax.plot([], [], marker, color="grey", label=meaning)
    for level, dashes in ((3, ":"), (5, "--")):
        pen.ax.axhline(level, color="black", lw=0.8, linestyle=dashes, label=f"{level}σ")
    pen.ax.set_xticks(range(len(names)), names)
    pen.ax.set(xlabel="mediator", ylabel="significance [σ]", xlim=(-0.5, len(names) - 0.5))
    pen.ax.update_datalim([(0, 0)])
    pen.ax.autoscale(axis="y")


def coverage(pen: Pen, study: xr.Dataset) -> None:
    rows = np.arange(study.sizes["analysis"])
    shift = 0.12 * len(pen.ax.containers)
    for part, style in pen.curves(study):
        style["linestyle"] = ""
        pen.ax.errorbar(
            part["coverage"], rows + shift, xerr=part["error"], marker="o", ms=4, **style
        )
    pen.ax.axvline(float(study["cl"]), color="black", linestyle=":", label="nominal")
    pen.ax.set_yticks(rows, map(text, study["analysis"].values), fontsize="small")
    pen.ax.set(xlabel="coverage", ylim=(len(rows), -1))
