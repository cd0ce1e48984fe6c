"""The heading of a background's component, like "background: Compton [1/(g day)]".

A name is free text, but it must not hide a unit, a factor or the word "error".
"""

import re
from typing import NamedTuple

from hidx.errors import HidxError
from hidx.formats.experiment import RATE
from hidx.formats.headings import LOG_OR_SCALE
from hidx.formats.tables import split_heading
from hidx.formats.text import clean
from hidx.physics.units import is_unit

_IN_SQUARE_BRACKETS = re.compile(r"\s*\[([^\[]*)\]\s*$")
# Where a unit may start: in parentheses, after "in" or a slash, or as the name's last words.
_BEFORE_A_UNIT = re.compile(r"\s*(?=[(%])|\s+(?:in|/)\s+|[\s_]+|(?=/)")
_WORDS_AS_UNITS = r"(?i)rel(ative)?|frac(tion(al)?)?|abs(olute)?|pct"
_ERROR = re.compile(r"\b(err|errors?|unc|uncert\w*|std|sigma|σ|syst?)\b")
_OTHER_QUANTITY = re.compile(r"\b(sqrt|squared|thousands?|millions?|cumul\w*|ratio|fraction)\b")
_PER_SOMETHING = re.compile(
    r"(?i)(?<![a-z])per(?![a-z])|(?<![a-z])(dru|hz)(?![a-z])"
    r"|/[\s(]*(k?g|t|tonne|s|h|d|days?|yr?|years?|k?ev(ee)?|pix(el)?s?|images?)(?![a-z])"
    r"|(?<![a-z])(k?g|days?|yr|years?)\s*\^?\{?-1"
)


class ComponentHeading(NamedTuple):
    kind: str  # what stands before the colon, as `split_heading` gives it
    name: str
    unit: str


def split_component(heading: str) -> ComponentHeading:
    """The unit may stand before the colon or after the name, but only once."""
    bracketed = _IN_SQUARE_BRACKETS.search(heading)
    start, _, name = heading[: bracketed.start() if bracketed else None].partition(":")
    kind, unit_before = split_heading(clean(start).strip())
    if bracketed:
        name, unit_after = name.strip(), clean(bracketed[1]).strip()
    else:
        name, unit_after = _name_and_unit(name.strip())
    units = dict.fromkeys(filter(None, (unit_before, unit_after)))
    return ComponentHeading(kind, name, ", ".join(units))


def _name_and_unit(text: str) -> tuple[str, str]:
    """Without square brackets, only what is certainly a unit is one: "Compton (bulk)" is a name."""
    for gap in _BEFORE_A_UNIT.finditer(text[:200], 1):
        ending = clean(text[gap.end() :])
        is_enclosed = ending.startswith("(") and ending.endswith(")")
        unit = ending[1:-1].strip() if is_enclosed else ending
        is_rate = is_unit(unit, RATE) or is_unit(unit, f"{RATE}/eV")
        is_number = is_unit(unit, "") or re.fullmatch(_WORDS_AS_UNITS, unit)
        if is_rate or unit == "%" or (is_enclosed and is_number):
            return text[: gap.start()], unit
    return text, ""


def words_of(name: str) -> str:
    """In lower case and parted by spaces, also those of "Compton_err" and "ComptonRate"."""
    return re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", name).lower()


def refuse_altered_name(heading: str) -> None:
    """Refuse a name with words that make the numbers something other than the component."""
    kind, name, _ = split_component(heading)
    words, text = words_of(name), clean(name)
    if _ERROR.search(words) and "err" not in kind:
        raise HidxError(
            f"the column {heading!r} would be a background of its own; if it holds the errors of "
            "one, head it 'background_error: ' or 'bin_error: ' and then that one's name"
        )
    found = LOG_OR_SCALE.search(text) or _PER_SOMETHING.search(text)
    if found := found or _OTHER_QUANTITY.search(words):
        raise HidxError(
            f"the column {heading!r} is not plainly a background: hidx does not understand "
            f"{found[0].strip()!r}. Give the background itself, with its unit in square brackets "
            "after its name, like 'background: Compton [1/(g day)]'"
        )
