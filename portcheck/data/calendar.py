"""The calendar that the dates of a series follow: its seasons, and the periods that it lacks."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from portcheck.data.dates import read_dates
from portcheck.notes import Code, Note
from portcheck.numerics import Array

_SECOND = 10**9
_HOUR = 3600 * _SECOND
_DAY = 24 * _HOUR
_WEEK = 7 * _DAY
_ROUND_STEPS = np.array(
    [
        *(_SECOND * unit * count for unit in (1, 60) for count in (1, 2, 5, 10, 15, 20, 30)),
        *(_HOUR * count for count in (1, 2, 3, 4, 6, 8, 12, 24, 168)),
    ]
)
# The fraction of rows that may lie off a calendar, or share a position on it.
_STRAYS = 0.05
# A weekday, or a time of day, is closed if it has under this share of the rows of the busiest.
CLOSED = 0.2
# Markets close for up to eight weekdays running, and for under a tenth of the year.
_LONGEST_HOLIDAY, _MOST_HOLIDAYS = 8, 0.1


@dataclass(frozen=True, eq=False)
class Calendar:
    """Where the rows of a series lie in time.

    Attributes
    ----------
    periods : tuple of int
        The season lengths that the dates imply, in rows, shortest first.
    positions : ndarray
        Each row's position on the regular calendar, from 0, so that ``positions % period`` is its
        season. They never fall; a repeated date, or a stray one such as a Saturday session, shares
        its neighbour's position. Irregular dates are numbered in order.
    absent : int
        The positions that have no row. Closing hours, weekends and market holidays do not count.
    repeated : int
        The rows that have the date of the row before.
    irregular : int
        If the dates follow no calendar, the steps between them that differ from the commonest.
    warning : str
        Any doubt about how the dates were read.
    """

    periods: tuple[int, ...]
    positions: Array
    absent: int = 0
    repeated: int = 0
    irregular: int = 0
    warning: str = ""

    def with_gaps(self, gaps: Array) -> "Calendar":
        """Return the calendar with a row put in, for an absent period, wherever `gaps` is true."""
        rows = np.arange(len(gaps))
        positions = np.interp(rows, rows[~gaps], self.positions).round().astype(int)
        return replace(self, positions=positions, absent=max(self.absent - int(gaps.sum()), 0))

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings about rows that are not one step apart."""
        notes, count = [self.warning] if self.warning else [], len(self.positions)
        if self.repeated:
            text = (
                f"DATES REPEAT: {self.repeated} of the {count} rows have the date of the row "
                "before, so a lag is not a step in time. If the rows stack several series, these "
                "p-values mean nothing: use diagnose_many. Otherwise keep one row for each date, "
                "or give local times their time zone."
            )
            notes.append(Note(text, Code.REPEATED_DATES))
        if self.absent:
            notes.append(
                f"The dates skip {self.absent} of {self.positions[-1] + 1} periods, and lags reach "
                "across the absent rows. Put them in as NaN, with asfreq() or reindex(), before "
                "any fit."
            )
        if self.irregular:
            notes.append(
                f"The dates are irregular: {self.irregular} of the {count - 1} steps differ from "
                "the commonest, so a lag counts rows, not time. For lags in time, resample() to a "
                "regular calendar before any fit."
            )
        return tuple(notes)


def read_calendar(labels: Any) -> Calendar | None:
    """Return the calendar of labels that are in time order, or None if they are not dates."""
    dates, warning = read_dates(labels)
    if dates is None or len(dates) < 3 or dates.hasnans:
        return None
    if isinstance(dates, pd.PeriodIndex):
        regular = bool((np.diff(dates.asi8) == dates.freq.n).all())
    else:
        regular = dates.freq is not None and dates.freq.n > 0
    if regular and (periods := _periods_of(dates.freqstr, dates.freq)) is not None:
        return Calendar(periods, np.arange(len(dates)))
    calendar = _read(*_clocks(dates))
    return replace(calendar, warning=warning) if warning else calendar


@lru_cache(maxsize=64)
def _periods_of(name: str, frequency: Any) -> tuple[int, ...] | None:
    """Return the seasons of a pandas frequency, or None if it may have holidays or hours."""
    if name.lstrip("0123456789").upper().startswith(("C", "BH")):
        return None
    if isinstance(frequency, pd.offsets.YearBegin | pd.offsets.YearEnd):
        return ()
    return _read(*_clocks(pd.date_range("2001", periods=30, freq=frequency))).periods


