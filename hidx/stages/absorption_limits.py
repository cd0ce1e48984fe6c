"""The stage `absorption_limits`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import MAY_BE_BLIND, stage
from hidx.folding.fold import fold
from hidx.folding.lines import line_rates
from hidx.folding.model_settings import ModelSettings, SignalError, Tables
from hidx.folding.search_regions import regions_for_absorption
from hidx.formats.xenon1t import FILES
from hidx.formats.xenon1t_energy import ENERGY_RESPONSE
from hidx.likelihood.signal import Signal
from hidx.materials.optics import HEAVIEST, REFERENCES, own_optics
from hidx.materials.targets import MATERIALS
from hidx.products.build import build
from hidx.stages.assumptions import assumptions
from hidx.stages.limit_analyses import LimitMethod, analyses
from hidx.stages.limit_scans import Size, size_limits
from hidx.statistics.limits import WITH_BAND, Method

KIND = "absorption_limits"


def _masses(value: Any) -> Array:
    return settings.grid(value, "eV", np.geomspace, settings.MAX_MASSES, HEAVIEST)


def _release(value: Any) -> list[Path]:
    return [settings.file(Path(value) / name) for name in (*FILES, ENERGY_RESPONSE)]


@stage(KIND, version=2, takes=MATERIALS | MAY_BE_BLIND)
def absorption_limits(
    materials: list[xr.Dataset],
    spectrum: xr.Dataset,
    *,
    particle: Literal["dark-photon", "alp"] = "dark-photon",
    mass: Annotated[Any, settings.parsed(_masses)] = "2 eV:30 eV:60",
    rho: settings.LocalDensity = 0.4,
    cl: settings.OneSidedLevel = 0.9,
    method: LimitMethod = "auto",
    toys: settings.Toys = 2000,
    seed: settings.Seed = 0,
    signal_error: SignalError = None,
    tables: Tables = None,
    combine: bool = False,
    optics: Annotated[Any, settings.parsed(own_optics, optional=True)] = None,
    release: Annotated[Any, settings.parsed(_release, optional=True)] = None,
    impacts: bool = False,
    only_combined: bool = False,
    each_table: bool = False,
) -> xr.Dataset:
    """Upper limits on a dark photon's kinetic mixing κ, or an axion-like particle's g_ae.

    The boson is absorbed, so the limits need no halo. The rate comes from measured optical
    constants, and each material gives only its charge yield and density.

    Args:
        materials: Names, files or products, of Si, Ge, Xe or Ar.
        spectrum: Counts. Blind ones give only the expected limits and the sensitivity.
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
        impacts: Adds each nuisance parameter's `pull`, and its `impact`: the share by which the
            limit would fall if it were known.
        only_combined: Gives the joint limit of `combine` alone, which saves time.
        each_table: Adds `by_table`, the limit that each of the `tables` gives by itself.
    """
    in_regions, searched = regions_for_absorption(spectrum, mass, release)
    rates, by_line = line_rates(materials, in_regions, particle, mass, rho, optics, release)
    chosen = ModelSettings.given(rates, spectrum, signal_error=signal_error, tables=tables)
    folded = fold(
        rates, by_line, chosen.for_regions(by_line), unmodelled="unknown", signal_of=Signal
    )
    asked = Method(method, cl, toys, seed)
    each = analyses(spectrum, folded, asked, lambda *_: Signal, combine, only_combined)
    size, unit = Size(KIND, "coupling", power=2), xr.Variable("mass", np.ones(len(mass)))
    variables, coords = size_limits(
        by_line,
        folded,
        each,
        size,
        unit,
        searched,
        {},
        has_impacts=impacts,
        each_table=each_table,
        has_band=method in WITH_BAND,
    )
    variables["particle"] = particle
    variables |= assumptions(rates, spectrum, chosen, coords["experiment"], rho=rho)
    return build(KIND, variables, coords, references="\n".join(REFERENCES * (optics is None)))
