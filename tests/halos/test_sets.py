"""The `halos` setting, down to its columns and its record."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from hidx import HidxError, HidxWarning
from hidx.halos.one_halo import halo
from hidx.halos.sets import halo_set, recorded
from hidx.physics.halo_functions import shm, step_heights, stream
from hidx.physics.orbit import EARTH_SPEED
from hidx.products.lineage import describe, hash_of
from hidx.products.specs.halo_sets import RECORD

SPEEDS = np.linspace(10, 1000, 100)
MAXWELLIANS = {"name": "shm", "v_0": [200, 280], "v_esc": [480, 600]}
RMS = {"name": "isotropic", "rms": [240, 340], "v_esc": 544}
HALF = {"name": "shm-2021", "share": 0.5}
U = np.linspace(0, 544, 545)
FORMS = [
    "shm",
    "isotropic",
    "any",
    MAXWELLIANS,
    RMS,
    HALF,
    ["shm", {"name": "isotropic", "v_esc": 400}],
    [{"name": "shm", "rho": 0.2}, {"name": "shm-2021", "rho": 0.6}],
    [{"name": "shm", "weight": 0.5}, {"name": "shm-2021", "weight": 0.5}],
    {"speed": [0, 250, 500], "density": [0, 0.004, 0], "frame": "galactic"},
]


def maxwellian(v_0):
    density = U**2 * np.exp(-((U / v_0) ** 2))
    return density / np.trapezoid(density, U)


def corners(value, timed=False):
    """(corner, speed), over the year."""
    return halo_set(value).columns(SPEEDS, timed).yearly_mean.T


def miss(value, eta):
    """How far a halo is from the set's mixtures, as a share of its particles."""
    as_eta = np.tri(len(SPEEDS)).T
    matrix, wanted = as_eta @ corners(value).T, as_eta @ step_heights(eta, SPEEDS)
    return abs(matrix @ nnls(matrix, wanted, maxiter=10**5)[0] - wanted).sum() / wanted.sum()


def write_many(columns, speed=U, heading="speed [km/s]"):
    rows = np.column_stack([speed, *columns.values()])
    np.savetxt("many.csv", rows, delimiter=",", header=",".join([heading, *columns]), comments="")
    return "many.csv"


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("value", FORMS, ids=lambda value: halo_set(value).label)
def test_a_set_comes_back_from_its_record_and_from_a_pickle(value, timed):
    halos = halo_set(value)
    variables, coords = halos.record(SPEEDS, timed)
    labelled = {name: (RECORD[name].dims, values) for name, values in variables.items()}
    xr.Dataset(labelled, coords | {"v_min": SPEEDS}).to_netcdf("fit.nc")
    rates = np.sqrt(SPEEDS)
    for again in (recorded(xr.load_dataset("fit.nc")), pickle.loads(pickle.dumps(halos))):
        assert again.label == halos.label
        assert again.has_own_densities == halos.has_own_densities
        ours, theirs = (each.columns(SPEEDS, timed).events(rates) for each in (halos, again))
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("value", ["shm", "isotropic", MAXWELLIANS, RMS, FORMS[-1]])
def test_each_corner_is_a_whole_halo(value):
    for timed in (False, True):
        np.testing.assert_allclose(corners(value, timed) @ SPEEDS, 1, rtol=1e-3)


def test_sets_that_differ_have_other_lineages_and_labels():
    sets = [*map(halo_set, FORMS), halo_set(MAXWELLIANS | {"points": 3, "label": "few"})]
    assert len({hash_of(describe(each)) for each in sets}) == len(sets)
    assert len({each.label for each in sets}) == len(sets)
    assert halo_set(MAXWELLIANS).label == "shm (v_0 200 to 280, v_esc 480 to 600)"
    assert halo_set({"name": "shm", "v_0": 220, "v_E": 240}).label == "shm (v_E 240)"


@given(st.floats(200, 280), st.floats(480, 600))
def test_a_family_holds_the_halos_between_its_points(v_0, v_esc):
    assert miss(FAMILY, lambda v: shm(v, v_0=v_0, v_E=v_0 + 15.7, v_esc=v_esc)) < 1e-3


