import itertools

import numpy as np
import pyhf
import pytest
from scipy import optimize, stats
from support import mock_of, quietly, status, truth_of

import hidx
from hidx import HidxWarning

A = truth_of("A")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pyhf")


@pytest.fixture(scope="module")
def rate(mocks):
    """Events in each bin of Si for 1 cm²."""
    return mocks["A"]["rate"].sel(material="Si").values / 1e-37


def counted(counts, first=2, **settings):
    columns = {"n_e": range(first, first + len(counts)), "counts": counts}
    return hidx.spectrum(columns, material="Si", exposure="1 kg yr", **settings)


def limits(response, spectrum, method="cls", **settings):
    found = hidx.cross_section_limits(response, spectrum, method=method, **A, **settings)
    return found.compute().squeeze()


@pytest.mark.parametrize(
    ("counts", "background", "cls", "profile"),
    [(0, 2, 2.30, 0.82), (0, 10, 2.30, 0.82), (87, 100, 11.1, 5.4), (9000, 10_000, 22.6, 8.2)],
)
def test_cls_does_not_reward_a_deficit_and_profile_flags_it(
    small, rate, counts, background, cls, profile
):
    spectrum = counted([counts], background=background)
    assert limits(small, spectrum)["sigma_e"] * rate[1] == pytest.approx(cls, rel=0.005)
    with pytest.warns(HidxWarning, match="below the background"):
        found = limits(small, spectrum, "profile", toys=0)
    assert found["sigma_e"] * rate[1] == pytest.approx(profile, rel=0.01)
    assert status(found) == "deficit"


def test_the_expected_limits_of_one_bin_are_those_of_its_quantiles(small):
    expected = limits(small, counted([7], background=10))["expected"]
    for sigmas in range(-2, 3):
        typical = counted([stats.poisson.ppf(stats.norm.cdf(sigmas), 10)], background=10)
        ratio = expected.sel(quantile=sigmas) / limits(small, typical)["sigma_e"]
        assert ratio == pytest.approx(1, abs=1e-8)  # the precision of the root search


@pytest.mark.parametrize("errors", [[0.1, 0.2, 0.05, 0.3], 0.1])
@pytest.mark.parametrize("counts", [[480, 190, 95, 52], [560, 240, 110, 60], [420, 170, 80, 45]])
def test_asymptotic_limits_are_pyhfs(small, rate, counts, errors):
    background = np.array([500.0, 200, 100, 50])
    found = limits(small, counted(counts, background=background, background_error=errors), toys=0)
    unit = found["expected"].sel(quantile=0).item()
    size = {"name": "mu", "type": "normfactor", "data": None}
    if isinstance(errors, list):
        floating, control = {"name": "b", "type": "shapesys", "data": list(errors * background)}, []
    else:  # a shared scale is measured by a control region
        floating, control = size | {"name": "b"}, [errors**-2]
    samples = [
        {
            "name": "signal",
            "data": list(unit * rate[1:5]) + [0] * len(control),
            "modifiers": [size],
        },
        {"name": "background", "data": [*background, *control], "modifiers": [floating]},
    ]
    model = pyhf.Model({"channels": [{"name": "Si", "samples": samples}]}, poi_name="mu")
    ours = np.array([found["sigma_e"].item(), *found["expected"].values]) / unit

    def theirs(mu, place):
        observed, expected = pyhf.infer.hypotest(
            mu, counts + control + model.config.auxdata, model, return_expected_set=True
        )
        return [observed, *expected][place]

    for place in (0, 1, 3, 5):  # pyhf's limit lies within 2% of ours
        assert theirs(0.98 * ours[place], place) > 0.1 > theirs(1.02 * ours[place], place)


