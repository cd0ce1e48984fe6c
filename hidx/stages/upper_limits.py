"""The stages `eta_limits` and `cross_section_limits`."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import MAY_BE_BLIND, stage
from hidx.engine.selection import select
from hidx.errors import HidxError, Unsolved, warn
from hidx.folding.fold import SignalOf, fold
from hidx.folding.model_settings import ModelSettings, SignalError, Tables
from hidx.folding.search_regions import regions_for_scattering
from hidx.halos import one_halo
from hidx.halos.densities import SomeDensity
from hidx.halos.sets import HaloSet, HalosSetting, halo_set, one_set
from hidx.likelihood.model import Model
from hidx.likelihood.oriented import OrientedBins
from hidx.materials.process_setting import process_of
from hidx.physics.halo_functions import tilde_factor
from hidx.products.build import build
from hidx.products.statuses import gravest
from hidx.stages.assumptions import assumptions
from hidx.stages.earth_limits import heeding_the_overburden, through_the_earth
from hidx.stages.limit_analyses import Analysis, LimitMethod, analyses
from hidx.stages.limit_caveats import known_caveats, misfits_in_time, rests_on_few_events
from hidx.stages.limit_scans import Size, searched_bins, size_limits, summary, with_band
from hidx.statistics.eta_bounds import eta_limit
from hidx.statistics.limits import QUANTILES, WITH_BAND, Method

KIND = "cross_section_limits"
ETA_TOYS, SIZE_TOYS = 1000, 2000
SomeHalo = Annotated[Any, settings.parsed(one_halo.halo, optional=True)]


@stage("eta_limits", version=3, takes=MAY_BE_BLIND)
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
    halos: HalosSetting = None,
    toys: settings.Toys = ETA_TOYS,
    seed: settings.Seed = 0,
    combine: bool = False,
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
        halos: A set, as in `fit`; the limit is the greatest η̃ that a member may have. By default
            any halo, but `isotropic` for `cls` on counts with times, which limits the yearly mean.
            The other methods add up the times.
        toys: For `cls` with few events, or an unknown background near 0. 0 keeps the asymptotic
            formulas, which under-cover there.
        seed: Of the toys.
        combine: With `cls`, adds the joint limit of all experiments, as the experiment "combined".
    """
    response = select(response, F_DM=F_DM, m_chi=m_chi)
    chosen = ModelSettings.given(response, spectrum, signal_error=signal_error, tables=tables)
    in_regions, searched = regions_for_scattering(response, spectrum)
    folded = fold(response, in_regions, chosen.for_regions(in_regions), unmodelled="unknown")
    used_sets = set()

    def signal_for(is_timed: bool, is_by_bin: bool) -> SignalOf:
        uses_times = is_timed and not is_by_bin
        own = halos or halo_set("isotropic" if uses_times else "any")
        used_sets.add(own.label)
        # Over any halo the times can be added up, but not if the rate depends on directions.
        can_add_times = own.is_any and not isinstance(folded.bins, OrientedBins)
        return folded.scattering(own, uses_times if can_add_times else is_timed)

    each = analyses(spectrum, folded, Method(method, cl, toys, seed), signal_for, combine)
    _warn_if_unused(toys, ETA_TOYS, each)
    if blind := [one.name for one in each if one.is_blind and not one.method.has_band]:
        raise HidxError(
            f"{blind[0]} is blind, so it has only expected limits on η̃; give it a background "
            'model, and set method="cls"'
        )
    variables, coords = summary(folded, each)
    regions = {"searched": searched_bins(folded, searched, "m_chi")}
    variables |= folded.scan(
        partial(_eta, analyses=each),
        "eta_limits",
        {"upper": float, "status": np.int8} | ({"expected": float} if method == "cls" else {}),
        known_caveats(response, spectrum, folded, each) | regions,
        sizes={dim: len(coords[dim]) for dim in ("experiment", "quantile")},
        per_task=1 if method == "cls" else 32,
    )
    assumed = halos or halo_set("isotropic" if "isotropic" in used_sets else "any")
    variables |= assumptions(response, spectrum, chosen, coords["experiment"], halos=assumed)
    return build("eta_limits", variables, coords, references=_references(halos))


