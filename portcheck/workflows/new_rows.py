"""Past and new errors in one run, from a fit and its next values or as the user gives them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portcheck.adapters.backend import backend_of
from portcheck.adapters.forecast_errors import ForecastErrors
from portcheck.adapters.forecast_frames import forecasts_in
from portcheck.adapters.forecasters.libraries import as_pandas
from portcheck.adapters.registry import adapt
from portcheck.adapters.residuals import without_startup
from portcheck.data.dates import as_dates
from portcheck.data.inputs import as_series, in_time_order, labelled, labels_of
from portcheck.data.time_index import TimeIndex
from portcheck.errors import PortcheckError
from portcheck.looks.events import written_time
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.notes import Code, without
from portcheck.numerics import Array
from portcheck.numerics.correlations import least_squares
from portcheck.parallel import silenced_warnings
from portcheck.workflows.future import Future
from portcheck.workflows.improvement import Improvement, is_logged

# The most lags that are tried on given errors, the rows that each needs, and the standard
# deviations at which they are cut off, so that one wild value does not echo.
_MOST_LAGS, _ROWS_A_LAG, _CLIP = 24, 5, 4.0
# The longest closure of a market, as in September 2001.
_CLOSURE = np.timedelta64(7, "D")


class Errors(NamedTuple):
    """Errors in the user's units, with NaN for gaps, and what the monitor reads of the others."""

    past: pd.Series
    new: pd.Series
    # The standardised errors of the last past rows and of the new, and what may predict them.
    shocks: Array
    regressors: Array
    name: str
    notes: tuple[str, ...]
    # Errors that overlap are exchangeable only within each of these subsamples.
    subsamples: Array | int = 0


def read_errors(past: Any, new: Any, exog: Any) -> Errors:
    """Return the errors that `monitor` watches."""
    model = without_startup(adapt(past))
    if residuals_of(model).dimension > 1:
        raise PortcheckError("monitor takes one series. Pass the past and new errors of each.")
    if given := isinstance(new, ForecastErrors) or forecasts_in(new) is not None:
        new = _errors_of(adapt(new))
    new = in_time_order(as_pandas(labelled([new] if np.isscalar(new) else new, "new")), "new")
    values, labels = np.atleast_1d(as_series(new, "new")), labels_of(new)
    if np.isnan(values).all():
        raise PortcheckError("new holds no values. Pass all rows since the fit, one or more.")
    if not (isinstance(model, ForecastErrors) or residuals_of(model).origin.unmodelled):
        if given:
            raise PortcheckError("With a fit, new takes the values of the series, not errors.")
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
    errors[rows] = backend.own_errors(fit, whole)
    return Errors(
        pd.Series(backend.own_errors(fit, model), _errors_of(model).index),
        pd.Series(errors[-len(values) :], labels),
        whole.std_residuals,
        whole.mean_derivatives / np.sqrt(whole.variance)[:, None],
        f"{model.name} of logs" if logged else model.name,
        notes,
    )


def _as_given(model: ModelAdapter, values: Array, labels: Any) -> Errors:
    """Let one-step errors be predicted by their lags, and deal others into subsamples."""
    fit, past, known = residuals_of(model), _errors_of(model), ~np.isnan(values)
    errors, span = np.append(past, values[known]) - past.mean(), fit.origin.span
    new = pd.Series(
        values, _after(fit.time, labels, len(values), len(model.endog), adjoining=False)
    )
    name = "given errors" if fit.origin.unmodelled else model.name
    notes = without(fit.origin.warnings, Code.RESIDUALS_ALONE)
    if span == 1:
        lagged = _lags(errors, len(past))
        return Errors(past, new, errors[lagged.shape[1] :], lagged[lagged.shape[1] :], name, notes)
    rows = np.append(
        np.arange(len(model.endog))[fit.rows], len(model.endog) + np.flatnonzero(known)
    )
    if np.bincount(rows[: len(past)] % span, minlength=span).min() < _ROWS_A_LAG:
        raise PortcheckError(
            f"{len(past)} errors of {span} steps overlap too much to monitor. It takes "
            f"{_ROWS_A_LAG * span}, or errors of one step."
        )
    note = f"Every {span} of these errors count as about one. One-step errors alarm far sooner."
    return Errors(past, new, errors, np.empty((len(errors), 0)), name, (*notes, note), rows % span)


