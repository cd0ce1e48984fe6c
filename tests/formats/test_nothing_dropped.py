"""Headings, units, labels and cells that bear on a number are used, or the user is told."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import write

import hidx
from hidx import HidxError, HidxWarning
from hidx.formats.limit_curves import own_curves

SI = {"material": "Si", "exposure": "10 g day"}


def read(text):
    return hidx.spectrum(write("counts.txt", text), **SI)


@pytest.mark.parametrize(
    "header", ["# n_e R[1/(g day)]", "# Energy[eV] counts", "S2[PE] N_evt", "# S2[PE] N_evt"]
)
def test_unknown_headings_with_units_are_no_title(header):
    with pytest.raises(HidxError, match=r"the columns are|gives no edges"):
        read(f"{header}\n2 14\n3 1\n4 0\n")


@pytest.mark.parametrize("header", ["# observed_number n_e", "# n_e dRdne", "# single rate"])
def test_a_comment_that_names_other_columns_is_pointed_out(header):
    with pytest.warns(HidxWarning, match="read as n_e and counts, though"):
        read(f"{header}\n14 2\n1 3\n5 4\n")


@pytest.mark.parametrize(
    "title",
    [
        "# my counts",
        "Run summary",
        "# SENSEI data (2020)",
        "# mass [g] 2.1",
        "# Si seen[events]",
        "# Mock data (m = 10 MeV)",
        "# SENSEI, Si (2 g)",
        "Model A (10 MeV)",
        "# Silicon background",
    ],
)
def test_a_title_of_two_words_is_none_of_those(title):
    assert read(f"{title}\n2 14\n3 1\n4 0\n")["counts"].values.tolist() == [[14, 1, 0]]


@pytest.mark.parametrize("rows", ["1-2 100\n3-4 10\n", "1e 100\n2e 10\n"])
def test_first_rows_that_are_ranges_are_no_titles(rows):
    assert read(rows + "5 1\n6 0\n")["counts"].values.tolist() == [[100, 10, 1, 0]]


def with_errors(heading):
    return read(f"n_e,counts,background,{heading}\n2,1100,1000,30\n3,120,100,30\n")


@pytest.mark.parametrize("heading", ["background error %", "bkg_err_%", "bkg_err_percent"])
@pytest.mark.filterwarnings("ignore:.*one error that the bins share")
def test_a_percent_sign_needs_no_brackets(heading):
    assert with_errors(heading)["background_error"].item() == 0.3


@pytest.mark.parametrize(("heading", "name"), [("+/-", "'[+]/-'"), ("", "number 4")])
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


PEAKS = """material = "Si"
n_e = [3, 4]
exposure = "80 g day"
{}
[peaks]
spacing = "3 eV"
half_width = 0.5
sigma = 0.3
"""
CENTRES = "6,100\n9,10\n12,1\n15,0\n"
UNITS = 'unit = "eV"\nrate_unit = "1/(g day eV)"\n'


def binned(rows, keys=UNITS, **settings):
    write("rate.csv", rows)
    described = PEAKS.format("") + f'[binned_rate]\nfile = "rate.csv"\n{keys}'
    return hidx.spectrum(write("binned.toml", described), **settings)["counts"].values[0]


@pytest.mark.parametrize("heading", ["lower edge", "E_lo", "bin_edge", "E_upper"])
def test_edges_are_not_taken_for_centres(heading):
    with pytest.raises(HidxError, match="which of its 2 columns"):
        binned(f"{heading},rate\n{CENTRES}")


def test_a_known_column_that_a_binned_rate_cannot_use_is_pointed_out():
    with pytest.warns(HidxWarning, match="'efficiency' is not used"):
        binned("energy,rate,efficiency\n" + CENTRES.replace("\n", ",0.5\n"))


def test_a_corrected_rate_is_multiplied_back_by_a_setting_too():
    assert binned(CENTRES, UNITS + "corrected = true", efficiency=0.5) == pytest.approx([1200, 120])


@pytest.mark.parametrize("unit", ["keVee", "keV_ee"])
def test_electron_equivalent_energies_and_dru(unit):
    rows = f"energy [{unit}],rate [dru]\n0.006,1e8\n0.009,1e7\n0.012,1e6\n0.015,0\n"
    assert binned(rows, "") == pytest.approx([2400, 240])


def test_a_step_in_an_efficiency_may_be_listed_downwards():
    described = (
        PEAKS.format("counts = [1, 0]") + '[[efficiency_curve]]\nfile = "e.txt"\nunit = "eV"'
    )
    write("e.txt", "20 0.9\n10.5 0.9\n10.5 0\n1 0\n")
    acceptance = hidx.spectrum(write("step.toml", described))["acceptance"]
    assert acceptance.max("n_e").values[0] == pytest.approx([0, 0.9 * 0.9044], abs=1e-3)


@pytest.mark.parametrize(
    "line", ['efficiency = "0.5, 0.6"', 'background = "3 events"', 'background = "1, 2"']
)
def test_any_value_below_the_sources_is_no_note(line):
    described = f'n_e = [2, 3]\ncounts = [14, 1]\n[sources]\ncounts = "ours"\n{line}'
    with pytest.raises(HidxError, match="move the line up"):
        hidx.spectrum(write("ours.toml", described), **SI)


@pytest.mark.parametrize("others", ["median [cm^2],+1 sigma [cm^2]", "expected limit,run"])
def test_one_of_several_curves_is_not_picked(others):
    rows = f"mass [MeV],observed [cm^2],{others}\n1,1e-37,3e-37,6e-37\n10,1e-38,3e-38,6e-38\n"
    with pytest.raises(HidxError, match="several curves"):
        own_curves(write("curves.csv", rows))


def test_a_halos_unit_that_is_not_applied_is_pointed_out():
    speed = np.arange(0, 800, 10.0)
    table = np.column_stack([speed, speed**2 * np.exp(-((speed / 250) ** 2))])
    np.savetxt("f.csv", table, delimiter=",", header="v [km/s],f [10^-3 s/km]", comments="")
    with pytest.warns(HidxWarning, match="10.-3 s/km' is not understood"):
        hidx.mock("Si", m_chi=50, exposure="1 g day", halo={"file": "f.csv", "normalize": False})


def test_a_setting_for_a_joined_spectrum_names_all_that_it_changes():
    joined = hidx.spectrum("sensei-2020", read("2 14\n3 1\n4 0\n"))
    with pytest.warns(HidxWarning, match="each of sensei-2020, counts is given the exposure"):
        hidx.spectrum(joined, exposure="50 kg day")
    hidx.spectrum(joined, background="unknown")


def test_a_source_that_a_skipped_step_leaves_alone_is_not_overridden_in_silence():
    recipe = """[steps.xenon]
