"""Looks at the calendar: trading days, Easter, leap years, and patterns over a year or a month."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from portcheck.adapters.backend import Backend
from portcheck.data import days as calendar
from portcheck.data.timeline import YEAR
from portcheck.looks.effects import Effect, model_rows
from portcheck.looks.look import SLOW, Look, Setting
from portcheck.model import effects
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import AddHarmonics, AddRegressors
from portcheck.numerics import Array
from portcheck.reporting.figure import Against
from portcheck.reporting.summary import amount

# The pairs of harmonics that are tried, each with the weight of those that it adds.
_PAIRS = {2: 1.0, 4: 0.4, 8: 0.15}
# The days that it takes to tell a yearly pattern from a drift, and a monthly one from a cycle.
_NEARLY_TWO_YEARS, FOUR_MONTHS = 1.7 * YEAR, 120


def looks(setting: Setting) -> Iterator[Look]:
    """Yield the looks that the dates allow, and one for each season that is not whole."""
    seasons, time = setting.seasons, residuals_of(setting.model).time
    for period in sorted(set(seasons.lengths) - set(seasons.whole)):
        key, weight = f"seasonal_pattern{seasons.suffix(period)}", 2.5 / len(seasons.lengths)
        yield Harmonics(key, weight, setting, _harmonics(AddHarmonics, period))
    interval = time.interval
    span = setting.model.nobs * interval.days if interval.months else days_spanned(setting)
    if not seasons.dated:
        return
    if interval.months and span >= 3 * YEAR:
        each = {effects.AddTradingDays(): 1.0, effects.AddTradingDays(each=True): 0.15}
        yield TradingDays("trading_days", 1.0, setting, each)  # type: ignore[arg-type]
        yield Easter("easter", 0.35, setting, {effects.AddEaster(8): 1, effects.AddEaster(1): 0.5})
        yield LeapYear("leap_year", 0.15, setting, {effects.AddLeapYear(): 1.0})
    if interval.days <= 7 and span >= _NEARLY_TWO_YEARS:
        period = round(YEAR / interval.days, 2)
        yield Year("yearly", 0.8, setting, _harmonics(effects.AddYear, period))
    if interval.days <= 1 and span >= FOUR_MONTHS:
        period = round(YEAR / 12 / interval.days, 2)
        waves = {effects.AddMonth(period, 1): 1.0, effects.AddMonth(period, 3): 0.3}
        yield Month("monthly", 0.2, setting, waves)  # type: ignore[arg-type]


def days_spanned(setting: Setting) -> float:
    """Return the days from the first tested row to the end of the last; NaN without dates."""
    fit = residuals_of(setting.model)
    if math.isnan(step := fit.time.interval.days):
        return step
    return float(np.ptp(fit.time.timeline().clock[fit.rows]) + step)


def _harmonics(kind: type[AddHarmonics], period: float) -> dict[AddRegressors, float]:
    most = math.ceil(period / 2) - 1
    return {
        kind(period, min(pairs, most)): weight
        for pairs, weight in _PAIRS.items()
        if pairs // 2 < most or pairs == 2
    }


class TradingDays(Effect):
    """The number of each weekday in a month or a quarter (Bell and Hillmer, 1983)."""

    cause, ranks = "the trading days", False

    def words(self, change: Any, sizes: Array | None, backend: Backend) -> str:
        """Compare the best day with the worst."""
        words = f"The series follows the trading days of each {model_rows(backend).interval.unit}"
        if sizes is None:
            return words
        if not change.each:
            more, less, gap = "weekday", "weekend day", 3.5 * sizes[0]
            more, less = (more, less) if gap > 0 else (less, more)
        else:
            by_day = np.append(sizes, -sizes.sum())
            more, less = (calendar.WEEKDAYS[day] for day in (by_day.argmax(), by_day.argmin()))
            gap = np.ptp(by_day)
        return f"{words} (a {more} brings {amount(abs(gap))} more than a {less})"

    def against(self, change: Any, backend: Backend) -> Against:
        """Count the weekdays."""
        rows = model_rows(backend)
        counts = rows.total(lambda days: calendar.weekday(days) < 5)
        return Against(f"the weekdays in the {rows.interval.unit}", counts)


class Easter(Effect):
    """The days before Easter, which fall in March or in April."""

    cause = "Easter"

    def words(self, change: Any, sizes: Array | None, backend: Backend) -> str:
        """Give what the days before it bring."""
        unit = model_rows(backend).interval.unit
        if sizes is None:
            return f"Easter moves the series in the {unit} that holds it"
        verb = "raises" if sizes[0] > 0 else "lowers"
        return f"Easter {verb} the {unit} that holds it by {amount(abs(sizes[0]))}"

    def against(self, change: Any, backend: Backend) -> Against:
        """Give the share of Easter."""
        values = change.columns(model_rows(backend))[f"Easter ({change.window})"]
        return Against("the share of Easter, less the usual share", values)


class LeapYear(Effect):
    """The extra day of a leap year."""

    cause = "the leap day"

    def words(self, change: Any, sizes: Array | None, backend: Backend) -> str:
        """Give what the day brings."""
        if sizes is None:
            return "February differs in leap years"
        return f"The 29th of February adds {amount(sizes[0])} in leap years"


class Harmonics(Effect):
    """The first harmonics of a season that is no whole number of rows."""

    cause, ranks = "the season", False
    precedence = SLOW

    def words(self, change: Any, sizes: Array | None, backend: Backend) -> str:
        """Give its length."""
        return (
            f"A seasonal pattern of {model_rows(backend).interval.written(change.period)} is left"
        )

    def against(self, change: Any, backend: Backend) -> Against:
        """Place each row in the season."""
        return Against(
            "the place in the season", change.turns(model_rows(backend)) % 1 * change.period
        )


class Year(Harmonics):
    """The first harmonics of the year, for weeks and shorter steps."""

    cause = "the yearly pattern"

    def words(self, change: Any, sizes: Array | None, backend: Backend) -> str:
        """Give its highest and lowest month."""
        return _extremes("yearly", "in", change, sizes, backend, _month_name)

    def against(self, change: Any, backend: Backend) -> Against:
        """Place each row in the year."""
        ticks = {31.0 * index + 15: name[:3] for index, name in enumerate(calendar.MONTHS)}
        return Against("the time of year", calendar.date_code(model_rows(backend).days), ticks)


class Month(Effect):
    """The first harmonics of the month, for days and shorter steps."""

    cause, ranks = "the monthly pattern", False

    def words(self, change: Any, sizes: Array | None, backend: Backend) -> str:
        """Give its highest and lowest day."""
        return _extremes("monthly", "on", change, sizes, backend, _day_name)

    def against(self, change: Any, backend: Backend) -> Against:
        """Place each row in the month."""
        return Against("the day of the month", calendar.from_start(model_rows(backend).days) + 1)


def _month_name(day: Array) -> str:
    return calendar.MONTHS[calendar.month(day)]


def _day_name(day: Array) -> str:
    return f"day {calendar.from_start(day) + 1}"


def _extremes(
    kind: str, when: str, change: Any, sizes: Array | None, backend: Backend, name: Any
) -> str:
    """Say where a pattern is highest and lowest. Beside lags, its coefficients do not tell."""
    if sizes is None or (backend.beside_lags and backend.spec.lags):
        return f"A {kind} pattern is left"
    rows = model_rows(backend)
    path = sizes @ np.array([*change.columns(rows).values()])
    high, low = (name(rows.days[row]) for row in (path.argmax(), path.argmin()))
    return (
        f"A {kind} pattern is left ({amount(np.ptp(path))} higher {when} {high} than {when} {low})"
    )
