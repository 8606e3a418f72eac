"""A fit as a linear model near its parameters, which can be refitted with more regressors."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from typing import TypeAlias

import numpy as np

from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, moved, residuals_of
from portcheck.model.arma_form import ArmaForm, LeastSquaresFit, arma_form
from portcheck.model.batch import Constrained
from portcheck.numerics import Array
from portcheck.numerics.arma import divide, jacobian, multiply
from portcheck.numerics.arma_exact import _cholesky_factors, negative_loglikelihood
from portcheck.numerics.correlations import least_squares
from portcheck.numerics.descent import Constraints, Local, minimise_batch
from portcheck.numerics.shocks import moves_mean

Filter: TypeAlias = Callable[[Array], Array]
# A search on the likelihood times this ends within a tenth of a standard error of its maximum.
_ROUGHLY = 1e-3
# Where each step takes passes of a library's filter: within half of one, and in this many steps.
_VERY_ROUGHLY, _MOST_STEPS = 4e-5, 6
# Up to this many values, one pass of a filter in Python beats a new model for each series.
_SHORT = 600


def on_all_rows(model: ModelAdapter, values: Array) -> Array:
    """Spread values, along their last axis, from the tested rows over all; zeros go elsewhere."""
    spread = np.zeros((*values.shape[:-1], len(model.endog)))
    spread[..., residuals_of(model).rows] = values
    return spread


def pulse_response(filter: Filter, tested: Array) -> Array:
    """Return the change in the residuals from a pulse, at each lag until it has died away.

    The pulse comes a third of the way in, where a Kalman filter has had time to settle.
    """
    rows, pulse = np.flatnonzero(tested), np.zeros((1, len(tested)))
    pulse[0, start := rows[len(rows) // 3]] = 1.0
    response = filter(pulse)[0, start:]
    return response[: np.flatnonzero(np.abs(response) > 1e-7).max(initial=0) + 1]


class HasLinearFilter(ABC):
    """An adapter whose residuals are linear in its series, by a filter that takes many at once."""

    @abstractmethod
    def linear_filter(self, changes: Array) -> Array:
        """Return the change in the residuals, on every row, from each row of changes."""


class Linearised(ABC):
    """The residuals of a model's series at some parameters, and how they respond to changes.

    Attributes
    ----------
    residuals, weights : ndarray
        On every row, with zeros on the untested. The weights are one over the standard deviation,
        scaled so that the weighted sum of squares orders fits as their likelihoods do.
    """

    def __init__(self, model: ModelAdapter, residuals: Array, variance: Array) -> None:
        self.model = model
        self.residuals = on_all_rows(model, residuals)
        self.weights = on_all_rows(model, np.sqrt(np.exp(np.log(variance).mean()) / variance))

    @property
    @abstractmethod
    def jacobian(self) -> Array:
        """The derivatives of the mean by each parameter that is estimated and not at a bound."""

    @abstractmethod
    def filter(self, changes: Array) -> Array:
        """Return the change in the residuals from each row of changes to the series."""

    @abstractmethod
    def refit(self, regressors: Array, sizes: Array) -> "Linearised | None":
        """Estimate the parameters beside these regressors, from `sizes`; None if that fails.

        The residuals stay those of the whole series, so that the regressors can be chosen again.
        """

    @cached_property
    def response(self) -> Array:
        """The `pulse_response` of the filter."""
        return pulse_response(self._without_gaps().filter, self.weights > 0)

    def _without_gaps(self) -> "Linearised":
        return self


def linearised(model: ModelAdapter) -> Linearised:
    """Return a model of one series near its own parameters."""
    form = arma_form(model) if model.estimated and model.traits.errors == "iid" else None
    if (
        form is not None
        and model.startup == len(form.difference) - 1 == len(model.endog) - model.nobs
    ):
        arma = _Arma(model, form, form.params, np.zeros(model.nobs))
        if np.isfinite(arma.residuals).all():
            return arma
    return _General(model, model, model.residuals)


def inverse_filter(model: ModelAdapter) -> Filter:
    """Return the `filter` of a model, made on first use. That of several series changes nothing."""
    if residuals_of(model).dimension > 1:
        return lambda changes: changes
    fit = cache(lambda: linearised(model))
    return lambda changes: fit().filter(changes)


def response_beside(model: ModelAdapter, effects: Array) -> Array:
    """Return the `response` of a model whose parameters are estimated beside some effects."""
    fit = linearised(model)
    design = np.vstack([fit.filter(effects), fit.jacobian]) * fit.weights
    sizes = least_squares(design.T, fit.residuals * fit.weights)[: len(effects)]
    return (fit.refit(effects, sizes) or fit).response


class _General(Linearised):
    """Any adapter, through its `moments`. If they ignore the series, the filter changes nothing."""

    def __init__(self, model: ModelAdapter, fit: ModelAdapter, residuals: Array) -> None:
        super().__init__(model, residuals, fit.variance)
        self.fit = fit

    @cached_property
    def jacobian(self) -> Array:
        if not ((fit := self.fit).estimated and len(fit.params)):
            return np.empty((0, len(fit.endog)))
        free = moves_mean(*fit._sensitivities) & ~fit._at_bounds.any(axis=0)
        return on_all_rows(fit, fit.mean_derivatives.T[free])

    def filter(self, changes: Array) -> Array:
        if isinstance(self.fit, HasLinearFilter) and (len(changes) > 2 or changes.size < _SHORT):
            return self.fit.linear_filter(changes) * (self.weights > 0)
        fit, small = self.fit, 0.1 * np.sqrt(self.fit.variance.min())
        effects = np.empty((len(changes), fit.nobs))
        for row, change in enumerate(changes):
            step = small / (np.abs(change).max() or 1.0)
            effects[row] = (_residuals(fit, fit.endog + step * change) - fit.residuals) / step
        return on_all_rows(fit, np.nan_to_num(effects))

    def _without_gaps(self) -> Linearised:
        fit = self.fit
        if residuals_of(fit).grid.observed is None:
            return self
        observed = np.flatnonzero(~np.isnan(fit.endog))
        y, inner = fit.endog.copy(), np.arange(observed[0], observed[-1])
        y[inner] = np.interp(inner, observed, y[observed])
        filled = moved(fit, y)
        if not all(np.isfinite(part).all() for part in filled._tested_moments(fit.params)):
            return self
        return _General(filled, filled, filled.residuals)

    def refit(self, regressors: Array, sizes: Array) -> Linearised | None:
        """Take a few steps of Fisher scoring, in the parameters and the sizes together."""
        model, start, count = self.model, self.fit, len(self.fit.params)
        precision = 1.0 if isinstance(start, LeastSquaresFit) else _VERY_ROUGHLY
        seen: dict[bytes, tuple[ModelAdapter, Array]] = {}

        def cleaned(values: Array) -> ModelAdapter:
            return moved(start, model.endog - values[count:] @ regressors, values[:count])

        def objective(values: Array, _: Array) -> Local:
            fit, size = cleaned(values[0]), values.shape[1]
            try:
                # In a model that is not linear in its series, this keeps the regression linear.
                effects = _General(model, fit, fit.residuals).filter(regressors)
                columns = effects[:, residuals_of(fit).rows] / np.sqrt(fit.variance)
                cross, own = columns @ fit._sensitivities[0], fit.nobs * fit._equations.information
            except (PortcheckError, np.linalg.LinAlgError):  # outside the model: step back
                return Local(np.array([np.inf]), np.zeros((1, size)), np.zeros((1, size, size)))
            seen[values[0].tobytes()] = fit, effects
            gradient = np.append(fit.score.sum(axis=0), columns @ fit.std_residuals)
            curvature = np.block([[own, cross.T], [cross, columns @ columns.T]])
            parts = -fit._log_likelihood(), -gradient, curvature
            return Local(*(precision * np.array([part]) for part in parts))

        within = None
        if isinstance(start, Constrained) and (bound := np.isfinite(start.constraints[1])).any():
            rows, limits = (each[bound] for each in start.constraints)
            within = Constraints(np.pad(rows, [(0, 0), (0, len(sizes))]), limits)
        first = np.append(start.params, sizes)[None]
        found = minimise_batch(objective, first, constraints=within, most=_MOST_STEPS)[0][0]
        if found.tobytes() not in seen:
            return None
        fit, effects = seen[found.tobytes()]
        return _General(
            model, fit, fit.residuals + (found[count:] @ effects)[residuals_of(fit).rows]
        )


def _residuals(fit: ModelAdapter, y: Array) -> Array:
    """Return the residuals of another series at the same parameters."""
    mean = np.broadcast_to(np.asarray(fit.moments(fit.params, y)[0], dtype=float), y.shape)
    return (y - mean)[residuals_of(fit).rows]


class _Arma(Linearised):
    """A regression with ARMA errors, by linear filters and its exact likelihood."""

    def __init__(self, model: ModelAdapter, form: ArmaForm, params: Array, effects: Array) -> None:
        self.form, count = replace(form, params=params), len(form.regressors)
        self.series = form.differenced(model.endog[None])
        self.poly = poly = form.lags.polynomials(params[None, count:])
        self.factor = next(_cholesky_factors(poly, model.nobs))
        errors = self.series - params[:count] @ form.regressors
        residuals, filtered = self._innovations(np.vstack([errors, effects]))
        self._shocks = residuals - filtered
        super().__init__(model, residuals, np.square(self.factor[0]))

    @cached_property
    def jacobian(self) -> Array:
        form, poly, shocks, count = (
            self.form,
            self.poly,
            self._shocks[None],
            len(self.form.regressors),
        )
        fixed = form.regressors[form.free[:count]]
        moving = jacobian(poly, divide(poly.ar, shocks)[:, None], divide(poly.ma, shocks))[0]
        free = form.free & (form.lags.off_unit_roots(form.params[None])[0] == form.params)
        columns = [self._innovations(fixed)] if len(fixed) else []
        return on_all_rows(self.model, np.vstack([*columns, moving[free[count:]]]))

    def _innovations(self, series: Array) -> Array:
        from scipy.linalg.lapack import dtbtrs

        # A response that decays to subnormal numbers is slow.
        ma_part = multiply(self.poly.ar, series) + 1e-200
        return dtbtrs(self.factor, ma_part.T, uplo="L")[0].T * self.factor[0]

    def filter(self, changes: Array) -> Array:
        return on_all_rows(self.model, self._innovations(self.form.differenced(changes)))

    def refit(self, regressors: Array, sizes: Array) -> Linearised | None:
        form, lags, added = self.form, self.form.lags, self.form.differenced(regressors)
        if not form.free[len(form.regressors) :].any():
            return None  # the filter is known, so the regression is exact already
        design, free = np.vstack([added, form.regressors]), np.r_[[True] * len(sizes), form.free]
        start = np.append(sizes, form.params)[None]

        def objective(params: Array, _: Array) -> Local:
            local = negative_loglikelihood(lags, params, self.series, design)
            return Local(*(_ROUGHLY * part for part in local))

        found = minimise_batch(
            objective,
            np.where(free, lags.off_unit_roots(start), start),
            admissible=lambda params: lags.stationary(params) & lags.invertible(params),
            constraints=lags.edges(len(free), stationary=True),
            free=free,
        )[0][0]
        refit = _Arma(self.model, form, found[len(sizes) :], found[: len(sizes)] @ added)
        return refit if np.isfinite(refit.residuals).all() else None
