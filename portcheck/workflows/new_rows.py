"""Past and new errors in one run, from a fit and its next values or as the user gives them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portcheck.adapters.backend import backend_of
from portcheck.adapters.forecast_errors import ForecastErrors
from portcheck.adapters.forecasters.libraries import as_pandas
from portcheck.adapters.registry import adapt
from portcheck.adapters.residuals import without_startup
from portcheck.data.dates import as_dates
from portcheck.data.inputs import as_series, in_time_order, labelled, labels_of
from portcheck.data.time_index import TimeIndex
from portcheck.diagnosis.events import written_time
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.notes import Code, without
from portcheck.numerics import Array
from portcheck.numerics.correlations import least_squares
from portcheck.parallel import silenced_warnings
from portcheck.workflows.future import Future
from portcheck.workflows.improvement import Improvement, is_logged

# The most lags that are tried on given errors, and the rows that each lag needs.
_MOST_LAGS, _ROWS_A_LAG = 24, 5
# The longest closure of a market, as from Good Friday to a later holiday, if the fit saw no longer.
_CLOSURE = pd.Timedelta(days=5)


class Errors(NamedTuple):
    """Errors in the user's units, with NaN for gaps, and what the monitor reads of the others."""

    past: pd.Series
    new: pd.Series
    # The standardised errors of the last past rows and of the new, and what may predict them.
    shocks: Array
    regressors: Array
    name: str
    notes: tuple[str, ...]


def read_errors(past: Any, new: Any, exog: Any) -> Errors:
    """Return the errors that `monitor` watches."""
    model = without_startup(adapt(past))
    if residuals_of(model).dimension > 1:
        raise PortcheckError("monitor takes one series. Pass the past and new errors of each.")
    new = in_time_order(as_pandas(labelled([new] if np.isscalar(new) else new, "new")), "new")
    values, labels = np.atleast_1d(as_series(new, "new")), labels_of(new)
    if np.isnan(values).all():
        raise PortcheckError("new holds no values. Pass all rows since the fit, one or more.")
    if not (isinstance(model, ForecastErrors) or residuals_of(model).origin.unmodelled):
        return _of_fit(past, model, values, labels, exog)
    if exog is not None:
        raise PortcheckError("exog goes with a fit, and these are errors. Leave it out.")
    return _as_given(model, values, labels)


def _of_fit(fit: Any, model: ModelAdapter, values: Array, labels: Any, exog: Any) -> Errors:
    """Run the fit on, with its parameters fixed."""
    backend, notes = backend_of(model), residuals_of(model).origin.warnings
    logged = isinstance(fit, Improvement) and is_logged(fit._changes)
    fit = fit.fit if isinstance(fit, Improvement) else fit
    if not (backend.continues and backend.owns(fit)):
        other = "the result of statsmodels or arch itself, or " if backend.continues else ""
        raise PortcheckError(
            f"monitor cannot run {model.name} on from this {type(fit).__name__}. Pass {other}its "
            "errors, as monitor(past_errors, new_errors)."
        )
    if logged and np.nanmin(values) <= 0:
        raise PortcheckError("The model is of logs, and new has a value that is not positive.")
    values, fitted = np.log(values) if logged else values, backend.levels(fit)
    if np.array_equal(values[: len(fitted)].astype("f4"), fitted.astype("f4"), equal_nan=True):
        raise PortcheckError("new begins with the fit's own rows. Pass only those since.")
    time = residuals_of(model).time
    labels = _after(time, labels, len(values), backend.rows, adjoining=True)
    future = Future(backend, fit, len(values), exog, labels)
    with silenced_warnings():
        whole = backend.continued(fit, values, future.regressors(spare=True))
    rows, errors = residuals_of(whole).rows, np.full(len(whole.endog), np.nan)
    errors[rows] = whole.residuals / residuals_of(model).origin.units
    return Errors(
        _past(model),
        pd.Series(errors[-len(values) :], labels),
        whole.std_residuals,
        whole.mean_derivatives / np.sqrt(whole.variance)[:, None],
        f"{model.name} of logs" if logged else model.name,
        notes,
    )


