"""The toys of a mock: lazy, and the same for a seed however many are drawn."""

from collections.abc import Callable
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.likelihood.bins import Bins
from hidx.likelihood.signal_errors import draw_factors

TOYS_PER_DRAW = 1000  # fixed: the toys of a seed must never change
SIGNAL_STREAM, CONTROL_STREAM = (
    1,
    2,
)  # so that the counts of a seed do not depend on what else is drawn

Draw = Callable[[int, list[int]], Array]  # from the number of toys and their seed to (toy, bin)


def counts(signal: Array, bins: Bins, real: Array, toys: int, seed: int) -> xr.Variable:
    """Poisson counts. `signal` has the events of the `real` bins."""
    return _lazy(partial(_counts, signal=signal, bins=bins), real, toys, seed)


def controls(bins: Bins, real: Array, toys: int, seed: int) -> xr.Variable:
    """What each toy's control measurements find for the backgrounds, over their true values."""
    return _lazy(partial(_controls, bins=bins), real, toys, seed)


def _counts(toys: int, seed: list[int], *, signal: Array, bins: Bins) -> Array:
    factors = draw_factors(bins, toys, np.random.default_rng([*seed, SIGNAL_STREAM]))
    return np.random.default_rng(seed).poisson(factors * signal + bins.background)


def _controls(toys: int, seed: list[int], *, bins: Bins) -> Array:
    rng = np.random.default_rng([*seed, CONTROL_STREAM])
    return bins.for_each_bin(rng.poisson(bins.control, (toys, len(bins.scales))) / bins.control)


def _lazy(draw: Draw, real: Array, toys: int, seed: int) -> xr.Variable:
    numbers = da.arange(toys, chunks=TOYS_PER_DRAW)
    values = da.map_blocks(
        partial(_block, draw=draw, real=real, seed=seed),
        numbers,
        new_axis=(1, 2),
        chunks=(*numbers.chunks, *real.shape),
        meta=np.empty((0, 0, 0)),
    )
    return xr.Variable(("toy", "experiment", "bin"), values)


def _block(numbers: Array, *, draw: Draw, real: Array, seed: int) -> Array:
    block = np.full((len(numbers), *real.shape), np.nan)
    block[:, real] = draw(len(numbers), [seed, numbers[0]])
    return block
