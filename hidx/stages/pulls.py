"""The table of parameters as users see it: in a fit's variables, and as a data frame.

pull = (fitted value − measured value) / error
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.folding.fold import Folded
from hidx.folding.spectrum_bins import by_bin, real_bins
from hidx.folding.spectrum_parameters import FIRST_COMPONENT, parameters_of
from hidx.likelihood.model import Model
from hidx.likelihood.parameters import Parameters
from hidx.likelihood.profiled import Profile


def as_frame(parameters: Parameters, experiments: Array) -> pd.DataFrame:
    """One row for each parameter. `experiments` names that of each bin."""
    term, parameter, _ = parameters.effects
    terms = parameters.terms
    effects = pd.DataFrame(
        {
            "acts_on": np.array(parameters.parts)[terms.part[term]],
            "experiments": experiments[terms.bin[term]],
        }
    )
    listed = effects.groupby(parameter).agg(lambda names: ", ".join(dict.fromkeys(names)))
    columns = {
        "constraint": np.where(parameters.is_free, "none", "gamma"),
        "error": np.where(parameters.is_free, np.nan, parameters.errors),
        "acts_on": listed["acts_on"].values,
        "experiments": listed["experiments"].values,
    }
    return pd.DataFrame(columns, pd.Index(parameters.names, name="parameter"))


def frame_of(product: xr.Dataset) -> pd.DataFrame:
    """The parameters of a spectrum, or those that a fit of it adjusted."""
    used = by_bin(product["used"]).astype(bool) if "used" in product else real_bins(product)
    errors = by_bin(product["signal_error"]) if "signal_error" in product else 0
    experiments = product["experiment"].values[np.nonzero(used)[0]]
    return as_frame(parameters_of(product, used, errors), experiments.astype(str))


def outputs(parameters: Parameters) -> list[str]:
    each = ["nuisance_value", "pull"] if len(parameters) else []
    return each + (["background_scale"] if parameters.control.size else [])


def results(model: Model, counts: Array, at: Profile, experiments: int) -> dict[str, Array]:
    """For a batch of fits."""
    parameters, values = model.parameters, model.values(at.x)
    if not len(parameters):
        return {}
    measured = np.where(parameters.is_free, np.nan, parameters.measured_values(counts))
    return {
        "nuisance_value": values,
        "pull": (values - measured) / parameters.errors,
        "background_scale": _scales(model, values, experiments),
    }


def _scales(model: Model, values: Array, experiments: int) -> Array:
    """(fit, experiment): the fitted over the given events, of the backgrounds with an error."""
    parameters, terms = model.parameters, model.parameters.terms
    has_error = parameters.scaled_by(parameters.is_measured) & ~terms.is_signal
    is_own = model.bins.experiment[terms.bin] == np.arange(experiments)[:, None]
    given = is_own * has_error * terms.events
    fitted = np.einsum("ft,et->fe", terms.scales(values), given)
    return np.divide(fitted, given.sum(1), out=np.ones(fitted.shape), where=given.any(1))


def summary(folded: Folded, spectrum: xr.Dataset, fitted: dict[str, xr.Variable]) -> dict[str, Any]:
    """Each constraint's width, and the fitted events of each named background."""
    variables: dict[str, Any] = {}
    if len(folded.parameters):
        variables["nuisance_error"] = folded.parameters.errors
    if "component_events" in spectrum:
        factor = 1 + 0 * fitted["gap"].where(np.isfinite(fitted["gap"]))
        if "nuisance_value" in fitted:
            factor = _by_component(folded, spectrum.sizes["component"], fitted["nuisance_value"])
        is_fitted = xr.Variable(("experiment", "bin"), folded.settings.used)
        events = factor * spectrum["component_events"].variable
        variables["expected_component"] = events.where(is_fitted)
    return variables


def _by_component(folded: Folded, components: int, values: xr.Variable) -> xr.Variable:
    """(..., experiment, bin, component): the product of the factors that act there."""
    terms, used = folded.parameters.terms, folded.settings.used
    is_named = terms.part >= FIRST_COMPONENT
    experiment, bin_ = np.argwhere(used)[terms.bin[is_named]].T

    def scales(values: Array) -> Array:
        placed = np.ones((*values.shape[:-1], *used.shape, components))
        placed[..., experiment, bin_, terms.part[is_named] - FIRST_COMPONENT] = terms.scales(
            values, is_named
        )
        return placed

    sizes = dict(zip(("experiment", "bin", "component"), (*used.shape, components), strict=True))
    return xr.apply_ufunc(
        scales,
        values,
        input_core_dims=[["nuisance"]],
        output_core_dims=[list(sizes)],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": sizes},
    )
