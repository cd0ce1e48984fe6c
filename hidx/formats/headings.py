"""What a column's heading says: the one reading of names and units, for every kind of table.

No word of a heading is ignored. One that changes the numbers' meaning, like `log10` or `x1e6`, is
refused. Any other that hidx does not know is pointed out, as is a column that is not used.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array
from hidx.errors import HidxError, unknown, warn, within
from hidx.formats.tables import Table, split_heading
from hidx.formats.text import clean
from hidx.physics.units import factor, is_unit

ROW_NUMBERS = ("index", "unnamed0", "row", "id", "no")
LONGEST_NAME = 60
# Headings that say nothing, so that only the column's place can be meant.
_BLANK = re.compile(r"|x|y|values?|(col(umn)?|v)?\d")
_NO_SCALE = r"(?i)-*|\d+|0-1|frac(tion)?|unitless|dimensionless|e|n_?e|s2"  # as in P(1) and eff(E)
LOG_OR_SCALE = re.compile(
    r"(?i:(?<![a-z-])log(?!-|ged|ic)(10)?|(?<![a-z])(ln|lg)(?![a-z]))|(?<![A-Za-z])(ln|lg)(?=[A-Z])"
    r"|(?<![\d.])1(\.0*)?[eE][-+]?\d+|10\s*(\^|\*\*)\S*|([x×*]|/)\s*\d*0(?!\d)|[×*]\s*\d+"
    r"|(?<![A-Za-z])x\s*\d+|(?<![\d.])10+\s*[x×*]|‰"
)
_ARITHMETIC = re.compile(r"(\^|\*\*)[{(]?-?\d|√|\b1\s*/|\b1\s*-(?!e\b|electron|pair)|^-")
_OTHER_QUANTITY = re.compile(
    r"\b(sqrt|squared?|inv|inverse|times|over|minus|thousands?|millions?|(per)?mille?|ppm"
    r"|ineff\w*|loss|lost|miss|missed|rejection|rejected|dead(?! ?time corr)\w*"
    r"|err|errors?|unc|uncert\w*|std|ratio|cdf|cumul\w*|integrated)\b"
)


class Column(NamedTuple):
    position: int
    heading: str
    unit: str
    kind: str = ""  # what it holds, if the heading is one that hidx knows

    @property
    def title(self) -> str:
        return repr(self.heading) if self.heading else f"number {self.position + 1}"


@dataclass(frozen=True)
class Vocabulary:
    """The headings that one kind of table may have."""

    names: Mapping[str, str]  # for each kind of column, a pattern of its letters and digits
    units: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # which may end a name
    usual: str = "(?!)"  # a pattern of what would be arithmetic in another table

    def kind(self, name: str) -> str:
        """Of a name as `split_heading` gives it; or nothing."""
        kinds = (kind for kind, pattern in self.names.items() if re.fullmatch(pattern, name))
        return next(kinds, "") if len(name) <= LONGEST_NAME else ""

    def column(self, position: int, heading: str) -> Column:
        """Its unit may stand in brackets, or end the name as in `mass_GeV` and `v/c`."""
        name, unit = split_heading(text := clean(heading))
        if kind := self.kind(name):
            return Column(position, heading, unit, kind)
        for gap in () if unit else re.finditer(r"[_/ ]+|(?=[kMG]?eV$)", text[:LONGEST_NAME]):
            kind, ending = self.kind(split_heading(text[: gap.start()])[0]), text[gap.end() :]
            if any(is_unit(ending, target) for target in self.units.get(kind, ())):
                return Column(position, heading, ending, kind)
        return Column(position, heading, unit)

    def knows(self, heading: str) -> bool:
        return bool(self.column(0, heading).kind)

    def columns(self, table: Table) -> list[Column]:
        """All of a table's columns, but one that numbers its rows."""
        headings = table.header or self._caption(table) or [""] * table.width
        if not any(headings):
            doubt_title(table)
        columns = [self.column(*entry) for entry in enumerate(headings)]
        return [c for c in columns if not (table.header and numbers_rows(table, c))]

    def _caption(self, table: Table) -> list[str]:
        """The line above bare columns, if it is headings and no title."""
        words = list(table.caption)
        are_headings = all(self.knows(word) or LOG_OR_SCALE.search(word) for word in words)
        return words if words and (self.knows(words[0]) or are_headings) else []

    def altering(self, heading: str) -> str:
        """The part of a heading that makes its numbers another quantity than it names, if any."""
        text = re.sub(self.usual, " ", clean(heading))
        unit = self.column(0, text).unit
        name = text[: text.rfind(unit)] if unit else text
        words = re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", text).lower()
        found = LOG_OR_SCALE.search(text) or _ARITHMETIC.search(name)
        return match[0].strip() if (match := found or _OTHER_QUANTITY.search(words)) else ""

    def refuse_altered(self, column: Column, what: str) -> None:
        if word := self.altering(column.heading):
            raise HidxError(
                f"the column {column.title} is not plainly the {what}: hidx does not understand "
                f"{word!r}. Give the {what} itself, with its unit in brackets"
            )

    def doubt_altered(self, column: Column, what: str) -> None:
        """For a column that the user has named as `what`."""
        if word := self.altering(column.heading):
            warn(f"the column {column.title} is read as the plain {what}, in spite of {word!r}")

    def take(self, column: Column, what: str, advice: str) -> Column:
        """A column that is to be read as `what`, if need be by its place alone."""
        self.refuse_altered(column, what)
        if not column.kind and not _BLANK.fullmatch(split_heading(column.heading)[0]):
            warn(f"the column {column.title} is read as the {what}; if it is that, {advice}")
        return column


