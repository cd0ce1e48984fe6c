"""Experiments from the rows of a table of counts."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn, within
from hidx.formats import gaussian_rates
from hidx.formats.acceptance import check_chances
from hidx.formats.background_columns import with_backgrounds
from hidx.formats.bin_labels import Bins, read_bins
from hidx.formats.columns import ACCEPTANCE, Columns, Hints, find_columns, with_error
from hidx.formats.energy_response import EnergyNoise
from hidx.formats.event_columns import events_in, events_of, events_per_unit
from hidx.formats.experiment import (
    EXPOSURE,
    IN_TIME,
    MAX_N_E,
    RATE,
    REMARKS,
    Experiment,
    check_cells,
    one_error,
    per_row,
    scatter_text,
)
from hidx.formats.headings import shares
from hidx.formats.orientations import orientation_in
from hidx.formats.sites import site_in
from hidx.formats.tables import Table, is_numeric
from hidx.physics.units import factor, is_unit, quantity

REFERENCE_SEPARATOR = " | "


def from_table(table: Table, name: str, hints: Hints, exposure: Any = None) -> list[Experiment]:
    """One experiment, or those that a column names. `exposure` is for a table that has none."""
    columns = find_columns(table, hints)
    if "toy" in columns and len(set(columns.texts("toy"))) > 1:
        raise HidxError("it holds several toys; export one, or keep them all in a .nc file")
    if "experiment" not in columns:
        return [_experiment(columns, name, hints, exposure)]
    members: dict[str, list[int]] = {}
    for position, own in enumerate(columns.texts("experiment")):
        members.setdefault(own, []).append(position)
    if "" in members:
        raise HidxError(f"{columns.rows[members[''][0]].place}: the experiment's name is empty")
    return [_experiment(columns.part(rows), own, hints, exposure) for own, rows in members.items()]


def _experiment(columns: Columns, name: str, hints: Hints, exposure: Any) -> Experiment:
    columns = _without_dead_time(_with_bare_labels_as_n_e(columns, name, hints))
    bins = read_bins(columns, hints)
    columns, zeros = columns.part(bins.order), np.zeros(len(bins.order))
    experiment = Experiment(
        name,
        bins.labels,
        counts=zeros,
        exposure=zeros + np.nan,
        acceptance=_acceptance(columns, bins, hints),
        background=zeros,
        background_model=np.full(len(zeros), "none", object),
        material=_material(columns),
        ionization=_note(columns, "ionization"),
        source=_note(columns, "source"),
        references=_note(columns, "references").replace(REFERENCE_SEPARATOR, "\n"),
        start=bins.start,
        end=bins.end,
        sidereal=bins.sidereal,
        places=bins.order,
        charges=bins.charges,
        stated=_stated(columns),
        finished=_is_export(columns) and bool(_acceptance_columns(columns)),
    )
    if "exposure" in columns:
        experiment = replace(experiment, exposure=_exposure(columns, hints))
    elif exposure is not None:
        experiment = replace(experiment, exposure=per_row(exposure, experiment, "exposure"))
    elif _is_gaussian(columns):
        return _of_gaussian_rates(columns, _with_remarks(experiment, columns), hints)
    experiment = replace(experiment, counts=_counts(columns, experiment, hints))
    return with_backgrounds(_with_remarks(experiment, columns), columns, hints)


def _is_gaussian(columns: Columns) -> bool:
    """With no exposure, a rate and its error can be nothing but a Gaussian measurement."""
    return "counts" not in columns and bool(columns.errors("rate").any())


def _of_gaussian_rates(columns: Columns, experiment: Experiment, hints: Hints) -> Experiment:
    scale = factor(_rate_unit(columns, hints), RATE)
    rate, error = columns.numbers("rate") * scale, columns.errors("rate") * scale
    columns.require(
        "rate", np.isfinite(rate) & (error > 0), "with no exposure, a rate needs an error"
    )
    for name, column in columns.found.items():
        if name.partition(":")[0] == "background" and events_in(column.unit) is not None:
            raise HidxError(f"the column {column.title}: {gaussian_rates.AS_RATE}")
    counts, exposure, offset = gaussian_rates.as_counts(rate, error)
    stated = experiment.stated | {"exposure"}
    measured = replace(experiment, counts=counts, exposure=exposure, stated=stated)
    return gaussian_rates.with_offset(with_backgrounds(measured, columns, hints), offset)


def _with_remarks(experiment: Experiment, columns: Columns) -> Experiment:
    """With the columns that speak of the whole experiment."""
    name = experiment.name
    errors = {f"{of}_error": _factor_error(columns, of, name) for of in ("exposure", "efficiency")}
    further: dict[str, Any] = errors | {key: _note(columns, key) for key in REMARKS}
    further["errors_in_time"] = _errors_in_time(columns)
    with within("the column scatter"):
        further["scatter"] = scatter_text(further["scatter"])
    further["orientation"] = orientation_in(columns)
    further["site"] = site_in(columns)
    return replace(
        experiment,
        stated=experiment.stated
        | {key for key in (*errors, "site", "orientation") if further[key]},
        **further,
    )


def _without_dead_time(columns: Columns) -> Columns:
    """A time bin with no exposure and no counts says nothing."""
    if "start" not in columns or "exposure" not in columns:
        return columns
    observed = "counts" if "counts" in columns else "rate"
    has_no_events = _is_nothing(columns, observed) | _is_blind(columns, observed)
    live = np.flatnonzero(~(_is_nothing(columns, "exposure") & has_no_events))
    return columns.part(live) if live.size else columns


def _is_nothing(columns: Columns, name: str) -> Array:
    zero = re.compile(r"0+([.,]0*)?([eE][-+]?\d+)?( *[^\d.,\s].*)?")
    return columns.blank(name) | [bool(zero.fullmatch(text)) for text in columns.texts(name)]


def _is_blind(columns: Columns, name: str) -> Array:
    return np.isin([text.strip().lower() for text in columns.texts(name)], ["blind", "blinded"])


def _factor_error(columns: Columns, of: str, name: str) -> float:
    """The relative error of the efficiency or the exposure: from a column, or cells with ±."""
    key = f"{of}_error"
    in_cells = of in columns and columns.errors(of).any()
    if key in columns and in_cells:
        raise HidxError(f"the {of} has errors both in its cells and in {columns[key].title}")
    if key not in columns and not in_cells:
        return 0.0
    if in_cells:
        errors, values = columns.errors(of), columns.numbers(of)
    else:
        errors, values = _errors_and_values(columns, key, of)
    relative = np.divide(errors, values, out=np.zeros(len(errors)), where=values > 0)
    good = (relative >= 0) & (relative <= 1)
    columns.require(of if in_cells else key, good, f"the {of}'s error must be from 0 to 100% of it")
    return one_error(relative, values, f"{name}: the {of}'s errors")


def _errors_and_values(columns: Columns, key: str, of: str) -> tuple[Array, Array]:
    """A column of errors, and what they are errors of, in one unit."""
    column, filled = columns[key], ~columns.blank(key)
    errors, words = columns.numbers(key, filled), column.heading.lower()
    unit = re.sub(r"(?i)[\s,;]*(relative|absolute|rel|abs)[\s,;]*", "", column.unit)
    if of == "exposure" and is_unit(unit, EXPOSURE) and of in columns and columns[of].unit:
        return errors * factor(unit, columns[of].unit), columns.numbers(of) * filled
    errors = shares(columns.table, column._replace(unit=unit), errors)
    is_percent = (bool(unit) or columns.percent(key).any()) and of == "exposure"
    if "rel" in words or of not in columns or is_percent:
        return errors, 1.0 * filled
    if "abs" not in words:
        raise HidxError(
            f"the column {column.title} could be relative or absolute; "
            f"write '{key} [relative]' or '{key} [absolute]'"
        )
    values = _share(columns, of, "an efficiency") if of == "efficiency" else columns.numbers(of)
    return errors, values * filled


def _is_export(columns: Columns) -> bool:
    return "background_model" in columns and "experiment" in columns


def _with_bare_labels_as_n_e(columns: Columns, name: str, hints: Hints) -> Columns:
    """An export of some variables, or one by hidx 1.0, has the bins' labels and no acceptance."""
    bare = _is_export(columns) and "bin" in columns and not _acceptance_columns(columns)
    if not bare or "acceptance" in hints.given or not "".join(columns.texts("bin")).isdecimal():
        return columns
    warn(
        f"{name}: the file holds no acceptance, so its bins are taken for n_e at full efficiency; "
        "if they are not, set acceptance or efficiency, or export the spectrum anew"
    )
    return replace(columns, found={**columns.found, "n_e": columns["bin"]})


