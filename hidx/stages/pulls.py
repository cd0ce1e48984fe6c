"""A fit's nuisances as its variables: each value beside its constraint."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.folding.fold import Folded
from hidx.likelihood.bins import Bins
from hidx.likelihood.model import Model
from hidx.likelihood.nuisances import UNNAMED
from hidx.likelihood.profiled import Profile


def names(bins: Bins) -> list[str]:
    """The backgrounds, and then the factors on the signal. A repeated name gets a number."""
    given = pd.Series([*bins.backgrounds.names, *bins.factors.names], dtype=object)
    repeats = given.groupby(given).cumcount()
    return [f"{name} ({n + 1})" if n else name for name, n in zip(given, repeats, strict=True)]


def errors(bins: Bins) -> Array:
    return np.append(bins.backgrounds.errors, bins.factors.errors)


def outputs(bins: Bins) -> list[str]:
    each = ["nuisance_value", "pull"] if errors(bins).size else []
    return each + (["background_scale"] if bins.control.size else [])


def results(model: Model, counts: Array, at: Profile, experiments: int) -> dict[str, Array]:
    """For a batch of fits. A pull is the distance from the measured value, over its error."""
    bins = model.bins
    if not errors(bins).size:
        return {}
    values = np.hstack([model.background_values(at.x), at.factors])
    measured = np.where(np.isfinite(errors(bins)), np.ones(values.shape), np.nan)
    is_controlled = np.flatnonzero(~bins.backgrounds.is_free)
    measured[:, is_controlled] = counts[:, len(bins) :] / bins.control
    return {
        "nuisance_value": values,
        "pull": (values - measured) / errors(bins),
        "background_scale": _scales(bins, values[:, is_controlled], experiments),
    }


def _scales(bins: Bins, values: Array, experiments: int) -> Array:
    """(fit, experiment): the fitted over the given events, of the backgrounds with an error."""
    given = (bins.experiment == np.arange(experiments)[:, None]) @ bins.constrained.templates
    fitted = np.einsum("fn,en->fe", values, given)
    return np.divide(fitted, given.sum(1), out=np.ones(fitted.shape), where=given.any(1))


def summary(folded: Folded, spectrum: xr.Dataset, fitted: dict[str, xr.Variable]) -> dict[str, Any]:
    """Each constraint's width, and the fitted events of each named background."""
    variables: dict[str, Any] = {}
    if errors(folded.bins).size:
        variables["nuisance_error"] = errors(folded.bins)
    if "component_events" in spectrum:
        factor = 1 + 0 * fitted["gap"].where(np.isfinite(fitted["gap"]))
        if "nuisance_value" in fitted:
            factor = _by_component(folded, spectrum, fitted["nuisance_value"])
        is_fitted = xr.Variable(("experiment", "bin"), folded.settings.used)
        variables["expected_component"] = (factor * spectrum["component_events"].variable).where(
            is_fitted
        )
    return variables


def _by_component(folded: Folded, spectrum: xr.Dataset, values: xr.Variable) -> xr.Variable:
    """(..., experiment, bin, component): the value of the nuisance that acts there, or 1."""
    backgrounds, used = folded.bins.backgrounds, folded.settings.used
    place = np.full((*used.shape, spectrum.sizes["component"]), UNNAMED)
    row, nuisance = backgrounds.events.nonzero()
    is_named = backgrounds.components[nuisance] != UNNAMED
    experiment, bin_ = np.argwhere(used)[row[is_named]].T
    place[experiment, bin_, backgrounds.components[nuisance[is_named]]] = nuisance[is_named]
    acting = xr.Variable(("experiment", "bin", "component"), place)
    return values.isel(nuisance=acting.clip(0)).where(acting != UNNAMED, 1)