FAMILY = halo_set(MAXWELLIANS)


def test_a_family_of_cold_streams_gets_more_points_and_holds_no_other_halo():
    streams = halo_set({"name": "stream", "v_stream": [100, 600]})
    assert miss(streams, lambda v: stream(v, v_stream=333)) < 1e-3
    assert miss(streams, lambda v: stream(v, v_stream=700)) > 0.05


def test_v_E_follows_v_0_unless_it_is_given():
    for extra, v_E in (({}, 215.7), ({"v_E": 232}, 232)):
        slowest = corners({"name": "shm", "v_0": [200, 280], **extra})[0]
        expected = step_heights(lambda v, v_E=v_E: shm(v, v_0=200, v_E=v_E), SPEEDS)
        np.testing.assert_allclose(slowest, expected, atol=1e-15)


def test_the_year_of_a_large_set_is_that_of_its_member_alone():
    alone = halo_set("shm-2021").columns(SPEEDS, True)
    family = halo_set({"name": "shm", "v_0": [238, 280]}).columns(SPEEDS, True)
    rates = (SPEEDS - 500).clip(0) ** 2
    np.testing.assert_allclose(family.year @ family.events(rates)[0], alone.events(rates)[0], 1e-3)


def test_the_corners_of_an_rms_range_lie_in_it_and_hold_only_its_halos():
    # On the Earth, the mean v² is the Galaxy's and v_E² more.
    rms = np.sqrt(corners(RMS) @ SPEEDS**3 - (EARTH_SPEED**2).mean())
    assert rms.min() == pytest.approx(240, abs=0.5) and rms.max() == pytest.approx(340, abs=0.5)
    for v_0, inside in ((238, True), (150, False)):
        yearly = lambda v, v_0=v_0: np.mean([shm(v, v_0=v_0, v_E=e) for e in EARTH_SPEED], 0)  # noqa: E731
        assert (miss(RMS, yearly) < 2e-3) == inside


def test_a_share_holds_the_mixtures_with_at_least_that_much():
    def with_a_stream(share):
        return lambda v: share * halo("shm-2021").eta(v) + (1 - share) * stream(v)

    assert miss(HALF, with_a_stream(0.6)) < 1e-9 < 0.005 < miss(HALF, with_a_stream(0.3))
    assert (corners(HALF) @ SPEEDS).min() == pytest.approx(0.5, rel=1e-3)  # the rest hides
    assert halo_set(HALF | {"share": 0}).label == "any"


def test_a_table_in_the_galaxys_frame_is_boosted():
    v = np.linspace(1, 780, 200)
    table = {"speed": U, "density": maxwellian(238), "frame": "galactic"}
    for extra, v_E in (({}, 253.7), ({"v_E": 220}, 220)):
        expected = shm(v, v_0=238, v_E=v_E)
        np.testing.assert_allclose(halo(table | extra).eta(v), expected, rtol=2e-3, atol=1e-10)
    np.testing.assert_allclose(corners(table, True), corners("shm-2021", True), 5e-3, 1e-10)


def test_a_file_of_many_is_the_list_of_its_columns():
    name = write_many({"cold": maxwellian(200), "hot": maxwellian(280)})
    for extra in ({}, {"frame": "galactic"}):
        listed = [{"speed": U, "density": maxwellian(v_0), **extra} for v_0 in (200, 280)]
        np.testing.assert_allclose(corners({"file": name, **extra}), corners(listed), atol=1e-15)
    assert [member.name for member in halo_set(name).members] == ["cold", "hot"]
    with pytest.raises(HidxError, match="'cold' is given in the detector's frame"):
        corners(name, timed=True)


def test_halos_that_are_not_normalised_get_one_warning():
    name = write_many({"a": maxwellian(200), "b": 2 * maxwellian(240), "c": 3 * maxwellian(280)})
    with pytest.warns(HidxWarning, match="2 of its 3 halos do not integrate to 1") as caught:
        np.testing.assert_allclose(corners(name) @ SPEEDS, 1, rtol=1e-3)
    assert len(caught) == 1
    kept = corners({"file": name, "normalize": False})
    np.testing.assert_allclose(kept @ SPEEDS, [1, 2, 3], rtol=1e-3)


