"""The figure of what each nuisance parameter costs a limit, beside its pull."""

import numpy as np
import xarray as xr
from matplotlib.ticker import PercentFormatter

from hidx.errors import HidxError
from hidx.plots.style import Pen, colour, text, tint


def impacts(pen: Pen, limits: xr.Dataset, *, most: int = 20) -> None:
    """The `most` costly parameters at one mass. Of several experiments it shows the last."""
    if "impact" not in limits:
        raise HidxError("these limits have no impacts; make them with impacts=True")
    shown = limits[["impact", "pull"]].isel(experiment=-1)
    for dim in (dim for dim in shown.dims if dim != "nuisance" and shown.sizes[dim] > 1):
        raise HidxError(
            f"impacts are drawn for one {dim}; choose it, as in {dim}={shown[dim].values[0]}"
        )
    table = shown.squeeze([dim for dim in shown.dims if dim != "nuisance"]).to_dataframe()
    table = table.dropna(subset="impact").sort_values("impact", kind="stable").tail(most)
    if table.empty:
        raise HidxError("there is no limit here, and so no impact")
    rows, ax, of_pulls = np.arange(len(table)), pen.ax, pen.ax.twiny()
    ax.barh(rows, table["impact"], color=tint(colour(pen.color or 0), 0.5))
    ax.set_yticks(rows, list(map(text, table.index)))
    ax.set(xlabel="fall of the limit if the parameter were known (bars)")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    reach = max(2.0, 1.1 * float(np.nan_to_num(abs(table["pull"]).max())))
    of_pulls.axvline(0, color="grey", lw=0.8, ls=":")
    of_pulls.plot(table["pull"], rows, "o", color="black", ms=5)
    of_pulls.set(xlim=(-reach, reach), xlabel="pull in standard deviations (dots)")
