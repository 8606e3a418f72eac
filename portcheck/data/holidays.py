"""The holidays that a user gives: a country's, or dates of their own."""

import copy
import datetime
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portcheck.data.dates import as_dates
from portcheck.data.days import year
from portcheck.errors import OptionError
from portcheck.numerics import Array

_FORMS = (
    'holidays must be a country such as "US", a pair such as ("ES", "MD"), an object of the '
    "holidays package, a list of dates, or {name: dates}"
)
_UNNAMED = "the given dates"
# How the holidays package, in English, marks a date that is not confirmed.
_ESTIMATED = re.compile(r"\*? \(\*?estimated\)|, estimated(?=\))")


class Holidays:
    """Named days, for any years if they come from the holidays package.

    Attributes
    ----------
    country : str
        The country's code, if they are that country's and no more.
    last : numpy.datetime64 or None
        The last day of a list; None if they go on.
    """

    def __init__(self, source: Any, country: str = "") -> None:
        self.country, self._source = country, source
        self._years: dict[int, list[tuple[str, datetime.date]]] = {}
        self.last = None if _has_rules(source) else max(days.max() for days in source.values())

    def named(self, days: Array) -> Mapping[str, Array]:
        """Return the dates of each holiday, over the years of `days` at least."""
        if self.last is not None:
            return self._source
        found: dict[str, list[datetime.date]] = {}
        for each in range(year(days.min()), year(days.max()) + 1):
            if each not in self._years:
                dates = self._source[datetime.date(each, 1, 1) : datetime.date(each + 1, 1, 1)]
                self._years[each] = [
                    (_confirmed(name, self._source), date)
                    for date in dates
                    for name in self._source.get_list(date)
                ]
            for name, date in self._years[each]:
                found.setdefault(name, []).append(date)
        return {name: np.array(dates, dtype="datetime64[D]") for name, dates in found.items()}

    def names_on(self, days: Array) -> set[str]:
        """Return the holidays among some days. One that is observed on another day is itself."""
        named = self.named(days).items()
        return {name.partition(" (")[0] for name, dates in named if np.isin(dates, days).any()}


class Holiday(NamedTuple):
    """One of the `holidays`, by its `key`, or all of them if it has none."""

    holidays: Holidays
    key: str | None = None

    @property
    def name(self) -> str:
        """What people call it."""
        return self.key or "a holiday"

    @property
    def fixed(self) -> bool:
        """Whether it may move through the week, as any given date may."""
        return True

    def on(self, days: Array) -> Array:
        """Flag its dates among `days`."""
        named = self.holidays.named(days)
        listed = [dates for name, dates in named.items() if self.key in (None, name)]
        return np.isin(days, np.concatenate([days[:0], *listed]))


def read_holidays(given: Any) -> Holidays | None:
    """Return the holidays in any form that `diagnose` takes."""
    if given is None or isinstance(given, Holidays):
        return given
    if callable(given):
        raise OptionError(f"{_FORMS}. Call {given!r} to make the object.")
    if _has_rules(given):
        source = copy.deepcopy(given)  # a lookup adds its year to the user's object
        source.expand = True
        return Holidays(source)
    codes = (given,) if isinstance(given, str) else given
    if isinstance(codes, tuple) and 0 < len(codes) < 3 and _is_code(codes[0]):
        return Holidays(_of_country(*codes), codes[0].upper() if len(codes) == 1 else "")
    if isinstance(given, pd.DataFrame) and {"holiday", "ds"} <= set(given.columns):  # prophet's
        given = _with_windows(given)
    elif isinstance(given, Mapping) and all(isinstance(key, datetime.date) for key in given):
        given = {name: [day for day in given if given[day] == name] for name in given.values()}
    named = given if isinstance(given, Mapping) else {_UNNAMED: given}
    if not named:
        raise OptionError(f"{_FORMS}, and this one is empty.")
    merged: dict[str, Array] = {}
    for label, dates in named.items():
        name, days = _confirmed(str(label)), _as_days(dates)
        merged[name] = np.union1d(merged.get(name, days), days)
    return Holidays(merged)


def _confirmed(name: str, source: Any = None) -> str:
    """Return the name that a holiday has once its date is no longer an estimate.

    Each calendar of the holidays package has its own labels for that, in its own language.
    """
    for calendar in getattr(source, "holidays", [source]):  # a sum of calendars lists them
        labels = {
            _label(calendar, "observed_estimated_label"): _label(calendar, "observed_label"),
            _label(calendar, "estimated_label"): "%s",
        }
        for estimated, plain in labels.items():
            before, _, after = estimated.partition("%s")
            if (before or after) and name.startswith(before) and name.endswith(after):
                return plain % name.removeprefix(before).removesuffix(after)
    return _ESTIMATED.sub("", name)


def _label(calendar: Any, attribute: str) -> str:
    """Return a calendar's template for a kind of name; one that changes nothing if it has none."""
    label = getattr(calendar, attribute, None)
    return calendar.tr(label) if label else "%s"


def _with_windows(frame: pd.DataFrame) -> dict[str, list[np.datetime64]]:
    """Read prophet's frame. As in prophet, each day of a window is a holiday of its own."""
    windows = frame.reindex(columns=["lower_window", "upper_window"]).fillna(0)
    windows = windows.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if not ((windows % 1 == 0) & (windows * [-1, 1] >= 0)).all():
        raise OptionError(
            "lower_window must be a whole number of days up to 0, and upper_window one from 0."
        )
    named: dict[str, list[np.datetime64]] = {}
    groups = frame.groupby([frame["holiday"].to_numpy(), *windows.astype(int).T])
    for (name, lower, upper), rows in groups:
        days = _as_days(rows["ds"])
        for offset in range(lower, upper + 1):
            prefix = f"day {abs(offset)} {'after' if offset > 0 else 'before'} " if offset else ""
            named.setdefault(f"{prefix}{name}", []).extend(days + offset)
    return named


def _has_rules(source: Any) -> bool:
    return any(kind.__module__.partition(".")[0] == "holidays" for kind in type(source).__mro__)


def _is_code(text: object) -> bool:
    return isinstance(text, str) and text.isalpha()


def _of_country(country: str, subdivision: str | None = None) -> Any:
    try:
        import holidays
    except ImportError as error:
        raise OptionError(
            "The holidays of a country need the holidays package: pip install holidays. Or pass "
            "the dates themselves."
        ) from error
    try:
        code = country.upper() if len(country) <= 3 else country
        return holidays.country_holidays(code, subdiv=subdivision)
    except NotImplementedError as error:
        raise OptionError(f"{error}. {_FORMS}.") from error


def _as_days(dates: Any) -> Array:
    """Return the local day of each date."""
    if isinstance(dates, str) or not isinstance(dates, Iterable):
        dates = [dates]
    listed = [] if isinstance(dates, pd.DataFrame) else list(dates)
    found = as_dates(pd.Index(listed, tupleize_cols=False))
    if isinstance(found, pd.PeriodIndex) and found.freqstr == "D":
        found = found.to_timestamp()
    if not isinstance(found, pd.DatetimeIndex) or found.hasnans:
        raise OptionError(
            f"{_FORMS}, with none missing. For a column of flags, pass the dates that it marks, or "
            "pass it in candidates=."
        )
    return np.unique(found.tz_localize(None).to_numpy().astype("datetime64[D]"))
