"""The stages `eta_limits` and `cross_section_limits`, which treat each experiment by itself."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.selection import select
from hidx.errors import warn
from hidx.inference.bins import Bins
from hidx.inference.model import Model
from hidx.inference.upper_limits import best_bin, bin_limits, profile_limit
from hidx.model.bins import background_models, real_bins
from hidx.model.folding import fold
from hidx.model.halo import HaloSetting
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
    """
    response = select(response, F_DM=F_DM, m_chi=m_chi)
    folded = fold(response, spectrum, real_bins(spectrum))
    work = partial(_eta, cl=cl, method=method)
    results = folded.scan(work, "eta_limits", {"upper": float}, sizes=spectrum.sizes, per_task=32)
    summary = {"method": [method] * spectrum.sizes["experiment"], "cl": cl}
    return build("eta_limits", results | summary, folded.coords)


@stage(KIND)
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
    """
    response, used = select(response, F_DM=F_DM, m_chi=m_chi), real_bins(spectrum)
    folded, speeds = fold(response, spectrum, used, unmodelled="unknown"), response["v_min"].values
    if halo.eta(speeds[-1:])[0] > 1e-6 * halo.values[0]:
        warn(f"the halo reaches past the last speed, {speeds[-1]:g} km/s: the limits are too weak")
    model = background_models(spectrum)
    modelled = (np.isin(model, ["known", "scaled"]) & used).any(1)
    methods = (
        np.where(modelled, "profile", "single_bin")
        if method == "auto"
        else (np.full(len(used), method))
    )
    # Halving the grid quadruples its error, which measures it.
    halved, every_other = np.zeros(len(speeds)), slice((len(speeds) + 1) % 2, None, 2)
    halved[every_other] = step_heights(halo.eta, speeds[every_other])
    work = partial(
        _cross_section,
        heights=np.stack([step_heights(halo.eta, speeds), halved]),
        methods=methods,
        cl=cl,
        toys=toys,
        seed=seed,
    )
    factor = xr.Variable("m_chi", tilde_factor(response["m_chi"].values, 1, rho))
    limits = partial(folded.scan, work, KIND, sizes=spectrum.sizes, per_task=8)
    results = limits({"sigma_e": float, "status": np.int8}, {"factor": factor})
    background = xr.Variable("row", folded.bins.with_controls(folded.bins.background))
    expected = limits({"sigma_e": float}, {"factor": factor, "counts": background})
    results["sensitivity"] = expected["sigma_e"]
    return build(KIND, results | {"method": methods, "cl": cl}, folded.coords)


def _experiments(model: Model, counts: Array) -> Iterator[tuple[Model, Array]]:
    """Each experiment's own model and counts."""
    for experiment in np.unique(model.bins.experiment):
        own = model.bins.experiment == experiment
        yield model.select(own), counts[model.bins.rows_of(own)]


def _single_bin(shape: Array, counts: Array, bins: Bins, cl: float, method: str) -> Array:
    level = cl ** (1 / len(bins)) if method == "all_bins" else cl
    return best_bin(shape, bin_limits(counts, bins, level))


def _eta(model: Model, counts: Array, *, cl: float, method: str) -> Mapping[str, Any]:
    parts = _experiments(model, counts)
    return {"upper": [_single_bin(own.signal.T, seen, own.bins, cl, method) for own, seen in parts]}


def _cross_section(
    model: Model,
    counts: Array,
    factor: float,
    *,
    heights: Array,
    methods: Array,
    cl: float,
    toys: int,
    seed: int,
) -> Mapping[str, Any]:
    limits, status = [], []
    for (own, seen), method in zip(_experiments(model, counts), methods, strict=True):
        whole, halved = factor * (own.signal * heights[:, None]).sum(-1)
        # Richardson's extrapolation: with 1e5 events the grid's 0.1% would spoil the coverage.
        shape = np.clip((4 * whole - halved) / 3, whole / 2, 2 * whole)
        fine, rough = _single_bin(np.stack([shape, whole]), seen, own.bins, cl, method)
        # Halving says nothing of the first step, below which the response is not known.
        unseen = factor * heights[0].sum() * own.signal[:, 0] > COARSE * whole
        coarse = np.isfinite(fine) and (abs(fine / rough - 1) > COARSE or unseen.any())
        if method == "profile":
            fine = profile_limit(shape, seen, own.bins, cl, toys, seed)
        limits.append(fine)
        status.append(code(KIND, "coarse" if coarse else "solved"))
    return {"sigma_e": limits, "status": status}
