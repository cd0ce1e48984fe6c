"""The dark matter form factor F_DM(q)."""

import math
import re
import unicodedata
from typing import NamedTuple

from hidx.arrays import kernel
from hidx.errors import HidxError
from hidx.physics.units import quantity


class Mediator(NamedTuple):
    """F_DM² = [((α m_e)² + mass²) / (q² + mass²)]^power, with the mass in eV."""

    label: str
    mass: float
    power: float


POWERS = {"heavy": 0, "1/q": 1, "light": 2}
_SPELLINGS = {
    "heavy": r"heavy|contact|1(\.0)?",
    "1/q": r"(1|ame)/q1?|q-1",
    "light": r"(ultra-?)?light|massless|(1|ame2?)/q2|q-2",
}


def mediator(label: object) -> Mediator:
    """The mediator of a name ("heavy"), a formula for F_DM ("1/q^2"), or a mass with its unit."""
    text = unicodedata.normalize("NFKC", str(label)).lower().replace("−", "-")
    text = re.sub(r"α|alpha", "a", re.sub(r"[\s^*_(){}$\\]|mediator", "", text))
    for name, spellings in _SPELLINGS.items():
        if re.fullmatch(f"(fdm[=~∝])?({spellings})", text):
            return Mediator(name, 0.0, POWERS[name])
    try:
        mass = quantity(label, "eV", bare=False)
    except HidxError:
        raise HidxError(
            f"unknown mediator {label!r}; use heavy, light, 1/q, or a mass like '10 keV'"
        ) from None
    if mass < 0:
        raise HidxError(f"the mediator mass {label!r} is negative")
    return Mediator(f"{mass / 1e3:.10g} keV", mass, 2)


@kernel
def power_law_integral(start: float, width: float, exponent: float) -> float:
    """∫ dx x^exponent from `start` to `start + width`, without cancellation if that is narrow."""
    log_ratio = math.log1p(width / start)
    if exponent == -1:
        return log_ratio
    rise = exponent + 1
    return math.pow(start, rise) * math.expm1(rise * log_ratio) / rise
