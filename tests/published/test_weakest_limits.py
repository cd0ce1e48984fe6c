"""DAMIC-M's limit under each set of halos, against a separate calculation."""

import numpy as np
import pytest
from support import quietly

import hidx

ISOTROPIC = {"name": "isotropic", "v_esc": 544}
INF = np.inf
# The weakest limit over that of shm-2021 at 3, 10 and 100 MeV, and where freeze-in is excluded.
EXPECTED = [
    ("shm-2021", [1, 1, 1], [3.3, 420]),
    ({"name": "shm-2021", "share": 0.5}, [2.09, 2.02, 2.00], [4.1, 104]),
    ("tng50", [8.9, 2.24, 1.95], [5.2, 109]),
    ({"name": "shm-2021", "v_0": [200, 280], "v_esc": [480, 600]}, [11, 2.89, 2.15], [5.7, 95]),
    # At 3 MeV this set reaches only the tail of P(2). Its 77 is not from the separate calculation,
    # whose tail was too low, but from hidx with Ramanathan and Kurinsky's table.
    (ISOTROPIC | {"rms": [240, 340]}, [77, 3.29, 1.69], [7.3, 139]),
    (ISOTROPIC, [INF, None, 43], []),
    ("any", [INF, INF, INF], []),
]


@pytest.fixture(scope="module")
def light():
    masses = ["3:500:16", 10, 100]
    return hidx.response("Si-ae", m_chi=masses, F_DM="light", n_e=5, v_min="5:1000:200").compute()


@pytest.mark.slow
@pytest.mark.xdist_group("weakest limits")
@pytest.mark.parametrize(("halos", "ratios", "excluded"), EXPECTED)
def test_the_weakest_limit_of_damic_m(light, reference, halos, ratios, excluded):
    if halos == "tng50":
        table = reference / "halos/tng50_scaled_geocentric.csv"
        halos = {"file": table, "kind": "f", "speed_unit": "km/s", "normalize": True}
    with quietly():
        found = hidx.cross_section_limits(light, "damic-m-2025", halos=halos, rho=0.3, toys=0)
        limit = found["sigma_e"].squeeze().compute()
    over_standard = limit.sel(m_chi=[3, 10, 100]).values / [6.6e-37, 7.8e-38, 3.2e-37]
    for ours, theirs in zip(over_standard, ratios, strict=True):
        if theirs is None:
            assert ours > 1000
        elif theirs > 5:
            assert theirs / 2 <= ours <= 2 * theirs
        else:
            assert ours == pytest.approx(theirs, rel=0.05)
    masses = np.geomspace(3, 500, 1000)
    line = np.log(np.loadtxt(reference / "limits/FreezeIn.txt", usecols=(0, 2)) * [1000, 1]).T
    ours = np.interp(np.log(masses), np.log(limit["m_chi"]), np.log(limit.values.clip(max=1)))
    below = masses[ours < np.interp(np.log(masses), *line)]
    assert [*below[:1], *below[-1:]] == pytest.approx(excluded, rel=0.1)
