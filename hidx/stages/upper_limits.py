"""The stages `eta_limits` and `cross_section_limits`, which treat each experiment by itself."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.selection import select
from hidx.errors import HidxError, warn
from hidx.folding.fold import Folded, fold
from hidx.folding.model_settings import Halos, ModelSettings, SignalError, Tables
from hidx.folding.spectrum_bins import typical_counts
from hidx.halos.one_halo import HaloSetting
from hidx.likelihood.bins import NONE, Bins
from hidx.likelihood.model import Model
from hidx.physics.halo_functions import tilde_factor
from hidx.products.build import build, code
from hidx.stages.halo_signal import halo_signal, halo_steps
from hidx.statistics.cls import QUANTILES
from hidx.statistics.limits import Method, eta_limit, misfits_in_time, size_limit

KIND = "cross_section_limits"
DEFICIT = 0.5  # a profile limit falls below this share of the sensitivity at about −1σ


@stage("eta_limits")
def eta_limits(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    cl: settings.OneSidedLevel = 0.9,
    method: Literal["single_bin", "all_bins", "cls"] = "single_bin",
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
    signal_error: SignalError = None,
    tables: Tables = None,
    halos: Halos = None,
    toys: settings.Toys = 1000,
    seed: settings.Seed = 0,
) -> xr.Dataset:
    """Upper limits on η̃(v_min) that hold for every halo, with the counts as upper limits.

    A single step at v is the weakest halo with a given η̃(v), so its height is the limit.

    Args:
        response: It must hold each experiment's material and electrons.
        spectrum: Known backgrounds are subtracted.
        cl: The confidence level.
        method: The best bin's Poisson limit; `all_bins` also pays for the choice of that bin.
            `cls` uses all bins together, and gives the expected limits too.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        signal_error: As in `fit`.
        tables: As in `fit`. The limit holds for each table, and for their mixtures.
        halos: As in `fit`, for `cls`, which uses the times of counts and limits the yearly mean.
            The other methods add up the times, and limit the mean over them for any halo.
        toys: For `cls` with few events, or an unknown background near 0. 0 keeps the asymptotic
            formulas, which under-cover there.
        seed: Of the toys.
    """
    response = select(response, F_DM=F_DM, m_chi=m_chi)
    if halos == "isotropic" and method != "cls":
        raise HidxError(f'{method} holds for any halo, and has no use for halos; set method="cls"')
    chosen = ModelSettings.given(
        response, spectrum, signal_error=signal_error, tables=tables, halos=halos
    )
    folded = fold(response, spectrum, chosen, unmodelled="unknown")
    names = _methods(method, spectrum, folded)
    results = folded.scan(
        partial(
            _eta,
            all_isotropic=halos == "isotropic",
            methods=[Method(name, cl, toys, seed) for name in names],
        ),
        "eta_limits",
        {"upper": float} | ({"expected": float, "status": np.int8} if method == "cls" else {}),
        sizes={**spectrum.sizes, "quantile": len(QUANTILES)},
        per_task=1 if method == "cls" else 32,
    )
    coords = folded.coords | {"quantile": QUANTILES}
    summary = {"method": names, "cl": cl} | (chosen.assumed if "cls" in names else {})
    return build("eta_limits", results | summary, coords)


@stage(KIND, version=2)
def cross_section_limits(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    halo: HaloSetting = "shm",
    rho: settings.LocalDensity = 0.4,
    cl: settings.OneSidedLevel = 0.9,
    method: Literal["auto", "single_bin", "all_bins", "profile", "cls"] = "auto",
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
            Counts with times need one with a Galactic frame, like shm.
        rho: The local density in GeV/cm³.
        cl: The confidence level.
        method: `auto` is `profile` for an experiment with a background model, and else
            `single_bin`. `all_bins` also pays for the choice of the best bin. `cls` does not
            reward a deficit, and gives the expected limits from −2σ to +2σ.
        toys: For `profile` and `cls` with few events, or an unknown background near 0. 0 keeps the
            asymptotic formulas, which under-cover there.
        seed: Of the toys.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        signal_error: As in `fit`.
        tables: As in `fit`. The limit holds for each table, and for their mixtures.
    """
    response = select(response, F_DM=F_DM, m_chi=m_chi)
    chosen = ModelSettings.given(response, spectrum, signal_error=signal_error, tables=tables)
    folded = fold(response, spectrum, chosen, unmodelled="unknown")
    names = _methods(method, spectrum, folded)
    speeds, timed = response["v_min"].values, set(folded.bins.timed.tolist())
    work = partial(
        _cross_section,
        steps={with_times: halo_steps(halo, speeds, with_times) for with_times in sorted(timed)},
        methods=[Method(name, cl, toys, seed) for name in names],
    )
    sizes = {**spectrum.sizes, "quantile": len(QUANTILES)}
    limits = partial(folded.scan, work, KIND, sizes=sizes, per_task=8)
    factor = {"factor": xr.Variable("m_chi", tilde_factor(response["m_chi"].values, 1, rho))}
    background = {"counts": xr.Variable("row", _background_counts(spectrum, folded))}
    sensitivity = limits({"sigma_e": float}, factor | background)["sigma_e"]
    outputs = {"sigma_e": float, "status": np.int8} | (
        {"expected": float} if method == "cls" else {}
    )
    results = limits(outputs, factor | {"sensitivity": sensitivity})
    summary = {"sensitivity": sensitivity, "method": names, "cl": cl}
    return build(KIND, results | summary, folded.coords | {"quantile": QUANTILES})


