"""Scans for the stages of masses: the threshold at each mass, and the range that it allows."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hidx.arrays import Array
from hidx.engine.scan import generator, point_seeds, scan
from hidx.engine.selection import carried
from hidx.folding.fold import Folded
from hidx.folding.refold import has_status, is_poor
from hidx.likelihood.model import Model
from hidx.products.statuses import gravest
from hidx.solvers.problem import FRACTION
from hidx.statistics.calibrators import Threshold, Toys, check_toys
from hidx.statistics.mass_calibration import Calibration, sharpened
from hidx.statistics.masses import mass_range

CURVE = ("toy", "F_DM")
CURVES_PER_TASK = 1000
KIND = "mass_interval"
OUTPUTS = {"threshold": float, "toys": np.int32}
MASSES_PER_TASK = 8


def ranges(
    kind: str, fit: xr.Dataset, statistic: xr.Variable, threshold: xr.Variable
) -> dict[str, Any]:
    """The variables that describe the allowed masses of each curve."""
    outputs = {"lower": float, "upper": float, "best": float, "allowed": bool, "status": np.int8}
    ends: dict[str, Any] = scan(
        partial(_range, kind=kind, masses=fit["m_chi"].values),
        {
            "statistic": statistic,
            "threshold": threshold,
            "doubtful": has_status(fit, "unconverged"),
            "off_grid": has_status(fit, "off_grid"),
            "poor": is_poor(fit),
            "deviance": fit["deviance"].variable,
        },
        kind,
        outputs,
        over=CURVE,
        per_task=CURVES_PER_TASK,
    )
    if "toy" in fit.dims:
        for side in ("lower", "upper"):
            data = ends[side].data.rechunk({0: -1}).map_blocks(_median, drop_axis=0, dtype=float)
            ends[f"median_{side}"] = xr.Variable("F_DM", data)
    return ends | carried(fit, "true_m_chi", "halos")


def _range(
    statistic: Array,
    threshold: Array,
    doubtful: Array,
    off_grid: Array,
    poor: Array,
    deviance: Array,
    *,
    kind: str,
    masses: Array,
) -> Mapping[str, Any]:
    found = mass_range(masses, statistic, threshold)
    status = gravest(
        kind,
        unconverged=doubtful.any() or np.isnan(threshold).any(),
        off_grid=off_grid.any(),
        poor_fit=poor[np.argmin(deviance)],
        **{found.shape: True},
    )
    return found._asdict() | {"allowed": statistic <= threshold, "status": status}


def _median(limits: Array) -> Array:
    kept = [column[~np.isnan(column)] for column in limits.T]
    return np.array([np.median(column) if column.size else np.nan for column in kept])


def likelihood_ratio(fit: xr.Dataset) -> xr.Variable:
    """The deviance above its least over the masses; inf if no mass can give the events.

    It is 0 for mean counts so few that the median experiment sees none.
    """
    deviance = fit["deviance"].variable
    least = deviance.min("m_chi")
    events = fit["counts"].variable.where(fit["used"].variable != 0).sum(["experiment", "bin"])
    ratio = deviance - least.where(least < np.inf, 0)
    return ratio.where((events >= FRACTION) | (events == 0), 0)


def thresholds(
    folded: Folded, statistic: xr.Variable, cl: float, toys: int, seed: int, tested: Array | None
) -> dict[str, xr.Variable]:
    """From as many toys as each verdict needs, and from all where they place a limit.

    With `tested`, the places of some masses, only those get a verdict.
    """
    check_toys(toys, cl)
    every = np.arange(statistic.sizes["m_chi"])
    options: dict[str, Any] = {"cl": cl, "toys": toys}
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
