"""How statsmodels' regressions, ETS and VAR spell a change, refit and forecast."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.regression.linear_model import OLS, RegressionResults
from statsmodels.tsa.ar_model import AutoReg, AutoRegResults
from statsmodels.tsa.ardl import ARDL
from statsmodels.tsa.deterministic import DeterministicProcess, Seasonality, TimeTrend
from statsmodels.tsa.exponential_smoothing.ets import ETSModel, ETSResults
from statsmodels.tsa.vector_ar.var_model import VAR, VARResults

from portcheck.adapters.editing import LibraryEditor, changed_data, forecast_frame
from portcheck.adapters.statsmodels.ets import EtsAdapter
from portcheck.adapters.statsmodels.regression import RegressionAdapter
from portcheck.adapters.statsmodels.var import VarAdapter
from portcheck.model import changes
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import Change, Editor, Spelling, as_order, editor
from portcheck.numerics import Array

TWO_STEPS = 'GARCH errors, arch_model({}, mean="Zero"{}), with TwoStepAdapter'
_PATHS = 2000


def calendar_options(model: Any) -> dict[str, Any]:
    """Return the dates and frequency of a model, which the user may have given apart from y."""
    if not model._index_dates or model._index_generated:
        return {}
    apart = not isinstance(model.data.orig_endog, pd.Series | pd.DataFrame)
    return {"dates": model._index} if apart else {"freq": model._index_freq}


def _with_trend(trend: str, change: Change) -> Spelling | None:
    """Spell a constant or a trend for a model whose `trend` is "n", "c", "ct" and so on."""
    held = trend.replace("n", "")
    if isinstance(change, changes.AddConstant):
        return None if "c" in held else Spelling.of("a constant", trend=f"c{held}")
    return None if "t" in held else Spelling.of("a trend", trend="ct")


class OlsEditor(LibraryEditor):
    """OLS, which can take further regressors."""

    results = RegressionResults

    def spell(self, change: Change) -> Spelling | None:
        """Send correlated errors to ARIMA."""
        match change:
            case changes.AddAR():
                order = as_order(change.on(self.terms).ar), 0, 0
                return Spelling(f"AR terms for the errors, ARIMA(y, exog=x, order={order})")
            case changes.AddMA():
                return None
            case changes.AddSeason(period, diff=True, ma=True):
                return Spelling(f"a dummy for each of the {period} seasons")
            case changes.AddTrend() if self._has_trend():
                return None
        return super().spell(change)

    def _has_trend(self) -> bool:
        design = self.model.design[residuals_of(self.model).rows]
        straight = np.isclose(np.diff(design, 2, axis=0), 0).all(axis=0)
        return bool((straight & (np.ptp(design, axis=0) > 0)).any())

    def garch_words(self, options: str = "") -> str:
        """Fit arch to the residuals."""
        return TWO_STEPS.format("fit.resid", options)

    def regressors(self) -> Array:
        """Return the design matrix."""
        return self.model.design

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit by least squares. A regressor in time skips the rows that were dropped."""
        data, kept = fit.model.data, ~np.isnan(self.model.endog)
        y, x = data.orig_endog, data.orig_exog
        if isinstance(change, changes.AddRegressors):
            added = change.columns(np.arange(1 - len(kept), 1)[kept])
            named = isinstance(x, pd.Series | pd.DataFrame)
            x = pd.DataFrame(x).assign(**added) if named else np.column_stack([x, *added.values()])
        else:
            y = changed_data(change, y, x)[0]
        return OLS(y, x).fit(cov_type=fit.cov_type, cov_kwds=_robust(fit), use_t=fit.use_t)


def _robust(fit: Any) -> dict[str, Any] | None:
    """Return the options of a regression's robust covariance, less what the fit recorded there."""
    options = getattr(fit, "cov_kwds", None) or {}
    names = ("maxlags", "use_correction", "groups", "time", "scale")
    return {name: options[name] for name in names if name in options} or None


