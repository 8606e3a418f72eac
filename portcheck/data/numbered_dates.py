"""Dates given as numbers: 20240131, 1871.1, decimal years, or a year beside its weeks or months."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from portcheck.numerics import Array

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_UNITS = re.compile(
    r"(?:(?:iso|mmwr|epi|cal|calendar)[ _]?)?"
    r"(?:(?P<year>year|yr)|(?P<quarter>quarter|qtr)|(?P<month>month|mon|mo)|(?P<week>week|wk)"
    r"|(?P<day>day)|(?P<hour>hour|hr)|(?P<period>period))(?:[ _]?(?:no|num|number|name))?"
)
_PARTS = re.compile(
    rf"(?:(?P<name>{'|'.join(MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
    r"|(?:(?P<quarter>q|qtr|quarter)|(?P<month>m|month)|(?P<week>w|wk|week))? ?(?P<number>\d\d?))"
)


def are_years(numbers: Any) -> bool:
    """Say whether numbers all lie where years do."""
    return bool(len(numbers) and np.min(numbers) >= 1678 and np.max(numbers) <= 2200)


def are_year_codes(labels: Any) -> bool:
    """Say whether numbers are years followed by a count that starts again, as 20174 and 201852."""
    return any(
        are_years(years := np.asarray(labels) // base)
        and np.ptp(years) > 0
        and np.max(np.asarray(labels) % base) <= most
        for base, most in ((10, 4), (100, 53), (1000, 366))
    )


def from_numbers(numbers: Array) -> pd.Index | None:
    """Read numbers as yyyymm or yyyymmdd, perhaps with a time, or as years with a fraction."""
    if are_years(numbers):
        return _from_fractions(numbers) if (numbers % 1).any() else None
    first = str(numbers[0]).removesuffix(".0")
    if len(first) not in _DIGITS or not "1700" <= first[:4] <= "2200" or (numbers % 1 != 0).any():
        return None
    distinct, codes = np.unique(numbers.astype(np.int64), return_inverse=True)
    if (np.char.str_len(text := distinct.astype(str)) != len(first)).any():
        return None
    dates = pd.to_datetime(text, format=_DIGITS[len(first)], errors="coerce")
    return None if dates.hasnans else dates[codes]


def _from_fractions(numbers: Array) -> pd.Index | None:
    """Read 2005.01 to 2005.12 as months, 2005.1 to 2005.4 as quarters, or else decimal years."""
    years, hundredths = np.divmod(np.round(100 * numbers, 4), 100)
    if (written := set(hundredths)) <= set(range(1, 13)) and min(written) < 10:
        return first_days(years, hundredths)
    if written == {10, 20, 30, 40}:
        return first_days(years, 0.3 * hundredths - 2)
    steps = np.diff(np.unique(numbers))
    for count in (2, 4, 12) if len(steps) > 1 else ():
        # A decimal year may be rounded, and may mark the middle of its period.
        positions = np.floor(count * numbers + 0.25)
        even = abs(count * np.median(steps) - 1) < 0.1
        if even and np.ptp(count * numbers - positions) < 0.3:
            return first_days(positions // count, 1 + positions % count * 12 // count)
    return None


def first_days(years: Any, months: Any) -> pd.DatetimeIndex:
    """Return the first day of each month."""
    counts = np.rint(12 * (np.asarray(years) - 1970) + np.asarray(months) - 1).astype(int)
    return pd.DatetimeIndex(counts.astype("datetime64[M]").astype("datetime64[ns]"))


def unit_of(name: Any) -> str | None:
    """Return the part of a date that a column or a level is named for."""
    match = _UNITS.fullmatch(str(name).strip().lower())
    return match.lastgroup if match else None


def part_of_year(labels: Any, unit: str | None) -> tuple[str, Array] | None:
    """Return the unit and the numbers of labels such as 3, "March", "Q3" or "M03"."""
    codes, distinct = pd.factorize(np.asarray(labels, dtype=object))
    if not 0 < len(distinct) <= 54 or codes.min() < 0:
        return None
    units, numbers = set(), []
    for label in distinct:
        if not (match := _PARTS.fullmatch(str(label).strip().lower().removesuffix(".0"))):
            return None
        told = next((each for each in ("quarter", "month", "week") if match[each]), unit)
        units.add("month" if match["name"] else told)
        numbers.append(MONTHS.index(match["name"]) + 1 if match["name"] else int(match["number"]))
    found = str(units.pop())
    most = {"quarter": 4, "month": 12, "week": 53}.get(found, 0)
    valid = not units and min(numbers) >= 1 and max(numbers) <= most
    return (found, np.array(numbers)[codes]) if valid else None


def from_parts(named: Mapping[str, Any]) -> pd.DatetimeIndex | None:
    """Join years with their weeks, quarters or months, and those with any days and hours."""
    years = pd.to_numeric(np.asarray(named.get("year", ())), errors="coerce")
    if not are_years(years) or (years % 1).any():
        return None
    read = (
        part_of_year(named[unit], unit) for unit in named if unit not in ("year", "day", "hour")
    )
    parts = dict(filter(None, read))
    if "month" in parts and "day" in named:
        units = {"year": years, "month": parts["month"]}
        units |= {unit: np.asarray(named[unit]) for unit in ("day", "hour") if unit in named}
        dates = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(units), errors="coerce"))
        return None if dates.hasnans else dates
    if "day" in named or not parts:
        return None
    if "week" in parts and parts["week"].max() > 6:  # or they count within the month
        return from_weeks(years, parts["week"])
    months = parts["month"] if "month" in parts else 3 * parts.get("quarter", np.nan) - 2
    return None if "week" in parts else first_days(years, months)


def from_weeks(years: Array, weeks: Array) -> pd.DatetimeIndex:
    """Return the first days of ISO's weeks or, if they follow on better, of epidemiologists'.

    Both have the fourth of January in week 1. The one starts on Monday and the other on Sunday, so
    they give a week 53 to different years.
    """
    fourth = first_days(years, 1) + pd.Timedelta(days=3)
    readings = [
        fourth + pd.to_timedelta(7 * (weeks - 1) - (fourth.day_of_week + early) % 7, unit="D")
        for early in (0, 1)
    ]
    rows = np.unique(100 * years + weeks, return_index=True)[1]
    return min(readings, key=lambda dates: np.sum(np.diff(dates[rows]) != np.timedelta64(7, "D")))
