"""Results that must come with a flag, and inputs that must not be taken at face value."""

import numpy as np
import pytest
from support import ROOT, mock_of, quietly, status, truth_of

import hidx
from hidx import HidxError, HidxWarning

A = truth_of("A")
COLD = {"m_chi": 10, "halo": {"name": "stream", "v_stream": 305, "sigma": 2}}


@pytest.fixture(scope="module")
def heavy(response):
    return response.sel(F_DM=["heavy"]).isel(m_chi=slice(None, None, 2))


def test_a_stream_between_two_speeds_is_flagged_with_a_grid_that_fits_it(response):
    stream = mock_of("B", **COLD)
    with pytest.warns(HidxWarning, match='v_min="2:1000:500"'):
        fit = hidx.fit(response, stream, F_DM="heavy").compute()
    assert fit["deviance"].sel(m_chi=10).item() == pytest.approx(15.7, abs=0.1)
    assert status(fit.sel(m_chi=10)) == "off_grid"
    with pytest.warns(HidxWarning, match="between two of the grid's"):
        assert status(hidx.mass_interval(response, fit, toys=0)) == "off_grid"
    fine = hidx.response(["Si", "Ge"], m_chi=10, F_DM="heavy", v_min="2:1000:500")
    assert hidx.fit(fine, stream).compute()["deviance"].item() < 0.01


def test_closer_speeds_are_not_advised_where_they_leave_the_fit_poor(response):
    stream = mock_of("B", **COLD).compute()
    mean = stream["counts"]
    wiggled = mean + 4 * (-1.0) ** mean["bin"] * np.sqrt(mean) * (mean > 10)
    stream = stream.assign(counts=mean.copy(data=wiggled))
    fine = hidx.response(["Si", "Ge"], m_chi=10, F_DM="heavy", v_min="2:1000:500")
    fit = hidx.fit(response.sel(m_chi=[10]), stream, F_DM="heavy").compute()
    better = hidx.fit(fine, stream).compute()
    assert fit["deviance"].item() > better["deviance"].item() + 5
    assert better["p_value"].item() < 0.01 and status(fit) == "converged"


@pytest.mark.parametrize(("exposure", "background"), [("1 kg yr", 0), ("0.3 g yr", 2)])
def test_a_true_model_is_poor_no_more_often_than_stated(small, exposure, background):
    toys = mock_of("A", exposure=exposure, background=background, toys=4000)
    p = hidx.fit(small, toys, **A)["p_value"].values
    assert 0.002 < (p < 0.01).mean() < 0.013 and 0.05 < (p < 0.1).mean() < 0.11


def test_a_deviance_of_40_in_20_bins_is_a_poor_fit(small, mocks):
    mean = mocks["A"]["counts"]
    wiggled = mean + 1.8 * (-1.0) ** mean["bin"] * np.sqrt(mean)
    fit = hidx.fit(small, mocks["A"].assign(counts=mean.copy(data=wiggled)), **A).compute()
    assert 38 < fit["deviance"].item() < 45
    with pytest.warns(HidxWarning, match=r"p < 0.01.*the table"):
        assert status(hidx.band(small, fit)) == "poor_fit"


@pytest.mark.parametrize("events", [8e-8, 0.01, 0.5])
def test_a_fraction_of_an_event_excludes_no_mass(heavy, mocks, events):
    sigma_e = 1e-37 * events / mocks["A"]["counts"].sum().item()
    fit = hidx.fit(heavy, mock_of("A", sigma_e=sigma_e)).compute()
    with quietly():
        for found in (hidx.mass_interval(heavy, fit, toys=20), hidx.mass_limits(fit)):
            assert (found["lower"].values, found["upper"].values) == (0, np.inf)


@pytest.mark.parametrize("exposure", ["130 g day", "10 g year", "1 kg year"])
def test_mean_counts_give_the_median_limit_of_toys(heavy, exposure):
    with quietly():
        mean, toys = (
            hidx.mass_interval(
                heavy, hidx.fit(heavy, mock_of("A", exposure=exposure, toys=n)), toys=0
            ).compute()
            for n in (0, 101)
        )
    assert mean["lower"].item() == pytest.approx(toys["median_lower"].item(), rel=0.3)


