"""The checks of forecast intervals, and their levels."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import TypeVar

import numpy as np

from portcheck.errors import OptionError, PortcheckError
from portcheck.model.adapter import ModelAdapter, amended, residuals_of
from portcheck.model.residuals import Bounds

_Adapter = TypeVar("_Adapter", bound=ModelAdapter)


def coverage_level(name: str, level: object) -> float:
    """Return the probability that an interval is meant to cover."""
    if isinstance(level, Real) and 0 < float(level) < 1:
        return float(level)
    raise OptionError(f"{name} must lie between 0 and 1, such as 0.95 for 95%, not {level!r}.")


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
