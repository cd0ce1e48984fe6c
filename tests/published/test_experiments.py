"""What the collaborations published."""

import numpy as np
import pandas as pd
import pytest
from support import mock_of, quietly, status

import hidx
from hidx.physics.halo_functions import shm, step_heights, tilde_factor


def test_senseis_limit_on_the_cross_section(reference):
    mass, theirs = np.loadtxt(reference / "limits/SENSEI2020MinosFDM1Data.csv", delimiter=",").T
    masses = np.geomspace(10, 1000, 9)
    response = hidx.response("Si", m_chi=masses, F_DM="heavy", n_e=4)
    halo = {"name": "shm", "v_0": 230, "v_E": 240, "v_esc": 600}
    limits = hidx.cross_section_limits(response, "sensei-2020", halo=halo, rho=0.3)
    published = np.exp(np.interp(np.log(masses), np.log(mass), np.log(theirs)))
    assert limits["method"].item() == "single_bin"
    assert limits["sigma_e"].values.ravel() / published == pytest.approx(1, rel=0.35)


@pytest.mark.parametrize("settings", [{}, {"toys": 0}], ids=["calibrated", "asymptotic"])
def test_damic_ms_limit_on_the_cross_section(reference, settings):
    name = "limits/DAMIC-M_2025_QEDark_DMe_heavymediator.txt"
    published = pd.read_csv(reference / name, comment="#").query("mass_ev >= 9e6")
    silicon = hidx.material("Si", ionization=reference / "ionization/p100K.dat")
    response = hidx.response(silicon, m_chi=published["mass_ev"] / 1e6, F_DM="heavy", n_e=5)
    limits = hidx.cross_section_limits(
        response, "damic-m-2025", halo="shm-2021", rho=0.3, **settings
    )
    assert limits["method"].item() == "profile"
    ratio = limits["sigma_e"].values.ravel() / published["limit90CL_cm2"].values
    assert ratio == pytest.approx(1, rel=0.3)


def test_xenon1ts_expected_signals(reference):
    rows = pd.read_csv(reference / "xenon1t/5d_results_dmelectron.csv").query("mass_gev >= 0.05")
    with quietly():
        response = hidx.response(
            reference / "wimprates", m_chi=rows["mass_gev"] * 1e3, F_DM="heavy", n_e=90
        )
    heights = step_heights(shm, response["v_min"].values)
    rates = (response["response"].compute().squeeze() * heights).sum("v_min")
    for row, rate in list(zip(rows.itertuples(), rates, strict=True))[::2]:
        region = hidx.spectrum(reference / "xenon1t", s2_edges=[row.s2_roi_min, row.s2_roi_max])
        events = (rate * region["acceptance"] * region["exposure"]).sum()
        events *= tilde_factor(row.mass_gev * 1e3, row.limit_cm2, 0.3)
        assert region["counts"].item() == row.n_observed
        assert events == pytest.approx(row.n_expected_signal_mean, rel=0.25)


def over_published(reference, experiment, curve, table, masses, halo, n_e):
    path = reference / "limits/heavy" / curve
    mass, theirs = np.loadtxt(path, delimiter="," if path.suffix == ".csv" else None).T
    with quietly():
        response = hidx.response(table, m_chi=masses, F_DM="heavy", n_e=n_e)
        spectrum = hidx.spectrum(experiment, material=response["material"].item())
        limits = hidx.cross_section_limits(response, spectrum, halo=halo, rho=0.3, toys=0)
        ours = limits["sigma_e"].values.ravel()
    return ours / np.exp(np.interp(np.log(masses), np.log(mass), np.log(theirs)))


@pytest.mark.parametrize("name", ["xenon10", "xenon100"])
def test_the_limits_of_xenon10_and_xenon100(reference, name):
    curve, table = f"{name.upper()}_2017FDM1Data.csv", reference / "wimprates"
    ratios = over_published(reference, name, curve, table, [30, 100, 1000], "shm", 20)
    assert ratios == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize(
    "masses",
    [
        [3, 10],
        pytest.param([1], marks=pytest.mark.xfail(strict=True, reason="1.93: their k-grid")),
    ],
)
def test_senseis_limit_from_single_electrons(reference, masses):
    curve = "snolab_1e_heavy_limit_qcdark.csv"
    ratios = over_published(reference, "sensei-snolab-1e", curve, "Si-ae", masses, "shm-2021", 1)
    assert ratios == pytest.approx(1, rel=0.4)


