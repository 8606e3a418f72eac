"""A mean model, then a variance model fitted to its residuals."""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag

from portcheck.adapters.arch.batch import split_params
from portcheck.adapters.arch.univariate import ArchAdapter
from portcheck.adapters.backend import Backend, Remedy, backend_of
from portcheck.adapters.registry import adapt
from portcheck.errors import PortcheckError, RefitError
from portcheck.model.adapter import ModelAdapter, moved, residuals_of
from portcheck.model.batch import refit_many
from portcheck.model.changes import Change
from portcheck.model.filters import on_all_rows
from portcheck.numerics import Array
from portcheck.numerics.equations import Equations

_PROBE = 10
_SAME = 1e-3
_LEAST_COVERED = 0.9


class TwoStepBackend(Backend):
    """Words alone, from the step that a change concerns: the adapter holds neither fit."""

    def remedy(self, change: Change) -> Remedy | None:
        """Ask the backend of the mean or of the variance."""
        of_variance = change.kind in ("garch", "garch_order", "asymmetry", "distribution")
        remedy = backend_of(self.model.second if of_variance else self.model.first).remedy(change)
        return remedy and remedy._replace(arguments={})


class TwoStepAdapter(ModelAdapter):
    r"""ARMA-GARCH fitted in two steps: a mean model, then arch on its residuals.

    Parameters
    ----------
    mean_fit : object
        A fit with a constant error variance, such as ARIMA, SARIMAX, AutoReg or OLS.
    variance_fit : object
        An arch fit to those residuals, best with ``mean="Zero"``. The residuals may have been
        multiplied by a constant, and cut at either end, and may have had their gaps dropped.

    Notes
    -----
    The tests allow for both steps. The first solves
    :math:`\sum_t e_t \, \partial \mu_t / \partial \theta = 0`, with no weighting by the
    conditional variance; the second maximises arch's likelihood given the first. `score` stacks
    the two, so it is not the score of one likelihood. The tested rows are those that both fits
    describe. Leave start-up residuals out of the second step: after differencing, the first is
    the level of the series.

    Examples
    --------
    >>> import portcheck as pc
    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> from statsmodels.tsa.arima.model import ARIMA
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().to_numpy()[1:1001]
    >>> mean_fit = ARIMA(returns, order=(1, 0, 0)).fit()
    >>> variance_fit = arch_model(mean_fit.resid, mean="Zero").fit(disp="off")
    >>> model = pc.TwoStepAdapter(mean_fit, variance_fit)
    >>> model.name
    'ARIMA(1,0,0), then GARCH(1,1), normal'
    >>> bool(pc.diagnose(model)["asymmetry"].pvalue < 0.01)
    True
    """

    def __init__(self, mean_fit: Any, variance_fit: Any) -> None:
        first, second = _checked(adapt(mean_fit), adapt(variance_fit))
        self.first, self.second = first, second
        observed = np.flatnonzero(~np.isnan(first.endog))
        residuals = (first.endog - np.asarray(first.moments(first.params, first.endog)[0]))[
            observed
        ]
        # Some libraries give no residual at all for the rows that they hold back.
        usable = ~np.isnan(residuals)
        start, self._factor = _locate(second.endog[residuals_of(second).rows], residuals[usable])
        # The row of `endog` behind each tested row of the second fit, and which the first tests.
        self._times = observed[usable][start : start + second.nobs]
        self._shared = np.isin(self._times, np.arange(len(first.endog))[residuals_of(first).rows])
        # The first fit's own variance plays no part.
        self._kept = np.array([name != "sigma2" for name in first.param_names], dtype=bool)
        self._kept |= first._exogenous  # a regressor may have any name
        self.estimated = first.estimated or second.estimated
        terms = ("volatility", "arch", "asymmetric", "garch", "power", "density")
        self.traits = replace(
            first.traits, **{term: getattr(second.traits, term) for term in terms}
        )
        super().__init__(
            first.endog,
            np.append(first.params[self._kept], second.params),
            fitdf=first.fitdf,
            startup=int(self._times[self._shared.argmax()] - observed[0]),
            name=f"{first.name}, then {second.name}",
        )
        self.param_names = [*np.array(first.param_names)[self._kept].tolist(), *second.param_names]
        self._index = residuals_of(first).time
        self._record(series=residuals_of(first).origin.series, backend=TwoStepBackend)

    @cached_property
    def _exogenous(self) -> Array:
        """Flag the constants and the coefficients of regressors, in both fits."""
        return np.append(self.first._exogenous[self._kept], self.second._exogenous)

    @cached_property
    def _rows(self) -> Array | slice:
        """Index of the rows in `endog` that both fits describe."""
        return self._times[self._shared]

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        """Warnings about either fit, and about how they were joined."""
        notes = [f"Mean fit: {note}" for note in self.first._notes]
        notes += [f"Variance fit: {note}" for note in self.second._notes]
        if not self._shared.all():
            notes.append(
                f"Start-up residuals ({np.count_nonzero(~self._shared)}) went into the variance "
                "fit and may have distorted it. Drop them, and fit it again."
            )
        if self.second.library_model.num_params:
            notes.append('The variance fit estimates a mean again. Pass mean="Zero" to arch_model.')
        if self.first.estimated and self.nobs < _LEAST_COVERED * self.first.nobs:
            notes.append(
                f"The variance fit covers only {self.nobs} of the mean fit's {self.first.nobs} "
                "rows, so analytic p-values may be too small. Use null=MonteCarlo()."
            )
        return tuple(notes)

    def _steps(self, params: Array, y: Array) -> tuple[ModelAdapter, Array]:
        """Return the first fit at `params` on `y`, and the parameters of the second."""
        head, tail = np.split(params, [np.count_nonzero(self._kept)])
        first, complete = self.first, self.first.params.copy()
        complete[self._kept] = head
        same = np.array_equal(y, first.endog, equal_nan=True)
        if not (same and np.array_equal(complete, first.params)):
            first = moved(first, y, complete)
        return first, tail

    def _second_series(self, first: ModelAdapter) -> Array:
        """Return the second fit's series from a first one. Start-up residuals stay as given."""
        residuals = on_all_rows(first, first.residuals)[self._rows]
        series = self.second.endog.copy()
        series[self.second.startup :][self._shared] = self._factor * residuals
        return series

    def _errors(self, first: ModelAdapter, tail: Array) -> tuple[Array, Array, Array]:
        """Return the second fit's errors, its constant if any, and its volatility parameters."""
        constant, volatility, _ = split_params(self.second.library_model, tail)
        return (
            self._second_series(first)[residuals_of(self.second).rows] - constant.sum(),
            constant,
            volatility,
        )

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the first fit's mean and the second's variance, in the units of the series."""
        first, tail = self._steps(params, y)
        moments = np.full((2, len(y)), np.nan)
        try:
            errors, _, volatility = self._errors(first, tail)
        except PortcheckError:  # these parameters are outside the mean model, which NaN signals
            return moments[0], moments[1]
        moments[0, self._times] = y[self._times] - errors / self._factor
        moments[1, self._times] = self.second.variance_of(volatility, errors) / self._factor**2
        return moments[0], moments[1]

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the derivatives of the mean and of the variance."""
        if not self.second.is_garch:
            return super().derivatives(params)
        first, tail = self._steps(params, self.endog)
        errors, constant, volatility = self._errors(first, tail)
        by_first = on_all_rows(first, first.mean_derivatives.T[self._kept]).T[self._times]
        by_mean = np.hstack([by_first, np.ones((len(errors), len(constant))) / self._factor])
        by_variance = self.second.variance_jacobian(volatility, errors, -self._factor * by_mean)
        jacobian = np.zeros((2, len(self.endog), len(params)))
        jacobian[0, self._times, : by_mean.shape[1]] = by_mean
        jacobian[1, self._times, : by_variance.shape[1]] = by_variance / self._factor**2
        return jacobian[0], jacobian[1]

    @cached_property
    def _equations(self) -> Equations:
        """The first fit's unweighted equations, stacked on the second fit's likelihood ones."""
        eta, (location, scale) = self.std_residuals, self._sensitivities
        joint = self.traits.density.equations(eta, self._shape, location, scale)
        early = np.arange(len(self.params)) < np.count_nonzero(self._kept)
        first = self._steps(self.params, self.endog)[0]
        weights = self.variance / on_all_rows(first, first.variance)[self._rows]
        vector = early * location * weights[:, None]
        information = joint.information.copy()
        information[early] = (vector.T @ (early * location))[early] / self.nobs
        return Equations(
            np.column_stack([eta, joint.functions]),
            (vector, *(~early * later for later in joint.vectors)),
            information,
        )

    @cached_property
    def _at_bounds(self) -> Array:
        """The bounds of both fits, and every parameter of a step that was not estimated here."""
        first, second = (
            step._at_bounds if step.estimated else np.eye(len(step.params))
            for step in (self.first, self.second)
        )
        return block_diag(first[:, self._kept], second)

    def simulate(self, shocks: Array) -> Array:
        """Simulate the second fit's errors, and drive the first fit with them."""
        first, second = self.first, self.second
        driving = np.zeros(len(second.endog))
        driving[residuals_of(second).rows] = np.where(
            self._shared, shocks[self._times], second.std_residuals
        )
        errors = on_all_rows(first, first.residuals)
        errors[self._rows] = (
            second.simulate(driving)[residuals_of(second).rows][self._shared] / self._factor
        )
        errors[residuals_of(first).rows] /= np.sqrt(first.variance)
        return first.simulate(errors)

    def refit(self, y: Array) -> ModelAdapter:
        """Fit both steps again, in turn."""
        first = _refit(self.first, y)
        second = _refit(self.second, self._second_series(first))
        params = np.append(first.params[self._kept], second.params)
        refit = moved(self, first.endog, params)
        refit.first, refit.second = first, cast(ArchAdapter, second)
        return refit


