"""Split a frame or a mapping into its series, one at a time."""

from collections.abc import Hashable, Iterator, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portcheck.data.dates import STACKED, as_dates, one_way, read_dates, time_of_day, time_order
from portcheck.data.frames import (
    as_frame,
    has_roles,
    id_columns,
    label_columns,
    time_columns,
    time_labels,
)
from portcheck.data.inputs import fault, is_number
from portcheck.data.published import tidied, within_year
from portcheck.errors import PortcheckError
from portcheck.numerics import Array

Names = tuple[Any, Hashable, Hashable]
_USUAL_NAMES = (("id", "time", "value"), ("unique_id", "ds", "y"))
_BLOCK = 1000
_ONE_SERIES = (
    "The columns are the months or quarters of a year, and each is tested apart. To test them as "
    "one series, use diagnose."
)


class Part(NamedTuple):
    """One series of a frame, from its first value to its last. Series share equal `dates`."""

    label: Hashable
    values: Array
    dates: pd.Index

    def series(self) -> pd.Series:
        """Return a copy, so that a fit cannot change the frame."""
        return pd.Series(self.values, self.dates.view(), name=self.label, copy=True)


class Panel(NamedTuple):
    """The labels of some series, and a lazy iterator of what they label.

    An item is a `Part`, a value of the user's mapping, or the PortcheckError that says why a
    series cannot be built. `notes` hold for every series, and `unread` names a value column that
    was found unaided, and then the further numeric columns, if there are any.
    """

    labels: pd.Index
    items: Iterator[Any]
    notes: tuple[str, ...] = ()
    unread: tuple[Hashable, ...] = ()


def split(data: Any, names: Names) -> tuple[pd.Index, Iterator[Any]]:
    """Return the labels and the items of `read_panel`, with each `Part` as a dated series."""
    panel = read_panel(data, names)
    return panel.labels, (item.series() if isinstance(item, Part) else item for item in panel.items)


def read_panel(data: Any, names: Names) -> Panel:
    """Split `data`. `names` gives any of the id, time and value columns of a long frame."""
    if isinstance(data, pd.Series) and data.index.nlevels > 1:
        data, names = data.to_frame("value"), (*names[:2], "value")
    frame = as_frame(data)
    if frame is None and isinstance(data, np.ndarray) and data.ndim == 2:
        frame = pd.DataFrame(data)
    if frame is not None:
        return _read_frame(tidied(frame), names) if frame.size else _split_wide(frame, frame.index)
    if any(name is not None for name in names):
        raise PortcheckError("id, time and value name the columns of a frame. Leave them out.")
    if isinstance(data, Mapping):
        return Panel(pd.Index(list(data)), iter(data.values()))
    if isinstance(data, list | tuple):
        return Panel(pd.RangeIndex(len(data)), iter(data))
    raise TypeError(
        f"data must be a wide or long frame, a series with a (series, time) index, or a mapping of "
        f"series or fits, not {type(data).__name__}. For one series, use diagnose."
    )


def flattened(frame: pd.DataFrame, names: Names = (None, None, None)) -> pd.DataFrame:
    """Return the frame with its index as columns, unless that only numbers the rows."""
    index, given = frame.index, [*_listed(names[0]), *names[1:]]
    if frame.columns.nlevels > 1:
        frame = frame.set_axis(frame.columns.to_flat_index(), axis=1)
    levels = {}
    for position, name in enumerate(index.names):
        level = index.get_level_values(position)
        wanted = index.nlevels > 1 or (name is not None and (name in given or level.has_duplicates))
        if (name is None or name not in frame) and (wanted or as_dates(level) is not None):
            levels[f"level_{position}" if name is None else name] = level
    if not levels:
        return frame
    return pd.concat([pd.DataFrame(levels), frame.reset_index(drop=True)], axis=1)


