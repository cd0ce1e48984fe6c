"""SENSEI's series of images (arXiv:2510.20889), read as docs/series.md reads it."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import scipy
from support import ROOT, quietly, status

import hidx
from hidx.folding.earth import with_earth
from hidx.folding.earth_tables import transfer_table
from hidx.folding.fold import fold
from hidx.folding.model_settings import ModelSettings
from hidx.halos.sets import halo_set
from hidx.likelihood.daily import InEarth
from hidx.physics.halo_functions import tilde_factor
from hidx.stages.earth_limits import STREAMS
from hidx.statistics.limits import Method
from hidx.statistics.weakest import weakest_limits

PER_G_DAY = 1 / 365_250  # kg·year
FILE = "SENSEI_diurnal_modulation_data.csv"
SKIPPED = re.compile(r"<!-- not run: .*? -->\n```python\n(.*?)```", re.S)


@pytest.fixture(scope="module")
def page(reference, tmp_path_factory):
    """The names that the page's first example leaves, with the release in the cache."""
    folder = tmp_path_factory.mktemp("cache") / "sensei-minos-series"
    folder.mkdir()
    shutil.copyfile(reference / "sensei" / FILE, folder / FILE)
    names = {
        "hidx": hidx,
        "examples": SKIPPED.findall((ROOT / "docs/series.md").read_text("utf-8")),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HIDX_CACHE", str(folder.parent))
        patch.setenv("HIDX_MIRROR", (folder / "no-mirror").as_uri())
        exec(names["examples"][0], names)
    return names


def test_the_amplitude_is_senseis(page):
    series = page["readings"]["6 h later"]
    assert series["counts"].shape == (8, 141)
    found = hidx.daily_amplitude(series)
    numbers = [found[name].item() * PER_G_DAY for name in ("amplitude", "error", "upper")]
    # These are from a separate fit, to the alternation of the images.
    assert numbers == pytest.approx([3.13, 2.69, 6.58], rel=0.1)
    assert numbers[-1] == pytest.approx(6.8, rel=0.1)  # the published limit
    assert found["power"].max() < found["threshold"]


def test_as_labelled_the_images_hardly_see_the_wind_turn(page):
    errors = {name: hidx.daily_amplitude(s)["error"] for name, s in page["readings"].items()}
    assert errors["as labelled"] > 5 * errors["6 h later"]


def test_poissons_errors_would_give_a_false_peak(page):
    found = hidx.daily_amplitude(hidx.spectrum(page["readings"]["6 h later"], scatter="poisson"))
    assert found["power"].max() > 2 * found["threshold"]


# The limits below are from a separate calculation, by χ² on one mean rate for each image. They
# rest on no published number. Their rows are the heavy and the light mediator.
MASSES = [0.6, 1, 2, 4]
LIMITS = np.array([[3.5e-30, 9.0e-33, 9.8e-35, 1.3e-35], [1.4e-31, 2.9e-33, 3.9e-34, 2.0e-34]])
WEAKER_OVER_MAXWELLIANS = np.array([[95, 13, 3.6, 1.7], [61, 6.5, 2.1, 1.3]])
MAXWELLIANS = {"name": "shm-2021", "v_0": [200, 280], "v_esc": [480, 600], "points": 2}
SETTINGS = {"rho": 0.3, "cl": 0.95, "toys": 0, "earth": True}
PROFILE = Method("profile", 0.95, toys=0)


@pytest.fixture(scope="module")
def near_threshold():
    grid = {"m_chi": MASSES, "F_DM": ["heavy", "light"], "v_min": "2:900:450"}
    return hidx.response("Si-ae", n_e=1, **grid).compute()


@pytest.mark.slow
def test_the_limits_of_the_eight_quadrants(page, near_threshold):
    series = page["readings"]["6 h later"]
    with quietly():
        limits = hidx.cross_section_limits(
            near_threshold, series, halo="shm-2021", combine=True, m_chi=0.6, **SETTINGS
        )
        limits = limits.sel(experiment="combined").compute()
    assert limits["sigma_e"].values == pytest.approx(LIMITS[:, :1], rel=0.25)
    assert np.unique(status(limits)) == ["solved"]


@pytest.fixture(scope="module")
def added_up(page):
    series = page["readings"]["6 h later"]
    table = {"n_e": 1, "start": series["start"].values[0], "end": series["end"].values[0]}
    table["counts"] = series["counts"].values.sum(0)
    table["exposure [kg year]"] = series["exposure"].values.sum(0)
    model = {"background": "drifting", "scatter": "fitted"}
    return hidx.spectrum(table, material="Si-ae", site="MINOS", **model)


@pytest.mark.slow
def test_the_limits_of_their_sum_and_how_they_weaken_over_maxwellians(added_up, near_threshold):
    with quietly():
        one, weakest = (
            hidx.cross_section_limits(near_threshold, added_up, **halos, **SETTINGS)[
                "sigma_e"
            ].values
            for halos in ({"halo": "shm-2021"}, {"halos": MAXWELLIANS})
        )
    assert one[0] == pytest.approx(LIMITS, rel=0.25)
    assert (weakest / one)[0] == pytest.approx(WEAKER_OVER_MAXWELLIANS, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("place", "weaker", "separate"), [(1, 12.0, 7.8), (2, 4.5, 3.1)])
def test_the_limit_if_half_is_streams(added_up, near_threshold, place, weaker, separate):
    """The separate calculation has a stronger limit, at which a plain χ² still fits.

    The whole scan over σ_e is slow, so this takes the signal's shape at hidx's end alone.
    """
    m_chi, sigma = MASSES[place], weaker * LIMITS[1, place]
    half = {"signal_error": None, "tables": None}
    half["halos"] = halo_set({"name": "shm-2021", "share": 0.5})
    folded = fold(near_threshold, added_up, ModelSettings.given(near_threshold, added_up, **half))
    folded = with_earth(near_threshold, added_up, folded, streams=STREAMS)
    free, counts = folded.model(folded.rates.values[1, place]), folded.counts.values
    earth = InEarth(free.signal, transfer_table("light"), "light", m_chi)
    models = replace(free, signal=earth.at(np.array([sigma])))
    limits, _ = weakest_limits(models, counts[None], PROFILE, np.array([False]))
    unit = tilde_factor(m_chi, 1, 0.3)
    limit = limits[0, 0] / unit
    assert limit == pytest.approx(sigma, rel=0.05)

    days = (added_up["start"] - added_up["start"].min()).values[0].astype(float)
    drift = added_up["exposure"].values[0] * [days, days.max() - days]
    backgrounds, errors = drift.T / drift.max(), np.sqrt(counts.clip(1))

    def chi2(sigma_e):
        """The least over the mixtures. A last, heavy row makes their weights add up to 1."""
        signals = earth.at(sigma_e).columns * sigma_e * unit
        rows = np.column_stack([signals, backgrounds]) / errors[:, None]
        total = 1e4 * np.append(np.ones(STREAMS), [0, 0])
        wanted = np.append(counts / errors, 1e4)
        return scipy.optimize.nnls(np.vstack([rows, total]), wanted, maxiter=20_000)[1] ** 2

    allowed = chi2(1e-45) + 2.71
    assert chi2(1.25 * separate * LIMITS[1, place]) < allowed
    assert chi2(0.95 * limit) < allowed < chi2(1.05 * limit)


@pytest.mark.slow
def test_the_page_gives_the_limits_for_both_readings_of_the_clock(page):
    with quietly():
        exec(page["examples"][1], page)
    assert page["limits"] == pytest.approx({"as labelled": 3.0e-32, "6 h later": 9.5e-33}, rel=0.03)
