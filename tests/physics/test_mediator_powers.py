"""A process may give a mediator any power: F_DM² = [(q_0² + mass²) / (q² + mass²)]^power."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import hidx
from hidx.materials.medium import medium_of
from hidx.physics import migdal
from hidx.physics.mediators import Mediator

ALPHA, M_E, C = 1 / 137.035999, 510998.95, 299792.458
POWERS = [-6, -2, -1, -0.5, 0.5, 1, 3]


def plain_sum(medium, mediator, m_chi, n_e, speed):
    """The double integral as a sum over a fine grid, with Θ(v − v_min)."""
    m, total = m_chi * 1e6, 0
    most = m * (speed / C) ** 2 / 2
    for channel in (channel for channel in medium.channels if channel.binding < most):
        step = min(most - channel.binding, 45) / 900
        energy = step * (np.arange(900) + 0.5)
        chance = channel.charge.probability(np.array([n_e]), energy)
        energy, chance = energy[chance[:, 0] > 0], chance[chance[:, 0] > 0]
        edges = np.geomspace(600, min(2 * m * speed / C, channel.q_edges[-1]), 4001)
        q = np.sqrt(edges[1:] * edges[:-1])
        rows = np.searchsorted(channel.energy_edges, energy).clip(1) - 1
        f2 = channel.values[rows[:, None], np.searchsorted(channel.q_edges, q) - 1]
        reached = (energy[:, None] + channel.binding) / q + q / (2 * m) < speed / C
        ratio = ((ALPHA * M_E) ** 2 + mediator.mass**2) / (q**2 + mediator.mass**2)
        total += (
            np.sum(chance * f2 * reached * ratio**mediator.power / q**2 * np.diff(edges)) * step
        )
    return ALPHA * M_E**2 * total / (m * M_E / (m + M_E)) ** 2 / medium.cell_mass


@pytest.mark.parametrize("mass", [0, 5e3])
@pytest.mark.parametrize(
    ("name", "m_chi", "n_e"), [("Si-ae", 1, 1), ("Si-ae", 100, 3), ("Xe-ae", 12, 2)]
)
def test_scattering_on_electrons_has_the_rate_of_any_power(name, m_chi, n_e, mass):
    medium = medium_of(hidx.material(name))
    for power in POWERS:
        mediator = Mediator("own", mass, power)
        ours = medium.scattering(mediator, np.array([m_chi]), np.array([n_e]), np.array([760.0]))
        expected = plain_sum(medium, mediator, m_chi, n_e, 760)
        assert ours.item() == pytest.approx(expected, rel=5e-3), power


@pytest.mark.parametrize("mass", [0, 3e4, 1e9])
@pytest.mark.parametrize("power", [*POWERS, 2])
def test_the_migdal_effect_has_the_rate_of_any_power(power, mass):
    """With one thin slice of ω, the ratio to a heavy mediator is the mean of F_DM² under q³."""
    (crystal,) = medium_of(hidx.material("Si")).channels
    thin = replace(crystal, energy_edges=np.array([3, 3.001]), end=3.001)
    m_chi, speed, nucleus = 50e6, 500, 28 * migdal.U

    def rate(mediator):
        grid = np.array([m_chi / 1e6]), np.array([1]), np.array([float(speed)])
        settings = {"least_recoil": 0.0, "v_0": 238}
        return migdal.migdal_matrix(thin, np.ones(1), 28, 1, mediator, *grid, **settings).item()

    reduced = m_chi * nucleus / (m_chi + nucleus)
    low, high = np.sort(np.roots([1 / (2 * reduced), -speed / C, 3.0005]))
    reference = (m_chi * 238 / C) ** 2 + mass**2
    weighted, _ = quad(lambda q: q**3 * (reference / (q**2 + mass**2)) ** power, low, high)
    ratio = rate(Mediator("own", mass, power)) / rate(Mediator("heavy", 0.0, 0))
    assert ratio == pytest.approx(weighted / ((high**4 - low**4) / 4), rel=1e-4)
