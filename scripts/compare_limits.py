"""The catalogue's limits on σ_e over the published ones, for a heavy mediator.

    python scripts/compare_limits.py REFERENCE_DATA

The folder is the one that the tests know as HIDX_REFERENCE_DATA. This prints the table of
docs/experiments.md.
"""

import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import hidx

MASSES = [1, 3, 10, 30, 100, 300, 900]
OLD_HALO = {"name": "shm", "v_0": 220, "v_E": 232, "v_esc": 544}


class Comparison(NamedTuple):
    experiment: str
    curve: str
    table: str
    halo: Any


COMPARISONS = [
    Comparison("xenon10", "XENON10_2017FDM1Data.csv", "wimprates", OLD_HALO),
    Comparison("xenon10", "XENON10_2017FDM1Data.csv", "Xe-ae", OLD_HALO),
    Comparison("xenon100", "XENON100_2017FDM1Data.csv", "wimprates", OLD_HALO),
    Comparison("xenon100", "XENON100_2017FDM1Data.csv", "Xe-ae", OLD_HALO),
    Comparison("sensei-snolab-1e", "snolab_1e_heavy_limit_qcdark.csv", "Si-ae", "shm-2021"),
    Comparison("sensei-snolab-1e", "SENSEI_1e.txt", "Si, p100K", "shm-2021"),
    Comparison("darkside-50-2022", "DarkSide2022FDM1.csv", "obscura", "shm-2021"),
    Comparison("darkside-50-2022", "DarkSide2022FDM1.csv", "Ar-ae", "shm-2021"),
    Comparison("edelweiss-2020-release", "EDELWEISS.txt", "Ge, fano", OLD_HALO),
    Comparison("edelweiss-2020", "EDELWEISS.txt", "Ge", OLD_HALO),
    Comparison("supercdms-hvev-2020", "CDMS-HVeV.txt", "Si, p100K", "shm-2021"),
]


def tables(reference: Path) -> dict[str, xr.Dataset | str]:
    return {name: name for name in ("Xe-ae", "Ar-ae", "Si-ae", "Ge")} | {
        "wimprates": hidx.material(reference / "wimprates"),
        "obscura": hidx.material(reference / "obscura", name="Ar"),
        "Ge, fano": hidx.material("Ge", ionization="fano", fano_factor=0.15),
        "Si, p100K": hidx.material("Si", ionization=reference / "ionization/p100K.dat"),
    }


def published(path: Path) -> np.ndarray:
    """The curve at MASSES, and NaN beyond its ends."""
    mass, limit = np.loadtxt(path, delimiter="," if path.suffix == ".csv" else None).T
    order = np.argsort(mass)
    logs = np.interp(np.log(MASSES), np.log(mass[order]), np.log(limit[order]), np.nan, np.nan)
    return np.exp(logs)


def main(reference: Path) -> None:
    warnings.simplefilter("ignore", hidx.HidxWarning)
    materials = tables(reference)
    print("| entry | curve | table |", " | ".join(map(str, MASSES)), "|")
    for experiment, curve, table, halo in COMPARISONS:
        response = hidx.response(materials[table], m_chi=MASSES, F_DM="heavy", n_e=25)
        spectrum = hidx.spectrum(experiment, material=response["material"].item())
        limits = hidx.cross_section_limits(response, spectrum, halo=halo, rho=0.3)
        ratios = limits["sigma_e"].values.ravel() / published(reference / "limits/heavy" / curve)
        cells = (f"{ratio:.3g}" if np.isfinite(ratio) else "" for ratio in ratios)
        print(f"| `{experiment}` | {curve} | {table} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