@pytest.mark.slow
def test_darksides_limit_of_2022_lies_between_those_of_two_tables(reference):
    own, theirs = (
        over_published(
            reference, "darkside-50-2022", "DarkSide2022FDM1.csv", table, [100, 900], "shm-2021", 9
        )
        for table in ("Ar-ae", hidx.material(reference / "obscura", name="Ar"))
    )
    assert ((own > 0.5) & (own < 1) & (theirs > 1) & (theirs < 2)).all()


def test_the_limits_of_two_calorimeters_to_a_factor_of_two(reference):
    """Their collaborations' windows and signal models are not known, so no closer match is due."""
    germanium = hidx.material("Ge", ionization="fano", fano_factor=0.15)
    silicon = hidx.material("Si", ionization=reference / "ionization/p100K.dat")
    for comparison in (
        ("edelweiss-2020-release", "EDELWEISS.txt", germanium, [1, 3, 10], "shm", 7),
        ("supercdms-hvev-2020", "CDMS-HVeV.txt", silicon, [10, 100, 900], "shm-2021", 6),
    ):
        assert (abs(np.log2(over_published(reference, *comparison))) < 1).all()


@pytest.fixture(scope="module")
def three_targets(reference):
    materials = ["Si", "Ge", hidx.material(reference / "wimprates")]
    response = hidx.response(materials, m_chi=["10:1000:21", 50], F_DM="heavy").compute()
    mock = mock_of("A", materials, exposure=["1 kg yr", "1 kg yr", "10 kg yr"])
    return response, mock, hidx.fit(response, mock).compute()


def test_a_joint_mock_of_si_ge_and_xe_recovers_its_mass(three_targets):
    response, _, fit = three_targets
    with quietly():
        interval = hidx.mass_interval(response, fit, toys=0).compute().squeeze()
    assert interval["best"] == pytest.approx(50, rel=0.01)
    assert 35 < interval["lower"] < 50 < interval["upper"] < 70


def test_every_stage_works_on_xenon_with_crystals(three_targets):
    response, mock, fit = three_targets
    at = {"m_chi": 50}
    for stage in (hidx.rest, hidx.band, hidx.flat_directions):
        assert status(stage(response, fit, **at)) == "solved"
    rates = hidx.predict(response, fit, material="Xe", cl=0.9, **at).compute().squeeze()
    true = mock["rate"].sel(material="Xe").values
    assert ((rates["lower"] < true) & (true < rates["upper"])).all()
    for stage in (hidx.goodness_of_fit, hidx.compatibility):
        assert stage(response, fit, toys=20, **at)["p_value"] > 0.9
    limits = hidx.cross_section_limits(response, mock, **at)["sigma_e"].values.ravel()
    assert limits / 1e-37 == pytest.approx(1.01, abs=0.01)
    assert np.isfinite(hidx.eta_limits(response, mock, **at)["upper"].sel(v_min=500)).all()


@pytest.mark.slow
def test_darkside_limits_with_obscuras_argon(reference):
    argon = hidx.material(reference / "obscura", name="Ar")
    response = hidx.response(argon, m_chi=100, F_DM="heavy", n_e=15)
    with pytest.warns(hidx.HidxWarning, match="ionisation model 'measured'"):
        limit = hidx.cross_section_limits(response, "darkside-50")["sigma_e"].values.item()
    # At the limit, the best bin holds its 90% Poisson limit.
    mock = mock_of("A", argon, m_chi=100, sigma_e=limit, exposure="6786 kg day", n_e=range(3, 16))
    observed = hidx.spectrum("darkside-50")["counts"].values
    allowed = observed + 1.2816 * np.sqrt(observed) + 1.2
    assert (mock["counts"].values / allowed).max() == pytest.approx(1, rel=0.02)
