"""Figures of materials and responses."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm

from hidx.errors import HidxError
from hidx.physics.constants import C
from hidx.physics.energy_nodes import BY_ENERGY, NODES
from hidx.physics.form_factors import res_over_crystal
from hidx.plots.style import COLOURS, SPEED, Pen, one_point, text

Q = "momentum transfer $q$ [keV]"


def form_factor(pen: Pen, material: xr.Dataset) -> None:
    atom, values = "shell" in material.dims, material["form_factor"]
    values = values.sum("shell") if atom else values
    # A few cells at the pole of a model's screening must not set the scale.
    top = float(np.quantile(values.values[values.values > 0], 0.999))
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


def _some_energies(table: xr.Dataset) -> xr.Dataset:
    """Of a table by energy: six of the nodes that have events, labelled with their energies."""
    nodes = table["n_e"].values[table["response"].any("v_min").values]
    shown = table.sel(n_e=nodes[:: len(nodes) // 6 + 1]).rename(n_e="energy")
    return shown.assign_coords(energy=[f"{NODES[n - 1]:.3g} eV" for n in shown["energy"].values])


def response(pen: Pen, product: xr.Dataset) -> None:
    shown = one_point(product).isel(material=0, F_DM=0, m_chi=0)
    is_by_energy = shown["ionization"].item() == BY_ENERGY
    shown = _some_energies(shown) if is_by_energy else shown.isel(n_e=slice(10))
    for part, style in pen.curves(shown, "n_e", "energy"):
        pen.span(part["response"], 1, 10, decades=3)
        pen.ax.plot(part["v_min"], part["response"], **style)
    title = f"{shown['material'].item()}, {shown['F_DM'].item()}, {shown['m_chi'].item():.4g} MeV"
    label = "events per kg year, for a step of 1/year"
    pen.ax.set(xlabel=SPEED, ylabel=label, title=text(title))