def test_noise_is_not_scaled_with_the_exposure(heavy, mocks):
    def least(spectrum):
        found = hidx.exposure_scan(heavy, spectrum, exposure="0.01 kg yr:100 kg yr:5")
        return found["least_exposure"].values.item()

    toys = mock_of("A", toys=5).compute()
    with quietly():
        assert least(mocks["A"]) == least(toys) == pytest.approx(1.6, abs=0.1)
        assert all(1 < least(toys.isel(toy=n)) < 3.5 for n in range(5))
    with pytest.warns(HidxWarning, match="no halo fits"):
        least(hidx.spectrum("sensei-2020", "edelweiss-2020"))


def test_a_halo_past_the_grid_names_the_grid_that_holds_it(small):
    fast = {"name": "shm", "v_esc": 900}
    with pytest.warns(HidxWarning, match='v_min="10:1140:114"'):
        hidx.cross_section_limits(small, "sensei-2020", halo=fast)
    with pytest.warns(HidxWarning, match='mock\'s halo.*v_min="10:1140:114"'):
        hidx.fit(small, mock_of("A", halo=fast))


@pytest.mark.parametrize("toys", [0, 3])
@pytest.mark.parametrize("name", ["counts", "exposure", "background", "acceptance"])
def test_an_edited_fit_is_refused(small, name, toys):
    fit = hidx.fit(small, mock_of("A", background=5, toys=toys), F_DM="heavy")
    edited = fit.assign({name: fit[name].copy(data=fit[name].data * 0.9)})
    for stage in (hidx.mass_limits, hidx.mediator_test):
        with pytest.raises(HidxError, match="edited after"):
            stage(edited).compute()
    for stage in (hidx.mass_interval, hidx.band, hidx.goodness_of_fit):
        with pytest.raises(HidxError, match="edited after"):
            stage(small, edited).compute()
    for show in (hidx.plot, lambda fit: hidx.export(fit, "fit.csv")):
        with pytest.raises(HidxError, match="edited after"):
            show(edited)


def test_an_edited_fit_of_format_1_is_refused():
    fit = hidx.open(ROOT / "stores/format-1/fit.nc").compute()
    with quietly():
        hidx.mass_limits(fit)
    fit["counts"][0, 0, 0] += 50
    with pytest.raises(HidxError, match="edited after"):
        hidx.mass_limits(fit)


@pytest.mark.parametrize(
    ("speeds", "expected"),
    [
        (["10:200:20", "600:1000:41"], "coarse"),
        (["10:400:40", "700:1000:31"], "coarse"),
        (["10:800:80", 1000, 2000], "solved"),
        (["10:1000:100", "280:330:26"], "solved"),
    ],
)
def test_a_gap_in_the_speeds_is_flagged_where_the_halo_is(speeds, expected):
    response = hidx.response("Si", m_chi=10, F_DM="heavy", n_e=4, v_min=speeds)
    with quietly():
        assert status(hidx.cross_section_limits(response, "sensei-2020")) == expected


def test_the_grid_to_use_follows_from_the_grid_and_a_band_keeps_the_flag():
    coarse = hidx.response(["Si", "Ge"], m_chi=10, F_DM="heavy", v_min="20:800:40")
    stream = mock_of(
        "B", exposure="0.1 kg yr", halo={"name": "stream", "v_stream": 310, "sigma": 2}
    )
    with pytest.warns(HidxWarning, match='v_min="4:800:200"'):
        fit = hidx.fit(coarse, stream).compute()
    with pytest.warns(HidxWarning, match='band: .*v_min="4:800:200"'):
        assert status(hidx.band(coarse, fit)) == "off_grid"


def test_a_fraction_of_an_event_adds_no_more_than_itself_to_chi2(heavy):
    fraction = {"n_e": [1, 9], "counts": [1000, 0.3]}
    fit = hidx.fit(
        heavy,
        hidx.spectrum(fraction, material="Si", exposure="1 g day", background=[0, 1e-9]),
        m_chi=heavy["m_chi"].sel(m_chi=3, method="nearest").item(),
    )
    assert fit["chi2"].values.item() == pytest.approx(0.3, rel=0.01)


def test_a_few_events_that_fit_exactly_have_a_p_value_of_one(heavy):
    few = hidx.spectrum({"n_e": [1, 2], "counts": [1, 1]}, material="Si", exposure="1 g day")
    assert hidx.fit(heavy, few, m_chi=100)["p_value"].values.item() == pytest.approx(1, abs=1e-3)
