"""What all figures share: colours, labels, and bands that may reach zero or infinity."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.plots.curve_names import name_curves, names_on
from hidx.products.words import mediator_in_words

# Okabe and Ito's palette, which readers with colour blindness can tell apart; then darker ones.
FIRST_HUES = ("#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7", "#56B4E9")
MORE_HUES = ("#332288", "#882255", "#999933", "#117733", "#AA4499", "#664400")
COLOURS = (*FIRST_HUES, "#000000", "#999999", *MORE_HUES)
HUES = (*FIRST_HUES, *MORE_HUES)  # for figures in which black and grey mean something else
DASHES = ("-", "--", "-.", ":")
MASS = r"$m_\chi$"
SPEED = r"$v_\mathrm{min}$ [km/s]"
ETA = r"$\tilde\eta$ [1/year]"
ELECTRONS = r"electrons freed, $n_e$"
LEGENDS = ("box", "along", "none")
LONG_ENTRY = 35  # characters, in a legend
MAX_CURVES = 32
FAR = 1e100  # stands for inf, and its inverse for 0, on a logarithmic axis

_drawn: "WeakKeyDictionary[Axes, int]" = WeakKeyDictionary()
_legends: "WeakKeyDictionary[Axes, str]" = WeakKeyDictionary()
_spans: "WeakKeyDictionary[Axes, tuple[float, float]]" = WeakKeyDictionary()


def text(label: object) -> str:
    """A user's words as they are: not mathematics, and not hidden from the legend by a _."""
    plain = str(label).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain


def colour(chosen: Any) -> Any:
    """A number counts along the palette."""
    return COLOURS[chosen % len(COLOURS)] if isinstance(chosen, int) else chosen


def tint(color: Any, strength: float) -> tuple[float, ...]:
    """As the colour looks on white with this opacity, but opaque."""
    return tuple(1 - strength * (1 - part) for part in to_rgb(color))


