"""Figures of materials, responses, spectra and predicted rates."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator
from scipy.special import gammainccinv, gammaincinv

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.physics.constants import C
from hidx.physics.form_factors import res_over_crystal
from hidx.physics.units import factor
from hidx.plots.style import COLOURS, ELECTRONS, SPEED, Pen, one_point, text

Q = "momentum transfer $q$ [keV]"
FEW = 5  # events, up to which a bin is drawn as an upper limit


def form_factor(pen: Pen, material: xr.Dataset) -> None:
    atom, values = "shell" in material.dims, material["form_factor"]
    values = values.sum("shell") if atom else values
    top = float(values.max())
    mesh = pen.ax.pcolormesh(
        material["q_edges"].values / 1e3,
        material["energy_edges"].values,
        values.transpose("energy", "q").values,
        norm=LogNorm(top * (1e-8 if atom else 1e-5), top),
        cmap="cividis",
        rasterized=True,
    )
    name = r"$\sum |f_\mathrm{ion}|^2$" if atom else r"$|f_\mathrm{crystal}|^2$"
    pen.ax.figure.colorbar(mesh, ax=pen.ax, label=name)
    scale, energy = ("log", r"$E_\mathrm{kin}$ [eV]") if atom else ("linear", "$E_e$ [eV]")
    title = text(material.attrs.get("name", ""))
    pen.ax.set(xlabel=Q, ylabel=energy, xscale=scale, yscale=scale, title=title)


def _roots(m_chi: float, energy: float, speeds: Any) -> list[tuple[float, Any, str]]:
    """Each speed with its q- and q+ in keV, and its colour."""
    momentum = m_chi * 1e6 * np.array(speeds) / C
    if ((square := momentum**2 - 2e6 * energy * m_chi) <= 0).any():
        raise HidxError(f"at {min(speeds)} km/s, {m_chi} MeV cannot give {energy} eV")
    ends = np.transpose([momentum - np.sqrt(square), momentum + np.sqrt(square)]) / 1e3
    return list(zip(speeds, ends, COLOURS[::2], strict=False))


def kinematics(
    pen: Pen,
    material: xr.Dataset,
    *,
    m_chi: float = 10,
    energy: float = 5.05,
    speeds: tuple[float, ...] = (400, 700),
    v_max: float = 776,
) -> None:
    """The region of (q, v) that the rate integrates over."""
    ax, ((_, (low, high), _),) = pen.ax, _roots(m_chi, energy, [v_max])
    q = np.geomspace(0.8 * low, 1.1 * high, 400)
    v_min = C * (q * 1e3 / (2e6 * m_chi) + energy / (q * 1e3))
    ax.plot(q, v_min, color="black", label=r"$v_\mathrm{min}(q)$")
    ax.fill_between(q, np.minimum(v_min, v_max), v_max, color="0.88", label="integrated")
    ax.axhline(v_max, color="black", linestyle=":", label="fastest particles")
    for speed, ends, color in _roots(m_chi, energy, speeds):
        ax.plot(ends, [speed] * 2, "o--", color=color, label=f"$q_-$ to $q_+$ at {speed:g} km/s")
    least = np.sqrt(2 * energy / (m_chi * 1e6))
    ax.plot(m_chi * 1e3 * least, C * least, "k*", ms=11, label="$(q_*, v_*)$")
    ax.set(xlabel=Q, ylabel="$v$ [km/s]", xlim=(0, q[-1]), ylim=(0, 1.1 * v_max))


def f_res(
    pen: Pen,
    material: xr.Dataset,
    *,
    m_chi: float = 10,
    energy: float = 5.05,
    speeds: tuple[float, ...] = (400, 700),
) -> None:
    """|f_res|² at one energy, and the momenta that some speeds reach."""
    if "shell" in material.dims:
        raise HidxError("the view f_res is for crystals")
    row, q = material["form_factor"].sel(energy=energy, method="nearest"), material["q"].values
    values = row.values * res_over_crystal(np.array([energy]), q)[0]
    pen.span(values, 1, 30, decades=7)
    pen.ax.plot(q / 1e3, values, color="black", lw=1, label=text(material.attrs.get("name", "")))
    for speed, ends, color in (roots := _roots(m_chi, energy, speeds)):
        pen.ax.axvspan(*ends, color=color, alpha=0.2, lw=0, label=f"reached at {speed:g} km/s")
    right = 1.1 * max(ends[1] for _, ends, _ in roots)
    pen.ax.set(xlabel=Q, ylabel=r"$|f_\mathrm{res}|^2$", xlim=(0, right))


def response(pen: Pen, product: xr.Dataset) -> None:
    shown = one_point(product).isel(material=0, F_DM=0, m_chi=0, n_e=slice(10))
    for part, style in pen.curves(shown, "n_e"):
        pen.span(part["response"], 1, 10, decades=3)
        pen.ax.plot(part["v_min"], part["response"], **style)
    title = f"{shown['material'].item()}, {shown['F_DM'].item()}, {shown['m_chi'].item():.4g} MeV"
    label = "events per kg year, for a step of 1/year"
    pen.ax.set(xlabel=SPEED, ylabel=label, title=text(title))


def _rate_axes(pen: Pen, per: str) -> float:
    """Label the axes, and return the factor from rates per kg·year."""
    pen.ax.set(xlabel=ELECTRONS, ylabel=text(f"events / ({per})"))
    pen.ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return factor(per, "kg year")


def poisson_errors(counts: Array) -> Array:
    """From the counts down and up to the ends of Garwood's 68% interval."""
    lower = np.where(counts > 0, gammaincinv(counts, 0.16), 0)
    return np.array([counts - lower, gammainccinv(counts + 1, 0.16) - counts])


