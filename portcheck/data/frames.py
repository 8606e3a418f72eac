"""Frames of any library as pandas frames, and which of their columns hold times and labels."""

import re
from typing import Any

import numpy as np
import pandas as pd

from portcheck.data.dates import STACKED, as_dates, names_series, one_way, time_of_day
from portcheck.data.numbered_dates import from_parts, unit_of
from portcheck.errors import PortcheckError

USUAL_TIMES = ("time", "ds", "date", "datetime", "timestamp")
_TIME_NAMES = re.compile(
    r"ds|t|(date|time)[_ ]?(time|stamp|idx|index)?|year|yr|quarter|month|week|day|period|step|index"
    r"|unnamed: 0|"
)


def as_frame(data: Any) -> pd.DataFrame | None:
    """Return a frame of pandas, polars, Arrow or darts as pandas'; None for anything else."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, np.ndarray | pd.Series | list | tuple):
        return pd.DataFrame(data) if getattr(getattr(data, "dtype", 0), "names", 0) else None
    if hasattr(data, "time_index") and hasattr(data, "to_dataframe"):
        return data.to_dataframe()
    if hasattr(data, "column_names"):
        return data.to_pandas()
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):
        data = data.collect()
    if not hasattr(data, "columns"):
        return None
    return pd.DataFrame({name: _column(data[name]) for name in data.columns})


def _column(values: Any) -> Any:
    """Convert without pyarrow, which polars' own to_pandas() needs."""
    array = np.asarray(values)
    if zone := getattr(values.dtype, "time_zone", None):
        return pd.DatetimeIndex(array, tz="UTC").tz_convert(zone)
    return array


def is_time_name(name: Any) -> bool:
    """Say whether a column is named as times, or the numbers of rows, are."""
    return bool(_TIME_NAMES.fullmatch(str(name).strip().lower()))


def has_roles(frame: pd.DataFrame) -> bool:
    """Say whether any column is named as times, or the labels of series, are."""
    names = (name.strip().lower() for name in frame.columns.tolist() if isinstance(name, str))
    return any(is_time_name(name) or names_series(name) for name in names)


def time_columns(frame: pd.DataFrame) -> list[int]:
    """Return the positions of the columns that hold times, the likeliest first.

    They hold dates, or are named as times are and hold numbers that count along the rows.
    """
    dated, counted = [], []
    floats = [dtype == np.dtype(float) for dtype in frame.dtypes]
    for position, name in enumerate(frame.columns):
        named = is_time_name(name)
        if floats[position] and not named:
            continue
        column = frame.iloc[:, position]
        if as_dates(column) is not None:
            dated.append(position)
        elif named and column.dtype.kind in "iuf" and _counts(column):
            counted.append(position)
    names = [str(name).lower() for name in frame.columns]
    dated.sort(
        key=lambda position: (names[position] not in USUAL_TIMES, names[position] == "cutoff")
    )
    counted.sort(key=lambda position: names[position] in ("", "index", "unnamed: 0"))
    found = [*dict.fromkeys(dated + _joined(frame)[1] + counted)]
    return found or _grid_time(frame) or _counter(frame)


def _joined(frame: pd.DataFrame) -> tuple[pd.Index | None, list[int]]:
    """Return the dates that a column of years gives with its weeks or months, and those columns."""
    units = {unit: at for at, name in enumerate(frame.columns[:50]) if (unit := unit_of(name))}
    dates = from_parts({unit: frame.iloc[:, at] for unit, at in units.items()})
    if dates is not None and _are_fiscal(dates):
        raise PortcheckError(
            "The months run on in order, but the year does not change in January: it seems to be a "
            "fiscal one. Give each row its calendar date."
        )
    return dates, [] if dates is None else [*units.values()]


def _are_fiscal(dates: pd.Index) -> bool:
    """Say whether months or quarters keep to their order, but for a year back and forth."""
    if dates.hasnans or len(dates) < 3 or not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
        return False
    steps = np.diff(12 * dates.year + dates.month)
    usual = np.median(steps)
    jumps = (np.count_nonzero(steps == usual + each) for each in (-12, 12))
    return bool(abs(usual) in (1, 3) and not ((steps - usual) % 12).any() and min(jumps) > 1)


def _counter(frame: pd.DataFrame) -> list[int]:
    """Find whole numbers, of any name, that rise or fall by one fixed step."""
    for position, dtype in enumerate(frame.dtypes if len(frame) > 3 else ()):
        if dtype.kind in "iu":
            moves = np.diff(frame.iloc[:, position].to_numpy(float, na_value=np.nan))
            if moves[0] and (moves == moves[0]).all():
                return [position]
    return []


