"""The response integral: events per kg·year for a step of η̃ = 1/year at each speed.

    A(n, v) = α m_e² / (μ² M_cell) ∫ dE P(n|E) ∫_{q-}^{q+} dq F_DM² |f_crystal|² / q²
    q± = |m v ± √(m² v² − 2 m (E + δ))|

The form factor is constant in each cell, and parts of cells count in both E and q: sampling
whole cells would make A a staircase in v, which a fit exploits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hidx.arrays import Array, compiled, kernel, plain
from hidx.physics.constants import ALPHA, M_E, Q_0, C
from hidx.physics.form_factors import centres, subdivide
from hidx.physics.ionization import Yield
from hidx.physics.mediators import AnyMediator, Mediator, power_law_integral
from hidx.physics.tabulated_mediator import Q, least_cell

NEGLIGIBLE = 1e-3  # chance of reaching a bin from beyond the table that still counts as none
WIDE = 0.2  # of its upper edge: exothermic scattering reaches such cells of q
PIECES = 16  # into which each is cut
# eV: cuts around the deposit that needs no momentum, where the integrand has a peak.
AROUND = np.outer([-1, 1], np.append(0, np.geomspace(1e-4, 2, 20))).ravel()
NARROW = 0.01  # relative half width: a series for a power of q, which is quicker, is good to 1e-8
GUESSES = 8192
ONE = np.uint64(1)  # unsigned indices spare the check for negative ones


@dataclass(frozen=True)
class Channel:
    """A crystal, or one shell of an atom with its |f_ion|² put in the form of |f_crystal|²."""

    energy_edges: Array  # eV, above the binding energy
    q_edges: Array  # eV
    values: Array  # (energy, q)
    binding: float  # eV
    end: float  # eV: the last energy at which both the form factor and the yield are known
    charge: Yield


def truncated(channels: Sequence[Channel], n_e: Array) -> Array:
    """Which bins also take events from energies beyond the tables, or lie beyond a yield's."""
    counted = np.arange(1, n_e.max() + 1)
    at_end = [c.charge.probability(counted, np.array([c.end * (1 - 1e-9)]))[0] for c in channels]
    # More energy frees more electrons, so all bins from the first that is reached lack some.
    reached = np.cumsum(at_end, axis=1).max(axis=0)[n_e - 1] > NEGLIGIBLE
    return reached | (n_e > min(channel.charge.most for channel in channels))


def slices(
    channel: Channel, n_e: Array, at: Array | None = None
) -> tuple[Array, Array, Array, Array]:
    """Thin slices of the deposit that give these n_e, also cut `at` some deposits in eV.

    For each: its cell of energy, its lower and upper end in eV, and P(slice, n_e).
    """
    edges = channel.energy_edges
    cuts = np.union1d(edges, channel.charge.breaks(channel.end).clip(edges[0]))
    # At low energy q- sweeps a whole cell within one slice, so those are cut finer.
    deposits = subdivide(cuts[cuts <= channel.end] + channel.binding, 0.02, 0.01)
    if at is not None:
        deposits = np.union1d(deposits, at.clip(deposits[0], deposits[-1]))
    middles = centres(deposits - channel.binding)
    chance = channel.charge.probability(n_e, middles)
    keep = np.flatnonzero(chance.any(axis=1))
    cells = np.searchsorted(edges, middles[keep]).clip(1, len(edges) - 1) - 1
    return cells, deposits[keep], deposits[keep + 1], chance[keep]


def with_steady_loss(channel: Channel) -> Channel:
    """The wide cells at small q cut finer, so that |f|² / q⁵ is constant in each, and not |f|²."""
    edges = channel.q_edges
    wide = int(np.argmin(np.append(np.diff(edges) > WIDE * edges[1:], False)))
    finer = np.interp(np.arange(wide * PIECES + 1) / PIECES, np.arange(len(edges)), edges)
    growth = (np.diff(finer**6) / np.diff(finer)).reshape(wide, PIECES)
    shares = (growth / growth.mean(axis=1, keepdims=True)).ravel()
    cut = channel.values[:, :wide].repeat(PIECES, axis=1) * shares
    values = np.hstack([cut, channel.values[:, wide:]], dtype=np.float32)
    return replace(channel, q_edges=np.append(finer, edges[wide + 1 :]), values=values)