def test_own_densities_scale_the_members():
    halos = halo_set({"members": ["shm", "stream"], "rho": [0.2, "0.6 GeV/cm^3"]})
    np.testing.assert_allclose(halos.density(None) * corners(halos) @ SPEEDS, [0.2, 0.6], 1e-3)
    with pytest.raises(HidxError, match="their own densities; leave out rho"):
        halos.density(0.3)


@pytest.mark.parametrize("value", ["shm-2021", HALF, ["shm", "shm-2021"], FORMS[-2]])
def test_the_2021_convention_warns_of_the_default_density(value):
    with pytest.warns(HidxWarning, match="convention of shm-2021 has 0.3"):
        assert halo_set(value).density(None) == 0.4
    assert halo_set(value).density(0.3) == 0.3
    assert halo_set("shm").density(None) == 0.4


@pytest.mark.parametrize("value", ["shm", MAXWELLIANS, RMS, HALF])
def test_a_set_that_is_faster_than_the_grid_warns(value):
    with pytest.warns(HidxWarning, match="past the last speed, 700 km/s"):
        halo_set(value).columns(SPEEDS[:70], False)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([], "the set is empty"),
        ({"name": "shm", "v_0": [280, 200]}, "from 280 to 200 is empty"),
        ({"name": "shm", "v_0": [1, 2, 3]}, r"a range is \[low, high\]"),
        ({"name": "shm", "v_0": [-5, 200]}, "above 0"),
        ({"name": "shm", "v0": [200, 280]}, "Did you mean 'v_0'"),
        (MAXWELLIANS | {"points": 101}, "10,201 members, over the limit of 10,000"),
        (["shm"] * 10_001, "over the limit of 10,000"),
        (RMS | {"v_esc": 200}, "the set is empty"),
        ({"name": "isotropic", "rms": [900, 950]}, "the set is empty"),
        ("isotropc", "Did you mean 'isotropic'"),
        (["shm", "any"], "give it alone"),
        (["shm", {"name": "stream", "weight": 0.1}], "a weight, for a mixture"),
        (["shm", {"name": "stream", "rho": 0.1}], "its own rho, or none"),
        (HALF | {"share": 50}, "share: 50 is over the limit of 1"),
        (MAXWELLIANS | {"share": 0.5}, "a share is of one halo"),
        ({"name": "shm", "rho": "own"}, "comes with no densities"),
        ({"name": "shm", "label": "any"}, "stay with those two sets"),
        ("tng50", "hidx fetch tng50"),
    ],
)
def test_what_is_no_set_is_refused(value, message):
    with pytest.raises(HidxError, match=message):
        corners(value)


def test_tng50_is_the_release_with_times_and_without(reference):
    Path("cache/tng50").mkdir(parents=True)
    shutil.copy(reference / "halos/Folsom-2505-data.json", "cache/tng50")
    ours = corners("tng50")
    table = {"file": reference / "halos/tng50_scaled_geocentric.csv", "normalize": True}
    np.testing.assert_allclose(ours, corners(table), rtol=2e-3, atol=1e-10)
    with pytest.warns(HidxWarning, match="leaves out their rotation"):
        on_earth = corners("tng50", timed=True) @ SPEEDS**3
    release = json.loads(Path("cache/tng50/Folsom-2505-data.json").read_text())
    u, f = np.array(release["speed_gal"]), release["scaled"]["galactocentric"]["speed_dists"]
    in_galaxy = np.trapezoid(f * u**2, u) / np.trapezoid(f, u)
    np.testing.assert_allclose(on_earth, in_galaxy + (EARTH_SPEED**2).mean(), rtol=2e-3)
    own = halo_set({"name": "tng50", "rho": "own"})
    assert len(ours) == 98
    assert own.density(None) * corners(own)[0] @ SPEEDS == pytest.approx(0.5295, rel=1e-3)
