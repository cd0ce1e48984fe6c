"""One experiment, from a table of counts and the settings that complete it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from hidx.arrays import Array
from hidx.errors import HidxError, warn, within
from hidx.formats.counts import find_columns
from hidx.formats.text import Table, is_numeric, read_table
from hidx.physics.units import factor, quantity

MAX_N_E = 1000
MAX_COUNTS = 1e15
EXPOSURE = "kg year"
RATE = "1/(kg year)"


@dataclass(frozen=True)
class Experiment:
    """With times, the bins are all (time bin, channel) rows, sorted by start and then channel.

    The rows of one channel, an n_e or a named bin, have the same label.
    """

    name: str
    labels: list[str]
    counts: Array
    exposure: Array  # kg·year; NaN until it is known
    acceptance: Array  # (bin, n_e from 1)
    background: Array
    background_model: Array  # none, known, unknown or constant
    background_error: float = 0.0  # relative, of the scale that the known backgrounds share
    material: str = ""
    ionization: str = ""
    source: str = ""
    references: str = ""
    reordered: bool = False  # the rows were not given in the order of n_e
    bin_error: Array | float = 0.0  # relative, and independent in each bin
    start: Array | None = None  # datetime64, in UTC
    end: Array | None = None


def from_table(table: Table, name: str, settings: Mapping[str, Any]) -> Experiment:
    """Read the columns. Of the settings, only exposure and the units are applied here."""
    columns, given_rows = find_columns(table), table.rows
    if "n_e" in columns:
        if re.search("(?i)ev", columns["n_e"][1]):
            raise HidxError(f"n_e must count electrons, but its unit is {columns['n_e'][1]!r}")
        table = _sorted_by_n_e(table, columns["n_e"][0])
        n_e = table.numbers(columns["n_e"][0]).astype(int)
        labels, acceptance = list(map(str, n_e)), np.eye(n_e.max())[n_e - 1]
    else:
        labels = [str(row.cells[columns["bin"][0]]) for row in table.rows]
        fresh = [label not in ["", *labels[:i]] for i, label in enumerate(labels)]
        table.require(np.array(fresh), columns["bin"][0], "the bin's name is empty or repeated")
        acceptance = np.zeros((len(labels), 0))
    for key in {"exposure", "efficiency", "background"} & set(columns) & set(settings):
        if not all(isinstance(entry, str) for entry in settings[key]):  # "unknown" may join one
            raise HidxError(f"the {key} is both in the table and a setting; give it once")
    exposure = _exposure(table, columns, settings)
    if {"counts", "rate"} <= set(columns):
        warn(f"{name}: the counts are used, and the rate is not")
    column, unit = columns.get("counts") or columns["rate"]
    if "counts" not in columns:
        unit = unit or settings.get("rate_unit") or ""
        if not unit:
            raise HidxError("the rate has no unit; write 'rate [1/(g day)]', or set rate_unit")
        factor(unit, RATE)
    counts = _events(table, column, unit, exposure, "counts")
    background, model = np.zeros(len(labels)), np.full(len(labels), "none", object)
    if "background" in columns:
        column, unit = columns["background"]
        if "counts" not in columns and not unit:
            raise HidxError(
                "beside a rate, the background could be one too; "
                "write 'background [events]' or 'background [1/(g day)]'"
            )
        free = np.array([str(row.cells[column]).lower() == "unknown" for row in table.rows])
        known = replace(table, rows=[r for r, f in zip(table.rows, free, strict=True) if not f])
        background[~free] = _events(known, column, unit, exposure[~free], "background")
        model[:] = np.where(free, "unknown", "known")
    if "efficiency" in columns:
        column, unit = columns["efficiency"]
        signed = np.array([str(row.cells[column]).endswith("%") for row in table.rows])
        share = table.numbers(column) * np.where(signed, 1, factor(unit.strip("-"), ""))
        table.require((share >= 0) & (share <= 1), column, "an efficiency must be from 0 to 1")
        if not acceptance.size:
            raise HidxError("named bins take their efficiency from the acceptance; drop the column")
        acceptance = acceptance * share[:, None]
    experiment = Experiment(name, labels, counts, exposure, acceptance, background, model)
    return replace(experiment, reordered=table.rows != given_rows)


def _sorted_by_n_e(table: Table, column: int) -> Table:
    n_e = table.numbers(column)
    whole = (n_e >= 1) & (n_e <= MAX_N_E) & (n_e == np.round(n_e))
    table.require(whole, column, f"n_e must be a whole number from 1 to {MAX_N_E}")
    order = np.argsort(n_e, kind="stable")
    for first, second in zip(order[:-1], order[1:], strict=True):
        if n_e[first] == n_e[second]:
            places = table.rows[second].place, table.rows[first].place
            raise HidxError(f"{places[0]}: n_e = {n_e[first]:g} is already on {places[1]}")
    return replace(table, rows=[table.rows[i] for i in order])


def _exposure(
    table: Table, columns: dict[str, tuple[int, str]], settings: Mapping[str, Any]
) -> Array:
    given = settings.get("exposure")
    if "exposure" not in columns:
        return per_bin(np.nan if given is None else given, len(table.rows), "exposure")
    column, unit = columns["exposure"]
    unit = unit or settings.get("exposure_unit") or ""
    values = []
    for row in table.rows:
        if row.cells[column] != "" and not is_numeric(row.cells[column]):
            with within(row.place):
                values.append(quantity(row.cells[column], EXPOSURE, bare=False))
        elif unit:
            values.append(table.number(row, column) * factor(unit, EXPOSURE))
        else:
            raise HidxError(
                f"{row.place}: the exposure has no unit; "
                "write 'exposure [g day]', or set exposure_unit"
            )
    exposure = np.array(values)
    table.require(np.isfinite(exposure) & (exposure > 0), column, "an exposure must be above 0")
    return exposure


def _events(table: Table, column: int, unit: str, exposure: Array, what: str) -> Array:
    """A column as events: a rate is multiplied by the exposure."""
    values = table.numbers(column)
    table.require(values >= 0, column, f"{what} must be a number that is not negative")
    try:
        values = values * factor(unit.strip("-#").replace("bin", "event"), "")
    except HidxError:
        values = values * factor(unit, RATE) * exposure
        if np.isnan(exposure).any():
            raise HidxError(
                f"{table.rows[0].place}: a rate needs an exposure; add the column, or set exposure"
            ) from None
    table.require(values <= MAX_COUNTS, column, f"{what} must be at most {MAX_COUNTS:g}")
    return values


def per_bin(values: Any, bins: int, name: str) -> Array:
    """One value for all bins, or one for each."""
    array = np.atleast_1d(values)
    if array.shape not in ((1,), (bins,)):
        raise HidxError(f"{name} has {array.size} values, but there are {bins} bins")
    return np.broadcast_to(array, bins).copy()


def with_settings(experiment: Experiment, settings: Mapping[str, Any]) -> Experiment:
    """Apply the settings that are not None."""
    given = {name: value for name, value in settings.items() if value is not None}
    bins, acceptance = len(experiment.labels), experiment.acceptance
    for name in ("exposure", "background", "background_error", "efficiency", "acceptance"):
        by_position = isinstance(given.get(name), dict) or np.size(given.get(name, 0)) > 1
        if experiment.reordered and by_position:
            raise HidxError(
                f"the rows are not in the order of n_e, so the list {name} could follow either; "
                "sort the rows, or make it a column"
            )
    plain = ("name", "material", "ionization", "source", "references")
    changes = {name: given[name] for name in plain if name in given}
    if np.ndim(given.get("background_error")):
        errors = per_bin(given["background_error"], bins, "background_error")
        changes |= {"background_error": 0.0, "bin_error": errors}
    elif "background_error" in given:
        changes |= {"background_error": given["background_error"], "bin_error": 0.0}
    if "exposure" in given:
        changes["exposure"] = per_bin(given["exposure"], bins, "exposure")
    if "background" in given:
        entries = per_bin(np.array(given["background"], object), bins, "background")
        words = np.array(
            [entry if isinstance(entry, str) else "known" for entry in entries], object
        )
        kept = np.where(np.isin(words, ["unknown", "constant"]), experiment.background, 0)
        changes["background"] = np.where(words == "known", entries, kept).astype(float)
        changes["background_model"] = words
    if {"acceptance", "resolution"} <= set(given):
        raise HidxError("give an acceptance or a resolution, not both")
    if {"acceptance", "resolution"} & set(given):
        if (np.count_nonzero(acceptance, axis=1) > 1).any():
            raise HidxError("it already has an acceptance matrix")
        efficiency = acceptance.sum(1, keepdims=True) if acceptance.size else 1
        if "acceptance" in given:
            acceptance = efficiency * _matrix(given["acceptance"], experiment.labels)
        elif acceptance.size:
            acceptance = efficiency * _smearing(acceptance.argmax(1) + 1, given["resolution"])
    if "efficiency" in given:
        acceptance = acceptance * per_bin(given["efficiency"], bins, "efficiency")[:, None]
    return replace(experiment, acceptance=acceptance, **changes)


def check_complete(experiment: Experiment) -> None:
    if not experiment.material:
        raise HidxError("the material is not known; set material, as in material='Si'")
    if np.isnan(experiment.exposure).any():
        raise HidxError("the exposure is not known; set exposure, as in exposure='9.1 g day'")
    if not experiment.acceptance.size:
        raise HidxError("bins with names need an acceptance; or call the column n_e")
    known = experiment.background[experiment.background_model == "known"]
    if (experiment.background_error or np.any(experiment.bin_error)) and not known.any():
        raise HidxError("background_error needs a background to scale")


def _smearing(n_e: Array, sigma: float) -> Array:
    """The chance that a charge with Gaussian noise rounds to each bin. Below 1e-6 it is dropped."""
    distance = abs(n_e[:, None] - np.arange(1, n_e.max() + 5 * sigma + 1))
    chance = ndtr((0.5 - distance) / sigma) - ndtr((-0.5 - distance) / sigma)
    return np.where(chance > 1e-6, chance, 0)


def _matrix(source: Path | Array | dict[int, Array], labels: list[str]) -> Array:
    """An acceptance (bin, n_e from 1) from a file, an array, or {n_e: chance for each bin}."""
    with within(source if isinstance(source, Path) else "acceptance"):
        if isinstance(source, Path):
            table = read_table(source, lambda name: name == "ne")
            if table.header is None or sorted(table.header[1:]) != sorted(labels):
                raise HidxError(f"its header must be n_e and then the bins {', '.join(labels)}")
            table = _sorted_by_n_e(table, 0)
            header = table.header or []
            rows = np.transpose([table.numbers(header.index(label, 1)) for label in labels])
            source = dict(zip(table.numbers(0).astype(int), rows, strict=True))
        if isinstance(source, dict):
            zeros = np.zeros(len(labels))
            rows_by_n_e = [source.get(n, zeros) for n in range(1, max(source) + 1)]
            source = np.transpose([per_bin(row, len(labels), "a row") for row in rows_by_n_e])
        if source.ndim != 2 or len(source) != len(labels) or source.shape[1] > MAX_N_E:
            raise HidxError(
                f"it needs {len(labels)} rows (bins), with a column for each n_e from 1"
            )
        if not (source >= 0).all() or (source.sum(0) > 1.001).any():
            raise HidxError("the chances of one n_e must not be negative, nor sum to over 1")
        return source
