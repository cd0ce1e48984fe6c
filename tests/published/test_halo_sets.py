"""A signal's mass and cross section under each set of halos, against a separate calculation."""

import numpy as np
import pytest
from support import clarabel_x, quietly, status

import hidx
from hidx.physics.halo_functions import tilde_factor

TABLES = ["Si-ae", "Ge-ae"]
SIGNALS = [(10, "heavy"), (50, "heavy"), (50, "light")]
ISOTROPIC = {"name": "isotropic", "v_esc": 544}
SETS = {
    "one": "shm-2021",
    "maxwellians": {"name": "shm-2021", "v_0": [200, 280], "v_esc": [480, 600]},
    "tng50": None,
    "isotropic": ISOTROPIC,
    "rms": ISOTROPIC | {"rms": [240, 340]},
    "half": {"name": "shm-2021", "share": 0.5},
    "any": "any",
}
INF = np.inf
# For each signal: the masses in MeV, and σ_e over the truth at the true mass.
EXPECTED = {
    "one": [(9.8, 10.2, 0.99, 1.01), (46, 55, 0.98, 1.02), (20, INF, 0.94, 1.06)],
    "maxwellians": [(7.9, 11.4, 0.96, 1.10), (44, 58, 0.96, 1.07), (7.3, INF, 0.85, 1.25)],
    "tng50": [(8.2, 11.9, 0.91, 1.35), (43, 61, 0.93, 1.19), (10.5, INF, 0.85, 1.52)],
    "isotropic": [(7.6, 12.7, 0.92, 1.21), (41, 64, 0.96, 1.05), (4.6, INF, 0.79, 1.31)],
    "half": [(4.9, 12.2, 0.78, 2.03), (36, 66, 0.88, 2.04), (2.1, INF, 0.72, 2.13)],
    "any": [(4.9, 13, 0.67, INF), (32, INF, 0.82, INF), (2.1, INF, 0.62, INF)],
}
EXPECTED["rms"] = EXPECTED["isotropic"]


@pytest.fixture(scope="module")
def fine():
    masses = ["1:1000:91", 50]
    return hidx.response(TABLES, m_chi=masses, n_e=9, v_min="5:1000:200").compute()


def signal(m_chi, F_DM, **settings):
    common = {"halo": "shm-2021", "rho": 0.3, "n_e": 9, "background": 10}
    return hidx.mock(TABLES, m_chi=m_chi, F_DM=F_DM, exposure="0.1 kg year", **common | settings)


@pytest.mark.slow
@pytest.mark.xdist_group("halo sets")
@pytest.mark.parametrize("name", SETS)
def test_masses_and_cross_sections_of_three_signals(name, fine, request):
    halos = SETS[name]
    if name == "tng50":
        table = request.getfixturevalue("reference") / "halos/tng50_scaled_geocentric.csv"
        halos = {"file": table, "kind": "f", "speed_unit": "km/s", "normalize": True}
    for (m_chi, F_DM), expected in zip(SIGNALS, EXPECTED[name], strict=True):
        with quietly():
            fit = hidx.fit(fine, signal(m_chi, F_DM), F_DM=F_DM, halos=halos).compute()
            masses = hidx.mass_interval(fine, fit, toys=0).compute()
            sigma = hidx.cross_section_interval(fine, fit, rho=0.3, m_chi=m_chi).compute()
        ends = ("lower", "upper")
        assert [masses[end].item() for end in ends] == pytest.approx(expected[:2], rel=0.1)
        assert [sigma[end].item() / 1e-37 for end in ends] == pytest.approx(expected[2:], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "halos, expected", [("shm-2021", (39, 63)), (ISOTROPIC, (32, 85)), ("any", (23, INF))]
)
def test_masses_with_imperfect_tables(halos, expected):
    grid = {"m_chi": "15:1000:31", "F_DM": "heavy", "n_e": 9, "v_min": "5:1000:200"}
    response = hidx.response(TABLES, yields=["cascade", "step"], **grid).compute()
    with quietly():
        counts = signal(47.5, "heavy")
        fit = hidx.fit(response, counts, halos=halos, signal_error=0.15, tables="all").compute()
        masses = hidx.mass_interval(response, fit, toys=0).compute()
    assert (masses["lower"].item(), masses["upper"].item()) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("share", [0, 0.5])
def test_the_ends_agree_with_clarabel(share, joint):
    """The corners are built here, from the response and the halo's formula alone."""
    response = hidx.response(TABLES, m_chi=[9, 10], F_DM="heavy", n_e=9).compute()
    counts = signal(10, "heavy", toys=1, seed=3).compute()
    with quietly():
        fit = hidx.fit(response, counts, halos={"name": "shm-2021", "share": share}).compute()
        found = hidx.cross_section_interval(response, fit, rho=0.3, joint=joint).compute()
    speeds, seen = response["v_min"].values, counts["counts"].values.ravel()
    eta = hidx.physics.halo_functions.shm_2021(speeds - 5)
    corners = share * -np.diff(eta, append=0)[:, None] + (1 - share) * np.diag(1 / speeds)
    for mass in (9, 10):
        matrix = 0.1 * response["response"].sel(m_chi=mass).values.reshape(18, -1) @ corners
        columns = matrix[:, matrix.any(0)] * tilde_factor(mass, 1e-37, 0.3)
        deviance = (
            fit["deviance"].min() + 4.605 if joint else fit["deviance"].sel(m_chi=mass) + 2.706
        )
        for end, sign in [("lower", 1), ("upper", -1)][: 2 if share else 1]:
            total = np.ones(columns.shape[1])
            x = clarabel_x(columns, seen, np.full(18, 10.0), sign * total, deviance.item())
            assert found[end].sel(m_chi=mass).item() / 1e-37 == pytest.approx(x.sum(), rel=0.01)
    assert share or np.isinf(found["upper"]).all()


def test_a_region_is_empty_at_masses_that_do_not_fit():
    response = hidx.response(TABLES, m_chi=[5, 10, 20], F_DM="heavy", n_e=9).compute()
    fit = hidx.fit(response, signal(10, "heavy"), halos="shm-2021", keep_steps=False)
    with pytest.warns(hidx.HidxWarning, match="under three masses"):
        region = hidx.cross_section_interval(response, fit, rho=0.6, joint=True).compute()
    assert status(region) == ["outside", "coarse", "outside"]
    assert region["best"].values.ravel() / 1e-37 == pytest.approx(
        [np.nan, 0.5, np.nan], rel=1e-3, nan_ok=True
    )
    part = hidx.cross_section_interval(response, fit, rho=0.6, joint=True, m_chi=20).compute()
    assert status(part) == "outside"


def test_with_no_upper_end_the_best_value_holds_no_hidden_particles():
    response = hidx.response(TABLES, m_chi="9:12:7", F_DM="heavy", n_e=9).compute()
    with quietly():
        fit = hidx.fit(response, signal(10, "heavy"))
        found = hidx.cross_section_interval(response, fit, rho=0.3).compute()
    assert ((found["lower"] < found["best"]) & (found["best"] < 2 * found["lower"])).all()


def test_a_family_records_the_speeds_of_the_earth_that_it_used():
    response = hidx.response(TABLES, m_chi=10, F_DM="heavy", n_e=9)
    family = {"name": "shm-2021", "v_0": [200, 280], "points": 2}
    fit = hidx.fit(response, signal(10, "heavy"), halos=family)
    assert fit["member_name"].values[0] == "shm-2021 (v_0 200, v_E 215.7)"
    assert "215.7" in fit.attrs["lineage"] and "295.7" in fit.attrs["lineage"]