class AutoRegEditor(OlsEditor):
    """AutoReg and ARDL."""

    results = AutoRegResults

    def spell(self, change: Change) -> Spelling | None:
        """Spell lags, seasonal dummies and trends."""
        model = self.model
        names = {name.split("(")[0] for name in model.param_names}
        match change:
            case changes.AddSeason(period, diff=True, ma=True) if "s" not in names:
                return Spelling.of("seasonal dummies", seasonal=True, period=period)
            case changes.AddAR() | changes.AddSeason():
                what, lags = self.lag_list(change)
                return Spelling.of(what, lags=lags)
            case changes.AddConstant() | changes.AddTrend():
                held = "c" * bool({"const", "s"} & names) + "t" * self._has_trend()
                return _with_trend(held, change)
        return super().spell(change)

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit by least squares."""
        model, data = fit.model, fit.model.data
        options = {
            "lags": model.ar_lags,
            "trend": model.trend,
            "seasonal": model.seasonal,
        } | options
        options.setdefault("period", model.period)
        longest = np.max(options["lags"] or 0)
        if model.hold_back is not None and model.hold_back > max(longest, model._maxlag):
            options["hold_back"] = model.hold_back
        if model._user_deterministic:
            options |= _joined_terms(model.deterministic, options)
        if isinstance(model, ARDL):
            y, fixed = changed_data(change, data.orig_endog, data.orig_fixed)
            order = model.dl_lags or None
            new = ARDL(y, exog=data.orig_exog, order=order, fixed=fixed, **options)
        else:
            y, x = changed_data(change, data.orig_endog, data.orig_exog)
            new = AutoReg(y, exog=x, **options)
        return new.fit(use_t=fit.use_t)

    def forecasts(self, fit: Any) -> bool:
        """Leave out ARDL, which has two kinds of regressor."""
        return super().forecasts(fit) and not isinstance(fit.model, ARDL)

    def forecast(self, fit: Any, steps: int, exog: Any, alpha: float) -> pd.DataFrame:
        """Return the mean and its interval."""
        model, start = fit.model, self.rows
        if not model._index_dates:  # it would take such labels for positions
            fit = fit.apply(model.endog, model.exog)
        predicted = fit.get_prediction(start, start + steps - 1, exog_oos=exog)
        return forecast_frame(predicted.predicted_mean, predicted.conf_int(alpha=alpha))


def _joined_terms(process: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Move a new trend or season into the user's own deterministic terms, as AutoReg requires."""
    terms = list(process.terms)
    terms += [TimeTrend.from_string(options["trend"])] if options["trend"] != "n" else []
    terms += [Seasonality(options["period"])] if options["seasonal"] else []
    if len(terms) > len(process.terms):
        unique = dict.fromkeys(terms)
        process = DeterministicProcess(process.index, additional_terms=list(unique), drop=True)
    return {"deterministic": process, "trend": "n", "seasonal": False}


