"""Turn what users pass as a series into a float array."""

import datetime
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from portcheck.errors import PortcheckError
from portcheck.numerics import Array

_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)
_TIME_INDEXES = ("datetime64", "datetime", "date", "period", "timedelta64", "timedelta")


def as_series(values: Any, what: str) -> Array:
    """Return a new one-dimensional float array, in which NaN marks a missing value."""
    array = as_columns(values, what)
    if array.ndim != 1:
        raise PortcheckError(
            f"{what} must be one series, not an array of shape {array.shape}. Pass one column."
        )
    return array


def as_columns(values: Any, what: str) -> Array:
    """Return a new float array of one series, or of several as columns; NaN marks a gap."""
    check_order(labels_of(values), what)
    array = _floats(values, what)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim not in (1, 2):
        raise PortcheckError(
            f"{what} must be one series, or one column a series, not of shape {array.shape}."
        )
    if np.isinf(array).any():
        raise PortcheckError(
            f"{what} has an infinite value at position {np.argwhere(np.isinf(array))[0, 0]}. "
            "Correct it, or replace it with NaN to mark a gap."
        )
    return array


def labels_of(values: Any) -> pd.Index | None:
    """Return the index of a pandas series or frame."""
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def check_order(labels: Any, what: str) -> None:
    """Refuse a time index that is out of order."""
    if getattr(labels, "inferred_type", "") not in _TIME_INDEXES or labels.is_monotonic_increasing:
        return
    if labels.hasnans:
        raise PortcheckError(f"{what} has a missing time in its index. Correct or drop that row.")
    raise PortcheckError(
        f"{what} has a time index that is not sorted, so its lags mean nothing. Put the oldest "
        "row first with sort_index(), before any fit."
    )


def _floats(values: Any, what: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise PortcheckError(f"{what} has rows of unequal length. Pass a flat list.") from error
    missing = np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else False
    if array.dtype.kind not in "fiub":
        missing = missing | pd.isna(array)
        for item in array[~missing]:
            if not isinstance(item, Real | Decimal | np.bool_) or isinstance(item, _TIMES):
                raise PortcheckError(f"{what} {_fault(item)}")
        array = np.where(missing, np.nan, array.astype(object))
    floats = np.array(array, dtype=float, order="C")
    floats[missing] = np.nan
    return floats


def _fault(item: object) -> str:
    """Say why an item is not a real number, and what to do about it."""
    if isinstance(item, str | bytes):
        return "holds text, not numbers. Convert it first, for example with pandas.to_numeric."
    if isinstance(item, complex | np.complexfloating):
        return "holds complex values. Test the real and the imaginary part apart."
    if isinstance(item, _TIMES):
        return "holds dates or times, not numbers. Pass the column of values."
    return f"must hold numbers only, and holds a {type(item).__name__}."
