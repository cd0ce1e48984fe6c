"""From a fit back to the model that made it."""

from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.selection import select
from hidx.errors import HidxError
from hidx.folding.edited_fits import unedited
from hidx.folding.fold import Folded, fold
from hidx.folding.model_settings import ModelSettings
from hidx.folding.table_choices import joint_hashes
from hidx.likelihood.model import Model
from hidx.likelihood.streams import completed
from hidx.products.build import code
from hidx.products.validate import fitted_bins
from hidx.solvers.tilted import delta
from hidx.statistics.diagnostics import POOR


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
    return fit, fold(response, fit, settings)


def has_status(fit: xr.Dataset, meaning: str) -> xr.Variable:
    return fit["status"].variable == code("fit", meaning)


def is_poor(fit: xr.Dataset) -> xr.Variable:
    """A fit with no p-value of its own is judged as if its halo had no freedom."""
    if "p_value" in fit:
        return fit["p_value"].variable < POOR
    return fit["deviance"].variable > delta(1 - POOR, int(fit["dof"]))


def best_fit(fit: xr.Dataset) -> dict[str, xr.Variable]:
    """The inputs of a scan that starts from the fitted halo."""
    if "step_height" not in fit:
        raise HidxError("the fit has no step heights; make it with keep_steps=True")
    names = {"heights": "step_height", "status": "status", "reached": "deviance", "gap": "gap"}
    return {key: fit[name].variable for key, name in names.items()}


def without_halo(heights: Array, status: int) -> str | None:
    """The status of a point at which the fit found no halo to start from."""
    if status == code("fit", "excluded"):
        return "excluded"
    return "unconverged" if np.isnan(heights).any() else None


def restore(
    model: Model, counts: Array, heights: Array, reached: float, gap: float
) -> tuple[Model, Array]:
    """The model and x of a fitted halo. It must give the deviance that the fit reached."""
    # Heights do not say which table, shell or stream they are from, so such a fit is solved again.
    model = completed(model, counts).model
    x = model.fit_backgrounds(counts, heights) if model.is_plain else model.fit(counts).x
    again = model.problem(counts).deviance(x)
    if abs(again - reached) > gap + 1e-4 * max(1, reached):
        raise HidxError("the fit does not follow from this response; was one of them edited?")
    return model, x
