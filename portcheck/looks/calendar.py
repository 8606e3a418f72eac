"""Looks at the calendar: trading days, Easter, leap years, and patterns over a year or a month."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from portcheck.adapters.backend import Backend
from portcheck.data import days as calendar
from portcheck.data.timeline import YEAR, Interval, Timeline
from portcheck.looks.bound import BoundLook, Setting
from portcheck.looks.effects import CalendarLook, Effect, model_rows
from portcheck.looks.priors import LASTING, LOOK_WEIGHTS, YEARLY_PATTERN
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import AddHarmonics
from portcheck.model.effects import AddColumns
from portcheck.numerics import Array
from portcheck.reporting.figure import Against
from portcheck.reporting.summary import amount

# The pairs of harmonics that are tried, each with the weight of those that it adds.
_PAIRS = {2: 1.0, 4: 0.4, 8: 0.15}
# The days that it takes to tell a yearly pattern from a drift, and a monthly one from a cycle.
_NEARLY_TWO_YEARS, FOUR_MONTHS = 1.7 * YEAR, 120
_WEIGHTS = LOOK_WEIGHTS["mean"]

Variants = list[tuple[CalendarLook, float]]


def days_spanned(setting: Setting) -> float:
    """Return the days from the first tested row to the end of the last; NaN without dates."""
    fit = residuals_of(setting.model)
    step = fit.time.interval.days
    if math.isnan(step):
        return step
    return float(np.ptp(fit.time.timeline().clock[fit.rows]) + step)


def _harmonics(period: float) -> dict[AddHarmonics, float]:
    """Return the sets of waves that a season has room for, with their weights."""
    most = math.ceil(period / 2) - 1
    return {
        AddHarmonics(period, min(pairs, most)): weight
        for pairs, weight in _PAIRS.items()
        if pairs // 2 < most or pairs == 2
    }


@dataclass(frozen=True)
class _OfMonths(CalendarLook):
    """A look at the days that each month or quarter holds. It needs three years."""

    interval: Interval = Interval()  # noqa: RUF009 (it is a tuple)

    def _applies(self, setting: Setting) -> bool:
        interval = setting.interval
        days = setting.model.nobs * interval.days
        return setting.seasons.dated and interval.months > 0 and days >= 3 * YEAR

    def _rows(self, dates: pd.DatetimeIndex) -> Timeline:
        return Timeline(np.arange(len(dates)), dates, self.interval)

    def _change_with(self, words: str, setting: Any) -> AddColumns:
        """Return the change, whose kind and whose one argument are the look's key."""
        settings = ((self.key, setting),)
        return AddColumns(self.key, self.columns, words, settings, self.key, of_calendar=True)


@dataclass(frozen=True)
class TradingDays(_OfMonths):
    """Weekdays less 2.5 times weekend days or, if `each`, every weekday less Sundays.

    These are the contrasts of Bell and Hillmer (1983).
    """

    each: bool = False
    weight, _may_rank = _WEIGHTS["trading_days"], False

    def columns(self, dates: pd.DatetimeIndex) -> dict[str, Array]:
        """Return the contrasts."""
        weekdays = np.arange(7)[:, None]
        counts = self._rows(dates).total(lambda days: calendar.weekday(days) == weekdays)
        if not self.each:
            return {"weekdays": counts[:5].sum(axis=0) - 2.5 * counts[5:].sum(axis=0)}
        return {f"{calendar.WEEKDAYS[day]}s": counts[day] - counts[6] for day in range(6)}

    def _variants(self, setting: Setting) -> Variants:
        interval = setting.interval
        return [(TradingDays(interval), 1.0), (TradingDays(interval, each=True), 0.15)]

    def _change(self) -> AddColumns:
        if self.each:
            return self._change_with("the count of each weekday as regressors", 6)
        return self._change_with("the count of weekdays as a regressor", 1)

    def _cause(self) -> str:
        return "the trading days"

    def _finding(self, sizes: Array, backend: Backend) -> str:
        names, by_day = ("weekday", "weekend day"), np.array([1.0, -2.5]) * sizes[0]
        if self.each:
            names, by_day = calendar.WEEKDAYS, np.append(sizes, -sizes.sum())  # type: ignore[assignment]
        best, worst = names[by_day.argmax()], names[by_day.argmin()]
        effect = f"a {best} brings {amount(np.ptp(by_day))} more than a {worst}"
        return f"The series follows the trading days of each {self.interval.unit} ({effect})"

    def _against(self, rows: Timeline) -> Against:
        counts = rows.total(lambda days: calendar.weekday(days) < 5)
        return Against(f"the weekdays in the {rows.interval.unit}", counts)


