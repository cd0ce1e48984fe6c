"""The axis of masses: it spans every layer's grid, in the unit that the user chose.

A view always draws in its product's own unit. `convert` then scales what it drew.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Affine2D

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.physics.units import factor
from hidx.plots.curve_names import CurveName

UNITS = ("eV", "keV", "MeV", "GeV")


@dataclass
class MassAxis:
    name: str
    own_unit: str  # of the products
    grid: Array  # all their masses, rising
    shown_unit: str | None = None


_axes: "WeakKeyDictionary[Axes, MassAxis]" = WeakKeyDictionary()


def log_x(ax: Axes, grid: Array) -> None:
    """Limits from the grid, since the curves may be infinite everywhere."""
    margin = 1 if len(grid) > 1 else 2
    ax.set(xlim=(grid[0] / margin, grid[-1] * margin), xscale="log")
    if 1e-3 <= grid[0] <= grid[-1] < min(200 * grid[0], 1e5):  # powers of ten would collide
        wide = grid[-1] * margin**2 > 4 * grid[0]
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if wide else MaxNLocator(6))
        ax.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())


def span_masses(ax: Axes, masses: Array, name: str, unit: str) -> None:
    """Make the x axis one of mass, wide enough for these masses and for all earlier layers."""
    axis = _axes.setdefault(ax, MassAxis(name, unit, masses))
    if axis.own_unit != unit:
        raise HidxError("absorption and scattering have different masses; give each its own panel")
    axis.grid = np.union1d(axis.grid, masses)
    log_x(ax, axis.grid)
    ax.set_xlabel(f"{name} [{unit}]")


def convert(ax: Axes, layer: Iterable[Artist], unit: str | None) -> None:
    """Show a layer that was just drawn in `unit`, or else in that of the earlier layers."""
    if (axis := _axes.get(ax)) is None:
        if unit:
            raise HidxError("mass_unit has no effect: this figure has no axis of masses")
        return
    if unit and axis.shown_unit not in (None, unit):
        raise HidxError(f"these axes are in {axis.shown_unit}; give mass_unit to their first layer")
    axis.shown_unit = unit or axis.shown_unit or axis.own_unit
    if axis.shown_unit == axis.own_unit:
        return
    scale = factor(axis.own_unit, axis.shown_unit)
    for artist in layer:
        placed = Artist.get_transform(artist)
        is_along_x = placed is ax.transData or placed is ax.get_xaxis_transform()
        if is_along_x and not isinstance(artist, CurveName):  # a name follows its curve
            artist.set_transform(Affine2D().scale(scale, 1) + placed)
    log_x(ax, scale * axis.grid)
    ax.set_xlabel(f"{axis.name} [{axis.shown_unit}]")
