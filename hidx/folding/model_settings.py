"""The settings that shape the model and its toys. A fit records them for the stages after it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from hidx.arrays import Array
from hidx.engine.settings import MAX_TOYS, amount, in_bin_order, parsed
from hidx.errors import HidxError, unknown, warn
from hidx.folding import table_choices
from hidx.folding.spectrum_bins import by_bin, channels_of, is_timed, real_bins
from hidx.halos.sets import HaloSet, halo_set, recorded
from hidx.materials.table_sources import element_of


def _errors(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _errors(item) for name, item in value.items()}
    return [amount(item, "", zero=True, top=1) for item in in_bin_order(value)]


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
        variables, coords = self.halos.record(speeds, timed) if self.halos else ({}, {})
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
    """(experiment, bin), from one error, a list by bin, or either by experiment or material."""
    labels = zip(spectrum["experiment"].values, spectrum["material"].values, strict=True)
    names = [[str(name), str(material), element_of(material)] for name, material in labels]
    by_name = given if isinstance(given, dict) else {own[0]: given or [0] for own in names}
    known = dict.fromkeys(name for own in names for name in own if name)
    for name in sorted(set(by_name) - set(known)):
        raise unknown("experiment in signal_error", name, known)
    fitted = compress(names, map(np.any, real_bins(spectrum) if used is None else used))
    if left := [own[0] for own in fitted if not by_name.keys() & own]:
        warn(
            f"signal_error does not name {', '.join(left)}, so its table is taken as exact; "
            "give it an error, or 0"
        )
    errors, channels = np.zeros(real_bins(spectrum).shape), channels_of(spectrum)
    for row, channel, own in zip(errors, channels, names, strict=True):
        listed = next((by_name[name] for name in own if name in by_name), [0])
        if isinstance(listed, dict) or len(listed) not in (1, channel.max() + 1):
            raise HidxError(
                f"signal_error needs one value for {own[0]}, or a list of {channel.max() + 1}, "
                "one for each of its bins"
            )
        row[channel >= 0] = np.broadcast_to(listed, channel.max() + 1)[channel[channel >= 0]]
    return errors