@pytest.mark.parametrize("errors", [{"background_error": 0.3}, {"signal_error": 0.3}])
def test_one_bin_with_an_error_has_pyhfs_band(small, rate, errors):
    of_signal = errors.get("signal_error")
    spectrum = counted([400], background=400, background_error=errors.get("background_error", 0))
    lone = limits(small, spectrum, toys=0, signal_error=of_signal)["expected"].values * rate[1]
    size = {"name": "mu", "type": "normfactor", "data": None}
    for place, events in enumerate(lone):
        error = [{"name": "e", "type": "shapesys", "data": [0.3 * (events if of_signal else 400)]}]
        samples = [
            {"name": "signal", "data": [events], "modifiers": [size] + error * bool(of_signal)},
            {"name": "background", "data": [400], "modifiers": error * (not of_signal)},
        ]
        model = pyhf.Model({"channels": [{"name": "Si", "samples": samples}]}, poi_name="mu")
        band = pyhf.infer.hypotest(1, [400, *model.config.auxdata], model, return_expected_set=True)
        assert band[1][place] == pytest.approx(0.1, rel=0.01)


def test_by_default_one_bin_with_a_background_error_has_the_band_of_two(small):
    lone = counted([400], background=400, background_error=0.3)
    padded = counted([400, 400], background=400, background_error=[0.3, 0.3], efficiency=[1, 1e-6])
    ratio = limits(small, lone)["expected"] / limits(small, padded)["expected"]
    assert ratio.values == pytest.approx(1, abs=0.002)


def test_a_profile_limit_by_toys_is_that_of_exact_sums(small, rate):
    counts, background = np.array([3, 0]), np.array([1.5, 0.3])
    total = rate[1:3].sum()
    found = limits(small, counted(counts, background=background), "profile")["sigma_e"] * total
    exact = by_enumeration(rate[1:3] / total, background, counts, over_background=False)
    assert found == pytest.approx(exact, rel=0.03)


def test_toys_follow_the_lower_tail_of_a_wide_error(small):
    plain, wide = (
        limits(small, counted([1e6], background=0), "profile", signal_error=error)["sigma_e"]
        for error in (0, 0.7)
    )
    assert wide / plain == pytest.approx(1 / stats.gamma.ppf(0.1, 0.7**-2, scale=0.49), rel=0.05)


@pytest.mark.parametrize("method", ["profile", "cls"])
def test_formulas_with_no_events_and_no_background_say_so(small, method):
    empty = counted([0, 0], background=0)
    with pytest.warns(HidxWarning, match="toys=0 exclude too much"):
        assert status(limits(small, empty, method, toys=0)) == "few_events"
    assert status(limits(small, empty, method)) == "solved"
    with pytest.warns(HidxWarning, match="toys=0 exclude too much"):
        assert status(hidx.eta_limits(small, empty, method="cls", toys=0, **A)) == "few_events"


@pytest.mark.parametrize("stage", [hidx.cross_section_limits, hidx.eta_limits])
def test_toys_given_to_a_limit_by_bin_are_said_to_be_unused(small, stage):
    with pytest.warns(HidxWarning, match="toys has no effect"):
        stage(small, counted([3]), toys=500, **A)


def by_enumeration(shape, background, counts, over_background=True):
    """The CLs or profile limit of two bins, with q̃ and the Poisson sums by brute force."""
    outcomes = np.array([counts, *itertools.product(range(30), repeat=2)])
    sizes = np.linspace(0, 40, 801)[:, None, None]

    def log_likelihood(size):
        return stats.poisson.logpmf(outcomes, size * shape + background).sum(-1)

    scanned = log_likelihood(sizes)
    best, at = scanned.max(0), sizes.ravel()[scanned.argmax(0)]

    def cls(size):
        q = np.where(at < size, best - log_likelihood(size), 0)
        tail = q[1:] >= q[0] - 1e-9
        alone = np.exp(scanned[0, 1:][tail]).sum() if over_background else 1
        return np.exp(log_likelihood(size)[1:][tail]).sum() / alone

    return optimize.brentq(lambda size: cls(size) - 0.1, 1, 30)


@pytest.mark.parametrize(
    ("counts", "background"),
    [([0, 0], [6, 4]), ([2, 1], [1.5, 0.3]), ([6, 2], [2, 1]), ([1, 0], [8, 3])],
)
def test_few_events_give_the_limit_of_exact_sums(small, rate, counts, background):
    found = limits(small, counted(counts, background=background))
    total = rate[1:3].sum()
    exact = by_enumeration(rate[1:3] / total, np.array(background), counts)
    assert found["sigma_e"] * total == pytest.approx(exact, rel=0.05)
    assert (np.diff(found["expected"]) >= 0).all() and found["expected"][0] * total > 2.25


