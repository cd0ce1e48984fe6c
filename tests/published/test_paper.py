"""The figures of arXiv:2311.04957, from the built-in tables."""

import numpy as np
import pytest
from support import MODELS, mock_of, quietly, status, truth_of

import hidx

G_DAY = 1 / 365250  # kg·year


def own(fits, model):
    return fits[model].sel(F_DM=[MODELS[model]["F_DM"]])


@pytest.mark.parametrize(
    ("model", "bins", "threshold", "lower", "upper", "tolerance"),
    [
        ("A", [9, 10], 27.2, 15, np.inf, 0.15),
        ("B", [6, 7], 19.8, 5, 16, 0.15),
        ("C", [5, 5], 16.0, 6, np.inf, 0.40),
        ("D", [5, 5], 16.0, 17, 83, 0.15),
    ],
)
def test_mass_limits_are_those_of_table_2(fits, model, bins, threshold, lower, upper, tolerance):
    with quietly():
        limits = hidx.mass_limits(own(fits, model))
    assert fits[model]["used"].sum("bin").values.tolist() == bins
    assert limits["threshold"] == pytest.approx(threshold, abs=0.05)
    assert limits["lower"].item() == pytest.approx(lower, rel=tolerance)
    assert limits["upper"].item() == pytest.approx(upper, rel=tolerance)
    assert fits[model]["chi2"].sel(truth_of(model)) < 1e-3


@pytest.mark.parametrize("model", "ABD")
def test_a_light_mediator_cannot_mimic_a_heavy_one(fits, model):
    test = hidx.mediator_test(fits[model])
    assert test["allowed"].values.tolist() == [True, False]
    assert 1e3 < test["chi2"].sel(F_DM="light") < 1e4


def test_a_heavy_mediator_mimics_a_light_one_below_10_mev(fits):
    test = hidx.mediator_test(fits["C"]).sel(F_DM="heavy")
    assert test["allowed"] and test["chi2"] < 1e-3 and test["best"] < 10


@pytest.mark.slow
def test_model_a_needs_about_2_kg_year_for_an_upper_limit_and_c_never_has_one(response, mocks):
    with quietly():
        scan = hidx.exposure_scan(response, mocks["A"], F_DM="heavy").compute().squeeze()
        never = hidx.exposure_scan(response, mocks["C"], F_DM="light").compute()
        least = scan["least_exposure"].item()
        direct = [
            hidx.mass_limits(
                hidx.fit(response, mock_of("A", exposure=f"{e} kg yr"), F_DM="heavy", min_counts=5)
            ).compute()
            for e in (0.99 * least, 1.01 * least, 10)
        ]
    assert least == pytest.approx(1.7, rel=0.15)
    assert [np.isfinite(limits["upper"].item()) for limits in direct] == [False, True, True]
    at_10 = scan.sel(total_exposure=10)
    assert at_10["precision_upper"] == pytest.approx(direct[2]["upper"].item() / 50, rel=1e-4)
    assert at_10["precision_lower"] == pytest.approx(50 / direct[2]["lower"].item(), rel=1e-4)
    assert np.isinf(never["least_exposure"]).all() and np.isinf(never["upper"]).all()


@pytest.mark.parametrize("model", MODELS)
def test_the_median_limits_of_toys_are_near_the_asimov_ones(response, fits, model):
    fit = hidx.fit(response, mock_of(model, toys=50), F_DM=MODELS[model]["F_DM"], min_counts=5)
    with quietly():
        toys, asimov = hidx.mass_limits(fit).compute(), hidx.mass_limits(own(fits, model))
    # In 1/m, since A's upper limit is near infinity; χ² is flat in m up there.
    for side in ("lower", "upper"):
        assert 1 / toys[f"median_{side}"].item() == pytest.approx(
            1 / asimov[side].item(), rel=0.25, abs=0.1 / MODELS[model]["m_chi"]
        )


def over_truth(response, fits, model):
    rest = hidx.rest(response, fits[model], **truth_of(model)).compute().squeeze()
    truth = np.interp(rest["v_min"] - 5, rest["true_v_min"], rest["true_eta_tilde"], right=0)
    return rest, truth


