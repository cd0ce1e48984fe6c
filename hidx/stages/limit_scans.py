"""Limits on the size of a signal at every point of a scan, with their sensitivity and status.

A task takes a batch of masses. Their observed limits, expected bands and sensitivities all go into
one call of `weakest_limits`.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.scan import MASSES_PER_TASK
from hidx.errors import Unsolved
from hidx.folding.fold import Folded
from hidx.folding.search_regions import Searched
from hidx.folding.spectrum_bins import by_bin
from hidx.likelihood.model import Model, eta_tilde
from hidx.products.statuses import gravest
from hidx.stages.limit_analyses import Analysis, background_counts
from hidx.stages.limit_caveats import (
    is_beyond_reach,
    is_coarse,
    misfits_in_time,
    rests_on_few_events,
)
from hidx.stages.limit_impacts import impact_variables
from hidx.statistics.limits import LEAST_POWER, QUANTILES, Method, limiting_channels
from hidx.statistics.weakest import Mixtures, events_by_channel, strongest_limit, weakest_limits

DEFICIT = 0.5  # A profile limit falls below this share of the sensitivity at about −1σ.
OF_THE_COUNTS = ("limit", "ceiling", "strongest", "weakest_eta", "by_table")  # unknown if blind
NO_CHANNEL = -1  # where no one bin sets a limit
SLOW_PER_TASK = 8  # points, where toys or a set of halos make each take a while
CEILINGS = ("ceiling", "sensitivity_ceiling")

Found = dict[str, Array]  # results or statuses, by name
Finder = Callable[..., tuple[Found, Found]]


class Search(NamedTuple):
    """A function that stands in for `limits_of_analysis`. It also gets `unit` and these inputs."""

    find: Finder
    inputs: Mapping[str, xr.Variable]
    has_ceilings: bool = False


class Size(NamedTuple):
    """What a product limits. The signal's own size is a unit times that to the `power`."""

    kind: str  # of the product
    name: str  # of its variable
    power: float = 1.0

    def of(self, limits: Array, unit: Array) -> Array:
        return (limits / unit) ** (1 / self.power)


