"""Rules that pick days of the year or of the month, and the names that people give them.

Days are arrays of ``datetime64[D]``. Each family of rules gives every day a code, or -1.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from dateutil.easter import easter

from portcheck.numerics import Array

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTHS = ("January", "February", "March", "April", "May", "June", "July", "August", "September")
MONTHS += ("October", "November", "December")  # type: ignore[assignment]
_ORDINALS = ("first", "second", "third", "fourth")
_DATES = {
    "1 January": "New Year's Day",
    "14 February": "Valentine's Day",
    "31 October": "Halloween",
    "24 December": "Christmas Eve",
    "25 December": "Christmas Day",
    "31 December": "New Year's Eve",
}
_AFTER_EASTER = {
    -48: "Carnival Monday",
    -47: "Shrove Tuesday",
    -46: "Ash Wednesday",
    -21: "Mothering Sunday",
    -7: "Palm Sunday",
    -3: "Maundy Thursday",
    -2: "Good Friday",
    -1: "Holy Saturday",
    0: "Easter Sunday",
    1: "Easter Monday",
    39: "Ascension Day",
    49: "Whit Sunday",
    50: "Whit Monday",
    60: "Corpus Christi",
}
_THANKSGIVING = "the fourth Thursday of November"
_FROM_END = ("the last day", "the last day but one", "the last day but two")
# Easter's dates over these years give its long-run distribution, as in X-13.
_LONG_RUN = range(1600, 2100)


def weekday(days: Array) -> Array:
    """Return 0 for a Monday, and so on."""
    return (days.astype(int) + 3) % 7


def _months(days: Array) -> tuple[Array, Array]:
    """Return the months since 1970, and the earlier days of each. NumPy converts days slowly."""
    if not days.size:
        return days.astype(int), days.astype(int)
    first, last = (each.astype("datetime64[M]") for each in (days.min(), days.max()))
    starts, numbers = (
        np.arange(first, last + 1).astype("datetime64[D]").astype(int),
        days.astype(int),
    )
    index = np.searchsorted(starts, numbers, "right") - 1
    return index + first.astype(int), numbers - starts[index]


def month(days: Array) -> Array:
    """Return 0 for January, and so on."""
    return _months(days)[0] % 12


def year(days: Array) -> Array:
    """Return the year."""
    return _months(days)[0] // 12 + 1970


def from_start(days: Array) -> Array:
    """Count the earlier days of the month."""
    return _months(days)[1]


def from_end(days: Array) -> Array:
    """Count the later days of the month."""
    return (days.astype("datetime64[M]") + 1 - days).astype(int) - 1


def date_code(days: Array) -> Array:
    """Return a number below 372 that is the same on the same date of every year."""
    months, earlier = _months(days)
    return 31 * (months % 12) + earlier


def since_easter(days: Array) -> Array:
    """Count the days since Western Easter Sunday of the same year."""
    years = year(days)
    sundays = [easter(each) for each in range(years.min(), years.max() + 1)]
    return (days - np.array(sundays, dtype="datetime64[D]")[years - years.min()]).astype(int)


@cache
def before_easter_usually(window: int) -> Array:
    """Return, by `date_code`, the long-run chance of being among the `window` days before it."""
    sundays = np.array([easter(each) for each in _LONG_RUN], dtype="datetime64[D]")
    codes = date_code(sundays[:, None] - np.arange(1, window + 1))
    return np.bincount(codes.ravel(), minlength=372) / len(sundays)


def _feast(days: Array) -> Array:
    offsets, since = np.array([*_AFTER_EASTER]), since_easter(days)
    index = np.searchsorted(offsets, since).clip(max=len(offsets) - 1)
    return np.where(offsets[index] == since, index, -1)


def _nth_weekday(days: Array) -> Array:
    return np.where(from_start(days) < 28, from_start(days) // 7 * 7 + weekday(days), -1)


def _last_weekday(days: Array) -> Array:
    return np.where(from_end(days) < 7, weekday(days), -1)


def _working_day(days: Array) -> Array:
    """Return 0 for the first of the month's Mondays to Fridays, and 1 for the last."""
    day = weekday(days)
    first, last = (from_start(days) <= 2 * (day == 0)), (from_end(days) <= 2 * (day == 4))
    return np.where((day < 5) & (first | last), last.astype(int), -1)


