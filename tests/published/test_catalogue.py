"""The catalogue's entries against their sources, and against what they say of themselves."""

import json
import runpy
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import ROOT, quietly

import hidx

SCRIPT = runpy.run_path(str(ROOT / "scripts/compare_limits.py"))
PUBLISHED, MASSES = SCRIPT["PUBLISHED"], SCRIPT["MASSES"]
ENTRIES = {
    path.stem: tomllib.loads(path.read_text("utf-8"))
    for path in sorted((ROOT / "hidx/data/experiments").glob("*.toml"))
}


def over_published(entry, table, reference):
    return SCRIPT["ratios"](entry, table, "heavy", reference / PUBLISHED[entry].heavy, reference)


def limits(response, spectrum, toys=0, **settings):
    with quietly():
        found = hidx.cross_section_limits(response, spectrum, rho=0.3, toys=toys, **settings)
        return pd.Series(found["sigma_e"].values.ravel(), MASSES)


@pytest.mark.slow
@pytest.mark.parametrize("entry", ENTRIES)
def test_an_entry_lists_just_the_masses_at_which_it_excludes_too_much(reference, entry):
    ratios = [over_published(entry, table, reference) for table in PUBLISHED[entry].tables]
    least = pd.concat(ratios, axis=1).min(axis=1).dropna()
    ranges = ENTRIES[entry]["comparison"].get("stronger", {}).get("heavy", [])
    listed = [m for m in least.index for lo, hi in np.reshape(ranges, (-1, 2)) if lo <= m <= hi]
    assert len(least) > 4 and (least.drop(listed) >= SCRIPT["STRONGER"]).all()
    assert (least[listed] < 1.1 * SCRIPT["STRONGER"]).all()  # toys scatter a limit by some 5%


@pytest.mark.parametrize(
    ("entry", "table", "lightest", "low", "high"),
    [
        ("xenon1t-s2", "wimprates", 30, 0.8, 1.2),
        ("protosensei-2019", "Si", 5, 0.8, 1.2),
        ("supercdms-hvev-2018", "Si", 10, 1, 1.7),
        ("supercdms-hvev-2020", "Si", 10, 1, 1.7),
        ("darkside-50", "Ar-ae", 100, 0.7, 1.4),
    ],
)
def test_an_entry_gives_about_the_published_limit(reference, entry, table, lightest, low, high):
    assert over_published(entry, table, reference).loc[lightest:].between(low, high).all()


def test_entries_of_one_paper_or_one_run_say_that_they_overlap():
    one_run = {"darkside-50", "darkside-50-2022"}
    for name, entry in ENTRIES.items():
        same = {n for n, other in ENTRIES.items() if other["reference"] == entry["reference"]}
        same |= one_run if name in one_run else set()
        assert set(entry.get("overlaps", [])) == same - {name}


def test_a_spectrum_carries_its_entrys_comparison():
    spectrum = hidx.spectrum("edelweiss-2020-release")
    assert "window at n_e = 4" in spectrum["comparison"].item()
    assert json.loads(spectrum["stronger_than_published"].item()).keys() == {"heavy", "light"}


def test_xenon1ts_region_is_the_collaborations(reference):
    theirs = pd.read_csv(reference / "xenon1t/5d_results_dmelectron.csv").query("mass_gev >= 0.2")
    edges = theirs[["s2_roi_min", "s2_roi_max"]].values
    assert abs(edges - ENTRIES["xenon1t-s2"]["s2_edges"]).max() < 0.05
    spectrum = hidx.spectrum(reference / "xenon1t")
    assert set(theirs["n_observed"]) == {spectrum["counts"].item()}


def test_hvevs_second_run_has_the_released_events(reference):
    pairs = np.loadtxt(reference / "supercdms/hvev-r2-events-keV.txt") / 3.8e-3
    counts = [np.sum(abs(pairs - peak) * 101.75 < 10.8) for peak in range(1, 7)]
    assert hidx.spectrum("supercdms-hvev-2020")["counts"].values.ravel().tolist() == counts


def test_one_wide_window_gives_edelweisss_own_limit(reference):
    """The cause that the entry names for its excess."""
    path = reference / "edelweiss/SpectrumRed30_Corrected-scalar-keVee.txt"
    energy, rate, width = np.loadtxt(path).T  # keV, and events per kg day keV
    inside = np.minimum(energy + width / 2, 0.038) - np.maximum(energy - width / 2, 0.009)
    kg_days = 0.0334 * 58 / 24
    chances = {n: [np.ptp(norm.cdf([9 / 3, 38 / 3], n, 0.53))] for n in range(1, 16)}
    window = hidx.spectrum(
        {"bin": ["9-38 eV"], "counts": [rate @ inside.clip(0) * kg_days]},
        material="Ge",
        exposure=f"{kg_days} kg day",
        background="unknown",
        acceptance=chances,
    )
    germanium = hidx.material("Ge", ionization="fano", fano_factor=0.15)
    with quietly():  # the table ends at 50 eV, above the window
        response = hidx.response(germanium, m_chi=MASSES, F_DM="heavy", n_e=15)
    theirs = SCRIPT["curve"](reference / "limits/heavy/EDELWEISS.txt")
    assert (limits(response, window) / theirs).loc[5:60].between(0.8, 1.2).all()


@pytest.mark.parametrize(
    ("F_DM", "toys", "factor"),
    [("heavy", 0, 1.2), ("light", 0, 1), ("heavy", 2000, 1), ("light", 2000, 1)],
)
def test_what_damic_ms_doubtful_acceptance_is_worth(reference, F_DM, toys, factor):
    (path,) = (reference / "damic-m").glob("Efficiencies_patterns*.csv")
    table = pd.read_csv(path, comment="#").pivot(index="pattern", columns="ne", values="Efficiency")
    entry = hidx.spectrum("damic-m-2025")
    other = entry.copy(deep=True)
    patterns = list(map(int, ENTRIES["damic-m-2025"]["bin"]))
    other["acceptance"].loc[{"n_e": [2, 3, 4, 5]}] = table.loc[patterns, 2:5].values
    assert table.loc[[31, 211], 5].values == pytest.approx([0.065, 0.063], abs=5e-4)
    assert "in doubt" in entry["source"].item()
    response = SCRIPT["response"]("Si-ae", F_DM, reference)
    theirs, ours = (limits(response, each, halo="shm-2021", toys=toys) for each in (other, entry))
    assert (theirs / ours).loc[100:].values == pytest.approx(factor, abs=0.07)


def test_damic_ms_background_is_two_known_components():
    spectrum = hidx.spectrum("damic-m-2025").squeeze("experiment")
    total = [141.439, 0.15, 0.058, 0.071, 0.011025, 0.035058]
    assert set(spectrum["component"].values) == {"random coincidences", "radiogenic"}
    assert spectrum["background"].values == pytest.approx(total)
    assert spectrum["component_events"].sum("component").values == pytest.approx(total)