class EtsEditor(LibraryEditor):
    """ETSModel, which has components and takes no regressors."""

    results = ETSResults

    def spell(self, change: Change) -> Spelling | None:
        """Spell each component."""
        model, positive = self.model.library_model, self.model.endog.min() > 0
        match change:
            case changes.AddAR():
                return Spelling("an ARIMA model, which can take AR terms")
            case changes.AddSeason(period) if not model.has_seasonal:
                return Spelling.of("a seasonal term", seasonal=model.error, seasonal_periods=period)
            case changes.AddConstant() | changes.AddTrend():
                return None if model.has_trend else Spelling.of("a trend", trend="add")
            case changes.DampTrend() if not model.damped_trend:
                return Spelling.of("a damped trend", trend=model.trend or "add", damped_trend=True)
            case changes.Multiply() if positive and "add" in (model.error, model.seasonal):
                parts = {
                    name: "mul" for name in ("error", "seasonal") if getattr(model, name) == "add"
                }
                return Spelling.of("a multiplicative model", **parts)
            case changes.AddEvent():
                words = Editor.spell(self, change)
                return words and Spelling(f"an ARIMA model with {words.words}")
            case changes.AddMA() | changes.AddHarmonics() | changes.TakeLogs():
                return None
        return super().spell(change)

    def garch_words(self, options: str = "") -> str:
        """Fit arch to the residuals. `TwoStepAdapter` does not take relative ones."""
        if residuals_of(self.model).heteroskedastic:
            return f'GARCH errors, arch_model(fit.resid, mean="Zero", rescale=True{options})'
        return TWO_STEPS.format("fit.resid", options)

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit by maximum likelihood. Known initial states are kept if the components are."""
        model = fit.model
        names = ("error", "trend", "damped_trend", "seasonal", "seasonal_periods")
        options = {name: getattr(model, name) for name in names} | options
        method = model.initialization_method
        if method == "known" and (options["trend"], options["seasonal"]) == (
            model.trend,
            model.seasonal,
        ):
            states = ("initial_level", "initial_trend", "initial_seasonal")
            options |= {name: getattr(model, name) for name in states}
        elif method == "known":
            method = "estimated"
        y = model.data.orig_endog
        new = ETSModel(y, initialization_method=method, **options, **calendar_options(model))
        # A fit records bounds for the parameters that it lacks, too.
        shared = set(model.bounds) & set(model.param_names) & set(new.param_names)
        new.set_bounds({name: model.bounds[name] for name in shared})
        with new.fix_params(fixed_values(fit, new)):
            return new.fit(disp=False)

    def forecast(self, fit: Any, steps: int, exog: Any, alpha: float) -> pd.DataFrame:
        """Return the mean and its interval, which is simulated for a multiplicative model."""
        model = self.model.library_model  # it has no labels, which statsmodels might not continue
        fit = model.smooth(np.asarray(fit.params))
        mean = fit.forecast(steps)
        if "mul" in (model.error, model.trend, model.seasonal):
            errors = np.sqrt(fit.scale) * np.random.default_rng(0).standard_normal((steps, _PATHS))
            paths = fit.simulate(steps, anchor="end", repetitions=_PATHS, random_errors=errors)
            return forecast_frame(mean, np.quantile(paths, [alpha / 2, 1 - alpha / 2], axis=1).T)
        spread = np.sqrt(fit.mse * fit._relative_forecast_variance(np.arange(1, steps + 1)))
        reach = np.outer(spread, special.ndtri([alpha / 2, 1 - alpha / 2]))
        return forecast_frame(mean, np.asarray(mean)[:, None] + reach)


def fixed_values(fit: Any, model: Any) -> dict[str, float]:
    """Return the parameters that the user fixed, of those that a new model has."""
    values = dict(zip(fit.model.param_names, np.asarray(fit.params), strict=True))
    return {name: values[name] for name in fit.fixed_params if name in model.param_names}


class VarEditor(LibraryEditor):
    """VAR, whose order and trend are arguments of its `fit`."""

    results = VARResults

    def spell(self, change: Change) -> Spelling | None:
        """Spell the order and the trend."""
        match change:
            case changes.AddAR(lag) | changes.AddSeason(lag):
                order = max(len(self.terms.ar) + 1, lag)
                return Spelling(f"more lags, fit({order})", {"maxlags": order})
            case changes.AddConstant() | changes.AddTrend():
                names = {name.rpartition(": ")[2] for name in self.model.param_names}
                return _with_trend("c" * ("const" in names) + "t" * ("trend" in names), change)
            case changes.AddMA():
                return None
        return super().spell(change)

    def regressors(self) -> Array:
        """Return the trend and the exogenous regressors."""
        return self.model._fixed

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit by least squares."""
        y, x = changed_data(change, fit.model.data.orig_endog, fit.model.data.orig_exog)
        model = VAR(y, x, **calendar_options(fit.model))
        return model.fit(**{"maxlags": fit.k_ar, "trend": fit.trend} | options)


editor.register(EtsAdapter, EtsEditor)
editor.register(VarAdapter, VarEditor)
editor.register(
    RegressionAdapter, lambda model: (OlsEditor if model.name == "OLS" else AutoRegEditor)(model)
)
