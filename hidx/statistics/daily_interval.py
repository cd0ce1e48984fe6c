"""The interval on σ_e from the shape of the signal alone.

    q(σ_e) = D(σ_e) − min D,   D(σ_e) = the least deviance over masses, x ≥ 0 and the nuisances

x is free in size, so the density is not assumed: σ_e enters only by the Earth's opacity. Each mass
is first scanned by itself, since its valley in σ_e can be narrow. Those that fit well enough then
share one scan.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.statistics.masses import MassRange, MassScan, mass_range, scan_masses
from hidx.statistics.roots import crossing
from hidx.statistics.thresholds import Hypothesis, Simulated, Wilks, plausible_halos

POINTS = 25  # of each scan
RELEVANT = 12.0  # Scans narrow to where q is at most this much over the threshold.
ZOOMS = 4  # at most
PRECISION = 1e-3  # of the ends


class Particle(NamedTuple):
    """The model at one mass."""

    at: Callable[[Array], Model]  # a batch, with one model for each σ_e
    span: tuple[float, float]  # beyond these σ_e the shape is steady, or no particle arrives


class Valley(NamedTuple):
    """The deviance against σ_e at one mass, around its minimum."""

    sigmas: Array
    deviance: Array
    best: float
    least: float

    def below(self, ceiling: float) -> tuple[float, float]:
        """The scanned σ_e next outside those with a deviance up to the ceiling."""
        near = np.append(self.sigmas[self.deviance <= ceiling], self.best)
        first, last = (
            np.searchsorted(self.sigmas, near.min()),
            np.searchsorted(self.sigmas, near.max(), "right"),
        )
        return self.sigmas[max(first - 1, 0)], self.sigmas[min(last, POINTS - 1)]


class Interval(NamedTuple):
    ends: MassRange
    sigmas: Array  # (POINTS): the shared scan
    statistic: Array  # q there
    threshold: Array  # likewise
    by_mass: Array  # (mass): the least deviance of each
    best: MassScan  # the best fit alone


def daily_interval(
    particles: Sequence[Particle], counts: Array, cl: float, toys: Simulated | None
) -> Interval | None:
    """None if no mass can give the counts."""
    any_model = particles[0].at(np.array(particles[0].span[:1]))
    wilks = Wilks.of(any_model).rise(cl)
    valleys = [_valley(particle, counts, wilks + RELEVANT) for particle in particles]
    by_mass = np.array([valley.least for valley in valleys])
    if np.isinf(by_mass.min()):
        return None
    ceiling, best = by_mass.min() + wilks + RELEVANT, valleys[by_mass.argmin()].best
    rivals = np.flatnonzero(by_mass <= ceiling).tolist()
    spans = np.array([valleys[mass].below(ceiling) for mass in rivals])
    sigmas = np.geomspace(spans.min(), spans.max(), POINTS)
    if spans.min() < best < spans.max():
        sigmas[1 + abs(np.log(sigmas[1:-1] / best)).argmin()] = best

    batches = [particles[mass].at(sigmas) for mass in rivals]
    fits = MassScan(*np.stack([scan_masses(batch, counts) for batch in batches], axis=1))
    statistic = fits.deviance.min(0) - fits.deviance.min()
    threshold = np.full(POINTS, wilks)
    if toys:
        threshold = _calibrated(batches, fits.deviance, statistic <= wilks, counts, cl, toys)
    at_best = MassScan(*(values.flat[fits.deviance.argmin()] for values in fits))
    ends = mass_range(sigmas, statistic, threshold)

    def excess(sigma: Array) -> float:
        at_sigma = [scan_masses(particles[mass].at(np.ravel(sigma)), counts) for mass in rivals]
        allowed = fits.deviance.min() + np.interp(np.log(sigma), np.log(sigmas), threshold)
        return min(float(fit.deviance[0]) for fit in at_sigma) - allowed

    return Interval(_exact(ends, sigmas, excess), sigmas, statistic, threshold, by_mass, at_best)


def _exact(ends: MassRange, sigmas: Array, excess: Callable[[Array], float]) -> MassRange:
    """The ends by a root search. q has a kink where a background reaches 0, so a spline misses."""

    def beside(end: float, direction: int) -> float:
        if not 0 < end < np.inf:
            return end
        above = np.clip(np.searchsorted(sigmas, end), 1, POINTS - 1)
        inside, outside = sigmas[[above - 1, above]][::direction] ** direction
        bracket = {"lowest": inside, "highest": outside, "stride": 1.02, "precision": PRECISION}
        found = crossing(lambda x: excess(x**direction), end**direction, **bracket)
        return float(np.minimum(found, outside) ** direction)

    return ends._replace(lower=beside(ends.lower, -1), upper=beside(ends.upper, 1))


def _valley(particle: Particle, counts: Array, rise: float) -> Valley:
    """Ever finer scans, until half of the points lie within the `rise` of the least deviance."""
    span = particle.span
    for _ in range(1 + ZOOMS):
        sigmas = np.geomspace(*span, POINTS)
        deviance = scan_masses(particle.at(sigmas), counts).deviance
        valley = Valley(sigmas, deviance, sigmas[deviance.argmin()], deviance.min())
        span = valley.below(valley.least + rise)
        if np.log(span[1] / span[0]) > np.log(sigmas[-1] / sigmas[0]) / 2:
            break
    return _with_minimum(particle, counts, valley)


def _with_minimum(particle: Particle, counts: Array, valley: Valley) -> Valley:
    """With the least deviance between the neighbours of the scan's best point."""
    if valley.best in valley.sigmas[[0, -1]]:
        return valley

    def deviance(log_sigma: float) -> float:
        return float(scan_masses(particle.at(np.exp([log_sigma])), counts).deviance[0])

    low, high = np.log(valley.below(-np.inf))
    options = {"xatol": (high - low) / 100}
    found = scipy.optimize.minimize_scalar(deviance, bounds=(low, high), options=options)
    is_better = found.fun < valley.least
    return valley._replace(best=np.exp(found.x), least=found.fun) if is_better else valley


def _calibrated(
    batches: list[Model],
    deviance: Array,
    is_inside: Array,
    counts: Array,
    cl: float,
    toys: Simulated,
) -> Array:
    """The threshold at each σ_e: from toys just beyond both asymptotic ends, and linear between.

    `deviance` is along (mass, σ_e). The toys of a σ_e come from the mass that fits best there.
    """
    inside = np.flatnonzero(is_inside)
    places, values = np.unique(np.clip([inside[0] - 1, inside[-1] + 1], 0, POINTS - 1)), []
    for place in places:
        truths = plausible_halos(batches[deviance[:, place].argmin()].at(place), counts)
        values.append(toys.threshold(partial(_toy_statistic, batches, place), truths, cl).value)
    return np.interp(np.arange(POINTS), places, values)


def _toy_statistic(batches: list[Model], place: int, _: Hypothesis, counts: Array) -> Array:
    fits = [[model.fit(counts).certified() for model in batch.each()] for batch in batches]
    deviance = np.min(fits, axis=0)
    return deviance[place] - deviance.min(0)
