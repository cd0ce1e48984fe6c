"""`to_pyhf`, which reads its arguments as a stage does, but gives a workspace and no product."""

from typing import Any

import numpy as np
import xarray as xr

from hidx.engine import settings
from hidx.engine.definition import checked
from hidx.engine.selection import select
from hidx.errors import HidxError
from hidx.experiments.overlaps import refuse_overlaps
from hidx.folding.fold import fold
from hidx.folding.model_settings import ModelSettings, SignalError, Tables
from hidx.folding.search_regions import regions_for_scattering
from hidx.folding.workspace import workspace
from hidx.halos.densities import SomeDensity
from hidx.halos.one_halo import HaloSetting
from hidx.halos.sets import one_set
from hidx.materials.process_setting import process_of
from hidx.physics.halo_functions import tilde_factor

CrossSection = settings.CrossSection | None


@checked
def to_pyhf(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    m_chi: settings.Mass,
    F_DM: settings.ChosenMediator = "heavy",
    halo: HaloSetting = "shm",
    rho: SomeDensity = None,
    sigma_e: CrossSection = None,
    sigma_n: CrossSection = None,
    experiments: settings.SomeNames = None,
    signal_error: SignalError = None,
    tables: Tables = None,
) -> dict[str, Any]:
    """The model at one mass, mediator and halo as a HistFactory workspace, for pyhf.

    Its parameter `mu` scales the cross section. Each experiment is a channel, so the limit is that
    of all together. Each constraint is a channel of one bin, which makes the likelihood exactly
    hidx's. pyhf's asymptotic limits are those of `method="cls", toys=0`. A workspace cannot hold
    a set of halos or a mixture of tables: write one for each member.

    Args:
        response: It must hold each experiment's material and electrons.
        spectrum: Counts, or a mock with no toys or one.
        m_chi: One of the response's masses, in MeV.
        F_DM: One of its mediators.
        halo: As in `cross_section_limits`.
        rho: The local density in GeV/cm³; by default 0.4.
        sigma_e: The cross section in cm² at mu = 1. pyhf does best with one near the limit.
        sigma_n: In its place, for the Migdal effect.
        experiments: Some of the spectrum's experiments.
        signal_error: As in `fit`.
        tables: One label of the response for each element, like {Si = "Si-ae"}.
    """
    sigma = _cross_section(response, {"sigma_e": sigma_e, "sigma_n": sigma_n})
    response = select(response, F_DM=[F_DM], m_chi=[m_chi])
    spectrum, halos = _one_set_of_counts(select(spectrum, experiment=experiments)), one_set(halo)
    refuse_overlaps(spectrum)
    spectrum, _ = regions_for_scattering(response, spectrum)  # one mass needs one region
    chosen = ModelSettings.given(
        response, spectrum, signal_error=signal_error, tables=tables, halos=halos
    )
    folded = fold(response, spectrum, chosen, unmodelled="unknown")
    if len(folded.choices) > 1:
        raise HidxError(
            "a workspace cannot hold a mixture of tables; name one for each element, "
            'like tables={"Si": "Si-ae"}'
        )
    model = folded.model(folded.rates.values[0, 0])
    size = tilde_factor(response["m_chi"].values, sigma, halos.density(rho))
    if not (signal := size * model.signal.columns[:, 0]).any():
        raise HidxError(f"no bin has a signal at {m_chi:g} MeV under this halo; take a higher mass")
    names = [str(name) for name in spectrum["experiment"].values]
    return workspace(model, np.ravel(folded.counts).astype(float), signal, names)


def _cross_section(response: xr.Dataset, given: dict[str, float | None]) -> float:
    name = process_of(response).cross_section
    sigma = given.pop(name)
    for other, value in given.items():
        if value is not None:
            raise HidxError(f"this response's cross section is {name}, not {other}")
    if not sigma:
        raise HidxError(f"{name} must be given, above 0: it is the cross section at mu = 1")
    return sigma


def _one_set_of_counts(spectrum: xr.Dataset) -> xr.Dataset:
    if spectrum.sizes.get("toy", 1) > 1:
        raise HidxError("a workspace holds one set of counts; take one toy, with .sel(toy=0)")
    return spectrum
