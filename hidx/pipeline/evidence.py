"""The p-value beside each band of a report. Noise alone often lifts a band above zero."""

import json
from collections.abc import Mapping
from functools import cache
from typing import Any

import xarray as xr

from hidx import plugins
from hidx.engine.selection import carried, select, select_labels
from hidx.errors import HidxError, expecting
from hidx.halos.halo_set import recorded
from hidx.pipeline.recipe import Figure, Layer, Recipe
from hidx.products import reading
from hidx.products.build import build, kind_of, meanings
from hidx.products.specs import PRODUCTS, SPECTRUM
from hidx.products.validate import fitted_bins
from hidx.products.words import mediator_in_words

MODEL = ("signal_error", "tables", "halos")
LEAST_SHOWN = 1e-300  # a smaller p-value may have underflowed


def beside_bands(
    plan: Recipe, figures: Mapping[str, Figure], products: Mapping[str, xr.Dataset]
) -> dict[str, list[str]]:
    """For each figure, a sentence on each mediator and toy of each band that it shows."""

    @cache
    def sentence(step: str, mediator: str, toy: int | None) -> str:
        head = f"Step {step}, {mediator_in_words(mediator)}" + (
            "" if toy is None else f", toy {toy}"
        )
        point = {"F_DM": [mediator], "toy": None if toy is None else [toy]}
        try:
            response, fit = (_input(plan, products, step, key) for key in ("response", "fit"))
            with expecting([""]):  # the sentence gives the status, and the fit gave the rest
                found = _own(products, fit, point) or _search(response, fit, point)
                return f"{head}: {_verdict(found.compute(), _is_asimov(fit))}"
        except HidxError as error:
            return f"{head}: there is no p-value, since {error}."

    def sentences(figure: Figure) -> list[str]:
        layers = [layer for panel in figure.panels for layer in panel.layers]
        bands = [layer for layer in layers if kind_of(products[layer.step]) == "band"]
        shown = [(b.step, *point) for b in bands for point in _shown(b, products[b.step])]
        return [sentence(*each) for each in dict.fromkeys(shown)]

    return {name: sentences(figure) for name, figure in figures.items()}


def _shown(layer: Layer, band: xr.Dataset) -> list[tuple[str, int | None]]:
    """The mediators that a layer draws, each with its first toy."""
    labels = {key: value for key, value in (layer.model_extra or {}).items() if key in band.dims}
    band = select_labels(band, labels)
    toy = int(band["toy"][0]) if "toy" in band.dims else None
    return [(str(mediator), toy) for mediator in band["F_DM"].values]


def _input(plan: Recipe, products: Mapping[str, xr.Dataset], name: str, key: str) -> xr.Dataset:
    step = plan.steps[name]
    if key not in step.inputs:
        raise HidxError(f"the step has no {key}")
    value = step.inputs[key][0]
    return products[value] if value in step.needs else reading.open(value)


def _own(
    products: Mapping[str, xr.Dataset], fit: xr.Dataset, point: dict[str, Any]
) -> xr.Dataset | None:
    """The recipe's own discovery, if it has one of the fit's counts and model, over all masses."""
    for product in products.values():
        alike = kind_of(product) == "discovery" and _question(product) == _question(fit)
        is_whole = alike and not json.loads(product.attrs["lineage"])["settings"].get("m_chi")
        if is_whole and point["F_DM"][0] in product["F_DM"].values:
            return select(product, **point)
    return None


def _question(product: xr.Dataset) -> list[Any]:
    lineage = json.loads(product.attrs["lineage"])
    return [lineage["inputs"], *(lineage["settings"].get(key) for key in ("experiments", *MODEL))]


def _search(response: xr.Dataset, fit: xr.Dataset, point: dict[str, Any]) -> xr.Dataset:
    """Over all of the response's masses, and all bins of the fitted experiments."""
    fit = select(fit, **point).isel(experiment=fitted_bins(fit).any(axis=1))
    spectrum = build("spectrum", carried(fit, *SPECTRUM), fit.coords)
    return plugins.load("stage", "discovery")(response, spectrum, F_DM=point["F_DM"], **_model(fit))


def _model(fit: xr.Dataset) -> dict[str, Any]:
    """The settings of the model that a fit records, as a stage takes them."""
    tables, errors = {}, {}
    for name in fit["experiment"].values:
        own = fit.sel(experiment=name)
        material = own["material"].item()
        tables[material] = material
        if "table_used" in own:
            tables[material] = own["table"].values[own["table_used"].values.astype(bool)].tolist()
        if "signal_error" in own:
            by_channel = dict(zip(own["bin_label"].values, own["signal_error"].values, strict=True))
            errors[name] = [error for label, error in by_channel.items() if label]
    return {"tables": tables, "signal_error": errors or None, "halos": recorded(fit)}


def _is_asimov(fit: xr.Dataset) -> bool:
    return "mean_counts" in fit and fit["counts"].variable.equals(fit["mean_counts"].variable)


def _verdict(found: xr.Dataset, is_expected: bool) -> str:
    status, p_value = meanings(found["status"]).item(), found["p_value"].item()
    if status == "blind":
        return (
            "no background is known, so nothing can be discovered. The band's lower edge is no "
            "evidence of a signal."
        )
    if status == "unconverged":
        return "there is no p-value, since a fit did not converge."
    sigmas, is_bound = max(0, found["significance"].item()), found["is_bound"].item()
    relation = "≤" if is_bound or p_value < LEAST_SHOWN else "="
    advice = PRODUCTS["discovery"].variables["status"].flags[status]
    doubt = f" But {advice}." if status == "poor_fit" else ""
    return (
        f"background alone has {'an expected ' * is_expected}p {relation} "
        f"{max(p_value, LEAST_SHOWN):.2g} ({'at least ' * is_bound}{sigmas:.1f}σ), allowing for "
        f"the search over masses and halos.{doubt}"
    )
