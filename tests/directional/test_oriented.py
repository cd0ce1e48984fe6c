import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import quietly

import hidx
from hidx import HidxError, HidxWarning
from hidx.formats.sites import site
from hidx.physics import harmonics, sidereal, transitions

pytestmark = pytest.mark.filterwarnings("ignore:.*with times the orbit sets v_E")

TILTED = {"axis": [1, 2, 0], "angle": "50 deg"}
STREAM = {"name": "stream", "v_stream": 450, "sigma": 40, "direction": [0.6, 0, -0.8]}
WITH_STREAM = [{"name": "shm", "weight": 0.7}, STREAM | {"weight": 0.3}]
YEAR = {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 4, "sidereal_bins": 6}
SIGNAL = {"m_chi": 5, "sigma_e": 1e-40, "exposure": "10 kg year", "n_e": 2, "site": "SNOLAB"}
SIGNAL |= {"background": 2e4, "background_model": "constant"}
BOX = {"energy": 4.03, "q_max": "16 keV", "cell_mass": "1 u", "l_max": 8, "name": "box"}


@pytest.fixture(scope="module")
def box():
    return hidx.material(transitions.box, **BOX)


@pytest.fixture(scope="module")
def response(box):
    return hidx.response([box, "Si"], m_chi=[3, 5, 8, 20], F_DM="heavy", n_e=2).compute()


@pytest.fixture(scope="module")
def mock(box):
    return hidx.mock(box, **SIGNAL | YEAR, orientation=TILTED)


def at(moment, material, **more):
    """Events per kg·year within one minute."""
    times = {"start": str(moment), "end": str(moment + np.timedelta64(1, "m")), "time_bins": 1}
    own = {"m_chi": 5, "exposure": "1 kg year", "site": "SNOLAB"} | times | more
    return hidx.mock(material, **own)["counts"].item()


@pytest.mark.parametrize("halo", ["shm", STREAM])
def test_a_mock_has_the_rate_for_the_wind_of_its_moment(box, halo):
    moment, turn = np.datetime64("2027-05-17T03:20"), Rotation.random(rng=3)
    middle = moment + np.timedelta64(30, "s")
    velocity, steady = -sidereal.earth_velocity(middle), {"name": "shm"}
    if halo == STREAM:
        velocity += sidereal.orbit.SUN + 450 * np.array(STREAM["direction"])
        steady = {"name": "stream", "sigma": 40}
    steady["v_stream" if halo == STREAM else "v_E"] = np.linalg.norm(velocity)
    wind = turn.inv().apply(sidereal.site_axes(middle, *site("SNOLAB")[:2]) @ velocity)
    with quietly():
        rate = hidx.rate(box, m_chi=5, halo=steady, wind=wind, energy=[4, 5])["rate"].item()
        assert at(moment, box, halo=halo, orientation=turn) == pytest.approx(rate, rel=1e-3)
        assert abs(at(moment, box, halo=halo) / rate - 1) > 0.01


@settings(max_examples=3, phases=[Phase.generate])
@given(st.integers(0, 2**31))
def test_rotating_the_crystal_and_the_wind_together_changes_nothing(box, seed):
    turn, orientation = Rotation.random(2, rng=seed)
    turned = hidx.material(lambda q: transitions.box(turn.inv().apply(q)), **BOX)
    winds, moment = Rotation.random(4, rng=seed + 1).apply([0, 0, 1]), np.datetime64("2027-03-01")
    before = hidx.rate(box, m_chi=5, wind=winds, energy=[4, 5])["rate"]
    after = hidx.rate(turned, m_chi=5, wind=turn.apply(winds), energy=[4, 5])["rate"]
    np.testing.assert_allclose(after, before, rtol=1e-6)
    at_site = at(moment, turned, orientation=orientation * turn.inv())
    assert at_site == pytest.approx(at(moment, box, orientation=orientation), rel=1e-6)


def test_folded_counts_are_the_sums_of_their_days(box):
    day = np.timedelta64(round(86400e3 * sidereal.SIDEREAL_DAY), "ms")
    start = np.datetime64("2027-08-01", "ms")
    start -= day * (sidereal.rotation_angle(start, site("SNOLAB").longitude) / (2 * np.pi))
    own = SIGNAL | {"background": 0, "orientation": TILTED}
    own |= {"start": str(start), "end": str(start + 10 * day)}
    series = hidx.mock(box, **own, time_bins=60)["counts"].values.reshape(10, 6)
    folded = hidx.mock(box, **own, time_bins=1, sidereal_bins=6)["counts"].values[0]
    np.testing.assert_allclose(folded, series.sum(0), rtol=1.5e-3)
    assert folded.max() > 1.05 * folded.min()


