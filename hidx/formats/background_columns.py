"""Backgrounds, their components and their errors, from the columns of a table of counts."""

import re
from dataclasses import replace

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn, within
from hidx.formats.columns import OF, OF_COMPONENTS, Columns, Hints
from hidx.formats.component_headings import words_of
from hidx.formats.event_columns import events_in, events_of, events_per_unit
from hidx.formats.experiment import (
    WORDS,
    Component,
    Experiment,
    check_component_names,
    one_error,
)
from hidx.formats.headings import Column
from hidx.formats.nuisances import SEE_NUISANCES

SAME_SIZE = 0.01  # relative errors that agree this well are taken as shared, if nothing says
ERRORS = ("background_error", "bin_error")
_COULD_BE_RELATIVE = "(?i)((shared|independent).?)?(background|bin).?error(:.*)?"
_SAY = "head their column shared_background_error or bin_error, or set shared_error"


def with_backgrounds(experiment: Experiment, columns: Columns, hints: Hints) -> Experiment:
    names = dict.fromkeys(key.partition(OF)[2] for key in columns.found if OF in key)
    check_component_names(list(names))
    found = (_component(experiment, _of_component(columns, name), name, hints) for name in names)
    components = tuple(component for component in found if component)
    experiment = _with_plain_background(experiment, columns)
    if components:
        experiment = _with_components(experiment, columns, components)
    experiment = _with_errors(experiment, columns, hints)
    if experiment.start is None:
        return experiment
    by_bin = [_of_component(columns, part.name) for part in components if part.model == "by_bin"]
    by_bin += [columns] if np.any(experiment.bin_error) else []
    rounding = [_rounding_of_ratio(part) for part in by_bin]
    return replace(experiment, error_rounding=np.max(rounding, axis=0) if rounding else 0.0)


def _scale(columns: Columns, exposure: Array) -> Array:
    column = columns["background"]
    start, _, name = column.heading.partition(":")
    beside_rate = "counts" not in columns or events_in(columns["counts"].unit) is None
    says_rate = "rate" in start.lower() or {"rate", "rates"} & set(words_of(name).split())
    if not column.unit and (beside_rate or says_rate):
        heading = column.heading if name else "background"
        cause = "beside a rate," if beside_rate else "its heading speaks of a rate, so"
        raise HidxError(
            f"{cause} the background could be one too; "
            f"write '{heading} [events]' or '{heading} [1/(g day)]'"
        )
    with within(f"the column {column.title}"):
        return events_per_unit(columns, column.unit, exposure)


def _with_plain_background(experiment: Experiment, columns: Columns) -> Experiment:
    events, model = experiment.background, experiment.background_model
    if "background" in columns:
        words = np.array([text.lower() for text in columns.texts("background")], object)
        blank = columns.blank("background")
        blank &= ~blank.all()  # a column with no entry at all is a slip
        known = ~np.isin(words, WORDS) & ~blank
        scale = _scale(columns, experiment.exposure) if known.any() else events
        events = events_of(columns, "background", scale, "background", known)
        model = np.where(known, "known", np.where(blank, "none", words))
        if blank.any() and "background_model" not in columns:
            warn(
                f"{experiment.name}: {blank.sum()} of {len(blank)} backgrounds are blank, so fits "
                "take those counts as signal; write 0, none or unknown, or set background='unknown'"
            )
    if "background_model" in columns:
        words = np.array([text.lower() for text in columns.texts("background_model")], object)
        if "nuisances" in columns:
            words = np.where(words == SEE_NUISANCES, "known", words)
        columns.require(
            "background_model", words != SEE_NUISANCES, "the column nuisances is missing"
        )
        allowed = [*WORDS, "known", "scaled"]
        columns.require("background_model", np.isin(words, allowed), f"it must be in {allowed}")
        has_events = np.isin(words, ["known", "scaled"])
        columns.require("background_model", ~has_events | (model == "known"), "no background")
        columns.require(
            "background_model", (words != "none") | (events == 0), "it has a background"
        )
        model = np.where(has_events, "known", words)
    return replace(experiment, background=events, background_model=model)


def _of_component(columns: Columns, name: str) -> Columns:
    """The table with one component's columns in place of those of the whole background."""
    others = {key: columns[key] for key in ("counts", "shared_error") if key in columns}
    own = {key: columns[key + OF + name] for key in OF_COMPONENTS if key + OF + name in columns}
    return replace(columns, found=others | own)


