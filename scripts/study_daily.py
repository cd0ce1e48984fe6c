"""How often the 90% results from a daily modulation hold the truth: the tables of docs/daily.md.

python scripts/study_daily.py WORK_DIR
"""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr
from study import heading, kept, row

import hidx

EXPERIMENTS = 100
CALIBRATION = 50  # toys for each end of an interval
SIGMA = 2e-34
PARTICLE: dict[str, Any] = {"m_chi": 2, "F_DM": "light", "n_e": 2}
SEARCH: dict[str, Any] = {"start": "2027-03-09", "end": "2027-03-10", "halo": "shm-2021"}
SEARCH |= {"background": ["40 /g/day", "0.01 /g/day"], "background_model": "constant"}
RHO = 0.0244  # GeV/cm³: 2 events per g·day with no Earth


def experiments(site: str, exposure: str, number: int) -> tuple[xr.Dataset, xr.Dataset]:
    truth = {"sigma_e": SIGMA, "rho": RHO, "site": site, "earth": True, "toys": number}
    mock = hidx.mock("Si-ae", exposure=exposure, **PARTICLE, **SEARCH, **truth)
    return hidx.response("Si-ae", **PARTICLE).compute(), mock.compute()


def interval_covers(site: str, toys: int) -> float:
    found = hidx.daily_interval(*experiments(site, "1 kg year", EXPERIMENTS), toys=toys).compute()
    return 100 * ((found["lower"] <= SIGMA) & (found["upper"] >= SIGMA)).values.mean()


def limit_covers(site: str, exposure: str, method: str) -> float:
    inputs = experiments(site, exposure, 2 * EXPERIMENTS)
    assumed = {"halo": "shm-2021", "rho": RHO, "method": method, "toys": 0}
    found = hidx.cross_section_limits(*inputs, earth=True, **assumed).compute()
    return 100 * (~((found["sigma_e"] < SIGMA) & (found["ceiling"] > SIGMA))).values.mean()


def main(folder: Path) -> None:
    cases = {
        f"`daily_interval` at Modane, `toys={toys}`": partial(interval_covers, "Modane", toys)
        for toys in (CALIBRATION, 0)
    } | {
        f"`{method}` limits at Stawell": partial(limit_covers, "Stawell", "1 kg day", method)
        for method in ("profile", "cls")
    }
    heading("result", "covered [%]")
    for number, (name, work) in enumerate(cases.items()):
        row(name, f"{kept(folder, f'daily-{number}', work):.1f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
