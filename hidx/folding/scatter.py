"""Scatter beyond Poisson's, as a quasi-likelihood (Wedderburn, Biometrika 61, 439).

Counts with the variance φ × mean hold as much as N/φ Poisson events of mean μ/φ. So a model divides
each bin's counts, signal and backgrounds by its φ, and every fit and toy then works as it is.
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from hidx.arrays import Array
from hidx.errors import HidxError, warn
from hidx.folding.spectrum_bins import (
    by_bin,
    channel_numbers,
    is_timed,
    kinds_of,
    real_bins,
    times,
    typical_counts,
)
from hidx.formats.experiment import FITTED, POISSON, scatter_text
from hidx.likelihood.bins import Bins
from hidx.likelihood.parameters import Parameters
from hidx.physics.orbit import J2000
from hidx.products.blinding import blind_bins
from hidx.products.build import meanings
from hidx.products.component_checks import FLOATING
from hidx.statistics.dispersion import LEAST_FREEDOM, Dispersion, Series, fitted_dispersion

NOTICEABLE = 1.2  # A smaller dispersion widens errors by under 10%.
BY_CHANCE = 1e-4  # Poisson counts are warned of at most this often.
FEW_EVENTS = 1.0  # in a row, on average: Below that, Pearson's sum is far from a χ².


def days(moments: Array) -> Array:
    return (moments - J2000) / np.timedelta64(1, "D")


def series_of(spectrum: xr.Dataset, used: Array) -> Series:
    """The used bins, which must have times. For toys, the counts are their mean."""
    is_uncertain = meanings(spectrum["background_model"].transpose("experiment", "bin")) == "scaled"
    if "component_model" in spectrum:
        floats = np.isin(
            meanings(spectrum["component_model"].transpose("experiment", ...)), FLOATING
        )
        is_uncertain |= floats.any(1, keepdims=True)
    return Series(
        channel=channel_numbers(spectrum, used),
        kind=kinds_of(spectrum, used),
        start=days(times(spectrum, "start")[used]),
        end=days(times(spectrum, "end")[used]),
        exposure=by_bin(spectrum["exposure"])[used],
        efficiency=by_bin(spectrum["acceptance"])[used].max(1),
        known=by_bin(spectrum["background"])[used].astype(float),
        is_uncertain=is_uncertain[used],
        counts=typical_counts(spectrum)[used].astype(float),
    )


def scatter_settings(spectrum: xr.Dataset, used: Array) -> Array:
    """For the used bins: the `scatter` of their experiments, or "" where nothing was said."""
    if "scatter" not in spectrum:
        return np.full(used.sum(), "")
    return np.array(list(map(scatter_text, spectrum["scatter"].values)))[np.nonzero(used)[0]]


def dispersion_of(spectrum: xr.Dataset, used: Array) -> Dispersion:
    """Of the used bins. One that is given, or is Poisson's 1, has infinite degrees of freedom."""
    said = scatter_settings(spectrum, used)
    value = np.where(np.isin(said, ["", POISSON, FITTED]), "1", said).astype(float)
    freedom, is_fitted = np.full(len(value), np.inf), said == FITTED
    if is_fitted.any():
        chosen = used.copy()
        chosen[used] = is_fitted
        value[is_fitted], freedom[is_fitted] = _fitted(spectrum, chosen)
    return Dispersion(value, freedom)


def _fitted(spectrum: xr.Dataset, used: Array) -> Dispersion:
    if "toy" in spectrum.dims:
        raise HidxError('scatter="fitted" needs one set of counts; take one with isel(toy=0)')
    if blind_bins(spectrum)[used].any():
        raise HidxError("the scatter of blind counts cannot be fitted; give it, like scatter=2")
    is_short = ~is_timed(spectrum)[used]
    if not is_short.any():
        found = fitted_dispersion(series_of(spectrum, used))
        if not (is_short := found.freedom < LEAST_FREEDOM).any():
            return found
    experiment, bin_ = np.argwhere(used)[is_short][0]
    raise HidxError(
        f"{spectrum['experiment'].values[experiment]}: the bin "
        f"{by_bin(spectrum['bin_label'])[experiment, bin_]} has too few times to fit their "
        "scatter, which takes 8 to 16; give the variance over Poisson's, like scatter=2"
    )


def in_effective_events(
    dispersion: Array, bins: Bins, parameters: Parameters, counts: xr.Variable
) -> tuple[Bins, Parameters, xr.Variable]:
    """With all events divided by φ (bin). Control measurements stay as they are."""
    terms = parameters.terms
    of_backgrounds = np.where(terms.is_signal, 1, 1 / dispersion[terms.bin])
    by_row = np.append(dispersion, np.ones(len(parameters.control)))
    return (
        replace(bins.exposed(1 / dispersion), exposure=bins.exposure / dispersion),
        replace(parameters, terms=terms.times(of_backgrounds)),
        counts / xr.Variable("row", by_row),
    )


def in_clusters(mock: xr.Dataset, size: float) -> xr.Dataset:
    """With the backgrounds counted in clusters of so many events, which are Poisson's."""
    names = [name for name in ("background", "component_events") if name in mock]
    return mock.assign({name: mock[name] / size for name in names})


def check_scatter(spectrum: xr.Dataset, *, is_new: bool) -> None:
    """Refuse a scatter that cannot be fitted. In counts that are new, warn of one left unsaid."""
    real = real_bins(spectrum)
    dispersion_of(spectrum, real)
    unsaid = real & is_timed(spectrum) & (spectrum["source"].values != "mock")[:, None]
    unsaid &= ~blind_bins(spectrum)
    unsaid[real] &= scatter_settings(spectrum, real) == ""
    if not (is_new and unsaid.any()):
        return
    series = series_of(spectrum, unsaid)
    value, freedom = fitted_dispersion(series)
    rows = np.bincount(series.channel)
    has_events = (np.bincount(series.channel, series.counts) > FEW_EVENTS * rows)[series.channel]
    is_certain = chdtrc(freedom, value * (freedom - 2)) < BY_CHANCE / len(rows)
    if (is_wide := has_events & is_certain & (value > NOTICEABLE)).any():
        names = dict.fromkeys(spectrum["experiment"].values[np.nonzero(unsaid)[0][is_wide]])
        warn(
            f"{', '.join(names)}: the counts scatter from time to time with up to "
            f"{value[is_wide].max():.2g} times Poisson's variance, so significances and "
            'limits would be too strong. Set scatter="fitted", or "poisson" to leave it out'
        )
