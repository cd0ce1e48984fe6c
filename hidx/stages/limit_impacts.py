"""The setting `impacts` of limits: each nuisance parameter's pull, and what it costs the limit."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import warn
from hidx.folding.fold import Folded
from hidx.likelihood.model import Model
from hidx.stages.limit_analyses import Analysis
from hidx.stages.pulls import pulls_of
from hidx.statistics.impacts import impacts


def impact_variables(
    folded: Folded,
    analyses: list[Analysis],
    kind: str,
    power: float,
    inputs: Mapping[str, xr.Variable],
) -> tuple[dict[str, xr.Variable], dict[str, Array]]:
    """`pull` and `impact`, and the labels of their axis `nuisance`.

    The signal goes as the limited quantity to the `power`.
    """
    names = folded.parameters.names
    if not names.size:
        warn("impacts has no effect, since the model has no nuisance parameters; leave it out")
        return {}, {}
    variables = folded.scan(
        partial(_point, analyses=analyses, power=power),
        kind,
        {"pull": float, "impact": float},
        {name: inputs[name] for name in ("searched", "background")},
        sizes={"experiment": len(analyses), "nuisance": len(names)},
        per_task=4,
    )
    return variables, {"nuisance": names}


def _point(
    model: Model,
    counts: Array,
    searched: Array,
    background: Array,
    *,
    analyses: list[Analysis],
    power: float,
) -> Mapping[str, Any]:
    """A parameter that an experiment lacks is NaN in its row.

    A blind experiment has no pulls, and its impacts are those on its sensitivity.
    """
    places = {name: place for place, name in enumerate(model.parameters.names)}
    in_region = model.with_rates(model.signal.rates[None]).select(searched)
    rows = model.parameters.rows_of(searched)
    pull, impact = np.full((2, len(analyses), len(places)), np.nan)
    for row, analysis in enumerate(analyses):
        own, seen = analysis.of(in_region, (background if analysis.is_blind else counts)[rows])
        columns = [places[name] for name in own.parameters.names]
        values, on_signal = impacts(own, seen, analysis.method)
        impact[row, columns] = 1 - (1 - on_signal) ** (1 / power)
        if not analysis.is_blind:
            pull[row, columns] = pulls_of(own.parameters, seen, values)
    return {"pull": pull, "impact": impact}
