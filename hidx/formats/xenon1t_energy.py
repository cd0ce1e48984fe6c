"""The response to energy of the XENON1T S2-only data release, for a line."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.formats.downloads import fetched, is_fetched
from hidx.formats.xenon1t import FILES, _columns, shares

DOWNLOADS = ("xenon1t-s2", "xenon1t-energy")
ENERGY_RESPONSE = "s2_response_er.csv"
LEAST_ENERGY = 186  # eV: the collaboration takes no signal below its last measured charge yield


def release_files(given: list[Path] | None) -> dict[str, Path]:
    """By name: those that are given, or else the fetched ones."""
    if given is None:
        if missing := [name for name in DOWNLOADS if not is_fetched(name)]:
            raise HidxError(
                f"XENON1T needs its response to energy; run `hidx fetch {' '.join(missing)}`, or "
                "set release to the folder of its data release"
            )
        return {path.name: path for name in DOWNLOADS for path in fetched(name)}
    return {path.name: path for path in given}


def windows_of(labels: Sequence[str]) -> Array:
    """(bin, 2) in photoelectrons, from labels like "150-200 PE"."""
    matches = [re.fullmatch(r"([\d.]+)-([\d.]+) PE", label) for label in labels]
    if not all(matches):
        raise HidxError("its bins must have labels like '150-200 PE'")
    return np.array([match.groups() for match in matches if match], float)


def line_acceptance(files: dict[str, Path], windows: Array, energies: Array) -> Array:
    """(energy, bin): the chance that a deposit in eV is counted in each window.

    `files` are the release's, by name. The chance is linear between their energies.
    """
    start, end = _columns(files[FILES[0]], "start_pe", "end_pe")
    names = [f"s2_bin_{i:03}" for i in range(len(start))]
    simulated, *chances = _columns(files[ENERGY_RESPONSE], "energy_kev", *names)
    share = shares(windows, start, end)
    by_bin = [np.interp(energies / 1e3, simulated, row, 0, 0) for row in share @ chances]
    return np.where(energies[:, None] >= LEAST_ENERGY, np.transpose(by_bin), 0)
