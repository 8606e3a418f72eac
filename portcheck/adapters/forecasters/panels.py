"""Split the forecasting libraries' panels, and frames of forecasts, into things to diagnose."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from portcheck.adapters.forecast_frames import holds_forecasts, split_frame
from portcheck.adapters.forecasters.libraries import is_a, library_of, reader
from portcheck.data.frames import as_frame
from portcheck.data.panels import Names
from portcheck.errors import PortcheckError


def split_forecasts(
    data: Any, names: Names, forecasts: Any, *, fitting: bool
) -> tuple[pd.Index, Iterator[Any]] | None:
    """Return labels and a lazy iterator of what they label, or None if `data` is plain series.

    `fitting` says whether the caller will fit a model to each item.
    """
    if forecasts is not None and fitting:
        raise PortcheckError("forecasts are tested as they are. Leave out fit or forecasts.")
    if not library_of(data) and (frame := as_frame(data)) is not None:
        wanted = forecasts is not None or (not fitting and holds_forecasts(frame))
        return split_frame(frame, names, forecasts) if wanted else None
    if forecasts is not None:
        raise PortcheckError("forecasts names the columns of a long frame. Leave it out.")
    if not library_of(data) or isinstance(data, Mapping):
        return None
    if fitting and not is_a(data, "TimeSeries"):
        raise PortcheckError(f"This {type(data).__name__} is a model, not data. Leave fit out.")
    with reader(data) as module:
        return module.panel(data) if hasattr(module, "panel") else None
