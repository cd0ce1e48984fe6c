"""The stages `eta_limits` and `cross_section_limits`, which treat each experiment by itself."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.selection import select
from hidx.errors import warn
from hidx.inference.limits import Method, best_bin_limits, size_limit
from hidx.inference.model import Model
from hidx.model.bins import background_models, real_bins
from hidx.model.folding import fold, grid_to
from hidx.model.halo import Halo, HaloSetting
from hidx.model.settings import ModelSettings, SignalError, Tables
from hidx.physics.halos import step_heights, tilde_factor
from hidx.products.build import build, code

KIND = "cross_section_limits"
COARSE = 0.05  # the error from the grid of speeds that is flagged


@stage("eta_limits")
def eta_limits(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    cl: settings.OneSidedLevel = 0.9,
    method: Literal["single_bin", "all_bins"] = "single_bin",
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
    signal_error: SignalError = None,
    tables: Tables = None,
) -> xr.Dataset:
    """Upper limits on η̃(v_min) that hold for every halo, with the counts as upper limits.

    A single step at v is the weakest halo with a given η̃(v), so its height is the limit.

    Args:
        response: It must hold each experiment's material and electrons.
        spectrum: Known backgrounds are subtracted.
        cl: The confidence level.
        method: The best bin's Poisson limit; `all_bins` also pays for the choice of that bin.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        signal_error: As in `fit`.
        tables: As in `fit`. The limit holds for each table, and for their mixtures.
    """
    response = select(response, F_DM=F_DM, m_chi=m_chi)
    chosen = ModelSettings.given(response, spectrum, signal_error=signal_error, tables=tables)
    folded = fold(response, spectrum, chosen)
    work = partial(_eta, method=Method(method, cl))
    results = folded.scan(work, "eta_limits", {"upper": float}, sizes=spectrum.sizes, per_task=32)
    summary = {"method": [method] * spectrum.sizes["experiment"], "cl": cl}
    return build("eta_limits", results | summary, folded.coords)


@stage(KIND, version=2)
def cross_section_limits(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    halo: HaloSetting = "shm",
    rho: settings.LocalDensity = 0.4,
    cl: settings.OneSidedLevel = 0.9,
    method: Literal["auto", "single_bin", "all_bins", "profile"] = "auto",
    toys: settings.Toys = 2000,
    seed: settings.Seed = 0,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
    signal_error: SignalError = None,
    tables: Tables = None,
) -> xr.Dataset:
    """Upper limits on σ_e under one halo, and the sensitivity if only background were seen.

    Args:
        response: It must hold each experiment's material and electrons.
        spectrum: Counts, or for a projection a mock with sigma_e = 0.
        halo: A name, a table of parameters, a mixture, a file of speeds, or a function η(v_min).
        rho: The local density in GeV/cm³.
        cl: The confidence level.
        method: `auto` is `profile` for an experiment with a background model, and else
            `single_bin`. `all_bins` also pays for the choice of the best bin.
        toys: They raise a `profile` limit of under 100 events to its true level. 0 keeps the
            asymptotic threshold, which under-covers there.
        seed: Of the toys.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        signal_error: As in `fit`.
        tables: As in `fit`. The limit holds for each table, and for their mixtures.
    """
    response = select(response, F_DM=F_DM, m_chi=m_chi)
    chosen = ModelSettings.given(response, spectrum, signal_error=signal_error, tables=tables)
    folded = fold(response, spectrum, chosen, unmodelled="unknown")
    names = _methods(method, spectrum)
    work = partial(
        _cross_section,
        heights=_halo_steps(halo, response["v_min"].values),
        methods=[Method(name, cl, toys, seed) for name in names],
    )
    limits = partial(folded.scan, work, KIND, sizes=spectrum.sizes, per_task=8)
    factor = {"factor": xr.Variable("m_chi", tilde_factor(response["m_chi"].values, 1, rho))}
    background = xr.Variable("row", folded.bins.with_controls(folded.bins.background))
    sensitivity = limits({"sigma_e": float}, factor | {"counts": background})["sigma_e"]
    results = limits({"sigma_e": float, "status": np.int8}, factor)
    summary = {"sensitivity": sensitivity, "method": names, "cl": cl}
    return build(KIND, results | summary, folded.coords)


def _methods(method: str, spectrum: xr.Dataset) -> list[str]:
    """The method of each experiment."""
    modelled = np.isin(background_models(spectrum), ["known", "scaled"]) & real_bins(spectrum)
    if method == "auto":
        return ["profile" if bins.any() else "single_bin" for bins in modelled]
    return [method] * len(modelled)


def _halo_steps(halo: Halo, speeds: Array) -> Array:
    """(2, speed): the halo's steps on the whole grid, and on every other speed of it.

    Halving the grid quadruples its error, which measures it.
    """
    if halo.speeds[-1] > speeds[-1] + 1:
        warn(
            f"the halo reaches past the last speed, {speeds[-1]:g} km/s, so limits at low masses "
            f"are too weak. Make the response with {grid_to(halo.speeds[-1], speeds)}"
        )
    halved, every_other = np.zeros(len(speeds)), slice((len(speeds) + 1) % 2, None, 2)
    halved[every_other] = step_heights(halo.eta, speeds[every_other])
    return np.stack([step_heights(halo.eta, speeds), halved])


def _eta(model: Model, counts: Array, *, method: Method) -> Mapping[str, Any]:
    return {"upper": [best_bin_limits(*own, method) for own in model.experiments(counts)]}


def _cross_section(
    model: Model, counts: Array, factor: float, *, heights: Array, methods: list[Method]
) -> Mapping[str, Any]:
    limits, status = [], []
    for (own, seen), method in zip(model.experiments(counts), methods, strict=True):
        signal, is_coarse = _signal(own, seen, factor * heights, method.cl)
        limits.append(size_limit(signal, seen, method))
        status.append(code(KIND, "coarse" if is_coarse else "solved"))
    return {"sigma_e": limits, "status": status}


def _signal(model: Model, counts: Array, heights: Array, cl: float) -> tuple[Model, bool]:
    """The halo's signal for each choice of tables, and whether the speeds are too coarse for it."""
    whole, halved = (model.signal_of(each) for each in heights)
    # Richardson's extrapolation: with 1e5 events the grid's 0.1% would spoil the coverage.
    signal = Model.of_shapes(np.clip((4 * whole - halved) / 3, whole / 2, 2 * whole), model.bins)
    fine, rough = (
        size_limit(each, counts, Method("single_bin", cl))
        for each in (signal, Model.of_shapes(whole, model.bins))
    )
    # Halving says nothing of the first step, below which the response is not known.
    first_step = heights[0].sum(-1, keepdims=True) * (np.arange(heights.shape[-1]) == 0)
    unseen = model.signal_of(first_step) > COARSE * whole
    return signal, np.isfinite(fine) and (abs(fine / rough - 1) > COARSE or unseen.any())
