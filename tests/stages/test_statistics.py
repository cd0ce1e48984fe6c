import numpy as np
import pytest
from scipy import optimize, stats
from support import matrix_of, mock_of, model_of, quietly, status, truth_of

import hidx
from hidx import HidxError, HidxWarning
from hidx.statistics.thresholds import plausible_halos

A = truth_of("A")


def one_bin(counts, **settings):
    return hidx.spectrum(
        {"n_e": [2], "counts": [counts]}, material="Si", exposure="1 kg yr", **settings
    )


def events_at_limit(small, mocks, spectrum, variable="sigma_e", **settings):
    limit = hidx.cross_section_limits(small, spectrum, **A, **settings)[variable].values.item()
    return limit / 1e-37 * mocks["A"]["rate"].sel(material="Si", n_e=2).item()


@pytest.mark.parametrize(("counts", "limit"), [(0, 2.303), (1, 3.890), (5, 9.275)])
def test_limits_without_background_are_the_textbooks(small, mocks, counts, limit):
    assert events_at_limit(small, mocks, one_bin(counts)) == pytest.approx(limit, rel=0.003)
    calibrated = events_at_limit(small, mocks, one_bin(counts, background=0), toys=10_000)
    assert calibrated == pytest.approx(limit, rel=0.03)


def test_the_asymptotic_limit_is_where_the_deviance_has_risen_by_1_642(small, mocks):
    s = optimize.brentq(lambda s: 2 * (s + 40 - 50 + 50 * np.log(50 / (s + 40))) - 1.6424, 10, 50)
    spectrum = one_bin(50, background=40)
    assert events_at_limit(small, mocks, spectrum, toys=0) == pytest.approx(s, rel=0.003)


def test_a_single_bin_subtracts_its_background_and_stays_positive(small, mocks):
    for counts, background in ((3, 2.0), (0, 8.0), (2, 1000.0)):
        tail = stats.poisson.logcdf(counts, background) if background < 100 else None
        s = events_at_limit(
            small, mocks, one_bin(counts, background=background), method="single_bin"
        )
        if tail is None:
            assert s == pytest.approx(2.303, rel=0.01)
        else:
            assert np.exp(stats.poisson.logcdf(counts, s + background) - tail) == pytest.approx(
                0.1, rel=0.01
            )


def test_the_sensitivity_ignores_the_counts(small, mocks):
    assert events_at_limit(small, mocks, one_bin(500), "sensitivity") == pytest.approx(
        2.303, rel=0.003
    )


def test_limits_scale_with_the_density_and_follow_the_halo(small):
    base, thin, fast = (
        hidx.cross_section_limits(small, "sensei-2020", **A, **settings)["sigma_e"].values.item()
        for settings in ({}, {"rho": 0.2}, {"halo": {"name": "shm", "v_0": 260}})
    )
    assert thin / base == pytest.approx(2) and fast < 0.9 * base
    with pytest.warns(HidxWarning, match="past the last speed"):
        hidx.cross_section_limits(small, "sensei-2020", halo={"name": "stream", "v_stream": 990})


def test_a_limit_from_the_last_few_speeds_is_flagged():
    response = hidx.response("Si", m_chi=[0.6, 100], F_DM="heavy", v_min="40:1000:25")
    response = response.drop_vars("converged_from")  # which is the graver status at 0.6 MeV
    with pytest.warns(HidxWarning, match="refine v_min"):
        limits = hidx.cross_section_limits(response, "sensei-2020").compute()
    assert status(limits) == ["coarse", "solved"]


def test_the_limit_on_eta_is_the_step_that_fills_the_best_bin(small):
    upper = hidx.eta_limits(small, "sensei-2020", **A)["upper"].values.ravel()
    spectrum = hidx.spectrum("sensei-2020")
    events = matrix_of(small, **A)[:4, 20:] * spectrum["exposure"].values.T * upper[20:]
    allowed = stats.chi2.ppf(0.9, 2 * spectrum["counts"].values.T + 2) / 2
    assert (events / allowed).max(0) == pytest.approx(1)
    assert np.isinf(upper[0]) and (np.diff(upper[20:]) <= 0).all()


