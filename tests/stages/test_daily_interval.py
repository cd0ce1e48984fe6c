"""σ_e with no assumed density."""

import numpy as np
import pytest
import scipy

import hidx
from hidx.products.build import meanings

SIGMA = 2e-34
SEARCH = {"m_chi": 2, "F_DM": "light", "sigma_e": SIGMA, "halo": "shm-2021", "n_e": 2}
SEARCH |= {"start": "2027-03-09", "end": "2027-03-10", "exposure": "1 kg year", "earth": True}
SEARCH |= {"rho": 0.0244, "site": "Stawell"}  # With no Earth that is 2 events per g·day.
UNKNOWN = {"background": ["40 /g/day", "0.01 /g/day"], "background_model": "constant"}


def mock(**changes):
    return hidx.mock("Si-ae", **SEARCH | UNKNOWN | changes)


def ends(interval):
    return np.array([interval[name].item() for name in ("lower", "best", "upper")]) / SIGMA


@pytest.fixture(scope="module")
def light():
    return hidx.response("Si-ae", m_chi=[1.6, 1.8, 2, 2.2, 2.5], F_DM="light", n_e=2).compute()


@pytest.fixture(scope="module")
def known_mass(light):
    return lambda counts, **given: hidx.daily_interval(
        light, counts, m_chi=2, **{"toys": 0} | given
    ).compute()


@pytest.mark.slow
def test_a_southern_site_measures_the_cross_section(known_mass):
    """A separate χ² fit gave 0.79 to 1.23, 0.58 to 1.35 and 0.24 to 6.6, in other time bins."""
    standard = ends(known_mass(mock(), halos="shm-2021"))
    isotropic, north = ends(known_mass(mock())), ends(known_mass(mock(site="Modane")))
    assert standard == pytest.approx([0.79, 1, 1.23], abs=0.04)
    assert 0.58 < isotropic[0] < standard[0] and standard[2] < isotropic[2] < 1.35
    assert 0.24 < north[0] < isotropic[0] and 2 * isotropic[2] < north[2] < 6.6


@pytest.mark.slow
def test_the_ends_are_where_a_plain_chi2_fit_has_them(known_mass):
    counts = mock()
    observed = counts["counts"].values[0]
    constants = np.tile(np.eye(2), (12, 1))
    for end in ends(known_mass(counts, halos="shm-2021"))[[0, 2]]:
        shape = mock(sigma_e=end * SIGMA, background=0)["counts"].values[0]
        scaled = np.column_stack([shape, constants]) / observed[:, None] ** 0.5
        assert scipy.optimize.nnls(scaled, observed**0.5)[1] ** 2 == pytest.approx(2.706, abs=0.05)


@pytest.mark.slow
def test_the_density_is_not_assumed(known_mass):
    """Ten times the density in a tenth of the exposure gives the same counts."""
    events = {"background": [1e7, 4e3]}
    one = known_mass(mock(**events))
    other = known_mass(mock(rho=0.244, exposure="0.1 kg year", **events))
    assert ends(one) == pytest.approx(ends(other), rel=1e-3)


@pytest.mark.slow
def test_an_unknown_mass_widens_it(light, known_mass):
    with pytest.warns(hidx.HidxWarning, match="within the grid"):
        profiled = hidx.daily_interval(light, mock(), toys=0).compute()
    lower, _, upper = ends(known_mass(mock()))
    assert ends(profiled)[0] < 0.9 * lower and ends(profiled)[2] > 1.1 * upper
    assert profiled["deviance"].sel(m_chi=2) < 0.01


@pytest.mark.slow
def test_no_signal_leaves_both_ends_open(known_mass):
    interval = known_mass(mock(sigma_e=0))
    assert ends(interval)[[0, 2]].tolist() == [0, np.inf]
    assert meanings(interval["status"]).item() == "open"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*poor_fit")  # as one toy in a hundred should be
def test_it_covers(known_mass):
    found = known_mass(mock(toys=20), halos="shm-2021", toys=50)
    assert ((found["lower"] < SIGMA) & (found["upper"] > SIGMA)).mean() >= 0.75
    assert found["threshold"].mean() == pytest.approx(2.8, abs=0.5)


def test_counts_need_times(light):
    with pytest.raises(hidx.HidxError, match="needs counts with times"):
        hidx.daily_interval(light, hidx.mock("Si-ae", sigma_e=0, exposure="1 g day", n_e=2))


@pytest.mark.slow
def test_the_day_and_the_scan_are_drawn(known_mass):
    counts = mock()
    by_angle, by_hour = (hidx.plot(counts, view=view).lines[0] for view in ("wind", "day"))
    assert (np.diff(by_angle.get_ydata()) < 0).all()  # The more rock, the fewer events.
    assert by_angle.get_xdata()[[0, -1]] == pytest.approx([85, 166], abs=4)
    # The Earth heads for a right ascension of about 20.6 h in March, which then stands highest.
    assert by_hour.get_xdata()[by_hour.get_ydata().argmax()] == pytest.approx(20.6, abs=1.1)
    assert hidx.plot(known_mass(counts)).lines[0].get_ydata().min() == 0
    with pytest.raises(hidx.HidxError, match="needs its site"):
        hidx.plot(mock(site=None, earth=False), view="wind")
