"""Read dates, however they are held."""

from typing import Any

import pandas as pd


def as_dates(labels: Any) -> pd.Index | None:
    """Return labels as a DatetimeIndex or a PeriodIndex, or None if they are not dates."""
    return labels if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) else None
