"""The amplitude of a wave in a series of counts, by weighted least squares.

    rate = offset + drift × t + a cos(2πt/period) + b sin(2πt/period)

Each channel has its own offset and drift, and all share a and b. The wave is averaged over each
time bin, and the variances are φ times Poisson's. The fall of χ² that it brings is the generalised
Lomb–Scargle periodogram (Zechmeister and Kürster, arXiv:0901.2573).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc, fdtri, stdtrit

from hidx.arrays import Array
from hidx.statistics.dispersion import Series, rows_by, waves

PHASES = np.linspace(0, np.pi, 180, endpoint=False)  # over which a bound is maximised
UNSEEN = 1e-10  # A wave with less than this share of the information of a constant is not seen.
BATCH_CELLS = 2**20  # of the waves that are held at once


@dataclass(frozen=True)
class Noise:
    """Gaussian noise, whose size was fitted with some degrees of freedom, or is known (inf)."""

    freedom: float

    def quantile(self, cl: float) -> float:
        """One-sided, in errors."""
        return float(stdtrit(self.freedom, cl))

    def p_value(self, power: Array) -> Array:
        """Of the Δχ² of a wave of any phase."""
        return chdtrc(2, power) if np.isinf(self.freedom) else fdtrc(2, self.freedom, power / 2)

    def power_at(self, p_value: float) -> float:
        if np.isinf(self.freedom):
            return float(chdtri(2, p_value))
        return 2 * float(fdtri(2, self.freedom, 1 - p_value))


class Waves(NamedTuple):
    """χ² = constant − 2 score·(a, b) + (a, b)·information·(a, b), at each period."""

    score: Array  # (period, 2)
    information: Array  # (period, 2, 2)
    least: float  # the information below which there is none

    def at(self, period: int) -> "Waves":
        return Waves(self.score[[period]], self.information[[period]], self.least)

    def at_phase(self, phase: float) -> tuple[Array, Array]:
        """The amplitude (period) of a wave that peaks at this phase, and its error."""
        direction = np.array([np.cos(phase), np.sin(phase)])
        information = direction @ self.information @ direction
        variance = 1 / np.where(information > self.least, information, np.nan)
        return self.score @ direction * variance, np.nan_to_num(variance**0.5, nan=np.inf)

    def power(self) -> Array:
        """(period): Δχ²."""
        strengths, axes = np.linalg.eigh(self.information)
        along = np.einsum("pi,pij->pj", self.score, axes)
        return (along**2 / np.where(strengths > self.least, strengths, np.inf)).sum(1)

    def bound(self, errors: float) -> Array:
        """(period): the greatest of n·(a, b) + so many errors of it, over all directions n.

        One of them is the true wave's, so this covers at least as often as a one-sided limit does.
        """
        is_seen = np.linalg.eigvalsh(self.information)[:, 0] > self.least
        covariance = np.linalg.inv(self.information[is_seen])
        best = np.einsum("pij,pj->pi", covariance, self.score[is_seen])
        directions = np.array([np.cos(PHASES), np.sin(PHASES)])
        spread = np.sqrt(((covariance @ directions) * directions).sum(1))
        bounds = np.full(len(is_seen), np.inf)
        bounds[is_seen] = (abs(best @ directions) + errors * spread).max(1)
        return bounds


def fit_waves(series: Series, dispersion: Array, periods: Array) -> Waves:
    """Of channels that see the same wave. Amplitudes are events per exposure and efficiency."""
    spans, time = np.unique(np.array([series.start, series.end]), axis=1, return_inverse=True)
    # Rows of one time have the same wave, so the sums over them are done once for all periods.
    weight, residual = np.zeros((2, spans.shape[1]))
    overlaps = []
    for rows in rows_by(series.channel):
        own, widening = series.select(rows), np.sqrt(dispersion[rows[0]])
        size = own.exposure * own.efficiency / np.sqrt(own.poisson_variance) / widening
        baseline = own.baseline()
        weight[time[rows]] += size**2
        residual[time[rows]] += size * (own.pulls - baseline @ (baseline.T @ own.pulls)) / widening
        overlaps.append(np.zeros((baseline.shape[1], len(weight))))
        overlaps[-1][:, time[rows]] = baseline.T * size

    overlap, scores, informations = np.vstack(overlaps), [], []
    for some in np.array_split(periods, -(-len(periods) * len(weight) // BATCH_CELLS)):
        wave = waves(spans[0], spans[1], some).T
        shapes = np.stack([wave.real, wave.imag], axis=1)  # (period, 2, time)
        absorbed = shapes @ overlap.T
        scores.append(shapes @ residual)
        informations.append((shapes * weight) @ shapes.mT - absorbed @ absorbed.mT)
    return Waves(np.concatenate(scores), np.concatenate(informations), UNSEEN * weight.sum())