def resolve(frame: pd.DataFrame, names: Names) -> Names:
    """Find the id, time and value columns that `names` leaves out; None where there is none.

    `frame` is `flattened`. The id is a list if it takes several columns to tell series apart.
    """
    columns = list(frame.columns)
    roles = [*(("id", name) for name in _listed(names[0])), ("time", names[1]), ("value", names[2])]
    for role, name in roles:
        if name is not None and columns.count(name) != 1:
            raise PortcheckError(
                f"{role}={name!r} does not name one column. The columns are {columns[:20]}."
            )
    taken = [*_listed(names[0]), *names[1:]]
    usual = max(_USUAL_NAMES, key=lambda each: sum(name in columns for name in each))
    id, time, value = (
        name if name is not None or common in taken or columns.count(common) != 1 else common
        for name, common in zip(names, usual, strict=True)
    )
    rest = _without(frame, [*_listed(id), value])
    times = [rest.columns[position] for position in time_columns(rest)]
    if names[1] is None and times and (time is None or time_of_day(frame[time]) is not None):
        time = times[0]
    labels, used = _times(frame, time)
    rest = _without(rest, [*times, *used])
    if id is None:
        found = [rest.columns[position] for position in id_columns(rest, labels)]
        id = found if len(found) > 1 else next(iter(found), None)
    numeric = _numeric_columns(_without(rest, _listed(id)))
    if value is None and id is not None:
        value = next((name for name in ("y", "value") if name in numeric), None)
        value = numeric[0] if len(numeric) == 1 else value
    return id, time, value


def _listed(id: Any) -> list[Hashable]:
    return id if isinstance(id, list) else [] if id is None else [id]


def _without(frame: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame:
    return frame.iloc[
        :, [position for position, name in enumerate(frame.columns) if name not in names]
    ]


def _numeric_columns(frame: pd.DataFrame) -> list[Hashable]:
    others = {*label_columns(frame), *time_columns(frame)}
    return [name for position, name in enumerate(frame.columns) if position not in others]


def _times(frame: pd.DataFrame, time: Hashable) -> tuple[Any, list[Hashable]]:
    """Return the time of each row, or None, and the columns that give it."""
    if time is None:
        return None, []
    labels, used = time_labels(frame, list(frame.columns).index(time))
    return labels, list(frame.columns[used])


def _read_frame(frame: pd.DataFrame, names: Names) -> Panel:
    if names == (None,) * 3 and _floats_only(frame) and _plainly_dated(frame):
        return _split_wide(frame, frame.index)
    flat = flattened(frame, names)
    id, time, value = resolve(flat, names)
    given = any(name is not None for name in names)
    if not given and len(_listed(id)) == 1 and flat[id].head(99).is_unique and flat[id].is_unique:
        id = None  # a column that numbers the rows
    if id is None and names[2] is None:
        return _wide(frame, flat, names[1])
    if not given and not any(id == usual[0] for usual in _USUAL_NAMES):
        raise PortcheckError(
            f"This frame stacks several series, which {id!r} seems to tell apart. Name its columns "
            f"or index levels with id=, time= and value=; id={id!r} alone may do."
        )
    times, used = _times(flat, time)
    others = _numeric_columns(_without(flat, [*_listed(id), *used, value]))
    if value is None:
        raise PortcheckError(
            f"This long frame has the numeric columns {others[:20]}. Name the one to test with "
            "value=, and any that holds the time with time=."
            if others
            else f"None of the columns {list(flat.columns)[:20]} holds values. Check the "
            "separator, decimal= and thousands= with which the file was read."
        )
    panel = _split_long(flat, id, times, value)
    return panel._replace(unread=(value, *others)) if names[2] is None and others else panel


def _plainly_dated(frame: pd.DataFrame) -> bool:
    """Say at a glance that the rows are in order, and that no column is a time or an id."""
    index = frame.index
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.RangeIndex)
    return dated and index.is_monotonic_increasing and index.is_unique and not has_roles(frame)


def _wide(frame: pd.DataFrame, flat: pd.DataFrame, time: Hashable) -> Panel:
    """Split a frame of one series a column, whose times are its index or another column."""
    times = time_columns(frame)
    labels, order = frame.index, None
    if time is not None or (times and as_dates(labels) is None):
        labels, used = _times(flat, frame.columns[times[0]] if time is None else time)
        times += [position for position, name in enumerate(frame.columns) if name in used]
        if labels.dtype.kind in "iuf" and not labels.has_duplicates:
            order = np.argsort(labels.to_numpy())
        elif as_dates(labels) is None and labels.dtype.kind not in "iuf":
            raise _no_times(labels)
    if times:
        frame = frame.iloc[:, np.delete(np.arange(frame.shape[1]), times)]
    worded = [frame.columns[position] for position in label_columns(frame)]
    notes = [f"{worded[0]!r} holds labels. If they name series, pass it as id=."] if worded else []
    dates, warning = read_dates(labels)
    if dates is not None and not one_way(dates) and dates.dropna().duplicated().mean() > STACKED:
        raise PortcheckError(
            "The dates repeat, so this frame stacks several series. Add a column that tells them "
            "apart, and name it with id=."
        )
    order = time_order(labels, "This frame") if order is None else order
    if dates is not None and dates is not labels and not dates.hasnans:
        labels = _with_frequency(dates.rename(labels.name))
    if order is not None:
        frame, labels = frame.iloc[order], _with_frequency(labels[order])
    panel = _split_wide(frame, labels, order)
    return panel._replace(notes=(*filter(None, [warning]), *notes, *panel.notes))


