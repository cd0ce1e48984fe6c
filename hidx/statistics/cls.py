"""CLs limits on a signal of known shape (Read, J. Phys. G 28, 2693), with their expected bands.

CLs = P(q̃ ≥ observed | s + b) / P(q̃ ≥ observed | b), so a deficit of background excludes no signal
that the experiment could not have seen. Each function gives six limits in signal events: the
observed one, and those that background alone would give at each of QUANTILES.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from hidx.arrays import Array
from hidx.likelihood.model import Model
from hidx.solvers.problem import bin_deviances
from hidx.statistics.poisson_limits import background_quantile, poisson_limit
from hidx.statistics.profile import crossings, q_curve

QUANTILES = np.array([-2, -1, 0, 1, 2])  # standard deviations
MEDIAN = 3  # its place among the six limits
FEW = 25  # events in a channel, below which it is not asymptotic
NOTICEABLE = 0.1  # the share of q̃ that such channels may hold
WIDER = 1.1  # the factor on σ² that measures its share of a variance


def exact_limits(model: Model, counts: Array, cl: float) -> Array:
    """For one bin, by Poisson sums."""
    (background,), (error,) = model.bins.measured_background(counts), model.bins.scale_error
    expected = [background_quantile(background, error, share) for share in ndtr(QUANTILES)]
    errors = error, model.bins.signal_error[0]
    return np.array([poisson_limit(n, background, *errors, cl) for n in [counts[0], *expected]])


def asymptotic_limits(model: Model, counts: Array, cl: float) -> Array:
    """By the formulas of Cowan et al., arXiv:1007.1727, with q_A the q̃ of the Asimov counts.

    The expected limit at N standard deviations has √q_A = Φ⁻¹(1 − (1 − cl) Φ(N)) + N r. Their r is
    1; but with no signal there is no error of one, so background alone scatters less.
    """
    asimov = model.background_mean(counts)
    goals = ndtri(1 - (1 - cl) * ndtr(QUANTILES))

    def excess(events: Array) -> Array:
        q, q_asimov = q_curve(model, counts, events), q_curve(model, asimov, events)
        r = np.sqrt(1 - _share_of_error(model, asimov, events, q_asimov))
        observed = np.log(1 - cl) - _log_cls(q, q_asimov, r)
        return np.vstack([observed, np.sqrt(q_asimov) - goals[:, None] - QUANTILES[:, None] * r])

    # Far past the limit, a Gaussian error lets the signal be negative, and CLs rises again.
    return crossings(excess, counts, first=True)


def _share_of_error(model: Model, asimov: Array, events: Array, q_asimov: Array) -> Array:
    """The signal error's share of the variance of the fitted signal: −d ln q_A / d ln σ²."""
    if not model.bins.signal_error.any():
        return np.zeros(len(events))
    wider = replace(model.bins, signal_error=np.sqrt(WIDER) * model.bins.signal_error)
    q_wider = q_curve(replace(model, bins=wider), asimov, events)
    # The variance is as 1/q_A. Where q_A is lost in the solver's noise, so is the error.
    growth = np.divide(q_asimov, q_wider, out=np.ones(len(events)), where=q_wider > 0.01)
    return ((growth - 1) / (WIDER - 1)).clip(0, 0.999)


def _log_cls(q: Array, q_asimov: Array, r: Array) -> Array:
    """From the distributions of q̃ (their eq. 65 and 66)."""
    separation = np.sqrt(q_asimov)
    with np.errstate(divide="ignore", invalid="ignore"):
        deficit = np.where(
            q <= q_asimov, np.sqrt(q) - separation, (q - q_asimov) / (2 * separation)
        )
    deficit = np.where(separation > 0, deficit, 0)
    return log_ndtr(-deficit - separation) - log_ndtr(-deficit / r)


def power_by_channel(model: Model, counts: Array, events: float) -> tuple[Array, Array]:
    """Each channel's share in excluding so many signal events, and the events that it then has."""
    asimov, tested = model.background_mean(counts), np.array([events])
    mean = model.mean(model.fit_backgrounds(asimov, tested))[: len(model.bins)]
    power = np.bincount(model.bins.channel, bin_deviances(asimov[: len(mean)], mean))
    return power / max(power.sum(), 1e-300), np.bincount(model.bins.channel, mean)


def is_asymptotic(power: Array, events: Array) -> bool:
    return bool(power[events < FEW].sum() < NOTICEABLE)
