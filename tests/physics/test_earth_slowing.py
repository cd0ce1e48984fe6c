import numpy as np
import pandas as pd
import pytest

from hidx.physics.earth_layers import CRUST, overburden
from hidx.physics.earth_opacity import collisions
from hidx.physics.earth_slowing import Slowing, matters_from

SPEEDS = np.arange(10.0, 1001, 10)


def above(threshold, power=2):
    return (SPEEDS - threshold).clip(0) ** power


def simulated(mediator, m_chi, speed, x, rate_of, threshold, particles=10_000):
    """The rate at the depth x under a flat surface, from the paths of single particles."""
    rng = np.random.default_rng(0)
    grid = np.geomspace(threshold, speed, 60)
    table = collisions(mediator, m_chi, grid, CRUST)
    total = table.opacity.sum(1)
    chances = (table.opacity.cumsum(1) / total[:, None] + np.arange(60)[:, None]).ravel()
    mu, z, v = np.sqrt(rng.random(particles)), np.zeros(particles), np.full(particles, speed)
    width, rate = 0.1 * x, 0.0
    while len(z):
        row = np.rint(np.interp(v, grid, np.arange(60))).astype(int)
        end = z + mu * rng.exponential(1 / total[row])
        inside = end.clip(x - width / 2, x + width / 2) - z.clip(x - width / 2, x + width / 2)
        rate += (inside / mu * rate_of(v) / v).sum() / width
        drawn = np.searchsorted(chances, row + rng.random(len(z)))
        cosine, turn = table.cosine.ravel()[drawn], np.cos(2 * np.pi * rng.random(len(z)))
        mu = mu * cosine + np.sqrt(((1 - mu**2) * (1 - cosine**2)).clip(0)) * turn
        v = v * np.exp(-table.loss.ravel()[drawn])
        goes_on = (end > 0) & (v > threshold)
        mu, z, v = mu[goes_on], end[goes_on], v[goes_on]
    return rate * speed / 4 / particles  # A unit of isotropic density brings the flux v/4.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mediator", "m_chi", "threshold", "paths"),
    [("heavy", 1000, 400, 4), ("heavy", 200, 400, 6), ("light", 50, 570, 3)],
)
def test_the_half_space_agrees_with_a_monte_carlo(mediator, m_chi, threshold, paths):
    x, rates = paths / collisions(mediator, m_chi, 600, CRUST).transport, above(threshold, 1)
    found = Slowing(mediator, m_chi, SPEEDS, rates).rates(x / overburden(1000), 1000)[59] / 600
    expected = simulated(mediator, m_chi, 600.0, x, lambda v: 1 - threshold / v, threshold)
    assert expected < 0.3 * rates[59] / 600
    assert found == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(("m_chi", "sigma_e"), [(100, 4e-39), (1000, 4e-41)])
def test_the_loss_in_the_whole_earth_agrees_with_damascus(reference, m_chi, sigma_e):
    """Its T2, averaged over directions, is the factor on a rate that goes as v² above 100 km/s."""
    path = reference / "earth" / "damascus_streams.txt"
    table = pd.read_csv(path, sep=r"\s+", comment="#", header=None)
    rates = SPEEDS**3 * (SPEEDS > 100)
    found = Slowing("heavy", m_chi, SPEEDS, rates).rates(sigma_e, 1400)[49] / rates[49]
    assert found == pytest.approx(table[table[0] == m_chi][11].mean(), abs=0.02)


@pytest.mark.parametrize("mediator", ["heavy", "light"])
@pytest.mark.parametrize("m_chi", [0.6, 30, 1000])
def test_the_response_falls_from_its_own_value_to_nothing(mediator, m_chi):
    rates = np.array([above(threshold) for threshold in (20, 333, 745, 985, 1000)])
    slowing = Slowing(mediator, m_chi, SPEEDS, rates)
    np.testing.assert_allclose(slowing.rates(0, 1000), rates, rtol=1e-12)
    last = slowing.stops_all(1000)
    along = np.array([slowing.rates(sigma, 1000) for sigma in last * np.logspace(-14, 1, 46)])
    assert (along <= 1.01 * rates).all()
    assert (along[-4:] <= 1e-12 * rates).all()


@pytest.mark.parametrize("mediator", ["heavy", "light"])
@pytest.mark.parametrize(("m_chi", "threshold"), [(1, 600), (10, 200), (300, 50)])
def test_the_estimate_finds_where_the_overburden_starts_to_matter(mediator, m_chi, threshold):
    rates, halo = above(threshold), np.exp(-((SPEEDS / 350) ** 2)) * (SPEEDS < 780)
    slowing, start = Slowing(mediator, m_chi, SPEEDS, rates), matters_from(mediator, m_chi, 1000)
    left = [slowing.rates(share * start, 1000) @ halo / (rates @ halo) for share in (0.3, 100)]
    assert left[0] > 0.8
    assert left[1] < 0.7
