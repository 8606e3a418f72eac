"""Frames of forecasts, as the forecasting libraries' cross-validations return them."""

import re
from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.fitted import FittedValues
from portcheck.adapters.forecast_columns import Interval, column_roles, is_bound
from portcheck.adapters.forecast_errors import ForecastErrors
from portcheck.adapters.intervals import checked_bounds
from portcheck.data.dates import as_dates
from portcheck.data.frames import as_frame
from portcheck.data.panels import Names, flattened, resolve, split
from portcheck.data.published import tidied
from portcheck.data.startup import leading_run
from portcheck.errors import PortcheckError
from portcheck.model.adapter import (
    FEWEST_OBSERVATIONS,
    ModelAdapter,
    Pending,
    amended,
    residuals_of,
)
from portcheck.model.residuals import Bounds
from portcheck.model.traits import Traits
from portcheck.numerics import Array

_FITTED = (
    "These are taken as one-step fitted values, without their model: the p-values make no "
    "allowance for its estimation, and err toward large ones. If you can, pass the fitted models."
)
_FOLDS = "Each fold is taken to start one row ahead. With a gap, add a column of its cutoff."
_NO_FORECASTS = "statsforecast's GARCH gives random draws as its fitted values. Pass the model."


def holds_forecasts(frame: pd.DataFrame) -> bool:
    """Say whether a frame has a cutoff, or forecasts as skforecast or prophet name them."""
    return "cutoff" in (*frame.columns, *frame.index.names) or bool(_known_forecasts(frame))


def _known_forecasts(frame: pd.DataFrame) -> list[str]:
    """Return skforecast's column if it has folds or bounds, or else prophet's beside the values."""
    if "pred" in frame and ("fold" in frame or any(map(is_bound, frame))):
        return ["pred"]
    return ["yhat"] if {"y", "yhat", "yhat_lower"} <= {*frame.columns} else []


def forecasts_in(data: Any) -> dict[Hashable, ModelAdapter] | None:
    """Return each forecast of a frame's one series; None if `data` is no frame of forecasts."""
    if (frame := as_frame(data)) is None:
        return None
    bounded_only = not holds_forecasts(frame)
    # statsforecast's fitted values, which diagnose_many reads only on request
    if bounded_only and not ("y" in frame and any("-lo-" in str(name) for name in frame)):
        return None
    if (found := split_frame(frame, (None, None, None), None, bounded_only=bounded_only)) is None:
        raise PortcheckError('This frame has a cutoff. Name its times "ds" and its values "y".')
    labels, items = found
    if (count := labels.droplevel("forecast").nunique()) > 1:
        raise PortcheckError(
            f"This frame holds forecasts of {count} series. Select one, or use diagnose_many."
        )
    models = {}
    for name, item in zip(labels.get_level_values("forecast"), items, strict=True):
        if isinstance(item, PortcheckError):
            raise item
        models[name] = item.build()
    return models


def split_frame(
    frame: pd.DataFrame, names: Names, forecasts: Any, *, bounded_only: bool = False
) -> tuple[pd.Index, Iterator[Any]] | None:
    """Give each series and each column of forecasts a label, and an adapter to be built."""
    frame = flattened(tidied(frame), names)
    cutoffs, known = frame.get("cutoff"), _known_forecasts(frame)
    folds = frame.get("fold") if known and cutoffs is None else None
    frame = frame.drop(columns=["cutoff", *(["fold"] if known else [])], errors="ignore")
    id, time, value = resolve(frame, names)
    ids = id if isinstance(id, list) else [] if id is None else [id]
    keys = ids if time is None else [*ids, time]
    notes = [] if folds is None else [_FOLDS]
    other_value = value != "y" and "y" in frame
    if forecasts is None and names[2] is not None and (value in known or other_value):
        return None  # another column is asked for, such as residuals
    if known and cutoffs is None:
        forecasts = known if forecasts is None else forecasts
        rest = [name for name in frame.select_dtypes("number") if name not in [*known, *keys]]
        rest = [name for name in rest if not is_bound(name)]
        if names[2] is None and len(rest) == 1 and (value := rest[0]) != "y":
            notes.append(f"The column {value!r} is taken for the actual values.")
        value = None if value in known else value
    if forecasts is None and not bounded_only and (value is None or time is None or other_value):
        return None
    if value is None:
        raise PortcheckError(
            'Add the actual values as a column "y", or in diagnose_many name theirs with value=.'
        )
    roles = column_roles(frame.drop(columns=keys), value, forecasts, bounded_only=bounded_only)
    columns = list(roles.forecasts)
    numbered = frame[keys].assign(row=np.arange(len(frame), dtype=float))
    if cutoffs is None and (folds is None or time is None):
        choices = [numbered]
    else:
        if time is None:
            raise PortcheckError("Name the column of the forecasts' times with time=.")
        times, cutoffs = _times_and_cutoffs(frame[time], cutoffs, folds)
        choices = _latest_and_earliest(numbered, keys, times, cutoffs)
    panels = [split(choice, (id, time, "row")) for choice in choices]
    series = panels[0][0] if id is not None else pd.Index([value])

    def items() -> Iterator[Any]:
        for found in zip(*(rows for _, rows in panels), strict=True):
            for name, (bounds, own_notes) in roles.forecasts.items():
                if isinstance(found[0], PortcheckError):
                    yield found[0]
                    continue
                values = {end: roles.values[end] for _, *ends in bounds for end in ends}
                values |= {"actual": roles.values[value], "forecast": roles.values[name]}
                tables = [_table(rows, values) for rows in found]
                described = name, bounds, [*notes, *own_notes]
                if cutoffs is None:
                    yield Pending(partial(_fitted_values, tables[0], *described))
                    continue
                for table, rows in zip(tables, found, strict=True):
                    table["lead"] = _leads(rows.to_numpy(), times, cutoffs)
                windows = None
                if len(series) == 1:
                    windows = pd.DataFrame(values, frame[time])[["actual", "forecast"]]
                latest, earliest = tables
                yield Pending(partial(_cross_validated, latest, earliest, windows, *described))

    pairs = series.repeat(len(columns)).to_frame(index=False)
    pairs["forecast"] = pd.Index(columns, tupleize_cols=False).take(pairs.index % len(columns))
    return pd.MultiIndex.from_frame(pairs), items()


