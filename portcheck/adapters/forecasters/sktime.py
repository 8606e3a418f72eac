"""sktime's forecasters, pipelines and panels.

``predict_residuals`` is not used: it has start-up rows, is on the scale before any transform, and
for some forecasters is not made of one-step errors.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.added import NewData
from portcheck.adapters.backend import backend_of
from portcheck.adapters.fitted import naive, overall_mean, window_mean
from portcheck.adapters.forecasters.backend import ForecasterBackend
from portcheck.adapters.forecasters.libraries import (
    dated,
    is_a,
    training_series,
    unfitted,
    unreadable,
)
from portcheck.adapters.forecasters.regressors import read_regression
from portcheck.adapters.registry import adapt
from portcheck.data.time_index import TimeIndex
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, Pending, amended, residuals_of
from portcheck.model.changes import Change, Specification
from portcheck.notes import Code, Note

# The classes that wrap one other fit, and where they keep it.
_INSIDE = {
    "_StatsModelsAdapter": "_fitted_forecaster",
    "VECM": "_fitted_forecaster",
    "_PmdArimaAdapter": "_forecaster",
    "_ProphetAdapter": "_forecaster",
}
_STATSFORECAST = ("_GeneralisedStatsForecastAdapter", "_StatsForecastAdapter")
_ZEROS = (
    "Differencer fills its first rows with zeros. They are not tested, but the model was fitted to "
    'them: na_handling="drop_na" leaves them out.'
)
_UPDATED = (
    "update() did not give its rows to the model inside, so sktime's own forecasts ignore them. "
    "Here that model runs on through them, with its first estimates."
)
_NOT_UPDATED = Note(
    "The rows of update() are left out, as the model inside never got them. Fit to all the rows.",
    Code.ROWS_LOST,
)
_TRANSFORMED = (
    "The errors are tested on the transformed scale, where the pipeline fits its model. If a "
    "transformer estimated a season, the p-values make no allowance for that, and err toward small "
    "ones."
)


def read(fit: Any, y: Any, exog: Any) -> ModelAdapter:
    """Return the adapter of the forecaster, or of the last one in a pipeline."""
    if not is_a(fit, "BaseForecaster"):
        raise TypeError(f"This {type(fit).__name__} of sktime is not a forecaster.")
    if not fit.is_fitted:
        raise unfitted(fit)
    if fit._is_vectorized:
        if fit.forecasters_.size > 1:
            raise PortcheckError(
                f"This forecaster holds {fit.forecasters_.size} fits, one for each series. Pass it "
                "to diagnose_many."
            )
        return adapt(fit.forecasters_.iloc[0, 0], y=y)
    if is_a(fit, "TransformedTargetForecaster"):
        return _transformed(fit, y)
    if is_a(fit, "ForecastingPipeline", "MultiplexForecaster"):
        return adapt(fit.forecaster_, y=y)
    if hasattr(fit, "best_forecaster_"):
        return adapt(fit.best_forecaster_, y=y)
    model = _single(fit, y)
    labels = residuals_of(model).time.index
    if labels.dtype.kind == fit.cutoff.dtype.kind and labels[-1] < fit.cutoff[0]:
        model = amended(model, _NOT_UPDATED)
    return SktimeBackend.attached(model, fit)


def panel(data: Any) -> tuple[pd.Index, Iterator[Pending]]:
    """Return the forecaster of each series, or of each series and column."""
    if not data.is_fitted:
        raise unfitted(data)
    if not data._is_vectorized:
        if is_a(data, "TransformedTargetForecaster", "ForecastingPipeline"):
            return panel(data.forecaster_)
        if hasattr(data, "best_forecaster_"):
            return panel(data.best_forecaster_)
        raise PortcheckError(f"This {type(data).__name__} is one model. Pass it to diagnose.")
    table = data.forecasters_
    if table.shape[1] == 1:
        fits = table.iloc[:, 0]
    else:
        fits = table.iloc[0] if len(table) == 1 else table.stack()
    return fits.index, (Pending(partial(adapt, fit)) for fit in fits)


def _transformed(fit: Any, y: Any) -> ModelAdapter:
    """Read a pipeline's model, less the rows that a Differencer made up and those that lag them."""
    steps = [step for _, step in fit.transformers_pre_]
    for step in steps if y is not None else ():
        y = step.transform(pd.DataFrame(y))  # the pipeline fitted them to a frame
    model = adapt(fit.forecaster_, y=y)
    filled = (step for step in steps if getattr(step, "na_handling", None) == "fill_zero")
    if zeros := sum(int(np.sum(step.lags)) for step in filled):
        model, reach = amended(model, _ZEROS), backend_of(model).spec.states
        model.startup = max(model.startup, zeros + min(reach, len(model.endog) // 4))
    return amended(model, _TRANSFORMED) if steps else model


def _single(fit: Any, y: Any) -> ModelAdapter:
    if is_a(fit, "ThetaForecaster"):
        raise unreadable(fit, "its predict_residuals are not one-step errors, and fade over time")
    kept = getattr(fit, "_cur_y", None)
    kept = getattr(fit, "_y", None) if kept is None else kept
    if is_a(fit, "_PmdArimaAdapter") and kept is not None and kept.index[-1] != fit.cutoff[0]:
        kept = _updated(adapt(fit._forecaster), kept.index)
    y = training_series(fit, y, kept)
    if isinstance(getattr(y, "index", None), pd.MultiIndex):
        raise unreadable(fit, "it is one model of several series")
    for kind, attribute in _INSIDE.items():
        if is_a(fit, kind):
            return dated(_continued(getattr(fit, attribute), y, getattr(fit, "_cur_X", None)), y)
    if is_a(fit, *_STATSFORECAST):
        return adapt(fit._forecaster, y=y)
    if is_a(fit, "NaiveForecaster"):
        return _naive(fit, y)
    if is_a(fit, "TrendForecaster", "PolynomialTrendForecaster"):
        powers = np.vander(np.linspace(-1, 1, len(y)), getattr(fit, "degree", 1) + 1)
        curve = y - fit.predict_residuals(y)
        return read_regression(y, np.arange(len(y)), powers, curve, fit, ())
    if is_a(fit, "_RecursiveReducer", "_DirectReducer") and fit.transformers_ is None:
        return _reduction(fit, y)
    raise unreadable(fit, "portcheck cannot rebuild its one-step errors")


def _continued(inner: Any, y: Any, exog: Any) -> ModelAdapter:
    """Run a wrapped fit on through the rows of update(), which sktime may not have given it."""
    model = adapt(inner)
    backend = backend_of(model)
    in_levels = len(backend.differencing) == 1
    if not (backend.continues and in_levels and len(y) > backend.rows):
        return model
    later_exog = None
    if backend.regressors():
        later_exog = pd.DataFrame(exog).reindex(y.index[backend.rows :]).to_numpy(float)
        if np.isnan(later_exog).any():
            return model
    whole = backend.continued(inner, np.ravel(y)[backend.rows :].astype(float), later_exog)
    whole = amended(whole, _UPDATED, criteria=None)
    whole.estimated = False
    return whole


def _updated(model: ModelAdapter, first: pd.Index) -> pd.Series:
    """Return the series after update(), of which the forecaster keeps only the `first` labels."""
    later = TimeIndex(len(first), first).following(len(model.endog) - len(first), len(first))
    return pd.Series(model.endog, first.append(later))


def _naive(fit: Any, y: pd.Series) -> ModelAdapter:
    name, period, window = f"NaiveForecaster({fit.strategy})", fit.sp or 1, fit.window_length
    if fit.strategy == "last":
        return naive(y, name, period)
    if fit.strategy == "mean" and window is None:
        return overall_mean(y, name, period)
    if fit.strategy == "mean" and not fit.window_length_ % period:
        return window_mean(y, name, fit.window_length_ // period, period)
    if fit.strategy == "drift" and window is None:
        return naive(y, name, drift=True)
    raise unreadable(fit, "its one-step errors cannot be rebuilt with this window_length")


def _reduction(fit: Any, y: pd.Series) -> ModelAdapter:
    """Rebuild the training rows of make_reduction, which has no in-sample forecasts."""
    direct = is_a(fit, "_DirectReducer")
    if direct and (fit.fh.to_relative(fit.cutoff)[0] != 1 or not fit.windows_identical):
        raise unreadable(fit, "it needs a model of the first step, with windows_identical=True")
    estimator = fit.estimators_[0] if direct else fit.estimator_
    features = fit._transform(y, fit._cur_X)[1]
    rows, lags = fit.window_length_ + np.arange(len(features)), range(1, fit.window_length_ + 1)
    table, predictions = features.reshape(len(rows), -1), estimator.predict(features)
    return read_regression(y.astype(float), rows, table, predictions, estimator, lags)


class SktimeBackend(ForecasterBackend):
    """sktime's forecasters, whose arguments are mostly those of the library that they wrap."""

    arma, seasonal = "StatsForecastAutoARIMA", "AutoETS(auto=True, sp={})"
    seasonal_arma, trending = "StatsForecastAutoARIMA(sp={})", 'AutoETS(trend="add")'
    regressors_as, regressions = "X", ("_Reducer",)
    arimas = ("ARIMA", "SARIMAX", "StatsModelsARIMA")
    elsewhere = {"log": "logs, as in LogTransformer() * forecaster"}

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Offer only arguments that the forecaster has, and that it does not choose itself."""
        has = self.fit.get_params(deep=False)
        if "order" in has:
            arguments = self.arima(spec)
        elif is_a(self.fit, "_Reducer"):
            arguments = {"window_length": max(spec.lags)}
        elif is_a(self.fit, *_STATSFORECAST):
            arguments = self.wrapped(spec)
            arguments |= {"sp": arguments["season_length"]} if "season_length" in arguments else {}
        else:
            arguments = {} if has.get("auto") else self.core.arguments(spec)
            if spec.season and has.get("sp") in (None, 1) and has.get("strategy") != "drift":
                arguments["sp"] = spec.season
                if has.get("strategy") and (window := has["window_length"]):  # whole seasons
                    arguments["window_length"] = math.ceil(window / spec.season) * spec.season
                if has.get("seasonal") is False:
                    arguments["seasonal"] = True
            if spec.trend and has.get("strategy") == "last" and has["sp"] == 1:
                arguments["strategy"] = "drift"
        return {name: value for name, value in arguments.items() if name in has}

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit a clone to the data that the forecaster keeps."""
        if self.takes:
            return self.fit.clone().set_params(**self.search() | options).fit(*self.data(data))
        if getattr(fit := self.fit, "_cur_y", None) is None:
            return None
        return fit.clone().set_params(**options).fit(fit._cur_y, fit._cur_X, fit._fh)
