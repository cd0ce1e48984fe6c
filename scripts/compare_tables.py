"""How far the rates move between two tables of one crystal, such as those of two k-grids.

    python scripts/compare_tables.py COARSE.nc Si-ae

For each n_e it prints the largest change, in percent, over both mediators and masses from 10 MeV
to 1 GeV in the standard halo; and the change at 1 MeV, where only the band edges are in reach.
"""

import argparse

import numpy as np
import xarray as xr

import hidx
from hidx.physics.halo_functions import shm, step_heights

MASSES = [1, 10, 30, 100, 1000]  # MeV


def rates(material: xr.Dataset) -> xr.DataArray:
    """(F_DM, m_chi, n_e), up to a factor for each mass."""
    response = hidx.response(material, m_chi=MASSES)["response"].squeeze("material", drop=True)
    heights = xr.DataArray(step_heights(shm, response["v_min"].values), dims="v_min")
    return (response * heights).sum("v_min").compute()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tables", nargs=2)
    tables = parser.parse_args().tables
    for model in ("cascade", "step"):
        first, second = (rates(hidx.material(table, ionization=model)) for table in tables)
        change = 100 * abs(first / second - 1)
        heavier = change.sel(m_chi=MASSES[1:]).max(["F_DM", "m_chi"])
        lightest = float(change.sel(m_chi=MASSES[0], n_e=1).max())
        print(
            f"{model:8} {np.round(heavier.values, 1).tolist()}; at 1 MeV, n_e = 1: {lightest:.1f}"
        )


if __name__ == "__main__":
    main()
