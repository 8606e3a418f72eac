"""Tables of regressors that a user gives, and the rows of them that belong to a series."""

import warnings
from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from portcheck.data.dates import as_dates
from portcheck.data.frames import as_frame
from portcheck.data.time_index import TimeIndex
from portcheck.data.timeline import MONTHS_IN_UTC, Timeline, may_open_months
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
    return f"column {label}" if isinstance(label, Integral) else str(label)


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
    if interval.months and may_open_months(dates) != may_open_months(own):
        warnings.warn(MONTHS_IN_UTC, stacklevel=2)
    keys, wanted = dates, own
    if not (dates.tz and dates.tz == own.tz):
        keys, wanted = dates.tz_localize(None), own.tz_localize(None)
    if interval.months:  # whichever day labels them
        shifted = (each + pd.Timedelta(days=interval.shift) for each in (keys, wanted))
        keys, wanted = ((12 * each.year + each.month - 1) // interval.months for each in shifted)
    if not keys.is_unique:
        raise OptionError(
            f"The regressors have several rows for one {interval.unit} of the series."
        )
    return keys.get_indexer(wanted)


def _are_instants(dates: pd.DatetimeIndex, rows: Timeline) -> bool:
    """Say whether dates are the rows' own instants in another zone, or else local dates."""
    own = rows.dates
    if not (dates.tz and own.tz):
        return False
    if not rows.interval.days >= 1:  # hours, or an unknown step
        return True
    if dates.is_normalized and own.is_normalized:  # each is at its own midnight
        return False
    converted = dates.tz_convert(own.tz)
    same_time_of_day = bool(set(converted.time) & set(own.time))
    return same_time_of_day or (may_open_months(converted) and may_open_months(own))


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
