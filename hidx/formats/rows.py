"""Experiments from the rows of a table of counts."""

import re
from dataclasses import replace

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn, within
from hidx.formats.acceptance import check_chances
from hidx.formats.bin_labels import Bins, read_bins
from hidx.formats.columns import ACCEPTANCE, Columns, Hints, find_columns, with_error
from hidx.formats.experiment import (
    EXPOSURE,
    MAX_COUNTS,
    MAX_N_E,
    RATE,
    WORDS,
    Experiment,
    check_cells,
    per_row,
)
from hidx.formats.text import Table, is_numeric
from hidx.physics.units import factor, quantity

SAME_SIZE = 0.01  # relative errors that agree this well differ by their rounding alone
REFERENCE_SEPARATOR = " | "


def from_table(
    table: Table, name: str, hints: Hints, exposure: Array | None = None
) -> list[Experiment]:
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


def _experiment(columns: Columns, name: str, hints: Hints, exposure: Array | None) -> Experiment:
    columns = _with_bare_labels_as_n_e(columns, name, hints)
    bins = read_bins(columns, hints)
    columns, zeros = columns.part(bins.order), np.zeros(len(bins.order))
    experiment = Experiment(
        name,
        bins.labels,
        counts=zeros,
        exposure=zeros + np.nan,
        acceptance=_acceptance(columns, bins),
        background=zeros,
        background_model=np.full(len(zeros), "none", object),
        material=_material(columns),
        ionization=_note(columns, "ionization"),
        source=_note(columns, "source"),
        references=_note(columns, "references").replace(REFERENCE_SEPARATOR, "\n"),
        start=bins.start,
        end=bins.end,
        places=bins.order,
        stated=_stated(columns),
        finished=_is_export(columns) and bool(_acceptance_columns(columns)),
    )
    if "exposure" in columns:
        experiment = replace(experiment, exposure=_exposure(columns, hints))
    elif exposure is not None:
        experiment = replace(experiment, exposure=per_row(exposure, experiment, "exposure"))
    for factor_name in ("exposure", "efficiency"):
        if factor_name in columns and columns.errors(factor_name).any():
            warn(f"{name}: the {factor_name}'s error is not used; a fit takes it as signal_error")
    experiment = replace(experiment, counts=_counts(columns, experiment, hints))
    return _with_errors(_with_background(experiment, columns), columns, hints)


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
    settings |= dict.fromkeys(_acceptance_columns(columns).values(), "acceptance")
    return frozenset(setting for column, setting in settings.items() if column in columns)


def _note(columns: Columns, name: str) -> str:
    """Text on the whole experiment, which one row or all may hold."""
    texts = columns.texts(name) if name in columns else []
    return " ".join(dict.fromkeys(filter(None, texts)))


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


def _acceptance(columns: Columns, bins: Bins) -> Array:
    given = _acceptance_columns(columns)
    last = max(given or [span.stop - 1 for span in bins.electrons.values()], default=0)
    if last > MAX_N_E:
        raise HidxError(f"the column {given[last]} is over the limit of n_e = {MAX_N_E}")
    check_cells(len(bins.labels), last)
    acceptance = np.zeros((len(bins.labels), last))
    for n_e, name in given.items():
        acceptance[:, n_e - 1] = _share(columns, name, "an acceptance")
    if given and bins.start is None:
        check_chances(acceptance)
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
    scale = np.where(columns.percent(name), 1, factor(columns[name].unit.strip("-"), ""))
    share = columns.numbers(name) * scale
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


def _events_in(unit: str) -> float | None:
    """The events that a unit stands for; None if it is no plain number."""
    try:
        return factor(unit.strip("-#").replace("bin", "event"), "")
    except HidxError:
        return None


def _events_per_unit(columns: Columns, unit: str, exposure: Array) -> Array:
    """What turns a column into events: a rate is multiplied by the exposure."""
    if (events := _events_in(unit)) is not None:
        return np.full(len(exposure), events)
    scale = factor(unit, RATE) * exposure
    if np.isnan(exposure).any():
        raise HidxError(
            f"{columns.rows[0].place}: a rate needs an exposure; add the column, or set exposure"
        )
    return scale


def _events(
    columns: Columns, name: str, scale: Array, what: str, where: Array | bool = True
) -> Array:
    values = columns.numbers(name, where)
    columns.require(name, values >= 0, f"{what} must be a number that is not negative")
    columns.require(name, ~columns.percent(name), f"{what} cannot be a percentage")
    columns.require(name, values * scale <= MAX_COUNTS, f"{what} must be at most {MAX_COUNTS:g}")
    return values * scale


def _counts(columns: Columns, experiment: Experiment, hints: Hints) -> Array:
    name = "counts" if "counts" in columns else "rate"
    unit = columns[name].unit
    if name == "rate":
        if not (unit := _unit(unit, "rate_unit", RATE, hints)):
            raise HidxError("the rate has no unit; write 'rate [1/(g day)]', or set rate_unit")
        factor(unit, RATE)
    elif "rate" in columns:
        warn(f"{experiment.name}: the counts are used, and the rate is not")
    scale = _events_per_unit(columns, unit, experiment.exposure)
    counts, errors = _events(columns, name, scale, "counts"), columns.errors(name) * scale
    # The bars of a Poisson interval are up to 2 events longer than √N.
    if (odd := (errors > 0) & (abs(errors - counts**0.5) > 2 + 0.1 * counts**0.5)).any():
        row = odd.argmax()
        warn(
            f"{experiment.name}: the errors of the {name} are not used, and are not Poisson's "
            f"({counts[row]:.4g} ± {errors[row]:.3g} events on {columns.rows[row].place}); "
            "give the events as they were counted, with their efficiency and background"
        )
    return counts


