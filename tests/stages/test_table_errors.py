"""`signal_error` and `tables`."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats
from support import mock_of, quietly, status, truth_of, write

import hidx
from hidx import HidxError, HidxWarning
from hidx.solvers.problem import deviance

A = truth_of("A")
BOTH = {"Si": ["Si", "Si-3.6"], "Ge": ["Ge", "Ge-2.9"]}


@pytest.fixture(scope="module")
def tables():
    return {
        "Si-3.6": hidx.material("Si", pair_energy=3.6, name="Si-3.6"),
        "Ge-2.9": hidx.material("Ge", pair_energy=2.9, name="Ge-2.9"),
    }


@pytest.fixture(scope="module")
def several(tables):
    grid = {"m_chi": [5, 10, 25, 50, 100, 1000], "F_DM": "heavy", "v_min": "25:800:32", "n_e": 6}
    return hidx.response(["Si", "Ge", *tables.values()], **grid).compute()


def observed(counts, **settings):
    columns = {"n_e": range(1, len(counts) + 1), "counts": counts}
    return hidx.spectrum(columns, material="Si", exposure="1 kg yr", **settings)


def test_an_error_may_be_given_by_experiment_or_bin(small, mocks):
    given = {"Si": [0.1] * 9 + [0.3], "Ge": "20%"}
    fit = hidx.fit(small, mocks["A"], signal_error=given, **A)
    assert fit["signal_error"].values.tolist() == [given["Si"], [0.2] * 10]
    for wrong, message in (
        ({"Xe": 0.1}, "Known: Si, Ge"),
        ([0.1, 0.2], "a list of 10"),
        (2, "limit"),
    ):
        with pytest.raises(HidxError, match=message):
            hidx.fit(small, mocks["A"], signal_error=wrong)


def test_a_fit_finds_the_table_that_made_the_counts(several, tables):
    mock = mock_of("A", [tables["Si-3.6"], "Ge"], n_e=6)
    fit = hidx.fit(several, mock, tables=BOTH, **A).compute().squeeze()
    wrong = hidx.fit(several, mock, tables={"Si": "Si"}, **A)
    assert fit["deviance"] < 1 and wrong["deviance"] > 50 and fit["gap"] < 1e-6
    share = fit["table_share"]
    assert share.sel(experiment="Si-3.6", table="Si-3.6") > 0.8
    assert share.sel(experiment="Ge", table="Ge") > 0.8
    assert share.sum("table").values == pytest.approx(1)


def test_tensorflow_serves_both_settings(several):
    mock, model = (
        mock_of("A", n_e=6, toys=2, signal_error=0.1),
        {"tables": BOTH, "signal_error": 0.1},
    )
    exact, adam = (
        hidx.fit(several, mock, solver=solver, **model, **A).compute()
        for solver in (
            "newton",
            {"name": "tensorflow", "iterations": 20_000, "learning_rate": 0.01},
        )
    )
    assert (adam["deviance"] - exact["deviance"]).values == pytest.approx(adam["gap"], abs=1e-5)
    assert status(adam) == ["converged"] * 2


def test_too_many_combinations_are_refused_with_their_count(small):
    copies = [small.assign_coords(material=[f"Si-{n}", f"Ge-{n}"]) for n in range(9)]
    listed = {name: [f"{name}-{n}" for n in range(9)] for name in ("Si", "Ge")}
    with pytest.raises(HidxError, match="81 combinations, over the limit of 64"):
        hidx.fit(hidx.merge(*copies), mock_of("A"), tables=listed)


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        ({"Xe": ["Si"]}, "unknown material in tables 'Xe'"),
        ({"Si": ["Si-36"]}, "Did you mean 'Si-3.6'"),
        ({"Si": ["Ge"]}, "Ge is a table of Ge, not of Si"),
        ({"Si": []}, "at least one"),
        (["Si"], "by element"),
    ],
)
def test_wrong_tables_are_refused(several, listed, message):
    with pytest.raises(HidxError, match=message):
        hidx.fit(several, mock_of("A", n_e=6), tables=listed)


def test_an_experiment_takes_the_only_table_of_its_element(several):
    one = several.sel(material=["Si-3.6", "Ge"])
    named = hidx.spectrum("sensei-2020", material="Si-3.6")
    for stage, name in ((hidx.cross_section_limits, "sigma_e"), (hidx.fit, "eta_tilde")):
        ours, theirs = (stage(one, each, **A)[name].values for each in ("sensei-2020", named))
        assert np.array_equal(ours, theirs)
    assert status(hidx.band(one, hidx.fit(one, "sensei-2020", **A))) == "solved"
    two = several.assign_coords(material=["Si-old", "Ge", "Si-3.6", "Ge-2.9"])
    with pytest.raises(
        HidxError, match=r"Si-old, Si-3.6. Choose one with tables=\{'Si': \['Si-old"
    ):
        hidx.fit(two, "sensei-2020")
    with pytest.warns(HidxWarning, match="names the table 'Si-mine'"):
        hidx.fit(one, hidx.spectrum("sensei-2020", material="Si-mine"))


@pytest.mark.filterwarnings("error")
def test_precise_counts_warn_once_unless_a_setting_is_given(several):
    precise = observed([5000, 900])
    with pytest.warns(HidxWarning, match="signal_error.*tables") as caught:
        hidx.fit(several, precise).compute()
    assert len(caught) == 1
    for settings in ({"signal_error": 0}, {"signal_error": 0.1}, {"tables": {"Si": BOTH["Si"]}}):
        hidx.fit(several, precise, **settings)
    for vague in (observed([50, 9]), observed([5000, 900], background="unknown")):
        hidx.fit(several, vague)


def test_toys_draw_the_error_and_the_control_measurement():
    settings = {"n_e": 2, "toys": 4000, "background": 400, "background_error": 0.1}
    exact, uncertain = (mock_of("A", "Si", signal_error=e, **settings) for e in (None, 0.2))
    signal = exact["mean_counts"] - 400
    spread = np.sqrt(exact["mean_counts"] + (0.2 * signal) ** 2)
    assert uncertain["counts"].std("toy").values == pytest.approx(spread.values, rel=0.05)
    assert uncertain["counts"].mean("toy").values == pytest.approx(
        exact["mean_counts"].values, rel=0.01
    )
    control = exact["control"].values
    assert (
        control.std(0) == pytest.approx(0.1, rel=0.05)
        and (control[..., 0] == control[..., 1]).all()
    )
    with pytest.raises(HidxError, match="set toys"):
        mock_of("A", signal_error=0.1)


def test_a_fit_of_toys_uses_their_control_measurements(small):
    toys = mock_of("A", "Si", sigma_e=0, n_e=1, background=1e-3, background_error=0.3, toys=20)
    scale = hidx.fit(small, toys, **A)["background_scale"].values.ravel()
    assert scale == pytest.approx(toys["control"].values.ravel(), rel=1e-3)
    toy = mock_of("A", n_e=4, background=1e4, background_error=0.1, toys=1).isel(toy=0)
    hidx.export(toy, "toy.csv")
    ours = hidx.fit(small, toy)["deviance"].values
    for rebuilt in (hidx.spectrum(toy, efficiency=1), "toy.csv"):
        assert hidx.fit(small, rebuilt, signal_error=0)["deviance"].values == pytest.approx(ours)


def test_errors_of_single_bins_float_apart(small):
    def by_hand(counts, error):
        def cost(s):
            return deviance(np.array([counts, error**-2]), s * np.array([100, error**-2]))

        return optimize.minimize_scalar(cost, bounds=(0.1, 2), method="bounded").fun

    spectrum = observed([60, 70], background=100, background_error=[0.1, 0.3])
    fit = hidx.fit(small, spectrum, **A)
    assert fit["deviance"].values.item() == pytest.approx(by_hand(60, 0.1) + by_hand(70, 0.3))


@pytest.mark.parametrize("method", ["single_bin", "profile"])
def test_with_many_events_a_limit_rises_by_the_errors_quantile(small, method):
    plain, wide = (
        hidx.cross_section_limits(
            small, observed([1e8], background=0), method=method, signal_error=error, **A
        )["sigma_e"].values.item()
        for error in (0, 0.1)
    )
    assert wide / plain == pytest.approx(1 / stats.gamma.ppf(0.1, 100, scale=0.01), rel=0.015)


@pytest.mark.parametrize(
    ("stage", "name", "method"),
    [
        (hidx.eta_limits, "upper", "single_bin"),
        (hidx.cross_section_limits, "sigma_e", "single_bin"),
        (hidx.cross_section_limits, "sigma_e", "profile"),
    ],
)
def test_a_limit_with_several_tables_holds_for_each(several, stage, name, method):
    spectrum = observed([1000, 210, 190], background=[1000, 200, 200])
    both, *each = (
        stage(several, spectrum, tables={"Si": labels}, method=method, **A)[name].values
        for labels in (BOTH["Si"], *BOTH["Si"])
    )
    assert (both >= np.maximum(*each)).all() and both.min() < 1.3 * np.maximum(*each).min()


def test_a_stage_that_takes_a_fit_says_where_its_settings_go(small, fits):
    with pytest.raises(HidxError, match="band takes signal_error from its fit"):
        hidx.band(small, fits["A"], signal_error=0.1)


@pytest.mark.slow
def test_the_settings_work_from_a_recipe_and_survive_the_store(several):
    hidx.save(several, "response.nc")
    recipe = """
    [steps.mock]
    materials = ["Si", "Ge"]
    m_chi = 10
    exposure = "1 kg year"
    n_e = 6
    [steps.fit]
    response = "response.nc"
    spectrum = "mock"
    signal_error = { Si = 0.1, Ge = 0.2 }
    tables = { Si = ["Si", "Si-3.6"], Ge = ["Ge", "Ge-2.9"] }
    [steps.band]
    response = "response.nc"
    m_chi = 10
    """
    stored = hidx.run(write("recipe.toml", recipe))["band"]
    model = {"signal_error": {"Si": 0.1, "Ge": 0.2}, "tables": BOTH}
    direct = hidx.band(several, hidx.fit(several, mock_of("B", n_e=6), **model), m_chi=10)
    assert np.array_equal(stored["upper"], direct["upper"])


def test_an_experiment_that_is_given_no_error_is_named(small, mocks):
    with pytest.warns(HidxWarning, match="signal_error does not name Ge"):
        fit = hidx.fit(small, mocks["A"], signal_error={"Si": 0.15}, **A)
    assert not fit["signal_error"].sel(experiment="Ge").any()


def test_all_tables_are_those_of_each_element(several):
    mock = mock_of("A", n_e=6, toys=1)
    every, listed = (hidx.fit(several, mock, tables=t, **A).compute() for t in ("all", BOTH))
    xr.testing.assert_equal(every, listed)
    with pytest.warns(HidxWarning, match="one table of each element"):
        hidx.fit(several.sel(material=["Si", "Ge"]), mock, tables="all")


@pytest.mark.slow
def test_a_fit_with_the_weights_of_format_2_goes_on_with_a_warning(small):
    fit = hidx.fit(small, mock_of("A", toys=1), signal_error=0.15, **A).compute()
    old = fit.drop_dims("nuisance").assign(deviance=fit["deviance"].copy(data=fit["deviance"] + 1))
    with pytest.warns(HidxWarning, match="fit again"):
        xr.testing.assert_equal(hidx.band(small, old), hidx.band(small, fit))


def test_a_hopeless_mass_still_converges():
    """Its factors span seven decades, and so the fit takes far more rounds than most."""
    bins = {"n_e": range(2, 11), "counts": [3474, 2604, 997, 822, 701, 349, 274, 203, 145]}
    counts = hidx.spectrum(bins, material="Si", exposure="1 kg year")
    with quietly():
        response = hidx.response("Si-ae", m_chi=3.162, F_DM="heavy", n_e=10, process="migdal")
        fit = hidx.fit(response, counts, signal_error=0.15).compute()
    assert status(fit) == "converged" and fit["deviance"] > 1000
