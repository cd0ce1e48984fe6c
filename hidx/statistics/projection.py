"""Projections: what the same rates would show with another exposure.

The mean counts, the backgrounds and the signal are all scaled by one factor (an Asimov data set).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.completion import completed
from hidx.likelihood.model import Model
from hidx.statistics.diagnostics import POOR
from hidx.statistics.discovery import expected_sigmas
from hidx.statistics.masses import MassRange, mass_range, scan_masses
from hidx.statistics.roots import crossing
from hidx.statistics.thresholds import Wilks

TOYS = 2000  # for the weights of the mixture at each exposure


@dataclass(frozen=True)
class Projection:
    models: Model  # a batch, one for each mass
    mean: Array  # events in each bin, with the present exposure
    is_poor: bool = False  # it is from a fit that does not describe the counts

    def mass_range(self, factor: float, masses: Array, cl: float, min_counts: float) -> MassRange:
        """The paper's limits, with `factor` times the exposure."""
        if not (kept := factor * self.models.bins.channel_total(self.mean) >= min_counts).any():
            return MassRange(0.0, np.inf, np.nan, "open")
        models = self.models.exposed(factor).select(kept)
        counts = models.parameters.with_controls(factor * self.mean[kept])
        scan = scan_masses(models, counts)
        found = mass_range(masses, scan.chi2, Wilks(kept.sum()).rise(cl))
        if not scan.converged.all():
            return found._replace(shape="unconverged")
        return found._replace(shape="poor_fit") if self.is_poor else found

    def discovery_factor(self, sigmas: float, ends: Array, seed: int) -> float:
        """The factor on the exposure, between two `ends`, that gives this significance."""
        search = self.models.as_search()

        def is_enough(factor: float) -> bool:
            scaled = search.exposed(factor)
            counts = scaled.parameters.with_controls(factor * self.mean)
            return expected_sigmas(scaled, counts, TOYS, (seed,)) >= sigmas

        return least_factor(is_enough, ends, 0.01)


def from_best_fit(models: Model, counts: Array) -> Projection:
    """From the best of a batch of masses, which stands for the counts without their noise."""
    scan = scan_masses(models, counts)
    best = int(np.argmin(scan.deviance))
    model = completed(models.at(best), counts).model
    mean = model.profile(counts, model.fit(counts).x).mean[: len(model.bins)]
    return Projection(models, mean, bool(scan.p_value[best] < POOR))


def least_factor(is_enough: Callable[[float], bool], ends: Array, precision: float) -> float:
    """The least factor between two ends that is enough; inf if none is."""
    (low, high), verdict = ends, np.vectorize(is_enough, otypes=[bool])
    steps = {"lowest": low, "highest": high, "stride": max(high / low, 2)}
    return float(crossing(verdict, low, precision=precision, **steps))
