"""Forecast intervals: their checks, and the columns in which the libraries write them."""

import math
import re
from collections.abc import Collection, Hashable, Iterable
from numbers import Real
from typing import TypeVar

import numpy as np

from portcheck.errors import OptionError, PortcheckError
from portcheck.model.adapter import ModelAdapter, amended, residuals_of
from portcheck.model.residuals import Bounds

_Adapter = TypeVar("_Adapter", bound=ModelAdapter)
# The names of bounds and quantiles in statsforecast, prophet and skforecast.
_BOUND = re.compile(r"(-(lo|hi)-[\d.]+|_lower|_upper|^(lower|upper)_bound|^[qp]_\d[\d.]*)$")


def coverage_level(name: str, level: object) -> float:
    """Return the probability that an interval is meant to cover."""
    if isinstance(level, Real) and 0 < float(level) < 1:
        return float(level)
    raise OptionError(f"{name} must lie between 0 and 1, such as 0.95 for 95%, not {level!r}.")


def is_bound(column: Hashable) -> bool:
    """Say whether a column is named like a bound of an interval."""
    return bool(_BOUND.search(str(column)))


def bound_columns(
    columns: Collection[Hashable], forecast: Hashable
) -> list[tuple[float, str, str]]:
    """Return the level, or NaN, and the two columns of each interval around a forecast."""
    pairs = [(math.nan, f"{forecast}_lower", f"{forecast}_upper")]
    pairs += [(math.nan, "lower_bound", "upper_bound")] if forecast == "pred" else []
    quantiles = {}
    for name in map(str, columns):
        if found := re.fullmatch(rf"{re.escape(str(forecast))}-lo-(\d+\.?\d*)", name):
            pairs.append((float(found[1]) / 100, name, f"{forecast}-hi-{found[1]}"))
        elif forecast == "pred" and (found := re.fullmatch(r"([qp])_(\d+\.?\d*)", name)):
            quantiles[float(found[2]) / (100 if found[1] == "p" else 1)] = name
    tails = sorted(quantiles)
    for low, high in zip(tails[: len(tails) // 2], tails[::-1], strict=False):
        pairs.append((round(high - low, 10), quantiles[low], quantiles[high]))
    return [
        (level, lower, upper)
        for level, lower, upper in pairs
        if lower in columns and upper in columns and not (level <= 0 or level >= 1)
    ]


def checked_bounds(model: ModelAdapter, intervals: Iterable[Bounds]) -> tuple[Bounds, ...]:
    """Return the intervals that any tested row has, or refuse bounds in the wrong order."""
    rows, kept = residuals_of(model).rows, []
    for each in intervals:
        widths = (each.upper - each.lower)[rows]
        if (widths < 0).any():
            raise PortcheckError(
                f"The lower bound lies above the upper one in {np.count_nonzero(widths < 0)} of "
                f"{model.nobs} rows, first at {model.index[(widths < 0).argmax()]}. Give each "
                "interval as (lower, upper)."
            )
        kept += [] if np.isnan(widths).all() else [each]
    return tuple(kept)


def at_level(model: _Adapter, level: float | None) -> _Adapter:
    """Give the user's `level` to the intervals whose columns state none."""
    if level is None:
        return model
    origin = residuals_of(model).origin
    level = coverage_level("interval_level", level)
    if not any(math.isnan(each.level) for each in origin.intervals):
        return amended(model, "interval_level= plays no part: no interval here lacks its level.")
    intervals = tuple(
        each._replace(level=level) if math.isnan(each.level) else each for each in origin.intervals
    )
    longest = origin.longest and at_level(origin.longest, level)
    return amended(model, intervals=intervals, longest=longest)