def _clocks(dates: pd.Index) -> tuple[bytes, bytes, int]:
    """Return the elapsed time and the time on the wall, and the nanoseconds in their unit."""
    if isinstance(dates, pd.PeriodIndex):
        if dates[0].year < 1678 or dates[-1].year > 2261:  # beyond the range of nanoseconds
            days = dates.asfreq("D", "start").asi8.tobytes()
            return days, days, _DAY
        dates = dates.to_timestamp()
    wall = dates if getattr(dates, "tz", None) is None else dates.tz_localize(None)
    unit = {"s": _SECOND, "ms": 10**6, "us": 10**3, "ns": 1}[dates.unit]
    return dates.asi8.tobytes(), wall.asi8.tobytes(), unit


@lru_cache(maxsize=8)  # the series of a panel share their dates
def _read(elapsed_bytes: bytes, wall_bytes: bytes, unit: int) -> Calendar:
    elapsed, wall = (np.frombuffer(part, np.int64) for part in (elapsed_bytes, wall_bytes))
    elapsed = np.maximum.accumulate(elapsed)  # a clock with no time zone goes back in autumn
    steps = np.diff(elapsed)
    repeated, rows = int(np.sum(steps == 0)), np.arange(len(elapsed))
    rows.flags.writeable = False
    if repeated > _STRAYS * len(rows):
        return Calendar((), rows, repeated=repeated)
    steps = steps[steps != 0]
    usual, fraction = _commonest(steps)
    step = float(usual if fraction > 0.4 else np.median(steps)) * unit
    nearest = _ROUND_STEPS[np.abs(_ROUND_STEPS / step - 1).argmin()]
    if fraction < 0.9 and abs(nearest / step - 1) < 0.05:  # clocks jitter, and change for summer
        step = float(nearest)
    # Nanoseconds since the midnight before the first row; floats hold any span of years.
    first_day = wall[0] // (_DAY // unit)
    clock = (wall - first_day * (_DAY // unit)) * float(unit)
    found = None
    if step > 12 * _DAY and not (step % _WEEK == 0 and fraction > 0.8):
        days = (wall // (_DAY // unit)).astype("datetime64[D]")
        # In another time zone, or moved off a weekend, the first of a month may fall in the last.
        tries = (_by_months(days + shift, step) for shift in (0, 7))
        found = min(filter(None, tries), key=lambda placed: placed[2], default=None)
    if found is None and step <= _DAY and _DAY % step == 0:
        found = _by_sessions(clock, step, int(first_day))
    for times in ((elapsed - elapsed[0]) * float(unit), clock):
        if found is None and (ticks := _ticks(times, step)) is not None:
            found = _seasons(step), ticks, _skipped(ticks)
            found = found if _follows(ticks, repeated) else None
    if found is None or not _follows(found[1], repeated):
        return Calendar((), rows, repeated=repeated, irregular=int(np.sum(steps != usual)))
    positions = np.maximum.accumulate(found[1] - found[1][0])
    positions.flags.writeable = False
    return Calendar(found[0], positions, found[2], repeated)


# The seasons, each row's position, and the number of absent positions.
_Placed = tuple[tuple[int, ...], Array, int]


def _commonest(values: Array) -> tuple[Any, float]:
    """Return the commonest value, and its share."""
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()], counts.max() / len(values)


def _skipped(positions: Array) -> int:
    return int(np.maximum(np.diff(positions) - 1, 0).sum())


def _follows(positions: Array, repeated: int) -> bool:
    """Say whether most rows are one position on from the last, and few share a position."""
    moves = np.diff(positions)
    return bool(np.mean(moves == 1) >= 0.5 and np.sum(moves < 1) - repeated <= _STRAYS * len(moves))


def _ticks(times: Array, step: float) -> Array | None:
    """Round times to a grid of this step, unless they do not keep to one."""
    turns = times / step
    phase = np.angle(np.exp(2j * np.pi * (turns % 1)).mean()) / (2 * np.pi)
    turns = turns - (phase + 0.01) % 1 + 0.01
    ticks = np.rint(turns)
    return ticks.astype(int) if np.mean(np.abs(turns - ticks) > 0.3) <= _STRAYS else None


def _seasons(step: float) -> tuple[int, ...]:
    """Return the steps in a day and in a week, or for longer steps, in a year of 52 weeks."""
    spans = (_DAY, _WEEK) if _DAY % step == 0 else (52 * _WEEK,) if step % _WEEK == 0 else ()
    return tuple(int(span // step) for span in spans if span % step == 0 and span > step)


def _by_months(days: Array, step: float) -> _Placed | None:
    """Place dates that are half a month, or some whole months, apart."""
    months = days.astype("datetime64[M]")
    positions, in_year = months.astype(int), 12
    if step < 20 * _DAY:
        day = (days - months).astype(int)
        positions, in_year = 2 * positions + (day > np.mean(day)), 24
    stride = int(_commonest(np.diff(positions))[0])
    if not stride or (np.diff(positions) % stride).any():
        return None
    positions //= stride
    periods = (in_year // stride,) if in_year % stride == 0 and in_year > stride else ()
    return periods, positions, _skipped(positions)


def _by_sessions(clock: Array, step: float, first_day: int) -> _Placed | None:
    """Place dates that leave out some weekdays or hours; None if they run round the clock."""
    ticks, in_day = _ticks(clock, step), int(_DAY // step)
    if ticks is None or in_day > 86400:
        return None
    day, slot = _days_and_slots(ticks, in_day)
    day += first_day + 3  # from a Monday
    dates = np.unique(day)
    counts = np.bincount(slot, minlength=in_day)
    hours = (counts > CLOSED * counts.max()) | (len(dates) < 3)
    spanned = np.bincount(np.arange(dates[0], dates[-1] + 1) % 7, minlength=7)
    fractions = np.bincount(day % 7, minlength=7) / np.maximum(spanned, 1)
    # In a short series only the weekend can be told from a day that happens to be absent.
    known = spanned >= np.array([3, 3, 3, 3, 3, 1, 1])
    weekdays = (fractions > CLOSED * fractions.max()) | ~known
    if weekdays.all() and hours.all():
        return None
    in_week, in_session = int(weekdays.sum()), int(hours.sum())
    session = day // 7 * in_week + np.cumsum(weekdays)[day % 7] - 1
    positions = session * in_session + np.maximum(np.cumsum(hours)[slot] - 1, 0)
    positions = np.maximum.accumulate(
        np.where(weekdays[day % 7], positions, (session + 1) * in_session - 1)
    )
    # A holiday, or an early close, runs to the end of a session.
    skips = np.maximum(np.diff(positions) - 1, 0)
    holidays = (np.diff(session) > 0) & (skips <= _LONGEST_HOLIDAY * in_session)
    if skips[holidays].sum() > _MOST_HOLIDAYS * (positions[-1] - positions[0]) + 5 * in_session:
        holidays[:] = False
    periods = tuple(dict.fromkeys(size for size in (in_session, in_session * in_week) if size > 1))
    return periods, positions, int(skips[~holidays].sum())


def _days_and_slots(ticks: Array, in_day: int) -> tuple[Array, Array]:
    """Split ticks into trading days and slots in them, though a session may cross midnight."""
    moves = np.diff(ticks)
    if in_day == 1 or moves.max() <= 1:
        return np.divmod(ticks, in_day)
    opening = _commonest(ticks[1:][moves >= min(moves.max(), in_day / 4)] % in_day)[0]
    night = in_day - len(np.unique(ticks % in_day))
    day, slot = np.divmod(ticks - opening + night // 2, in_day)
    if in_day % 24 == 0:  # in UTC, summer time moves a whole session by an hour
        starts = np.flatnonzero(np.diff(day, prepend=day[0] - 1))
        moved = slot[starts] - _commonest(slot[starts])[0]
        whole = np.abs(moved) == in_day // 24
        if whole.mean() > _STRAYS:
            ends = slot[np.append(starts[1:], len(slot)) - 1]
            whole &= ends != _commonest(ends[moved == 0])[0]
            slot = slot - np.repeat(moved * whole, np.diff(starts, append=len(slot)))
    return day, slot % in_day