def _refit(model: ModelAdapter, y: Array) -> ModelAdapter:
    (fit,) = refit_many(model, [y])
    if fit is None:
        raise RefitError(f"{model.name} could not be fitted to the simulated series.")
    return fit


def _checked(first: ModelAdapter, second: ModelAdapter) -> tuple[ModelAdapter, ArchAdapter]:
    """Refuse anything but a model of the mean and a model of the variance, in that order."""
    mean = residuals_of(first)
    if mean.dimension > 1 or mean.heteroskedastic or mean.origin.unmodelled:
        raise PortcheckError(
            "mean_fit must be a fit of one series with a constant error variance, such as ARIMA, "
            f"not {first.name}. It comes first, and the arch fit second."
        )
    if not isinstance(second, ArchAdapter):
        raise PortcheckError(f"variance_fit must be a fit of arch, not {second.name}.")
    if second.library_model.num_params > second.library_model.constant:
        raise PortcheckError(
            "variance_fit has lags or regressors in a mean of its own. Put them in mean_fit, and "
            'pass mean="Zero" to arch_model.'
        )
    return first, second


def _locate(part: Array, whole: Array) -> tuple[int, float]:
    """Find where a multiple of `part` lies in `whole`; return its start and the factor."""
    if len(part) <= len(whole):
        ends, probe = sliding_window_view(whole[len(part) - _PROBE :], _PROBE), part[-_PROBE:]
        sizes = np.maximum(np.linalg.norm(ends, axis=1), np.finfo(float).tiny)
        start = int(np.argmax(ends @ probe / sizes))
        found = whole[start : start + len(part)]
        factor = float(np.linalg.norm(part) / max(np.linalg.norm(found), np.finfo(float).tiny))
        if np.allclose(factor * found, part, rtol=1e-6, atol=_SAME * np.median(np.abs(part))):
            return start, factor
    raise PortcheckError(
        "The two fits do not belong together: variance_fit was not fitted to the residuals of "
        "mean_fit. Fit arch to mean_fit.resid, without its start-up values."
    )
