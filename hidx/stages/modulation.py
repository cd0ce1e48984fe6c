"""The stage `modulation`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.errors import warn
from hidx.folding.fold import Folded
from hidx.folding.refold import refold
from hidx.folding.spectrum_bins import by_bin
from hidx.halos.sets import HalosSetting, halo_set
from hidx.likelihood.completion import completed
from hidx.likelihood.model import Model
from hidx.likelihood.oriented import OrientedBins
from hidx.physics import orbit
from hidx.products.build import build
from hidx.products.statuses import gravest
from hidx.statistics import modulation as yearly
from hidx.statistics.diagnostics import POOR, p_value
from hidx.statistics.thresholds import Wilks

KIND = "modulation"
NUMBERS = ["best", "lower", "upper", "fraction", "fraction_lower", "fraction_upper", "peak"]


@stage(KIND, version=2)
def modulation(
    response: xr.Dataset,
    fit: xr.Dataset,
    *,
    cl: settings.Level = 0.9,
    halos: HalosSetting = None,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
) -> xr.Dataset:
    """The yearly modulation of each bin's signal: the best fit's, and its range over all halos.

    The signal is R₀ + A cos 2π(t − peak)/year to first order. `best`, `lower` and `upper` are A per
    kg·year, and `fraction` is A/R₀. The peak is when the Earth is fastest, so that a negative A
    peaks in December; but a fit of any halo to counts with times finds its own. From counts with no
    times, the range is how much modulation to look for.

    Args:
        response: The one that the fit used.
        fit: Of counts with or without times.
        cl: The confidence level of each range.
        halos: A set with a Galactic frame, as in `fit`. By default the fit's, and isotropic if
            that has none.
        m_chi: Some of the fit's masses, in MeV; by default all.
        F_DM: Some of its mediators.
    """
    fit, folded = refold(response, fit, F_DM=F_DM, m_chi=m_chi)
    halos = halos or folded.settings.halos or halo_set("isotropic")
    folded = replace(folded, signal_of=folded.scattering(halos, is_timed=True))
    if isinstance(folded.bins, OrientedBins):
        warn("the halos are fitted with the orientations, but the amplitudes are those of a powder")
    labels, places = _channels(fit, folded)
    work = partial(
        _point,
        places=places,
        shape=(fit.sizes["experiment"], len(labels)),
        rise=Wilks.of(folded.blank).rise(cl),
    )
    outputs = dict.fromkeys(NUMBERS, float) | {"status": np.int8}
    results = folded.scan(
        work, KIND, outputs, sizes={**fit.sizes, "channel": len(labels)}, per_task=1
    )
    return build(
        KIND, results | {"cl": cl, "halos": halos.label}, folded.coords | {"channel": labels}
    )


def _channels(fit: xr.Dataset, folded: Folded) -> tuple[list[str], Array]:
    """The names of all experiments' channels, and each bin's place among them."""
    names = by_bin(fit["bin_label"])[folded.settings.used]
    place = {str(name): number for number, name in enumerate(dict.fromkeys(names))}
    return list(place), np.array([place[name] for name in names])


def _point(
    model: Model,
    counts: Array,
    *,
    places: Array,
    shape: tuple[int, int],
    rise: float,
) -> Mapping[str, Any]:
    model, further_gap, tolerance = completed(model, counts)
    best, bins = model.fit(counts), model.bins
    if np.isinf(best.deviance):
        return {"status": "excluded"}
    results = {name: np.full(shape, np.nan) for name in NUMBERS}
    solved = best.is_exact() and further_gap <= tolerance
    for channel in np.unique(bins.channel):
        own = np.flatnonzero(bins.channel == channel)
        rate = model.select(bins.channel == channel).signal.mean_rates()
        peak = orbit.FASTEST
        if model.signal.follows_noise:  # The peak may then lie on any day.
            peak = yearly.peak(model, best.x, rate, orbit.MEAN_LONGITUDE)
        found = yearly.modulation(model, counts, best.x, rate, orbit.MEAN_LONGITUDE - peak, rise)
        numbers = found._asdict() | {"peak": orbit.day_of_year(peak)}
        for name in NUMBERS:
            results[name][bins.experiment[own[0]], places[own[0]]] = numbers[name]
        solved = solved and found.solved
    is_poor = p_value(model.profile(counts, best.x)) < POOR
    return results | {"status": gravest(KIND, unconverged=not solved, poor_fit=is_poor)}
