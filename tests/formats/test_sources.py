"""What a user gave is used as it was meant, or the user is told."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import quietly, write

import hidx
from hidx import HidxError, HidxWarning
from hidx.physics.mediators import mediator
from hidx.products.build import meanings

MINE = {"n_e": [2, 3], "counts": [14, 1]}
SI = {"material": "Si", "exposure": "1 g day"}
G_DAY = 1 / 365250


def one(source, **settings):
    return hidx.spectrum(source, **SI | settings).squeeze("experiment")


def models(spectrum):
    return meanings(spectrum["background_model"]).tolist()


@pytest.mark.parametrize("name", ["sensei-2020", "edelweiss-2020"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"efficiency": 0.5, "resolution": 0.2},
        {"background": [3, 1], "background_error": 0.1},
        {"background": "unknown", "name": "mine"},
        {"acceptance": [[0, 0.9, 0], [0, 0, 0.8]]},
    ],
    ids=str,
)
def test_settings_for_ones_own_counts_leave_the_other_source_alone(name, settings):
    settings = {"material": "Si", "exposure": "50 kg day"} | settings
    with pytest.warns(HidxWarning, match=f"{name} is left as it is.* exposure"):
        both = hidx.spectrum(name, MINE, **settings)
    assert both.equals(hidx.spectrum(hidx.spectrum(name), hidx.spectrum(MINE, **settings)))


def test_senseis_limit_does_not_move_with_anothers_exposure(small):
    with quietly():
        both = hidx.spectrum("sensei-2020", MINE, material="Si", exposure="50 kg day")
    limits = hidx.cross_section_limits(small, both, m_chi=10, F_DM="heavy")["sigma_e"]
    assert limits.sel(experiment="sensei-2020").values.item() / 6.1e-37 == pytest.approx(1, 0.02)


def test_among_several_tables_each_takes_what_it_lacks():
    write("a.csv", "n_e,counts,exposure [g day],background\n2,5,3,1\n")
    write("b.toml", 'n_e = [2]\ncounts = [4]\nmaterial = "Ge"\nefficiency = 0.9')
    with pytest.warns(HidxWarning) as told:
        both = hidx.spectrum("a.csv", "b.toml", **SI, background=2, efficiency=0.5)
    assert "settings exposure, background:" in str(told[0].message)
    assert "settings material, efficiency:" in str(told[1].message)
    assert both["material"].values.tolist() == ["Si", "Ge"]
    assert both["exposure"].values.ravel() / G_DAY == pytest.approx([3, 1])
    assert both["background"].values.ravel().tolist() == [1, 2]
    assert both["acceptance"].sel(n_e=2).values.ravel().tolist() == [0.5, 0.9]


def test_one_source_is_overridden_and_finished_ones_take_a_missing_model():
    assert one("edelweiss-2020")["material"] == "Si"
    with pytest.warns(HidxWarning, match="damic-m-2025 is left as it is"):
        both = hidx.spectrum("sensei-2020", "damic-m-2025", background="unknown")
    assert [row[0] for row in models(both)] == ["unknown", "known"]
    with pytest.warns(HidxWarning, match="different materials all become Si"):
        hidx.spectrum(hidx.spectrum("sensei-2020", "edelweiss-2020"), material="Si")
    with pytest.warns(HidxWarning, match="the setting multiplies it"):
        hidx.spectrum("protosensei-2019", efficiency=0.5)


@pytest.mark.parametrize(
    "table", ['[sources]\ncounts = "Table 2"', "[acceptance]\n2 = [1, 0]", "[columns]"]
)
@pytest.mark.parametrize(
    "line",
    [
        'efficiency = "50%"',
        'background = "unknown"',
        "background = [1, 2]",
        "resolution = 0.2",
        'exposure = "9 g day"',
        'material = "Ge"',
        'ionization = "step"',
        'name = "my run"',
        'acceptance = "a.csv"',
    ],
)
def test_a_key_below_a_table_is_not_taken_for_a_note(table, line):
    write("e.toml", f"n_e = [2, 3]\ncounts = [14, 1]\n{table}\n{line}\n")
    with pytest.raises(HidxError, match=f"e.toml: {line.split()[0]} = .*move the line up"):
        one("e.toml")


def test_columns_are_not_taken_for_rows():
    for source in (
        ([2, 3], [14, 1]),
        (np.array([2, 3]), np.array([14, 1])),
        ((2, 3), (14, 1)),
        ((2, 14), (3, 1)),
        [[2, 14], [3, 1]],
        np.array([(2, 14), (3, 1)], [("n_e", int), ("counts", int)]),
        pd.Series([14, 1], [2, 3]),
    ):
        assert one(source).equals(one(MINE))
    rows = [[2, 3], [14, 1]]
    for source in (rows, np.array(rows), pd.DataFrame(rows), write("a.txt", "2 3\n14 1\n")):
        with pytest.raises(HidxError, match="could be rows of"):
            one(source)
    with pytest.raises(HidxError, match="could be"):
        one(((2, 4), (14, 1)))
    with pytest.raises(HidxError, match="indexes are in different orders"):
        one({"n_e": pd.Series([2, 3]), "counts": pd.Series([1, 14], [1, 0])})


@pytest.mark.parametrize(
    "text",
    [
        "background,bkg_err\n2,110,100,30\n3,12,10,{error}",
        "Total background,background error [events]\n2,110,100,30\n3,12,10,{error}",
        "background,background_error [%]\n2,110,100,30\n3,12,10,{error}0",
        "background,background_error [relative]\n2,110,100,0.3\n3,12,10,0.{error}",
        "Background (total),σ_bkg\n2,110,100,30\n3,12,10,{error}",
        "background\n2,110,100 ± 30\n3,12,10 +/- {error}0%",
        "background [1/(kg day)],bkg_unc\n2,110,1e5,3e4\n3,12,1e4,{error}e3",
    ],
)
@pytest.mark.filterwarnings("ignore:.*one error that the bins share")
def test_errors_in_a_file_are_kept(text):
    shared = one(write("a.csv", "n_e,counts," + text.format(error=3)))
    assert shared["background"].values == pytest.approx([100, 10])
    assert shared["background_error"] == pytest.approx(0.3) and "bin_error" not in shared
    apart = one(write("b.csv", "n_e,counts," + text.format(error=5)))
    assert apart["bin_error"].values == pytest.approx([0.3, 0.5]) and not apart["background_error"]
    assert models(shared) == models(apart) == ["scaled", "scaled"]


def test_a_list_of_errors_is_independent_even_if_they_are_equal():
    spectrum = one(MINE, background=[3, 1], background_error=[0.2, 0.2])
    assert spectrum["bin_error"].values.tolist() == [0.2, 0.2] and not spectrum["background_error"]
    with pytest.warns(HidxWarning, match="without its error"):
        freed = hidx.spectrum(spectrum, background="unknown")
    assert "bin_error" not in freed and freed["background"].values.tolist() == [[3, 1]]


@pytest.mark.parametrize(
    "text",
    [
        "n_e,counts\n2,9\n3-5,4",
        "n_e,counts\n3 to 5,4\n2e-,9",
        "n_e_low,n_e_high,counts\n1.5,2.5,9\n2.5,5.5,4",
    ],
)
def test_a_wide_bin_counts_all_its_electrons(text):
    spectrum = one(write("a.csv", text))
    assert spectrum["bin_label"].values.tolist() == ["2", "3-5"]
    assert spectrum["acceptance"].values.tolist() == [[0, 1, 0, 0, 0], [0, 0, 1, 1, 1]]
    narrow = one({"n_e": [3, 4, 5], "counts": 0}, resolution=0.4)["acceptance"].sum("bin")
    assert one("a.csv", resolution=0.4)["acceptance"][1].values == pytest.approx(narrow.values)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("n_e,counts\n2-4,9\n4,1", {}, "line 3: n_e = 4 overlaps n_e = 2-4 on line 2"),
        ("n_e,counts\n<4,9", {}, "line 2: column 'n_e' holds '<4'"),
        ("n_e_low,n_e_high,counts\n3,5,4", {}, "may or may not hold its edges"),
        ("n_e,counts,background,background_error\n2,9,5,0.3", {}, "in events, or relative"),
        ("n_e,counts,background\n2,9,5 ± 1", {"background_error": 0.1}, "give it once"),
        ("n_e,counts,bkg_err\n2,9,1", {}, "line 2: an error of no background"),
        ("n_e,counts,background rate\n2,9,1", {}, "could be one too"),
        ("n_e,counts,material\n2,9,Si\n3,1,Ge", {}, "line 3: another material"),
        ("n_e,seen\n2,9", {}, r"the columns are \['n_e', 'seen'\].*setting columns"),
        ("n_e,seen\n2,9", {"columns": {"counts": "seen"}}, "headings to hidx's names"),
        ("n_e,counts\n2,9", {"columns": {"model": "background"}}, "no table has a column 'model'"),
        ("1,1\n" * 1_200_000, {}, "over the limit of 1000 bins"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_is_doubtful_is_refused(text, settings, message):
    with pytest.raises(HidxError, match=message):
        one(write("a.csv", text), **settings)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("2,9\n", {"rate_unit": "1/(g day)"}, "rate_unit = .* is not used"),
        ("n_e,rate [1/(kg day)]\n2,9", {"rate_unit": "1/(g day)"}, "rate_unit = .* is not used"),
        ("n_e,counts\n2,900 ± 200", {}, "are not Poisson's"),
        ("n_e,counts,background\n2,9,1\n3,1,", {}, "1 of 2 backgrounds are blank"),
    ],
)
def test_what_is_not_used_is_said(text, settings, message):
    with pytest.warns(HidxWarning, match=message):
        one(write("a.csv", text), **settings)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_senseis_release(reference, suffix):
    with pytest.warns(HidxWarning, match="'e_min', 'e_max' are not used|3 of 4 backgrounds"):
        spectrum = hidx.spectrum(
            reference / f"sensei/SENSEI_data.{suffix}", material="Si", exposure_unit="g day"
        ).squeeze()
    assert spectrum["counts"].values.tolist() == [1311.7, 5, 0, 0]
    assert spectrum["background"].values.tolist() == [649, 0, 0, 0]
    assert spectrum["background_error"] == pytest.approx(47.5 / 649)
    assert models(spectrum) == ["scaled", "none", "none", "none"]
    effective = spectrum["exposure"] * spectrum["acceptance"].sum("n_e") / G_DAY
    assert effective.values == pytest.approx([1.38, 2.09, 9.03, 9.10], rel=0.005)


def test_a_rate_unit_beside_counts_in_a_file_is_not_ignored():
    with pytest.warns(HidxWarning, match="rate_unit is not used"):
        one(write("e.toml", 'n_e = [1]\ncounts = [3]\nrate_unit = "1/(g day)"'))


def test_any_heading_can_be_mapped(cli):
    write("a.csv", "Ladung,Gesehen,Zeit,events,note\n2,14,1,99,a\n3,1,1,99,b\n")
    names = {"ladung": "n_e", "Gesehen": "counts", "Zeit": "exposure [g day]"}
    names |= {"events": "unused", "note": "unused"}
    write(
        "a.toml",
        'file = "a.csv"\n[columns]\n' + "\n".join(f"{k} = {v!r}" for k, v in names.items()),
    )
    flags = [f"--columns={theirs}={ours}" for theirs, ours in names.items()]
    assert cli("spectrum", "a.csv", "--material=Si", *flags, "-o", "a.nc")[0] == 0
    write("bare.txt", "14 2 1\n1 3 1\n")
    for spectrum in (
        hidx.open("a.nc"),
        hidx.spectrum("a.toml", material="Si"),
        hidx.spectrum("bare.txt", material="Si", columns={1: "counts", 2: "n_e", 3: names["Zeit"]}),
    ):
        for name in ("counts", "exposure", "acceptance"):
            assert spectrum[name].values[0] == pytest.approx(one(MINE)[name].values)


def test_a_sheet_is_chosen_and_its_percent_format_is_no_second_percent():
    book = openpyxl.Workbook()
    for sheet, count in ((book.active, 5), (book.create_sheet("Run 2"), 7)):
        sheet.append(["n_e", "counts", "efficiency [%]"])
        sheet.append([1, count, 0.5])
        sheet["C2"].number_format = "0%"
    book.save("a.xlsx")
    with pytest.raises(HidxError, match=r"\['Sheet', 'Run 2'\]; choose one with the setting table"):
        one("a.xlsx")
    second = one("a.xlsx", table="run 2")
    assert (second["counts"].item(), second["acceptance"].item()) == (7, 0.5)


def test_an_acceptance_header_in_another_letter_case():
    write("a.csv", "N_E,SINGLE,Pair\n1,0.7,0.1\n")
    spectrum = one({"bin": ["pair", "single"], "counts": [1, 2]}, acceptance="a.csv")
    assert spectrum["acceptance"].values.tolist() == [[0.1], [0.7]]


def test_a_form_factor_as_it_is_written():
    spellings = {
        "light": ["1/q^2", "1/q²", "1 / q**2", "q^-2", "(α m_e/q)^2", "Massless"],
        "heavy": ["1", "F_DM = 1", "Heavy mediator"],
        "1/q": ["1/Q", "q^{-1}"],
    }
    for name, texts in spellings.items():
        assert {mediator(text) for text in texts} == {mediator(name)}
    for text in ("exp(-q)", "q^2 + 1", "2"):
        with pytest.raises(HidxError, match="unknown mediator"):
            mediator(text)


def test_numbered_channels_are_not_taken_for_electrons(small):
    columns = {"channel": [1, 2], "counts": [9, 1]}
    with pytest.raises(HidxError, match="call the column n_e"):
        hidx.cross_section_limits(small, hidx.spectrum(columns, material="Si", exposure="1 g day"))
