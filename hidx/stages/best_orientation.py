"""The stage `best_orientation`."""

from typing import Annotated, Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.errors import HidxError
from hidx.formats import sites
from hidx.formats.orientations import AXES, orientation
from hidx.halos.densities import SomeDensity, density_of
from hidx.halos.directed_streams import parts_of
from hidx.halos.one_halo import Halo, HaloSetting
from hidx.halos.sets import one_set
from hidx.halos.winds import speeds_to, winds_of
from hidx.materials.directional import has_directions, transitions_of
from hidx.materials.harmonic_response import by_transition
from hidx.materials.process_setting import FormFactor
from hidx.physics import daily_swing, orbit, sidereal
from hidx.physics.halo_functions import tilde_factor
from hidx.physics.sidereal_windows import HOURS
from hidx.physics.transitions import Transitions
from hidx.products.build import build
from hidx.stages.rate_directions import without_negligible

KIND = "best_orientation"


@stage(KIND)
def best_orientation(
    material: xr.Dataset,
    *,
    m_chi: settings.Mass,
    site: Annotated[Any, settings.parsed(sites.site)],
    F_DM: settings.Mediator = "heavy",
    sigma_e: settings.CrossSection = 1e-37,
    halo: HaloSetting = "shm",
    rho: SomeDensity = None,
) -> xr.Dataset:
    """The orientation in which a crystal's rate varies most over a sidereal day, and that rate.

    It has the greatest variance about its daily mean, and so stands out best from a constant
    background. `orientation` is text that `mock` and `spectrum` take.

    Args:
        material: One with directions.
        m_chi: In MeV.
        site: Where the crystal is, as in `spectrum`.
        F_DM: heavy, light, 1/q, or a mediator mass with its unit.
        sigma_e: In cm². It scales `rate` alone.
        halo: One that is isotropic in the Galaxy, like shm. The orbit sets its v_E.
        rho: The local density in GeV/cm³, by default 0.4.
    """
    if any(part.description.get("name") == "stream" for _, part in parts_of(halo)):
        raise HidxError("the best orientation is for the Sun's wind, and a stream has its own")
    if not has_directions(material):
        raise HidxError(f"{material.attrs.get('name')} has no directions, and so no best one")
    rates = without_negligible(_yearly_mean(transitions_of(material), F_DM, m_chi, halo))
    if not rates[0] > 0:
        raise HidxError(f"at {m_chi:g} MeV no particle of this halo is fast enough for an event")
    pole = daily_swing.best_pole(rates)
    daily = daily_swing.through_the_day(rates, pole)
    rotation = sidereal.equatorial_axes(0.0, site.latitude) @ daily_swing.to_equator(pole)
    variables = {
        "orientation": orientation(rotation),
        "pole": pole,
        "rate": tilde_factor(m_chi, sigma_e, density_of(halo, rho)) * daily,
        "rms": daily.std() / daily.mean(),
        "amplitude": np.ptp(daily) / (2 * daily.mean()),
    }
    hours = daily_swing.ANGLES * HOURS / (2 * np.pi)
    return build(KIND, variables, {"crystal_axis": AXES, "sidereal_time": hours})


def _yearly_mean(lines: Transitions, F_DM: FormFactor, m_chi: float, halo: Halo) -> Array:
    """(harmonic): the rate for a wind ŵ is this @ Y_lm(ŵ), over the Earth's speeds of a year."""
    halos = one_set(halo)
    speeds = speeds_to(halos.members[0].end(0, orbit.EARTH_SPEED))
    (wind,) = winds_of(halos, speeds, lines.l_max)
    (at_nodes,) = wind.at_nodes(by_transition(lines, F_DM, m_chi, speeds).sum(0))
    return np.asarray(wind.multipoles.node_weights(orbit.EARTH_SPEED).mean(0) @ at_nodes)
