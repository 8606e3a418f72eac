"""A fit as a regression with ARMA errors, which can be refitted by linear filters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.numerics import Array
from portcheck.numerics.arma import ArmaLags, multiply


@dataclass(frozen=True, eq=False)
class ArmaForm:
    """``ar(B) (difference(B) y - X beta) = ma(B) e`` on the tested rows.

    Attributes
    ----------
    lags : ArmaLags
        The lags that have a coefficient.
    params, free : ndarray
        beta and the ARMA coefficients, and which of them were estimated.
    regressors : ndarray
        X after differencing, one row for each beta.
    difference : ndarray
        The differencing polynomial.
    intercept : bool
        Whether the library reports the first beta, the mean, times ar(1).
    """

    lags: ArmaLags
    params: Array
    free: Array
    regressors: Array
    difference: Array
    intercept: bool = False

    def differenced(self, series: Array) -> Array:
        """Return the differences of each row of `series`, which has its start-up values."""
        return multiply(self.difference[None], series)[:, len(self.difference) - 1 :]


class HasArmaForm(ABC):
    """An adapter whose model may be a regression with ARMA errors."""

    @abstractmethod
    def arma_form(self) -> ArmaForm | None:
        """Return that form, if this model has one."""


class LeastSquaresFit:
    """An adapter of a linear regression."""


def arma_form(model: ModelAdapter) -> ArmaForm | None:
    """Return the ARMA form of a fit without gaps, if it has a stationary and invertible one."""
    form = model.arma_form() if isinstance(model, HasArmaForm) else None
    if form is None or residuals_of(model).grid.observed is not None:
        return None
    params = form.params[None]
    return form if form.lags.stationary(params)[0] and form.lags.invertible(params)[0] else None


def regression_form(model: ModelAdapter) -> ArmaForm | None:
    """Return the residuals of a least-squares fit without gaps, as a regression on its design.

    Lags of the series count as regressors, and an orthonormal basis stands in for them all.
    """
    if not isinstance(model, LeastSquaresFit) or residuals_of(model).grid.observed is not None:
        return None
    design = model.mean_derivatives
    basis = orth(design / np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)).T
    return ArmaForm(ArmaLags(), np.zeros(len(basis)), np.ones(len(basis), bool), basis, np.ones(1))


def with_intercept(lags: ArmaLags, params: Array, power: int) -> Array:
    """Multiply the first column by ar(1) to a `power`: 1 gives an intercept, -1 a mean."""
    converted = params.copy()
    converted[:, 0] *= lags.polynomials(params).ar.sum(axis=1) ** power
    return converted
