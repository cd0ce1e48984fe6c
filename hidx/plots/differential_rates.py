"""The figure of a differential rate."""

import numpy as np
import xarray as xr

from hidx.plots.other_curves import cross_section_of, stated_cross_section
from hidx.plots.style import Pen, one_point, text


def differential_rate(pen: Pen, product: xr.Dataset) -> None:
    """dR/dE for each form factor and mass. One curve of an atom is drawn with its shells."""
    shown = one_point(product)
    is_one_curve = shown.sizes["F_DM"] == shown.sizes["m_chi"] == 1
    energy = np.column_stack([shown["energy_low"], shown["energy_high"]]).ravel()
    for part, style in pen.curves(shown, "F_DM", "m_chi", "wind"):
        total = part["rate"].sum("shell") if "shell" in part.dims else part["rate"]
        pen.span(total, 1, 3, decades=7)
        pen.ax.plot(energy, np.repeat(total.values, 2), **style)
    if is_one_curve and shown.sizes.get("shell", 0) > 1:
        rates = shown["rate"].isel(F_DM=0, m_chi=0)
        is_visible = rates.max("energy") > pen.ax.get_ylim()[0]
        for part, style in Pen(pen.ax).curves(rates[is_visible].to_dataset(), "shell"):
            pen.ax.plot(energy, np.repeat(part["rate"].values, 2), lw=0.8, **style)
    name = cross_section_of(product)
    cross_section = stated_cross_section(name, float(product[name]))
    pen.ax.set(
        xlabel="deposited energy $E$ [eV]",
        ylabel="$dR/dE$ [1/(kg year eV)]",
        xscale="log" if 0 < 30 * energy[0] < energy[-1] else "linear",
        title=_title(pen, f"{text(product['tables'].item())}, {cross_section}"),
    )


def _title(pen: Pen, own: str) -> str:
    """A title speaks for all the curves, so an earlier rate's stays if it differs."""
    return "\n".join(dict.fromkeys([*pen.ax.get_title().splitlines(), own]))
