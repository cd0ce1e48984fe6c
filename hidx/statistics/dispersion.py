"""How much a series of counts scatters: its dispersion φ, where variance = φ × mean.

    φ = Σ_times r² / (ν − 2),   r = (N − smooth curve) / √mean

This is Pearson's estimate (McCullagh and Nelder, Generalized Linear Models, section 4.5), for each
channel. The curve leaves ν degrees of freedom. Dividing by ν − 2 gives the variance of Student's t,
which pays for the error of φ itself. The curve holds the waves of the year and the sidereal day, so
that a signal is not taken for scatter.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from hidx.arrays import Array
from hidx.physics.orbit import SIDEREAL_YEAR
from hidx.physics.sidereal import SIDEREAL_DAY

SIGNAL_PERIODS = np.array([SIDEREAL_YEAR, SIDEREAL_DAY, SIDEREAL_DAY / 2])
LEAST_FREEDOM = 6  # With fewer degrees of freedom, a 95% limit would not cover.
FAINT = 0.02  # A wave of which the time bins keep less than this share is left out of the curve.


@dataclass(frozen=True)
class Series:
    """Counts with times, with no model of a signal. Each array has one entry for each row."""

    channel: Array
    kind: Array  # the same for channels that several detectors of one element define alike
    start: Array  # days
    end: Array
    exposure: Array  # kg·year
    efficiency: Array
    known: Array  # the events of the known backgrounds
    is_uncertain: Array  # whether those have an error
    counts: Array

    def select(self, chosen: Array) -> "Series":
        return Series(**{name: values[chosen] for name, values in vars(self).items()})

    @property
    def poisson_variance(self) -> Array:
        """Of one channel: the counts at its mean rate. With no events, as if it had one."""
        return max(self.counts.sum(), 1) * self.exposure / self.exposure.sum()

    @property
    def pulls(self) -> Array:
        """Of one channel: the counts less the known background, in Poisson's errors."""
        return (self.counts - self.known) / np.sqrt(self.poisson_variance)

    def baseline(self) -> Array:
        """Of one channel: an orthonormal basis (row, shape) of what backgrounds add to `pulls`.

        They are an offset and a linear drift, which may follow the efficiency or not.
        """
        middle = (self.start + self.end) / 2
        lines = self.exposure * np.array([np.ones(len(middle)), middle - middle.mean()])
        shapes = np.vstack([lines, lines * self.efficiency, self.known * self.is_uncertain])
        shapes /= np.sqrt(self.poisson_variance)
        return orth(shapes.T / np.linalg.norm(shapes, axis=1).clip(1e-300), rcond=1e-9)


def rows_by(labels: Array) -> list[Array]:
    """The places of the rows that have each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.unique(labels[order], return_index=True)[1])[1:]


def waves(start: Array, end: Array, periods: Array) -> Array:
    """(row, period): the mean of exp(2πi t/period) over each time bin."""
    middle, length = (start + end)[:, None] / 2, (end - start)[:, None]
    return np.exp(2j * np.pi * middle / periods) * np.sinc(length / periods)


class Dispersion(NamedTuple):
    """For each row: its channel's φ, and the degrees of freedom behind it."""

    value: Array  # NaN where they are too few
    freedom: Array


POISSON_SCATTER = Dispersion(np.ones(1), np.full(1, np.inf))  # for all rows


def fitted_dispersion(series: Series) -> Dispersion:
    """Each channel's own φ, times a factor where detectors move together. Neither is below 1."""
    residuals, value, freedom = np.zeros((3, len(series.counts)))
    for rows in rows_by(series.channel):
        residuals[rows], freedom[rows] = _residuals(series.select(rows))
        is_enough = freedom[rows[0]] >= LEAST_FREEDOM
        value[rows] = (residuals[rows] ** 2).sum() / (freedom[rows] - 2) if is_enough else np.nan
    value = np.maximum(value, 1)
    for rows in rows_by(series.kind):
        if not np.isnan(value[rows]).any():
            own = Dispersion(value[rows], freedom[rows])
            value[rows] *= _common_factor(series.select(rows), residuals[rows], own)
    return Dispersion(value, freedom)


def _residuals(channel: Series) -> tuple[Array, int]:
    """r (row) about the smooth curve, and ν."""
    baseline = channel.baseline()
    size = channel.exposure * channel.efficiency / np.sqrt(channel.poisson_variance)
    size /= max(np.linalg.norm(size), 1e-300)
    signals = size[:, None] * waves(channel.start, channel.end, SIGNAL_PERIODS)
    signals = np.hstack([signals.real, signals.imag])
    signals -= baseline @ (baseline.T @ signals)
    directions, kept, _ = np.linalg.svd(signals, full_matrices=False)
    curve = np.hstack([baseline, directions[:, kept > FAINT]])
    return channel.pulls - curve @ (curve.T @ channel.pulls), len(curve) - curve.shape[1]


def _common_factor(kind: Series, residuals: Array, dispersion: Dispersion) -> float:
    """By how much the variance of several detectors' mean rate exceeds that of independent ones.

    They see the same signal, so a fit measures it by that weighted mean. Its weights are fitted
    too, which widens it by 4 Σ p(1 − p)/ν for their shares p (Meier, Biometrics 9, 59).
    """
    sizes = kind.exposure * kind.efficiency
    for rows in rows_by(kind.channel):
        sizes[rows] /= np.sqrt(kind.select(rows).poisson_variance)
    weights = sizes**2 / dispersion.value
    shares = weights / max(weights.sum(), 1e-300)
    of_others = 1 - np.bincount(kind.channel, shares)[kind.channel]
    widening = 1 + 4 * (shares * of_others / dispersion.freedom).sum()

    terms = sizes * residuals / dispersion.value
    together = np.bincount(_simultaneous(kind.start, kind.end), terms)
    return float(widening * max(together @ together / max(terms @ terms, 1e-300), 1))


def _simultaneous(start: Array, end: Array) -> Array:
    """(row): one number for rows whose middles lie before the end of the earliest of them."""
    spans, place = np.unique(np.column_stack([(start + end) / 2, end]), axis=0, return_inverse=True)
    opens, closes = np.zeros(len(spans), int), -np.inf
    for number, (middle, own_end) in enumerate(spans):
        if middle >= closes:
            opens[number], closes = 1, own_end
    return np.cumsum(opens)[place]
