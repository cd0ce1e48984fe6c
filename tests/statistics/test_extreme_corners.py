"""The corners that a large set's limits are spent on hold its weakest and its strongest."""

import numpy as np
import pytest
from support import quietly

import hidx
from hidx.statistics import weakest


@pytest.mark.slow
def test_testing_the_corners_first_changes_no_limit(monkeypatch):
    response = hidx.response("Si-ae", m_chi=[4, 100], F_DM="light", n_e=5).compute()
    warm = {"name": "isotropic", "rms": [240, 340], "v_esc": 600}

    def limits():
        with quietly():
            found = hidx.cross_section_limits(
                response, "damic-m-2025", halos=warm, rho=0.3, method="cls", toys=0
            ).compute()
        return np.append(found["sigma_e"], found["strongest"])

    picked = limits()
    monkeypatch.setattr(weakest, "SAMPLE", 1)  # a sample of one says least about the others
    assert limits() == pytest.approx(picked, rel=1e-3)
    monkeypatch.setattr(weakest, "RIVALS", 10**6)  # every corner gets its limit
    assert limits() == pytest.approx(picked, rel=1e-3)
