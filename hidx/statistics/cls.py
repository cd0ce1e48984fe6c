"""CLs limits on a signal of known shape (Read, J. Phys. G 28, 2693), with their expected bands.

CLs = P(q̃ ≥ observed | s + b) / P(q̃ ≥ observed | b), so a deficit of background excludes no signal
that the experiment could not have seen. Limits are in signal events: the observed one, and then
those that background alone would give at some quantiles, in standard deviations.
"""

from dataclasses import replace

import numpy as np
import scipy
from scipy.special import log_ndtr, ndtr, ndtri

from hidx.arrays import Array
from hidx.likelihood.bins import Bins
from hidx.likelihood.model import Model
from hidx.statistics.poisson_limits import poisson_limit
from hidx.statistics.profile import QTilde


def exact_limits(bins: Bins, counts: Array, cl: float, quantiles: Array) -> Array:
    """For one bin whose background is known, by Poisson sums."""
    (background,), (error,) = bins.fixed, bins.signal_error
    outcomes = [*counts, *scipy.stats.poisson.ppf(ndtr(quantiles), background)]
    return np.array([poisson_limit(n, background, 0, error, cl) for n in outcomes])


class Separation:
    """How far a signal stands from the background: √q_A, the √q̃ of the `asimov` counts, and r.

    r is the scatter of √q̃ under the background. The usual formulas have r = 1, as if an error on
    the signal came from a measurement that scatters too. But toys with no signal have no such
    error, and `as_toys` r is √q_A over what it would be with none.
    """

    def __init__(self, model: Model, asimov: Array, as_toys: bool) -> None:
        self.q = QTilde(model, np.tile(asimov, (len(model.response), 1)))
        is_narrower = as_toys and len(model.bins.factors) > 0
        self.exact = QTilde(model.with_exact_signal(), self.q.counts) if is_narrower else None

    def __call__(self, events: Array) -> tuple[Array, Array]:
        root = self.q.signed_root(events).clip(1e-9)
        return root, root / np.maximum(root, self.exact.signed_root(events) if self.exact else 0)


def cls_limits(q: QTilde, asimov: Array, cl: float, quantiles: Array, as_toys: bool) -> Array:
    """(fit, limit): by the asymptotic formulas of Cowan et al., arXiv:1007.1727."""
    separation = Separation(q.model, asimov, as_toys)
    observed = q.limits(lambda s: np.log(1 - cl) - _log_cls(q.signed_root(s), *separation(s)))
    if not quantiles.size:
        return observed[:, None]
    repeated = replace(q.model, response=q.model.response.repeat(len(quantiles), axis=0))
    band, sigmas = Separation(repeated, asimov, as_toys), np.tile(quantiles, len(observed))

    def excess(events: Array) -> Array:
        root, r = band(events)
        return root - ndtri(1 - (1 - cl) * ndtr(sigmas)) - sigmas * r

    return np.column_stack([observed, band.q.limits(excess).reshape(len(observed), -1)])


def _log_cls(root: Array, separation: Array, r: Array) -> Array:
    """From √q̃ and √q_A (their eq. 65 and 66)."""
    beyond = (root**2 - separation**2) / (2 * separation)
    deficit = np.where(root <= separation, root.clip(0) - separation, beyond)
    return log_ndtr(-deficit - separation) - log_ndtr(-deficit / r)
