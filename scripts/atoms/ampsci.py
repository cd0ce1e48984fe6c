"""Rates of hidx's atoms over those of ampsci's tables (benroberts999/AtomicIonisation).

    dR/dE ∝ ∫ dq q F_DM² K(E, q) η(v_min),    v_min = E/q + q/(2 m_χ)

ampsci's K is summed over shells, so the two are compared in windows of the deposit E.
"""

from pathlib import Path

import numpy as np
import xarray as xr

from atoms.table import HARTREE
from hidx.arrays import Array
from hidx.physics.constants import Q_0, C
from hidx.physics.form_factors import centres, interpolate
from hidx.physics.halo_functions import shm

WINDOWS = (0, 30, 60, 120, 240, 480, 960, 1920)  # eV
MASSES = (10, 30, 100, 300, 1000)  # MeV
MEDIATORS = {"heavy": 0, "light": 2}  # the power of 1/q in F_DM
SLICES = 200  # in each window
NEGLIGIBLE = 1e-9  # of the whole rate: such a window is at the kinematic end, or beyond it


def ratios(table: xr.Dataset, reference: Path) -> xr.DataArray:
    """Ours over ampsci's, by mediator, mass and window; NaN where the halo gives no events."""
    path = reference / "ampsci" / f"K_{table.attrs['element']}_hf_v_6_hp_orth_mat.txt"
    edges = np.linspace(WINDOWS[:-1], WINDOWS[1:], SLICES + 1, axis=1)
    deposit = np.concatenate([centres(window) for window in edges])
    q = table["q"].values
    ours = window_rates(summed_over_shells(table, deposit), deposit, q)
    theirs = window_rates(read_factor(path, deposit, q), deposit, q)
    return ours / theirs.where(theirs > NEGLIGIBLE * theirs.sum("window"))


def read_factor(path: Path, deposit: Array, q: Array) -> Array:
    """ampsci's K, interpolated to these deposits and momenta in eV."""
    lines = [line for line in path.read_text().splitlines() if line.strip() and line[0] != "#"]
    own_deposit, own_q, values = (np.loadtxt(part) for part in (lines[:1], lines[1:2], lines[2:]))
    return np.nan_to_num(interpolate(own_deposit * HARTREE, own_q * Q_0, values, deposit, q))


def summed_over_shells(table: xr.Dataset, deposit: Array) -> Array:
    """K(E, q) = Σ |f_ion|² / (4 E_kin), in atomic units."""
    factors = table["form_factor"] / (4 * table["energy"] / HARTREE)
    total = np.zeros((len(deposit), table.sizes["q"]))
    for factor, binding in zip(factors.values, table["binding_energy"].values, strict=True):
        freed = deposit > binding
        total[freed] += factor[np.searchsorted(table["energy_edges"], deposit[freed] - binding) - 1]
    return total


def window_rates(factor: Array, deposit: Array, q: Array) -> xr.DataArray:
    """In arbitrary units, for the SHM, on momenta that are evenly spaced in ln q."""
    speeds = np.arange(1.0, 1000)
    eta = shm(speeds)
    coords = {"F_DM": list(MEDIATORS), "m_chi": list(MASSES), "window": list(WINDOWS[1:])}
    rates = xr.DataArray(0.0, coords, list(coords))
    for mass in MASSES:
        v_min = C * (deposit[:, None] / q + q / (2e6 * mass))
        weighted = factor * np.interp(v_min, speeds, eta, right=0)
        for mediator, power in MEDIATORS.items():
            by_slice = (weighted @ q ** (2 - 2 * power)).reshape(-1, SLICES)
            rates.loc[mediator, mass] = by_slice.mean(axis=1) * np.diff(WINDOWS)
    return rates
