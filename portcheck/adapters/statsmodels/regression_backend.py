"""The arguments, refits and forecasts of OLS, WLS, GLSAR, AutoReg and ARDL."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import GLSAR, OLS, WLS, RegressionResults
from statsmodels.tsa.ar_model import AutoReg, AutoRegResults
from statsmodels.tsa.ardl import ARDL
from statsmodels.tsa.deterministic import DeterministicProcess, Seasonality, TimeTrend

from portcheck.adapters.added import NewData, named
from portcheck.adapters.backend import ON_SHOCKS, forecast_frame
from portcheck.adapters.library import kept_rows
from portcheck.adapters.statsmodels.backend import StatsmodelsBackend, trend_argument
from portcheck.adapters.statsmodels.covariance import covariance_options, recovered_options
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, moved
from portcheck.model.changes import AddRegressors, AddSeason, Change, Specification, as_order
from portcheck.numerics import Array

_ROUNDS = 50
_NO_FORMULA = "The new fit has no formula: its predict() takes the columns of its model.exog_names."


class OlsBackend(StatsmodelsBackend):
    """OLS, which can take further regressors."""

    results, beside_lags, continues = RegressionResults, True, True

    def specification(self, model: Any) -> Specification:
        """Find a constant and a trend in the design matrix."""
        spec, design = super().specification(model), model.design[model.startup :]
        straight = np.isclose(np.diff(design, 2, axis=0), 0).all(axis=0) & design.any(axis=0)
        powers = {int(moves) for moves in np.ptp(design[:, straight], axis=0) > 0}
        return replace(spec, trend=frozenset(powers), season=spec.period)

    def instead(self, change: Change) -> str | None:
        """Send correlated errors to ARIMA."""
        if isinstance(change, AddSeason):
            return f"a dummy for each of the {change.period} seasons"
        if change.kind == "ar":
            order = as_order(change.on(self.spec).ar), 0, 0
            return f"AR terms for the errors, ARIMA(y, exog=x, order={order})"
        return super().instead(change)

    def regressors(self) -> dict[str, Array]:
        """Return the design matrix, less the lags of the series and the library's own terms."""
        model = self.model
        pairs = enumerate(zip(model.param_names, model.design.T, strict=False))
        return named(
            pair for at, pair in pairs if at >= model.terms and at not in model.lag_columns
        )

    def data(self, fit: Any, data: NewData, *others: Array) -> list[Any]:
        """Return the changed data and any `others`, with the rows that were dropped as gaps."""
        y, x, kept = fit.model.data.orig_endog, fit.model.data.orig_exog, kept_rows(fit.model)
        if getattr(fit.model, "formula", None) is not None:
            warnings.warn(_NO_FORMULA, stacklevel=2)
        y, x = data(y, x) if len(y) == len(self.model.endog) else data(y, x, kept)
        if kept.all():
            return [y, x, *others]
        source = np.cumsum(kept) - 1
        rest = (None if each is None else each.take(source, axis=0) for each in (x, *others))
        gaps = np.where(kept, 1.0, np.nan).reshape(-1, *y.shape[1:])
        return [y.take(source, axis=0) * gaps, *rest]

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit by least squares."""
        return OLS(*self.data(fit, data), missing=_missing(fit)).fit(**covariance_options(fit))

    def continued(self, fit: Any, values: Array, exog: Any) -> ModelAdapter:
        """Add rows to the design matrix."""
        whole = moved(self.model, self.extended(values))
        whole.design = np.vstack([whole.design, self.design(fit, len(values), exog)])
        return whole

    def design(self, fit: Any, steps: int, exog: Any) -> Array:
        """Return those rows. Any lags of the series are filled in later."""
        return exog[:, np.asarray(fit.params) != 0] if getattr(fit, "regularized", False) else exog


class WlsBackend(OlsBackend):
    """WLS, whose weights would not suit logs."""

    takes, garch, beside_lags, continues = (AddRegressors,), ON_SHOCKS, False, False
    elsewhere = {"log": "weights that fall with the square of the level"}

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit with the same weights."""
        model = WLS(*self.data(fit, data, fit.model.weights), missing=_missing(fit))
        return model.fit(**covariance_options(fit))


