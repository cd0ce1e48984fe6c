"""The types of settings. Each takes what a user would write, and gives the stage plain units."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, PlainValidator

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.files import check_size, locate
from hidx.formats.experiment import EXPOSURE, MAX_COUNTS, MAX_N_E, RATE, WORDS, Rate
from hidx.physics.halo_functions import MAX_SPEED
from hidx.physics.mediators import mediator
from hidx.physics.units import is_unit, quantity, unit_of
from hidx.products.specs import MAX_SPEEDS

MAX_MASSES = 100_000
MAX_TOYS = 10_000_000
SPEEDS = "10:1000:100"


def items(value: Any) -> list[Any]:
    """A value or a list as a list. In text, commas part the items."""
    if isinstance(value, str):
        if re.search(r"(?<![\d.])[1-9]\d{0,2},0\d\d", value):
            raise HidxError(f"write {value!r} without a comma inside a number")
        return [part.strip() for part in value.split(",")]
    if isinstance(value, list | tuple | range):
        found = [item for part in value for item in items(part)]
    else:
        found = np.ravel(value).tolist()
    if not found:
        raise HidxError("at least one value is needed")
    return found


def by_bin(
    value: Any, parse: Callable[[Any], Any], *, nested: bool = False
) -> list[Any] | dict[str, Any]:
    """A setting with a value for each bin: by the bins' labels if it has any, else in order.

    If `nested`, a label may have a list: a mock takes one for each material.
    """
    if isinstance(value, xr.DataArray) and value.ndim == 1:
        value = _labelled(value).to_series()
    if isinstance(value, pd.Series) and _has_labels(value.index):
        value = value.to_dict()
    if isinstance(value, Mapping) and value:
        return {
            str(label): by_bin(item, parse) if nested and np.ndim(item) else parse(item)
            for label, item in value.items()
        }
    return [parse(item) for item in items(value)]


def _labelled(values: xr.DataArray) -> xr.DataArray:
    """A spectrum's axis `bin` only numbers its bins."""
    numbers = values.indexes.get("bin")
    is_ours = numbers is not None and list(numbers) == list(range(1, len(numbers) + 1))
    return values.drop_vars("bin") if is_ours else values


def _has_labels(index: pd.Index) -> bool:
    """Those with a 0 are the row numbers of a data frame, and no n_e."""
    return index.is_unique and index.nlevels == 1 and index.dtype.kind != "M" and 0 not in index


def in_bin_order(value: Any) -> list[Any]:
    """The items of a setting that goes with the bins by its order, and not by its labels."""
    if isinstance(value, pd.Series | xr.DataArray) and value.ndim == 1:
        series = value if isinstance(value, pd.Series) else value.to_series()
        if _has_labels(series.index) and not series.index.is_monotonic_increasing:
            warn(
                f"the values labelled {series.index[:6].tolist()} go to the bins in that order, "
                "whatever their labels; sort them, or pass a list"
            )
    return items(value)


def amount(value: Any, unit: str, *, zero: bool = False, top: float = np.inf) -> float:
    """A positive quantity in `unit`. Only an exposure must name its unit."""
    if np.ndim(value) == 0 and hasattr(value, "item"):
        value = value.item()
    number = quantity(value, unit, bare=unit != EXPOSURE)
    if number < 0 or (number == 0 and not zero):
        raise HidxError(f"{value!r} must be {'0 or more' if zero else 'above 0'}")
    if number > top:
        raise HidxError(f"{value!r} is over the limit of {top:g} {unit}".rstrip())
    return number


