"""The threshold of a mass interval, from toys.

    q = D(tested mass) − min over masses of D

Toys are spent where they can change a verdict. Every mass gets a few, and more while its verdict
is in doubt. The masses on either side of a change of verdict, which place the limit, get all.
"""

from functools import partial

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.completion import completed
from hidx.likelihood.model import Model
from hidx.statistics.thresholds import (
    TIE,
    Hypothesis,
    Simulated,
    Threshold,
    Wilks,
    least_deviance,
    plausible_halos,
)

COARSE = 6  # Each toy is first fitted at so many masses.
FLAT = 0.05  # A minimum whose neighbours are within this of it is not refined.
RIVAL = 3.0  # Another local minimum is refined too, if it is within this of the best.


def mass_threshold(
    masses: Model, counts: Array, tested: int, observed: float, cl: float, toys: Simulated
) -> Threshold:
    """The `cl` quantile of q at one of a batch of masses: the largest of plausible halos'."""
    models = masses.each()
    truths = plausible_halos(completed(models[tested], counts).model, counts)
    # A toy's q is at most its D. If the observed q is far above that, this bound settles it.
    usual = Wilks(masses.parameters.rows).rise(cl)
    is_far = observed > (4 if toys.verdict_on is None else 1) * usual + 10
    # The bound is also used where each mass would need a column generation of its own.
    if is_far or masses.signal.follows_noise:
        return toys.threshold(least_deviance, truths, cl)
    return toys.threshold(partial(_q, models, tested), truths, cl)


def _q(models: list[Model], tested: int, truth: Hypothesis, counts: Array) -> Array:
    """Each toy's least deviance is sought on a coarse grid of masses, and then near its minima."""
    deviance = np.full((len(counts), len(models)), np.nan)
    deviance[:, tested] = least_deviance(truth, counts)
    wanted = np.isin(np.arange(len(models)), np.linspace(0, len(models) - 1, COARSE).round())
    while (wanted := wanted & np.isnan(deviance) & (np.nanmin(deviance, 1) > TIE)[:, None]).any():
        for mass in np.flatnonzero(wanted.any(0)):
            toys = wanted[:, mass]
            deviance[toys, mass] = models[mass].fit(counts[toys]).certified()
        wanted = beside_minima(deviance)
    return deviance[:, tested] - np.nanmin(deviance, 1)


def beside_minima(deviance: Array) -> Array:
    """The masses to try next: halfway from each promising minimum to the tried masses beside it.

    `deviance` (toy, mass) is NaN where it is not known, which the ends of the grid never are.
    """
    toys, masses = deviance.shape
    place, tried = np.arange(masses), ~np.isnan(deviance)
    below = np.maximum.accumulate(np.where(tried, place, 0), axis=1)
    above = np.minimum.accumulate(np.where(tried, place, masses - 1)[:, ::-1], axis=1)[:, ::-1]
    left, right = below[:, np.maximum(place - 1, 0)], above[:, np.minimum(place + 1, masses - 1)]
    on_left, on_right = (np.take_along_axis(deviance, side, 1) for side in (left, right))
    with np.errstate(invalid="ignore"):
        is_minimum = deviance <= np.minimum(on_left, on_right)
        is_rival = deviance <= np.nanmin(deviance, 1, keepdims=True) + RIVAL
        is_steep = np.maximum(on_left, on_right) - deviance > FLAT
    toy, mass = np.nonzero(is_minimum & is_rival & is_steep)
    wanted = np.zeros((toys, masses), bool)
    for side in (left, right):
        wanted[toy, (mass + side[toy, mass]) // 2] = True
    return wanted


def in_doubt(statistic: Array, found: Array, toys: int) -> Array:
    """The masses on either side of a change of verdict that have not had all `toys` yet."""
    threshold, spent = found.T
    changes = np.flatnonzero(np.diff(statistic <= threshold))
    beside = np.union1d(changes, changes + 1)
    return beside[(spent[beside] < toys) & np.isfinite(statistic[beside])]
