"""A detector's own response: to energy, through a liquid's own yield, and with trapping."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

import hidx
from hidx import HidxError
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
