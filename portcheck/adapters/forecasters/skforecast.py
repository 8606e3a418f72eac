"""skforecast's forecasters, whose errors are worked out again from the series.

Their own ``in_sample_residuals_`` have no dates, may stack several horizons, and past 10,000 rows
are a random sample.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.fitted import naive, window_mean
from portcheck.adapters.forecasters.backend import ForecasterBackend
from portcheck.adapters.forecasters.libraries import (
    another_series,
    dated,
    is_a,
    training_series,
    unfitted,
    unreadable,
)
from portcheck.adapters.forecasters.regressors import read_regression
from portcheck.adapters.registry import adapt
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, amended
from portcheck.model.changes import Specification, as_order

_EACH = "diagnose_many(series, fit=lambda y: pc.adapt(forecaster, y=y))"


def read(fit: Any, y: Any, exog: Any) -> ModelAdapter:
    """Return the adapter of a forecaster, on the scale that its estimator was fitted on."""
    if is_a(fit, "Sarimax"):
        if fit.sarimax_res is None:
            raise unfitted(fit)
        return adapt(fit.sarimax_res)
    if not getattr(fit, "is_fitted", True):
        raise unfitted(fit)
    if is_a(fit, "ForecasterStats"):
        if len(fit.estimators_) > 1:
            raise PortcheckError("This forecaster has several estimators_. Diagnose each of them.")
        model = adapt(fit.estimators_[0])
        model = dated(model, fit.last_window_)
    elif is_a(fit, "ForecasterEquivalentDate"):
        if not isinstance(fit.offset, int) or (fit.n_offsets > 1 and fit.agg_func is not np.mean):
            raise unreadable(fit, "only a mean over offsets of whole rows can be rebuilt")
        y, name = _checked(fit, y), type(fit).__name__
        model = (
            window_mean(y, name, fit.n_offsets, fit.offset)
            if fit.n_offsets > 1
            else naive(y, name, fit.offset)
        )
    elif is_a(fit, "ForecasterRecursive", "ForecasterDirect", "ForecasterRecursiveMultiSeries"):
        model = _regression(fit, _checked(fit, y), exog)
    else:
        raise unreadable(fit, "portcheck cannot rebuild its one-step errors")
    if getattr(fit, "transformer_y", None) or getattr(fit, "transformer_series", None):
        model = amended(model, "The errors are tested on the transformed scale of the fit.")
    return SkforecastBackend.attached(model, fit)


def panel(data: Any) -> None:
    """Refuse a forecaster, since it keeps no series."""
    raise PortcheckError(f"{type(data).__name__} does not keep its series. Call {_EACH}.")


def _checked(fit: Any, y: Any) -> pd.Series:
    """Return `y` if it has the range and the last values that the forecaster remembers."""
    y, span, last = training_series(fit, y), fit.training_range_, fit.last_window_
    if isinstance(span, dict):
        if not isinstance(y, pd.Series) or y.name not in span:
            raise PortcheckError(
                f"y must be one pandas series, named as one of {list(span)[:5]}. For them all, "
                f"call {_EACH}."
            )
        y = y.loc[y.first_valid_index() : y.last_valid_index()]
        span, last = span[y.name], (last or {}).get(y.name)
    if not isinstance(y, pd.Series):
        raise PortcheckError("y must be the pandas series that the forecaster was fitted to.")
    if isinstance(y.index, pd.DatetimeIndex) and y.index.freq is None:
        y = y.asfreq(fit.index_freq_)
    several = isinstance(fit.training_range_, dict)  # its range counts missing values at the ends
    if not (y.index[[0, -1]].equals(span) or (several and span[0] <= y.index[0] <= span[1])):
        raise another_series(fit)
    if last is not None:
        training_series(fit, y.iloc[-len(last) :], last)
    return y


def _regression(fit: Any, y: pd.Series, exog: Any) -> ModelAdapter:
    if fit.exog_in_ != (exog is not None):
        raise PortcheckError(
            f"This forecaster was fitted {'with' if fit.exog_in_ else 'without'} exog. Give "
            "pc.adapt(forecaster, y=y, exog=...) the same."
        )
    several = is_a(fit, "ForecasterRecursiveMultiSeries")
    if several and isinstance(exog, dict):
        exog = {y.name: exog.get(y.name)}
    features, target = fit.create_train_X_y({y.name: y} if several else y, exog)
    estimator = fit.estimator
    if is_a(fit, "ForecasterDirect"):
        if 1 not in fit.estimators_:
            raise unreadable(fit, "it has no model for the first step")
        features, target = fit.filter_train_X_y_for_step(1, features, target, remove_suffix=True)
        estimator = fit.estimators_[1]
    with warnings.catch_warnings():  # some forecasters fit on arrays, and give the rows as a frame
        warnings.filterwarnings("ignore", "X has feature names")
        predictions = estimator.predict(features)
    rows = y.index.get_indexer(target.index)
    lags = () if fit.lags is None else fit.lags
    # The first rows of the transformed series survive only as lags.
    series = target.reindex(y.index)
    series.iloc[: rows[0]] = target.iloc[0]
    for lag in lags:
        head = rows[rows < rows[0] + lag]
        series.iloc[head - lag] = features[f"lag_{lag}"].to_numpy()[: len(head)]
    model = read_regression(series, rows, features, predictions, estimator, lags)
    order = fit.differentiation
    order = order.get(y.name) if isinstance(order, dict) else order
    model.traits = replace(model.traits, diff=order or 0)
    return model


class SkforecastBackend(ForecasterBackend):
    """skforecast's forecasters."""

    arma, seasonal = "ForecasterStats(Sarimax(...))", "ForecasterRecursive(lags={})"
    seasonal_arma = "Sarimax(seasonal_order=(0, 1, 1, {}))"
    trending, regressors_as = "ForecasterRecursive(differentiation=1)", "exog"
    regressions = ("ForecasterRecursive", "ForecasterDirect", "ForecasterRecursiveMultiSeries")

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the orders of Sarimax, or the lags and the differences, which remove a trend."""
        if not is_a(self.fit, *self.regressions):
            return self.arima(spec)
        order = spec.diff or int(1 in spec.trend - self.spec.trend)
        return {"lags": as_order(spec.lags), "differentiation": order or None}