def response_matrix(
    channels: Sequence[Channel],
    cell_mass: float,
    mediator: AnyMediator,
    masses: Array | list[float],
    n_e: Array,
    speeds: Array,
    delta: float = 0,
) -> Array:
    """A(mass, n_e, speed), for a cell mass in kg, masses in MeV and rising speeds in km/s.

    The particle leaves heavier by `delta` in eV, and so loses E + delta of its motion.
    """
    m_chi = np.asarray(masses, float) * 1e6
    result = np.zeros((len(m_chi), len(n_e), len(speeds)))
    for channel in map(with_steady_loss, channels) if delta < 0 else channels:
        cells, lows, highs, chance = slices(channel, n_e, AROUND - delta if delta < 0 else None)
        channel, factors, rest = _split_form_factor(channel, mediator)
        _integrate(
            np.require(channel.values, np.float32, ["C", "W"]),
            plain(channel.q_edges),
            factors,
            _least_weighted(channel.q_edges, mediator),
            cells,
            lows + delta,
            highs + delta,
            chance,
            float(rest.mass) ** 2,
            float(rest.power),
            m_chi,
            speeds / C,
            result,
        )
    reduced = m_chi * M_E / (m_chi + M_E)
    return result * (ALPHA * M_E**2 / (reduced**2 * cell_mass))[:, None, None]


def _split_form_factor(channel: Channel, mediator: AnyMediator) -> tuple[Channel, Array, Mediator]:
    """F_DM² as a factor on each cell of q, times a formula that is integrated within the cells.

    A table is all in the factors, so the cells are cut at each of its samples.
    """
    edges = channel.q_edges
    if isinstance(mediator, Mediator):
        return channel, np.ones(len(edges) - 1), mediator
    finer = np.union1d(edges, Q[(edges[0] < Q) & (edges[-1] > Q)])
    values = channel.values.take(np.searchsorted(edges, finer[:-1], "right") - 1, axis=1)
    factors = mediator.squared(centres(finer))
    return replace(channel, q_edges=finer, values=values), factors, Mediator("heavy", 0, 0)


def _least_weighted(q_edges: Array, mediator: AnyMediator) -> int:
    """The cell with the least ∫ dq F_DM² / q²."""
    q = centres(q_edges)
    return least_cell(mediator.squared(q) * np.diff(q_edges) / q**2)


@kernel
def _mean_of_power(middle: float, spread: float, n: float) -> float:
    """The mean of xⁿ within a small relative `spread` of `middle`, by its Taylor series."""
    square = spread * spread
    series = 1 + n * (n - 1) * square / 6 * (1 + (n - 2) * (n - 3) * square / 20)
    whole = int(n)  # A whole power is a few products, which are far quicker than pow.
    return (middle**whole if whole == n else math.exp(n * math.log(middle))) * series


@kernel
def _weight(low: float, high: float, mass2: float, power: float) -> float:
    """∫ F_DM² d(1/q) between two values of 1/q.

    Gauss's three points serve for a mediator with a mass, and are exact for power 1 without one.
    """
    if power == 0:
        return high - low
    total, middle, half = 0.0, (high + low) / 2, (high - low) / 2
    if mass2 == 0 and power == 2:
        return 2 * Q_0**4 * half * (middle**4 + 2 * (middle * half) ** 2 + 0.2 * half**4)
    if mass2 == 0 and power != 1 and half < NARROW * middle:
        return 2 * half * _mean_of_power(Q_0 * middle, half / middle, 2 * power)
    if mass2 == 0 and power != 1:
        return power_law_integral(Q_0 * low, Q_0 * (high - low), 2 * power) / Q_0
    for node, share in ((-0.7745966692414834, 5 / 9), (0.0, 8 / 9), (0.7745966692414834, 5 / 9)):
        square = (middle + node * half) ** 2
        ratio = (Q_0**2 + mass2) * square / (1 + mass2 * square)
        total += share * (ratio if power == 1 else ratio * ratio if power == 2 else ratio**power)
    return total * half


