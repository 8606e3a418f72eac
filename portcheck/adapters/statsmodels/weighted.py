"""Regressions beyond OLS: statsmodels' WLS and GLSAR, and the linear fits of other libraries."""

from typing import Any

import numpy as np

from portcheck.adapters.library import (
    LibraryAdapter,
    require_data,
    require_noise,
    require_reproduced,
    row_labels,
)
from portcheck.adapters.statsmodels.regression import (
    RegressionAdapter,
    _find_lags,
    _ols_sample,
    closed_gap_warnings,
    level_warnings,
)
from portcheck.adapters.statsmodels.regression_backend import GlsarBackend, WlsBackend
from portcheck.data.inputs import as_series
from portcheck.model.adapter import ModelAdapter, amended
from portcheck.model.residuals import Origin
from portcheck.model.traits import Traits
from portcheck.numerics import Array
from portcheck.numerics.arma import with_changed_errors
from portcheck.numerics.correlations import least_squares


class LinearAdapter(RegressionAdapter):
    """A regression given as arrays, in which each row's variance is inverse to its weight."""

    _origin = Origin(backend=WlsBackend)

    def __init__(
        self,
        y: Any,
        design: Array,
        coefficients: Array,
        name: str,
        *,
        weights: Array | None = None,
        startup: int = 0,
        family: str = "regression",
    ) -> None:
        values = as_series(y, "The series")
        self.design, self.weights = design, np.ones(len(design)) if weights is None else weights
        self.lag_columns = _find_lags(values, design, startup)
        self.traits = Traits(family, tuple(sorted(self.lag_columns.values())))
        params, fitdf = np.append(coefficients, 1.0), len(self.lag_columns)
        LibraryAdapter.__init__(self, y, params, fitdf=fitdf, startup=startup, name=name)
        errors = (values - design @ coefficients)[self._rows]
        require_noise(errors, values[self._rows])
        self.params[-1] = np.mean(self.weights[self._rows] * np.square(errors))
        self.values, self.free = self.params, np.ones(len(params), dtype=bool)
        classical = weights is None and design.shape[1] <= fitdf + 1
        self._record(classical=classical, warnings=level_warnings(values) if fitdf else ())

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the fitted values and the variance of each row."""
        return self.design_for(y) @ params[:-1], params[-1] / self.weights

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the regressors, and the inverse weights for the variance."""
        by_mean, by_variance = super().derivatives(params)
        return by_mean, by_variance / self.weights[:, None]

    def refit(self, y: Array) -> ModelAdapter:
        """Fit by weighted least squares."""
        roots = np.sqrt(self.weights[self._rows])
        design, values = roots[:, None] * self.design_for(y)[self._rows], roots * y[self._rows]
        coefficients = least_squares(design, values)
        variance = np.mean(np.square(values - design @ coefficients))
        return self.refitted(y, np.append(coefficients, variance))


def weighted_least_squares(fit: Any) -> ModelAdapter:
    """Return the adapter of a WLS result. Rows of zero weight, like dropped rows, are gaps."""
    model = fit.model
    require_data(model.endog)
    y, design, labels = _ols_sample(model)
    kept = ~np.isnan(y)
    weights, theirs = np.zeros((2, len(y)))
    weights[kept], theirs[kept] = model.weights, fit.resid
    y[weights == 0], weights[weights == 0] = np.nan, 1.0
    adapter = LinearAdapter(y, design, np.asarray(fit.params), "WLS", weights=weights, family="WLS")
    adapter.param_names = [*map(str, model.exog_names), "sigma2"]
    adapter.describe(fit, labels, *level_warnings(y) if adapter.fitdf else ())
    adapter.verify(theirs[~np.isnan(y)])
    return amended(adapter, counts_variance=False)


class GlsarAdapter(LibraryAdapter):
    """A regression with AR errors: its coefficients, then rho, then the error variance.

    Only ``iterative_fit`` estimates rho; ``fit`` leaves it as it was given, by default at zero.
    """

    _origin = Origin(classical=True, backend=GlsarBackend)

    def __init__(self, fit: Any) -> None:
        model = fit.model
        require_data(model.endog)
        y, self.design = np.array(model.endog, float), np.array(model.exog, float)
        tried = getattr(fit, "history", {"rho": [model.rho]})["rho"]
        order, iterated = model.order, len(tried) > 1
        self.values = np.r_[fit.params, tried[-1], 1.0]
        self.free = np.r_[np.ones(len(fit.params)), np.full(order, iterated), 1].astype(bool)
        errors = (y - self.moments(self.values[self.free], y)[0])[order:]
        require_noise(errors, y)
        self.values[-1] = np.mean(np.square(errors))
        lags = range(1, order + 1) if np.any(tried[-1]) else ()
        self.traits = Traits("GLSAR", tuple(lags))
        params, name = self.values[self.free], f"GLSAR({order})"
        super().__init__(y, params, fitdf=order * iterated, startup=order, name=name)
        names = [*map(str, model.exog_names), *(f"rho.{lag + 1}" for lag in range(order)), "sigma2"]
        self.param_names = np.array(names)[self.free].tolist()
        warnings = closed_gap_warnings(model)
        if not np.any(tried[-1]):
            warnings += ("fit() leaves rho at zero. To estimate it, call iterative_fit().",)
        self.describe(fit, row_labels(model), *warnings)
        # A later iterative_fit changes the model's rho, and so spoils a fit that has no history.
        require_reproduced(iterated or self._solves_for_rho())

    def _solves_for_rho(self) -> bool:
        best = self.refit(self.endog)
        return bool(self.nobs * (self.params[-1] / best.params[-1] - 1) < 0.01)

    def _split(self, params: Array) -> tuple[Array, Array]:
        """Return the coefficients and the AR polynomial."""
        coefficients, rho = np.split(self._complete(params)[:-1], [self.design.shape[1]])
        return coefficients, np.append(1.0, -rho)

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the regression plus the forecast of its error, and the error variance."""
        coefficients, polynomial = self._split(params)
        return y - np.convolve(y - self.design @ coefficients, polynomial)[: len(y)], params[-1]

    def simulate(self, shocks: Array) -> Array:
        """Feed the change in the errors through rho, from the observed start."""
        change = shocks[self._rows] * np.sqrt(self.variance) - self.residuals
        return with_changed_errors(self.endog, self._split(self.params)[1], change)
