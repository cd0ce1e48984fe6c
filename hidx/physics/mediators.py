"""The dark matter form factor F_DM(q)."""

import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array, kernel
from hidx.errors import HidxError
from hidx.physics.constants import Q_0
from hidx.physics.tabulated_mediator import TabulatedMediator
from hidx.physics.units import quantity


class Mediator(NamedTuple):
    """F_DM² = [((α m_e)² + mass²) / (q² + mass²)]^power, with the mass in eV."""

    label: str
    mass: float
    power: float

    def squared(self, q: Array) -> Array:
        """F_DM² at momenta in eV."""
        return np.asarray(((Q_0**2 + self.mass**2) / (q**2 + self.mass**2)) ** self.power)


AnyMediator = Mediator | TabulatedMediator

POWERS = {"heavy": 0, "1/q": 1, "light": 2}
MAX_POWER = 8
_SPELLINGS = {
    "heavy": r"heavy|contact|1(\.0)?",
    "light": r"(ultra-?)?light|massless",
}
_POWER = r"(?P<power>[-+]?\d+(\.\d+)?)?"
_RISING, _FALLING = rf"q(/ame)?{_POWER}", rf"(1|ame2?)/q{_POWER}"


def mediator(label: object) -> Mediator:
    """The mediator of a name ("heavy"), a power of q ("1/q^2"), or a mass with its unit."""
    text = unicodedata.normalize("NFKC", str(label)).lower().replace("−", "-")
    text = re.sub(r"α|alpha", "a", re.sub(r"[\s^*_(){}$\\]|mediator", "", text))
    text = re.sub("^fdm[=~∝]", "", text)
    for name, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, text):
            return Mediator(name, 0.0, POWERS[name])
    for pattern, sign in ((_RISING, -1), (_FALLING, 1)):
        if match := re.fullmatch(pattern, text):
            return _power_law(sign * float(match["power"] or 1))
    try:
        mass = quantity(label, "eV", bare=False)
    except HidxError:
        raise HidxError(
            f"unknown mediator {label!r}; use heavy, light, a power like 'q^2' or '1/q', a mass "
            "like '10 keV', a table or a function"
        ) from None
    if mass < 0:
        raise HidxError(f"the mediator mass {label!r} is negative")
    return Mediator(f"{mass / 1e3:.10g} keV", mass, 2)


def _power_law(power: float) -> Mediator:
    """F_DM = (α m_e / q)^power, under the one label that all its spellings have."""
    if abs(power) > MAX_POWER:
        raise HidxError(f"a power of q must lie between −{MAX_POWER} and {MAX_POWER}")
    named: dict[float, str] = {own: name for name, own in POWERS.items()}
    digits = np.format_float_positional(abs(power), trim="-")
    formula = ("1/q" if power > 0 else "q") + ("" if digits == "1" else f"^{digits}")
    return Mediator(named.get(power, formula), 0.0, power)


def is_formula(label: object) -> bool:
    """Whether a label stands for a built-in mediator."""
    try:
        mediator(label)
    except HidxError:
        return False
    return True


def any_mediator(form_factor: str | AnyMediator) -> AnyMediator:
    """A built-in one goes by its label, and the user's own as it is."""
    return mediator(form_factor) if isinstance(form_factor, str) else form_factor


@kernel
def power_law_integral(start: float, width: float, exponent: float) -> float:
    """∫ dx x^exponent from `start` to `start + width`, without cancellation if that is narrow."""
    log_ratio = math.log1p(width / start)
    if exponent == -1:
        return log_ratio
    rise = exponent + 1
    return math.pow(start, rise) * math.expm1(rise * log_ratio) / rise
