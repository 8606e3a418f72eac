"""Continue the labels of a series beyond its ends."""

from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from portcheck.data.calendar import CLOSED
from portcheck.data.timeline import Interval

_DAY, _WEEK = pd.Timedelta(days=1), pd.Timedelta(days=7)
# A rule for the day of the month is chosen on this many dates, of which holidays move a few.
_RECENT, _KEEPING = 48, 0.75
# The open days and hours are those of this span.
_LATELY = 13 * _WEEK


def numbers_after(labels: pd.Index, steps: int) -> pd.Index | None:
    """Return the next numbers, if the labels are evenly spaced but for some gaps."""
    gaps = np.diff(labels)
    step = np.sort(gaps)[len(gaps) // 2]
    if not (step and np.allclose(gaps / step, np.maximum(np.rint(gaps / step), 1))):
        return None
    return pd.Index(labels[-1] + step * np.arange(1, steps + 1), name=labels.name)


def dates_before(dates: pd.DatetimeIndex, steps: int, interval: Interval) -> pd.DatetimeIndex:
    """Return the dates that lead up to the first."""
    step = _frequency(dates, interval)
    return pd.date_range(end=_nearest(dates[0], step), periods=steps + 1, freq=step)[:steps]


def dates_after(dates: pd.DatetimeIndex, steps: int, interval: Interval) -> pd.DatetimeIndex:
    """Return the next dates, on the weekdays and at the times of day that the series keeps."""
    step, wall = _frequency(dates, interval), dates.tz_localize(None)
    monday = wall[-1].normalize() - wall[-1].day_of_week * _DAY
    fixed = isinstance(step, pd.Timedelta)
    kept = _times_of_week(wall, monday) if fixed and step < _WEEK and not _WEEK % step else ()
    if len(kept) and (len(kept) < _WEEK / step or step >= _DAY):
        weeks = range(steps // len(kept) + 2)
        later = pd.DatetimeIndex(np.concatenate([monday + k * _WEEK + kept for k in weeks]))
        later = later[later > wall[-1]][:steps]
    elif fixed and not step % _DAY:
        # A holiday may have moved the last of some weekly dates.
        usual = int(pd.Series(wall[-5:].day_of_week).mode().iloc[0])
        moved = 0 if step % _WEEK else (usual - wall[-1].day_of_week + 3) % 7 - 3
        later = pd.date_range(wall[-1] + moved * _DAY, periods=steps + 1, freq=step)[1:]
    else:
        return pd.date_range(_nearest(dates[-1], step), periods=steps + 1, freq=step)[1:]
    later = later.as_unit(dates.unit)
    return later.tz_localize(dates.tz, ambiguous=False, nonexistent="shift_forward")


def _times_of_week(wall: pd.DatetimeIndex, monday: pd.Timestamp) -> pd.TimedeltaIndex:
    """Return the times from a Monday's start at which rows recur; none in under three days."""

    def recurring(cycle: pd.Timedelta) -> pd.TimedeltaIndex:
        counts = ((wall[wall > wall[-1] - _LATELY] - monday) % cycle).value_counts()
        return counts.index[counts > max(CLOSED * counts.max(), 1)].sort_values()

    if wall[-1] - wall[0] >= 2 * _WEEK:
        return recurring(_WEEK)
    if wall.normalize().nunique() < 3:
        return pd.TimedeltaIndex([])
    # In a short series only the weekend can be told from a day that happens to be absent.
    closed = {5, 6} & set(pd.date_range(wall[0], wall[-1]).day_of_week) - set(wall.day_of_week)
    days = [day * _DAY + recurring(_DAY) for day in range(7) if day not in closed]
    return days[0].append(days[1:])


def _nearest(date: pd.Timestamp, step: Any) -> pd.Timestamp:
    """Return the date of a rule that stands for this one, which a holiday may have moved."""
    if isinstance(step, pd.Timedelta):
        return date
    if day := step.kwds.get("day"):  # off a weekend, the first may have moved to the month before
        near = (date + pd.DateOffset(months=months, day=day) for months in (-1, 0, 1))
        return min(near, key=lambda each: abs(each - date))
    return min(step.rollback(date), step.rollforward(date), key=lambda each: abs(each - date))


def _frequency(dates: pd.DatetimeIndex, interval: Interval) -> Any:
    """Return the frequency of the dates, or a rule that most keep, or else their modal step."""
    if step := dates.freq or dates.inferred_freq:
        return pd.tseries.frequencies.to_offset(step)
    usual, recent = pd.Series(dates.unique()).diff().mode().iloc[0], dates[-_RECENT:]
    if usual == _DAY and (dates.day_of_week < 5).all():
        return offsets.BDay()
    rules, other = [], usual
    if months := interval.months:
        kinds = offsets.MonthEnd, offsets.MonthBegin, offsets.BMonthEnd, offsets.BMonthBegin
        rules = [kind(months) for kind in kinds]
        other = pd.DateOffset(months=months, day=int(pd.Series(recent.day).mode().iloc[-1]))
    elif 12 * _DAY < usual < 20 * _DAY:
        halves = offsets.SemiMonthBegin, offsets.SemiMonthEnd
        rules = [kind(day_of_month=day) for kind in halves for day in (14, 15, 16)]
    shares = {rule: np.mean([rule.is_on_offset(date) for date in recent]) for rule in rules}
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best is not None and shares[best] >= _KEEPING else other
