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
_NUMBER, _FRACTION = r"(?P<number>\d+\.?\d*)", r"(?P<number>0\.\d+)"
# As in "ARIMA-lo-95", "Lo 80", "yhat_lower", "mean_ci_lower", "lower_bound" and "lower y".
_BOUND = rf"{_STEM}(?:ci_)?(?P<side>lo|hi|lower|upper)(?:[-_ ]?{_NUMBER}%?|[_ ](?:bound|ci|y))?"
# The names of quantiles: whether their number is always a percentage, and whether a model could
# have such a name too.
_QUANTILES = (
    (rf"{_STEM}q-{_NUMBER}", True, False),  # ARIMA-q-10
    (rf"(?P<stem>)p_{_NUMBER}", True, False),  # p_10
    (rf"{_STEM}(?:quantile|ql|q)_?{_FRACTION}", False, False),  # q_0.1, NHITS_ql0.1
    (rf"{_STEM}(?:quantile|q|p)_?{_NUMBER}", False, True),  # p10, lgbm_q10
    (rf"{_STEM}{_NUMBER}%", True, True),  # 10%
    (rf"{_STEM}{_FRACTION}", False, True),  # 0.1, lgbm_0.1
)
# What libraries call the point forecast beside bounds that do not name it, and its endings.
_POINT_NAMES = ("pred", "mean", "predictions", "prediction", "yhat", "forecast", "median")
_POINT_ENDINGS = ("", "-median", "_median", "-mean", "_mean")
_WINDOW_NAMES = ("h", "horizon", "lead", "fold", "window", "level_0")
# Quantiles cross on few rows, and rival models on many.
_MOST_CROSSED = 0.2
# A counter that starts again for each series or window rises by one on more rows than this.
_MOSTLY_COUNTING = 0.7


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
    columns = dict(frame.items())
    values, faults = _read_columns(columns)
    if actual not in values:
        raise PortcheckError(f"The actual values, {actual!r}, must be one column of numbers.")
    numeric = [name for name in values if name != actual]
    bounds = _bounds({name: values[name] for name in numeric})
    unused = {name: "no numbers" for name in columns if name not in values}
    for name in (name for name in numeric if name not in bounds):
        if role := _other_role(columns[name], values[name], values[actual]):
            unused[name] = role
    points = [name for name in numeric if name not in bounds and name not in unused]
    if asked is not None:
        asked = list(asked) if pd.api.types.is_list_like(asked) else [asked]
    intervals = _intervals_by_forecast(bounds, points, asked or points)
    if bounded_only:
        unused |= {name: "no interval" for name in points if name not in intervals}
    found = [name for name in numeric if name in {*points, *intervals} and name not in unused]
    chosen = _checked(found if asked is None else asked, numeric, frame.columns)
    used = {*found, *chosen, *(end for each in intervals.values() for end in _ends(each))}
    spare_bounds = {name: "part of no interval" for name in bounds if name not in used}
    unused_notes = _unused_notes(unused | spare_bounds if asked is None else spare_bounds)
    forecasts = {}
    for name in chosen:
        ends = _ends(intervals.get(name, []))
        notes = [faults[column] for column in (actual, name, *ends) if column in faults]
        if guessed := [end for end in ends if bounds[end].doubtful]:
            notes.append(f"The columns {guessed} are read as quantiles of {name!r}, not as models.")
        if asked is None:
            notes += _doubts(name, values[name], values[actual])
        forecasts[name] = Forecast(intervals.get(name, []), notes + unused_notes)
    return Roles(forecasts, values)


def _ends(intervals: Sequence[Interval]) -> list[Hashable]:
    return [end for interval in intervals for end in (interval.lower, interval.upper)]


def _read_columns(
    columns: Mapping[Hashable, pd.Series],
) -> tuple[dict[Hashable, Array], dict[Hashable, str]]:
    """Return the columns that are mostly numbers, and a note on each that has other cells."""
    values, notes = {}, {}
    for name, column in columns.items():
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


def _checked(names: list[Hashable], numeric: list[Hashable], columns: pd.Index) -> list[Hashable]:
    """Refuse forecasts that are not each one column of numbers."""
    if not names or any(name not in numeric or list(columns).count(name) > 1 for name in names):
        raise PortcheckError(
            "forecasts must name columns of numbers, apart from the actual values and any bounds, "
            f"not {names}. This frame has {numeric[:20]}."
        )
    return names