def size_limits(
    spectrum: xr.Dataset,
    folded: Folded,
    analyses: list[Analysis],
    size: Size,
    unit: xr.Variable,
    searched: Searched,
    caveats: Mapping[str, xr.Variable],
    *,
    has_band: bool,
    of_set: bool = False,
    has_impacts: bool = False,
    each_table: bool = False,
    search: Search | None = None,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables and coordinates of the limits. The `unit` runs along the masses.

    `has_band` adds `expected`, and `of_set` adds `strongest` and `weakest_eta`. A power constraint
    adds `is_constrained`, and `has_impacts` adds `pull` and `impact`. A method by bin adds
    `limiting_bin`, and `each_table` adds `by_table`.
    """
    variables, coords = summary(folded, analyses)
    (masses,) = unit.dims
    inputs = {
        "unit": unit,
        "mass": xr.Variable(masses, np.arange(unit.size)),
        "searched": searched_bins(folded, searched, masses),
        "background": xr.Variable("row", background_counts(spectrum, folded)),
    }
    names = [size.name, "sensitivity", *["expected"] * has_band]
    names += ["strongest", "weakest_eta"] * of_set + ["by_table"] * each_table
    search = search or Search(_proportional, {})
    names += CEILINGS * search.has_ceilings
    outputs: dict[str, type] = dict.fromkeys(names, float) | {"status": np.int8}
    if any(each.method.name == "pcl" for each in analyses):
        outputs["is_constrained"] = bool
    if any(each.method.is_by_bin for each in analyses):
        outputs["limiting_bin"] = int
    # (table, choice, experiment): whether that choice gives the table to the experiment
    uses = folded.choices == np.reshape(folded.settings.table_labels, (-1, 1, 1))
    is_slow = of_set or len(folded.choices) > 1 or any(each.method.toys for each in analyses)
    work = partial(_limits, analyses=analyses, size=size, of_set=of_set, find=search.find)
    variables |= folded.scan(
        partial(work, uses=uses if each_table else None, extras=tuple(search.inputs)),
        size.kind,
        outputs,
        inputs | dict(caveats) | dict(search.inputs),
        sizes={dim: len(values) for dim, values in coords.items()},
        per_task=SLOW_PER_TASK if is_slow or search.has_ceilings else MASSES_PER_TASK,
        batched=True,
    )
    for name in variables.keys() & {"sensitivity", "sensitivity_ceiling"}:
        variables[name] = variables[name].isel(toy=0, missing_dims="ignore")
    if "limiting_bin" in variables:
        variables["limiting_bin"] = _labelled(variables["limiting_bin"], spectrum, folded)
    if has_impacts:
        by_nuisance, labels = impact_variables(folded, analyses, size.kind, size.power, inputs)
        return variables | by_nuisance, coords | labels
    return variables, coords


def _labelled(channels: xr.Variable, spectrum: xr.Dataset, folded: Folded) -> xr.Variable:
    """The labels of channels, and "" for NO_CHANNEL. They stay lazy."""
    first_bins = np.unique(folded.bins.channel, return_index=True)[1]
    in_bins = by_bin(spectrum["bin_label"])[folded.settings.used]
    labels = np.append(in_bins[first_bins], "").astype(str)
    lazy = channels.data.map_blocks(partial(np.take, labels), dtype=labels.dtype)
    return xr.Variable(channels.dims, lazy)


def searched_bins(folded: Folded, searched: Searched, masses: Any) -> xr.Variable:
    """An input of a scan: which bins count at each mass."""
    if searched is None:
        return xr.Variable("searched_bin", np.ones(len(folded.bins), bool))
    return xr.Variable((masses, "searched_bin"), searched)


def summary(folded: Folded, analyses: list[Analysis]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables and coordinates that all limits have."""
    variables = {"method": [each.method.name for each in analyses], "cl": analyses[0].method.cl}
    if any(each.is_blind for each in analyses):
        variables["blind"] = [each.is_blind for each in analyses]
    names = [each.name for each in analyses]
    return variables, folded.coords | {"experiment": names, "quantile": np.array(QUANTILES)}


def with_band(limits: Array) -> Array:
    """Limits (..., limit), with NaN for the expected ones if the method has none."""
    padded = np.full((*limits.shape[:-1], 1 + len(QUANTILES)), np.nan)
    padded[..., : limits.shape[-1]] = limits
    return padded


def _limits(
    models: Model,
    counts: Array,
    unit: Array,
    mass: Array,
    searched: Array,
    background: Array,
    *,
    analyses: list[Analysis],
    size: Size,
    of_set: bool,
    uses: Array | None,
    find: Finder,
    extras: tuple[str, ...],
    **caveats: Array,
) -> dict[str, Array]:
    """The outputs (point, analysis, ...) of one task."""
    for_search = {name: caveats.pop(name) for name in extras} | {"unit": unit}
    rates = models.signal.rates
    models = models.with_rates(np.broadcast_to(rates, (len(counts), *rates.shape[1:])))
    outputs: dict[str, Array] = {}
    for region in np.unique(searched, axis=0):
        points = np.flatnonzero((searched == region).all(1))
        in_region, rows = models.at(points).select(region), models.parameters.rows_of(region)
        both = np.stack([counts[points], background[points]])[..., rows]
        given = {name: values[points] for name, values in for_search.items()}
        for place, analysis in enumerate(analyses):
            own, (seen, blank) = analysis.of(in_region, both)
            found, doubts = find(own, seen, blank, mass[points], analysis.method, of_set, **given)
            is_finite = np.isfinite(found["limit"])
            doubts |= {name: known[points, place] & is_finite for name, known in caveats.items()}
            if uses is not None:
                own_uses = np.asarray(uses[..., analysis.experiments].any(-1))
                found["by_table"] = _by_table(own, seen, analysis.method, own_uses)
            if analysis.is_blind:
                found |= {name: np.nan * found[name] for name in OF_THE_COUNTS if name in found}
                found["limiting_bin"][:] = NO_CHANNEL
                doubts |= {"deficit": np.array(False), "blind": np.array(True)}
            results = _in_units(found, size, unit[points]) | {
                "status": gravest(size.kind, **doubts)
            }
            for name, values in results.items():
                shape = (len(counts), len(analyses), *values.shape[1:])
                outputs.setdefault(name, np.empty(shape))[points, place] = values
    return outputs


def _in_units(found: dict[str, Array], size: Size, unit: Array) -> dict[str, Array]:
    tables = {"by_table": size.of(found["by_table"], unit[:, None])} if "by_table" in found else {}
    return (
        tables
        | {
            "limiting_bin": found["limiting_bin"],
            size.name: size.of(found["limit"], unit),
            "sensitivity": size.of(found["sensitivity"], unit),
            "expected": size.of(found["expected"], unit[:, None]),
            "strongest": size.of(found["strongest"], unit),
            "weakest_eta": found["weakest_eta"],
            "is_constrained": found["limit"] <= _power_constraint(found["expected"]),
        }
        | {name: size.of(found[name], unit) for name in CEILINGS if name in found}
    )


def _by_table(models: Model, counts: Array, method: Method, uses: Array) -> Array:
    """(point, table): the limit over the choices (table, choice) that use each table, or NaN."""
    limits, has_band = np.full((len(counts), len(uses)), np.nan), np.ones(len(counts), bool)
    for table in np.flatnonzero(uses.any(1)):
        own = models.with_rates(models.signal.rates[..., uses[table], :])
        limits[:, table] = weakest_limits(own, counts, method.without_band, has_band)[0][:, 0]
    return limits


def _limiting_bins(
    models: Model, counts: Array, method: Method, members: Mixtures, limit: Array
) -> Array:
    """(point): the number of the channel that sets the limit."""
    channels, points = np.full(len(counts), NO_CHANNEL), np.flatnonzero(np.isfinite(limit))
    if method.is_by_bin and points.size:
        events = events_by_channel(models.at(points), counts[points], method, members.only(points))
        channels[points] = limiting_channels(models, events, counts[points], method)
    return channels


def _power_constraint(expected: Array) -> Array:
    """(point): the least that a `pcl` limit may be; NaN where there is no limit to constrain."""
    least = expected[:, QUANTILES.index(LEAST_POWER)]
    return np.where(np.isfinite(least), least, np.nan)


def _proportional(*arguments: Any, unit: Array) -> tuple[Found, Found]:
    """The usual search: the signal keeps its shape, so its unit does not matter."""
    return limits_of_analysis(*arguments)


def limits_of_analysis(
    models: Model, counts: Array, background: Array, mass: Array, method: Method, of_set: bool
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The limits on the signal's own size at each point, and the statuses that apply there."""
    # The toys of a mock are points of one mass, and have the same sensitivity.
    points, (_, first, same) = len(counts), np.unique(mass, return_index=True, return_inverse=True)
    cases = np.append(np.arange(points), first)
    has_band = np.arange(len(cases)) < points
    every_count = np.vstack([counts, background[first]])
    limits, members = weakest_limits(models.at(cases), every_count, method, has_band)
    excluded = np.nan_to_num(limits[:, :1], posinf=0) * members.events
    limit, sensitivity = limits[:points, 0], limits[points + same, 0]
    heights = members.heights[:points]

    strongest, is_poor, has_failed = limit.copy(), np.zeros(points, bool), np.isnan(limit)
    for point in np.flatnonzero(~has_failed) if of_set or models.bins.clock.has_times else ():
        model = models.at(int(point))
        try:
            is_poor[point] = misfits_in_time(model, counts[point], method)
            if of_set and model.halo_columns > model.signal.choices:
                strongest[point] = min(limit[point], strongest_limit(model, counts[point], method))
        except Unsolved:
            has_failed[point] = True
    found = {
        "limit": np.where(has_failed, np.nan, limit),
        "sensitivity": sensitivity,
        "expected": with_band(limits[:points])[:, 1:],
        "strongest": strongest,
        "limiting_bin": _limiting_bins(models, counts, method, members, limit),
        "weakest_eta": eta_tilde(heights.sum(1)),
    }
    is_too_strong = is_beyond_reach(excluded, method.cl)
    return found, {
        "unconverged": has_failed,
        "poor_fit": is_poor,
        "few_events": rests_on_few_events(models, counts, excluded[:points], method),
        "coarse": np.isfinite(limit) & is_coarse(models, counts, heights, method.cl),
        "deficit": (method.name == "profile") & (limit < DEFICIT * sensitivity),
        "beyond_reach": is_too_strong[:points] | is_too_strong[points + same],
    }
