"""The role of each column in a frame of forecasts: a forecast, a bound of one, or neither."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portcheck.data.frames import is_time_name
from portcheck.data.panels import column_numbers
from portcheck.errors import PortcheckError
from portcheck.numerics import Array

_STEM = r"(?:(?P<stem>.+?)[-_ ])??"
_NUMBER = r"\d+\.?\d*"
# As in "ARIMA-lo-95", "yhat_lower" and "lower_bound".
_BOUND = re.compile(
    rf"{_STEM}(?P<side>(?:lo|hi)(?=[-_]\d)|lower|upper)(?:[-_](?P<percent>{_NUMBER})|_bound)?"
)
# As in "ARIMA-q-10", "NHITS_ql0.1", "q_0.1", "p10" and "0.1".
_QUANTILE = re.compile(rf"{_STEM}(?P<mark>quantile|ql|[qpQP])?(?P<gap>[-_]?)(?P<number>{_NUMBER})")
# What libraries call the point forecast beside bounds that do not name it, and its endings.
_POINT_NAMES = ("pred", "mean", "predictions", "prediction", "yhat", "forecast", "median")
_POINT_ENDINGS = ("", "-median", "_median", "-mean", "_mean")
_WINDOW_NAMES = ("h", "horizon", "lead", "fold", "window", "level_0")
# Quantiles cross on few rows, and rival models on many.
_MOST_CROSSED = 0.2


class Interval(NamedTuple):
    """The level of an interval, or NaN, and the columns of its bounds."""

    level: float
    lower: Hashable
    upper: Hashable


class Forecast(NamedTuple):
    """The intervals around a column of forecasts, and the notes for its report."""

    intervals: list[Interval]
    notes: list[str]


class Roles(NamedTuple):
    """Each forecast under the name of its column, and the values of every column of numbers."""

    forecasts: dict[Hashable, Forecast]
    values: dict[Hashable, Array]


class _Bound(NamedTuple):
    """A column that is named as a bound, or as a quantile, of the forecast called `stem`."""

    stem: str
    # "lower", "upper" or "quantile"; and the interval's level, or the quantile's probability.
    side: str
    probability: float
    # Whether a model could have such a name too, as "AR_p2" or "0.1".
    doubtful: bool = False


def is_bound(name: Hashable) -> bool:
    """Say whether a column's name leaves no doubt that it is a bound or a quantile."""
    bound = _read_name(name)
    return bound is not None and not bound.doubtful


def column_roles(
    frame: pd.DataFrame, actual: Hashable, asked: Any, *, bounded_only: bool = False
) -> Roles:
    """Give a role to each column of a frame without its ids, times and cutoffs.

    Unless some are `asked` for, the forecasts are all the numbers that have no other role; if
    `bounded_only`, those of them that have an interval.
    """
    values, faults = _read_columns(frame)
    if actual not in values:
        raise PortcheckError(f"The actual values, {actual!r}, must be one column of numbers.")
    numeric = [name for name in values if name != actual]
    bounds = _bounds({name: values[name] for name in numeric})
    unused = {name: "no numbers" for name in frame if name not in values}
    for name in numeric:
        if name not in bounds and (role := _other_role(frame[name], values[name], values[actual])):
            unused[name] = role
    points = [name for name in numeric if name not in bounds and name not in unused]
    intervals = _intervals_by_forecast(bounds, points)
    if bounded_only:
        unused |= {name: "no interval" for name in points if name not in intervals}
    found = [name for name in numeric if name in {*points, *intervals} and name not in unused]
    paired = {end for each in intervals.values() for _, *ends in each for end in ends}
    unused |= {name: "part of no interval" for name in bounds if name not in {*paired, *found}}
    forecasts = {}
    for name in _chosen(asked, found, numeric, frame.columns):
        own = intervals.get(name, [])
        read = [actual, name, *(end for _, *ends in own for end in ends)]
        notes = [faults[column] for column in read if column in faults]
        if asked is None:
            notes += _doubts(name, values[name], values[actual]) + _unused_notes(unused)
        forecasts[name] = Forecast(own, notes)
    return Roles(forecasts, values)


def _read_columns(frame: pd.DataFrame) -> tuple[dict[Hashable, Array], dict[Hashable, str]]:
    """Return the columns that are mostly numbers, and a note on each that has other cells."""
    values, notes = {}, {}
    for name, column in frame.items():
        if column.dtype.kind in "mM":
            continue
        numbers, faults = column_numbers(column)
        words = [row for row in faults if np.isnan(numbers[row])]  # infinity is refused later
        if 2 * len(words) > column.count():
            continue
        values[name] = numbers.astype(float)
        if words:
            notes[name] = (
                f"Cells of {name!r} that are not numbers ({len(words)}) are left out, the first "
                f"{column.iloc[words[0]]!r} in row {words[0]}."
            )
    return values, notes


def _chosen(
    asked: Any, found: list[Hashable], numeric: list[Hashable], columns: pd.Index
) -> list[Hashable]:
    """Return the columns that were asked for, or else those found."""
    names = found
    if asked is not None:
        names = list(asked) if pd.api.types.is_list_like(asked) else [asked]
    if not names or any(name not in numeric or list(columns).count(name) > 1 for name in names):
        raise PortcheckError(
            f"forecasts must name columns of numbers, apart from the actual values, not {names}. "
            f"This frame has {numeric[:20]}."
        )
    return names


