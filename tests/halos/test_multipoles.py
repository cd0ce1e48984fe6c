import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss, legvander

from hidx import HidxError
from hidx.halos.halo_set import recorded
from hidx.halos.multipoles import multipoles
from hidx.halos.sets import halo_set
from hidx.halos.shells import Shells
from hidx.physics.halo_functions import shm
from hidx.physics.orbit import EARTH_SPEED
from hidx.products.build import build

SPEEDS = np.linspace(10, 1000, 100)
RATE = (SPEEDS - 400).clip(0) ** 2
U = np.linspace(0, 600, 61)
TABLE = {"speed": U, "density": U**2 * (600 - U), "frame": "galactic", "normalize": True}
SETS = {
    "named": "shm-2021",
    "table": TABLE,
    "mixture": [{"name": "shm-2021", "weight": 0.7}, {**TABLE, "weight": 0.3}],
    "family": {"name": "shm", "v_0": [200, 280], "points": 2},
    "own densities": {"members": ["shm", "shm-2021"], "rho": [0.2, 0.5]},
    "shells": "isotropic",
    "pairs of shells": {"name": "isotropic", "rms": [260, 300], "v_esc": 500, "v_E": [240, 260]},
    "both": ["shm", {"name": "isotropic", "v_esc": 400}],
}


def test_a_maxwellians_multipoles_are_those_of_a_direct_integral():
    v, (cosine, weights) = np.arange(0.25, 800, 0.5)[:, None], leggauss(1500)
    u2 = v**2 + 253.7**2 - 2 * v * 253.7 * cosine
    g = v**2 * (np.exp(-u2 / 238**2) * (u2 < 544**2) * weights) @ legvander(cosine, 24)
    direct = np.interp(v[:, 0], SPEEDS, RATE) / v[:, 0] @ g / g[:, 0].sum()
    ours = multipoles(halo_set("shm-2021"), SPEEDS, 24, None).heights[0, 0] @ RATE
    assert ours == pytest.approx(direct, abs=3e-4 * direct[0])


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("name", SETS)
def test_the_monopoles_are_the_sets_own_columns(name, timed):
    halos = halo_set(SETS[name])
    columns = halos.columns(SPEEDS, timed)
    if timed:
        phases = [EARTH_SPEED.argmin(), EARTH_SPEED.argmax()]
        theirs = (columns.heights @ RATE) @ columns.year[phases].T
        ours = multipoles(halos, SPEEDS, 2, EARTH_SPEED[phases]).heights[:, :, 0] @ RATE
    else:
        theirs = columns.heights @ RATE
        ours = multipoles(halos, SPEEDS, 2, None).heights[:, :, 0] @ RATE
    assert ours == pytest.approx(theirs, rel=1e-3, abs=1e-4 * theirs.max())


def test_a_fit_at_a_site_gives_its_halos_directions_back():
    halos = halo_set(SETS["family"])

    def again(has_site):
        variables, coords = halos.record(SPEEDS, True, has_site)
        return recorded(build("fit", variables, coords | {"v_min": SPEEDS}))

    np.testing.assert_allclose(
        multipoles(again(True), SPEEDS, 4).heights, multipoles(halos, SPEEDS, 4).heights
    )
    with pytest.raises(HidxError, match="did not record the directions"):
        multipoles(again(False), SPEEDS, 4)


@pytest.mark.parametrize(
    ("halos", "why"),
    [
        ("any", "holds streams"),
        ({"name": "shm", "share": 0.5}, "holds streams"),
        ("stream", "no direction in the Galaxy"),
    ],
)
def test_halos_with_no_symmetry_about_the_wind_are_refused(halos, why):
    with pytest.raises(HidxError, match=why):
        multipoles(halo_set(halos), SPEEDS, 2)


def test_a_halo_that_is_not_isotropic_is_refused():
    def rotating(v_E):
        return lambda v_min: shm(v_min, v_E=v_E / 2)

    with pytest.raises(HidxError, match="not isotropic"):
        Shells.of("rotating", rotating, 232)