stage = "spectrum"
sources = "xenon1t-s2"
if_fetched = "xenon1t-s2"
[steps.spectrum]
sources = ["sensei-2020", "xenon"]
exposure = "50 kg day"
"""
    with pytest.warns(HidxWarning, match="exposure now overrides what sensei-2020 has"):
        hidx.run(write("both.toml", recipe))


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        lambda frame: frame.rename(index=str.upper, columns=float),
        lambda frame: frame.rename(columns="{}e".format),
        lambda frame: frame.stack().to_xarray().T,
    ],
)
def test_an_acceptance_with_labels_goes_by_them(form):
    frame = pd.DataFrame([[0.2, 0.6], [0.7, 0.1]], ["b", "a"], [2, 3]).rename_axis(columns="n_e")
    found = hidx.spectrum({"bin": ["a", "b"], "counts": [14, 1]}, acceptance=form(frame), **SI)
    assert found["acceptance"].values[0].tolist() == [[0, 0.7, 0.1], [0, 0.2, 0.6]]


@pytest.mark.parametrize("name", ["efficiency", "background"])
def test_labelled_values_go_to_the_bins_of_their_labels(name):
    counts = {"n_e": [2, 3], "counts": [14, 1]}
    listed = hidx.spectrum(counts, **SI, **{name: [0.1, 0.9]})
    by_row_number = pd.Series([0.9, 0.1]).sort_values()
    for values in (pd.Series({3: 0.9, 2: 0.1}), {"3": 0.9, "2": 0.1}, by_row_number):
        assert hidx.spectrum(counts, **SI, **{name: values}).equals(listed)
    with pytest.raises(HidxError, match="no value for the bin '3'"):
        hidx.spectrum(counts, **SI, **{name: pd.Series({5: 0.9, 2: 0.1})})
    with pytest.warns(HidxWarning, match="go to the bins in that order"):
        assert hidx.spectrum(counts, **SI, **{name: pd.Series({1: 0.1, 2: 0.9})}).equals(listed)


def test_a_repeated_selection_keeps_each(small, cli):
    hidx.save(hidx.cross_section_limits(small, "sensei-2020", F_DM="heavy"), "limits.nc")
    cli("export", "limits.nc", "-s", "m_chi=10", "-s", "m_chi=100", "-o", "limits.csv")
    assert pd.read_csv("limits.csv")["m_chi [MeV]"].tolist() == [10, 100]


def rates(material="Si", **settings):
    mock = hidx.mock(material, m_chi=50, exposure="1 kg yr", n_e=2, **settings)
    return mock["counts"].values


def halo(header, values):
    np.savetxt("halo.txt", np.column_stack([SPEED, values]), header=header)
    return {"file": "halo.txt", "speed_unit": "km/s"}


SPEED = np.arange(0, 600, 2.0)
STREAM = np.exp(-(((SPEED - 400) / 30) ** 2) / 2) / (30 * np.sqrt(2 * np.pi))
ETA = 2 * np.cumsum((STREAM / SPEED.clip(1))[::-1])[::-1] - STREAM / SPEED.clip(1)


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("vmin eta", ETA),
        ("Standard halo (v0 = 220 km/s)", STREAM),
        ("v_lab [km/s] f [s/km]", STREAM),
        ("speed f(v,t=0)", STREAM),
    ],
    ids=range(4),
)
def test_a_comment_above_a_halo_names_it_or_is_a_title(header, values):
    assert rates(halo=halo(header, values)) == pytest.approx(rates(halo=halo("", STREAM)), rel=2e-3)


@pytest.mark.parametrize("blemish", [1 + 1e-14 * (SPEED == 10), SPEED > 0], ids=range(2))
def test_an_unnamed_eta_is_known_by_its_plateau(blemish):
    with pytest.raises(HidxError, match="starts at its peak"):
        rates(halo=halo("", ETA * blemish))


def charge_yield(header, electronvolt=1):
    rows = np.array([[1.2, 1, 0, 0], [5, 0.5, 0.5, 0], [20, 0, 0, 1]]) * [electronvolt, 1, 1, 1]
    np.savetxt("yield.txt", rows, header=header)
    return hidx.material("Si", ionization="yield.txt")


def test_a_comment_above_a_yield_numbers_its_columns_or_is_a_title():
    with pytest.raises(HidxError, match=r"then P\(1\)"):
        charge_yield("E P2 P3 P4")
    assert charge_yield("E P0 P1 P2")["ionization_probability"][:, 0].values.tolist() == [0, 0.5, 0]
    plain = rates(charge_yield(""))
    assert rates(charge_yield("E_keV P1 P2 P3", 1e-3)) == pytest.approx(plain)
    assert rates(charge_yield("Charge yield of silicon (gap 1.2 eV)")) == pytest.approx(plain)


def test_a_yields_columns_are_found_by_their_headings():
    rows = "P3,P2,P1,E [eV],Remarks\n0,0,1,1.2,new\n0,0.5,0.5,5,\n1,0,0,20,old\n"
    with pytest.warns(HidxWarning, match="'Remarks' is not used"):
        turned = hidx.material("Si", ionization=write("turned.csv", rows))
    assert rates(turned) == pytest.approx(rates(charge_yield("")))


def test_a_yields_row_numbers_are_not_taken_for_its_energy():
    rows = "row,E_keV,P1,P2\n1,0.0012,1,0\n2,0.005,0.5,0.5\n"
    numbered = hidx.material("Si", ionization=write("numbered.csv", rows))
    assert numbered["ionization_energy"].values == pytest.approx([1.2, 5])


def test_an_arxiv_number_is_a_source():
    described = 'n_e = [2, 3]\ncounts = [14, 1]\n[sources]\ncounts = "2007.01234"'
    assert "2007.01234" in hidx.spectrum(write("ours.toml", described), **SI)["source"].item()


def from_hepdata(errors="[]", qualifiers="[]"):
    table = f"""independent_variables:
