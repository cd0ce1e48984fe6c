"""Coverage at a nominal 90% in the cases that the `coverage` recipe does not hold.

    python scripts/study_coverage.py WORK_DIR [PART ...]

It prints the tables of docs/coverage.md. The parts are the functions in PARTS.
"""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from study import heading, kept, row

import hidx
from hidx.folding.refold import refold
from hidx.likelihood.model import cumulative
from hidx.likelihood.signal import Objective
from hidx.statistics.band_calibration import calibrated_rise
from hidx.statistics.ranges import confidence_range, least
from hidx.statistics.thresholds import Simulated, Wilks

BOTH = ["Si", "Ge"]
EDGE_TOYS, EDGE_SPEEDS = 100, (300, 400, 600)
TIMED = {"m_chi": 10, "n_e": 4, "halo": "shm-2021", "start": "2027-01-01", "end": "2028-01-01"}
RISE = Wilks().rise(0.9)
ERRORS = (0.15, 0.3, 0.5, 0.7)
CONSTANT = np.array([1e6, 1e4, 100, 10])  # per kg·year
SETS = {
    "one halo": "shm-2021",
    "Maxwellians": {"name": "shm-2021", "v_0": [200, 280], "v_esc": [480, 600]},
    "isotropic": {"name": "isotropic", "v_esc": 544},
    "half of one": {"name": "shm-2021", "share": 0.5},
    "any": "any",
}


def edge_coverage(response: xr.Dataset, speed: float, sign: int) -> list[float]:
    """With no toys and with them, when the truth is the halo on one edge of model A's band."""
    fit = hidx.fit(response, hidx.mock(BOTH, m_chi=50, exposure="1 kg year"))
    _, folded = refold(response, fit)
    model, speeds = (
        folded.model(folded.rates.values[0, 0]),
        response["v_min"].values,
    )
    eta = Objective(cumulative(len(speeds))[speeds == speed])
    (edge,) = least(model, folded.counts.values, eta if sign > 0 else -eta, RISE)
    rng, hits = np.random.default_rng(0), []
    for counts in model.draw(edge.x, EDGE_TOYS, rng):
        rises = RISE, calibrated_rise(model, counts, 0.9, Simulated(100, rng))
        bands = [confidence_range(model, counts, eta, rise) for rise in rises]
        hits.append([band.lower[0] <= abs(edge.value) <= band.upper[0] for band in bands])
    return np.mean(hits, axis=0).tolist()


def shares(
    response: xr.Dataset, mock: xr.Dataset, analyses: list[str], **model: Any
) -> list[float]:
    found = hidx.coverage(response, mock, toys=99, analyses=analyses, **model)
    return found["coverage"].values.tolist()


def percent(values: list[float]) -> list[str]:
    return [f"{100 * value:.0f}" for value in values]


def edges(folder: Path) -> None:
    response = hidx.response(BOTH, m_chi=50, F_DM="heavy").compute()
    heading("the truth is the edge", "`toys=0`", "`toys=100`")
    for speed in EDGE_SPEEDS:
        for side, sign in (("lower", 1), ("upper", -1)):
            work = partial(edge_coverage, response, speed, sign)
            row(f"{side}, at {speed} km/s", *percent(kept(folder, f"edge-{speed}-{side}", work)))


def errors(folder: Path) -> None:
    response = hidx.response(BOTH, m_chi=["1:1000:13", 20], F_DM="heavy", n_e=6).compute()
    analyses = ["mass_interval", "mass_interval, toys=0", "predict"]
    heading("`signal_error`", *(f"`{name}`" for name in [*analyses, "band"]))
    for error in ERRORS:
        mock = hidx.mock(BOTH, m_chi=20, exposure="1 kg year", n_e=6, toys=1000, signal_error=error)
        work = partial(shares, response, mock, analyses, signal_error=error)
        bands = partial(shares, response, mock.isel(toy=slice(100)), ["band"], signal_error=error)
        found = kept(folder, f"errors-{error}", work) + kept(folder, f"bands-{error}", bands)
        row(error, *percent(found))


def times(folder: Path) -> None:
    response = hidx.response(BOTH, m_chi=["1:1000:13", 4, 20], F_DM="heavy", n_e=4).compute()
    analyses = ["mass_interval", "mass_interval, toys=0", "goodness_of_fit"]
    heading("kg·year", "settings", "toys", *(f"`{name}`" for name in analyses))
    cases: list[tuple[int, int, dict[str, Any]]] = [
        (1, 200, {}),
        (30, 200, {}),
        (30, 100, {"signal_error": 0.15}),
        (30, 30, {"halos": "any"}),
    ]
    for number, (exposure, toys, model) in enumerate(cases):
        detector = {"background": exposure * CONSTANT, "background_model": "constant"}
        drawn = {"toys": toys, "signal_error": model.get("signal_error")}
        mock = hidx.mock(BOTH, exposure=f"{exposure} kg year", **TIMED, **detector, **drawn)
        found = kept(folder, f"times-{number}", partial(shares, response, mock, analyses, **model))
        settings = ", ".join(f"`{name}={value!r}`" for name, value in model.items())
        row(exposure, settings or "the defaults", toys, *percent(found))


def few_in_time(folder: Path) -> None:
    response = hidx.response(BOTH, m_chi=10, F_DM="heavy", n_e=4).compute()
    rate = float(hidx.mock(BOTH, exposure="1 kg year", **TIMED)["counts"].sum())
    heading("`signal_error`", "`goodness_of_fit`, 30 events in 12 time bins", "`predict`")
    for error in ERRORS:
        drawn = {"exposure": f"{30 / rate} kg year", "toys": 500, "signal_error": error}
        mock = hidx.mock(BOTH, **TIMED, **drawn)
        work = partial(shares, response, mock, ["goodness_of_fit", "predict"], signal_error=error)
        row(error, *percent(kept(folder, f"few-in-time-{error}", work)))


def sets(folder: Path) -> None:
    tables, masses = ["Si-ae", "Ge-ae"], ["5:200:17", 10, 50]
    response = hidx.response(tables, m_chi=masses, n_e=9).compute()
    analyses = ["cross_section_interval", "cross_section_interval, joint"]
    signals = [(10, "heavy"), (50, "heavy"), (50, "light")]
    detector = {"exposure": "0.1 kg year", "n_e": 9, "background": 10, "toys": 300}
    heading("set", *(f"{m_chi} MeV, {F_DM}" for m_chi, F_DM in signals))
    for name, halos in SETS.items():
        cells = []
        for m_chi, F_DM in signals:
            mock = hidx.mock(tables, m_chi=m_chi, F_DM=F_DM, halo="shm-2021", rho=0.3, **detector)
            work = partial(shares, response, mock, analyses, halos=halos)
            cells.append("{} ({})".format(*percent(kept(folder, f"{name}-{m_chi}-{F_DM}", work))))
        row(name, *cells)


PARTS = {part.__name__: part for part in (errors, sets, few_in_time, times, edges)}

if __name__ == "__main__":
    for name in sys.argv[2:] or PARTS:
        PARTS[name](Path(sys.argv[1]))
