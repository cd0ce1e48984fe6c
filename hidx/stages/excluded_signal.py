"""The events that a signal gives in each bin, at the cross section of its upper limit."""

import contextlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.definition import Input
from hidx.errors import HidxError, expecting
from hidx.halos import one_halo
from hidx.halos.sets import HaloSet, one_set
from hidx.materials.process_setting import process_of
from hidx.products.assumed import density_of
from hidx.products.lineage import describe, hash_of
from hidx.stages.open_likelihood import Likelihood


def own_input(limits: xr.Dataset, kind: str, given: Any) -> xr.Dataset:
    """The response or spectrum that was given, if the limits were computed from it."""
    if given is None:
        raise HidxError(f"this view needs the {kind} that the limits came from; give {kind}=...")
    with expecting([""]):  # The limits have said what there is to say about their inputs.
        product: xr.Dataset = Input((kind,)).resolve(given)
    recorded = json.loads(limits.attrs["lineage"]).get("inputs", {}).get(kind)
    if not recorded or hash_of(recorded["lineage"]) != product.attrs["lineage_hash"]:
        raise HidxError(
            f"the limits were not computed from this {kind}; give the one that was used"
        )
    return product


def excluded_events(
    limit: xr.Dataset, response: xr.Dataset, spectrum: xr.Dataset, halo: Any = None
) -> xr.DataArray:
    """Mean events (experiment, bin, part) of the fit with the signal at one point's `limit`.

    Of a set of halos it takes the weakest, and of several tables the one that fits best.
    """
    name, mass = process_of(response).cross_section, float(limit["m_chi"])
    if not np.isfinite(sigma := float(limit[name])):
        raise HidxError(f"there is no limit at m_chi = {mass:.4g} MeV; choose another mass")
    if "ceiling" in limit:
        raise HidxError("this view is not built for earth=True; use hidx.mock with earth=True")
    settings = json.loads(limit.attrs["lineage"])["settings"]
    if (is_set := "weakest_eta" in limit) and halo is not None:
        raise HidxError("these limits are over a set, and hold its weakest halo; leave out halo")
    with expecting([""]):
        likelihood = Likelihood(
            response.sel(m_chi=[mass]),
            spectrum,
            F_DM=limit["F_DM"].item(),
            halos=_weakest_member(limit) if is_set else _one_halo(settings.get("halo"), halo),
            rho=density_of(limit),
            tables=settings.get("tables"),
            signal_error=0,
        )
        point: dict[str, Any] = {name: sigma}
        return likelihood.expected(mass, **point)


def _weakest_member(limit: xr.Dataset) -> Callable[[Array], Array]:
    """Its η in s/km, which is constant up to each speed of the grid."""
    speeds, eta = limit["v_min"].values, np.append(limit["weakest_eta"].values, 0)
    return lambda v_min: eta[np.searchsorted(speeds, v_min)]


def _one_halo(recorded: Any, given: Any) -> HaloSet:
    """The lineage holds a halo's parameters, but only the hash of a file or a function."""
    recorded = recorded or describe(one_halo.halo("shm"))
    halo = None if given is None else one_halo.halo(given)
    with contextlib.suppress(HidxError):
        halo = halo or one_halo.halo(recorded)
    if halo is None or describe(halo) != recorded:
        raise HidxError("this view needs the very halo of the limits; give it as halo=...")
    return one_set(halo)