def _component(
    experiment: Experiment, columns: Columns, name: str, hints: Hints
) -> Component | None:
    """None where its column is blank: it is another experiment's."""
    with within(f"the background {name!r}"):
        if "background" not in columns:
            raise HidxError(f"its events need a column 'background: {name}'")
        if columns.blank("background").all():
            return None
        events = events_of(columns, "background", _scale(columns, experiment.exposure), "events")
        component = Component(name, events, 0 * events, shared=bool(_flag(columns, "shared")))
        if "background_error" in columns and "free" in map(
            str.lower, columns.texts("background_error")
        ):
            is_free = np.isin(np.char.lower(columns.texts("background_error")), ["free", ""])
            columns.require("background_error", is_free, "it is free in all bins or in none")
            return replace(component, model="free")
        alone = replace(
            experiment, background=events, background_model=np.full(len(events), "known")
        )
        column, errors = _errors(columns, alone)
        if not errors.any():
            return component
        if (is_one := _said_to_be_shared(columns, column, hints)) is None:
            if column == "background" and np.count_nonzero(events) > 1:
                raise HidxError("are its errors those of one factor on all bins? Set shared_error")
            is_one = True
        if not is_one:
            return replace(component, model="by_bin", error=errors)
        error = one_error(errors, events, f"{experiment.name}: the errors of {name!r}")
        return replace(component, model="scaled", error=np.full(len(events), error))


def _flag(columns: Columns, name: str) -> bool | None:
    """A column that says yes or no of a whole experiment."""
    if name not in columns or columns.blank(name).all():
        return None
    words = np.char.lower(columns.texts(name))
    yes, no = (
        np.isin(words, ["true", "yes", "1", "1.0"]),
        np.isin(words, ["false", "no", "0", "0.0"]),
    )
    agreed = (yes if yes.any() else no) | columns.blank(name)
    columns.require(name, agreed, f"{columns[name].title} must be true in all rows, or false")
    return bool(yes.any())


def _with_components(
    experiment: Experiment, columns: Columns, components: tuple[Component, ...]
) -> Experiment:
    """Beside them, a plain background is their total, with any rest."""
    named = np.sum([component.events for component in components], axis=0)
    total, model = experiment.background, experiment.background_model
    is_given = (model == "known") | (total > 0)
    if is_given.any():
        enough = ~is_given | (total >= (1 - SAME_SIZE) * named)
        columns.require("background", enough, "the background is less than its named parts")
        is_total = "total" in columns["background"].heading.lower() or "background_model" in columns
        if not is_total and (total > (1 + SAME_SIZE) * named).any():
            warn(
                f"{experiment.name}: the column {columns['background'].title} is read as the "
                "total, with the named backgrounds in it; if it is, head it 'total background'"
            )
    return replace(
        experiment,
        components=components,
        background=np.maximum(total, named),
        background_model=np.where(model == "none", "known", model),
    )


def _errors(columns: Columns, experiment: Experiment) -> tuple[str, Array]:
    """The one column that gives the background's errors, and those as relative ones."""
    given = {
        name: _relative_errors(columns, name, experiment)
        for name in ("background", *ERRORS)
        if name in columns
    }
    given = {name: errors for name, errors in given.items() if errors.any()}
    if len(given) > 1:
        headings = " and ".join(columns[name].title for name in given)
        raise HidxError(f"the columns {headings} both give the background's error; keep one")
    return next(iter(given.items()), ("", 0 * experiment.background))


def _said_to_be_shared(columns: Columns, name: str, hints: Hints) -> bool | None:
    """Whether the bins share one error, if a heading, a column or a setting says."""
    words = (columns[name].heading, columns[name].kind)  # the latter as the user maps it
    heading = " ".join(text.partition(":")[0] for text in words)
    said = {_flag(columns, "shared_error")}
    if name == "bin_error" or re.search("(?i)indep|uncorr", heading):
        said.add(False)
    elif re.search("(?i)shared|corr", heading):
        said.add(True)
    if len(said := said - {None}) > 1:
        raise HidxError(f"the column shared_error contradicts the heading {columns[name].title}")
    if said:
        return said.pop()
    is_plain = name == "background" or ":" not in "".join(words)
    return hints.take("shared_error") if is_plain else None


def _with_errors(experiment: Experiment, columns: Columns, hints: Hints) -> Experiment:
    name, errors = _errors(columns, experiment)
    if not errors.any():
        scaled = "background_model" in columns and "scaled" in columns.texts("background_model")
        if scaled and "background_error" not in hints.given:
            raise HidxError("its background is scaled, but it has no error; set background_error")
        return experiment
    if name == "background" and any(c.model != "known" for c in experiment.components):
        warn(f"{experiment.name}: the total background's errors are not used, but its parts'")
        return experiment
    experiment = replace(experiment, stated=experiment.stated | {"background_error"})
    events = experiment.background * (experiment.background_model == "known")
    if (is_shared := _said_to_be_shared(columns, name, hints)) is None:
        return _with_unstated_errors(experiment, columns, name, errors, events > 0)
    if not is_shared or not events.any():
        return replace(experiment, bin_error=errors)
    error = one_error(errors, events, f"{experiment.name}: the background's errors")
    return replace(experiment, background_error=error)


