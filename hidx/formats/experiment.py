"""One experiment, and the settings that complete or change it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.formats.acceptance import MAX_N_E as MAX_N_E
from hidx.formats.acceptance import read_acceptance, smeared

MAX_BINS = 1000  # or channels, with times
MAX_TIME_BINS = 10_000
MAX_ROWS = 200_000
MAX_CELLS = 20_000_000  # of an acceptance
MAX_COUNTS = 1e15
EXPOSURE = "kg year"
RATE = "1/(kg year)"
WORDS = ("none", "unknown", "constant")  # backgrounds that are no number
REBIN = "add up the counts and exposures of neighbouring times, as pandas' resample does"
# Texts that a spectrum holds only if some experiment has them.
REMARKS = ("comparison", "stronger_than_published", "overlaps")


@dataclass(frozen=True)
class Experiment:
    """With times, the bins are all (time bin, channel) rows, sorted by start and then channel.

    The rows of one channel, an n_e or a named bin, have the same label.
    """

    name: str
    labels: list[str]
    counts: Array
    exposure: Array  # kg·year; NaN until it is known
    acceptance: Array  # (bin, n_e from 1)
    background: Array
    background_model: Array  # none, known, unknown or constant
    background_error: float = 0.0  # relative, of the scale that the known backgrounds share
    material: str = ""
    ionization: str = ""
    source: str = ""
    references: str = ""
    bin_error: Array | float = 0.0  # relative, and independent in each bin
    start: Array | None = None  # datetime64, in UTC
    end: Array | None = None
    places: Array | None = None  # where each row was in the user's table
    stated: frozenset[str] = frozenset()  # the settings that its source has a value for
    finished: bool = False  # a product, its export or a catalogue entry: it lacks nothing
    comparison: str = ""  # of its limit with the collaboration's
    stronger_than_published: str = ""  # JSON: {mediator: [low, high]} in MeV
    overlaps: str = ""  # the experiments that share some of its exposure, joined by commas

    def check_given_once(self, settings: Mapping[str, Any]) -> None:
        """Refuse a setting that is a column too. A word like "unknown" may join a background."""
        for name in ("exposure", "efficiency", "background", "background_error"):
            entries = np.array(settings.get(name, []), object, ndmin=1)
            if name in self.stated and not all(isinstance(entry, str) for entry in entries):
                raise HidxError(f"the {name} is both in the table and a setting; give it once")


def check_time_bins(time_bins: int, channels: int) -> None:
    if channels > MAX_BINS:
        raise HidxError(f"{channels} channels are over the limit of {MAX_BINS}")
    if time_bins > MAX_TIME_BINS:
        raise HidxError(f"{time_bins} time bins are over the limit of {MAX_TIME_BINS}; {REBIN}")


def too_many_rows() -> HidxError:
    return HidxError(
        f"its rows are over the limit of {MAX_BINS} bins, or with times of {MAX_ROWS} rows; "
        f"to rebin, {REBIN}"
    )


def check_cells(rows: int, last_n_e: int) -> None:
    if rows * last_n_e > MAX_CELLS:
        raise HidxError(
            f"{rows} rows with n_e up to {last_n_e} are over the limit of {MAX_CELLS} for their "
            f"product; {REBIN}"
        )


def per_bin(values: Any, bins: int, name: str) -> Array:
    """One value for all bins, or one for each."""
    array = np.atleast_1d(values)
    if array.shape not in ((1,), (bins,)):
        raise HidxError(f"{name} has {array.size} values, but there are {bins} bins")
    return np.broadcast_to(array, bins).copy()


def per_row(values: Any, experiment: Experiment, name: str) -> Array:
    """One value for all rows, one for each, or with times one for each channel."""
    rows, channels = len(experiment.labels), len(set(experiment.labels))
    if 1 < np.size(values) == channels < rows:
        _check_order_of_channels(experiment, name)
        return np.asarray(values)[_channels(experiment)[1]]
    if channels < rows and np.size(values) not in (1, rows):
        raise HidxError(
            f"{name} has {np.size(values)} values, for {channels} channels in {rows} rows"
        )
    places = experiment.places
    if np.size(values) > 1 and places is not None and (np.diff(places) < 0).any():
        raise _either_order(name, "n_e" if experiment.start is None else "start and then n_e")
    return per_bin(values, rows, name)


def _either_order(name: str, order: str) -> HidxError:
    return HidxError(
        f"the rows are not in the order of {order}, so the list {name} could follow either; "
        "sort the rows, or make it a column"
    )


def _channels(experiment: Experiment) -> tuple[list[str], Array]:
    """The channels' labels as they first appear, and each row's place among them."""
    number = {label: i for i, label in enumerate(dict.fromkeys(experiment.labels))}
    return list(number), np.array([number[label] for label in experiment.labels])


def _check_order_of_channels(experiment: Experiment, name: str) -> None:
    """A list can follow the channels only if they have one order."""
    labels, channel = _channels(experiment)
    if experiment.start is not None and experiment.start[len(labels) - 1] > experiment.start[0]:
        raise HidxError(f"the first time bin lacks a channel, so make the list {name} a column")
    if experiment.places is not None:
        as_given = list(dict.fromkeys(channel[np.argsort(experiment.places)]))
        if as_given != sorted(as_given):
            raise _either_order(name, "n_e")


def with_settings(experiment: Experiment, settings: Mapping[str, Any]) -> Experiment:
    """Apply the settings that are not None."""
    given = {name: value for name, value in settings.items() if value is not None}
    changed = _with_numbers(experiment, given)
    if experiment.comparison and not _same_numbers(experiment, changed):
        changed = replace(changed, comparison="", stronger_than_published="")
    notes = ("name", "material", "ionization", "source", "references", *REMARKS)
    return replace(changed, **{name: given[name] for name in notes if name in given})


def _same_numbers(one: Experiment, other: Experiment) -> bool:
    """Whether the two give the same limit, so that what was said of one holds for the other."""
    names = ("exposure", "acceptance", "background", "background_model", "background_error")
    return all(
        np.array_equal(getattr(one, name), getattr(other, name)) for name in (*names, "bin_error")
    )


def _with_numbers(experiment: Experiment, given: Mapping[str, Any]) -> Experiment:
    if "exposure" in given:
        exposure = per_row(given["exposure"], experiment, "exposure")
        experiment = replace(experiment, exposure=exposure)
    if "background" in given:
        experiment = _with_background(experiment, given["background"])
    if np.ndim(given.get("background_error", 0)):
        errors = per_row(given["background_error"], experiment, "background_error")
        experiment = replace(experiment, background_error=0.0, bin_error=errors)
    elif "background_error" in given:
        experiment = replace(experiment, background_error=given["background_error"], bin_error=0.0)
    return replace(experiment, acceptance=_acceptance(experiment, given))


def _with_background(experiment: Experiment, background: list[float | str]) -> Experiment:
    """Under an unknown or constant background, the experiment's own stays as the known part."""
    entries = per_row(np.array(background, object), experiment, "background")
    model = np.array([entry if isinstance(entry, str) else "known" for entry in entries], object)
    kept = np.where(model == "none", 0, experiment.background)
    events = np.where(model == "known", entries, kept).astype(float)
    had_error = (experiment.background_error + experiment.bin_error) * (
        experiment.background_model == "known"
    )
    if ((had_error > 0) & (model != "known") & (events > 0)).any():
        warn(
            f"{experiment.name}: its own background stays as the known part, without its error; "
            "to drop it, read it with background='none' first"
        )
    changed = replace(experiment, background=events, background_model=model)
    return changed if "known" in model else replace(changed, background_error=0.0, bin_error=0.0)


