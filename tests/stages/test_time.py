"""Counts with times, and Galactic halos."""

import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import clarabel_x, model_of, quietly, status

import hidx
from hidx import HidxError, HidxWarning
from hidx.physics import orbit
from hidx.solvers.problem import deviance

SHM = {"name": "shm", "v_0": 238}
YEAR = {"start": "2027-01-01", "end": "2028-01-01"}
AT = {"m_chi": 10}
BACKGROUND = np.array([1e6, 1e4, 100, 10])  # per kg·year


@pytest.fixture(scope="module")
def grid():
    masses = [1, 2, 4, 5, 6.3, 7.9, 10, 20, 40, 50, 1000]
    return hidx.response(["Si", "Ge"], m_chi=masses, F_DM="heavy", n_e=4).compute()


def mock(kg_years=1, materials=("Si", "Ge"), **settings):
    usual = {"background": kg_years * BACKGROUND, "background_model": "constant"} | YEAR
    truth = {"m_chi": 10, "rho": 0.3, "halo": SHM, "n_e": 4, "exposure": f"{kg_years} kg yr"}
    return hidx.mock(materials, **usual | truth | settings)


def signal(kg_years=1, **settings):
    return mock(kg_years, background=0, background_model=None, **settings)


def test_the_standard_halo_is_modulated_as_expected():
    counts = signal(materials="Si")["counts"].values.reshape(12, 4)
    amplitude = np.ptp(counts, axis=0) / (counts.max(0) + counts.min(0))
    assert amplitude == pytest.approx([0.033, 0.074, 0.132, 0.193], rel=0.05)
    assert set(counts.argmax(0)) <= {4, 5}  # 2 June parts those two


def test_a_time_bin_holds_the_mean_of_its_days():
    season = {"start": "2028-02-10", "end": "2028-05-20", "time_bins": 1, "materials": "Si"}
    days = np.datetime64("2028-02-10") + (np.arange(10) * 240 + 120) * np.timedelta64(1, "h")
    speeds = np.linalg.norm(orbit.earth_velocity(2 * np.pi * orbit.turns(days)), axis=1)
    steady = [signal(materials="Si", halo=SHM | {"v_E": v}, start=None, end=None) for v in speeds]
    by_hand = np.mean([each["counts"].values for each in steady], axis=0)
    assert signal(**season)["counts"].values == pytest.approx(by_hand, rel=3e-4)


def test_a_mock_says_which_halos_and_times_it_cannot_use():
    for halo in ("stream", [SHM | {"weight": 0.5}, {"name": "stream", "weight": 0.5}]):
        with pytest.raises(HidxError, match="'stream' is given in the detector's frame"):
            mock(halo=halo)
    with pytest.warns(HidxWarning, match="orbit sets v_E"):
        mock(halo=SHM | {"v_E": 240}, materials="Si")
    for times, message in (
        ({"end": "2026-01-01"}, "later end"),
        ({"start": "01/02/2027"}, "month-first; write dates like"),
        ({"start": "25/03/2028"}, "later end"),
        ({"time_bins": 10**6}, "resample"),
    ):
        with pytest.raises(HidxError, match=message):
            mock(**times)


@pytest.mark.parametrize(
    ("kg_years", "no_signal", "first", "last"), [(1, 523, 5, 1000), (30, 15_696, 7.9, 40)]
)
def test_modulation_alone_bounds_the_mass(grid, kg_years, no_signal, first, last):
    counts = mock(kg_years)
    fit = hidx.fit(grid, counts).compute()
    assert fit["halos"] == "isotropic" and fit["deviance"].sel(AT) < 1e-3
    allowed = fit["m_chi"][fit["deviance"].squeeze() <= 2.71]
    assert (allowed.min(), allowed.max()) == (first, last)
    found = hidx.discovery(grid, counts, toys=100, **AT).compute()
    assert found["statistic"].item() == pytest.approx(no_signal, rel=0.05)


