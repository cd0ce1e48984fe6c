"""The stage `exposure_scan`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.selection import select
from hidx.inference.model import Model
from hidx.inference.projection import Projection, from_best_fit, least_factor
from hidx.model.bins import is_mean, typical_counts
from hidx.model.folding import fold, warn_if_slow
from hidx.model.settings import ModelSettings, SignalError, Tables
from hidx.products.build import build, code

KIND = "exposure_scan"


@stage(KIND, version=2)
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
) -> xr.Dataset:
    """The paper's mass limits if the same rates were measured with other exposures.

    The rates are a mock's means. Other counts hold noise, so each mediator's best fit stands for
    them. Precisions are relative to a mock's true mass, or else to the best one. `least_exposure`
    is inf if no exposure of the scan gives an upper limit, and the first if that already does.

    Args:
        response: Over a grid of masses.
        spectrum: Its counts, backgrounds and exposures are all scaled together.
        exposure: Values for the spectrum's largest exposure, or `first:last:count`, with units.
        cl: The confidence level.
        min_counts: At each exposure, bins with fewer events are left out.
        F_DM: Some of the response's mediators; by default all.
        signal_error: As in `fit`.
        tables: As in `fit`.
    """
    response = select(response, F_DM=F_DM)
    warn_if_slow(response, spectrum)
    chosen = ModelSettings.given(response, spectrum, signal_error=signal_error, tables=tables)
    folded = fold(response, spectrum, chosen)
    counts = folded.bins.with_controls(typical_counts(spectrum)[chosen.used])
    work = partial(
        _scan,
        is_mean=is_mean(spectrum),
        masses=response["m_chi"].values,
        truth=float(spectrum["true_m_chi"]) if "true_m_chi" in spectrum else None,
        now=float(spectrum["exposure"].max()),
        exposures=exposure,
        cl=cl,
        min_counts=min_counts,
    )
    names = ["lower", "upper", "precision_lower", "precision_upper", "least_exposure"]
    results = folded.scan(
        work,
        KIND,
        dict.fromkeys(names, float) | {"status": np.int8},
        {"counts": xr.Variable("row", counts)},
        sizes={"total_exposure": len(exposure)},
        over=["F_DM"],
        per_task=1,
    )
    return build(KIND, results | {"cl": cl}, folded.coords | {"total_exposure": exposure})


def _scan(
    models: Model,
    counts: Array,
    *,
    is_mean: bool,
    masses: Array,
    truth: float | None,
    now: float,
    exposures: Array,
    cl: float,
    min_counts: float,
) -> Mapping[str, Any]:
    bins = len(models.bins)
    projection = Projection(models, counts[:bins]) if is_mean else from_best_fit(models, counts)
    limits = partial(projection.mass_range, masses=masses, cl=cl, min_counts=min_counts)
    found = [limits(exposure / now) for exposure in exposures]
    lower, upper = (
        np.array([each.lower for each in found]),
        np.array([each.upper for each in found]),
    )
    # With no bins there is no best mass, and there are no limits either.
    mass = truth or np.nan_to_num([each.best for each in found], nan=1)
    bounded = least_factor(
        lambda factor: np.isfinite(limits(factor).upper), exposures / now, np.isfinite(upper)
    )
    with np.errstate(divide="ignore"):
        return {
            "lower": lower,
            "upper": upper,
            "precision_lower": mass / lower,
            "precision_upper": upper / mass,
            "least_exposure": now * bounded,
            "status": [code(KIND, each.shape) for each in found],
        }
