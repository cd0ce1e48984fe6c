"""The daily signal against direct integrals over time and over the halo's velocities."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.legendre import legval, legvander

from hidx.folding.earth import daily
from hidx.halos.multipoles import multipoles
from hidx.halos.sets import halo_set
from hidx.likelihood.bins import Bins
from hidx.likelihood.clock import Clock
from hidx.likelihood.scattering import Scattering
from hidx.physics import sidereal
from hidx.physics.sidereal import Site

SPEEDS = np.linspace(10, 1000, 100)
RATES = (SPEEDS - 450).clip(0)[None, None] ** 2
STAWELL = Site(-37.07, 142.81, 1025)
FIRST, HOUR = np.datetime64("2027-03-09", "ns"), np.timedelta64(3600 * 10**9, "ns")
# Any smooth T_l(v) will do: this one shades the lower half of the sky, more so for fast particles.
TRANSFER = np.pad([1 + 0 * SPEEDS, SPEEDS / 4000, 0 * SPEEDS, -SPEEDS / 2e4], ((0, 21), (0, 0)))


def bins_at(start, end):
    zeros, ones = np.zeros(len(start), int), np.ones(len(start))
    return Bins(zeros, zeros, zeros, ones, zeros, ones, Clock.of(start, end, STAWELL))


def signal(halos, hours, transfer=TRANSFER):
    edges = FIRST + hours * HOUR
    signal_of, bins = daily(halo_set(halos), SPEEDS, bins_at(edges[:-1], edges[1:]))
    return replace(signal_of(RATES, bins), transfer=transfer)


@pytest.fixture(scope="module")
def about_wind():
    return multipoles(halo_set("shm-2021"), SPEEDS[::10], 24)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(0, 8760), st.floats(-2, 3.5))
def test_a_windows_means_are_those_of_many_moments(about_wind, first, log_hours):
    start, length = FIRST + first * HOUR, 10**log_hours * HOUR
    clock = Clock.of(np.array([start]), np.array([start + length]), STAWELL).with_wind(about_wind)
    moments = start + length * ((np.arange(20_011) + 0.5) / 20_011)
    legendre = legvander(sidereal.cos_wind_angle(moments, *STAWELL[:2]), 24)
    nodes = about_wind.node_weights(np.linalg.norm(sidereal.earth_velocity(moments), axis=-1))
    assert clock.wind[0].sum(0) == pytest.approx(legendre.mean(0), abs=1e-3)
    # Over whole days the Earth's speed is taken as steady, which shifts weight between neighbours.
    assert clock.wind[0] == pytest.approx(nodes.T @ legendre / len(moments), abs=0.02)


def test_the_signal_is_a_direct_sum_over_velocities():
    hours = np.array([0, 0.01, 11, 11.01, 2000, 2000.01])
    ours = signal("shm-2021", hours)
    ratio = (ours.columns / Scattering(ours.rates, ours.bins, ours.halos).columns)[::2, 0]
    u = np.stack(np.meshgrid(*[np.arange(-539, 544, 14.0)] * 3), -1).reshape(-1, 3)
    u = u[(u**2).sum(1) < 544**2]
    for time, found in zip(FIRST + hours[::2] * HOUR, ratio, strict=True):
        v = u - sidereal.earth_velocity(time)
        speed = np.linalg.norm(v, axis=1)
        events = np.exp(-(u**2).sum(1) / 238**2) * np.interp(speed, SPEEDS, RATES[0, 0]) / speed
        arrives_from = -v @ sidereal.zenith(time, *STAWELL[:2]) / speed
        series = [(2 * n + 1) * np.interp(speed, SPEEDS, TRANSFER[n]) for n in range(4)]
        direct = np.average(legval(arrives_from, series, tensor=False), weights=events)
        assert found == pytest.approx(direct, abs=1e-3)
    assert np.ptp(ratio) > 0.2


@pytest.mark.parametrize("halos", ["shm", {"name": "isotropic", "rms": [270, 290], "v_esc": 500}])
def test_a_transparent_earth_changes_nothing(halos):
    ours = signal(halos, np.arange(0, 5000, 700), np.eye(25, 1))
    plain = Scattering(ours.rates, ours.bins, ours.halos)
    np.testing.assert_allclose(ours.columns, plain.columns, rtol=1e-12)


def test_adding_up_alike_times_keeps_the_day():
    ours = signal("shm-2021", np.arange(0, 24 * 20, 0.5))
    group = np.unique(ours.alike_times(), return_inverse=True)[1]
    added = replace(ours, bins=ours.bins.added_up(group)).columns[:, 0]
    assert len(added) <= 48
    assert added == pytest.approx(np.bincount(group, ours.columns[:, 0]), rel=1e-4)
    by_bin = ours.columns[:, 0]
    assert np.std((added / np.bincount(group))[group]) > 0.98 * np.std(by_bin)


def test_a_batch_keeps_each_signals_transfer():
    one = signal("isotropic", np.arange(0, 24, 6))
    transfers = np.array([TRANSFER, np.eye(25, 1) + 0 * TRANSFER])
    batch = replace(one, rates=np.array([RATES] * 2), transfer=transfers[:, None, None])
    apart = [replace(one, transfer=each).columns for each in transfers]
    some = np.array([True, False, True])
    np.testing.assert_allclose(batch.at(1).columns, apart[1])
    np.testing.assert_allclose(batch.select(some).columns, np.array(apart)[:, some])
    np.testing.assert_allclose(batch.side_by_side().columns, np.hstack(apart))
