"""How the forecasting libraries spell a change: in their own arguments, or as another model."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from portcheck.adapters.editing import LibraryEditor
from portcheck.adapters.forecasters.libraries import is_a
from portcheck.model.adapter import ModelAdapter, amended, residuals_of
from portcheck.model.changes import (
    AddAR,
    AddSeason,
    Change,
    Editor,
    Multiply,
    Spelling,
    spell_orders,
)

_CORRELATION = ("ar", "ma", "difference")
_LEVEL = ("constant", "trend")


def edited(model: ModelAdapter, editor: type[Editor], fit: Any) -> ModelAdapter:
    """Give an adapter its library's editor, and the library's model for it to read."""
    if residuals_of(model).origin.backend is ProphetEditor:  # its wrappers pass its arguments on
        return model
    model = amended(model, backend=editor)
    model._fit = fit
    return model


class ForecasterEditor(LibraryEditor):
    """Gives a model's own arguments where it has any, and else names a model that has them."""

    # The library's models with ARMA terms, with a season of {}, with both, and with a trend.
    arma: ClassVar[str]
    seasonal: ClassVar[str]
    seasonal_arma: ClassVar[str]
    trending: ClassVar[str]
    # What the library calls its regressors.
    regressors_as: ClassVar[str]

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.fit = model._fit

    def garch_words(self, options: str = "") -> str:
        """Fit arch to the residuals."""
        return f'GARCH errors, arch_model(pc.adapt(fit).residuals, mean="Zero"{options})'

    def own(self, change: Change) -> Spelling | None:
        """Return the change in the model's own arguments, if it has any for it."""
        return None

    def takes_regressors(self) -> bool:
        """Say whether the model can be given regressors."""
        return self.terms.family in ("ARIMA", "SARIMAX", "regression", "Prophet")

    def spell(self, change: Change) -> Spelling | None:
        """Return the model's own spelling, or else the library's nearest remedy."""
        if (spelling := self.own(change)) is not None:
            return spelling
        kind, plain = change.kind, Editor.spell(self, change)
        arima = self.terms.family in ("ARIMA", "SARIMAX")
        arma = self.seasonal_arma.format(self.terms.period) if self.terms.period else self.arma
        if kind == "ar":
            return Spelling(f"a model with AR and MA terms, such as {arma}")
        if kind == "seasonal":
            period = getattr(change, "period", 0)
            name = self.seasonal_arma if self.terms.period == period else self.seasonal
            return Spelling(f"a model with seasonal terms, such as {name.format(period)}")
        if kind in _LEVEL and not arima and not self.has_trend():
            return Spelling(f"a model with a trend, such as {self.trending}")
        if kind in ("event", "harmonics") and plain is not None:
            host = "" if self.takes_regressors() else f"{arma} with "
            return Spelling(f"{host}{plain.words}, in {self.regressors_as}")
        if kind == "threshold":
            return Spelling("a nonlinear regression on lags of the series")
        if kind == "log" and np.nanmin(self.model.endog) <= 0:
            return None
        return None if kind in (*_CORRELATION, *_LEVEL) else plain

    def components(self) -> str:
        """Return the error, trend and season of a smoothing model, such as "AAN"; else ""."""
        if self.terms.family not in ("ETS", "Holt-Winters"):
            return ""
        inside = self.model.name.rpartition("(")[2].partition(")")[0]
        return "".join(part[0] for part in inside.split(","))

    def has_trend(self) -> bool:
        """Say whether the model has a trend already."""
        return self.components()[1:2] in ("A", "M") or self.terms.family in ("Theta", "Prophet")

    def more_lags(self, change: Change) -> int | list[int] | None:
        """Return the lags of an autoregression with the AR or seasonal term added."""
        return self.lag_list(change)[1] if isinstance(change, AddAR | AddSeason) else None

    @property
    def differences(self) -> int:
        """The number of ordinary and seasonal differences."""
        return self.terms.diff + self.terms.seasonal_diff

    def orders(self, change: Change) -> Spelling | None:
        """Spell ARIMA's orders, with a constant for the level if the last difference goes."""
        spelling, changed = spell_orders(self.terms, change), change.on(self.terms)
        if spelling is None or not self.differences or changed.diff + changed.seasonal_diff:
            return spelling
        trend = "ct" if {"intercept", "x1", "drift"} & set(self.model.param_names) else "c"
        return Spelling.of("one difference fewer", **spelling.arguments, trend=trend)

    def constant(self, change: Change) -> str | None:
        """Return the `trend` of statsmodels' ARIMA that adds a constant or a drift."""
        differences = self.differences
        has = {"const", "intercept", "x1", "drift"} & set(self.model.param_names)
        if change.kind not in _LEVEL or differences > 1:
            return None
        if change.kind == "trend" and not differences:
            return None if has - {"const", "intercept"} else "ct"
        return None if has else "t" if differences and self.terms.family == "ARIMA" else "c"

    def owns(self, fit: Any) -> bool:
        """Say whether `fit` is the model itself or its adapter, and not a pipeline around it."""
        return fit is self.fit or isinstance(fit, ModelAdapter)

    def refit(self, fit: Any, change: Change, arguments: Mapping[str, Any]) -> Any:
        """Return a new model of the library."""
        new = self.rebuilt(self.fit, change, dict(arguments)) if self.owns(fit) else None
        return Editor.refit(self, fit, change, arguments) if new is None else new

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit again with other arguments; None if the model does not keep what that takes."""
        return None


class SktimeEditor(ForecasterEditor):
    """sktime's forecasters, whose arguments are mostly those of the library that they wrap."""

    arma, seasonal = "StatsForecastAutoARIMA", "AutoETS(auto=True, sp={})"
    seasonal_arma = "StatsForecastAutoARIMA(sp={})"
    trending, regressors_as = 'AutoETS(trend="add")', "X"

    def own(self, change: Change) -> Spelling | None:
        """Offer only arguments that the forecaster has, and that it does not choose itself."""
        has, kind, form = self.fit.get_params(deep=False), change.kind, self.components()
        period, spelling = getattr(change, "period", 0), None
        if "order" in has and self.terms.family in ("ARIMA", "SARIMAX"):
            trend = self.constant(change)
            spelling = self.orders(change)
            spelling = Spelling.of("a constant or trend", trend=trend) if trend else spelling
        elif self.terms.family == "regression" and (lags := self.more_lags(change)):
            spelling = Spelling.of("more lags", window_length=int(np.max(lags)))
        elif self.terms.family == "AutoReg" and (lags := self.more_lags(change)):
            spelling = Spelling.of("more lags", lags=lags)
        elif kind == "seasonal" and form[2:] == "N" and "trend" in has and not has.get("auto"):
            spelling = Spelling.of("a season", seasonal="add", sp=period)
        elif kind == "seasonal" and has.get("sp") in (None, 1) and has.get("strategy") != "drift":
            spelling = Spelling.of("a season", sp=period)
        elif kind in _LEVEL and form[1:2] == "N" and not has.get("auto"):
            spelling = Spelling.of("a trend", trend="add")
        elif kind in _LEVEL and has.get("strategy") == "last" and has["sp"] == 1:
            spelling = Spelling.of("a drift", strategy="drift")
        if spelling and set(spelling.arguments) <= set(has):
            return spelling
        return Spelling("logs, as in LogTransformer() * forecaster") if self._logs(change) else None

    def _logs(self, change: Change) -> bool:
        return change.kind == "log" and bool(np.nanmin(self.model.endog) > 0)

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit a clone to the data that the forecaster keeps."""
        if getattr(fit, "_cur_y", None) is None:
            return None
        return fit.clone().set_params(**options).fit(fit._cur_y, fit._cur_X, fit._fh)


class DartsEditor(ForecasterEditor):
    """darts' models."""

    arma, seasonal = "AutoARIMA", "AutoETS(season_length={})"
    seasonal_arma = "AutoARIMA(season_length={})"
    trending, regressors_as = "AutoETS", "future_covariates"

    def own(self, change: Change) -> Spelling | None:
        """Spell ARIMA's p, d and q, the lags of a regression, and each model's season."""
        fit, kind, period = self.fit, change.kind, getattr(change, "period", 0)
        if is_a(fit, "ARIMA"):
            if trend := self.constant(change):
                return Spelling.of("a constant or trend", trend=trend)
            spelling = self.orders(change)
            if spelling is None or kind == "seasonal":
                return spelling
            orders = zip("pdq", spelling.arguments["order"], fit.order, strict=True)
            moved = {name: new for name, new, old in orders if new != old}
            moved |= {name: spelling.arguments[name] for name in {"trend"} & {*spelling.arguments}}
            return Spelling.of(spelling.words.partition(",")[0], **moved)
        if self.terms.family == "regression" and (lags := self.more_lags(change)):
            listed = lags if isinstance(lags, int) else [-lag for lag in lags]
            return Spelling.of("more lags", lags=listed)
        if kind == "seasonal" and is_a(fit, "NaiveSeasonal") and period != fit.K:
            return Spelling.of("a season", K=period)
        if kind == "seasonal" and is_a(fit, "AutoARIMA", "AutoETS", "AutoTheta", "AutoCES"):
            fresh = fit.model.season_length == 1
            return Spelling.of("a season", season_length=period) if fresh else None
        if is_a(fit, "ExponentialSmoothing"):
            if kind == "seasonal" and self.terms.period != period:
                words = f"a season, seasonal=SeasonalityMode.ADDITIVE, seasonal_periods={period}"
                return Spelling(words)
            if kind in _LEVEL and not self.has_trend():
                return Spelling("a trend, trend=ModelMode.ADDITIVE")
        return None

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit a new model to the series that this one keeps, unless it had covariates."""
        if fit.training_series is None or fit.uses_future_covariates or fit.uses_past_covariates:
            return None
        return type(fit)(**(dict(fit.model_params) | options)).fit(fit.training_series)


class SkforecastEditor(ForecasterEditor):
    """skforecast's forecasters."""

    arma, seasonal = "ForecasterStats(Sarimax(...))", "ForecasterRecursive(lags={})"
    seasonal_arma = "Sarimax(seasonal_order=(0, 1, 1, {}))"
    trending, regressors_as = "ForecasterRecursive(differentiation=1)", "exog"

    def own(self, change: Change) -> Spelling | None:
        """Spell lags and differences, or the orders of Sarimax."""
        if self.terms.family == "SARIMAX":
            if trend := self.constant(change):
                return Spelling.of("a constant or trend", trend=trend)
            return self.orders(change)
        if self.terms.family != "regression":
            return None
        if lags := self.more_lags(change):
            return Spelling.of("more lags", lags=lags)
        order = change.on(self.terms).diff + (change.kind == "trend" and not self.terms.diff)
        if order != self.terms.diff:
            return Spelling.of("another order of differencing", differentiation=order or None)
        return None


