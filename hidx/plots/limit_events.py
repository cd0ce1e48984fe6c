"""The counts behind a limit, with the signal that it just excludes."""

from typing import Any

import numpy as np
import xarray as xr

from hidx.errors import HidxError
from hidx.plots import spectra
from hidx.plots.other_curves import cross_section_of, stated_cross_section
from hidx.plots.style import COLOURS, FAR, Pen, text
from hidx.products.words import mediator_in_words, unusual_process

SIGNAL_INK = COLOURS[2]
DECADES = 3  # of the signal, shown below its fullest bin


def events_at_limit(
    pen: Pen, limits: xr.Dataset, *, response: Any = None, spectrum: Any = None, halo: Any = None
) -> None:
    """Of one experiment and mediator: by default at the mass where the limit is lowest."""
    from hidx.stages.excluded_signal import excluded_events, own_input  # Other views need no fits.

    for dim in ("experiment", "F_DM"):
        if limits.sizes[dim] > 1:
            raise HidxError(f"select one {dim}, as with {dim}={str(limits[dim].values[0])!r}")
    name = cross_section_of(limits)
    limit = limits.isel(toy=0, experiment=0, F_DM=0, missing_dims="ignore").compute()
    limit = limit.isel(m_chi=int(np.argmin(limit[name].fillna(np.inf).values)))
    response, counts = (
        own_input(limits, "response", response),
        own_input(limits, "spectrum", spectrum),
    )
    if (experiment := limit["experiment"].item()) not in counts["experiment"]:
        raise HidxError(f"{experiment!r} has no counts of its own; select one experiment")
    counts = counts.sel(experiment=[experiment])
    counts = counts.sel(toy=[limit["toy"].item()]) if "toy" in limit.coords else counts
    fitted = excluded_events(limit, response, counts, halo)
    signal, counts = fitted.sel(part="signal", drop=True), _with_components(counts, fitted)
    spectra.events(pen, counts)

    bins, axis = spectra.drawn_bins(counts.assign(signal=signal.variable).isel(experiment=0))
    events, background = bins["signal"].values, bins["background"].fillna(0).values
    x = np.column_stack([axis.low, axis.high]).ravel()
    label = f"signal at the limit: {stated_cross_section(name, float(limit[name]))}"
    pen.span(events, 1.5, 3, decades=DECADES)
    pen.ax.plot(x, np.repeat(events, 2).clip(1 / FAR), color=SIGNAL_INK, label=label)
    if background.any():
        total = np.repeat(events + background, 2).clip(1 / FAR)
        pen.ax.plot(x, total, ":", color=SIGNAL_INK, label="signal + background")
    point = [f"{float(limit['m_chi']):.3g} MeV", mediator_in_words(limit["F_DM"].item())]
    title = ", ".join(filter(None, [unusual_process(limits), *point]))
    pen.ax.set_title(pen.ax.get_title() or text(title))


def _with_components(counts: xr.Dataset, fitted: xr.DataArray) -> xr.Dataset:
    """The spectrum with its components as they were fitted."""
    if "component" not in counts.dims:
        return counts
    nominal = counts["component_events"]
    by_name = fitted.rename(part="component").reindex(component=nominal["component"])
    events = nominal.copy(data=by_name.transpose(*nominal.dims).values).fillna(nominal)
    change = (events - nominal).sum("component")
    return counts.assign(component_events=events, background=counts["background"] + change)
