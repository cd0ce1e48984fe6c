"""`cross_section_limits` with the Earth in the way."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import hidx
from hidx.physics.earth_slowing import Slowing
from hidx.products.build import meanings
from hidx.statistics.excluded_range import LimitCurves

pytestmark = pytest.mark.filterwarnings("ignore:.*nothing_excluded")
HALO = {"halo": "shm-2021", "rho": 0.3}
BACKGROUND = {"background": [50, 2, 0.3], "background_error": [0.1, 0.3, 0.3]}


@pytest.fixture(scope="module")
def response():
    return hidx.response(
        "Si-ae", m_chi=[1, 10, 100, 1000], F_DM=["heavy", "light"], n_e=3
    ).compute()


def run(counts, exposure="500 g day", site="SNOLAB", **settings):
    table = {"n_e": range(1, len(counts) + 1), "counts": counts}
    return hidx.spectrum(table, material="Si-ae", exposure=exposure, site=site, **settings)


def limits(response, spectrum, **settings):
    return hidx.cross_section_limits(response, spectrum, **settings).compute().squeeze()


@pytest.fixture(scope="module")
def single_electrons():
    """So many counts that their limit is 43.8 events per g day."""
    return run([43_532], "1 kg day", {"latitude": 46.5, "longitude": -81.2, "depth": "2070 m"})


def test_the_ends_of_a_known_curve():
    def limits_at(sigma):
        """σ e^(−σ) must exceed these."""
        return np.exp(sigma)[:, None] * [1e-6, 0.36, 0.37]

    ends = LimitCurves(limits_at, np.geomspace(1e-9, 100, 12)).settled(np.ones(3, bool))
    for place, (level, rtol) in enumerate([(1e-6, 0.001), (0.36, 0.01)]):  # 0.36 is near the tip
        exact = [
            optimize.brentq(lambda x, level=level: x * np.exp(-x) - level, *bracket, xtol=1e-15)
            for bracket in ((0, 1), (1, 100))
        ]
        np.testing.assert_allclose([ends.lower[place], ends.upper[place]], exact, rtol=rtol)
    assert np.isinf(ends.lower[2]) and np.isnan(ends.upper[2]) and not ends.is_split.any()


def test_of_two_ranges_that_of_the_best_sensitivity_is_given():
    def limits_at(sigma):
        x = np.log(sigma)
        return np.exp([x + np.sin(x), x + abs(x - 10) - 1]).T

    ends = LimitCurves(limits_at, np.exp(np.linspace(1, 14, 20)), guide=1).settled(np.ones(2, bool))
    expected = [[3 * np.pi, 9], [4 * np.pi, 11]]
    np.testing.assert_allclose(np.log([ends.lower, ends.upper]), expected, rtol=0.001)
    assert ends.is_split.tolist() == [True, False]


def test_ceilings_agree_with_another_method(response, single_electrons):
    """The figures are of a solve on a mesh of depths, with four ordinates and 240 groups."""
    with pytest.warns(hidx.HidxWarning, match="nothing is excluded at this mass"):
        found = limits(response, single_electrons, earth=True, **HALO)
    expected = [[7.8e-28, 2.6e-31, np.nan, np.nan], [6.8e-28, 6.0e-28, 6.5e-27, 1.0e-25]]
    np.testing.assert_allclose(found["ceiling"], expected, rtol=0.15)
    is_empty = np.isnan(expected)
    np.testing.assert_array_equal(np.isinf(found["sigma_e"]), is_empty)
    np.testing.assert_array_equal(meanings(found["status"]) == "nothing_excluded", is_empty)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hidx.HidxWarning")
def test_xenon10s_ceiling_agrees_with_damascus_crust(reference):
    published = np.loadtxt(reference / "earth" / "crust_XENON10_Limits_MC.txt")
    masses, _, ceilings = published[[1, 3, 5, 8, 11, 14, 17, 20, 23]].T
    site = {"latitude": 42.45, "longitude": 13.57, "depth": "1400 m"}
    spectrum = hidx.spectrum("xenon10", site=site, material="Xe-ae")
    response = hidx.response(
        "Xe-ae", m_chi=list(1e3 * masses), F_DM="heavy", n_e=spectrum.sizes["n_e"]
    )
    halo = {"name": "shm", "v_0": 220, "v_E": 240, "v_esc": 544}
    found = limits(response, spectrum, halo=halo, rho=0.3, cl=0.95, earth=True)
    ratios = found["ceiling"].values / ceilings
    assert ((ratios > 0.9) & (ratios < 1.6)).all()


def test_both_ends_give_the_events_that_are_allowed(response, single_electrons):
    point = {"m_chi": 10, "F_DM": "heavy"}
    found = limits(response, single_electrons, earth=True, **point, **HALO)
    with pytest.warns(hidx.HidxWarning, match="overburden"):
        limits(response, single_electrons, m_chi=100, F_DM="heavy", **HALO)
    plain = limits(response, single_electrons, **point, **HALO)["sigma_e"].item()
    one = response.sel(m_chi=[10], F_DM=["heavy"])
    slowing = Slowing("heavy", 10, one["v_min"].values, one["response"].values)
    for end in (found["sigma_e"].item(), found["ceiling"].item()):
        slowed = one.assign(response=one["response"].copy(data=slowing.rates(end, 2070)))
        without_site = single_electrons.drop_vars(["latitude", "longitude", "depth"])
        again = limits(slowed, without_site, **HALO)["sigma_e"].item()
        assert again == pytest.approx(end, rel=0.01)
    assert 1.005 * plain < found["sigma_e"] < 1.2 * plain


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "all_bins"},
        {"method": "profile", "toys": 0},
        {"method": "cls", "toys": 500},
        {"method": "pcl", "toys": 0},
        pytest.param({"toys": 0, "halos": ["shm", "shm-2021"]}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_transparent_earth_changes_no_limit(response, settings):
    vast = run([38, 4, 0], "1e6 kg year", **BACKGROUND)
    settings = settings | {"m_chi": 10, "F_DM": "light"}
    with warnings.catch_warnings(action="ignore"):
        plain, found = (limits(response, vast, earth=earth, **settings) for earth in (False, True))
    for name, values in plain.data_vars.items():
        if values.dtype.kind == "f":
            np.testing.assert_allclose(found[name], values, rtol=1e-3, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], values, err_msg=name)
    assert 1e-28 < found["ceiling"] < 1e-26


@pytest.mark.slow
def test_a_set_excludes_only_what_each_member_does(response):
    members = [{"name": "shm", "v_0": 200, "v_esc": 480}, {"name": "shm", "v_0": 280}]
    settings = {"m_chi": 10, "F_DM": "heavy", "earth": True, "method": "cls", "toys": 0}
    spectrum = run([55, 4, 0], **BACKGROUND)
    both = limits(response, spectrum, halos=members, **settings)
    slow, fast = (limits(response, spectrum, halo=halo, **settings) for halo in members)
    assert slow["ceiling"] < 0.98 * fast["ceiling"]
    assert both["ceiling"].item() == pytest.approx(slow["ceiling"].item(), rel=0.002)
    assert both["sigma_e"].item() == pytest.approx(slow["sigma_e"].item(), rel=0.002)
    assert both["strongest"].item() == pytest.approx(fast["sigma_e"].item(), rel=0.002)
    assert np.isinf(limits(response, spectrum, halos="any", **settings)["sigma_e"])


def test_a_combination_reaches_from_the_large_run_to_the_shallow_one(response):
    deep = run([55, 4, 0], "50 kg day", name="deep", **BACKGROUND)
    shallow = run([55, 4, 0], "5 g day", "MINOS", name="shallow", **BACKGROUND)
    settings = {"m_chi": 10, "F_DM": "heavy", "method": "cls", "toys": 0, "combine": True}
    found = limits(response, hidx.spectrum(deep, shallow), earth=True, **settings)
    lower, upper = found["sigma_e"].values, found["ceiling"].values
    assert upper[1] > 5 * upper[0]
    np.testing.assert_allclose([lower[2], upper[2]], [lower[0], upper[1]], rtol=0.02)


@pytest.mark.parametrize(
    ("site", "made", "message"),
    [
        (None, {}, "needs its site"),
        ({"latitude": 0, "longitude": 0, "depth": "0 m"}, {}, "near the surface"),
        ("SNOLAB", {"F_DM": "1/q"}, "heavy or a light dark photon"),
        ("SNOLAB", {"process": "inelastic(delta=-1 eV)"}, "not for the process inelastic"),
    ],
)
def test_what_is_not_built_is_refused(site, made, message):
    response = hidx.response("Si-ae", m_chi=10, n_e=1, **made)
    with pytest.raises(hidx.HidxError, match=message):
        hidx.cross_section_limits(response, run([5], site=site), earth=True)


@pytest.mark.parametrize("setting", ["impacts", "each_table"])
def test_settings_that_would_leave_the_earth_out_are_refused(response, single_electrons, setting):
    with pytest.raises(hidx.HidxError, match="not built for earth=True"):
        hidx.cross_section_limits(response, single_electrons, earth=True, **{setting: True})


@pytest.fixture(scope="module")
def region(response, single_electrons):
    with warnings.catch_warnings(action="ignore"):
        found = hidx.cross_section_limits(
            response, single_electrons, F_DM="heavy", halos="shm-2021", rho=0.3, earth=True
        )
        return found.compute()


def test_a_benchmark_above_the_ceiling_is_not_excluded(region, response, single_electrons):
    Path("flat.csv").write_text("m_chi [MeV],sigma_e [cm^2]\n1,1e-29\n1000,1e-29\n")
    verdict = hidx.ladder(region, benchmark="flat.csv").compute().squeeze()
    assert verdict["excluded"].values.tolist() == [True, False, False, False]
    crossing = np.interp(np.log(1e-29), np.log(verdict["ceiling"][1::-1]), [1, 0])
    assert verdict["excluded_to"].item() == pytest.approx(10**crossing)
    with warnings.catch_warnings(action="ignore"):
        plain = limits(response, single_electrons, F_DM="heavy", halos="shm", rho=0.3)
    with pytest.raises(hidx.HidxError, match="differ in earth"):
        hidx.ladder(region, plain.expand_dims(["experiment", "F_DM"]))


def test_both_ends_are_saved_exported_and_drawn(region):
    hidx.save(region, "region.nc")
    hidx.export("region.nc", "region.csv")
    table, ceilings = pd.read_csv("region.csv"), region["ceiling"].values.ravel()
    np.testing.assert_allclose(table["ceiling [cm^2]"], ceilings)
    assert table["status"].tolist()[2:] == ["nothing_excluded"] * 2
    for product in (region, hidx.ladder(region)):
        ax = hidx.plot(product, curves="region.csv")
        assert any(np.array_equal(each.get_ydata(), ceilings, equal_nan=True) for each in ax.lines)
        assert ax.get_ylim()[1] > ceilings[0]
    legend = hidx.plot(region.isel(m_chi=[2, 3])).get_legend()
    assert "nothing is excluded" in legend.get_texts()[0].get_text()
    plt.close("all")


def test_a_mass_below_the_threshold_is_not_excluded(single_electrons):
    response = hidx.response("Si-ae", m_chi=0.1, F_DM="heavy", n_e=1)
    found = limits(response, single_electrons, earth=True)
    assert meanings(found["status"]) == "nothing_excluded"


def test_blind_counts_give_only_the_expected_ends(response):
    blind = run(["blind"] * 3, **BACKGROUND)
    found = limits(response, blind, m_chi=10, F_DM="heavy", method="cls", toys=0, earth=True)
    assert np.isnan([found["sigma_e"], found["ceiling"]]).all()
    assert found["expected"].max() < 1e-35 < found["sensitivity_ceiling"] < 1e-30


def a_day(sigma_e=0, **settings):
    """Three days in bins of two hours, over a constant background of unknown size."""
    times = {"start": "2027-03-09", "end": "2027-03-12", "time_bins": 36}
    model = {"background": [4e7], "background_model": "constant", "n_e": 1, "site": "Modane"}
    particle = {"m_chi": 1, "F_DM": "heavy", "sigma_e": sigma_e, "earth": True}
    return hidx.mock("Si-ae", exposure="1 kg day", **particle | times | model | HALO | settings)


def chi2(counts):
    return counts.var() * counts.size / counts.mean()


@pytest.mark.slow
def test_a_daily_limit_has_two_ends(response):
    settings = {"m_chi": 1, "F_DM": "heavy", "earth": True, "toys": 0} | HALO
    blank = a_day().compute()
    daily, total = (
        limits(response, blank, method=method, **settings) for method in ("profile", "single_bin")
    )
    assert daily["sigma_e"] < 0.5 * total["sigma_e"]
    assert daily["ceiling"] > 2 * total["ceiling"]
    # The mean counts of a signal at either end differ from a constant by Δχ² = 1.28².
    for end, inwards in (("sigma_e", 1.01), ("ceiling", 0.99)):
        inside, outside = (a_day(daily[end].item() * inwards**side)["counts"] for side in (1, -1))
        assert chi2(outside.values) < 1.2816**2 < chi2(inside.values)
    with pytest.raises(hidx.HidxError, match="up to 100 MeV"):
        hidx.cross_section_limits(response, blank, F_DM="heavy", earth=True)


@pytest.mark.slow
def test_daily_limits_cover(response):
    toys = a_day(truth := 3e-32, toys=100).compute()
    with warnings.catch_warnings(action="ignore"):
        found = limits(response, toys, m_chi=1, F_DM="heavy", earth=True, toys=0, **HALO)
    is_excluded = (found["sigma_e"] < truth) & (truth < found["ceiling"])
    # With so many counts the best test is linear in them, and Gaussian.
    mean = a_day(truth)["counts"].values.ravel()
    weights = 1 - mean.mean() / mean
    pulls = (toys["counts"].values.reshape(100, -1) - mean) @ weights / np.sqrt(mean @ weights**2)
    np.testing.assert_array_equal(is_excluded, pulls < -1.2816)
    assert 4 <= is_excluded.sum() <= 16  # 10 ± 3 are expected
