import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.stats import norm
from support import write

import hidx
from hidx import HidxError, HidxWarning
from hidx.files import builtin
from hidx.products.build import meanings

CLEAN = "n_e,counts,exposure [g day]\n1,1311.7,1.38\n2,5,2.09\n4,0,9.1\n"
ROWS = [[1, 1311.7, 1.38], [2, 5, 2.09], [4, 0, 9.1]]
NAMES = ["n_e", "counts", "exposure [g day]"]
SI = {"material": "Si", "exposure": "1 kg year"}


def check(source, **keywords):
    spectrum = hidx.spectrum(source, **{"material": "Si"} | keywords).squeeze()
    assert spectrum["counts"].values == pytest.approx([1311.7, 5, 0])
    assert spectrum["exposure"].values * 365250 == pytest.approx([1.38, 2.09, 9.1])
    assert np.array_equal(spectrum["acceptance"], np.eye(4)[[0, 1, 3]])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.upper(),
        CLEAN.replace(",", ", "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("1311.7", '"1,311.7"'),
        CLEAN.replace(",", ";").replace(".", ",").replace("1311", "1.311"),
        CLEAN.replace(",", " ").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN.replace(",", " "),
        "2020 counts by n_e at the MINOS cavern\n\n" + CLEAN.replace(",", "   "),
        "Run 3,,\n# a comment\n" + CLEAN.replace("\n2", "  # note\n\n,,\n2"),
        ",n_e,counts,exposure [g day]\n0,4,0,9.1\n1,1,1311.7,1.38\n2,2,5,2.09\n",
        "Exposure (kg·d)\tObserved\t$n_e$\n1.38e-3\t1311.7\t1\n2.09E-3\t5\t2.0\n0.0091\t0\t4\n",
        "n_e,counts,exposure\n1,1311.7,1.38 g day\n2,5,2.09 g day\n4,0,9.1 g day\n",
        "n_e,rate [1/(g day)],exposure [g day]\n1,950.507246,1.38\n2,2.392344498,2.09\n4,0,9.1\n",
    ],
)
def test_a_file_as_people_save_it(text):
    check(write("counts.csv", text))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "Mesures à Modane", "# counts, n_e"]),
    st.permutations(ROWS),
)
def test_any_encoding_separator_line_end_title_and_order(encoding, marks, end, title, rows):
    lines = [
        marks[0].join(str(cell).replace(".", marks[1]) for cell in row) for row in [NAMES, *rows]
    ]
    check(write("counts.txt", end.join([title, *lines]), encoding))


def test_other_formats_give_the_same_spectrum():
    frame = pd.DataFrame(ROWS, columns=NAMES)
    for source in (frame, frame.set_index("n_e"), frame.to_dict("list")):
        check(source)
    check(np.array(ROWS)[:, :2], exposure=["1.38 g day", "2.09 g day", "9.1 g day"])
    check(frame.rename(columns={NAMES[2]: "exposure"}), exposure_unit="g day")
    check(write("printed.txt", frame.to_string()))
    book = openpyxl.Workbook()
    for row in (["My counts"], [], [None, *NAMES], *([None, *row] for row in ROWS)):
        book.active.append(row)
    book.save("counts.xlsx")
    check("counts.xlsx")
    toml = (
        'n_e = [4, 1, 2]\ncounts = [0, 1311.7, 5]\nexposure = ["9.1 g d", "1.38 g d", "2.09 g d"]'
    )
    check(write("counts.toml", toml, "utf-8-sig"))
    bins = [{"low": n - 0.5, "high": n + 0.5} for n in frame["n_e"]]
    table = {
        "independent_variables": [{"header": {"name": "$n_e$"}, "values": bins}],
        "dependent_variables": [
            {"header": header, "values": [{"value": row[i]} for row in ROWS]}
            for i, header in (
                (1, {"name": "Observed events"}),
                (2, {"name": "Exposure", "units": "g day"}),
            )
        ],
    }
    check(write("table.yaml", yaml.safe_dump(table)))


