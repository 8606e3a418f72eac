"""Tables as they are published: with totals, footnotes and blanks, or as years by months."""

import re
from typing import Any

import numpy as np
import pandas as pd

from portcheck.data.dates import as_dates, stacked
from portcheck.data.frames import USUAL_TIMES, as_frame, has_roles
from portcheck.data.numbered_dates import are_years, first_days, part_of_year, unit_of
from portcheck.errors import PortcheckError
from portcheck.numerics import Array

_UNNAMED = re.compile(r"(Unnamed: \d+|_duplicated_\d+)?")
_TOTAL = re.compile(r"\W*((grand|sub|overall)\W?)?(totals?|sum|average|mean)\W*", re.IGNORECASE)


def tidied(data: Any) -> Any:
    """Return a pandas table without its file's blank rows and columns, totals and footnotes."""
    if isinstance(data, pd.Series) and _is_text(data.index) and data.index.nlevels == 1:
        frame = data.to_frame()
        return data if (tidy := tidied(frame)) is frame else tidy.iloc[:, 0].rename(data.name)
    if not isinstance(frame := data, pd.DataFrame) or not frame.size:
        return data
    floats = set(frame.dtypes.tolist()) == {np.dtype(float)}
    names = frame.columns[-1:] if floats and frame.shape[1] > 99 else frame.columns
    blank = [name for name in names if isinstance(name, str) and _UNNAMED.fullmatch(name)]
    _check_fields(frame)
    if blank := [name for name in blank if frame[name].isna().to_numpy().all()]:
        frame = frame.drop(columns=blank)
    in_index = frame.index.nlevels == 1 and (_is_text(frame.index) or frame.index.hasnans)
    in_columns = isinstance(frame.index, pd.RangeIndex) and (not floats or has_roles(frame))
    if not (in_index or in_columns) or not frame.size:
        return frame
    cells = frame.set_axis(range(frame.shape[1]), axis=1)
    kept = _observations(cells.assign(label=frame.index) if in_index else cells, frame, in_index)
    if len(kept) == len(frame):
        return frame
    frame = frame.iloc[kept].apply(_as_numbers)
    return frame.set_axis(_as_numbers(frame.index)) if in_index else frame.reset_index(drop=True)


def _is_text(labels: Any) -> bool:
    return bool(labels.dtype.kind in "OU" and isinstance(next(iter(labels[:1]), None), str))


def _check_fields(frame: pd.DataFrame) -> None:
    """Refuse a file that pandas has cut at the wrong places."""
    name, in_index = str(frame.columns[0]), frame.index.name is None and _is_text(frame.index)
    mark = re.search("[;\t|]", name) if frame.shape[1] == 1 else None
    if mark and (in_index or _is_text(frame.iloc[:, 0])):
        raise PortcheckError(
            f"The table has the one column {name!r}. Read its file with sep={mark[0]!r}, and with "
            'decimal="," if its numbers have commas.'
        )
    numeric = in_index and name.lower() in USUAL_TIMES and frame.dtypes.iloc[0].kind in "iuf"
    if numeric and as_dates(frame.index) is not None and as_dates(frame.iloc[:, 0]) is None:
        raise PortcheckError(
            f"The dates are in the index and numbers are under {name!r}, so the file's rows have "
            "more fields than its header. Quote any numbers with commas, or read it with "
            "index_col=False."
        )


def _observations(cells: pd.DataFrame, frame: pd.DataFrame, in_index: bool) -> Array:
    """Return the rows that are neither blank nor, at either end, a total or a footnote."""
    if not (in_index or has_roles(frame) or any(each.kind in "OUM" for each in cells.dtypes)):
        return np.arange(len(cells))  # with no times, a blank row is a gap
    rows = np.flatnonzero(cells.notna().any(axis=1))

    def is_aside(row: int) -> bool:
        filled = cells.iloc[row].dropna()
        words = {name: cell for name, cell in filled.items() if isinstance(cell, str)}
        if len(filled) == len(words) == 1:
            return (
                bool(re.search(r"[^\W\d]{4}", filled.iloc[0]))
                and as_dates(pd.Index(filled)) is None
            )
        totals = (name for name, cell in words.items() if _TOTAL.fullmatch(cell))
        return any((cells[name] == words[name]).sum() == 1 for name in totals)

    for end, rest in ((-1, slice(-1)), (0, slice(1, None))):
        while len(rows) > 1 and is_aside(rows[end]):
            rows = rows[rest]
    return rows


def _as_numbers(column: Any) -> Any:
    """Undo what a word or a blank did to a column of numbers."""
    numbers = pd.to_numeric(column, errors="coerce") if _is_text(column) else column
    if numbers.dtype.kind not in "iuf" or (numbers.isna() != column.isna()).any():
        return column
    return numbers.astype(int) if (np.asarray(numbers, float) % 1 == 0).all() else numbers


def within_year(names: Any) -> tuple[list[int], Array] | None:
    """Find all twelve months or all four quarters: return their positions and first months."""
    if not 4 <= len(names) <= 30:
        return None
    numbered = {name for name in map(str, names) if name.isdigit()} == {*map(str, range(1, 13))}
    unit = unit_of(names.name) or ("month" if numbered else None)
    parts = [part_of_year([name], unit) for name in names]
    for kind, count in (("month", 12), ("quarter", 4)):
        found = {at: part[1][0] for at, part in enumerate(parts) if part and part[0] == kind}
        if sorted(found.values()) == [*range(1, count + 1)]:
            return [*found], (np.array([*found.values()]) - 1) * 12 // count + 1
    return None


def as_one_series(data: Any) -> Any:
    """Return a table of years by months or quarters as a dated series, and anything else as it is.

    Further columns, such as a yearly mean, are left out.
    """
    if (frame := as_frame(data)) is None or frame.shape[1] < 3 or frame.columns.nlevels > 1:
        return data
    frame = tidied(frame)
    if within_year(frame.columns) is None and len(frame) <= 30:  # months may run down the side
        side = (
            frame.set_index(frame.columns[0])
            if frame.index.equals(pd.RangeIndex(len(frame)))
            else frame
        )
        frame = side.T if _years(side.columns) is not None else frame
    if (found := within_year(frame.columns)) is None:
        return data
    positions, months = found
    others = (frame.iloc[:, at] for at in range(frame.shape[1]) if at not in positions)
    years = next((each for each in map(_years, (frame.index, *others)) if each is not None), None)
    if years is None and not isinstance(frame.columns[positions[0]], str):
        return data
    if years is None and (len(months) == 4 or str(frame.columns[positions[0]])[-1].isdigit()):
        return data  # Q1 to Q4, or M1 to M12, may be four questions or twelve machines
    if years is None or (months[0] > 1 and (np.diff(months) % 12 == 12 // len(months)).all()):
        raise PortcheckError(
            "This table of months or quarters is one series, but its calendar years are not told. "
            "Give it a column of them, or melt it into a date and a value on each row."
        )
    if len(set(years)) < len(years):
        raise stacked("This table")
    dates = first_days(years.repeat(len(months)), np.tile(months, len(years)))
    return pd.Series(frame.iloc[:, positions].to_numpy().ravel(), dates).sort_index()


def _years(labels: Any) -> Array | None:
    """Return labels as years, if they are whole ones or are dates a year apart."""
    if (dates := as_dates(pd.Index(labels))) is not None:
        return dates.year.to_numpy() if dates.year.is_unique else None
    numbers = pd.to_numeric(np.asarray(labels, dtype=object), errors="coerce")
    return numbers if are_years(numbers) and not (numbers % 1).any() else None
