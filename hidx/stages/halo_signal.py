"""The signal of a given halo on the response's grid of speeds, and the error of that grid."""

import numpy as np

from hidx.arrays import Array
from hidx.errors import warn
from hidx.folding.fold import grid_to
from hidx.halos.galactic import fastest, seasonal_heights, through_the_year
from hidx.halos.one_halo import Halo
from hidx.likelihood.model import Model
from hidx.statistics.limits import Method, size_limit

COARSE = 0.05  # the error from the grid of speeds that is flagged
GAP = 20  # km/s: an interval that is wider, and over twice as wide as its neighbour, is a gap


def halo_steps(halo: Halo, speeds: Array, with_times: bool) -> Array:
    """(3, [phase,] speed): the halo's steps on the whole grid, on every other speed, and in gaps.

    Halving the grid quadruples its error, which measures it, but not in a gap.
    """
    etas = through_the_year(halo) if with_times else [halo.eta]
    end = fastest(etas) if with_times else halo.speeds[-1]
    if end > speeds[-1] + 1:
        warn(
            f"the halo reaches past the last speed, {speeds[-1]:g} km/s, so limits at low masses "
            f"are too weak. Make the response with {grid_to(end, speeds)}"
        )
    halved, every_other = np.zeros((len(etas), len(speeds))), slice((len(speeds) + 1) % 2, None, 2)
    halved[:, every_other] = seasonal_heights(etas, speeds[every_other])
    whole = seasonal_heights(etas, speeds)
    steps = np.stack([whole, halved, _in_gaps(whole, speeds)])
    return steps if with_times else steps[:, 0]


def _in_gaps(heights: Array, speeds: Array) -> Array:
    """The steps beside a gap. Below the first speed the response is not known: all of η̃ may be."""
    width = np.diff(speeds)
    beside = np.pad(width, 1, constant_values=np.inf)
    is_gap = (width > GAP) & (width > 2 * np.minimum(beside[:-2], beside[2:]))
    doubtful = heights * (np.append(is_gap, False) | np.append(False, is_gap))
    doubtful[..., 0] = heights.sum(-1)
    return doubtful


def halo_signal(model: Model, counts: Array, heights: Array, cl: float) -> tuple[Model, bool]:
    """The halo's signal for each choice of tables, and whether the speeds are too coarse for it."""
    whole, halved, in_gaps = (model.signal_of(each) for each in heights)
    # Richardson's extrapolation: with 1e5 events the grid's 0.1% would spoil the coverage.
    signal = Model.of_shapes(np.clip((4 * whole - halved) / 3, whole / 2, 2 * whole), model.bins)
    fine, rough = (
        size_limit(each, counts, Method("single_bin", cl))[0]
        for each in (signal, Model.of_shapes(whole, model.bins))
    )
    unseen = in_gaps > COARSE * whole
    return signal, bool(np.isfinite(fine) and (abs(fine / rough - 1) > COARSE or unseen.any()))