def _methods(method: str, spectrum: xr.Dataset, folded: Folded) -> list[str]:
    """The method of each experiment."""
    modelled = _has_model(folded.bins)
    if method not in ("auto", "cls"):
        return [method] * len(modelled)
    if method == "cls" and not modelled.all():
        names = ", ".join(spectrum["experiment"].values[~modelled])
        warn(
            f"{names}: with no known background CLs is the best bin's Poisson limit, and there is "
            "no expected limit; set the spectrum's background if you know it"
        )
    with_model = "cls" if method == "cls" else "profile"
    return [with_model if has_model else "single_bin" for has_model in modelled]


def _background_counts(spectrum: xr.Dataset, folded: Folded) -> Array:
    """The known background, and an unknown one at the rate that the counts show.

    An experiment with no background model at all is taken to have no background.
    """
    bins = folded.bins
    excess = typical_counts(spectrum)[folded.settings.used] - bins.background
    rate = bins.channel_total(excess).clip(0) / bins.channel_total(bins.exposure)
    is_unknown = (bins.unknown != NONE) & _has_model(bins)[bins.experiment]
    return bins.with_controls(bins.background + is_unknown * rate * bins.exposure)


def _has_model(bins: Bins) -> Array:
    """For each experiment: whether a signal could stand out from the background in some bin."""
    return np.bincount(bins.experiment, ~bins.hides_signal) > 0


def _eta(
    model: Model, counts: Array, *, methods: list[Method], all_isotropic: bool
) -> Mapping[str, Any]:
    found, is_poor = [], False
    for (own, seen), method in zip(model.experiments(counts), methods, strict=True):
        # An experiment is limited by itself, whether or not another has times.
        is_galactic = all_isotropic or own.bins.timed.any()
        found.append(eta_limit(own if is_galactic else replace(own, halos=None), seen, method))
        is_poor |= misfits_in_time(own, seen, method)
    limits = np.array(found)
    status = "poor_fit" if is_poor else "solved"
    return {"upper": limits[..., 0], "expected": limits[..., 1:], "status": status}


def _cross_section(
    model: Model,
    counts: Array,
    factor: float,
    sensitivity: Array | None = None,
    *,
    steps: dict[bool, Array],
    methods: list[Method],
) -> Mapping[str, Any]:
    found, coarse, poor = [], [], []
    for (own, seen), method in zip(model.experiments(counts), methods, strict=True):
        heights = steps[bool(own.bins.timed.any())]
        signal, is_coarse = halo_signal(own, seen, factor * heights, method.cl)
        found.append(size_limit(signal, seen, method))
        coarse.append(is_coarse)
        poor.append(misfits_in_time(signal, seen, method))
    observed, expected = np.array(found)[:, 0], np.array(found)[:, 1:]
    is_profile = np.array([method.name == "profile" for method in methods])
    deficit = is_profile & (observed < DEFICIT * (0 if sensitivity is None else sensitivity))
    cases = {"poor_fit": np.array(poor), "coarse": np.array(coarse), "deficit": deficit}
    flags = [code(KIND, name) for name in cases]
    status = np.select(list(cases.values()), flags, code(KIND, "solved"))
    return {"sigma_e": observed, "expected": expected, "status": status}