@kernel
def _kinematics(
    low: float, high: float, node: float, mass: float, speeds: Array, out: Array
) -> None:
    """For each speed: the width of the slice that it reaches, and q-, 1/q-, q+, 1/q+ at a node."""
    for j in range(len(speeds)):
        momentum = mass * speeds[j]
        width = min(high, momentum * speeds[j] / 2) - low
        product = 2 * mass * (low + node * width)
        plus = momentum + math.sqrt(max(momentum * momentum - product, 0.0))
        # q- from the product of the roots: their difference cancels at large mass.
        product = abs(product)
        both = 1 / (plus * product)
        out[0, j], out[1, j], out[2, j] = width, product * product * both, plus * plus * both
        out[3, j], out[4, j] = plus, product * both


@kernel
def _accumulate(f2: Array, weights: Array, start: int, above: Array) -> None:
    """The integral from each edge of q up, but for a constant.

    The sums `start` at the edge where F_DM weighs least, since the other cells would swamp it.
    """
    above[start] = 0.0
    for k in range(start, len(f2)):
        above[k + 1] = above[k] - f2[k] * weights[k]
    for k in range(start - 1, -1, -1):
        above[k] = above[k + 1] + f2[k] * weights[k]


@compiled
def _integrate(
    values: Array,
    q_edges: Array,
    factors: Array,
    start: int,
    cells: Array,
    lows: Array,
    highs: Array,
    chance: Array,
    mass2: float,
    power: float,
    m_chi: Array,
    speeds: Array,
    out: Array,
) -> None:
    """Add the double integral to out(mass, n_e, speed), one slice of energy at a time."""
    size, count = len(q_edges) - 1, len(speeds)
    edges, inverse = np.empty(size + 1), np.empty(size + 1)
    weights, above = np.empty(size), np.empty(size + 1)
    for k in range(size + 1):
        edges[k] = max(q_edges[k], 1e-3)
        inverse[k] = 1 / edges[k]
    for k in range(size):
        weights[k] = _weight(inverse[k + 1], inverse[k], mass2, power)
    # An even grid of guesses finds the cell of any q in a step or two.
    guess, density, k = np.empty(GUESSES + 1, np.uint64), GUESSES / edges[size], 0
    for g in range(GUESSES + 1):
        while k < size - 1 and edges[k + 1] * density < g:
            k += 1
        guess[g] = k
    row, roots, summed = np.empty(count), np.empty((5, count)), -1
    f2 = np.empty(size)

    def tail(q: float, inverse_q: float) -> float:
        """The integral from q up in the present slice, but for a constant."""
        if q >= edges[size]:
            return above[size]
        if q <= edges[0]:
            return above[0]
        top = guess[np.uint64(q * density)] + ONE
        while edges[top] < q:
            top += ONE
        return above[top] + f2[top - ONE] * _weight(inverse[top], inverse_q, mass2, power)

    for s in range(len(cells)):
        if cells[s] != summed:
            summed = cells[s]
            for k in range(size):
                f2[k] = values[summed, k] * factors[k]
            _accumulate(f2, weights, start, above)
        for m in range(len(m_chi)):
            for j in range(count):
                row[j] = 0.0
            for node in (0.21132486540518713, 0.7886751345948129):  # Gauss's two points
                _kinematics(lows[s], highs[s], node, m_chi[m], speeds, roots)
                for j in range(count):
                    if roots[0, j] <= 0:
                        continue
                    inside = tail(roots[1, j], roots[2, j]) - tail(roots[3, j], roots[4, j])
                    row[j] += max(inside, 0.0) * roots[0, j] / 2
            for n in range(chance.shape[1]):
                if chance[s, n] > 0:
                    for j in range(count):
                        out[m, n, j] += chance[s, n] * row[j]