class ProphetEditor(ForecasterEditor):
    """Prophet, which has a trend, seasons and regressors, and no terms for correlation."""

    arma = seasonal = seasonal_arma = trending = "ARIMA"
    regressors_as = "add_regressor() or holidays"

    def own(self, change: Change) -> Spelling | None:
        """Spell seasons in days, and answer correlation with a freer trend."""
        fit, kind = self.fit, change.kind
        if kind in ("ar", "trend") and fit.growth == "flat":
            return Spelling.of("a trend", growth="linear")
        if kind in ("ar", "trend"):
            scale = float(f"{5 * fit.changepoint_prior_scale:.2g}")
            spelling = Spelling.of("a freer trend", changepoint_prior_scale=scale)
            words = f"{spelling.words}; no Prophet model can use what then remains"
            return Spelling(words, spelling.arguments)
        if kind == "multiplicative" and fit.seasonality_mode == "additive":
            return Spelling.of("a multiplicative season", seasonality_mode="multiplicative")
        if kind not in ("seasonal", "harmonics"):
            return None
        rows = getattr(change, "period", 0)
        days = rows * np.diff(fit.history_dates.to_numpy()).mean() / np.timedelta64(1, "D")
        for name, length in (("yearly", 365.25), ("weekly", 7), ("daily", 1)):
            if abs(days / length - 1) < 0.02:
                has = fit.seasonalities.get(name, {}).get("fourier_order", 0)
                if has >= rows // 2:
                    if fit.seasonality_mode == "additive" and fit.history["y"].min() > 0:
                        return self.own(Multiply())
                    return Spelling("a fit to the recent rows alone, as the season has changed")
                order = int(min(rows // 2, max(2 * has, 10)))
                return Spelling.of("a fuller season", **{f"{name}_seasonality": order})
        order = max(int(min(rows // 2, 5)), 1)
        return Spelling(f'a season, add_seasonality("season", {days:.4g}, fourier_order={order})')
