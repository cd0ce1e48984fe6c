"""A detector's own response: to energy, through a liquid's own yield, and with trapping."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import binom

import hidx
from hidx import HidxError, HidxWarning
from hidx.physics.detector import trapped_acceptance

PEAKS = """material = "Si"
n_e = [1, 2, 3]
counts = [9, 3, 1]
exposure = "1 g day"
[peaks]
half_width = 0.15
sigma = 0.05
"""


def test_trapping_and_impact_ionisation_agree_with_a_simulation():
    Path("hvev.toml").write_text(PEAKS + 'trapping = "11%"\nimpact_ionization = 0.04\n')
    acceptance = hidx.spectrum("hvev.toml")["acceptance"].values[0]
    random, events = np.random.default_rng(1), 200_000
    for n_e in range(1, 6):
        fate = random.choice([-1, 0, 1], (events, n_e), p=[0.11, 0.85, 0.04])
        charge = (1 + fate * random.random(fate.shape)).sum(1) + random.normal(0, 0.05, events)
        found = np.array([np.mean(abs(charge - peak) < 0.15) for peak in (1, 2, 3)])
        assert (abs(acceptance[:, n_e - 1] - found) < 4 * np.sqrt(found / events) + 1e-4).all()


@settings(max_examples=5)
@given(st.floats(0, 0.5), st.floats(0, 0.5))
def test_windows_that_cover_all_charges_lose_no_event(trapping, impact):
    low, high = np.array([[-1, 1.3, 2.9], [1.3, 2.9, 7]])
    acceptance = trapped_acceptance(low, high, 0.1, trapping, impact, np.ones_like)
    assert acceptance.sum(0)[:3] == pytest.approx(1, abs=3e-4)


def test_too_much_trapping_is_refused():
    Path("hvev.toml").write_text(PEAKS + "trapping = 11\n")
    with pytest.raises(HidxError, match=r"\[peaks\]: trapping: 11 is over the limit of 0.5"):
        hidx.spectrum("hvev.toml")


def test_a_liquids_table_is_folded_with_the_whole_deposit():
    energy = np.arange(10.0, 400, 10)
    chance = binom.pmf(np.arange(1, 31), 30, energy[:, None] / 500)
    columns = {"energy [eV]": energy} | {f"P{n + 1}": chance[:, n] for n in range(30)}
    pd.DataFrame(columns).to_csv("yield.csv", index=False)
    xenon = hidx.material("Xe-ae", ionization="yield.csv")
    mock = hidx.mock(xenon, m_chi=100, sigma_e=1e-37, exposure="1 kg year", n_e=6)
    rate = hidx.rate("Xe-ae", m_chi=100, sigma_e=1e-37, energy="10:390:761")
    events = 0.5 * rate["rate"].sum("shell").values.ravel()
    wanted = [events @ np.interp(rate["energy"], energy, chance[:, n]) for n in range(6)]
    assert mock["counts"].values[0] == pytest.approx(wanted, rel=0.005)
    back = hidx.material(xenon, ionization="binomial")
    assert back.equals(hidx.material("Xe-ae"))


def test_a_liquids_table_takes_no_constants_of_the_binomial_yield():
    Path("yield.csv").write_text("energy,P1,P2\n12,1,0\n40,0,1\n")
    with pytest.raises(HidxError, match="electron_fraction has no effect"):
        hidx.material("Xe-ae", ionization="yield.csv", electron_fraction=0.8)


EDGES = np.array([4.0, 8, 14, 25])
BY_ENERGY = {"energy_low [eV]": EDGES[:-1], "energy_high [eV]": EDGES[1:], "counts": [30, 10, 2]}
LABELS = ["4-8 eV", "8-14 eV", "14-25 eV"]
RUN = {"material": "Si", "exposure": "1 g day", "background": [25, 12, 1]}
MODEL = {"m_chi": 100, "F_DM": "heavy"}


def smeared(energy, sigma):
    """(bin, energy)."""
    return np.diff(ndtr((EDGES[:, None] - energy) / sigma), axis=0)


def events_in_bins(chance):
    """By a plain sum over fine bins of dR/dE, for 1 g·day."""
    rate = hidx.rate("Si", **MODEL, sigma_e=1e-37, energy="0:50:1001")
    return chance(rate["energy"].values) @ rate["rate"].values.ravel() * 0.05 / 365250


@pytest.fixture(scope="module")
def both():
    return hidx.response("Si", **MODEL, yields=["step", "energy"]).compute()


@pytest.mark.parametrize("sigma", [0, 1.5])
def test_counts_binned_in_energy_give_the_limit_of_a_plain_sum(both, sigma):
    spectrum = hidx.spectrum(BY_ENERGY | {"efficiency": 0.5}, resolution=f"{sigma} eV", **RUN)
    assert list(spectrum["bin_label"].values[0]) == LABELS
    events = 0.5 * events_in_bins(lambda energy: smeared(energy, sigma + 1e-9))
    wanted = hidx.signal_limits(spectrum, events=events, toys=0)["multiple"].values.item()
    limit = hidx.cross_section_limits(both, spectrum, toys=0)["sigma_e"].values.item()
    assert limit == pytest.approx(1e-37 * wanted, rel=0.01)
    rate = hidx.rate("Si", **MODEL, sigma_e=1e-37)
    own = hidx.signal_limits(spectrum, rate=rate, material="Si", toys=0)["multiple"].values.item()
    assert own == pytest.approx(wanted, rel=0.01)


def test_a_matrix_from_energy_to_bins_in_every_form():
    energy = np.linspace(0, 40, 201)
    chances = dict(zip(LABELS[::-1], smeared(energy, 1.5)[::-1], strict=True))
    frame = pd.DataFrame({"energy [keV]": energy / 1e3} | chances)
    frame.to_csv("matrix.csv", index=False)
    wanted = events_in_bins(lambda energy: smeared(energy, 1.5))[::-1]
    for matrix in ("matrix.csv", frame, frame.set_index("energy [keV]"), frame.to_dict("list")):
        mock = hidx.mock("Si", **MODEL, sigma_e=1e-37, exposure="1 g day", acceptance=matrix)
        assert mock["counts"].values[0] == pytest.approx(wanted, rel=0.005)


def test_a_matrix_may_have_a_row_for_each_range_of_energy():
    rows = {"energy_low [eV]": [14, 4], "energy_high [eV]": [25, 8]}
    matrix = rows | dict(zip(LABELS, [[0, 1], [0, 0], [1, 0]], strict=True))
    found = hidx.spectrum(BY_ENERGY, acceptance=matrix, **RUN)["acceptance"].values[0]
    sharp = hidx.spectrum(BY_ENERGY, resolution="0 eV", **RUN)["acceptance"].values[0]
    assert found == pytest.approx(sharp * [[1], [0], [1]], abs=1e-9)


def test_events_and_a_resolution_that_grows_with_energy():
    Path("events.txt").write_text("energy [eV]\n3\n5\n7.9\n8\n20\n26\n")
    Path("calorimeter.toml").write_text(
        'material = "Si"\nexposure = "1 g day"\n[events]\nfile = "events.txt"\n[energy]\n'
        'edges = [0.004, 0.008, 0.014, 0.025]\nunit = "keV"\nsigma = "1 eV"\nstochastic = "0.2 eV"'
    )
    spectrum = hidx.spectrum("calorimeter.toml")
    assert list(spectrum["counts"].values[0]) == [2, 1, 1]
    flat = {"energy [eV]": [0, 100], "rate [1/(g day eV)]": [1, 1]}
    energy = np.arange(float(hidx.material("Si")["band_gap"]), 100, 0.001)
    events = smeared(energy, np.sqrt(1 + 0.2 * energy)).sum(1) * 0.001
    found = hidx.signal_limits(spectrum, rate=flat, material="Si")["multiple"].values.item()
    wanted = hidx.signal_limits(spectrum, events=events)["multiple"].values.item()
    assert found == pytest.approx(wanted, rel=0.003)


def test_a_line_is_counted_with_the_chance_at_its_energy():
    counted = {"counts": [0], "bin": ["8-14 eV"]}
    sharp, blurred = (
        hidx.spectrum(counted, material="Si", exposure="1 g day", resolution=resolution)
        for resolution in ("0 eV", "2 eV")
    )
    kappa = [
        hidx.absorption_limits("Si", each, mass=10)["coupling"].values.item()
        for each in (sharp, blurred)
    ]
    assert (kappa[0] / kappa[1]) ** 2 == pytest.approx(ndtr(2) - ndtr(-1), rel=0.003)


def test_both_kinds_of_detector_are_joined_and_exported(both):
    calorimeter = hidx.spectrum(BY_ENERGY, resolution="1 eV", name="calorimeter", **RUN)
    counter = hidx.spectrum({"n_e": [2, 3, 4], "counts": [30, 10, 2]}, name="counter", **RUN)
    hidx.export(hidx.spectrum(calorimeter, counter), "both.csv")
    joint = hidx.cross_section_limits(both, "both.csv", toys=0)
    assert list(joint["tables"].values) == ["Si-energy", "Si"]
    alone = [hidx.cross_section_limits(both, one, toys=0) for one in (calorimeter, counter)]
    assert joint["sigma_e"].values.ravel() == pytest.approx(
        [a["sigma_e"].values.item() for a in alone]
    )
    with pytest.raises(HidxError, match="calorimeter has its own response to energy"):
        hidx.fit(both.sel(material=["Si"]), calorimeter)
    with pytest.raises(HidxError, match="counter counts electrons"):
        hidx.fit(both, counter, tables={"Si": "Si-energy"})


def test_bins_past_the_form_factor_are_pointed_out(both):
    spectrum = hidx.spectrum(BY_ENERGY, resolution="10 eV", **RUN)
    with pytest.warns(HidxWarning, match="a deposit over 49 eV reaches past a table"):
        hidx.cross_section_limits(both, spectrum, toys=0)


@pytest.mark.parametrize(
    ("columns", "changes", "message"),
    [
        ({"energy_low": [1], "energy_high": [2]}, {}, "needs the energy's unit"),
        ({"energy [eV]": [1]}, {}, "gives no edges"),
        ({"bin": ["1-2 eV"]}, {"resolution": 0.3}, "give it a unit"),
        ({"n_e": [2]}, {"resolution": "3 eV"}, "needs bins of energy"),
        ({"bin": ["1-3 eV", "2-4 eV"]}, {"resolution": "1 eV"}, "overlap"),
        ({"bin": ["1-3 MeV"]}, {"resolution": "1 eV"}, "100 keV"),
        ({"n_e": [2]}, {"acceptance": {"E [eV]": [1, 9], "eff": [0, 1]}}, "efficiency_curve"),
        ({"n_e": [2]}, {"acceptance": {"energy": [1, 9], "2": [0, 1]}}, "energy's unit"),
        ({"n_e": [2]}, {"acceptance": {"E [eV]": [1, 9], "2": [0, 2]}}, "from 0 to 1"),
    ],
)
def test_a_doubtful_response_to_energy_is_refused(columns, changes, message):
    with pytest.raises(HidxError, match=message):
        hidx.spectrum(columns | {"counts": 1}, material="Si", exposure="1 g day", **changes)