@pytest.mark.slow
def test_two_crystals_and_an_isotropic_target_fit_together(box, response):
    other = hidx.material(box, name="other")
    turns = {"box": TILTED, "other": "x=up y=north"}
    both = hidx.mock([box, other, "Si"], **SIGNAL | YEAR, orientation=turns)
    both = both.assign_coords(material=both["material"].copy(data=["box", "box", "Si"]))
    fit = hidx.fit(response, both, halos="shm").compute()
    assert fit["deviance"].sel(m_chi=5) < 0.02 and fit["deviance"].drop_sel(m_chi=5).min() > 1
    swapped = both.assign(orientation=both["orientation"].copy(data=both["orientation"][[1, 0, 2]]))
    assert hidx.fit(response, swapped, halos="shm")["deviance"].min() > 30
    limits = hidx.cross_section_limits(response, both, toys=0, m_chi=5)["sigma_e"].values.ravel()
    alone = hidx.cross_section_limits(response, both.isel(experiment=[1]), toys=0, m_chi=5)
    assert limits[1].item() == pytest.approx(alone["sigma_e"].values.item(), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "halos", ["isotropic", {"name": "shm", "v_0": [200, 240], "points": 3}, [WITH_STREAM, "shm"]]
)
def test_every_stage_follows_over_a_set(response, mock, halos):
    with quietly():
        fit = hidx.fit(response, mock, halos=halos).compute()
        hidx.save(fit, "fit.nc")
        interval = hidx.mass_interval(response, "fit.nc", toys=20).compute()
        sigma = hidx.cross_section_interval(response, fit, m_chi=5).compute()
        limit = hidx.cross_section_limits(response, mock, halos=halos, toys=0, m_chi=5).compute()
        found = hidx.discovery(response, mock, halos=halos, toys=100).compute()
    assert interval["lower"] <= 5 <= interval["upper"]
    assert sigma["lower"] <= 1e-40 <= sigma["upper"] and limit["sigma_e"] > 1e-40
    assert fit["deviance"].sel(m_chi=5) < 0.1 and found["significance"] > 5


@pytest.mark.slow
def test_a_crystal_reaches_further_than_its_powder(box, response):
    blank = hidx.mock(box, **SIGNAL | YEAR | {"sigma_e": 0}, orientation=TILTED)
    crystal, powder = (
        hidx.reach(response, each, m_chi=5, toys=0).compute()
        for each in (blank, blank.drop_vars("orientation"))
    )
    for name in ("exclusion", "discovery"):
        assert 0 < crystal[name].item() < 0.8 * powder[name].item()


def test_a_stream_with_a_direction_is_fitted_as_it_is_mocked(box, response):
    with pytest.warns(HidxWarning, match="box has too few harmonics"):
        mock = hidx.mock(box, **SIGNAL | YEAR, orientation=TILTED, halo=WITH_STREAM)
    with pytest.warns(HidxWarning, match="the response has too few harmonics"):
        assert hidx.fit(response, mock, halos=WITH_STREAM, m_chi=5)["deviance"] < 0.1
    assert hidx.fit(response, mock, halos="shm", m_chi=5)["deviance"] > 10


def test_the_open_likelihood_interpolates_the_harmonics(box, mock):
    family = {"name": "shm", "v_0": [220, 240], "points": 2}
    between, exact = (
        hidx.Likelihood(
            hidx.response(box, m_chi=masses, F_DM="heavy"), mock, F_DM="heavy", halos=family
        )
        for masses in ("4:8:7", 6)
    )
    with quietly():
        signals = [each.expected(6, 1e-40).sel(part="signal") for each in (between, exact)]
        np.testing.assert_allclose(*signals, rtol=0.01)
        assert between.deviance(5, 1e-40, halo="shm") < 0.05


def test_a_long_series_loses_little_by_being_added_up(box, response):
    month = {"start": "2027-01-01", "end": "2027-01-31", "time_bins": 360, "orientation": TILTED}
    series = hidx.mock(box, **SIGNAL | month)
    whole = hidx.Likelihood(response, series, F_DM="heavy", halos="shm").deviance(5, 0)
    found = hidx.discovery(response, series, halos="shm", m_chi=5, toys=100)
    assert 0.97 * whole < found["statistic"] <= whole


@pytest.mark.parametrize("background", [2e4, 50])
def test_over_any_halo_discovery_is_a_test_of_constancy_that_has_its_level(
    box, response, background
):
    own = SIGNAL | YEAR | {"sigma_e": 0, "background": background, "toys": 200}
    with pytest.warns(HidxWarning, match="test that the rates are constant"):
        found = hidx.discovery(
            response, hidx.mock(box, **own, orientation=TILTED), halos="any", toys=200
        )
    with quietly():
        assert 0.04 < (found["p_value"] < 0.1).mean() < 0.16
        assert found["from_toys"].all() == (background < 100)


