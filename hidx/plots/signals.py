"""Limits on absorption, and the comparison of processes."""

from dataclasses import replace

import numpy as np
import xarray as xr

from hidx.errors import HidxError
from hidx.formats.curve_claims import COUPLING, check_comparable
from hidx.formats.downloads import fetched, is_fetched
from hidx.plots.blind import observed_or_expected
from hidx.plots.expected_bands import draw_expected, emphasis, has_own_bands
from hidx.plots.mass_axis import span_masses
from hidx.plots.masses import TOYS_SHOWN, curve
from hidx.plots.other_curves import OwnCouplings, draw_own
from hidx.plots.style import HUES, Pen, text
from hidx.products.words import process_in_words

COUPLINGS = {"dark-photon": r"kinetic mixing $\kappa$", "alp": r"$g_{ae}$"}
MASSES = {"dark-photon": "dark photon's mass", "alp": "axion-like particle's mass"}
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
        raise HidxError('the bands need the expected limits, of method="cls" or "pcl"')
    if published and particle != "dark-photon":
        raise HidxError("the published curve is for a dark photon")
    shown = limits.isel(toy=slice(TOYS_SHOWN), missing_dims="ignore").rename(mass="m_chi")
    for part, style in replace(pen, palette=HUES).curves(shown, "experiment"):
        values, style = observed_or_expected(pen, part, "coupling", style)
        pen.hold(values, 3)
        curve(pen, values, style | emphasis(part))
        if expected and has_own_bands(part, shown):
            draw_expected(pen, part, style["color"])
    span_masses(pen.ax, masses, MASSES[particle], "eV")
    pen.ax.set_ylabel(f"{COUPLINGS[particle]}, {100 * float(limits['cl']):g}% CL")
    if published:
        _published(pen)
    for own in curves:
        check_comparable(own.label, own.claims, limits, COUPLING)
        draw_own(pen, replace(own, m_chi=own.m_chi * EV_PER_MEV), "eV")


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
    names = [text(process_in_words(name)).replace(", ", ",\n") for name in test["process"].values]
    pen.ax.set_yticks(range(len(names)), names)
    pen.ax.set(xscale="log", xlim=(LEAST_P / 3, 3), ylim=(len(names) - 0.5, -0.5))
    pen.ax.set_xlabel("p-value of the best mass, mediator and halo")
