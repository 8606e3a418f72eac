"""When the rows of a series were observed: their labels, calendar, seasons and next dates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from portcheck.data.calendar import Calendar, read_calendar
from portcheck.data.dates import as_dates
from portcheck.errors import PortcheckError
from portcheck.numerics import Array
from portcheck.options import whole_number

Period: TypeAlias = int | Iterable[int] | None
_MOST_SEASONS = 8


class Seasons(NamedTuple):
    """The seasonal periods to test, their source as a summary states it, and any warning."""

    lengths: tuple[int, ...] = ()
    text: str = ""
    notes: tuple[str, ...] = ()


def checked_period(period: Period) -> tuple[int, ...] | None:
    """Return the lengths that `period` gives, shortest first. A length of 1 is no season."""
    if period is None:
        return None
    listed = period if isinstance(period, Iterable) and not isinstance(period, str) else [period]
    lengths = {whole_number("period", length, 1) for length in listed} - {1}
    if len(lengths) > _MOST_SEASONS:
        raise PortcheckError(
            f"period lists {len(lengths)} seasons, and the limit is {_MOST_SEASONS}. Give the "
            "length of each season, such as period=(24, 168)."
        )
    return tuple(sorted(lengths))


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
    def dates(self) -> pd.Index | None:
        """The labels as dates, unless they are numbers or other text."""
        return None if pd.api.types.is_numeric_dtype(self.index) else as_dates(self.labels)

    @cached_property
    def calendar(self) -> Calendar | None:
        """The regular calendar that the dates follow; None without dates."""
        if self.labels is None or self.inserted is None or not self.inserted.any():
            return read_calendar(self.labels)
        calendar = read_calendar(self.labels[~self.inserted])
        return calendar and calendar.with_gaps(self.inserted)

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings about dates that are not one step apart."""
        return self.calendar.notes if self.calendar else ()

    def seasons(self, period: Period, own: int, count: int) -> Seasons:
        """Take the user's `period`, else the model's `own`, else those of the dates.

        A season needs two full cycles in the `count` observations.
        """
        if (given := checked_period(period)) is not None:
            lengths, source = given, "as given"
        elif own > 1:
            lengths, source = (own,), "from the model"
        elif self.calendar is not None:
            lengths, source = self.calendar.periods, "from the dates"
        else:
            return Seasons(text="none (no dates)")
        kept = tuple(length for length in lengths if 2 * length <= count)
        text, notes = f"{' and '.join(map(str, kept)) or 'none'}, {source}", []
        if (dropped := lengths[len(kept) :]) and not kept:
            text = f"none (too short for {dropped[0]})"
        if dropped and given:
            listed = " and ".join(map(str, dropped))
            notes.append(f"A season of {listed} was left out: it needs two full seasons.")
        return Seasons(kept, text, tuple(notes))

    def positions(self, rows: Array | slice, seasons: Sequence[int] = ()) -> Array:
        """Count steps from the first of `rows`: on the calendar, if the seasons are its own."""
        calendar = self.calendar
        dated = calendar is not None and all(
            any(season % period == 0 or period % season == 0 for period in calendar.periods)
            for season in seasons
        )
        positions = (calendar.positions if calendar and dated else np.arange(self.length))[rows]
        return positions - positions[0]

    def days_in(self, period: int) -> float:
        """Return the mean length of a season of `period` steps, in days; NaN without dates."""
        if (dates := self.dates) is None:
            return np.nan
        ends = dates[[0, -1]]
        first, last = ends.to_timestamp() if isinstance(ends, pd.PeriodIndex) else ends
        steps = max(self.positions(slice(None), [period])[-1], 1)
        return (last - first) / pd.Timedelta(days=1) / steps * period

    def following(self, steps: int, start: int) -> pd.Index:
        """Continue dates or evenly spaced numbers; for other labels, count on from `start`."""
        labels = self.labels
        if isinstance(labels, pd.PeriodIndex):
            return pd.period_range(labels[-1], periods=steps + 1, name=labels.name)[1:]
        if isinstance(labels, pd.DatetimeIndex):
            dates = pd.date_range(labels[-1], periods=steps + 1, freq=self._frequency())
            return dates[-steps:].rename(labels.name)
        if labels is not None and pd.api.types.is_numeric_dtype(labels):
            gaps = np.diff(labels)
            if np.allclose(gaps, gaps[-1]):
                return pd.Index(labels[-1] + gaps[-1] * np.arange(1, steps + 1), name=labels.name)
        return pd.RangeIndex(start, start + steps)

    def _frequency(self) -> Any:
        """Return the frequency of the dates, or else their modal step, ignoring holidays."""
        dates = self.labels
        if step := dates.freq or dates.inferred_freq:
            return step
        usual, ends = pd.Series(dates.unique()).diff().mode().iloc[0], dates.is_month_end.all()
        if usual == pd.Timedelta(days=1) and (dates.day_of_week < 5).all():
            return pd.offsets.BDay()
        if usual >= pd.Timedelta(days=28) and (ends or dates.day.nunique() == 1):
            months = round(usual.days / 30.44)
            return pd.offsets.MonthEnd(months) if ends else pd.DateOffset(months=months)
        return usual
