"""Tables of a user's own signals: dR/dE against the deposited energy, or the events in each bin.

A table holds several signals as further columns, or as further rows with a column that labels them.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.formats.experiment import MAX_COUNTS, RATE
from hidx.formats.headings import Column, Vocabulary, agreed_scale, point_out_unused
from hidx.formats.splitting import parse_table
from hidx.formats.stated import QUALIFIERS
from hidx.formats.tables import Table, is_first, split_heading
from hidx.formats.text import SMALL, more_rows_than, read_text
from hidx.physics.units import factor, is_unit

PER_ENERGY = f"{RATE}/eV"
MAX_SIGNALS = 1000
MAX_ROWS = 200_000
ONLY_SIGNAL = "signal"  # the label of a signal that was given none
LABELS = ("signal", "F_DM", "m_chi")  # columns that tell one signal's rows from another's
_ENERGY = "(deposited|recoil|true)?(e|energy|edep|er|ee|omega|ω)"
RATES = Vocabulary(
    {
        "energy": _ENERGY,
        "low": f"({_ENERGY}|bin)?(low|lo|lower|left|min)(edge)?",
        "high": f"({_ENERGY}|bin)?(high|hi|upper|right|max)(edge)?",
        "rate": "(event|differential)?rate|drd(e|er|ee|omega|ω)|spectrum",
        "shell": "shell",
        "signal": "signal|model",
        "F_DM": "fdm",
        "m_chi": "mchi",
        "stated": "|".join(split_heading(name)[0] for name in (*QUALIFIERS, "sigma_e", "sigma_n")),
    },
    dict.fromkeys(("energy", "low", "high"), ("eV",)) | {"rate": (PER_ENERGY,)},
)
EVENTS = Vocabulary(
    {
        "bin": "bin|label|binlabel|pattern|channel|ne|n|electrons",
        "experiment": "experiment|run",
        "events": "(expected|signal)?(events|counts)|signal",
    }
)


class Deposits(NamedTuple):
    """dR/dE in 1/(kg year eV). It is linear in each piece of the energy, and 0 outside them."""

    low: Array  # eV, rising
    high: Array
    at_low: Array
    at_high: Array
    shell: str = ""  # of an atom, if the rate is by shell


Rates = dict[str, list[Deposits]]  # by signal
Events = dict[str, dict[str, list[float] | dict[str, float]]]  # by signal, experiment and bin


def check_signals(count: int) -> None:
    if count > MAX_SIGNALS:
        raise HidxError(f"{count} signals are over the limit of {MAX_SIGNALS}")


def read_signal_table(path: Path, headings: Vocabulary) -> Table:
    text = read_text(path, 4 * SMALL)
    if more_rows_than(MAX_ROWS, text):
        raise HidxError(f"its rows are over the limit of {MAX_ROWS}")
    return parse_table(text, headings.knows, of_function=headings is RATES)


def signal_label(labels: dict[str, object]) -> str:
    """Of one combination of a rate's axes, like "heavy, 10 MeV"."""
    words = [f"{v:.12g} MeV" if name == "m_chi" else str(v) for name, v in labels.items()]
    return ", ".join(words) or ONLY_SIGNAL


def rates_of(table: Table, energy_unit: str | None, rate_unit: str | None) -> Rates:
    """From points, between which dR/dE is linear, or from its means in bins with edges."""
    columns = _with_kinds(RATES.columns(table))
    named = _one_of_each_kind([c for c in columns if c.kind not in ("", "rate", "stated")])
    axis = [named[name] for name in _energy_columns(named)]
    values = _rate_columns(columns, rate_unit)
    scales = [agreed_scale(column.unit, energy_unit, "energy_unit", "eV") for column in axis]
    rates: Rates = {}
    for labels, shell, rows in _groups(table, named):
        energies = [_amounts(rows, column, "energy") for column in axis]
        energies = [energy * scale for energy, scale in zip(energies, scales, strict=True)]
        for column in values:
            scale = agreed_scale(column.unit, rate_unit, "rate_unit", PER_ENERGY)
            rate = _amounts(rows, column, "rate") * scale
            own = labels | ({"column": _name_of(column)} if len(values) > 1 else {})
            pieces = _pieces(rows, axis[0], energies, rate)._replace(shell=shell)
            rates.setdefault(signal_label(own), []).append(pieces)
        check_signals(len(rates))
    return rates