def _as_given(model: ModelAdapter, values: Array, labels: Any) -> Errors:
    """Let each error be predicted from its own lags, as many as BIC or the overlap asks for."""
    fit, past = residuals_of(model), _past(model)
    errors = np.append(past, values[~np.isnan(values)]) - past.mean()
    most, least = min(len(past) // _ROWS_A_LAG, _MOST_LAGS), fit.origin.span * (fit.origin.span > 1)
    if len(past) < _ROWS_A_LAG * least:
        raise PortcheckError(
            f"{len(past)} errors of {least} steps overlap too much to monitor. It takes "
            f"{_ROWS_A_LAG * least}, or errors of one step."
        )
    lagged = np.transpose([np.roll(errors, lag) for lag in range(1, max(most, least) + 1)])
    rows = slice(lagged.shape[1], len(past))

    def bic(order: int) -> float:
        design, y = lagged[rows, :order], errors[rows]
        left = y - design @ least_squares(design, y) if order else y
        return float(len(y) * np.log(left @ left) + order * np.log(len(y)))

    order = min(range(max(least, 1), lagged.shape[1] + 1), key=bic)
    notes = without(fit.origin.warnings, Code.RESIDUALS_ALONE)
    labels = _after(fit.time, labels, len(values), len(model.endog), adjoining=False)
    name = "given errors" if fit.origin.unmodelled else model.name
    return Errors(
        past, pd.Series(values, labels), errors[order:], lagged[order:, :order], name, notes
    )


def _past(model: ModelAdapter) -> pd.Series:
    fit = residuals_of(model)
    labels = fit.time.index if fit.time.dates is None else fit.time.dates
    return pd.Series(model.residuals / fit.origin.units, labels[fit.rows])


def _after(time: TimeIndex, labels: Any, count: int, start: int, *, adjoining: bool) -> pd.Index:
    """Return the labels of the new rows, which must come after the past ones."""
    expected = time.following(count, start)
    if labels is None or labels.identical(pd.RangeIndex(count)):
        return expected
    if time.dates is not None and labels.dtype.kind not in "iuf":
        past, new, expected = time.dates, as_dates(labels), time.following(count, start)
        if new is None or type(new) is not type(past) or _zone(new) != _zone(past):
            raise PortcheckError(
                f"The dates of new, such as {labels[0]!r}, are not of the kind of the past ones, "
                f"such as {past[-1]!r}. Give both the same kind of index."
            )
        labels = new
    elif time.labels is not None and {time.labels.dtype.kind, labels.dtype.kind} <= set("iuf"):
        past, new = time.labels, labels
    else:
        return labels
    if new[0] <= past[-1] or not new.is_unique:
        raise PortcheckError(
            f"new must follow the past rows, which end at {written_time(past[-1])}, with each time "
            f"once. It runs from {written_time(new[0])} to {written_time(new[-1])}."
        )
    if adjoining and (skipped := _skipped(time, past, new, expected)).any():
        raise PortcheckError(
            f"new leaves a gap before {written_time(new[skipped.argmax()])}. Pass all rows since "
            f"{written_time(past[-1])}, with NaN for a missing value; or, if no row is missing, "
            "pass the values without their labels."
        )
    return labels


def _zone(dates: pd.Index) -> Any:
    """Return what two runs of dates must share to be compared."""
    return dates.freq if isinstance(dates, pd.PeriodIndex) else dates.tz is None


def _skipped(time: TimeIndex, past: pd.Index, new: pd.Index, expected: pd.Index) -> Array:
    """Flag the new rows that follow a gap. Closed days may be as long as any in the past."""
    steps = np.diff(past) if not isinstance(past, pd.PeriodIndex) else np.zeros(1)
    closes = time.has_closures or (time.interval.days == 1 and len(np.unique(steps)) > 1)
    if closes and isinstance(past, pd.DatetimeIndex):
        return np.diff(past[-1:].append(new)) > max(steps.max(), _CLOSURE)
    if new.dtype.kind in "iuf":
        return np.diff(np.append(past[-1], new)) > 1.5 * steps.max()
    return np.asarray(new != expected) if type(new) is type(expected) else np.zeros(1, bool)
