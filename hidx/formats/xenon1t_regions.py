"""The region of S2 in which XENON1T searched at each mass, and a spectrum's record of them."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from hidx.errors import HidxError
from hidx.files import DATA
from hidx.formats.xenon1t import read_windows


class Region(NamedTuple):
    """One bin, which serves from its own `from_mass` to that of the next region."""

    from_mass: float  # MeV
    label: str
    counts: float
    background: float
    acceptance: list[float]  # for n_e from 1


def read_regions(
    files: Sequence[Path], signal: Literal["scattering", "absorption"]
) -> list[Region]:
    """By rising mass. A mass between two of the release's takes the region of the nearer one."""
    table = pd.read_csv(DATA / "xenon1t_regions.csv", comment="#", encoding="utf-8")
    table = table[table["signal"] == signal]
    halfway = np.sqrt(table["lightest_keV"] * table["heaviest_keV"].shift(fill_value=0)) / 1e3
    bins = read_windows(files, "", table[["low", "high"]].to_numpy())
    # Seven digits keep the record short enough for a cell of a spreadsheet.
    acceptances = [[float(f"{p:.7g}") for p in np.trim_zeros(row, "b")] for row in bins.acceptance]
    return list(map(Region, halfway, bins.labels, bins.counts, bins.background, acceptances))


def as_record(regions: Sequence[Region]) -> str:
    """The text that a spectrum holds as `search_regions`."""
    return json.dumps([region._asdict() for region in regions], separators=(",", ":"))


def from_record(text: str) -> list[Region]:
    try:
        regions = [Region(**entry) for entry in json.loads(text or "[]")]
        numbers = [[r.from_mass, r.counts, r.background, *r.acceptance] for r in regions]
        is_sound = all(0 <= number < np.inf for own in numbers for number in own)
        is_sound &= all(any(region.acceptance) for region in regions)
    except (TypeError, ValueError):
        is_sound = False
    if not is_sound:
        raise HidxError("its search_regions are damaged; read the experiment anew from its release")
    return regions
