"""Time the response of each process, beside a plain numpy sum and beside the elastic one.

python scripts/benchmark_responses.py
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import hidx
from hidx.arrays import Array
from hidx.materials.medium import Medium, ion_charge, medium_of
from hidx.materials.process_setting import Process, process
from hidx.physics.constants import ALPHA, M_E, MASS_NUMBERS, Q_0, C
from hidx.physics.form_factors import centres
from hidx.physics.migdal import U, crystal_strength

PROCESSES = ("elastic", "inelastic(delta=10 eV)", "inelastic(delta=-10 eV)", "migdal")
MASSES, N_E = np.geomspace(1, 1000, 61), np.arange(1, 11)
SPEEDS = np.linspace(10, 1000, 100)
SUMMED = 40  # the one mass at which the plain sum is made: 100 MeV
ROUNDS = 15


def plain_sum(medium: Medium, effect: Process, F_DM: str, mass: float) -> Array:
    """A(n_e, speed) of silicon: at each speed, the sum over the cells that it reaches."""
    (crystal,) = medium.channels
    m, power = mass * 1e6, 4 * (F_DM == "light")
    energy, q = centres(crystal.energy_edges)[:, None], centres(crystal.q_edges)
    if effect.name == "migdal":
        nucleus = MASS_NUMBERS["Si"] * U
        q, cells = centres(edges := np.geomspace(100, 1e6, len(q) + 1)), np.diff(edges)
        strength = crystal_strength(
            crystal, medium.cell_volume, ion_charge("Si", centres(crystal.q_edges))
        )
        terms = strength[:, None] / energy**4 * q**3 * (m * 238 / C / q) ** power * cells
        terms /= (m * U / (m + U)) ** 2 * U**2 * medium.cell_mass
        v_min = energy / q + q * (m + nucleus) / (2 * m * nucleus)
    else:
        terms = crystal.values * (Q_0 / q) ** power / q**2 * np.diff(crystal.q_edges)
        terms *= ALPHA * M_E**2 / ((m * M_E / (m + M_E)) ** 2 * medium.cell_mass)
        v_min = abs((energy + getattr(effect.plugin, "delta", 0)) / q + q / (2 * m))
    chance = crystal.charge.probability(N_E, energy[:, 0]) * np.diff(crystal.energy_edges)[:, None]
    return np.transpose([(terms * (v_min < speed / C)).sum(axis=1) @ chance for speed in SPEEDS])


def seconds(works: list[Callable[[], Array]]) -> Array:
    """The least processor time of each. They take turns, so that all meet the same machine."""
    times = np.empty((ROUNDS, len(works)))
    for row in times:
        for place, work in enumerate(works):
            start = time.process_time()
            work()
            row[place] = time.process_time() - start
    return np.asarray(times.min(axis=0))


def main() -> None:
    medium = medium_of(hidx.material("Si-ae", screening="rpa"))
    effects = list(map(process, PROCESSES))
    print("| process | mediator | ms for each mass | times faster than numpy | over elastic |")
    print("|---|---|---|---|---|")
    for F_DM in ("heavy", "light"):
        ours = [partial(effect.matrix, medium, F_DM, MASSES, N_E, SPEEDS) for effect in effects]
        plain = [partial(plain_sum, medium, effect, F_DM, MASSES[SUMMED]) for effect in effects]
        for fast, slow in zip(ours, plain, strict=True):
            np.testing.assert_allclose(fast()[SUMMED].sum(), slow().sum(), rtol=0.03)
        whole, sums = np.split(seconds([*ours, *plain]), 2)
        for label, cost, summed in zip(PROCESSES, whole / len(MASSES), sums, strict=True):
            faster, relative = summed / cost, cost * len(MASSES) / whole[0]
            print(f"| {label} | {F_DM} | {1e3 * cost:.2f} | {faster:.0f} | {relative:.2f} |")


if __name__ == "__main__":
    main()
