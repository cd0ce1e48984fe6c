"""The setting `wind` of the stage `rate`: how a crystal's rate depends on the wind's direction."""

from typing import Annotated, Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.settings import parsed
from hidx.errors import HidxError
from hidx.formats.orientations import unit_vectors
from hidx.halos.directed_streams import parts_of
from hidx.halos.one_halo import Halo
from hidx.halos.winds import MORE_IN_MATERIAL, speeds_to, steady_multipoles, warn_if_too_few
from hidx.likelihood.oriented import for_smooth_halos
from hidx.materials.directional import has_directions, transitions_of
from hidx.materials.harmonic_response import by_transition
from hidx.materials.process_setting import FormFactor
from hidx.physics import harmonics
from hidx.products.specs.process import ELASTIC

WINDS_AT_ONCE = 512
NEGLIGIBLE = 1e-6  # of the mean rate: harmonics past the last that is larger are left out

Winds = Annotated[Any, parsed(unit_vectors, optional=True)]


def anisotropy_by_energy(
    material: xr.Dataset,
    process: str,
    F_DM: list[FormFactor],
    masses: Array,
    halo: Halo,
    edges: Array,
    winds: Array,
) -> Array:
    """(mediator, mass, wind, bin of energy): the events that directions add to the powder's.

    They are per kg·year, if η̃ in 1/year were the halo's η in s/km.
    """
    if process != ELASTIC:
        raise HidxError(f"a wind is for elastic scattering, and not for {process}")
    rates = without_negligible(harmonic_rates(material, F_DM, masses, halo))
    rates[..., 0] = 0
    energies = material["transition_energy"].values
    in_bin = np.searchsorted(edges, energies, "right")[:, None] == np.arange(1, len(edges))
    l_max = harmonics.l_max_of(rates.shape[-1])
    blocks = np.split(winds, range(WINDS_AT_ONCE, len(winds), WINDS_AT_ONCE))
    by_wind = [rates @ harmonics.real_harmonics(some, l_max).T for some in blocks]
    return np.concatenate(by_wind, axis=-1).swapaxes(-1, -2) @ in_bin


def harmonic_rates(
    material: xr.Dataset, F_DM: list[FormFactor], masses: Array, halo: Halo
) -> Array:
    """(mediator, mass, transition, harmonic): the rate for a wind ŵ is this @ Y_lm(ŵ)."""
    name = str(material.attrs.get("name", "material"))
    if not has_directions(material):
        raise HidxError(f"{name} has no directions, so its rate is the same for every wind")
    lines, speeds = transitions_of(material), speeds_to(halo.speeds[-1])
    heights = steady_multipoles(halo, speeds, lines.l_max)[harmonics.indices(lines.l_max)[0]]
    rates = np.empty((len(F_DM), len(masses), *lines.f_lm.shape[::2]))
    for mediator, mass in np.ndindex(rates.shape[:2]):
        A_lm = by_transition(lines, F_DM[mediator], float(masses[mass]), speeds)
        rates[mediator, mass] = (for_smooth_halos(A_lm, speeds) * heights).sum(-1)
    if any(part.description.get("name") == "stream" for _, part in parts_of(halo)):
        warn_if_too_few(name, rates, MORE_IN_MATERIAL)
    return rates


def without_negligible(rates: Array) -> Array:
    """Rates (..., harmonic), up to the last l that matters to any of them."""
    degree = harmonics.indices(harmonics.l_max_of(rates.shape[-1]))[0]
    matters = (abs(rates) > NEGLIGIBLE * rates[..., :1]).reshape(-1, len(degree)).any(0)
    return rates[..., : harmonics.count(degree[matters].max(initial=0))]
