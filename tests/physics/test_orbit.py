import numpy as np
import pytest
from astropy import coordinates, time, units
from astropy.utils import iers
from hypothesis import given
from hypothesis import strategies as st

from hidx.likelihood.halo_sets import Streams, shells
from hidx.physics import orbit

SPEEDS = np.linspace(10, 1000, 100)
START = np.datetime64("2027-01-01", "ns")


def test_the_orbit_is_astropys():
    dates = np.datetime64("2005-01-01") + np.arange(0, 30 * 365, 47) * np.timedelta64(1, "D")
    with iers.conf.set_temp("auto_download", False):
        moments = time.Time(dates.astype(str), scale="tdb")
        _, velocity = coordinates.get_body_barycentric_posvel("earth", moments)
    # Only the axes are turned, so the velocity may pass for a position.
    as_position = coordinates.CartesianRepresentation(velocity.xyz.to_value("km/s") * units.km)
    theirs = coordinates.SkyCoord(as_position, frame="icrs").galactic.cartesian.xyz.value.T
    ours = orbit.earth_velocity(2 * np.pi * orbit.turns(dates)) - orbit.SUN
    assert np.linalg.norm(ours - theirs, axis=1).max() < 0.1  # km/s
    assert 151 < orbit.day_of_year(orbit.FASTEST) < 155


@given(st.floats(0, 4000), st.floats(1e-4, 1000))
def test_a_season_averages_over_its_time_bin(first_day, days):
    start, end = (
        START + np.timedelta64(int(d * 864e11), "ns") for d in (first_day, first_day + days)
    )
    (season,) = orbit.seasons(np.array([start]), np.array([end]))
    moments = start + (end - start) * ((np.arange(2000) + 0.5) / 2000)
    speed = np.linalg.norm(orbit.earth_velocity(2 * np.pi * orbit.turns(moments)), axis=1)
    assert season.sum() == pytest.approx(1) and (season >= 0).all()
    assert season @ orbit.EARTH_SPEED == pytest.approx(speed.mean(), abs=0.01)


def test_a_shell_is_streams_from_all_directions():
    directions = np.random.default_rng(0).normal(size=(20_000, 3))
    directions *= 300 / np.linalg.norm(directions, axis=1, keepdims=True)
    axes = np.vstack([orbit.ECLIPTIC, np.cross(*orbit.ECLIPTIC)])
    motion = orbit.orbit(orbit.MEAN_LONGITUDE[::24])
    streams = Streams(SPEEDS, motion, (directions - orbit.SUN) @ axes.T)
    (shell,) = shells(SPEEDS, np.array([300.0]), orbit.EARTH_SPEED[::24])
    rate = np.maximum(SPEEDS - 200, 0) ** 2
    assert shell @ rate == pytest.approx(streams.at_nodes(rate).mean(0), rel=0.015)
    eta = np.cumsum(shell.mean(0)[::-1])[::-1]
    assert eta.sum() * 10 == pytest.approx(1)  # ∫ η dv_min
