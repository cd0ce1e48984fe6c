"""Whether results can be the rungs of one ladder: they must differ in their halos alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hidx.errors import HidxError, warn
from hidx.products.assumed import density_of, in_lineage, steps_behind
from hidx.products.build import kind_of

ONE_HALO = "one halo"
SAME_DATA = 1e-11  # relative: fingerprints that are closer differ only by rounding
# The variables that must agree, and what a message calls them.
RECORDED = {
    "signal_error": "signal_error",
    "tables": "tables",
    "table_hash": "the form factor or charge yield of their tables",
    "data_fingerprint": "their data: the counts, exposure, backgrounds or acceptance",
}


def check_alike(rungs: Sequence[xr.Dataset]) -> None:
    first = rungs[0]
    for number, rung in enumerate(rungs[1:], 2):
        if kind_of(rung) != kind_of(first):
            raise HidxError("a ladder is of limits or of intervals, and not of both")
        for name in ("experiment", "F_DM", "m_chi", "cl", "joint"):
            if name in first and not np.array_equal(first[name], rung[name]):
                raise _differ(1, number, name)
        if ("ceiling" in first) != ("ceiling" in rung):
            raise _differ(1, number, "earth")
        if "method" in first and not np.array_equal(first["method"], rung["method"]):
            warn(f"results 1 and {number} have different methods, so they need not be nested")
    _check_densities(rungs)
    for name, words in RECORDED.items():
        _check_recorded(rungs, name, words)
    if not all(name in rung for rung in rungs for name in RECORDED):
        _compare_lineages(rungs)


def names_of(rungs: Sequence[xr.Dataset]) -> list[str]:
    """The labels of their sets."""
    unnamed = ONE_HALO if kind_of(rungs[0]) == "cross_section_limits" else "any"
    names = [str(rung["halos"].item()) if "halos" in rung else unnamed for rung in rungs]
    if names.count(ONE_HALO) > 1:
        raise HidxError(
            "two results were made with `halo=`, or with the default halo; make them with "
            "`halos=`, which takes the same values and labels each rung"
        )
    for name in names:
        if names.count(name) > 1:
            raise HidxError(f"two results are for {name!r}; give each set of halos its own label")
    return names


def _differ(one: int, other: int, what: str) -> HidxError:
    return HidxError(f"results {one} and {other} differ in {what}; only `halos` should")


def _check_densities(rungs: Sequence[xr.Dataset]) -> None:
    """A set whose halos have their own densities states them in its label, and may join any."""
    known = [(n, rho) for n, rho in enumerate(map(density_of, rungs), 1) if rho is not None]
    for number, rho in known[1:]:
        if not np.isclose(rho, known[0][1], rtol=1e-9, atol=0):
            raise _differ(known[0][0], number, f"rho ({known[0][1]:g} and {rho:g} GeV/cm³)")


def _check_recorded(rungs: Sequence[xr.Dataset], name: str, words: str) -> None:
    known = [(number, rung[name].values) for number, rung in enumerate(rungs, 1) if name in rung]
    for number, values in known[1:]:
        place, first = known[0]
        if values.dtype.kind == "f":
            is_same = np.isclose(first, values, rtol=SAME_DATA, atol=0)
        else:
            is_same = first == values
        if not is_same.all():
            pair = f" ({first[~is_same][0]} and {values[~is_same][0]})"
            raise _differ(place, number, words + pair * (words == name))


def _compare_lineages(rungs: Sequence[xr.Dataset]) -> None:
    """For older results. Equal lineages prove equal inputs, but unequal ones prove nothing."""
    first, *others = map(_inputs_of, rungs)
    doubtful = [
        name
        for name, value in first.items()
        if any(other[name] != value or not other["data"] for other in others)
    ]
    if doubtful:
        warn(
            f"the results may differ in {', '.join(doubtful)}, which those from before hidx 1.3.0 "
            "do not record. Only `halos` should differ; compute them again to have that checked"
        )


def _inputs_of(result: xr.Dataset) -> dict[str, Any]:
    steps = steps_behind(result)
    return {
        "data": [step["inputs"]["spectrum"] for step in steps if "spectrum" in step["inputs"]],
        "signal_error": in_lineage(result, "signal_error"),
        "tables": [in_lineage(result, "tables"), *(s for s in steps if s["stage"] == "material")],
    }