def _with_unstated_errors(
    experiment: Experiment, columns: Columns, name: str, errors: Array, matter: Array
) -> Experiment:
    """Errors of one relative size are shared, others independent. A doubtful case is told of."""
    if not matter.any():
        return replace(experiment, bin_error=errors)
    sizes, rounding = errors[matter], _rounding(columns, name)[matter] + SAME_SIZE / 2
    is_shared = np.ptp(sizes) <= SAME_SIZE * sizes.max()
    could_be = (sizes * (1 - rounding)).max() <= (sizes * (1 + rounding)).min()
    is_export = "background_model" in columns and "experiment" in columns
    if could_be and len(sizes) > 1 and not is_export:
        taken = "one error that the bins share" if is_shared else "independent"
        warn(
            f"{experiment.name}: the background's errors are all about {np.median(sizes):.1%}, and "
            f"are taken as {taken}. That can decide a significance: {_SAY}"
        )
    if is_shared:
        return replace(experiment, background_error=float(np.median(sizes)))
    return replace(experiment, bin_error=errors)


def _rounding(columns: Columns, name: str) -> Array:
    """How far each relative error may be from the one that was rounded, as a share of it."""
    is_own = name != "background"
    errors = columns.numbers(name, ~columns.blank(name)) if is_own else columns.errors(name)
    return np.array([_last_digit(error) / 2 for error in errors])


def _rounding_of_ratio(columns: Columns) -> Array:
    """The share by which rounding may have moved each row's error over its background.

    Errors that are written as relative ones have none, since equal numbers are rounded alike.
    """
    rounding = np.zeros(len(columns.rows))
    for name in (name for name in ("background", *ERRORS) if name in columns):
        if name == "background":
            in_percent = np.char.endswith(columns.texts(name), "%")
            is_absolute = (columns.errors(name) > 0) & ~in_percent
        else:
            is_absolute = (columns.numbers(name, ~columns.blank(name)) > 0) & ~columns.percent(name)
            is_absolute &= not _relative_unit(columns[name])
        if is_absolute.any() and "background" in columns:
            events = columns.numbers("background", is_absolute)
            of_events = np.array([_last_digit(number) / 2 for number in events])
            rounding += is_absolute * (_rounding(columns, name) + of_events)
    return rounding


def _last_digit(number: float) -> float:
    """The size of a number's last digit, as a share of it. 30 has two digits, and 120 two too."""
    digits = f"{number:.11e}".partition("e")[0].replace(".", "").rstrip("0") or "1"
    return 1 / int(digits.ljust(2, "0") if number >= 10 else digits)


def _warn_if_blank(columns: Columns, name: str, experiment: Experiment) -> None:
    """A workbook's merged cells, and formulas that were never calculated, read as blank."""
    is_known = (experiment.background_model == "known") & (experiment.background > 0)
    if (blank := columns.blank(name) & is_known).any():
        warn(
            f"{experiment.name}: {columns.rows[blank.argmax()].place}: the column "
            f"{columns[name].heading!r} is blank, so that background is taken as exact; "
            "write its error as a number, or 0"
        )


def _error_unit(column: Column) -> str:
    """The unit of a column of errors, without any word on whether they are shared."""
    return re.sub(r"(?i)[\s,;]*(shared|independent|(un)?correlated)[\s,;]*", "", column.unit)


def _relative_unit(column: Column) -> int | None:
    """The number that stands for the whole background, if the heading marks errors as relative."""
    unit = _error_unit(column)
    if unit.lower() in ("%", "percent", "pct"):
        return 100
    words = f"{column.heading.partition(':')[0]} {unit}"
    return 1 if re.search("(?i)(?<!cor)rel|frac", words) else None


def _relative_errors(columns: Columns, name: str, experiment: Experiment) -> Array:
    """An error is in the background's unit, unless it has its own or is marked as relative."""
    if name == "background":
        errors, relative, unit = columns.errors(name), np.array(False), ""
    else:
        errors, unit = columns.numbers(name, ~columns.blank(name)), _error_unit(columns[name])
        columns.require(name, np.isfinite(errors) & (errors >= 0), "an error must be 0 or more")
        _warn_if_blank(columns, name, experiment)
        relative = columns.percent(name)
        if whole := _relative_unit(columns[name]):
            return np.where(relative, errors, errors / whole)
    absolute = (errors > 0) & ~relative
    if not absolute.any():
        return errors
    columns.require(name, ~absolute | (experiment.background > 0), "an error of no background")
    heading = columns[name].heading
    if not unit and errors.max() <= 1 and re.fullmatch(_COULD_BE_RELATIVE, heading):
        raise HidxError(
            f"the column {heading!r} could be in events, or relative as the setting is; "
            f"write '{heading} [events]' or '{heading} [relative]'"
        )
    if unit:
        scale = events_per_unit(columns, unit, experiment.exposure)
    else:
        scale = _scale(_with_a_background(columns, name), experiment.exposure)
    return np.divide(errors * scale, experiment.background, out=errors.copy(), where=absolute)


def _with_a_background(columns: Columns, name: str) -> Columns:
    """With no column of the whole background, its errors are in the unit of its components."""
    if "background" in columns:
        return columns
    parts = [column for key, column in columns.found.items() if key.startswith("background" + OF)]
    if len({part.unit for part in parts}) > 1:
        raise HidxError(
            f"the backgrounds have different units, so the column {columns[name].title} needs its "
            f"own; write '{columns[name].heading} [events]' or '{columns[name].heading} [relative]'"
        )
    return replace(columns, found={**columns.found, "background": parts[0]})
