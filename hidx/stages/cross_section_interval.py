"""The stage `cross_section_interval`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.selection import carried, select
from hidx.folding.edited_fits import unedited
from hidx.folding.refold import check_deviance, has_status, is_poor, refold
from hidx.halos.densities import SomeDensity
from hidx.likelihood.completion import completed
from hidx.likelihood.model import Model
from hidx.materials.process_setting import process_of
from hidx.physics.halo_functions import tilde_factor
from hidx.products.build import build
from hidx.products.statuses import gravest
from hidx.stages.assumptions import assumptions
from hidx.statistics.ranges import NEARLY_EQUAL, confidence_range, least
from hidx.statistics.thresholds import Wilks

KIND = "cross_section_interval"
ENDS = ("best", "lower", "upper")
MASSES_PER_TASK = 8


@stage(KIND)
def cross_section_interval(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    rho: SomeDensity = None,
    cl: settings.Level = 0.9,
    joint: bool = False,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
) -> xr.Dataset:
    """The best cross section of a signal at each mass, and its interval over the fit's halos.

    Over any halo the upper end is inf, since particles may be too slow to be seen, and the lower
    end is a bound; `best` is then the least of the best fits. With no signal, take
    `cross_section_limits`.

    Args:
        response: The one that the fit used. Its process says whether the result is σ_e or σ_n.
        fit: With the set of `halos` that is assumed.
        rho: The local density in GeV/cm³; by default 0.4.
        cl: The confidence level.
        joint: The region in mass and cross section together, in place of an interval for each
            given mass. It is NaN at masses outside the region.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """
    whole = unedited(select(fit, F_DM=F_DM))
    fit, folded = refold(response, fit, F_DM=F_DM, m_chi=m_chi)
    halos, deviance = folded.settings.halo_set, fit["deviance"].variable
    rise = xr.Variable((), Wilks.of(folded.blank, 1 + joint).rise(cl))
    poor, off_grid = is_poor(fit), has_status(fit, "off_grid")
    coarse = xr.Variable((), False)
    if joint:
        every = whole["deviance"].variable
        ceiling = every.min("m_chi") + rise
        rise = ceiling - deviance.where(deviance < np.inf)
        poor = (is_poor(whole) & (every == every.min("m_chi"))).any("m_chi")
        coarse = (every < ceiling).sum("m_chi") < 3
    density = halos.density(rho)
    inputs = {
        "unit": xr.Variable("m_chi", tilde_factor(fit["m_chi"].values, 1, density)),
        "rise": rise,
        "reached": deviance,
        "gap": fit["gap"].variable,
        "poor": poor,
        "off_grid": off_grid,
        "coarse": coarse,
    }
    outputs = dict.fromkeys(ENDS, float) | {"status": np.int8}
    work = partial(_interval, joint=joint)
    results = folded.scan(work, KIND, outputs, inputs, per_task=MASSES_PER_TASK)
    summary = {"cl": cl, "joint": joint}
    summary |= assumptions(response, fit, folded.settings, halos=halos, rho=density)
    truth = carried(fit, "true_m_chi", "true_sigma_e", "true_sigma_n")
    return _named(build(KIND, results | summary | truth, fit.coords), response)


def _interval(
    model: Model,
    counts: Array,
    unit: float,
    rise: float,
    reached: float,
    gap: float,
    poor: bool,
    off_grid: bool,
    coarse: bool,
    *,
    joint: bool,
) -> Mapping[str, Any]:
    """ρσ/m_χ is a linear function of the halo, and `unit` is its value at σ = 1 cm²."""
    if not rise > 0 or np.isinf(reached):
        return {"status": "outside" if joint else "excluded"}
    model = completed(model, counts).model
    best, objective = model.fit(counts), model.cross_section()
    check_deviance(float(best.deviance), reached, gap)
    ends = confidence_range(model, counts, objective, rise)
    found = {"best": model.costs(objective) @ best.x, "lower": ends.lower, "upper": ends.upper}
    if np.isinf(ends.upper).all():  # slow particles then add any amount to a fit that is as good
        found["best"] = np.array(least(model, counts, objective, min(rise, NEARLY_EQUAL))[0].value)
    solved = ends.solved and best.is_exact()
    status = gravest(KIND, unconverged=not solved, off_grid=off_grid, poor_fit=poor, coarse=coarse)
    return {name: value.item() / unit for name, value in found.items()} | {"status": status}


def _named(interval: xr.Dataset, response: xr.Dataset) -> xr.Dataset:
    symbol = process_of(response).cross_section.replace("sigma", "σ")
    for name in ENDS:
        attributes = interval[name].attrs
        attributes["long_name"] = attributes["long_name"].replace("cross section", symbol)
    return interval