def grid(value: Any, unit: str, spacing: Callable[..., Array], limit: int, top: float) -> Array:
    """Rising, distinct values. An item "first:last:count" stands for a range."""
    if (len(value) if isinstance(value, range | list) else np.size(value)) > limit:
        raise HidxError(f"over the limit of {limit} values")
    points: list[float] = []
    for item in items(value):
        if isinstance(item, str) and ":" in item:
            *ends, count = item.split(":")
            if len(ends) != 2 or not count.strip().isdecimal() or int(count) < 2:
                raise HidxError(f"write the range {item!r} as first:last:count")
            first, last = (amount(end, unit, top=top) for end in ends)
            points += list(spacing(first, last, min(int(count), 2 * limit)))
        else:
            points.append(amount(item, unit, top=top))
        if len(points) > limit:
            raise HidxError(f"over the limit of {limit} values")
    # Rounded, so that a range passes through 10 and not 10.000000000000002.
    return np.unique([float(f"{point:.13g}") for point in points])


def masses(value: Any) -> Array:
    return grid(value, "MeV", np.geomspace, MAX_MASSES, 1e12)


def speeds(value: Any) -> Array:
    return grid(value, "km/s", np.linspace, MAX_SPEEDS, MAX_SPEED)


def mediators(value: Any) -> list[str]:
    return list(dict.fromkeys(mediator(item).label for item in items(value)))


def electrons(value: Any) -> Any:
    """n_e = 10 means 1 to 10, and a list means those. A dict gives each material its own."""
    if isinstance(value, Mapping):
        return {str(name): electrons(item) for name, item in value.items()}
    numbers = [amount(item, "", top=MAX_N_E) for item in items(value)]
    if any(number % 1 for number in numbers):
        raise HidxError("must be whole numbers")
    if np.ndim(value) == 0 and len(numbers) == 1:
        return np.arange(1, int(numbers[0]) + 1)
    return np.unique(numbers).astype(int)


def electron_bins(value: Any) -> Any:
    """As `electrons`, where other settings may list a value for each."""
    for listed in value.values() if isinstance(value, Mapping) else [value]:
        if (np.diff([amount(item, "") for item in items(listed)]) < 0).any():
            warn(
                "the bins are put in the order of n_e, and other lists follow that order; sort n_e"
            )
    return electrons(value)


def exposures(value: Any) -> Array:
    """One exposure or a list. A comma in text is refused: it could be inside a number."""
    listed = value if isinstance(value, list | tuple | np.ndarray) else [value]
    return np.array([amount(item, EXPOSURE) for item in listed])


def background(item: Any) -> float | str | Rate:
    """Of one bin: events, a rate with its unit, or a word."""
    if str(item).lower() in WORDS:
        return str(item).lower()
    if "/" in unit_of(item) or is_unit(unit_of(item), RATE):
        return Rate(amount(item, RATE, zero=True))
    return amount(item, "", zero=True, top=MAX_COUNTS)


def fraction(item: Any) -> float:
    return amount(item, "", zero=True, top=1)


def background_errors(value: Any) -> Any:
    """One relative error, of a scale that all bins share; or an independent one for each bin."""
    errors = by_bin(value, fraction)
    return errors[0] if isinstance(errors, list) and len(errors) == 1 else errors


def column_names(value: Any) -> dict[str, str]:
    """{a table's heading: hidx's name}. As text, each is "heading=name"."""
    if not isinstance(value, Mapping):
        entries = [value] if isinstance(value, str) else value
        pairs = [str(entry).rpartition("=") for entry in entries]
        value = {heading: name for heading, _, name in pairs}
    if not all(heading != "" and isinstance(name, str) for heading, name in value.items()):
        raise HidxError("give each heading with hidx's name for it, like {'N obs': 'counts'}")
    return {str(heading).strip(): name.strip() for heading, name in value.items()}


