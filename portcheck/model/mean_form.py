"""A fit's residuals as a function of the parameters of its mean."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.arma_form import ArmaForm, arma_form
from portcheck.numerics import Array
from portcheck.numerics.arma import ArmaLags, conditional_derivatives, multiply, regression_errors
from portcheck.numerics.descent import Constraints
from portcheck.numerics.shocks import moves_mean


@dataclass(frozen=True, eq=False)
class MeanForm:
    """The residuals on the tested rows, at any value of the mean's estimated parameters.

    Attributes
    ----------
    start : ndarray
        Those parameters, as fitted.
    residuals : callable
        Maps rows of parameters to the residuals (batch, time) and their derivatives (batch,
        parameter, time).
    series : ndarray
        The series that drives the residuals: differenced, and less its level.
    accuracy : float
        The relative accuracy of the derivatives.
    startup : int
        The rows whose residuals lack some of their AR lags.
    admissible, constraints
        Where the parameters may lie, as `minimise_batch` takes them.
    """

    start: Array
    residuals: Callable[[Array], tuple[Array, Array]]
    series: Array
    accuracy: float = 1e-15
    startup: int = 0
    admissible: Callable[[Array], Array] | None = None
    constraints: Constraints | None = None


def mean_form(model: ModelAdapter) -> MeanForm:
    """Return the ARMA recursion where the model is one, and else the adapter's own mean."""
    if not len(model.params):
        return _bare(model)
    form = arma_form(model)
    if form is None:
        return _general(model)
    return _recursive(
        form, multiply(form.difference[None], model.endog[None])[0, residuals_of(model).rows]
    )


def _bare(model: ModelAdapter) -> MeanForm:
    """Give a bare series a constant mean, as its autocorrelations do."""
    series = model.std_residuals
    mean, ones = np.array([series.mean()]), np.ones((1, model.nobs))
    return _recursive(ArmaForm(ArmaLags(), mean, np.ones(1, bool), ones, np.ones(1)), series)


def _complete(params: Array, fitted: Array, free: Array) -> Array:
    complete = np.tile(fitted, (len(params), 1))
    complete[:, free] = params
    return complete


def _recursive(form: ArmaForm, series: Array) -> MeanForm:
    lags, free = form.lags, form.free

    def residuals(params: Array) -> tuple[Array, Array]:
        complete = _complete(params, form.params, free)
        values, jacobian = conditional_derivatives(lags, complete, series, form.regressors)
        return values, jacobian[:, free]

    normals, floors, reach = lags.edges(len(free), stationary=False)
    return MeanForm(
        form.params[free],
        residuals,
        regression_errors(form.params[None], series, form.regressors)[0],
        startup=max(lags.ar, default=0) + max(lags.seasonal_ar, default=0),
        admissible=lambda params: lags.invertible(_complete(params, form.params, free)),
        constraints=Constraints(
            normals[:, free], floors - normals[:, ~free] @ form.params[~free], reach
        ),
    )


def _general(model: ModelAdapter) -> MeanForm:
    free = moves_mean(*model._sensitivities) & model.estimated
    rows = residuals_of(model).rows

    def residuals(params: Array) -> tuple[Array, Array]:
        values = np.full((len(params), model.nobs), np.nan)
        jacobian = np.full((*params.shape, model.nobs), np.nan)
        for row, complete in enumerate(_complete(params, model.params, free)):
            mean, variance = model._tested_moments(complete)
            if np.isfinite(mean).all() and np.isfinite(variance).all():
                values[row] = model.endog[rows] - mean
                jacobian[row] = -model.derivatives(complete)[0][rows][:, free].T
        return values, jacobian

    # The level of an integrated series says nothing of the size of its shocks.
    series = model.endog[rows]
    if model.traits.diff or model.traits.seasonal_diff:
        series = model.residuals
    return MeanForm(model.params[free], residuals, series - np.median(series), accuracy=1e-8)
