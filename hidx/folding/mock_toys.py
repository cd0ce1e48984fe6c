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
from hidx.folding.spectrum_parameters import parameters_of
from hidx.likelihood import toys as generator
from hidx.likelihood.parameters import NAMED, UNNAMED, Parameters

TOYS_PER_DRAW = 1000  # This is fixed, since the toys of a seed must never change.
SIGNAL_STREAM = 1  # With separate streams, a seed's counts do not depend on what else is drawn.
CONTROL_STREAM = 2

Draw = Callable[[int, list[int]], Array]  # from the number of toys and their seed to (toy, bin)


def drawn(
    blank: xr.Dataset, signal: Array, signal_error: Any, toys: int, seed: int
) -> tuple[dict[str, xr.Variable], dict[str, Array]]:
    """Poisson counts of a `signal` (experiment, bin), and what each toy's controls measure.

    They are variables of a spectrum, with the labels of their axes.
    """
    real = real_bins(blank)
    parameters = parameters_of(blank, real, signal_errors(signal_error, blank))
    mean = parameters.with_controls((signal + by_bin(blank["background"]))[real])
    rows = partial(_rows, parameters, generator.Truth(mean, signal[real]))
    lazy = partial(_lazy, real, toys, seed)
    components = parameters.components[parameters.is_measured]
    variables = {"counts": lazy(partial(_counts, parameters, rows))}
    if (components == UNNAMED).any():
        variables["control"] = lazy(partial(_controls, parameters, rows, UNNAMED))
    if (components >= 0).any():
        numbers = range(blank.sizes["component"])
        each = [lazy(partial(_controls, parameters, rows, number)) for number in numbers]
        variables["component_control"] = xr.Variable.concat(each, "component")
    is_named = parameters.is_measured & (parameters.components == NAMED)
    if is_named.any():
        draw = partial(_measurements, parameters, rows, is_named)
        measured = _lazy(np.ones(is_named.sum(), bool), toys, seed, draw, dims=("constraint",))
        variables["nuisance_control"] = measured
    return variables, {"constraint": parameters.names[is_named].astype(str)}


def _rows(parameters: Parameters, truth: generator.Truth, toys: int, seed: list[int]) -> Array:
    """(toy, row)."""
    streams = (seed, [*seed, SIGNAL_STREAM], [*seed, CONTROL_STREAM])
    of_counts, of_signal, of_controls = map(np.random.default_rng, streams)
    mean = truth.mean_with(generator.draw_factors(parameters, toys, of_signal))
    return generator.draw_counts(parameters, mean, of_counts, of_controls)


def _counts(parameters: Parameters, rows: Draw, toys: int, seed: list[int]) -> Array:
    return rows(toys, seed)[:, : parameters.bins]


def _controls(
    parameters: Parameters, rows: Draw, component: int, toys: int, seed: list[int]
) -> Array:
    """In each bin, one component's measured over its true background."""
    measured = parameters.measured_values(rows(toys, seed))
    term, parameter, _ = parameters.effects
    own = (parameters.is_measured & (parameters.components == component))[parameter]
    ratios = np.ones((toys, parameters.bins))
    ratios[:, parameters.terms.bin[term[own]]] = measured[:, parameter[own]]
    return ratios


def _measurements(
    parameters: Parameters, rows: Draw, chosen: Array, toys: int, seed: list[int]
) -> Array:
    return parameters.as_shown(parameters.measured_values(rows(toys, seed)))[:, chosen]


def _lazy(
    real: Array, toys: int, seed: int, draw: Draw, dims: tuple[str, ...] = ("experiment", "bin")
) -> xr.Variable:
    numbers, work = da.arange(toys, chunks=TOYS_PER_DRAW), partial(_block, draw, real, seed)
    chunks = (*numbers.chunks, *real.shape)
    new_axes, meta = list(range(1, len(chunks))), np.empty((0,) * len(chunks))
    values = da.map_blocks(work, numbers, new_axis=new_axes, chunks=chunks, meta=meta)
    return xr.Variable(("toy", *dims), values)


def _block(draw: Draw, real: Array, seed: int, numbers: Array) -> Array:
    block = np.full((len(numbers), *real.shape), np.nan)
    block[:, real] = draw(len(numbers), [seed, numbers[0]])
    return block