def test_an_isotropic_fit_is_clarabels(grid):
    fit = hidx.fit(grid, mock(0.01, toys=1, background=[100, 30, 3, 1]), **AT).compute()
    model, counts = model_of(grid, fit)
    theirs = deviance(counts, model.matrix @ clarabel_x(model.matrix, counts, 0 * counts))
    assert fit["deviance"].item() == pytest.approx(theirs, abs=0.01)


def with_streams(model, velocities):
    halos = replace(model.signal.halos, velocities=velocities)
    return replace(model, signal=replace(model.signal, halos=halos))


def test_no_stream_betters_a_fit_over_any_halo(grid):
    toy = mock(materials="Si", toys=1, time_bins=6)
    fit = hidx.fit(grid, toy, halos="any", **AT).compute()
    assert status(fit) == "converged" and fit["gap"] < 0.01
    assert fit["deviance"] < hidx.fit(grid, toy, **AT)["deviance"]
    with quietly():
        threshold = hidx.mass_interval(grid, fit, toys=0)["threshold"].values.item()
    assert threshold == pytest.approx(33.2, abs=0.01)  # χ² for 24 bins
    model, counts = model_of(grid, fit)
    rng = np.random.default_rng(0)
    velocities = rng.normal(size=(30_000, 3)) * [1, 1, 0.3]
    velocities *= rng.uniform(0, 960, (30_000, 1)) / np.linalg.norm(
        velocities, axis=1, keepdims=True
    )
    sampled = with_streams(model, velocities).fit(counts)
    assert fit["deviance"] - fit["gap"] < sampled.deviance < fit["deviance"] + 1


def test_a_cold_stream_fits_any_halo_but_no_isotropic_one(grid):
    blank = signal(materials="Si", time_bins=6)
    model, _ = model_of(grid, hidx.fit(grid, blank, halos="any", **AT))
    stream = with_streams(model, np.array([[-310.0, -170, 90]]))
    events = 1e6 * stream.signal.columns.T / stream.signal.columns.sum()
    counts = blank.assign(counts=blank["counts"].copy(data=events))
    fits = {
        halos: hidx.fit(grid, counts, halos=halos, **AT).compute() for halos in ("any", "isotropic")
    }
    assert fits["any"]["deviance"] < 0.01 and fits["isotropic"]["deviance"] > 100


def test_the_band_holds_the_yearly_mean_of_the_true_halo(grid):
    counts = mock(30)
    fit = hidx.fit(grid, counts, **AT).compute()
    band, rest = (stage(grid, fit).compute().squeeze() for stage in (hidx.band, hidx.rest))
    speeds = [200, 300, 400, 500, 600]
    truth = counts["true_eta_tilde"].sel(true_v_min=np.array(speeds) - 5).values
    band, rest = band.sel(v_min=speeds), rest.sel(v_min=speeds)
    assert (band["lower"] < truth).all() and (truth < band["upper"]).all() and band["lower"].all()
    assert (band["lower"] <= rest["lower"]).all() and (rest["upper"] <= band["upper"]).all()
    assert rest["best"].values == pytest.approx(truth, rel=0.1)


def test_a_band_over_any_halo_holds_the_isotropic_one():
    coarse = hidx.response("Si", m_chi=10, F_DM="heavy", n_e=2, v_min="100:800:8")
    toy = mock(materials="Si", n_e=2, background=[1e5, 1e3], time_bins=4, toys=1)
    with quietly():
        narrow, wide = (
            hidx.band(
                coarse, hidx.fit(coarse, toy, halos=halos), simultaneous=halos != "any"
            ).compute()
            for halos in ("isotropic", "any")
        )
    assert status(wide) == "solved" and wide["threshold"] == narrow["threshold"]
    seen = {"v_min": slice(300, 700)}
    assert (wide["upper"] >= narrow["upper"]).sel(seen).all() and (
        wide["lower"] <= narrow["lower"]
    ).sel(seen).all()


