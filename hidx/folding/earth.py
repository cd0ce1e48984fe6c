"""Putting the Earth in the way of a model's signal."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from scipy import sparse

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
from hidx.likelihood.daily import TRANSPARENT, Daily, DailyStreams
from hidx.likelihood.halo_sets import Streams
from hidx.physics.earth_streams import stream_grid
from hidx.physics.earth_transfer import MULTIPOLES, check_depth, check_transfer
from hidx.physics.halo_multipoles import Multipoles
from hidx.physics.orbit import EARTH_SPEED


def with_earth(
    response: xr.Dataset, spectrum: xr.Dataset, folded: Folded, *, streams: int = 0
) -> Folded:
    """The same models with a `Daily` signal, which `InEarth` then takes to any σ_e."""
    check_process(response)
    check_earth(spectrum, folded.bins, response["F_DM"].values, response["m_chi"].values)
    halos, speeds = folded.settings.halo_set, folded.coords["v_min"]
    signal_of, bins = daily(halos, speeds, folded.bins, streams=streams)
    return replace(folded, bins=bins, signal_of=signal_of)


def daily(halos: HaloSet, speeds: Array, bins: Bins, *, streams: int = 0) -> tuple[SignalOf, Bins]:
    """The signal with a transparent Earth, and the bins with the clock that it needs.

    A grid of so many `streams` stands for those of a set. With none, such a set is refused.
    """
    if holds_streams(halos):
        if streams:
            return _over_streams(halos, speeds, bins, streams)
        raise HidxError(
            f"the set {halos.label!r} holds streams from every direction, whose daily modulation "
            "is built only for `cross_section_limits` and `daily_interval`. Give `halos` as whole "
            "halos, a family, or isotropic"
        )
    is_timed = bins.clock.has_times
    columns = halos.columns(speeds, is_timed)
    about_wind = multipoles(halos, speeds, MULTIPOLES - 1, _nodes(bins.clock) if is_timed else None)
    signal_of = partial(Daily, halos=columns, multipoles=about_wind, transfer=TRANSPARENT)
    return signal_of, replace(bins, clock=bins.clock.with_wind(about_wind))


def _over_streams(halos: HaloSet, speeds: Array, bins: Bins, count: int) -> tuple[SignalOf, Bins]:
    """As `daily`, for counts with times. The streams stay within the grid of speeds all year."""
    columns = halos.columns(speeds, timed=True)
    assert isinstance(columns, Streams)
    fastest = speeds[-1] - np.linalg.norm(columns.orbit, axis=1).max()
    signal_of = cold_streams(replace(columns, velocities=stream_grid(count, fastest)))
    if halos.is_any:
        return signal_of, bins
    whole = replace(halos, members=(replace(halos.members[0], share=1.0),))
    about_wind = multipoles(whole, speeds, MULTIPOLES - 1, _nodes(bins.clock))
    with_wind = replace(bins, clock=bins.clock.with_wind(about_wind))
    return partial(signal_of, multipoles=about_wind), with_wind


def cold_streams(streams: Streams) -> partial[DailyStreams]:
    """The signal of these streams with a transparent Earth, and no halo about the wind."""
    no_parts = np.zeros((0, 1, MULTIPOLES, len(streams.speeds)))
    no_halo = Multipoles(streams.speeds, None, no_parts, sparse.csr_array((0, 0)))
    return partial(
        DailyStreams, halos=streams, multipoles=no_halo, transfer=TRANSPARENT, arrival=np.ones(1)
    )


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
