"""How often counts reject the wrong one of electron scattering and the Migdal effect.

python scripts/study_processes.py

The truth has 100 MeV, a heavy mediator and the standard halo. The fits take any halo, both
mediators and masses from 1 MeV to 1 TeV, on n_e from 2 to 10 with no background.
The targets have equal exposures.
"""

import itertools
import warnings

import numpy as np
import xarray as xr

import hidx
from hidx.products.build import meanings

CROSS_SECTIONS = {"elastic": "sigma_e", "migdal": "sigma_n"}
TARGETS = (["Si-ae"], ["Si-ae", "Ge-ae"])
EVENTS = (30, 100, 1000, 10_000)
ERRORS = (None, 0.15)
MASSES = ["1:1000:19", "3000:1e6:5"]  # far enough for the deviance to settle
N_E, TOYS = list(range(2, 11)), 100


def toys(truth: str, targets: list[str], events: float, error: float | None) -> xr.Dataset:
    """With so many events in all, on average."""
    signal = {"m_chi": 100, "n_e": N_E, "exposure": "1 kg year", "process": truth}
    name = CROSS_SECTIONS[truth]
    size = 1e-37 * events / float(hidx.mock(targets, **signal, **{name: 1e-37})["counts"].sum())
    return hidx.mock(targets, **signal, **{name: size}, toys=TOYS, signal_error=error)


def main() -> None:
    warnings.simplefilter("ignore", hidx.HidxWarning)
    responses = [
        hidx.response(TARGETS[-1], m_chi=MASSES, n_e=N_E, process=name).compute()
        for name in CROSS_SECTIONS
    ]
    print(
        "Toys that reject the wrong process beyond doubt of the grid (and the true one), by events."
    )
    print(f"| truth | targets | `signal_error` | {' | '.join(map(str, EVENTS))} |")
    print("|---" * (3 + len(EVENTS)) + "|")
    for (place, truth), targets, error in itertools.product(
        enumerate(CROSS_SECTIONS), TARGETS, ERRORS
    ):
        cells = []
        for events in EVENTS:
            counts = toys(truth, targets, events, error)
            fits = [hidx.fit(r, counts, signal_error=error, keep_steps=False) for r in responses]
            verdict = hidx.process_test(*fits)
            rejected = ~verdict["allowed"].values
            firm = rejected & ~np.isin(meanings(verdict["status"]), ["coarse", "open"])
            cells.append(f"{firm[:, 1 - place].mean():.0%} ({rejected[:, place].mean():.0%})")
        print(
            f"| {truth} | {', '.join(targets)} | {error or 0} | {' | '.join(cells)} |", flush=True
        )


if __name__ == "__main__":
    main()
