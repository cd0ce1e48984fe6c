"""The stage `rate`."""

from typing import Annotated, Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.errors import HidxError, warn
from hidx.formats.orientations import AXES
from hidx.halos.densities import SomeDensity, density_of, named_halos
from hidx.halos.one_halo import Halo, HaloSetting
from hidx.materials.deposits import binned_in_energy, electrons_freed, last_deposit
from hidx.materials.directional import has_directions
from hidx.materials.medium import Medium, medium_of
from hidx.materials.process_setting import FormFactor, Process, ProcessSetting
from hidx.materials.product import threshold_energy
from hidx.physics.form_factors import centres
from hidx.physics.halo_functions import step_heights, tilde_factor
from hidx.products.build import build
from hidx.products.lineage import brief, describe
from hidx.products.own_mediators import with_record
from hidx.stages.mock import cross_section_of
from hidx.stages.rate_directions import Winds, anisotropy_by_energy
from hidx.stages.response import MASSES_PER_TASK

ENERGY_BINS = 200  # if none are given
MAX_EDGES = 2001
MAX_ENERGY = 1e9  # eV
MAX_VALUES = 10**7
SIZEABLE = 0.05  # of its peak: a rate that is above this at the table's end gets a warning


def _edges(value: Any) -> Array:
    edges = settings.grid(value, "eV", np.linspace, MAX_EDGES, MAX_ENERGY, zero=True)
    if len(edges) < 2:
        raise HidxError("give the edges of the bins, at least two, like [5, 6] or '0:50:101'")
    return edges


@stage("rate")
def rate(
    material: xr.Dataset,
    *,
    m_chi: settings.Masses,
    F_DM: settings.Mediators = "heavy",
    sigma_e: settings.SomeCrossSection = None,
    halo: HaloSetting = "shm",
    rho: SomeDensity = None,
    energy: Annotated[Any, settings.parsed(_edges, optional=True)] = None,
    process: ProcessSetting = "elastic",
    sigma_n: settings.SomeCrossSection = None,
    wind: Winds = None,
) -> xr.Dataset:
    """dR/dE in 1/(kg year eV): its mean in each bin of the deposited energy, by shell for atoms.

    An atom's deposit is the shell's binding energy plus the electron's kinetic energy. No charge
    yield or detector is applied, and a deposit that is too small to free an electron has no rate.

    Args:
        material: A name, a file or a product.
        m_chi: One or more masses in MeV.
        F_DM: One or more form factors, as in `response`.
        sigma_e: In cm², by default 1e-37.
        halo: A name, a table of parameters, a mixture, a file of speeds, or a function η(v_min).
        rho: The local density in GeV/cm³, by default 0.4.
        energy: The edges of the bins in eV. `first:last:count` is a linear range. By default there
            are 200 logarithmic bins, from the threshold to the end of the table.
        process: How the dark matter scatters, as in `response`.
        sigma_n: In cm², in place of sigma_e for a process on nuclei.
        wind: For a material with directions: the wind's direction in its axes, like [0, 0, -1],
            or a list of such. By default the rate is the mean over all directions, a powder's.
    """
    sigma = cross_section_of(process, {"sigma_e": sigma_e, "sigma_n": sigma_n}, m_chi[0])
    rho = density_of(halo, rho)
    medium, threshold = medium_of(process.screened(material)), threshold_energy(material)
    edges = _default_edges(medium, threshold) if energy is None else energy
    curves = len(medium.channels) if wind is None else wind.size // 3
    if (size := len(F_DM) * len(m_chi) * curves * len(edges)) > MAX_VALUES:
        raise HidxError(f"{size:,} rates are over the limit of {MAX_VALUES:,}; take fewer masses")
    if energy is not None and not has_directions(material):
        _warn_if_past_the_table(medium, edges)
    above_threshold = np.maximum(edges, threshold)
    process.check(medium, F_DM, m_chi, electrons_freed(medium, above_threshold), halo.speeds)
    events = [_events(medium, process, one, m_chi, halo, above_threshold) for one in F_DM]
    if wind is not None:
        winds = wind.reshape(-1, 3)
        added = anisotropy_by_energy(material, process.label, F_DM, m_chi, halo, edges, winds)
        events = list((events + added).clip(0))
    per_eV = np.array(events) * tilde_factor(m_chi, sigma, rho)[:, None, None] / np.diff(edges)
    if energy is None and not has_directions(material):
        _warn_if_cut_short(medium, edges, per_eV, list(map(str, F_DM)), m_chi)
    along = "shell" if medium.is_atom else "wind" if np.ndim(wind) == 2 else "one"
    rates = xr.Variable(("F_DM", "m_chi", along, "energy"), per_eV)
    variables = {
        "rate": rates.isel(one=0, missing_dims="ignore"),
        "energy_low": edges[:-1],
        "energy_high": edges[1:],
        process.cross_section: sigma,
        "rho": rho,
        "process": process.label,
        "tables": medium.name,
        "element": medium.element,
        "halo": " + ".join(sorted(named_halos(halo))),
        "halo_parameters": brief(describe(halo)),
    }
    coords = {"F_DM": list(map(str, F_DM)), "m_chi": m_chi, "energy": centres(edges)}
    if medium.is_atom:
        variables["binding_energy"] = material["binding_energy"]
        coords["shell"] = material["shell"].values
    if wind is not None:
        variables["wind_direction"] = xr.Variable(("wind", "crystal_axis")[-wind.ndim :], wind)
        coords |= {"wind": np.arange(1, len(winds) + 1), "crystal_axis": AXES}
    return with_record(build("rate", variables, coords), F_DM)


