"""Putting the Earth in the way of a model's signal."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, within
from hidx.folding.crystals import refuse_with_earth
from hidx.folding.earth_tables import check_process, lazy_transfer_tables
from hidx.folding.fold import Folded, SignalOf
from hidx.folding.spectrum_bins import sites_of
from hidx.halos.halo_set import HaloSet
from hidx.halos.multipoles import YEAR, holds_streams, multipoles
from hidx.likelihood.bins import Bins
from hidx.likelihood.clock import Clock
from hidx.likelihood.daily import TRANSPARENT, Daily
from hidx.physics.earth_transfer import MULTIPOLES, check_depth, check_transfer
from hidx.physics.orbit import EARTH_SPEED


def with_earth(response: xr.Dataset, spectrum: xr.Dataset, folded: Folded) -> Folded:
    """The same models with a `Daily` signal, which `InEarth` then takes to any σ_e."""
    check_process(response)
    check_earth(spectrum, folded.bins, response["F_DM"].values, response["m_chi"].values)
    signal_of, bins = daily(folded.settings.halo_set, folded.coords["v_min"], folded.bins)
    return replace(folded, bins=bins, signal_of=signal_of)


def daily(halos: HaloSet, speeds: Array, bins: Bins) -> tuple[SignalOf, Bins]:
    """The signal with a transparent Earth, and the bins with the clock that it needs."""
    if holds_streams(halos):
        raise HidxError(
            f"the daily modulation is not built for the set {halos.label!r}: it holds streams from "
            "every direction, which can cancel one another's modulation. Give `halos` as whole "
            "halos, a family, or isotropic"
        )
    is_timed = bins.clock.has_times
    columns = halos.columns(speeds, is_timed)
    about_wind = multipoles(halos, speeds, MULTIPOLES - 1, _nodes(bins.clock) if is_timed else None)
    signal_of = partial(Daily, halos=columns, multipoles=about_wind, transfer=TRANSPARENT)
    return signal_of, replace(bins, clock=bins.clock.with_wind(about_wind))


def _nodes(clock: Clock) -> Array:
    """Those of the year's speeds of the Earth that span the clock's times."""
    reached = EARTH_SPEED[clock.season.any(0)]
    first = np.searchsorted(YEAR, reached.min(), "right") - 1
    return YEAR[first : np.searchsorted(YEAR, reached.max()) + 1]


def check_earth(spectrum: xr.Dataset, bins: Bins, mediators: Iterable[str], masses: Array) -> None:
    """Refuse the sites, mediators and masses for which the transfer is not built or checked."""
    refuse_with_earth(spectrum)
    for place in np.unique(bins.experiment):
        with within(spectrum["experiment"].values[place]):
            if np.isnan(depth := sites_of(spectrum)[place, 2]):
                raise HidxError('earth=True needs its site; set one, as in site="SNOLAB"')
            check_depth(depth)
    for mediator in mediators:
        check_transfer(str(mediator), masses, depth)


def earth_inputs(folded: Folded) -> dict[str, xr.Variable]:
    """The inputs of a scan that give each point what `InEarth` takes besides the signal."""
    mediators = np.asarray(folded.coords["F_DM"], str)
    return {
        "table": lazy_transfer_tables(mediators),
        "mediator": xr.Variable("F_DM", mediators),
        "m_chi": xr.Variable("m_chi", folded.coords["m_chi"]),
    }