def _read_name(name: Hashable) -> _Bound | None:
    """Return what the name of a column says of it as a bound; None if it is no such name."""
    if found := _BOUND.fullmatch(str(name)):
        side = "lower" if found["side"].startswith("lo") else "upper"
        return _Bound(found["stem"] or "", side, float(found["percent"] or math.nan) / 100)
    if not (found := _QUANTILE.fullmatch(str(name))):
        return None
    stem, mark, number = found["stem"] or "", found["mark"], found["number"]
    is_fraction = number.startswith("0.") and (mark, found["gap"]) not in (("p", "_"), ("q", "-"))
    probability = float(number) if is_fraction else float(number) / 100
    if not (0 < probability < 1 and (mark or (is_fraction and not stem))):
        return None
    # These are the forms of skforecast and of statsforecast.
    is_known = (not stem and found["gap"] == "_") or (mark, found["gap"]) == ("q", "-")
    return _Bound(stem, "quantile", probability, not (mark and (is_fraction or is_known)))


def _bounds(values: Mapping[Hashable, Array]) -> dict[Hashable, _Bound]:
    """Return the bounds among some columns.

    Doubtful names count if their quantiles lie on both sides of the median, and keep their order.
    """
    bounds = {name: bound for name in values if (bound := _read_name(name))}
    for stem in {bound.stem for bound in bounds.values() if bound.doubtful}:
        family = _quantiles(bounds, stem)
        steps = np.diff([values[name] for name in family.values()], axis=0)
        straddles = min(family) < 0.5 < max(family)
        if not (straddles and np.mean(steps < 0) < _MOST_CROSSED):
            bounds = {
                name: bound
                for name, bound in bounds.items()
                if not (bound.doubtful and bound.stem == stem)
            }
    return bounds


def _quantiles(bounds: Mapping[Hashable, _Bound], stem: str) -> dict[float, Hashable]:
    """Return the columns of one forecast's quantiles, by rising probability."""
    columns = {
        bound.probability: name
        for name, bound in bounds.items()
        if (bound.stem, bound.side) == (stem, "quantile")
    }
    return {probability: columns[probability] for probability in sorted(columns)}


def _intervals_by_forecast(
    bounds: Mapping[Hashable, _Bound], points: Sequence[Hashable]
) -> dict[Hashable, list[Interval]]:
    """Give each stem's intervals to its point forecast, which may be its median quantile."""
    by_name = {str(name): name for name in points}
    intervals: dict[Hashable, list[Interval]] = {}
    for stem in dict.fromkeys(bound.stem for bound in bounds.values()):
        names = [stem + ending for ending in _POINT_ENDINGS] if stem else _POINT_NAMES
        owners = [by_name[name] for name in names if name in by_name]
        if not owners and 0.5 in (quantiles := _quantiles(bounds, stem)):
            owners = [quantiles[0.5]]
        if not owners and not stem and len(points) == 1:
            owners = list(points)
        if owners:
            intervals.setdefault(owners[0], []).extend(_intervals(bounds, stem))
    return intervals


def _intervals(bounds: Mapping[Hashable, _Bound], stem: str) -> list[Interval]:
    """Pair a stem's bounds by their level, and its quantiles from the outside in."""
    own = {name: bound for name, bound in bounds.items() if bound.stem == stem}
    # NaN is no key, so an unstated level goes by its text.
    uppers = {str(bound.probability): name for name, bound in own.items() if bound.side == "upper"}
    pairs = [
        Interval(bound.probability, name, uppers[str(bound.probability)])
        for name, bound in own.items()
        if bound.side == "lower" and str(bound.probability) in uppers
    ]
    quantiles = _quantiles(own, stem)
    tails = list(quantiles)
    for low, high in zip(tails[: len(tails) // 2], reversed(tails), strict=False):
        pairs.append(Interval(round(high - low, 10), quantiles[low], quantiles[high]))
    return [pair for pair in pairs if not (pair.level <= 0 or pair.level >= 1)]


def _other_role(column: pd.Series, values: Array, actual: Array) -> str:
    """Name what a column of numbers is, if it cannot be a forecast of the `actual` values."""
    known = values[~np.isnan(values)]
    distinct = np.unique(known)
    if not len(known):
        return "empty"
    if is_time_name(column.name) or str(column.name).lower() in _WINDOW_NAMES:
        return "a count of rows or of time"
    if len(distinct) == len(values) and (np.diff(distinct) == 1).all() and distinct[0] in (0, 1):
        return "a count of rows or of time"
    is_binary = np.array_equal(distinct, [0, 1])
    if column.dtype.kind == "b" or (is_binary and np.mean(np.abs(actual) > 1) > 0.5):
        return "a flag"
    return ""


def _doubts(name: Hashable, values: Array, actual: Array) -> list[str]:
    """Return a note if a column that is tested as a forecast looks like something else."""
    actual = actual[np.isfinite(actual)]
    values = values[np.isfinite(values)]
    if not (len(actual) and len(values)):
        return []
    (low, high), (least, most) = (np.quantile(each, [0.1, 0.9]) for each in (values, actual))
    if high < least or low > most:
        reason = "it lies far from the actual values"
    elif np.array_equal(np.unique(values), [0, 1]) and not np.isin(actual, [0, 1]).all():
        reason = "it holds only zeros and ones"
    else:
        return []
    return [f"The column {name!r} may be no forecast, as {reason}. If so, leave it out."]


def _unused_notes(unused: Mapping[Hashable, str]) -> list[str]:
    if not unused:
        return []
    named = ", ".join(f"{name!r} ({role})" for name, role in unused.items())
    return [f"Columns that are not used: {named}."]
