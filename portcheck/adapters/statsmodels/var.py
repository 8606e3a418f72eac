"""Models of several series, and statsmodels' VAR."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from portcheck.adapters.library import (
    LibraryAdapter,
    require_noise,
    require_reproduced,
    same_residuals,
)
from portcheck.adapters.statsmodels.regression import closed_gap_doubts, least_squares
from portcheck.data.inputs import as_columns
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.model.traits import Structure
from portcheck.numerics import Array
from portcheck.numerics.equations import Equations
from portcheck.numerics.shocks import Estimation
from portcheck.numerics.vector_shocks import VectorShocks, inverse_root, system_estimation


class VectorAdapter(ModelAdapter):
    """A model of several series, whose errors have constant correlations.

    `endog`, `residuals` and `variance` have one column a series. `std_residuals` are whitened,
    and `simulate` takes uncorrelated shocks.

    Attributes
    ----------
    series_names : list of str
        The name of each column.
    """

    def __init__(self, endog: ArrayLike, params: ArrayLike, **options: Any) -> None:
        matrix = as_columns(endog, "The series")
        self.dimension = matrix.shape[1]
        if len(matrix) <= self.dimension:
            raise PortcheckError(
                f"There are {self.dimension} series of only {len(matrix)} values. Rows must be "
                "times and columns series: transpose the array if they are not."
            )
        names = endog.columns if hasattr(endog, "columns") else range(1, self.dimension + 1)
        self.series_names = [str(name) for name in names]
        super().__init__(np.where(np.isnan(matrix).any(axis=1), np.nan, 0.0), params, **options)
        self._complete_rows = self.rows
        self.endog = matrix

    @cached_property
    def rows(self) -> Array | slice:
        """Index of the tested rows, in which no series is missing."""
        return super().rows if self.endog.ndim == 1 else self._complete_rows

    def tested_moments(self, params: Array) -> tuple[Array, Array]:
        """Return `moments` on the tested rows."""
        mean, variance = (
            np.broadcast_to(part, self.endog.shape)[self.rows]
            for part in self.moments(params, self.endog)
        )
        return mean, variance

    @cached_property
    def shocks(self) -> VectorShocks:
        """Each series' residuals over their own deviation, with their cross-correlations."""
        return VectorShocks(self.residuals / np.sqrt(self.variance), self.grid)

    @cached_property
    def _whitener(self) -> Array:
        moments = self.shocks.eta.T @ self.shocks.eta
        deviations = np.sqrt(np.diag(moments))
        return inverse_root(moments / np.outer(deviations, deviations))

    @cached_property
    def std_residuals(self) -> Array:
        """The residuals, made uncorrelated and of variance one."""
        whitened = self.shocks.eta @ self._whitener
        whitened.flags.writeable = False
        return whitened

    def correlated(self, shocks: Array) -> Array:
        """Give uncorrelated shocks the correlations of the residuals."""
        return np.linalg.solve(self._whitener, shocks.T).T

    @cached_property
    def equations(self) -> Equations:
        """The Gaussian likelihood equations of the mean, given the covariance of the errors."""
        location = self._whitener @ (self.mean_derivatives / np.sqrt(self.variance)[..., None])
        vectors = tuple(location.swapaxes(0, 1))
        information = sum(vector.T @ vector for vector in vectors) / self.nobs
        return Equations(self.std_residuals, vectors, np.asarray(information))

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return zeros, rows by series by parameters: a model with parameters overrides this."""
        return np.zeros((*self.endog.shape, len(params))), np.zeros(
            (*self.endog.shape, len(params))
        )

    @cached_property
    def hessian(self) -> Array:
        """Second derivatives of the summed log-likelihood of a linear mean."""
        return -self.nobs * self.equations.information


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
        self._fixed = lagged[:, : lagged.shape[1] - order * fit.neqs]
        self.structure = Structure("VAR", tuple(range(1, order + 1)))
        self.classical = fit.exog is None or not order
        params = np.asarray(fit.params).T
        super().__init__(y, params, fitdf=order, startup=order, name=f"VAR({order})")
        self.param_names = [f"{row}: {term}" for row in fit.names for term in fit.exog_names]
        residuals = np.asarray(fit.resid)
        require_noise(residuals, self.endog)
        require_reproduced(
            np.array_equal(self._design(self.endog), lagged) and same_residuals(self, residuals)
        )
        self.std_residuals  # noqa: B018 (statsmodels' criteria fail on dependent series)
        labels = fit.model.data.row_labels
        self.describe(fit, None if labels is None else labels[-len(y) :])
        self.doubts = closed_gap_doubts(fit.model)

    def _design(self, y: Array) -> Array:
        return np.hstack(
            [self._fixed, *(y[self.startup - lag : -lag] for lag in self.structure.ar)]
        )

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the fitted values, and the mean square of each series' residuals."""
        mean = np.full(y.shape, np.nan)
        mean[self.rows] = self._design(y) @ params.reshape(self.dimension, -1).T
        return mean, np.mean(np.square(y - mean)[self.rows], axis=0)

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the regressors of each equation, rows by series by parameters, and zeros."""
        by_mean, by_variance = super().derivatives(params)
        by_mean[self.rows] = np.kron(np.eye(self.dimension), self._design(self.endog)[:, None])
        return by_mean, by_variance

    @cached_property
    def estimation(self) -> Estimation | None:
        """What tests need to allow for least squares."""
        if not len(self.params):
            return None
        return system_estimation(self._design(self.endog), self.shocks.eta)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Doubts about the fit. Least squares is always at its optimum."""
        return self.doubts

    def simulate(self, shocks: Array) -> Array:
        """Run the VAR forward from the observed start-up rows."""
        order, count = self.startup, self._fixed.shape[1]
        fixed, lags = np.hsplit(self.params.reshape(self.dimension, -1), [count])
        y = self.endog.copy()
        y[order:] = self._fixed @ fixed.T + np.sqrt(self.variance) * self.correlated(shocks[order:])
        for time in range(order, len(y)):
            y[time] += lags @ y[time - order : time][::-1].ravel()
        return y

    def refit(self, y: Array) -> ModelAdapter:
        """Fit by least squares."""
        params = least_squares(self._design(y), y[self.rows]).T.ravel()
        return self.replace(endog=y, params=params, doubts=(), criteria=None)
