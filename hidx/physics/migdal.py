"""The Migdal effect: a free ion recoils with a momentum q, and shakes off an energy ω.

    A(n, v) = A_N² / (2 μ_n² m_N² M) ∫ dω P(n|ω) S(ω) ∫_{q-}^{q+} dq q³ F_DM²

The chance of a shake-off is dP/dω = S(ω) q² / m_N². Energies, masses and momenta are in eV.
"""

import math

import numpy as np

from hidx.arrays import Array, compiled, kernel, plain
from hidx.physics.constants import ALPHA, KG_PER_EV, KG_PER_U, M_E, C
from hidx.physics.form_factors import centres, loss_function
from hidx.physics.mediators import AnyMediator, Mediator, power_law_integral
from hidx.physics.response import Channel, slices
from hidx.physics.tabulated_mediator import LOG_STEP, Q, sums_from_least

U = KG_PER_U / KG_PER_EV  # eV: the atomic mass unit, which also stands for a nucleon's mass
LOG_LEAST = math.log(Q[0])
SMOOTH = 30  # widths below the greatest ω in reach, from where one point serves a slice


def crystal_strength(channel: Channel, cell_volume: float, ion_charge: Array) -> Array:
    """ω⁴ S(ω) in each cell of energy, from Z_ion in each cell of q (arXiv:2011.09496)."""
    k = centres(channel.q_edges)
    loss = loss_function(k, channel.values, cell_volume)
    weight = k**2 * ion_charge**2 * np.diff(channel.q_edges)
    return np.asarray(2 * ALPHA / (3 * np.pi**2) * loss @ weight)


def atomic_strength(shell: Channel) -> Array:
    """ω⁴ S(ω) of a shell, from its dipole limit in the first cell of q (arXiv:1908.10881)."""
    k, omega = centres(shell.q_edges)[0], centres(shell.energy_edges) + shell.binding
    # m_e² |f_ion|² / (4 k² E_kin), with |f_ion|² = 8 α m_e² E_kin |f_crystal|² / k³.
    return np.asarray(omega**4 * 2 * ALPHA * M_E**4 * shell.values[:, 0] / k**5)


def threshold_speed(energy: Array, m_chi: Array, mass_number: float, least_recoil: float) -> Array:
    """The least speed in km/s that shakes off an energy in eV, for a mass in MeV."""
    nucleus = mass_number * U
    reduced = _reduced(m_chi * 1e6, nucleus)
    q = np.maximum(np.sqrt(2 * reduced * energy), np.sqrt(2 * nucleus * least_recoil))
    return np.asarray(C * (energy / q + q / (2 * reduced)))


def migdal_matrix(
    channel: Channel,
    strength: Array,
    mass_number: float,
    cell_mass: float,
    mediator: AnyMediator,
    masses: Array,
    n_e: Array,
    speeds: Array,
    *,
    least_recoil: float,
    v_0: float,
) -> Array:
    """A(mass, n_e, speed) of one ion in a cell of `cell_mass` kg. Masses in MeV, speeds in km/s.

    `strength` is ω⁴ S(ω), and a built-in F_DM is 1 at q = m_χ v_0. A table is taken as it is.
    """
    m_chi, nucleus = masses * 1e6, mass_number * U
    cells, lows, highs, chance = slices(channel, n_e)
    formula, table = _split_form_factor(mediator)
    result = np.zeros((len(m_chi), len(n_e), len(speeds)))
    _integrate(
        lows,
        highs,
        plain(chance * strength[cells, None]),
        float(formula.mass) ** 2,
        float(formula.power),
        table,
        _reduced(m_chi, nucleus),
        2 * nucleus * least_recoil,
        speeds / C,
        result,
    )
    reference = ((m_chi * v_0 / C) ** 2 + formula.mass**2) ** formula.power
    scale = reference * mass_number**2 / (2 * (_reduced(m_chi, U) * nucleus) ** 2 * cell_mass)
    return np.asarray(result * scale[:, None, None])


def _split_form_factor(mediator: AnyMediator) -> tuple[Mediator, Array]:
    """A formula, or a row for each cell of q: q⁴ and ∫ dq q³ F_DM² at its start, and F_DM²."""
    if isinstance(mediator, Mediator):
        return mediator, np.empty((0, 3))
    squared = mediator.squared(centres(Q))
    sums = sums_from_least(squared * np.diff(Q**4) / 4)
    return Mediator("heavy", 0, 0), np.column_stack([Q[:-1] ** 4, sums[:-1], squared])


@kernel
def _tabulated_recoils(q2: float, table: Array) -> float:
    """∫ dq q³ F_DM² up to a value of q², but for a constant."""
    cell = min(max(int((math.log(q2) / 2 - LOG_LEAST) / LOG_STEP), 0), len(table) - 1)
    return float(table[cell, 1] + table[cell, 2] * (q2 * q2 - table[cell, 0]) / 4)


def _reduced(m_chi: Array, other: float) -> Array:
    return m_chi * other / (m_chi + other)


@kernel
def _recoils(low: float, high: float, mass2: float, power: float) -> float:
    """∫ dq q³ / (q² + mass²)^power between two values of q².

    The usual mediators have closed forms that are faster than the general one at the end.
    """
    if power == 0:
        return (high * high - low * low) / 4
    if mass2 == 0 and power == 1:
        return (high - low) / 2
    if mass2 == 0 and power == 2:
        return math.log(high / low) / 2
    if high < 1e-5 * mass2:  # the two terms below would cancel
        return (high * high - low * low) / (4 * math.pow(mass2, power))
    start, width = low + mass2, high - low
    if power == 2:
        return (math.log1p(width / start) - width / start * mass2 / (high + mass2)) / 2
    leading = power_law_integral(start, width, 1 - power)
    if mass2 == 0:
        return leading / 2
    return (leading - mass2 * power_law_integral(start, width, -power)) / 2


@compiled
def _integrate(
    lows: Array,
    highs: Array,
    weights: Array,
    mass2: float,
    power: float,
    table: Array,
    reduced: Array,
    least_q2: float,
    speeds: Array,
    out: Array,
) -> None:
    """Add the double integral to out(mass, n_e, speed), one slice of ω at a time."""
    row = np.empty(len(speeds))

    def integrand(omega: float, mass: float, momentum: float) -> float:
        product = 2 * mass * omega
        high = (momentum + math.sqrt(max(momentum**2 - product, 0.0))) ** 2
        low = max(product * product / high, least_q2)
        if len(table):
            return max(_tabulated_recoils(high, table) - _tabulated_recoils(low, table), 0.0)
        return _recoils(low, high, mass2, power) if low < high else 0.0

    for m in range(len(reduced)):
        mass = reduced[m]
        for s in range(len(lows)):
            low, whole = lows[s], highs[s] - lows[s]
            falling = (low**-3 - highs[s] ** -3) / 3  # ∫ dω / ω⁴
            for j in range(len(speeds)):
                row[j], momentum = 0.0, mass * speeds[j]
                room = momentum * speeds[j] / 2 - low
                if room > SMOOTH * whole:
                    row[j] = falling * integrand(low + whole / 2, mass, momentum)
                elif room > 0:
                    width = min(room, whole)
                    for node in (0.21132486540518713, 0.7886751345948129):  # Gauss's two points
                        omega = low + node * width
                        row[j] += integrand(omega, mass, momentum) * width / (2 * omega**4)
            for n in range(weights.shape[1]):
                if weights[s, n] > 0:
                    for j in range(len(speeds)):
                        out[m, n, j] += weights[s, n] * row[j]
