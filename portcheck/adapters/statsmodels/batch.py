"""ARIMA and SARIMAX fits, simulated and refitted without the Kalman filter."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from statsmodels.tsa.arima.model import ARIMA

from portcheck.adapters.library import LibraryAdapter
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.arma_form import ArmaForm, with_intercept
from portcheck.model.batch import BatchRefitter
from portcheck.model.changes import differencing
from portcheck.numerics import Array
from portcheck.numerics.arma import ArmaLags, continue_series, multiply
from portcheck.numerics.arma_exact import (
    innovation_jacobian,
    innovations,
    maximum_likelihood,
    stationary_paths,
)

# MA roots this far outside the unit circle, or 2 / n, are not taken to lie on it.
_CLEAR = 0.004
_BATCH_VALUES = 1 << 18


class ArimaBatch(BatchRefitter, LibraryAdapter):
    """The methods that give a state-space adapter its own exact likelihood by linear filters."""

    def __init__(self, fit: LibraryAdapter, form: ArmaForm) -> None:
        super().__init__(fit)
        self.form = form

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the one-step forecasts and their variances."""
        form, padding = self.form, np.full(self.startup, np.nan)
        resid, relative = innovations(
            form.lags, self._form_params(params), form.differenced(y[None]), form.regressors
        )
        return y - np.append(padding, resid), np.append(padding, params[-1] * relative)

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the derivatives of the forecasts and of their variances."""
        variance = self.variance if params is self.params else self._tested_moments(params)[1]
        differenced = self.form.differenced(self.endog[None])
        location, scale = _Jacobian(self, self._form_params(params), differenced).of(
            0, variance, params[-1]
        )
        jacobian = np.zeros((2, len(self.endog), len(params)))
        jacobian[0, self.startup :] = location * np.sqrt(variance)[:, None]
        jacobian[1, self.startup :] = scale * (2 * variance)[:, None]
        return jacobian[0], jacobian[1]

    def simulate_batch(self, shocks: Sequence[Array]) -> list[Array]:
        """Return `simulate` of each array of shocks."""
        form, params = self.form, self._form_params(self.params)[0]
        scaled = np.sqrt(self.params[-1]) * np.array(shocks)[:, self.startup :]
        paths = stationary_paths(form.lags, params, scaled)
        paths += params[: len(form.regressors)] @ form.regressors
        head = self.endog[: self.startup]
        return [continue_series(form.difference, head, path) for path in paths]

    def refit_batch(self, series: Sequence[Array]) -> list[ModelAdapter | None]:
        """Maximise the likelihood of each series; None where the search did not converge."""
        size = max(1, _BATCH_VALUES // (self.nobs * (self.form.lags.depth + len(self.params))))
        batches = (series[first : first + size] for first in range(0, len(series), size))
        return [model for batch in batches for model in self._refit(np.array(batch))]

    def _refit(self, series: Array) -> list[ModelAdapter | None]:
        form = self.form
        differenced = form.differenced(series)
        start = self._form_params(self.params).repeat(len(series), axis=0)
        found, converged = maximum_likelihood(
            form.lags, start, differenced, form.regressors, form.free
        )
        resid, relative = innovations(form.lags, found, differenced, form.regressors)
        scale = np.mean(resid**2 / relative, axis=1, keepdims=True)
        if not self.estimated:
            scale[:] = self.params[-1]
        converged &= scale[:, 0] > 0
        jacobian, variances = _Jacobian(self, found, differenced), scale * relative
        complete = np.hstack(
            [with_intercept(form.lags, found, 1) if form.intercept else found, scale]
        )
        inside = form.lags.invertible(found, margin=max(2 / self.nobs, _CLEAR))
        models: list[ModelAdapter | None] = [None] * len(series)
        for row in np.flatnonzero(converged).tolist():
            solved = partial(jacobian.of, row, variances[row], scale[row, 0])
            models[row] = self._solution(
                series[row],
                complete[row, self.free],
                (resid[row], variances[row]),
                inside[row],
                solved,
            )
        return models

    def _form_params(self, params: Array) -> Array:
        """Turn the free parameters into one row of the form's."""
        complete = self._complete(params)[None, :-1]
        return with_intercept(self.form.lags, complete, -1) if self.form.intercept else complete


class _Jacobian:
    """The derivatives of a batch of fits, worked out together when the first is asked for."""

    def __init__(self, model: ArimaBatch, params: Array, differenced: Array) -> None:
        self.form, self.free = model.form, model.free[:-1]
        self.params, self.differenced = params, differenced
        self.jacobian: tuple[Array, Array] | None = None

    def of(self, row: int, variance: Array, sigma2: float) -> tuple[Array, Array]:
        """Return d mean / sigma and d log sigma of one fit, observations by free parameters."""
        by_resid, by_log = self.jacobian = self.jacobian or self._work_out()
        location, scale = np.zeros((2, by_log.shape[1] + 1, len(variance)))
        location[:-1] = by_resid[row] / -np.sqrt(variance)
        scale[:-1], scale[-1] = by_log[row] / 2, 0.5 / sigma2
        return location.T, scale.T

    def _work_out(self) -> tuple[Array, Array]:
        form, params = self.form, self.params
        by_resid, by_log = innovation_jacobian(form.lags, params, self.differenced, form.regressors)
        if form.intercept:  # the form's mean is the library's intercept over ar(1)
            poly = form.lags.polynomials(params)
            by_resid[:, 0] /= poly.ar.sum(axis=1, keepdims=True)
            for column, change in poly.dar.items():
                by_resid[:, column] -= (params[:, 0] * change.sum(axis=1))[:, None] * by_resid[:, 0]
        return by_resid[:, self.free], by_log[:, self.free]


def arima_form(model: LibraryAdapter) -> ArmaForm | None:
    """Return an ARIMA or SARIMAX fit as a regression with ARMA errors, if it is one."""
    library, terms = model.library_model, model.traits
    lags = ArmaLags(
        terms.ar,
        terms.ma,
        tuple(terms.period * lag for lag in terms.seasonal_ar),
        tuple(terms.period * lag for lag in terms.seasonal_ma),
    )
    difference = differencing(
        replace(terms, diff=library.order[1], seasonal_diff=library.seasonal_order[1])
    )
    regressors = np.empty((0, len(model.endog))) if library.exog is None else library.exog.T
    regressors = multiply(difference[None], regressors)[:, residuals_of(model).rows]
    intercept = not isinstance(library, ARIMA) and library.trend == "c"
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