def test_an_error_of_the_table_is_the_same_at_all_times(grid):
    few, many = (
        hidx.fit(grid, signal(time_bins=n), signal_error=0.15)["deviance"].values for n in (12, 120)
    )
    assert many == pytest.approx(few, rel=0.03, abs=0.02)
    # A factor on a channel at all times is forgiven, but not one that changes with time.
    exact = signal(30)
    rows = np.arange(48)
    steady, changing = (
        hidx.fit(
            grid,
            exact.assign(counts=exact["counts"].copy(data=exact["counts"] * factor)),
            signal_error=0.15,
            **AT,
        )["deviance"].values.item()
        for factor in (1 + 0.15 * (rows % 4 == 2), 1 + 0.05 * (rows == 2))
    )
    assert steady < 2 and changing > 30


def test_timed_and_untimed_experiments_fit_together(grid):
    timed, steady = (
        mock(materials="Si"),
        signal(materials="Ge", halo="shm-2021", start=None, end=None),
    )
    both = hidx.fit(grid, hidx.spectrum(timed, steady), tables={"Si": "Si"}).compute().squeeze()
    assert both["deviance"].sel(AT) < 0.1 and both["deviance"].sel(m_chi=1000) > 100
    hidx.save(both, "fit.nc")
    assert status(hidx.band(grid, "fit.nc", **AT)) == "solved"
    assert xr.load_dataset("fit.nc")["start"][0, 0] == np.datetime64("2027-01-01")


def test_a_constant_background_is_free_whatever_was_known_of_it(grid):
    told = hidx.spectrum(mock(background_model=None), background="constant")
    ours, theirs = (hidx.fit(grid, each)["deviance"].values for each in (told, mock()))
    assert ours == pytest.approx(theirs, abs=1e-3)


def test_modulation_is_measured_with_times_and_predicted_without(grid):
    by_time = signal(materials="Si", time_bins=48)["counts"].values.reshape(48, 4)
    harmonics = abs(np.fft.rfft(by_time, axis=0))
    amplitude, fraction = 2 * harmonics[1], 2 * harmonics[1] / harmonics[0]
    for counts, width in ((mock(30), 0.3), (signal(halo="shm-2021", start=None, end=None), 1.5)):
        found = (
            hidx.modulation(grid, hidx.fit(grid, counts, **AT))
            .compute()
            .sel(experiment="Si")
            .squeeze()
        )
        assert status(found) == "solved" and found["halos"] == "isotropic"
        assert (found["lower"] < amplitude).all() and (amplitude < found["upper"]).all()
        assert (found["fraction_lower"] < fraction).all() and (
            fraction < found["fraction_upper"]
        ).all()
        assert ((found["upper"] - found["lower"])[1:] < width * amplitude[1:]).all()
    assert hidx.modulation(grid, hidx.fit(grid, mock(30), **AT))["best"].values[
        0, 0, 0
    ] == pytest.approx(amplitude, rel=0.01)


def test_times_sharpen_a_limit_under_a_constant_background(grid):
    blank = mock(materials="Si", sigma_e=0, n_e=1, background=1e6)
    settings = {"halo": SHM, "rho": 0.3} | AT
    timed, summed = (
        hidx.cross_section_limits(grid, blank, method=method, **settings)["sigma_e"].values.item()
        for method in ("cls", "single_bin")
    )
    by_time = signal(materials="Si", n_e=1)["counts"].values.ravel() / 1e-37
    # The size of the modulation over the noise, by hand.
    error = np.sqrt(1e6 / 12) / np.linalg.norm(by_time - by_time.mean())
    assert timed == pytest.approx(1.645 * error, rel=0.01)
    assert summed == pytest.approx(1.0013e6 / by_time.sum(), rel=0.002)
    with pytest.raises(HidxError, match="detector's frame"):
        hidx.cross_section_limits(grid, blank, halo="stream")


def test_the_limit_on_eta_covers_the_yearly_mean(grid):
    counts = mock(materials="Si", n_e=2, background=[1e7, 1e7], sigma_e=3e-38)
    coarse = grid.isel(v_min=slice(4, None, 5))
    timed, summed = (
        limit["upper"].sel(v_min=400).values.item()
        for limit in (
            hidx.eta_limits(coarse, counts, method="cls", toys=200, **AT),
            hidx.eta_limits(coarse, counts, method="single_bin", **AT),
        )
    )
    assert counts["true_eta_tilde"].sel(true_v_min=400) < timed <= 1.1 * summed


