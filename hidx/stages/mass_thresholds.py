"""Scans that calibrate the threshold of a mass interval."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.scan import generator, point_seeds
from hidx.folding.fold import Folded
from hidx.likelihood.model import Model
from hidx.stages.mass_ranges import CURVE
from hidx.statistics.calibrators import Threshold, Toys, check_toys
from hidx.statistics.mass_calibration import Calibration, sharpened

KIND = "mass_interval"
OUTPUTS = {"threshold": float, "toys": np.int32}
MASSES_PER_TASK = 8


def thresholds(
    folded: Folded, statistic: xr.Variable, cl: float, toys: int, seed: int, tested: Array | None
) -> dict[str, xr.Variable]:
    """From as many toys as each verdict needs, and from all where they place a limit.

    With `tested`, the places of some masses, only those get a verdict.
    """
    check_toys(toys, cl)
    every, options = np.arange(statistic.sizes["m_chi"]), {"cl": cl, "toys": toys}
    inputs = point_seeds(seed, folded.coords) | {"observed": statistic}
    chosen = inputs | {"tested": xr.Variable("m_chi", every)}
    if tested is not None:
        chosen = {n: v.isel(m_chi=tested, missing_dims="ignore") for n, v in chosen.items()}
    chosen |= folded.over_all_masses()
    rough = folded.scan(partial(_rough, **options), KIND, OUTPUTS, chosen, per_task=MASSES_PER_TASK)
    if tested is not None:
        return rough
    inputs |= {"rough": rough["threshold"], "spent": rough["toys"]}
    return folded.scan(partial(_sharp, **options), KIND, OUTPUTS, inputs, over=CURVE, per_task=1)


def _rough(
    masses: Model,
    counts: Array,
    observed: float,
    tested: int,
    seeds: Array,
    toy: int,
    *,
    cl: float,
    toys: int,
) -> Mapping[str, Any]:
    calibration = Calibration(masses, counts, cl)
    found = calibration.threshold(
        tested, observed, Toys(toys, generator(seeds, toy)), precise=False
    )
    return {"threshold": found.value, "toys": found.toys}


def _sharp(
    masses: Model,
    counts: Array,
    observed: Array,
    rough: Array,
    spent: Array,
    seeds: Array,
    toy: int,
    *,
    cl: float,
    toys: int,
) -> Mapping[str, Any]:
    if np.isnan(rough).any():  # a fit inside a calibration failed, and the range will say so
        return {"threshold": rough, "toys": spent}
    calibration = Calibration(masses, counts, cl)

    def precise(mass: int) -> Threshold:
        return calibration.threshold(
            mass, observed[mass], Toys(toys, generator(seeds[mass], toy)), precise=True
        )

    found = sharpened(observed, list(map(Threshold, rough, spent)), toys, precise)
    return {"threshold": [each.value for each in found], "toys": [each.toys for each in found]}