def _stated(columns: Columns) -> frozenset[str]:
    """The settings that the table's columns stand for."""
    settings = {name: name for name in ("exposure", "efficiency", "background", "background_error")}
    settings |= {"experiment": "name", "bin_error": "background_error"}
    settings |= {"background_model": "background", "material": "material"}
    settings |= {"errors_in_time": "errors_in_time", "scatter": "scatter"}
    settings |= dict.fromkeys(_acceptance_columns(columns).values(), "acceptance")
    return frozenset(setting for column, setting in settings.items() if column in columns)


def _note(columns: Columns, name: str) -> str:
    """Text on the whole experiment, which one row or all may hold."""
    texts = columns.texts(name) if name in columns else []
    return " ".join(dict.fromkeys(filter(None, texts)))


def _errors_in_time(columns: Columns) -> str:
    """One word for the whole experiment, which one row or all may hold."""
    if "errors_in_time" not in columns:
        return ""
    words = [text.strip().lower() for text in columns.texts("errors_in_time")]
    first = next((word for word in words if word in IN_TIME), "")
    problem = "errors_in_time must be common in all rows, or independent"
    columns.require("errors_in_time", np.isin(words, ["", first]), problem)
    return first


def _material(columns: Columns) -> str:
    if "material" not in columns:
        return ""
    materials = [text.strip() for text in columns.texts("material")]
    first = next(filter(None, materials), "")
    same = np.array([material.lower() in ("", first.lower()) for material in materials])
    columns.require("material", same, "another material needs another name in `experiment`")
    return first


