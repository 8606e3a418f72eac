"""The season that the dates of a series suggest."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from portcheck.model.adapter import ModelAdapter
from portcheck.statistics.core.lagged import LagStatistic, default_lags
from portcheck.statistics.core.statistic import Statistic

_SAMPLE = 30
# The least and the most hours between two observations, and how many of them make a season.
_SEASONS = ((1, 1, 24), (23, 25, 7), (167, 169, 52), (648, 792, 12), (2112, 2256, 4))


def calendar_period(model: ModelAdapter) -> int:
    """Return 24, 7, 5, 52, 12 or 4 for hours, days, weekdays, weeks, months or quarters, else 0."""
    if not isinstance(model.labels, pd.DatetimeIndex | pd.PeriodIndex):
        return 0
    dates = model.labels[:_SAMPLE]
    dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    hours = np.median((dates[1:] - dates[:-1]) / pd.Timedelta(hours=1))
    period = next((period for least, most, period in _SEASONS if least <= hours <= most), 0)
    return 5 if period == 7 and dates.day_of_week.max() < 5 else period


def season_notes(model: ModelAdapter, tests: Sequence[Statistic]) -> list[str]:
    """Say when the default lags of a model with no season stop short of that of its dates."""
    given = {test.lags for test in tests if isinstance(test, LagStatistic)}
    if given != {None} or model.structure.period > 1 or model.models_variance:
        return []
    period, lags = calendar_period(model), default_lags(model)
    if not lags < period <= model.nobs // 3:
        return []
    return [
        f"The dates suggest a season of {period}, which {lags} lags do not reach. To test for it, "
        f"pass lags={min(2 * period, model.nobs // 3)}."
    ]