def test_a_falling_background_is_not_called_a_discovery(grid):
    blank = mock(materials="Si", sigma_e=0, start="2027-06-01", end="2028-06-01")
    falling = blank["counts"] * np.repeat(np.linspace(1.05, 0.95, 12), 4)
    drifting = blank.assign(counts=blank["counts"].copy(data=falling))
    with pytest.warns(HidxWarning, match="this is no discovery.*drift"):
        found = hidx.discovery(grid, drifting, toys=100, **AT).compute()
    assert status(found) == "poor_fit"
    assert "no discovery: no signal fits either" in hidx.plot(found).get_legend_handles_labels()[1]


def test_senseis_series_scatters_too_much_to_be_a_discovery(reference):
    images = pd.read_csv(reference / "sensei/SENSEI_diurnal_modulation_data.csv").query("ccd == 2")
    grams = images["quad2_unmaskedpix"] * 32 * 3.485e-7
    table = {"n_e": 1, "start": images["timestart"], "end": images["timeend"]}
    table |= {"counts": images["quad2_1ecounts"], "exposure [g s]": grams * images["exposure"]}
    with pytest.warns(HidxWarning, match="times Poisson's variance"):
        series = hidx.spectrum(table, material="Si", background="constant")
    response = hidx.response("Si", m_chi=[1, 10], F_DM="light", n_e=1)
    test = hidx.goodness_of_fit(response, hidx.fit(response, series), toys=100).compute()
    assert test["is_bound"].all() and (test["statistic"] > 1.8 * len(images)).all()
    with pytest.warns(HidxWarning, match="this is no discovery.*scatter"):
        assert status(hidx.discovery(response, series, toys=100)) == "poor_fit"


@pytest.mark.parametrize("late_counts", [10_000, 9500])
def test_a_constant_background_may_follow_the_efficiency_or_not(grid, late_counts):
    edges = pd.date_range("2027-01-01", periods=13, freq="30D")
    table = {"n_e": 1, "start": edges[:-1], "end": edges[1:], "exposure [kg day]": 1.0}
    table["counts"] = [10_000] * 6 + [late_counts] * 6
    detector = {"material": "Si", "background": "constant", "efficiency": [1] * 6 + [0.95] * 6}
    found = hidx.discovery(grid, hidx.spectrum(table, **detector), toys=100, **AT).compute()
    assert found["significance"] == 0


def test_a_channels_background_error_does_not_average_away_over_time(grid):
    detector = {"background": [1e4, 1e3], "background_error": [0.1, 0.1], "background_model": None}
    one, many = (
        hidx.cross_section_limits(
            grid,
            mock(materials="Si", n_e=2, sigma_e=0, time_bins=n, **detector),
            method="single_bin",
            **AT,
        )["sigma_e"].values.item()
        for n in (1, 48)
    )
    assert many / one == pytest.approx(1, rel=1e-6)


def test_an_error_of_the_table_does_not_absorb_a_drift(grid):
    edges, days = pd.date_range("2027-03-01", periods=31, freq="3D"), 3 * np.arange(30) + 1.5
    table = {"n_e": 1, "start": edges[:-1], "end": edges[1:], "exposure [kg day]": 3.0}
    table["counts"] = 3000 * (1 + np.exp(-days / 30))
    falling = hidx.spectrum(table, material="Si", background="constant")
    exact, uncertain = (
        hidx.fit(grid, falling, signal_error=error, **AT).compute() for error in (0, 0.15)
    )
    assert uncertain["deviance"] > 0.5 * exact["deviance"] and uncertain["p_value"] < 1e-6


def test_a_tiny_error_of_the_table_changes_no_fit(grid):
    exact = signal(0.01, materials="Si")
    tilted = exact["counts"] * np.tile([1, 1, 1, 30], 12)
    misfit = exact.assign(counts=exact["counts"].copy(data=tilted))
    none, tiny = (
        hidx.fit(grid, misfit, signal_error=error, **AT)["deviance"].values.item()
        for error in (0, 1e-3)
    )
    assert none > 20 and tiny == pytest.approx(none, rel=0.01)


