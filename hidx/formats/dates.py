"""Dates and times as people type them and spreadsheets save them."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hidx.arrays import Array
from hidx.errors import HidxError
from hidx.physics.units import factor

FIRST_YEAR, LAST_YEAR = 1950, 2200
# What a number counts, by the unit in its heading.
EPOCHS = {
    "unix": "seconds since 1970-01-01",
    "mjd": "days since 1858-11-17",
    "jd": "days since 1858-11-17",
    "excel": "days since 1899-12-30",
}
JD_OF_MJD_0 = 2400000.5
_SPELT_OUT = {
    "juliandate": "jd",
    "julianday": "jd",
    "modifiedjuliandate": "mjd",
    "unixtime": "unix",
}
_MONTHS = "january february march april may june july august september october november december"
_ZONE = r"(?:z|utc|gmt|ut)?\s*(?:(?P<east>[-+]\d\d?)(?::?(?P<east_minutes>[0-5]\d))?)?"
_CLOCK = re.compile(
    r"(?P<date>.+?)(?:t|_|,?\s+(?:at\s+)?)(?P<hour>\d\d?):(?P<minute>[0-5]\d)"
    rf"(?::(?P<second>(?:[0-5]\d|(?<=59:)60)(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>{_ZONE})"
)
_COMPACT = re.compile(r"(\d{8})t(\d\d)(\d\d)(\d\d)?(?!\d)")  # 20270325t143000
_YEAR_AFTER_CLOCK = re.compile(r"(\D+\d\d?) +(\d\d?:\d\d.*) (\d{4})")  # as in C's ctime
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年]\s?(\d\d?)(?:[-/.月]\s?(\d\d?)[.日]?)?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.]\s?(\d\d?)[-/.]\s?(\d{4}|\d\d)(?!\d)")
_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?(e[-+]?\d+)?")


def shown_order(cells: Sequence[Any]) -> str | None:
    """day-first or month-first, if dates like 25/03/2027 show one order and never the other."""
    dates = (_YEAR_LAST.match(cell) for cell in cells if isinstance(cell, str))
    # With a year of two digits, 25/03/27 could be year-first too.
    pairs = [(int(date[1]), int(date[2])) for date in dates if date and len(date[3]) == 4]
    day_first = any(first > 12 for first, _ in pairs)
    month_first = any(second > 12 for _, second in pairs)
    return None if day_first == month_first else "day-first" if day_first else "month-first"


def counts_from_epoch(unit: str) -> bool:
    return _short(unit) in EPOCHS or " since " in unit.lower()


def _short(unit: str) -> str:
    return _SPELT_OUT.get(re.sub(r"[\s_]|s$", "", unit.lower()), unit.lower())


def from_epoch(number: float, unit: str) -> np.datetime64:
    """The time that a number stands for in a unit like "MJD" or "days since 2027-01-01"."""
    step, _, epoch = EPOCHS.get(_short(unit), unit.lower()).partition(" since ")
    steps = number - JD_OF_MJD_0 if _short(unit) == "jd" else number
    try:
        elapsed = datetime.timedelta(seconds=round(steps * factor(step, "s"), 3))
        return _checked(pd.Timestamp(_parse(epoch, None, "")).to_pydatetime() + elapsed)
    except (OverflowError, ValueError):
        raise HidxError(f"{number:g} [{unit}] is no time in {FIRST_YEAR} to {LAST_YEAR}") from None


def moment(cell: Any, order: str | None = None, zone: str = "") -> np.datetime64:
    """A date, or a date and time, in UTC. `zone` is for one that names none: by default UTC."""
    if not re.fullmatch(_ZONE, zone := zone.lower()):
        raise HidxError(
            f"times cannot be in {zone!r}; use UTC, an offset like UTC+1, "
            "or for numbers unix, JD, MJD, Excel or 'days since 2027-01-01'"
        )
    text = re.sub(r"\.0$", "", str(cell)) if isinstance(cell, float) else str(cell)
    try:
        return _checked(_parse(text.strip().lower(), order, zone))
    except HidxError:
        raise
    except (ValueError, OverflowError):
        if _NUMBER.fullmatch(text.lower()):
            raise HidxError(
                f"{text} is a number, not a date; say what it counts in the heading, as in "
                "'start [unix]', '[JD]', '[MJD]', '[Excel]' or '[days since 2027-01-01]'"
            ) from None
        as_ordered = f" ({order})" if order and _YEAR_LAST.match(text) else ""
        raise HidxError(
            f"{text[:40]!r}{as_ordered} is not a date like 2027-03-25 or 2027-03-25 14:30+01:00"
        ) from None


def iso(times: Array) -> list[str]:
    """Times as text that reads back exactly, and nothing for NaT."""
    texts = np.datetime_as_string(times, "ns")
    return ["" if text == "NaT" else text.rstrip("0").rstrip(".") + "Z" for text in texts]


def _checked(time: datetime.datetime) -> np.datetime64:
    if not FIRST_YEAR <= time.year <= LAST_YEAR:
        raise ValueError(time)
    return pd.Timestamp(time).as_unit("ns").to_datetime64()


def _parse(text: str, order: str | None, zone: str) -> pd.Timestamp:
    clock = _CLOCK.fullmatch(_with_clock_last(text))
    midnight = pd.Timestamp(_date(clock["date"] if clock else text, order))
    seconds = _seconds_of_day(clock) if clock else 0.0
    offset = _offset(clock["zone"] if clock and clock["zone"] else zone)
    return midnight + pd.Timedelta(round((seconds - offset) * 1e9), "ns")


def _with_clock_last(text: str) -> str:
    if match := _YEAR_AFTER_CLOCK.fullmatch(text):
        return f"{match[1]} {match[3]} {match[2]}"
    return _COMPACT.sub(lambda m: f"{m[1]}t{m[2]}:{m[3]}:{m[4] or '00'}", text)


def _seconds_of_day(clock: re.Match[str]) -> float:
    hour = int(clock["hour"])
    if clock["half"] and hour <= 12:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    seconds = (
        3600 * hour + 60 * int(clock["minute"]) + float((clock["second"] or "0").replace(",", "."))
    )
    is_leap = (clock["second"] or "").startswith("60")  # it runs into the next minute
    if seconds > 86400 + is_leap:
        raise ValueError(clock[0])
    return seconds


def _offset(zone: str) -> int:
    """Seconds ahead of UTC."""
    match = re.fullmatch(_ZONE, zone)
    if not match or not match["east"]:
        return 0
    seconds = 3600 * abs(int(match["east"])) + 60 * int(match["east_minutes"] or 0)
    if seconds > 14 * 3600:
        raise ValueError(zone)
    return -seconds if match["east"].startswith("-") else seconds


def _date(text: str, order: str | None) -> datetime.date:
    if re.fullmatch(r"\d{4}\.\d+", text):  # a decimal year, or a year and a month
        raise ValueError(text)
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day, *_ = [*(int(part) for part in match.groups() if part), 1]
        return datetime.date(year, month, day)
    if match := _YEAR_LAST.fullmatch(text):
        first, second = int(match[1]), int(match[2])
        if order is None and (first != second or len(match[3]) == 2):
            raise HidxError(
                f"{text!r} could be day-first or month-first; "
                "set date_order to one of these, or write dates like 2027-03-25"
            )
        day, month = (first, second) if order == "day-first" else (second, first)
        return datetime.date(_year(match[3]), month, day)
    return _named_date(text)


def _named_date(text: str) -> datetime.date:
    """Dates like "Thu, 25th March 2027", "Mar 25, 2027", "25-Mar-27" and "2027-Mar-25"."""
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b", "", text)
    (word,) = re.findall(r"[^\W\d]+", text)
    (month,) = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(word)]
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return datetime.date(int(numbers[0]), month, 1)
    day, year = sorted(numbers, key=lambda number: len(number) == 4)
    return datetime.date(_year(year), month, int(day))


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) != 2 else year + (2000 if year < 70 else 1900)
