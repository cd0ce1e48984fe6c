"""Scatter beyond Poisson's: how it is said, fitted, carried and allowed for."""

import runpy

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, quietly, status

import hidx
from hidx.folding.scatter import dispersion_of
from hidx.folding.spectrum_bins import real_bins

YEAR = {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 40}
MODEL = {"m_chi": 10, "halo": "shm", "n_e": 2, "sigma_e": 2e-39}


@pytest.fixture(scope="module")
def two_masses():
    return hidx.response("Si", m_chi=[10, 50], F_DM="heavy", n_e=2, v_min="20:900:45").compute()


def table(counts, days=9):
    """Counts (detector, time) of one electron, in 1 g day each."""
    detector, time = np.indices(np.shape(counts)).reshape(2, -1)
    start = pd.Timestamp("2027-01-01") + pd.to_timedelta(time * days, "D")
    columns = {"experiment": detector, "n_e": 1, "counts": np.ravel(counts), "start": start}
    return columns | {"end": start + pd.Timedelta(days=days), "exposure [g day]": 1}


def read(counts, **settings):
    return hidx.spectrum(table(counts), material="Si", background="constant", **settings)


def fitted(counts):
    spectrum = read(counts, scatter="fitted")
    return dispersion_of(spectrum, real_bins(spectrum)).value


def test_the_fitted_scatter_is_that_of_the_counts_and_not_of_a_signal_or_a_drift():
    time = np.arange(2000)
    mean = 400 + 100 * np.cos(2 * np.pi * time * 9 / 365.256 + 1) + 0.02 * time
    counts = np.random.default_rng(0).negative_binomial(mean / 2, 1 / 3)
    assert fitted([counts]) == pytest.approx(3, rel=0.1)
    assert fitted([mean]) == pytest.approx(1)


def test_detectors_that_move_together_count_as_fewer():
    apart = np.random.default_rng(1).negative_binomial(100, 1 / 2, (4, 400))
    assert fitted(apart) == pytest.approx(2, rel=0.2)
    assert fitted(apart[[0, 0, 0, 0]]) == pytest.approx(4 * fitted(apart[:1])[0], rel=0.01)


def test_a_series_that_scatters_is_warned_of_until_its_scatter_is_said():
    counts = np.random.default_rng(2).negative_binomial(100, 1 / 3, (1, 60))
    with pytest.warns(hidx.HidxWarning, match='times Poisson\'s variance.*scatter="fitted"'):
        assert "scatter" not in read(counts)
    for scatter in ("poisson", "fitted", 3):
        assert read(counts, scatter=scatter)["scatter"].item() == str(scatter)
    read(np.random.default_rng(2).poisson(200, (1, 60)))


@pytest.mark.parametrize(
    ("scatter", "message"),
    [(0.5, "is no scatter"), ("yes", "is no scatter"), ("fitted", "too few")],
)
def test_a_scatter_that_cannot_be_is_refused(scatter, message):
    with pytest.raises(hidx.HidxError, match=message):
        read([[5, 6, 7]], scatter=scatter)


def test_it_survives_joining_saving_and_export():
    wide = read(np.full((1, 30), 50), scatter="fitted", name="wide")
    known = read(np.full((1, 30), 50), scatter=2.5, name="known")
    plain = read(np.full((1, 30), 50), name="plain")
    joined = hidx.spectrum(wide, known, plain)
    assert joined["scatter"].values.tolist() == ["fitted", "2.5", ""]
    hidx.save(xr.concat([wide, known, plain], "experiment", data_vars="all"), "joined.nc")
    hidx.export("joined.nc", "joined.csv")
    assert hidx.spectrum("joined.csv")["scatter"].equals(joined["scatter"])


def test_four_times_the_variance_is_a_quarter_of_the_exposure(two_masses):
    def mock(share, **settings):
        known = {"Compton": {"events": [400 * share, 400 * share], "error": 0.1}}
        backgrounds = {"background": [4e4 * share, 4e3 * share], "background_model": "constant"}
        exposure = f"{400 * share} kg year"
        return hidx.mock(
            "Si", exposure=exposure, backgrounds=known, **MODEL, **YEAR, **backgrounds, **settings
        )

    wide, short, halo = mock(1, scatter=4), mock(1 / 4), {"halos": "shm"}
    settings = {"toys": 0, "m_chi": 10, **halo}
    limits = [hidx.cross_section_limits(two_masses, s, **settings) for s in (wide, short)]
    for name in ("sigma_e", "sensitivity"):
        xr.testing.assert_allclose(limits[0][name], limits[1][name], atol=0)
    found = [hidx.discovery(two_masses, s, toys=100, **halo).compute() for s in (wide, short)]
    assert found[0]["statistic"].item() == pytest.approx(found[1]["statistic"].item())
    assert found[0]["statistic"] > 1 and found[0]["dispersion"] == limits[0]["dispersion"] == 4
    likes = [hidx.Likelihood(two_masses, s, **halo) for s in (wide, short)]
    assert likes[0].deviance(10, 1e-39) == pytest.approx(likes[1].deviance(10, 1e-39))

    # Mean counts are still given as events.
    fit = hidx.fit(two_masses, wide, m_chi=10, **halo).compute()
    assert fit["expected"].values.ravel() == pytest.approx(wide["counts"].values.ravel(), rel=0.01)
    events = likes[0].expected(10, 2e-39).sum("part").values
    assert events == pytest.approx(wide["counts"].values, rel=0.01)
    assert (fit["dispersion"] == 4).all()
    with pytest.raises(hidx.HidxError, match="edited"):
        hidx.plot(fit.assign(scatter=fit["scatter"].copy(data=["2"])))


def test_the_toys_of_a_mock_have_its_scatter():
    settings = {"sigma_e": 0, "exposure": "1 g day", "n_e": 1, "background": 90, "toys": 2000}
    counts = hidx.mock("Si", scatter=3, **settings)["counts"].values
    assert (counts.mean(), counts.var()) == pytest.approx((90, 270), rel=0.08)


def test_a_fitted_scatter_turns_a_bad_fit_into_wider_limits(two_masses):
    counts = np.random.default_rng(3).negative_binomial(1000, 1 / 5, (1, 40))
    with quietly():
        narrow, wide = (
            hidx.cross_section_limits(two_masses, read(counts, scatter=scatter), toys=0).compute()
            for scatter in ("poisson", "fitted")
        )
    assert status(narrow) == ["poor_fit"] * 2 and "poor_fit" not in status(wide)
    assert (wide["sensitivity"] > 1.8 * narrow["sensitivity"]).all()


@pytest.mark.slow
def test_discovery_keeps_its_size_and_limits_cover_with_a_drift_and_shared_gains(monkeypatch):
    """The bounds are 2.5 standard errors of 250 toys from the nominal 10%, 1% and 90%."""
    monkeypatch.syspath_prepend(ROOT / "scripts")
    study = runpy.run_path(str(ROOT / "scripts/study_series.py"))
    below_tenth, below_hundredth, covered = study["yearly"](study["design"](4, 40, "fitted"), 250)
    assert 0.02 < below_tenth < 0.148 and below_hundredth < 0.026 and 0.852 < covered < 0.98
    assert study["yearly"](study["design"](4, 40, "poisson"), 50)[2] < 0.8
