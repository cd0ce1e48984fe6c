"""Isotropic sets with a speed of the Earth, or a range of it."""

import numpy as np
import pytest
from support import quietly

import hidx
from hidx.files import builtin
from hidx.formats.text import read_toml
from hidx.halos.sets import halo_set, recorded
from hidx.physics.orbit import EARTH_SPEED, MARCH_SPEED

SPEEDS = np.linspace(2, 1000, 500)
RMS = {"name": "isotropic", "rms": [240, 340]}


@pytest.fixture(scope="module")
def silicon():
    return hidx.response("Si-ae", m_chi=[2, 5, 30, 1000], F_DM="light", n_e=5).compute()


def limit(response, halos):
    with quietly():
        found = hidx.cross_section_limits(response, "damic-m-2025", halos=halos, rho=0.3, toys=0)
        return found["sigma_e"].values.ravel()


@pytest.mark.parametrize("timed", [False, True])
def test_the_default_speed_is_that_of_march(timed):
    given, default = (
        halo_set(halos).columns(SPEEDS, timed).heights
        for halos in ({"name": "isotropic", "v_E": MARCH_SPEED}, "isotropic")
    )
    assert np.array_equal(given, default)


def test_the_mean_squared_speeds_span_the_range():
    """⟨v²⟩ = ⟨u²⟩ + ⟨v_E²⟩, and a step of height h at v holds the share h v of the particles."""
    corners = halo_set(RMS | {"v_E": [200, 290], "v_esc": 544}).columns(SPEEDS, False)
    found = np.sqrt(SPEEDS**3 @ corners.yearly_mean)
    for end, rms, v_E in ((found.min(), 240, 200), (found.max(), 340, 290)):
        earth = np.mean((EARTH_SPEED + v_E - MARCH_SPEED) ** 2)
        assert end == pytest.approx(np.sqrt(rms**2 + earth), abs=0.5)


@pytest.mark.slow
def test_a_slow_maxwellian_escapes_only_the_set_with_another_earths_speed(silicon):
    slow = limit(silicon, {"name": "shm", "v_0": 205, "v_E": 220.7})
    assert (slow > limit(silicon, RMS | {"v_esc": 544})).any()
    assert (slow <= limit(silicon, RMS | {"v_esc": 544, "v_E": 220.7})).all()


@pytest.mark.slow
def test_each_rung_of_the_survey_is_weaker_than_the_one_before(silicon):
    rungs = read_toml(builtin("recipes")["survey"])["each"]["set"].values()
    limits = np.array([limit(silicon, rung["halos"]) for rung in rungs])
    assert len(limits) == 6 and (limits[1:] >= limits[:-1]).all()


def test_a_fit_records_the_range(silicon):
    halos = {"name": "isotropic", "v_E": [220, 280]}
    fit = hidx.fit(silicon, "damic-m-2025", halos=halos)
    assert recorded(fit).isotropic == halo_set(halos).isotropic
    assert fit["halos"] == "isotropic (v_E 220 to 280)"


@pytest.mark.parametrize(
    ("halos", "message"),
    [
        (RMS | {"v_E": [280, 220]}, "is empty"),
        (RMS | {"v_E": 10}, "at least the speed of the orbit"),
        ({"name": "isotropic", "v_E": 1100}, "so high a v_E"),
        ([RMS | {"v_esc": 500 + n / 10} for n in range(2000)], "2,000 isotropic sets"),
        ([RMS | {"v_esc": 500 + n} for n in range(50)], "corners, which need"),
    ],
)
def test_a_set_that_is_empty_or_too_large_is_refused(halos, message):
    with pytest.raises(hidx.HidxError, match=message):
        halo_set(halos).columns(SPEEDS, True)


def test_a_repeated_set_counts_once():
    assert halo_set([RMS] * 2000).isotropic == halo_set(RMS).isotropic
