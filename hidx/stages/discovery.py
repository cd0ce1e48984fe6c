"""The stage `discovery`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.scan import mediator_seeds
from hidx.engine.selection import select
from hidx.errors import Unsolved, warn
from hidx.experiments.overlaps import warn_of_overlaps
from hidx.folding.crystals import refuse_with_earth
from hidx.folding.earth import earth_inputs, with_earth
from hidx.folding.fold import Folded, fold, warn_if_slow
from hidx.folding.model_settings import ModelSettings, SignalError, Tables
from hidx.folding.spectrum_bins import by_bin, is_mean, typical_counts
from hidx.halos.sets import HalosSetting
from hidx.likelihood.daily import at_any_cross_section
from hidx.likelihood.model import Model
from hidx.likelihood.signal import Signal
from hidx.products.build import build, code
from hidx.products.orientation_checks import orientations_of
from hidx.products.statuses import gravest
from hidx.stages.constant_rate import scan_constancy
from hidx.stages.mass_ranges import CURVE
from hidx.statistics.diagnostics import POOR
from hidx.statistics.discovery import Background, Significance, by_time_of_year
from hidx.statistics.masses import MassScan, scan_masses

KIND = "discovery"
NUMBERS = ["statistic", "p_value", "significance", "best", "deviance"]
OUTPUTS = dict.fromkeys(NUMBERS, float) | {"is_bound": bool, "from_toys": bool, "status": np.int8}
SPECTRA_PER_TASK = 50


@stage(KIND, version=3)
def discovery(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    toys: Annotated[int, Field(ge=100, le=settings.MAX_TOYS)] = 2000,
    seed: settings.Seed = 0,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
    signal_error: SignalError = None,
    tables: Tables = None,
    halos: HalosSetting = None,
    earth: bool = False,
) -> xr.Dataset:
    """Whether there is a signal: its p-value and significance, over every mass and every halo.

    For a mock's mean counts they are the expected ones. A bin with no background model counts as
    one of unknown background. Each mediator is searched by itself.

    Args:
        response: Its masses are the ones that are searched.
        spectrum: Counts with their backgrounds, or a mock.
        toys: Of the background. They give the weights of a χ² mixture, or where that fails the
            p-value itself, down to 1/(toys + 1).
        seed: Of the toys.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        signal_error: As in `fit`, for the best mass and its deviance. The p-value supposes that
            there is no signal, so no error of a signal changes it.
        tables: As in `fit`. The search ranges over them too.
        halos: As in `fit`. With an orientation, `any` gives the test that the rates are constant.
        earth: Whether the particles may scatter in the Earth. The search then ranges over σ_e too,
            and uses the daily modulation. Each experiment needs its site.
    """
    response = select(response, F_DM=F_DM, m_chi=m_chi)
    warn_if_slow(response, spectrum)
    warn_of_overlaps(spectrum)
    chosen = ModelSettings.given(
        response, spectrum, signal_error=signal_error, tables=tables, halos=halos
    )
    if chosen.halo_set.is_any and (orientations_of(spectrum) != "").any():
        if earth:
            refuse_with_earth(spectrum)
        folded = fold(response, spectrum, chosen, unmodelled="unknown", signal_of=Signal)
        is_asimov = is_mean(spectrum) and "toy" not in spectrum.dims
        results = scan_constancy(folded, OUTPUTS, toys, seed, is_mean=is_asimov)
        return build(
            KIND, results | {"least_toy_p": 1 / (toys + 1)} | chosen.assumed, folded.coords
        )
    folded = fold(response, spectrum, chosen, unmodelled="unknown")
    inputs = {"entropy": xr.Variable("F_DM", mediator_seeds(folded.coords))}
    if earth:
        folded = with_earth(response, spectrum, folded)
        inputs |= {name: earth_inputs(folded)[name] for name in ("table", "mediator")}
    _warn_of_events_on_nothing(spectrum, folded)
    masses, is_asimov = response["m_chi"].values, is_mean(spectrum) and "toy" not in spectrum.dims
    results = folded.scan(
        partial(
            _batch,
            masses=masses,
            toys=toys,
            seed=seed,
            is_asimov=is_asimov,
            scatter_freedom=folded.dispersion.freedom.min(),
        ),
        KIND,
        OUTPUTS,
        inputs,
        over=CURVE,
        per_task=SPECTRA_PER_TASK,
        batched=True,
    )
    if "scatter" in spectrum:
        results["dispersion"] = xr.Variable((), folded.dispersion.value.mean())
    summary = {"least_toy_p": 1 / (toys + 1)} | chosen.assumed | ({"earth": True} if earth else {})
    return build(KIND, results | summary, folded.coords)


def _warn_of_events_on_nothing(spectrum: xr.Dataset, folded: Folded) -> None:
    bins, used = folded.bins, folded.settings.used
    is_bare = ~folded.parameters.has_background
    if (found := is_bare & (typical_counts(spectrum)[used] > 0)).any():
        name = spectrum["experiment"].values[bins.experiment[found][0]]
        warn(
            f"{name}: the bin {by_bin(spectrum['bin_label'])[used][found][0]} has events on a "
            "background of exactly 0, so one event is infinitely significant; give its background, "
            'however small, or "unknown"'
        )


def _batch(
    batch: Model,
    counts: Array,
    entropy: Array,
    table: Array | None = None,
    mediator: Array | None = None,
    *,
    masses: Array,
    toys: int,
    seed: int,
    is_asimov: bool,
    scatter_freedom: float,
) -> dict[str, Array]:
    """Spectra of one mediator. Those with the same best background share its toys."""
    models = batch.at(0)
    if models.parameters.hides_signal.all():
        nothing = _no_result("blind") | {"statistic": 0, "p_value": 1, "significance": 0}
        return {name: np.full(len(counts), nothing[name]) for name in OUTPUTS}
    if table is not None and mediator is not None:
        signals = at_any_cross_section(models.signal, table[0], str(mediator[0]), masses)
        models = replace(models, signal=signals)
    pooled, pooled_counts = by_time_of_year(models, counts)
    search, background, found = pooled.as_search(), None, []
    for observed, every_row in zip(pooled_counts, counts, strict=True):
        mean = search.background_mean(observed)
        if background is None or not np.array_equal(mean, background.mean):
            background = Background(search, mean, toys, (seed, int(entropy[0])), scatter_freedom)
        try:
            result = background.significance_of(observed, is_mean=is_asimov)
            best = int(np.argmin(scan_masses(pooled, observed).deviance))
            # A scatter from row to row shows only in all of them.
            fit = scan_masses(models.at(slice(best, best + 1)), every_row)
            found.append(_result(result, masses[best], fit))
        except Unsolved:
            found.append(_no_result("unconverged"))
    return {name: np.array([each[name] for each in found]) for name in OUTPUTS}


def _result(result: Significance, mass: float, fit: MassScan) -> Mapping[str, Any]:
    return {
        "statistic": result.statistic,
        "p_value": np.exp(result.log_p),
        "significance": result.sigmas,
        "is_bound": result.is_bound,
        "from_toys": result.from_toys,
        "best": mass if result.statistic else np.nan,
        "deviance": fit.deviance[0],
        "status": gravest(KIND, poor_fit=fit.p_value[0] < POOR, bound=result.is_bound),
    }


def _no_result(status: str) -> dict[str, Any]:
    flags = {"is_bound": False, "from_toys": False, "status": code(KIND, status)}
    return dict.fromkeys(NUMBERS, np.nan) | flags
