"""The masses from which the built-in crystals can be trusted."""

import numpy as np
import xarray as xr

from hidx.materials.process_setting import Process
from hidx.materials.table_sources import built_in_name
from hidx.physics.constants import C

# MeV, for elastic scattering. Lighter particles reach only the few k-points at the band edges,
# and the one-electron rate moves by over 25% against a second calculation: see docs/materials.md.
CONVERGED_FROM = {"Si": 3, "Ge": 3, "GaAs": 2, "Si-ae": 0.6, "Ge-ae": 2, "GaAs-ae": 2}
FASTEST = 776  # km/s, in a standard halo


def converged_from(table: xr.Dataset, process: Process) -> float:
    """In MeV: the least mass that reaches as far above the gap as those do. NaN if not known."""
    if (elastic := CONVERGED_FROM.get(built_in_name(table))) is None:
        return np.nan
    reach = elastic * 1e6 * (FASTEST / C) ** 2 / 2
    masses = elastic * np.append(np.logspace(-4, 6, 1001), np.inf)
    speeds = process.threshold_speed(reach, masses[:-1], str(table.attrs.get("element", "")))
    first = np.append(speeds <= FASTEST * 1.001, True).argmax()
    return float(f"{masses[first]:.2g}") if first else 0.0