class GlsarBackend(OlsBackend):
    """GLSAR."""

    garch, names = ON_SHOCKS, {"ar": "iterative_fit() with more AR terms"}
    beside_lags = False

    def regressors(self) -> dict[str, Array]:
        """Return the design matrix."""
        return named(zip(self.model.param_names, self.model.design.T, strict=False))

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the order of the errors."""
        return {"rho": max(spec.ar, default=0)}

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Estimate rho, unless it was given and stays."""
        estimated = bool(options or self.model.fitdf)
        rho = options.get("rho", fit.model.order) if estimated else fit.model.rho
        model = GLSAR(*self.data(fit, data), rho, missing=_missing(fit))
        if not estimated:
            return model.fit(**covariance_options(fit))
        rounds = _ROUNDS if getattr(fit, "converged", True) else fit.iter
        return model.iterative_fit(rounds, **covariance_options(fit))


class AutoRegBackend(OlsBackend):
    """AutoReg."""

    results, forecasts = AutoRegResults, True

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the lags, the trend and any seasonal dummies, which span a constant."""
        trend = trend_argument(spec.trend | {0} if self.spec.season else spec.trend)
        season = {"seasonal": True, "period": spec.season} if spec.season else {}
        return {"lags": as_order(spec.lags), "trend": trend, **season}

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit by least squares."""
        model, given = fit.model, fit.model.data
        own = {name: getattr(model, name) for name in ("trend", "seasonal", "period")}
        options = {"lags": model.ar_lags, **own, **options}
        longest = np.max(options["lags"] or 0)
        if model.hold_back is not None and model.hold_back > max(longest, model._maxlag):
            options["hold_back"] = model.hold_back
        if model._user_deterministic:
            options |= _joined_terms(model.deterministic, options)
        if isinstance(model, ARDL):
            y, fixed = data(given.orig_endog, given.orig_fixed)
            new = ARDL(y, exog=given.orig_exog, order=model.dl_lags or None, fixed=fixed, **options)
        else:
            y, x = self.data(fit, data)
            new = AutoReg(y, exog=x, missing=_missing(fit), **options)
        return new.fit(**(recovered_options(fit) if self.model.estimated else {"use_t": fit.use_t}))

    def forecast(self, fit: Any, steps: int, exog: Any, alpha: float) -> pd.DataFrame:
        """Return the mean and its interval."""
        if not fit.model._index_dates:  # it would take such labels for positions
            fit = fit.apply(fit.model.endog, fit.model.exog)
        predicted = fit.get_prediction(self.rows, self.rows + steps - 1, exog_oos=exog)
        return forecast_frame(predicted.predicted_mean, predicted.conf_int(alpha=alpha))

    def design(self, fit: Any, steps: int, exog: Any) -> Array:
        """Return the deterministic terms, room for the lags, and the regressors."""
        terms = fit.model._deterministics.out_of_sample(steps)
        lags = np.zeros((steps, len(fit.model.ar_lags or ())))
        return np.hstack([terms, lags, *(() if exog is None else [exog])])


class ArdlBackend(AutoRegBackend):
    """ARDL, whose forecasts would need two kinds of regressor."""

    forecasts = False

    def design(self, fit: Any, steps: int, exog: Any) -> Array:
        """Put each regressor at its lags."""
        model, given = fit.model, pd.DataFrame(fit.model.data.orig_exog)
        if model.data.orig_fixed is not None:
            raise PortcheckError("For an ARDL with fixed regressors, give monitor the errors.")
        whole = (
            pd.DataFrame(np.vstack([given, exog]), columns=given.columns) if given.size else given
        )
        lagged = [whole[name].shift(lag) for name, lags in model.dl_lags.items() for lag in lags]
        return super().design(fit, steps, np.transpose(lagged)[-steps:] if lagged else None)


def _missing(fit: Any) -> str:
    return "none" if kept_rows(fit.model).all() else "drop"


def _joined_terms(process: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Move a new trend or season into the user's own deterministic terms, as AutoReg requires."""
    terms = list(process.terms)
    terms += [TimeTrend.from_string(options["trend"])] if options["trend"] != "n" else []
    terms += [Seasonality(options["period"])] if options["seasonal"] else []
    if len(terms) > len(process.terms):
        unique = dict.fromkeys(terms)
        process = DeterministicProcess(process.index, additional_terms=list(unique), drop=True)
    return {"deterministic": process, "trend": "n", "seasonal": False}