def spectrum(pen: Pen, product: xr.Dataset, *, per: str = "kg year") -> None:
    """Rates with 68% Poisson errors; a bin with few events is its 90% upper limit."""
    unit, named = _rate_axes(pen, per), False
    for part, style in pen.curves(one_point(product), "experiment", "toy"):
        part = part.isel(bin=part["exposure"].values > 0)
        labels, counts = part["bin_label"].values, part["counts"].values
        by_n_e = all(
            label.isdecimal() and part["acceptance"][i].idxmax() == int(label)
            for i, label in enumerate(labels)
        )
        x = labels.astype(int) if by_n_e else part["bin"].values
        named = named or not by_n_e
        if not by_n_e and product.sizes["experiment"] == 1:
            pen.ax.set_xticks(x, map(text, labels))
        scale, few, color = unit / part["exposure"].values, counts <= FEW, style["color"]
        limit, rate = gammainccinv(counts + 1, 0.1) * scale, counts * scale
        pen.span(np.where(few, limit, rate), 10)
        bars = (poisson_errors(counts) * scale)[:, ~few]
        pen.ax.errorbar(x[~few], rate[~few], bars, fmt="o", color=color, label=style["label"])
        if "expected" in part:
            _fitted_rates(pen, x, part["expected"] * part["exposure"].copy(data=scale), color)
        if few.any():
            drop = 0.6 * limit[few]
            pen.ax.errorbar(x[few], limit[few], drop, 0.2, uplims=True, fmt="none", color=color)
            pen.ax.plot([], [], "v", color="grey", label="90% upper limit")
    if named:
        pen.ax.set_xlabel("bin")


def _fitted_rates(pen: Pen, x: Array, rates: xr.DataArray, color: str) -> None:
    """Signal plus background, for each mediator and mass that is shown."""
    points = itertools.product(rates["F_DM"].values, rates["m_chi"].values)
    for (mediator, mass), mark in zip(points, itertools.cycle("x+1234")):
        values = rates.sel(F_DM=mediator, m_chi=mass).values
        pen.span(values, decades=4)
        pen.ax.plot(x, values, mark, ms=10, color=color)
        pen.ax.plot([], [], mark, color="grey", label=text(f"best fit: {mediator}, {mass:.4g} MeV"))


def prediction(pen: Pen, product: xr.Dataset, *, per: str = "kg year") -> None:
    unit = _rate_axes(pen, per)
    for part, style in pen.curves(one_point(product), "material", "F_DM", "m_chi", "toy"):
        n_e = np.arange(part["n_e"].values[0], part["n_e"].values[-1] + 1)
        ends = part[["lower", "best", "upper"]].reindex(n_e=n_e) * unit
        edges = np.append(n_e - 0.5, n_e[-1] + 0.5)
        pen.span([ends["best"], ends["upper"].clip(max=100 * ends["best"].max())], decades=6)
        pen.ax.stairs(ends["best"].clip(min=1e-100), edges, baseline=None, lw=1.5, **style)
        pen.band(edges, ends["lower"].values, ends["upper"].values, style["color"])
