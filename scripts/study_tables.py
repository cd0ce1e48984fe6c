"""How often a 90% mass interval covers, and how wide it is, when the fit lacks nature's table.

    python scripts/study_tables.py REFERENCE_DATA WORK_DIR

It prints the table of docs/coverage.md. REFERENCE_DATA holds other groups' tables.
"""

import itertools
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from study import heading, kept, row

import hidx

TOYS = 50
N_E = 9  # Ge's tenth bin lies on its 3d edge, which calculations place differently
BACKGROUND = 100  # events per kg·year in each bin, known to 10%
EXPOSURES = (0.01, 0.1, 1)
MODELS = {
    "A": {"m_chi": 50, "F_DM": "heavy", "halo": "shm"},
    "B": {"m_chi": 10, "F_DM": "heavy", "halo": "shm"},
    "C": {"m_chi": 50, "F_DM": "light", "halo": "shm"},
    "D": {"m_chi": 50, "F_DM": "heavy", "halo": "stream"},
}
ONE = {"Si": ["Si-ae"], "Ge": ["Ge-ae"]}
YIELDS = {"Si": ["Si-ae", "Si-step"], "Ge": ["Ge-ae", "Ge-step"]}
WITH_DARKELF = {
    e: [*tables, f"{e}-mermin-step", f"{e}-mermin-cascade"] for e, tables in YIELDS.items()
}
SETTINGS = {
    "neither": {"tables": ONE},
    "0.15 alone": {"tables": ONE, "signal_error": 0.15},
    "**0.15, both yields**": {"tables": YIELDS, "signal_error": 0.15},
    "**0.15, both yields, DarkELF**": {"tables": WITH_DARKELF, "signal_error": 0.15},
    "0.7, both yields": {"tables": YIELDS, "signal_error": 0.7},
}


def natures(reference: Path) -> dict[str, list[xr.Dataset]]:
    measured = reference / "ionization/p100K.dat"
    return {
        "QCDark": [
            hidx.material("Si-ae", ionization=measured, name="Si"),
            hidx.material(reference / "qcdark/Ge_final.hdf5", screening="thomas-fermi", name="Ge"),
        ],
        "DarkELF": [
            hidx.material(reference / "darkelf/Si_mermin.dat", ionization=measured, name="Si"),
            hidx.material(reference / "darkelf/Ge_mermin.dat", name="Ge"),
        ],
    }


def our_response(reference: Path) -> xr.Dataset:
    steps = [hidx.material(f"{e}-ae", ionization="step", name=f"{e}-step") for e in ("Si", "Ge")]
    mermin = [
        hidx.material(
            reference / f"darkelf/{e}_mermin.dat", ionization=how, name=f"{e}-mermin-{how}"
        )
        for e in ("Si", "Ge")
        for how in ("step", "cascade")
    ]
    tables = ["Si-ae", "Ge-ae", *steps, *mermin]
    return hidx.response(tables, m_chi=["1:1000:19", 50], n_e=N_E).compute()


def case(response: xr.Dataset, mock: xr.Dataset, settings: dict[str, Any]) -> dict[str, float]:
    """The calibrated coverage, and the median ends of the asymptotic intervals."""
    response = response.sel(F_DM=[mock["true_F_DM"].item()])
    covered = hidx.coverage(response, mock, toys=39, analyses="mass_interval", **settings)
    fit = hidx.fit(response, mock, keep_steps=False, **settings).compute()
    ends = hidx.mass_interval(response, fit, toys=0).compute()
    return {
        "coverage": covered["coverage"].values.item(),
        "lower": ends["median_lower"].item(),
        "upper": ends["median_upper"].item(),
    }


def main(reference: Path, folder: Path) -> None:
    response, truths = our_response(reference), natures(reference)
    heading("settings", "kg·year", *truths, "A", "B", "C", "D")
    for (number, (label, settings)), exposure in itertools.product(
        enumerate(SETTINGS.items()), EXPOSURES
    ):
        found = {}
        for (nature, tables), (model, truth) in itertools.product(truths.items(), MODELS.items()):
            detector = {"exposure": f"{exposure} kg year", "background": BACKGROUND * exposure}
            mock = hidx.mock(tables, **truth, **detector, background_error=0.1, n_e=N_E, toys=TOYS)
            name = f"{number}-{exposure}-{nature}-{model}"
            found[nature, model] = kept(folder, name, partial(case, response, mock, settings))
        shares = [[100 * found[nature, model]["coverage"] for model in MODELS] for nature in truths]
        ends = [found["QCDark", model] for model in MODELS]
        row(
            label,
            exposure,
            *(f"{np.mean(share):.0f} ({min(share):.0f})" for share in shares),
            *(f"{end['lower']:.2g} to {end['upper']:.3g}".replace("inf", "∞") for end in ends),
        )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
