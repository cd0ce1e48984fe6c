"""The types of settings. Each takes what a user would write, and gives the stage plain units."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field, PlainValidator

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.files import check_size, locate
from hidx.formats.acceptance import refuse_measured_axis
from hidx.formats.counts import from_memory
from hidx.formats.energy_response import ENERGIES, EnergyNoise, matrix_of
from hidx.formats.experiment import EXPOSURE, MAX_COUNTS, MAX_N_E, RATE, WORDS, Rate, scatter_text
from hidx.formats.mediator_tables import form_factor, selected
from hidx.formats.sites import site
from hidx.physics.halo_functions import MAX_SPEED
from hidx.physics.units import is_unit, quantity, unit_of
from hidx.products.own_mediators import check_one_meaning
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
    if isinstance(value := labelled(value), dict) and value:
        return {
            label: by_bin(item, parse) if nested and _is_many(item) else parse(item)
            for label, item in value.items()
        }
    return [parse(item) for item in items(value)]


def _is_many(item: Any) -> bool:
    return isinstance(item, Mapping) or np.ndim(item) > 0


def labelled(value: Any) -> Any:
    """Values that have labels as a dict by those labels, and any others as they are."""
    if isinstance(value, xr.DataArray) and value.ndim > 1 and value.squeeze().ndim == 1:
        value = value.squeeze()
    if isinstance(value, xr.DataArray) and value.ndim == 1:
        value = _without_bin_numbers(value).to_series()
    if isinstance(value, pd.DataFrame) and 1 in value.shape:
        value = value.iloc[:, 0] if value.shape[1] == 1 else value.iloc[0]
    if isinstance(value, pd.Series) and _has_labels(value.index):
        value = value.to_dict()
    elif isinstance(value, pd.Series):
        _warn_if_times_are_unsorted(value.index)
    if isinstance(value, Mapping):
        return {str(label): item for label, item in value.items()}
    return value


def _warn_if_times_are_unsorted(index: pd.Index) -> None:
    """Times are not matched as labels, and the rows of a spectrum are in the order of time."""
    for level in map(index.get_level_values, range(index.nlevels)):
        if level.dtype.kind == "M" and not level.is_monotonic_increasing:
            warn(
                "values that are labelled with times go to the rows in their order, and are not "
                "sorted by time; sort them, or make them a column of the table"
            )


def _without_bin_numbers(values: xr.DataArray) -> xr.DataArray:
    """A spectrum's axis `bin` only numbers its bins."""
    numbers = values.indexes.get("bin")
    is_ours = numbers is not None and list(numbers) == list(range(1, len(numbers) + 1))
    return values.drop_vars("bin") if is_ours else values


def _has_labels(index: pd.Index) -> bool:
    """Those with a 0 are the row numbers of a data frame, unless their name says otherwise."""
    are_row_numbers = 0 in index and (index.name != "n_e" or isinstance(index, pd.RangeIndex))
    return (
        index.is_unique and index.nlevels == 1 and index.dtype.kind != "M" and not are_row_numbers
    )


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


def grid(
    value: Any,
    unit: str,
    spacing: Callable[..., Array],
    limit: int,
    top: float,
    *,
    zero: bool = False,
) -> Array:
    """Rising, distinct values. An item "first:last:count" stands for a range."""
    if (len(value) if isinstance(value, range | list) else np.size(value)) > limit:
        raise HidxError(f"over the limit of {limit} values")
    points: list[float] = []
    for item in items(value):
        if isinstance(item, str) and ":" in item:
            *ends, count = item.split(":")
            if len(ends) != 2 or not count.strip().isdecimal() or int(count) < 2:
                raise HidxError(f"write the range {item!r} as first:last:count")
            first, last = (amount(end, unit, zero=zero, top=top) for end in ends)
            points += list(spacing(first, last, min(int(count), 2 * limit)))
        else:
            points.append(amount(item, unit, zero=zero, top=top))
        if len(points) > limit:
            raise HidxError(f"over the limit of {limit} values")
    # Rounded, so that a range passes through 10 and not 10.000000000000002.
    return np.unique([float(f"{point:.13g}") for point in points])


def masses(value: Any) -> Array:
    return grid(value, "MeV", np.geomspace, MAX_MASSES, 1e12)


def speeds(value: Any) -> Array:
    return grid(value, "km/s", np.linspace, MAX_SPEEDS, MAX_SPEED)


def mediators(value: Any, parse: Callable[[Any], Any] = selected) -> list[Any]:
    """Distinct form factors. A table is one of them, though it holds many values."""
    is_table = isinstance(value, xr.DataArray) and value.dtype.kind == "f" and value.size > 1
    if isinstance(value, list | tuple) and value:
        found = [one for part in value for one in mediators(part, parse)]
    elif is_table or isinstance(value, Mapping | pd.DataFrame):
        found = [parse(value)]
    else:
        found = [parse(item) for item in items(value)]
    check_one_meaning(found)
    return list({str(one): one for one in found}.values())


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


def exposures(value: Any) -> Array | dict[str, float]:
    """One exposure, a list, or one for each label. A comma in text could be inside a number."""
    if isinstance(value := labelled(value), dict) and value:
        return {label: amount(item, EXPOSURE) for label, item in value.items()}
    listed = value if isinstance(value, list | tuple | np.ndarray | pd.Series) else [value]
    return np.array([amount(item, EXPOSURE) for item in listed])


