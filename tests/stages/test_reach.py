"""`reach`, against Poisson sums, closed forms, and the stages that it forecasts."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import plain_model, quietly, status

import hidx
from hidx.statistics.discovery_reach import Discovery, discovered_size

POINT = {"m_chi": 50, "F_DM": "heavy"}
DETECTOR = {"material": "Si", "exposure": "1 kg year"}


@pytest.fixture(scope="module")
def response():
    return hidx.response("Si", m_chi=[10, 50], F_DM="heavy", n_e=4).compute()


@pytest.fixture(scope="module")
def per_event():
    """The cross section that gives one event of each n_e from 1."""
    return 1e-37 / hidx.mock("Si", exposure="1 kg year", n_e=4, **POINT)["counts"].values[0]


def run(background, n_e=(3,), counts="blind", **settings):
    table = {"n_e": list(n_e), "counts": counts}
    return hidx.spectrum(table, background=background, **DETECTOR, **settings)


def reach(response, spectrum, m_chi=50, **settings):
    with quietly():
        return hidx.reach(response, spectrum, m_chi=m_chi, **settings).compute()


@pytest.mark.parametrize(
    ("background", "sigmas"), [(0, 3), (1e-5, 5), (0.03, 3), (1.1, 5), (9, 3), (1e4, 3)]
)
def test_one_bin_is_as_poisson_sums_say(response, per_event, background, sigmas):
    found = reach(response, run(background), significance=sigmas)
    needed = stats.poisson.isf(stats.norm.sf(sigmas), background) + 1
    typical = stats.poisson.median(background)
    alone = stats.poisson.cdf(typical, background)
    excluded = stats.gamma.isf(0.1 * alone, typical + 1) - background
    discovered = stats.gamma.median(needed) - background
    assert found["exclusion"].item() / per_event[2] == pytest.approx(excluded, rel=0.01)
    assert found["discovery"].item() / per_event[2] == pytest.approx(discovered, rel=0.05)


def test_two_sparse_bins_are_as_a_sum_over_all_outcomes():
    background, shape = np.array([2.0, 0.05]), np.array([0.7, 0.3])
    outcomes = np.array(list(itertools.product(range(30), range(14))))
    means = background + np.linspace(0, 50, 2001)[:, None, None] * shape
    log_likelihood = stats.poisson.logpmf(outcomes, means).sum(-1)
    order = np.argsort(log_likelihood[0] - log_likelihood.max(0))
    tail = outcomes[order][np.cumsum(np.exp(log_likelihood[0, order])) <= stats.norm.sf(3)]

    def power(size):
        return stats.poisson.pmf(tail, background + size * shape).prod(1).sum()

    test = Discovery(plain_model(background), background, 3)
    found, _ = discovered_size(test, shape[None], 8000, 0)
    assert found == pytest.approx(optimize.brentq(lambda s: power(s) - 0.5, 1, 20), rel=0.05)


def test_an_error_of_the_background_is_as_in_the_on_off_formula(response, per_event):
    """Li and Ma, Astrophys. J. 272, 317, eq. 17, with 1/error² events off the source."""
    exposures = ["0.1 kg year", "100 kg year"]
    found = reach(response, run(5000, background_error=0.05), exposure=exposures)
    for factor, cross_section in zip([0.1, 100], found["discovery"].values.ravel(), strict=True):
        background, off = 5000 * factor, 400
        on, ratio = background + factor * cross_section / per_event[2], background / off
        q = on * np.log((1 + 1 / ratio) * on / (on + off))
        q += off * np.log((1 + ratio) * off / (on + off))
        assert np.sqrt(2 * q) == pytest.approx(3, rel=2e-3)


def test_the_hardest_mixture_is_harder_than_its_corners():
    background = np.array([1e6, 4e6, 1e6])
    corners = np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 3]])
    found, _ = discovered_size(Discovery(plain_model(background), background, 3), corners, 0, 0)
    alone = 3 * np.sqrt(background) / corners.sum(1)
    assert found == pytest.approx(np.linalg.norm(alone), rel=4e-3)


@pytest.mark.parametrize("method", ["cls", "pcl"])
@pytest.mark.parametrize("settings", [{}, {"halos": {"name": "shm", "v_0": [200, 280]}}])
def test_the_exclusion_is_the_median_limit_of_a_longer_run(response, method, settings):
    settings |= {"method": method, "toys": 0, "rho": 0.3, "m_chi": 10}
    rates, errors = np.array([400, 30, 20]), {"background_error": 0.1, "efficiency_error": 0.1}
    found = reach(response, run(rates, (2, 3, 4), **errors), exposure="5 kg year", **settings)
    table = {"n_e": [2, 3, 4], "counts": 5 * rates}
    longer = hidx.spectrum(
        table, material="Si", exposure="5 kg year", background=5 * rates, **errors
    )
    with quietly():
        limits = hidx.cross_section_limits(response, longer, **settings).compute()
    median = limits["expected"].sel(quantile=0).item()
    assert found["exclusion"].item() / median == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("background", [300, pytest.param(0.4, marks=pytest.mark.slow)])
def test_half_of_the_mocks_at_that_cross_section_are_discoveries(response, background):
    detector = {"exposure": "1 kg year", "n_e": 4, "background": background} | POINT
    blank = hidx.mock("Si", sigma_e=0, **detector)
    sigma_e = reach(response, blank, significance=2)["discovery"].item()
    toys = hidx.mock("Si", sigma_e=sigma_e, toys=200, **detector)
    with quietly():
        found = hidx.discovery(response, toys, m_chi=50, halos="shm", toys=4000).compute()
    assert (found["significance"] >= 2).mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("constraint", ["gaussian", "lognormal"])
def test_mocks_with_nuisances_are_discovered_as_often(response, constraint):
    nuisances = {
        "current": {"error": 0.1, "constraint": constraint, "scales": {"pile-up": 2}},
        "shape": {"shifts": {"pile-up": {-1: [45, 8, 6, 4], 1: [55, 12, 4, 6]}}},
        "efficiency": {"error": 0.3, "constraint": constraint, "scales": ["signal"]},
    }
    detector = {"exposure": "1 kg year", "n_e": 4, "nuisances": nuisances} | POINT
    detector["backgrounds"] = {"pile-up": {"events": [50, 10, 5, 5]}}
    sigma_e = reach(response, hidx.mock("Si", sigma_e=0, **detector))["discovery"].item()
    toys = hidx.mock("Si", sigma_e=sigma_e, toys=200, **detector).compute()
    faint = response.assign(response=0 * response["response"])
    with quietly():
        best, null = (
            hidx.fit(each, toys, halos="shm", min_counts=0, **POINT)["deviance"].values
            for each in (response, faint)
        )
    assert (null - best >= 9).mean() == pytest.approx(0.5, abs=0.1)


def test_a_set_is_no_easier_than_its_members(response):
    spectrum, halos = run([400, 3, 2], (2, 3, 4)), [{"name": "shm", "v_0": v} for v in (180, 280)]
    over_set = reach(response, spectrum, m_chi=10, halos=halos)
    for name in ("exclusion", "discovery"):
        weakest = max(reach(response, spectrum, 10, halo=each)[name].item() for each in halos)
        assert over_set[name].item() / weakest == pytest.approx(1, rel=0.05)
    invisible = reach(response, spectrum, halos="any")
    assert invisible["exclusion"] == invisible["discovery"] == np.inf


def test_unknown_backgrounds_grow_as_seen_and_hide_every_signal(response, per_event):
    found = reach(response, run("unknown", counts=[10]), exposure="4 kg year")
    excluded = stats.gamma.ppf(0.9, 41) / 4
    assert found["exclusion"].item() / per_event[2] == pytest.approx(excluded, rel=1e-3)
    assert (found["method"], found["discovery"], status(found)) == ("single_bin", np.inf, "hidden")


def test_only_the_modulation_shows_over_a_constant_background(response):
    year = {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 12, "n_e": 4}
    detector = year | {"exposure": "1 kg year", "halo": "shm-2021", "rho": 0.4} | POINT
    signal = hidx.mock("Si", **detector)["counts"].values.reshape(12, 4)
    blank = hidx.mock("Si", sigma_e=0, background=1e10, **detector)
    found = reach(response, hidx.spectrum(blank, background="constant"), halo="shm-2021")
    chi2 = ((signal - signal.mean(0)) ** 2 / blank["counts"].values.reshape(12, 4)).sum()
    assert found["discovery"].item() / 1e-37 == pytest.approx(3 / np.sqrt(chi2), rel=0.01)


def test_it_says_where_the_formulas_fail_or_a_mock_has_a_signal(response):
    assert status(reach(response, run(0.5), toys=0)) == "few_events"
    with pytest.warns(hidx.HidxWarning, match="the mock holds a signal"):
        hidx.reach(
            response, hidx.mock("Si", exposure="1 g day", n_e=4, background="unknown", **POINT)
        )


def test_it_is_exported_with_its_assumptions_and_drawn(response):
    exposures = ["1 kg year", "30 kg year"]
    found = reach(response, run(500), None, exposure=exposures, halo="shm-2021", rho=0.3)
    hidx.save(found, "reach.nc")
    hidx.export("reach.nc", "reach.csv")
    table = pd.read_csv("reach.csv")
    assert table["discovery [cm^2]"].values / found["discovery"].values.ravel() == pytest.approx(1)
    assert table.loc[0, ["rho [GeV/cm^3]", "cl", "local_significance"]].tolist() == [0.3, 0.9, 3]
    for view, label in (("mass", "30 kg year"), ("exposure", "50 MeV")):
        assert hidx.plot(found, view=view).lines[2].get_label().endswith(label)
