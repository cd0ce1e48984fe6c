"""How often the 90% region of `wind_direction` holds the true direction.

    python scripts/study_wind.py FOLDER [BATCHES]

It prints the table of docs/directional.md. A batch has 25 toys of each case, and takes about a
minute. The threshold is Wilks's, which the stage's own toys can only raise.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from study import heading, kept, row

import hidx

TOYS = 25
MOCK = {"m_chi": 5, "sigma_e": 1e-40, "exposure": "20 kg year", "background": 4e4}
MOCK |= {"background_model": "constant", "site": "SNOLAB", "orientation": "x=east z=up"}
MOCK |= {"start": "2027-01-01", "end": "2028-01-01", "time_bins": 4, "sidereal_bins": 8}


def hits(halos: str, seed: int) -> list[bool]:
    """Whether the truth is inside does not depend on the map's resolution."""
    response = hidx.response("box", m_chi=[4, 5, 6.5], F_DM="heavy", l_max=6)
    mock = hidx.mock("box", **MOCK, toys=TOYS, seed=seed)
    found = hidx.wind_direction(response, mock, halos=halos, toys=0, resolution=20).compute()
    return (found["sun_statistic"] <= found["threshold"]).values.ravel().tolist()


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    folder, batches = Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 3
    found: dict[str, list[bool]] = {"shm": [], "isotropic": []}
    for seed in range(batches):
        for halos, inside in found.items():
            inside += kept(folder, f"{halos}-{seed}", partial(hits, halos, seed))
    heading("halos", "toys", "coverage")
    for halos, inside in found.items():
        share = np.mean(inside)
        error = np.sqrt(share * (1 - share) / len(inside))
        row(f"`{halos}`", len(inside), f"{100 * share:.0f} ± {100 * error:.0f}%")