def _times_and_cutoffs(times: pd.Series, cutoffs: Any, folds: Any) -> tuple[pd.Index, pd.Index]:
    """Return each row's time and the last that it knew. A fold knows the rows before its first."""
    labels = _comparable(times)
    if cutoffs is not None:
        return labels, _comparable(cutoffs)
    rows = pd.Index(pd.factorize(labels, sort=True)[0])
    return rows, pd.Index(rows.to_series().groupby(np.asarray(folds)).transform("min") - 1)


def _latest_and_earliest(
    numbered: pd.DataFrame, keys: list[Any], times: pd.Index, cutoffs: pd.Index
) -> list[pd.DataFrame]:
    """Keep one forecast of each time, which is the last of the `keys`, in each of two ways."""
    ordered = numbered.iloc[cutoffs.argsort(kind="stable")]
    if numbered[keys].assign(cutoff=cutoffs).duplicated().any():
        raise PortcheckError(
            f"Some rows repeat a {keys[-1]!r} and a cutoff. Name the column that tells the series "
            "apart with id=, and give each model a column."
        )
    if not (times > cutoffs).all():
        raise PortcheckError(f"Each {keys[-1]!r} must come after its cutoff, and some do not.")
    return [ordered.drop_duplicates(keys, keep=end).sort_index() for end in ("last", "first")]


def _comparable(column: pd.Series) -> pd.Index:
    labels = pd.Index(column)
    dates = as_dates(labels)
    if dates is None and labels.dtype.kind not in "iuf":
        raise PortcheckError(f"{column.name!r} must hold dates or numbers. Use pandas.to_datetime.")
    return labels if dates is None else dates


def _table(rows: pd.Series, values: Mapping[Any, Array]) -> pd.DataFrame:
    """Return one series' values, forecasts and bounds, from its dated row numbers with gaps."""
    positions = rows.fillna(0).to_numpy(dtype=int)
    table = pd.DataFrame({name: column[positions] for name, column in values.items()}, rows.index)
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


def _fitted_values(
    table: pd.DataFrame, name: Hashable, bounds: list[Interval], notes: list[str]
) -> ModelAdapter:
    """Test one-step fitted values, less any start-up rows that the library left in."""
    if re.fullmatch(r"G?ARCH\(\d+(,\d+)?\)", str(name)) or _are_draws(table["forecast"]):
        raise PortcheckError(_NO_FORECASTS)
    build = partial(
        FittedValues, table["actual"].rename(None), table["forecast"], str(name), Traits("fitted")
    )
    model = build(notes=(*notes, _FITTED))
    if count := leading_run(model.residuals):
        note = f"The first {count} errors are out of scale with the rest, and left out as start-up."
        model = build(startup=model.startup + count, notes=(note, *notes, _FITTED))
    return _with_bounds(model, table, bounds)


def _with_bounds(model: ModelAdapter, table: pd.DataFrame, bounds: list[Interval]) -> ModelAdapter:
    found = (Bounds(level, *table[pair].to_numpy().T) for level, *pair in bounds)
    return amended(model, intervals=checked_bounds(model, found)) if bounds else model


def _cross_validated(
    latest: pd.DataFrame,
    earliest: pd.DataFrame,
    windows: pd.DataFrame | None,
    name: Hashable,
    bounds: list[Interval],
    notes: list[str],
) -> ModelAdapter:
    """Test the latest forecast of each time, and with it the earliest if the windows overlap."""
    leads = latest["lead"].to_numpy()
    # Only the last window has the latest forecasts at every lead, and would widen the overlap.
    last = np.arange(len(leads)) - leads == len(leads) - 1 - leads[-1]
    if not last.all():
        latest = latest[~last | (leads <= leads[~last].max())]
    if last.all() or len(latest) < FEWEST_OBSERVATIONS:
        raise PortcheckError(
            "The cross-validation has too few windows to test. Use more, best 30 or more with "
            "step_size=1. To watch a few new values, use monitor."
        )
    model = amended(_errors(latest, name, bounds), *notes, windows=windows)
    if earliest["lead"].max() <= residuals_of(model).origin.span:
        return model
    longest = _errors(earliest, name, bounds)
    note = (
        "The latest forecast of each time is tested in full, and those made up to "
        f"{residuals_of(longest).origin.span} steps ahead in one look."
    )
    return amended(model, note, longest=longest)


def _errors(table: pd.DataFrame, name: Hashable, bounds: list[Interval]) -> ModelAdapter:
    model, horizons = (
        ForecastErrors(table["actual"].rename(None), table["forecast"]),
        table["lead"].to_numpy(),
    )
    model.name = str(name)
    span = int(horizons[residuals_of(model).rows].max())
    return _with_bounds(amended(model, horizons=horizons, span=span), table, bounds)
