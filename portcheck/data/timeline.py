"""Rows in time, past or future: their dates, and the days that each of them covers."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portcheck.data.calendar import Calendar
from portcheck.data.dates import STACKED
from portcheck.numerics import Array

YEAR = 365.25
# The length of each unit in days, and the relative difference from it that a step may have.
_UNITS = {"minute": 1 / 1440, "half-hour": 1 / 48, "hour": 1 / 24, "day": 1.0, "week": 7.0}
_UNITS |= {"month": YEAR / 12, "quarter": YEAR / 4, "year": YEAR}
_TOLERANCE = 0.1
_MONTHS = {"month": 1, "quarter": 3}
# Midnight in the easternmost time zone is this hour of the day before in UTC.
_FIRST_MIDNIGHT = 10
MONTHS_IN_UTC = (
    "Dates in UTC late on the last day of a month are read as that month. If they are the first of "
    "the next in a local time zone, convert them to that zone, or they are a month off."
)


class Interval(NamedTuple):
    """The time from one row to the next: its name, and its length in days (NaN if it has none).

    A month or a quarter begins `back` months before the month of its date plus `shift` days.
    """

    unit: str = "row"
    days: float = math.nan
    shift: int = 0
    back: int = 0

    @property
    def months(self) -> int:
        """The months in a row, for months and quarters; else 0."""
        return _MONTHS.get(self.unit, 0)

    def written(self, number: float) -> str:
        """Write a number of rows in this unit."""
        figure = f"{number:,}" if isinstance(number, int) else f"{number:g}"
        return f"{figure} {self.unit}{'' if number == 1 else 's'}"


def interval_of(dates: pd.DatetimeIndex, calendar: Calendar, *, starts: bool) -> Interval:
    """Return the interval of dates that follow a calendar. `starts` says that they open periods."""
    clock = _clock(dates)
    steps = np.diff(clock)
    if calendar.irregular or calendar.repeated > STACKED * len(dates):
        return Interval()
    days = float(np.median(steps))
    unit = next((name for name, size in _UNITS.items() if abs(days / size - 1) < _TOLERANCE), "row")
    if unit in _MONTHS and days % 7 == 0 and np.mean(steps == days) > 0.8:
        unit = "row"  # four weeks or thirteen, which hold the same weekdays each time
    interval = Interval(unit, _UNITS.get(unit, days))
    if not interval.months:
        return interval
    # In another time zone, or moved off a weekend, the first of a month may fall in the last.
    months = _days(clock).astype("datetime64[M]").astype(int)
    shift = 7 * bool(np.ptp(months - interval.months * calendar.positions))
    month = int((_days(clock[0]) + shift).astype("datetime64[M]").astype(int))
    # A date late in its month ends a quarter, and the first of February opens one. Any other, such
    # as the first of March that some statistical offices use, lies in the calendar's quarter.
    opens = starts or (month % 3 == 1 and dates.day.max() < 5)
    back = 0 if opens else 2 if dates.day.min() > 24 and not shift else month % 3
    return interval._replace(shift=shift, back=back if unit == "quarter" else 0)


def may_open_months(dates: pd.DatetimeIndex) -> bool:
    """Say whether times in UTC may be the midnights that open months in a zone further east."""
    if str(dates.tz) != "UTC":
        return False
    midnights = (dates.hour >= _FIRST_MIDNIGHT) & (dates.minute % 15 == 0) & (dates.second == 0)
    return bool((dates.is_month_end & midnights).all())


class Timeline(NamedTuple):
    """Some rows, with all that a regressor may be made from.

    Attributes
    ----------
    times : ndarray
        Each row's distance from the last row of the fitted sample.
    dates : DatetimeIndex or None
        Their dates.
    known : mapping
        The user's regressors on those rows, by name.
    """

    times: Array
    dates: Any = None
    interval: Interval = Interval()
    known: Mapping[str, Array] = {}

    @property
    def clock(self) -> Array:
        """The days since 1970 by the local clock, with the time of day as their fraction."""
        return _clock(self.dates)

    @property
    def days(self) -> Array:
        """The day of each row's date."""
        return _days(self.clock)

    def spans(self, lead: int = 0) -> tuple[Array, Array]:
        """Return each row's first day, and the day after its last. A week opens `lead` early."""
        interval = self.interval
        if not interval.months:
            first = self.days - lead
            return first, first + max(round(interval.days), 1)
        month = (self.days + interval.shift).astype("datetime64[M]") - interval.back
        return month.astype("datetime64[D]"), (month + interval.months).astype("datetime64[D]")

    def total(self, by_day: Callable[[Array], Any], lead: int = 0) -> Array:
        """Sum a function of days, along its last axis, over the days that each row covers."""
        first, after = self.spans(lead)
        days = np.arange(first.min(), after.max())
        values = np.asarray(by_day(days), dtype=float)
        first, after = ((each - days[0]).astype(int) for each in (first, after))
        running = np.cumsum(values, axis=-1)
        return running[..., after - 1] - running[..., first] + values[..., first]


def _clock(dates: pd.DatetimeIndex) -> Array:
    wall = dates if dates.tz is None else dates.tz_localize(None)
    return wall.asi8 / (np.timedelta64(1, "D") / np.timedelta64(1, wall.unit))


def _days(clock: Array) -> Array:
    return np.floor(clock).astype(int).astype("datetime64[D]")
