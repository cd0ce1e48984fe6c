"""One experiment, and the settings that complete or change it."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.formats.acceptance import MAX_N_E as MAX_N_E
from hidx.formats.labelled import places_of
from hidx.physics.sidereal import Site

MAX_BINS = 1000  # or channels, with times
MAX_TIME_BINS = 10_000
MAX_ROWS = 200_000
MAX_CELLS = 20_000_000  # of an acceptance
MAX_COUNTS = 1e15
MAX_COMPONENTS = 50
ALIKE = 0.05  # relative errors that agree this well can be one error
EXPOSURE = "kg year"
RATE = "1/(kg year)"
SMOOTH = ("constant", "drifting")  # backgrounds of unknown rate that the times of a channel share
UNKNOWN = ("unknown", *SMOOTH)
WORDS = ("none", *UNKNOWN)  # backgrounds that are no number
REBIN = "add up the counts and exposures of neighbouring times, as pandas' resample does"
# Texts that a spectrum holds only if some experiment has them.
REMARKS = (
    "comparison",
    "stronger_than_published",
    "overlaps",
    "origin",
    "errors_in_time",
    "search_regions",
    "orientation",
    "scatter",
    "nuisances",
)
IN_TIME = ("common", "independent")
POISSON, FITTED = "poisson", "fitted"  # the scatters that are no number
MAX_DISPERSION = 1e9


@dataclass(frozen=True)
class Rate:
    """A background that is given for each unit of exposure."""

    per_kg_year: float

    @property
    def description(self) -> str:
        return f"{self.per_kg_year!r} {RATE}"


@dataclass(frozen=True)
class Component:
    """A named part of an experiment's background, with a value for each row."""

    name: str
    events: Array
    error: Array  # relative
    model: str = "known"  # or free, scaled (one factor) or by_bin (a factor for each)
    shared: bool = False  # the factor is one for all experiments that share this name


@dataclass(frozen=True)
class Experiment:
    """With times, the bins are all (time bin, channel) rows, sorted by start and then channel.

    The rows of one channel, an n_e or a named bin, have the same label.
    """

    name: str
    labels: list[str]
    counts: Array  # NaN where they are blind
    exposure: Array  # kg·year; NaN until it is known
    acceptance: Array  # (bin, n_e from 1)
    background: Array  # the total, with its components
    background_model: Array  # known, or one of WORDS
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
    components: tuple[Component, ...] = ()
    efficiency_error: float = 0.0  # relative, on all of the signal
    exposure_error: float = 0.0  # likewise
    charges: Array | None = (
        None  # (row, 2): a table's edges in measured electrons, for a resolution
    )
    origin: str = ""  # the name that it was read under, which `overlaps` may refer to
    errors_in_time: str = ""  # one of IN_TIME, or nothing until that is said or worked out
    search_regions: str = ""  # JSON: the bins that limits take at each mass, in place of its one
    error_rounding: Array | float = 0.0  # the share by which rounding may have moved errors by bin
    site: Site | None = None
    orientation: str = ""  # as in `orientations.py`; nothing for a powder
    sidereal: Array | None = None  # (row, 2): the window of folded counts, in sidereal hours
    scatter: str = ""  # POISSON, FITTED, a number, or nothing if that was not said
    nuisances: str = ""  # JSON: see `nuisances.py`

    @property
    def unnamed_background(self) -> Array:
        """What is left of the background beside its components."""
        rest = self.background - sum(component.events for component in self.components)
        return np.where(rest > 1e-12 * self.background, rest, 0)

    def events_of(self, rates: Array) -> Array:
        """In each row, of rates per kg·year."""
        if np.isnan(self.exposure).any():
            raise HidxError("a rate needs an exposure; set exposure, as in exposure='9.1 g day'")
        return rates * self.exposure

    def check_given_once(self, settings: Mapping[str, Any]) -> None:
        """Refuse a setting that is a column too. A word like "unknown" may join a background."""
        for name in (
            f"{n}{e}" for n in ("exposure", "efficiency", "background") for e in ("", "_error")
        ):
            given = entries(settings.get(name, []))
            if name in self.stated and not all(isinstance(entry, str) for entry in given):
                raise HidxError(f"the {name} is both in the table and a setting; give it once")


