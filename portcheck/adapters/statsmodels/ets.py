"""statsmodels' exponential smoothing with errors, ETSModel."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tsa.exponential_smoothing.ets import ETSModel, ETSResults

from portcheck.adapters.added import NewData
from portcheck.adapters.backend import TWO_STEPS, forecast_frame
from portcheck.adapters.library import (
    LibraryAdapter,
    convergence_warnings,
    refitting,
    require_data,
    require_reproduced,
    row_labels,
)
from portcheck.adapters.smoothing import SmoothingBackend, smooth, smoothing_name
from portcheck.adapters.statsmodels.backend import calendar_options, fixed_values
from portcheck.adapters.statsmodels.regression import closed_gap_warnings
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, moved
from portcheck.model.changes import Change, Estimate
from portcheck.model.residuals import Origin
from portcheck.model.traits import Traits
from portcheck.numerics import Array

_PATHS = 2000
_STATES = ("initial_level", "initial_trend", "initial_seasonal")


class EtsBackend(SmoothingBackend):
    """ETSModel."""

    results, forecasts, continues, takes = ETSResults, True, True, (Estimate,)

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        # `TwoStepAdapter` does not take relative errors.
        relative = 'arch_model(fit.resid, mean="Zero", rescale=True{})'
        self.garch = relative if model.form[0] == "M" else TWO_STEPS.format("fit.resid")

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit by maximum likelihood. Known initial states are kept if the components are.

        The search is made in units of the errors: in others, it can stall at its starting values.
        """
        unit = np.sqrt(np.mean(self.model.variance))
        (scaled, held), (model, fixed) = (self._model(fit, options, each) for each in (unit, 1.0))
        names = model.param_names
        units = pd.Series([_unit(model, name, unit) for name in names], names)
        with scaled.fix_params(held):
            found = scaled.fit(disp=False)
            if found.llf - model.nobs * np.log(unit) < fit.llf and "error" not in options:
                # A larger model cannot fit worse, so that search has found a false peak.
                start = pd.Series(np.asarray(fit.params), fit.model.param_names) / units
                start = start.reindex(names).fillna(pd.Series(scaled.start_params, names))
                found = max(found, scaled.fit(start, disp=False), key=lambda each: each.llf)
        with model.fix_params(fixed):
            params = (np.asarray(found.params) * units).to_dict() | fixed
            new = model.smooth(np.array([*params.values()]))
        new.mle_retvals = found.mle_retvals
        new.mle_settings = found.mle_settings and found.mle_settings | {"bounds": None}
        return new

    def _model(
        self, fit: Any, options: dict[str, Any], unit: float
    ) -> tuple[Any, dict[str, float]]:
        """Return the changed model of the series over `unit`, and its fixed parameters."""
        old, method, states = fit.model, fit.model.initialization_method, {}
        if method == "known" and options.keys() & {"trend", "seasonal"}:
            method = "estimated"
        elif method == "known":
            given = (name for name in _STATES if getattr(old, name) is not None)
            states = {name: np.divide(getattr(old, name), _unit(old, name, unit)) for name in given}
        options = self.arguments(self.spec) | calendar_options(old) | states | options
        new = ETSModel(old.data.orig_endog / unit, initialization_method=method, **options)
        # A fit records bounds for the parameters that it lacks, too.
        shared = set(old.bounds) & set(old.param_names) & set(new.param_names)
        new.set_bounds(
            {name: tuple(np.divide(old.bounds[name], _unit(new, name, unit))) for name in shared}
        )
        return new, {name: x / _unit(new, name, unit) for name, x in fixed_values(fit, new).items()}

    def forecast(self, fit: Any, steps: int, exog: Any, alpha: float) -> pd.DataFrame:
        """Return the mean and its interval, which is simulated for a multiplicative model."""
        # This copy has no labels, which statsmodels might not continue.
        fit = self.model.library_model.smooth(np.asarray(fit.params))
        mean, tails = fit.forecast(steps), [alpha / 2, 1 - alpha / 2]
        if "M" in self.model.form:
            errors = np.sqrt(fit.scale) * np.random.default_rng(0).standard_normal((steps, _PATHS))
            paths = fit.simulate(steps, anchor="end", repetitions=_PATHS, random_errors=errors)
            return forecast_frame(mean, np.quantile(paths, tails, axis=1).T)
        spread = np.sqrt(fit.mse * fit._relative_forecast_variance(np.arange(1, steps + 1)))
        return forecast_frame(mean, mean[:, None] + np.outer(spread, special.ndtri(tails)))

    def continued(self, fit: Any, values: Array, exog: Any) -> ModelAdapter:
        """Smooth on from the same initial states."""
        whole = moved(self.model, self.extended(values))
        if "M" in whole.form and values.min() <= 0:
            raise PortcheckError(
                "The model is multiplicative, and new has a value that is not positive."
            )
        whole.library_model = _rebuild(whole.library_model, whole.endog, {})
        return whole


