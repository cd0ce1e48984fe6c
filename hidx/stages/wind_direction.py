"""The stage `wind_direction`."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from hidx.arrays import Array
from hidx.engine import settings
from hidx.engine.definition import stage
from hidx.engine.scan import mediator_seeds
from hidx.engine.selection import select
from hidx.errors import HidxError
from hidx.experiments.overlaps import warn_of_overlaps
from hidx.folding.fold import fold, warn_if_slow
from hidx.folding.model_settings import ModelSettings, SignalError, Tables
from hidx.halos.multipoles import multipoles
from hidx.halos.sets import HalosSetting
from hidx.likelihood.model import Model
from hidx.likelihood.oriented import OrientedBins, Wind
from hidx.physics import orbit
from hidx.products.build import build
from hidx.products.statuses import gravest
from hidx.stages.mass_ranges import CURVE
from hidx.statistics import sky_region
from hidx.statistics.diagnostics import POOR, p_value
from hidx.statistics.sky_region import FIRST_SPACING, RELEVANT, Sky
from hidx.statistics.thresholds import Wilks, check_toys

KIND = "wind_direction"
NUMBERS = ["statistic", "threshold", "best_l", "best_b", "best", "sun_statistic"]
NUMBERS += list(sky_region.Extent._fields)
FEW_NODES = 12  # A region that holds fewer of the map's nodes is not resolved.


@stage(KIND)
def wind_direction(
    response: xr.Dataset,
    spectrum: xr.Dataset,
    *,
    cl: settings.Level = 0.9,
    toys: settings.Toys = 200,
    seed: settings.Seed = 0,
    resolution: Annotated[float, Field(ge=0.3, le=FIRST_SPACING)] = 1.25,
    m_chi: settings.SomeMasses = None,
    F_DM: settings.SomeMediators = None,
    signal_error: SignalError = None,
    tables: Tables = None,
    halos: HalosSetting = None,
) -> xr.Dataset:
    """Where the wind comes from: a confidence region on the sky, in Galactic coordinates.

    It is for the direction of the Sun's motion through the halo, whose speed is taken as known.
    The mass, the halo and the nuisance parameters are fitted at each direction.

    Args:
        response: Its masses are the ones that are fitted.
        spectrum: Counts of which some have an orientation, or such a mock.
        cl: The confidence level.
        toys: Of the best fit. They raise the threshold where Wilks's is too low; 0 keeps that one.
        seed: Of the toys.
        resolution: In degrees: the map's nodes are at most this far apart.
        m_chi: Some of the response's masses, in MeV; by default all.
        F_DM: Some of its mediators. Each gets a region of its own.
        signal_error: As in `fit`.
        tables: As in `fit`.
        halos: As in `fit`, by default `isotropic`. They must be isotropic in the Galaxy.
    """
    if toys:
        check_toys(toys, cl)
    response = select(response, F_DM=F_DM, m_chi=m_chi)
    warn_if_slow(response, spectrum)
    warn_of_overlaps(spectrum)
    chosen = ModelSettings.given(
        response, spectrum, signal_error=signal_error, tables=tables, halos=halos
    )
    folded = fold(response, spectrum, chosen, unmodelled="unknown")
    if not isinstance(folded.bins, OrientedBins):
        raise HidxError("the wind's direction needs counts with a site and an orientation")
    if folded.parameters.hides_signal.all():
        raise HidxError('the backgrounds could be anything at any time; set background="constant"')
    speeds, own = response["v_min"].values, chosen.halo_set
    about_wind = multipoles(own, speeds, folded.bins.l_max, sky_region.EARTH_SPEEDS)
    halvings = int(np.ceil(np.log2(FIRST_SPACING / resolution) - 1e-9))
    axes = dict(zip(("galactic_b", "galactic_l"), sky_region.axes_of(halvings), strict=True))
    work = partial(
        _region,
        wind=Wind(about_wind, orbit.earth_velocity(orbit.MEAN_LONGITUDE), not own.isotropic),
        masses=response["m_chi"].values,
        halvings=halvings,
        cl=cl,
        toys=toys,
        seed=seed,
    )
    toy = (
        xr.Variable("toy", spectrum["toy"].values) if "toy" in spectrum.dims else xr.Variable((), 0)
    )
    results = folded.scan(
        work,
        KIND,
        dict.fromkeys(NUMBERS, float) | {"status": np.int8},
        {"mediator": xr.Variable("F_DM", mediator_seeds(folded.coords)), "toy": toy},
        sizes={name: len(values) for name, values in axes.items()},
        over=CURVE,
        per_task=1,
    )
    variables = results | {"cl": cl} | chosen.assumed
    return build(KIND, variables, folded.coords | axes, references=chosen.references)


def _region(
    models: Model,
    counts: Array,
    mediator: int,
    toy: int,
    *,
    wind: Wind,
    masses: Array,
    halvings: int,
    cl: float,
    toys: int,
    seed: int,
) -> Mapping[str, Any]:
    sky, threshold, nodes = Sky(models, wind), Wilks(2).rise(cl), sky_region.nodes_of(halvings)
    least = partial(sky.least, counts=counts)
    deviance = sky_region.deviance_map(least, halvings, threshold)
    start = nodes.reshape(-1, 3)[np.argmin(deviance)]
    best = sky_region.best_direction(least, start, FIRST_SPACING / 2**halvings)
    by_mass = sky.deviances(best, counts)
    statistic = (deviance - by_mass.min()).clip(0)
    if toys:
        rivals, rng = (
            nodes[statistic < RELEVANT * threshold],
            np.random.default_rng([seed, mediator, toy]),
        )
        threshold = max(
            threshold, sky_region.threshold_from_toys(sky, counts, best, rivals, cl, toys, rng)
        )
    model = sky.towards(best).at(int(np.argmin(by_mass)))
    is_poor = p_value(model.profile(counts, model.fit(counts).x)) < POOR
    is_coarse = np.count_nonzero(statistic <= threshold) < FEW_NODES
    longitude, latitude = sky_region.angles_of(best)
    return sky_region.extent_of(statistic, threshold, best, halvings)._asdict() | {
        "statistic": statistic,
        "threshold": threshold,
        "best_l": longitude,
        "best_b": latitude,
        "best": masses[np.argmin(by_mass)],
        "sun_statistic": max(least(orbit.SUN / sky_region.SUN_SPEED) - by_mass.min(), 0),
        "status": gravest(KIND, poor_fit=is_poor, coarse=is_coarse),
    }
