"""A mock's signal with the Earth in the way."""

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.folding.earth import check_earth, daily
from hidx.folding.earth_tables import transfer_table
from hidx.folding.spectrum_bins import bins_of, real_bins, sources_of
from hidx.halos.one_halo import Halo
from hidx.halos.sets import one_set
from hidx.likelihood.daily import InEarth
from hidx.materials.process_setting import FormFactor, Process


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
    signal_of, bins = daily(one_set(halo), speeds, bins)

    rates = np.empty((len(sources.weights), 1, len(speeds)))
    for place, matrix in enumerate(matrices):
        own = sources.experiment == place
        rates[own, 0] = sources.weights[own, : len(matrix)] @ matrix

    earth = InEarth(signal_of(rates, bins), transfer_table(mediator), mediator, m_chi)
    events = np.zeros(real.shape)
    events[real] = earth.at(sigma_e).columns[:, 0]
    return events
