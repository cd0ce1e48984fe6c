import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from hidx.physics import halo_functions as halos

SPEEDS = np.array([1.0, 100, 250, 311, 313, 500, 700, 775, 900])


def by_quadrature(galactic, v_earth, v_min, edge):
    """∫ f/v d³v over speed and angle, for f that is isotropic about −v_earth and ends at `edge`."""
    norm = quad(lambda u: 4 * np.pi * u**2 * galactic(u), 0, edge)[0]

    def shell(v):
        top = np.clip((edge**2 - v**2 - v_earth**2) / (2 * v * v_earth), -1, 1)
        inner = quad(lambda c: galactic(np.sqrt(v**2 + v_earth**2 + 2 * v * v_earth * c)), -1, top)
        return 2 * np.pi * v * inner[0] / norm

    end, kinks = edge + v_earth, [abs(edge - v_earth), v_earth]
    return [
        quad(shell, v, max(v, end), points=[k for k in kinks if v < k < end] or None)[0]
        for v in v_min
    ]


@pytest.mark.parametrize(
    ("v_0", "v_E", "v_esc"), [(220, 232, 544), (238, 253.7, 544), (100, 400, 300)]
)
def test_the_standard_halo_is_its_integral(v_0, v_E, v_esc):
    numerical = by_quadrature(lambda u: np.exp(-((u / v_0) ** 2)), v_E, SPEEDS, v_esc)
    assert halos.shm(SPEEDS, v_0=v_0, v_E=v_E, v_esc=v_esc) == pytest.approx(numerical, rel=1e-6)


def test_the_stream_is_its_integral():
    speeds = np.array([1.0, 250, 300, 330, 380])
    numerical = by_quadrature(lambda u: np.exp(-(u**2) / 800), 300, speeds, 250)
    assert halos.stream(speeds) == pytest.approx(numerical, rel=1e-6)


def test_a_table_of_speeds_is_its_integral():
    speed, density = np.array([0.0, 200, 450, 800]), np.array([0, 5.0, 2, 0])
    norm = np.trapezoid(density, speed)
    numerical = [
        quad(lambda v: np.interp(v, speed, density) / v / norm, v, 1000, points=speed[speed > v])[0]
        for v in SPEEDS
    ]
    assert halos.tabulated(speed, density)(SPEEDS) == pytest.approx(numerical, rel=1e-7)


@given(st.floats(20, 400), st.floats(10, 500), st.floats(100, 900))
def test_any_standard_halo_falls_with_speed_and_holds_all_particles(v_0, v_E, v_esc):
    speeds = np.arange(1.0, 1500)
    heights = halos.step_heights(lambda v: halos.shm(v, v_0=v_0, v_E=v_E, v_esc=v_esc), speeds)
    assert heights @ speeds == pytest.approx(1, rel=1e-5)


def test_eta_tilde_has_the_units_of_one_per_year():
    # 0.4 GeV/cm³ / 50 MeV · 1e-37 cm² · (3e10 cm/s)² · 1e-5 s/cm · 3.156e7 s
    assert halos.tilde_factor(50, 1e-37, 0.4) / 2.269e-13 == pytest.approx(1, rel=1e-3)
