"""Dates written as text.

All the labels are read by one format, so that no row is read day-first and the next month-first.
"""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from portcheck.data.numbered_dates import MONTHS, first_days, from_numbers, from_weeks
from portcheck.errors import PortcheckError
from portcheck.numerics import Array

# The dates, and a warning if they could have been read another way.
Reading = tuple[pd.Index | None, str]

_MONTHS = "|".join(MONTHS)
_TIME = re.compile(
    r"[t ,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt)?(?:([+-]\d\d):?(\d\d)?)?$"
)
_SPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$", r"\1"),  # a weekly Period
        (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*", ""),
        (r"(?<=\d)(st|nd|rd|th)\b", ""),
        (rf"({_MONTHS})(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?(?![a-z])", r" \1 "),
        (r"[-/.,:_\s年月日]+", " "),
        (r"^ | $", ""),
        (r"^(\d{4}) ?m(\d\d?)$", r"\1 \2"),
        (r"^(\d{4}) ?w(\d\d?)$", r"\1 w\2"),
        (r"^(?:q([1-4])|([1-4])q) ?'?(\d{4}|\d\d)$", r"\3q\1\2"),
        (r"^(\d{4}|\d\d) ?q([1-4])$", lambda match: f"{MONTHS[3 * int(match[2]) - 3]} {match[1]}"),
    )
]
_FORMATS = {
    r"\d{4} \d\d? \d\d?": ("%Y %m %d",),
    r"\d\d? \d\d? \d{4}": ("%m %d %Y", "%d %m %Y"),
    r"\d\d? \d\d? \d\d": ("%m %d %y", "%d %m %y", "%y %m %d"),
    r"\d{4} \d\d?": ("%Y %m",),
    r"\d\d? \d{4}": ("%m %Y",),
    r"\d{4} w\d\d?": ("weeks",),
    r"\d{8}": ("%Y%m%d",),
    rf"\d\d? ({_MONTHS}) \d{{4}}": ("%d %b %Y",),
    rf"\d\d? ({_MONTHS}) \d\d": ("%d %b %y", "%y %b %d"),
    rf"({_MONTHS}) \d\d? \d{{4}}": ("%b %d %Y",),
    rf"({_MONTHS}) \d\d? \d\d": ("%b %d %y",),
    rf"({_MONTHS}) \d{{4}}": ("%b %Y",),
    rf"({_MONTHS}) \d\d": ("%b %y",),
    rf"\d{{4}} ({_MONTHS})": ("%Y %b",),
    rf"\d{{4}} ({_MONTHS}) \d\d?": ("%Y %b %d",),
}
# Labels are dates, though some are faulty, if this share of them can be read.
_READABLE = 0.8


