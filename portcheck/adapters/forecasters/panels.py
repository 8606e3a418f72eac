"""Split the forecasting libraries' panels, and frames of forecasts, into things to diagnose."""

import re
from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.fitted import FittedValues
from portcheck.adapters.forecast_errors import ForecastErrors
from portcheck.adapters.forecasters.libraries import is_a, library_of, reader
from portcheck.adapters.registry import Pending
from portcheck.data.dates import as_dates
from portcheck.data.frames import as_frame
from portcheck.data.panels import Names, flattened, resolve, split
from portcheck.data.published import tidied
from portcheck.data.startup import leading_run
from portcheck.errors import PortcheckError
from portcheck.model.adapter import FEWEST_OBSERVATIONS, ModelAdapter, amended, residuals_of
from portcheck.model.traits import Traits
from portcheck.numerics import Array

Panel = tuple[pd.Index, Iterator[Any]]

# The columns of intervals, as statsforecast and prophet name them.
_INTERVAL = re.compile(r"(-(lo|hi)-[\d.]+|_lower|_upper)$")
_FITTED = (
    "These are taken as one-step fitted values, without their model: the p-values make no "
    "allowance for its estimation, and err toward large ones. If you can, pass the fitted models."
)
_NO_FORECASTS = "statsforecast's GARCH gives random draws as its fitted values. Pass the model."


def split_forecasts(data: Any, names: Names, forecasts: Any, *, fitting: bool) -> Panel | None:
    """Return labels and a lazy iterator of what they label, or None if `data` is plain series.

    `fitting` says whether the caller will fit a model to each item.
    """
    if forecasts is not None and fitting:
        raise PortcheckError("forecasts are tested as they are. Leave out fit or forecasts.")
    if not library_of(data) and (frame := as_frame(data)) is not None:
        implied = not fitting and "cutoff" in (*frame.columns, *frame.index.names)
        return _split_frame(frame, names, forecasts) if implied or forecasts is not None else None
    if forecasts is not None:
        raise PortcheckError("forecasts names the columns of a long frame. Leave it out.")
    if not library_of(data) or isinstance(data, Mapping):
        return None
    if fitting and not is_a(data, "TimeSeries"):
        raise PortcheckError(f"This {type(data).__name__} is a model, not data. Leave fit out.")
    with reader(data) as module:
        return module.panel(data) if hasattr(module, "panel") else None


def _split_frame(frame: pd.DataFrame, names: Names, forecasts: Any) -> Panel | None:
    """Give each series and each column of forecasts a row."""
    frame = flattened(tidied(frame), names)
    cutoffs = frame.get("cutoff")
    frame = frame.drop(columns="cutoff", errors="ignore")
    id, time, value = resolve(frame, names)
    if forecasts is None and (value is None or time is None or ("y" in frame and value != "y")):
        return None
    if value is None:
        raise PortcheckError("Name the column of actual values with value=.")
    keys = [
        *(id if isinstance(id, list) else [] if id is None else [id]),
        *([] if time is None else [time]),
    ]
    columns = _forecast_columns(frame.drop(columns=[*keys, value]), forecasts)
    numbered = frame[keys].assign(row=np.arange(len(frame), dtype=float))
    if cutoffs is None:
        choices = [numbered]
    else:
        if time is None:
            raise PortcheckError("Name the column of the forecasts' times with time=.")
        cutoffs, times = _comparable(cutoffs), _comparable(frame[time])
        ordered = numbered.iloc[cutoffs.argsort(kind="stable")]
        if numbered[keys].assign(cutoff=cutoffs).duplicated().any():
            raise PortcheckError(
                f"Some rows repeat a {time!r} and a cutoff. Name the column that tells the series "
                "apart with id=, and give each model a column."
            )
        if not (times > cutoffs).all():
            raise PortcheckError(f"Each {time!r} must come after its cutoff, and some do not.")
        choices = [
            ordered.drop_duplicates(keys, keep=end).sort_index() for end in ("last", "first")
        ]
    panels = [split(choice, (id, time, "row")) for choice in choices]
    series = panels[0][0] if id is not None else pd.Index([value])
    values = {
        name: frame[name].to_numpy(dtype=float, na_value=np.nan) for name in (value, *columns)
    }

    def items() -> Iterator[Any]:
        for found in zip(*(rows for _, rows in panels), strict=True):
            for name in columns:
                if isinstance(found[0], PortcheckError):
                    yield found[0]
                    continue
                tables = [_table(rows, values[value], values[name]) for rows in found]
                if cutoffs is None:
                    yield Pending(partial(_fitted_values, tables[0], name))
                    continue
                for table, rows in zip(tables, found, strict=True):
                    table["lead"] = _leads(rows.to_numpy(), times, cutoffs)
                yield Pending(partial(_cross_validated, tables[0], tables[1], name))

    pairs = series.repeat(len(columns)).to_frame(index=False)
    pairs["forecast"] = pd.Index(columns, tupleize_cols=False).take(pairs.index % len(columns))
    return pd.MultiIndex.from_frame(pairs), items()


