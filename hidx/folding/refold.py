"""From a fit back to the model that made it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.scan import Work
from hidx.engine.selection import select
from hidx.errors import HidxError, Unsolved, warn
from hidx.folding.edited_fits import unedited
from hidx.folding.fold import Folded, fold
from hidx.folding.model_settings import ModelSettings
from hidx.folding.spectrum_bins import real_bins
from hidx.folding.table_choices import joint_hashes
from hidx.likelihood.completion import completed
from hidx.likelihood.model import Model
from hidx.likelihood.profiled import SETTLED
from hidx.products.build import code
from hidx.products.validate import fitted_bins
from hidx.statistics.diagnostics import POOR
from hidx.statistics.thresholds import Wilks


def refold(response: xr.Dataset, fit: xr.Dataset, **wanted: Any) -> tuple[xr.Dataset, Folded]:
    """Part of a fit, and its model again. The response must be the one that it used."""
    fit = unedited(select(fit, **wanted))
    response = select(response, F_DM=fit["F_DM"].values, m_chi=fit["m_chi"].values)
    for axis in ("m_chi", "v_min"):
        if not np.array_equal(response[axis], fit[axis]):
            raise HidxError(f"the fit was made with other {axis} than the response has")
    settings = ModelSettings.recorded(fit, fitted_bins(fit))
    ours = joint_hashes(response, settings.tables)
    for labels, own, theirs in zip(settings.tables, ours, fit["table_hash"].values, strict=True):
        if labels and theirs.strip() and own != theirs:
            raise HidxError(
                f"the fit was made with another table for {' or '.join(labels)} than the response"
            )
    folded = fold(response, fit, settings)
    if flaw := _flaw_of_older_release(fit, folded):
        warn(f"the fit is from hidx {flaw}; fit again before you quote masses or p-values from it")
        fit = fit.assign(gap=fit["gap"] + np.inf)  # Its deviance is no check of this model's.
    return fit, folded


def _flaw_of_older_release(fit: xr.Dataset, folded: Folded) -> str:
    if "signal_error" not in fit:
        return ""
    if "nuisance_value" not in fit:
        return "1.1.0, which only approximated the likelihood of a signal_error"
    if fit.sizes["nuisance"] > len(folded.parameters):
        return "1.2.0, which let a signal_error average away over the runs of one element"
    return ""


def warn_if_chosen_by_counts(fit: xr.Dataset) -> None:
    if (real_bins(fit) & ~fitted_bins(fit)).any():
        warn(
            "the fit left out bins with min_counts, and its toys cannot repeat that choice, which "
            "biases the result; fit with min_counts=0"
        )


def has_status(fit: xr.Dataset, meaning: str) -> xr.Variable:
    return fit["status"].variable == code("fit", meaning)


def is_poor(fit: xr.Dataset) -> xr.Variable:
    """A fit with no p-value of its own is judged as if its halo had no freedom."""
    if "p_value" in fit:
        return fit["p_value"].variable < POOR
    return fit["deviance"].variable > Wilks(int(fit["dof"])).rise(1 - POOR)


def scan_from_fit(
    fit: xr.Dataset, folded: Folded, work: Work, inputs: dict[str, xr.Variable], **options: Any
) -> dict[str, xr.Variable]:
    """Call work(model, counts, x, status, **inputs) with the x and the status of each fit."""
    if "step_height" not in fit:
        raise HidxError("the fit has no step heights; make it with keep_steps=True")
    fitted = {name: fit[name].variable for name in ("step_height", "status", "deviance", "gap")}
    return folded.scan(partial(_restored, work), inputs=inputs | fitted, **options)


def _restored(work: Work, model: Model, counts: Array, **point: Any) -> Mapping[str, Any]:
    if point["status"] == code("fit", "excluded"):
        return {"status": "excluded"}
    if np.isnan(heights := point.pop("step_height")).any():
        raise Unsolved
    # Heights do not say which table, shell or stream they are from, so such a fit is solved again.
    model = completed(model, counts).model
    weights = model.signal.weights_of(heights)
    best = model.fit(counts) if weights is None else model.fit_with_halo(counts, weights)
    check_deviance(float(best.deviance), point.pop("deviance"), point.pop("gap"))
    return work(model, counts, best.x, **point)


def check_deviance(again: float, reached: float, gap: float) -> None:
    if abs(again - reached) > gap + 1e-4 * max(1, reached) + 3 * SETTLED:
        raise HidxError("the fit does not follow from this response; was one of them edited?")
