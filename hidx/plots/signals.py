"""Limits on absorption, and the comparison of processes."""

from dataclasses import replace

import numpy as np
import xarray as xr

from hidx.errors import HidxError
from hidx.formats.curve_claims import COUPLING, check_comparable
from hidx.formats.downloads import fetched, is_fetched
from hidx.plots.masses import TOYS_SHOWN, curve
from hidx.plots.other_curves import OwnCouplings, draw_own
from hidx.plots.style import FAR, HUES, Pen, text

COUPLINGS = {"dark-photon": r"kinetic mixing $\kappa$", "alp": r"$g_{ae}$"}
MASSES = {"dark-photon": "dark photon's mass [eV]", "alp": "axion-like particle's mass [eV]"}
PUBLISHED = "damic-m-dark-photon"
EV_PER_MEV = 1e6
LEAST_P = 1e-12  # a smaller p-value is drawn as an arrowhead there


def absorption(
    pen: Pen,
    limits: xr.Dataset,
    *,
    expected: bool = False,
    published: bool = False,
    curves: OwnCouplings = None,
) -> None:
    """`expected` adds the bands of method="cls", `published` DAMIC-M's curve, `curves` yours."""
    particle, masses = str(limits["particle"].values), limits["mass"].values
    if expected and "expected" not in limits:
        raise HidxError('the bands need the expected limits; compute them with method="cls"')
    if published and particle != "dark-photon":
        raise HidxError("the published curve is for a dark photon")
    shown = limits.isel(toy=slice(TOYS_SHOWN), missing_dims="ignore").rename(mass="m_chi")
    for part, style in replace(pen, palette=HUES).curves(shown, "experiment"):
        values = part["coupling"]
        pen.span(values.clip(max=1e5 * values.min()), 3, 1.5)
        curve(pen, values, style)
        if expected:
            _bands(pen, part["expected"].isel(toy=0, missing_dims="ignore"), style["color"])
    ylabel = f"{COUPLINGS[particle]}, {100 * float(limits['cl']):g}% CL"
    pen.ax.set(xscale="log", xlabel=MASSES[particle], ylabel=ylabel)
    if masses[-1] < 100 * masses[0]:
        pen.ax.xaxis.set_major_formatter("{x:g}")
        pen.ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" * (f"{x:e}"[0] in "235"))
    if published:
        _published(pen)
    for own in curves:
        check_comparable(own.label, own.claims, limits, COUPLING)
        draw_own(pen, replace(own, m_chi=own.m_chi * EV_PER_MEV), "eV")


def _bands(pen: Pen, expected: xr.DataArray, color: str) -> None:
    for width in (2, 1):
        lower, upper = (expected.sel(quantile=side * width).values for side in (-1, 1))
        pen.between(expected["m_chi"].values, lower, upper, color=color, alpha=0.18)
    pen.ax.plot(expected["m_chi"], expected.sel(quantile=0).clip(max=FAR), ":", color=color, lw=1)
    pen.ax.plot([], [], ":", color="grey", lw=1, label="expected, ±1σ, ±2σ")


def _published(pen: Pen) -> None:
    if is_fetched(PUBLISHED):
        mass, mixing = np.loadtxt(fetched(PUBLISHED)[0], delimiter=",", comments=("#", "mass")).T
        pen.ax.plot(mass, mixing, color="0.45", lw=0.8, scalex=False, label="DAMIC-M, published")
    else:
        note = f"For the published curve, run: hidx fetch {PUBLISHED}"
        pen.ax.text(0.015, 0.015, note, size="x-small", color="0.3", transform=pen.ax.transAxes)


def processes(pen: Pen, test: xr.Dataset) -> None:
    """A point for each process and toy. Those left of the line are rejected."""
    for part, style in pen.curves(test.isel(toy=slice(TOYS_SHOWN), missing_dims="ignore")):
        p = part["p_value"].transpose("process", ...).values.reshape(test.sizes["process"], -1)
        rows = np.arange(len(p))[:, None] + np.linspace(-0.2, 0.2, p.shape[1] + 2)[1:-1]
        is_tiny = p < LEAST_P
        pen.ax.plot(p[~is_tiny], rows[~is_tiny], "o", color=style["color"], label=style["label"])
        pen.ax.plot(0 * p[is_tiny] + LEAST_P, rows[is_tiny], "<", color=style["color"])
    level = float(test["cl"])
    pen.ax.axvline(1 - level, color="grey", linestyle=":", label=f"{100 * level:g}% threshold")
    names = [text(name).replace("(", "\n(") for name in test["process"].values]
    pen.ax.set_yticks(range(len(names)), names)
    pen.ax.set(xscale="log", xlim=(LEAST_P / 3, 3), ylim=(len(names) - 0.5, -0.5))
    pen.ax.set_xlabel("p-value of the best mass, mediator and halo")
