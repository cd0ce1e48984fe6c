"""The arguments of a call to a `Likelihood`: checked, and broadcast to a list of points."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.settings import amount
from hidx.errors import HidxError, unknown, within
from hidx.likelihood.parameters import Parameters

ROUNDING = 1e-9  # A mass may be outside the grid by this share, as 10**log10(m) can be.


class Arguments(NamedTuple):
    masses: Array  # (point), in MeV
    sigmas: Array  # (point), in cm²
    held: tuple[int, ...]  # the places of the fixed parameters
    values: Array  # (point, held)
    shape: tuple[int, ...]  # that the points had
    labelled: xr.DataArray | None  # with their axes, if they came as data arrays


def cross_section_of(name: str, given: dict[str, Any]) -> Any:
    """The cross section that the response's process has. The other may not be given."""
    for other, value in given.items():
        if other != name and value is not None:
            raise HidxError(f"this response's cross section is {name}, not {other}")
    if given[name] is None:
        raise HidxError(f"{name} is missing: the cross section in cm²")
    return given[name]


def read_arguments(
    m_chi: Any, cross_section: tuple[str, Any], fixed: Any, grid: Array, parameters: Parameters
) -> Arguments:
    """`grid` holds the response's masses, and `parameters` what `fixed` may name."""
    if not isinstance(fixed := {} if fixed is None else fixed, Mapping):
        raise HidxError('fixed takes values by name, like {"Compton": 1.1}')
    held = tuple(_place_of(name, parameters.names) for name in fixed)
    if len(set(held)) < len(held):
        raise HidxError(f"fixed names one parameter twice, among {', '.join(fixed)}")
    names = ["m_chi", cross_section[0], *fixed]
    given, labelled = _by_labels([m_chi, cross_section[1], *fixed.values()])
    table = _broadcast(names, list(map(_numbers, names, given, ["MeV", "cm^2", *[""] * len(held)])))
    rows = table.reshape(len(names), -1)
    if held:
        rows[2:] = parameters.from_shown(rows[2:].T, list(held)).T
    if rows.size:
        _check_ranges(names, rows, grid)
    return Arguments(rows[0], rows[1], held, rows[2:].T, table.shape[1:], labelled)


def _place_of(name: str, parameters: Array) -> int:
    """By its whole name, or without its experiment's if no other experiment has the same."""
    if name in (names := parameters.tolist()):
        return int(names.index(name))
    places = [place for place, whole in enumerate(names) if whole.endswith(f": {name}")]
    if not places:
        raise unknown("parameter", name, names)
    if len(places) > 1:
        listed = ", ".join(map(repr, parameters[places]))
        raise HidxError(f"the parameter {name!r} could be any of {listed}; give its whole name")
    return places[0]


def _by_labels(given: list[Any]) -> tuple[list[Any], xr.DataArray | None]:
    """Data arrays broadcast by the names of their axes, and not by position."""
    arrays = [each for each in given if isinstance(each, xr.DataArray) and each.ndim]
    if not arrays:
        return given, None
    if len(arrays) < sum(np.ndim(each) > 0 for each in given):
        raise HidxError("some arrays have named axes and some have none; give all in one way")
    try:
        wide = xr.broadcast(*xr.align(*arrays, join="exact"))
    except ValueError:
        raise HidxError("the arrays have different labels along an axis that they share") from None
    labels = {name: index for each in wide for name, index in each.indexes.items()}
    values = iter(wide)
    blank = xr.DataArray(np.empty(wide[0].shape), labels, wide[0].dims)
    return [next(values) if np.ndim(each) else each for each in given], blank


def _numbers(name: str, value: Any, unit: str) -> Array:
    if isinstance(value, float):
        return np.asarray(value)
    if not hasattr(value, "unit") and (numbers := np.asarray(value)).dtype.kind in "fiu":
        return numbers
    if np.ndim(value):
        return np.array([_numbers(name, each, unit) for each in value])
    with within(name):
        return np.asarray(amount(value, unit, zero=True))


def _broadcast(names: list[str], arrays: list[Array]) -> Array:
    """(argument, ...)."""
    shapes = {array.shape for array in arrays}
    try:
        return np.array(arrays if len(shapes) == 1 else np.broadcast_arrays(*arrays), float)
    except ValueError:
        listed = ", ".join(f"{n} {array.shape}" for n, array in zip(names, arrays, strict=True))
        raise HidxError(f"these shapes do not broadcast: {listed}") from None


def _check_ranges(names: list[str], rows: Array, grid: Array) -> None:
    least, most = rows.min(1).tolist(), rows.max(1).tolist()
    for mass in (least[0], most[0]):
        if not grid[0] * (1 - ROUNDING) <= mass <= grid[-1] * (1 + ROUNDING):
            raise HidxError(
                f"m_chi = {mass:.10g} MeV is outside the response's range, {grid[0]:.10g} to "
                f"{grid[-1]:.10g} MeV; keep within that, or make the response with more masses"
            )
    for name, low, high in zip(names[1:], least[1:], most[1:], strict=True):
        if low < 0:
            raise HidxError(f"{name} cannot be negative, and is {low:g}")
        if not high < np.inf:
            raise HidxError(f"{name} must be a finite number, not {high:g}")
