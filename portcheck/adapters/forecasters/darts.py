"""darts' models and its TimeSeries."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.added import NewData
from portcheck.adapters.fitted import naive, overall_mean, window_mean
from portcheck.adapters.forecasters.backend import ForecasterBackend
from portcheck.adapters.forecasters.libraries import (
    as_pandas,
    dated,
    is_a,
    training_series,
    unfitted,
    unreadable,
)
from portcheck.adapters.forecasters.regressors import read_regression
from portcheck.adapters.registry import adapt
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.model.changes import AddSeason, AddTrend, Change, Specification, as_order
from portcheck.numerics import Array

_BACKTEST = "its residuals() come from a backtest that refits at each step"


def read(fit: Any, y: Any, exog: Any) -> ModelAdapter:
    """Return the adapter of a TimeSeries, or of a model with the dates that it trained on."""
    if is_a(fit, "TimeSeries"):
        return adapt(as_pandas(fit))
    if not fit._fit_called:
        raise unfitted(fit)
    if is_a(fit, "VARIMA"):  # it keeps the differenced series
        return DartsBackend.attached(dated(adapt(fit.model), as_pandas(fit.training_series)), fit)
    series, name = training_series(fit, y, fit.training_series), type(fit).__name__
    if not isinstance(series, pd.Series):
        raise unreadable(fit, "it must be a model of one component, and y one dated series")
    if is_a(fit, "ARIMA", "ExponentialSmoothing", "Prophet"):
        model = dated(adapt(fit.model), series)
    elif is_a(fit, "StatsForecastModel"):
        if getattr(fit, "_linreg", None) is not None:
            raise unreadable(fit, "its model was fitted to the residuals of a regression")
        model = adapt(fit.model, y=series)
    elif is_a(fit, "NaiveSeasonal", "NaiveDrift"):
        model = naive(series, name, getattr(fit, "K", 1), drift=is_a(fit, "NaiveDrift"))
    elif is_a(fit, "NaiveMean"):
        model = overall_mean(series, name)
    elif is_a(fit, "NaiveMovingAverage"):
        model = window_mean(series, name, fit.input_chunk_length)
    elif is_a(fit, "SKLearnModel") and not is_a(fit, "_ClassifierMixin"):
        model = _regression(fit, series, y if is_a(y, "TimeSeries") else fit.training_series)
    elif is_a(fit, "Theta", "FourTheta"):
        raise unreadable(fit, "the fit inside it lacks the trend and the season")
    else:
        raise unreadable(fit, _BACKTEST)
    return DartsBackend.attached(model, fit)


def panel(data: Any) -> tuple[pd.Index, Iterator[Any]]:
    """Return each component of a TimeSeries."""
    if not is_a(data, "TimeSeries"):
        raise PortcheckError(
            f"This {type(data).__name__} is one model. Pass it to diagnose, or if it was fitted to "
            "several series, call diagnose_many(series, fit=lambda y: pc.adapt(model, y=y))."
        )
    return data.components, (data[name] for name in data.components)


def _regression(fit: Any, series: pd.Series, target: Any) -> ModelAdapter:
    """Rebuild the training rows, and predict the first step of each."""
    from darts import TimeSeries

    if fit.output_chunk_shift or fit.likelihood is not None:
        raise unreadable(fit, "it makes no point forecast of the next step")
    if fit.output_chunk_length > 1 and not fit.multi_models:
        raise unreadable(fit, "with multi_models=False it fits only its last step")
    target = TimeSeries.from_series(series) if target is None else target
    past, future = fit.past_covariate_series, fit.future_covariate_series
    if fit.encoders is not None and fit.encoders.encoding_available:
        past, future = fit.generate_fit_encodings(target, past, future)
    if (fit.uses_past_covariates and past is None) or (
        fit.uses_future_covariates and future is None
    ):
        raise unreadable(fit, "it does not keep the covariates of several series")
    from darts.utils.data.tabularization import create_lagged_training_data

    features, _, (times,), *_ = create_lagged_training_data(
        target_series=target,
        output_chunk_length=fit.output_chunk_length,
        output_chunk_shift=0,
        past_covariates=past,
        future_covariates=future,
        lags=fit._get_lags("target"),
        lags_past_covariates=fit._get_lags("past"),
        lags_future_covariates=fit._get_lags("future"),
        uses_static_covariates=fit.uses_static_covariates,
    )
    features = features[:, :, 0]
    predictions = fit.model.predict(fit._format_samples(features)[0]).reshape(len(times), -1)[:, 0]
    lags = sorted(-np.array(fit.lags.get("target", ()), dtype=int))
    rows = series.index.get_indexer(times)
    model = read_regression(series.astype(float), rows, features, predictions, fit.model, lags)
    model.name = type(fit).__name__
    return model


class DartsBackend(ForecasterBackend):
    """darts' models."""

    arma, seasonal = "AutoARIMA", "AutoETS(season_length={})"
    seasonal_arma, trending = "AutoARIMA(season_length={})", "AutoETS"
    regressors_as, regressions = "future_covariates", ("SKLearnModel",)
    arimas = ("ARIMA",)

    def __init__(self, model: Any, fit: Any, inner: Any) -> None:
        super().__init__(model, fit, inner)
        if getattr(fit, "add_encoders", None):  # only the library can continue what it encodes
            self.takes, self.forecasts = (), False  # type: ignore[misc]

    def regressors(self) -> dict[str, Array]:
        """Return those of the fit inside, under the names of the covariates."""
        held, given = super().regressors(), getattr(self.fit, "future_covariate_series", None)
        names = () if given is None else given.components
        return dict(zip(names, held.values(), strict=True)) if len(names) == len(held) else held

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return ARIMA's p, d and q, the lags of a regression, or the model's season."""
        fit = self.fit
        if is_a(fit, "ARIMA"):
            arguments = self.arima(spec)
            return dict(zip("pdq", arguments.pop("order"), strict=True)) | arguments
        if is_a(fit, "SKLearnModel"):
            lags = as_order(spec.lags)
            return {"lags": lags if isinstance(lags, int) else [-lag for lag in lags]}
        if is_a(fit, "NaiveSeasonal"):
            return {"K": spec.season or fit.K}
        if is_a(fit, "VARIMA"):
            return {"p": max(spec.lags, default=0)}
        automatic = is_a(fit, "AutoARIMA", "AutoETS", "AutoTheta", "AutoCES")
        return self.wrapped(spec) if automatic else {}

    def instead(self, change: Change) -> str | None:
        """Name the components of ExponentialSmoothing, whose values are enumerations."""
        if is_a(self.fit, "ExponentialSmoothing") and isinstance(change, AddSeason):
            return f"a season, seasonal=SeasonalityMode.ADDITIVE, seasonal_periods={change.period}"
        if is_a(self.fit, "ExponentialSmoothing") and isinstance(change, AddTrend):
            return "a trend, trend=ModelMode.ADDITIVE"
        return super().instead(change)

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit a new model to the series that this one keeps, unless a regression had covariates."""
        from darts import TimeSeries

        fit = self.fit
        if self.takes:
            y, x = self.data(data)
            covariates = None if x is None else TimeSeries.from_dataframe(x)
            return type(fit)(**(dict(fit.model_params) | options)).fit(
                TimeSeries.from_series(y), covariates
            )
        if is_a(fit, "VARIMA") and fit.d:  # it keeps only the differences
            return None
        if fit.training_series is None or fit.uses_future_covariates or fit.uses_past_covariates:
            return None
        return type(fit)(**(dict(fit.model_params) | options)).fit(fit.training_series)