def test_two_bare_columns(reference):
    path = reference / "mock/Model6_Si.csv"
    assert np.array_equal(
        hidx.spectrum(path, **SI)["counts"][0], np.loadtxt(path, delimiter=",")[:, 1]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,-3\n", "line 2: counts must be a number that is not negative"),
        ("1,\n2,3\n", "line 1: column 2 is empty"),
        ("1\n2 3\n3 4\n", "line 1: 1 values in 2 columns"),
        ("l 9\n2 3\n3 4\n", "line 1: column 1 holds 'l'"),
        ("1,5\n#DIV/0!,3\n", "line 2: column 1 holds '#DIV/0!'"),
        ("n_e,counts,background\n1,5,\n", "line 2: column 'background' is empty"),
        ("1,5\n2,nan\n", "line 2: counts must be"),
        ("1,5\n2,inf\n", "line 2: counts must be"),
        ("1,abc\n2,3\n3,1\n", "line 1: column 2 holds 'abc'"),
        ("n_e,counts\none,5\n2,3\n", "line 2: column 'n_e' holds 'one'"),
        ("n_e,counts\n1,5\n2,\n", "line 3: column 'counts' is empty"),
        ("n_e,counts\n1,5\n2,3\n1,4\n", "line 4: n_e = 1 is already on line 2"),
        ("n_e;counts\n1;1,311\n2;5\n", "line 2: '1,311' could be 1311 or 1.311"),
        ("n_e;counts\n1;1.311\n2;5\n", "line 2: '1.311' could be"),
        ("n_e,counts\n1,1,311\n2,5\n", "line 2: 3 values in 2 columns"),
        ("n_e,counts\n0,900\n1,5\n", "line 2: n_e must be a whole number"),
        ("n_e,counts\n1,5\nTotal,5\n", "line 3"),
        ("n_e,rate\n1,5\n", "the rate has no unit"),
        ("n_e,counts,backgrond\n1,5,2\n", "Did you mean 'background'"),
        ("n_e,counts,efficiency\n1,5,62\n", "line 2: an efficiency must be from 0 to 1"),
        ("n_e,counts,exposure [g day]\n1,5,2\n", "both in the table and a setting"),
        ("1,5,2\n2,3,1\n", "3 columns and no header"),
        ("", "no rows"),
        ("\0\1\2\3" * 9, "not a text file"),
        ("1,1\n" * 2000, "over the limit of 1000"),
        ("1,1\n" * 2_000_000, "over the limit of 5 MB"),
    ],
    ids=lambda text: text[:30],
)
def test_what_is_ambiguous_or_impossible_names_its_place(text, message):
    with pytest.raises(HidxError, match=f"^counts.csv: .*{message}"):
        hidx.spectrum(write("counts.csv", text), **SI)


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        ("n_e,rate [1/(g day)]\n1,5\n", {"material": "Si"}, "line 2: a rate needs an exposure"),
        ("n_e,counts,exposure\n1,5,2\n", {"material": "Si"}, "line 2: the exposure has no unit"),
        ("1,5\n", {"material": "Si", "exposure": 9.1}, "has no unit"),
        ("1,5\n", {"material": "Si"}, "exposure is not known"),
        ("1,5\n", {"exposure": "1 g day"}, "material is not known"),
    ],
)
def test_nothing_is_guessed(text, keywords, message):
    with pytest.raises(HidxError, match=message):
        hidx.spectrum(write("counts.csv", text), **keywords)


def test_efficiencies_backgrounds_and_unused_columns():
    text = "n_e,counts,efficiency [%],background,note\n3,5,50,unknown,a\n2,9,80,1.5,b\n"
    with pytest.warns(HidxWarning, match="'note' is not used"):
        spectrum = hidx.spectrum(write("counts.csv", text), **SI, background_error=0.1).squeeze()
    assert spectrum["acceptance"].values.tolist() == [[0, 0.8, 0], [0, 0, 0.5]]
    assert spectrum["background"].values.tolist() == [1.5, 0]
    assert meanings(spectrum["background_model"]).tolist() == ["scaled", "unknown"]


def test_a_resolution_spreads_each_charge_over_the_bins():
    spectrum = hidx.spectrum({"n_e": [2], "counts": [1]}, **SI, resolution=0.4)
    charges = np.arange(1, 5)
    expected = norm.cdf(2.5, charges, 0.4) - norm.cdf(1.5, charges, 0.4)
    assert spectrum["acceptance"].values.ravel() == pytest.approx(expected)


def test_an_acceptance_from_a_file_or_an_array():
    counts, matrix = {"bin": ["pair", "single"], "counts": [1, 2]}, [[0, 0.5, 0.1], [0, 0.2, 0.7]]
    write("a.csv", "n_e,single,pair\n3,0.7,0.1\n2,0.2,0.5\n")
    for source in ("a.csv", matrix):
        assert (
            hidx.spectrum(counts, **SI, acceptance=source)["acceptance"].values[0].tolist()
            == matrix
        )
    with pytest.warns(HidxWarning, match="n_e = 1 sums to 1.4"):
        hidx.spectrum(counts, **SI, acceptance=[[0.7], [0.7]])


def test_the_catalogue_has_the_published_numbers_and_their_sources():
    both = hidx.spectrum("sensei-2020", "edelweiss-2020")
    assert both["counts"].values[0] == pytest.approx([757.7, 5, 0, 0, np.nan], nan_ok=True)
    assert both["counts"].values[1, 0] == pytest.approx(2840 * 33.4 * 58 / 24)
    for name in set(builtin("experiments")) - {"xenon1t-s2", "xenonnt-s2"}:
        entry = hidx.spectrum(name)
        assert re.search("backgrounds?:", entry["source"].item()) and entry["ionization"].item()
        assert len(entry.attrs["references"].splitlines()) == 3


def test_another_ionisation_model_than_the_collaborations_warns(small):
    with pytest.warns(HidxWarning, match="analysed with the ionisation model 'table'"):
        hidx.fit(small, "damic-m-2025")


@pytest.mark.parametrize(("title", "encoding"), [("Кремний", "cp1251"), ("硅探测器", "gbk")])
def test_another_alphabets_code_page_is_named(title, encoding):
    path = write("counts.csv", f"# Si\n# {title}\nn_e,counts\n2,14\n", encoding)
    with pytest.warns(hidx.HidxWarning, match="line 2: the file is not UTF-8"):
        spectrum = hidx.spectrum(path, material="Si", exposure="1 g day")
    assert spectrum["counts"].item() == 14
