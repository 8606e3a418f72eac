"""Split a frame or a mapping into its series, one at a time."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from portcheck.errors import PortcheckError

Names = tuple[Hashable, Hashable, Hashable]
_USUAL_NAMES = (("id", "time", "value"), ("unique_id", "ds", "y"))
_DATES = ("datetime64", "datetime", "date", "period")


def split(data: Any, names: Names) -> tuple[pd.Index, Iterator[Any]]:
    """Return the labels, and a lazy iterator of what they label.

    `names` gives the id, time and value columns of a long frame. A series that cannot be built
    comes as the PortcheckError that says why.
    """
    long = any(name is not None for name in names)
    if not isinstance(data, pd.DataFrame) and hasattr(data, "columns"):  # such as polars
        data = pd.DataFrame({name: np.asarray(data[name]) for name in data.columns})
    if isinstance(data, np.ndarray) and data.ndim == 2:
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        levels = [name for name in data.index.names if name is not None and name not in data]
        if not long:
            known = {*data, *levels}
            names = next((usual for usual in _USUAL_NAMES if set(usual) <= known), names)
        if names == (None,) * 3:
            return _split_wide(data)
        return _split_long(data.reset_index([name for name in levels if name in names]), names)
    if long:
        raise PortcheckError("id, time and value name the columns of a frame. Leave them out.")
    if isinstance(data, Mapping):
        return pd.Index(list(data)), iter(data.values())
    if isinstance(data, list | tuple):
        return pd.RangeIndex(len(data)), iter(data)
    raise TypeError(
        f"data must be a wide or long frame, or a mapping of series or fits, not "
        f"{type(data).__name__}. For one series, use diagnose."
    )


def _split_wide(frame: pd.DataFrame) -> tuple[pd.Index, Iterator[Any]]:
    if _looks_long(frame):
        raise PortcheckError(
            "The dates repeat beside a column of labels, so this frame stacks several series. "
            "Name its columns or index levels with id=, time= and value=."
        )
    return frame.columns, (_trimmed(frame.iloc[:, place]) for place in range(frame.shape[1]))


def _looks_long(frame: pd.DataFrame) -> bool:
    """Say whether the columns and index levels hold both repeated dates and labels."""
    parts = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    others = np.flatnonzero([dtype.kind in "MO" for dtype in frame.dtypes])
    parts += [pd.Index(frame.iloc[:, place]) for place in others]
    kinds = [pd.api.types.infer_dtype(part) for part in parts]
    return bool({"string", "categorical"} & set(kinds)) and any(
        kind in _DATES and part.dropna().has_duplicates
        for kind, part in zip(kinds, parts, strict=True)
    )


def _trimmed(series: pd.Series) -> pd.Series | PortcheckError:
    """Copy the part from the first value to the last, so that `fit` cannot change the frame."""
    if series.dtype.kind in "mM":
        return PortcheckError("This column holds dates, not a series. Make it the index.")
    present = np.flatnonzero(series.notna())
    if not len(present):
        return PortcheckError("The series has no values.")
    return series.iloc[present[0] : present[-1] + 1].copy()


def _split_long(frame: pd.DataFrame, names: Names) -> tuple[pd.Index, Iterator[Any]]:
    for role, name in zip(("id", "time", "value"), names, strict=True):
        if name is None or list(frame.columns).count(name) != 1:
            raise PortcheckError(
                f"A long frame needs id, time and value each to name one column, and "
                f"{role}={name!r} does not. The columns are {list(frame.columns)[:20]}."
            )
    owners, labels = pd.factorize(frame[names[0]])
    steps, times = pd.factorize(frame[names[1]], sort=True)
    if (owners < 0).any() or (steps < 0).any():
        raise PortcheckError(f"Some rows have no {names[0]!r} or no {names[1]!r}. Drop them.")
    if pd.api.types.infer_dtype(times) == "string":
        raise PortcheckError(
            f"{names[1]!r} holds text, whose order need not be that of time. Convert it with "
            "pandas.to_datetime."
        )
    order = np.lexsort((steps, owners))
    ends = np.append(0, np.cumsum(np.bincount(owners)))
    values = frame[names[2]].array

    def series() -> Iterator[Any]:
        for place, label in enumerate(labels):
            rows = order[ends[place] : ends[place + 1]]
            yield _on_times(pd.Series(values[rows], name=label), steps[rows], times)

    return pd.Index(labels, name=names[0]), series()


def _on_times(series: pd.Series, steps: np.ndarray, times: pd.Index) -> pd.Series | PortcheckError:
    """Date a series. Unless it is evenly spaced, the times that it skips become gaps."""
    if (repeats := np.flatnonzero(np.diff(steps) == 0)).size:
        return PortcheckError(f"The time {times[steps[repeats[0]]]} appears twice. Keep one row.")
    series.index = _with_frequency(times[steps])
    span = times[steps[0] : steps[-1] + 1]
    # A series that has under half of the frame's times keeps a calendar of its own.
    if len(series) < len(span) <= 2 * len(series) and not _evenly_spaced(series.index):
        series = series.reindex(_with_frequency(span))
    return _trimmed(series)


def _with_frequency(index: pd.Index) -> pd.Index:
    return pd.DatetimeIndex(index, freq="infer") if isinstance(index, pd.DatetimeIndex) else index


def _evenly_spaced(index: pd.Index) -> bool:
    if isinstance(index, pd.DatetimeIndex):
        return index.freq is not None
    steps = index.asi8 if isinstance(index, pd.PeriodIndex) else np.asarray(index)
    return len(set(np.diff(steps))) == 1