def _acceptance(experiment: Experiment, given: Mapping[str, Any]) -> Array:
    acceptance = experiment.acceptance
    if {"acceptance", "resolution"} <= set(given):
        raise HidxError("give an acceptance or a resolution, not both")
    if {"acceptance", "resolution"} & set(given):
        # A bin that counts some n_e alike has an efficiency, and no matrix yet.
        efficiency = acceptance.max(1, keepdims=True) if acceptance.size else np.ones((1, 1))
        if ((acceptance > 0) & (acceptance < efficiency)).any():
            raise HidxError("it already has an acceptance matrix")
        if "acceptance" in given:
            if isinstance(given["acceptance"], dict | np.ndarray):
                _check_order_of_channels(experiment, "acceptance")
            labels, channel = _channels(experiment)
            matrix = read_acceptance(given["acceptance"], labels)
            check_cells(len(channel), matrix.shape[1])
            acceptance = efficiency * matrix[channel]
        elif acceptance.size:
            acceptance = smeared(acceptance, given["resolution"])
    if "efficiency" in given:
        acceptance = acceptance * per_row(given["efficiency"], experiment, "efficiency")[:, None]
    return acceptance


def check_complete(experiment: Experiment) -> None:
    if not experiment.material:
        raise HidxError("the material is not known; set material, as in material='Si'")
    if np.isnan(experiment.exposure).any():
        raise HidxError("the exposure is not known; set exposure, as in exposure='9.1 g day'")
    if not experiment.acceptance.size:
        raise HidxError("bins with names need an acceptance; or call the column n_e")
    known = experiment.background[experiment.background_model == "known"]
    if (experiment.background_error or np.any(experiment.bin_error)) and not known.any():
        raise HidxError("background_error needs a background to scale")
    labels, constant = np.array(experiment.labels), experiment.background_model == "constant"
    if mixed := set(labels[constant]) & set(labels[~constant]):
        raise HidxError(f"the background of the bin {min(mixed)} is constant at some times only")
