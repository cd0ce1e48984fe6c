"""The amplitude of a daily wave, with no model of the signal."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lombscargle

import hidx
from hidx.physics import sidereal
from hidx.physics.units import factor

DAY = 24 * sidereal.SIDEREAL_DAY  # hours
START = pd.Timestamp("2027-03-01")
PER_G_DAY = factor("g day", "kg year")
SOUTH = {"latitude": -37.07, "longitude": 142.81, "depth": "1025 m"}


def series(counts, hours, length, **settings):
    """Counts (detector, time) of one electron in 1 g day each, from so many hours after START."""
    detector, time = np.indices(np.shape(counts)).reshape(2, -1)
    start = START + pd.to_timedelta(np.asarray(hours)[time], "h")
    table = {"experiment": detector, "n_e": 1, "counts": np.ravel(counts), "start": start}
    table |= {"end": start + pd.Timedelta(hours=length), "exposure [g day]": 1}
    return hidx.spectrum(table, material="Si", **{"scatter": "poisson"} | settings)


def mean_wave(hours, length, period=DAY):
    """cos 2πt/period, integrated over each time bin."""
    turn = 2 * np.pi / period
    return (np.sin(turn * (hours + length)) - np.sin(turn * hours)) / (turn * length)


def test_a_wave_is_found_under_each_detectors_own_offset_and_drift():
    hours = 7.0 * np.arange(60)
    wave = 30 * mean_wave(hours, 6)
    counts = [500 + 0.3 * hours + wave / 2, 900 - 0.5 * hours + wave / 2]
    found = hidx.daily_amplitude(series(counts, hours, 6, efficiency=0.5), peak=START)
    assert found["amplitude"].item() * PER_G_DAY == pytest.approx(30, rel=1e-6)
    assert found["upper"].item() == pytest.approx(
        (found["amplitude"] + 1.28155 * found["error"]).item()
    )
    assert found["power"].idxmax("period").item() == pytest.approx(DAY)
    assert found["upper_any_phase"] >= found["upper"] * 0.9999


def test_the_periodogram_is_lomb_and_scargles():
    rng = np.random.default_rng(0)
    hours = np.cumsum(rng.uniform(0.1, 5, 2000))
    counts = rng.poisson(1000 + 4 * np.cos(2 * np.pi * hours / 17))
    found = hidx.daily_amplitude(series([counts], hours, 0.01), periods=[9, 17, 30])
    theirs = lombscargle(hours, counts - counts.mean(), 2 * np.pi / found["period"].values)
    assert found["power"].values[0] == pytest.approx(2 * theirs / counts.mean(), rel=0.01, abs=0.05)
    assert np.isnan(found["amplitude"]) and "peak" not in found


def test_the_peak_is_when_the_wind_stands_highest():
    hours = np.arange(0, 72, 0.25)
    peak = hidx.daily_amplitude(series([0 * hours + 9], hours, 0.25, site=SOUTH))["peak"].values
    minutes = START.to_datetime64() + np.arange(1436) * np.timedelta64(1, "m")
    height = sidereal.cos_wind_angle(minutes, SOUTH["latitude"], SOUTH["longitude"])
    assert abs(peak - minutes[height.argmax()]) < np.timedelta64(3, "m")


def test_a_phase_that_the_times_cannot_see_has_no_bound():
    hours = DAY / 2 * np.arange(40) - 3
    spectrum = series([0 * hours + 100], hours, 6)
    found = hidx.daily_amplitude(spectrum, peak=START)
    expected = 10 / np.sqrt(40) / mean_wave(-3, 6)
    assert found["error"].item() * PER_G_DAY == pytest.approx(expected, rel=0.01)
    assert np.isinf(found["upper_any_phase"])


@pytest.mark.slow
def test_the_limits_cover_when_detectors_scatter_together_and_drift():
    rng, hours, toys = np.random.default_rng(1), 7.0 * np.arange(20), 500
    mean = np.linspace(100, 300, 8)[:, None] * (1 + hours / 2000) + 12 * mean_wave(hours, 6)
    gains = rng.gamma(200, 1 / 200, (toys, 1, 20)) * rng.gamma(200, 1 / 200, (toys, 8, 20))
    spectrum = series(mean, hours, 6, scatter="fitted")
    counts = xr.DataArray(
        rng.poisson(mean * gains), {"toy": range(toys)}, ("toy", "experiment", "bin")
    )
    spectrum = spectrum.assign(counts=counts.assign_attrs(spectrum["counts"].attrs))
    found = hidx.daily_amplitude(spectrum, peak=START, periods=[12, 15, 40])
    assert 0.88 < (found["upper"] * PER_G_DAY > 12).mean() < 0.94
    assert (found["upper_any_phase"] * PER_G_DAY > 12).mean() > 0.9
    quiet = found["power"].sel(period=[12, 15, 40]).max("period")
    assert 0 < (quiet > found["threshold"]).mean() < 0.1


def test_it_is_saved_drawn_and_exported():
    hours = 5.0 * np.arange(30)
    hidx.save(hidx.daily_amplitude(series([100 + hours % 7], hours, 5, site=SOUTH)), "daily.nc")
    assert hidx.plot("daily.nc").get_xlabel() == "period [h]"
    assert "g day" in hidx.plot("daily.nc", view="bounds", per="g day").get_ylabel()
    hidx.export("daily.nc", "daily.csv")
    hidx.export("daily.nc", "periods.csv", variables=["power", "bound"])
    assert pd.read_csv("daily.csv")["upper [1/(kg year)]"].item() > 0
    assert len(pd.read_csv("periods.csv")) == hidx.open("daily.nc").sizes["period"]


def test_counts_that_share_no_wave_are_refused():
    hours = 5.0 * np.arange(30)
    here, there = (
        series([100 + 0 * hours], hours, 5, site=site, name=name)
        for name, site in {"here": SOUTH, "there": "SNOLAB"}.items()
    )
    with pytest.raises(hidx.HidxError, match="different longitudes"):
        hidx.daily_amplitude(hidx.spectrum(here, there))
    with pytest.raises(hidx.HidxError, match="has no times"):
        hidx.daily_amplitude("sensei-2020")
    assert hidx.daily_amplitude(hidx.spectrum(here, there), experiments="here")["upper"] > 0
