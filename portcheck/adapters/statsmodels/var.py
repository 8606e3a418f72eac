"""statsmodels' VAR."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.vector_ar.var_model import VAR, VARResults

from portcheck.adapters.added import NewData, named
from portcheck.adapters.library import LibraryAdapter, require_reproduced, row_labels
from portcheck.adapters.statsmodels.backend import (
    StatsmodelsBackend,
    calendar_options,
    trend_argument,
    trend_powers,
)
from portcheck.adapters.statsmodels.regression import closed_gap_warnings
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.model.changes import Change, Specification
from portcheck.model.traits import Traits
from portcheck.model.vector import VectorAdapter
from portcheck.numerics import Array
from portcheck.numerics.correlations import least_squares
from portcheck.numerics.shocks import Estimation
from portcheck.numerics.vector_shocks import system_estimation


class VarBackend(StatsmodelsBackend):
    """VAR, whose order and trend are arguments of its `fit`."""

    results, names = VARResults, dict.fromkeys(("ar", "seasonal"), "more lags")

    def specification(self, model: Any) -> Specification:
        """Add the trend."""
        return replace(super().specification(model), trend=trend_powers(model.options["trend"]))

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the order and the trend."""
        return {"maxlags": max(spec.lags, default=0), "trend": trend_argument(spec.trend)}

    def regressors(self) -> dict[str, Array]:
        """Return the trend and the exogenous regressors."""
        columns = np.pad(
            self.model.fixed.T, [(0, 0), (len(self.model.endog) - len(self.model.fixed), 0)]
        )
        return named(enumerate(columns))

    def largest_root(self) -> float:
        """Return that of a VAR's companion matrix."""
        model, order = self.model, len(self.spec.ar)
        if type(model) is not VarAdapter or not order:
            return 0.0
        count = model.endog.shape[1]
        companion = np.eye(count * order, k=-count)
        companion[:count] = model.params.reshape(count, -1)[:, -count * order :]
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit by least squares."""
        y, x = data(fit.model.data.orig_endog, fit.model.data.orig_exog)
        return VAR(y, x, **calendar_options(fit.model)).fit(**self.arguments(self.spec) | options)


class VarAdapter(VectorAdapter, LibraryAdapter):
    """A VAR fit. Its parameters are the coefficients, an equation at a time.

    Everything is read from the result: a later fit of the same model changes `fit.model`.
    """

    def __init__(self, fit: Any) -> None:
        order, y = fit.k_ar, pd.DataFrame(fit.endog, columns=fit.names)
        if y.isna().any(axis=None):
            raise PortcheckError("VAR cannot pass over a gap. Drop or fill the missing values.")
        lagged = np.array(fit.endog_lagged, dtype=float)
        # The trend and the exogenous regressors come before the lags.
        self.fixed = lagged[:, : lagged.shape[1] - order * fit.neqs]
        self.traits = Traits("VAR", tuple(range(1, order + 1)))
        self.options = {"trend": fit.trend}
        self._record(classical=fit.exog is None or not order, backend=VarBackend)
        params = np.asarray(fit.params).T
        super().__init__(y, params, fitdf=order, startup=order, name=f"VAR({order})")
        self.param_names = [f"{row}: {term}" for row in fit.names for term in fit.exog_names]
        self.verify(np.asarray(fit.resid))
        require_reproduced(np.array_equal(self._design(self.endog), lagged))
        self.std_residuals  # noqa: B018 (statsmodels' criteria fail on dependent series)
        labels = row_labels(fit.model)
        labels = None if labels is None else labels[-len(y) :]
        self.describe(fit, labels, *closed_gap_warnings(fit.model))

    @cached_property
    def _exogenous(self) -> Array:
        """Flag the coefficients of the trend and of the exogenous regressors."""
        columns = np.arange(len(self.params) // self._dimension)
        return np.tile(columns < self.fixed.shape[1], self._dimension)

    def _design(self, y: Array) -> Array:
        return np.hstack([self.fixed, *(y[self.startup - lag : -lag] for lag in self.traits.ar)])

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the fitted values, and the mean square of each series' residuals."""
        mean = np.full(y.shape, np.nan)
        mean[self._rows] = self._design(y) @ params.reshape(self._dimension, -1).T
        return mean, np.mean(np.square(y - mean)[self._rows], axis=0)

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the regressors of each equation, rows by series by parameters, and zeros."""
        by_mean, by_variance = super().derivatives(params)
        by_mean[self._rows] = np.kron(np.eye(self._dimension), self._design(self.endog)[:, None])
        return by_mean, by_variance

    @cached_property
    def _estimation(self) -> Estimation | None:
        """What tests need to allow for least squares."""
        if not len(self.params):
            return None
        return system_estimation(self._design(self.endog), self._shocks.eta)

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        """Warnings about the fit. Least squares is always at its optimum."""
        return (*self._time.notes, *self._origin.warnings)

    def simulate(self, shocks: Array) -> Array:
        """Run the VAR forward from the observed start-up rows."""
        order, count = self.startup, self.fixed.shape[1]
        fixed, lags = np.hsplit(self.params.reshape(self._dimension, -1), [count])
        y = self.endog.copy()
        y[order:] = self.fixed @ fixed.T + np.sqrt(self.variance) * self.correlated(shocks[order:])
        for time in range(order, len(y)):
            y[time] += lags @ y[time - order : time][::-1].ravel()
        return y

    def refit(self, y: Array) -> ModelAdapter:
        """Fit by least squares."""
        params = least_squares(self._design(y), y[self._rows]).T.ravel()
        return self._refitted(y, params)
