"""The stages `rest` and `band`."""

from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.selection import carried
from hidx.inference.bands import delta
from hidx.inference.model import cumulative
from hidx.model.extremes import extremes
from hidx.model.fits import refold
from hidx.model.folding import Folded
from hidx.physics.constants import C
from hidx.products.build import build


@stage("rest")
def rest(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
) -> xr.Dataset:
    """The exact envelope of η̃ over all halos with the best fit's rates: the paper's REST.

    It shows what the data cannot tell apart, and has no confidence level. The upper end is inf
    where no bin sees the speed.

    Args:
        response: The one that the fit used.
        fit: With its step heights.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """
    fit, folded = refold(response, fit, F_DM=F_DM, m_chi=m_chi)
    return build("rest", _eta_range("rest", response, fit, folded, None), fit.coords)


@stage("band", version=2)
def band(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    cl: settings.Level = 0.9,
    simultaneous: bool = False,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
) -> xr.Dataset:
    """A confidence band on η̃(v_min), given the mediator and mass. It contains the REST.

    Args:
        response: The one that the fit used.
        fit: With its step heights.
        cl: The confidence level.
        simultaneous: Cover all speeds at once, and not each by itself.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """
    fit, folded = refold(response, fit, F_DM=F_DM, m_chi=m_chi)
    bins = int(fit["dof"]) + len(folded.bins.scales)
    rise = delta(cl, bins if simultaneous else 1)
    variables = _eta_range("band", response, fit, folded, rise) | {"cl": cl, "threshold": rise}
    return build("band", variables, fit.coords)


def _eta_range(
    kind: str, response: xr.Dataset, fit: xr.Dataset, folded: Folded, rise: float | None
) -> dict[str, Any]:
    objectives = xr.Variable(("objective", "v_min"), cumulative(fit.sizes["v_min"]))
    energy = _threshold_energies(response, folded)
    threshold = C * np.sqrt(2 * energy[:, None] / (1e6 * fit["m_chi"].values))
    results = extremes(kind, fit, folded, objectives, rise, fit.sizes)
    return results | {"v_threshold": threshold} | carried(fit, "true_eta_tilde")


def _threshold_energies(response: xr.Dataset, folded: Folded) -> Array:
    """In eV: each experiment's lowest among its tables, or NaN if it is not fitted."""
    energy = response["threshold_energy"].to_series()
    return np.array([energy[list(labels)].min() for labels in folded.settings.tables])
