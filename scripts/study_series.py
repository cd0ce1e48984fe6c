"""The size of discovery and the coverage of limits, in series that drift and scatter.

    python scripts/study_series.py WORK_DIR [TOYS]

It prints the table of docs/series.md. The toys are not those of the model: each row's Poisson mean
is multiplied by a random gain of its own, and by one that all detectors share at that time.
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from study import heading, kept, row

import hidx
from hidx.arrays import Array
from hidx.folding.fold import fold
from hidx.folding.model_settings import ModelSettings
from hidx.halos.sets import halo_set
from hidx.physics.sidereal import SIDEREAL_DAY
from hidx.statistics.discovery import Background
from hidx.statistics.limits import Method, shape_limits

START = pd.Timestamp("2027-01-01")
GAIN = 0.05  # the relative scatter of each of the two gains
EVENTS = 400  # of the background in a row, so that the variance is 3 times Poisson's
DRIFT = 0.2  # of the background over the run, up in some detectors and down in others
WAVE = 30  # events in a row: the true daily amplitude
PER_G_DAY = 1 / 365_250  # kg·year
CASES = [
    (1, 140, "poisson"),
    (4, 40, "poisson"),
    (1, 140, "fitted"),
    (4, 40, "fitted"),
    (8, 20, "fitted"),
]


def design(detectors: int, times: int, scatter: str) -> xr.Dataset:
    """The mean background of hour-long exposures, spread over a year."""
    detector, time = np.indices((detectors, times)).reshape(2, -1)
    start = START + pd.to_timedelta(time * (365 * 24 // times + 1), "h")
    slope = DRIFT * np.where(detector % 3, -1, 1) * (time / times - 0.5)
    table = {"experiment": detector, "n_e": 1, "start": start, "end": start + pd.Timedelta("1h")}
    table |= {"counts": EVENTS * (1 + slope), "exposure [g day]": 1}
    return hidx.spectrum(table, material="Si", background="drifting", scatter=scatter)


def draw(mean: Array, toys: int, rng: np.random.Generator) -> Array:
    """Counts (toy, detector, time)."""
    own, shared = (rng.gamma(GAIN**-2, GAIN**2, (toys, n, mean.shape[1])) for n in (len(mean), 1))
    return rng.poisson(mean * own * shared).astype(float)


def yearly(spectrum: xr.Dataset, toys: int) -> list[float]:
    """How often discovery gives p < 0.1 and p < 0.01 with no signal, and a 90% limit covers one."""
    response = hidx.response("Si", m_chi=[2, 3, 10], F_DM="heavy", n_e=1, v_min="20:900:45")
    settings = ModelSettings.given(
        response, spectrum, signal_error=None, tables=None, halos=halo_set("shm")
    )
    poisson = fold(response.compute(), spectrum.drop_vars("scatter"), settings)
    rates, background = poisson.rates.values[0], spectrum["counts"].values
    shape = poisson.model(rates[0]).signal.columns[:, 0]
    size = EVENTS / shape.mean()
    signal, rng = size * shape.reshape(background.shape), np.random.default_rng(0)

    p_values, limits = [], []
    for pair in zip(draw(background, toys, rng), draw(background + signal, toys, rng), strict=True):
        blank, excess = (
            replace(poisson, counts=xr.Variable("row", counts.ravel())).with_scatter(
                spectrum.assign(counts=spectrum["counts"].copy(data=counts))
            )
            for counts in pair
        )
        search, counts = blank.model(rates).as_search(), blank.counts.values
        freedom = blank.dispersion.freedom.min()
        null = Background(search, search.background_mean(counts), 100, (len(limits),), freedom)
        p_values.append(np.exp(null.significance_of(counts, is_mean=False).log_p))
        model = excess.model(rates[0])
        found = shape_limits(
            model, model.signal.columns.T, excess.counts.values, Method("profile", 0.9)
        )
        limits.append(found.item())
    return [*np.less.outer(p_values, [0.1, 0.01]).mean(0), np.greater(limits, size).mean()]


def daily(spectrum: xr.Dataset, toys: int) -> float:
    """How often the 90% limit of `daily_amplitude` covers."""
    middle = (spectrum["start"].values - START.to_datetime64()) / np.timedelta64(1, "D") + 1 / 48
    wave = WAVE * np.cos(2 * np.pi * middle / SIDEREAL_DAY) * np.sinc(1 / 24 / SIDEREAL_DAY)
    counts = draw(spectrum["counts"].values + wave, toys, np.random.default_rng(1))
    drawn = ("toy", "experiment", "bin"), counts, spectrum["counts"].attrs
    found = hidx.daily_amplitude(spectrum.assign(counts=drawn), peak=START, periods=12)
    return float((found["upper"] * PER_G_DAY > WAVE).mean())


def shares(detectors: int, times: int, scatter: str, toys: int) -> list[float]:
    spectrum = design(detectors, times, scatter)
    return [*map(float, yearly(spectrum, toys)), daily(spectrum, toys)]


def main(folder: Path, toys: int) -> None:
    heading("detectors × times", "`scatter`", "p < 0.1", "p < 0.01", "limit on σ_e", "daily limit")
    for case in CASES:
        found = kept(folder, "-".join(map(str, (*case, toys))), partial(shares, *case, toys))
        row(f"{case[0]} × {case[1]}", case[2], *(f"{share:.1%}" for share in found))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 600)
