"""How many digits the ends of a range deserve."""

import math
from collections.abc import Mapping

DIGITS = 2  # of each end, and of the range's width
MOST = 10
# Variables that are the ends of one range, and any that lie between them.
RANGES = (
    ("lower", "upper", "best"),
    ("median_lower", "median_upper"),
    ("lowest", "highest"),
    ("excluded_from", "excluded_to"),
    ("fraction_lower", "fraction_upper", "fraction"),
)


def show_within(value: float, low: float, high: float) -> str:
    """Two digits, or as many more as show the width to two: 3.5 to 390, but 100.1 to 101.7."""
    if not math.isfinite(value) or value == 0:
        return "–" if math.isnan(value) else f"{value:g}".replace("inf", "∞")
    width, digits = high - low, DIGITS
    if 0 < width < math.inf:
        digits = min(DIGITS + max(0, _exponent(value) - _exponent(width)), MOST)
    rounded = float(f"{value:.{digits}g}")
    if 1e-3 <= abs(rounded) < 1e6:
        return f"{rounded:.{max(0, digits - 1 - _exponent(rounded))}f}"
    return f"{rounded:.{digits - 1}e}"


def show_ends(low: float, high: float) -> tuple[str, str]:
    return show_within(low, low, high), show_within(high, low, high)


def ranges_in(row: Mapping[str, object]) -> dict[str, str]:
    """The text of those cells of a table's row that make a range. Headings may have units."""
    numbers = {
        heading.partition(" [")[0]: (heading, value)
        for heading, value in row.items()
        if isinstance(value, float)
    }
    texts: dict[str, str] = {}
    for names in RANGES:
        if set(names[:2]) <= set(numbers):
            low, high = (numbers[name][1] for name in names[:2])
            cells = [numbers[name] for name in names if name in numbers]
            texts |= {heading: show_within(value, low, high) for heading, value in cells}
    return texts


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))
