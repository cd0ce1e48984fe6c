"""One way to read a table: the same disguises, and the same faults, go through every reader."""

import contextlib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import write

from hidx import HidxError, HidxWarning
from hidx.formats import acceptance, counts, curves, limit_curves, releases, rows
from hidx.formats.columns import Hints


class Reader(NamedTuple):
    headings: list[tuple[str, str]]  # name and unit; the last is the quantity
    rows: list[list[float]]
    read: Callable[[Path], list]  # gives the columns back


def read_counts(path):
    (found,) = rows.from_table(counts.read_counts(path, Hints()), "run", Hints())
    return [list(map(int, found.labels)), found.counts]


def read_rate(path):
    found = releases.read_histogram(path, None)
    assert (found.unit, found.rate_unit) == ("eV", "dru")
    return [(found.low + found.high) / 2, found.rate]


def read_events(path):
    energy, unit = releases.read_events(path, None)
    assert unit == "eV"
    return [energy]


def read_efficiency(path):
    found = releases.read_curve(path, None, None)
    return [found.energy, found.efficiency]


def read_limit(path):
    found = limit_curves.read_curve(path, "", None, None)
    return [found.m_chi, found.sigma_e]


def read_yield(path):
    energy, chance = curves.read_yield(path)
    return [energy, *chance.T]


def read_acceptance(path):
    matrix = acceptance.read_acceptance(path, ["11"])
    return [[11, 11, 11], [1, 2, 3], matrix[0]]


SHARES = [[1.5, 0.25], [2.5, 0.5], [3.5, 0.75]]
READERS = {
    "counts": Reader([("n_e", ""), ("counts", "")], [[1, 40.5], [2, 7], [3, 0]], read_counts),
    "events": Reader([("energy", "eV")], [[98.1], [103], [204.9]], read_events),
    "rate": Reader([("energy", "eV"), ("rate", "dru")], SHARES, read_rate),
    "efficiency": Reader([("energy", "eV"), ("efficiency", "")], SHARES, read_efficiency),
    "curve": Reader(
        [("mass", "MeV"), ("sigma_e", "cm^2")],
        [[0.75, 1.5e-30], [2, 2.5e-35], [30, 1e-38]],
        read_limit,
    ),
    "yield": Reader([("energy", "eV"), ("P1", "")], SHARES, read_yield),
    "halo": Reader(
        [("speed", "km/s"), ("f", "s/km")], SHARES, lambda path: curves.read_speeds(path, None)[:2]
    ),
    "acceptance": Reader(
        [("pattern", ""), ("n_e", ""), ("efficiency", "")],
        [[11, 1, 0.25], [11, 2, 0.5], [11, 3, 0]],
        read_acceptance,
    ),
}
NOTES = ["ok", "CCD 1, quad 2", "a  long   note; with | marks", "CCD #4", "it's 5%"]
DISGUISES = st.fixed_dictionaries(
    {
        "separator": st.sampled_from([",", ", ", ";", "\t", "|", " ", "   "]),
        "unit": st.sampled_from(["{} [{}]", "{} ({})", "{}[{}]", "{}_{}"]),
        "case": st.sampled_from([str, str.upper, str.title]),
        "number": st.sampled_from(["plain", "quoted", "padded", "mathematica", "comma"]),
        "above": st.sampled_from(["", "# made by hand\n", "Results of the second run\n\n"]),
        "between": st.sampled_from(["", "\n", "# checked, twice\n"]),
        "extra": st.sampled_from(["", "index", "first note", "last note"]),
        "note": st.sampled_from(NOTES),
        "reverse": st.booleans(),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    }
)
PLAIN = {"separator": ",", "unit": "{} [{}]", "case": str, "number": "plain", "above": ""}
PLAIN |= {"between": "", "extra": "", "reverse": False, "line_end": "\n", "encoding": "utf-8"}


def spelt(value, form, separator):
    text = f"{value:g}"
    if form == "mathematica":
        return text.replace("e", "*^")
    if form == "comma":
        return text.replace(".", ",") if separator in (";", "\t") else text
    return {"plain": text, "quoted": f'"{text}"', "padded": f'" {text}"'}[form]


def disguised(reader, how, last="{}", first_row=None):
    """The reader's table as a file. `last` changes the name of its quantity."""
    names = [how["case"](name) for name, _ in reader.headings]
    names[-1] = last.format(names[-1])
    units = [unit for _, unit in reader.headings]
    lines = [[how["unit"].format(n, u) if u else n for n, u in zip(names, units, strict=True)]]
    lines += [[spelt(v, how["number"], how["separator"]) for v in row] for row in reader.rows]
    lines[1][-1] = (first_row or "{}").format(lines[1][-1])
    if how["separator"].isspace():
        lines[0] = [f'"{h}"' if " " in last else h for h in lines[0]]
    lines = [line[::-1] if how["reverse"] else line for line in lines]
    for number, line in enumerate(lines):
        if "note" in how["extra"]:
            line.insert(
                0 if "first" in how["extra"] else 9, f'"{how["note"]}"' if number else "note"
            )
        elif how["extra"]:
            line.insert(0, str(number) if number else "index")
    texts = [how["separator"].join(line) + "\n" for line in lines]
    text = how["above"] + "".join(texts[:2]) + how["between"] + "".join(texts[2:])
    return Path(write("table.txt", text.replace("\n", how["line_end"]), how["encoding"]))


many = settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
every_reader = pytest.mark.parametrize("reader", READERS.values(), ids=list(READERS))


@every_reader
@many
@given(how=DISGUISES)
def test_a_disguise_changes_no_number(reader, how):
    has_note = "note" in how["extra"]
    with (
        pytest.warns(HidxWarning, match="'note' is not used")
        if has_note
        else contextlib.nullcontext()
    ):
        found = reader.read(disguised(reader, how))
    np.testing.assert_allclose(np.transpose(found), reader.rows, rtol=1e-12)


OTHERS = ["{} x1e6", "{} x 1e38", "1e3*{}", "log10_{}", "ln {}", "log{}", "{}^2", "sqrt_{}", "1-{}"]
OTHERS += ["{}_err", "{}/100", "{} ×10³", "1/{}"]


@every_reader
@many
@given(how=DISGUISES, other=st.sampled_from(OTHERS))
def test_another_quantity_is_never_read_as_the_plain_one(reader, how, other):
    with warnings.catch_warnings(), pytest.raises(HidxError):
        warnings.simplefilter("ignore")
        reader.read(disguised(reader, how, other))


@every_reader
@many
@given(how=DISGUISES, word=st.sampled_from(["{}_foo", "fudged_{}", "zeta"]))
def test_no_word_of_a_heading_is_ignored(reader, how, word):
    with pytest.raises((HidxError, HidxWarning)):  # the tests turn warnings into errors
        reader.read(disguised(reader, how | {"extra": ""}, word))


@every_reader
@many
@given(how=DISGUISES, slip=st.sampled_from(["{}eV", "<{}", "{}?", "l{}"]))
def test_a_row_with_a_slip_is_not_dropped(reader, how, slip):
    with warnings.catch_warnings(), pytest.raises(HidxError):
        warnings.simplefilter("ignore")
        reader.read(disguised(reader, how | {"number": "plain"}, first_row=slip))


@every_reader
def test_a_numbered_row_is_not_taken_for_a_comment(reader):
    path = disguised(reader, PLAIN | {"extra": "index"})
    path.write_text(path.read_text().replace("\n1,", "\n#1,"))
    with pytest.raises(HidxError, match="line 2: .* could be a row or a comment"):
        reader.read(path)
