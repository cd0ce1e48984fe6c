"""Figures of η̃(v_min)."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hidx.errors import HidxError
from hidx.plots.blind import observed_or_expected
from hidx.plots.spectra import best_point
from hidx.plots.style import ETA, FAR, HUES, SPEED, Pen, one_point, step_edges, text

POINT = ("F_DM", "m_chi", "toy")
DECADES = 5  # shown below the top of a fitted halo


def _finish(pen: Pen, product: xr.Dataset, truth: bool = True) -> None:
    if truth and "true_eta_tilde" in product:
        true = product["true_eta_tilde"]
        pen.ax.plot(true["true_v_min"], true, color="black", lw=1, label="true halo")
    pen.ax.set(xlabel=SPEED, ylabel=ETA, xlim=(0, float(product["v_min"][-1])))


def _steps(pen: Pen, values: xr.DataArray, lw: float = 1.5, **style: Any) -> None:
    top = float(values.max())
    pen.span([top, top / 10**DECADES], 1, 30)
    edges = step_edges(values.to_dataset())
    pen.ax.stairs(values.values.clip(1 / FAR), edges, baseline=None, lw=lw, **style)


def best_fit(pen: Pen, fit: xr.Dataset) -> None:
    if "eta_tilde" not in fit:
        raise HidxError("the fit has no step heights; make it with keep_steps=True")
    for part, style in pen.curves(best_point(fit)[0][["eta_tilde"]], *POINT):
        _steps(pen, part["eta_tilde"], **style)
    _finish(pen, fit)


def band(pen: Pen, product: xr.Dataset, *, thresholds: bool = True) -> None:
    """The best fit in its envelope or band; with `thresholds`, each target's least speed."""
    for part, style in pen.curves(one_point(product), *POINT):
        if pen.label is None:
            name = f"{100 * float(part['cl']):g}% band" if "cl" in part else "REST"
            style["label"] += f": best fit, {name}"
        _steps(pen, part["best"], **style)
        if not part["best"].any():
            pen.span(part["upper"].clip(max=1e4 * part["upper"].min()))
        pen.band(step_edges(part), part["lower"].values, part["upper"].values, style["color"])
        ink = style["color"] if one_point(product).sizes["m_chi"] > 1 else "0.4"
        for number, speed in enumerate(part["v_threshold"][: 4 * thresholds]):
            dashes, label = (
                (0, (1 + 3 * number, 2)),
                text(f"{speed['experiment'].item()} threshold"),
            )
            pen.ax.axvline(float(speed), color=ink, lw=1, linestyle=dashes, label=label)
    _finish(pen, product)


def samples(pen: Pen, product: xr.Dataset) -> None:
    shown = one_point(product[["sample_eta_tilde"]]).isel(sample=slice(30))
    for part, style in pen.curves(shown, *POINT):
        for halo in part["sample_eta_tilde"]:
            _steps(pen, halo, lw=0.4, alpha=0.6, **style)
    _finish(pen, product)


def limits(pen: Pen, product: xr.Dataset) -> None:
    """Each experiment has the colour of its limit on σ_e."""
    for part, style in replace(pen, palette=HUES).curves(one_point(product), "experiment", *POINT):
        limit, style = observed_or_expected(pen, part, "upper", style)
        upper = limit.values
        pen.span(np.minimum(upper, 1e5 * upper.min()), 5, 1)
        if np.isinf(upper).all():
            style["label"] = f"{style['label']}: no limit".removeprefix(": ")
        pen.ax.plot(part["v_min"], upper.clip(max=FAR), **style)
    _finish(pen, product)
    pen.ax.set_ylabel(f"{ETA}, {100 * float(product['cl']):g}% CL upper limit")