def _thanksgiving(days: Array) -> Array:
    after = weekday(days) - 3
    held = (month(days) == 10) & ((from_start(days) - after) // 7 == 3) & np.isin(after, (0, 1))
    return np.where(held, after, -1)


class Family(NamedTuple):
    """The code of each day, and the name of each code. A `fixed` date moves through the week."""

    codes: Callable[[Array], Array]
    names: tuple[str, ...]
    fixed: bool = False


def _in_each_month(family: Family) -> Family:
    def codes(days: Array) -> Array:
        within = family.codes(days)
        return np.where(within < 0, -1, len(family.names) * month(days) + within)

    return Family(codes, tuple(f"{day} of {name}" for name in MONTHS for day in family.names))


_NTH = Family(_nth_weekday, tuple(f"the {k} {day}" for k in _ORDINALS for day in WEEKDAYS))
_LAST = Family(_last_weekday, tuple(f"the last {day}" for day in WEEKDAYS))
_WRITTEN = (f"{day} {name}" for name in MONTHS for day in range(1, 32))
# Where two rules pick the same days of a sample, the earlier is taken.
YEARLY = {
    "feast": Family(_feast, tuple(_AFTER_EASTER.values())),
    "date": Family(date_code, tuple(_DATES.get(each, each) for each in _WRITTEN), fixed=True),
    # The well-known days that are a fourth weekday and not the last.
    "thanksgiving": Family(_thanksgiving, (_THANKSGIVING, f"the day after {_THANKSGIVING}")),
    "last weekday": _in_each_month(_LAST),
    "weekday": _in_each_month(_NTH),
}
MONTHLY = {
    key: family._replace(names=tuple(f"{name} of the month" for name in family.names))
    for key, family in {
        "day": Family(from_start, tuple(f"day {day}" for day in range(1, 32)), fixed=True),
        "end": Family(
            lambda days: np.where(from_end(days) < 3, from_end(days), -1), _FROM_END, True
        ),
        "working day": Family(_working_day, ("the first working day", "the last working day")),
        "monthly last weekday": _LAST,
        "monthly weekday": _NTH,
    }.items()
}
FAMILIES = YEARLY | MONTHLY


class Days(Protocol):
    """A set of days that runs into the future."""

    @property
    def name(self) -> str:
        """What people call them."""

    @property
    def fixed(self) -> bool:
        """Whether they move through the week."""

    def on(self, days: Array) -> Array:
        """Flag those among `days`."""


class Rule(NamedTuple):
    """The days that have one code in a family of rules."""

    family: str
    code: int

    @property
    def name(self) -> str:
        """What people call them."""
        return FAMILIES[self.family].names[self.code]

    @property
    def fixed(self) -> bool:
        """Whether they move through the week."""
        return FAMILIES[self.family].fixed

    def on(self, days: Array) -> Array:
        """Flag those among `days`."""
        first, last = days.min().astype("datetime64[Y]"), days.max().astype("datetime64[Y]")
        return _codes(self.family, first, last)[(days - first).astype(int)] == self.code


@lru_cache(maxsize=32)  # a search asks for many rules of one family
def _codes(family: str, first: np.datetime64, last: np.datetime64) -> Array:
    """Return the code of each day from the year `first` to the year `last`."""
    return FAMILIES[family].codes(np.arange(first, last + 1, dtype="datetime64[D]"))


class Beside(NamedTuple):
    """The day after each of some `others`, or before it if `shift` is -1; never one of them."""

    others: Days
    shift: int

    @property
    def name(self) -> str:
        """What people call them."""
        return f"the day {'after' if self.shift > 0 else 'before'} {self.others.name}"

    @property
    def fixed(self) -> bool:
        """Whether they move through the week."""
        return self.others.fixed

    def on(self, days: Array) -> Array:
        """Flag those among `days`."""
        return self.others.on(days - self.shift) & ~self.others.on(days)


class Observed(NamedTuple):
    """The working day that stands in for any of some `dates` that falls on the weekday `given`."""

    dates: tuple[Days, ...]
    given: int
    shift: int

    @property
    def name(self) -> str:
        """What people call them."""
        day, side = WEEKDAYS[(self.given + self.shift) % 7], "after" if self.shift > 0 else "before"
        return f"the {day} {side} a holiday on a {WEEKDAYS[self.given]}"

    @property
    def fixed(self) -> bool:
        """Whether they move through the week."""
        return False

    def on(self, days: Array) -> Array:
        """Flag those among `days`."""
        moved = np.any([each.on(days - self.shift) for each in self.dates], axis=0)
        return moved & (weekday(days - self.shift) == self.given)
