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
from hidx.statistics.calibrators import check_toys
from hidx.statistics.mass_calibration import Calibration, Threshold, sharpened

KIND = "mass_interval"
OUTPUTS = {"threshold": float, "toys": np.int32}
MASSES_PER_TASK = 8


def rough_thresholds(
    folded: Folded,
    statistic: xr.Variable,
    cl: float,
    toys: int,
    seed: int,
    masses: slice = slice(None),
) -> dict[str, xr.Variable]:
    """At some masses: thresholds from as many toys as their verdicts need."""
    check_toys(toys, cl)
    inputs = point_seeds(seed, folded.coords) | {
        "observed": statistic,
        "tested": xr.Variable("m_chi", np.arange(statistic.sizes["m_chi"])),
    }
    inputs = {name: v.isel(m_chi=masses, missing_dims="ignore") for name, v in inputs.items()}
    work = partial(_rough, cl=cl, toys=toys)
    return folded.scan(
        work, KIND, OUTPUTS, inputs | folded.over_all_masses(), per_task=MASSES_PER_TASK
    )


def thresholds(
    folded: Folded, statistic: xr.Variable, cl: float, toys: int, seed: int
) -> dict[str, xr.Variable]:
    """At all masses, and from all toys where they place a limit."""
    rough = rough_thresholds(folded, statistic, cl, toys, seed)
    inputs = point_seeds(seed, folded.coords) | {
        "observed": statistic,
        "rough": rough["threshold"],
        "spent": rough["toys"],
    }
    return folded.scan(
        partial(_sharp, cl=cl, toys=toys), KIND, OUTPUTS, inputs, over=CURVE, per_task=1
    )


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
    calibration = Calibration(masses, counts, cl, toys)
    found = calibration.threshold(tested, observed, generator(seeds, toy), precise=False)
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
    calibration = Calibration(masses, counts, cl, toys)

    def precise(mass: int) -> Threshold:
        return calibration.threshold(
            mass, observed[mass], generator(seeds[mass], toy), precise=True
        )

    found = sharpened(observed, list(map(Threshold, rough, spent)), toys, precise)
    return {"threshold": [each.value for each in found], "toys": [each.toys for each in found]}
