"""When the rows of a series were observed: their labels, calendar, seasons and next dates."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from numbers import Real
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from portcheck.data.calendar import Calendar, read_calendar
from portcheck.data.continuation import dates_after, dates_before, numbers_after
from portcheck.data.dates import as_dates, unread
from portcheck.data.numbered_dates import are_year_codes
from portcheck.data.timeline import MONTHS_IN_UTC, Interval, Timeline, interval_of, may_open_months
from portcheck.errors import OptionError, PortcheckError
from portcheck.numerics import Array
from portcheck.options import whole_number

Period: TypeAlias = float | Iterable[float] | None
_MOST_SEASONS = 8
# The series of a panel and the fits of a search share their dates, so what follows from a run of
# up to this many is worked out once.
_MOST_SHARED = 4000
T = TypeVar("T")


class Seasons(NamedTuple):
    """The seasonal periods to test, their source as a summary states it, and any warning.

    The last `further` of them come from the dates, beside the model's own. `dated` says whether the
    calendar's looks run unasked.
    """

    lengths: tuple[Any, ...] = ()
    text: str = ""
    notes: tuple[str, ...] = ()
    further: int = 0
    dated: bool = True

    @property
    def whole(self) -> tuple[int, ...]:
        """The seasons that are a whole number of rows."""
        return tuple(length for length in self.lengths if isinstance(length, int))

    def suffix(self, length: float) -> str:
        """Return what ends the keys of a season's looks: nothing if it is the only first one."""
        return "" if self.lengths[: len(self.lengths) - self.further] == (length,) else f"_{length}"


def _length(given: Any) -> float:
    """Return the length of a season, which need not be whole from two rows up."""
    if isinstance(given, Real) and 2 < float(given) < math.inf and float(given) % 1:
        return float(given)
    try:
        return whole_number("period", given, 1)
    except OptionError as error:
        raise OptionError(
            f"period must be 1, or a number of rows from 2 up such as 12 or 365.25, not {given!r}."
        ) from error


def checked_period(period: Period) -> tuple[float, ...] | None:
    """Return the lengths that `period` gives, shortest first. A length of 1 is no season."""
    if period is None:
        return None
    listed = period if isinstance(period, Iterable) and not isinstance(period, str) else [period]
    lengths = {_length(length) for length in listed} - {1}
    if len(lengths) > _MOST_SEASONS:
        raise PortcheckError(
            f"period lists {len(lengths)} seasons, and the limit is {_MOST_SEASONS}. Give the "
            "length of each season, such as period=(24, 168)."
        )
    return tuple(sorted(lengths))


@lru_cache(maxsize=8)
def _shared(kind: str, dates: bytes) -> dict[Hashable, Any]:
    return {}