def _lags(errors: Array, past: int) -> Array:
    """Return as many lags as BIC asks for on the `past` rows, and at least one."""
    most, limit = min(past // _ROWS_A_LAG, _MOST_LAGS), _CLIP * errors[:past].std()
    lagged = np.transpose([np.roll(errors.clip(-limit, limit), lag) for lag in range(1, most + 1)])

    def bic(order: int) -> float:
        design, y = lagged[most:past, :order], errors[most:past]
        left = y - design @ least_squares(design, y)
        return float(len(y) * np.log(left @ left + 1e-20 * y @ y) + order * np.log(len(y)))

    return lagged[:, : min(range(1, most + 1), key=bic)]


def _errors_of(model: ModelAdapter) -> pd.Series:
    fit = residuals_of(model)
    labels = fit.time.index if fit.time.dates is None else fit.time.dates
    return pd.Series(model.residuals / fit.origin.units, labels[fit.rows])


def _after(time: TimeIndex, labels: Any, count: int, start: int, *, adjoining: bool) -> pd.Index:
    """Return the labels of the new rows, which must come after the past ones."""
    if labels is None or labels.identical(pd.RangeIndex(count)):
        return time.following(count, start)
    if time.labels is None:
        return labels
    past, new = time.labels, labels
    if time.dates is not None or time.interval.days < 360:  # years as numbers need no reading
        # One label alone, such as 202401, may not show its form.
        whole = as_dates(past.append(new)) if type(past) is type(new) else None
        past, new = as_dates(past), as_dates(new) if whole is None else whole[-len(labels) :]
        if new is None and labels.dtype.kind in "iu":
            return labels
        if type(new) is not type(past) or _zone(new) != _zone(past):
            raise PortcheckError(
                f"The dates of new, such as {labels[0]!r}, are not of the kind of the past ones, "
                f"such as {time.labels[-1]!r}. Give both the same kind of index."
            )
        labels = labels if time.dates is None else new
    elif not {past.dtype.kind, new.dtype.kind} <= set("iuf"):
        return labels
    if new[0] <= past[-1] or not new.is_unique:
        raise PortcheckError(
            f"new must follow the past rows, which end at {written_time(past[-1])}, with each time "
            f"once. It runs from {written_time(new[0])} to {written_time(new[-1])}."
        )
    if adjoining and (skipped := _skipped(time, past, new)).any():
        raise PortcheckError(
            f"new leaves a gap before {written_time(new[skipped.argmax()])}. Pass all rows since "
            f"{written_time(past[-1])}, with NaN for a missing value; or, if no row is missing, "
            "pass the values without their labels."
        )
    return labels


def _zone(dates: pd.Index) -> Any:
    """Return what two runs of dates must share to be compared."""
    return dates.freq if isinstance(dates, pd.PeriodIndex) else dates.tz is None


def _skipped(time: TimeIndex, past: pd.Index, new: pd.Index) -> Array:
    """Flag the new rows that follow a longer step than the past has, or than a market's closure."""
    whole = past.append(new.tz_convert(past.tz) if getattr(past, "tz", None) else new)
    steps = np.diff((whole.to_timestamp() if isinstance(whole, pd.PeriodIndex) else whole).values)
    known, later = np.sort(steps[: len(past) - 1]), steps[len(past) - 1 :]
    longest = known[-1] + (usual := known[len(known) // 2]) / 2
    # A few months of working days may hold no holiday.
    working = time.interval.days <= 1 and known[-1] > 2 * usual
    if working and (time.has_closures or len(past) < 260):
        longest = max(longest, _CLOSURE)
    elif working:
        return np.asarray(new != time.following(len(new), 0))
    return later > longest
