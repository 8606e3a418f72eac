"""Changes that add the effect of the calendar, or of a regressor, to a model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from portcheck.data import days as calendar
from portcheck.data.days import Beside, Days
from portcheck.data.holidays import Holiday, Holidays
from portcheck.data.timeline import Timeline
from portcheck.errors import OptionError
from portcheck.model.changes import AddRegressors, Specification
from portcheck.numerics import Array


@dataclass(frozen=True)
class AddWeekdays(AddRegressors):
    """A dummy for each day of the week but Wednesday. Unlike a season in rows, it follows dates."""

    kind, moves_series, arguments = "seasonal", True, {"weekdays": True}
    of_calendar = True

    def columns(self, rows: Timeline) -> dict[str, Array]:
        """Return the dummies."""
        days = calendar.weekday(rows.days)
        return {name: 1.0 * (days == day) for day, name in enumerate(calendar.WEEKDAYS) if day != 2}

    def words(self, spec: Specification) -> str:
        """Name them."""
        return "the day of the week as regressors"


@dataclass(frozen=True)
class AddDays(AddRegressors):
    """A regressor for each set of days: the number of them that a row covers.

    Attributes
    ----------
    yearly : bool
        Whether they recur each year, or else each month.
    weekend : pair of float
        The relative effect of a fixed date that falls on a Saturday, and on a Sunday.
    hours : tuple of float
        For rows shorter than a day, the relative effect in each hour; empty if it is even.
    lead : int
        The days by which a week opens before its date.
    usual : pair of int, or empty
        For months, the years whose mean on each date is taken out, as it belongs to the season.
    """

    sets: tuple[Days, ...]
    yearly: bool = True
    weekend: tuple[float, float] = (1.0, 1.0)
    hours: tuple[float, ...] = ()
    lead: int = 0
    usual: tuple[int, ...] = ()
    moves_series = True

    def columns(self, rows: Timeline) -> dict[str, Array]:
        """Return each set under its name."""
        return dict(zip((each.name for each in self.sets), self.matrix(rows), strict=True))

    def matrix(self, rows: Timeline) -> Array:
        """Return the regressors, one a row."""
        totals = rows.total(
            lambda days: [self._values(each, days) for each in self.sets], self.lead
        )
        return totals * self.shape(rows)

    def shape(self, rows: Timeline) -> Array:
        """Return the relative effect at each row's time of day."""
        return np.array(self.hours)[rows.dates.hour] if self.hours else np.ones(len(rows.times))

    def by_weekday(self, days: Array) -> Array:
        """Return the relative effect of a fixed date on each day."""
        return np.r_[np.ones(5), self.weekend][calendar.weekday(days)]

    def _values(self, each: Days, days: Array) -> Array:
        values = each.on(days) * (self.by_weekday(days) if each.fixed else 1.0)
        if not self.usual:
            return values
        first, last = self.usual
        past = np.arange(f"{first:04}", f"{last + 1:04}", dtype="datetime64[D]")
        counts = np.bincount(calendar.date_code(past), each.on(past), minlength=372)
        return values - counts[calendar.date_code(days)] / (last + 1 - first)

    def words(self, spec: Specification) -> str:
        """Name the regressors."""
        if not self.sets[1:]:
            return f"a regressor for {self.sets[0].name}"
        if self.given:
            return "regressors for the holidays"
        return f"regressors for the {'recurring days' if self.yearly else 'days of the month'}"

    @property
    def kind(self) -> str:  # type: ignore[override]
        """The kind of suggestion."""
        return "holiday" if self.yearly else "day_of_month"

    @property
    def given(self) -> Holidays | None:
        """The user's holidays, if these days are among them."""
        roots = (each.others if isinstance(each, Beside) else each for each in self.sets)
        return next((each.holidays for each in roots if isinstance(each, Holiday)), None)

    @property
    def arguments(self) -> dict[str, Any]:
        """The names of the days."""
        return {"days": [each.name for each in self.sets]}


