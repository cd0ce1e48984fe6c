import numpy as np
import pytest
from scipy import stats
from support import mock_of, quietly, status, truth_of

import hidx
from hidx import HidxError, HidxWarning
from hidx.statistics.discovery import log_chi2_tail

A = truth_of("A")
HEAVY = {"F_DM": "heavy"}


def counted(counts, **settings):
    columns = {"n_e": range(1, len(counts) + 1), "counts": counts}
    return hidx.spectrum(columns, material="Si", exposure="1 kg yr", **settings)


def discover(response, spectrum, **settings):
    return hidx.discovery(response, spectrum, **HEAVY, **settings).compute().squeeze()


@pytest.mark.parametrize("counts", [1100, 1200, 3000])
def test_one_bin_has_the_significance_of_a_counting_experiment(small, counts):
    found = discover(small, counted([counts], background=1000))
    expected = np.sqrt(2 * (counts * np.log(counts / 1000) - (counts - 1000)))
    assert found["significance"] == pytest.approx(expected, abs=0.02)
    assert not found["from_toys"] and not found["is_bound"]


def test_a_deficit_is_no_signal(small):
    found = discover(small, counted([990, 95], background=[1000, 100]))
    assert (found["p_value"], found["significance"]) == (1, 0) and np.isnan(found["best"])


@pytest.mark.parametrize(
    "background",
    [
        {"background": 1000},
        {"background": 1},
        {"background": 30, "background_error": 0.2},
        {"background": 0.02},
    ],
    ids=["many", "one", "floating", "sparse"],
)
@pytest.mark.slow
def test_background_alone_is_significant_as_often_as_the_p_value_says(small, background):
    toys = 100 if "background_error" in background else 1000  # each then has toys of its own
    mock = mock_of("A", sigma_e=0, n_e=5, toys=toys, **background)
    with quietly():
        p = discover(
            small.isel(v_min=slice(None, None, 4)), mock, toys=200 if toys < 1000 else 2000
        )["p_value"].values
    for level in (0.1, 0.01):
        spread = 3 * np.sqrt(level / toys) + 0.15 * level
        assert (p <= level).mean() < level + spread
        assert (p <= level).mean() > level - spread or background["background"] < 1


def test_the_search_is_paid_for(small):
    found = discover(small, mock_of("A", sigma_e=1e-40, background=100))
    assert 3 < found["significance"] < np.sqrt(found["statistic"]) - 0.5
    assert found["best"] == 50


def test_bins_far_below_one_event_are_counted_by_toys(small):
    found = discover(small, counted([0, 1], background=[0.01, 0.01]), toys=20_000)
    assert found["from_toys"] and not found["is_bound"]
    assert found["p_value"] == pytest.approx(0.02, rel=0.2)  # one event in either bin
    with pytest.warns(HidxWarning, match="upper bound"):
        many = discover(small, counted([6], background=0.05))
    assert many["is_bound"] and many["least_toy_p"] == 1 / 2001
    assert many["p_value"] == pytest.approx(stats.poisson.sf(5, 0.05), rel=0.1, abs=0)
    assert many["significance"] > 5


@pytest.mark.parametrize("spectrum", ["sensei-2020", counted([1e6, 10], background="unknown")])
def test_with_unknown_backgrounds_nothing_can_be_discovered(small, spectrum):
    with pytest.warns(HidxWarning, match="nothing can be discovered"):
        found = discover(small, spectrum)
    assert status(found) == "blind" and (found["p_value"], found["significance"]) == (1, 0)
    with pytest.raises(HidxError, match="unknown backgrounds"):
        hidx.exposure_scan(small, spectrum, discovery=True)


def test_an_excess_that_no_signal_fits_is_no_discovery(small):
    with pytest.warns(HidxWarning, match="this is no discovery"):
        found = discover(small, counted([100, 100, 300, 100, 300], background=100))
    assert status(found) == "poor_fit"


@pytest.mark.slow
def test_the_exposures_for_three_and_five_sigma_give_them(small):
    def mock(exposure):
        return mock_of(
            "A", sigma_e=1e-40, n_e=5, exposure=f"{exposure} kg yr", background=100 * exposure
        )

    coarse = small.isel(v_min=slice(None, None, 4))
    with quietly():
        scan = hidx.exposure_scan(
            coarse, mock(1), exposure="0.1 kg yr:10 kg yr:2", discovery=True, **HEAVY
        ).compute()
    for goal in (3, 5):
        needed = scan["discovery_exposure"].sel(significance_goal=goal).item()
        assert discover(coarse, mock(needed))["significance"] == pytest.approx(goal, abs=0.1)


