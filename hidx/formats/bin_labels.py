"""What each row of a table of counts covers: which electrons, and which time."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, within
from hidx.formats import dates as times
from hidx.formats.columns import Columns, Hints, Span
from hidx.formats.experiment import MAX_BINS, MAX_N_E, check_time_bins
from hidx.formats.sidereal_columns import windows_in
from hidx.formats.tables import Row
from hidx.formats.text import clean
from hidx.physics.sidereal_windows import numbered

_ELECTRONS = r"\s*(?:e-?h?\+?|electrons?|pairs?)"
_COUNT = rf"(\d{{1,9}})(?:{_ELECTRONS})?"
_RANGE = re.compile(rf"(?i){_COUNT}(?:\s*(?:-|\.\.|to)\s*{_COUNT})?")
_OPEN = re.compile(
    rf"(?i)(?:(?:>=|≥|⩾|geq?|(?P<above>>))\s*{_COUNT}"
    rf"|{_COUNT}\s*(?:\+|or more|and (?:up|above)|(?:-|\.\.|to)\s*(?:inf|∞))(?:{_ELECTRONS})?)"
)
_WHOLE = f"n_e must be a whole number from 1 to {MAX_N_E}, a range like 3-5, or open like 4+"


@dataclass(frozen=True)
class Bins:
    """Rows sorted by start, and then by channel."""

    order: Array  # where each row is in the table
    labels: list[str]
    electrons: dict[str, range]  # what each channel counts; empty for named bins
    start: Array | None
    end: Array | None
    charges: Array | None = None  # (row, 2): edges in measured electrons, if there is a resolution
    sidereal: Array | None = None  # (row, 2): the window of folded counts


def read_bins(columns: Columns, hints: Hints) -> Bins:
    start, end = _times(columns, hints)
    if start is None and len(columns.rows) > MAX_BINS:
        raise HidxError(f"{len(columns.rows)} bins are over the limit of {MAX_BINS}")
    name = _electron_column(columns)
    charges = _charges(columns, name, hints) if name else None
    electrons: dict[str, range] = {}
    if charges is not None and _cuts_peaks(charges):
        labels = [f"{low:g}+" if high == np.inf else f"{low:g}-{high:g}" for low, high in charges]
        edges = dict(sorted(zip(labels, charges.tolist(), strict=True), key=lambda pair: pair[1]))
        channels = list(edges)
        _check_disjoint(columns, labels, edges)
    elif name:
        spans = _electrons(columns, name)
        labels = [_label(span) for span in spans]
        electrons = dict(sorted(zip(labels, spans, strict=True), key=lambda pair: pair[1].start))
        channels = list(electrons)
        _check_disjoint(columns, labels, {k: [s.start, s.stop] for k, s in electrons.items()})
    else:
        name = "bin" if "bin" in columns else "channel"
        labels = columns.texts(name)
        columns.require(name, np.array(labels) != "", "the bin's name is empty")
        channels = _in_order_of_rows(labels, start)
    number = {label: position for position, label in enumerate(channels)}
    channel = np.array([number[label] for label in labels])
    windows = windows_in(columns, start is not None)
    # The rows of one channel may have the same dates, if they are of different sidereal windows.
    series = channel if windows is None else numbered(windows) * len(channels) + channel
    _check_once(
        columns, [f"n_e = {n}" if electrons else repr(n) for n in labels], series, start, end
    )
    if start is None or end is None:
        order = np.argsort(channel)
    else:
        check_time_bins(int(np.bincount(channel).max()), len(channels))
        order = np.lexsort((series, start))
    by_row = (None if each is None else each[order] for each in (start, end, charges, windows))
    return Bins(order, [labels[i] for i in order], electrons, *by_row)


def _in_order_of_rows(labels: list[str], start: Array | None) -> list[str]:
    """Named channels in the order of the time bin that has the most of them."""
    if start is None:
        return list(dict.fromkeys(labels))
    starts, rows = np.unique(start, return_counts=True)
    fullest = np.flatnonzero(start == starts[rows.argmax()])
    return list(dict.fromkeys([*(labels[i] for i in fullest), *labels]))


def _electron_column(columns: Columns) -> str:
    """A `channel` counts electrons only if its cells say so, as "2e" does."""
    if "n_e" in columns or "n_e_low" in columns:
        return "n_e" if "n_e" in columns else "n_e_low"
    if "channel" in columns:
        cells = [clean(text) for text in columns.texts("channel")]
        if all(_named_span(cell) and re.search(f"(?i){_ELECTRONS}", cell) for cell in cells):
            return "channel"
    return ""


def _cells(columns: Columns, name: str) -> list[Any]:
    """Each row's n_e as it is written, or its edges."""
    for unit in (columns[key].unit for key in (name, "n_e_low", "n_e_high") if key in columns):
        if re.search(r"(?i)ev|\b(pe|phe|phd|adc)\b|adu|photo", unit):
            raise HidxError(f"n_e must count electrons, but its unit is {unit!r}")
    cells = columns.cells(name)
    if "n_e_low" not in columns:
        return cells
    values = cells if name == "n_e" else [""] * len(cells)
    low, high = columns.numbers("n_e_low"), columns.numbers("n_e_high")
    columns.require("n_e_low", np.isfinite(low) & (low <= high), "a bin's edges must rise")
    return [Span(*entry) for entry in zip(low, high, values, strict=True)]


