"""Limits on the size of a signal at every mediator and mass, with their sensitivity and status."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.folding.fold import Folded
from hidx.likelihood.model import Model, eta_tilde
from hidx.products.statuses import gravest
from hidx.stages.limit_analyses import Analysis, background_counts
from hidx.stages.limit_caveats import is_coarse, known_caveats, misfits_in_time, rests_on_few_events
from hidx.statistics.limits import QUANTILES
from hidx.statistics.weakest import strongest_limit, weakest_limits

KIND = "cross_section_limits"
DEFICIT = 0.5  # a profile limit falls below this share of the sensitivity at about −1σ


def size_limits(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    folded: Folded,
    analyses: list[Analysis],
    unit: Array,
    *,
    has_band: bool,
    of_set: bool = False,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables and coordinates of limits on ∫ η̃ dv_min, over a `unit` (m_chi).

    The limit is `sigma_e`. `has_band` adds `expected`, and `of_set` `strongest` and `weakest_eta`.
    """
    variables, coords = summary(folded, analyses)
    sizes = {dim: len(coords[dim]) for dim in ("experiment", "quantile", "v_min")}
    scan = partial(folded.scan, kind=KIND, sizes=sizes, per_task=8)
    inputs = {"unit": xr.Variable("m_chi", unit)}
    background = {"counts": xr.Variable("row", background_counts(spectrum, folded))}
    variables |= scan(
        partial(_sensitivity, analyses=analyses),
        outputs={"sensitivity": float},
        inputs=inputs | background,
    )
    names = ["sigma_e"] + ["expected"] * has_band + ["strongest", "weakest_eta"] * of_set
    inputs |= known_caveats(response, spectrum, folded, analyses)
    variables |= scan(
        partial(_limits, analyses=analyses, of_set=of_set),
        outputs=dict.fromkeys(names, float) | {"status": np.int8},
        inputs=inputs | {"sensitivity": variables["sensitivity"]},
    )
    return variables, coords


def summary(folded: Folded, analyses: list[Analysis]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables and coordinates that all limits have."""
    variables = {"method": [each.method.name for each in analyses], "cl": analyses[0].method.cl}
    names = [each.name for each in analyses]
    return variables, folded.coords | {"experiment": names, "quantile": np.array(QUANTILES)}


def with_band(limits: Array) -> Array:
    """Limits (..., limit), with NaN for the expected ones if the method has none."""
    padded = np.full((*limits.shape[:-1], 1 + len(QUANTILES)), np.nan)
    padded[..., : limits.shape[-1]] = limits
    return padded


def _sensitivity(
    model: Model, counts: Array, unit: float, *, analyses: list[Analysis]
) -> Mapping[str, Any]:
    found = [
        weakest_limits(*each.of(model, counts), replace(each.method, quantiles=())).limits[0]
        for each in analyses
    ]
    return {"sensitivity": np.array(found) / unit}


def _limits(
    model: Model,
    counts: Array,
    unit: float,
    sensitivity: Array,
    *,
    analyses: list[Analysis],
    of_set: bool,
    **caveats: Array,
) -> Mapping[str, Any]:
    rows = []
    for place, analysis in enumerate(analyses):
        (own, seen), method = analysis.of(model, counts), analysis.method
        limits, member = weakest_limits(own, seen, method)
        is_finite, is_one = np.isfinite(limits[0]), own.halo_columns == own.choices
        strongest = limits[0] if is_one or not of_set else strongest_limit(own, seen, method)
        status = gravest(
            KIND,
            poor_fit=misfits_in_time(own, seen, method),
            few_events=is_finite
            and rests_on_few_events(own, seen, limits[0] * member.signal, method),
            coarse=is_finite and is_coarse(own, seen, member.heights, method.cl),
            deficit=method.name == "profile" and limits[0] / unit < DEFICIT * sensitivity[place],
            **{name: is_finite and applies[place] for name, applies in caveats.items()},
        )
        rows.append(
            {
                "sigma_e": limits[0] / unit,
                "expected": with_band(limits)[1:] / unit,
                "strongest": min(strongest, limits[0]) / unit,
                "weakest_eta": eta_tilde(member.heights.sum(0)),
                "status": status,
            }
        )
    return {name: [row[name] for row in rows] for name in rows[0]}