def from_text(labels: Array) -> Reading:
    """Read text as dates, with NaT for a faulty one; None if it is other text."""
    sample = [str(label) for label in labels[:: max(len(labels) // 3, 1)]]
    if all(re.fullmatch(r"[0-9]{1,14}|[0-9]{4}\.[0-9]+", label) for label in sample):
        numbers = pd.to_numeric(labels, errors="coerce")
        # As text, 2005.1 may be January beside 2005.10.
        plain = not np.isnan(numbers).any() and len(set(numbers)) == len(set(labels))
        if plain and ((dates := from_numbers(numbers)) is not None or not (numbers % 1).any()):
            return dates, ""
    if not any(_formats(_day(_TIME.sub("", label.lower().strip()))) for label in sample):
        return None, ""
    codes, distinct = pd.factorize(labels)
    dates, warning = _read(tuple(map(str, distinct)))
    return None if dates is None else dates.take(codes, fill_value=pd.NaT), warning


def _day(text: str) -> str:
    for pattern, replacement in _SPELLINGS:
        text = pattern.sub(replacement, text)
    return text


def _formats(day: str) -> tuple[str, ...]:
    return next((found for shape, found in _FORMATS.items() if re.fullmatch(shape, day)), ())


@lru_cache(maxsize=4)
def _read(labels: tuple[str, ...]) -> Reading:
    """Read distinct labels. Of several readings, take the evenest, and else the one in order."""
    parts = [_split(label.lower().strip()) for label in labels]
    codes, days = pd.factorize(np.array([part[0] for part in parts], dtype=object))
    days = [_day(day) for day in days]
    formats = dict.fromkeys(each for day in days[:: len(days) // 5 + 1] for each in _formats(day))
    found = {form: _parsed(days, form) for form in formats}
    most = max((dates.notna().sum() for dates in found.values()), default=0)
    if most < _READABLE * len(days):
        return None, ""
    readings = _likeliest({form: got for form, got in found.items() if got.notna().sum() == most})
    warning = ""
    if any((each.argsort() != readings[0].argsort()).any() for each in readings):
        doubt = f"Dates such as {labels[len(labels) // 2]!r} could be day-first or month-first"
        remedy = "Convert them with pandas.to_datetime(..., format=...)."
        readings = [each for each in readings if each.is_monotonic_increasing]
        if not readings:
            raise PortcheckError(f"{doubt}, and their order depends on which. {remedy}")
        warning = f"{doubt}; they are read so that the rows are in order. {remedy}"
    clock, offset = np.array([part[1:] for part in parts]).T
    if np.ptp(clock):  # with one time of day, the offset from UTC changes no order
        clock = clock - offset + offset.min()
    return readings[0][codes] + pd.to_timedelta(clock, unit="s"), warning


def _split(label: str) -> tuple[str, float, float]:
    """Return the day as text, and the time and its offset from UTC in seconds."""
    if not (match := _TIME.search(label)):
        return label, 0.0, 0.0
    hour, minute, second, half, ahead, more = match.groups("")
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    offset = 3600 * int(ahead or 0) + 60 * int(f"{ahead[:1]}{more or 0}")
    return label[: match.start()], 3600 * hours + 60 * int(minute) + float(second or 0), offset


def _parsed(days: list[str], form: str) -> pd.Index:
    if form == "weeks":
        parts = pd.Series(days).str.extract(r"^(\d{4}) w(5[0-3]|[1-4]\d|0?[1-9])$").astype(float)
        years, weeks = parts.ffill().bfill().fillna(2001).to_numpy().T
        return from_weeks(years, weeks).where(parts[0].notna())
    dates = pd.to_datetime(days, format=form, errors="coerce")
    quarters = form in ("%Y %m", "%m %Y") and set(dates.dropna().month) == {1, 2, 3, 4}
    if quarters and dates.year.nunique() > 1:
        known = dates.fillna(dates.min())
        return first_days(known.year, 3 * known.month - 2).where(dates.notna())
    if "%y" not in form or dates.isna().all():
        return dates
    # Two-digit years run from the end of their longest break, not from 1969.
    years = np.unique(dates.dropna().year)
    start = years[(np.diff(years, append=years[0] + 100).argmax() + 1) % len(years)]
    if start == years[0]:
        return dates
    return dates.where(dates.year < start, dates - pd.DateOffset(years=100))


def _likeliest(found: dict[str, pd.Index]) -> list[pd.Index]:
    """Return the readings whose longest step is not far more median steps than the best one's."""
    if len(found) == 1:
        return list(found.values())
    uneven, spans = {}, {}
    for form, dates in found.items():
        steps = np.diff(np.unique(dates.dropna().asi8).astype(float))
        uneven[form] = round(steps.max() / np.median(steps), 1) if len(steps) else 1.0
        spans[form] = steps.sum()
    forms = [form for form in found if uneven[form] <= 3 * min(uneven.values())]
    # A two-digit year seldom comes first, and the days of a month would make thirty years.
    shortest = min(spans[form] for form in forms)
    forms = [form for form in forms if form[1] != "y" or spans[form] <= shortest]
    return [found[form] for form in sorted(forms, key=uneven.__getitem__)]
