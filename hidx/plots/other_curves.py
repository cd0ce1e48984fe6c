"""What a cross section is drawn among: published limits, benchmarks, and the user's own curves."""

import re
from functools import partial
from typing import Annotated, Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import is_color_like

from hidx import plugins
from hidx.arrays import Array
from hidx.engine.settings import parsed
from hidx.errors import HidxError, unknown, warn, within
from hidx.formats.curve_claims import check_comparable
from hidx.formats.downloads import fetched, is_fetched
from hidx.formats.limit_curves import (
    BENCHMARKS,
    NAMES,
    Curve,
    own_curves,
    published_curves,
    published_names,
)
from hidx.plots.curve_names import CurveName, names_on
from hidx.plots.masses import along_mass
from hidx.plots.style import DASHES, FAR, Pen, colour, text
from hidx.products.specs.process import ELASTIC, OBJECT_LABEL

LIMIT_LOOK = {"color": "0.45", "lw": 0.8, "zorder": 1.5}
BENCHMARK_LOOK = {"color": "#C9B48A", "lw": 4, "zorder": 1.4, "solid_capstyle": "butt"}
BENCHMARK_INK = "#7A6230"
EXCLUDED = "0.94"
MIGDAL = "damic-m-migdal"
FILLS = ("above", "below", "inside")
DASH_NAMES = ("solid", "dashed", "dashdot", "dotted")
SYMBOLS = {"sigma_e": r"\bar\sigma_e", "sigma_n": r"\bar\sigma_n"}

# The mediators on each axes, and whether each came with published curves.
_shown: "WeakKeyDictionary[Axes, dict[str, bool]]" = WeakKeyDictionary()
_symbols: "WeakKeyDictionary[Axes, str]" = WeakKeyDictionary()


def _styled_curves(value: Any, *, of_coupling: bool = False) -> list[Curve]:
    for curve in (curves := own_curves(value, of_coupling=of_coupling)):
        color, dashes, fill = map(curve.style.get, ("color", "linestyle", "fill"))
        with within(f"the curve {curve.label!r}"):
            if not (color is None or isinstance(color, int) or is_color_like(color)):
                raise HidxError(f"{color!r} is not a colour")
            if dashes not in (None, *DASHES, *DASH_NAMES):
                raise unknown("linestyle", dashes, [*DASHES, *DASH_NAMES])
            if fill not in (None, True, False, *FILLS):
                raise unknown("fill", fill, ["true", "false", *FILLS])
    return curves


Published = Annotated[Any, parsed(published_names)]
OwnCurves = Annotated[Any, parsed(_styled_curves)]
OwnCouplings = Annotated[Any, parsed(partial(_styled_curves, of_coupling=True))]


def process_label(product: xr.Dataset) -> str:
    return str(product["process"].item()) if "process" in product else ELASTIC


def _process_name(product: xr.Dataset) -> str:
    return process_label(product).partition("(")[0]


def stated_cross_section(name: str, value: float) -> str:
    """A value of sigma_e or sigma_n in cm², as an equation for a label."""
    digits, exponent = f"{value:.1e}".split("e")
    return rf"${SYMBOLS[name]} = {digits} \times 10^{{{int(exponent)}}}$ cm$^2$"


def cross_section_of(product: xr.Dataset) -> str:
    """The name of the cross section that the product's process has: sigma_e or sigma_n."""
    if held := [name for name in SYMBOLS if name in product]:
        return held[0]
    if (name := _process_name(product)) == ELASTIC:
        return "sigma_e"
    if match := re.fullmatch(OBJECT_LABEL, process_label(product)):
        return "sigma_n" if match["on_nuclei"] else "sigma_e"
    return str(getattr(plugins.load("process", name), "cross_section", "sigma_e"))


def cross_section_axes(pen: Pen, product: xr.Dataset) -> None:
    name = cross_section_of(product)
    if _symbols.setdefault(pen.ax, name) != name:
        raise HidxError(f"these axes show {_symbols[pen.ax]}; draw {name} in a panel of its own")
    along_mass(pen, product, rf"${SYMBOLS[name]}$ [cm$^2$], {100 * float(product['cl']):g}% CL")


def check_published(pen: Pen, product: xr.Dataset, published: list[str]) -> None:
    """Among published curves, a result for another signal would pass for one of theirs."""
    if published and _process_name(product) not in (ELASTIC, "migdal"):
        raise HidxError(
            f"hidx has no published curves for {process_label(product)}; give some as `curves`"
        )
    mediators, earlier = list(map(str, product["F_DM"].values)), _shown.get(pen.ax, {})
    layers = earlier | {label: bool(published) or earlier.get(label, False) for label in mediators}
    if len(layers) > 1 and any(layers.values()):
        raise HidxError(
            f"published curves are for one mediator, and these axes would have "
            f"{' and '.join(layers)}; select one, as F_DM={mediators[0]}, for each panel"
        )
    _shown[pen.ax] = layers


