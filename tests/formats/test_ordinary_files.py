"""Files and settings as other groups have them: read rightly, or refused with the cause."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import quietly, write

import hidx
from hidx import HidxError, HidxWarning
from hidx.formats import curves, releases
from hidx.formats.limit_curves import own_curves
from hidx.formats.qedark import read_qedark
from hidx.products.frames import summaries

SI = {"material": "Si", "exposure": "1 g day"}
UNITS = {"mass_unit": "MeV", "sigma_unit": "cm2"}


def file(text, name="table.csv"):
    return Path(write(name, text.replace(" / ", "\n") + "\n"))


def curve(text, **keys):
    (found,) = own_curves({"file": text if isinstance(text, Path) else file(text)} | keys)
    return found


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log10_mass_MeV,sigma_e [cm^2] / 1,1e-37 / 2,1e-38", "log10"),
        ("mass [MeV],sigma_e x 1e38 [cm^2] / 1,10 / 2,1", "does not understand"),
        ("# log(m) sigma / 1 1e-37 / 2 1e-38", "does not understand 'log'"),
        ("mass [MeV],UL,median / 1,1e-37,2e-37 / 2,1e-38,2e-38", "'UL', 'median'.*key column"),
        ("mass [MeV],SENSEI,median / 1,1e-37,2e-37 / 2,1e-38,2e-38", "key column"),
    ],
    ids=range(5),
)
def test_a_curve_that_is_in_doubt_is_refused(text, message):
    with pytest.raises(HidxError, match=message):
        curve(text, **UNITS)


def test_a_title_that_speaks_of_a_factor_is_pointed_out():
    with pytest.warns(HidxWarning, match="read as they stand"):
        curve("# our limits, with sigma x 1e38 / 1 10 / 2 1", **UNITS)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("mass [MeV],UL,median / 1,1e-36,1 / 2,2e-36,1", {"column": "UL", "sigma_unit": "cm2"}),
        ("1 0.5 1e-36 / 2 0.1 2e-36 / 3 0.1 nan", UNITS | {"column": 3}),
        ("sigma [pb],Mass [Mev] / nan,0.5 / 1,1 / 2,2", {"mass_unit": "MeV"}),
        ("mass_ev,limit90CL_cm2 / 1e6,1*^-36 / 2e6,2×10⁻³⁶", {}),
        ("0.5 1 2 / nan 1e-36 2e-36", UNITS),
        ("m [GeV],0.0005,0.001,0.002 / a [cm^2],1,1,1 / b [cm^2],,1e-36,2e-36", {"column": "b"}),
    ],
    ids=range(6),
)
def test_curves_in_their_usual_forms(text, keys):
    found = curve(text, **keys)
    assert [*found.m_chi, *found.sigma_e * 1e36] == pytest.approx([1, 2, 1, 2])


def test_a_curve_from_an_exported_limit(small):
    with quietly():
        limits = hidx.cross_section_limits(small, "sensei-2020").compute()
    hidx.export(limits, "limits.csv")
    with pytest.raises(HidxError, match="several curves, by F_DM"):
        curve(Path("limits.csv"))
    found = curve(Path("limits.csv"), where={"F_DM": "light"}, column="sigma_e")
    assert np.array_equal(found.sigma_e, limits["sigma_e"].sel(F_DM="light").values.ravel())


def test_other_groups_curves(reference):
    folder = reference / "curves"
    damic = curve(folder / "DAMIC-M-DailyModulation.txt", mass_unit="MeV")
    assert (damic.m_chi[0], damic.sigma_e[0] * 1e30) == pytest.approx((0.53416, 4.3102), rel=1e-4)
    (xenon,) = folder.glob("XENONnT*")
    median = curve(xenon, column="median", mass_unit="GeV", sigma_unit="cm2")
    assert (median.m_chi[0], median.sigma_e[0] * 1e40) == pytest.approx((40, 2.8304), rel=1e-4)
    masses, sigmas = np.loadtxt(folder / "sigmaSHMfidne1.txt")
    assert np.array_equal(curve(folder / "sigmaSHMfidne1.txt", **UNITS).m_chi, masses[sigmas > 0])


@pytest.mark.parametrize("heading", ["inefficiency", "rejection", "1 - eff", "efficiency [x100]"])
def test_an_efficiency_that_is_something_else_is_refused(heading):
    with pytest.raises(HidxError):
        releases.read_curve(file(f"energy [eV],{heading} / 1,0.1 / 2,0.2"), None, None)


@pytest.mark.parametrize("text", ["98.1eV / 103.0 / 204.9", "98.1 eV / 103.0", ">98 / 103.0"])
def test_a_first_event_is_not_taken_for_a_title(text):
    with pytest.raises(HidxError, match="line [12]"):
        releases.read_events(file(text), None)


@pytest.mark.parametrize(
    "text",
    [
        'energy [eV],note / 98.1,"CCD 1, quad 2" / 103,',
        "energy [eV],note / 98.1,CCD 1, quad 2, top / 103,a b c d",
        "note,energy [eV] / CCD #1,98.1 / CCD 1, top,103",
        "energy note / 98.1 CCD 1 quad 2 / 103",
    ],
    ids=range(4),
)
def test_a_note_may_hold_the_separator(text):
    with pytest.warns(HidxWarning, match="'note' is not used"):
        assert releases.read_events(file(text), None)[0].tolist() == [98.1, 103]


@pytest.mark.parametrize("first", ["1.2 0 1 0", "0 1 0 0 / 1.2 0 1 0", "1.1 1 0 0 / 1.2 0 1 0"])
def test_a_yield_that_starts_from_no_electron_is_pointed_out(first):
    with pytest.warns(HidxWarning, match=r"looks like P\(0\)"):
        curves.read_yield(file(f"{first} / 4.5 0 0.75 0.25 / 60 0 0 1"))


def test_speeds_in_units_of_c():
    table = curves.read_speeds(file("0.001 1 / 0.002 2"), "c")
    assert table.speed == pytest.approx([299.792458, 599.584916])


@pytest.mark.parametrize(("q", "energy"), [(50, 90), (500, 900), (60, 60)])
def test_qedarks_first_line_gives_the_shape(q, energy):
    by_energy = np.repeat(np.arange(energy), q)
    np.savetxt("f2.txt", by_energy, "%d", header=f"{q} {energy}", comments="")
    with pytest.warns(HidxWarning, match=f"{q} cells of q by {energy} of energy"):
        grid = read_qedark(Path("f2.txt"), "Si", "included")
    assert grid.values == pytest.approx(20 * np.outer(np.arange(energy), np.arange(q) + 0.5))


PATTERNS = {"bin": [21, 11], "counts": [0, 140], "background": [0.1, 140]}


def accepted(source):
    return hidx.spectrum(PATTERNS, acceptance=source, **SI)["acceptance"].values[0].tolist()


@pytest.mark.parametrize("index", [[11, 21], ["11", "21"], [11.0, 21.0]], ids=range(3))
def test_an_acceptances_labels_are_matched_as_text(index):
    frame = pd.DataFrame({2: [0.4, 0], 3: [0.1, 0.4]}, index=index)
    assert accepted(frame) == accepted(frame.to_dict()) == [[0, 0, 0.4], [0, 0.4, 0.1]]
    with pytest.raises(HidxError, match="no value for the bin '21'"):
        accepted(frame.set_axis([index[0], 12]))


def test_an_acceptance_in_the_long_form(reference):
    (path,) = (reference / "damic-m").glob("*.csv")
    table = pd.read_csv(path, comment="#").set_index(["pattern", "ne"])["Efficiency"].unstack()
    with pytest.warns(HidxWarning, match="has no bins 1, 2, .* left out"):
        assert accepted(path) == table.loc[[21, 11]].fillna(0).values.tolist()


def with_errors(first, heading="background_error", **settings):
    rows = f"2,1476,1230,{first} / 3,492,410,41 / 4,361,301,30.1 / 5,300,250,25"
    return hidx.spectrum(file(f"n_e,counts,background,{heading} / {rows}"), **SI | settings)


def treatment(spectrum):
    return summaries("", spectrum)[-1].rows[0][-1]


@pytest.mark.parametrize(("first", "taken"), [(123, "shared by the bins"), (120, "independent")])
def test_errors_that_agree_within_their_rounding_are_not_guessed_in_silence(first, taken):
    with pytest.warns(HidxWarning, match="set shared_error"):
        assert taken in treatment(with_errors(first))


def test_the_stated_model_and_not_the_rounding_decides_the_significance():
    response = hidx.response("Si-ae", m_chi="1:1000:13", F_DM="heavy", n_e=5).compute()

    def sigmas(first, shared):
        counts = with_errors(first, shared_error=shared, exposure="500 g day")
        with quietly():
            return hidx.discovery(response, counts)["significance"].values.item()

    for shared in (True, False):
        assert sigmas(120, shared) == pytest.approx(sigmas(123, shared), abs=0.1)
    assert sigmas(123, False) > sigmas(123, True) + 1


@pytest.mark.parametrize("first", [123, 120])
def test_a_file_or_a_setting_says_whether_errors_are_shared(first):
    shared = [
        with_errors(first, shared_error=True),
        with_errors(first, "shared_background_error"),
        with_errors(first, "background error [events, correlated]"),
        with_errors(first, "err", columns={"err": "shared_background_error"}),
    ]
    for spectrum in shared:
        assert spectrum["background_error"].item() == pytest.approx((first + 96.1) / 2191)
    apart = [
        with_errors(first, shared_error=False),
        with_errors(first, "bin_error"),
        with_errors(first, "uncorrelated background error"),
    ]
    for spectrum in apart:
        assert spectrum["bin_error"].values[0] == pytest.approx([first / 1230, 0.1, 0.1, 0.1])
    assert "independent" in treatment(with_errors(60))


def record(errors):
    point = {"value": 100, "errors": [{"label": k, "symerror": v} for k, v in errors.items()]}
    n_e, counts, background = (
        {"header": {"name": name}, "values": [value]}
        for name, value in (("n_e", {"value": 2}), ("counts", {"value": 9}), ("background", point))
    )
    return json.dumps({"independent_variables": [n_e], "dependent_variables": [counts, background]})


@pytest.mark.parametrize(
    ("errors", "total"),
    [
        ({"stat": 30, "total (syst)": 4}, 30.265),
        ({"stat": 30, "stat+syst": 50}, 50),
        ({"stat": 30, "sys,a": 24, "sys,b": 32, "total sys": 40}, 50),
        ({"stat": 30, "stat ⊕ syst": 40, "lumi": 30}, 50),
        ({"stat": 30, "lumi": 40, "TotalError": 50}, 50),
        ({"stat": 30, "total efficiency": 40}, 50),
    ],
    ids=range(6),
)
def test_a_total_error_stands_for_its_own_parts(errors, total):
    spectrum = hidx.spectrum(file(record(errors), "t.yaml"), **SI)
    assert spectrum["background_error"].item() == pytest.approx(total / 100, rel=1e-4)


def test_errors_that_contradict_their_labels():
    with pytest.raises(HidxError, match="less than its parts"):
        hidx.spectrum(file(record({"stat": 30, "total": 4}), "t.yaml"), **SI)
    with pytest.warns(HidxWarning, match="if it is their sum"):
        hidx.spectrum(file(record({"a": 30, "b": 40, "both": 50}), "t.yaml"), **SI)


@pytest.mark.parametrize("packing", ["gztar", "tar", "zip", "folder", "index"])
def test_a_hepdata_record_however_it_is_packed(packing):
    Path("all/record").mkdir(parents=True)
    file(record({"stat": 30}), "all/record/t.yaml")
    file("comment: ours / --- / name: Table 1 / data_file: t.yaml", "all/record/submission.yaml")
    unpacked = {"folder": "all/record", "index": "all/record/submission.yaml"}
    path = unpacked.get(packing) or shutil.make_archive("record", packing, "all")
    spectrum = hidx.spectrum(path, **SI)
    assert (spectrum["counts"].item(), spectrum["background_error"].item()) == (9, 0.3)
    if packing in unpacked:
        file(record({"stat": 20}), "all/record/t.yaml")
        assert hidx.spectrum(path, **SI).attrs["lineage_hash"] != spectrum.attrs["lineage_hash"]


@pytest.mark.parametrize("cells", ["1,257", ",1,257", ",1,5"])
def test_a_comma_in_a_qualifier_is_refused(cells):
    text = f"#: name: Table 1 / #: Exposure [g day],{cells} / n_e,counts / 2,9"
    with pytest.raises(HidxError, match="is not a quantity"):
        hidx.spectrum(file(text), material="Si")


def test_a_description_may_look_like_a_header():
    text = "#: name: T / #: description: Counts by / n_e, as measured / #: data_file: t.yaml"
    assert hidx.spectrum(file(f"{text} / n_e,counts / 2,9"), **SI)["counts"].item() == 9


def timed(start, unit="", rows=""):
    text = f"n_e;counts;exposure [g day];start{unit};end / 1;5;1;{start};2030-01-01{rows}"
    return hidx.spectrum(file(text), material="Si")


@pytest.mark.parametrize(
    ("start", "unit"),
    [
        ("Thu Mar 25 18:00:00 2027", ""),
        ("Thu Mar 25 18:00:00 UTC 2027", ""),
        ("20270325T180000Z", ""),
        ("20270325T1900+0100", ""),
        ("2027-03-25 17:59:60", ""),
        ("2461490.25", " [JD]"),
        ("2461490.25", " [Julian date]"),
    ],
)
def test_dates_in_further_forms(start, unit):
    assert timed(start, unit)["start"].values[0, 0] == np.datetime64("2027-03-25T18:00")


@pytest.mark.parametrize("start", ["2027-03-25 14:30+01:99", "2027-03-25 14:30:60"])
def test_an_impossible_time_is_refused(start):
    with pytest.raises(HidxError, match="is not a date"):
        timed(start)


@pytest.mark.parametrize("dead", ["0;0", ";", "0.0;0 g day", ";0"])
def test_dead_time_is_skipped(dead):
    assert timed("2027-01-01", rows=f" / 1;{dead};2030-01-01;2030-02-01").sizes["bin"] == 1
    with pytest.raises(HidxError, match="line 3: an exposure must be above 0"):
        timed("2027-01-01", rows=" / 1;3;0;2030-01-01;2030-02-01")


def test_a_column_of_dates_is_not_taken_for_a_misspelt_rate():
    with pytest.warns(HidxWarning, match="'date' is not used"):
        hidx.spectrum(file("n_e,counts,date / 2,9,2027-03-25"), **SI)


def test_another_exposure_is_no_projection():
    mock = hidx.mock("Si", sigma_e=0, exposure="1 kg year", n_e=3, background=10)
    with pytest.warns(HidxWarning, match="background are left unscaled.*make a mock"):
        hidx.spectrum(mock, exposure="10 kg year")
    with pytest.warns(HidxWarning, match="rho=0.3"):
        assert hidx.mock("Si", m_chi=9, exposure="1 g day", halo="shm-2021")["true_rho"] == 0.4


def test_a_comparison_holds_for_the_entrys_own_numbers():
    entry = 'n_e = [2] / counts = [9] / background = 3 / overlaps = ["a", "b"] / [comparison]'
    path = file(f'{entry} / text = "0.5" / stronger = {{heavy = [5, inf]}}', "entry.toml")
    read = hidx.spectrum(
        file("material = 'Si' / exposure = '1 g day' / " + path.read_text(), "e.toml")
    )
    assert json.loads(read["stronger_than_published"].item()) == {"heavy": [5, np.inf]}
    assert hidx.spectrum(read, material="Si-ae", background=3)["comparison"] == "0.5"
    for change in ({"background": 4}, {"efficiency": 0.5}, {"efficiency_error": 0.1}):
        changed = hidx.spectrum(read, **change)
        assert "stronger_than_published" not in changed and changed["overlaps"] == "a,b"