def test_an_exposure_scan_counts_the_exposure_of_all_times(grid):
    detector = {"materials": "Si", "n_e": 2}
    scan = hidx.exposure_scan(
        grid.sel(m_chi=[10]),
        mock(background=[1e6, 1e4], **detector),
        exposure=["0.01 kg yr", "1 kg yr"],
        discovery=True,
    )
    needed = scan["discovery_exposure"].sel(significance_goal=5).values.item()
    enough = mock(needed, background=[needed * 1e6, needed * 1e4], **detector)
    found = hidx.discovery(grid, enough, **AT)["significance"].values.item()
    assert found == pytest.approx(5, abs=0.1)


def test_with_no_signal_seen_the_modulation_is_that_of_any_shell(grid):
    at = grid.sel(m_chi=[50])
    unseen = hidx.spectrum("sensei-2020", background="unknown"), mock(materials="Si", sigma_e=0)
    found = [hidx.modulation(at, hidx.fit(at, each)).compute().squeeze() for each in unseen]
    # Each shell's η is a ramp, from |u − v_E| to u + v_E.
    speed = np.arange(0.5, 1000)
    rate = np.interp(speed, at["v_min"], at["response"].sel(material="Si", n_e=2).squeeze())
    u, v_e = np.arange(0, 731, 10).clip(1)[:, None, None], orbit.EARTH_SPEED[:, None]
    inside = (u + v_e - speed + 0.5).clip(0, 1) - (abs(u - v_e) - speed + 0.5).clip(0, 1)
    by_phase = inside @ rate / v_e.T
    fractions = 2 * by_phase @ np.cos(orbit.MEAN_LONGITUDE - orbit.FASTEST) / by_phase.sum(1)
    for each in found:
        ends = [each[name].sel(channel="2").item() for name in ("fraction_lower", "fraction_upper")]
        assert status(each) == "solved"
        assert ends == pytest.approx([fractions.min(), fractions.max()], abs=0.003)


@pytest.mark.parametrize("stage", [hidx.cross_section_limits, hidx.eta_limits])
def test_a_limit_under_a_drift_says_that_nothing_fits(grid, stage):
    steady = mock(materials="Si", n_e=1, background=1e6)
    drift = 4e4 * np.exp(-np.arange(12) / 2)
    drifting = steady.assign(counts=steady["counts"].copy(data=steady["counts"] + drift))
    coarse = grid.isel(v_min=slice(4, None, 5)) if stage is hidx.eta_limits else grid
    assert status(stage(coarse, steady, method="cls", **AT)) == "solved"
    with pytest.warns(HidxWarning, match="may be too strong.*drift"):
        assert status(stage(coarse, drifting, method="cls", **AT)) == "poor_fit"


@pytest.mark.parametrize(("kg_years", "warns"), [(0.05, False), (30, True)])
def test_a_precise_modulation_needs_an_error_of_the_table(grid, recwarn, kg_years, warns):
    observed = mock(kg_years).drop_vars("true_m_chi")
    hidx.fit(grid, observed, **AT)
    assert any("no table is known that well" in str(w.message) for w in recwarn) == warns


def test_each_result_says_that_it_assumed_isotropy(grid):
    coarse, counts = (
        grid.sel(m_chi=[10], v_min=slice(100, None, 10)),
        mock(0.1, n_e=1, background=1e5),
    )
    with quietly():
        fit = hidx.fit(coarse, counts)
        results = [
            hidx.discovery(coarse, counts),
            hidx.eta_limits(coarse, counts, method="cls"),
            hidx.exposure_scan(coarse, counts),
            hidx.mass_limits(fit),
            *(stage(coarse, fit) for stage in (hidx.mass_interval, hidx.goodness_of_fit)),
            *(stage(coarse, fit) for stage in (hidx.predict, hidx.rest, hidx.band)),
        ]
        hidx.export(results[-1], "band.zip")
    assert all(result["halos"] == "isotropic" for result in results)
    assert b"isotropic" in zipfile.ZipFile("band.zip").read("table.yaml")
    assert hidx.eta_limits(coarse, counts)["halos"] == "any"