def background(item: Any) -> float | str | Rate:
    """Of one bin: events, a rate with its unit, or a word."""
    if str(item).lower() in WORDS:
        return str(item).lower()
    if is_unit(unit_of(item), f"({RATE})/eV"):
        raise HidxError(
            f"{item!r} is for each unit of energy, so it needs the width of a bin; give it like "
            f"backgrounds={{'flat': {{'rate': {str(item)!r}, 'bin_width': '3.8 eV'}}}}"
        )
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
    if isinstance(value, xr.DataArray) and value.ndim == 2:
        value = _without_bin_numbers(value).to_pandas()
    if _names_energy(value) and (by_energy := matrix_of(from_memory(value))):
        return by_energy
    if isinstance(value, pd.DataFrame):
        value = _with_n_e_as_columns(value)
        return {int(n_e): _by_label(chances) for n_e, chances in value.items()}
    if isinstance(value, Mapping) and value:
        return {int(electrons([n])[0]): _by_label(row) for n, row in value.items()}
    return np.array(value, float)


def _names_energy(table: Any) -> bool:
    if isinstance(table, pd.DataFrame):
        return any(ENERGIES.knows(str(name)) for name in (table.index.name, *table.columns))
    return isinstance(table, Mapping) and any(ENERGIES.knows(str(name)) for name in table)


def resolution(value: Any) -> float | EnergyNoise:
    """In electrons; or with a unit of energy, for bins of energy."""
    if is_unit(unit_of(value), "eV"):
        return EnergyNoise(amount(value, "eV", zero=True))
    return amount(value, "", top=20)


def _with_n_e_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The n_e may also be the index, or one column as in a file. Without labels they run from 1."""
    for name in (frame.index.name, frame.columns.name):
        refuse_measured_axis(str(name or ""))
    if "n_e" in frame.columns:
        frame = frame.set_index("n_e")
    if frame.index.name == "n_e":
        frame = frame.T
    if not all(n_e := list(map(_n_e_of, frame.columns))):
        n_e = list(range(1, len(n_e) + 1))
        if list(frame.columns) != list(range(len(n_e))):
            for label in frame.columns:
                refuse_measured_axis(str(label))
            warn(
                f"acceptance: the columns {frame.columns[:6].tolist()} are read as n_e = 1, 2, "
                "...; label them with their n_e"
            )
    if len(set(n_e)) < len(n_e):
        raise HidxError("it has one n_e twice; give a column for each n_e, and a row for each bin")
    return frame.set_axis(n_e, axis=1)


def _n_e_of(label: Any) -> int:
    """Of a label like 2, 2.0, 2e or n_e=2; and 0 if it names none."""
    match = re.fullmatch(r"(?i)(?:n_?e?[ =_]*)?(\d+)(?:\.0|\s*e-?)?", str(label))
    return int(match[1]) if match and int(match[1]) <= MAX_N_E else 0


def _by_label(chances: Any) -> dict[str, float] | Array:
    """Chances that have labels go to the bins of those labels."""
    is_labelled = isinstance(chances, Mapping | pd.Series)
    found = by_bin(chances, float) if is_labelled else chances
    return found if isinstance(found, dict) else np.array(found, float)


def plain(value: Any) -> Any:
    """With numpy's and xarray's single numbers as Python's, also inside lists and dicts."""
    if type(value) is dict:
        return {key: plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    is_array = isinstance(value, np.generic | np.ndarray | xr.DataArray)
    is_number = is_array and value.ndim == 0 and value.dtype.kind in "biuf"
    return np.asarray(value).item() if is_number else value


def parsed(function: Callable[[Any], Any], *, optional: bool = False) -> PlainValidator:
    """Make a function the check of a setting. With `optional`, None passes."""

    def check(value: Any) -> Any:
        try:
            return None if value is None and optional else function(plain(value))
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
Mediator = Annotated[Any, parsed(form_factor)]
Mediators = Annotated[Any, parsed(lambda value: mediators(value, form_factor))]
# These choose among a product's, so the label alone serves for a form factor of the user's own.
ChosenMediator = Annotated[Any, parsed(selected)]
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
Scatter = Annotated[Any, parsed(scatter_text, optional=True)]
Fraction = Annotated[Any, _unit("", optional=True, zero=True, top=1)]
Fractions = Annotated[Any, parsed(lambda value: by_bin(value, fraction), optional=True)]
Resolution = Annotated[Any, parsed(resolution, optional=True)]
Acceptance = Annotated[Any, parsed(acceptance, optional=True)]
Numbers = Annotated[
    Any, parsed(lambda v: np.array([amount(i, "") for i in items(v)]), optional=True)
]
SomeSite = Annotated[Any, parsed(site, optional=True)]
ColumnNames = Annotated[Any, parsed(column_names, optional=True)]
Label = Annotated[
    str | None,
    Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]+$"),
    BeforeValidator(plain),
]
Level = Annotated[float, Field(gt=0, lt=1)]
OneSidedLevel = Annotated[float, Field(gt=0.5, lt=1)]
Toys = Annotated[int, Field(ge=0, le=MAX_TOYS)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
MinCounts = Annotated[float, Field(ge=0)]
