"""A signal at masses between those of a response's grid.

    S(m) = [spline(ln m)]^ROOT,   a cubic spline through S^(1/ROOT) at the grid's masses

A signal rises from 0 at its threshold as a high power of m − m_threshold, and then falls as a power
of m. Its logarithm is infinite at the threshold, while a root of it is finite and nearly straight.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from hidx.arrays import Array

ROOT = 4
# Halving the spacing divides a cubic's error by 16 where S is smooth, and by less at a threshold.
GAIN_OF_HALVING = 8


@dataclass(frozen=True)
class BetweenMasses:
    """Interpolates any quantity that is never negative. Masses must lie within the grid."""

    masses: Array  # in rising order
    values: Array  # (mass, ...)

    def __call__(self, masses: Array) -> Array:
        """(point, ...) at the masses (point)."""
        if len(self.masses) == 1:
            return self.values.repeat(len(masses), axis=0)
        return np.asarray(self._spline(np.log(masses))) ** ROOT

    def error(self, masses: Array) -> Array:
        """An estimate of the absolute error of that, which is 0 at the grid's own masses."""
        if len(self.masses) == 1:
            return 0 * self(masses)
        return np.asarray(self._error(np.log(masses)))

    @cached_property
    def _spline(self) -> "scipy.interpolate.PPoly":
        knots, roots = np.log(self.masses), self.values ** (1 / ROOT)
        slopes = scipy.interpolate.CubicSpline(knots, roots)(knots, 1)
        # Within these slopes no cubic goes below 0, and one between two zeros is 0 throughout.
        widths = np.diff(knots)
        before, after = (
            self._along_masses(np.pad(widths, pad, "edge")) for pad in ((1, 0), (0, 1))
        )
        slopes = np.clip(slopes, -3 * roots / after, 3 * roots / before)
        return scipy.interpolate.CubicHermiteSpline(knots, roots, slopes)

    @cached_property
    def _error(self) -> "scipy.interpolate.PPoly":
        """A parabola over each interval, whose height follows from the misses at its ends."""
        knots, misses = np.log(self.masses), self._misses()
        height = np.maximum(misses[:-1], misses[1:]) / GAIN_OF_HALVING
        widths = self._along_masses(np.diff(knots))
        powers = [-4 * height / widths**2, 4 * height / widths, 0 * height]
        return scipy.interpolate.PPoly(np.array(powers), knots)

    def _misses(self) -> Array:
        """By how much a grid of every other mass misses each mass that it leaves out."""
        size = len(self.masses)
        if size == 2:  # Nothing can be left out, so all of the signal is in doubt.
            return GAIN_OF_HALVING * self.values
        misses = np.zeros(self.values.shape)
        for first in range(1, min(3, size - 1)):
            left_out = np.arange(first, size - 1, 2)
            coarse = BetweenMasses(
                np.delete(self.masses, left_out), np.delete(self.values, left_out, axis=0)
            )
            misses[left_out] = abs(coarse(self.masses[left_out]) - self.values[left_out])
        return misses

    def _along_masses(self, numbers: Array) -> Array:
        return numbers.reshape(-1, *[1] * (self.values.ndim - 1))


@dataclass(frozen=True)
class Lifted(BetweenMasses):
    """A quantity that may be negative, as the difference of two that are not."""

    lift: BetweenMasses  # It has been added to the `values`.

    def __call__(self, masses: Array) -> Array:
        return super().__call__(masses) - self.lift(masses)

    def error(self, masses: Array) -> Array:
        """That of the other rows stands for all: errors of either sign would not add up."""
        return super().error(masses) * ~self.lift.values.any(0)


def between_masses(masses: Array, rates: Array) -> BetweenMasses:
    """For rates (mass, row, ...), of which a crystal's harmonics have either sign."""
    is_signed = (rates < 0).any(axis=(0, *range(2, rates.ndim)), keepdims=True)
    if not is_signed.any():
        return BetweenMasses(masses, rates)
    lift = 2 * np.linalg.norm(rates * is_signed, axis=1, keepdims=True) * is_signed
    return Lifted(masses, rates + lift, BetweenMasses(masses, lift))
