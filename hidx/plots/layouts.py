"""A recipe's figure, from its panels to the bytes of its files."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg

from hidx.plots.figure import DPI, panels, plot, print_figure
from hidx.plots.style import text

INPUTS = ("response", "spectrum")  # options of a view, which may name steps


def rendered(
    layout: Sequence[Mapping[str, Any]], products: Mapping[str, xr.Dataset]
) -> dict[str, bytes]:
    """The figure as "png" and as "pdf". Each of its panels lays products over one another."""
    figure, axes = panels(len(layout))
    for ax, panel in zip(axes, layout, strict=True):
        _draw_panel(ax, panel, products)
    # Left to itself, matplotlib would draw all of the figure once more to lay out each file.
    FigureCanvasAgg(figure)
    figure.set_dpi(DPI)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
    files = {form: io.BytesIO() for form in ("png", "pdf")}
    for form, file in files.items():
        print_figure(figure, file, form)
    return {form: file.getvalue() for form, file in files.items()}


def _draw_panel(ax: Axes, panel: Mapping[str, Any], products: Mapping[str, xr.Dataset]) -> None:
    for layer in panel["layers"]:
        steps = [key for key in INPUTS if str(layer.get(key)) in products]
        choices = layer | {key: products[layer[key]] for key in steps}
        plot(products[choices.pop("step")], ax, **choices)
    for x in panel["marks"]:
        ax.axvline(x, color="0.5", linestyle=":", lw=1)
    ax.set(**{key: panel[key] for key in ("yscale", "xlim", "ylim") if panel[key]})
    if panel["title"]:
        ax.set_title(text(panel["title"]), y=1)
