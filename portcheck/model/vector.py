"""Models of several series."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from portcheck.data.inputs import as_columns, labelled, labels_of
from portcheck.data.time_index import TimeIndex
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.numerics import Array
from portcheck.numerics.equations import Equations
from portcheck.numerics.vector_shocks import VectorShocks, inverse_root


class VectorAdapter(ModelAdapter):
    """A model of several series, whose errors have constant correlations.

    `endog`, `residuals` and `variance` have one column a series. `std_residuals` are whitened,
    and `simulate` takes uncorrelated shocks.

    Attributes
    ----------
    series_names : list of str
        The name of each column.
    fixed : ndarray
        In a fitted model, the deterministic and exogenous regressors that every equation has.
    """

    def __init__(self, endog: ArrayLike, params: ArrayLike, **options: Any) -> None:
        endog = labelled(endog, "The series")
        matrix = as_columns(endog, "The series")
        self._dimension = matrix.shape[1]
        if len(matrix) <= self._dimension:
            raise PortcheckError(
                f"There are {self._dimension} series of only {len(matrix)} values. Rows must be "
                "times and columns series: transpose the array if they are not."
            )
        names = getattr(endog, "columns", range(1, self._dimension + 1))
        self.series_names = [str(name) for name in names]
        super().__init__(np.where(np.isnan(matrix).any(axis=1), np.nan, 0.0), params, **options)
        self.endog, self._index = matrix, TimeIndex(len(matrix), labels_of(endog))

    def _tested_moments(self, params: Array) -> tuple[Array, Array]:
        """Return `moments` on the tested rows."""
        mean, variance = (
            np.broadcast_to(part, self.endog.shape)[self._rows]
            for part in self.moments(params, self.endog)
        )
        return mean, variance

    @cached_property
    def _shocks(self) -> VectorShocks:
        """Each series' residuals over their own deviation, with their cross-correlations."""
        return VectorShocks(self.residuals / np.sqrt(self.variance), self._grid)

    @cached_property
    def _whitener(self) -> Array:
        moments = self._shocks.eta.T @ self._shocks.eta
        deviations = np.sqrt(np.diag(moments))
        return inverse_root(moments / np.outer(deviations, deviations))

    @cached_property
    def std_residuals(self) -> Array:
        """The residuals, made uncorrelated and of variance one."""
        whitened = self._shocks.eta @ self._whitener
        whitened.flags.writeable = False
        return whitened

    def correlated(self, shocks: Array) -> Array:
        """Give uncorrelated shocks the correlations of the residuals."""
        return np.linalg.solve(self._whitener, shocks.T).T

    @cached_property
    def _equations(self) -> Equations:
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
        return -self.nobs * self._equations.information