def test_p_values_are_bounds_when_no_toy_is_as_extreme(small):
    fit = hidx.fit(small, hidx.spectrum("sensei-2020", "edelweiss-2020"), F_DM="heavy")
    for stage in (hidx.goodness_of_fit, hidx.compatibility):
        test = stage(small, fit, toys=99).compute()
        assert (test["p_value"] == 0.01).all() and test["is_bound"].all() and test["p_max"] == 0.01
    with pytest.raises(HidxError, match="two or more"):
        hidx.compatibility(small, hidx.fit(small, "sensei-2020"))


def test_two_counts_of_one_bin_are_compared_as_a_chi2_with_one_degree(small):
    fit = hidx.fit(small, hidx.spectrum(one_bin(1000, name="a"), one_bin(1070, name="b")), **A)
    for stage in (hidx.goodness_of_fit, hidx.compatibility):
        p = stage(small, fit, toys=5000)["p_value"].values.item()
        assert p == pytest.approx(stats.chi2.sf(70**2 / 2070, 1), abs=0.015)


def test_a_point_has_the_same_toys_whatever_else_is_scanned(small):
    fit = hidx.fit(small, mock_of("A", toys=2)).compute()
    whole = hidx.goodness_of_fit(small, fit, toys=50)["p_value"]
    part = hidx.goodness_of_fit(small, fit.sel(toy=[1]), toys=50, m_chi=100, F_DM="heavy")[
        "p_value"
    ]
    assert whole.sel(toy=1, m_chi=100, F_DM="heavy").values == part.values.item()


def test_with_no_events_every_mass_is_allowed(small):
    with pytest.warns(HidxWarning, match="grid's edge"):
        interval = hidx.mass_interval(small, hidx.fit(small, one_bin(0)), toys=20).compute()
    assert not interval["lower"].any() and np.isinf(interval["upper"]).all()


def test_a_stream_with_few_events_is_among_the_halos_that_calibrate(small):
    def halos(model, exposure):
        mock = mock_of(model, exposure=f"{exposure} kg yr", toys=1)
        matrix, counts = matrix_of(small, **A) * exposure, mock["counts"].values.ravel()
        steps = model_of(small, hidx.fit(small, mock, **A))[0]
        return [steps.mean(x) for _, x in plausible_halos(steps, counts)], matrix

    (_, stream), matrix = halos("D", 5e-4)
    shapes = matrix[:, 20:40] / matrix[:, 20:40].sum(0)
    assert abs(shapes.T - stream / stream.sum()).max(1).min() < 1e-9
    assert len(halos("A", 1)[0]) == 1


def test_a_fit_of_chosen_bins_warns_in_stages_with_toys(small, mocks):
    fit = hidx.fit(small, mocks["B"], min_counts=5, m_chi=10, F_DM="heavy")
    for stage in (hidx.mass_interval, hidx.goodness_of_fit, hidx.compatibility, hidx.band):
        with pytest.warns(HidxWarning, match="fit with min_counts=0"):
            stage(small, fit, toys=20)


def test_an_interval_without_toys_warns_where_it_under_covers(small, mocks):
    hidx.mass_interval(small, hidx.fit(small, mocks["A"]), toys=0)
    for fit in (hidx.fit(small, mocks["A"], signal_error=0.3), hidx.fit(small, one_bin(30))):
        with pytest.warns(HidxWarning, match="less often than cl says"):
            hidx.mass_interval(small, fit, toys=0)


def test_a_mediator_test_keeps_the_flag_of_a_coarse_grid():
    response = hidx.response(["Si", "Ge"], m_chi=50, F_DM="heavy", v_min="40:1000:25")
    stream = mock_of("D", halo={"name": "stream", "v_stream": 420, "sigma": 1})
    with quietly():
        assert status(hidx.mediator_test(hidx.fit(response, stream))) == "off_grid"
