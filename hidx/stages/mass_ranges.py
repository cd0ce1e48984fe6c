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
from hidx.statistics.mass_calibration import in_doubt, mass_threshold
from hidx.statistics.masses import mass_range
from hidx.statistics.thresholds import Simulated, check_toys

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
    deviance = fit["deviance"].variable
    flags = {name: has_status(fit, name) for name in ("unconverged", "off_grid")}
    flags["poor_fit"] = is_poor(fit) & (deviance == deviance.min("m_chi"))
    inputs = {"statistic": statistic, "threshold": threshold} | flags
    work = partial(_range, kind, fit["m_chi"].values)
    ends: dict[str, Any] = scan(work, inputs, kind, outputs, over=CURVE, per_task=CURVES_PER_TASK)
    if "toy" in fit.dims:
        for side in ("lower", "upper"):
            data = ends[side].data.rechunk({0: -1}).map_blocks(_median, drop_axis=0, dtype=float)
            ends[f"median_{side}"] = xr.Variable("F_DM", data)
    return ends | carried(fit, "true_m_chi", "halos")


def _range(
    kind: str, masses: Array, statistic: Array, threshold: Array, **flags: Array
) -> Mapping[str, Any]:
    found = mass_range(masses, statistic, threshold)
    applies = {name: at_masses.any() for name, at_masses in flags.items()} | {found.shape: True}
    applies["unconverged"] |= np.isnan(threshold).any()
    status = gravest(kind, **applies)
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
    inputs = point_seeds(seed, folded.coords) | {"observed": statistic}
    chosen = inputs | {"tested": xr.Variable("m_chi", np.arange(statistic.sizes["m_chi"]))}
    if tested is not None:
        chosen = {n: v.isel(m_chi=tested, missing_dims="ignore") for n, v in chosen.items()}
    chosen |= folded.over_all_masses()
    rough = folded.scan(partial(_rough, cl, toys), KIND, OUTPUTS, chosen, per_task=MASSES_PER_TASK)
    if tested is not None:
        return rough
    inputs |= {"found": xr.Variable.concat(rough.values(), "output").transpose(..., "output")}
    return folded.scan(partial(_sharp, cl, toys), KIND, OUTPUTS, inputs, over=CURVE, per_task=1)


def _rough(
    cl: float, toys: int, masses: Model, counts: Array, observed: float, tested: int, **point: Any
) -> Mapping[str, Any]:
    enough = Simulated(toys, generator(**point), verdict_on=observed)
    found = mass_threshold(masses, counts, tested, observed, cl, enough)
    return dict(zip(OUTPUTS, found, strict=True))


def _sharp(
    cl: float, toys: int, masses: Model, counts: Array, observed: Array, found: Array, **point: Any
) -> Mapping[str, Any]:
    """`found` (mass, output) is rough. A NaN there is a fit that failed, as the range will say."""
    found = found.copy()
    while not np.isnan(found).any() and (lacking := in_doubt(observed, found, toys)).size:
        for mass in lacking:
            every = Simulated(toys, generator(point["seeds"][mass], point["toy"]))
            found[mass] = mass_threshold(masses, counts, mass, observed[mass], cl, every)
    return dict(zip(OUTPUTS, found.T, strict=True))
