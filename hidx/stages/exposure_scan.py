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
from hidx.inference.bands import delta
from hidx.inference.likelihood import chi2
from hidx.inference.masses import MassRange, mass_range
from hidx.inference.model import Model
from hidx.model.bins import real_bins, typical_counts
from hidx.model.folding import fold, warn_if_slow
from hidx.products.build import build, code

KIND = "exposure_scan"


@stage(KIND)
def exposure_scan(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    exposure: settings.ExposureGrid = "0.01 kg year:100 kg year:41",
    cl: settings.Level = 0.9,
    min_counts: settings.MinCounts = 5,
    F_DM: settings.SomeMediators = None,
) -> xr.Dataset:
    """The paper's mass limits if the same rates were measured with other exposures.

    Precisions are relative to a mock's true mass, or else to the best one. `least_exposure` is
    inf if no exposure of the scan gives an upper limit, and the first if that already does.

    Args:
        response: Over a grid of masses.
        spectrum: Its counts, backgrounds and exposures are all scaled together.
        exposure: Values for the spectrum's largest exposure, or `first:last:count`, with units.
        cl: The confidence level.
        min_counts: At each exposure, bins with fewer events are left out.
        F_DM: Some of the response's mediators; by default all.
    """
    response, used = select(response, F_DM=F_DM), real_bins(spectrum)
    warn_if_slow(response)
    folded = fold(response, spectrum, used)
    limit = partial(
        _limit,
        masses=response["m_chi"].values,
        now=float(spectrum["exposure"].max()),
        cl=cl,
        min_counts=min_counts,
    )
    truth = float(spectrum["true_m_chi"]) if "true_m_chi" in spectrum else None
    names = ["lower", "upper", "precision_lower", "precision_upper", "least_exposure"]
    results = folded.scan(
        partial(_scan, limit=limit, exposures=exposure, truth=truth),
        KIND,
        dict.fromkeys(names, float) | {"status": np.int8},
        {"counts": xr.Variable("row", typical_counts(spectrum)[used])},
        sizes={"total_exposure": len(exposure)},
        over=["F_DM"],
        per_task=1,
    )
    return build(KIND, results | {"cl": cl}, folded.coords | {"total_exposure": exposure})


def _limit(
    model: Model,
    counts: Array,
    exposure: float,
    *,
    masses: Array,
    now: float,
    cl: float,
    min_counts: float,
) -> MassRange:
    scale = exposure / now
    if not (bins := scale * counts >= min_counts).any():
        return MassRange(0.0, np.inf, np.nan, "open")
    scaled = model.exposed(scale).select(bins)
    projected = scaled.bins.with_controls(scale * counts[bins])
    best = scaled.fit(projected)
    found = mass_range(masses, chi2(projected, scaled.mean(best.x)), delta(cl, bins.sum()))
    return found if best.is_exact().all() else found._replace(shape="unconverged")


def _scan(
    model: Model, counts: Array, *, limit: Any, exposures: Array, truth: float | None
) -> Mapping[str, Any]:
    found = [limit(model, counts, exposure) for exposure in exposures]
    lower, upper, best = np.array([point[:3] for point in found]).T
    mass = truth or np.where(np.isnan(best), 1, best)  # with no bins there are no limits either
    least = np.inf
    if (bounded := np.flatnonzero(np.isfinite(upper))).size:
        below, least = exposures[max(bounded[0] - 1, 0)], exposures[bounded[0]]
        while least > 1.001 * below:
            middle = np.sqrt(below * least)
            enough = np.isfinite(limit(model, counts, middle).upper)
            below, least = (below, middle) if enough else (middle, least)
    with np.errstate(divide="ignore"):
        return {
            "lower": lower,
            "upper": upper,
            "precision_lower": mass / lower,
            "precision_upper": upper / mass,
            "least_exposure": least,
            "status": [code(KIND, point.shape) for point in found],
        }