def entries(setting: Any) -> Collection[Any]:
    """The values of a setting, whether they are one, listed or labelled."""
    return setting.values() if isinstance(setting, dict) else np.array(setting, object, ndmin=1)


def scatter_text(value: Any) -> str:
    """The setting `scatter`, as a spectrum holds it."""
    if (text := str(value).strip().lower()) in ("", POISSON, FITTED):
        return text
    text = re.sub(r",(?=\d\d?$)", ".", text)  # a decimal comma, where it cannot mark thousands
    try:
        if 1 <= float(text) <= MAX_DISPERSION:
            return f"{float(text):.12g}"
    except ValueError:
        pass
    raise HidxError(
        f'{str(value)[:60]!r} is no scatter; give "fitted", "poisson", or the variance over '
        f"Poisson's, from 1 to {MAX_DISPERSION:g}"
    )


def check_component_names(names: Sequence[str]) -> None:
    if len(names) > MAX_COMPONENTS:
        raise HidxError(f"{len(names)} backgrounds are over the limit of {MAX_COMPONENTS}")
    plain = [" ".join(name.casefold().split()) for name in names]
    for name, word in zip(names, plain, strict=True):
        if word in ("", "total") or len(name) > 100 or not name.isprintable() or "[" in name:
            raise HidxError(f"a background cannot be named {name[:100]!r}")
        if plain.count(word) > 1:
            raise HidxError(
                f"two backgrounds are named {name!r}; give each a name of its own, or one spelling"
            )


def one_error(errors: Array, weights: Array, whose: str) -> float:
    """The relative error of one factor on all bins: the mean that keeps the error of their sum."""
    sizes = errors[weights > 0]
    if not sizes.size or np.ptp(sizes) == 0:
        return float(sizes.max(initial=0))
    mean = float(np.average(errors, weights=weights))
    if np.ptp(sizes) > ALIKE * sizes.max():
        warn(
            f"{whose} run from {sizes.min():.1%} to {sizes.max():.1%}, but one factor has one "
            f"error, so their weighted mean of {mean:.1%} is taken; give that error in each bin"
        )
    return mean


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
    """One value for all rows, one for each, or with times one for each channel.

    Those of a dict go to the bins of their labels.
    """
    if isinstance(values, dict):
        if any(isinstance(value, list) for value in values.values()):
            raise HidxError(f"{name} needs one value for each label of a bin, and no list")
        labels, channel = channels_of(experiment)
        return _array(list(values.values()))[places_of(labels, list(values), name)][channel]
    rows, channels = len(experiment.labels), len(set(experiment.labels))
    if 1 < np.size(values) == channels < rows:
        check_order_of_channels(experiment, name)
        return np.asarray(values)[channels_of(experiment)[1]]
    if channels < rows and np.size(values) not in (1, rows):
        raise HidxError(
            f"{name} has {np.size(values)} values, for {channels} channels in {rows} rows"
        )
    places = experiment.places
    if np.size(values) > 1 and places is not None and (np.diff(places) < 0).any():
        raise _either_order(name, "n_e" if experiment.start is None else "start and then n_e")
    return per_bin(values, rows, name)


def _array(values: Any) -> Array:
    """Numbers stay numbers beside words."""
    return np.array(values, float if all(isinstance(v, float) for v in values) else object)


def _either_order(name: str, order: str) -> HidxError:
    return HidxError(
        f"the rows are not in the order of {order}, so the list {name} could follow either; "
        "sort the rows, or make it a column"
    )


def channels_of(experiment: Experiment) -> tuple[list[str], Array]:
    """The channels' labels as they first appear, and each row's place among them."""
    number = {label: i for i, label in enumerate(dict.fromkeys(experiment.labels))}
    return list(number), np.array([number[label] for label in experiment.labels])


def check_order_of_channels(experiment: Experiment, name: str) -> None:
    """A list can follow the channels only if they have one order."""
    labels, channel = channels_of(experiment)
    if experiment.start is not None and experiment.start[len(labels) - 1] > experiment.start[0]:
        raise HidxError(f"the first time bin lacks a channel, so make the list {name} a column")
    if experiment.places is not None:
        as_given = list(dict.fromkeys(channel[np.argsort(experiment.places)]))
        if as_given != sorted(as_given):
            raise _either_order(name, "n_e")