def file(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise HidxError(f"a path is needed, not {value!r}")
    check_size(path := locate(value))
    return path


def acceptance(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return file(value)
    if isinstance(value, xr.DataArray) and value.ndim == 2 and "n_e" in value.indexes:
        value = _labelled(value).transpose(..., "n_e").to_pandas()
    if isinstance(value, pd.DataFrame) and all(map(_n_e_of, value.columns)):
        return {_n_e_of(label): _by_label(chances) for label, chances in value.items()}
    if isinstance(value, Mapping) and value:
        return {int(electrons([n])[0]): _by_label(row) for n, row in value.items()}
    return np.array(value, float)


def _n_e_of(label: Any) -> int:
    """Of a label like 2, 2.0, 2e or n_e=2; and 0 if it names none."""
    match = re.fullmatch(r"(?i)(?:n_?e?[ =_]*)?(\d+)(?:\.0|\s*e-?)?", str(label))
    return int(match[1]) if match and int(match[1]) <= MAX_N_E else 0


def _by_label(chances: Any) -> dict[str, float] | Array:
    """Chances that have labels go to the bins of those labels."""
    is_labelled = isinstance(chances, Mapping | pd.Series)
    found = by_bin(chances, float) if is_labelled else chances
    return found if isinstance(found, dict) else np.array(found, float)


def parsed(function: Callable[[Any], Any], *, optional: bool = False) -> PlainValidator:
    """Make a function the check of a setting. With `optional`, None passes."""

    def check(value: Any) -> Any:
        try:
            return None if value is None and optional else function(value)
        except TypeError:
            raise HidxError(f"cannot be {str(value)[:60]!r}") from None

    return PlainValidator(check)


def _unit(unit: str, *, optional: bool = False, **limits: Any) -> PlainValidator:
    return parsed(lambda value: amount(value, unit, **limits), optional=optional)


Mass = Annotated[Any, _unit("MeV", top=1e12)]
SomeMass = Annotated[Any, _unit("MeV", top=1e12, optional=True)]
Masses = Annotated[Any, parsed(masses)]
SomeMasses = Annotated[Any, parsed(masses, optional=True)]
Speeds = Annotated[Any, parsed(speeds)]
Mediator = Annotated[Any, parsed(lambda value: mediator(value).label)]
Mediators = Annotated[Any, parsed(mediators)]
SomeMediators = Annotated[Any, parsed(mediators, optional=True)]
Electrons = Annotated[Any, parsed(electrons)]
ElectronBins = Annotated[Any, parsed(electron_bins)]
SomeNames = Annotated[Any, parsed(lambda v: [v] if isinstance(v, str) else list(v), optional=True)]
Exposures = Annotated[Any, parsed(exposures)]
SomeExposures = Annotated[Any, parsed(exposures, optional=True)]
ExposureGrid = Annotated[Any, parsed(lambda v: grid(v, EXPOSURE, np.geomspace, 1000, 1e9))]
CrossSection = Annotated[Any, _unit("cm^2", zero=True)]
SomeCrossSection = Annotated[Any, _unit("cm^2", zero=True, optional=True)]
LocalDensity = Annotated[Any, _unit("GeV/cm^3")]
Energy = Annotated[Any, _unit("eV", optional=True)]
Density = Annotated[Any, _unit("g/cm^3", optional=True, top=25)]
CellMass = Annotated[Any, _unit("GeV", optional=True)]
Backgrounds = Annotated[Any, parsed(lambda value: by_bin(value, background), optional=True)]
BackgroundErrors = Annotated[Any, parsed(background_errors, optional=True)]
Fraction = Annotated[Any, _unit("", optional=True, zero=True, top=1)]
Fractions = Annotated[Any, parsed(lambda value: by_bin(value, fraction), optional=True)]
Resolution = Annotated[Any, _unit("", optional=True, top=20)]
Acceptance = Annotated[Any, parsed(acceptance, optional=True)]
Numbers = Annotated[
    Any, parsed(lambda v: np.array([amount(i, "") for i in items(v)]), optional=True)
]
ColumnNames = Annotated[Any, parsed(column_names, optional=True)]
Label = Annotated[str | None, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]+$")]
Level = Annotated[float, Field(gt=0, lt=1)]
OneSidedLevel = Annotated[float, Field(gt=0.5, lt=1)]
Toys = Annotated[int, Field(ge=0, le=MAX_TOYS)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
MinCounts = Annotated[float, Field(ge=0)]
