"""The stage `reach`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import MAY_BE_BLIND, stage
from hidx.engine.selection import select
from hidx.errors import HidxError, Unsolved, warn
from hidx.experiments.overlaps import refuse_overlaps
from hidx.folding.fold import Folded, fold
from hidx.folding.model_settings import ModelSettings, SignalError, Tables
from hidx.folding.search_regions import regions_for_scattering
from hidx.folding.spectrum_bins import by_bin, channel_totals
from hidx.formats.gaussian_rates import OFFSET
from hidx.halos.densities import SomeDensity
from hidx.halos.sets import HalosSetting
from hidx.likelihood.model import Model
from hidx.physics.halo_functions import tilde_factor
from hidx.products.build import build
from hidx.products.statuses import gravest
from hidx.stages.assumptions import assumptions
from hidx.stages.limit_analyses import Analysis, background_counts
from hidx.stages.limit_caveats import is_coarse, known_caveats, rests_on_few_events
from hidx.stages.limit_scans import SLOW_PER_TASK, searched_bins
from hidx.stages.upper_limits import SIZE_TOYS, SomeHalo, assumed_halos
from hidx.statistics.discovery_reach import Discovery, discovered_size
from hidx.statistics.limits import Method
from hidx.statistics.weakest import corner_events, median_limit

KIND = "reach"
OUTPUTS: dict[str, type] = {"exclusion": float, "discovery": float, "status": np.int8}


@stage(KIND, takes=MAY_BE_BLIND)
def reach(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    exposure: settings.ExposureGrid | None = None,
    significance: Annotated[float, Field(ge=1, le=10)] = 3,
    halo: SomeHalo = None,
    halos: HalosSetting = None,
    rho: SomeDensity = None,
    cl: settings.OneSidedLevel = 0.9,
    method: Literal["cls", "profile", "pcl"] = "cls",
    toys: settings.Toys = SIZE_TOYS,
    seed: settings.Seed = 0,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
    signal_error: SignalError = None,
    tables: Tables = None,
) -> xr.Dataset:
    """The cross sections that a detector can exclude and discover, against mass and exposure.

    `exclusion` is the median limit if there is no signal. `discovery` is the least cross section at
    which half of all experiments reach the `significance`. That is local: it does not pay for a
    search over masses or halos. Backgrounds grow with the exposure, and keep their relative errors.

    Args:
        response: It must hold each experiment's material and electrons.
        spectrum: Its experiments are analysed together. The counts may be blind; they serve only
            to give free and unknown backgrounds their size.
        exposure: Values for the spectrum's largest exposure, over all of its times; or
            `first:last:count`. With units. By default that of the spectrum.
        significance: Of a discovery, in standard deviations.
        halo: As in `cross_section_limits`.
        halos: A set, in place of `halo`. Each result is then that of its least favourable member.
        rho: The local density in GeV/cm³; by default 0.4.
        cl: The confidence level of the exclusion.
        method: Of the exclusion. `pcl` has the median of `profile`. With only unknown backgrounds
            it is `single_bin`.
        toys: For few events. 0 keeps the asymptotic formulas, which promise too much there.
        seed: Of the toys.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        signal_error: As in `fit`.
        tables: As in `fit`. The results hold for each table, and for their mixtures.
    """
    if exposure is not None and OFFSET in spectrum.indexes.get("component", ()):
        raise HidxError("a rate with a Gaussian error has no exposure to scale; leave exposure out")
    assumed = assumed_halos(halo, halos)
    response = select(response, F_DM=F_DM, m_chi=m_chi)
    refuse_overlaps(spectrum)
    chosen = ModelSettings.given(
        response, spectrum, signal_error=signal_error, tables=tables, halos=assumed
    )
    in_regions, searched = regions_for_scattering(response, spectrum)
    folded = fold(response, in_regions, chosen.for_regions(in_regions), unmodelled="unknown")
    _warn_if_signal_is_background(spectrum, folded)
    now = float(channel_totals(spectrum, by_bin(spectrum["exposure"])).max())
    exposures = np.array([now]) if exposure is None else exposure
    name = "single_bin" if folded.parameters.hides_signal.all() else method
    plan = Plan(Method(name, cl, toys, seed), significance, exposures / now)
    whole = Analysis("", np.arange(spectrum.sizes["experiment"]), plan.method, folded.signal_of)
    density = assumed.density(rho)
    inputs = {
        "counts": xr.Variable("row", background_counts(in_regions, folded, keeps_unknown=True)),
        "unit": xr.Variable("m_chi", tilde_factor(response["m_chi"].values, 1, density)),
        "searched": searched_bins(folded, searched, "m_chi"),
    }
    variables: dict[str, Any] = folded.scan(
        partial(_batch, plan=plan),
        KIND,
        OUTPUTS,
        inputs | known_caveats(response, spectrum, folded, [whole]),
        sizes={"total_exposure": len(exposures)},
        per_task=max(1, SLOW_PER_TASK // len(exposures)),
        batched=True,
    )
    variables |= {"method": name, "cl": cl, "local_significance": significance}
    variables |= assumptions(response, spectrum, chosen, halo=assumed, halos=halos, rho=density)
    coords = folded.coords | {"total_exposure": exposures}
    return build(KIND, variables, coords, references=chosen.references if halos else "")


@dataclass(frozen=True)
class Plan:
    method: Method
    sigmas: float
    factors: Array  # on the spectrum's exposure


def _warn_if_signal_is_background(spectrum: xr.Dataset, folded: Folded) -> None:
    has_signal = "rate" in spectrum and bool((spectrum["rate"] > 0).any())
    if has_signal and folded.parameters.has_free_background.any():
        warn(
            "the mock holds a signal, which reach takes for its free or unknown backgrounds; "
            "make it with a cross section of 0"
        )


def _batch(
    models: Model, counts: Array, unit: Array, searched: Array, *, plan: Plan, **caveats: Array
) -> Mapping[str, Array]:
    """The outputs (point, exposure) of one task."""
    rates = models.signal.rates
    models = models.with_rates(np.broadcast_to(rates, (len(counts), *rates.shape[1:])))
    found = {name: np.full((len(counts), len(plan.factors)), np.nan) for name in OUTPUTS}
    for point, place in np.ndindex(found["status"].shape):
        factor = float(plan.factors[place])
        own = models.at(np.array([point])).select(searched[point]).exposed(factor)
        in_bins = factor * counts[point, : len(models.bins)][searched[point]]
        try:
            exclusion, discovery, doubts = _sizes(own, own.parameters.with_controls(in_bins), plan)
        except Unsolved:
            found["status"][point, place] = gravest(KIND, unconverged=True)
            continue
        doubts |= {name: known[point, 0] & (exclusion < np.inf) for name, known in caveats.items()}
        found["exclusion"][point, place] = exclusion / unit[point]
        found["discovery"][point, place] = discovery / unit[point]
        found["status"][point, place] = gravest(KIND, **doubts)
    return found


def _sizes(models: Model, background: Array, plan: Plan) -> tuple[float, float, dict[str, Any]]:
    """ρσ/m_χ for exclusion and for discovery, and the statuses that apply; for a batch of one."""
    method, model = plan.method, models.at(0)
    exclusion, member = median_limit(models, background, method)
    # That member may be one that the set's corners lack, such as a stream, or an invisible halo.
    corners = np.unique(np.vstack([*corner_events(model), member.events]), axis=0)
    test = Discovery(model, background, plan.sigmas)
    discovery, is_few = discovered_size(test, corners, method.toys, method.seed)
    if np.isinf(exclusion):
        return exclusion, discovery, {}
    counts, excluded = background[None], exclusion * member.events
    doubts = {
        "few_events": is_few or rests_on_few_events(model, counts, excluded, method)[0],
        "coarse": is_coarse(models, counts, member.heights, method.cl)[0],
        "hidden": np.isinf(discovery),
    }
    return exclusion, discovery, doubts
