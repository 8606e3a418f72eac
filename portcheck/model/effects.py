"""Changes that add the effect of the calendar, or of a regressor, to a model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from portcheck.data import days as calendar
from portcheck.data.days import Beside, Days
from portcheck.data.holidays import Holiday, Holidays
from portcheck.data.timeline import YEAR, Timeline
from portcheck.errors import OptionError
from portcheck.model.changes import AddHarmonics, AddRegressors, Specification
from portcheck.numerics import Array


@dataclass(frozen=True)
class AddYear(AddHarmonics):
    """Harmonics of the year, which follow the dates. `period` is its length in rows."""

    of_calendar = True

    def turns(self, rows: Timeline) -> Array:
        """Count years."""
        return rows.clock / YEAR


@dataclass(frozen=True)
class AddMonth(AddHarmonics):
    """Harmonics of the calendar month, however long each is."""

    kind = "day_of_month"
    of_calendar = True

    def turns(self, rows: Timeline) -> Array:
        """Return the part of its month that lies before each row."""
        before, after = calendar.from_start(rows.days), calendar.from_end(rows.days)
        return before / (before + after + 1)


@dataclass(frozen=True)
class AddTradingDays(AddRegressors):
    """Weekdays less 2.5 times weekend days or, if `each`, every weekday less Sundays."""

    each: bool = False
    kind, moves_series = "trading_days", True
    of_calendar = True

    def columns(self, rows: Timeline) -> dict[str, Array]:
        """Return the contrasts of Bell and Hillmer (1983)."""
        counts = rows.total(lambda days: calendar.weekday(days) == np.arange(7)[:, None])
        if not self.each:
            return {"weekdays": counts[:5].sum(axis=0) - 2.5 * counts[5:].sum(axis=0)}
        return {f"{calendar.WEEKDAYS[day]}s": counts[day] - counts[6] for day in range(6)}

    def words(self, spec: Specification) -> str:
        """Name the counts."""
        if self.each:
            return "the count of each weekday as regressors"
        return "the count of weekdays as a regressor"

    @property
    def arguments(self) -> dict[str, Any]:
        """The number of contrasts."""
        return {"trading_days": 6 if self.each else 1}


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
class AddLeapYear(AddRegressors):
    """The 29th of February, less its long-run mean."""

    kind, moves_series, arguments = "leap_year", True, {"leap_year": True}
    of_calendar = True

    def columns(self, rows: Timeline) -> dict[str, Array]:
        """Return 0.75 in a leap year's February, and -0.25 in any other."""

        def extra(days: Array) -> Array:
            codes = calendar.date_code(days)
            return np.select([codes == 31 + 28, codes == 31], [1.0, -0.25])

        return {"leap year": rows.total(extra)}

    def words(self, spec: Specification) -> str:
        """Name it."""
        return "a regressor for leap years"


@dataclass(frozen=True)
class AddEaster(AddRegressors):
    """The share of the `window` days before Easter Sunday, less its long-run mean."""

    window: int
    kind, moves_series = "easter", True
    of_calendar = True

    def columns(self, rows: Timeline) -> dict[str, Array]:
        """Return the share in each row."""

        def share(days: Array) -> Array:
            since, usual = calendar.since_easter(days), calendar.before_easter_usually(self.window)
            within = (since < 0) & (since >= -self.window)
            return np.subtract(within, usual[calendar.date_code(days)]) / self.window

        return {f"Easter ({self.window})": rows.total(share)}

    def words(self, spec: Specification) -> str:
        """Name the window."""
        days = f"{self.window} days" if self.window > 1 else "day"
        return f"a regressor for the {days} before Easter"

    @property
    def arguments(self) -> dict[str, Any]:
        """The window."""
        return {"easter": self.window}


@dataclass(frozen=True)
class AddDays(AddRegressors):
    """A regressor for each set of days: the number of them that a row covers.

    Attributes
    ----------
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
    kind: str = "holiday"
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
        days = {"given": "holidays", "holiday": "recurring days"}.get(
            self.search, "days of the month"
        )
        return f"regressors for the {days}"

    @property
    def search(self) -> str:
        """Which search finds these days: that of the "given" holidays, or that of their kind."""
        return "given" if self.given else self.kind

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
    """The regressors that a user's function, called `name`, makes from dates."""

    name: str
    make: Callable[[pd.DatetimeIndex], Any] = field(compare=False)
    kind, moves_series = "regressor", True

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
        return f"the columns of {self.name} as regressors"

    @property
    def arguments(self) -> dict[str, Any]:
        """The name of the look."""
        return {"regressor": self.name}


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
