"""The stages `goodness_of_fit` and `compatibility`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.scan import generator, point_seeds
from hidx.errors import HidxError
from hidx.folding.fold import Folded
from hidx.folding.model_settings import SomeToys
from hidx.folding.refold import refold, warn_if_chosen_by_counts
from hidx.likelihood.completion import completed
from hidx.likelihood.model import Model
from hidx.products.build import build
from hidx.statistics.goodness import any_halo, shared_halo
from hidx.statistics.thresholds import Simulated, Test


@stage("goodness_of_fit", version=2)
def goodness_of_fit(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    toys: SomeToys = 1000,
    seed: settings.Seed = 0,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
) -> xr.Dataset:
    """Whether any halo explains the data: the p-value of the least deviance, from toys.

    Args:
        response: The one that the fit used.
        fit: Of one experiment or several.
        toys: For each mass. The least p-value is 1/(toys + 1), and is marked as a bound.
        seed: Of the toys.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """
    fit, folded = refold(response, fit, F_DM=F_DM, m_chi=m_chi)
    warn_if_chosen_by_counts(fit)
    return _test("goodness_of_fit", any_halo, folded, toys, seed)


@stage("compatibility", version=2)
def compatibility(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    toys: SomeToys = 1000,
    seed: settings.Seed = 0,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
) -> xr.Dataset:
    """Whether the experiments can share one halo: the p-value of the cost of sharing, from toys.

    The cost is the joint deviance less each experiment's own. It does not say whether each fits
    by itself; `goodness_of_fit` does.

    Args:
        response: The one that the fit used.
        fit: A joint fit of two or more experiments.
        toys: For each mass. The least p-value is 1/(toys + 1), and is marked as a bound.
        seed: Of the toys.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """
    fit, folded = refold(response, fit, F_DM=F_DM, m_chi=m_chi)
    warn_if_chosen_by_counts(fit)
    if len(set(folded.bins.experiment)) < 2:
        raise HidxError("compatibility needs a fit of two or more experiments")
    return _test("compatibility", shared_halo, folded, toys, seed)


def _test(kind: str, test: Callable[..., Test], folded: Folded, toys: int, seed: int) -> xr.Dataset:
    results = folded.scan(
        partial(_point, test=test, toys=toys),
        kind,
        {"statistic": float, "p_value": float, "is_bound": bool, "status": np.int8},
        point_seeds(seed, folded.coords),
        per_task=max(1, 10_000 // toys),
    )
    greatest = results["p_value"].max("m_chi", skipna=False)
    return build(kind, results | {"p_max": greatest} | folded.settings.assumed, folded.coords)


def _point(
    model: Model,
    counts: Array,
    seeds: Array,
    toy: int,
    *,
    test: Callable[..., Test],
    toys: int,
) -> Mapping[str, Any]:
    return test(
        completed(model, counts).model, counts, Simulated(toys, generator(seeds, toy))
    )._asdict()
