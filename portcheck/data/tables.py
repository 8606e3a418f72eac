"""Tables of regressors that a user gives, and the rows of them that belong to a series."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from portcheck.data.dates import as_dates
from portcheck.data.frames import as_frame
from portcheck.data.time_index import TimeIndex
from portcheck.data.timeline import INTO_NEXT_MONTH, Timeline, open_months_further_east
from portcheck.errors import OptionError
from portcheck.numerics import Array


def read_table(given: Any, what: str) -> pd.DataFrame:
    """Return regressors in any container as pandas' frame, indexed by any one column of dates."""
    try:
        if isinstance(given, Mapping) and all(map(np.isscalar, given.values())):
            given = [given]
        frame = pd.DataFrame(given) if (frame := as_frame(given)) is None else frame
    except (TypeError, ValueError) as error:
        raise OptionError(f"{what} must be a frame, with a regressor a column. {error}") from error
    if not (frame.size and frame.columns.is_unique):
        raise OptionError(f"{what} must have rows, and columns whose names differ.")
    dated = [
        name
        for name, column in frame.items()
        if column.dtype.kind in "MO" and _dates(column) is not None
    ]
    return frame.set_index(dated[0]) if len(dated) == 1 else frame


def candidate_name(label: Hashable) -> str:
    """Return the name of the candidate whose column has this label."""
    return f"candidate {label}" if isinstance(label, Integral) else str(label)


def numbers(column: pd.Series, what: str) -> Array:
    """Return a column as floats, with NaN where a value is missing."""
    column = column.infer_objects()
    if (
        column.dtype.kind not in "biuf"
        or np.isinf(values := column.to_numpy(float, na_value=np.nan)).any()
    ):
        raise OptionError(f"{what} must hold finite numbers. For categories, use pd.get_dummies.")
    return values


def rows_by_date(labels: pd.Index, rows: Timeline) -> Array | None:
    """Return the position of each row's date among `labels`, or -1; None unless both have dates."""
    if rows.dates is None or (dates := _dates(labels)) is None:
        return None
    own, interval = rows.dates, rows.interval
    if _are_instants(dates, rows):
        dates = dates.tz_convert(own.tz)
    if interval.months:  # whichever day labels them
        keys = _months(dates, _shift(dates, interval.shift)) // interval.months
        wanted = _months(own, interval.shift) // interval.months
    elif dates.tz and dates.tz == own.tz:
        keys, wanted = dates, own
    else:
        keys, wanted = dates.tz_localize(None), own.tz_localize(None)
    if not keys.is_unique:
        raise OptionError(
            f"The regressors have several rows for one {interval.unit} of the series."
        )
    return keys.get_indexer(wanted)


def _are_instants(dates: pd.DatetimeIndex, rows: Timeline) -> bool:
    """Say whether dates are to be moved to the zone of the rows, and not read by their own clock.

    Days and months are, if that gives them the rows' time of day, unless both are local midnights.
    """
    if not (dates.tz and rows.dates.tz):
        return False
    if not rows.interval.days >= 1:
        return True
    if dates.is_normalized and rows.dates.is_normalized:
        return False
    return not set(dates.tz_convert(rows.dates.tz).time).isdisjoint(rows.dates.time)


def _shift(dates: pd.DatetimeIndex, usual: int) -> int:
    """Return the days that take each date into its month; `usual` is the series' own number."""
    if open_months_further_east(dates):
        return INTO_NEXT_MONTH
    are_month_ends = len(dates) > 2 and dates.is_normalized and dates.is_month_end.all()
    return 0 if are_month_ends else usual


def _months(dates: pd.DatetimeIndex, shift: int) -> pd.Index:
    shifted = dates.tz_localize(None) + pd.Timedelta(days=shift)
    return 12 * shifted.year + shifted.month - 1


def on_rows(column: pd.Series, rows: Timeline, time: TimeIndex) -> Array:
    """Return a column on some rows, or NaN: matched by date, or by label, or else in order."""
    count, index = len(rows.times), column.index
    if (positions := rows_by_date(index, rows)) is None:
        labelled = time.labels is not None and len(time.labels) == count
        positions = np.full(count, -1)
        if labelled and index.is_unique:
            positions = index.get_indexer(time.labels)
        in_order = not labelled or isinstance(index, pd.RangeIndex)
        if len(index) == count and in_order and positions.min() < 0:
            positions = np.arange(count) if time.order is None else time.order
    values = np.where(positions >= 0, column.to_numpy()[positions], np.nan)
    if np.isnan(values).mean() > 0.5:
        raise OptionError(
            f"The candidate {column.name} has no value on most rows of the series. Give it the "
            f"index of the series, or else a value for each of its {count} rows."
        )
    return values


def _dates(labels: Any) -> pd.DatetimeIndex | None:
    dates = None if labels.dtype.kind == "m" else as_dates(labels)
    return dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
