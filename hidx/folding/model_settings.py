"""The settings that shape the model and its toys. A fit records them for the stages after it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from hidx.arrays import Array
from hidx.engine.settings import MAX_TOYS, amount, items, labelled, parsed
from hidx.errors import HidxError, unknown, warn
from hidx.folding import table_choices
from hidx.folding.spectrum_bins import by_bin, channels_of, is_timed, real_bins
from hidx.formats.labelled import places_of
from hidx.halos.sets import HaloSet, halo_set, recorded
from hidx.materials.table_sources import element_of


def _errors(value: Any) -> Any:
    """A list of errors, or a table of such by labels: of experiments, elements or bins."""
    if isinstance(value := labelled(value), Mapping):
        return {name: _errors(item) for name, item in value.items()}
    return [amount(item, "", zero=True, top=1) for item in items(value)]


def _tables(value: Any) -> dict[str, list[str]] | str:
    if value == table_choices.ALL:
        return table_choices.ALL
    if not isinstance(value, Mapping) or not value:
        raise HidxError('give "all", or labels by element, like {Si = ["Si-ae", "Si"]}')
    listed = {key: [labels] if isinstance(labels, str) else labels for key, labels in value.items()}
    for key, labels in listed.items():
        if not len(labels):
            raise HidxError(f"{key} needs at least one table")
    return {str(key): list(dict.fromkeys(map(str, labels))) for key, labels in listed.items()}


SomeToys = Annotated[int, Field(ge=1, le=MAX_TOYS)]
SignalError = Annotated[Any, parsed(_errors, optional=True)]
Tables = Annotated[Any, parsed(_tables, optional=True)]


@dataclass(frozen=True)
class ModelSettings:
    """The model's settings, worked out for one spectrum and response."""

    used: Array  # (experiment, bin): the bins that enter
    signal_error: Array  # (experiment, bin): relative
    tables: table_choices.Candidates
    halos: HaloSet | None  # by default, for counts with no times, the paper's steps

    @classmethod
    def given(
        cls,
        response: xr.Dataset,
        spectrum: xr.Dataset,
        *,
        signal_error: Any,
        tables: table_choices.Tables | str | None,
        halos: HaloSet | None = None,
        used: Array | None = None,
    ) -> "ModelSettings":
        """From a stage's arguments. By default all bins are used."""
        used = real_bins(spectrum) if used is None else used
        chosen = table_choices.chosen(tables, response, spectrum)
        candidates = table_choices.candidates(response, spectrum, used, chosen)
        if halos is None and is_timed(spectrum)[used].any():
            halos = halo_set("isotropic")
        return cls(used, signal_errors(signal_error, spectrum, used), candidates, halos)

    @classmethod
    def recorded(cls, fit: xr.Dataset, used: Array) -> "ModelSettings":
        """From a fit. It leaves out what is as by default."""
        errors = by_bin(fit["signal_error"]) if "signal_error" in fit else np.zeros(used.shape)
        if "table_used" in fit:
            listed = fit["table_used"].transpose("experiment", "table").values.astype(bool)
            tables = [tuple(sorted(map(str, fit["table"].values[own]))) for own in listed]
        else:
            materials = zip(fit["material"].values, used, strict=True)
            tables = [(str(material),) if bins.any() else () for material, bins in materials]
        return cls(used, errors, tables, recorded(fit))

    @property
    def table_labels(self) -> list[str]:
        return sorted({label for labels in self.tables for label in labels})

    def record(self, spectrum: xr.Dataset, speeds: Array) -> tuple[dict[str, Any], dict[str, Any]]:
        """The variables and coordinates from which `recorded` rebuilds these settings."""
        timed = bool(is_timed(spectrum)[self.used].any())
        has_site = "latitude" in spectrum
        variables, coords = self.halos.record(speeds, timed, has_site) if self.halos else ({}, {})
        if self.signal_error.any():
            variables["signal_error"] = self.signal_error
        if self.tables != ModelSettings.recorded(spectrum, self.used).tables:
            variables["table_used"] = [np.isin(self.table_labels, own) for own in self.tables]
        return variables, coords

    @property
    def halo_set(self) -> HaloSet:
        return self.halos or halo_set("any")

    @property
    def assumed(self) -> dict[str, str]:
        """The variable by which a result names its set of halos, if it was given one."""
        return {"halos": self.halos.label} if self.halos else {}

    @property
    def references(self) -> str:
        return "\n".join(self.halo_set.references)

    def for_regions(self, spectrum: xr.Dataset) -> "ModelSettings":
        """For the same experiments, where several bins may have replaced a single one."""
        used = real_bins(spectrum)
        missing = used.shape[1] - self.used.shape[1]
        errors = np.pad(self.signal_error, ((0, 0), (0, missing)))
        was_single = self.used.sum(1, keepdims=True) == 1
        errors = np.where(was_single, errors[:, :1], errors) * used
        return replace(self, used=used, signal_error=errors)

    def of_experiments(self, places: list[int]) -> "ModelSettings":
        tables = [self.tables[place] for place in places]
        return ModelSettings(self.used[places], self.signal_error[places], tables, self.halos)


def signal_errors(given: Any, spectrum: xr.Dataset, used: Array | None = None) -> Array:
    """(experiment, bin), from one error or each bin's own, or either by experiment or element."""
    experiments = zip(spectrum["experiment"].values, spectrum["material"].values, strict=True)
    names = [[str(name), str(material), element_of(material)] for name, material in experiments]
    labels, channels = by_bin(spectrum["bin_label"]), channels_of(spectrum)
    by_name = _by_experiment(given, names, set(labels[channels >= 0]))
    fitted = compress(names, map(np.any, real_bins(spectrum) if used is None else used))
    if left := [own[0] for own in fitted if not by_name.keys() & own]:
        warn(
            f"signal_error does not name {', '.join(left)}, so its table is taken as exact; "
            "give it an error, or 0"
        )
    errors = np.zeros(channels.shape)
    for row, channel, own, bins in zip(errors, channels, names, labels, strict=True):
        is_real = channel >= 0
        listed = next((by_name[name] for name in own if name in by_name), [0])
        first_bins = np.unique(channel[is_real], return_index=True)[1]
        by_channel = _by_channel(listed, list(map(str, bins[is_real][first_bins])), own[0])
        row[is_real] = by_channel[channel[is_real]]
    return errors


def _by_experiment(given: Any, names: list[list[str]], bins: set[str]) -> dict[str, Any]:
    """A table whose labels are of bins, and not of experiments, holds for every experiment."""
    known = dict.fromkeys(name for own in names for name in own if name)
    if not isinstance(given, dict) or (not given.keys() & known and _are_bins(given, bins)):
        return {own[0]: given or [0] for own in names}
    for name in sorted(set(given) - set(known)):
        raise unknown("experiment in signal_error", name, known)
    return given


def _are_bins(labels: Iterable[str], bins: set[str]) -> bool:
    return any(label in bins or label[:1].isdigit() for label in labels)


def _by_channel(errors: Any, labels: list[str], experiment: str) -> Array:
    if isinstance(errors, dict) and all(np.shape(error) == (1,) for error in errors.values()):
        places = places_of(labels, list(errors), f"signal_error of {experiment}")
        return np.ravel(list(errors.values()))[places]
    if isinstance(errors, dict) or len(errors) not in (1, len(labels)):
        raise HidxError(
            f"signal_error needs one value for {experiment}, or a list of {len(labels)}, "
            "one for each of its bins"
        )
    return np.broadcast_to(errors, len(labels))
