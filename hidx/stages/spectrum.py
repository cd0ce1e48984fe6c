"""The stage `spectrum`."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from hidx.engine import settings
from hidx.engine.definition import Input, stage
from hidx.errors import HidxError, warn, within
from hidx.experiments import count_sources
from hidx.experiments.assembly import assemble
from hidx.experiments.changes import check_complete, with_settings
from hidx.experiments.components import Components, warn_if_one_is_the_total
from hidx.experiments.count_sources import Source
from hidx.experiments.errors_in_time import has_errors_in_time, warn_if_in_doubt, warn_if_outdated
from hidx.experiments.nuisance_setting import Nuisances
from hidx.experiments.nuisances import repeated_efficiency_errors, warn_of_unshared_nuisances
from hidx.experiments.orientation import Orientation
from hidx.experiments.sharing import warn_if_nothing_is_shared
from hidx.folding.scatter import check_scatter
from hidx.formats.columns import Hints
from hidx.formats.experiment import UNKNOWN, Experiment, Rate, entries


def _find(source: Any) -> Source:
    """An experiment's file may hold any of this stage's settings."""
    return count_sources.find(source, spectrum.definition.model)  # type: ignore[attr-defined]


SOURCES = Input(("spectrum",), many=True, find=_find, may_be_blind=True)


@stage("spectrum", version=4, takes={"sources": SOURCES})
def spectrum(
    *sources: xr.Dataset | Source,
    material: settings.Label = None,
    exposure: settings.SomeExposures = None,
    name: settings.Label = None,
    background: settings.Backgrounds = None,
    background_error: settings.BackgroundErrors = None,
    efficiency: settings.Fractions = None,
    acceptance: settings.Acceptance = None,
    resolution: settings.Resolution = None,
    exposure_unit: settings.Label = None,
    rate_unit: settings.Label = None,
    s2_edges: settings.Numbers = None,
    columns: settings.ColumnNames = None,
    table: settings.Label = None,
    date_order: Literal["day-first", "month-first"] | None = None,
    backgrounds: Components = None,
    shared_error: bool | None = None,
    efficiency_error: settings.Fraction = None,
    exposure_error: settings.Fraction = None,
    errors_in_time: Literal["common", "independent"] | None = None,
    site: settings.SomeSite = None,
    nuisances: Nuisances = None,
    scatter: settings.Scatter = None,
    orientation: Orientation = None,
) -> xr.Dataset:
    """Observed counts of one or more experiments, with or without times.

    A setting overrides one source. Among several sources it only fills what a source lacks.

    Args:
        sources: Catalogue names, files, spectra, data frames, dicts or arrays. A count may be the
            word `blind`; limits and `reach` then give only their expected results.
        material: The target's label in the response.
        exposure: Of each bin, with its unit, like `9.1 g day`; or a list, one for each bin.
        name: The experiment's label. By default the file's name.
        background: Expected events in each bin, a rate with its unit, `unknown`, `constant`
            (unknown, and the same rate at all times), `drifting` (unknown, and linear in time) or
            `none`; or a list, one for each bin.
        background_error: The relative error of the background's overall scale; or a list of
            independent relative errors, one for each bin.
        efficiency: A factor on the signal; or a list, one for each bin.
        acceptance: The chance of each bin given n_e: a file, an array (bin, n_e from 1), or a
            data frame with a column for each n_e. Or given the deposit: a table with a row for each
            `energy [eV]`, and a column for each bin.
        resolution: The Gaussian noise on the charge, in electrons; or on the energy, like `5 eV`.
        exposure_unit: For a column whose header gives none.
        rate_unit: Likewise, as in `1/(g day)`.
        s2_edges: The bins of xenon1t-s2, in photoelectrons.
        columns: hidx's name for any heading, like `{"N obs": "counts"}`; or `unused`. On the
            command line, `heading=name` for each.
        table: The name or number of a HEPData table or a sheet, where a file has several.
        date_order: For dates like 01/02/2027: `day-first` or `month-first`.
        backgrounds: Named backgrounds, which add to `background`: `{name: {events or rate, error,
            shared}}`. The relative `error` is one number for one factor on all bins, a list for
            a factor on each, or `free`. With `shared`, experiments have that factor in common.
        shared_error: Whether the background's errors are those of one factor on all bins.
        efficiency_error: The relative error of one factor on all of the experiment's signal.
        exposure_error: Likewise. The two are added in quadrature.
        errors_in_time: For counts with times and a background with errors by bin: `common`, one
            factor for all times of a channel, as the error of a prediction is; or `independent`,
            one for each time bin. By default `common` if each channel's relative errors are equal.
        site: A laboratory's name, like `SNOLAB`; or `{latitude, longitude, depth}`, in degrees
            north and east, and the depth of rock with its unit.
        nuisances: Named parameters of the signal and the backgrounds. A factor is `{name: {error,
            constraint, scales, shared}}`, and a shift of templates `{name: {shifts, shared}}`.
        scatter: The variance of the counts over Poisson's: a number, `poisson` (the default), or
            `fitted` to how they scatter from time to time. Every stage allows for it.
        orientation: Of a crystal with directions, at its site: two of its axes, like `{x = "east",
            z = [0, 0.6, 0.8]}` for east, north and up; `{axis, angle}`; `{quaternion = [w, x, y,
            z]}`; or a rotation matrix. With none it is a powder.
    """
    changes = _given(
        material=material,
        exposure=exposure,
        name=name,
        background=background,
        background_error=background_error,
        efficiency=efficiency,
        acceptance=acceptance,
        resolution=resolution,
        backgrounds=backgrounds,
        shared_error=shared_error,
        efficiency_error=efficiency_error,
        exposure_error=exposure_error,
        errors_in_time=errors_in_time,
        scatter=scatter,
        site=site,
        orientation=orientation,
        nuisances=nuisances,
    )
    reading = _given(
        exposure_unit=exposure_unit,
        rate_unit=rate_unit,
        s2_edges=s2_edges,
        columns=columns,
        table=table,
        date_order=date_order,
    )
    if len(sources) == 1 and isinstance(sources[0], xr.Dataset) and not changes | reading:
        return sources[0]
    hints, found = Hints(changes | reading), []
    for source in sources:
        with within(_place(source)):
            found += [(source, experiment) for experiment in count_sources.read(source, hints)]
    _check_all_needed(reading, hints)
    is_mock = isinstance(sources[0], xr.Dataset) and "mean_counts" in sources[0]
    if len(sources) == 1:
        _warn_if_all_change([experiment for _, experiment in found], changes, is_mock=is_mock)
    are_products = all(isinstance(source, xr.Dataset) for source in sources)
    shared = count_sources.meant_for_all([e for _, e in found], changes, are_products=are_products)
    experiments = []
    for source, experiment in found:
        with within(_place(source)):
            if len(sources) > 1:
                own = count_sources.lacking(experiment, changes, shared)
            else:
                own = _overriding(source, experiment, changes)
            _warn_if_repeated_in_time(experiment, own)
            experiments.append(with_settings(experiment, own))
            check_complete(experiments[-1])
            _warn_if_unscaled(experiment, experiments[-1], own)
            _doubt_backgrounds(experiment, experiments[-1], own)
            _doubt_efficiency(experiment, experiments[-1])
    has_errors = any(e.background_error or np.any(e.bin_error) for e in experiments)
    if shared_error is not None and not has_errors and "shared_error" not in hints.needed:
        warn(f"shared_error = {shared_error} is not used: no background's errors are in doubt")
    if errors_in_time and not any(map(has_errors_in_time, experiments)):
        warn(f"errors_in_time = {errors_in_time!r} is not used: it needs times and errors by bin")
    joined = assemble(experiments)
    warn_if_nothing_is_shared(joined)
    warn_of_unshared_nuisances(joined)
    check_scatter(joined, is_new=not are_products)
    return joined


def _doubt_backgrounds(before: Experiment, after: Experiment, own: dict[str, Any]) -> None:
    """What was said when a spectrum was first read is not said again."""
    if not before.finished or "backgrounds" in own:
        warn_if_one_is_the_total(after)
    warn_if_in_doubt(after)
    if "errors_in_time" not in own:
        warn_if_outdated(before, after)


def _doubt_efficiency(before: Experiment, after: Experiment) -> None:
    """Only a new doubt is told, so that joining spectra does not repeat it."""
    if not (before.finished and repeated_efficiency_errors(before)):
        for message in repeated_efficiency_errors(after):
            warn(message)


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _place(source: Source | xr.Dataset) -> object:
    return source.path if isinstance(source, Source) and source.path else "spectrum"


def _check_all_needed(reading: dict[str, Any], hints: Hints) -> None:
    """A setting that nothing took shows that a table was not read as the user meant."""
    if "s2_edges" in reading and "s2_edges" not in hints.needed:
        raise HidxError("s2_edges is a setting of xenon1t-s2 alone")
    if absent := [name for name in reading.get("columns", ()) if name not in hints.headings]:
        raise HidxError(f"columns: no table has a column {absent[0]!r}")
    reasons = {
        "exposure_unit": "no column of exposures lacks a unit",
        "rate_unit": "no column named rate lacks a unit",
        "table": "no file has such a table",
        "date_order": "no table has the columns start and end",
    }
    for name, reason in reasons.items():
        if name in reading and name not in hints.needed:
            warn(f"{name} = {reading[name]!r} is not used: {reason}")


def _warn_if_all_change(
    experiments: list[Experiment], changes: dict[str, Any], *, is_mock: bool
) -> None:
    """A lone source may hold several experiments, and a setting be meant for one of them."""
    if "material" in changes and len({experiment.material for experiment in experiments}) > 1:
        warn(
            f"experiments of different materials all become {changes['material']}; "
            "set it for one at a time"
        )
    is_word = all(isinstance(entry, str) for entry in entries(changes.get("background", ())))
    words = ("material", "name", "shared_error", "errors_in_time", "scatter")
    numbers = [name for name in changes if name not in words]
    numbers = [name for name in numbers if not (name == "background" and is_word)]
    finished = [experiment.name for experiment in experiments if experiment.finished]
    if numbers and len(finished) > 1 and not is_mock:
        warn(
            f"each of {', '.join(finished)} is given the {' and '.join(numbers)}; to change one, "
            "take it with sel(experiment=...), and then join the spectra"
        )


def _overriding(
    source: Source | xr.Dataset, experiment: Experiment, changes: dict[str, Any]
) -> dict[str, Any]:
    """A lone source takes all settings, unless it is a table that has them as columns."""
    if not experiment.finished and not (isinstance(source, Source) and source.described):
        experiment.check_given_once(changes)
        for name in sorted({"site", "orientation"} & changes.keys()):
            if getattr(experiment, name) not in (None, "", changes[name]):
                raise HidxError(f"the {name} is both in the table and a setting; give it once")
    elif "efficiency" in changes and "efficiency" in experiment.stated:
        warn(f"{experiment.name} has an efficiency of its own, and the setting multiplies it")
    return changes


def _warn_if_repeated_in_time(experiment: Experiment, own: dict[str, Any]) -> None:
    """A value for the whole run is easily taken for that of each time bin."""
    rows, channels = len(experiment.labels), len(set(experiment.labels))
    given: dict[str, Any] = {name: own[name] for name in ("exposure", "background") if name in own}
    for name, keys in own.get("backgrounds", {}).items():
        given[f"events of {name!r}"] = keys.get("events", ())
    for name, values in given.items():
        numbers = [value for value in entries(values) if not isinstance(value, str | Rate)]
        if any(numbers) and len(values) <= channels < rows:
            warn(
                f"{experiment.name}: the setting {name} is taken as that of each time bin, and not "
                "of the whole run; a column gives each row its own"
            )


def _warn_if_unscaled(before: Experiment, after: Experiment, own: dict[str, Any]) -> None:
    """Another exposure is no projection: what was counted and expected stays as it was."""
    if np.isnan(before.exposure).any() or np.allclose(before.exposure, after.exposure, atol=0):
        return
    is_new = not all(entry in UNKNOWN for entry in entries(own.get("background", [])))
    has_old_background = before.background.any() and not is_new
    if has_old_background or (before.source == "mock" and before.counts.any()):
        stale = "counts and the background" if has_old_background else "counts"
        warn(
            f"{before.name}: the exposure changes, but the {stale} are left "
            "unscaled. For a projection, make a mock with that exposure and a "
            "background rate, or use exposure_scan"
        )
