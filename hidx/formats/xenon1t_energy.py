"""The response to energy of the XENON1T S2-only data release, for a line."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.formats.xenon1t import FILES, _columns

ENERGY_RESPONSE = "s2_response_er.csv"
LEAST_ENERGY = 186  # eV: the collaboration takes no signal below its last measured charge yield


def s2_edges(labels: Sequence[str]) -> Array:
    """In photoelectrons, from the labels of neighbouring bins like "150-200 PE"."""
    matches = [re.fullmatch(r"([\d.]+)-([\d.]+) PE", label) for label in labels]
    ends = np.array([match.groups() for match in matches if match], float).reshape(-1, 2)
    if len(ends) < len(labels) or (ends[1:, 0] != ends[:-1, 1]).any():
        raise HidxError("its bins must be neighbours, with labels like '150-200 PE'")
    return np.append(ends[:, 0], ends[-1, 1])


def line_acceptance(files: dict[str, Path], edges: Array, energies: Array) -> Array:
    """(energy, bin): the chance that a deposit in eV is counted between the edges.

    `files` are the release's, by name. The chance is linear between their energies.
    """
    start, end = _columns(files[FILES[0]], "start_pe", "end_pe")
    names = [f"s2_bin_{i:03}" for i in range(len(start))]
    simulated, *chances = _columns(files[ENERGY_RESPONSE], "energy_kev", *names)
    share = np.diff(np.clip((edges[:, None] - start) / (end - start), 0, 1), axis=0)
    by_bin = [np.interp(energies / 1e3, simulated, row, 0, 0) for row in share @ chances]
    return np.where(energies[:, None] >= LEAST_ENERGY, np.transpose(by_bin), 0)