def _charges(columns: Columns, name: str, hints: Hints) -> Array | None:
    """With a resolution, edges are those of the measured charge, which need not be whole.

    Edges that all lie halfway between two n_e are those of ordinary bins. Edges that are all whole
    numbers stay in doubt: 3 to 5 may mean n_e = 3, 4 and 5.
    """
    cells = _cells(columns, name)
    if not all(isinstance(cell, Span) and cell.low < cell.high for cell in cells):
        return None
    charges = np.array([(cell.low, cell.high) for cell in cells])
    if set(charges[np.isfinite(charges)] % 1) in ({0}, {0.5}):
        return None
    is_narrow = np.diff(charges).ravel() < 1
    if "resolution" not in {**hints.given, **hints.own}:
        if _cuts_peaks(charges[is_narrow]):
            raise HidxError(
                "bins that are narrower than one electron are of the measured charge; set "
                "resolution to its noise in electrons, or add them up to whole n_e"
            )
        return None
    is_inside = (charges[:, 0] >= 0) & (charges[:, 0] < MAX_N_E)
    columns.require(name, is_inside, f"a bin must start between 0 and {MAX_N_E} electrons")
    return charges


def _cuts_peaks(charges: Array) -> bool:
    """Whether some bin is no run of whole n_e: it has an edge on one, or lies between two."""
    low, high = charges.T
    is_on_a_peak = np.isfinite(charges) & (charges == np.round(charges))
    return bool(is_on_a_peak.any() or (np.ceil(low) > high).any())


def _electrons(columns: Columns, name: str) -> list[range]:
    cells = _cells(columns, name)
    spans = [_span(columns, name, row, cell) for row, cell in zip(columns.rows, cells, strict=True)]
    columns.require(name, np.array([0 < s.start < s.stop <= MAX_N_E + 1 for s in spans]), _WHOLE)
    return spans


def _span(columns: Columns, name: str, row: Row, cell: Any) -> range:
    """The electrons of one cell. The range is empty if it names none."""
    if isinstance(cell, Span):
        if cell.high == math.inf and math.isfinite(cell.low):
            return range(math.ceil(cell.low), MAX_N_E + 1)
        if not math.isfinite(cell.high - cell.low):
            return range(0)
        inside = range(math.ceil(cell.low), math.floor(cell.high) + 1)
        if cell.low == cell.high or (cell.low % 1 and cell.high % 1):
            return inside
        value = math.nan if cell.value == "" else columns.number(name, row, cell.value)
        if cell.high - cell.low > 1 or value not in inside:
            raise HidxError(
                f"{row.place}: the bin from {cell.low:g} to {cell.high:g} may or may not hold its "
                "edges; put them between whole numbers, like 2.5 and 5.5 for n_e = 3 to 5"
            )
        cell = value
    # 1e-3 is a number, and not the range from 1e to 3.
    is_text = isinstance(cell, str) and not re.fullmatch(r"(?i)\d+e-\d+", cell)
    if is_text and (span := _named_span(clean(cell))) is not None:
        return span
    n_e = columns.number(name, row, cell)
    return range(int(n_e), int(n_e) + 1) if n_e.is_integer() else range(0)


