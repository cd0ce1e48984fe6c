"""The chance that n_e electrons are counted in a bin: arrays of (bin, n_e from 1)."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from hidx.arrays import Array
from hidx.errors import HidxError, warn, within
from hidx.formats.energy_response import ENERGIES, EnergyMatrix, matrix_of
from hidx.formats.headings import Column, Vocabulary, point_out_unused, shares
from hidx.formats.labelled import place_of, places_of
from hidx.formats.splitting import parse_table
from hidx.formats.tables import Table, is_first
from hidx.formats.text import more_rows_than, read_text

MAX_N_E = 1000
MAX_ROWS = 100_000  # of a file
NEGLIGIBLE = 1e-6
HEADINGS = Vocabulary(
    {
        "n_e": "(true)?(ne|n|neh|(n|numberof)?(electrons|pairs))(true)?",
        "bin": "bin|label|binlabel|pattern|channel",
        "chance": "eff|efficiency|acceptance|prob|probability|chance",
    },
    {"chance": ("",)},
)
Source = Path | Array | dict[int, Any] | EnergyMatrix
_MEASURED = re.compile(
    r"(?i)(?<![a-z])([kmg]?ev(ee|nr)?|pe|phe|phd|adu|adc|photo\w*|energy|c?s2)(?![a-z])"
)


def refuse_measured_axis(heading: str) -> None:
    """An energy or a signal's size must not pass for a number of electrons."""
    if _MEASURED.search(heading):
        raise HidxError(
            f"an acceptance goes by n_e, the true number of electrons, and not by {heading!r}; "
            "give the chances for each n_e; or for each 'energy [eV]', in a column for each bin; "
            "or an [efficiency_curve] in an experiment's file"
        )


def in_windows(low: Array, high: Array, sigma: float) -> Array:
    """The chance that a charge with Gaussian noise is measured between each bin's edges.

    P(bin | n_e) = Φ((high − n_e)/σ) − Φ((low − n_e)/σ), with all in electrons.
    """
    n_e = np.arange(1, min(high.max() + 5 * sigma, MAX_N_E) + 1)
    chance = ndtr((high[:, None] - n_e) / sigma) - ndtr((low[:, None] - n_e) / sigma)
    return np.where(chance > NEGLIGIBLE, chance, 0)


def smeared(counted: Array, sigma: float) -> Array:
    """The chance that a charge with Gaussian noise rounds to an n_e that the bin counts."""
    read = np.arange(1, counted.shape[1] + 1)
    last = read[counted.any(0)].max(initial=1)
    distance = abs(read[:, None] - np.arange(1, last + 5 * sigma + 1)[:MAX_N_E])
    chance = ndtr((0.5 - distance) / sigma) - ndtr((-0.5 - distance) / sigma)
    return counted @ np.where(chance > NEGLIGIBLE, chance, 0)


def check_chances(acceptance: Array) -> None:
    if not ((acceptance >= 0) & (acceptance <= 1.001)).all():
        raise HidxError("a chance must be from 0 to 1")
    if (total := acceptance.sum(0)).max(initial=0) > 1.001:
        warn(
            f"the acceptance of n_e = {total.argmax() + 1} sums to {total.max():.3g} over the "
            "bins. That is right only if one deposit can be counted twice, as in two clusters"
        )


def is_positional(source: Source) -> bool:
    """Whether it goes with the bins by its order alone."""
    rows = source.values() if isinstance(source, dict) else [source]
    return any(isinstance(row, np.ndarray) for row in rows)


def goes_by_energy(source: Source | None) -> bool:
    if not isinstance(source, Path):
        return isinstance(source, EnergyMatrix)
    with within(source):
        return matrix_of(_table_in(source)) is not None


def read_acceptance(source: Source, labels: list[str]) -> Array:
    """From a file, an array, or {n_e: the chance of each bin, listed or by its label}.

    One that `goes_by_energy` has the nodes of energy in place of n_e.
    """
    with within(source if isinstance(source, Path) else "acceptance"):
        if isinstance(source, Path):
            source = _read_file(source, labels)
        if isinstance(source, EnergyMatrix):
            return _on_nodes(source, labels)
        if isinstance(source, dict):
            source = _matrix(source, labels)
        if source.ndim != 2 or len(source) != len(labels) or source.shape[1] > MAX_N_E:
            raise HidxError(
                f"it needs {len(labels)} rows (bins), with a column for each n_e from 1"
            )
        check_chances(source)
        return source


def bins_named_by(source: Source | None, otherwise: list[str]) -> list[str]:
    """The bins that an acceptance has labels for, if it has any."""
    if isinstance(source, Path):
        with within(source):
            source = _read_file(source, None)
    if isinstance(source, EnergyMatrix):
        return list(source.chances)
    rows = source.values() if isinstance(source, dict) else ()
    return list(dict.fromkeys(k for row in rows if isinstance(row, dict) for k in row)) or otherwise