def _acceptance_columns(columns: Columns) -> dict[int, str]:
    names = (name for name in columns.found if name.startswith(ACCEPTANCE))
    return {int(name.removeprefix(ACCEPTANCE)): name for name in names}


def _acceptance(columns: Columns, bins: Bins, hints: Hints) -> Array:
    given = _acceptance_columns(columns)
    last = max(given or [span.stop - 1 for span in bins.electrons.values()], default=0)
    has_energy_noise = isinstance({**hints.given, **hints.own}.get("resolution"), EnergyNoise)
    is_by_charge = (bins.charges is not None or has_energy_noise) and not last
    last += is_by_charge  # one column holds the efficiency, until the resolution is applied
    if last > MAX_N_E:
        raise HidxError(f"the column {given[last]} is over the limit of n_e = {MAX_N_E}")
    check_cells(len(bins.labels), last)
    acceptance = np.zeros((len(bins.labels), last))
    for n_e, name in given.items():
        acceptance[:, n_e - 1] = _share(columns, name, "an acceptance")
    if given and bins.start is None:
        check_chances(acceptance)
    elif is_by_charge:
        acceptance[:] = 1
    elif not given and bins.electrons:
        for row, label in zip(acceptance, bins.labels, strict=True):
            row[bins.electrons[label].start - 1 : bins.electrons[label].stop - 1] = 1
    if "efficiency" not in columns:
        return acceptance
    if not acceptance.size:
        raise HidxError(
            "named bins take their efficiency from the acceptance; drop the column, "
            "or if the bins count electrons, call their column n_e"
        )
    return acceptance * _share(columns, "efficiency", "an efficiency")[:, None]


def _share(columns: Columns, name: str, what: str) -> Array:
    share = shares(columns.table, columns[name], columns.numbers(name))
    columns.require(name, (share >= 0) & (share <= 1), f"{what} must be from 0 to 1")
    return share


def _unit(own: str, setting: str, target: str, hints: Hints) -> str:
    """A column's own unit, or else the setting's. A setting that agrees is not one left unused."""
    given = hints.given.get(setting)
    if own and not (given and factor(given, target) == factor(own, target)):
        return own
    return hints.take(setting) or own


def _exposure(columns: Columns, hints: Hints) -> Array:
    cells = [with_error(cell).value for cell in columns.cells("exposure")]
    bare = np.array([cell == "" or is_numeric(cell) for cell in cells])
    exposure = columns.numbers("exposure", bare)
    if bare.any():
        if not (unit := _unit(columns["exposure"].unit, "exposure_unit", EXPOSURE, hints)):
            raise HidxError(
                f"{columns.rows[bare.argmax()].place}: the exposure has no unit; "
                "write 'exposure [g day]', or set exposure_unit"
            )
        exposure *= factor(unit, EXPOSURE)
    read: dict[str, float] = {}
    for i in np.flatnonzero(~bare):
        if cells[i] not in read:
            with within(columns.rows[i].place):
                read[cells[i]] = quantity(cells[i], EXPOSURE, bare=False)
        exposure[i] = read[cells[i]]
    good = np.isfinite(exposure) & (exposure > 0)
    columns.require("exposure", good, "an exposure must be above 0")
    return exposure


def _rate_unit(columns: Columns, hints: Hints) -> str:
    if not (unit := _unit(columns["rate"].unit, "rate_unit", RATE, hints)):
        raise HidxError("the rate has no unit; write 'rate [1/(g day)]', or set rate_unit")
    factor(unit, RATE)
    return unit


def _counts(columns: Columns, experiment: Experiment, hints: Hints) -> Array:
    name = "counts" if "counts" in columns else "rate"
    unit = columns[name].unit
    if name == "rate":
        unit = _rate_unit(columns, hints)
    elif "rate" in columns:
        warn(f"{experiment.name}: the counts are used, and the rate is not")
    scale = events_per_unit(columns, unit, experiment.exposure)
    is_blind = _is_blind(columns, name)
    counts = np.where(is_blind, np.nan, events_of(columns, name, scale, "counts", ~is_blind))
    errors = columns.errors(name) * scale
    # The bars of a Poisson interval are up to 2 events longer than √N.
    if (odd := (errors > 0) & (abs(errors - counts**0.5) > 2 + 0.1 * counts**0.5)).any():
        row = odd.argmax()
        warn(
            f"{experiment.name}: the errors of the {name} are not used, and are not Poisson's "
            f"({counts[row]:.4g} ± {errors[row]:.3g} events on {columns.rows[row].place}); "
            "give the events as they were counted, with their efficiency and background"
            + ". Or give no exposure, to take them as Gaussian errors"
            * (name == "rate")
        )
    return counts
