"""Charge yields: the chance P(n_e | E) that an energy E in eV frees n_e electrons."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import gammaln, softmax, xlog1py, xlogy

from hidx.arrays import Array


class Yield(Protocol):
    @property
    def most(self) -> float:
        """The last n_e whose chance is known."""

    def breaks(self, top: float) -> Array:
        """The energies up to `top` at which P jumps or bends."""

    def probability(self, n_e: Array, energy: Array) -> Array:
        """P with the shape (energy, n_e)."""


@dataclass(frozen=True)
class Quanta:
    """One electron above `start`, and a quantum for each `pair_energy` more.

    Each quantum, and each of `secondaries` more, is an electron with chance `fraction`. A
    crystal's step model starts at the gap and has fraction 1; a liquid's starts at E_kin = 0.
    """

    start: float
    pair_energy: float
    fraction: float = 1.0
    secondaries: int = 0
    most = np.inf

    def breaks(self, top: float) -> Array:
        return np.arange(self.start, top, self.pair_energy)

    def probability(self, n_e: Array, energy: Array) -> Array:
        whole = np.floor((energy[:, None] - self.start) / self.pair_energy)
        freed = n_e - 1
        lost = whole + self.secondaries - freed
        if self.fraction == 1:
            return ((whole >= 0) & (lost == 0)).astype(float)
        possible = (whole >= 0) & (lost >= 0)
        lost = np.maximum(lost, 0)
        log_ways = gammaln(freed + lost + 1) - gammaln(freed + 1) - gammaln(lost + 1)
        log_chance = xlogy(freed, self.fraction) + xlog1py(lost, -self.fraction)
        return np.where(possible, np.exp(log_ways + log_chance), 0)


@dataclass(frozen=True)
class Tabulated:
    """P(1), P(2), ... at the given energies: linear between them, and zero outside."""

    energy: Array
    table: Array

    @property
    def most(self) -> float:
        return int(self.table.shape[1])

    def breaks(self, top: float) -> Array:
        return self.energy[self.energy < top]

    def probability(self, n_e: Array, energy: Array) -> Array:
        result = np.zeros((len(energy), len(n_e)))
        for column in np.flatnonzero(n_e <= self.most):
            values = self.table[:, n_e[column] - 1]
            result[:, column] = np.interp(energy, self.energy, values, left=0, right=0)
        return result


def fano_probabilities(energy: Array, pair_energy: float, fano_factor: float, most: int) -> Array:
    """P(energy, n) for n = 1 to `most`: a Gaussian on the whole numbers from 1.

    Its mean is max(1, E / pair_energy), and its variance fano_factor times that. Near one
    electron no such numbers have both, and the mean is kept.
    """
    n_e = np.arange(1, most + 1)
    mean = np.maximum(energy / pair_energy, 1)[:, None]
    variance = fano_factor * mean
    low, high = mean - 1 - 40 * variance, mean + 1
    for _ in range(50):  # bisection, for the Gaussian's centre
        centre = (low + high) / 2
        chance = softmax(-((n_e - centre) ** 2) / (2 * variance), axis=1)
        too_many = chance @ n_e[:, None] > mean
        low, high = np.where(too_many, low, centre), np.where(too_many, centre, high)
    return np.asarray(chance)