def _background_scale(columns: Columns, exposure: Array) -> Array:
    column = columns["background"]
    beside_rate = "counts" not in columns or _events_in(columns["counts"].unit) is None
    if not column.unit and (beside_rate or "rate" in column.heading.lower()):
        raise HidxError(
            "beside a rate, the background could be one too; "
            "write 'background [events]' or 'background [1/(g day)]'"
        )
    return _events_per_unit(columns, column.unit, exposure)


def _with_background(experiment: Experiment, columns: Columns) -> Experiment:
    events, model = experiment.background, experiment.background_model
    if "background" in columns:
        words = np.array([text.lower() for text in columns.texts("background")], object)
        blank = columns.blank("background")
        blank &= ~blank.all()  # a column with no entry at all is a slip
        known = ~np.isin(words, WORDS) & ~blank
        scale = _background_scale(columns, experiment.exposure) if known.any() else events
        events = _events(columns, "background", scale, "background", known)
        model = np.where(known, "known", np.where(blank, "none", words))
        if blank.any() and "background_model" not in columns:
            warn(
                f"{experiment.name}: {blank.sum()} of {len(blank)} backgrounds are blank, so fits "
                "take those counts as signal; write 0, none or unknown, or set background='unknown'"
            )
    if "background_model" in columns:
        words = np.array([text.lower() for text in columns.texts("background_model")], object)
        allowed = [*WORDS, "known", "scaled"]
        columns.require("background_model", np.isin(words, allowed), f"it must be in {allowed}")
        has_events = np.isin(words, ["known", "scaled"])
        columns.require("background_model", ~has_events | (model == "known"), "no background")
        columns.require(
            "background_model", (words != "none") | (events == 0), "it has a background"
        )
        model = np.where(has_events, "known", words)
    return replace(experiment, background=events, background_model=model)


def _with_errors(experiment: Experiment, columns: Columns, hints: Hints) -> Experiment:
    """Errors of one relative size are a scale that the bins share; others are independent."""
    given = {
        name: _relative_errors(columns, name, experiment)
        for name in ("background", "background_error", "bin_error")
        if name in columns
    }
    given = {name: errors for name, errors in given.items() if errors.any()}
    if len(given) > 1:
        headings = " and ".join(repr(columns[name].heading) for name in given)
        raise HidxError(f"the columns {headings} both give the background's error; keep one")
    if not given:
        scaled = "background_model" in columns and "scaled" in columns.texts("background_model")
        if scaled and "background_error" not in hints.given:
            raise HidxError("its background is scaled, but it has no error; set background_error")
        return experiment
    ((name, errors),) = given.items()
    experiment = replace(experiment, stated=experiment.stated | {"background_error"})
    matter = errors[(experiment.background_model == "known") & (experiment.background > 0)]
    if name != "bin_error" and matter.size and np.ptp(matter) <= SAME_SIZE * matter.max():
        return replace(experiment, background_error=float(np.median(matter)))
    return replace(experiment, bin_error=errors)


def _warn_if_blank(columns: Columns, name: str, experiment: Experiment) -> None:
    """A workbook's merged cells, and formulas that were never calculated, read as blank."""
    is_known = (experiment.background_model == "known") & (experiment.background > 0)
    if (blank := columns.blank(name) & is_known).any():
        warn(
            f"{experiment.name}: {columns.rows[blank.argmax()].place}: the column "
            f"{columns[name].heading!r} is blank, so that background is taken as exact; "
            "write its error as a number, or 0"
        )


def _relative_errors(columns: Columns, name: str, experiment: Experiment) -> Array:
    """An error is in the background's unit, unless it has its own or is marked as relative."""
    if name == "background":
        errors, relative, unit = columns.errors(name), np.array(False), ""
    else:
        errors, unit = columns.numbers(name, ~columns.blank(name)), columns[name].unit
        columns.require(name, np.isfinite(errors) & (errors >= 0), "an error must be 0 or more")
        _warn_if_blank(columns, name, experiment)
        relative = columns.percent(name)
        if unit.lower() in ("%", "percent", "pct"):
            return np.where(relative, errors, errors / 100)
        if re.search("(?i)rel|frac", f"{columns[name].heading} {unit}"):
            return errors
    absolute = (errors > 0) & ~relative
    if not absolute.any():
        return errors
    columns.require(name, ~absolute | (experiment.background > 0), "an error of no background")
    heading = columns[name].heading
    if not unit and errors.max() <= 1 and re.fullmatch("(?i)(background|bin).?error", heading):
        raise HidxError(
            f"the column {heading!r} could be in events, or relative as the setting is; "
            f"write '{heading} [events]' or '{heading} [relative]'"
        )
    if unit:
        scale = _events_per_unit(columns, unit, experiment.exposure)
    else:
        scale = _background_scale(columns, experiment.exposure)
    return np.divide(errors * scale, experiment.background, out=errors.copy(), where=absolute)
