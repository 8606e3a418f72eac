"""The arguments, refits and forecasts of ARIMA, SARIMAX and UnobservedComponents."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.mlemodel import MLEResults

from portcheck.adapters.added import NewData, named, record
from portcheck.adapters.backend import MOST_STATES, TWO_STEPS, forecast_frame
from portcheck.adapters.statsmodels.backend import (
    StatsmodelsBackend,
    calendar_options,
    trend_argument,
)
from portcheck.adapters.statsmodels.estimation import estimate, is_draft
from portcheck.adapters.statsmodels.kalman import forgotten_options, rebuild
from portcheck.data.timeline import Timeline
from portcheck.model.adapter import ModelAdapter, moved, residuals_of
from portcheck.model.changes import (
    Change,
    Estimate,
    Specification,
    TakeLogs,
    arima_orders,
    differencing,
)
from portcheck.numerics import Array

# The error, in standard deviations, that a diffuse start of finite variance may leave.
_DIFFUSE_ERROR = 0.2


class StateSpaceBackend(StatsmodelsBackend):
    """What the state-space models share."""

    results, forecasts, continues, most_states = MLEResults, True, True, MOST_STATES
    takes = (*StatsmodelsBackend.takes, Estimate)

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        # arch must get no gaps, and no start-up rows, which can hold the level.
        series = "pd.Series(fit.resid).dropna()" if np.isnan(model.endog).any() else "fit.resid"
        self.garch = TWO_STEPS.format(f"{series}[{model.startup}:]" if model.startup else series)

    def regressors(self) -> dict[str, Array]:
        """Return `exog`, without the trend that ARIMA puts in front of it."""
        model = self.model.library_model
        columns = () if model.exog is None else model.exog.T
        pairs = [*zip(self.model.exog_names, columns, strict=True)]
        return named(pairs[model.k_trend if isinstance(model, ARIMA) else 0 :])

    def fixed_in_units(self, model: Any) -> bool:
        """Say whether any parameter but an AR or MA term was fixed, other than at zero."""
        names = np.array(model.all_names)[~model.free & (model.values != 0)]
        return any(not name.startswith(("ar.", "ma.")) for name in names)

    def largest_root(self) -> float:
        """Return that of the plain or the seasonal polynomial, a row at a time."""
        return self.model.largest_root

    def forecast(self, fit: Any, steps: int, exog: Any, alpha: float) -> pd.DataFrame:
        """Return the mean and its interval, which are the filter's on rows that are missing."""
        whole = self.filtered(fit, np.full(steps, np.nan), exog)
        predicted = whole.get_prediction(whole.nobs - steps)
        return forecast_frame(predicted.predicted_mean, predicted.conf_int(alpha=alpha))

    def continued(self, fit: Any, values: Array, exog: Any) -> ModelAdapter:
        """Filter on through them, at the same parameters."""
        whole = moved(type(self.model)(self.filtered(fit, values, exog)))
        whole.library_model.ssm.tolerance = whole.tolerance
        whole.exog_names = self.model.exog_names
        return whole

    def filtered(self, fit: Any, values: Array, exog: Any) -> Any:
        """Filter the series and further values, in a model that is built anew.

        statsmodels' own `append` and `get_forecast` lose the start of the filter and the offset of
        a trend, and might not continue the labels.
        """
        model = self.undifferenced(fit)
        whole = rebuild(model, np.append(model.endog, values), later_exog=exog)
        whole.ssm.tolerance = self.model.tolerance
        return whole.filter(self.model.all_params, cov_type="none")

    def undifferenced(self, fit: Any) -> Any:
        """Return the library's model of the series that the fit forecasts."""
        return self.model.library_model

    def finished(self, draft: Any) -> Any:
        """Add the smoother and the standard errors, which take a pass for each parameter."""
        if not is_draft(draft):
            return draft
        new = estimate(draft, draft.model, np.asarray(draft.params), draft=False)
        record(new, self.added)
        return new

    def estimate(self, fit: Any, model: Any, change: Change) -> Any:
        """Fit a new model, whose diffuse start must be wide enough for the units of the series."""
        deviation, prior = np.sqrt(self.model.variance.min()), model.ssm.initial_variance
        level = max(np.abs(model.endog[~np.isnan(model.endog)][0]), deviation)
        if not isinstance(change, TakeLogs) and level * deviation > _DIFFUSE_ERROR * prior:
            model.initialize_default(prior * max(deviation, 1.0) ** 2)
        maximum = None if fit.fixed_params else self.model.starting_values(model)
        return estimate(fit, model, maximum, draft=self.draft)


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

    def levels(self, fit: Any) -> Array:
        """Return it as it was before any simple differencing."""
        return np.asarray(fit.model.orig_endog, dtype=float).ravel()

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

    def data_rows(self) -> Timeline:
        """Include the rows that simple differencing took."""
        if not self._lost:
            return super().data_rows()
        rows = residuals_of(self.model).time.timeline(np.arange(1 - self.rows, 1))
        return rows._replace(
            known=dict(zip(self.own_regressors(), self.model.given_exog, strict=False))
        )

    @property
    def differencing(self) -> Array:
        """That of simple differencing."""
        return differencing(self.spec) if self._lost else np.ones(1)

    def undifferenced(self, fit: Any) -> Any:
        """Put the differences that simple differencing took back into the state."""
        if not self._lost:
            return super().undifferenced(fit)
        model, exog = fit.model, self.exog_of(fit)
        return model.clone(
            np.asarray(model.orig_endog),
            exog=None if exog is None else np.asarray(exog),
            simple_differencing=False,
            hamilton_representation=False,
            use_exact_diffuse=True,
            trend_offset=model.trend_offset - self._lost,
        )

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Clone the model with other orders or data."""
        model, spec = fit.model, change.on(self.spec)
        options |= {"trend": self.trend(spec)} | forgotten_options(model)
        # statsmodels can constrain a polynomial only if all its terms are free, or all fixed.
        for kind, flag in (("ar", "enforce_stationarity"), ("ma", "enforce_invertibility")):
            held = sum(name.startswith(f"{kind}.") for name in fit.fixed_params)
            if 0 < held < len(vars(spec)[kind]) + len(vars(spec)[f"seasonal_{kind}"]):
                options[flag] = False
        y, exog = data(model.orig_endog, self.exog_of(fit))
        if not (self.in_levels or model.k_exog or model.time_varying_regression):
            options["mle_regression"] = True  # without regressors, SARIMAX forgets that default
        new = type(model)(y, exog, **model._get_init_kwds() | calendar_options(model) | options)
        return self.estimate(fit, new, change)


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

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Clone the model with other components or data."""
        model = fit.model
        y, exog = data(model.data.orig_endog, model.data.orig_exog)
        if "level" in options:
            flags = ("irregular", "trend", "stochastic_level", "stochastic_trend")
            options |= dict.fromkeys(flags, False)
        options |= forgotten_options(model)
        return self.estimate(fit, model.clone(y, exog, **calendar_options(model) | options), change)
