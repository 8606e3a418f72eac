"""statsmodels' exponential smoothing with errors, ETSModel."""

import copy
import operator
from collections import deque
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from portcheck.adapters.library import (
    LibraryAdapter,
    convergence_warnings,
    refitting,
    require_data,
    require_reproduced,
    row_labels,
)
from portcheck.adapters.statsmodels.regression import closed_gap_warnings
from portcheck.errors import PortcheckError, RefitError
from portcheck.model.adapter import ModelAdapter
from portcheck.model.traits import Traits
from portcheck.numerics import Array

# How a component joins the level, how it is taken out again, and how a trend is damped.
_ADDITIVE = (operator.add, operator.sub, operator.mul)
_MULTIPLICATIVE = (operator.mul, operator.truediv, np.power)


class EtsAdapter(LibraryAdapter):
    """An ETS fit, whose parameters are statsmodels' free ones and then the error variance.

    Derivatives are finite differences: statsmodels' own are wrong for multiplicative errors.
    """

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
            name=_name(model),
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
        return bool(self.library_model.error == "mul")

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
        shares = {"smoothing_trend": (0.0, level), "smoothing_seasonal": (1.0, -level)}
        for name, bounds in self._bounds().items():
            share = None if name in self.library_model.bounds else shares.get(name)
            constant, slope = share or (1.0, 0 * level)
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
        model, complete = self.library_model, self._complete(self.params)
        alpha, beta, gamma, phi, level, trend, *seasons = model._internal_params(complete[:-1])
        grow, slope, damp = _MULTIPLICATIVE if model.trend == "mul" else _ADDITIVE
        join, remove, _ = _MULTIPLICATIVE if model.seasonal == "mul" else _ADDITIVE
        waiting = deque(seasons)
        y = np.empty(len(shocks))
        with np.errstate(all="ignore"):
            for time, error in enumerate(np.sqrt(complete[-1]) * shocks):
                season, damped = waiting.pop(), damp(trend, phi)
                expected = grow(level, damped)
                forecast = join(expected, season)
                y[time] = forecast + error * (abs(forecast) if self._heteroskedastic else 1.0)
                moved = expected + alpha * (remove(y[time], season) - expected)
                trend = damped + beta / alpha * (slope(moved, level) - damped)
                level = moved
                waiting.appendleft(season + gamma / (1 - alpha) * (remove(y[time], level) - season))
        if not np.isfinite(y).all():
            raise RefitError("The simulated series left the range of a multiplicative model.")
        return y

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


def _name(model: Any) -> str:
    error, trend, season = (
        (kind or "none")[0].upper() for kind in (model.error, model.trend, model.seasonal)
    )
    name = f"ETS({error},{trend}{'d' * model.damped_trend},{season})"
    return f"{name}[{model.seasonal_periods}]" if model.has_seasonal else name
