"""Read dates, however they are held, and find the time order of the rows."""

import re
from typing import Any

import numpy as np
import pandas as pd

from portcheck.data.numbered_dates import (
    MONTHS,
    are_year_codes,
    are_years,
    from_numbers,
    from_parts,
    unit_of,
)
from portcheck.data.written_dates import Reading, from_text
from portcheck.errors import PortcheckError
from portcheck.numerics import Array

# Beyond this share of repeated dates, the rows are several series and not one with slips.
STACKED = 0.05
_SERIES_NAMES = re.compile(r"(.*[_ ])?id|series|entity|ticker|symbol|firm|country|store|item|sku")
_WITHIN_DAY = re.compile(r".*(hour|minute|period|interval|slot).*|hr|time")
_TIMELIKE = re.compile(
    r"(?<!\d)(1[89]|20)\d\d(?!\d)|\d[-/.:]\d|^(fy|[qhw]|wk|week) ?\d|\d[qh]\d"
    rf"|\b({'|'.join(MONTHS)})"
)
_CALENDAR_WORDS = re.compile(
    r"\W*(fy)?\d.*|q\d|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)"
    r"(uary|ruary|ch|il|e|y|ust|tember|ober|ember|.*day)?|(train|test|val|week|day|year).*"
)


def as_dates(labels: Any) -> pd.Index | None:
    """Return labels as a DatetimeIndex or a PeriodIndex, or None if they are not dates.

    A missing or faulty date becomes NaT. Plain numbers and other labels are not dates.
    """
    return read_dates(labels)[0]