@stage(KIND, version=5, takes=MAY_BE_BLIND)
def cross_section_limits(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    halo: SomeHalo = None,
    rho: SomeDensity = None,
    cl: settings.OneSidedLevel = 0.9,
    method: LimitMethod = "auto",
    toys: settings.Toys = SIZE_TOYS,
    seed: settings.Seed = 0,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
    signal_error: SignalError = None,
    tables: Tables = None,
    halos: HalosSetting = None,
    combine: bool = False,
    impacts: bool = False,
    only_combined: bool = False,
    each_table: bool = False,
    earth: bool = False,
) -> xr.Dataset:
    """Upper limits on σ_e under one halo or a set, and the sensitivity with background alone.

    From a response of the Migdal effect they are on σ_n, and called `sigma_n`.

    Args:
        response: It must hold each experiment's material and electrons.
        spectrum: Counts. Blind ones give only the expected limits and the sensitivity.
        halo: A name, a table of parameters, a mixture, a file of speeds, or a function η(v_min).
            By default shm. Counts with times need one with a Galactic frame.
        rho: The local density in GeV/cm³; by default 0.4.
        cl: The confidence level.
        method: `auto` is `profile` for an experiment with a background model, and else
            `single_bin`. `all_bins` also pays for the choice of the best bin. `cls` does not
            reward a deficit, and gives the expected limits from −2σ to +2σ. So does `pcl`, which
            is `profile` but never below its −1σ expected limit.
        toys: For `profile`, `cls` and `pcl` with few events, or an unknown background near 0. 0
            keeps the asymptotic formulas, which under-cover there.
        seed: Of the toys.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators.
        signal_error: As in `fit`.
        tables: As in `fit`. The limit holds for each table, and for their mixtures.
        halos: A set as in `fit`, in place of `halo`. The limit is then that of its weakest member,
            whose η is `weakest_eta`, and `strongest` is that of the strongest.
        combine: Adds the joint limit of all experiments, as the experiment "combined".
        impacts: Adds each nuisance parameter's `pull`, and its `impact`: the share by which the
            limit would fall if it were known.
        only_combined: Gives the joint limit of `combine` alone, which saves time.
        each_table: Adds `by_table`, the limit that each of the `tables` gives by itself.
        earth: Lets the particles scatter in the Earth, as they do through a dark photon. What is
            excluded then ends at a `ceiling`, and counts with times are searched for a daily
            modulation. Each experiment needs a site.
    """
    assumed = assumed_halos(halo, halos)
    response = select(response, F_DM=F_DM, m_chi=m_chi)
    chosen = ModelSettings.given(response, spectrum, signal_error=signal_error, tables=tables)
    in_regions, searched = regions_for_scattering(response, spectrum)
    folded = fold(response, in_regions, chosen.for_regions(in_regions), unmodelled="unknown")
    search = heeding_the_overburden(response, folded)
    if earth:
        if impacts or each_table:
            raise HidxError("impacts and each_table are not built for earth=True; leave them out")
        folded, search = through_the_earth(response, in_regions, folded, assumed)

    def signal_for(is_timed: bool, is_by_bin: bool) -> SignalOf:
        if earth and is_timed:
            return folded.signal_of
        return folded.scattering(assumed, is_timed)

    asked = Method(method, cl, toys, seed)
    each = analyses(spectrum, folded, asked, signal_for, combine, only_combined)
    _warn_if_unused(toys, SIZE_TOYS, each)
    density = assumed.density(rho)
    variables, coords = size_limits(
        in_regions,
        folded,
        each,
        Size(KIND, process_of(response).cross_section),
        xr.Variable("m_chi", tilde_factor(response["m_chi"].values, 1, density)),
        searched,
        known_caveats(response, spectrum, folded, each),
        has_impacts=impacts,
        each_table=each_table,
        has_band=method in WITH_BAND,
        of_set=bool(halos),
        search=search,
    )
    variables |= assumptions(
        response, spectrum, chosen, coords["experiment"], halo=assumed, halos=halos, rho=density
    )
    return build(KIND, variables, coords, references=_references(halos))


def assumed_halos(halo: Any, halos: HaloSet | None) -> HaloSet:
    """The set for a stage that takes one halo or a set. By default it is the standard halo."""
    if halo and halos:
        raise HidxError("give either halo, for one halo, or halos, for a set")
    return halos or one_set(halo or one_halo.halo("shm"))


def _references(halos: HaloSet | None) -> str:
    return "\n".join(halos.references if halos else ())


def _warn_if_unused(toys: int, default: int, analyses: list[Analysis]) -> None:
    if toys not in (0, default) and all(each.method.is_by_bin for each in analyses):
        warn(
            f"toys has no effect: {analyses[0].method.name} is an exact Poisson limit; leave it out"
        )


def _eta(
    model: Model, counts: Array, searched: Array, *, analyses: list[Analysis], **caveats: Array
) -> Mapping[str, Any]:
    model, counts = model.select(searched), counts[model.parameters.rows_of(searched)]
    speeds, statuses = len(model.signal.yearly_mean), []
    limits = np.full((len(analyses), speeds, 1 + len(QUANTILES)), np.nan)
    for place, analysis in enumerate(analyses):
        try:
            found, doubts = _eta_of_analysis(*analysis.of(model, counts), analysis.method)
        except Unsolved:
            statuses.append(gravest("eta_limits", unconverged=True))
            continue
        limits[place], has_limit = with_band(found), np.isfinite(found[:, 0]).any()
        doubts |= {name: applies[place] and has_limit for name, applies in caveats.items()}
        statuses.append(gravest("eta_limits", **doubts, blind=analysis.is_blind))
        if analysis.is_blind:
            limits[place, :, 0] = np.nan
    return {"upper": limits[..., 0], "expected": limits[..., 1:], "status": statuses}


def _eta_of_analysis(model: Model, counts: Array, method: Method) -> tuple[Array, dict[str, Any]]:
    limits, is_few = eta_limit(model, counts, method), False
    if (faintest := model.signal.faintest_halos()) is not None and np.isfinite(limits[-1, 0]):
        fastest = limits[-1, 0] * faintest[-1, -1:]
        (is_few,) = rests_on_few_events(model, counts[None], fastest, method)
    return limits, {"poor_fit": misfits_in_time(model, counts, method), "few_events": is_few}
