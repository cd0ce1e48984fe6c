"""Tables of f(v), η and the cumulative share, and their norms."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from support import write

import hidx
from hidx import HidxError, HidxWarning
from hidx.halos.one_halo import halo
from hidx.physics.halo_functions import shm, stream

SPEED = np.arange(0.0, 800, 2)
ETA = shm(SPEED)
DENSITY = abs(SPEED * np.gradient(ETA, SPEED))
SHARE = cumulative_trapezoid(DENSITY, SPEED, initial=0)
AT = np.array([50.0, 300, 500, 650])


def table(header, values, speed=SPEED):
    rows = "".join(f"{v:.8e},{y:.8e}\n" for v, y in zip(speed, values, strict=True))
    return write("halo.csv", (header and header + "\n") + rows)


def share_of_shm(value):
    return halo(value).eta(AT) / shm(AT)


def events(value):
    return hidx.mock("Si", m_chi=50, exposure="1 kg year", halo=value)["counts"].sum().item()


@pytest.mark.parametrize(
    ("header", "values", "unit"),
    [
        ("speed [km/s],f(v)", DENSITY, 1),
        ("v_min [km/s],eta(v_min)", ETA, 1),
        ("v [cm/s],η [s/km]", ETA, 1e5),
        ("v [m/s],eta", ETA / 1e3, 1e3),
        ("speed [km/s],CDF", SHARE, 1),
        ("speed [m/s],cumulative probability [%]", 100 * SHARE, 1e3),
    ],
)
def test_each_function_is_read_as_its_heading_says(header, values, unit):
    assert share_of_shm(table(header, values, unit * SPEED)) == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize(("kind", "values"), [("eta", ETA), ("cdf", SHARE)])
def test_an_unnamed_curve_that_is_no_distribution_is_refused_until_it_is_named(kind, values):
    bare = {"file": table("", values), "speed_unit": "km/s"}
    with pytest.raises(HidxError, match=f'halo.csv: .*its peak.*kind = "{kind}"'):
        halo(bare)
    for named in (bare | {"kind": kind}, {"speed": SPEED[::-1], kind: values[::-1]}):
        assert share_of_shm(named) == pytest.approx(1, rel=2e-3)
    with pytest.warns(HidxWarning) as caught:
        halo({"speed": SPEED, "density": values})
    assert f"name its column {kind}" in str(caught[0].message)


def test_other_groups_tables(reference):
    path = reference / "halos/shm_v0238.0_vE250.2_vEsc544.0_rhoX0.3.txt"
    with pytest.raises(HidxError, match="starts at its peak"):
        events({"file": path, "speed_unit": "km/s"})
    found = events({"file": path, "speed_unit": "km/s", "kind": "eta"})
    assert found == pytest.approx(70_813, rel=1e-3)
    assert found == pytest.approx(events({"name": "shm", "v_0": 238, "v_E": 250.2}), rel=1e-3)
    with pytest.raises(HidxError, match=r"3 columns.*f\(v, angle\)"):
        halo({"file": reference / "halos/f_MPI_lmx0.0_lsig-24.60.txt", "speed_unit": "km/s"})


@pytest.mark.parametrize(("name", "values"), [("f", DENSITY), ("eta", ETA), ("cdf", SHARE)])
def test_a_norm_is_scaled_with_a_warning_or_kept(name, values):
    path = table(f"speed [km/s],{name}", values / 10)
    with pytest.warns(HidxWarning, match=r"integrates to 0\.(1|09999).*normalize = false"):
        assert share_of_shm(path) == pytest.approx(1, rel=2e-3)
    assert share_of_shm({"file": path, "normalize": True}) == pytest.approx(1, rel=2e-3)
    assert share_of_shm({"file": path, "normalize": False}) == pytest.approx(0.1, rel=2e-3)


def test_a_kept_norm_reaches_the_rate_and_a_lost_one_the_product():
    faint = {"speed": SPEED, "density": DENSITY / 10}
    assert events(faint | {"normalize": False}) == pytest.approx(events("shm") / 10, rel=1e-3)
    with pytest.warns(HidxWarning, match="integrates to"):
        mock = hidx.mock("Si", m_chi=50, exposure="1 g day", halo=faint)
    assert "integrates to" in mock.attrs["warnings"]
    dimmed = {"name": lambda v: shm(v) / 10, "normalize": False}
    assert share_of_shm(dimmed) == pytest.approx(0.1)


def test_a_mixtures_weights_are_scaled_with_a_warning_or_kept():
    parts = [{"name": "shm", "weight": 1}, {"name": "stream", "weight": 0.25}]
    both = shm(AT) + stream(AT) / 4
    with pytest.warns(HidxWarning, match="sum to 1.25"):
        assert halo(parts).eta(AT) == pytest.approx(both / 1.25)
    kept = halo({"mixture": parts, "normalize": False})
    assert kept.eta(AT) == pytest.approx(both)
    assert kept.description["weights"].tolist() == [1, 0.25]
    stream_alone = {"name": "stream", "v_stream": 300, "sigma": 20}
    assert kept.description["mixture"][1].description == stream_alone


def test_part_of_a_table_of_eta_is_never_scaled_in_silence():
    tail = {"speed": SPEED[100:], "eta": ETA[100:]}
    with pytest.raises(HidxError, match="starts at 200 km/s"):
        halo(tail)
    assert share_of_shm(tail | {"normalize": False})[1:] == pytest.approx(1, rel=1e-6)
    with pytest.warns(HidxWarning, match="taken as 0 past 598 km/s"):
        halo({"speed": SPEED[:300], "eta": ETA[:300], "normalize": False})


@pytest.mark.parametrize(
    ("header", "values", "settings", "message"),
    [
        ("speed [km/s],f", DENSITY, {"speed_unit": "m/s"}, "but speed_unit is 'm/s'"),
        ("speed [km/s],cdf", SHARE, {"kind": "eta"}, "but kind is 'eta'"),
        ("speed [km/s],eta", DENSITY, {}, "must not rise"),
        ("speed [km/s],cdf", 1.001 - SHARE, {}, "must not fall"),
        ("speed [m/s],f", DENSITY / 10, {"normalize": False}, "give the second column a unit"),
        ("speed [km/s],f", DENSITY, {"normalise": False}, "Did you mean 'normalize'"),
    ],
)
def test_a_table_that_contradicts_itself_is_refused(header, values, settings, message):
    with pytest.raises(HidxError, match=message):
        halo({"file": table(header, values)} | settings)


def test_one_of_several_columns_is_chosen_by_its_kind():
    rows = "".join(
        f"{v},{f:.8e},{eta:.8e}\n" for v, f, eta in zip(SPEED, DENSITY, ETA, strict=True)
    )
    path = write("both.csv", "v [km/s],f,eta\n" + rows)
    with pytest.raises(HidxError, match="choose one with kind"):
        halo(path)
    with pytest.warns(HidxWarning, match="'f' is not used"):
        assert share_of_shm({"file": path, "kind": "eta"}) == pytest.approx(1, rel=1e-6)
    with pytest.raises(HidxError, match=r"line 3: .*f\(v, angle\)"):
        halo(write("angles.csv", "angle,v [km/s],f\n0,100,1\n1,100,2\n"))
