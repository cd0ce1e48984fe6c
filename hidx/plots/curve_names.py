"""Names written on their curves, where a legend could not tell the curves apart."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D
from matplotlib.text import Text
from scipy.spatial import KDTree

from hidx.arrays import Array

STEP = 2  # points, between the samples of a curve
MAX_SAMPLES = 2000
DARKER = 0.8


class CurveName(Text):
    """It finds its place as it is drawn, since only then are the axes' limits and size final."""

    def __init__(self, line: Line2D, name: str, ink: str) -> None:
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.96, "pad": 0.4}
        super().__init__(text=name, color=ink, size="x-small", ha="center", va="center_baseline")
        self.set(bbox=backing, rotation_mode="anchor", in_layout=False, zorder=4)
        self.line = line
        self.covered: Array = np.empty((0, 2))  # pixels

    def draw(self, renderer: Any) -> None:
        ax, step = self.axes, renderer.points_to_pixels(STEP)
        assert isinstance(ax, Axes)
        self.set_rotation(0)
        size = self.get_window_extent(renderer)
        samples = _samples(ax, self.line, step)
        self.covered = samples[:0]
        if len(samples) < 2:
            return
        length = min(int(size.width / step) + 2, len(samples))
        places = np.lib.stride_tricks.sliding_window_view(samples, length, axis=0).swapaxes(1, 2)
        self.covered = places[np.argmin(self._crowding(ax, places, size.height, step))]
        start, end = self.covered[[0, -1]]
        angle = np.degrees(np.arctan2(*(end - start)[::-1]))
        self.set_rotation((angle + 90) % 180 - 90)
        self.set_position(tuple(ax.transData.inverted().transform(self.covered.mean(axis=0))))
        super().draw(renderer)

    def _crowding(self, ax: Axes, places: Array, height: float, step: float) -> Array:
        """How bad each stretch of the curve is: for what it would hide, and for how it bends."""
        lines = [_samples(ax, line, step) for line in ax.lines if line is not self.line]
        names = names_on(ax)
        placed = [name.covered for name in names[: names.index(self)]]
        cost = _closeness(places, lines, height) + 30 * _closeness(places, placed, 1.5 * height)
        x, y = np.moveaxis(places, 2, 0)
        cost += 10 * ~_inside(ax.bbox.padded(-0.7 * height), x, y)
        for note in set(ax.texts) - set(names):
            cost += 30 * _inside(note.get_window_extent().padded(height), x, y)
        chord = np.linspace(places[:, 0], places[:, -1], places.shape[1], axis=1)
        cost += 2 * np.linalg.norm(places - chord, axis=2) / height
        run, rise = abs(places[:, -1] - places[:, 0]).T
        return cost.mean(axis=1) + 0.1 * np.arctan2(rise, run)


def name_curves(ax: Axes) -> None:
    """Move the label of each line from the legend onto the line, unless none of it is in view."""
    low, high = ax.get_ylim()
    named = [name.line for name in names_on(ax)]
    for line in ax.lines:
        label, y = str(line.get_label()), np.asarray(line.get_xydata())[:, 1]
        is_curve = line.get_linestyle() != "None" and ((low < y) & (y < high)).sum() > 1
        if is_curve and line not in named and label and not label.startswith("_"):
            # Light colours are too faint for small letters.
            ink = to_hex(tuple(DARKER * np.array(to_rgb(line.get_color()))))
            ax.add_artist(CurveName(line, label, ink))
            line.set_label(f"_{label}")


def names_on(ax: Axes) -> list[CurveName]:
    return [artist for artist in ax.texts if isinstance(artist, CurveName)]


def _samples(ax: Axes, line: Line2D, step: float) -> Array:
    """Evenly spaced pixels of a line, inside the axes."""
    pixels = line.get_transform().transform(np.asarray(line.get_xydata()))
    pixels = pixels[np.isfinite(pixels).all(axis=1)]
    if len(pixels) < 2:
        return pixels[:0]
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(pixels, axis=0), axis=1)))
    even = np.arange(0, along[-1], max(step, along[-1] / MAX_SAMPLES))
    x, y = (np.interp(even, along, coordinate) for coordinate in pixels.T)
    return np.column_stack([x, y])[_inside(ax.bbox, x, y)]


def _inside(box: Any, x: Array, y: Array) -> Array:
    return (box.x0 <= x) & (x <= box.x1) & (box.y0 <= y) & (y <= box.y1)


def _closeness(places: Array, obstacles: list[Array], reach: float) -> Array:
    """From 1 on top of an obstacle to 0 at `reach` from all."""
    distance, _ = KDTree(np.vstack([np.empty((0, 2)), *obstacles])).query(places)
    return (1 - distance / reach).clip(0)
