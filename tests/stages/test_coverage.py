"""That the methods cover, by checks that fail for methods that do not."""

import numpy as np
import pytest
from support import mock_of, model_of, quietly

import hidx
from hidx.likelihood.model import cumulative
from hidx.likelihood.signal import Objective
from hidx.statistics.ranges import least

TOYS = 200
pytestmark = pytest.mark.slow


def covers(share, toys=TOYS, level=0.9):
    """A method three standard errors below its level fails this with one to spare."""
    return share > level - 2 * np.sqrt(level * (1 - level) / toys)


@pytest.fixture(scope="module")
def grid():
    masses = [10, 25, 50, 100, 1000]
    return hidx.response(
        ["Si", "Ge"], m_chi=masses, F_DM="heavy", v_min="20:800:40", n_e=6
    ).compute()


def study(grid, mock, analyses, **settings):
    with quietly():
        return hidx.coverage(grid, mock, toys=39, analyses=analyses, **settings)[
            "coverage"
        ].compute()


def test_the_defaults_cover_with_many_events_and_a_floating_background(grid):
    mock = mock_of("A", n_e=6, toys=TOYS, background=300, background_error=0.1)
    names = [
        "mass_interval",
        "mass_limits",
        "band",
        "predict",
        "eta_limits",
        "goodness_of_fit",
    ]
    found = study(grid, mock, names)
    assert covers(found).all(), found.to_series()


def test_with_few_events_toys_cover_and_with_many_the_best_bin_is_caught(grid):
    mock = mock_of("D", n_e=6, exposure="167 g day", toys=TOYS)
    found = study(grid, mock, ["mass_interval", "compatibility", "cross_section_limits, all_bins"])
    assert covers(found).all(), found.to_series()
    assert not covers(
        study(grid, mock_of("A", n_e=6, toys=TOYS), "cross_section_limits, single_bin")
    )


def test_toys_make_a_profile_limit_cover_with_about_one_event(grid):
    """With none seen, as in a quarter of these toys, the asymptotic limit is 0.82 events."""
    mean = mock_of("A", "Si", n_e=6)
    sigma_e = 1e-37 * 1.2 / mean["counts"].sum().item()
    mock = mock_of("A", "Si", n_e=6, sigma_e=sigma_e, toys=TOYS, background=0.03)

    def share(toys):
        with quietly():
            limits = hidx.cross_section_limits(grid, mock, m_chi=50, method="profile", toys=toys)
            return np.mean(limits["sigma_e"].values >= sigma_e)

    assert not covers(share(0)) and covers(share(100))


@pytest.mark.parametrize(("method", "experiments"), [("profile", 800), ("cls", 40)])
def test_toys_make_a_limit_cover_when_unknown_backgrounds_are_absent(grid, method, experiments):
    """Each such bin can only add to q̃, so the formulas fail even with 2000 events. Toys of the
    fitted backgrounds, in place of none, cover 86%: it takes many experiments to tell."""
    sigma_e = 1e-37 * 2000 / mock_of("A", "Si", n_e=4)["counts"].sum().item()
    background = ["unknown"] * 3 + [30]
    mock = mock_of("A", "Si", n_e=4, sigma_e=sigma_e, toys=experiments, background=background)

    def share(toys):
        with quietly():
            limits = hidx.cross_section_limits(grid, mock, m_chi=50, method=method, toys=toys)
            return np.mean(limits["sigma_e"].values >= sigma_e)

    assert not covers(share(0), experiments) and covers(share(100), experiments)


@pytest.mark.parametrize("name", ["mass_interval", "predict", "cross_section_interval"])
def test_a_stage_that_is_broken_on_purpose_is_caught(grid, monkeypatch, name):
    mock, stage = mock_of("A", n_e=6, toys=TOYS), getattr(hidx, name)
    model = {"halos": "shm"} if name == "cross_section_interval" else {}
    assert covers(study(grid, mock, name, **model))
    monkeypatch.setattr(
        f"hidx.stages.coverage.{name}", lambda *a, **k: stage(*a, **k | {"cl": 0.5})
    )
    assert not covers(study(grid, mock, name, **model))


@pytest.mark.parametrize("error", [0.15, 0.7])
def test_ranges_cover_under_an_error_on_the_signal(grid, error):
    mock = mock_of("A", n_e=6, toys=TOYS, signal_error=error, background=100)
    names = ["predict", "cross_section_interval", "cross_section_interval, joint"]
    assert covers(study(grid, mock, names, signal_error=error, halos="shm")).all()


def test_an_error_on_the_signal_restores_the_coverage(grid):
    mock = mock_of("A", n_e=6, toys=TOYS, signal_error=0.1)
    names = ["mass_interval, toys=0", "goodness_of_fit"]
    assert not covers(study(grid, mock, names)).any()
    assert covers(study(grid, mock, names, signal_error=0.1)).all()


def test_every_analysis_runs_and_is_named(grid):
    found = study(grid.isel(v_min=slice(1, None, 2)), mock_of("A", n_e=6, toys=2), None)
    assert found.size == 15 and found.sel(analysis="band, simultaneous") == 1


def test_toys_widen_a_band_until_it_covers_the_halo_on_its_own_edge(grid):
    at, place = grid.sel(m_chi=[50]), 19  # 400 km/s
    mean = mock_of("A", n_e=6)
    fit = hidx.fit(at, mean).compute()
    model, counts = model_of(at, fit)
    eta = Objective(cumulative(40)[[place]])
    (edge,) = least(model, counts, -eta, 2.706)
    drawn = model.draw(edge.x, TOYS, np.random.default_rng(0)).reshape(TOYS, 2, 6)
    toys = mock_of("A", n_e=6, toys=TOYS)
    fits = hidx.fit(at, toys.assign(counts=toys["counts"].copy(data=drawn)))
    with quietly():
        threshold = hidx.band(at, fits.isel(toy=slice(2)), toys=200)["threshold"].values.min()
    truth = -edge.value

    def share(rise):
        ends = [
            [sign * least(model, c.ravel(), e, rise)[0].value for sign, e in ((1, eta), (-1, -eta))]
            for c in drawn
        ]
        return np.mean([low <= truth <= high for low, high in ends])

    assert not covers(share(2.706)) and covers(share(threshold))
