import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation
from support import quietly, status

import hidx
from hidx import HidxError
from hidx.folding.fold import fold
from hidx.folding.model_settings import ModelSettings
from hidx.formats.orientations import rotation_matrix
from hidx.physics import harmonics, orbit, sidereal
from hidx.statistics import sky_region
from hidx.statistics.discovery import Background, excess

SUN = orbit.SUN / np.linalg.norm(orbit.SUN)
STANDARD = {"name": "shm", "v_0": 238}
# The model and the background per kg·year of each case; then the figures of a separate code.
CASES = {
    "A": ({"m_chi": 3, "F_DM": "heavy", "sigma_e": 8e-38}, 525960),
    "B": ({"m_chi": 10, "F_DM": "light", "sigma_e": 5e-38}, 8766),
}
DEVIANCES = {"A": (391, 138), "B": (425, 125)}
EXPOSURES = {"A": (2.3, 3.7, 15), "B": (2.1, 2.7, 13)}
MASSES = {"A": (2.0, 5.9), "B": (5.2, 26)}
RADII = {"A": (4, 10), "B": (4, 9)}


@pytest.fixture(scope="module")
def stilbene(reference):
    """A stand-in for trans-stilbene, from the values of its harmonics."""
    stand_in = np.load(reference / "anisotropic/stilbene_s1_trial.npz")
    q, f_lm = stand_in["q"], stand_in["f"][:, : harmonics.count(12)]
    degree, m = np.tile(harmonics.indices(12), len(q))
    return pd.DataFrame({"q [eV]": q.repeat(f_lm.shape[1]), "l": degree, "m": m, "f": f_lm.ravel()})


@pytest.fixture(scope="module")
def crystal(stilbene, tmp_path_factory):
    stilbene.to_csv(path := tmp_path_factory.mktemp("table") / "stilbene.csv", index=False)
    return hidx.material(path, energy="4.24 eV", cell_mass="721 u")


def study(crystal, case, exposure=100, oriented=True):
    """The months start where the Sun's mean longitude is 0, and the windows at −1 h."""
    model, background = CASES[case]
    to_equator = Rotation.from_rotvec([0, 0, -np.pi / 12]) * Rotation.from_rotvec(
        [-0.226, 0.802, 0]
    )
    at_site = sidereal.equatorial_axes(0.0, 46.47) @ to_equator.as_matrix()
    start = orbit.J2000 + pd.Timedelta(days=(1 - orbit.LONGITUDE_AT_J2000) * orbit.SIDEREAL_YEAR)
    times = {"start": start.round("s"), "end": (start + pd.Timedelta(days=365.25636)).round("s")}
    return hidx.mock(
        crystal,
        **model | times,
        halo=STANDARD,
        exposure=f"{exposure} kg year",
        background=exposure * background,
        background_model="constant",
        sidereal_bins=12,
        site="SNOLAB",
        orientation=at_site if oriented else None,
    )


def response_of(crystal, case, masses):
    return hidx.response(crystal, m_chi=masses, F_DM=CASES[case][0]["F_DM"], l_max=8).compute()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_counts_and_deviances_of_stilbene(reference, crystal, case):
    theirs = pd.read_csv(reference / "anisotropic/daily_counts.csv", comment="#", header=None)
    mock, (model, background) = study(crystal, case), CASES[case]
    signal = mock["counts"].values[0] - 100 * background / 144
    np.testing.assert_allclose(signal, theirs[2 + "AB".index(case)], rtol=0.005)
    response = response_of(crystal, case, model["m_chi"])
    for counts, expected in zip(
        (mock, study(crystal, case, 100, False)), DEVIANCES[case], strict=True
    ):
        like = hidx.Likelihood(response, counts, F_DM=model["F_DM"], halos=STANDARD)
        assert like.deviance(model["m_chi"], 0) == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_exposures_for_a_discovery_in_stilbene(crystal, case):
    """Three σ must lie between the significances at 15% less and 15% more than each exposure."""
    response, mock = response_of(crystal, case, CASES[case][0]["m_chi"]), study(crystal, case)
    for halos, exposure in zip((STANDARD, "isotropic", "any"), EXPOSURES[case], strict=True):
        sigmas = median_of_toys if halos == "isotropic" else of_mean_counts
        less, more = (
            sigmas(response, scaled(mock, exposure * each), halos) for each in (0.85, 1.15)
        )
        assert less < 3 < more, halos


def scaled(mock, exposure):
    names = ("counts", "mean_counts", "exposure")
    return mock.assign({name: mock[name].copy(data=mock[name] * exposure / 100) for name in names})


def of_mean_counts(response, mock, halos):
    with quietly():
        return hidx.discovery(response, mock, halos=halos, toys=300)["significance"].values.item()


