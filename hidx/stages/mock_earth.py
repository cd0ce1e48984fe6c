"""A mock's signal with the Earth in the way."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.folding.earth import check_earth, cold_streams, daily
from hidx.folding.earth_tables import transfer_table
from hidx.folding.spectrum_bins import bins_of, real_bins, sources_of
from hidx.halos.directed_streams import parts_of, split
from hidx.halos.members import member_of
from hidx.halos.one_halo import Halo
from hidx.halos.sets import one_set
from hidx.likelihood.bins import Bins
from hidx.likelihood.daily import Daily, DailyStreams, InEarth
from hidx.likelihood.halo_sets import Corners, Streams
from hidx.likelihood.scattering import Scattering
from hidx.materials.process_setting import FormFactor, Process
from hidx.physics import orbit
from hidx.physics.earth_streams import gaussian_cloud


def through_earth(
    matrices: list[Array],
    blank: xr.Dataset,
    process: Process,
    F_DM: FormFactor,
    m_chi: float,
    sigma_e: float,
    halo: Halo,
    speeds: Array,
) -> Array:
    """(experiment, bin): the events for ρσ/m_χ = 1, by the model that the fits use.

    The `matrices` are each experiment's response (n_e, speed) with no Earth.
    """
    if process.name != "elastic":
        raise HidxError(f"earth=True is built for elastic scattering, and not for {process.label}")
    mediator = F_DM if isinstance(F_DM, str) else F_DM.label
    real = real_bins(blank)
    sources = sources_of(blank, real)
    bins = bins_of(blank, real, sources)
    check_earth(blank, bins, [mediator], np.array(m_chi))

    rates = np.empty((len(sources.weights), 1, len(speeds)))
    for place, matrix in enumerate(matrices):
        own = sources.experiment == place
        rates[own, 0] = sources.weights[own, : len(matrix)] @ matrix

    in_earth = partial(InEarth, table=transfer_table(mediator), mediator=mediator, m_chi=m_chi)

    def events_of(part: Halo) -> Array:
        streams, _ = split(part)
        if not streams:
            signal_of, with_wind = daily(one_set(part), speeds, bins)
            return in_earth(signal_of(rates, with_wind)).at(sigma_e).columns[:, 0]
        velocities, weights = gaussian_cloud(streams[0])
        cloud = Streams(speeds, orbit.orbit(orbit.MEAN_LONGITUDE), velocities)
        through = in_earth(cold_streams(cloud)(rates, bins)).at(sigma_e)
        exact = Scattering(through.rates, bins, _column(part, speeds, bins)).columns[:, 0]
        return exact * _share_that_arrives(through, weights)

    parts = parts_of(halo) if split(halo)[0] else [(1.0, halo)]
    events = np.zeros(real.shape)
    events[real] = sum(weight * events_of(part) for weight, part in parts)
    return events


def _column(stream: Halo, speeds: Array, bins: Bins) -> Corners:
    """The steps of its η. The speeds are those that the whole halo needs, so they reach its end."""
    member = member_of(stream, "the stream")
    if bins.clock.has_times:
        year, heights = np.eye(orbit.PHASES), member.heights(speeds, orbit.EARTH_SPEED)
    else:
        year, heights = np.ones((orbit.PHASES, 1)), member.heights(speeds, None)
    return Corners(speeds, heights[None], year)


def _share_that_arrives(cloud: Daily, weights: Array) -> Array:
    """(bin): the events of a mixture of cold streams, over those if the Earth deflected none."""
    assert isinstance(cloud, DailyStreams)
    free = replace(cloud, arrival=np.ones(1)).columns @ weights
    return np.divide(cloud.columns @ weights, free, out=np.ones(len(free)), where=free > 0)
