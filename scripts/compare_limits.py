"""The catalogue's limits on σ_e over the published ones.

    python scripts/compare_limits.py REFERENCE_DATA [LIGHT_CURVES]

The first folder is the one that the tests know as HIDX_REFERENCE_DATA, and has the curves for a
heavy mediator. The second has those for a light one. This prints the tables of docs/validation.md.
A ratio in bold is at a mass that the entry's `[comparison]` must list as `stronger`.
"""

import sys
import warnings
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import hidx

# Four to a decade, which are the points of the sparsest curves. Several curves end short of 1 GeV.
MASSES = np.array([0.562, 1, 1.78, 3.16, 5.62, 10, 17.8, 31.6, 56.2, 100, 178, 316, 562, 900])
SHOWN = [1, 3.16, 10, 31.6, 100, 316, 900]
STRONGER = 0.7  # two sound tables differ by up to about 30%
ELECTRONS = {"Si": 6, "Ge": 7, "Xe": 80, "Ar": 15}
SENSEI_HALO = {"name": "shm", "v_0": 230, "v_E": 240, "v_esc": 600}


class Published(NamedTuple):
    heavy: str  # in the reference data
    light: str | None
    halo: Any
    tables: tuple[str, ...]  # the all-electron one first, and then those closer to the authors'
    method: dict[str, Any] | None = None


SENSEI = Published(
    "limits/SENSEI2020MinosFDM1Data.csv",
    "SENSEI2020MinosFDMq2Data.csv",
    SENSEI_HALO,
    ("Si-ae", "Si"),
)
# Two compilations hold this one curve, and ascribe it to different runs.
HVEV = Published(
    "limits/more/SuperCDMSSurface2018FDM1.csv",
    "SuperCDMSSurface2018FDMq2.csv",
    "shm",
    ("Si-ae", "Si"),
)
EDELWEISS = Published("limits/heavy/EDELWEISS.txt", "EDELWEISS.txt", "shm", ("Ge-ae", "Ge"))
PUBLISHED = {
    "sensei-2020": SENSEI,
    "sensei-2020-as-published": SENSEI,
    "sensei-snolab-1e": Published(
        "limits/heavy/snolab_1e_heavy_limit_qcdark.csv",
        "snolab_1e_light_limit_qcdark.csv",
        "shm-2021",
        ("Si-ae",),
    ),
    "protosensei-2019": Published(
        "limits/more/SENSEI2018MinosFDM1Data.csv",
        "SENSEI2018MinosFDMq2Data.csv",
        SENSEI_HALO,
        ("Si-ae", "Si"),
    ),
    "damic-m-2025": Published(
        "limits/DAMIC-M_2025_OFFICIALRESULT_QCDark_DMe_heavymediator.txt",
        "DAMIC-M_2025_OFFICIALRESULT_QCDark_DMe_ulightmediator.txt",
        "shm-2021",
        ("Si-ae",),
    ),
    "supercdms-hvev-2018": HVEV,
    "supercdms-hvev-2020": HVEV._replace(heavy="limits/heavy/CDMS-HVeV.txt", halo="shm-2021"),
    "edelweiss-2020-release": EDELWEISS._replace(tables=("Ge-ae", "Ge, fano")),
    "edelweiss-2020": EDELWEISS,
    "edelweiss-2020-as-published": EDELWEISS,
    "xenon10": Published(
        "limits/heavy/XENON10_2017FDM1Data.csv",
        "XENON10_2017FDMq2Data.csv",
        "shm",
        ("Xe-ae", "wimprates"),
    ),
    "xenon100": Published(
        "limits/heavy/XENON100_2017FDM1Data.csv",
        "XENON100_2017FDMq2Data.csv",
        "shm",
        ("Xe-ae", "wimprates"),
    ),
    "xenon1t-s2": Published(
        "xenon1t/5d_results_dmelectron.csv", None, "shm", ("Xe-ae", "wimprates")
    ),
    "xenonnt-s2": Published(
        "xenonnt/XENONnT_SR012_s2_only_wimp_electron_qedark_after_pcl_limit.csv",
        None,
        "shm-2021",
        ("Xe-ae", "wimprates"),
        {"method": "pcl", "toys": 0, "combine": True},
    ),
    "darkside-50": Published(
        "limits/more/DarkSide50_2019FDM1Data.csv",
        "DarkSide50_2019FDMq2Data.csv",
        "shm",
        ("Ar-ae", "obscura"),
    ),
    "darkside-50-2022": Published(
        "limits/heavy/DarkSide2022FDM1.csv", "DarkSide-50.txt", "shm-2021", ("Ar-ae", "obscura")
    ),
}