def _on_nodes(matrix: EnergyMatrix, labels: list[str]) -> Array:
    """A column that names no bin may be an efficiency curve, so none is taken by its place."""
    named = list(matrix.chances)
    if missing := [label for label in labels if place_of(label, named) < 0]:
        raise HidxError(
            f"it goes by energy, and needs a column for each bin, but has none for {missing[0]!r}. "
            "One efficiency against energy is an [efficiency_curve] in an experiment's file"
        )
    own = [named[place] for place in places_of(labels, named, "acceptance")]
    if (total := np.sum([matrix.chances[label] for label in own], axis=0)).max() > 1.001:
        warn(
            f"the acceptance at {matrix.energy[total.argmax()]:.4g} eV sums to {total.max():.3g} "
            "over the bins. That is right only if one deposit can be counted twice"
        )
    if not (acceptance := matrix.on_nodes(own)).any():
        raise HidxError("it accepts no energy from 0.1 eV to 100 keV; is the unit right?")
    return acceptance


def _matrix(source: dict[int, Any], labels: list[str]) -> Array:
    """A label that one n_e lacks has no chance there."""
    named = bins_named_by(source, [])
    wanted = [named[place] for place in places_of(labels, named, "acceptance")] if named else []
    matrix = np.zeros((len(labels), max(source)))
    for n_e, row in source.items():
        chances = [row.get(label, 0) for label in wanted] if isinstance(row, dict) else row
        if np.shape(chances) not in ((), (1,), (len(labels),)):
            raise HidxError(f"n_e = {n_e} needs {len(labels)} values, one for each bin")
        matrix[:, n_e - 1] = chances
    return matrix


def _table_in(path: Path) -> Table:
    text = read_text(path)
    if more_rows_than(MAX_ROWS, text):
        raise HidxError(f"its rows are over the limit of {MAX_ROWS}")
    return parse_table(text, lambda heading: HEADINGS.knows(heading) or _is_energy(heading))


def _is_energy(heading: str) -> bool:
    column = ENERGIES.column(0, heading)
    return bool(column.kind and column.unit)


def _read_file(path: Path, labels: list[str] | None) -> dict[int, dict[str, float]] | EnergyMatrix:
    """A row for each n_e or energy, and a column for each bin; or a row for each n_e and bin."""
    table = _table_in(path)
    if by_energy := matrix_of(table):
        return by_energy
    columns = HEADINGS.columns(table) if table.header else []
    electrons = min(columns, key=lambda column: column.kind != "n_e", default=None)
    if electrons is not None:
        refuse_measured_axis(electrons.heading)
    others = [column for column in columns if column != electrons]
    headings = [_label(column) for column in others]
    has_bins = any(column.kind == "bin" for column in others)
    labels = labels or ([] if has_bins else headings)
    is_wide = bool(labels) and all(place_of(label, headings) >= 0 for label in labels)
    if electrons is None or not (is_wide or has_bins):
        raise HidxError(
            f"its header must be n_e and then the bins {', '.join(labels)}; "
            "or bin, n_e and efficiency"
        )
    n_e = table.numbers(HEADINGS.take(electrons, "n_e", "head it n_e").position)
    whole = (n_e >= 1) & (n_e <= MAX_N_E) & (n_e == np.round(n_e))
    table.require(whole, electrons.position, f"n_e must be a whole number from 1 to {MAX_N_E}")
    if not is_wide:
        return _long_form(table, others, n_e.astype(int))
    if len(set(headings)) < len(headings):
        raise HidxError("two columns have one heading")
    table.require(is_first(n_e), electrons.position, "this n_e is on an earlier line too")
    used = [others[place] for place in places_of(labels, headings, "acceptance")]
    chances = np.transpose([_chances(table, column) for column in used])
    return {
        int(n): dict(zip(labels, row, strict=True)) for n, row in zip(n_e, chances, strict=True)
    }


def _label(column: Column) -> str:
    return re.sub(r"\s*[\[(]%[\])]$", "", column.heading)


def _chances(table: Table, column: Column) -> Array:
    """Brackets that are no percent sign may be part of a bin's name."""
    unit = column.unit if column.kind == "chance" or _label(column) != column.heading else ""
    return shares(table, column._replace(unit=unit), table.numbers(column.position))


def _long_form(table: Table, columns: list[Column], n_e: Array) -> dict[int, dict[str, float]]:
    bins = next(column for column in columns if column.kind == "bin")
    others = [column for column in columns if column != bins]
    meant = [column for column in others if column.kind == "chance" or len(others) == 1]
    if len(meant) != 1:
        raise HidxError("beside the bin and n_e, one column must be headed efficiency")
    chances = _chances(table, HEADINGS.take(meant[0], "efficiency", "head it efficiency"))
    point_out_unused([column for column in others if column != meant[0]], "remove it")
    found: dict[int, dict[str, float]] = {}
    for row, n, chance in zip(table.rows, n_e.tolist(), chances, strict=True):
        if (label := row.cells[bins.position]) in found.setdefault(n, {}):
            raise HidxError(f"{row.place}: this bin and n_e are on an earlier line too")
        found[n][label] = chance
    return found
