"""Data as experiments release it, described in TOML."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from support import write

import hidx
from hidx import HidxError

SI = {"material": "Si", "exposure": "1 kg day"}
PEAKS = 'n_e = [2, 1]\n[peaks]\nhalf_width = "20 eV"\nsigma = 0.1\nspacing = "0.1 keV"\n'
EVENTS = '[events]\nfile = "data.txt"\nunit = "eV"\n'
CURVE = '[[efficiency_curve]]\nfile = "data.txt"\nunit = "eV"\n'
RATE = '[binned_rate]\nfile = "data.txt"\nunit = "keV"\nrate_unit = "1/(kg day keV)"\n'
S2 = "[s2]\ngain = 20\nwidth = 5\nedges = [10, 30, 70]\n"


def read(toml, data=""):
    write("data.txt", data)
    return hidx.spectrum(write("e.toml", toml), **SI).squeeze("experiment")


def catalogue(name):
    return hidx.spectrum(name).squeeze("experiment")


@pytest.mark.parametrize(
    ("keys", "data"),
    [
        ('unit = "eV"', "79\n81\n119.5\n121\n200\n"),
        ('unit = "pairs"', "# run 3\r\n2.0\r\n.79\r\n0.81\r\n\r\n1.195\r\n1.21\r\n"),
        ("", "Energy [keV]\n0.079\n0.081\n0.1195\n0.121\n0.2\n"),
        ("", "id;E (eV)\n1;79\n2;81\n3;119,5\n4;121\n5;200\n"),
        ('unit = "eV"\ncolumns = ["unused", "energy"]', "1 79\n2 81\n3 119.5\n4 121\n5 200\n"),
    ],
)
def test_events_are_counted_in_windows(keys, data):
    spectrum = read(f'{PEAKS}[events]\nfile = "data.txt"\n{keys}', data)
    assert spectrum["counts"].values.tolist() == [2, 1]
    assert spectrum["acceptance"].values == pytest.approx(0.9545 * np.eye(2), abs=1e-4)


def test_an_s2_acceptance_is_the_integral_of_its_efficiency():
    curve = CURVE.replace('"eV"', '"PE"')
    spectrum = read(f"counts = [5, 3]\nefficiency = 0.9\n{S2}{curve}{curve}", "0,0\n100,1\n")
    assert spectrum["bin_label"].values.tolist() == ["10-30 PE", "30-70 PE"]
    for n_e in range(1, 5):
        density = norm(20 * n_e, 5 * n_e**0.5).pdf
        chance = quad(lambda s2, f: 0.9 * (s2 / 100) ** 2 * f(s2), 30, 70, (density,))[0]
        assert spectrum["acceptance"].sel(n_e=n_e)[1] == pytest.approx(chance, rel=1e-3)


@pytest.mark.parametrize(
    "data",
    [
        "0.05 100 0.1\n0.15 300 0.1\n0.25 500 0.1\n",
        "0.25,500\n0.05,100\n0.15,300\n",
        "rate,E_high,E_low\n100,0.1,0\n300,0.2,0.1\n500,0.3,0.2\n",
    ],
)
def test_a_binned_rate_is_shared_between_windows(data):
    keys = 'columns = ["energy", "rate", "width"]' if " " in data else ""
    assert read(PEAKS + RATE + keys, data)["counts"].values == pytest.approx([8, 16])


def test_a_corrected_rate_is_multiplied_back_by_its_efficiency():
    write("curve.txt", "0 0.5\n300 0.5\n")
    toml = f"efficiency = [1, 0.2]\n{PEAKS}{CURVE.replace('data', 'curve')}{RATE}"
    data = "0.05,100\n0.15,300\n0.25,500\n"
    with pytest.raises(HidxError, match="already divided by the efficiency"):
        read(toml, data)
    assert read(toml + "corrected = true", data)["counts"].values == pytest.approx([0.8, 8])
    raw = read(toml + "corrected = false", data)
    assert raw["counts"].values == pytest.approx([8, 16])
    assert raw["acceptance"].sum("n_e").values == pytest.approx([0.09545, 0.47725], rel=1e-3)


@pytest.mark.parametrize(
    ("toml", "data", "message"),
    [
        (PEAKS + EVENTS, "100\nabc\n", "data.txt: line 2: column 1 holds 'abc'"),
        (PEAKS + EVENTS, "energy\nn/a\n100\n", "data.txt: line 2: column 'energy' holds 'n/a'"),
        (PEAKS + EVENTS, "100\nnan\n", "data.txt: line 2: the energy must be a finite"),
        (PEAKS + EVENTS, "1 100\n2 200\n", "data.txt: line 1: which of its 2 columns"),
        (PEAKS + EVENTS, "E [keV]\n0.1\n", "has the unit 'keV', but unit is 'eV'"),
        (PEAKS + EVENTS, "0.1\n0.2\n", "one side of the bins; is the unit right"),
        (PEAKS + EVENTS, "1\n" * 2_000_001, "data.txt: its rows are over the limit of 2000000"),
        (PEAKS + EVENTS.replace('unit = "eV"', ""), "100\n", "data.txt: no unit is stated"),
        (PEAKS + EVENTS + "efficiency = 0.5", "100\n", r"below \[events\].*move the line up"),
        (PEAKS + EVENTS.replace("data", "lost"), "", r"\[events\]: file: .*lost.txt: no such"),
        (PEAKS.replace("sigma = 0.1", "") + EVENTS, "100\n", r"\[peaks\]: sigma is missing"),
        (PEAKS.replace("20 eV", "60 eV") + EVENTS, "100\n", "up to 0.5 pairs"),
        (PEAKS.replace("spacing", "#") + EVENTS, "100\n", "needs the energy of one pair"),
        ("counts = 1\n" + PEAKS + EVENTS, "100\n", "just one of counts"),
        ("n_e = [1]\n" + EVENTS, "100\n", r"needs the bins of either \[peaks\] or \[s2\]"),
        ("counts = 1\n" + PEAKS + CURVE, "0,0.5\n300,62\n", "line 2: an efficiency must be"),
        ("counts = 1\n" + PEAKS + CURVE, "0,0.5\n150,0.6\n", "the curve runs from 0 to 1.5"),
        (PEAKS + RATE, "0.05,1\n0.15,1\n", "do not cover the window of 2"),
        (PEAKS + RATE, "0.05,1\n0.15,-1\n", "line 2: a rate must not be negative"),
        (PEAKS + RATE, "low,high,rate\n0,0.2,1\n0.1,0.3,1\n", "line 3: this bin overlaps"),
        (PEAKS + RATE, "0.05,1\n0.15,1\n0.4,1\n", "not evenly spaced"),
        (PEAKS + RATE, "0.1,0.2,1\n", "which of its 3 columns"),
        ("counts = [1, 2, 3]\n" + S2, "", "3 counts, but the edges make 2 bins"),
        ("counts = 1\n" + S2.replace("70", "20"), "", "the edges must rise"),
    ],
    ids=range(24),
)
def test_a_fault_names_its_file_place_and_cause(toml, data, message):
    with pytest.raises(HidxError, match=f"^e.toml: .*{message}"):
        read(toml, data)


def test_the_data_beside_an_experiments_file_are_in_its_lineage():
    Path("a").mkdir()
    write("a/e.toml", PEAKS + EVENTS)
    keys = set()
    for energy in (100, 200):
        write("a/data.txt", f"{energy}\n")
        keys.add(hidx.spectrum("a/e.toml", **SI).attrs["lineage_hash"])
    assert len(keys) == 2


def test_supercdms_from_its_releases(reference):
    folder = (reference / "supercdms").as_posix()
    first = read(f"""n_e = [1, 2, 3, 4, 5, 6]
        peaks = {{half_width = 0.18, sigma = 0.09}}
        events = {{file = "{folder}/hvev-r1-events-eh.csv", unit = "pairs"}}
        efficiency_curve = {{file = "{folder}/hvev-r1-efficiency-eh.csv", unit = "pairs"}}""")
    entry = catalogue("supercdms-hvev-2018")
    assert first["counts"].values.tolist() == [55620, 393, 55, 14, 3, 8]
    assert first["counts"].values.tolist() == entry["counts"].values.tolist()
    assert first["acceptance"].values == pytest.approx(entry["acceptance"].values, rel=0.01)
    second = read(f"""n_e = [1, 2, 3, 4, 5, 6]\ncounts = 0
        peaks = {{half_width = 0.15, sigma = "3 eV", spacing = "101.75 eV"}}
        efficiency_curve = {{file = "{folder}/hvev-r2-efficiency-eV.csv", unit = "eV"}}""")
    entry = catalogue("supercdms-hvev-2020")
    assert second["acceptance"].values == pytest.approx(entry["acceptance"].values, rel=0.01)


def test_edelweiss_from_its_release(reference):
    path = reference / "edelweiss/SpectrumRed30_Corrected-scalar-keVee.txt"
    spectrum = read(
        'n_e = [3, 4, 5]\npeaks = {half_width = "1.5 eV", sigma = 0.53, spacing = "3 eV"}\n'
        + RATE.replace("data.txt", path.as_posix())
        + 'columns = ["energy", "rate", "width"]'
    )
    per_g_day, entry = spectrum["counts"].values / 1000, catalogue("edelweiss-2020-release")
    assert per_g_day == pytest.approx([26.5, 2.2, 1.0], abs=0.05)
    assert entry["counts"].values == pytest.approx(per_g_day * 33.4 * 58 / 24, rel=0.005)


@pytest.mark.parametrize(
    ("name", "flat", "detector"),
    [
        ("xenon10", 0.92, f"gain = 27\nwidth = 6.7\nedges = {[*range(14, 204, 27)]}"),
        ("xenon100", 1, f"gain = 19.7\nwidth = 6.2\nedges = {[80, *range(90, 271, 20)]}"),
    ],
    ids=["xenon10", "xenon100"],
)
def test_the_catalogues_xenon_acceptances_follow_from_the_curves(reference, name, flat, detector):
    curves = "".join(
        f'[[efficiency_curve]]\nfile = "{path.as_posix()}"\nunit = "PE"\nfirst = 1\n'
        for path in (reference / name).iterdir()
    )
    computed = read(f"counts = 0\nefficiency = {flat}\n{curves}[s2]\n{detector}")
    entry = catalogue(name)
    assert entry["bin_label"].values.tolist() == computed["bin_label"].values.tolist()
    assert entry["acceptance"].values == pytest.approx(computed["acceptance"].values, rel=0.005)