- {{header: {{name: n_e}}, values: [{{value: 2}}]}}
dependent_variables:
- {{header: {{name: observed}}, qualifiers: {qualifiers}, values: [{{value: 110}}]}}
- {{header: {{name: background}}, values: [{{value: 100, errors: {errors}}}]}}
"""
    return hidx.spectrum(write("table.yaml", table), **SI)


def test_a_total_of_some_errors_is_not_that_of_all():
    errors = "[{label: stat, symerror: 12}, {label: total syst, symerror: 5}]"
    assert from_hepdata(errors)["background_error"].item() == pytest.approx(0.13)


def test_an_efficiency_among_the_qualifiers_is_used_or_pointed_out():
    found = from_hepdata(qualifiers="[{name: Selection efficiency, value: 0.5}]")
    assert found["acceptance"].max() == 0.5
    with pytest.warns(HidxWarning, match="'Trigger efficiency' is not used"):
        from_hepdata(qualifiers="[{name: Trigger efficiency, value: 0.5}]")


def test_a_mock_says_that_it_sorts_its_bins():
    with pytest.warns(HidxWarning, match="other lists follow that order"):
        hidx.mock("Si", m_chi=50, exposure="1 g day", n_e=[3, 2], background=[1, 100])


def test_joined_spectra_take_what_they_all_lack():
    ours = read("2 14\n3 1\n4 0\n")
    both = [hidx.spectrum(ours, name=name) for name in "ab"]
    joined = hidx.spectrum(*both, background=5, background_error=0.5)
    assert (joined["background"] == 5).all() and (joined["background_error"] == 0.5).all()
    silicon = hidx.spectrum("sensei-2020", "protosensei-2019", material="Si-screened")
    assert (silicon["material"] == "Si-screened").all()
    with pytest.warns(HidxWarning, match="left as it is, without the setting material"):
        silicon = hidx.spectrum("sensei-2020", "protosensei-2019", material="Ge")
    assert (silicon["material"] == "Si").all()


def test_a_form_factor_that_may_not_be_squared_is_pointed_out():
    rows = "".join(f"{e},{q},0.1\n" for e in (2, 4, 6) for q in (1000, 2000))
    with pytest.warns(HidxWarning, match="taken as squared"):
        hidx.material(write("Si.csv", "E [eV],q [eV],|f_crystal|\n" + rows))
