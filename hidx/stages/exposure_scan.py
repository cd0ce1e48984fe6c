"""The stage `exposure_scan`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.scan import Work
from hidx.engine.selection import select
from hidx.errors import HidxError
from hidx.folding.fold import Folded, fold, warn_if_slow
from hidx.folding.model_settings import ModelSettings, SignalError, Tables
from hidx.folding.spectrum_bins import by_bin, channel_totals, is_mean
from hidx.halos.sets import HalosSetting
from hidx.likelihood.model import Model
from hidx.products.build import build, code
from hidx.statistics.projection import Projection, from_best_fit, least_factor

KIND = "exposure_scan"
GOALS = (3, 5)  # standard deviations


@stage(KIND, version=4)
def exposure_scan(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    exposure: settings.ExposureGrid = "0.01 kg year:100 kg year:41",
    cl: settings.Level = 0.9,
    min_counts: settings.MinCounts = 5,
    F_DM: settings.SomeMediators = None,
    signal_error: SignalError = None,
    tables: Tables = None,
    halos: HalosSetting = None,
    discovery: bool = False,
    seed: settings.Seed = 0,
) -> xr.Dataset:
    """The paper's mass limits if the same rates were measured with other exposures.

    The rates are a mock's means. Other counts hold noise, so each mediator's best fit stands for
    them. Precisions are relative to a mock's true mass, or else to the best one. `least_exposure`
    and `discovery_exposure` are inf if no exposure of the scan is enough, and the first if that is.

    Args:
        response: Over a grid of masses.
        spectrum: Its counts, backgrounds and exposures are all scaled together.
        exposure: Values for the spectrum's largest exposure, over all of its times; or
            `first:last:count`. With units.
        cl: The confidence level.
        min_counts: At each exposure, bins with fewer events are left out.
        F_DM: Some of the response's mediators; by default all.
        signal_error: As in `fit`.
        tables: As in `fit`.
        halos: As in `fit`.
        discovery: Also find the exposures at which `discovery` expects 3σ and 5σ, from all bins.
        seed: Of its toys.
    """
    response = select(response, F_DM=F_DM)
    warn_if_slow(response, spectrum)
    chosen = ModelSettings.given(
        response, spectrum, signal_error=signal_error, tables=tables, halos=halos
    )
    now = float(channel_totals(spectrum, by_bin(spectrum["exposure"])).max())
    project = partial(_project, is_mean=is_mean(spectrum), now=now)
    sizes = {"total_exposure": len(exposure), "significance_goal": len(GOALS)}

    def scan(folded: Folded, work: Work, outputs: dict[str, type]) -> dict[str, xr.Variable]:
        counts = folded.parameters.with_controls(folded.typical_counts(spectrum))
        inputs = {"counts": xr.Variable("row", counts)}
        on_projection = partial(project, work=work)
        return folded.scan(
            on_projection, KIND, outputs, inputs, sizes=sizes, over=["F_DM"], per_task=1
        )

    folded = fold(response, spectrum, chosen)
    limits = partial(
        _mass_limits,
        masses=response["m_chi"].values,
        truth=float(spectrum["true_m_chi"]) if "true_m_chi" in spectrum else None,
        exposures=exposure,
        cl=cl,
        min_counts=min_counts,
    )
    names = ["lower", "upper", "precision_lower", "precision_upper", "least_exposure"]
    results = scan(folded, limits, dict.fromkeys(names, float) | {"status": np.int8})
    if discovery:
        cautious = fold(response, spectrum, chosen, unmodelled="unknown")
        if cautious.parameters.hides_signal.all():
            raise HidxError("with only unknown backgrounds no exposure gives a discovery")
        reach = partial(_discovery, exposures=exposure, seed=seed)
        results |= scan(cautious, reach, {"discovery_exposure": float})
    coords = folded.coords | {"total_exposure": exposure, "significance_goal": GOALS}
    return build(KIND, results | {"cl": cl} | chosen.assumed, coords)


def _project(
    models: Model, counts: Array, *, work: Work, is_mean: bool, now: float
) -> Mapping[str, Any]:
    mean = counts[: len(models.bins)]
    return work(Projection(models, mean) if is_mean else from_best_fit(models, counts), now)


def _mass_limits(
    projection: Projection,
    now: float,
    *,
    masses: Array,
    truth: float | None,
    exposures: Array,
    cl: float,
    min_counts: float,
) -> Mapping[str, Any]:
    limits = partial(projection.mass_range, masses=masses, cl=cl, min_counts=min_counts)
    found = [limits(factor) for factor in exposures / now]
    lower = np.array([each.lower for each in found])
    upper = np.array([each.upper for each in found])
    # With no bins there is no best mass, and there are no limits either.
    mass = truth or np.nan_to_num([each.best for each in found], nan=1)

    def is_bounded(factor: float) -> bool:
        return bool(np.isfinite(limits(factor).upper))

    first = int(np.argmax(np.append(np.isfinite(upper[:-1]), True)))
    around = exposures[[max(first - 1, 0), first]]
    with np.errstate(divide="ignore"):
        return {
            "lower": lower,
            "upper": upper,
            "precision_lower": mass / lower,
            "precision_upper": upper / mass,
            "least_exposure": now * least_factor(is_bounded, around / now, 0.001),
            "status": [code(KIND, each.shape) for each in found],
        }


def _discovery(
    projection: Projection, now: float, *, exposures: Array, seed: int
) -> Mapping[str, Any]:
    ends = exposures[[0, -1]] / now
    factors = [projection.discovery_factor(sigmas, ends, seed) for sigmas in GOALS]
    return {"discovery_exposure": now * np.array(factors)}
