"""The stage `daily_interval`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.scan import generator, mediator_seeds, point_seeds
from hidx.engine.selection import carried, select
from hidx.errors import HidxError
from hidx.experiments.overlaps import refuse_overlaps
from hidx.folding.earth import earth_inputs, with_earth
from hidx.folding.fold import fold, warn_if_slow
from hidx.folding.model_settings import ModelSettings, SignalError, Tables
from hidx.folding.spectrum_bins import is_timed
from hidx.halos.sets import HalosSetting
from hidx.likelihood.daily import InEarth
from hidx.likelihood.model import Model
from hidx.products.build import build
from hidx.products.statuses import gravest
from hidx.stages.assumptions import assumptions
from hidx.stages.mass_ranges import CURVE
from hidx.statistics import daily_interval as profile
from hidx.statistics.diagnostics import POOR
from hidx.statistics.thresholds import Simulated, check_toys

KIND = "daily_interval"
NUMBERS = ("best", "lower", "upper", "best_m_chi", "deviance", "scanned", "statistic", "threshold")
OPTICAL_DEPTHS = np.array([1e-3, 1e7])  # of the Earth's radius, between which σ_e is scanned
FEWEST_MASSES = 3  # that are allowed, for their grid to be fine enough
SPECTRA_PER_TASK = 4
STREAMS = 4096  # stand for all. A fit to a shape needs more of them than a limit does.


@stage(KIND)
def daily_interval(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    cl: settings.Level = 0.9,
    toys: settings.Toys = 200,
    seed: settings.Seed = 0,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
    signal_error: SignalError = None,
    tables: Tables = None,
    halos: HalosSetting = None,
) -> xr.Dataset:
    """The interval on σ_e from the daily modulation, with no assumed density.

    The Earth's opacity depends on σ_e alone, so the shape of the day measures it, while the size of
    the signal is left free. The mass and halo are profiled. An end that the shape does not bound is
    0 or inf.

    Args:
        response: Of elastic scattering, with a heavy or a light mediator. Its masses should span
            those that fit, finely.
        spectrum: Counts with times and a site, or such a mock.
        cl: The confidence level.
        toys: For each end, to calibrate the threshold. 0 takes the asymptotic one, which is quick.
        seed: Of the toys.
        m_chi: Some of the response's masses, in MeV; by default all. One is taken as known.
        F_DM: Some of its mediators.
        signal_error: The relative error of the tables in each bin's signal, as in `fit`.
        tables: `all` profiles over the mixtures of each element's tables; or choose them.
        halos: One halo, or a set to profile over; by default `isotropic`.
    """
    response = select(response, F_DM=F_DM, m_chi=m_chi)
    if not is_timed(spectrum).any():
        raise HidxError("a daily modulation needs counts with times: the columns start and end")
    if toys:
        check_toys(toys, cl)
    refuse_overlaps(spectrum)
    warn_if_slow(response, spectrum)
    chosen = ModelSettings.given(
        response, spectrum, signal_error=signal_error, tables=tables, halos=halos
    )
    folded = fold(response, spectrum, chosen, unmodelled="unknown")
    folded = with_earth(response, spectrum, folded, streams=STREAMS)
    inputs = {name: earth_inputs(folded)[name] for name in ("table", "mediator")}
    inputs["entropy"] = xr.Variable("F_DM", mediator_seeds(folded.coords))
    inputs["toy"] = point_seeds(seed, folded.coords)["toy"]
    results = folded.scan(
        partial(_interval, masses=folded.coords["m_chi"], cl=cl, toys=toys, seed=seed),
        KIND,
        dict.fromkeys(NUMBERS, float) | {"status": np.int8},
        inputs,
        sizes={"scan_point": profile.POINTS},
        over=CURVE,
        per_task=SPECTRA_PER_TASK,
    )
    summary = {"cl": cl} | carried(spectrum, "true_m_chi", "true_sigma_e")
    summary |= assumptions(response, spectrum, chosen, halos=chosen.halo_set)
    return build(KIND, results | summary, folded.coords | {"scan_point": range(profile.POINTS)})


def _interval(
    models: Model,
    counts: Array,
    table: Array,
    mediator: str,
    entropy: int,
    toy: int,
    *,
    masses: Array,
    cl: float,
    toys: int,
    seed: int,
) -> Mapping[str, Any]:
    particles = [
        _particle(model, InEarth(model.signal, table, str(mediator), mass))
        for model, mass in zip(models.each(), masses, strict=True)
    ]
    simulated = Simulated(toys, generator(np.array([seed, entropy]), toy)) if toys else None
    if (found := profile.daily_interval(particles, counts, cl, simulated)) is None:
        return {"status": "excluded"}
    allowed = found.by_mass <= found.by_mass.min() + found.threshold.max()
    is_profiled = len(masses) > 1
    return {
        "best": found.ends.best,
        "lower": found.ends.lower,
        "upper": found.ends.upper,
        "best_m_chi": masses[found.by_mass.argmin()],
        "deviance": found.by_mass,
        "scanned": found.sigmas,
        "statistic": found.statistic,
        "threshold": found.threshold,
        "status": gravest(
            KIND,
            unconverged=not found.best.converged,
            poor_fit=found.best.p_value < POOR,
            coarse=is_profiled and allowed.sum() < FEWEST_MASSES,
            at_edge=is_profiled and allowed[[0, -1]].any(),
            split=found.ends.shape == "split",
            open=found.ends.shape == "open",
        ),
    }


def _particle(model: Model, earth: InEarth) -> profile.Particle:
    low, high = earth.cross_sections_at(OPTICAL_DEPTHS)
    return profile.Particle(lambda sigmas: replace(model, signal=earth.at(sigmas)), (low, high))
