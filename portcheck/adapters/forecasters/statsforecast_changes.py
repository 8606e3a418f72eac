"""How statsforecast's models spell a change, refit and forecast."""

from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.editing import LibraryEditor, changed_data, forecast_frame
from portcheck.adapters.forecasters.editors import ForecasterEditor
from portcheck.adapters.forecasters.libraries import is_a
from portcheck.model import changes
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import Change, Spelling, as_order, spell_orders
from portcheck.model.traits import Traits
from portcheck.numerics import Array

LABELS = "portcheck_labels"


class StatsforecastEditor(ForecasterEditor):
    """statsforecast's models. A change to AutoARIMA's choice gives an ARIMA."""

    arma, seasonal = "AutoARIMA", "AutoETS(season_length={})"
    seasonal_arma = "AutoARIMA(season_length={})"
    trending, regressors_as = "AutoETS", "X"

    def own(self, change: Change) -> Spelling | None:
        """Spell the changes to ARIMA and ETS, and a season for the others."""
        fit, period = self.fit, getattr(change, "period", 0)
        if is_a(fit, "ARIMA", "AutoARIMA"):
            if isinstance(change, changes.TakeLogs | changes.AddRegressors):
                return LibraryEditor.spell(self, change)
            return self._arima(change)
        if is_a(fit, "AutoETS"):
            return self._ets(change)
        if change.kind == "seasonal" and getattr(fit, "season_length", 0) == 1:
            return Spelling.of("a season", season_length=period)
        if is_a(fit, "Naive") and change.kind in ("constant", "trend"):
            return Spelling("a drift, as in RandomWalkWithDrift")
        if is_a(fit, "GARCH") and isinstance(change, changes.ExtendGarch):
            return Spelling.of("a higher order", p=fit.p + 1)
        return None

    def regressors(self) -> Array | None:
        """Return ARIMA's regressors, less any drift."""
        coefficients = self.fit.model_.get("coef", ())
        count = sum(name.startswith("ex_") for name in coefficients)
        return self.fit.model_["xreg"][:, -count:] if count else None

    def exog_of(self, fit: Any) -> Array | None:
        """Return the regressors that the model was given."""
        return self.regressors()

    def _arima(self, change: Change) -> Spelling | None:
        fit, terms, changed = self.fit, self.terms, change.on(self.terms)
        automatic, has = is_a(fit, "AutoARIMA"), fit.model_["coef"]
        if automatic and isinstance(change, changes.AddSeason) and fit.season_length == 1:
            return Spelling.of("a season", season_length=change.period)
        if is_a(fit, "AutoRegressive") and (lags := self.more_lags(change)):
            return Spelling.of("more lags", lags=lags)
        options, differences = self._options(changed), self.differences
        if change.kind == "constant" and not differences and "intercept" not in has:
            what, options["include_mean"] = "a constant", True
        elif change.kind in ("constant", "trend") and differences <= 1 and "drift" not in has:
            what, options["include_drift"] = "a drift", True
        elif not is_a(fit, "AutoRegressive") and (plain := spell_orders(terms, change)):
            what = plain.words.partition(",")[0]
        else:
            return None
        before = self._options(terms)
        if automatic:  # all that differs from ARIMA's defaults
            before = {"season_length": 1, "seasonal_order": (0, 0, 0), "fixed": None}
            before |= {"include_mean": True, "include_drift": False}
            what += " in ARIMA"
        moved = {name: value for name, value in options.items() if value != before.get(name)}
        if "seasonal_order" in moved:
            moved["season_length"] = options["season_length"]
        return Spelling.of(what, **moved)

    def _options(self, terms: Traits) -> dict[str, Any]:
        """Return ARIMA's arguments. It takes whole orders, and skips a lag by fixing it at zero."""
        found, differences = self.fit.model_, terms.diff + terms.seasonal_diff
        pairs = zip(found["coef"].items(), found["mask"], strict=True)
        fixed = {name: float(value) for (name, value), free in pairs if value and not free}
        lags = {"ar": terms.ar, "ma": terms.ma, "sar": terms.seasonal_ar, "sma": terms.seasonal_ma}
        p, q, seasonal_p, seasonal_q = orders = [max(each, default=0) for each in lags.values()]
        for (term, kept), order in zip(lags.items(), orders, strict=True):
            fixed |= {f"{term}{lag}": 0 for lag in range(1, order) if lag not in kept}
        # A differenced model has a level of its own, which needs a mean once it is not.
        level = bool({"intercept", "drift"} & set(found["coef"]) or self.differences)
        return {
            "order": (p, terms.diff, q),
            "seasonal_order": (seasonal_p, terms.seasonal_diff, seasonal_q),
            "season_length": terms.period or 1,
            "include_mean": level or bool(differences),
            "include_drift": "drift" in found["coef"] and differences <= 1,
            "fixed": fixed or None,
        }

    def _ets(self, change: Change) -> Spelling | None:
        error, trend, season = tuple(self.components())
        asked, positive = self.fit.model, bool(self.model.endog.min() > 0)
        options: dict[str, Any]
        match change:
            case changes.AddSeason(period) if season == "N":
                what, options = "a season", {"season_length": period}
                if asked[2] != "Z" or self.fit.season_length == period:
                    options["model"] = f"{asked[:2]}A"
            case changes.AddConstant() | changes.AddTrend() if trend == "N":
                what, options = "a trend", {"model": f"{asked[0]}A{asked[2]}"}
            case changes.DampTrend() if "d" not in self.model.name:
                what, options = (
                    "a damped trend",
                    {"model": f"{asked[0]}A{asked[2]}", "damped": True},
                )
            case changes.Multiply() if positive and "A" in (error, season):
                form = f"M{asked[1]}{season.replace('A', 'M')}"
                what, options = "a multiplicative model", {"model": form}
            case _:
                return None
        return Spelling.of(what + " in AutoETS" * is_a(self.fit, "Holt", "HoltWinters"), **options)

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit a new model, and leave the dates with its results, as the library keeps none."""
        new = self._fitted(change, options)
        if new is not None and residuals_of(self.model).time.labels is not None:
            new.model_[LABELS] = residuals_of(self.model).time.labels
        return new

    def _fitted(self, change: Change, arguments: dict[str, Any]) -> Any:
        from statsforecast.models import ARIMA, AutoETS

        fit, y = self.fit, self.model.endog
        if is_a(fit, "AutoETS"):
            names = ("season_length", "model", "damped", "phi", "distribution")
            options = {name: getattr(fit, name) for name in (*names, "prediction_intervals")}
            return AutoETS(**(options | arguments), alias=fit.alias).fit(y)
        if not is_a(fit, "ARIMA", "AutoARIMA"):
            if is_a(fit, "MSTL") or not set(arguments) <= set(vars(fit)) or fit.uses_exog:
                return None
            new = fit.new()
            vars(new).update(arguments)
            return new.fit(y)
        x = self.regressors()
        if isinstance(change, changes.TakeLogs | changes.AddRegressors):
            (y, x), arguments = changed_data(change, y, x), {}
        if is_a(fit, "AutoARIMA") and set(arguments) <= {"season_length"}:
            new = fit.new()
            vars(new).update(arguments)
            return new.fit(y, x)
        options = self._options(self.terms)
        options |= {"alias": fit.alias, "prediction_intervals": fit.prediction_intervals}
        options["method"] = fit.method or "CSS-ML"
        if is_a(fit, "AutoRegressive"):
            given = {name: value for name, value in (options["fixed"] or {}).items() if value}
            del options["order"], options["seasonal_order"], options["season_length"]
            options |= {"lags": as_order(self.terms.ar), "fixed": given or None}
            return type(fit)(**(options | arguments)).fit(y, x)
        return ARIMA(**(options | arguments), distribution=fit.distribution).fit(y, x)

    def forecasts(self, fit: Any) -> bool:
        """Say whether this is ARIMA or ETS, whose changes can be compared by their likelihood."""
        return self.owns(fit) and is_a(self.fit, "ARIMA", "AutoARIMA", "AutoETS")

    def forecast(self, fit: Any, steps: int, exog: Any, alpha: float) -> pd.DataFrame:
        """Return the mean and its interval."""
        level = 100 * (1 - alpha)
        found = self.fit.predict(steps, X=exog, level=[level])
        bounds = np.column_stack([found[f"lo-{level}"], found[f"hi-{level}"]])
        return forecast_frame(np.asarray(found["mean"]), bounds)
