"""Reasons to doubt a limit. Each becomes a status of the result, with a warning."""

import json

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import warn
from hidx.folding.fold import Folded
from hidx.likelihood.model import Model
from hidx.likelihood.one_shape import OneShape
from hidx.materials.process_setting import process_of
from hidx.stages.limit_analyses import Analysis
from hidx.statistics.diagnostics import POOR, p_value
from hidx.statistics.limits import Method
from hidx.statistics.poisson_limits import Channels, best_bin

COARSE = 0.05  # the error from the grid of speeds that is flagged
NEGLIGIBLE = 0.01  # A channel with less than this share of the signal does not set the limit.
NOISE = 0.02  # Toys may put a limit this far under the least that it can be.


def known_caveats(
    response: xr.Dataset, spectrum: xr.Dataset, folded: Folded, analyses: list[Analysis]
) -> dict[str, xr.Variable]:
    """The caveats that do not depend on the counts, as inputs (F_DM, m_chi, analysis) of a scan."""
    masses, mediators = response["m_chi"].values, response["F_DM"].values
    stronger, unconverged = np.zeros((2, len(mediators), len(masses), len(folded.choices.T)), bool)
    for place, tables in enumerate(folded.choices.T):
        if "stronger_than_published" in spectrum and process_of(response).label == "elastic":
            stronger[..., place] = _is_stronger(spectrum.isel(experiment=place), mediators, masses)
        if "converged_from" in response:
            starts = response["converged_from"].sel(material=tables).values
            unconverged[..., place] = (masses[:, None] < starts).any(1)
    return {
        name: xr.Variable(
            ("F_DM", "m_chi", "analysis"),
            np.stack([found[..., each.experiments].any(-1) for each in analyses], axis=-1),
        )
        for name, found in {
            "stronger_than_published": stronger,
            "unconverged_table": unconverged,
        }.items()
    }


def _is_stronger(experiment: xr.Dataset, mediators: Array, masses: Array) -> Array:
    """(F_DM, m_chi): where a catalogue entry is known to exclude more than its collaboration."""
    ranges = json.loads(str(experiment["stronger_than_published"].item()) or "{}")
    found = np.zeros((len(mediators), len(masses)), bool)
    for row, mediator in zip(found, mediators, strict=True):
        for low, high in np.reshape(ranges.get(str(mediator), []), (-1, 2)):
            row |= (low <= masses) & (masses <= high)
    if found.any() and "comparison" in experiment:
        name, comparison = (experiment[key].item() for key in ("experiment", "comparison"))
        warn(f"{name} excludes more than was published: {comparison}")
    return found


def misfits_in_time(model: Model, counts: Array, method: Method) -> bool:
    """Whether a limit rests on times that no signal fits. A drift can cancel a true modulation."""
    if method.is_by_bin or not model.bins.clock.has_times:
        return False
    seen = model.explained(counts)
    return bool(p_value(model.profile(seen, model.fit(seen).x)) < POOR)


def rests_on_few_events(model: Model, counts: Array, signals: Array, method: Method) -> Array:
    """(case): whether formulas exclude a signal (case, bin) that would too often give no event.

    With μ events in all, that has the chance exp(−μ), which must not be above 1 − cl.
    """
    if method.is_by_bin or method.toys:
        return np.zeros(len(signals), bool)
    bins, total = model.bins, signals.sum(1, keepdims=True)
    background = OneShape.of(model.parameters).background_mean(counts)[:, : len(bins)]
    is_noticeable = bins.by_channel(signals) > NEGLIGIBLE * total
    events = (bins.by_channel(signals + background) * is_noticeable).sum(1)
    return (total[:, 0] > 0) & (np.exp(-events) > 1.01 * (1 - method.cl))


def is_beyond_reach(signals: Array, cl: float) -> Array:
    """(case): whether an excluded signal (case, bin) has under −ln(1 − cl) events, or 2.3 at 90%.

    Not even an experiment that has no background and sees nothing could exclude that.
    """
    total = signals.sum(1)
    return (total > 0) & (total < -(1 - NOISE) * np.log(1 - cl))


def is_coarse(models: Model, counts: Array, heights: Array, cl: float) -> Array:
    """(case): whether a finer grid of speeds would move the limit on a halo (case, choice, speed).

    The limit of the best channel stands for the limit of any method.
    """
    rough, fine, in_gaps = map(models.bins.by_channel, models.signal.grid_error(heights))
    allowed = Channels.of(counts, models.bins, models.parameters).rough_limits(cl)
    with np.errstate(invalid="ignore", divide="ignore"):
        moved = best_bin(fine, allowed) / best_bin(rough, allowed) - 1
    return (abs(moved) > COARSE) | (in_gaps > COARSE * rough).any(1)
