"""From experiments to one spectrum, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.experiments.components import component_variables, components_of
from hidx.experiments.errors_in_time import with_errors_in_time
from hidx.formats.experiment import REMARKS, Experiment
from hidx.formats.sidereal_columns import window_variables
from hidx.formats.sites import site_variables
from hidx.physics.constants import TARGETS
from hidx.physics.sidereal import Site
from hidx.products.build import build, code, meanings
from hidx.products.component_checks import check_components
from hidx.products.lineage import lines
from hidx.products.orientation_checks import check_orientations, windows_of
from hidx.products.toys import as_measured

NO_TIME = np.datetime64("NaT", "ns")


def unpack(product: xr.Dataset) -> list[Experiment]:
    if "toy" in product.dims:
        raise HidxError("a mock with toys cannot be changed or joined; make it anew with mock")
    product = as_measured(product)
    full = product["acceptance"].reindex(n_e=range(1, int(product["n_e"].max()) + 1), fill_value=0)
    experiments = []
    for name in product["experiment"].values:
        bins = (product["exposure"].sel(experiment=name) > 0).values
        part = product.sel(experiment=name).isel(bin=bins)
        words = meanings(part["background_model"]).astype(object)
        timed = "start" in part and bool(part["start"].notnull().any())
        windows = windows_of(product.sel(experiment=[name]))[0, bins]
        remarks = {name: _in_words(part[name]) for name in REMARKS if name in part}
        experiments.append(
            Experiment(
                name=str(name),
                labels=list(map(str, part["bin_label"].values)),
                counts=part["counts"].values,
                exposure=part["exposure"].values,
                acceptance=full.sel(experiment=name).transpose("bin", "n_e").values[bins],
                background=part["background"].values,
                background_model=np.where(words == "scaled", "known", words),
                background_error=float(part["background_error"]),
                material=part["material"].item(),
                ionization=part["ionization"].item(),
                source=part["source"].item(),
                references="\n".join(lines(product, "references")),
                bin_error=part["bin_error"].values if "bin_error" in part else 0.0,
                start=part["start"].values if timed else None,
                end=part["end"].values if timed else None,
                components=components_of(part),
                efficiency_error=float(part.get("efficiency_error", 0)),
                site=_site_of(part),
                sidereal=None if np.isnan(windows).all() else windows,
                **remarks,
            )
        )
    return experiments


def _site_of(part: xr.Dataset) -> Site | None:
    numbers = [float(part.get(name, np.nan)) for name in Site._fields]
    return None if np.isnan(numbers).any() else Site(*numbers)


def _in_words(remark: xr.DataArray) -> Any:
    return str(meanings(remark)) if "flag_meanings" in remark.attrs else remark.item()


def assemble(experiments: Sequence[Experiment]) -> xr.Dataset:
    """One spectrum. Experiments with fewer bins are padded with NaN."""
    names = [experiment.name for experiment in experiments]
    for name in names:
        if names.count(name) > 1:
            raise HidxError(f"two experiments are named {name!r}; read one alone and set its name")
    experiments = [with_errors_in_time(experiment) for experiment in experiments]
    bins = max(len(experiment.labels) for experiment in experiments)
    last = max(np.flatnonzero(e.acceptance.any(0)).max(initial=0) + 1 for e in experiments)

    def padded(rows: list[Any], fill: Any) -> Any:
        return np.array([np.append(row, np.full(bins - len(row), fill)) for row in rows])

    acceptance = np.zeros((len(names), bins, last))
    for row, experiment in zip(acceptance, experiments, strict=True):
        own = experiment.acceptance[:, :last]
        row[: len(own), : own.shape[1]] = own
    spelling = {name.lower(): name for name in TARGETS}
    variables = {
        "counts": padded([e.counts for e in experiments], np.nan),
        "exposure": padded([e.exposure for e in experiments], np.nan),
        "background": padded([e.background for e in experiments], 0.0),
        "background_model": padded([_model_codes(e) for e in experiments], np.int8(0)),
        "background_error": [float(e.background_error) for e in experiments],
        "acceptance": acceptance,
        "bin_label": padded([e.labels for e in experiments], ""),
        "material": [spelling.get(e.material.lower(), e.material) for e in experiments],
        "ionization": [e.ionization for e in experiments],
        "source": [e.source for e in experiments],
    }
    if any(np.isnan(e.counts).any() for e in experiments):
        variables["blind"] = padded([np.isnan(e.counts) for e in experiments], False)
    if any(_bin_errors(e).any() for e in experiments):
        variables["bin_error"] = padded([_bin_errors(e) for e in experiments], 0.0)
    if any(e.start is not None for e in experiments):
        variables["start"] = padded([_times(e.start) for e in experiments], NO_TIME)
        variables["end"] = padded([_times(e.end) for e in experiments], NO_TIME)
    if any(errors := [np.hypot(e.efficiency_error, e.exposure_error) for e in experiments]):
        variables["efficiency_error"] = errors
    variables |= site_variables([experiment.site for experiment in experiments])
    variables |= window_variables([experiment.sidereal for experiment in experiments], bins)
    for name in REMARKS:
        if any(texts := [getattr(experiment, name) for experiment in experiments]):
            variables[name] = texts
    if "errors_in_time" in variables:
        words = [experiment.errors_in_time or "common" for experiment in experiments]
        variables["errors_in_time"] = [code("spectrum", word, "errors_in_time") for word in words]
    coords = {"experiment": names, "bin": np.arange(1, bins + 1), "n_e": np.arange(1, last + 1)}
    references = "\n".join(e.references for e in experiments if e.references)
    components, labels = component_variables(experiments, bins)
    coords["component"] = labels
    spectrum = build("spectrum", variables | components, coords, references=references)
    check_components(spectrum)
    check_orientations(spectrum)
    return spectrum


def _bin_errors(experiment: Experiment) -> Array:
    """Only a known background has an error."""
    return np.where(experiment.background_model == "known", experiment.bin_error, 0.0)


def _model_codes(experiment: Experiment) -> Array:
    words = experiment.background_model
    has_error = (_bin_errors(experiment) > 0) | (experiment.background_error > 0)
    words = np.where((words == "known") & has_error, "scaled", words)
    codes = {word: code("spectrum", word, "background_model") for word in set(words)}
    return np.array([codes[word] for word in words])


def _times(times: Array | None) -> Array:
    return np.array([] if times is None else times, NO_TIME.dtype)
