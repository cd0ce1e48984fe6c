"""The stage `daily_amplitude`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.selection import select
from hidx.errors import HidxError, warn
from hidx.experiments.overlaps import refuse_overlaps
from hidx.folding.scatter import days, dispersion_of, scatter_settings, series_of
from hidx.folding.spectrum_bins import by_bin, elements_of, is_timed, real_bins, sites_of, times
from hidx.formats.experiment import FITTED
from hidx.physics import sidereal
from hidx.physics.sidereal import SIDEREAL_DAY
from hidx.products.build import build
from hidx.progress import progress
from hidx.stages.mock import Moment
from hidx.statistics.dispersion import LEAST_FREEDOM, Dispersion, Series, fitted_dispersion
from hidx.statistics.periodogram import Noise, fit_waves

KIND = "daily_amplitude"
FREQUENCIES = 0.25, 3.0  # per day, of the default periods: from 4 days to 8 hours
OVERSAMPLING = 4  # periods across the width of a peak
MAX_PERIODS = 20_000
MAX_CELLS = 20_000_000  # of the periodograms of all toys and channels
SAME_MERIDIAN = 2.0  # degrees, within which sites see one wave


def _periods(value: Any) -> Array:
    return settings.grid(value, "h", np.geomspace, MAX_PERIODS, 1e6)


@stage(KIND)
def daily_amplitude(
    spectrum: xr.Dataset,
    *,
    cl: settings.OneSidedLevel = 0.9,
    peak: Moment = None,
    periods: Annotated[Any, settings.parsed(_periods, optional=True)] = None,
    experiments: settings.SomeNames = None,
) -> xr.Dataset:
    """The amplitude of a daily wave in the rate, and a periodogram, with no model of the signal.

    The rate is an offset, a linear drift, and A cos 2π(t − peak)/period. Each bin of each
    experiment has its own offset and drift, and the bins of one label share A. Amplitudes are per
    kg·year, and are corrected for the efficiency. The scatter is fitted, unless the spectrum gives
    it. `amplitude`, `error` and `upper` are at the sidereal day, and are NaN if no peak is known.

    Args:
        spectrum: Counts with times, of one element at one site.
        cl: The confidence level of each upper limit.
        peak: Any time at which the sidereal wave peaks, in UTC. By default it is when the wind
            stands highest over the spectrum's `site`.
        periods: In hours, or with their unit; a range is `first:last:count`. By default they run
            from 8 h to 4 days. The sidereal day is always added.
        experiments: Some of the spectrum's experiments.
    """
    spectrum = select(spectrum, experiment=experiments)
    used = real_bins(spectrum)
    _check_series(spectrum, used)
    series = series_of(spectrum, used)
    hours = np.union1d(_default_periods(series) if periods is None else periods, 24 * SIDEREAL_DAY)
    peak = _peak_at_site(spectrum, used) if peak is None else peak
    phase = np.nan if peak is None else 2 * np.pi * float(days(peak)) / SIDEREAL_DAY
    labels = pd.unique(by_bin(spectrum["bin_label"])[used])
    toys = spectrum.sizes.get("toy", 1)
    if toys * len(labels) * len(hours) > MAX_CELLS:
        raise HidxError(
            f"{toys} toys of {len(labels)} bins at {len(hours)} periods are over the limit of "
            f"{MAX_CELLS:,} for their product; give fewer periods"
        )

    found = []
    with progress(KIND) as report:
        for own, dispersion in _each_toy(spectrum, used, series):
            for kind in pd.unique(series.kind):
                rows = series.kind == kind
                scatter = Dispersion(*(values[rows] for values in dispersion))
                found.append(_of_channel(own.select(rows), scatter, hours, phase, cl))
                report(len(found) / (toys * len(labels)))
    variables: dict[str, Any] = {"cl": cl} | ({} if peak is None else {"peak": peak})
    for name, first in found[0].items():
        values = np.reshape([each[name] for each in found], (toys, len(labels), *np.shape(first)))
        variable = xr.Variable(("toy", "channel", "period")[: values.ndim], values)
        variables[name] = variable if "toy" in spectrum.dims else variable[0]
    return build(KIND, variables, {**spectrum.coords, "channel": labels, "period": hours})


def _check_series(spectrum: xr.Dataset, used: Array) -> None:
    names = spectrum["experiment"].values
    if (untimed := (used & ~is_timed(spectrum)).any(1)).any():
        raise HidxError(f"{names[untimed][0]} has no times; a wave needs the columns start and end")
    if "sidereal_start" in spectrum and by_bin(spectrum["sidereal_start"].notnull())[used].any():
        raise HidxError("a wave is fitted to counts by their times, and these are folded")
    if len(elements := dict.fromkeys(elements_of(spectrum))) > 1:
        raise HidxError(
            f"{' and '.join(elements)} have different amplitudes; choose with `experiments`"
        )
    refuse_overlaps(spectrum)
    sites = sites_of(spectrum)
    meridians = np.exp(1j * np.radians(sites[~np.isnan(sites[:, 1]), 1]))
    if (abs(np.angle(meridians / meridians[:1], deg=True)) > SAME_MERIDIAN).any():
        raise HidxError(
            "the sites have different longitudes, and phases; choose with `experiments`"
        )
    lengths = (times(spectrum, "end") - times(spectrum, "start"))[used] / np.timedelta64(1, "D")
    if lengths.min() > SIDEREAL_DAY * 0.9:
        warn("every time bin is so long that it averages a daily wave away; use shorter ones")


def _default_periods(series: Series) -> Array:
    """In hours, and evenly spaced in frequency, where all peaks are 1/run wide."""
    count = OVERSAMPLING * np.ptp(FREQUENCIES) * (series.end.max() - series.start.min())
    return 24 / np.linspace(*FREQUENCIES, int(np.clip(count, 50, MAX_PERIODS)))


def _peak_at_site(spectrum: xr.Dataset, used: Array) -> Any:
    """The run's first time at which the Earth's mean velocity crosses the meridian."""
    longitudes = sites_of(spectrum)[:, 1]
    if np.isnan(longitudes).any():
        return None
    start, end = times(spectrum, "start")[used], times(spectrum, "end")[used]
    velocity = by_bin(spectrum["exposure"])[used] @ sidereal.earth_velocity(
        start + (end - start) / 2
    )
    x, y, _ = velocity @ sidereal.TO_GALACTIC
    turns = (np.arctan2(y, x) - sidereal.rotation_angle(start.min(), longitudes[0])) / (2 * np.pi)
    wait = np.timedelta64(int(turns % 1 * SIDEREAL_DAY * 86400), "s")
    return (start.min() + wait).astype("datetime64[s]").astype("datetime64[ns]")


def _each_toy(
    spectrum: xr.Dataset, used: Array, series: Series
) -> Iterator[tuple[Series, Dispersion]]:
    """Its counts, and their scatter: as the spectrum gives it, and else fitted."""
    said = scatter_settings(spectrum, used)
    is_fitted = np.isin(said, ["", FITTED])
    given = np.ones(len(said))
    if not is_fitted.all():
        stated = used.copy()
        stated[used] = ~is_fitted
        given[~is_fitted] = dispersion_of(spectrum, stated).value
    is_short = is_fitted & (fitted_dispersion(series).freedom < LEAST_FREEDOM)
    if is_short.any() and (spectrum["source"] != "mock").any():
        warn(
            "the times are too few to fit their scatter, so it is taken as Poisson's; say so with "
            'hidx.spectrum(..., scatter="poisson"), or give the variance over Poisson\'s'
        )
    is_fitted &= ~is_short
    counts = spectrum["counts"].transpose(..., "experiment", "bin").values[..., used]
    for own in np.atleast_2d(counts):
        toy, value, freedom = replace(series, counts=own), given.copy(), np.full(len(own), np.inf)
        if is_fitted.any():
            value[is_fitted], freedom[is_fitted] = fitted_dispersion(toy.select(is_fitted))
        yield toy, Dispersion(value, freedom)


def _of_channel(
    series: Series, dispersion: Dispersion, hours: Array, phase: float, cl: float
) -> dict[str, Any]:
    """The variables of one label of a bin."""
    noise, waves = Noise(dispersion.freedom.min()), fit_waves(series, dispersion.value, hours / 24)
    power, bound = waves.power(), waves.bound(noise.quantile(cl))
    daily = int(np.searchsorted(hours, 24 * SIDEREAL_DAY))
    amplitude = error = np.nan
    if np.isfinite(phase):
        (amplitude,), (error,) = waves.at(daily).at_phase(phase)
    return {
        "amplitude": amplitude,
        "error": error,
        # A deficit is not rewarded: the limit is never below the median that no wave would give.
        "upper": np.fmax(amplitude, 0) + noise.quantile(cl) * error,
        "upper_any_phase": bound[daily],
        "p_value": noise.p_value(power[daily]),
        "dispersion": np.average(dispersion.value, weights=series.exposure),
        "power": power,
        "bound": bound,
        "threshold": noise.power_at((1 - cl) / len(hours)),
    }