@dataclass(frozen=True)
class Easter(_OfMonths):
    """The share of the `window` days before Easter Sunday, less its long-run mean."""

    window: int = 8
    weight = _WEIGHTS["easter"]

    def columns(self, dates: pd.DatetimeIndex) -> dict[str, Array]:
        """Return the share in each row."""
        usual_shares = calendar.before_easter_usually(self.window)

        def share(days: Array) -> Array:
            since = calendar.since_easter(days)
            within = (since < 0) & (since >= -self.window)
            return np.subtract(within, usual_shares[calendar.date_code(days)]) / self.window

        return {f"Easter ({self.window})": self._rows(dates).total(share)}

    def _variants(self, setting: Setting) -> Variants:
        return [(Easter(setting.interval, 8), 1.0), (Easter(setting.interval, 1), 0.5)]

    def _change(self) -> AddColumns:
        days = f"{self.window} days" if self.window > 1 else "day"
        return self._change_with(f"a regressor for the {days} before Easter", self.window)

    def _cause(self) -> str:
        return "Easter"

    def _finding(self, sizes: Array, backend: Backend) -> str:
        verb = "raises" if sizes[0] > 0 else "lowers"
        return f"Easter {verb} the {self.interval.unit} that holds it by {amount(abs(sizes[0]))}"

    def _against(self, rows: Timeline) -> Against:
        return super()._against(rows)._replace(label="the share of Easter, less the usual share")


@dataclass(frozen=True)
class LeapYear(_OfMonths):
    """The 29th of February, less its long-run mean."""

    weight = _WEIGHTS["leap_year"]

    def columns(self, dates: pd.DatetimeIndex) -> dict[str, Array]:
        """Return 0.75 in a leap year's February, and -0.25 in any other."""

        def extra_day(days: Array) -> Array:
            codes = calendar.date_code(days)
            return np.select([codes == 31 + 28, codes == 31], [1.0, -0.25])

        return {"leap year": self._rows(dates).total(extra_day)}

    def _variants(self, setting: Setting) -> Variants:
        return [(LeapYear(setting.interval), 1.0)]

    def _change(self) -> AddColumns:
        return self._change_with("a regressor for leap years", True)

    def _cause(self) -> str:
        return "the leap day"

    def _finding(self, sizes: Array, backend: Backend) -> str:
        return f"The 29th of February adds {amount(sizes[0])} in leap years"


@dataclass(frozen=True)
class _Waves(CalendarLook):
    """Harmonics that follow the dates."""

    harmonics: AddHarmonics = AddHarmonics(1, 0)  # noqa: RUF009 (it is frozen)
    _may_rank = False
    _kind: ClassVar[str]

    def _change(self) -> AddColumns:
        words, settings = self.harmonics.words(), tuple(self.harmonics.arguments.items())
        return AddColumns(
            self.key, self.columns, words, settings, self._kind, False, of_calendar=True
        )

    def _cause(self) -> str:
        return f"the {self.key} pattern"

    def _finding(self, sizes: Array, backend: Backend) -> str:
        """Say where the pattern is highest and lowest. Beside lags, its sizes do not tell."""
        words = f"A {self.key} pattern is left"
        if backend.beside_lags and backend.spec.lags:
            return words
        rows = model_rows(backend)
        path = sizes @ np.array(list(self.columns(rows.dates).values()))
        high, low = self._place(rows.days[path.argmax()]), self._place(rows.days[path.argmin()])
        return f"{words} ({amount(np.ptp(path))} higher {high} than {low})"

    def _place(self, day: Array) -> str:
        """Name the part of the pattern that a day lies in."""
        raise NotImplementedError


