"""The stage `discovery` for a crystal with an orientation, over any halo."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.scan import scan
from hidx.errors import HidxError, warn
from hidx.folding.fold import Folded
from hidx.likelihood.model import Model
from hidx.products.statuses import gravest
from hidx.statistics.constancy import constancy


def scan_constancy(
    folded: Folded, outputs: Mapping[str, type], toys: int, seed: int, *, is_mean: bool
) -> dict[str, xr.Variable]:
    """The variables of a discovery. They are the same for every mediator, and have no best mass."""
    if np.isfinite(folded.dispersion.freedom).any():
        raise HidxError(
            "over any halo a fitted scatter cannot be told from a signal; give scatter as a number"
        )
    left_out = "" if folded.bins.clock.is_timed.all() else " Counts with no times are left out."
    warn(
        "over any halo, streams near threshold can fit whatever a crystal with an orientation "
        "counts, so this is the test that the rates are constant, and it has no best mass. A "
        f"drifting background fails it too; halos='isotropic' tests for the wind itself.{left_out}"
    )
    model = folded.blank.with_shapes(np.zeros((len(folded.bins), 1)))
    work = partial(_test, model=model, toys=toys, seed=seed, is_mean=is_mean)
    mediators = xr.Variable("F_DM", np.arange(len(folded.coords["F_DM"])))
    inputs = {"counts": folded.counts, "mediator": mediators}
    return scan(work, inputs, "discovery", outputs, per_task=50)


def _test(
    counts: Array, mediator: int, *, model: Model, toys: int, seed: int, is_mean: bool
) -> Mapping[str, Any]:
    found = constancy(model, counts, toys, np.random.default_rng(seed), is_mean=is_mean)
    is_blind = not (model.bins.clock.is_timed & ~model.parameters.hides_signal).any()
    return {
        "statistic": found.statistic,
        "p_value": np.exp(found.log_p),
        "significance": found.sigmas,
        "is_bound": found.is_bound,
        "from_toys": found.from_toys,
        "deviance": 0.0,
        "status": "blind" if is_blind else gravest("discovery", bound=found.is_bound),
    }