@dataclass(frozen=True)
class Pen:
    """The axes to draw on, and what the user chose of the look."""

    ax: Axes
    label: str | None = None
    color: str | int | None = None
    linestyle: str | None = None
    palette: tuple[str, ...] = COLOURS  # taken in turn, unless the user chose a colour

    def curves(
        self, product: xr.Dataset, *dims: str
    ) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
        """Each combination of labels along `dims`, computed, with its legend entry and style."""
        dims = tuple(dim for dim in dims if dim in product.dims)
        if (count := np.prod([product.sizes[dim] for dim in dims])) > MAX_CURVES:
            raise HidxError(f"{count} curves are too many; select along {' or '.join(dims)}")
        product = product.compute()
        named = [d for d in dims if self.label is None or product.sizes[d] > 1]
        for index in itertools.product(*(range(product.sizes[dim]) for dim in dims)):
            part = product.isel(dict(zip(dims, index, strict=True)))
            words = [self.label, *(_name(dim, part[dim].item()) for dim in named)]
            number = _drawn.get(self.ax, 0)
            _drawn[self.ax] = number + 1
            turn = number // len(FIRST_HUES)  # past the first hues, dashes help to tell them apart
            color = self.palette[number % len(self.palette)] if self.color is None else self.color
            yield (
                part,
                {
                    "label": text(", ".join(word for word in words if word)),
                    "color": colour(color),
                    "linestyle": self.linestyle or DASHES[turn % len(DASHES)],
                },
            )

    def span(self, values: Any, below: float = 3, above: float = 3, decades: float = 30) -> None:
        """Widen a logarithmic y axis to show the finite, positive values."""
        values = np.ravel(values)
        values = values[np.isfinite(values) & (values > 0)]
        if self.ax.get_yscale() != "log":
            self.ax.set(ylim=(1e-3, 1), yscale="log")
        if values.size:
            low, high = _spans.get(self.ax, (np.inf, 0))
            least = max(values.min(), values.max() / 10**decades)
            _spans[self.ax] = min(low, least / below), max(high, values.max() * above)
            self.ax.set_ylim(*_spans[self.ax])

    def hold(self, limits: Any, below: float) -> None:
        """Widen the y axis to show every finite point of a limit, however steeply it rises."""
        self.span(limits, below, 2, decades=np.inf)

    def band(self, edges: Array, lower: Array, upper: Array, color: str) -> None:
        """Shade between steps. An open end runs off the axes, and inf gets arrowheads."""
        known = ~np.isnan(lower)
        x = np.repeat(edges, 2)[1:-1][np.repeat(known, 2)]
        low, high = (np.repeat(end[known].clip(1 / FAR, FAR), 2) for end in (lower, upper))
        outline = np.column_stack([np.append(x, x[::-1]), np.append(low, high[::-1])])
        shade = PolyCollection([outline], facecolor=color, alpha=0.25, linewidth=0)
        self.ax.add_collection(shade, autolim=False)
        marks = ((edges[1:] + edges[:-1]) / 2)[np.isinf(upper)][:: 1 + len(upper) // 40]
        if marks.size:
            top = self.ax.get_xaxis_transform()
            self.ax.plot(marks, 0 * marks + 0.985, "^", ms=4, color=color, transform=top)
            self.ax.plot([], [], "^", ms=4, color="grey", label="no upper bound")

    def between(self, x: Any, lower: Any, upper: Any, **look: Any) -> list[PolyCollection]:
        """Shade each stretch that has no NaN. An end of 0 or inf runs off the axes."""
        x, low, high = (
            np.asarray(x),
            *(np.clip(np.asarray(e), 1 / FAR, FAR) for e in (lower, upper)),
        )
        changes = np.flatnonzero(np.diff(~np.isnan(low + high), prepend=False, append=False))
        shades = []
        for part in itertools.starmap(slice, changes.reshape(-1, 2)):
            outline = [np.append(x[part], x[part][::-1]), np.append(low[part], high[part][::-1])]
            shades.append(PolyCollection([np.transpose(outline)], lw=0, **look))
            self.ax.add_collection(shades[-1], autolim=False)
        return shades

    def finish(self, legend: str | None = None) -> None:
        """One legend entry for each label, however many layers drew it.

        `legend` is one of `LEGENDS`, and holds for the later layers too.
        """
        legend = _legends[self.ax] = legend or _legends.get(self.ax, "box")
        if earlier := self.ax.get_legend():
            earlier.remove()
        if legend == "none":
            return
        if legend == "along":
            name_curves(self.ax)
        handles, labels = self.ax.get_legend_handles_labels()
        entries = dict(sorted(zip(labels, handles, strict=True), key=lambda e: _is_grey(e[1])))
        longest = max((len(re.sub(r"\$.*\$", "", label)) for label in entries), default=0)
        is_large = len(entries) > 7 or (len(entries) > 3 and longest > LONG_ENTRY)
        if is_large or (len(entries) > 2 and len(names_on(self.ax)) > 1):  # it would hide curves
            below: dict[str, Any] = {
                "loc": "upper center",
                "bbox_to_anchor": (0.5, -0.16),
                "ncols": 3 if longest <= LONG_ENTRY else 2,
            }
            self.ax.legend(entries.values(), entries, fontsize="x-small", frameon=False, **below)
        elif entries:
            self.ax.legend(entries.values(), entries, fontsize="small")


def _is_grey(handle: Any) -> bool:
    """Results are in colour, and come first in a legend; guides are black or grey."""
    artist = handle[0] if isinstance(handle, tuple) else handle
    if isinstance(artist, Patch):
        color = artist.get_facecolor()
    else:
        color = artist.get_color() if isinstance(artist, Line2D) else artist.get_edgecolor()
    return all(len({*rgba[:3]}) == 1 for rgba in to_rgba_array(color))


def _name(dim: str, label: Any) -> str:
    if dim == "F_DM":
        return mediator_in_words(label)
    forms = {"m_chi": "{:.4g} MeV", "n_e": "{} e⁻", "toy": "toy {}"}
    forms["total_exposure"] = "{:.3g} kg year"
    return forms.get(dim, "{}").format(label)


def one_point(product: xr.Dataset) -> xr.Dataset:
    """For curves along speed or n_e: the first toy, and of many masses the middle one."""
    if product.sizes.get("m_chi", 0) > 4:
        product = product.isel(m_chi=[product.sizes["m_chi"] // 2])
    return product.isel(toy=[0]) if "toy" in product.dims else product


def step_edges(product: xr.Dataset) -> Array:
    return np.append(0, product["v_min"].values)
