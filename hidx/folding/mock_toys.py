"""The toys of a mock: lazy, and the same for a seed however many are drawn."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.folding.model_settings import signal_errors
from hidx.folding.spectrum_bins import by_bin, real_bins
from hidx.folding.spectrum_nuisances import bins_of
from hidx.likelihood.nuisances import UNNAMED, Nuisances

TOYS_PER_DRAW = 1000  # fixed: the toys of a seed must never change
SIGNAL_STREAM = 1  # so that the counts of a seed do not depend on what else is drawn
CONTROL_STREAM = 2

Draw = Callable[[int, list[int]], Array]  # from the number of toys and their seed to (toy, bin)


def drawn(
    blank: xr.Dataset, signal: Array, signal_error: Any, toys: int, seed: int
) -> dict[str, xr.Variable]:
    """Poisson counts of a `signal` (experiment, bin), and what each toy's controls measure."""
    real = real_bins(blank)
    bins = bins_of(blank, real, signal_errors(signal_error, blank))
    lazy = partial(_lazy, real, toys, seed)
    background, floating = by_bin(blank["background"])[real], bins.constrained
    variables = {"counts": lazy(partial(_counts, signal[real], background, bins.factors))}
    if (floating.components == UNNAMED).any():
        variables["control"] = lazy(partial(_controls, floating, UNNAMED))
    if (floating.components != UNNAMED).any():
        each = [lazy(partial(_controls, floating, n)) for n in range(blank.sizes["component"])]
        variables["component_control"] = xr.Variable.concat(each, "component")
    return variables


def _counts(
    signal: Array, background: Array, factors: Nuisances, toys: int, seed: list[int]
) -> Array:
    gamma = factors.on_bins(factors.draw(toys, np.random.default_rng([*seed, SIGNAL_STREAM])))
    return np.random.default_rng(seed).poisson(gamma * signal + background)


def _controls(floating: Nuisances, component: int, toys: int, seed: list[int]) -> Array:
    """In each bin, one component's measured over its true background."""
    rng, strength = np.random.default_rng([*seed, CONTROL_STREAM]), floating.strength
    measured = rng.poisson(strength, (toys, len(floating))) / strength
    acts = (floating.events != 0).astype(float)
    return 1 + (acts @ ((measured - 1) * (floating.components == component)).T).T


def _lazy(real: Array, toys: int, seed: int, draw: Draw) -> xr.Variable:
    numbers, work = da.arange(toys, chunks=TOYS_PER_DRAW), partial(_block, draw, real, seed)
    chunks = (*numbers.chunks, *real.shape)
    values = da.map_blocks(work, numbers, new_axis=(1, 2), chunks=chunks, meta=np.empty((0, 0, 0)))
    return xr.Variable(("toy", "experiment", "bin"), values)


def _block(draw: Draw, real: Array, seed: int, numbers: Array) -> Array:
    block = np.full((len(numbers), *real.shape), np.nan)
    block[:, real] = draw(len(numbers), [seed, numbers[0]])
    return block