def _grid_time(frame: pd.DataFrame) -> list[int]:
    """Find whole numbers, of any name, that form a grid of series and times with another column."""
    keys = {
        position: frame.iloc[:, position]
        for position, dtype in enumerate(frame.dtypes)
        if dtype.kind in "iuOU"
    }
    found = []
    for position, column in keys.items():
        if column.dtype.kind in "OU" or names_series(column.name) or not _counts(column):
            continue
        count = column.nunique()
        if 10 <= count <= len(frame) / 2 and any(
            count * other.nunique() <= 2 * len(frame)
            and not pd.MultiIndex.from_arrays([column, other]).has_duplicates
            for other in keys.values()
        ):
            found.append(position)
    # Where both would do, the series come one after another.
    return sorted(found, key=lambda position: keys[position].is_monotonic_increasing)[:1]


def _counts(column: pd.Series) -> bool:
    """Say whether numbers run one way, or lie on an even grid as the times of a panel do."""
    values = column.to_numpy(float, na_value=np.nan)
    moves = np.diff(values)
    if len(values) < 3 or np.isnan(values).any() or not moves.any():
        return False
    steps = np.diff(np.unique(values))
    if (moves >= 0).all() or (moves <= 0).all():  # a price called "index" may do that too
        return column.name != "index" or bool(np.allclose(steps, steps[0]))
    counts = np.unique(values, return_counts=True)[1]
    return bool(np.allclose(steps, steps[0]) and np.mean(counts == counts.max()) > 0.3)


def time_labels(frame: pd.DataFrame, position: int) -> tuple[pd.Index, list[int]]:
    """Return a time column as an index, and the positions of the columns that went into it.

    A date that repeats is joined with a column of times of day, and a year with its months.
    """
    labels = pd.Index(frame.iloc[:, position])
    dates, parts = _joined(frame)
    if dates is not None and position in parts:
        return dates, parts
    repeats = labels[:1000].has_duplicates or labels.has_duplicates
    if repeats and isinstance(dates := as_dates(labels), pd.DatetimeIndex):
        for other in range(frame.shape[1]):
            clock = None if other == position else time_of_day(frame.iloc[:, other])
            if clock is not None and (dates == dates.normalize()).all():
                return (dates + clock).rename(labels.name), [position, other]
    return labels, [position]


def label_columns(frame: pd.DataFrame) -> list[int]:
    """Return the positions of the columns of words or categories, as opposed to faulty numbers."""
    return [
        position
        for position, dtype in enumerate(frame.dtypes)
        if dtype.kind in "OU"
        and (dtype.name == "category" or not _numeric(frame.iloc[:, position]))
    ]


def _numeric(column: pd.Series) -> bool:
    if names_series(column.name):
        return False
    sample = column.dropna().iloc[:: len(column) // 200 + 1].astype(str).str.replace(",", "")
    return not len(sample) or pd.to_numeric(sample, errors="coerce").notna().mean() > 0.5


def id_columns(frame: pd.DataFrame, times: pd.Index | None) -> list[int]:
    """Return the positions of the columns that tell stacked series apart; none if it is not long.

    `frame` holds no time column.
    """
    labels = label_columns(frame)
    whole = [
        position
        for position, (name, dtype) in enumerate(frame.dtypes.items())
        if position not in labels and (dtype.kind in "iubO" or names_series(name))
    ]
    candidates = [
        position
        for position in labels + whole
        if 1 < frame.iloc[:, position].nunique() <= len(frame) / 2
    ]
    candidates.sort(key=lambda position: not names_series(frame.columns[position]))
    if not candidates:
        return []
    first = frame.iloc[:, candidates[0]]
    # Sales may be called "store" too, but they do not come in blocks.
    named = names_series(first.name) and (
        candidates[0] in labels or str(first.name).lower().endswith("id") or _in_blocks(first)
    )
    if named and (times is None or not times.has_duplicates):
        return candidates[:1]
    worded = [position for position in candidates if position in labels]
    if times is None or times.duplicated().mean() <= STACKED:
        turns = times is None or not one_way(times)
        return [position for position in worded if turns and _in_blocks(frame.iloc[:, position])][
            :1
        ]
    codes = pd.factorize(times)[0]
    for positions in [*([position] for position in candidates), worded, candidates[:2]]:
        keys = frame.iloc[:, positions].set_axis(range(len(positions)), axis=1).assign(time=codes)
        if positions and keys.duplicated().mean() <= STACKED and _few(keys.iloc[:, :-1], codes):
            return positions
    return candidates[:1] if named else worded[:1]


def _few(keys: pd.DataFrame, codes: Any) -> bool:
    """Say whether there are about as many labels as rows at the busiest time, as counts are not."""
    return bool(len(keys.drop_duplicates()) <= 4 * np.bincount(codes[codes >= 0]).max())


def _in_blocks(column: pd.Series) -> bool:
    codes = pd.factorize(column)[0]
    return bool((np.diff(codes) >= 0).all())
