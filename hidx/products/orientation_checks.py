"""What must hold of a spectrum whose crystals have an orientation, or whose counts are folded."""

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.physics import sidereal_windows
from hidx.physics.sidereal_windows import HOURS, NAMES
from hidx.products.build import place


def _by_bin(spectrum: xr.Dataset, name: str) -> Array:
    return spectrum[name].transpose("experiment", "bin").values


def orientations_of(spectrum: xr.Dataset) -> Array:
    """(experiment): each one's orientation as text, or "" for a powder."""
    if "orientation" not in spectrum:
        return np.full(spectrum.sizes["experiment"], "")
    return spectrum["orientation"].fillna("").values.astype(str)


def windows_of(spectrum: xr.Dataset) -> Array:
    """(experiment, bin, 2): the sidereal window of folded counts, or NaN."""
    if NAMES[0] not in spectrum:
        return np.full((spectrum.sizes["experiment"], spectrum.sizes["bin"], 2), np.nan)
    return np.stack([_by_bin(spectrum, name) for name in NAMES], axis=-1).astype(float)


def check_orientations(spectrum: xr.Dataset) -> None:
    if (NAMES[0] in spectrum) != (NAMES[1] in spectrum):
        raise HidxError("folded counts need both sidereal_start and sidereal_end")
    is_real = _by_bin(spectrum, "exposure") > 0
    is_timed = ~np.isnat(_by_bin(spectrum, "start")) if "start" in spectrum else ~is_real
    has_times = np.asarray((is_timed | ~is_real).all(1))
    has_site = spectrum["latitude"].notnull().values if "latitude" in spectrum else False
    if (lacking := (orientations_of(spectrum) != "") & ~(has_times & has_site)).any():
        raise HidxError(
            f"the orientation at {place(spectrum['orientation'], lacking)} needs a site, and "
            "counts with times: they tell how the crystal faced the wind."
        )
    for name, windows, real, timed in zip(
        spectrum["experiment"].values, windows_of(spectrum), is_real, has_times, strict=True
    ):
        if not np.isnan(own := windows[real]).all():
            is_valid = timed and ((own >= 0) & (own <= HOURS)).all() and np.diff(own).all()
            if not is_valid or sidereal_windows.overlapping(own).any():
                raise HidxError(
                    f"{name}: each bin of folded counts needs times, and a sidereal window within "
                    "0 to 24 hours; two windows must be the same or apart"
                )
