"""The labels of the rows that follow a series."""

from typing import Any

import numpy as np
import pandas as pd


def future_labels(labels: Any, rows: int, steps: int) -> pd.Index:
    """Continue dates or evenly spaced numbers; for other labels, count on from `rows`."""
    if isinstance(labels, pd.PeriodIndex):
        return pd.period_range(labels[-1], periods=steps + 1, name=labels.name)[1:]
    if isinstance(labels, pd.DatetimeIndex):
        return pd.date_range(labels[-1], periods=steps + 1, freq=_step(labels), name=labels.name)[
            -steps:
        ]
    if labels is not None and pd.api.types.is_numeric_dtype(labels):
        gaps = np.diff(labels)
        if np.allclose(gaps, gaps[-1]):
            return pd.Index(labels[-1] + gaps[-1] * np.arange(1, steps + 1), name=labels.name)
    return pd.RangeIndex(rows, rows + steps)


def _step(dates: pd.DatetimeIndex) -> Any:
    """Return the frequency of dates, or else their usual step. Holidays to come are not known."""
    if step := dates.freq or dates.inferred_freq:
        return step
    usual = pd.Series(dates.unique()).diff().mode().iloc[0]
    if usual == pd.Timedelta(days=1) and (dates.day_of_week < 5).all():
        return pd.offsets.BDay()
    if usual >= pd.Timedelta(days=28) and (dates.is_month_end.all() or dates.day.nunique() == 1):
        months = round(usual.days / 30.44)
        ends = dates.is_month_end.all()
        return pd.offsets.MonthEnd(months) if ends else pd.DateOffset(months=months)
    return usual
