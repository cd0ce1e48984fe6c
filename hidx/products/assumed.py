"""What a result assumes: from its variables, or in formats 1 to 3 from its lineage."""

import json
from collections.abc import Iterator
from typing import Any

import xarray as xr

from hidx.products.build import kind_of

# What `cross_section_limits` assumed by default before it recorded that.
OLD_RHO = 0.4
OLD_HALO = {"name": "shm", "v_0": 220, "v_E": 232, "v_esc": 544}


def steps_behind(product: xr.Dataset) -> list[dict[str, Any]]:
    """The steps of a product's lineage, the last one first, down to the materials and spectra."""
    return list(_steps(json.loads(product.attrs["lineage"])))


def _steps(lineage: Any) -> Iterator[dict[str, Any]]:
    if isinstance(lineage, dict) and "stage" in lineage:
        yield lineage
        if lineage["stage"] not in ("material", "mock", "spectrum"):
            yield from _steps(lineage.get("inputs"))
    elif isinstance(lineage, dict | list):
        for part in lineage.values() if isinstance(lineage, dict) else lineage:
            yield from _steps(part)


def in_lineage(product: xr.Dataset, setting: str) -> list[Any]:
    """The distinct values that a setting had. The truth of a mock is no assumption of a result."""
    values = []
    for step in steps_behind(product):
        value = None if step["stage"] == "mock" else _with_defaults(step).get(setting)
        if value is not None and value not in values:
            values.append(value)
    return values


def _with_defaults(step: dict[str, Any]) -> dict[str, Any]:
    given = {key: value for key, value in step.get("settings", {}).items() if value is not None}
    if step["stage"] != "cross_section_limits":
        return given
    if "halos" not in given:
        return {"halo": OLD_HALO, "rho": OLD_RHO} | given
    halos = json.dumps(given["halos"])
    has_own_densities = '"rho":' in halos or '"own_densities": true' in halos
    return given if has_own_densities else {"rho": OLD_RHO} | given


def density_of(result: xr.Dataset) -> float | None:
    """In GeV/cm³; None if the halos have their own, or if it is not known."""
    if "rho" in result:
        return float(result["rho"])
    if "data_fingerprint" in result or kind_of(result) == "spectrum":
        return None
    found = in_lineage(result, "rho")
    return float(found[0]) if len(found) == 1 else None


def joint_text(by_experiment: dict[str, str]) -> str:
    """The text that all experiments have, or else each one's under its name."""
    if len(distinct := set(by_experiment.values())) == 1:
        return distinct.pop()
    return "; ".join(f"{name}: {text}" for name, text in sorted(by_experiment.items()))
