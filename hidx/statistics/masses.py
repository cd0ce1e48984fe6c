"""Which masses the counts allow: the fit at each, and the range under a threshold."""

from typing import NamedTuple

import numpy as np
import scipy

from hidx.arrays import Array
from hidx.likelihood.completion import Completed, completed_batches
from hidx.likelihood.model import Model
from hidx.statistics.diagnostics import p_value


class MassScan(NamedTuple):
    deviance: Array
    chi2: Array
    p_value: Array
    converged: Array


def scan_masses(models: Model, counts: Array) -> MassScan:
    """The best fit of each of a batch of masses."""
    summaries = [_summary(batch, counts) for batch in completed_batches(models, counts)]
    return MassScan(*map(np.hstack, zip(*summaries, strict=True)))


def _summary(batch: Completed, counts: Array) -> MassScan:
    model, best = batch.model, batch.model.fit(counts)
    converged = best.is_exact() & (batch.gap <= batch.tolerance)
    likelihood = model.likelihood(counts)
    at = likelihood.profile(best.x)
    return MassScan(best.deviance, likelihood.chi2(at), p_value(at), converged)


class MassRange(NamedTuple):
    lower: float  # 0 where the grid shows no bound, NaN where no mass is allowed
    upper: float  # inf or NaN likewise
    best: float
    shape: str  # bounded, open, coarse, split or empty


def mass_range(masses: Array, statistic: Array, threshold: Array | float) -> MassRange:
    """The smallest range that holds every mass with statistic ≤ threshold."""
    allowed = np.flatnonzero(statistic <= threshold)
    best = masses[np.argmin(statistic)] if np.isfinite(statistic).any() else np.nan
    if not allowed.size:
        return MassRange(np.nan, np.nan, best, "empty")
    first, last = allowed[0], allowed[-1]
    # The root of a χ² is nearly linear in ln m on either side of its minimum.
    with np.errstate(invalid="ignore"):
        excess = np.sqrt(statistic) - np.sqrt(threshold)
    lower = 0.0 if first == 0 else _crossing(masses, excess, first, first - 1)
    upper = np.inf if last == len(masses) - 1 else _crossing(masses, excess, last, last + 1)
    if len(allowed) <= last - first:
        shape = "split"
    elif lower == 0 or upper == np.inf:
        shape = "open"
    else:
        shape = "coarse" if len(allowed) < 3 else "bounded"
    return MassRange(lower, upper, best, shape)


def _crossing(masses: Array, excess: Array, inside: int, outside: int) -> float:
    """Where the excess passes zero between two neighbouring masses."""
    if not np.isfinite(excess[outside]):
        return float(masses[outside])  # There is nothing to interpolate, so all is kept.
    low = min(inside, outside)
    near = [i for i in range(low - 1, low + 3) if 0 <= i < len(masses) and np.isfinite(excess[i])]
    x = np.log(masses)
    roots = scipy.interpolate.PchipInterpolator(x[near], excess[near]).roots(extrapolate=False)
    roots = roots[(roots >= x[low]) & (roots <= x[low + 1])]
    return float(np.exp(roots[0])) if roots.size else float(masses[inside])