def _unit(model: Any, name: str, unit: float) -> float:
    """Return the unit of a parameter, given that of the series. Only additive states have one."""
    kinds = dict(zip(_STATES, ("add", model.trend, model.seasonal), strict=True))
    return unit if kinds.get(name.partition(".")[0]) == "add" else 1.0


def form_of(*components: str | None) -> str:
    """Return the letters of statsmodels' error, trend and season."""
    return "".join((kind or "none")[0].upper() for kind in components)


class EtsAdapter(LibraryAdapter):
    """An ETS fit, whose parameters are statsmodels' free ones and then the error variance.

    Derivatives are finite differences: statsmodels' own are wrong for multiplicative errors.
    """

    _origin = Origin(backend=EtsBackend)

    def __init__(self, fit: Any) -> None:
        model = fit.model
        require_data(model.endog)
        y = np.array(model.endog, dtype=float)
        if np.isnan(y).any():
            raise PortcheckError(
                "ETSModel cannot pass over a gap: every residual after a missing value is NaN. "
                "Drop the missing values at the ends, or fit UnobservedComponents or ARIMA."
            )
        self.library_model = _rebuild(model, y, {})
        self.form, self.damped = (
            form_of(model.error, model.trend, model.seasonal),
            model.damped_trend,
        )
        self.library_model.set_bounds(_bounds_of_fit(fit, self._bounds()))
        self.values = np.append(fit.params, np.mean(np.square(fit.resid)))
        self.all_names = [*model.param_names, "sigma2"]
        # One seasonal state is pinned, since the level can stand in for it.
        pinned = [name for name, (low, high) in self._bounds().items() if low == high]
        self.free = ~np.isin(self.all_names, [*fit.fixed_params, *pinned])
        names = np.array(self.all_names)[self.free].tolist()
        self.estimated = getattr(fit, "mle_retvals", None) is not None
        period = model.seasonal_periods if model.has_seasonal else 0
        self.traits = Traits("ETS", period=int(period))
        super().__init__(
            y,
            self.values[self.free],
            fitdf=self.estimated * sum(name.startswith(("smoothing", "damping")) for name in names),
            name=smoothing_name("ETS", self.form, self.damped, period),
        )
        self.param_names = names
        self.describe(
            fit, row_labels(model), *convergence_warnings(fit), *closed_gap_warnings(model)
        )
        self.verify(y - np.asarray(fit.fittedvalues))
        shocks = fit.resid / np.sqrt(self.values[-1])
        require_reproduced(np.allclose(self.std_residuals, shocks, 0, 1e-4))

    @cached_property
    def _heteroskedastic(self) -> bool:
        """Whether the errors are multiplicative, so that the variance follows the forecast."""
        return self.form[0] == "M"

    @cached_property
    def _exogenous(self) -> Array:
        """Flag the initial states."""
        return np.char.startswith(self.param_names, "initial")

    def _bounds(self) -> dict[str, tuple[float, float]]:
        model = self.library_model
        bounds = dict(zip(model._internal_param_names, model._setup_bounds(), strict=True))
        return {name: bounds[name] for name in model.param_names}

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """The bounds of statsmodels, as rows @ params >= limits.

        Unless the user set them, those of the trend's weight are shares of the level's weight,
        and those of the season's are shares of what the level leaves.
        """
        units = dict(zip(self.all_names, np.eye(len(self.free)), strict=True))
        level, rows, limits = units["smoothing_level"], [], []
        fractions = {"smoothing_trend": (0.0, level), "smoothing_seasonal": (1.0, -level)}
        for name, bounds in self._bounds().items():
            fraction = None if name in self.library_model.bounds else fractions.get(name)
            constant, slope = fraction or (1.0, 0 * level)
            for sign, bound in zip((1, -1), bounds, strict=True):
                if name in self.param_names and np.isfinite(bound):
                    rows.append(sign * (units[name] - bound * slope))
                    limits.append(sign * bound * constant)
        matrix = np.reshape(rows, (len(limits), len(self.free)))
        fixed = matrix[:, ~self.free] @ self.values[~self.free]
        return matrix[:, self.free], np.array(limits) - fixed

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the one-step forecasts and their variances."""
        model = copy.copy(self.library_model)
        model.endog = np.array(y)
        complete = self._complete(params)
        forecasts = model.smooth(complete[:-1], return_raw=True)[0]
        return forecasts, complete[-1] * (np.square(forecasts) if self._heteroskedastic else 1.0)

    def simulate(self, shocks: Array) -> Array:
        """Run statsmodels' smoothing equations forward from the fitted initial states."""
        complete = self.library_model._internal_params(self.all_params[:-1])
        alpha, beta, gamma, phi, level, trend, *seasons = complete
        params = alpha, beta / alpha, gamma / (1 - alpha), phi, level, trend, *seasons[::-1]
        errors = np.sqrt(self.all_params[-1]) * shocks
        return smooth(self.form, params, errors, errors=True, new_level=True)

    def refit(self, y: Array) -> ModelAdapter:
        """Fit by statsmodels' own maximum likelihood, starting from these parameters."""
        params = self._complete(self.params)[:-1]
        with refitting():
            model = _rebuild(self.library_model, y, self.library_model.bounds)
            if self.estimated:
                fixed = np.array(model.param_names)[~self.free[:-1]]
                values = params[~self.free[:-1]]
                model.set_bounds(
                    model.bounds | {name: (x, x) for name, x in zip(fixed, values, strict=True)}
                )
                params = model.fit(params, disp=False, return_params=True)
            forecasts = model.smooth(params, return_raw=True)[0]
            errors = (y - forecasts) / (forecasts if self._heteroskedastic else 1.0)
        return self.refitted(y, np.append(params, np.mean(np.square(errors))))


