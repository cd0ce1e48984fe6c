"""The HDF5 files of QCDark (a form factor) and QCDark2 (a dielectric function)."""

from pathlib import Path

import h5py
import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.files import check_size
from hidx.formats.grids import Grid, check_cells
from hidx.physics.constants import CM_EV, KG_PER_EV, Q_0


def read_qcdark(path: Path) -> Grid:
    check_size(path)
    try:
        with h5py.File(path) as file:
            if "results/f2" in file:
                return _form_factor(file["results"])
            if "epsilon" in file:
                return _dielectric(file)
    except HidxError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise HidxError(f"the file is truncated, damaged or incomplete ({error})") from None
    raise HidxError("an HDF5 file, but neither QCDark's, QCDark2's nor a hidx material")


def _array(dataset: h5py.Dataset) -> Array:
    check_cells(dataset.size)
    return np.asarray(dataset[...])


def _form_factor(results: h5py.Group) -> Grid:
    values, attrs = _array(results["f2"]).T, results.attrs
    energies, momenta = values.shape
    return Grid(
        "cells",
        float(attrs["dE"]) * np.arange(energies + 1),
        float(attrs["dq"]) * Q_0 * np.arange(momenta + 1),
        values,
        "QCDark",
        cell_mass=float(attrs["mCell"]) * KG_PER_EV,
        cell_volume=float(attrs["VCell"]) * CM_EV**3,
        band_gap=float(attrs["bandgap"]),
    )


def _dielectric(file: h5py.File) -> Grid:
    energy, q = _array(file["E"]).astype(float), _array(file["q"]).astype(float) * Q_0
    epsilon = _array(file["epsilon"]).astype(complex).T
    if epsilon.shape != (len(energy), len(q)) or min(np.diff(energy).min(), np.diff(q).min()) <= 0:
        raise HidxError("epsilon must lie along (q, E), and both must rise")
    return Grid(
        "dielectric",
        energy,
        q,
        epsilon,
        "QCDark2",
        cell_mass=float(file.attrs["M_cell"]) * KG_PER_EV,
        cell_volume=float(file.attrs["V_cell"]) * (CM_EV / Q_0) ** 3,
    )
