"""Reasons to doubt a limit, each of which is a status."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import warn
from hidx.folding.fold import Folded
from hidx.likelihood.halo_sets import AT_REST, Corners
from hidx.likelihood.model import Model
from hidx.materials.process_setting import process_of
from hidx.stages.limit_analyses import Analysis
from hidx.statistics.diagnostics import POOR, p_value
from hidx.statistics.limits import Method
from hidx.statistics.poisson_limits import best_bin

COARSE = 0.05  # the error from the grid of speeds that is flagged
GAP = 20  # km/s: an interval that is wider, and over twice as wide as its neighbour, is a gap
NEGLIGIBLE = 0.01  # of the signal, in a bin


def known_caveats(
    response: xr.Dataset, spectrum: xr.Dataset, folded: Folded, analyses: list[Analysis]
) -> dict[str, xr.Variable]:
    """Those that do not depend on the counts: inputs (F_DM, m_chi, analysis) of a scan."""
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
    if method.is_by_bin or not model.bins.timed.any():
        return False
    seen = model.explained(counts)
    return bool(p_value(model.profile(seen, model.fit(seen).x)) < POOR)


def rests_on_few_events(model: Model, counts: Array, signal: Array, method: Method) -> bool:
    """Whether formulas exclude a `signal` (bin) that would too often give no event at all."""
    if method.is_by_bin or method.toys or not 0 < signal.sum() < np.inf:
        return False
    noticeable = model.bins.channel_total(signal) > NEGLIGIBLE * signal.sum()
    events = (signal + model.background_mean(counts)[: len(signal)])[noticeable].sum()
    return bool(np.exp(-events) > 1.01 * (1 - method.cl))


def is_coarse(model: Model, counts: Array, heights: Array, cl: float) -> bool:
    """Whether a finer grid of speeds would move the limit for step `heights` (choice, speed).

    Halving the grid quadruples its error, which measures it, but not in a gap.
    """
    speeds, response = model.halos.speeds, model.bins.over_time(model.steady_response)
    if len(speeds) == 1:
        return False
    halo = Corners(speeds, heights[:, None], np.ones((1, 1)))
    rough, fine, in_gaps = (
        np.einsum("iccn->i", each.events(response))
        for each in (
            halo,
            replace(halo, smooth=True),
            replace(halo, heights=_in_gaps(halo.heights, speeds)),
        )
    )
    allowed = Method("single_bin", cl).allowed_events(counts, model.bins)
    moved = best_bin(fine, allowed) / best_bin(rough, allowed) - 1
    return bool(abs(moved) > COARSE or (in_gaps > COARSE * rough).any())


def _in_gaps(heights: Array, speeds: Array) -> Array:
    """The steps beside a gap. Below the first speed the response is not known: all of η̃ may be."""
    width = np.diff(speeds)
    beside = np.pad(width, 1, constant_values=np.inf)
    is_gap = (width > GAP) & (width > 2 * np.minimum(beside[:-2], beside[2:]))
    doubtful = heights * (np.append(is_gap, False) | np.append(False, is_gap))
    doubtful[..., 0] = heights.sum(-1) * (speeds[0] > AT_REST)
    return doubtful