def _bounds_of_fit(fit: Any, defaults: dict[str, tuple[float, float]]) -> dict[str, Any]:
    """Return the bounds that were set for this fit: a later one may have changed the model's."""
    values = dict(zip(fit.model.param_names, np.asarray(fit.params), strict=True))
    bounds = {
        name: (low, high)
        for name, (low, high) in fit.model.bounds.items()
        if name in values and low <= values[name] <= high
    }
    bounds |= {name: (values[name],) * 2 for name in fit.fixed_params}
    searched = [name for name, (low, high) in (defaults | bounds).items() if low < high]
    used = (getattr(fit, "mle_settings", None) or {}).get("bounds")
    if used is not None and len(used) == len(searched):
        bounds |= dict(zip(searched, map(tuple, used), strict=True))
    return {name: pair for name, pair in bounds.items() if pair != tuple(defaults[name])}


def _rebuild(model: Any, y: Array, bounds: dict[str, Any]) -> Any:
    """Return a new model of the same form on `y`; initial states stay unless they are estimated."""
    return ETSModel(
        np.array(y),
        error=model.error,
        trend=model.trend,
        damped_trend=model.damped_trend,
        seasonal=model.seasonal,
        seasonal_periods=model.seasonal_periods,
        initialization_method="estimated" if "initial_level" in model.param_names else "known",
        initial_level=model.initial_level,
        initial_trend=model.initial_trend,
        initial_seasonal=model.initial_seasonal,
        bounds={name: pair for name, pair in bounds.items() if name in model.param_names},
    )
