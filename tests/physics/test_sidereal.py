import numpy as np
import pandas as pd
import pytest

from hidx.physics import sidereal

DAY = np.datetime64("2027-03-09") + np.arange(1440) * np.timedelta64(1, "m")


def test_a_galactic_direction_stands_where_astropy_has_it(reference):
    path = reference / "anisotropic" / "frames_astropy.csv"
    table = pd.read_csv(path, comment="#", names=["time", "east", "north", "up"])
    ours = sidereal.site_axes(table["time"].to_numpy("datetime64[ns]"), 46.47, -81.19) @ [0, 1, 0]
    misses = np.linalg.norm(ours - table[["east", "north", "up"]].to_numpy(), axis=1)
    assert np.degrees(misses).max() < 0.3


def test_the_sidereal_time_at_j2000_is_the_almanacs():
    hours = sidereal.rotation_angle(np.datetime64("2000-01-01T12:00")) * 12 / np.pi
    assert hours == pytest.approx(18.697375, abs=1e-5)


def test_a_sites_axes_are_a_rotation():
    axes = sidereal.site_axes(DAY[::100], -37.07, 142.81)
    assert abs(axes @ axes.transpose(0, 2, 1) - np.eye(3)).max() < 1e-8
    assert np.linalg.det(axes) == pytest.approx(1)


def test_the_wind_passes_overhead_in_the_north_and_underfoot_in_the_south():
    """The Earth heads for Cygnus, at a declination of about 47°."""
    assert sidereal.cos_wind_angle(DAY, 46.47, -81.19).max() > 0.99
    assert sidereal.cos_wind_angle(DAY, -46.47, 98.81).min() < -0.99
