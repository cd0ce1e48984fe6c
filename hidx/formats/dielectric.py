"""What can be wrong with a table of ε: holes, and the other sign of its imaginary part."""

from dataclasses import replace

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.formats.grids import Grid

FEW = 0.01  # of the values


def holes(grid: Grid) -> str:
    """How many values are not numbers, and where; or nothing."""
    missing = ~np.isfinite(grid.values)
    if not missing.any():
        return ""
    momenta = np.flatnonzero(missing.any(axis=0))
    runs = np.split(momenta, np.flatnonzero(np.diff(momenta) > 1) + 1)
    places = [
        f"q = {_span(grid.q[run])} with E = {_span(grid.energy[missing[:, run].any(axis=1)])}"
        for run in runs[:3]
    ]
    where = ", and at ".join(places + ["others"] * (len(runs) > 3))
    return f"{missing.sum()} of its {missing.size} values of ε are not numbers, at {where}"


def _span(points: Array) -> str:
    return f"{points[0]:.5g} eV" if len(points) == 1 else f"{points[0]:.5g} to {points[-1]:.5g} eV"


def without_holes(grid: Grid, name: str, *, asked: bool) -> Grid:
    """A few holes are interpolated along the energy. More are, along q first, only if asked."""
    missing = ~np.isfinite(grid.values)
    if not missing.any():
        return grid
    many = missing.mean() > FEW or missing.all(axis=0).any()
    if many and not asked:
        raise HidxError(f"{holes(grid)}; set interpolate_missing to interpolate over them")
    if not asked:
        warn(f"{name}: {missing.sum()} missing values of ε are interpolated along the energy")
    epsilon = grid.values.copy()
    for part in (epsilon.real, epsilon.imag):
        if many:
            _fill_along_q(grid.q, part)
        for column in np.flatnonzero(~np.isfinite(part).all(axis=0)):
            if not (known := np.isfinite(part[:, column])).any():
                raise HidxError(
                    f"ε has no value at q = {grid.q[column]:.5g} eV, nor on both sides of it to "
                    "interpolate between; remove those rows"
                )
            part[:, column] = np.interp(grid.energy, grid.energy[known], part[known, column])
    return replace(grid, values=epsilon)


def _fill_along_q(q: Array, part: Array) -> None:
    """Between known values; in the logarithm if both are positive, since Im ε falls steeply."""
    for row in part:
        known, missing = np.isfinite(row), ~np.isfinite(row)
        if not known.any():
            continue
        logs = np.log(np.where(row[known] > 0, row[known], np.nan))
        linear, in_logs = (
            np.interp(q[missing], q[known], values, left=np.nan, right=np.nan)
            for values in (row[known], logs)
        )
        row[missing] = np.where(np.isnan(in_logs), linear, np.exp(in_logs))


def check_sign(grid: Grid, name: str) -> None:
    """A negative Im ε counts as zero, which is right only for noise."""
    negative = grid.values.imag < 0
    share = -grid.values.imag[negative].sum() / (abs(grid.values.imag).sum() or 1)
    if share > 0.5:
        raise HidxError(
            "Im ε is mostly negative; hidx needs ε₁ + iε₂ with ε₂ ≥ 0, so flip its sign"
        )
    if share > FEW:
        warn(f"{name}: {negative.sum()} negative values of Im ε ({share:.0%} of it) count as 0")
