"""The holidays that a user gives: a country's, or dates of their own."""

import copy
import datetime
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
                    (n, date) for date in dates for n in self._source.get_list(date)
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
        given = {name: rows["ds"] for name, rows in given.groupby("holiday")}
    elif isinstance(given, Mapping) and all(isinstance(key, datetime.date) for key in given):
        given = {name: [day for day in given if given[day] == name] for name in given.values()}
    named = given if isinstance(given, Mapping) else {_UNNAMED: given}
    if not named:
        raise OptionError(f"{_FORMS}, and this one is empty.")
    return Holidays({str(name): _as_days(dates) for name, dates in named.items()})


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