@cache
def response(table: str, mediator: str, reference: Path) -> xr.Dataset:
    outside = {
        "wimprates": lambda: hidx.material(reference / "wimprates"),
        "obscura": lambda: hidx.material(reference / "obscura", name="Ar"),
        "Ge, fano": lambda: hidx.material("Ge", ionization="fano", fano_factor=0.15),
    }
    material = outside[table]() if table in outside else table
    element = {"wimprates": "Xe", "obscura": "Ar"}.get(table, table[:2])
    return hidx.response(material, m_chi=MASSES, F_DM=mediator, n_e=ELECTRONS[element]).compute()


def curve(path: Path) -> np.ndarray:
    """A published limit at MASSES, and NaN beyond its ends."""
    rows = pd.read_csv(path, sep=r"[,\s]+", comment="#", header=None, engine="python")
    columns = [1, 2] if path.name.startswith("XENONnT") else [0, 1]  # It numbers its rows.
    mass, limit = rows[columns].apply(pd.to_numeric, errors="coerce").dropna().values.T
    to_MeV = {"DAMIC": 1e-6, "5d_re": 1e3, "XENONnT": 1e3}
    mass = mass * next((to_MeV[start] for start in to_MeV if path.name.startswith(start)), 1)
    is_limit = limit < 1e-20  # some files close their curve with a huge number
    order = np.argsort(mass[is_limit])
    logs = np.log([mass[is_limit][order], limit[is_limit][order]])
    return np.exp(np.interp(np.log(MASSES), *logs, left=np.nan, right=np.nan))


def ratios(entry: str, table: str, mediator: str, path: Path, reference: Path) -> pd.Series:
    """hidx's limit over the one in `path`, by mass, with ρ = 0.3 GeV/cm³."""
    source = reference / entry.removesuffix("-s2") if entry.endswith("-s2") else entry
    settings = {"halo": PUBLISHED[entry].halo, "rho": 0.3} | (PUBLISHED[entry].method or {})
    with warnings.catch_warnings(action="ignore", category=hidx.HidxWarning):
        rates = response(table, mediator, reference)
        spectrum = hidx.spectrum(source, material=rates["material"].item())
        limits = hidx.cross_section_limits(rates, spectrum, **settings)
        return pd.Series(limits["sigma_e"].values[-1].ravel() / curve(path), MASSES)


def row(entry: str, table: str, found: pd.Series) -> str:
    cells = [f"{ratio:.{2 if ratio < 10 else 0}f}" if ratio < 100 else "" for ratio in found[SHOWN]]
    cells = [f"**{c}**" if r < STRONGER else c for c, r in zip(cells, found[SHOWN], strict=True)]
    return " | ".join(["", f"`{entry}`", table, *cells, ""]).strip()


def main(reference: Path, light: Path | None = None) -> None:
    for mediator, folder in {"heavy": reference, "light": light}.items():
        print(f"\n| {mediator} | table |", " | ".join(map(str, SHOWN)), "|")
        for entry, published in PUBLISHED.items():
            if folder and (name := getattr(published, mediator)):
                for table in published.tables:
                    print(
                        row(entry, table, ratios(entry, table, mediator, folder / name, reference))
                    )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
