"""Measure what docs/validation.md says of Xe-ae and Ar-ae.

    python scripts/check_atoms.py REFERENCE_DATA WORK_DIR

The folder is the one that the tests know as HIDX_REFERENCE_DATA. The outer shells are computed
again on finer grids, which takes a few minutes, and are kept in WORK_DIR.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from atoms import ampsci
from atoms.settings import ATOMS
from make_atoms import make

import hidx
from hidx.physics.halo_functions import MAX_SPEED, shm, step_heights

# In eV, averaged over j; from the X-Ray Data Booklet, but for the outermost shells.
MEASURED = {
    "Xe": {"5p": 12.57, "5s": 23.40, "4d": 68.3, "4p": 146.0, "4s": 213.2},
    "Ar": {"3p": 15.82, "3s": 29.24},
}
OUTER = {"Xe": 3, "Ar": 2}  # shells that are computed again
FINER = {"radius_bohr": 20, "knot_spacing_bohr": 0.13, "max_rank": 28, "energy_cells": 280}
OTHER_TABLE = {"Xe": "wimprates", "Ar": "obscura"}  # folders of the reference data


def span(ratios: xr.DataArray) -> str:
    return f"{float(ratios.min()):.3f} to {float(ratios.max()):.3f}"


def against_ampsci(element: str, reference: Path) -> None:
    for label, binding in (("own", None), ("measured", MEASURED[element])):
        table = hidx.material(f"{element}-ae", binding_energy=binding).load()
        ratios = ampsci.ratios(table, reference)
        low, high = ratios.sel(window=slice(240)), ratios.sel(window=slice(241, None))
        print(f"  over ampsci, {label} binding energies: {span(low)}; above 240 eV, {span(high)}")


def against_finer_grids(element: str, work: Path) -> None:
    atom, count = ATOMS[element], OUTER[element]
    core, outer = atom.core + atom.shells[count:], atom.shells[:count]
    finer = make(element, replace(atom, core=core, shells=outer, **FINER), work)
    built_in = hidx.material(f"{element}-ae").sel(shell=list(outer))
    speeds = np.append(np.arange(10.0, 1000, 10), MAX_SPEED)
    ours, theirs = (
        hidx.response(table, m_chi=ampsci.MASSES, n_e=15, v_min=speeds)["response"].compute()
        for table in (built_in, finer)
    )
    halos = {"the SHM": step_heights(shm, speeds), f"{MAX_SPEED:g} km/s": speeds == MAX_SPEED}
    for label, heights in halos.items():
        rates, exact = (r.dot(xr.DataArray(heights, dims="v_min")) for r in (ours, theirs))
        seen = exact > 1e-6 * exact.sum("n_e")
        print(f"  over finer grids, for {label}: {span(rates / exact.where(seen))}")


def seconds(table: xr.Dataset) -> float:
    """The least of three runs, so that compiling does not count."""
    times = []
    for _ in range(3):
        start = time.process_time()
        hidx.response(table, n_e=15).compute(scheduler="synchronous")
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("reference", type=Path)
    parser.add_argument("work", type=Path)
    arguments = parser.parse_args()
    for element, folder in OTHER_TABLE.items():
        print(f"{element}-ae")
        against_ampsci(element, arguments.reference)
        other = hidx.material(arguments.reference / folder, name=element)
        ratio = seconds(hidx.material(f"{element}-ae")) / seconds(other)
        print(f"  time of a response, over that on {folder}: {ratio:.2f}")
        against_finer_grids(element, arguments.work)


if __name__ == "__main__":
    main()