def _default_edges(medium: Medium, threshold: float) -> Array:
    last = max(last_deposit(medium, channel) for channel in medium.channels)
    if threshold == 0:
        return np.linspace(0, last, ENERGY_BINS + 1)
    return np.geomspace(threshold, last, ENERGY_BINS + 1)


def _warn_if_past_the_table(medium: Medium, edges: Array) -> None:
    end = min(last_deposit(medium, channel) for channel in medium.channels)
    if edges[-1] > end * (1 + 1e-6):
        warn(f"{medium.name}: a table ends at {end:.4g} eV, so the rate above that is undercounted")


def _warn_if_cut_short(
    medium: Medium, edges: Array, per_eV: Array, labels: list[str], masses: Array
) -> None:
    """The default bins pass for the whole spectrum. `per_eV` is (F_DM, mass, channel, bin)."""
    ends = np.array([last_deposit(medium, channel) for channel in medium.channels])
    last_whole_bins = np.searchsorted(edges, ends * (1 + 1e-6)) - 2
    at_ends = per_eV[:, :, np.arange(len(ends)), last_whole_bins]
    peaks = per_eV.sum(2).max(2)[:, :, None]
    shares = np.divide(at_ends, peaks, out=np.zeros_like(at_ends), where=peaks > 0)
    if shares.max() > SIZEABLE:
        form_factor, mass, channel = np.argwhere(shares == shares.max())[0]
        warn(
            f"{medium.name}: a table ends at {ends[channel]:.4g} eV, where the rate for F_DM = "
            f"{labels[form_factor]} at {masses[mass]:.4g} MeV is still {shares.max():.0%} of its "
            "peak, so the total is undercounted; use a table that goes further, or give `energy`"
        )


def _events(
    medium: Medium, process: Process, F_DM: FormFactor, masses: Array, halo: Halo, edges: Array
) -> Array:
    """(mass, channel, bin): events per kg·year, if η̃ in 1/year were the halo's η in s/km."""
    heights, bins = step_heights(halo.eta, halo.speeds), np.arange(1, len(edges))
    events = np.empty((len(masses), len(medium.channels), len(bins)))
    for place, channel in enumerate(medium.channels):
        binned = binned_in_energy(medium, channel, edges)
        for first in range(0, len(masses), MASSES_PER_TASK):
            some = slice(first, first + MASSES_PER_TASK)
            matrix = process.matrix(binned, F_DM, masses[some], bins, halo.speeds)
            events[some, place] = matrix @ heights
    return events