@dataclass(frozen=True, eq=False)
class TimeIndex:
    """The times of a series, oldest first. Its dates are read once, and copies of a fit share it.

    Attributes
    ----------
    length : int
        The number of rows.
    labels : pandas.Index or None
        One label a row, as the user gave them.
    order : ndarray or None
        If the rows were sorted by time, the position that each had in the user's data.
    inserted : ndarray or None
        Flags of the rows that were put in for gaps, whose own labels are lost.
    """

    length: int
    labels: Any = None
    order: Array | None = None
    inserted: Array | None = None

    @property
    def index(self) -> Any:
        """The labels, or else the positions."""
        return np.arange(self.length) if self.labels is None else self.labels

    @cached_property
    def _known(self) -> dict[Hashable, Any]:
        labels, plain = self.labels, self.inserted is None or not self.inserted.any()
        if (
            plain
            and isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)
            and len(labels) <= _MOST_SHARED
        ):
            return _shared(f"{labels.dtype} {labels.freq}", labels.asi8.tobytes())
        return {}

    def once(self, key: Hashable, work: Callable[[], T]) -> T:
        """Return what follows from the dates alone. The caller must leave it as it is."""
        if key not in self._known:
            self._known[key] = work()
        return self._known[key]

    @cached_property
    def dates(self) -> pd.Index | None:
        """The labels as dates, unless they are numbers or other text."""
        return None if pd.api.types.is_numeric_dtype(self.index) else as_dates(self.labels)

    @cached_property
    def calendar(self) -> Calendar | None:
        """The regular calendar that the dates follow; None without dates."""
        if self.labels is None or self.inserted is None or not self.inserted.any():
            return self.once("calendar", lambda: read_calendar(self.labels))
        calendar = read_calendar(self.labels[~self.inserted])
        return calendar and calendar.with_gaps(self.inserted)

    @cached_property
    def stamps(self) -> pd.DatetimeIndex | None:
        """The date of each row on the calendar; None for other labels, and for mere durations."""
        if self.calendar is None or pd.api.types.infer_dtype(self.labels).startswith("timedelta"):
            return None
        if not isinstance(dates := as_dates(self.labels), pd.PeriodIndex):
            return dates
        in_range = dates[0].year > pd.Timestamp.min.year and dates[-1].year < pd.Timestamp.max.year
        return dates.to_timestamp() if in_range else None

    @cached_property
    def interval(self) -> Interval:
        """The time from one row to the next, if the dates keep to one."""
        if self.stamps is None or self.calendar is None:
            return Interval()
        starts = isinstance(self.dates, pd.PeriodIndex)
        return self.once(
            "interval", partial(interval_of, self.stamps, self.calendar, starts=starts)
        )

    @property
    def has_closures(self) -> bool:
        """Whether dates are skipped, as a market's holidays are, or follow no calendar."""
        calendar = self.calendar
        if calendar is None or self.stamps is None:
            return False
        return bool(calendar.irregular or calendar.positions[-1] >= self.length)

    def timeline(self, times: Array | None = None) -> Timeline:
        """Return a run of rows, by default all, which may go beyond either end. The last is 0."""
        if times is None:
            return Timeline(np.arange(1 - self.length, 1), self.stamps, self.interval)
        if (dates := self.stamps) is None:
            return Timeline(times)
        before, after = max(1 - self.length - times[0], 0), max(times[-1], 0)
        if before or after:
            earlier = dates_before(dates, before, self.interval)
            dates = earlier.append([dates, dates_after(dates, after, self.interval)])
        return Timeline(times, dates[times + self.length - 1 + before], self.interval)

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings about dates that are not one step apart, or that could not be read."""
        if not self.calendar:
            return (*filter(None, [unread(self.labels)]),)
        in_doubt = self.interval.months and may_open_months(self.stamps)
        return (*self.calendar.notes, MONTHS_IN_UTC) if in_doubt else self.calendar.notes

    def seasons(self, period: Period, own: int, count: int) -> Seasons:
        """Take the user's `period`, or else the model's `own` and those of the dates.

        A season needs two full cycles in the `count` observations.
        """
        dated = self.calendar.periods if self.calendar else ()
        lengths: tuple[float, ...]
        if (given := checked_period(period)) is not None:
            lengths, source = given, "as given"
        elif own > 1:
            lengths, source = (own,), "from the model"
        elif self.calendar is not None:
            lengths, source = dated, "from the dates"
        else:
            return Seasons(text="none (no dates)")
        kept = tuple(length for length in lengths if 2 * length <= count)
        text, notes = f"{' and '.join(map(str, kept)) or 'none'}, {source}", []
        if (dropped := lengths[len(kept) :]) and not kept:
            text = f"none (too short for {dropped[0]})"
        if dropped and given:
            listed = " and ".join(map(str, dropped))
            notes.append(f"A season of {listed} was left out: it needs two full seasons.")
        further = tuple(each for each in dated if given is None and 1 < own != each <= count / 2)
        if further:
            text = f"{text}; " if kept else ""
            text += f"{' and '.join(map(str, further))}, from the dates"
        return Seasons(kept + further, text, tuple(notes), len(further), dated=given != ())

    def positions(self, rows: Array | slice, seasons: Sequence[float] = ()) -> Array:
        """Count steps from the first of `rows`: on the calendar, if the seasons are its own."""
        calendar = self.calendar
        dated = calendar is not None and all(
            any(season % period == 0 or period % season == 0 for period in calendar.periods)
            for season in seasons
        )
        positions = (calendar.positions if calendar and dated else np.arange(self.length))[rows]
        return positions - positions[0]

    def days_in(self, period: float) -> float:
        """Return the mean length of a season of `period` steps, in days; NaN without dates."""
        if (dates := self.dates) is None:
            return np.nan
        first, last = (getattr(dates[end], "start_time", dates[end]) for end in (0, -1))
        steps = max(self.positions(slice(None), [period])[-1], 1)
        return (last - first) / pd.Timedelta(days=1) / steps * period

    def season_name(self, period: float) -> str:
        """Return "the day", "the week" or "the year" if the season is one, or give its length."""
        days = self.days_in(period) if self.stamps is not None else math.nan
        spans = {"the day": (0.9, 1.6), "the week": (6.5, 7.5), "the year": (355, 375)}
        named = (
            name for name, (low, high) in spans.items() if low < days < high
        )  # weekends lengthen a day
        return next(named, f"a season of {self.interval.written(period)}")

    def phase_names(self, rows: Array | slice, period: int) -> tuple[Array, dict[int, str]]:
        """Return the calendar's order of the phases that the rows have, and the name of each."""
        seen, first = np.unique(self.positions(rows, [period]) % period, return_index=True)
        places, names, season = seen, [str(each + 1) for each in seen], self.season_name(period)
        if self.stamps is not None:
            times = self.stamps[rows][first]
            hours = times.hour + times.minute / 60
            if season == "the day":
                places, names = hours, times.strftime("%H:%M")
            elif season == "the week":
                places, names = times.day_of_week + hours / 24, times.strftime("%a")
            elif season == "the year":
                quarters = [f"Q{quarter}" for quarter in times.quarter]
                places, names = times.day_of_year, quarters if period == 4 else times.strftime("%b")
        return np.argsort(places, kind="stable"), dict(zip(seen.tolist(), names, strict=True))

    def following(self, steps: int, start: int) -> pd.Index:
        """Continue dates or numbers on a grid; for other labels, count on from `start`."""
        labels = self.labels
        if self.interval.days < 360:  # dates in another form, which years as numbers need not be
            labels = as_dates(labels).rename(labels.name)  # type: ignore[union-attr]
        # Periods may be finer than the rows, as are days that stand for months.
        if (
            isinstance(labels, pd.PeriodIndex)
            and self.stamps is not None
            and (self.interval.days <= 1 or np.diff(labels.asi8).min() > 1)
        ):
            later = dates_after(labels.to_timestamp(), steps, self.interval)
            return later.to_period(labels.freq).rename(labels.name)
        if isinstance(labels, pd.PeriodIndex):
            return pd.period_range(labels[-1], periods=steps + 1, name=labels.name)[1:]
        if isinstance(labels, pd.DatetimeIndex):
            return dates_after(labels, steps, self.interval).rename(labels.name)
        numeric = labels is not None and pd.api.types.is_numeric_dtype(labels)
        later = numbers_after(labels, steps) if numeric and not are_year_codes(labels) else None
        return pd.RangeIndex(start, start + steps) if later is None else later
