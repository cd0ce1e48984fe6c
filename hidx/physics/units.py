"""Quantities as physicists type them: "9.1 g·day", "1 kg-yr", "1 GeV", "events/g/day"."""

import math
import re
import unicodedata
from functools import cache
from numbers import Real
from typing import Any

from hidx.errors import HidxError
from hidx.physics.constants import KG_PER_EV, KG_PER_U, Q_0, YEAR

# A registry of our own: pint's whole one loads slowly, and takes a ton to be 907 kg.
DEFINITIONS = (
    "giga- = 1e9 = G-",
    "mega- = 1e6 = M-",
    "kilo- = 1e3 = k-",
    "centi- = 1e-2 = c-",
    "milli- = 1e-3 = m-",
    "gram = [mass] = g = gramme",
    "tonne = 1e6 * gram = t",
    "second = [time] = s = sec",
    "minute = 60 * second = min",
    "hour = 3600 * second = h = hr",
    "day = 86400 * second = d",
    f"year = {YEAR} * second = yr = y",
    "meter = [length] = m = metre",
    "speed_of_light = 299792458 * meter / second = c",
    "barn = 1e-28 * meter ** 2",
    "nanobarn = 1e-9 * barn = nb",
    "picobarn = 1e-12 * barn = pb",
    "femtobarn = 1e-15 * barn = fb",
    "attobarn = 1e-18 * barn = ab",
    "zeptobarn = 1e-21 * barn = zb",
    "electronvolt = [energy] = eV",
    f"ame = {Q_0} * eV",
    f"dalton = {KG_PER_U / KG_PER_EV} * eV = u = amu = da",
    "percent = 0.01",
    "event = 1 = count = evt",
)
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\d.,])\s*(.*)", re.S)
_TIMES_TEN = re.compile(r"(?<=[\d.])(?:\*\^| ?[x×*·] ?10(?:\^|\*\*))([-+]?\d+|\{[-+]?\d+\})")
_SPELLINGS = {"ev": "eV", "kev": "keV", "gev": "GeV", "kgd": "(kg*d)", "gd": "(g*d)"}
_SPELLINGS["dru"] = "(event/(kg*d*keV))"


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None)
    for definition in DEFINITIONS:
        registry.define(definition)
    return registry


def _word(match: re.Match[str]) -> str:
    """Letter case is free, except where it tells milli from mega."""
    word = match[0]
    if word in ("mev", "MEV", "Mev", "MG"):
        raise HidxError(f"the unit {word!r} could mean milli or mega; write MeV, meV or mg")
    if word.lower() in ("ton", "tons"):
        raise HidxError(f"a {word} has several sizes; write tonne for 1000 kg")
    if word in ("MeV", "meV", "Mg"):
        return word
    return _SPELLINGS.get(word.lower(), word.lower())


def _without_latex(text: str) -> str:
    """HEPData's units are set in LaTeX, as in kg$\\cdot$day and GeV/$c^2$."""
    text = re.sub(r"\\(cdot|times)", "·", text)
    text = re.sub(r"\\(mathrm|textrm|text|rm|mathit|left|right)(?![a-z])", "", text)
    text = re.sub(r"\\[,;:! ]|~", " ", text)
    return re.sub(r"[{}$\\]", "", text).strip()


def factor(unit: str, target: str) -> float:
    """How many of `target` make one `unit`."""
    text = unicodedata.normalize("NFKC", unit).replace("−", "-").strip()
    text = _without_latex(text)
    text = re.sub(r"(α|alpha)[ *_·]*m_?e", "ame", text).replace("%", "percent")
    text = re.sub(r"(?i)(?<=eV)(\s*/\s*c(\^|\*\*)?2?|[\s·]*c\^?-2)$", "", text)
    text = re.sub(r"(?i)(?<=eV)[_\s]*ee\b", "", text)  # electron-equivalent
    text = re.sub(r"(?i)(\b|_)per(\b|_)", "/", text)
    text = re.sub(r"\s*([·⋅×]|(?<=[A-Za-z])[-_.](?=[A-Za-z])|\bx\b)\s*", "*", text)
    text = re.sub(r"(?<=[A-Za-z)])\s*(?:\^|\*\*)?(-?\d)(?!\d)", r"**\1", text)
    # Physicists write "events/kg day" for events/(kg day).
    text = re.sub(r"/\s*([A-Za-z]+(?:[ *]+[A-Za-z]+)+)\s*$", r"/(\1)", text)
    text = re.sub(r"^/", "1/", re.sub(r"[A-Za-z]+", _word, text))
    problem = HidxError(f"{unit!r} is not a unit like {target!r}")
    if len(text) > 60 or not re.fullmatch(r"(1\s*/|\*\*-?\d(?!\*\*)|\*(?!\*)|[A-Za-z/() ])*", text):
        raise problem
    try:
        return float(_registry().Quantity(1.0, _registry().parse_units(text)).m_as(target))
    except Exception:  # pint's parser raises many kinds
        raise problem from None


def is_unit(unit: str, like: str) -> bool:
    """Whether `unit` measures what `like` does, whatever its letter case says of its size."""
    try:
        return bool(unit and factor(re.sub("(?i)mev", "MeV", unit), like))
    except HidxError:
        return False


def with_plain_exponents(text: str) -> str:
    """Mathematica's 1.5*^-35, and 1.5×10^-35, as 1.5e-35."""
    return _TIMES_TEN.sub(lambda match: "e" + match[1].strip("{}"), text)


def unit_of(value: object) -> str:
    """What follows the number in a quantity, if anything."""
    match = _NUMBER.fullmatch(with_plain_exponents(value)) if isinstance(value, str) else None
    return match[2].strip() if match else ""


def quantity(value: object, unit: str, *, bare: bool = True) -> float:
    """A number or text as a float in `unit`. With `bare`, no unit means `unit`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number, given = float(value), ""
    elif isinstance(value, str) and (match := _NUMBER.fullmatch(with_plain_exponents(value))):
        number, given = float(match[1]), match[2].strip()
    else:
        raise HidxError(f"{value!r} is not a quantity like '1.5 {unit}'")
    if not math.isfinite(number):
        raise HidxError(f"{value!r} is not finite")
    if not given and not bare:
        raise HidxError(f"{value!r} has no unit; write it like '{number:g} {unit}'")
    # Rounded, so that "0.0049 GeV" and 4.9 are one label.
    return float(f"{number * factor(given, unit):.14g}") if given else number
