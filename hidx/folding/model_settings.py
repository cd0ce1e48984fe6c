"""The settings that shape the model and its toys. A fit records them for the stages after it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from hidx.arrays import Array
from hidx.engine.settings import MAX_TOYS, amount, in_bin_order, parsed
from hidx.errors import HidxError, unknown
from hidx.folding import table_choices as table_choice
from hidx.folding.spectrum_bins import by_bin, channels_of, is_timed, real_bins
from hidx.materials.table_sources import element_of


def _errors(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _errors(item) for name, item in value.items()}
    return [amount(item, "", zero=True, top=1) for item in in_bin_order(value)]


def _tables(value: Any) -> dict[str, list[str]]:
    if not isinstance(value, Mapping) or not value:
        raise HidxError('give labels of the response by element, like {Si = ["Si-ae", "Si"]}')
    listed = {key: [labels] if isinstance(labels, str) else labels for key, labels in value.items()}
    for key, labels in listed.items():
        if not len(labels):
            raise HidxError(f"{key} needs at least one table")
    return {str(key): list(dict.fromkeys(map(str, labels))) for key, labels in listed.items()}


SomeToys = Annotated[int, Field(ge=1, le=MAX_TOYS)]
SignalError = Annotated[Any, parsed(_errors, optional=True)]
Halos = Literal["isotropic", "any"] | None
Tables = Annotated[Any, parsed(_tables, optional=True)]


@dataclass(frozen=True)
class ModelSettings:
    """The model's settings, worked out for one spectrum and response."""

    used: Array  # (experiment, bin): the bins that enter
    signal_error: Array  # (experiment, bin): relative
    tables: table_choice.Candidates
    halos: Halos  # by default, for counts with no times, the paper's steps

    @classmethod
    def given(
        cls,
        response: xr.Dataset,
        spectrum: xr.Dataset,
        *,
        signal_error: Any,
        tables: table_choice.Tables | None,
        halos: Halos = None,
        used: Array | None = None,
    ) -> "ModelSettings":
        """From a stage's arguments. By default all bins are used."""
        used = real_bins(spectrum) if used is None else used
        table_choice.check_tables(tables or {}, response, spectrum)
        candidates = table_choice.candidates(response, spectrum, used, tables or {})
        if halos is None and is_timed(spectrum)[used].any():
            halos = "isotropic"
        return cls(used, signal_errors(signal_error, spectrum), candidates, halos)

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
        return cls(used, errors, tables, fit["halos"].item() if "halos" in fit else None)

    @property
    def table_labels(self) -> list[str]:
        return sorted({label for labels in self.tables for label in labels})

    def record(self, spectrum: xr.Dataset) -> dict[str, Any]:
        """The variables from which `recorded` rebuilds these settings."""
        variables: dict[str, Any] = {}
        if self.signal_error.any():
            variables["signal_error"] = self.signal_error
        if self.tables != ModelSettings.recorded(spectrum, self.used).tables:
            variables["table_used"] = [np.isin(self.table_labels, own) for own in self.tables]
        return variables | self.assumed

    @property
    def assumed(self) -> dict[str, str]:
        """The variable by which a result says that its halos are Galactic ones, if they are."""
        return {"halos": self.halos} if self.halos else {}

    def of_experiments(self, places: list[int]) -> "ModelSettings":
        tables = [self.tables[place] for place in places]
        return ModelSettings(self.used[places], self.signal_error[places], tables, self.halos)


def signal_errors(given: Any, spectrum: xr.Dataset) -> Array:
    """(experiment, bin), from one error, a list by bin, or either by experiment or material."""
    names = [
        [str(name), str(material), element_of(material)]
        for name, material in zip(
            spectrum["experiment"].values, spectrum["material"].values, strict=True
        )
    ]
    by_name = given if isinstance(given, dict) else {own[0]: given or [0] for own in names}
    known = dict.fromkeys(name for own in names for name in own if name)
    for name in sorted(set(by_name) - set(known)):
        raise unknown("experiment in signal_error", name, known)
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