def test_the_far_tail_of_chi2_joins_the_near_one():
    q = np.array([1300.0, 1400.0, 1e5])
    assert log_chi2_tail(np.array(2), q) == pytest.approx(-q / 2)
    assert log_chi2_tail(np.array(1), q) == pytest.approx(np.log(2) + stats.norm.logsf(np.sqrt(q)))


@pytest.mark.parametrize(("events", "background"), [(0.04, 1e-6), (0.005, 1e-4), (3, 0.01)])
def test_mean_counts_of_few_events_give_the_median_of_toys(small, mocks, events, background):
    sigma_e = 1e-37 * events / mocks["A"]["counts"][0, :3].sum().item()
    with quietly():
        mean, toys = (
            discover(
                small, mock_of("A", "Si", n_e=3, sigma_e=sigma_e, background=background, toys=n)
            )
            for n in (0, 201)
        )
    assert mean["significance"] == pytest.approx(toys["significance"].median().item(), abs=0.3)


@pytest.mark.parametrize("background", [1.9, 2.0, 2.1, 2.2])
def test_a_large_excess_is_significant_even_if_the_mixture_fails(small, background):
    with quietly():
        found = discover(small, counted([20], background=background))
    exact = stats.norm.isf(stats.poisson.sf(19, background))
    assert found["significance"] == pytest.approx(exact, abs=0.15)


def test_observed_counts_that_are_not_quite_whole_are_no_mean(small):
    counts = np.array([1055, 116, 38, 14, 5, 2, 1, 0])
    background = [1000, 100, 30, 10, 3, 1, 0.5, 0.2]
    whole, nearly = (
        discover(small, counted(each, background=background), toys=500)
        for each in (counts, counts * (1 + 1e-9))
    )
    assert whole["from_toys"] and nearly["p_value"] == whole["p_value"]


@pytest.mark.parametrize(("counts", "background"), [(15, 3), (20, 5), (6, 1.2), (52, 30)])
def test_a_lone_bin_of_few_events_has_the_p_value_of_the_poisson_sum(small, counts, background):
    found = discover(small, counted([counts], background=background))
    exact = stats.norm.isf(stats.poisson.sf(counts - 1, background))
    assert exact - 0.12 < found["significance"] < exact + 0.02


@pytest.mark.slow
def test_a_wide_error_of_the_background_keeps_the_size(small):
    wide = {"background": [300, 50], "background_error": [0.5] * 2}
    toys = mock_of("A", "Si", sigma_e=0, n_e=2, toys=600, **wide)
    with quietly():
        p = discover(small.sel(m_chi=[10, 100]), toys, toys=100)["p_value"].values
    assert 0.03 < (p <= 0.1).mean() < 0.1 + 2 * np.sqrt(0.09 / 600)


def test_a_bin_that_sees_no_signal_leaves_the_p_value_of_a_lone_one(small):
    padded = counted([11, 1e6], background=[3, 1e6], efficiency=[1, 1e-9])
    exact = stats.norm.isf(stats.poisson.sf(10, 3))
    assert exact - 0.12 < discover(small, padded)["significance"] < exact + 0.02


def test_toys_with_too_long_a_tail_are_counted(small):
    """No bin is sparse, but control measurements of one event are far from Gaussian."""
    counts = mock_of("A", sigma_e=1e-40, background=1000, background_error=[1] * 10, toys=1)
    with quietly():
        assert hidx.discovery(small, counts, F_DM="heavy")["from_toys"].values.all()


def test_events_on_no_background_name_their_bin(small):
    counts = hidx.spectrum(
        {"n_e": [1, 3], "counts": [5, 1]}, material="Si", exposure="1 g day", background=[5, 0]
    )
    with pytest.warns(hidx.HidxWarning, match="the bin 3 has events on a background of exactly 0"):
        hidx.discovery(small, counts)


def test_a_long_series_is_as_significant_as_in_all_its_rows(small):
    year = {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 1000}
    counts = mock_of("B", "Si", n_e=2, background=[1e6, 1e4], background_model="constant", **year)
    at = {"m_chi": 10, "F_DM": "heavy"}
    found = hidx.discovery(small, counts, toys=100, **at)["statistic"].values.item()
    events = counts["counts"].values.reshape(1000, 2)
    assert found == pytest.approx(2 * (events * np.log(events / events.mean(0))).sum(), rel=2e-3)