def _forecast_columns(rest: pd.DataFrame, forecasts: Any) -> list[Hashable]:
    numeric = list(rest.select_dtypes("number"))
    if forecasts is None:
        columns = [name for name in numeric if not _INTERVAL.search(str(name)) and name != "index"]
    else:
        columns = list(forecasts) if pd.api.types.is_list_like(forecasts) else [forecasts]
    if not columns or any(numeric.count(name) != 1 for name in columns):
        raise PortcheckError(
            f"forecasts must name columns of numbers, apart from the actual values, not {columns}. "
            f"This frame has {numeric[:20]}."
        )
    return list(dict.fromkeys(columns))


def _comparable(column: pd.Series) -> pd.Index:
    labels = pd.Index(column)
    dates = as_dates(labels)
    if dates is None and labels.dtype.kind not in "iuf":
        raise PortcheckError(f"{column.name!r} must hold dates or numbers. Use pandas.to_datetime.")
    return labels if dates is None else dates


def _table(rows: pd.Series, actual: Array, forecast: Array) -> pd.DataFrame:
    """Return one series' values and forecasts, from its dated row numbers with their gaps."""
    positions = rows.fillna(0).to_numpy(dtype=int)
    table = pd.DataFrame({"actual": actual[positions], "forecast": forecast[positions]}, rows.index)
    table.loc[rows.isna().to_numpy()] = np.nan
    return table


def _leads(rows: Array, times: pd.Index, cutoffs: pd.Index) -> Array:
    """Count for each row how many rows back the last one lies that was known at its cutoff."""
    positions = np.flatnonzero(~np.isnan(rows))
    own = rows[positions].astype(int)
    leads = np.ones(len(rows), dtype=int)
    leads[positions] = (
        positions - np.append(-1, positions)[times[own].searchsorted(cutoffs[own], "right")]
    )
    return leads


def _are_draws(fitted: pd.Series) -> bool:
    """Say whether values have the signs of the seeded draws that statsforecast's GARCH makes."""
    signs = np.sign(fitted.dropna().to_numpy(float))
    draws = np.random.RandomState(1).standard_normal(len(signs))
    return len(signs) >= 20 and bool((signs == np.sign(draws)).all())


def _fitted_values(table: pd.DataFrame, name: Hashable) -> ModelAdapter:
    """Test one-step fitted values, less any start-up rows that the library left in."""
    if re.fullmatch(r"G?ARCH\(\d+(,\d+)?\)", str(name)) or _are_draws(table["forecast"]):
        raise PortcheckError(_NO_FORECASTS)
    build = partial(
        FittedValues, table["actual"].rename(None), table["forecast"], str(name), Traits("fitted")
    )
    model = build(notes=(_FITTED,))
    if count := leading_run(model.residuals):
        note = f"The first {count} errors are out of scale with the rest, and left out as start-up."
        return build(startup=model.startup + count, notes=(note, _FITTED))
    return model


def _cross_validated(latest: pd.DataFrame, earliest: pd.DataFrame, name: Hashable) -> ModelAdapter:
    """Test the latest forecast of each time, and with it the earliest if the windows overlap."""
    leads = latest["lead"].to_numpy()
    # Only the last window has the latest forecasts at every lead, and would widen the overlap.
    last = np.arange(len(leads)) - leads == len(leads) - 1 - leads[-1]
    if not last.all():
        latest = latest[~last | (leads <= leads[~last].max())]
    if last.all() or len(latest) < FEWEST_OBSERVATIONS:
        raise PortcheckError(
            "The cross-validation has too few windows to test. Use more, best 30 or more with "
            "step_size=1."
        )
    model = _errors(latest, name)
    if earliest["lead"].max() <= residuals_of(model).origin.span:
        return model
    longest = _errors(earliest, name)
    note = (
        "The latest forecast of each time is tested in full, and those made up to "
        f"{residuals_of(longest).origin.span} steps ahead in one look."
    )
    return amended(model, note, longest=longest)


def _errors(table: pd.DataFrame, name: Hashable) -> ForecastErrors:
    model, horizons = (
        ForecastErrors(table["actual"].rename(None), table["forecast"]),
        table["lead"].to_numpy(),
    )
    model.name = str(name)
    return amended(model, horizons=horizons, span=int(horizons[residuals_of(model).rows].max()))