class Yearly(_Waves):
    """The first harmonics of the year, for weeks and shorter steps."""

    weight, _kind, _season = _WEIGHTS["yearly"], "harmonics", "the year"
    _multiplier = YEARLY_PATTERN

    def columns(self, dates: pd.DatetimeIndex) -> dict[str, Array]:
        """Return the waves."""
        return self.harmonics.waves(Timeline(np.arange(len(dates)), dates).clock / YEAR)

    def _applies(self, setting: Setting) -> bool:
        fine_enough = setting.seasons.dated and setting.interval.days <= 7
        return fine_enough and days_spanned(setting) >= _NEARLY_TWO_YEARS

    def _variants(self, setting: Setting) -> Variants:
        period = round(YEAR / setting.interval.days, 2)
        return [(Yearly(waves), weight) for waves, weight in _harmonics(period).items()]

    def _change(self) -> AddColumns:
        return replace(super()._change(), yearly_pairs=self.harmonics.pairs)

    def _place(self, day: Array) -> str:
        return f"in {calendar.MONTHS[calendar.month(day)]}"

    def _against(self, rows: Timeline) -> Against:
        ticks = {31.0 * index + 15: name[:3] for index, name in enumerate(calendar.MONTHS)}
        return Against("the time of year", calendar.date_code(rows.days), ticks)


class Monthly(_Waves):
    """The first harmonics of the calendar month, however long each is, for days and shorter."""

    weight, _kind = _WEIGHTS["monthly"], "day_of_month"

    def columns(self, dates: pd.DatetimeIndex) -> dict[str, Array]:
        """Return the waves."""
        days = Timeline(np.arange(len(dates)), dates).days
        before, after = calendar.from_start(days), calendar.from_end(days)
        return self.harmonics.waves(before / (before + after + 1))

    def _applies(self, setting: Setting) -> bool:
        fine_enough = setting.seasons.dated and setting.interval.days <= 1
        return fine_enough and days_spanned(setting) >= FOUR_MONTHS

    def _variants(self, setting: Setting) -> Variants:
        one_pair = AddHarmonics(round(YEAR / 12 / setting.interval.days, 2), 1)
        return [(Monthly(one_pair), 1.0), (Monthly(replace(one_pair, pairs=3)), 0.3)]

    def _place(self, day: Array) -> str:
        return f"on day {calendar.from_start(day) + 1}"

    def _against(self, rows: Timeline) -> Against:
        return Against("the day of the month", calendar.from_start(rows.days) + 1)


def fractional_seasons(setting: Setting) -> Iterator[BoundLook]:
    """Yield a look for each season that is no whole number of rows."""
    seasons = setting.seasons
    for period in sorted(set(seasons.lengths) - set(seasons.whole)):
        key = f"seasonal_pattern{seasons.suffix(period)}"
        weight = _WEIGHTS["fractional_season"] / len(seasons.lengths)
        yield _FractionalSeason(key, weight, setting, _harmonics(period))


class _FractionalSeason(Effect):
    """The first harmonics of such a season."""

    cause, may_rank, log_prior = "the season", False, LASTING

    def finding(self, change: Any, sizes: Array, backend: Backend) -> str:
        length = model_rows(backend).interval.written(change.period)
        return f"A seasonal pattern of {length} is left"

    def against(self, change: Any, backend: Backend) -> Against:
        return Against("the place in the season", model_rows(backend).times % change.period)
