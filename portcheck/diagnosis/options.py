"""The options of a report, which `diagnose` and the workflows check alike."""

from collections.abc import Iterable
from typing import Any, Literal

from portcheck.data.holidays import read_holidays
from portcheck.data.time_index import Period, checked_period
from portcheck.errors import OptionError, PortcheckError
from portcheck.looks.look import Look, check_look
from portcheck.looks.regressors import read_candidates
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.options import significance_level, whole_number
from portcheck.statistics.core.statistic import Statistic, check_null

Tests = Iterable[Statistic] | Statistic | Literal["all", "portmanteau"] | None


def takes_looks(tests: object, null: NullDistribution | None) -> bool:
    """Say whether the questions are answered by their looks, and not by portmanteau tests."""
    return tests in (None, "all") and (null is None or isinstance(null, MonteCarlo))


def checked_options(
    lags: int | None,
    alpha: float,
    null: NullDistribution | None,
    tests: Tests,
    period: Period,
    looks: Iterable[Look] | Look,
    holidays: Any = None,
    candidates: Any = None,
) -> dict[str, Any]:
    """Return the checked options of `diagnose`, giving `lags` to each test that names none."""
    lags = None if lags is None else whole_number("lags", lags, 1)
    check_null(null)
    if isinstance(tests, str) and tests not in ("all", "portmanteau"):
        raise PortcheckError(
            f'tests must be "all", "portmanteau" or a list such as [pc.LjungBox()], not {tests!r}.'
        )
    if not (tests is None or isinstance(tests, str)):
        if not (listed := list(tests) if isinstance(tests, Iterable) else [tests]):
            raise PortcheckError(
                "tests is empty. Name a test, or leave it out for the default ones."
            )
        if others := [test for test in listed if not isinstance(test, Statistic)]:
            raise TypeError(
                "tests must hold statistics such as pc.LjungBox(), with brackets, "
                f"not {others[0]!r}."
            )
        tests = listed if lags is None else [test._given_lags(lags) for test in listed]
    looks = [] if looks is None else list(looks) if isinstance(looks, Iterable) else [looks]
    for look in looks:
        check_look(look)
    asked = {
        "looks": looks,
        "holidays": read_holidays(holidays),
        "candidates": read_candidates(candidates),
    }
    given = [name for name, each in (asked | {"looks": looks or None}).items() if each is not None]
    if given and not takes_looks(tests, null):
        raise OptionError(
            f"{given[0]} join the default questions, which these tests or this null replace. "
            f"{'List them in tests instead' if looks else 'Leave out one or the other'}."
        )
    checked = {"lags": lags, "alpha": significance_level(alpha), "period": checked_period(period)}
    return checked | {"null": null, "tests": tests} | asked
