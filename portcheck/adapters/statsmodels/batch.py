"""ARIMA and SARIMAX fits, simulated and refitted without the Kalman filter."""

from collections.abc import Sequence

import numpy as np

from portcheck.adapters.library import LibraryAdapter
from portcheck.model.adapter import ModelAdapter
from portcheck.model.arma_form import ArmaForm, with_intercept
from portcheck.numerics import Array
from portcheck.numerics.arma import ArmaLags, continue_series, multiply
from portcheck.numerics.arma_exact import innovations, maximum_likelihood, stationary_paths

_STEP = 1e-6
_BATCH_VALUES = 1 << 18


class ArimaBatch(LibraryAdapter):
    """The methods that give a state-space adapter its own exact likelihood by linear filters."""

    form: ArmaForm
    # Parameters and series, with the mean and variance that the refit found for them.
    solved: tuple[Array, Array, Array, Array] | None = None

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the one-step forecasts and their variances."""
        if self.solved is not None and self.solved[0] is params and self.solved[1] is y:
            return self.solved[2:]
        resid, variance = self._innovations(params[None], y)
        return y - resid[0], variance[0]

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return central differences, or one-sided ones next to a unit root."""
        form = self.form
        steps = np.full(len(self.all_params), _STEP)
        sizes = np.abs(form.regressors).max(axis=1)
        steps[: len(sizes)] = np.sqrt(params[-1]) / np.where(
            sizes > 0, sizes, 1.0
        )  # linear in these
        steps[-1] = params[-1] / 2
        moves = np.diag(steps[self.free])
        moved = np.array(self._innovations(params + np.vstack([moves, -moves]), self.endog))
        above, below = np.split(moved[:, :, self.startup :], 2, axis=1)
        centre = np.array([self.residuals, self.variance])[:, None]
        if params is not self.params:
            centre = np.array(self._innovations(params[None], self.endog))[:, :, self.startup :]
        change = np.where(np.isnan(above), 2 * (centre - below), above - below)
        change = np.where(np.isnan(below), 2 * (above - centre), change)
        slopes = np.zeros((2, len(self.endog), len(params)))
        slopes[:, self.startup :] = change.swapaxes(1, 2) / (2 * steps[self.free])
        return -slopes[0], slopes[1]

    def simulate(self, shocks: Array) -> Array:
        """Return the series with these standardised forecast errors, from the observed start."""
        return self.simulate_batch([shocks])[0]

    def simulate_batch(self, shocks: Sequence[Array]) -> list[Array]:
        """Return `simulate` of each array of shocks."""
        form, params = self.form, self._form_params(self.params[None])[0]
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
        start = self._form_params(self.params[None]).repeat(len(series), axis=0)
        found, converged = maximum_likelihood(
            form.lags, start, differenced, form.regressors, form.free
        )
        resid, relative = innovations(form.lags, found, differenced, form.regressors)
        scale = np.mean(resid**2 / relative, axis=1, keepdims=True)
        if not self.estimated:
            scale[:] = self.params[-1]
        converged &= scale[:, 0] > 0
        found = with_intercept(form.lags, found, 1) if form.intercept else found
        models: list[ModelAdapter | None] = [None] * len(series)
        means, variances = series - self._padded(resid), self._padded(scale * relative)
        for row in np.flatnonzero(converged):
            complete = np.append(found[row], scale[row])
            y, params = series[row], complete[self.free]
            models[row] = self._replace(
                endog=y,
                params=params,
                all_params=complete,
                solved=(params, y, means[row], variances[row]),
                _warnings=(),
                _criteria=None,
            )
        return models

    def _form_params(self, params: Array) -> Array:
        """Turn rows of free parameters into the form's."""
        complete = np.array([self._complete(row)[:-1] for row in params])
        return with_intercept(self.form.lags, complete, -1) if self.form.intercept else complete

    def _innovations(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the forecast errors of `y` and their variances, for each row of `params`."""
        form = self.form
        resid, relative = innovations(
            form.lags, self._form_params(params), form.differenced(y[None]), form.regressors
        )
        return self._padded(resid), self._padded(params[:, -1:] * relative)

    def _padded(self, rows: Array) -> Array:
        return np.hstack([np.full((len(rows), self.startup), np.nan), rows])


def arima_form(model: LibraryAdapter) -> ArmaForm | None:
    """Return an ARIMA or SARIMAX fit as a regression with ARMA errors, if it is one."""
    library, terms = model.library_model, model.traits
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
    regressors = multiply(difference[None], regressors)[:, model._rows]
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
