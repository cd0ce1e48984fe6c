"""The stages `rest` and `band`, and the range of any linear function of the halo."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.scan import scan
from hidx.engine.selection import carried
from hidx.errors import HidxError
from hidx.inference import likelihood
from hidx.inference.bands import confidence_range, delta, is_poor
from hidx.inference.envelope import cumulative, envelope
from hidx.inference.likelihood import Backgrounds, Problem
from hidx.model.folding import Folded, refold
from hidx.physics.constants import C
from hidx.products.build import build, code

RANGE = {"lower": float, "upper": float, "best": float, "status": np.int8}
RANGES_PER_TASK = 4


@stage("rest")
def rest(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
) -> xr.Dataset:
    """The exact envelope of η̃ over all halos with the best fit's rates: the paper's REST.

    It shows what the data cannot tell apart, and has no confidence level. The upper end is inf
    where no bin sees the speed.

    Args:
        response: The one that the fit used.
        fit: With its step heights.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """
    fit, folded = refold(response, fit, F_DM=F_DM, m_chi=m_chi)
    return build("rest", _eta_range("rest", response, fit, folded, None), fit.coords)


@stage("band")
def band(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    cl: settings.Level = 0.9,
    simultaneous: bool = False,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
) -> xr.Dataset:
    """A confidence band on η̃(v_min), given the mediator and mass. It contains the REST.

    Args:
        response: The one that the fit used.
        fit: With its step heights.
        cl: The confidence level.
        simultaneous: Cover all speeds at once, and not each by itself.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """
    fit, folded = refold(response, fit, F_DM=F_DM, m_chi=m_chi)
    bins = int(fit["dof"]) + len(folded.backgrounds.scaled)
    rise = delta(cl, bins if simultaneous else 1)
    variables = _eta_range("band", response, fit, folded, rise) | {"cl": cl, "threshold": rise}
    return build("band", variables, fit.coords)


def _eta_range(
    kind: str, response: xr.Dataset, fit: xr.Dataset, folded: Folded, rise: float | None
) -> dict[str, Any]:
    objectives = xr.Variable(("objective", "v_min"), cumulative(fit.sizes["v_min"]))
    energy = response["threshold_energy"].to_series().reindex(fit["material"].values).to_numpy()
    threshold = C * np.sqrt(2 * energy[:, None] / (1e6 * fit["m_chi"].values))
    results = extremes(kind, fit, folded, objectives, rise, fit.sizes)
    return results | {"v_threshold": threshold} | carried(fit, "true_eta_tilde")


def best_fit(fit: xr.Dataset, folded: Folded) -> dict[str, xr.Variable]:
    """The inputs of a scan that starts from the fitted halo."""
    if "step_height" not in fit:
        raise HidxError("the fit has no step heights; make it with keep_steps=True")
    scale = fit.get("background_scale", xr.ones_like(fit["background_error"]))
    return folded.inputs | {
        "heights": fit["step_height"].variable,
        "scale": scale.variable,
        "status": fit["status"].variable,
    }


def restore(
    signal: Array, counts: Array, heights: Array, scale: Array, backgrounds: Backgrounds
) -> tuple[Problem, Array]:
    """One point's problem, and its best x with the columns of the backgrounds."""
    problem = backgrounds.problem(signal, counts)
    x = np.concatenate([heights, np.zeros(backgrounds.unknown.sum()), scale[backgrounds.scaled]])
    excess = (problem.counts - problem.mean(x))[: len(counts)][backgrounds.unknown]
    x[len(heights) : len(heights) + len(excess)] = np.maximum(excess, 0)
    return problem, x


def extremes(
    kind: str,
    fit: xr.Dataset,
    folded: Folded,
    objectives: xr.Variable,
    rise: float | None,
    sizes: Mapping[Any, int],
) -> dict[str, Any]:
    """The range of objectives (..., v_min): at equal rates, or within `rise` of the deviance."""
    work = partial(_extremes, backgrounds=folded.backgrounds, rise=rise)
    inputs = best_fit(fit, folded) | {name: fit[name].variable for name in ("deviance", "gap")}
    inputs["objectives"] = objectives
    return scan(work, inputs, kind, RANGE, sizes=sizes, per_task=RANGES_PER_TASK)


def _extremes(
    signal: Array,
    counts: Array,
    heights: Array,
    scale: Array,
    status: int,
    objectives: Array,
    deviance: float,
    gap: float,
    *,
    backgrounds: Backgrounds,
    rise: float | None,
) -> Mapping[str, Any]:
    if status == code("fit", "excluded"):
        return {"status": "excluded"}
    if np.isnan(heights).any():
        return {"status": "unconverged"}
    problem, x = restore(signal, counts, heights, scale, backgrounds)
    again = likelihood.deviance(problem.counts, problem.mean(x))
    if abs(again - deviance) > gap + 1e-4 * max(1, deviance):
        raise HidxError("the fit does not follow from this response; was one of them edited?")
    poor = rise is not None and is_poor(deviance, len(counts))
    flat = np.nan_to_num(objectives).reshape(-1, len(heights))
    ends = envelope(problem, x, flat)[0] if rise is None else confidence_range(problem, flat, rise)
    best, solved = objectives @ heights, ends.solved and status == code("fit", "converged")
    return {
        "best": best,
        "lower": ends.lower.reshape(best.shape) + 0 * best,  # NaN where the response has no bin
        "upper": ends.upper.reshape(best.shape) + 0 * best,
        "status": "unconverged" if not solved else "poor_fit" if poor else "solved",
    }
