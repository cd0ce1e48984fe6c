"""A form factor F_DM(q) of the user's own, known by its values on one grid of q in eV.

A function or a table is sampled once. Everything is then computed from the samples, so a response
that records them holds the whole model.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hidx.arrays import Array
from hidx.errors import HidxError

LEAST_DECADE, LAST_DECADE, PER_DECADE = -3, 10, 200
Q = 10.0 ** (np.arange(LEAST_DECADE * PER_DECADE, LAST_DECADE * PER_DECADE + 1) / PER_DECADE)
LOG_STEP = np.log(10) / PER_DECADE
LARGEST = 1e100  # the square of a larger value could overflow in a rate
BITS = 30  # that are kept of each value, so that two machines' samples are the same


@dataclass(frozen=True, eq=False)
class TabulatedMediator:
    """|F_DM| at each of `Q`. It is NaN where it is not known, or not finite."""

    label: str
    values: Array

    def __str__(self) -> str:
        return self.label

    @property
    def fingerprint(self) -> float:
        """A whole number that identifies the values."""
        values = np.nan_to_num(self.values, nan=-1).astype("<f8")
        return float(int(hashlib.sha256(values.tobytes()).hexdigest()[:12], 16))

    @property
    def description(self) -> dict[str, Any]:
        return {"label": self.label, "fingerprint": int(self.fingerprint)}

    def squared(self, q: Array) -> Array:
        """F_DM², and 0 where it is not known: a process checks first that it needs none of that."""
        return np.asarray(np.interp(np.log(q), np.log(Q), np.nan_to_num(self.values) ** 2))

    def _has_no_formula(self, **_: Any) -> NoReturn:
        raise HidxError(
            f"this computation needs a mediator's mass and power, but F_DM {self.label!r} is a "
            "table or a function; a process gets its values from mediator.squared(q)"
        )

    # A process that reads these would otherwise leave the table out, or a factor of its own.
    mass = power = property(_has_no_formula)
    _replace = _has_no_formula


def from_function(label: str, function: Callable[[Any], Any]) -> TabulatedMediator:
    """From a function of q in eV."""
    values = np.abs(sampled(function, Q, "q in eV"))
    return _tabulated(label, np.where(_at_poles(values), np.nan, values))


def sampled(function: Callable[[Any], Any], points: Array, argument: str) -> Array:
    """A user's function, which may take an array or one number at a time; NaN where it fails."""
    with np.errstate(all="ignore"):
        try:
            return np.broadcast_to(function(points.copy()), points.shape).astype(complex)
        except (TypeError, ValueError, ArithmeticError):
            return np.array([_value_at(function, point, argument) for point in points.tolist()])


def _value_at(function: Callable[[Any], Any], point: float, argument: str) -> complex:
    try:
        return complex(function(point))
    except (ValueError, ArithmeticError):  # as outside the range of an interpolation
        return np.nan
    except TypeError as error:
        raise HidxError(f"the function must take {argument} and give a number: {error}") from None


def _at_poles(values: Array) -> Array:
    """A pole falls between two samples, and shows as a spike that the grid does not resolve."""
    around = sliding_window_view(np.pad(values, 10, constant_values=np.inf), 21)
    beside = np.delete(around, [9, 10, 11], axis=1).max(axis=1)
    return np.asarray(values / 2 > np.maximum(beside, 1 / LARGEST))


def from_table(label: str, q: Array, values: Array) -> TabulatedMediator:
    """A power law between each two points, or a straight line if one of their numbers is 0."""
    if q.ndim != 1 or q.shape != values.shape or len(q) < 2:
        raise HidxError("a table needs two or more momenta, and one value for each")
    order = np.argsort(q)
    q, values = q[order], values[order]
    if not (np.isfinite(q).all() and q[0] >= 0 and (np.diff(q) > 0).all()):
        raise HidxError("the momenta must be distinct, finite and not negative")
    if (is_bad := ~np.isfinite(values) | (values < 0)).any():
        raise HidxError(
            f"it is {values[is_bad][0]:g} at q = {q[is_bad][0]:g} eV; give |F_DM|, which is "
            "finite, and not its logarithm"
        )
    with np.errstate(all="ignore"):
        power_law = np.exp(np.interp(np.log(Q), np.log(q), np.log(values)))
    has_zero = np.interp(Q, q, (values == 0) | (q == 0)) > 0
    values = np.where(has_zero, np.interp(Q, q, values), power_law)
    # The samples next to each end hold its value, so that all of the table's range is known.
    margin = np.exp(2 * LOG_STEP)
    return _tabulated(label, np.where((q[0] / margin < Q) & (q[-1] * margin > Q), values, np.nan))


def _tabulated(label: str, values: Array) -> TabulatedMediator:
    mantissa, exponent = np.frexp(np.where(values < LARGEST, values, np.nan))
    rounded = np.ldexp(np.round(mantissa * 2**BITS), exponent - BITS)
    if not (rounded > 0).any():
        raise HidxError(f"F_DM {label!r} is zero or not finite at every q from 1 meV to 10 GeV")
    return TabulatedMediator(label, rounded)


def sums_from_least(weights: Array) -> Array:
    """The integral up to each edge of some cells, but for a constant.

    It starts at the cell of least weight, since a steep F_DM's other cells would swamp that one.
    """
    start = least_cell(weights)
    below = np.cumsum(weights[:start][::-1])[::-1]
    return np.concatenate([-below, [0], np.cumsum(weights[start:])])


def least_cell(weights: Array) -> int:
    """The place of the least weight that is not 0."""
    return int(np.argmin(np.where(weights > 0, weights, np.inf)))
