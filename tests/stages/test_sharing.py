"""Which runs share a parameter follows from names and settings, and never from the layout."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import quietly, status, write

import hidx
from hidx import HidxWarning

N_E = [1, 2, 3, 4]
MODEL = {"signal_error": 0.15}


@pytest.fixture(scope="module")
def grid():
    return hidx.response(
        "Si-ae", m_chi=[7, 10, 20], F_DM="heavy", n_e=4, v_min="25:1000:40"
    ).compute()


def run(name, counts, share=1.0, **more):
    table = {"n_e": N_E, "counts": share * np.asarray(counts, float)}
    return hidx.spectrum(table, name=name, material="Si-ae", exposure=f"{share} kg year", **more)


def split(counts, shares, names):
    """Runs that have a dark current and a Compton background in common."""

    def backgrounds(share):
        return {
            "dark": {"events": share * np.array([300, 2, 0, 0]), "error": "free", "shared": True},
            "Compton": {"events": [40 * share] * 4, "error": 0.2, "shared": True},
        }

    pairs = zip(names, shares, strict=True)
    return hidx.spectrum(*(run(name, counts, s, backgrounds=backgrounds(s)) for name, s in pairs))


def results(grid, spectrum):
    """Of every stage whose question is not about the single bins or runs themselves."""
    joint = {"combine": spectrum.sizes["experiment"] > 1, "toys": 0, **MODEL}
    free, standard = (hidx.fit(grid, spectrum, halos=h, **MODEL).compute() for h in (None, "shm"))
    at = {"m_chi": 10}
    limits = {
        "cls": hidx.cross_section_limits(grid, spectrum, method="cls", **joint)["expected"],
        "profile": hidx.cross_section_limits(grid, spectrum, **joint)["sigma_e"],
        "eta": hidx.eta_limits(grid, spectrum, method="cls", **at, **joint)["upper"],
        "absorption": hidx.absorption_limits("Si-ae", spectrum, mass=6, **joint)["coupling"],
    }
    found = {name: limit.isel(experiment=-1) for name, limit in limits.items()} | {
        "fit": free["deviance"] + 1,
        "mass": hidx.mass_interval(grid, standard, toys=0)["statistic"] + 1,
        "lower": hidx.cross_section_interval(grid, standard, **at)["lower"],
        "band": hidx.band(grid, free, **at)["upper"],
        "predict": hidx.predict(grid, standard, cl=0.9, **at)["upper"],
        "modulation": hidx.modulation(grid, standard, halos="shm", **at)["upper"].isel(
            experiment=0
        ),
        "discovery": hidx.discovery(grid, spectrum, toys=100, **MODEL)["statistic"],
    }
    return {name: values.values for name, values in found.items()}


@pytest.mark.slow
@settings(max_examples=3, phases=[Phase.generate])
@given(st.integers(2, 4), st.integers(0, 999))
def test_splitting_renaming_or_reordering_runs_changes_no_result(grid, runs, seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson([900, 300, 120, 60])
    names = rng.permutation(["b", "a", "Si", "run 1"])[:runs]
    with quietly():
        whole = results(grid, split(counts, [1.0], ["whole"]))
        parts = results(grid, split(counts, rng.dirichlet([5] * runs), names))
    for name in whole:
        assert parts[name] == pytest.approx(whole[name], rel=0.005), name


def test_a_tables_error_does_not_average_away_over_eight_runs(grid):
    truth = hidx.mock("Si-ae", m_chi=10, exposure="1 kg year", n_e=4)["counts"].values.ravel()

    def interval(runs):
        spectrum = hidx.spectrum(*(run(f"run {n}", truth, 1 / runs) for n in range(runs)))
        fit = hidx.fit(grid, spectrum, halos="shm", m_chi=10, **MODEL)
        found = hidx.cross_section_interval(grid, fit)
        return fit, [found[end].values.item() / 1e-37 for end in ("lower", "upper")]

    fit, ends = interval(8)
    assert ends == pytest.approx([0.886, 1.135], rel=0.005)
    assert ends == pytest.approx(interval(1)[1], rel=1e-3)
    assert list(fit["nuisance"].values) == [f"Si: signal in {n}" for n in N_E]


def test_toys_of_runs_of_one_element_move_together():
    tables = ["Si", "Si-ae"]
    toys = hidx.mock(tables, m_chi=50, exposure="100 kg year", n_e=1, toys=200, **MODEL)["counts"]
    assert np.corrcoef(toys.values.reshape(200, 2).T)[0, 1] > 0.99


def test_runs_of_one_element_with_different_errors_are_told_that_they_share_nothing(grid):
    both = hidx.spectrum(run("a", [9, 5, 3, 1]), run("b", [8, 6, 2, 1]))
    with pytest.warns(HidxWarning, match="give one error for Si"):
        fit = hidx.fit(grid, both, signal_error={"a": 0.1, "b": 0.2})
    assert fit.sizes["nuisance"] == 8


def test_a_fit_in_which_runs_had_factors_of_their_own_goes_on_with_a_warning(grid):
    both = hidx.spectrum(run("a", [90, 50, 30, 10]), run("b", [60, 60, 20, 10]))
    with quietly():
        shared = hidx.fit(grid, both, m_chi=10, **MODEL).compute()
        apart = hidx.fit(
            grid, both, m_chi=10, signal_error={"a": 0.15, "b": 0.15 + 1e-12}
        ).compute()
    old = apart.assign(signal_error=shared["signal_error"])
    with pytest.warns(HidxWarning, match="average away.*fit again"):
        upper = hidx.band(grid, old)["upper"].values
    assert upper == pytest.approx(hidx.band(grid, shared)["upper"].values)


@pytest.mark.parametrize(
    "errors",
    [
        pd.Series({4: 0.4, 3: 0.3, 2: 0.2, 1: 0.1}),
        {"4": 0.4, "3": 0.3, "2": 0.2, "1": 0.1},
        {"Si": pd.Series({2: 0.2, 1: 0.1, 4: 0.4, 3: 0.3})},
        pd.Series({"a": [0.1, 0.2, 0.3, 0.4]}),
    ],
)
def test_a_signal_error_goes_to_the_bins_by_their_labels(grid, errors):
    fit = hidx.fit(grid, run("a", [9, 5, 3, 1]), signal_error=errors)
    assert fit["signal_error"].values.tolist() == [[0.1, 0.2, 0.3, 0.4]]


def test_a_series_of_signal_errors_goes_to_the_experiments_by_their_names():
    response = hidx.response(["Si", "Ge"], m_chi=50, F_DM="heavy", n_e=2)
    mock = hidx.mock(["Si", "Ge"], m_chi=50, exposure="1 kg year", n_e=2)
    fit = hidx.fit(response, mock, signal_error=pd.Series({"Ge": 0.3, "Si": 0.1}))
    assert fit["signal_error"].values.tolist() == [[0.1, 0.1], [0.3, 0.3]]


def months(rounded, **more):
    starts = pd.date_range("2027-01-01", periods=13, freq="MS")
    background = 35.4 + 1.3 * np.arange(12)
    errors = np.round(0.2 * background) if rounded else 0.2 * background
    rows = zip(starts, starts[1:], background, errors, strict=False)
    lines = [f"2,{a.date()},{b.date()},{round(n)},{n:.4g},{e:.4g}" for a, b, n, e in rows]
    text = "\n".join(["n_e,start,end,counts,background,bin_error [events]", *lines])
    return hidx.spectrum(write("months.csv", text), material="Si-ae", exposure="30 g day", **more)


def test_the_spectrum_says_whether_errors_are_common_in_time_and_their_rounding_does_not(grid):
    def limit(spectrum):
        return hidx.cross_section_limits(grid, spectrum, m_chi=10, toys=0)["sigma_e"].values.item()

    with quietly():
        exact, rounded = limit(months(False)), limit(months(True))
        independent = limit(months(False, errors_in_time="independent"))
    assert rounded == pytest.approx(exact, rel=0.02) and independent < 0.5 * exact


def test_an_older_spectrum_says_how_its_errors_in_time_were_taken(grid):
    with quietly():
        old = months(True).drop_vars("errors_in_time")
    with pytest.warns(HidxWarning, match="taken as common where they agree to 1%"):
        assert hidx.fit(grid, old, m_chi=10, signal_error=0).sizes["nuisance"] == 12


def test_info_lists_the_parameters_of_a_fit(grid, cli):
    fit = hidx.fit(grid, split([900, 300, 120, 60], [0.5, 0.5], "ab"), m_chi=10, **MODEL)
    hidx.save(fit, "fit.nc")
    rows = [" ".join(line.split()) for line in cli("info", "fit.nc")[1].splitlines()]
    assert "Compton gamma 0.2 Compton a, b" in rows
    assert "Si: signal in 3 gamma 0.15 signal a, b" in rows


def test_each_experiment_has_its_own_status_in_the_limits_on_eta():
    response = hidx.response(["Ge-ae", "Si-ae"], m_chi=100, F_DM="heavy", n_e=8)
    with quietly():
        found = hidx.eta_limits(response, hidx.spectrum("edelweiss-2020-release", "sensei-2020"))
        assert status(found) == ["stronger_than_published", "solved"]


def test_a_limit_that_no_experiment_could_set_points_to_cls():
    """A background improves the sensitivity of `profile`, from 2.3 events to under 2."""
    response = hidx.response("Si-ae", m_chi=3, F_DM="light", n_e=10)

    def limit(method, rate):
        flat = {"flat": {"rate": f"{rate} dru", "bin_width": "3.8 eV"}}
        blank = hidx.mock(
            "Si-ae", sigma_e=0, exposure="30 kg year", n_e=range(2, 11), backgrounds=flat
        )
        return hidx.cross_section_limits(response, blank, method=method).compute()

    with pytest.warns(HidxWarning, match='no experiment could; quote method="cls"'):
        assert status(limit("profile", 0.02)) == "beyond_reach"
    assert status(limit("profile", 0)) == status(limit("cls", 0.02)) == "solved"
