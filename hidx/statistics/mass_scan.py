"""The best fit of one set of counts at every mass."""

from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.likelihood.completion import CONVERGED, completed
from hidx.likelihood.model import Model
from hidx.statistics.diagnostics import p_value


class MassScan(NamedTuple):
    deviance: Array
    chi2: Array
    p_value: Array
    converged: Array


def scan_masses(models: Model, counts: Array) -> MassScan:
    """`models` is a batch. Streams differ from mass to mass, and so are fitted one by one."""
    if models.halos.is_complete:
        return _summary(models, counts, 0.0)
    each = [completed(models.at(mass), counts) for mass in range(len(models.response))]
    summaries = [_summary(one.model, counts, one.gap) for one in each]
    return MassScan(*map(np.array, zip(*summaries, strict=True)))


def _summary(model: Model, counts: Array, further_gap: float) -> MassScan:
    best = model.fit(counts)
    converged = best.is_exact() & (further_gap <= CONVERGED)
    likelihood = model.likelihood(counts)
    chi2 = likelihood.chi2(likelihood.profile(best.x))
    return MassScan(best.deviance, chi2, p_value(model, counts, best), converged)
