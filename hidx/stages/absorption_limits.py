"""The stage `absorption_limits`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, cast

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.folding.fold import fold
from hidx.folding.lines import line_response
from hidx.folding.model_settings import ModelSettings, SignalError, Tables
from hidx.formats.xenon1t import FILES
from hidx.formats.xenon1t_energy import ENERGY_RESPONSE
from hidx.likelihood.halo_sets import Corners
from hidx.materials.optics import HEAVIEST, REFERENCES, own_optics
from hidx.materials.targets import MATERIALS
from hidx.physics.orbit import EARTH_SPEED
from hidx.products.build import build
from hidx.stages.assumptions import assumptions
from hidx.stages.limit_analyses import analyses
from hidx.stages.limit_scans import size_limits
from hidx.statistics.limits import Method

KIND = "absorption_limits"


class Steady:
    """In place of a set of halos: one column, which is the same all year."""

    def columns(self, speeds: Array, timed: bool) -> Corners:
        return Corners(speeds, np.ones((1, 1, 1)), np.ones((len(EARTH_SPEED), 1)))


def _masses(value: Any) -> Array:
    return settings.grid(value, "eV", np.geomspace, settings.MAX_MASSES, HEAVIEST)


def _release(value: Any) -> list[Path]:
    return [settings.file(Path(value) / name) for name in (*FILES, ENERGY_RESPONSE)]


@stage(KIND, version=2, takes=MATERIALS)
def absorption_limits(
    materials: list[xr.Dataset],
    spectrum: xr.Dataset,
    *,
    particle: Literal["dark-photon", "alp"] = "dark-photon",
    mass: Annotated[Any, settings.parsed(_masses)] = "2 eV:30 eV:60",
    rho: settings.LocalDensity = 0.4,
    cl: settings.OneSidedLevel = 0.9,
    method: Literal["auto", "single_bin", "all_bins", "profile", "cls"] = "auto",
    toys: settings.Toys = 2000,
    seed: settings.Seed = 0,
    signal_error: SignalError = None,
    tables: Tables = None,
    combine: bool = False,
    optics: Annotated[Any, settings.parsed(own_optics, optional=True)] = None,
    release: Annotated[Any, settings.parsed(_release, optional=True)] = None,
) -> xr.Dataset:
    """Upper limits on a dark photon's kinetic mixing κ, or an axion-like particle's g_ae.

    The boson is absorbed, so the limits need no halo. The rate comes from measured optical
    constants, and each material gives only its charge yield and density.

    Args:
        materials: Names, files or products, of Si, Ge, Xe or Ar.
        spectrum: Counts, or for a projection a mock with no signal.
        particle: dark-photon or alp.
        mass: In eV, up to 30 keV. `first:last:count` is a logarithmic range.
        rho: The local density in GeV/cm³.
        cl: The confidence level.
        method: As in `cross_section_limits`.
        toys: Likewise.
        seed: Of the toys.
        signal_error: As in `fit`.
        tables: As in `fit`. The limit holds for each charge yield, and for their mixtures.
        combine: Adds the joint limit of all experiments, as the experiment "combined".
        optics: A crystal's own constants: lists of `energy` in eV, with `n` and `k` or with
            `eps1` and `eps2`.
        release: The folder of XENON1T's data release, if it was not fetched.
    """
    spectrum = spectrum.drop_vars("stronger_than_published", errors="ignore")  # of scattering
    response, spectrum = line_response(materials, spectrum, particle, mass, rho, optics, release)
    chosen = ModelSettings.given(response, spectrum, signal_error=signal_error, tables=tables)
    folded = fold(
        response, spectrum, replace(chosen, halos=cast(Any, Steady())), unmodelled="unknown"
    )
    each = analyses(
        spectrum, folded.bins, Method(method, cl, toys, seed), lambda *_: folded.halos, combine
    )
    found, coords = size_limits(
        response, spectrum, folded, each, np.ones(len(mass)), has_band=method == "cls"
    )
    found["coupling"] = found.pop("sigma_e")
    variables = {name: _along_mass(name, value) for name, value in found.items()}
    variables["particle"] = particle
    variables |= assumptions(response, spectrum, chosen, coords["experiment"], rho=rho)
    references = "\n".join(REFERENCES * (optics is None))
    return build(KIND, variables, coords | {"mass": mass}, references=references)


def _along_mass(name: str, value: Any) -> Any:
    """A result of the scan, with the coupling in place of its square."""
    if not isinstance(value, xr.Variable) or "m_chi" not in value.dims:
        return value
    value = value.isel(F_DM=0)
    dims = ["mass" if dim == "m_chi" else dim for dim in value.dims]
    return xr.Variable(dims, value.data if name == "status" else value.data**0.5)
