"""What gets a limit of its own, and by which method: each experiment, and perhaps all together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.experiments.overlaps import refuse_overlaps
from hidx.folding.fold import Folded, SignalOf
from hidx.likelihood.model import Model
from hidx.likelihood.one_shape import OneShape
from hidx.products.blinding import blind_bins
from hidx.statistics.limits import QUANTILES, Method

COMBINED = "combined"
LimitMethod = Literal["auto", "single_bin", "all_bins", "profile", "cls", "pcl"]


@dataclass(frozen=True)
class Analysis:
    name: str
    experiments: Array  # their places in the spectrum
    method: Method
    signal_of: SignalOf  # An experiment with times needs other halos than one without.
    is_blind: bool = False  # If any of its bins is, it has only expected limits.

    def of(self, model: Model, counts: Array) -> tuple[Model, Array]:
        """Its own model and counts (..., row), out of those of the whole spectrum."""
        is_own = np.isin(model.bins.experiment, self.experiments)
        own = model.select(is_own)
        signal = self.signal_of(own.signal.rates, own.bins)
        return Model(signal, own.parameters), counts[..., model.parameters.rows_of(is_own)]


def analyses(
    spectrum: xr.Dataset,
    folded: Folded,
    method: Method,
    signal_for: Callable[[bool, bool], SignalOf],
    combine: bool,
    only_combined: bool = False,
) -> list[Analysis]:
    """`signal_for` is told whether an analysis has times, and whether its method is by bin."""
    names, modelled = spectrum["experiment"].values.astype(str), _has_model(folded)
    parts = {name: np.array([place]) for place, name in enumerate(names)}
    if combine or only_combined:
        _check_combination(spectrum, method, modelled)
        parts = ({} if only_combined else parts) | {COMBINED: np.arange(len(names))}
    if method.has_band and not modelled.all():
        name = "CLs" if method.name == "cls" else method.name
        warn(
            f"{', '.join(names[~modelled])}: with no known background {name} is the best bin's "
            "Poisson limit, with none expected; set the spectrum's background if you know it"
        )
    found, signal_for, bins = [], cache(signal_for), folded.bins
    for name, places in parts.items():
        own = _method(method, modelled[places].all())
        is_timed = bool(bins.clock.is_timed[np.isin(bins.experiment, places)].any())
        signal_of = signal_for(is_timed, own.is_by_bin)
        is_blind = bool(blind_bins(spectrum)[places].any())
        found.append(Analysis(str(name), places, own, signal_of, is_blind))
    return found


def _method(asked: Method, has_model: bool) -> Method:
    if asked.name == "auto":
        return replace(asked, name="profile" if has_model else "single_bin")
    if not asked.has_band:
        return asked
    return replace(asked, quantiles=QUANTILES) if has_model else replace(asked, name="single_bin")


def _has_model(folded: Folded) -> Array:
    """For each experiment: whether a signal could stand out from the background in some bin."""
    return np.bincount(folded.bins.experiment, ~folded.parameters.hides_signal) > 0


def _check_combination(spectrum: xr.Dataset, method: Method, modelled: Array) -> None:
    names = spectrum["experiment"].values.astype(str)
    if method.is_by_bin:
        raise HidxError(
            f"combine multiplies likelihoods, and {method.name} has none; "
            'set method="profile", "cls" or "pcl"'
        )
    if len(names) < 2:
        raise HidxError(f"combine needs two or more experiments, and there is only {names[0]}")
    if COMBINED in names:
        raise HidxError(
            f"the joint limit is called {COMBINED!r}; give that experiment another name"
        )
    refuse_overlaps(spectrum)
    if not modelled.all():
        raise HidxError(
            f"{', '.join(names[~modelled])} cannot be combined: with no model of the background "
            "the counts are only upper limits, with no likelihood. Leave them out, or set one"
        )


def background_counts(spectrum: xr.Dataset, folded: Folded, keeps_unknown: bool = False) -> Array:
    """(row): the counts behind the sensitivity, which are those of the background alone.

    Backgrounds of known size are nominal, and free ones have the size that the counts show. An
    experiment with no background model at all is taken to have no background, unless it is blind
    or with `keeps_unknown`.
    """
    parameters = folded.parameters
    takes_counts = _has_model(folded) | blind_bins(spectrum).any(1) | keeps_unknown
    is_seen = parameters.has_free_background & takes_counts[folded.bins.experiment]
    if not is_seen.any():
        return parameters.with_controls(parameters.background)
    only_free = parameters.holding(~parameters.is_free, np.ones(len(parameters)))
    counts = folded.typical_counts(spectrum)
    (fitted,) = OneShape(only_free).background_mean(counts[None])
    return parameters.with_controls(np.where(is_seen, fitted, parameters.background))
