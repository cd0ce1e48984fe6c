"""What gets a limit of its own: each experiment, and perhaps all together; and by which method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.folding.fold import Folded
from hidx.folding.spectrum_bins import typical_counts
from hidx.likelihood.bins import Bins
from hidx.likelihood.halo_sets import Columns
from hidx.likelihood.model import Model
from hidx.statistics.limits import QUANTILES, Method

COMBINED = "combined"


@dataclass(frozen=True)
class Analysis:
    name: str
    experiments: Array  # their places in the spectrum
    method: Method
    halos: Columns

    def of(self, model: Model, counts: Array) -> tuple[Model, Array]:
        """Its own model and counts, out of those of the whole spectrum."""
        own = np.isin(model.bins.experiment, self.experiments)
        return replace(model.select(own), halos=self.halos), counts[model.bins.rows_of(own)]


def analyses(
    spectrum: xr.Dataset,
    bins: Bins,
    method: Method,
    columns: Callable[[bool, bool], Columns],
    combine: bool,
) -> list[Analysis]:
    """`columns` gives the halos, from whether the counts have times and the method is by bin."""
    names, modelled = spectrum["experiment"].values.astype(str), _has_model(bins)
    parts = {name: np.array([place]) for place, name in enumerate(names)}
    if combine:
        _check_combination(spectrum, method, modelled)
        parts[COMBINED] = np.arange(len(names))
    if method.name == "cls" and not modelled.all():
        warn(
            f"{', '.join(names[~modelled])}: with no known background CLs is the best bin's "
            "Poisson limit, with none expected; set the spectrum's background if you know it"
        )
    found, columns = [], cache(columns)
    for name, places in parts.items():
        own = _method(method, modelled[places].all())
        is_timed = bool(bins.timed[np.isin(bins.experiment, places)].any())
        found.append(Analysis(str(name), places, own, columns(is_timed, own.is_by_bin)))
    return found


def _method(asked: Method, has_model: bool) -> Method:
    name = asked.name
    if name in ("auto", "cls"):
        name = "single_bin" if not has_model else "cls" if name == "cls" else "profile"
    return replace(asked, name=name, quantiles=QUANTILES if name == "cls" else ())


def _has_model(bins: Bins) -> Array:
    """For each experiment: whether a signal could stand out from the background in some bin."""
    return np.bincount(bins.experiment, ~bins.hides_signal) > 0


def _check_combination(spectrum: xr.Dataset, method: Method, modelled: Array) -> None:
    names = spectrum["experiment"].values.astype(str)
    if method.is_by_bin:
        raise HidxError(
            f"combine multiplies likelihoods, and {method.name} has none; "
            'set method="profile" or "cls"'
        )
    if len(names) < 2:
        raise HidxError(f"combine needs two or more experiments, and there is only {names[0]}")
    if COMBINED in names:
        raise HidxError(
            f"the joint limit is called {COMBINED!r}; give that experiment another name"
        )
    listed = spectrum["overlaps"].values if "overlaps" in spectrum else np.array([])
    for name, others in zip(names, listed, strict=False):
        for other in sorted({each.strip() for each in str(others).split(",")} & {*names} - {name}):
            raise HidxError(
                f"{name} and {other} share some of their exposure, and a combination would count "
                "those events twice; leave one out"
            )
    if not modelled.all():
        raise HidxError(
            f"{', '.join(names[~modelled])} cannot be combined: with no model of the background "
            "the counts are only upper limits, with no likelihood. Leave them out, or set one"
        )


def background_counts(spectrum: xr.Dataset, folded: Folded) -> Array:
    """The known backgrounds, and free ones at the size that the counts show.

    An experiment with no background model at all is taken to have no background.
    """
    bins, free = folded.bins, folded.bins.backgrounds.only(folded.bins.backgrounds.is_free)
    is_seen = bins.has_free_background & _has_model(bins)[bins.experiment]
    if not is_seen.any():
        return bins.with_controls(bins.background)
    known = replace(bins.with_exact_signal, fixed=bins.background, backgrounds=free)
    nothing = Model.of_shapes(np.zeros((len(bins), 1)), known)
    seen = nothing.background_mean(typical_counts(spectrum)[folded.settings.used].astype(float))
    return bins.with_controls(np.where(is_seen, seen, bins.background))
