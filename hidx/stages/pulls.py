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
from hidx.likelihood.constraints import CONSTRAINTS, residuals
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
    kinds = np.array(list(CONSTRAINTS))[parameters.constraints]
    columns = {
        "constraint": np.select(
            [parameters.is_free, parameters.is_shift], ["none", "shift"], kinds
        ),
        "error": np.where(parameters.is_free, np.nan, shown_errors(parameters)),
        "acts_on": listed["acts_on"].values,
        "experiments": listed["experiments"].values,
    }
    return pd.DataFrame(columns, pd.Index(parameters.names, name="parameter"))


def shown_errors(parameters: Parameters) -> Array:
    """A shift is shown in standard deviations, so its error is 1."""
    return np.where(parameters.is_shift, 1, parameters.errors)


def pulls_of(parameters: Parameters, counts: Array, values: Array) -> Array:
    """(..., parameter): NaN for a free one. A log-normal one's is that of its logarithm."""
    measured = np.where(parameters.is_free, np.nan, parameters.measured_values(counts))
    return residuals(parameters.constraints, measured, values) / parameters.errors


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
    return {
        "nuisance_value": parameters.as_shown(values),
        "pull": pulls_of(parameters, counts, values),
        "background_scale": _scales(model, values, experiments),
    }


def _scales(model: Model, values: Array, experiments: int) -> Array:
    """(fit, experiment): the fitted over the given events, of the backgrounds with an error."""
    parameters, terms = model.parameters, model.parameters.terms
    has_error = parameters.scaled_by(parameters.is_measured) & ~terms.is_signal
    is_own = model.bins.experiment[terms.bin] == np.arange(experiments)[:, None]
    fitted = np.einsum("ft,et->fe", terms.at(values), 1.0 * (is_own & has_error))
    given = (is_own & has_error) @ terms.events
    return np.divide(fitted, given, out=np.ones(fitted.shape), where=given > 0)


def summary(folded: Folded, spectrum: xr.Dataset, fitted: dict[str, xr.Variable]) -> dict[str, Any]:
    """Each constraint's width, and the fitted events of each named background."""
    variables: dict[str, Any] = {}
    if len(folded.parameters):
        variables["nuisance_error"] = shown_errors(folded.parameters)
    if "component_events" in spectrum:
        events = spectrum["component_events"].variable + 0 * fitted["gap"].where(
            np.isfinite(fitted["gap"])
        )
        if "nuisance_value" in fitted:
            events = events + _change_by_component(
                folded, spectrum.sizes["component"], fitted["nuisance_value"]
            )
        variables["expected_component"] = events.clip(0).where(
            xr.Variable(("experiment", "bin"), folded.settings.used)
        )
    return variables


def _change_by_component(folded: Folded, components: int, shown: xr.Variable) -> xr.Variable:
    """(..., experiment, bin, component): the fitted less the nominal events."""
    parameters, terms, used = folded.parameters, folded.parameters.terms, folded.settings.used
    is_named = terms.part >= FIRST_COMPONENT
    experiment, bin_ = np.argwhere(used)[terms.bin[is_named]].T
    component = terms.part[is_named] - FIRST_COMPONENT

    def change(shown: Array) -> Array:
        placed = np.zeros((*shown.shape[:-1], *used.shape, components))
        fitted = terms.at(parameters.from_shown(shown), is_named)
        placed[..., experiment, bin_, component] = fitted - terms.events[is_named]
        return placed

    sizes = dict(zip(("experiment", "bin", "component"), (*used.shape, components), strict=True))
    return xr.apply_ufunc(
        change,
        shown,
        input_core_dims=[["nuisance"]],
        output_core_dims=[list(sizes)],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": sizes},
    )
