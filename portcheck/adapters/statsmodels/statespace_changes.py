"""How ARIMA, SARIMAX and UnobservedComponents spell a change, refit and forecast."""

import re
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.mlemodel import MLEResults
from statsmodels.tsa.statespace.sarimax import SARIMAX

from portcheck.adapters.editing import LibraryEditor, changed_data, forecast_frame
from portcheck.adapters.statsmodels.changes import TWO_STEPS, calendar_options, fixed_values
from portcheck.adapters.statsmodels.statespace import StateSpaceAdapter
from portcheck.errors import PortcheckError, RefitError
from portcheck.model import changes
from portcheck.model.adapter import moved
from portcheck.model.changes import Change, Spelling, editor, spell_orders
from portcheck.model.traits import Traits
from portcheck.numerics import Array
from portcheck.parallel import silenced_warnings

_TRENDS = {(): "n", (0,): "c", (1,): "t", (0, 1): "ct"}
_ITERATIONS, _INSIDE = 200, 0.9999
# The error, in standard deviations, that a diffuse start of finite variance may leave.
_DIFFUSE_ERROR = 0.2


class StateSpaceEditor(LibraryEditor):
    """What the state-space models share."""

    results = MLEResults

    def garch_words(self, options: str = "") -> str:
        """Fit arch to the residuals, less gaps and start-up rows, which can hold the level."""
        series = (
            "pd.Series(fit.resid).dropna()" if np.isnan(self.model.endog).any() else "fit.resid"
        )
        return TWO_STEPS.format(
            series + f"[{self.model.startup}:]" * bool(self.model.startup), options
        )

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


