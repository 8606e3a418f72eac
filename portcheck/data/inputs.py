"""Turn what users pass as a series into a float array."""

import datetime
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from portcheck.data.dates import STACKED, as_dates, check_order, stacked, time_order
from portcheck.data.frames import as_frame, id_columns, label_columns, time_columns, time_labels
from portcheck.data.numbered_dates import are_years
from portcheck.data.published import tidied
from portcheck.errors import PortcheckError
from portcheck.numerics import Array

_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)


def as_series(values: Any, what: str) -> Array:
    """Return a new one-dimensional float array, in which NaN marks a missing value."""
    array = as_columns(values, what)
    if array.ndim != 1:
        raise PortcheckError(
            f"{what} must be one series, not an array of shape {array.shape}. Pass one column."
        )
    return array


def as_columns(values: Any, what: str) -> Array:
    """Return a new float array of one series, or of several as columns; NaN marks a gap.

    Dates that are out of order are refused. Data that no model has seen can go through
    `in_time_order` first.
    """
    values = labelled(values, what)
    if isinstance(values, pd.Series | pd.DataFrame):
        check_order(values.index, what)
    array = _floats(values, what)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim not in (1, 2):
        raise PortcheckError(
            f"{what} must be one series, or one column a series, not of shape {array.shape}."
        )
    if np.isinf(array).any():
        raise PortcheckError(
            f"{what} has an infinite value at {_where(np.argwhere(np.isinf(array))[0], values)}. "
            "Correct it, or replace it with NaN to mark a gap."
        )
    return array


def labels_of(values: Any) -> pd.Index | None:
    """Return the labels of the rows: a frame's column of dates, or else a pandas index."""
    values = labelled(values, "The series")
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def name_of(values: Any) -> str:
    """Return the name of a series, or of a frame's only column, if it is text."""
    if isinstance(values, pd.DataFrame):
        name = values.columns[0] if values.shape[1] == 1 else None
    else:
        name = getattr(values, "name", None)
    return name if isinstance(name, str) else ""


def labelled(values: Any, what: str) -> Any:
    """Return a frame as pandas', with its times as its index; anything else stays as it is."""
    if hasattr(values, "dims") and hasattr(values, "to_pandas") and values.ndim in (1, 2):
        values = values.to_pandas()  # xarray
    if (frame := as_frame(values)) is None:
        return tidied(values)
    if (frame := tidied(frame)).shape[1] < 2 or not len(frame):
        return frame
    labels, times = frame.index, time_columns(frame)
    dated = as_dates(labels) is not None
    if times and not dated:
        labels, used = time_labels(frame, times[0])
        times += used
    if len(set(times)) == frame.shape[1]:
        return frame
    frame = frame.iloc[:, [position for position in range(frame.shape[1]) if position not in times]]
    if frame.shape[1] > 1:
        if id_columns(frame, labels if times or dated else None):
            raise stacked(what)
        alone = [
            position for position in label_columns(frame) if frame.iloc[:, position].nunique() == 1
        ]
        if "unique_id" in frame and frame["unique_id"].nunique() == 1:
            alone.append(frame.columns.get_loc("unique_id"))
        frame = frame.iloc[
            :, [position for position in range(frame.shape[1]) if position not in alone]
        ]
    return frame.set_axis(labels) if times else frame


def in_time_order(values: Any, what: str) -> Any:
    """Return `values` with the oldest row first, in the container that it came in."""
    if (order := row_order(values, what)) is None:
        return values
    if isinstance(values, pd.Series | pd.DataFrame):
        return tidied(values).iloc[order]
    return values.take(order) if hasattr(values, "column_names") else values[order]


def row_order(values: Any, what: str) -> Array | None:
    """Return the rows from oldest to newest, or None if they are so already."""
    if (labels := labels_of(values)) is None:
        return None
    # Numbers in an index are labels, but those in a column of times are times.
    counted = labels.dtype.kind in "iuf" and not labels.equals(
        getattr(tidied(values), "index", None)
    )
    if not counted or labels.is_monotonic_increasing or as_dates(labels) is not None:
        return time_order(labels, what)
    if labels.duplicated().mean() > STACKED:
        if are_years(labels):
            raise PortcheckError(
                f"{what} has years that repeat and are not in order, and no weeks, months or "
                "quarters that can be read beside them. Give each row a date."
            )
        return None  # such as the hour of the day
    return np.argsort(labels.to_numpy(), kind="stable")


def _floats(values: Any, what: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise PortcheckError(f"{what} has rows of unequal length. Pass a flat list.") from error
    missing = np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else False
    if array.dtype.kind not in "fiub":
        if isinstance(values, list | tuple):  # one text makes text of them all
            array = np.array(values, dtype=object)
        missing = missing | pd.isna(array)
        items = array[~missing]
        if bad := [position for position, item in enumerate(items) if not is_number(item)]:
            # One word in a file makes text of its whole column, so the word is the cell to name.
            words = pd.isna(pd.to_numeric(items[bad].astype(str), errors="coerce"))
            position = bad[int(words.argmax())]
            where = _where(np.argwhere(~missing)[position], values)
            raise PortcheckError(f"{what} {fault(items[position], where)}")
        array = np.where(missing, np.nan, array.astype(object))
    floats = np.array(array, dtype=float, order="C")
    floats[missing] = np.nan
    return floats


def is_number(item: object) -> bool:
    """Say whether an item is a real number."""
    return isinstance(item, Real | Decimal | np.bool_) and not isinstance(item, _TIMES)


def _where(cell: Array, values: Any) -> str:
    """Name a cell by its position, its label and its column."""
    if not len(cell):
        return "position 0"
    where, labels = f"position {cell[0]}", labels_of(values)
    if labels is not None and str(labels[cell[0]]) != str(cell[0]):
        where += f" ({labels[cell[0]]})"
    if len(cell) > 1 and np.shape(values)[1] > 1:
        where += f" of column {list(getattr(values, 'columns', range(cell[1] + 1)))[cell[1]]!r}"
    return where


def fault(item: object, where: str) -> str:
    """Say why an item is not a real number, and what to do about it."""
    if isinstance(item, str | bytes):
        return (
            f"holds text, not numbers: {str(item)!r} at {where}. Correct it, or convert the series "
            'with pandas.to_numeric, where errors="coerce" makes a gap of each word.'
        )
    if isinstance(item, complex | np.complexfloating):
        return "holds complex values. Test the real and the imaginary part apart."
    if isinstance(item, _TIMES):
        return f"holds dates or times, not numbers, at {where}. Pass the column of values."
    return f"must hold numbers only, and holds a {type(item).__name__} at {where}."
