"""What must hold between a spectrum's variables, whoever built or edited it."""

import numpy as np
import pandas as pd
import xarray as xr

from hidx.errors import HidxError, warn
from hidx.physics.sidereal import Site
from hidx.physics.sidereal_windows import numbered
from hidx.products.build import meanings, place
from hidx.products.component_checks import check_components
from hidx.products.orientation_checks import check_orientations, windows_of

SETTINGS = (
    "efficiency",
    "resolution",
    "signal_error",
    "exposure_error",
)  # which a user may take for variables


def check_spectrum(spectrum: xr.Dataset) -> None:
    if ("start" in spectrum) != ("end" in spectrum):
        raise HidxError("a spectrum with times needs both start and end")
    check_orientations(spectrum)
    if "start" in spectrum:
        _check_times(spectrum)
    check_components(spectrum)
    if any(name in spectrum for name in Site._fields):
        _check_sites(spectrum)
    for name in SETTINGS:
        if name in spectrum:
            warn(f"the spectrum's variable {name!r} is not used; drop it, and give the setting")
    unmodelled = meanings(spectrum["background_model"]) == "none"
    if (ignored := unmodelled & (spectrum["background"].values > 0)).any():
        warn(
            f"the bin at {place(spectrum['background'], ignored)} has a background, but its "
            "background_model is none, so limits take it as unknown and its error is not used; "
            'set the model to "known", or the background to 0'
        )


def _check_sites(spectrum: xr.Dataset) -> None:
    """An experiment has all three numbers, or NaN for each."""
    if not all(name in spectrum for name in Site._fields):
        raise HidxError("a spectrum with a site needs latitude, longitude and depth")
    site = np.array([spectrum[name].values for name in Site._fields], float)
    is_whole = np.isfinite(site).all(0) & (abs(site[0]) <= 90)
    if (wrong := ~is_whole & ~np.isnan(site).all(0)).any():
        raise HidxError(
            f"the site at {place(spectrum['latitude'], wrong)} needs a latitude from -90 to 90, "
            "a longitude and a depth"
        )


def _check_times(spectrum: xr.Dataset) -> None:
    """No event may be counted in two rows."""
    start, end = spectrum["start"].values, spectrum["end"].values
    timed = (spectrum["exposure"].values > 0) & ~(np.isnat(start) & np.isnat(end))
    if (backwards := timed & ~(end > start)).any():
        raise HidxError(f"end must be after start, at {place(spectrum['end'], backwards)}")
    experiment, row = np.nonzero(timed)
    label = pd.factorize(spectrum["bin_label"].values[timed])[0]
    if "sidereal_start" in spectrum:  # Windows of the sidereal day may share their dates.
        label = label + len(label) * numbered(windows_of(spectrum)[timed])
    order = np.lexsort((start[timed], label, experiment))
    earlier, later = order[:-1], order[1:]
    same_channel = (experiment[earlier] == experiment[later]) & (label[earlier] == label[later])
    clash = later[same_channel & (start[timed][later] < end[timed][earlier])]
    if clash.size:
        overlapping = np.zeros(timed.shape, bool)
        overlapping[experiment[clash], row[clash]] = True
        raise HidxError(
            f"the time bin at {place(spectrum['start'], overlapping)} overlaps another of the same "
            "bin_label; detectors that ran together need an experiment each"
        )
