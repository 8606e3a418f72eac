"""How the residuals of a fit respond to its parameters and to its series."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, moved, residuals_of
from portcheck.model.batch import Constrained, accelerated
from portcheck.model.filters import (
    Filter,
    inverse_filter,
    on_all_rows,
    response_of,
    until_faded,
    without_gaps,
)
from portcheck.numerics import Array
from portcheck.numerics.correlations import residualised
from portcheck.numerics.shocks import moves_mean

# A numerical derivative moves the forecasts by this many standard deviations.
_SMALL_MOVE = 1e-4


class FreeParameters(NamedTuple):
    """The positions of the parameters that were estimated and lie on no bound.

    `exogenous` says of each derivative of the mean whether it is the same whatever the series.
    """

    of_mean: Array
    of_variance: Array
    exogenous: Array


class Linearisation:
    """A fit's derivatives and its filter, each worked out on first use. Time is the last axis.

    Bare series share one, since their only parameter is their mean.
    """

    def __init__(self, model: ModelAdapter) -> None:
        self.model = model

    @cached_property
    def free(self) -> FreeParameters:
        """The parameters that may move."""
        model, fit = self.model, residuals_of(self.model)
        estimation = fit.estimation
        if estimation is None:
            none = np.empty(0, dtype=int)
            return FreeParameters(none, none, np.ones(int(fit.origin.bare), dtype=bool))
        free = np.diag(estimation.inverse) != 0
        # The variances of a structural model set its gain, so they count as parameters of the mean.
        # Those of a volatility process count only if they move the mean more than the spread.
        ratio = 1.0 if fit.volatile else 0.01
        in_mean = moves_mean(estimation.location, estimation.scale, ratio)
        of_mean, of_variance = np.flatnonzero(free & in_mean), np.flatnonzero(free & ~in_mean)
        return FreeParameters(of_mean, of_variance, model._exogenous[of_mean])

    @cached_property
    def mean_derivatives(self) -> Array:
        """The derivatives of the forecasts, one row a parameter; zeros for one now on a bound.

        Those that follow the series are rid of their regression on the exogenous ones. Otherwise a
        step in an AR coefficient would need a step in the constant as large as the series' level.
        """
        model, exogenous = self.model, self.free.exogenous
        if not len(self.free.of_mean):
            return np.ones((len(exogenous), len(model.endog)))
        derivatives = (model.mean_derivatives * self._inside).T[self.free.of_mean]
        if exogenous.any() and not exogenous.all():
            derivatives[~exogenous] = residualised(derivatives[~exogenous], derivatives[exogenous])
        return on_all_rows(model, derivatives)

    @cached_property
    def scale_derivatives(self) -> Array:
        """The derivatives of the log standard deviation, one row a parameter."""
        model, fit = self.model, residuals_of(self.model)
        if not fit.volatile:
            return np.ones((int(fit.estimation is not None), len(model.endog)))
        if not len(self.free.of_variance):
            return np.empty((0, len(model.endog)))
        return on_all_rows(model, model._sensitivities[1].T[self.free.of_variance])

    @cached_property
    def filter(self) -> Filter:
        """The model's inverse filter."""
        return inverse_filter(self.model)

    @cached_property
    def response(self) -> Array:
        """The change in the residuals from a pulse in the series, lag by lag."""
        return until_faded(self._whole_response)

    @cached_property
    def derivative_responses(self) -> Array:
        """The change from that pulse in each row of `mean_derivatives` that is not exogenous.

        It is minus the derivative of `response` by that row's parameter.
        """
        dynamic = self.free.of_mean[~self.free.exogenous[: len(self.free.of_mean)]]
        if not len(dynamic):
            return np.empty((0, 1))
        responses = np.zeros((len(dynamic), len(self._whole_response)))
        for index, parameter in enumerate(dynamic):
            if self._inside[parameter]:
                responses[index] = -self._slope_of_response(parameter)
        return until_faded(responses)

    def _slope_of_response(self, parameter: int) -> Array | float:
        """Differentiate the response numerically, on a side where the model is defined."""
        model = self._filled
        sensitivity = np.sqrt(np.mean(np.square(self.model._sensitivities[0][:, parameter])))
        for step in np.array([1, -1]) * _SMALL_MOVE / sensitivity:
            params = model.params.copy()
            params[parameter] += step
            try:
                return (response_of(moved(model, params=params)) - self._whole_response) / step
            except PortcheckError:  # that side lies outside the model
                continue
        return 0.0

    @cached_property
    def _filled(self) -> ModelAdapter:
        return without_gaps(self.model)

    @cached_property
    def _inside(self) -> Array:
        """Flags of the parameters that lie on no bound, here and not only at the estimates."""
        # A bound on a combination, such as beta >= 0.0001 alpha, fixes its main parameter.
        inside = np.ones(len(self.model.params), dtype=bool)
        inside[np.abs(self.model._at_bounds).argmax(axis=1)] = False
        return inside

    @cached_property
    def _whole_response(self) -> Array:
        return response_of(self._filled)

    def at(self, series: Array, step: Array | float = 0.0) -> "Linearisation":
        """Linearise about another series, after a `step` in the parameters of the mean.

        A step that would cross a bound stops on it.
        """
        model = self.model
        move = np.zeros(len(model.params))
        move[self.free.of_mean] = step
        for bound in model._at_bounds:  # a parameter on a bound follows those that set the bound
            main = np.abs(bound).argmax()
            move[main] -= bound @ move / bound[main]
        if isinstance(model, Constrained):
            normals, limits = model.constraints
            slack, approach = normals @ model.params - limits, -(normals @ move)
            crossed = approach > np.maximum(slack, 1e-12)
            move *= np.maximum(slack[crossed] / approach[crossed], 0).min(initial=1.0)
        other = Linearisation(moved(accelerated(model), series, model.params + move))
        other.free = self.free
        return other
