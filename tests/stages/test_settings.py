"""Each setting must change the output, and in the way that it says."""

import math

import numpy as np
import pytest
from support import mock_of, write

import hidx
from hidx import HidxError, HidxWarning
from hidx.physics.halo_functions import shm


def rates(material="Si", **settings):
    return mock_of("B", material, n_e=4, **settings)["counts"].values.ravel()


@pytest.mark.parametrize(
    "settings",
    [
        *({"halo": {"name": "shm", key: 300}} for key in ("v_0", "v_E", "v_esc")),
        {"halo": "shm-2021", "rho": 0.4},
        {"m_chi": "0.02 GeV"},
        {"sigma_e": 2e-37},
        {"rho": 0.3},
        {"exposure": "2 kg yr"},
        {"background": 1000},
        {"resolution": 0.3},
        *({"F_DM": mediator} for mediator in ("light", "1/q", "10 keV")),
    ],
    ids=str,
)
def test_a_setting_of_the_mock_changes_it(settings):
    assert abs(rates(**settings) / rates() - 1).max() > 0.01


@pytest.mark.parametrize("key", ["v_stream", "sigma"])
def test_a_setting_of_the_stream_changes_it(key):
    assert abs(rates(halo={"name": "stream", key: 250})[0] / rates(halo="stream")[0] - 1) > 0.01


@pytest.mark.parametrize(
    "settings",
    [
        {"band_gap": 1.1},
        {"pair_energy": 3.6},
        {"density": 2},
        {"cell_mass": 60},
        {"screening": "thomas-fermi"},
    ],
    ids=str,
)
def test_a_setting_of_the_material_changes_it(settings):
    assert abs(rates(hidx.material("Si", **settings)) / rates() - 1).max() > 0.01


def test_one_halo_in_all_its_forms():
    speed = np.arange(0.0, 800)
    density = -speed * np.gradient(shm(speed), speed)
    write(
        "v.csv",
        "speed [m/s],f\n"
        + "".join(f"{1e3 * v},{abs(f)}\n" for v, f in zip(speed, density, strict=True)),
    )
    forms = [
        {"name": "shm", "v_0": "2.2e5 m/s", "v_E": 232, "v_esc": 544},
        shm,
        lambda v: shm(np.array(math.fabs(v))),
        "v.csv",
        {"speed": speed, "density": abs(density)},
        [{"name": "shm", "weight": 0.75}, {"name": "shm", "weight": 0.25}],
    ]
    for halo in forms:
        assert rates(halo=halo) == pytest.approx(rates(), rel=1e-3)
    assert rates(halo="shm-2021", rho=0.4) == pytest.approx(
        rates(halo={"name": "shm", "v_0": 238, "v_E": 253.7})
    )


def test_a_mixture_is_the_weighted_sum():
    mixed = rates(halo=[{"name": "shm", "weight": 0.8}, {"name": "stream", "weight": 0.2}])
    assert mixed == pytest.approx(0.8 * rates() + 0.2 * rates(halo="stream"))


@pytest.mark.parametrize(
    ("halo", "message"),
    [
        ("smh", "Did you mean 'shm'"),
        ({"name": "shm", "v0": 230}, "Did you mean 'v_0'"),
        ({"name": "shm", "v_0": -1}, "above 0"),
        (lambda v: v**2 * np.exp(-((v / 220) ** 2)), "must not rise"),
        (lambda v: shm(v) * 1e-5, "s/km"),
        ([{"name": "shm"}], "needs a weight"),
        ("bare.txt", "speed has no unit"),
    ],
)
def test_what_is_no_halo_is_refused(halo, message):
    write("bare.txt", "0 0\n200 1\n400 0\n")
    with pytest.raises(HidxError, match=message):
        rates(halo=halo)


def test_any_grid_of_speeds_gives_the_same_columns():
    uneven = hidx.response("Si", m_chi=50, v_min=[700, 130, "400 km/s"])["response"]
    assert uneven.equals(hidx.response("Si", m_chi=50)["response"].sel(v_min=[130, 400, 700]))


def test_a_table_of_the_step_model_is_the_step_model():
    edges = 1.2 + 3.8 * np.arange(7)
    rows = [(e + d, n + (d > 0)) for n, e in enumerate(edges) for d in (-1e-6, 1e-6)]
    write(
        "p.dat",
        "".join(f"{e} " + " ".join(str(int(n == k)) for k in range(1, 8)) + "\n" for e, n in rows),
    )
    assert rates(hidx.material("Si", ionization="p.dat")) == pytest.approx(rates(), rel=1e-4)
    with pytest.raises(HidxError, match="no effect"):
        hidx.material("Si", ionization="p.dat", band_gap=1)


def test_a_bin_beyond_the_table_warns_wherever_it_is_used():
    with pytest.warns(HidxWarning, match="ends at 50 eV, so n_e ≥ 13"):
        response = hidx.response("Si", m_chi=100, n_e=14)
    with pytest.warns(HidxWarning, match="n_e ≥ 13"):
        mock = mock_of("A", "Si", n_e=13)
    with pytest.warns(HidxWarning, match="n_e ≥ 13"):
        hidx.fit(response, mock)
    with pytest.warns(HidxWarning, match="n_e ≥ 13"):
        hidx.predict(response, hidx.fit(response, "sensei-2020"))


def test_two_tables_of_one_element_stand_side_by_side():
    screened = hidx.material("Si", screening="thomas-fermi", name="Si-screened")
    response = hidx.response(["Si", screened], m_chi=10, F_DM="light", n_e=4)
    plain, less = (
        hidx.cross_section_limits(response, hidx.spectrum("sensei-2020", material=m))["sigma_e"]
        for m in ("Si", "Si-screened")
    )
    assert less > 1.05 * plain
    with pytest.warns(HidxWarning, match="later one is Si-2"):
        assert list(hidx.response(["Si", "Si"])["material"]) == ["Si", "Si-2"]


def test_each_material_may_have_its_own_bins():
    response = hidx.response(["Si", "Ge"], m_chi=50, n_e={"Si": 4, "Ge": 15})
    assert hidx.fit(response, hidx.spectrum("sensei-2020", "edelweiss-2020"))["dof"] == 9
    with pytest.raises(HidxError, match="lacks n_e = 5 for Si"):
        hidx.fit(response, mock_of("A"))


@pytest.mark.parametrize(
    "settings",
    [
        {"m_chi": "1:10:1000000000"},
        {"m_chi": range(1, 10**10)},
        {"m_chi": "1:10:100000", "v_min": "1:1000:2000", "n_e": 1000},
        {"v_min": "1:1000:5000"},
        {"v_min": 1e5},
        {"n_e": 10**9},
    ],
    ids=str,
)
def test_a_grid_past_the_limits_is_refused(settings):
    with pytest.raises(HidxError, match="over the limit"):
        hidx.response("Si", **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"m_chi": -1},
        {"m_chi": np.nan},
        {"m_chi": []},
        {"m_chi": "1,000"},
        {"n_e": 2.5},
        {"n_e": 0},
        {"F_DM": 2},
    ],
    ids=str,
)
def test_an_impossible_grid_is_refused(settings):
    with pytest.raises(HidxError, match=next(iter(settings))):
        hidx.response("Si", **settings)
