"""The built-in tables, and the all-electron crystals against QCDark and DAMIC-M."""

import json

import numpy as np
import pandas as pd
import pytest
from support import mock_of

import hidx
from hidx.files import builtin
from hidx.materials.product import table_hash
from hidx.physics.halo_functions import shm, step_heights, stream

ALL_ELECTRON = ["Si-ae", "Ge-ae", "GaAs-ae"]
ALPHA, M_E = 1 / 137.035999, 510998.95


def settings_of(name):
    return json.loads(hidx.open(builtin("materials")[name]).attrs["lineage"])["settings"]


def test_the_built_in_tables_are_small_and_hold_their_settings():
    assert sum(path.stat().st_size for path in builtin("materials").values()) < 15e6
    for name in ("Si", "Ge", "GaAs", *ALL_ELECTRON):
        assert settings_of(name)["cutoff_ry"] >= 35


@pytest.mark.parametrize(
    ("name", "released"),
    [("Si", "df02f0fe160d897e"), ("Ge", "45ac49ae12fd478a"), ("GaAs", "bbc16aa696fbe4da")],
)
def test_a_released_table_keeps_its_hash(name, released):
    assert table_hash(hidx.material(name)) == released


@pytest.mark.parametrize("name", ALL_ELECTRON)
def test_an_all_electron_table_is_screened_and_has_todays_cascade(name):
    table = hidx.material(name)
    assert table["q_edges"][-1] == pytest.approx(25 * ALPHA * M_E)
    assert table.attrs["screening"] == "thomas-fermi"
    anew = hidx.material(name, ionization="cascade")["ionization_probability"]
    assert table["ionization_probability"].values == pytest.approx(anew.values, abs=1e-4)
    # The default ten bins are whole, or this would warn.
    response = hidx.response(name, m_chi=100, F_DM="heavy")
    assert (response["ionization"].item(), response["element"].item()) == ("cascade", name[:-3])


def electrons_in_a_cell(name, below):
    """By the f-sum rule, ∫ dE E Im ε = 2π² α n / m_e, from the transitions below an energy."""
    unscreened = hidx.material(name, screening="none")["form_factor"]
    part = unscreened.sel(q=slice(0.4 * ALPHA * M_E, 0.8 * ALPHA * M_E), energy=slice(below))
    loss_times_volume = 8 * np.pi**2 * ALPHA**2 * M_E**2 * part / part["q"] ** 5
    integral = 0.1 * (part["energy"] * loss_times_volume).sum("energy").mean()
    return float(integral) * M_E / (2 * np.pi**2 * ALPHA)


def test_unscreened_silicon_has_eight_valence_electrons():
    assert electrons_in_a_cell("Si-ae", below=60) == pytest.approx(8, rel=0.1)


def test_below_its_3d_shells_gallium_arsenide_has_germaniums_electrons():
    germanium = electrons_in_a_cell("Ge-ae", below=20)
    assert electrons_in_a_cell("GaAs-ae", below=20) == pytest.approx(germanium, rel=0.1)


def test_germanium_is_within_0_7_to_1_45_of_qcdark(reference):
    theirs = hidx.material(reference / "qcdark/Ge_final.hdf5", screening="thomas-fermi")
    ours = hidx.material("Ge-ae", ionization="step")
    response = hidx.response([ours, theirs], m_chi="10:1000:5", n_e=9)["response"].compute()
    for halo in (shm, stream):
        ours, theirs = response.values @ step_heights(halo, response["v_min"].values)
        seen = theirs > 0  # at 10 MeV the stream cannot reach the last bins
        ratio = ours[seen] / theirs[seen]
        assert seen.mean() > 0.9 and ratio.min() > 0.7 and ratio.max() < 1.45


def test_silicon_is_within_0_7_to_1_45_of_qcdark():
    # QCDark's table with Ramanathan and Kurinsky's yield, from the tests of DMeRates.
    theirs = [7.292, 5.784, 4.357, 2.538, 1.611, 1.143, 0.8528, 0.6536, 0.5400, 0.4261]
    halo = {"name": "shm", "v_0": 238, "v_E": 250.2, "v_esc": 544}
    mock = mock_of("A", "Si-ae", m_chi=1000, sigma_e=1e-39, rho=0.3, halo=halo)
    ratio = mock["counts"].values.ravel() / theirs
    assert ratio.min() > 0.7 and ratio.max() < 1.45


def test_silicon_gives_damic_ms_official_limit(reference):
    name = "limits/DAMIC-M_2025_OFFICIALRESULT_QCDark_DMe_heavymediator.txt"
    published = pd.read_csv(reference / name, comment="#").query("mass_ev >= 9e6")
    response = hidx.response("Si-ae", m_chi=published["mass_ev"] / 1e6, F_DM="heavy", n_e=5)
    limits = hidx.cross_section_limits(response, "damic-m-2025", halo="shm-2021", rho=0.3, toys=0)
    with pytest.warns(hidx.HidxWarning, match="beyond_reach"):
        ratio = limits["sigma_e"].values.ravel() / published["limit90CL_cm2"].values
    assert ratio.min() > 0.6 and ratio.max() < 1.4
