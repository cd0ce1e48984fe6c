"""Drawing any product, and saving figures."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import IO, Any

import xarray as xr
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure

from hidx.engine.definition import check_keywords, keyword_model
from hidx.engine.selection import select_labels
from hidx.errors import HidxError, unknown
from hidx.files import MARK, PathLike, check_drawn_by_hidx, replacing
from hidx.plots import (
    cross_sections,
    daily,
    daily_waves,
    inputs,
    mass_axis,
    masses,
    reach_curves,
    signals,
    sky_maps,
    spectra,
)
from hidx.plots import eta as halos
from hidx.plots import modulation as times
from hidx.plots.differential_rates import differential_rate
from hidx.plots.impact_bars import impacts
from hidx.plots.limit_events import events_at_limit
from hidx.plots.multiples import multiples
from hidx.plots.style import DASHES, LEGENDS, Pen, text
from hidx.products.build import kind_of
from hidx.products.fingerprint import refuse_edited
from hidx.products.frames import heading
from hidx.products.reading import as_product
from hidx.products.validate import fitted_bins

DPI = 130
VIEWS: dict[str, dict[str, Callable[..., None]]] = {  # the first is the default
    "material": {
        "table": inputs.form_factor,
        "kinematics": inputs.kinematics,
        "f_res": inputs.f_res,
    },
    "response": {"response": inputs.response},
    "rate": {"rate": differential_rate},
    "spectrum": {
        "rates": spectra.spectrum,
        "events": spectra.events,
        "time": times.series,
        "day": daily.sidereal_day,
        "wind": daily.wind_angle,
        "folded": sky_maps.by_sidereal_time,
    },
    "fit": {
        "chi2": masses.chi2,
        "halo": halos.best_fit,
        "rates": spectra.spectrum,
        "events": spectra.events,
        "time": times.series,
        "day": daily.sidereal_day,
        "wind": daily.wind_angle,
        "folded": sky_maps.by_sidereal_time,
        "pulls": spectra.pulls,
    },
    "discovery": {"significance": masses.significance},
    "mass_limits": {"chi2": masses.allowed_masses},
    "mass_interval": {"statistic": masses.allowed_masses},
    "mediator_test": {"chi2": masses.mediators},
    "exposure_scan": {"precision": masses.precision},
    "rest": {"halo": halos.band},
    "band": {"halo": halos.band},
    "flat_directions": {"halo": halos.samples},
    "predict": {"rates": spectra.prediction},
    "modulation": {"fractions": times.modulation},
    "daily_amplitude": {"periodogram": daily_waves.periodogram, "bounds": daily_waves.bounds},
    "goodness_of_fit": {"p_value": masses.p_values},
    "compatibility": {"p_value": masses.p_values},
    "eta_limits": {"limits": halos.limits},
    "cross_section_limits": {
        "limits": cross_sections.cross_sections,
        "events": events_at_limit,
        "impacts": impacts,
    },
    "cross_section_interval": {"interval": cross_sections.interval},
    "limit_ladder": {"ladder": cross_sections.limit_ladder},
    "interval_ladder": {"ladder": cross_sections.interval_ladder},
    "absorption_limits": {"limits": signals.absorption, "impacts": impacts},
    "signal_limits": {"limits": multiples, "impacts": impacts},
    "daily_interval": {"statistic": daily.statistic},
    "process_test": {"p_value": signals.processes},
    "reach": {"mass": reach_curves.against_mass, "exposure": reach_curves.against_exposure},
    "wind_direction": {"region": sky_maps.region},
    "best_orientation": {"rate": sky_maps.daily_rate},
    "coverage": {"coverage": masses.coverage},
}


def plot(
    product: xr.Dataset | PathLike,
    ax: Axes | None = None,
    *,
    view: str | None = None,
    label: str | None = None,
    color: str | int | None = None,
    linestyle: str | None = None,
    mass_unit: str | None = None,
    legend: str | None = None,
    **choices: Any,
) -> Axes:
    """Draw a product on `ax`, or on a new figure, and return the axes.

    `choices` select labels, as in m_chi=50 or F_DM="heavy", or are options of the view. A
    `color` that is a number counts along a colour-blind-safe palette. `mass_unit="GeV"` changes
    the axis of masses. `legend="along"` writes each curve's name on it, and "none" leaves it out.
    """
    look = {"view": view, "color": color, "linestyle": linestyle}
    look |= {"mass_unit": mass_unit, "legend": legend}
    draw = prepare(as_product(product), **look, **choices)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    pen = Pen(ax, None if label is None else str(label), color, linestyle)
    earlier = set(ax.get_children())
    draw(pen)
    mass_axis.convert(ax, set(ax.get_children()) - earlier, mass_unit)
    pen.finish(legend)
    return ax


def prepare(
    product: xr.Dataset,
    *,
    view: Any = None,
    color: Any = None,
    linestyle: Any = None,
    mass_unit: Any = None,
    legend: Any = None,
    **choices: Any,
) -> Callable[[Pen], None]:
    """Check the keywords of `plot` without computing, and return what draws them."""
    kind = kind_of(product)
    views = VIEWS.get(kind, {"first": _first_variable})
    if view is not None and view not in views:
        raise unknown("view", view, views)
    if not (color is None or isinstance(color, int) or is_color_like(color)):
        raise HidxError(f"{color!r} is not a colour")
    if linestyle not in (None, *DASHES):
        raise unknown("linestyle", linestyle, DASHES)
    if mass_unit not in (None, *mass_axis.UNITS):
        raise unknown("mass_unit", mass_unit, mass_axis.UNITS)
    if legend not in (None, *LEGENDS):
        raise unknown("legend", legend, LEGENDS)
    labels = {key: choices.pop(key) for key in list(choices) if key in product.dims}
    if kind == "material":  # its axes are not selected, and `energy` is an option
        choices, labels = choices | labels, {}
    product = select_labels(product, labels)
    if kind == "spectrum" and view is None and times.all_timed(product):
        view = "folded" if "sidereal_start" in product else "time"
    if kind == "fit" and view not in ("rates", "events", "time", "day", "wind", "folded"):
        fitted_bins(product)
        if view is None and product.sizes["m_chi"] == 1 and "eta_tilde" in product:
            view = "halo"
    draw = views[view or next(iter(views))]
    model = _options_of(draw)
    for key in set(choices) - set(model.model_fields):
        look = ["view", "label", "color", "linestyle", "mass_unit", "legend"]
        raise unknown("keyword", key, [*look, *model.model_fields, *product.dims])
    options = check_keywords(model, choices)

    def drawing(pen: Pen) -> None:
        refuse_edited(product)
        draw(pen, product, **options)

    return drawing


@cache
def _options_of(view: Callable[..., None]) -> Any:
    return keyword_model(view)


def _first_variable(pen: Pen, product: xr.Dataset) -> None:
    """For a plugin's own kind of product: its first variable along its last axis."""
    values = next((v for v in product.data_vars.values() if v.ndim), None)
    if values is None:
        raise HidxError("it has no variable along an axis to draw")
    *others, last = map(str, values.dims)
    for part, style in pen.curves(values.to_dataset(), *others):
        x = part[last].values
        pen.ax.plot(x if x.dtype.kind in "fi" else [*map(text, x)], part[values.name], **style)
    pen.ax.set(xlabel=text(heading(product[last])), ylabel=text(heading(values)))


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure that needs no screen, two panels wide."""
    columns, rows = min(count, 2), (count + 1) // 2
    size = (6.4, 4.6) if count == 1 else (5.6 * columns, 4.1 * rows)
    figure = Figure(size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def save_figure(figure: Figure, path: Path, *, overwrite: bool = False) -> None:
    form = path.suffix.lower().lstrip(".")
    if form not in ("png", "pdf", "svg"):
        raise HidxError(f"{path}: name a .png, .pdf or .svg file")
    if not overwrite:
        check_drawn_by_hidx(path)
    with replacing(path) as sibling:
        print_figure(figure, sibling, form)


def print_figure(figure: Figure, file: Path | IO[bytes], form: str) -> None:
    # Journals refuse the Type 3 fonts that matplotlib embeds by default.
    with rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=form, dpi=DPI, metadata={"Creator": MARK})
