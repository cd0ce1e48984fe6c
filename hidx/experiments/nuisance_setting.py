"""The setting `nuisances`, read and checked as far as that is possible without an experiment."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from hidx.engine import settings
from hidx.errors import HidxError, unknown, within
from hidx.formats.experiment import MAX_COUNTS
from hidx.formats.nuisances import MAX_NUISANCES, SIGNAL
from hidx.physics.units import quantity

KEYS = ("error", "constraint", "scales", "shifts", "shared")
CONSTRAINTS = ("gamma", "gaussian", "lognormal")
FORM = 'write it like {"efficiency": {"error": 0.1, "scales": ["signal", "Compton"]}}'
MAX_POWER = 10
MAX_SIGMAS = 10  # the farthest shift
MAX_SHIFTS = 21  # of one template


def nuisances(value: Any) -> dict[str, dict[str, Any]]:
    """{name: {error, constraint, scales, shared}}, or `shifts` in place of the first three."""
    tables = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(table, Mapping) for table in tables):
        raise HidxError(FORM)
    named = [entry for table in tables for entry in _named(table)]
    if len(named) > MAX_NUISANCES:
        raise HidxError(f"{len(named):,} nuisances are over the limit of {MAX_NUISANCES:,}")
    checked: dict[str, dict[str, Any]] = {}
    for name, given in named:
        if not name or len(name) > 100 or not name.isprintable():
            raise HidxError(f"a nuisance cannot be named {name[:100]!r}")
        if name in checked:
            raise HidxError(f"two nuisances are named {name!r}; give each a name of its own")
        with within(repr(name)):
            checked[name] = _checked(given)
    return checked


Nuisances = Annotated[Any, settings.parsed(nuisances, optional=True)]


def _named(table: Mapping[str, Any]) -> list[tuple[str, Any]]:
    if isinstance(table.get("name"), str):
        return [(table["name"].strip(), {k: v for k, v in table.items() if k != "name"})]
    if set(table) & set(KEYS):
        raise HidxError(f"each nuisance needs a name; {FORM}")
    return [(str(name).strip(), given) for name, given in table.items()]


def _checked(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise HidxError(FORM)
    for key in given:
        if key not in KEYS:
            raise unknown("key", key, KEYS)
    given = {key: value for key, value in given.items() if value is not None}
    if not isinstance(shared := given.get("shared", False), bool | np.bool_):
        raise HidxError(f"shared must be true or false, not {shared!r}")
    if ("scales" in given) == ("shifts" in given):
        raise HidxError("it needs either `scales`, for a factor, or `shifts`; make two for both")
    if "scales" in given:
        return _factor(given) | {"shared": bool(shared)}
    if stray := {"error", "constraint"} & set(given):
        raise HidxError(f"a shift is in standard deviations of a Gaussian, and has no {min(stray)}")
    with within("shifts"):
        return {"shifts": _shifts(given["shifts"]), "shared": bool(shared)}


def _factor(given: Mapping[str, Any]) -> dict[str, Any]:
    if "error" not in given:
        raise HidxError('it needs an error: a relative one like 0.1, or "free"')
    with within("scales"):
        scales = _powers(given["scales"])
    if isinstance(error := given["error"], str) and error.strip().lower() == "free":
        if "constraint" in given:
            raise HidxError("a free factor has no constraint; give an error, or drop that")
        if {part.casefold() for part in scales} == {SIGNAL}:
            raise HidxError("a free factor on the signal alone would leave no limit; give an error")
        return {"scales": scales}
    with within("error"):
        error = settings.amount(error, "", top=10)
    constraint = re.sub(r"[\s_-]", "", str(given.get("constraint", "gamma")).lower())
    if constraint not in CONSTRAINTS:
        raise unknown("constraint", given["constraint"], CONSTRAINTS)
    return {"error": error, "constraint": constraint, "scales": scales}


def _powers(scales: Any) -> dict[str, float]:
    """From a part, a list of parts, or the power of each."""
    if not isinstance(scales := settings.labelled(scales), Mapping):
        parts = [scales] if isinstance(scales, str) or np.ndim(scales) == 0 else list(scales)
        if not all(isinstance(part, str) for part in parts) or len(set(parts)) < len(parts):
            raise HidxError('name each part once, or give its power, like {"pile-up": 2}')
        scales = dict.fromkeys(parts, 1)
    powers = {part.strip(): _number(power) for part, power in scales.items()}
    for part, power in powers.items():
        if not 0 < abs(power) <= MAX_POWER:
            raise HidxError(f"the power of {part!r} must be within ±{MAX_POWER}, and not 0")
    if not powers:
        raise HidxError("it names no part")
    return powers


def _number(value: Any) -> float:
    return float(quantity(value.item() if hasattr(value, "item") else value, "", bare=True))


def _shifts(shifts: Any) -> dict[str, dict[str, Any]]:
    """For each part, its templates by the shift. The shifts are text, as in any lineage."""
    form = 'give the templates of each part, like {"Compton": {-1: [9, 4], 1: [11, 3]}}'
    if not isinstance(shifts, Mapping) or not shifts:
        raise HidxError(form)
    checked = {}
    for part, templates in shifts.items():
        with within(repr(part)):
            if not isinstance(templates, Mapping) or not 0 < len(templates) <= MAX_SHIFTS:
                raise HidxError(f"{form}, at up to {MAX_SHIFTS} shifts")
            sigmas = list(map(_sigmas, templates))
            if len(set(sigmas)) < len(sigmas) or not any(sigmas):
                raise HidxError("each shift may stand once, and one must be other than 0")
            pairs = zip(sigmas, templates.values(), strict=True)
            checked[str(part).strip()] = {repr(at): _template(at, given) for at, given in pairs}
    return checked


def _sigmas(key: Any) -> float:
    try:
        sigmas = float(str(key).replace("−", "-").removesuffix("σ")) + 0.0
    except ValueError:
        sigmas = np.nan
    if not abs(sigmas) <= MAX_SIGMAS:
        raise HidxError(
            f"{key!r} is no shift in standard deviations, from -{MAX_SIGMAS} to {MAX_SIGMAS}"
        )
    return sigmas


def _template(sigmas: float, given: Any) -> Any:
    """Values by bin, or {"acceptance": ...}."""
    with within(f"at {sigmas:+g}σ"):
        if isinstance(given, Mapping) and set(given) == {"acceptance"}:
            return {"acceptance": settings.acceptance(given["acceptance"])}
        if isinstance(given, Path) or (not isinstance(given, Mapping) and _is_matrix(given)):
            return {"acceptance": settings.acceptance(given)}
        return settings.by_bin(
            given, lambda item: settings.amount(item, "", zero=True, top=MAX_COUNTS)
        )


def _is_matrix(given: Any) -> bool:
    shape = np.shape(np.array(given, object))
    return len(shape) == 2 and min(shape) > 1
