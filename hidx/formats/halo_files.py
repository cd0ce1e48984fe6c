"""The release of TNG50's halos."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hidx.formats.curves import SpeedTable


class Simulated(NamedTuple):
    name: str
    geocentric: SpeedTable  # on 9 March
    galactic: SpeedTable
    rho: float  # GeV/cm³


def read_tng50(path: Path) -> list[Simulated]:
    """The halos of Folsom et al., arXiv:2505.07924, scaled to the Milky Way's circular speed."""
    release = json.loads(path.read_bytes())
    scaled = release["scaled"]
    geocentric, galactic = (
        [
            SpeedTable(np.array(release[speeds]), 1e-3 * np.array(values), "f")
            for values in scaled[frame]["speed_dists"]
        ]
        for frame, speeds in (("geocentric", "speed_geo"), ("galactocentric", "speed_gal"))
    )
    names = map(str, release["haloIDs"])
    return list(map(Simulated, names, geocentric, galactic, scaled["densities"]))