def draw_others(pen: Pen, product: xr.Dataset, published: list[str], curves: list[Curve]) -> None:
    if published:
        finder = published_curves if _process_name(product) == ELASTIC else _migdal_curves
        _published(pen, *finder(str(product["F_DM"].values[0]), published), published)
    for own in curves:
        check_comparable(own.label, own.claims, product, cross_section_of(product))
        draw_own(pen, own)


def draw_benchmark(pen: Pen, benchmark: Curve) -> None:
    if text(benchmark.label) not in [name.get_text() for name in names_on(pen.ax)]:
        _named_curve(pen, benchmark, BENCHMARK_INK, BENCHMARK_LOOK)


def draw_own(pen: Pen, own: Curve, unit: str = "MeV") -> None:
    """The curve's masses are in the `unit` of the axes."""
    if not _in_view(pen, own).size:
        span = f"{own.m_chi.min():.3g} to {own.m_chi.max():.3g} {unit}"
        warn(f"the curve {own.label!r} spans {span}, outside the figure; check its mass unit")
    ink, fill = colour(own.style.get("color", "black")), own.style.get("fill")
    look = {"color": ink, "linestyle": own.style.get("linestyle", "-"), "lw": 1.1, "zorder": 1.6}
    if _named_curve(pen, own, ink, look) and fill:
        turns_back = len(set(np.sign(np.diff(own.m_chi))) - {0}) > 1
        side = fill if fill in FILLS else "inside" if turns_back else "above"
        _shade(pen, own, side, color=ink, alpha=0.15, zorder=0.5)


def _migdal_curves(mediator: str, names: list[str]) -> tuple[list[Curve], list[str]]:
    """As `published_curves`. Only DAMIC-M's are pinned."""
    if "DAMIC-M" not in names or mediator not in ("heavy", "light"):
        return [], []
    if not is_fetched(MIGDAL):
        return [], [MIGDAL]
    paths = [path for path in fetched(MIGDAL) if f"{mediator}mediator" in path.name]
    return own_curves([{"file": path, "label": "DAMIC-M"} for path in paths]), []


def _published(pen: Pen, found: list[Curve], missing: list[str], names: list[str]) -> None:
    # Short curves have the fewest places for a name, so they choose first.
    for each in sorted(found, key=lambda c: c.m_chi.max() / c.m_chi.min()):
        if each.label in BENCHMARKS:
            draw_benchmark(pen, each)
        else:
            _named_curve(pen, each, "0.3", LIMIT_LOOK | {"label": "published limits"})
            _shade(pen, each, "above", color=EXCLUDED, zorder=0)  # opaque: all make one region
    drawn = [each.label for each in found]
    if missing:
        _note(pen, f"For published curves, run: hidx fetch {' '.join(missing)}")
    elif names != NAMES and (absent := [name for name in names if name not in drawn]):
        _note(pen, f"No published curve for this mediator: {', '.join(absent)}")
    elif not found:
        _note(pen, "Published curves are for a heavy or a light mediator")


def _named_curve(pen: Pen, shown: Curve, ink: Any, look: dict[str, Any]) -> bool:
    """Once, however many layers ask for it. Returns whether it was drawn now."""
    points = np.column_stack([shown.m_chi, shown.sigma_e.clip(max=FAR)])
    for name in names_on(pen.ax):
        if name.get_text() == text(shown.label) and np.array_equal(name.line.get_xydata(), points):
            return False
    (line,) = pen.ax.plot(*points.T, scalex=False, scaley=False, **look)
    pen.ax.add_artist(CurveName(line, text(shown.label), ink))
    pen.span(_in_view(pen, shown).min(initial=np.inf), 5, 100)
    return True


def _in_view(pen: Pen, shown: Curve) -> Array:
    """σ at the ends of each piece of the curve that reaches the figure's masses."""
    left, right = pen.ax.get_xlim()
    ends = np.column_stack([shown.m_chi[:-1], shown.m_chi[1:]])
    reaches = (ends.max(axis=1) >= left) & (ends.min(axis=1) <= right)
    return np.append(shown.sigma_e[:-1][reaches], shown.sigma_e[1:][reaches])


def _shade(pen: Pen, curve: Curve, side: str, **look: Any) -> None:
    outline = list(zip(curve.m_chi, curve.sigma_e.clip(max=FAR), strict=True))
    if side != "inside":
        edge = FAR if side == "above" else 1 / FAR
        outline = [(curve.m_chi[0], edge), *outline, (curve.m_chi[-1], edge)]
    pen.ax.add_collection(PolyCollection([outline], lw=0, **look), autolim=False)


def _note(pen: Pen, words: str) -> None:
    if words not in [shown.get_text() for shown in pen.ax.texts]:
        pen.ax.text(0.015, 0.015, words, size="x-small", color="0.3", transform=pen.ax.transAxes)
