"""One test at each of several lags."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd

from portcheck.errors import NotApplicableError, PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.options import whole_number
from portcheck.statistics.running import run_tests

if TYPE_CHECKING:
    from portcheck.statistics.core.lagged import LagStatistic


def by_lag(
    statistic: "LagStatistic", model: ModelAdapter, lags: Iterable[int] | int | None = None
) -> pd.DataFrame:
    """Return the statistic, p-value, null and notes at each lag, from the smallest up.

    `lags` lists them, or is the largest; by default that is the statistic's own. A lag at which
    the test does not apply has NaN, with the reason in its notes. If none applies, it raises.
    """
    if lags is None:
        lags = statistic.lags_for(model)
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        largest = statistic.with_lags(lags).lags_for(model)
        lags = range(1, largest + 1)
    listed = sorted({whole_number("Each lag", lag, 1) for lag in lags})
    if not listed:
        raise PortcheckError("lags is empty. List some, such as [5, 10, 20].")
    # The largest lag goes first, and the others read its cached correlations and covariance.
    tests = [statistic.with_lags(lag) for lag in reversed(listed)]
    results = run_tests(tests, model)[::-1]
    if all(result.reason for result in results):
        raise NotApplicableError(results[-1].reason)
    rows = [(each.statistic, each.pvalue, each.null, " ".join(each.notes)) for each in results]
    columns = ["statistic", "pvalue", "null", "notes"]
    return pd.DataFrame(rows, index=pd.Index(listed, name="lags"), columns=columns)