@pytest.mark.slow
def test_the_expected_band_holds_the_limits_of_toys(small):
    detector = {"sigma_e": 0, "n_e": 4, "background": 300, "background_error": 0.1}
    expected = limits(small, mock_of("A", "Si", **detector))["expected"].values
    with quietly():
        toys = limits(small, mock_of("A", "Si", toys=100, **detector))["sigma_e"].values
    below = (toys[:, None] < expected).mean(0)
    assert below == pytest.approx(stats.norm.cdf(range(-2, 3)), abs=0.11)


def test_the_cls_limit_on_eta_is_that_of_a_single_step(small):
    spectrum = counted([480, 190], background=[500, 200])
    found = hidx.eta_limits(small, spectrum, method="cls", **A).compute().squeeze()
    step = small["response"].sel(material="Si", n_e=[2, 3], v_min=400, **A).values
    model = pyhf.simplemodels.uncorrelated_background(
        list(step * found["upper"].sel(v_min=400).item()), [500, 200], [0.1, 0.1]
    )
    assert pyhf.infer.hypotest(1, [480, 190, *model.config.auxdata], model) == pytest.approx(
        0.1, rel=0.02
    )
    assert np.isinf(found["upper"][0]) and found["expected"].dims == ("v_min", "quantile")


def test_slow_particles_do_not_pass_for_background_and_hide_fast_ones(small):
    slow = {"name": "stream", "v_stream": 150, "sigma": 10}
    halo = [slow | {"weight": 0.999}, {"name": "stream", "v_stream": 600, "weight": 0.001}]
    mock = mock_of(
        "A", "Si", halo=halo, n_e=5, sigma_e=1e-36, background=1000, background_error=0.3
    )
    upper = hidx.eta_limits(small, mock, method="cls", **A)["upper"].sel(v_min=550).values.item()
    assert upper > mock["true_eta_tilde"].sel(true_v_min=550)


def test_without_a_known_background_cls_says_what_it_is(small):
    with pytest.warns(HidxWarning, match="sensei-2020: with no known background"):
        found = limits(small, "sensei-2020")
    assert found["method"] == "single_bin" and found["expected"].isnull().all()
    assert found["sigma_e"] == limits(small, "sensei-2020", "auto")["sigma_e"]


@pytest.mark.parametrize(("method", "scale"), [("cls", 1), ("profile", 1), ("cls", 1e-3)])
def test_an_excess_that_the_signal_hardly_reaches_leaves_the_limit_finite(method, scale):
    light = hidx.response("Si-ae", m_chi=[1, 1.5, 3, 7], F_DM="heavy", n_e=4)
    background = scale * np.array([2000, 200, 50, 40])  # a small one is calibrated by toys
    spectrum = counted([9344, 5581, 3452, 1689], first=1, background=background)
    with quietly():
        ours, by_bin = (
            hidx.cross_section_limits(light, spectrum, method=name, signal_error=0.15)["sigma_e"]
            for name in (method, "single_bin")
        )
        assert (by_bin.values < ours.values).all() and (ours.values < 1.4 * by_bin.values).all()


@pytest.mark.parametrize("background", [[2, 10], [1, 8], [3, 20], [0, 0]])
def test_no_events_allow_2_3_whatever_the_backgrounds(small, rate, background):
    found = limits(small, counted([0, 0], background=background), toys=300)
    assert found["sigma_e"] * rate[1:3].sum() == pytest.approx(2.303, rel=0.002)
    assert (found["expected"] >= 0.999 * found["sigma_e"]).all()


def test_with_no_background_every_expected_limit_is_the_observed_one(small):
    found = limits(small, counted([0, 0], background=0), signal_error=1)
    assert found["expected"].values == pytest.approx(found["sigma_e"].item(), rel=1e-6, abs=0)


@pytest.mark.parametrize(("error", "tolerance"), [(0.15, 0.02), (0.3, 0.03), (0.7, 0.1)])
def test_with_an_error_on_the_signal_the_band_is_that_of_the_exact_sums(small, error, tolerance):
    """A second bin that has all but no signal changes the method, and must not the result."""
    lone = counted([1000], background=1000)
    padded = counted([1000, 1000], background=1000, efficiency=[1, 1e-9])
    exact, found = (limits(small, each, signal_error=error) for each in (lone, padded))
    for name in ("sigma_e", "expected"):
        assert (found[name] / exact[name]).values == pytest.approx(1, abs=tolerance)