def _with_kinds(columns: list[Column]) -> list[Column]:
    """Two columns that have no known heading are the energy and the rate, in that order."""
    if len(columns) != 2 or {column.kind for column in columns} - {"", "energy", "rate"}:
        return columns
    is_reversed = columns[0].kind == "rate" or columns[1].kind == "energy"
    usual = ("rate", "energy") if is_reversed else ("energy", "rate")
    taken = [
        RATES.take(column, kind, f"head it {kind}")
        for column, kind in zip(columns, usual, strict=True)
    ]
    return [c._replace(kind=c.kind or kind) for c, kind in zip(taken, usual, strict=True)]


def _one_of_each_kind(columns: list[Column]) -> dict[str, Column]:
    named: dict[str, Column] = {}
    for column in columns:
        if (first := named.setdefault(column.kind, column)) != column:
            raise HidxError(f"the columns {first.title} and {column.title} give the same; keep one")
    return named


def _energy_columns(named: dict[str, Column]) -> list[str]:
    edges: list[str] = [name for name in ("low", "high") if name in named]
    if len(edges) == 1 or not (edges or "energy" in named):
        raise HidxError(
            "it needs the columns energy and rate, or energy_low, energy_high and rate, each with "
            "its unit, like 'energy [eV]' and 'rate [1/(kg day keV)]'"
        )
    for name in edges or ["energy"]:
        RATES.refuse_altered(named[name], "energy")
    return edges or ["energy"]


def _rate_columns(columns: list[Column], rate_unit: str | None) -> list[Column]:
    """Those headed as a rate, or with a rate's unit. Without any, `rate_unit` names the rest."""
    unknown = [column for column in columns if not column.kind]
    rates = [c for c in columns if c.kind == "rate" or (c in unknown and _is_rate(c.unit))]
    rates = rates or (unknown if rate_unit else [])
    if not rates:
        raise HidxError("no column is the rate; head it like 'rate [1/(kg day keV)]'")
    for column in rates:
        RATES.refuse_altered(column, "rate")
    _check_names(rates)
    point_out_unused([c for c in unknown if c not in rates], "a rate needs its unit in brackets")
    return rates


def _is_rate(unit: str) -> bool:
    return is_unit(unit, PER_ENERGY)


def _name_of(column: Column) -> str:
    """The heading without its unit."""
    end = column.heading.rfind(column.unit) if column.unit else len(column.heading)
    return column.heading[:end].rstrip(" [(_") or column.heading


def _check_names(columns: list[Column]) -> None:
    check_signals(len(columns))
    if len(set(map(_name_of, columns))) < len(columns):
        raise HidxError("two signals have one heading; give each its own")


def _groups(
    table: Table, named: dict[str, Column]
) -> Iterator[tuple[dict[str, object], str, Table]]:
    """The rows of each signal and shell. A label that all rows share names nothing."""
    cells = {name: _labels(table, named[name]) for name in LABELS if name in named}
    varying = {name: own for name, own in cells.items() if len(set(own)) > 1}
    shells = _labels(table, named["shell"]) if "shell" in named else [""] * len(table.rows)
    members: dict[tuple[object, ...], list[int]] = {}
    for position, key in enumerate(zip(shells, *varying.values(), strict=True)):
        members.setdefault(key, []).append(position)
    for (shell, *labels), rows in members.items():
        yield dict(zip(varying, labels, strict=True)), str(shell), table.part(rows)