@dataclass(frozen=True)
class AddColumns(AddRegressors):
    """The regressors that the look called `name` makes from dates.

    Attributes
    ----------
    make : callable
        The look's ``columns``.
    text, settings
        The words that follow "try", and the items of a suggestion's ``arguments``.
    of_calendar : bool
        Whether the name, the settings and the dates fix the columns, so that they may be kept.
    yearly_pairs : int
        If they are harmonics of the year, how many. Some libraries have an argument for those.
    """

    name: str
    make: Callable[[pd.DatetimeIndex], Any] = field(compare=False)
    text: str
    settings: tuple[tuple[str, Any], ...]
    kind: str = "regressor"
    moves_series: bool = True
    of_calendar: bool = False
    yearly_pairs: int = 0

    def columns(self, rows: Timeline) -> dict[str, Array]:
        """Return them, checked."""
        given = self.make(rows.dates)
        try:
            frame = pd.DataFrame(given).astype(float)
        except (TypeError, ValueError) as error:
            raise OptionError(f"The columns of {self.name} must be numbers. {error}") from error
        if len(frame) != len(rows.dates) or not frame.size or not np.isfinite(frame.values).all():
            raise OptionError(
                f"The columns of {self.name} must have a finite value for each of the "
                f"{len(rows.dates)} dates, from {rows.dates[0]} to {rows.dates[-1]}."
            )
        named = (f"{self.name} {each}" if isinstance(each, int) else str(each) for each in frame)
        return dict(zip(named, frame.to_numpy().T, strict=True))

    def words(self, spec: Specification) -> str:
        """Name them."""
        return self.text

    @property
    def arguments(self) -> dict[str, Any]:
        """The settings."""
        return dict(self.settings)


@dataclass(frozen=True)
class AddCandidate(AddRegressors):
    """A regressor of the user's, as the `column` that they gave.

    Where regressors enter beside the lags of the series, it needs those `lags` too.
    """

    name: str
    column: pd.Series = field(compare=False, repr=False)
    lags: tuple[int, ...] = (0,)
    kind = "regressor"

    def columns(self, rows: Timeline) -> dict[str, Array]:
        """Return it at each lag. Its first value stands in for earlier ones."""
        values = rows.known[self.name]
        return {
            f"{self.name}.L{lag}" if lag else self.name: values[
                (np.arange(len(values)) - lag).clip(0)
            ]
            for lag in self.lags
        }

    def words(self, spec: Specification) -> str:
        """Name it, and say whether it comes with lags."""
        if self.lags == (0,):
            return f"{self.name} as a regressor"
        return f"{self.name} as a regressor, with the same lags as the series"

    @property
    def arguments(self) -> dict[str, Any]:
        """Its name, and any lags."""
        return {"regressor": self.name} | ({} if self.lags == (0,) else {"lags": list(self.lags)})


@dataclass(frozen=True)
class AddCurve(AddRegressors):
    """The square of a regressor about its `knot` or, if `hinge`, its excess over that."""

    name: str
    knot: float
    hinge: bool = False
    kind = "regressor"

    def columns(self, rows: Timeline) -> dict[str, Array]:
        """Return it under its formula."""
        excess = rows.known[self.name] - self.knot
        return {self.formula: np.maximum(excess, 0) if self.hinge else np.square(excess)}

    @property
    def formula(self) -> str:
        """How the user would write it."""
        excess = f"{self.name} {'+' if self.knot < 0 else '-'} {abs(self.knot):.10g}"
        return f"max({excess}, 0)" if self.hinge else f"({excess})**2"

    def words(self, spec: Specification) -> str:
        """Give the formula."""
        return f"{self.formula} as a regressor"

    @property
    def arguments(self) -> dict[str, Any]:
        """The regressor, the shape and the knot."""
        shape = "hinge" if self.hinge else "square"
        return {"regressor": self.name, "curve": shape, "knot": self.knot}