def test_the_sensitivity_keeps_the_events_of_an_unknown_background(small):
    mixed = counted([1e4, 0], first=1, background=["unknown", 10])
    found = limits(small, mixed)
    assert found["sensitivity"] / found["expected"].sel(quantile=0) == pytest.approx(1, abs=0.1)
    with pytest.warns(HidxWarning, match="below the background"):
        assert status(limits(small, mixed, "profile")) == "deficit"


@pytest.mark.parametrize(
    ("counts", "background", "error", "tolerance"),
    [(1000, 5, 0, 0.015), (2000, 1000, 0.7, 0.2), (850, 1000, 0.3, 0.05)],
    ids=["excess", "excess and a wide error", "deficit"],
)
def test_far_from_the_background_the_limit_is_that_of_the_exact_sums(
    small, counts, background, error, tolerance
):
    lone = counted([counts], background=background)
    padded = counted([counts, 1000], background=[background, 1000], efficiency=[1, 1e-9])
    exact, found = (limits(small, each, signal_error=error)["sigma_e"] for each in (lone, padded))
    assert (found / exact).item() == pytest.approx(1, abs=tolerance)


def test_counts_that_equal_the_background_give_the_median_limit_on_eta(small):
    coarse = small.isel(v_min=slice(19, None, 10))
    blank = mock_of("A", "Si", sigma_e=0, n_e=4, background=1000, background_error=0.3)
    found = hidx.eta_limits(coarse, blank, method="cls", **A).compute().squeeze()
    median = found["expected"].sel(quantile=0)
    assert (found["upper"] / median).values == pytest.approx(1, abs=0.01)


def test_a_narrow_band_by_toys_stays_narrow(small):
    """Under unknown backgrounds a limit is near the counts, and hardly scatters."""
    spectrum = counted(
        [1e6, 3e5, 1e9], background=["unknown", "unknown", 1e9], efficiency=[1, 1, 1e-3]
    )
    by_toys, by_formulas = (limits(small, spectrum, toys=toys)["expected"] for toys in (500, 0))
    assert (by_toys != by_formulas).any()
    assert (by_toys / by_formulas).values == pytest.approx(1, abs=0.003)


def test_steps_that_share_their_toys_keep_their_own_limits(small):
    spectrum, steps = (
        counted([5, 1, 0], background=[4, 1, 0.2]),
        small.isel(v_min=slice(29, None, 10)),
    )
    shared, alone = (
        hidx.eta_limits(grid, spectrum, method="cls", **A)["upper"].sel(v_min=900).values.item()
        for grid in (steps, steps.sel(v_min=[900]))
    )
    assert shared / alone == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("method", ["profile", "cls"])
@pytest.mark.parametrize(("cl", "toys", "tolerance"), [(0.9999, 2000, 0.03), (0.9, 5, 0.4)])
def test_weighted_toys_reach_a_level_that_so_few_plain_ones_could_not(
    small, rate, method, cl, toys, tolerance
):
    found = limits(small, counted([0, 0], background=0), method, cl=cl, toys=toys)["sigma_e"]
    assert found * rate[1:3].sum() == pytest.approx(-np.log(1 - cl), rel=tolerance)


@pytest.mark.slow
def test_seeds_move_the_far_edge_of_a_band_by_a_few_percent_at_most():
    response = hidx.response("Si-ae", m_chi=[10, 100], F_DM="heavy", n_e=4).compute()
    known = {"background": [50, 2, 0.3, 0.2], "background_error": [0.1, 0.3, 0.3, 0.3]}
    columns = {"n_e": [1, 2, 3, 4], "counts": [55, 4, 0, 1]}
    run = hidx.spectrum(columns, material="Si-ae", exposure="500 g day", **known)
    bands = [
        hidx.cross_section_limits(response, run, method="cls", seed=seed)["expected"].compute()
        for seed in range(60)
    ]
    assert np.log(bands).std(axis=0, ddof=1).max() < 0.025
