"""The one inversion: the signal at which a test's p-value falls to 1 − cl.

It finds a whole batch at once: all masses, and for each the observed and the expected limits.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, ndtri_exp

from hidx.arrays import Array
from hidx.likelihood.one_shape import SIZE
from hidx.statistics.calibrators import Calibrator
from hidx.statistics.q_tilde import LimitTest
from hidx.statistics.roots import crossing


def invert(test: LimitTest, calibrators: Sequence[Calibrator]) -> Array:
    """The limits, in signal events. Each calibrator refines those before it, where it applies.

    A limit is inf if no signal is excluded, and NaN if a fit did not converge.
    """
    limits, scatter = _first_guess(test)
    for calibrator in calibrators:
        if (cases := calibrator.applies(test, limits)).any():
            own = cases[test.case]
            limits[own] = _root(test.of(cases), calibrator, limits[own], scatter[own])
    return limits


def _root(test: LimitTest, calibrator: Calibrator, start: Array, scatter: Array) -> Array:
    log_p = calibrator.log_p(test, start)

    def excess(events: Array) -> Array:
        """In standard deviations, which are nearly linear in the signal."""
        return -ndtri_exp(np.minimum(log_p(events), 0)) - ndtri(test.cl)

    return crossing(excess, start, precision=calibrator.precision * scatter, stride=1 + scatter)


def _first_guess(test: LimitTest) -> tuple[Array, Array]:
    """The limits if counts were Gaussian and backgrounds exact, and their relative scatter."""
    best = np.where(test.is_observed, test.observed.best[0][test.case, SIZE], 0)
    noise = np.sqrt(np.vecdot(test.shapes, test.counts[:, : len(test.bins)]))[test.case] + 1
    limits = best + noise * 1.6 * 1.35 ** np.nan_to_num(test.quantile)
    return limits, np.hypot(1 / np.sqrt(1 + limits), test.parameters.signal_error.min().clip(max=1))
