"""What a detector's bins measure, and their edges, as their labels give them."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.plots.style import ELECTRONS

NAMED = "bin"
CHARGE = "measured charge [electrons]"
NUMBER = r"\d+(?:\.\d*)?(?:e[-+]?\d+)?"
LABEL = re.compile(rf"(?P<low>{NUMBER})(?:-(?P<high>{NUMBER})|(?P<open>\+))?(?: (?P<unit>\S+))?")


class BinAxis(NamedTuple):
    title: str
    low: Array
    high: Array

    @property
    def middle(self) -> Array:
        return (self.low + self.high) / 2


def bin_axis(bins: xr.Dataset) -> BinAxis:
    """Of one experiment. Bins that have names, such as patterns of pixels, stand at their numbers.

    An open bin, such as "4+", is drawn one unit wide.
    """
    matches = [LABEL.fullmatch(str(label)) for label in bins["bin_label"].values]
    found = [match for match in matches if match]
    if len(found) < len(matches) or len(units := {match["unit"] for match in found}) != 1:
        return numbered(bins)
    low = np.array([float(match["low"]) for match in found])
    high = np.array([float(match["high"] or match["low"]) for match in found])
    if unit := units.pop():
        return BinAxis(_title(unit), low, np.where(high > low, high, low + 1))
    if (np.append(low, high) % 1).any():
        return BinAxis(CHARGE, low, np.where(high > low, high, low + 1))
    is_open = np.array([bool(match["open"]) for match in found])
    if _count_electrons(bins, low, np.where(is_open, np.inf, high)):
        return BinAxis(ELECTRONS, low - 0.5, high + 0.5)
    return numbered(bins)


def numbered(bins: xr.Dataset) -> BinAxis:
    return BinAxis(NAMED, bins["bin"].values - 0.5, bins["bin"].values + 0.5)


def _title(unit: str) -> str:
    if unit == "PE":
        return "photoelectrons"
    return f"{'energy' if 'eV' in unit else 'measured signal'} [{unit}]"


def _count_electrons(bins: xr.Dataset, low: Array, high: Array) -> bool:
    """The label "21" may be a pattern of two pixels. Its bin then accepts three electrons best."""
    if "acceptance" not in bins:
        return True
    likeliest = bins["acceptance"].idxmax("n_e").values
    return bool(((low - 1 <= likeliest) & (likeliest <= high + 1)).all())
