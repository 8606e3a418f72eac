"""The season that the dates of a series suggest."""

import numpy as np
import pandas as pd

_SAMPLE = 30
# The least and the most hours between two observations, and how many of them make a season.
_SEASONS = ((1, 1, 24), (23, 25, 7), (167, 169, 52), (648, 792, 12), (2112, 2256, 4))


def calendar_period(labels: pd.Index | None) -> int:
    """Return 24, 7, 5, 52, 12 or 4 for hours, days, weekdays, weeks, months or quarters, else 0."""
    if not isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return 0
    dates = labels[:_SAMPLE]
    dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    hours = np.median((dates[1:] - dates[:-1]) / pd.Timedelta(hours=1))
    period = next((period for least, most, period in _SEASONS if least <= hours <= most), 0)
    return 5 if period == 7 and dates.day_of_week.max() < 5 else period