class ArimaEditor(StateSpaceEditor):
    """ARIMA, whose trend is that of the series, and SARIMAX, whose trend is after differencing."""

    def spell(self, change: Change) -> Spelling | None:
        """Spell the orders and the trend."""
        terms, held = self.terms, self._degrees()
        differences = _differences(terms)
        match change:
            case changes.AddSeason(period) if terms.period not in (0, period):
                spelling = spell_orders(terms, changes.AddAR(period))
                return spelling and Spelling.of("a seasonal lag", **spelling.arguments)
            case changes.AddConstant() | changes.AddTrend():
                degree = max(differences, isinstance(change, changes.AddTrend))
                if degree in held or degree > 1:  # a quadratic trend forecasts badly
                    return None
                what = "a drift" if differences else ("a constant", "a trend")[degree]
                return Spelling.of(what, trend=self._trend({*held, degree}, terms))
        if (spelling := spell_orders(terms, change)) is None:
            return None if isinstance(change, changes.Difference) else super().spell(change)
        changed = change.on(terms)
        if _differences(changed) == differences:
            return spelling
        # Differencing removes the lowest terms of the trend, and without it the level needs one.
        trend = self._trend(held | {0}, changed)
        if self._trend(held, terms) == self._default(terms) and trend == self._default(changed):
            return spelling
        return Spelling.of(spelling.words.partition(",")[0], **spelling.arguments, trend=trend)

    @property
    def _in_levels(self) -> bool:
        return isinstance(self.model.library_model, ARIMA)

    def _degrees(self) -> set[int]:
        """Return the powers of time in the trend of the series itself."""
        model = self.model.library_model
        if self._in_levels:
            return {int(degree) for degree in model._spec_arima.trend_terms}
        return {int(degree) + _differences(self.terms) for degree in model._spec.trend_terms}

    def _trend(self, degrees: set[int], terms: Traits) -> str | list[int]:
        """Return the `trend` argument for those powers of time that outlast the differencing."""
        lowest = _differences(terms)
        kept = sorted(each - lowest * (not self._in_levels) for each in degrees if each >= lowest)
        return _TRENDS.get(tuple(kept)) or [int(each in kept) for each in range(kept[-1] + 1)]

    def _default(self, terms: Traits) -> str:
        return "c" if self._in_levels and not _differences(terms) else "n"

    def exog_of(self, fit: Any) -> Any:
        """Return `exog` as it was given: without ARIMA's trend, and not differenced."""
        if not self._in_levels:
            return fit.model.orig_exog
        return fit.model._input_exog if fit.model.k_exog else None

    @property
    def _lost(self) -> int:
        """The rows that simple differencing took from the start of the series."""
        terms, model = self.terms, self.model.library_model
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

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Clone the model with other orders or data."""
        model = fit.model
        changed = (
            change.on(self.terms) if {"order", "seasonal_order"} & set(options) else self.terms
        )
        if _differences(changed) != _differences(self.terms):
            options.setdefault("trend", self._default(changed))
        if self._in_levels:
            options["trend_offset"] = model._spec_arima.trend_offset
        else:
            options["use_exact_diffuse"] = model.use_exact_diffuse
        y, exog = changed_data(change, model.orig_endog, self.exog_of(fit))
        new = type(model)(y, exog, **model._get_init_kwds() | calendar_options(model) | options)
        # statsmodels' starting variance is the same in any units, which biases a large series' fit.
        deviation, prior = np.sqrt(self.model.variance.min()), new.ssm.initial_variance
        level = max(np.abs(new.endog[~np.isnan(new.endog)][0]), deviation)
        if not isinstance(change, changes.TakeLogs) and level * deviation > _DIFFUSE_ERROR * prior:
            new.initialize_default(prior * max(deviation, 1.0) ** 2)
        return self.estimate(fit, new, None if fit.fixed_params else _rough_estimate(new))


def _rough_estimate(model: Any) -> Array | None:
    """Return starting values from portcheck's own fit by linear filters, if it covers the model.

    That takes a fraction of the time, and statsmodels' optimiser stalls on large units.
    """
    try:
        with silenced_warnings():
            template = StateSpaceAdapter(model.filter(model.start_params, cov_type="none"))
    except PortcheckError:  # these values are no model, so statsmodels must search from them
        return None
    template.estimated = True
    batch = moved(template).batch_refitter()
    if batch is None or (found := batch.refit_batch([batch.endog])[0]) is None:
        return None
    # From the unit circle, the optimiser's transformed parameters would be infinite.
    lags = [re.fullmatch(r"(ar|ma)(\.S)?\.L(\d+)", name) for name in model.param_names]
    start = found.params[: len(lags)] * _INSIDE ** np.array([int(m[3]) if m else 0 for m in lags])
    with np.errstate(all="ignore"):
        return start if np.isfinite(model.untransform_params(start)).all() else None


def _differences(terms: Traits) -> int:
    return terms.diff + terms.seasonal_diff


class ComponentsEditor(StateSpaceEditor):
    """UnobservedComponents."""

    def spell(self, change: Change) -> Spelling | None:
        """Spell the autoregression, the season and the trend."""
        model = self.model.library_model
        match change:
            case changes.AddAR():
                return Spelling.of("an AR term", autoregressive=max(change.on(self.terms).ar))
            case changes.AddSeason(period) if not self.terms.period:
                return Spelling.of("a seasonal term", seasonal=period)
            case changes.AddConstant() | changes.AddTrend() | changes.Difference(1):
                if not model.level or (isinstance(change, changes.Difference) and not model.trend):
                    moving = model.level and model.stochastic_level
                    return None if moving else Spelling.of("a moving level", level="local level")
                drifting = "local linear deterministic trend"
                return None if model.trend else Spelling.of("a trend", level=drifting)
            case changes.AddMA():
                return None
        return super().spell(change)

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Clone the model with other components or data."""
        model = fit.model
        y, exog = changed_data(change, model.data.orig_endog, model.data.orig_exog)
        if "level" in options:
            flags = ("irregular", "trend", "stochastic_level", "stochastic_trend")
            options |= dict.fromkeys(flags, False)
        bounds = 2 * np.pi / np.maximum(model.cycle_frequency_bound, 1e-300)[::-1]
        options |= {"use_exact_diffuse": model.use_exact_diffuse, "cycle_period_bounds": bounds}
        return self.estimate(fit, model.clone(y, exog, **calendar_options(model) | options))


editor.register(
    StateSpaceAdapter,
    lambda model: (ArimaEditor if isinstance(model.library_model, SARIMAX) else ComponentsEditor)(
        model
    ),
)
