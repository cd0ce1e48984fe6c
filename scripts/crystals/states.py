"""Reading the levels and Bloch states that pw.x leaves."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
from scipy import constants
from scipy.io import FortranFile

from hidx.arrays import Array

HARTREE = constants.value("Hartree energy in eV")


@dataclass(frozen=True)
class States:
    """The pseudo-wavefunctions Σ_G c_G exp(i(k + G)·r) / √V at one k-point."""

    k: Array
    weight: float  # those of a grid sum to 1
    energies: Array  # (band)
    reciprocal: Array  # (3, 3): G = miller @ reciprocal
    miller: Array  # (G, 3)
    coefficients: Array  # (band, G)

    @property
    def momenta(self) -> Array:
        """k + G."""
        return self.k + self.miller @ self.reciprocal


def _points(save: Path) -> list[ElementTree.Element]:
    return list(ElementTree.parse(save / "data-file-schema.xml").iter("ks_energies"))


def read_energies(save: Path) -> Array:
    """The levels (k, band)."""
    levels = [point.findtext("eigenvalues", "").split() for point in _points(save)]
    return np.array(levels, float) * HARTREE


def read_states(save: Path) -> list[States]:
    weights = np.array(
        [float(k.attrib["weight"]) for p in _points(save) for k in p.iter("k_point")]
    )
    points = zip(weights / weights.sum(), read_energies(save), strict=True)
    return [_read_point(save, number, *point) for number, point in enumerate(points, 1)]


def _read_point(save: Path, number: int, weight: float, energies: Array) -> States:
    """pw.x writes HDF5 if it was built with that library, and else Fortran records."""
    path = save / f"wfc{number}.hdf5"
    stored = _from_hdf5(path) if path.exists() else _from_fortran(path.with_suffix(".dat"))
    k, reciprocal, miller, coefficients = stored
    return States(k, weight, energies, reciprocal, miller, coefficients.astype(np.complex64))


def _from_fortran(path: Path) -> tuple[Array, Array, Array, Array]:
    with FortranFile(path) as file:
        _, k, *_ = file.read_record("i4", "3f8", "i4", "i4", "f8")
        *_, bands = file.read_ints("i4")
        reciprocal = file.read_reals("f8").reshape(3, 3)
        miller = file.read_ints("i4").reshape(-1, 3)
        coefficients = np.array([file.read_record("c16") for _ in range(bands)])
    return k.ravel(), reciprocal, miller, coefficients


def _from_hdf5(path: Path) -> tuple[Array, Array, Array, Array]:
    with h5py.File(path) as file:
        miller = file["MillerIndices"]
        reciprocal = np.array([miller.attrs[f"bg{axis}"] for axis in (1, 2, 3)])
        # Each band is a row of real and imaginary parts in turn.
        coefficients = file["evc"][()].view(np.complex128)
        return file.attrs["xk"], reciprocal, miller[()], coefficients