def _labels(table: Table, column: Column) -> list[object]:
    if column.kind == "m_chi":
        if not column.unit:
            raise HidxError(f"the column {column.title} has no unit; write 'm_chi [MeV]'")
        return list(table.numbers(column.position) * factor(column.unit, "MeV"))
    texts = [str(row.cells[column.position]) for row in table.rows]
    table.require(np.array(texts) != "", column.position, f"the {column.kind} has no name")
    return list(texts)


def _amounts(table: Table, column: Column, what: str) -> Array:
    values = table.numbers(column.position)
    good = np.isfinite(values) & (values >= 0)
    table.require(good, column.position, f"the {what} must be a finite number, 0 or more")
    return values


def _pieces(table: Table, column: Column, energies: list[Array], rate: Array) -> Deposits:
    if len(energies) == 1:
        return _between_points(table, column, energies[0], rate)
    order = np.argsort(energies[0])
    table.require(energies[1] > energies[0], column.position, "a bin's edges must rise")
    low, high = (edge[order] for edge in energies)
    is_apart = np.ones(len(low), bool)
    is_apart[order[1:]] = low[1:] >= high[:-1] * (1 - 1e-9)
    table.require(is_apart, column.position, "this bin overlaps the one below it")
    return Deposits(low, high, rate[order], rate[order])


def _between_points(table: Table, column: Column, energy: Array, rate: Array) -> Deposits:
    """In rising rows, an energy that stands twice is a step. Else its sides would be in doubt."""
    if not (np.diff(energy) >= 0).all():
        table.require(is_first(energy), column.position, "the energy is repeated")
    order = np.argsort(energy, kind="stable")
    energy, rate = energy[order], rate[order]
    if not (is_wide := np.diff(energy) > 0).any():
        raise HidxError("one energy is no spectrum; give a line as a narrow bin, by its edges")
    return Deposits(
        energy[:-1][is_wide], energy[1:][is_wide], rate[:-1][is_wide], rate[1:][is_wide]
    )


def events_of(table: Table) -> Events:
    """A row for each bin, and a column for each signal. One experiment's name may be empty."""
    columns = EVENTS.columns(table) if table.header else []
    named = _one_of_each_kind([c for c in columns if c.kind in ("bin", "experiment")])
    signals = [column for column in columns if column not in named.values()]
    if "bin" not in named or not signals:
        raise HidxError(
            "it needs a header, with n_e or bin, and a column of events for each signal"
        )
    _check_names(signals)
    rows = len(table.rows)
    owners = _labels(table, named["experiment"]) if "experiment" in named else [""] * rows
    keys = list(zip(map(str, owners), map(str, _labels(table, named["bin"])), strict=True))
    is_new = is_first(np.array(["\n".join(key) for key in keys]))
    table.require(is_new, named["bin"].position, "this bin is on an earlier line too")
    events: Events = {}
    for column in signals:
        by_experiment: dict[str, dict[str, float]] = {}
        for (owner, label), value in zip(keys, _events(table, column), strict=True):
            by_experiment.setdefault(owner, {})[label] = float(value)
        name = ONLY_SIGNAL if len(signals) == 1 else _signal_heading(column)
        events[name] = dict(by_experiment)
    return events


def _signal_heading(column: Column) -> str:
    return _name_of(column) if is_unit(column.unit, "") else column.heading


def _events(table: Table, column: Column) -> Array:
    """Brackets may also hold a part of the signal's name, as in "WIMP (6 GeV)"."""
    if is_unit(column.unit, RATE) or _is_rate(column.unit) or "%" in column.unit:
        raise HidxError(f"the column {column.title} must hold events, for the whole exposure")
    EVENTS.refuse_altered(column._replace(heading=column.heading.split("=")[0]), "events")
    values = _amounts(table, column, "events")
    table.require(values <= MAX_COUNTS, column.position, f"events must be at most {MAX_COUNTS:g}")
    return values
