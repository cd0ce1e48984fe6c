"""The one root search: where a rising function of a positive quantity passes zero."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hidx.arrays import Array

MAX_ROUNDS = 200
PATIENCE = 12  # After so many secant steps every other one bisects, in case of a kink.
LONG_STRIDE = 3.0


def crossing(
    excess: Callable[[Array], Any],
    start: Array | float,
    *,
    lowest: Array | float = 1e-12,
    highest: Array | float = 1e30,
    precision: Array | float = 1e-6,
    stride: Array | float = LONG_STRIDE,
) -> Array:
    """The x at which `excess` becomes positive, or true, to a relative `precision`.

    Each entry of `start` is a search of its own, and `excess` maps an array of that shape to
    another. A search steps by the factor `stride`, which grows if it is short, until the sign
    changes. It then narrows that bracket on a logarithmic axis. It gives `lowest` if the function
    is positive even there, inf if it is not at `highest`, and NaN if the function does. For a
    function that says yes or no, the result is a yes.
    """
    x = np.clip(np.asarray(start, float), lowest, highest)
    low, high = np.zeros(x.shape), np.full(x.shape, np.inf)
    under, over = np.full(x.shape, -np.inf), np.full(x.shape, np.inf)
    pull, was_past = np.ones(x.shape), np.zeros(x.shape, bool)
    is_open, has_failed = np.ones(x.shape, bool), np.zeros(x.shape, bool)
    for number in range(MAX_ROUNDS):
        value = np.asarray(excess(x))
        is_past = value > 0
        if value.dtype == bool:
            value = np.where(value, np.inf, -np.inf)
        has_failed |= is_open & np.isnan(value)
        is_open &= ~has_failed
        falls, rises = is_open & is_past, is_open & ~is_past
        high, over = np.where(falls, x, high), np.where(falls, value, over)
        low, under = np.where(rises, x, low), np.where(rises, value, under)
        is_open &= (high > (1 + precision) * low) & (high > lowest) & (low < highest)
        if not is_open.any():
            break
        # An end that stays counts half as much each time (the Illinois rule), so both close in.
        is_stuck = (is_past == was_past) & (low > 0) & np.isfinite(high)
        pull, was_past = np.where(is_stuck, pull * np.where(is_past, 0.5, 2), 1), is_past
        share = 0.5 if number > PATIENCE and number % 2 else _secant(pull * under, over, 0.5)
        inside = _between(low, high, share, margin=precision / 2)
        trial = np.where(low == 0, x / stride, np.where(np.isinf(high), x * stride, inside))
        x = np.where(is_open, np.clip(trial, lowest, highest), x)
        stride = np.maximum(stride, np.minimum(stride**2, LONG_STRIDE))
    is_bracketed = (low > 0) & np.isfinite(high)
    root = np.where(is_bracketed, _between(low, high, _secant(under, over, 1)), high)
    return np.where(has_failed, np.nan, root)


def _secant(under: Array, over: Array, otherwise: float) -> Array:
    """How far along a bracket the line through its ends is zero."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(under + over), under / (under - over), otherwise)


def _between(low: Array, high: Array, share: Array | float, margin: Array | float = 0) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.clip(low * (high / low) ** share, low * (1 + margin), high / (1 + margin))
