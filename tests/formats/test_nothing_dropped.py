"""Headings, units, labels and cells that bear on a number are used, or the user is told."""

import openpyxl
import pytest
from support import write

import hidx
from hidx import HidxError, HidxWarning

SI = {"material": "Si", "exposure": "10 g day"}


def read(text):
    return hidx.spectrum(write("counts.txt", text), **SI)


@pytest.mark.parametrize(
    "header", ["# n_e R[1/(g day)]", "# Energy[eV] counts", "S2[PE] N_evt", "# S2[PE] N_evt"]
)
def test_unknown_headings_with_units_are_no_title(header):
    with pytest.raises(HidxError, match="the columns are"):
        read(f"{header}\n2 14\n3 1\n4 0\n")


@pytest.mark.parametrize("header", ["# observed_number n_e", "# n_e dRdne", "# single rate"])
def test_a_comment_that_names_other_columns_is_pointed_out(header):
    with pytest.warns(HidxWarning, match="read as n_e and counts, though"):
        read(f"{header}\n14 2\n1 3\n5 4\n")


@pytest.mark.parametrize(
    "title",
    ["# my counts", "Run summary", "# SENSEI data (2020)", "# mass [g] 2.1", "# Si seen[events]"],
)
def test_a_title_of_two_words_is_none_of_those(title):
    assert read(f"{title}\n2 14\n3 1\n4 0\n")["counts"].values.tolist() == [[14, 1, 0]]


@pytest.mark.parametrize("rows", ["1-2 100\n3-4 10\n", "1e 100\n2e 10\n"])
def test_first_rows_that_are_ranges_are_no_titles(rows):
    assert read(rows + "5 1\n6 0\n")["counts"].values.tolist() == [[100, 10, 1, 0]]


def with_errors(heading):
    return read(f"n_e,counts,background,{heading}\n2,1100,1000,30\n3,120,100,30\n")


@pytest.mark.parametrize("heading", ["background error %", "bkg_err_%", "bkg_err_percent"])
def test_a_percent_sign_needs_no_brackets(heading):
    assert with_errors(heading)["background_error"].item() == 0.3


@pytest.mark.parametrize(("heading", "name"), [("+/-", "'[+]/-'"), ("", "'number 4'")])
def test_a_column_with_no_name_is_not_taken_for_row_numbers(heading, name):
    with pytest.warns(HidxWarning, match=f"{name} is not used"):
        with_errors(heading)


@pytest.mark.parametrize(("cells", "row"), [(["=0.3*C2", "=0.3*C3"], 2), (["30%", None], 3)])
def test_an_error_that_reads_as_blank_is_pointed_out(cells, row):
    book = openpyxl.Workbook()
    book.active.append(["n_e", "counts", "background", "background_error"])
    book.active.append([2, 110, 100, cells[0]])
    book.active.append([3, 12, 10, cells[1]])
    book.save("counts.xlsx")
    with pytest.warns(HidxWarning, match=f"row {row}: the column 'background_error' is blank"):
        hidx.spectrum("counts.xlsx", **SI)


def test_beside_events_that_are_a_rate_a_background_needs_its_unit():
    with pytest.raises(HidxError, match="beside a rate"):
        read("n_e,events [1/(g day)],background\n2,11,10\n3,1.2,1\n")