def _named_span(text: str) -> range | None:
    """The electrons of a text like 2e, 3-5 or 4+. An open bin runs to the largest n_e."""
    if match := _RANGE.fullmatch(text):
        return range(int(match[1]), int(match[2] or match[1]) + 1)
    if match := _OPEN.fullmatch(re.sub(r"[$\\{}]", "", text).strip()):
        return range(int(match[2] or match[3]) + bool(match["above"]), MAX_N_E + 1)
    return None


def _label(span: range) -> str:
    if len(span) > 1 and span.stop > MAX_N_E:
        return f"{span.start}+"
    return str(span.start) if len(span) == 1 else f"{span.start}-{span.stop - 1}"


def _check_disjoint(
    columns: Columns, labels: list[str], edges: Mapping[str, Sequence[float]]
) -> None:
    channels = list(edges)
    for lower, upper in zip(channels, channels[1:], strict=False):
        if edges[upper][0] < edges[lower][1]:
            here, there = (columns.rows[labels.index(label)].place for label in (upper, lower))
            raise HidxError(f"{here}: n_e = {upper} overlaps n_e = {lower} on {there}")


def _advice_on_runs(columns: Columns, first: int, second: int) -> str:
    """An unused column in which two rows of one bin differ may name their experiments."""
    used = {column.position for column in columns.found.values()}
    distinct = {}
    for position, heading in enumerate(columns.table.header or ()):
        cells = [str(row.cells[position]) for row in columns.rows]
        if heading and position not in used and cells[first] != cells[second]:
            distinct[heading] = len(set(cells))
    if not distinct or "experiment" in columns:
        return ""
    likeliest = min(distinct, key=lambda heading: distinct[heading])
    return f"; if they are of different runs, set columns={{{likeliest!r}: 'experiment'}}"


def _check_once(
    columns: Columns, names: list[str], channel: Array, start: Array | None, end: Array | None
) -> None:
    """No event may be counted in two rows."""
    order = np.argsort(channel, kind="stable") if start is None else np.lexsort((start, channel))
    earlier, later = order[:-1], order[1:]
    clash = channel[earlier] == channel[later]
    if start is not None and end is not None:
        clash &= start[later] < end[earlier]
    if clash.any():
        first, second = earlier[clash][0], later[clash][0]
        here, there = columns.rows[second].place, columns.rows[first].place
        if start is None or end is None:
            advice = _advice_on_runs(columns, first, second)
            raise HidxError(f"{here}: {names[second]} is already on {there}{advice}")
        begins, ends = times.iso(np.array([start[second], end[first]]))
        raise HidxError(
            f"{here}: the time bins of {names[second]} overlap: this one starts at {begins}, and "
            f"that on {there} ends at {ends}. Detectors that ran together need a column experiment"
        )


def _times(columns: Columns, hints: Hints) -> tuple[Array, Array] | tuple[None, None]:
    if "start" not in columns or (columns.blank("start") & columns.blank("end")).all():
        return None, None
    order = hints.take("date_order") or times.shown_order(
        columns.cells("start") + columns.cells("end")
    )
    start, end = (_moments(columns, name, order) for name in ("start", "end"))
    columns.require(
        "end", end > start, "the end must be after the start; a bare date means 00:00 of that day"
    )
    return start, end


def _moments(columns: Columns, name: str, order: str | None) -> Array:
    columns.require(name, ~columns.blank(name), f"the {name} is empty, though others have times")
    unit, texts = columns[name].unit, columns.texts(name)
    read: dict[str, np.datetime64] = {}  # the channels of a time bin repeat its times
    for row, cell, text in zip(columns.rows, columns.cells(name), texts, strict=True):
        if text not in read:
            with within(row.place):
                if times.counts_from_epoch(unit):
                    read[text] = times.from_epoch(columns.number(name, row, cell), unit)
                else:
                    read[text] = times.moment(cell, order, unit)
    return np.array([read[text] for text in texts])
