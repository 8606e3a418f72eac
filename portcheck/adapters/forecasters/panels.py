"""Split the forecasting libraries' panels, and frames of forecasts, into things to diagnose."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import pandas as pd

from portcheck.adapters.forecasters.libraries import library_of, reader
from portcheck.data.panels import Names

Panel = tuple[pd.Index, Iterator[Any]]


def split_forecasts(
    data: Any, names: Names, forecasts: Hashable | Iterable[Hashable], *, fitting: bool
) -> Panel | None:
    """Return labels and a lazy iterator of what they label, or None if `data` is plain series.

    `fitting` says whether the caller will fit a model to each item.
    """
    if library_of(data):
        with reader(data) as module:
            return module.panel(data) if hasattr(module, "panel") else None
    return None