def doubt_title(table: Table) -> None:
    """The line above bare columns may speak of them, though it is no header."""
    if "=" not in table.title and (word := LOG_OR_SCALE.search(table.title)):
        warn(f"the numbers are read as they stand, in spite of {word[0]!r} in {table.title[:60]!r}")


def numbers_rows(table: Table, column: Column) -> bool:
    """Whether it is an index, as pandas and R write one."""
    name = split_heading(clean(column.heading))[0]
    if name or column.position:
        return name in ROW_NUMBERS
    return not any(re.fullmatch(r"\d*[.,]\d*[1-9].*", str(row.cells[0])) for row in table.rows)


def point_out_unused(columns: Iterable[Column], advice: str) -> None:
    if titles := [column.title for column in columns]:
        listed = ", ".join(titles[:10]) + ", ..." * (len(titles) > 10)
        subject = f"columns {listed} are" if len(titles) > 1 else f"column {listed} is"
        warn(f"the {subject} not used; {advice}")


def chosen(columns: list[Column], key: object) -> list[Column]:
    """The columns that a user means by a heading, by its name alone, or by a number from 1."""
    name = split_heading(clean(text := str(key)))[0]
    return (
        [column for column in columns if column.heading == text]
        or [column for column in columns if split_heading(clean(column.heading))[0] == name != ""]
        or [column for column in columns if str(column.position + 1) == text]
    )


def one_chosen(columns: list[Column], key: object) -> Column:
    found = chosen(columns, key)
    if len(found) > 1:
        numbers = " and ".join(str(column.position + 1) for column in found)
        raise HidxError(f"the columns {numbers} are named {key!r}; choose one by its number")
    if not found:
        raise unknown("column", key, [column.heading or column.position + 1 for column in columns])
    return found[0]


def shares(table: Table, column: Column, values: Array) -> Array:
    """A column's values as fractions of 1. Its heading may say %, and so may each cell."""
    unit = "" if re.fullmatch(_NO_SCALE, column.unit) else column.unit
    signed = [
        str(row.cells[column.position]).split("±")[0].strip().endswith("%") for row in table.rows
    ]
    if re.fullmatch(r"[A-Za-z. -]+", unit) and not is_unit(unit.replace("pct", "%"), ""):
        warn(f"the column {column.title} is read as a share of 1, whatever {unit!r} means")
        unit = ""
    with within(f"the column {column.title}"):
        return np.where(signed, values, values * factor(unit.replace("pct", "%"), ""))


def agreed_scale(
    in_file: str, given: object, setting: str, to_ours: str | Callable[[str], float]
) -> float:
    """The scale of the unit that a heading or a setting gives, or both. It is never guessed."""
    units = [str(unit) for unit in (in_file, given) if unit]
    if not units:
        raise HidxError(f"no unit is stated; put it in the heading's brackets, or set {setting}")
    if units[0].lower() == units[-1].lower() and in_file not in ("meV", "MeV", "mg", "Mg"):
        units = units[-1:]  # the setting says what "Mev" is
    scales = [factor(u, to_ours) if isinstance(to_ours, str) else to_ours(u) for u in units]
    if not np.isclose(scales[0], scales[-1], rtol=1e-9, atol=0):
        raise HidxError(f"its heading has the unit {in_file!r}, but {setting} is {given!r}")
    return float(scales[0])
