"""The benchmark `freeze-out`, and DAMIC-M's verdict on it and on other form factors."""

import numpy as np
import pytest

import hidx
from hidx.physics.freeze_out import freeze_out

pytestmark = pytest.mark.filterwarnings("ignore::hidx.HidxWarning")
ANALYSIS = {"rho": 0.3, "toys": 0}


def test_the_line_follows_its_source(reference):
    mass_in_gev, y = np.loadtxt(
        reference / "relic/relic-target-scalar.csv", delimiter=",", skiprows=1
    )[1:-1].T
    reduced = 1 / (1 / mass_in_gev + 1 / 0.511e-3)
    theirs = 16 * np.pi / 137.036 * y * reduced**2 / mass_in_gev**4 * 3.8938e-28
    assert freeze_out(1e3 * mass_in_gev) / theirs == pytest.approx(1, rel=0.023)


def test_the_line_has_its_known_values_and_is_not_extrapolated():
    known = [7.05e-37, 3.89e-38, 5.76e-39, 4.88e-40]
    assert freeze_out([2, 10, 30, 100]) / known == pytest.approx(1, rel=0.03)
    assert np.isnan(freeze_out([0.9, 2000])).all()


@pytest.mark.slow
def test_where_damic_m_excludes_it():
    response = hidx.response("Si-ae", m_chi="1:100:21", F_DM="heavy", n_e=6).compute()
    sets = ["shm-2021", {"name": "shm", "v_0": [200, 280], "v_esc": [480, 600]}, "isotropic"]
    limits = [
        hidx.cross_section_limits(response, "damic-m-2025", halos=h, **ANALYSIS) for h in sets
    ]
    ladder = hidx.ladder(*limits, benchmark="freeze-out").squeeze().compute()
    assert ladder["excluded_from"].values[:2] == pytest.approx([2.5, 4.1], rel=0.15)
    assert ladder["excluded_to"].values[:2] == pytest.approx([31, 23], rel=0.15)
    assert ladder["verdict"].values[2] == "excluded nowhere"
    assert "European Strategy" in ladder.attrs["references"]


@pytest.mark.slow
def test_damic_ms_limits_with_rising_form_factors_are_those_of_a_plain_sum():
    F_DM = ["q", "q^2", lambda q: (q / 3728.9) ** 2]
    response = hidx.response("Si-ae", m_chi=100, F_DM=F_DM, n_e=6)
    limits = hidx.cross_section_limits(response, "damic-m-2025", halo="shm-2021", **ANALYSIS)
    known = [2.68e-40, 1.51e-42, 1.51e-42]
    assert limits["sigma_e"].values.ravel() / known == pytest.approx(1, rel=0.02)
