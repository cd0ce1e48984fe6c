"""Limits on a signal of one's own."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import chi2

import hidx
from hidx import HidxError

COUNTS, BACKGROUND, SIGNAL = np.array([[420, 290, 215], [400, 300, 200], [30.0, 20, 5]])
FLAT = {"energy [eV]": [0, 100], "rate [1/(g day eV)]": [2, 2]}


def run(name="run", **changes):
    columns = {"n_e": [2, 3, 4], "counts": COUNTS, "background": BACKGROUND}
    return hidx.spectrum(columns, name=name, **{"material": "Si", "exposure": "1 g day"} | changes)


def named_bins(**changes):
    columns = {"bin": ["low", "middle", "high"], "counts": COUNTS, "background": BACKGROUND}
    return hidx.spectrum(columns, material="Si", exposure="1 g day", **changes)


def multiple(spectrum, **settings):
    return hidx.signal_limits(spectrum, **{"toys": 0} | settings)["multiple"].values


def test_the_profile_limit_is_that_of_a_plain_likelihood():
    def deviance(size):
        mean = BACKGROUND + size * SIGNAL
        return 2 * np.sum(mean - COUNTS * np.log(mean))

    best = minimize_scalar(deviance, bounds=(0, 5), method="bounded")
    wanted = brentq(lambda size: deviance(size) - best.fun - chi2.ppf(0.8, 1), best.x, 10)
    assert multiple(named_bins(), events=SIGNAL) == pytest.approx([wanted], rel=2e-3)


def test_with_no_background_model_it_is_the_best_bins_poisson_limit():
    spectrum = hidx.spectrum({"n_e": [1, 2], "counts": [9, 0]}, material="Si", exposure="1 g day")
    assert multiple(spectrum, events=[1, 0.5]) == pytest.approx([np.log(10) / 0.5], rel=1e-6)


@pytest.mark.parametrize("method", ["single_bin", "all_bins", "profile", "cls", "pcl"])
def test_the_events_of_a_mock_give_the_limit_on_its_cross_section(small, method):
    spectrum = hidx.spectrum(run("a", background_error=0.1), run("b", efficiency_error=0.2))
    chosen = {"method": method, "toys": 0, "combine": "bin" not in method}
    wanted = hidx.cross_section_limits(small, spectrum, m_chi=10, F_DM="heavy", **chosen).squeeze()
    mock = hidx.mock("Si", m_chi=10, sigma_e=1e-37, exposure="1 g day", n_e=[2, 3, 4])
    events = dict.fromkeys("ab", mock["counts"].values[0])
    found = hidx.signal_limits(spectrum, events=events, **chosen)
    assert 1e-37 * found["multiple"].values == pytest.approx(wanted["sigma_e"].values, rel=0.01)
    if method in ("cls", "pcl"):
        bands = wanted["expected"].values
        assert 1e-37 * found["expected"].values == pytest.approx(bands, rel=0.01)


@settings(max_examples=5)
@given(st.floats(1e-6, 1e6))
def test_a_larger_signal_has_a_smaller_multiple(scale):
    limits = multiple(run(), events={"n_e": [2, 3, 4], "one": SIGNAL, "more": scale * SIGNAL})
    assert limits[0, 0] == pytest.approx(scale * limits[0, 1], rel=1e-3)


def test_events_go_to_the_bins_by_their_labels():
    Path("events.csv").write_text("bin;events\nhigh;5\nlow;30\nmiddle;20\n")
    by_label = {"high": 5, "low": 30, "middle": 20}
    wanted = multiple(named_bins(), events=SIGNAL)
    for events in ("events.csv", by_label, pd.Series(by_label), {"counts": by_label}):
        assert multiple(named_bins(), events=events) == pytest.approx(wanted, rel=1e-12)


def test_a_channels_events_are_shared_among_its_times_by_exposure():
    columns = {"n_e": 2, "counts": [100, 320], "background": [100, 300]}
    times = {"start": ["2027-01-01", "2027-06-01"], "end": ["2027-02-01", "2027-09-01"]}
    spectrum = hidx.spectrum(columns | times | {"exposure [g day]": [1, 3]}, material="Si")
    assert multiple(spectrum, events=[40]) == pytest.approx(multiple(spectrum, events=[10, 30]))
    assert multiple(spectrum, events=[40, 0]) < 0.7 * multiple(spectrum, events=[40])


@pytest.mark.parametrize("name", ["Si", "Si-ae", "Xe-ae"])
def test_a_rate_and_its_export_give_the_limit_on_the_cross_section(name):
    spectrum, masses = run(material=name), [30, 100]
    response = hidx.response(name, m_chi=masses, F_DM="heavy", n_e=4, v_min="2:1000:500")
    wanted = hidx.cross_section_limits(response, spectrum, toys=0)["sigma_e"].values[0]
    rate = hidx.rate(
        name, m_chi=masses, sigma_e=1e-37, energy="0:120:1201" if name == "Xe-ae" else "0:50:501"
    )
    hidx.export(rate, "rate.csv")
    for source in (rate, "rate.csv"):
        found = hidx.signal_limits(spectrum, rate=source, material=name, toys=0)
        assert list(found["signal"].values) == ["30 MeV", "100 MeV"]
        assert 1e-37 * found["multiple"].values == pytest.approx(wanted, rel=0.01)


def test_points_are_joined_by_lines_in_any_unit():
    """The step yield counts n_e from gap + (n_e − 1) ε to gap + n_e ε."""
    silicon = hidx.material("Si", band_gap=1, pair_energy=4)
    Path("rising.txt").write_text("0.1 1e8\n0 0\n")
    units = {"energy_unit": "keV", "rate_unit": "1/(kg day keV)"}
    found = multiple(run(), rate="rising.txt", material=silicon, **units)
    assert found == pytest.approx(multiple(run(), events=[4 * 7, 4 * 11, 4 * 15]), rel=1e-9)


def test_an_energy_that_stands_twice_is_a_step():
    silicon = hidx.material("Si", band_gap=1, pair_energy=4)
    step = {"energy [eV]": [0, 10, 10, 20], "rate [1/(g day eV)]": [3, 3, 1, 1]}
    found = multiple(run(), rate=step, material=silicon)
    assert found == pytest.approx(multiple(run(), events=[12, 6, 4]), rel=1e-9)
    with pytest.raises(HidxError, match="energy is repeated"):
        multiple(run(), rate=step | {"energy [eV]": [0, 10, 0, 10]}, material=silicon)


def test_several_yields_give_the_weakest_limit():
    materials = ["Si", hidx.material("Si", name="Si-wide", pair_energy=5)]
    each = [multiple(run(), rate=FLAT, material=material) for material in materials[:1]]
    each.append(multiple(run(material="Si-wide"), rate=FLAT, material=materials[1]))
    both = multiple(run(), rate=FLAT, material=materials, tables="all")
    assert both == pytest.approx(max(each), rel=1e-3)


def test_a_rate_past_the_end_of_a_yield_is_pointed_out():
    Path("yield.csv").write_text("energy,P1,P2,P3,P4\n1.2,1,0,0,0\n10,0,0,1,0\n")
    short = hidx.material("Si", ionization="yield.csv")
    with pytest.warns(hidx.HidxWarning, match="n_e ≥ 3 reaches past a table"):
        multiple(run(), rate=FLAT, material=short)


def test_a_signal_that_no_bin_sees_has_no_limit():
    with pytest.warns(hidx.HidxWarning, match="no events in any bin"):
        assert multiple(run(), events=[0, 0, 0]) == [np.inf]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either as events"),
        ({"events": SIGNAL, "rate": FLAT}, "either as events"),
        ({"events": [1, 2]}, "run has 3 bins, but 2 values"),
        ({"events": 1}, "run has 3 bins, but 1 values"),
        ({"events": [1, -2, 3]}, "must be 0 or more"),
        ({"events": {"rum": SIGNAL}}, "Did you mean 'run'"),
        ({"events": SIGNAL, "material": "Si"}, "material goes with rate"),
        ({"events": {"n_e": [2, 3, 4], "mine [1/(g day)]": SIGNAL}}, "must hold events"),
        ({"rate": FLAT}, "needs a material"),
        ({"rate": FLAT, "material": "Ge"}, "one target"),
        ({"rate": {"energy": [1, 2], "rate [dru]": [1, 1]}, "material": "Si"}, "energy_unit"),
        ({"rate": {"energy [eV]": [1, 2], "rate": [1, 1]}, "material": "Si"}, "rate_unit"),
        ({"rate": FLAT | {"energy [eV]": [1, 1]}, "material": "Si"}, "one energy is no spectrum"),
        ({"rate": {"log10 E": [1, 2], "rate [dru]": [1, 1]}, "material": "Si"}, "log10"),
    ],
)
def test_bad_signals_are_refused(arguments, message):
    with pytest.raises(HidxError, match=message):
        hidx.signal_limits(run(), **arguments)


def test_every_experiment_needs_its_events():
    spectrum = hidx.spectrum(run("a"), run("b"))
    with pytest.raises(HidxError, match="none for b"):
        hidx.signal_limits(spectrum, events={"a": SIGNAL})
    with pytest.raises(HidxError, match="for each experiment by its name: a, b"):
        hidx.signal_limits(spectrum, events=SIGNAL)


def test_other_stages_refuse_bins_with_no_acceptance_until_they_get_one(small):
    hidx.export(named_bins(), "bins.csv")
    for spectrum in (named_bins(), hidx.spectrum("bins.csv")):
        for stage in (hidx.fit, hidx.discovery, hidx.cross_section_limits):
            with pytest.raises(
                HidxError,
                match="counts accepts no signal in any bin: bins with names need an acceptance",
            ):
                stage(small, spectrum)
        completed = hidx.spectrum(spectrum, acceptance=np.eye(4)[1:])
        found = multiple(completed, rate=FLAT, material="Si")
        assert found == pytest.approx(multiple(run(), rate=FLAT, material="Si"))
    with pytest.raises(HidxError, match="efficiency needs an acceptance"):
        named_bins(efficiency=0.5)


def test_from_the_command_line_to_a_figure_and_a_table(cli):
    hidx.save(run(), "run.nc")
    Path("events.csv").write_text("n_e,$weak,strong (6 GeV)\n2,3,30\n3,2,20\n4,0.5,5\n")
    command = ["signal-limits", "run.nc", "--method", "cls", "--toys", 0]
    assert cli(*command, "--events", "events.csv", "-o", "limits.nc")[0] == 0
    assert cli(*command, "--events", "30,20,5", "-o", "one.nc")[0] == 0
    assert cli("export", "limits.nc", "-o", "limits.csv")[0] == 0
    table = pd.read_csv("limits.csv")
    assert list(table["signal"]) == ["$weak", "strong (6 GeV)"]
    assert {"expected +2 sigma", "cl", "data_fingerprint"} <= set(table)
    strong = hidx.open("one.nc")["multiple"].item()
    assert list(table["multiple"]) == pytest.approx([10 * strong, strong], rel=1e-3)
    points = hidx.plot("limits.nc", expected=True).lines[0].get_ydata()
    assert points == pytest.approx(table["multiple"].values)
    assert hidx.plot("one.nc").lines[0].get_ydata() == pytest.approx([strong])


def test_a_signals_shifts_are_a_nuisance_of_the_spectrum():
    factors = {-1: np.array([0.8, 0.7, 0.5]), 1: np.array([1.1, 1.3, 1.6])}
    shifts = {"yield": {at: SIGNAL * factor for at, factor in factors.items()}}
    wanted = multiple(
        named_bins(nuisances={"yield": {"shifts": {"signal": factors}}}), events=SIGNAL
    )
    assert multiple(named_bins(), events=SIGNAL, shifts=shifts) == pytest.approx(wanted)
    assert wanted > 1.02 * multiple(named_bins(), events=SIGNAL)
    scaled = named_bins(nuisances={"yield": {"error": 0.1, "scales": "signal"}})
    with pytest.raises(HidxError, match="that nuisance is a factor"):
        multiple(scaled, events=SIGNAL, shifts=shifts)
    with pytest.raises(HidxError, match="the bin high of counts needs some events"):
        multiple(named_bins(), events=[30, 20, 0], shifts=shifts)
