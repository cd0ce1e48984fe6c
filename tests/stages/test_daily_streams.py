"""The daily modulation of streams: one that has a direction, and sets that hold them all."""

import numpy as np
import pytest
from scipy.stats import norm, qmc
from support import quietly, status

import hidx
from hidx.folding.earth_tables import transfer_table
from hidx.physics import orbit, sidereal
from hidx.physics.earth_transfer import Transfer
from hidx.stages import earth_limits

pytestmark = pytest.mark.slow

SIGMA = 2e-34
SITE = {"latitude": -37.07, "longitude": 142.81, "depth": "1025 m"}
USUAL = {"m_chi": 2, "F_DM": "light", "sigma_e": SIGMA, "halo": "shm-2021", "rho": 0.3, "n_e": 1}
USUAL |= {"start": "2027-03-09", "end": "2027-03-10", "time_bins": 12, "site": SITE}
USUAL |= {"exposure": "100 g day", "earth": True}
DIRECTION = np.array([0.6, 0, -0.8])
STREAM = {"name": "stream", "v_stream": 600, "sigma": 20, "direction": DIRECTION.tolist()}
HALF = {"name": "shm-2021", "share": 0.5}


def mock(**changes):
    return hidx.mock("Si-ae", **USUAL | changes)


def counts(**changes):
    return mock(**changes)["counts"].values[0]


@pytest.fixture(scope="module")
def light():
    return hidx.response("Si-ae", m_chi=2, F_DM="light", n_e=2).compute()


def test_a_streams_day_is_a_direct_sum_over_its_particles():
    times = np.datetime64("2027-03-09T00:05") + np.arange(144) * np.timedelta64(10, "m")
    particles = 600 * DIRECTION + 20 * norm.ppf(qmc.Sobol(3, seed=1).random(64))
    past_earth = particles - (sidereal.earth_velocity(times) - orbit.SUN)[:, None]
    w = np.linalg.norm(past_earth, axis=-1)
    up = sidereal.zenith(times, SITE["latitude"], SITE["longitude"])
    cosine = -(past_earth * up[:, None]).sum(-1) / w
    # Over so narrow a stream the transfer hardly changes with the speed.
    transfer = Transfer(transfer_table("light"), "light", 2, np.array([w.mean()]), 1025.0)
    series = (2 * np.arange(25) + 1) * transfer.scattered(SIGMA)[:, 0]
    arriving = transfer.unscattered(SIGMA, cosine)[0] + np.polynomial.legendre.legval(
        cosine, series
    )
    ours = counts(halo=STREAM) / counts(halo=STREAM, earth=False)
    assert np.ptp(ours) > 0.3
    assert ours == pytest.approx(arriving.reshape(12, -1).mean(1), abs=0.02)


@pytest.mark.parametrize("times", [{}, dict.fromkeys(["start", "end", "time_bins"])])
def test_a_transparent_earth_leaves_a_mixture_with_a_stream_as_it_is(times):
    mixture = [STREAM | {"weight": 0.2}, {"name": "shm-2021", "weight": 0.8}]
    faint = {"halo": mixture, "sigma_e": 1e-42, "exposure": "1e5 kg year", **times}
    assert counts(**faint) == pytest.approx(counts(**faint, earth=False), rel=5e-3)


@pytest.mark.parametrize("halos", ["any", HALF])
def test_over_streams_the_cross_section_has_no_upper_end(light, halos):
    seen = {"n_e": 2, "rho": 0.0244, "exposure": "1 kg year"}
    seen |= {"background": ["40 /g/day", "0.01 /g/day"], "background_model": "constant"}
    with quietly():
        interval = hidx.daily_interval(light, mock(**seen), halos=halos, toys=0).compute()
    assert interval["upper"].item() == np.inf
    assert 0 < interval["lower"].item() < 0.78 * SIGMA  # which is the end over isotropic halos
    assert interval["deviance"].item() < 0.01


def test_streams_weaken_a_limit_by_more_than_the_density_that_they_take(light, monkeypatch):
    monkeypatch.setattr(earth_limits, "STREAMS", 64)
    nothing = mock(sigma_e=0, background="40 /g/day", background_model="constant", time_bins=6)
    with quietly():
        one, half, every = (
            hidx.cross_section_limits(light, nothing, rho=0.3, toys=0, earth=True, **own).compute()
            for own in ({"halo": "shm-2021"}, {"halos": HALF}, {"halos": "any"})
        )
    assert 2.5 * one["sigma_e"].item() < half["sigma_e"].item() < half["ceiling"].item()
    assert half["ceiling"].item() < one["ceiling"].item()
    assert np.unique(status(every)) == ["nothing_excluded"]  # A slow stream gives no events.
