"""A fit as a regression with ARMA errors, which can be refitted by linear filters."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from portcheck.adapters.power_garch import PowerGARCHAdapter
from portcheck.adapters.statsmodels.regression import RegressionAdapter
from portcheck.adapters.statsmodels.statespace import StateSpaceAdapter
from portcheck.model.adapter import ModelAdapter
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


def arma_form(model: ModelAdapter) -> ArmaForm | None:
    """Return the ARMA form of a fit without gaps, if it has a stationary and invertible one."""
    form = None
    if isinstance(model, PowerGARCHAdapter):
        params = model.params[:-1]
        form = ArmaForm(
            model.lags, params, np.ones(len(params), bool), model.regressors, np.ones(1)
        )
    elif isinstance(model, StateSpaceAdapter) and model.structure.family in ("ARIMA", "SARIMAX"):
        form = _state_space_form(model)
    if form is None or model.grid.observed is not None:
        return None
    params = form.params[None]
    return form if form.lags.stationary(params)[0] and form.lags.invertible(params)[0] else None


def regression_form(model: ModelAdapter) -> ArmaForm | None:
    """Return the residuals of a least-squares fit without gaps, as a regression on its design.

    Lags of the series count as regressors, and an orthonormal basis stands in for them all.
    """
    if not isinstance(model, RegressionAdapter) or model.grid.observed is not None:
        return None
    design = model.mean_derivatives
    basis = orth(design / np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)).T
    return ArmaForm(ArmaLags(), np.zeros(len(basis)), np.ones(len(basis), bool), basis, np.ones(1))


def with_intercept(lags: ArmaLags, params: Array, power: int) -> Array:
    """Multiply the first column by ar(1) to a `power`: 1 gives an intercept, -1 a mean."""
    converted = params.copy()
    converted[:, 0] *= lags.polynomials(params).ar.sum(axis=1) ** power
    return converted


def _state_space_form(model: StateSpaceAdapter) -> ArmaForm | None:
    library, terms = model.library_model, model.structure
    lags = ArmaLags(
        terms.ar,
        terms.ma,
        tuple(terms.period * lag for lag in terms.seasonal_ar),
        tuple(terms.period * lag for lag in terms.seasonal_ma),
    )
    difference = np.ones(1)
    for span in [1] * library.order[1] + [terms.period] * library.seasonal_order[1]:
        difference = np.convolve(difference, np.r_[1.0, np.zeros(span - 1), -1.0])
    regressors = np.empty((0, len(model.endog))) if library.exog is None else library.exog.T
    regressors = multiply(difference[None], regressors)[:, model.rows]
    intercept = terms.family == "SARIMAX" and library.trend == "c"
    if intercept:
        regressors = np.vstack([np.ones(model.nobs), regressors])
    params, free = model.all_params[:-1], model.free[:-1] & model.estimated
    # Any other count means a trend inside the recursion, measurement error or a moving beta.
    if len(params) != len(regressors) + lags.count or (intercept and not model.free[0]):
        return None
    if library.state_regression or library.measurement_error:
        return None
    if intercept:
        if not lags.stationary(params[None])[0]:
            return None
        params = with_intercept(lags, params[None], -1)[0]
    return ArmaForm(lags, params, free, regressors, difference, intercept)