def read_dates(labels: Any) -> Reading:
    """Return `as_dates`, and a warning if text could have been read another way."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels, ""
    if labels is None or isinstance(labels, pd.RangeIndex) or not len(labels):
        return None, ""
    if isinstance(labels, pd.MultiIndex):
        return _from_levels(labels)
    if getattr(labels, "dtype", None) in (np.dtype(float), np.dtype(int)):
        return from_numbers(np.asarray(labels)), ""
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels, tupleize_cols=False)
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        values = np.asarray(index, dtype=object)  # out of categories, Arrow or nullable types
        kind = pd.api.types.infer_dtype(values)
        if kind == "string":
            return from_text(values)
        if kind in ("integer", "floating") and not index.hasnans:
            return from_numbers(values.astype(float)), ""
        index = _from_objects(values, kind)
    return pd.Timestamp("2001") + index if isinstance(index, pd.TimedeltaIndex) else index, ""


def _from_objects(values: Array, kind: str) -> pd.Index | None:
    if kind == "period":
        return pd.PeriodIndex(values)
    if kind.startswith("timedelta"):
        return pd.to_timedelta(values)
    if not kind.startswith("date"):
        return None
    zones = {str(zone): zone for value in values if (zone := getattr(value, "tzinfo", None))}
    dates = pd.to_datetime(values, utc=bool(zones), errors="coerce")
    return dates.tz_convert(*zones.values()) if len(zones) == 1 else dates


def _from_levels(index: pd.MultiIndex) -> Reading:
    """Read the level that holds dates, with any level that holds the time of day."""
    levels = [index.get_level_values(position) for position in range(index.nlevels)]
    named = {unit: level for level in levels if (unit := unit_of(level.name))}
    if (joined := from_parts(named)) is not None:
        return joined, ""
    readings = [read_dates(level) for level in levels if level.dtype.kind != "m"]
    dated = [reading for reading in readings if reading[0] is not None]
    if not dated:
        return None, ""
    dates, warning = max(dated, key=lambda reading: reading[0].nunique())  # type: ignore[union-attr]
    for level in levels if dates.has_duplicates else ():  # type: ignore[union-attr]
        if (clock := time_of_day(level)) is not None and isinstance(dates, pd.DatetimeIndex):
            return dates + clock, warning
        if level.dtype.kind in "iu" and _WITHIN_DAY.fullmatch(str(level.name).lower()):
            return None, ""  # steps within the day, of a length that is not told
    return dates, warning


def unread(labels: Any) -> str:
    """Return a note if labels that give no calendar look as if they were meant to be times."""
    if labels is None or isinstance(labels, pd.RangeIndex) or len(labels) < 3:
        return ""
    advice = (
        "Convert them with pandas.to_datetime (see format=, unit= and origin=), or pass period=."
    )
    if (dates := as_dates(labels)) is not None:
        if not dates.hasnans:
            return ""
        example, advice = labels[dates.isna().argmax()], "Correct or drop that row."
    elif labels.dtype.kind in "iuf":
        example, named = labels[1], re.search("date|time|ds$", str(labels.name).lower())
        if are_years(labels):
            timelike = (labels % 1).any() or labels.duplicated().mean() > STACKED
        else:
            timelike = labels.min() > (2e4 if named else 1e8) or are_year_codes(labels)
        if not timelike:
            return ""
    else:
        example = labels[len(labels) // 2]
        if not all(_TIMELIKE.search(str(each).lower()) for each in (example, labels[1])):
            return ""
    return (
        f"Labels such as {str(example)!r} look like times but were not understood, so the rows "
        f"stay in their order and give no season. {advice}"
    )


def time_of_day(labels: Any) -> pd.Index | None:
    """Return the time since midnight, if the labels are times of day or are called hours."""
    if labels.dtype.kind == "m":
        return pd.TimedeltaIndex(labels)
    if labels.dtype.kind in "iu":
        hours = str(labels.name).lower() in ("hour", "hr")
        return pd.to_timedelta(np.asarray(labels), unit="h") if hours else None
    if not re.fullmatch(r"\d\d?:\d\d(:[\d.]+)?( ?[AaPp][Mm])?", str(np.asarray(labels[:1])[0])):
        return None
    times = from_text(np.array([f"2001-01-01 {label}" for label in labels], dtype=object))[0]
    return None if times is None else times - pd.Timestamp("2001")


def time_order(labels: Any, what: str) -> Array | None:
    """Return the rows from oldest to newest, or None if they are so already or have no dates.

    Labels that stack several series are refused.
    """
    dates = as_dates(labels)
    if isinstance(labels, pd.MultiIndex) and _stacks(labels, dates):
        raise stacked(what)
    if dates is None or dates.is_monotonic_increasing:
        return None
    if dates.hasnans:
        if dates is not labels and dates.dropna().is_monotonic_increasing:
            return None  # a stray label among dates that are in order
        position = int(dates.isna().argmax())
        raise PortcheckError(
            f"{what} has a missing time, or one that cannot be read, at position {position} "
            f"({np.asarray(labels, dtype=object)[position]!r}). Correct or drop that row."
        )
    rows = np.arange(len(dates))
    if _runs_forward(dates):
        return None
    if _runs_forward(dates[::-1]):
        return rows[::-1]
    if dates.duplicated().mean() > STACKED:
        raise stacked(what)
    return np.argsort(dates.asi8, kind="stable")


def check_order(labels: Any, what: str) -> None:
    """Refuse the labels of rows that a model was fitted to, unless they are in time order."""
    if time_order(labels, what) is not None:
        raise PortcheckError(
            f"{what} has dates that are not sorted, so its lags mean nothing. Put the oldest row "
            "first, before any fit: convert text with pandas.to_datetime, then use sort_index()."
        )


def stacked(what: str) -> PortcheckError:
    """Return the refusal of several series that were passed as one."""
    return PortcheckError(
        f"{what} stacks several series, so its lags would cross from one to another. Use "
        "diagnose_many, which tests each apart. If it is one series, give it one row for each time."
    )


def one_way(times: pd.Index) -> bool:
    """Say whether the rows run oldest first or newest first."""
    return bool(times.is_monotonic_increasing or times.is_monotonic_decreasing)


def _runs_forward(dates: pd.Index) -> bool:
    """Say whether time never goes back, but for the hour that a local clock repeats in autumn."""
    if dates.is_monotonic_increasing or not isinstance(dates, pd.DatetimeIndex):
        return bool(dates.is_monotonic_increasing)
    back = np.flatnonzero(dates[1:] < dates[:-1])
    return bool(
        len(back) <= dates.year.nunique()
        and (dates[back] - dates[back + 1] < pd.Timedelta(hours=1)).all()
        and dates.duplicated()[back + 1].all()
    )


def _stacks(index: pd.MultiIndex, dates: pd.Index | None) -> bool:
    """Say whether one level tells several series apart, while another is their time."""
    levels = [index.get_level_values(position) for position in range(index.nlevels)]
    varied = [level for level in levels if level.nunique() > 1]
    if len(varied) < 2:
        return False
    if any(names_series(level.name) and level.has_duplicates for level in varied):
        return True
    if dates is not None:
        worded = any(_holds_names(level) for level in varied)
        if dates.duplicated().mean() > STACKED:
            return index.nunique() > dates.nunique()
        # Series on different dates: each runs forward in its own block.
        return worded and not one_way(dates) and bool(np.mean(np.diff(dates.asi8) > 0) > 0.9)
    first, last = varied[0], varied[-1]
    if last.dtype.kind not in "iuf" or not last.has_duplicates:
        return False
    return _holds_names(first) or are_years(last)


def names_series(name: Any) -> bool:
    """Say whether a column or a level is called as the labels of series are."""
    return bool(_SERIES_NAMES.fullmatch(str(name).lower()))


def _holds_names(level: pd.Index) -> bool:
    return isinstance(level[0], str) and not _CALENDAR_WORDS.fullmatch(level[0].lower())