def median_of_toys(response, mock, halos):
    """A set of halos also fits some noise, which mean counts lack, so they give less than this."""
    folded = fold(
        response, mock, ModelSettings.given(response, mock, signal_error=None, tables=None)
    )
    search, mean = folded.model(folded.rates.values[0]).as_search(), folded.counts.values
    background = Background(search, search.background_mean(mean), 300, (0,))
    toys = np.random.default_rng(0).poisson(mean, (301, len(mean))).astype(float)
    return background.significance(float(np.median(excess(search, toys).q))).sigmas


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_mass_and_the_winds_direction_from_stilbene_alone(crystal, case):
    mock, true_mass = study(crystal, case), CASES[case][0]["m_chi"]
    response = response_of(crystal, case, ["1.5:40:31", true_mass])
    interval = hidx.mass_interval(response, hidx.fit(response, mock, halos=STANDARD), toys=0)
    ends = [interval[end].values.item() for end in ("lower", "upper")]
    assert ends == pytest.approx(MASSES[case], rel=0.15)
    region = hidx.wind_direction(response, mock, m_chi=true_mass, toys=0, resolution=2.5).compute()
    # The other code's figures are met along right ascension and declination. The region is a
    # tilted ellipse, whose farthest point lies a quarter beyond that.
    radii = [region["least_radius"].item(), max(radii_along_the_equatorial_axes(region))]
    assert radii == pytest.approx(RADII[case], rel=0.15)
    assert region["radius"] > radii[1]


def radii_along_the_equatorial_axes(region):
    east = np.cross(sidereal.POLE, SUN)
    east, angles = east / np.linalg.norm(east), np.arange(0, 15, 0.5)
    for way in (east, -east, np.cross(SUN, east), np.cross(east, SUN)):
        path = [np.cos(each) * SUN + np.sin(each) * way for each in np.radians(angles)]
        longitude, latitude = map(xr.DataArray, np.transpose(list(map(sky_region.angles_of, path))))
        rise = np.sqrt(region["statistic"].squeeze()).interp(
            galactic_l=longitude, galactic_b=latitude
        )
        yield np.interp(np.sqrt(4.61), rise, angles)


def test_the_map_of_a_known_function_has_its_region():
    """q = (angle/3°)², about a direction beside the longitude 0."""
    centre = sky_region.direction_of(2.0, 41.0)

    def least(direction):
        return (np.degrees(np.arccos(min(direction @ centre, 1))) / 3) ** 2

    statistic = sky_region.deviance_map(least, 4, 4.0)
    best = sky_region.best_direction(least, sky_region.direction_of(1.25, 40.0), 1.25)
    assert sky_region.angles_of(best) == pytest.approx((2, 41), abs=0.1)
    assert sky_region.extent_of(statistic, 4, centre, 4) == pytest.approx(
        (36 * np.pi, 6, 6), rel=0.03
    )


@pytest.mark.slow
def test_the_region_holds_the_suns_direction_and_is_drawn():
    year = {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 4, "sidereal_bins": 6}
    own = {"m_chi": 5, "sigma_e": 1e-40, "exposure": "10 kg year", "n_e": 1, "background": 4e4}
    own |= {"background_model": "constant", "site": "Modane", "orientation": "x=east z=up"}
    mock = hidx.mock(["box", "Si"], **own | year)
    response = hidx.response(["box", "Si"], m_chi=[5, 8], F_DM="heavy", n_e=1, l_max=6)
    region = hidx.wind_direction(response, mock, halos="shm", toys=30).compute()
    best = sky_region.direction_of(region["best_l"].item(), region["best_b"].item())
    assert np.degrees(np.arccos(best @ SUN)) < 0.5 and region["sun_statistic"] < 0.1
    assert status(region) == "solved" and 4.6 < region["threshold"] < 8 and region["radius"] < 30
    hidx.save(region, "region.nc")
    assert "90% region" in hidx.plot("region.nc").get_title()
    assert "sidereal" in hidx.plot(mock).get_xlabel()
    with pytest.raises(HidxError, match="needs counts with a site and an orientation"):
        hidx.wind_direction(response, mock.drop_vars("orientation"))


@pytest.mark.slow
def test_no_orientation_modulates_more_than_the_best():
    best = hidx.best_orientation("box", m_chi=5, site="Stawell")
    own = {"m_chi": 5, "site": "Stawell", "exposure": "24 kg year"}
    own |= {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 1, "sidereal_bins": 24}
    counts = hidx.mock("box", **own, orientation=best["orientation"].item())["counts"].values[0]
    # The mock's wind also wobbles by 7° over the year, which fills the trough a little.
    np.testing.assert_allclose(counts, best["rate"][2::4], rtol=0.02)
    times = np.datetime64("2027-03-09") + np.arange(24) * np.timedelta64(3590, "s")
    winds = sidereal.site_axes(times, -37.07, 142.81) @ SUN
    turns = [rotation_matrix(best["orientation"].item()), *Rotation.random(200, rng=0).as_matrix()]
    rates = hidx.rate("box", m_chi=5, energy=[4, 5], wind=np.vstack(winds @ turns))
    spread = rates["rate"].values.reshape(len(turns), 24).std(1)
    assert spread[0] >= spread[1:].max() > 0.9 * spread[0]