def _read_name(name: Hashable) -> _Bound | None:
    """Return what the name of a column says of it as a bound; None if it is no such name."""
    if found := re.fullmatch(_BOUND, str(name), re.IGNORECASE):
        side = "lower" if found["side"].lower().startswith("lo") else "upper"
        level = float(found["number"] or math.nan)
        return _Bound(found["stem"] or "", side, level if level < 1 else level / 100)
    for pattern, is_percent, doubtful in _QUANTILES:
        if found := re.fullmatch(pattern, str(name), re.IGNORECASE):
            number = float(found["number"])
            probability = number / 100 if is_percent or number >= 1 else number
            bound = _Bound(found["stem"] or "", "quantile", probability, doubtful)
            return bound if 0 < probability < 1 else None
    return None


def _bounds(values: Mapping[Hashable, Array]) -> dict[Hashable, _Bound]:
    """Return the bounds among some columns, less the doubtful ones that are models."""
    bounds = {name: bound for name in values if (bound := _read_name(name))}
    stems = {bound.stem for bound in bounds.values() if bound.doubtful}
    of_models = {stem for stem in stems if not _are_quantiles(stem, bounds, values)}
    return {
        name: bound
        for name, bound in bounds.items()
        if not (bound.doubtful and bound.stem in of_models)
    }


def _are_quantiles(
    stem: str, bounds: Mapping[Hashable, _Bound], values: Mapping[Hashable, Array]
) -> bool:
    """Say whether a stem's doubtful columns reach the median, have a centre and keep in order."""
    family = _quantiles(bounds, stem)
    if len(family) < 2 or not min(family) <= 0.5 <= max(family):
        return False
    has_centre = not stem or stem in values or 0.5 in family
    steps = np.diff([values[name] for name in family.values()], axis=0)
    return has_centre and bool(np.mean(steps < 0) < _MOST_CROSSED)


def _quantiles(bounds: Mapping[Hashable, _Bound], stem: str) -> dict[float, Hashable]:
    """Return the columns of one forecast's quantiles, by rising probability."""
    columns = {
        bound.probability: name
        for name, bound in bounds.items()
        if (bound.stem, bound.side) == (stem, "quantile")
    }
    return {probability: columns[probability] for probability in sorted(columns)}


def _intervals_by_forecast(
    bounds: Mapping[Hashable, _Bound], points: Sequence[Hashable], wanted: Sequence[Hashable]
) -> dict[Hashable, list[Interval]]:
    """Give each stem's intervals to its point forecast, which may be its median quantile.

    Bounds that name no forecast go to the `wanted` one, if there is just one.
    """
    by_name = {str(name): name for name in points}
    intervals: dict[Hashable, list[Interval]] = {}
    for stem in dict.fromkeys(bound.stem for bound in bounds.values()):
        names = [stem + ending for ending in _POINT_ENDINGS] if stem else _POINT_NAMES
        owners = [by_name[name] for name in names if name in by_name]
        if not owners and 0.5 in (quantiles := _quantiles(bounds, stem)):
            owners = [quantiles[0.5]]
        if not owners and not stem and len(wanted) == 1:
            owners = list(wanted)
        # A model's mean and median share its intervals, but "pred" and "mean" may be rivals.
        for owner in owners if stem else owners[:1]:
            intervals.setdefault(owner, []).extend(_intervals(bounds, stem))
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
    is_numbering = len(distinct) == len(values) and (np.diff(distinct) == 1).all()
    if is_numbering or np.mean(np.diff(values) == 1) > _MOSTLY_COUNTING:
        return "a count of rows or of time"
    off_or_on = len(distinct) == 2 and distinct[0] == 0
    on_or_blank = np.array_equal(distinct, [1]) and len(known) < len(values)
    is_sparse = np.mean(np.abs(actual) > 1) < 0.5  # then a forecast may well be zero or one
    if column.dtype.kind == "b" or ((off_or_on or on_or_blank) and not is_sparse):
        return "a flag"
    return ""


def _doubts(name: Hashable, values: Array, actual: Array) -> list[str]:
    """Return a note if a column that is tested as a forecast looks like something else."""
    known = np.isfinite(values + actual)
    values, actual = values[known], actual[known]
    mostly_zero = 2 * np.count_nonzero(actual) <= len(actual)
    if not mostly_zero and abs(np.mean(values - actual)) > np.abs(actual).mean() / 2:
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
