"""How Holt-Winters, WLS, GLSAR, VARMAX and VECM spell a change, and refit."""

from typing import Any

import numpy as np
from statsmodels.regression.linear_model import GLSAR, WLS, RegressionResults
from statsmodels.tsa.holtwinters import ExponentialSmoothing, HoltWintersResults
from statsmodels.tsa.statespace.varmax import VARMAX, VARMAXResults
from statsmodels.tsa.vector_ar.vecm import VECM, VECMResults

from portcheck.adapters.editing import LibraryEditor, changed_data
from portcheck.adapters.statsmodels.changes import OlsEditor, _with_trend, calendar_options
from portcheck.model import changes
from portcheck.model.changes import Change, Editor, Spelling

_GARCH = 'GARCH errors, arch_model(pc.adapt(fit).std_residuals, mean="Zero"{})'


class HoltWintersEditor(LibraryEditor):
    """ExponentialSmoothing, which has components and takes no regressors."""

    results = HoltWintersResults

    def spell(self, change: Change) -> Spelling | None:
        """Spell each component."""
        _, trend, season = self.model.form
        positive = self.model.endog.min() > 0 and not self.model._origin.logged
        match change:
            case changes.AddAR():
                return Spelling("an ARIMA model, which can take AR terms")
            case changes.AddSeason(period) if season == "N":
                return Spelling.of("a seasonal term", seasonal="add", seasonal_periods=period)
            case changes.AddConstant() | changes.AddTrend():
                return Spelling.of("a trend", trend="add") if trend == "N" else None
            case changes.DampTrend() if trend != "N" and not self.model.damped:
                return Spelling.of("a damped trend", damped_trend=True)
            case changes.Multiply() if positive and season == "A":
                return Spelling.of("a multiplicative season", seasonal="mul")
            case changes.TakeLogs():
                return Spelling.of("logs", use_boxcox=0.0) if positive else None
            case changes.AddRegressors():
                words = Editor.spell(self, change)
                return words and Spelling(f"an ARIMA model with {words.words}")
            case changes.AddMA():
                return None
        return super().spell(change)

    def garch_words(self, options: str = "") -> str:
        """Fit arch to the shocks."""
        return _GARCH.format(options)

    def refit(self, fit: Any, change: Change, arguments: Any) -> Any:
        """Fit again, estimating every weight and initial state."""
        if not self.owns(fit):
            return super().refit(fit, change, arguments)
        model, names = fit.model, ("trend", "damped_trend", "seasonal")
        options = {name: getattr(model, name) for name in names} | calendar_options(model)
        options |= {"seasonal_periods": model.seasonal_periods or None}
        options |= {"use_boxcox": model._use_boxcox, **arguments}
        return ExponentialSmoothing(model.data.orig_endog, **options).fit()


class WeightedEditor(OlsEditor):
    """WLS and GLSAR."""

    results = RegressionResults

    def spell(self, change: Change) -> Spelling | None:
        """Raise the order of GLSAR; logs would not suit the weights of WLS."""
        if self.terms.family == "GLSAR" and isinstance(change, changes.AddAR):
            order = max(change.on(self.terms).ar)
            return Spelling(f"AR terms, rho={order} with iterative_fit()", {"rho": order})
        if self.terms.family == "WLS" and isinstance(change, changes.TakeLogs):
            return Spelling("weights that fall with the square of the level")
        return super().spell(change)

    def garch_words(self, options: str = "") -> str:
        """Fit arch to the shocks, since `resid` is unweighted, or correlated."""
        return _GARCH.format(options)

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit the same kind of model."""
        model = fit.model
        y, x = changed_data(change, model.data.orig_endog, model.data.orig_exog)
        if not isinstance(model, GLSAR):
            return WLS(y, x, model.weights).fit()
        if options or self.model.fitdf:
            return GLSAR(y, x, options.get("rho", model.order)).iterative_fit()
        return GLSAR(y, x, model.rho).fit()


class VarmaxEditor(LibraryEditor):
    """VARMAX."""

    results = VARMAXResults

    def spell(self, change: Change) -> Spelling | None:
        """Spell the orders and the trend."""
        ar, ma = len(self.terms.ar), len(self.terms.ma)
        match change:
            case changes.AddAR(lag) | changes.AddSeason(lag):
                return Spelling.of("more lags", order=(max(ar + 1, lag), ma))
            case changes.AddConstant() | changes.AddTrend():
                trend = self.model._options["trend"]
                return _with_trend(trend, change) if isinstance(trend, str) else None
            case changes.AddMA():
                return None
        return super().spell(change)

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit by maximum likelihood."""
        y, x = changed_data(change, fit.model.data.orig_endog, fit.model.data.orig_exog)
        return VARMAX(y, **(self.model._options | options | {"exog": x})).fit(disp=False)


class VecmEditor(LibraryEditor):
    """VECM."""

    results = VECMResults

    def spell(self, change: Change) -> Spelling | None:
        """Spell the lags, the seasonal dummies and the constant."""
        held = self.model._options["deterministic"].replace("n", "")
        match change:
            case changes.AddSeason(period, diff=True) if not self.terms.period:
                return Spelling.of("seasonal dummies", seasons=period)
            case changes.AddAR(lag) | changes.AddSeason(lag):
                return Spelling.of("more lags", k_ar_diff=max(len(self.terms.ar) + 1, lag))
            case changes.AddConstant() | changes.AddTrend() if "co" not in held:
                return Spelling.of("a drift", deterministic=f"co{held.replace('ci', '')}")
            case changes.AddTrend() if "l" not in held:
                return Spelling.of("a trend in the relations", deterministic=f"{held}li")
            case (
                changes.AddConstant() | changes.AddTrend() | changes.AddMA() | changes.Difference()
            ):
                return None
        return super().spell(change)

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit by reduced-rank regression."""
        y, x = changed_data(change, fit.model.data.orig_endog, fit.exog)
        exog = {"exog": None if x is None else np.asarray(x)}
        return VECM(y, **(self.model._options | options | exog)).fit()
