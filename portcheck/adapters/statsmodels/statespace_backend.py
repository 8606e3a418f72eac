"""The arguments, refits and forecasts of ARIMA, SARIMAX and UnobservedComponents."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.mlemodel import MLEResults

from portcheck.adapters.backend import TWO_STEPS, changed_data, forecast_frame
from portcheck.adapters.statsmodels.backend import (
    StatsmodelsBackend,
    calendar_options,
    fixed_values,
    trend_argument,
)
from portcheck.adapters.statsmodels.kalman import forgotten_options
from portcheck.errors import RefitError
from portcheck.model.changes import Change, Specification, TakeLogs, arima_orders
from portcheck.numerics import Array

_ITERATIONS = 200
# The error, in standard deviations, that a diffuse start of finite variance may leave.
_DIFFUSE_ERROR = 0.2


class StateSpaceBackend(StatsmodelsBackend):
    """What the state-space models share."""

    results, forecasts = MLEResults, True

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        # arch must get no gaps, and no start-up rows, which can hold the level.
        series = "pd.Series(fit.resid).dropna()" if np.isnan(model.endog).any() else "fit.resid"
        self.garch = TWO_STEPS.format(f"{series}[{model.startup}:]" if model.startup else series)

    def regressors(self) -> Array | None:
        """Return `exog`."""
        return self.model.library_model.exog

    def forecast(self, fit: Any, steps: int, exog: Any, alpha: float) -> pd.DataFrame:
        """Return the mean and its interval."""
        predicted = self.filtered(fit).get_forecast(steps, exog=exog)
        return forecast_frame(predicted.predicted_mean, predicted.conf_int(alpha=alpha))

    def filtered(self, fit: Any) -> Any:
        """Return the fit without its labels, which statsmodels might not continue."""
        return self.model.library_model.filter(self.model.all_params, cov_type="none")

    def estimate(self, fit: Any, model: Any, start: Array | None = None) -> Any:
        """Fit a new model by maximum likelihood, with the fit's own optimiser and fixed values."""
        settings = getattr(fit, "mle_settings", None) or {}
        search = {
            "method": settings.get("optimizer", "lbfgs"),
            "maxiter": max(settings.get("maxiter", 0), _ITERATIONS),
            "disp": False,
        }
        if start is not None and model.k_ar != model.k_ar_params:
            # With skipped lags statsmodels does not keep to stationary values, and its first step
            # can land where it gives a likelihood of one. `start` is the maximum already.
            search |= {"method": "lbfgs", "pgtol": np.inf}
        options = {"method_kwargs": search} if isinstance(model, ARIMA) else search
        with model.fix_params(fixed_values(fit, model)):
            new = model.fit(start, cov_type=fit.cov_type, **options)
        if not (np.isfinite(new.llf) and new.llf):
            raise RefitError("statsmodels' optimiser left the stationary models. Try fewer lags.")
        return new


class ArimaBackend(StateSpaceBackend):
    """ARIMA, whose trend is that of the series, and SARIMAX, whose trend is after differencing."""

    def specification(self, model: Any) -> Specification:
        """Add the trend."""
        spec, library = super().specification(model), model.library_model
        self.in_levels = isinstance(library, ARIMA)
        terms = (
            library._spec_arima.trend_terms
            if self.in_levels
            else library._spec.trend_terms + spec.differences
        )
        return replace(spec, trend=frozenset(terms.tolist()))

    def trend(self, spec: Specification) -> str | list[int]:
        """Return the `trend` argument for the powers of time that survive the differencing."""
        shift = 0 if self.in_levels else spec.differences
        return trend_argument({power - shift for power in spec.trend if power >= spec.differences})

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the orders, and the trend unless it is the default before and after."""
        usual = all(
            self.trend(each) == ("c" if self.in_levels and not each.differences else "n")
            for each in (spec, self.spec)
        )
        return arima_orders(spec) | ({} if usual else {"trend": self.trend(spec)})

    def exog_of(self, fit: Any) -> Any:
        """Return `exog` as it was given: without ARIMA's trend, and not differenced."""
        if not self.in_levels:
            return fit.model.orig_exog
        return fit.model._input_exog if fit.model.k_exog else None

    @property
    def _lost(self) -> int:
        """The rows that simple differencing took from the start of the series."""
        terms, model = self.spec, self.model.library_model
        return terms.diff + terms.seasonal_diff * terms.period - model._k_states_diff

    @property
    def rows(self) -> int:
        """The position of the first row to forecast."""
        return super().rows + self._lost

    def filtered(self, fit: Any) -> Any:
        """Return the fit without its labels, and of the series itself, not of its differences."""
        if not self._lost:
            return super().filtered(fit)
        model, exog = fit.model, self.exog_of(fit)
        whole = model.clone(
            np.asarray(model.orig_endog),
            exog=None if exog is None else np.asarray(exog),
            simple_differencing=False,
            hamilton_representation=False,
            use_exact_diffuse=True,
            trend_offset=model.trend_offset - self._lost,
        )
        return whole.filter(np.asarray(fit.params), cov_type="none")

    def refit(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Clone the model with other orders or data."""
        model, options["trend"] = fit.model, self.trend(change.on(self.spec))
        options |= forgotten_options(model)
        # statsmodels can constrain a polynomial only if all its terms are free, or all fixed.
        for kind, flag in (("ar", "enforce_stationarity"), ("ma", "enforce_invertibility")):
            if any(name.startswith(f"{kind}.") for name in fit.fixed_params):
                options[flag] = False
        y, exog = changed_data(change, model.orig_endog, self.exog_of(fit))
        new = type(model)(y, exog, **model._get_init_kwds() | calendar_options(model) | options)
        # statsmodels' starting variance is the same in any units, which biases a large series' fit.
        deviation, prior = np.sqrt(self.model.variance.min()), new.ssm.initial_variance
        level = max(np.abs(new.endog[~np.isnan(new.endog)][0]), deviation)
        if not isinstance(change, TakeLogs) and level * deviation > _DIFFUSE_ERROR * prior:
            new.initialize_default(prior * max(deviation, 1.0) ** 2)
        return self.estimate(
            fit, new, None if fit.fixed_params else self.model.starting_values(new)
        )


class ComponentsBackend(StateSpaceBackend):
    """UnobservedComponents."""

    def specification(self, model: Any) -> Specification:
        """Count a moving level as a difference."""
        spec, library = super().specification(model), model.library_model
        trend = frozenset(np.flatnonzero([library.level, library.trend]).tolist())
        moving = int(library.level and library.stochastic_level)
        return replace(spec, diff=moving, trend=trend, season=spec.period)

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the autoregression, the season, and any new kind of level."""
        arguments: dict[str, Any] = {
            "autoregressive": max(spec.ar, default=0),
            "seasonal": spec.season,
        }
        if 1 not in self.spec.trend and 1 in spec.trend:
            arguments["level"] = "local linear deterministic trend"
        elif 1 not in spec.trend and (
            spec.trend - self.spec.trend or spec.diff == 1 > self.spec.diff
        ):
            arguments["level"] = "local level"
        return arguments

    def refit(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Clone the model with other components or data."""
        model = fit.model
        y, exog = changed_data(change, model.data.orig_endog, model.data.orig_exog)
        if "level" in options:
            flags = ("irregular", "trend", "stochastic_level", "stochastic_trend")
            options |= dict.fromkeys(flags, False)
        options |= forgotten_options(model)
        return self.estimate(fit, model.clone(y, exog, **calendar_options(model) | options))
