"""The arguments, refits and forecasts of statsforecast's models."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.added import NewData
from portcheck.adapters.backend import forecast_frame
from portcheck.adapters.forecasters.backend import ForecasterBackend
from portcheck.adapters.forecasters.libraries import is_a
from portcheck.adapters.registry import adapt
from portcheck.adapters.smoothing import SmoothingAdapter, SmoothingBackend
from portcheck.model.adapter import residuals_of
from portcheck.model.batch import Stalls
from portcheck.model.changes import (
    AddRegressors,
    AddTrend,
    Change,
    Estimate,
    Specification,
    TakeLogs,
    as_order,
)
from portcheck.numerics import Array

LABELS = "portcheck_labels"
_DEFAULTS = {"season_length": 1, "seasonal_order": (0, 0, 0), "fixed": None}
_DEFAULTS |= {"include_mean": True, "include_drift": False}


class StatsforecastBackend(ForecasterBackend):
    """statsforecast's models. A change to AutoARIMA's choice gives an ARIMA."""

    arma, seasonal = "AutoARIMA", "AutoETS(season_length={})"
    seasonal_arma, trending = "AutoARIMA(season_length={})", "AutoETS"
    regressors_as, regressions = "X", ("ARIMA", "AutoARIMA")

    def __init__(self, model: Any, fit: Any, inner: Any) -> None:
        super().__init__(model, fit, inner)
        self.forecasts = is_a(fit, "ARIMA", "AutoARIMA", "AutoETS")
        if is_a(fit, "AutoETS") and isinstance(model, Stalls):
            self.takes = (Estimate,)  # type: ignore[misc]
        if is_a(fit, "ARIMA", "AutoARIMA"):
            self.takes = (TakeLogs, AddRegressors)  # type: ignore[misc]
            terms = {"intercept": 0, "drift": 1}
            trend = frozenset(terms[name] for name in terms if name in fit.model_["coef"])
            in_units = any(
                name.startswith(("ex_", *terms)) and x for name, x in self._fixed.items()
            )
            positive = self.spec.positive and not in_units
            self.spec = replace(self.spec, trend=trend, positive=positive)

    @property
    def _fixed(self) -> dict[str, float]:
        """ARIMA's fixed coefficients, but for the lags that it skips."""
        pairs = zip(self.fit.model_["coef"].items(), self.fit.model_["mask"], strict=True)
        return {
            name: float(value)
            for (name, value), free in pairs
            if not free and (value or not re.fullmatch(r"s?(ar|ma)\d+", name))
        }

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the arguments of ARIMA, ETS and GARCH, and a season for the others."""
        fit = self.fit
        if is_a(fit, "AutoETS") and isinstance(self.core, SmoothingBackend):
            forms = zip(fit.model, self.core.form(self.spec), self.core.form(spec), strict=True)
            letters = [asked if old == new else new for asked, old, new in forms]
            if fit.model[2] == "Z" and spec.season not in (self.spec.season, fit.season_length):
                letters[2] = "Z"  # it has yet to choose among seasons of this length
            season = spec.season or fit.season_length
            return {"season_length": season, "model": "".join(letters), "damped": spec.damped}
        unseasonal = getattr(fit, "season_length", 0) == 1
        unseasonal |= is_a(fit, "AutoARIMA") and not fit.seasonal
        if is_a(fit, "AutoARIMA") and unseasonal and (spec.season or spec.period):
            return {"season_length": spec.season, "seasonal": True} if spec.season else {}
        if is_a(fit, "ARIMA", "AutoARIMA"):
            # AutoARIMA was given none of them, so all that differ from ARIMA's defaults count.
            if is_a(fit, "AutoARIMA") and spec is self.spec:
                return _DEFAULTS | {"seasonal": fit.seasonal}
            return self._arima(spec)
        if is_a(fit, "GARCH"):
            return {"p": spec.arch, "q": spec.garch}
        return {"season_length": spec.season} if unseasonal else {}

    def instead(self, change: Change) -> str | None:
        """Give the naive model its drift."""
        if is_a(self.fit, "Naive") and isinstance(change, AddTrend):
            return "a drift, as in RandomWalkWithDrift"
        return super().instead(change)

    def regressors(self) -> dict[str, Array]:
        """Return ARIMA's regressors, less any drift."""
        x = self.exog_of(self.fit)
        return {} if x is None else {f"x{number}": each for number, each in enumerate(x.T, 1)}

    def exog_of(self, fit: Any) -> Array | None:
        """Return the regressors that the model was given."""
        coefficients = self.fit.model_["coef"] if is_a(self.fit, "ARIMA", "AutoARIMA") else ()
        count = sum(name.startswith("ex_") for name in coefficients)
        return self.fit.model_["xreg"][:, -count:] if count else None

    def _arima(self, spec: Specification) -> dict[str, Any]:
        """Return ARIMA's arguments. It takes whole orders, and skips a lag by fixing it at zero."""
        fixed, mean = self._fixed, 0 in spec.trend or spec.differences > 0
        drift = 1 in spec.trend and spec.differences < 2
        trend = {"include_mean": mean, "include_drift": drift}
        if is_a(self.fit, "AutoRegressive"):
            return {"lags": as_order(spec.lags), "fixed": fixed or None, **trend}
        lags = {"ar": spec.ar, "ma": spec.ma, "sar": spec.seasonal_ar, "sma": spec.seasonal_ma}
        p, q, seasonal_p, seasonal_q = orders = [max(each, default=0) for each in lags.values()]
        for (term, kept), order in zip(lags.items(), orders, strict=True):
            fixed |= {f"{term}{lag}": 0 for lag in range(1, order) if lag not in kept}
        seasonal = {
            "seasonal_order": (seasonal_p, spec.seasonal_diff, seasonal_q),
            "season_length": spec.period or 1,
        }
        return {"order": (p, spec.diff, q), **seasonal, **trend, "fixed": fixed or None}

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit a new model, and leave the dates with its results, as the library keeps none."""
        from statsforecast.models import ARIMA, AutoETS

        fit, (y, x) = self.fit, data(self.model.endog, self.exog_of(fit))
        kept = {"alias": fit.alias, "prediction_intervals": fit.prediction_intervals}
        searches = is_a(fit, "AutoARIMA") and set(options) <= {"season_length", "seasonal"}
        if is_a(fit, "AutoETS") and options:
            names = ("season_length", "model", "damped", "phi", "distribution")
            new = AutoETS(**{name: getattr(fit, name) for name in names} | kept | options)
        elif is_a(fit, "ARIMA", "AutoARIMA") and not searches:
            options = self._arima(self.spec) | kept | {"method": fit.method or "CSS-ML"} | options
            plain = is_a(fit, "AutoRegressive")
            new = type(fit)(**options) if plain else ARIMA(**options, distribution=fit.distribution)
        elif is_a(fit, "MSTL") or (fit.uses_exog and not searches):
            return None
        else:
            vars(new := fit.new()).update(options)
        new = _at_maximum(fit.new() if isinstance(change, Estimate) else new.fit(y, x), y)
        if (labels := residuals_of(self.model).time.labels) is not None:
            new.model_[LABELS] = labels
        return new

    def forecast(self, fit: Any, steps: int, exog: Any, alpha: float) -> pd.DataFrame:
        """Return the mean and its interval."""
        level = 100 * (1 - alpha)
        found = self.fit.predict(steps, X=exog, level=[level])
        bounds = np.column_stack([found[f"lo-{level}"], found[f"hi-{level}"]])
        return forecast_frame(np.asarray(found["mean"]), bounds)


def _at_maximum(fit: Any, y: Array) -> Any:
    """Give an ETS model the parameters of the maximum likelihood, if its own search fell short."""
    from statsforecast.ets import forward_ets

    model = adapt(fit, y=y) if is_a(fit, "AutoETS") else None
    if not isinstance(model, SmoothingAdapter) or (best := model.at_maximum()) is None:
        return fit
    values, par = dict(zip(model.all_names, best.all_params, strict=True)), fit.model_["par"].copy()
    weights = values["alpha"], values["alpha"] * values["beta"], values["gamma"], values["phi"]
    par[:4] = np.where(np.isnan(par[:4]), np.nan, weights)
    states = ["level", *(["trend"] if model.form[1] != "N" else []), *model.all_names[6:-1][::-1]]
    par[4:] = [values[name] for name in states]
    found = fit.model_ | forward_ets(fit.model_ | {"par": par}, y)
    fit.model_ = found | {"actual_residuals": y - found["fitted"]}
    return fit
