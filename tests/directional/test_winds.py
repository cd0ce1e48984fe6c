import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import norm

import hidx
from hidx import HidxError, HidxWarning
from hidx.formats.orientations import orientation, rotation_matrix
from hidx.physics import harmonics, orbit, transitions
from hidx.physics.constants import KG_PER_U, M_E, Q_0, C
from hidx.physics.halo_functions import tilde_factor

STANDARD = {"name": "shm", "v_0": 238, "v_E": 250, "v_esc": 544}
STREAM = {"name": "stream", "v_stream": 500, "sigma": 30}
QUARTER_TURN = [[0, -1, 0], [1, 0, 0], [0, 0, 1]]


def events(material="box", **settings):
    """Per kg·year."""
    return hidx.rate(material, energy=[4, 5], **settings)["rate"].squeeze().values


@pytest.mark.parametrize("name", ["shm", "stream"])
def test_the_box_meets_vsdm_in_five_orientations(reference, name):
    columns = ["halo", "m_chi", "power", "w", "x", "y", "z", "events", "mean", "seconds"]
    table = pd.read_csv(reference / "anisotropic/box_vsdm.csv", comment="#", names=columns)
    table = table[table["halo"] == name]
    turns = [rotation_matrix({"quaternion": each}) for each in table[[*"wxyz"]].values[:5]]
    ours = hidx.rate(
        "box",
        m_chi=[3, 10, 100],
        F_DM=["heavy", "light"],
        sigma_e=1e-40,
        halo=STANDARD if name == "shm" else STREAM,
        energy=[4, 5],
        wind=[turn.T @ [0, 0, -1] for turn in turns],
    )["rate"].squeeze()
    assert len(table) == 20
    # At 3 MeV the stream straddles the threshold, and vsdm's run is 1.4% off the next test's sum.
    for (m_chi, power), rows in table.query("m_chi > 3 or halo == 'shm'").groupby(columns[1:3]):
        own = ours.sel(m_chi=m_chi, F_DM="light" if power else "heavy")
        np.testing.assert_allclose(own * 365 / 365.25, rows["events"], rtol=0.005)


def test_a_stream_at_the_threshold_meets_a_sum_with_no_harmonics():
    """R ∝ ∫ d³q F_DM² |f|² f̂(v_min, q̂)/(2π q), and a Gaussian's Radon transform f̂ is Gaussian."""
    (directions, weights), m_chi = harmonics.half_sphere(24), 3e6
    q, step = np.linspace(500, 2e4, 200, retstep=True)
    v_min = C * (4.03 / q + q / (2 * m_chi))[:, None]
    radon = sum(norm.pdf(v_min, sign * 500 * directions[:, 2], 30) for sign in (1, -1)) / 2
    over_angles = (transitions.box(q[:, None, None] * directions) * radon) @ weights
    integral = step * (over_angles * q * (Q_0 / q) ** 4).sum() / (2 * np.pi)
    per_cell = tilde_factor(3, 1e-40, 0.4) * integral / (2 * (m_chi * M_E / (m_chi + M_E)) ** 2)
    ours = events(m_chi=3, F_DM="light", sigma_e=1e-40, halo=STREAM, wind=[0, 0, -1])
    assert ours == pytest.approx(per_cell / KG_PER_U, rel=1e-3)


def test_the_mean_over_directions_is_the_powder():
    directions, weights = harmonics.half_sphere(10)
    by_wind = events(m_chi=5, wind=directions)
    assert np.average(by_wind, weights=weights) == pytest.approx(events(m_chi=5), rel=1e-9)
    assert by_wind.max() > 1.2 * by_wind.min()


def test_a_cold_stream_with_too_few_harmonics_is_doubted():
    settings = {"energy": 4.03, "q_max": "30 keV", "cell_mass": "1 u", "l_max": 4}
    coarse = hidx.material(transitions.box, **settings)
    with pytest.warns(HidxWarning, match="too few harmonics for so cold a stream: the last, l = 4"):
        events(coarse, m_chi=10, halo=STREAM, wind=[0, 0, 1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"material": "Si", "wind": [0, 0, 1]}, "Si has no directions"),
        ({"wind": [0, 0, 0]}, "has no direction"),
        ({"wind": [0, 1]}, "three numbers"),
        ({"wind": [0, 0, 1], "halo": STREAM | {"direction": [1, 0, 0]}}, "leave out its direction"),
    ],
)
def test_a_wind_that_means_nothing_is_refused(settings, message):
    with pytest.raises(HidxError, match=message):
        events(m_chi=10, **settings)


@pytest.mark.parametrize(
    "given",
    [
        QUARTER_TURN,
        {"x": "north", "z": "up"},
        {"y": [-2, 0, 0], "z": "Up"},
        {"axis": "up", "angle": "90 deg"},
        {"quaternion": [0.7071, 0, 0, 0.7071]},
        Rotation.from_matrix(QUARTER_TURN),
        "x=north, y=west",
        "axis=(0 0 -1) angle=270 deg",
    ],
)
def test_each_form_of_an_orientation_gives_one_text(given):
    assert orientation(given) == "x=(0 1 0) y=(-1 0 0) z=(0 0 1)"
    np.testing.assert_allclose(rotation_matrix(orientation(given)), QUARTER_TURN, atol=1e-12)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (2 * np.eye(3), "no rotation: the axes must be unit vectors"),
        (np.diag([1, 1, -1]), "left-handed"),
        ({"x": "east", "z": [1, 0, 1]}, "right angles"),
        ({"x": "east", "z": "west"}, "right angles"),
        ({"quaternion": [1, 1, 0, 0]}, "length is 1.414"),
        ([1, 0, 0, 0], "quaternion = "),
        ({"axis": "up", "angle": 30}, "needs its unit"),
        ({"z": "up"}, "two of the crystal's axes"),
        ({"x": "eats", "z": "up"}, "east"),
        ("upright", "is no orientation"),
    ],
)
def test_a_rotation_that_is_not_one_is_refused(given, message):
    with pytest.raises(HidxError, match=message):
        orientation(given)


def test_a_stream_with_a_direction_has_a_rate_at_each_time():
    direction = np.array([0, 0.6, -0.8])
    day = {"start": "2027-06-01", "end": "2027-06-02", "time_bins": 1, "exposure": "1 kg year"}
    timed = hidx.mock("Si", m_chi=5, n_e=2, halo=STREAM | {"direction": direction}, **day)
    longitude = 2 * np.pi * orbit.turns(np.datetime64("2027-06-01T12:00"))
    speed = np.linalg.norm(500 * direction + orbit.SUN - orbit.earth_velocity(longitude))
    steady = hidx.mock("Si", m_chi=5, n_e=2, halo=STREAM | {"v_stream": speed}, exposure="1 kg yr")
    assert abs(speed - 500) > 20
    np.testing.assert_allclose(timed["counts"], steady["counts"], rtol=1e-3)