@pytest.mark.parametrize(
    ("speed", "lower", "upper"), [(200, 0.85, 1.17), (400, 0.68, 1.33), (600, 0.49, 1.69)]
)
def test_the_width_of_the_rest_of_model_a(response, fits, speed, lower, upper):
    rest, truth = over_truth(response, fits, "A")
    ends = (rest[["lower", "upper"]] / truth.clip(1e-99)).sel(v_min=speed)
    assert [ends["lower"], ends["upper"]] == pytest.approx([lower, upper], rel=0.15)


@pytest.mark.parametrize("model", "ABC")
def test_the_rest_holds_the_true_halo(response, fits, model):
    rest, truth = over_truth(response, fits, model)
    assert ((rest["lower"] <= truth) & (truth <= rest["upper"])).all()


def test_the_rest_of_the_stream_closes_on_its_plateau(response, fits):
    rest, truth = over_truth(response, fits, "D")
    for side in ("lower", "upper"):
        assert rest[side].values[14:22] == pytest.approx(truth[14:22], rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("model", "ends"), [("A", (33, 86)), ("B", (8.3, 12.1)), ("C", (9.6, np.inf)), ("D", (35, 61))]
)
def test_the_asymptotic_mass_intervals(response, fits, model, ends):
    with quietly():
        interval = hidx.mass_interval(response, own(fits, model), toys=0).compute()
    assert (interval["lower"].item(), interval["upper"].item()) == pytest.approx(ends, rel=0.15)


def test_sensei_and_edelweiss_cannot_both_be_signal(response):
    both = hidx.spectrum("sensei-2020-as-published", "edelweiss-2020-as-published")
    real = hidx.spectrum("sensei-2020", "edelweiss-2020")
    for spectrum, chi2 in ((both, [1.6e4, 2.1e4]), (real, [2.9e4, 5.1e4])):
        fit = hidx.fit(response, spectrum, m_chi=4.9)
        assert fit["chi2"].values.ravel() == pytest.approx(chi2, rel=0.2)


def test_sensei_alone_fits_at_any_mass(response):
    assert hidx.fit(response, "sensei-2020")["chi2"].max() < 0.1


@pytest.mark.parametrize(("name", "ends"), [("", (2.7, 25)), ("-as-published", (2.4, 33))])
def test_edelweiss_alone_needs_a_heavy_mediator_and_a_low_mass(response, name, ends):
    with quietly():
        limits = hidx.mass_limits(hidx.fit(response, f"edelweiss-2020{name}")).compute()
    assert status(limits) == ["bounded", "empty"]
    assert (limits["lower"][0], limits["upper"][0]) == pytest.approx(ends, rel=0.15)


def test_rates_predicted_from_sensei(response):
    fit = hidx.fit(response, "sensei-2020", m_chi=[4.9, 50])
    rates = hidx.predict(response, fit, material=["GaAs", "Ge"]).compute().sel(n_e=1)
    assert np.isinf(rates["upper"].sel(material="Ge")).all()
    ranges = {(4.9, "heavy"): (0.5, 101), (4.9, "light"): (1.0, 76), (50, "heavy"): (14, 153)}
    for (mass, mediator), ends in ranges.items():
        found = rates.sel(material="GaAs", m_chi=mass, F_DM=mediator)
        assert (found["lower"] * G_DAY, found["upper"] * G_DAY) == pytest.approx(ends, rel=0.25)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.slow
def test_tensorflow_ends_within_a_tenth_of_the_optimum(response, mocks, fits, model):
    fit = hidx.fit(response, mocks[model], solver="tensorflow", min_counts=5, **truth_of(model))
    fit = fit.compute().squeeze()
    above = fit["deviance"] - fits[model]["deviance"].sel(truth_of(model))
    assert status(fit) == "converged"
    assert -1e-6 < above <= fit["gap"] + 1e-9 < 0.1


@pytest.mark.parametrize("names", [["sensei-2020"], ["sensei-2020", "edelweiss-2020"]])
def test_tensorflow_fits_the_real_data(response, names):
    spectrum = hidx.spectrum(*names)
    exact = hidx.fit(response, spectrum, m_chi=[4.9, 50], F_DM="heavy")
    adam = hidx.fit(
        response, spectrum, m_chi=[4.9, 50], F_DM="heavy", solver="tensorflow"
    ).compute()
    assert status(adam) == ["converged"] * 2
    assert adam["deviance"].values == pytest.approx(exact["deviance"].values, abs=0.1)