def _split_wide(frame: pd.DataFrame, labels: pd.Index, rows: Array | None = None) -> Panel:
    rows = np.arange(len(frame)) if rows is None else rows
    spans = _Spans(labels)

    def parts() -> Iterator[Any]:
        for start in range(0, frame.shape[1], _BLOCK):
            block = frame.iloc[:, start : start + _BLOCK]
            if _floats_only(block) and not np.isinf(table := block.to_numpy().T).any():
                present = ~np.isnan(table)
                firsts, ends = present.argmax(axis=1), len(labels) - present[:, ::-1].argmax(axis=1)
                positions = zip(firsts.tolist(), ends.tolist(), present.any(axis=1), strict=True)
                for name, values, (first, end, some) in zip(block, table, positions, strict=True):
                    yield (
                        Part(name, values[first:end], spans.span(first, end)) if some else _empty()
                    )
                continue
            for name, column in block.items():
                values, faults = column_numbers(column)
                if faults:
                    yield _bad_cell(name, column, faults[0], rows[faults[0]], labels[faults[0]])
                else:
                    yield spans.part(name, values, 0)

    return Panel(frame.columns, parts(), (_ONE_SERIES,) if within_year(frame.columns) else ())


def _floats_only(frame: pd.DataFrame) -> bool:
    return bool(frame.size) and set(frame.dtypes.tolist()) == {np.dtype(float)}


def _empty() -> PortcheckError:
    return PortcheckError("The series has no values.")


def _split_long(frame: pd.DataFrame, id: Any, times: pd.Index | None, value: Hashable) -> Panel:
    if isinstance(id, list):
        owners, labels = pd.MultiIndex.from_frame(frame[id]).factorize()
        labels = labels.set_names(id)
    else:
        owners, labels = _factorize(pd.Series(value, frame.index) if id is None else frame[id])
        labels = pd.Index(labels, name=id)
    if times is None:
        times = pd.Index(pd.Series(owners).groupby(owners).cumcount())
    dates, warning = read_dates(times)
    ordered = getattr(times.dtype, "ordered", False)
    if dates is None and not ordered and pd.api.types.infer_dtype(np.asarray(times)) == "string":
        raise _no_times(times)
    steps, distinct = pd.factorize(times if dates is None else dates, sort=True)
    if (lost := (owners < 0) | (steps < 0)).any():
        raise PortcheckError(
            f"Row {lost.argmax()} has no {id!r}, or no time that can be read "
            f"({times[lost.argmax()]!r}). Correct or drop such rows."
        )
    keys = owners * len(distinct) + steps
    order = slice(None) if (np.diff(keys) >= 0).all() else np.argsort(keys, kind="stable")
    ends = np.append(0, np.cumsum(np.bincount(owners)))
    values, faults = column_numbers(frame[value])
    values, steps = values[order], steps[order]
    # Most series have a value at every time from their first to their last.
    breaks = np.diff(steps, prepend=0) != 1
    breaks[ends[:-1]] = False
    broken = np.logical_or.reduceat(breaks | np.isnan(values), ends[:-1])
    faulty = {owners[row]: row for row in sorted(faults, reverse=True)}
    spans = _Spans(_with_frequency(distinct.rename(times.name)), infer=True)

    def parts() -> Iterator[Any]:
        firsts, bounds = steps[ends[:-1]].tolist(), pairwise(ends.tolist())
        for position, (label, (start, stop)) in enumerate(
            zip(labels.tolist(), bounds, strict=True)
        ):
            if (row := faulty.get(position)) is not None:
                yield _bad_cell(label, frame[value], row, row, times[row])
            elif broken[position]:
                yield spans.scattered(label, values[start:stop], steps[start:stop])
            else:
                dates = spans.span(firsts[position], firsts[position] + stop - start)
                yield Part(label, values[start:stop], dates)

    return Panel(labels, parts(), (warning,) if warning else ())