@pytest.mark.parametrize(
    ("stage", "given"),
    [
        (hidx.fit, {"halos": "any"}),
        (hidx.eta_limits, {}),
        (hidx.cross_section_limits, {"halos": {"name": "shm", "share": 0.9}}),
    ],
)
def test_other_stages_say_why_any_halo_bounds_nothing(response, mock, stage, given):
    with pytest.raises(HidxError, match="fit even pure noise"):
        stage(response, mock, **given)


def test_an_orientation_and_folding_survive_files_and_joins(response, mock):
    silicon = hidx.mock("Si", m_chi=5, sigma_e=1e-40, exposure="1 kg year", n_e=2, background=10)
    hidx.export(mock, "counts.csv")
    with quietly():
        joined = [hidx.spectrum("counts.csv", silicon), hidx.spectrum(mock, silicon)]
        joined.append(xr.concat([mock, silicon], "experiment", data_vars="all", join="outer"))
        fits = [hidx.fit(response, each, halos="shm", m_chi=3).compute() for each in joined]
    assert joined[0]["orientation"].values.tolist() == [mock["orientation"].item(), ""]
    np.testing.assert_allclose(
        [fit["deviance"] for fit in fits[1:]], [fits[0]["deviance"]] * 2, rtol=1e-6
    )
    edited = fits[0].assign(orientation=fits[0]["orientation"].copy(data=["x=up y=north", ""]))
    with pytest.raises(HidxError, match="edited"):
        hidx.mass_limits(edited).compute()


def folded_table(**changes):
    rows = {"n_e": 1, "start": "2027-01-01", "end": "2027-02-01", "counts": [5, 7]}
    rows |= {"sidereal_start [h]": [6, 18], "sidereal_end [h]": [18, 6], "exposure [g day]": 1}
    return pd.DataFrame({key: value for key, value in (rows | changes).items() if value})


@pytest.mark.parametrize(
    ("table", "given", "message"),
    [
        (folded_table(), {"orientation": TILTED}, "needs a site"),
        (folded_table(**{"sidereal_end [h]": [19, 6]}), {}, "overlaps another"),
        (folded_table(**{"sidereal_end [h]": [18, 30]}), {}, "from 0 to 24"),
        (folded_table(**{"sidereal_end [h]": None}), {}, "need the columns"),
        (folded_table(**{"sidereal_end [h]": None}, sidereal_end=[18, 6]), {}, "needs its unit"),
        (folded_table(orientation="x=up"), {"site": "SNOLAB"}, "two of the crystal's axes"),
        (
            {"n_e": [1], "counts": [3]},
            {"orientation": TILTED, "site": "SNOLAB", "exposure": "1 g day"},
            "with times",
        ),
    ],
)
def test_counts_that_do_not_tell_how_the_crystal_faced_are_refused(table, given, message):
    with pytest.raises(HidxError, match=message):
        hidx.spectrum(table, material="box", **given)


def test_an_orientation_needs_harmonics(response):
    counts = hidx.spectrum(folded_table(), material="Si", site="SNOLAB", orientation=TILTED)
    with pytest.raises(HidxError, match="no harmonics for Si"):
        hidx.fit(response, counts)
    with pytest.raises(HidxError, match="needs a material with directions"):
        hidx.mock("Si", **SIGNAL | YEAR, orientation=TILTED)


def test_the_earth_is_not_combined_with_an_orientation(box, response, mock):
    for stage, halos in (
        (hidx.discovery, "any"),
        (hidx.discovery, "shm"),
        (hidx.cross_section_limits, "shm"),
    ):
        with pytest.raises(HidxError, match="not combined with an orientation"):
            stage(response, mock, halos=halos, earth=True)
    with pytest.raises(HidxError, match="not combined with an orientation"):
        hidx.mock(box, **SIGNAL | YEAR, orientation=TILTED, earth=True)


def test_the_harmonics_follow_the_mediator(box):
    own = hidx.response(box, m_chi=10, l_max=0, F_DM=["q^2", "3 keV"])
    custom = {"label": "mine", "function": lambda q: np.exp(-q / 5e3)}
    for each in (own, hidx.response(box, m_chi=10, l_max=0, F_DM=custom)):
        powder, monopole = each["response"].values, each["harmonics"].values * harmonics.Y_00
        assert (abs(monopole - powder).max(-1) < 3e-4 * powder.max(-1)).all()
