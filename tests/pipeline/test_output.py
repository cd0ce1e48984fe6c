"""Warnings, logs and printed tables stay out of the way."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hidx
from hidx import progress
from hidx.errors import warn
from hidx.products.frames import Printed
from hidx.products.printing import LOG_WIDTH, _blocks, _lines, print_table


def test_a_warning_points_at_the_users_line(small):
    with pytest.warns(hidx.HidxWarning) as caught:
        hidx.cross_section_limits(small, "sensei-2020", halo="shm-2021")
    assert {warning.filename for warning in caught} == {__file__}


def test_a_warning_from_a_thread_shows_no_source():
    with pytest.warns(hidx.HidxWarning) as caught, ThreadPoolExecutor(1) as pool:
        pool.submit(warn, "careful").result()
    shown = warnings.formatwarning("careful", hidx.HidxWarning, caught[0].filename, 0)
    assert shown == "<hidx>:0: HidxWarning: careful\n"


def test_a_filter_on_the_module_still_holds():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", module="hidx")
        warn("careful")
    assert not caught


def test_a_log_has_a_line_for_each_change(capsys):
    fractions = [0, 0, 0, 0.5, 0.5]
    finished = SimpleNamespace(wait=lambda _: not fractions)
    progress._in_log("fit", lambda: fractions.pop(0), finished)
    assert capsys.readouterr().err == "  fit: 0%\n  fit: 50%\n"


def test_a_wide_table_repeats_the_names_of_its_rows(capsys):
    header = ["run", "mass", *(f"expected {n:+d} sigma [cm^2]" for n in range(9))]
    rows = [["a", mass, *(f"{n}.{mass}e-38" for n in range(9))] for mass in ("10", "30")]
    print_table(Printed("limits", header, rows))
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= LOG_WIDTH
    of_30 = [cell for line in lines if line.startswith("a    30") for cell in line.split()[2:]]
    assert of_30 == rows[1][2:]


@given(st.lists(st.lists(st.integers(1, 40), min_size=3, max_size=3), min_size=1, max_size=9))
def test_long_text_is_wrapped_and_none_is_lost(words):
    columns = [["run", "a", "b"], *([" ".join(["word"] * n) for n in each] for each in words)]
    lines = [line for block in _blocks(columns, 80) for line in _lines(block, 80)]
    assert max(map(len, lines)) <= 80
    assert " ".join(lines).count("word") == sum(map(sum, words))