def _factorize(column: pd.Series) -> tuple[Array, pd.Index]:
    """Give labels codes. Hashing text is slow, so only the first of each run is looked up."""
    items = np.asarray(column) if column.dtype.name in ("object", "str") else None
    if items is None or pd.api.types.infer_dtype(items, skipna=False) != "string":
        return pd.factorize(column)
    starts = np.flatnonzero(np.append(True, items[1:] != items[:-1]))
    codes, labels = pd.factorize(column.iloc[starts])
    return np.repeat(codes, np.diff(starts, append=len(items))), labels


class _Spans:
    """Stretches of a frame's times, each built once however many series have it."""

    def __init__(self, times: pd.Index, *, infer: bool = False) -> None:
        self.times = times
        self.span = lru_cache(4096)(
            lambda start, stop: _with_frequency(times[start:stop]) if infer else times[start:stop]
        )

    def part(self, label: Hashable, values: Array, start: int, dates: Any = None) -> Any:
        """Trim and date values that begin at the time numbered `start`, or have `dates`."""
        present = np.flatnonzero(~np.isnan(values))
        if not len(present):
            return _empty()
        first, stop = int(present[0]), int(present[-1]) + 1
        dates = self.span(start + first, start + stop) if dates is None else dates[first:stop]
        return Part(label, values[first:stop], dates)

    def scattered(self, label: Hashable, values: Array, steps: Array) -> Any:
        """Date a series. Unless it is evenly spaced, the times that it skips become gaps."""
        if (repeats := np.flatnonzero(np.diff(steps) == 0)).size:
            time = self.times[steps[repeats[0]]]
            return PortcheckError(f"The time {time} appears twice. Keep one row.")
        length = steps[-1] - steps[0] + 1
        if length > len(steps):
            own = _with_frequency(self.times[steps])
            # A series that has under half of the frame's times keeps a calendar of its own.
            if length > 2 * len(steps) or _evenly_spaced(own):
                return self.part(label, values, 0, own)
            values, seen = np.full(length, np.nan), values
            values[steps - steps[0]] = seen
        return self.part(label, values, int(steps[0]))


def column_numbers(column: pd.Series) -> tuple[Array, list[int]]:
    """Return a column as numbers, and the rows that are neither finite numbers nor missing.

    One word in a file makes text of its whole column, so text that spells a number is read.
    """
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        values = column.to_numpy()
        return values, np.flatnonzero(np.isinf(values)).tolist()
    items = column.to_numpy(object)
    usable = [isinstance(item, str) or is_number(item) for item in items]
    values = pd.to_numeric(np.where(usable, items, np.nan), errors="coerce").astype(float)
    return values, np.flatnonzero(~np.isfinite(values) & ~pd.isna(items)).tolist()


def _bad_cell(label: Hashable, column: pd.Series, at: int, row: int, time: Any) -> PortcheckError:
    item, where = column.iloc[at], f"row {row} of the frame ({time})"
    if is_number(item):
        return PortcheckError(
            f"The series {label!r} has an infinite value at {where}. Correct it, or replace it "
            "with NaN to mark a gap."
        )
    return PortcheckError(f"The series {label!r} {fault(item, where)}")


def _no_times(labels: pd.Index) -> PortcheckError:
    return PortcheckError(
        f"{labels.name!r} holds text such as {labels[0]!r}, which cannot be read as dates, and "
        "whose order need not be that of time. Convert it with pandas.to_datetime."
    )


def _with_frequency(index: pd.Index) -> pd.Index:
    if not isinstance(index, pd.DatetimeIndex) or index.freq is not None:
        return index
    return pd.DatetimeIndex(index, freq="infer")


def _evenly_spaced(index: pd.Index) -> bool:
    if isinstance(index, pd.DatetimeIndex):
        return index.freq is not None
    if isinstance(index, pd.CategoricalIndex):
        return len(set(np.diff(index.codes))) == 1
    steps = index.asi8 if isinstance(index, pd.PeriodIndex) else np.asarray(index)
    return len(set(np.diff(steps))) == 1
