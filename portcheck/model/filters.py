"""A model's inverse filter: how its residuals respond to a change in its series.

Arrays have a value for every row of the series, with zeros on the rows that are not tested.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, moved, residuals_of
from portcheck.model.arma_form import ArmaForm, arma_form
from portcheck.numerics import Array
from portcheck.numerics.arma import multiply
from portcheck.numerics.arma_exact import _cholesky_factors

# Maps changes to the series, one a row, to the changes in the residuals.
Filter: TypeAlias = Callable[[Array], Array]
# Up to this many values, one pass of a filter in Python beats a new model for each series.
_SHORT = 600


class HasLinearFilter(ABC):
    """An adapter whose residuals are linear in its series, by a filter that takes many at once."""

    @abstractmethod
    def linear_filter(self, changes: Array) -> Array:
        """Return the change in the residuals, on every row, from each row of changes."""


def on_all_rows(model: ModelAdapter, values: Array) -> Array:
    """Spread values, along their last axis, from the tested rows over all; zeros go elsewhere."""
    spread = np.zeros((*values.shape[:-1], len(model.endog)))
    spread[..., residuals_of(model).rows] = values
    return spread


def tested_rows(model: ModelAdapter) -> Array:
    """Flag the rows of the series that are tested."""
    return on_all_rows(model, np.ones(model.nobs)) > 0


def inverse_filter(model: ModelAdapter) -> Filter:
    """Return the model's filter. For bare residuals, and for several series, it changes nothing."""
    fit = residuals_of(model)
    if fit.dimension > 1 or fit.origin.unmodelled:
        return np.asarray
    form = arma_form(model) if model.estimated and model.traits.errors == "iid" else None
    if (
        form is None
        or not model.startup == len(form.difference) - 1 == len(model.endog) - model.nobs
    ):
        return partial(_by_moments, model)
    polynomials = form.lags.polynomials(form.params[None, len(form.regressors) :])
    factor = next(_cholesky_factors(polynomials, model.nobs))
    if not np.isfinite(factor).all():
        return partial(_by_moments, model)
    return partial(_by_cholesky, model, form, polynomials.ar, factor)


def pulse_response(filter: Filter, tested: Array) -> Array:
    """Return the change in the residuals from a pulse, at each lag to the end of the series.

    The pulse comes a third of the way in, where a Kalman filter has had time to settle.
    """
    rows = np.flatnonzero(tested)
    start = rows[len(rows) // 3]
    pulse = np.zeros((1, len(tested)))
    pulse[0, start] = 1.0
    return filter(pulse)[0, start:]


def until_faded(responses: Array) -> Array:
    """Cut off responses, along their last axis, where they have died away."""
    sizes = np.abs(np.atleast_2d(responses))
    lasting = sizes > 1e-7 * sizes.max(axis=1, keepdims=True)
    last = np.flatnonzero(lasting.any(axis=0)).max(initial=0)
    return responses[..., : last + 1]


def response_of(model: ModelAdapter) -> Array:
    """Return the model's `pulse_response`, as it would be if the series had no gaps."""
    model = without_gaps(model)
    return pulse_response(inverse_filter(model), tested_rows(model))


def without_gaps(model: ModelAdapter) -> ModelAdapter:
    """Return the model on its series with the gaps filled in, if it is defined there."""
    if residuals_of(model).grid.observed is None:
        return model
    observed = np.flatnonzero(~np.isnan(model.endog))
    inner = np.arange(observed[0], observed[-1])
    series = model.endog.copy()
    series[inner] = np.interp(inner, observed, series[observed])
    filled = moved(model, series)
    return filled if is_defined(filled) else model


def is_defined(model: ModelAdapter) -> bool:
    """Say whether a model has a finite mean and a positive variance on every tested row."""
    try:
        return bool(np.isfinite(model.std_residuals).all())
    except PortcheckError:
        return False


def _by_cholesky(
    model: ModelAdapter, form: ArmaForm, ar: Array, factor: Array, changes: Array
) -> Array:
    """Filter by the banded factor of an ARMA model's covariance (Ansley, 1979)."""
    from scipy.linalg.lapack import dtbtrs

    # The tiny constant keeps a decaying response from subnormal numbers, which are slow.
    moving_averages = multiply(ar, form.differenced(changes)) + 1e-200
    standardised = dtbtrs(factor, moving_averages.T, uplo="L")[0].T
    return on_all_rows(model, standardised * factor[0])


def _by_moments(model: ModelAdapter, changes: Array) -> Array:
    """Filter by running the model on a series that has moved a little."""
    if isinstance(model, HasLinearFilter) and (len(changes) > 2 or changes.size < _SHORT):
        return model.linear_filter(changes) * tested_rows(model)
    rows = residuals_of(model).rows
    small = 0.1 * np.sqrt(model.variance.min())
    effects = np.empty((len(changes), model.nobs))
    for index, change in enumerate(changes):
        step = small / (np.abs(change).max() or 1.0)
        series = model.endog + step * change
        mean = np.asarray(model.moments(model.params, series)[0], dtype=float)
        effects[index] = ((series - mean)[rows] - model.residuals) / step
    return on_all_rows(model, np.nan_to_num(effects))
