"""The size of the discovery test: how often background alone gives a p-value below a level.

    python scripts/study_discovery.py WORK_DIR

It prints the table of docs/coverage.md.
"""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from study import heading, kept, row

import hidx
from hidx.folding.fold import fold
from hidx.folding.model_settings import ModelSettings
from hidx.statistics.discovery import Background, excess

LEVELS = np.array([1e-2, 1e-3, 1e-4])
TOYS, TIMED_TOYS, AT_ONCE = 300_000, 50_000, 5000
TIMED = {"start": "2027-01-01", "end": "2028-01-01", "n_e": 4, "background_model": "constant"}
COMPONENTS = {
    "dark current": {"events": [900, 4, 0, 0], "error": "free"},
    "Compton": {"events": 30, "error": 0.2, "shared": True},
}
BACKGROUNDS: dict[str, dict[str, Any]] = {
    "1000, known": {"background": 1000},
    "1, known": {"background": 1},
    "30, with a shared 20%": {"background": 30, "background_error": 0.2},
    "1000, each with its own 10%": {"background": 1000, "background_error": [0.1] * 10},
    "30, but unknown for n_e = 1": {"background": ["unknown"] + [30] * 9},
    "30, shared by both to 20%, and a free dark current": {"backgrounds": COMPONENTS, "n_e": 4},
    "0.02": {"background": 0.02},
    "1e4 falling to 1e-3": {"background": np.geomspace(1e4, 1e-3, 10)},
    "constant, 1e6 to 100, in 12 time bins": {"background": [1e6, 1e4, 1000, 100], **TIMED},
}


def size(response: xr.Dataset, detector: dict[str, Any]) -> dict[str, Any]:
    mock = hidx.mock(["Si", "Ge"], m_chi=50, sigma_e=0, exposure="1 kg year", **detector)
    chosen = ModelSettings.given(response, mock, signal_error=None, tables=None)
    folded = fold(response, mock, chosen)
    search = folded.model(folded.rates.values[0]).as_search()
    # An unknown background has events too.
    mean = folded.counts.values + 1000 * np.append(
        folded.parameters.hides_signal, 0 * folded.parameters.control
    )
    background, rng = Background(search, mean, 2000, (0,)), np.random.default_rng(1)
    toys = TIMED_TOYS if "start" in detector else TOYS
    drawn = (rng.poisson(mean, (AT_ONCE, len(mean))) * 1.0 for _ in range(toys // AT_ONCE))
    q = np.concatenate([excess(search, counts).q for counts in drawn])
    highest = np.sort(q)[-int(3 * LEVELS[0] * toys) :]
    values, repeats = np.unique(highest.round(1), return_counts=True)
    stated = np.array([background.significance(value).log_p for value in values])
    return {
        "toys": toys,
        "mixture_holds": background.mixture_holds,
        "stated": [int(repeats[stated <= np.log(level)].sum()) for level in LEVELS],
        "mixture": [int((background.log_tail(highest) <= np.log(level)).sum()) for level in LEVELS],
    }


def ratios(counts: list[int], toys: int) -> list[str]:
    return [
        f"{n / (toys * p):.2f} ± {np.sqrt(max(n, 1)) / (toys * p):.2f}"
        for n, p in zip(counts, LEVELS, strict=True)
    ]


def main(folder: Path) -> None:
    response = hidx.response(
        ["Si", "Ge"], m_chi="1:1000:16", F_DM="heavy", v_min="20:1000:50"
    ).compute()
    heading("background in each bin", "method", *(f"p ≤ {level:g}" for level in LEVELS))
    for number, (label, detector) in enumerate(BACKGROUNDS.items()):
        found = kept(folder, f"size-{number}", partial(size, response, detector))
        row(
            label,
            "mixture" if found["mixture_holds"] else "toys",
            *ratios(found["stated"], found["toys"]),
        )
        if not found["mixture_holds"]:
            row("the same", "mixture, not used", *ratios(found["mixture"], found["toys"]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
