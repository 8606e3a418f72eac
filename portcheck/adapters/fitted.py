"""Models that are known by their one-step forecasts, and the baselines that every library has."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from portcheck.adapters.library import require_varying_errors
from portcheck.data.inputs import as_series
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.model.traits import Traits
from portcheck.notes import Code, without
from portcheck.numerics import Array

UNKNOWN_FIT = (
    "Only this model's one-step errors can be read, so the p-values allow for little or none of "
    "its estimation. They err toward large ones, and may miss a fault."
)


class FittedValues(ModelAdapter):
    """A model as its fitted values, with what is known of how they respond.

    Parameters
    ----------
    y, fitted : array_like
        The series and its one-step forecasts. Leading rows with no forecast are start-up rows.
    jacobian : ndarray, optional
        The derivatives of the forecasts by the estimated parameters, or any basis of them.
    response : pair of array_like, optional
        The polynomials a and b by which a change in the series moves the errors:
        b(B) de = a(B) dy.
    moving : int, optional
        How many of the derivatives, counted from the last, depend on the series.
    fitdf : int, optional
        How many ARMA coefficients were estimated besides, with no known derivatives.

    Notes
    -----
    Its parameters are the distance from the fit along each derivative, and then the error variance.
    """

    def __init__(
        self,
        y: Any,
        fitted: ArrayLike,
        name: str,
        traits: Traits,
        *,
        jacobian: Array | None = None,
        response: tuple[ArrayLike, ArrayLike] = ([1.0], [1.0]),
        moving: int = 0,
        fitdf: int = 0,
        startup: int = 0,
        notes: Sequence[str] = (),
    ) -> None:
        values = as_series(y, "The series")
        errors = values - as_series(fitted, "The fitted values")
        if not len(known := np.flatnonzero(~np.isnan(errors))):
            raise PortcheckError(f"{name} has no fitted values. Check that its fit succeeded.")
        startup = max(startup, int(known[0] - np.isnan(values).argmin()))
        self._jacobian = np.empty((len(values), 0)) if jacobian is None else np.nan_to_num(jacobian)
        self._series, self._errors, self._response = values, errors, response
        self.traits = traits
        super().__init__(y, np.zeros(self._jacobian.shape[1] + 1), startup=startup, name=name)
        self.fitdf, self._moving = fitdf + min(moving, 1), moving
        self._record(warnings=tuple(notes), unknown_fitdf=fitdf, classical=not moving)
        self.param_names[-1] = "sigma2"
        require_varying_errors(errors[self._rows], values[self._rows])
        self.params[-1] = np.mean(np.square(errors[self._rows]))

    @cached_property
    def _rows(self) -> Array | slice:
        """Index of the rows after the start-up that have both a value and a forecast."""
        rows = np.arange(len(self.endog))[super()._rows]
        known = ~np.isnan(self._errors[rows])
        return super()._rows if known.all() else rows[known]

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        """Warnings about the fit, which makes no claim to maximise a likelihood."""
        return without(super()._notes, Code.OFF_MAXIMUM)

    @cached_property
    def _exogenous(self) -> Array:
        """Flag the derivatives, but for those that follow the series."""
        return np.arange(len(self.params)) < self._jacobian.shape[1] - self._moving

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the fitted values, moved by any change in the series or the parameters."""
        errors = self._errors + lfilter(*self._response, np.nan_to_num(y - self._series))
        return y - errors + self._jacobian @ params[:-1], params[-1]

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the derivatives, and a one for the variance."""
        jacobian = np.zeros((2, len(self.endog), len(params)))
        jacobian[0, :, :-1], jacobian[1, :, -1] = self._jacobian, 1.0
        return jacobian[0], jacobian[1]

    def simulate(self, shocks: Array) -> Array:
        """Feed the change in the errors back through the response."""
        change = np.zeros(len(self.endog))
        change[self._rows] = shocks[self._rows] * np.sqrt(self.variance) - self.residuals
        return self.endog + lfilter(*self._response[::-1], change)


def _filtered(y: Any, polynomial: Array, name: str, traits: Traits, drift: bool) -> FittedValues:
    """Return the model whose errors are polynomial(B) y, less their mean if there is a drift."""
    values = as_series(y, "The series")
    errors = np.zeros(len(values))
    for lag in np.flatnonzero(polynomial):
        errors += polynomial[lag] * np.append(np.full(lag, np.nan), values)[: len(values)]
    known = errors[~np.isnan(errors)]
    fitted = values - errors + (known.mean() if drift and len(known) else 0.0)
    jacobian = np.ones((len(values), int(drift)))
    return FittedValues(y, fitted, name, traits, jacobian=jacobian, response=(polynomial, [1.0]))


def naive(y: Any, name: str, period: int = 1, *, drift: bool = False) -> FittedValues:
    """Return the model that repeats the last value, or that of a season ago."""
    traits = (
        Traits("baseline", seasonal_diff=1, period=period)
        if period > 1
        else Traits("baseline", diff=1)
    )
    return _filtered(y, np.r_[1.0, np.zeros(period - 1), -1.0], name, traits, drift)


def window_mean(y: Any, name: str, window: int, period: int = 1) -> FittedValues:
    """Return the model that averages the last `window` values of the same season."""
    polynomial = np.zeros(window * period + 1)
    polynomial[0], polynomial[period::period] = 1.0, -1 / window
    return _filtered(y, polynomial, name, Traits("baseline", period=season(period)), drift=False)


def overall_mean(y: Any, name: str, period: int = 1) -> FittedValues:
    """Return the model that forecasts the mean of the series, or of each of its seasons."""
    values = as_series(y, "The series")
    means = np.array([np.nanmean(values[index::period]) for index in range(period)])
    jacobian = dummies(len(values), period)
    traits = Traits("baseline", period=season(period))
    return FittedValues(y, jacobian @ means, name, traits, jacobian=jacobian)


def dummies(rows: int, period: int) -> Array:
    """Return one column for each season."""
    return np.equal.outer(np.arange(rows) % period, np.arange(period)).astype(float)


def season(period: Any) -> int:
    """Return the shortest of a library's season lengths, with 0 in place of its 1 or None."""
    lengths = [round(length) for length in np.ravel(period or 0) if length > 1]
    return min(lengths, default=0)
