"""A fit, linearised about its estimates, to which changes are made without refitting it.

Each change takes one Gauss-Newton step for its new parameters and the model's own together. The
rise in the log-likelihood predicts that of a refit, and the residuals are what a refit would leave.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter, moved, residuals_of
from portcheck.model.density import Density
from portcheck.model.linearised import Filter, inverse_filter, on_all_rows
from portcheck.numerics import Array
from portcheck.numerics.correlations import least_squares, orthonormal
from portcheck.numerics.shocks import moves_mean

Step: TypeAlias = Callable[["WorkingModel"], "WorkingModel"]
# The seasonal MA coefficients that are tried beside a seasonal difference or AR term.
_SEASONAL_MA = (0.2, 0.5, 0.7, 0.85, 0.97)
_MOST_ITERATIONS, _MOST_COLUMNS = 4, 20
# The information on the mean in one shock is 1 if it is normal, and 2 if it is t(3).
_MOST_INFORMATION = 4.0


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """The residuals of a fit with some changes made. Arrays have time along their last axis.

    Attributes
    ----------
    model : ModelAdapter
        The fit, on its series less any events.
    tested, errors, deviation : ndarray
        Flags of the rows that count, their residuals (else 0), and their standard deviations.
    location, exogenous : ndarray
        The derivatives of the mean, the model's own first, and flags of those free of the series.
    scale : ndarray
        The derivatives of the log standard deviation.
    density, shape
        The distribution of the shocks, and its parameters.
    update : ndarray
        How far the steps have moved the model's own parameters.
    own : ndarray
        The position among them of each of the first rows of `location`.
    filter : callable
        Maps rows of changes to the series to the changes in the residuals.
    offset : ndarray or float
        What each row adds to the log-likelihood besides, such as the log Jacobian of a transform.
    steps : tuple of callable
        The changes so far, which are made again when the series or the parameters move.
    settled : int
        The number of further parameters, which have no row in `location`.
    """

    model: ModelAdapter
    tested: Array
    errors: Array
    deviation: Array
    location: Array
    exogenous: Array
    scale: Array
    density: Density
    shape: Array
    update: Array
    own: Array
    filter: Filter
    offset: Any = 0.0
    steps: tuple[Step, ...] = ()
    settled: int = 0

    @classmethod
    def of(cls, model: ModelAdapter, steps: Sequence[Step] = ()) -> "WorkingModel":
        """Linearise a fit of one series, and make the changes. Parameters on a bound stay there."""
        fit, spread = residuals_of(model), partial(on_all_rows, model)
        tested, own = spread(np.ones(model.nobs)) > 0, np.empty(0, dtype=int)
        location, scale = np.ones((int(fit.origin.bare), model.nobs)), np.empty((0, model.nobs))
        exogenous = np.ones(len(location), dtype=bool)
        if (estimation := fit.estimation) is not None:
            free = np.diag(estimation.inverse) != 0
            # Under an approximate diffuse start, even the error variance moves the mean a little.
            of_mean = moves_mean(estimation.location, estimation.scale, ratio=1.0)
            own = np.flatnonzero(free & of_mean)
            location, exogenous = model.mean_derivatives.T[own], model._exogenous[own]
            scale = estimation.scale.T[free & ~of_mean]
            scale = scale if fit.volatile else np.ones_like(scale[:1])
        moments = spread(model.residuals), spread(np.sqrt(model.variance)) + ~tested
        derivatives = spread(location), exogenous, spread(scale)
        density, shape = _lasting(model.traits.density, fit.shape, model.std_residuals)
        update, filter = 0 * model.params, inverse_filter(model)
        working = cls(
            model, tested, *moments, *derivatives, density, shape, update, own, filter
        )._solved()
        for step in steps:
            working = working.after(step)
        return working

    def after(self, step: Step) -> "WorkingModel":
        """Make a change, and record it unless it is one to the series."""
        new = step(self)
        return replace(new, steps=(*self.steps, step)) if new.model is self.model else new

    @cached_property
    def shocks(self) -> Array:
        """The standardised residuals."""
        return self.errors / self.deviation

    @cached_property
    def _score(self) -> Array:
        """Minus the derivative of the log density, scaled to equal a normal shock."""
        spread = self._spread(self.tested)
        return spread * self.density.location_score(self.shocks / spread, self.shape) * self.tested

    def _spread(self, rows: Array) -> float:
        """Return the overall scale of the shocks on some rows, by maximum likelihood."""
        shocks = self.shocks[rows]
        spread = np.sqrt(np.mean(shocks * shocks))
        for _ in range(0 if self.density.gaussian else _MOST_ITERATIONS):
            scaled = shocks / spread
            spread *= np.sqrt(np.mean(self.density.location_score(scaled, self.shape) * scaled))
        return spread

    @cached_property
    def _size(self) -> int:
        """The number of parameters that the data identify, apart from an overall scale."""
        scale = np.vstack([self.tested, self.scale * self.tested])
        bases = orthonormal(self.location * self.tested / self.deviation), orthonormal(scale)
        return sum(map(len, bases)) + len(self.shape) + self.settled

    def log_likelihood(self, rows: Array) -> float:
        """Return the log-likelihood of some rows, with their overall scale concentrated out."""
        factor = self._spread(rows)
        values = self.density.logpdf(self.shocks[rows] / factor, self.shape)
        return float(np.sum(values + (self.offset - np.log(factor * self.deviation))[rows]))

    def rise(self, before: "WorkingModel") -> float:
        """Return the rise in log-likelihood, less one for each new parameter, over a shared row."""
        rows = self.tested & before.tested
        rise = self.log_likelihood(rows) - before.log_likelihood(rows) - self._size + before._size
        return rise / rows.sum()

    def lagged(self, values: Array, lags: Sequence[int]) -> Array:
        """Return lags of a series, one a row, with zeros before its start."""
        return np.array([np.append(np.zeros(lag), values)[: len(values)] for lag in lags])

    def with_regressors(self, columns: Any, exogenous: bool = True) -> "WorkingModel":
        """Add regressors to the one-step forecast."""
        fit, count = self._extended(columns, exogenous)._solved(), len(np.atleast_2d(columns))
        if not _MOST_COLUMNS < count < self.tested.sum() / _MOST_COLUMNS:
            return fit
        # In a long series the coefficients of a wide block are settled, so one column holds it.
        narrow = self._extended(self.errors - fit.errors, exogenous)
        settled = self.settled + count - 2  # a constant is among the block's span
        return replace(narrow, errors=fit.errors, update=fit.update, settled=settled)

    def with_ar(self, lags: Sequence[int], of_series: bool = False) -> "WorkingModel":
        """Add AR terms, conditioning on the rows that lack their lags.

        They are lags of the errors, which multiply the model's own, or else plain lags `of_series`.
        """
        start = self.tested.argmax() + max(lags)
        later = replace(self, tested=self.tested & (np.arange(len(self.tested)) >= start))
        if of_series:
            lagged = later.lagged(np.nan_to_num(self.model.endog), lags)
            return later.with_regressors(lagged, exogenous=False)
        fit = later._extended(self.lagged(self.errors, lags), exogenous=False)
        coefficients, polynomial = fit._coefficients(), np.append(1.0, np.zeros(max(lags)))
        polynomial[lags] = -coefficients[-len(lags) :]
        filter = self._then(partial(lfilter, polynomial, 1.0))
        return replace(fit._stepped(coefficients), filter=filter)

    def with_ma(self, lags: Sequence[int]) -> "WorkingModel":
        """Add MA terms, by iterating their filter from zero; keep the best invertible iterate."""
        polynomial, tried = np.append(1.0, np.zeros(max(lags))), []
        for _ in range(_MOST_ITERATIONS):
            invert = partial(lfilter, [1.0], polynomial)
            fit = self._filtered(invert)
            tried.append(fit._extended(invert(fit.lagged(fit.errors, lags)), exogenous=False))
            theta = polynomial[lags] + tried[-1]._coefficients()[-len(lags) :]
            polynomial[lags] = theta / max(np.abs(theta).sum() / _SEASONAL_MA[-1], 1)
        return self.best(tried)

    def with_seasonal_arma(self, period: int) -> "WorkingModel":
        """Add a seasonal AR and MA term: past seasons, discounted by the MA coefficient."""
        last, tried = self.lagged(self.errors, [period]), []
        for theta in _SEASONAL_MA:
            discount = partial(lfilter, [1.0], np.r_[1.0, np.zeros(period - 1), -theta])
            fit = self.with_regressors(discount(last), exogenous=False)
            tried.append(fit._extended(discount(fit.lagged(fit.errors, [period])), exogenous=False))
        return self.best(tried)

    def with_difference(self, period: int = 1, ma: bool = False) -> "WorkingModel":
        """Difference the series, with an MA term at the same lag if `ma`."""
        return self.best(
            [self._differenced(period, theta) for theta in (_SEASONAL_MA if ma else [0])]
        )

    def with_one_difference_fewer(self) -> "WorkingModel":
        """Integrate the residuals, about a constant."""
        return self._filtered(partial(np.cumsum, axis=-1)).with_regressors(self.tested)

    def with_event(self, effect: Array) -> "WorkingModel":
        """Take an effect out of the series. Its size is estimated again, by its filtered shape."""
        if volatile := residuals_of(self.model).volatile:  # a constant takes up part of a step
            fixed = orthonormal(self.location[self.exogenous])
            effect = effect - fixed @ effect @ fixed
        cleaned = moved(self.model, self.model.endog - effect)
        if volatile and cleaned._log_likelihood() < self.model._log_likelihood():
            raise NotApplicableError("The event would feed the volatility, which is not linear.")
        column = on_all_rows(cleaned, self.model.residuals - cleaned.residuals)
        return self.of(cleaned, [lambda fit: fit.with_regressors(column), *self.steps])

    def sizes(self, columns: Array) -> Array:
        """Return the coefficients of regressors by generalised least squares, at these dynamics."""
        design = np.vstack([self.location[self.exogenous], columns]) * self.tested / self.deviation
        return least_squares(design.T, self.shocks)[-len(columns) :]

    def with_effects(self, columns: Array) -> "WorkingModel":
        """Add regressors that move the series, as in a regression with ARMA errors.

        Their effect is taken out of the series, since the derivatives are made of its lags.
        """
        effect = self.sizes(self.filter(columns)) @ columns
        if not np.isfinite(
            (cleaned := moved(self.model, self.model.endog - effect))._log_likelihood()
        ):
            raise NotApplicableError("The model is not defined without that effect.")
        return self.of(cleaned, [lambda fit: fit.with_regressors(fit.filter(columns)), *self.steps])

    def with_logs(self) -> "WorkingModel":
        """Model the logs, scaled to agree with the series at its geometric mean."""
        if not np.nanmin(y := self.model.endog) > 0:
            raise NotApplicableError("Without its events the series is not positive.")
        middle = np.exp(np.nanmean(np.log(y)))
        logs, jacobian = moved(self.model, middle * (np.log(y / middle) + 1)), np.log(middle / y)
        change = on_all_rows(logs, logs.residuals - self.model.residuals)
        if not len(self.own) and np.allclose(change[self.tested], (logs.endog - y)[self.tested]):
            # These forecasts do not follow the series, so only the variance can change.
            return self.with_variance(np.log(np.where(self.tested, y - self.errors, 1.0)))
        return self.of(logs, [lambda fit: replace(fit, offset=jacobian), *self.steps])

    def with_variance(self, columns: Any) -> "WorkingModel":
        """Add regressors to the log standard deviation, by Newton's method."""
        fit = replace(self, scale=np.vstack([self.scale, columns]))
        basis = orthonormal(np.vstack([self.tested, fit.scale * self.tested]))
        for _ in range(3 * _MOST_ITERATIONS):
            squares = np.maximum(fit._score * fit.shocks, 0)
            gradient = basis @ (squares - self.tested)
            step = _solution(2 * (basis * squares) @ basis.T, gradient)
            fit = replace(fit, deviation=fit.deviation * np.exp(np.clip(step @ basis, -1, 1)))
            if step @ gradient < 0.01:
                break
        # The overall scale is a cause of its own, so it stays as wrong as it was.
        ratio = (fit._score @ fit.shocks) / (self._score @ self.shocks)
        return replace(fit, deviation=fit.deviation * np.sqrt(ratio))

    def with_scale(self) -> "WorkingModel":
        """Multiply a stated variance by the factor that fits best."""
        square, count = np.mean(self.shocks[self.tested] ** 2), self.tested.sum()
        offset = self.offset + (square - 1 - np.log(square)) / 2 - 1 / count
        return replace(self, deviation=self.deviation * np.sqrt(square), offset=offset)

    def with_density(self, density: Density, start: Sequence[float], bounds: Any) -> "WorkingModel":
        """Fit the shape and the scale of another distribution to the shocks."""
        spread = np.sqrt(np.mean(self.shocks[self.tested] ** 2))
        shocks = self.shocks[self.tested] / spread

        def loss(values: Array) -> float:
            return values[0] - density.logpdf(shocks / np.exp(values[0]), values[1:]).mean()

        factor, *shape = minimize(loss, [0.0, *start], bounds=[(-2, 2), *bounds]).x
        deviation = self.deviation * spread * np.exp(factor)
        return replace(self, deviation=deviation, density=density, shape=np.array(shape))

    def best(self, tried: Sequence["WorkingModel"]) -> "WorkingModel":
        """Return the likeliest of several versions of one change."""
        return max(tried, key=lambda fit: fit.log_likelihood(fit.tested))

    def reestimated(self) -> "WorkingModel":
        """Linearise again where the changes have moved the dynamics, while that matters."""
        fit = self
        for _ in range(_MOST_ITERATIONS):
            update = np.where(fit.model._exogenous, 0.0, fit.update)
            shift = update[fit.own] @ fit.location[: len(fit.own)] * fit.tested / fit.deviation
            if shift @ shift < 4 * np.mean(fit.shocks[fit.tested] ** 2):  # two standard errors
                break
            trials = (moved(fit.model, params=fit.model.params + update / k) for k in (1, 2, 4))
            if (
                model := next((m for m in trials if np.isfinite(m._log_likelihood())), None)
            ) is None:
                break
            fit = self.of(model, fit.steps)
        return fit

    def _extended(self, columns: Any, exogenous: bool) -> "WorkingModel":
        location = np.vstack([self.location, columns])
        flags = np.append(self.exogenous, np.full(len(location) - len(self.location), exogenous))
        return replace(self, location=location, exogenous=flags)

    def _coefficients(self) -> Array:
        """Return the step of weighted least squares or, if that does better, of scoring."""
        design = self.location * self.tested / self.deviation
        norms = np.linalg.norm(design, axis=1)
        design /= (norms := np.where(norms > 0, norms, np.inf))[:, None]
        targets = [self.shocks]
        if not self.density.gaussian:
            scoring = self._score * (self._score @ self.shocks) / (self._score @ self._score)
            targets += [scoring, scoring / 4, 0 * scoring]
        steps = _solution(design @ design.T, design @ np.array(targets).T).T
        if len(steps) == 1:
            return steps[0] / norms
        return max(steps / norms, key=lambda step: self._stepped(step).log_likelihood(self.tested))

    def _stepped(self, coefficients: Array) -> "WorkingModel":
        update = self.update.copy()
        update[self.own] += coefficients[: len(self.own)]
        errors = (self.errors - coefficients @ self.location) * self.tested
        return replace(self, errors=errors, update=update)

    def _solved(self) -> "WorkingModel":
        return self._stepped(self._coefficients())

    def _filtered(self, filter: Filter, **fields: Array) -> "WorkingModel":
        """Filter the residuals and their derivatives, dropping those that the filter removes."""
        before = np.vstack([self.errors, self.location]) * self.tested
        after = filter(before) * fields.get("tested", self.tested)
        after *= (np.abs(after).max(axis=1) > 1e-7 * np.abs(before).max(axis=1))[:, None]
        fit = replace(self, errors=after[0], location=after[1:], filter=self._then(filter))
        return replace(fit, **fields)._solved()  # type: ignore[arg-type]

    def _then(self, filter: Filter) -> Filter:
        first = self.filter
        return lambda changes: filter(first(changes))

    def _differenced(self, period: int, theta: float) -> "WorkingModel":
        """Return the exact innovations of (1 - B^s) e = (1 - theta B^s) u, passing over gaps.

        With c(j) = 1 + theta^2 + ... + theta^(2j), a season's j-th innovation has the relative
        variance c(j) / c(j-1), and c(j-1) times it follows a recursion with constant coefficients.
        """
        length = len(self.tested)

        def by_season(operation: Callable[[Array], Array], values: Array) -> Array:
            padded = np.pad(values, [(0, 0), (0, -length % period)])
            return operation(padded.reshape(len(values), -1, period)).reshape(padded.shape)[
                :, :length
            ]

        rows = (np.arange(1, length + 1) * self.tested)[None]
        latest = by_season(partial(np.maximum.accumulate, axis=1), rows)[0]
        previous = self.lagged(latest, [period])[0].astype(int) - 1
        tested = self.tested & (previous >= 0)
        order = np.maximum(by_season(partial(np.cumsum, axis=1), tested[None])[0], 1)
        earlier, later = ((1 - theta ** (2.0 * j)) / (1 - theta**2) for j in (order, order + 1))
        recursion = partial(by_season, partial(lfilter, [1.0], [1.0, -theta], axis=1))

        def filter(values: Array) -> Array:
            return recursion(earlier * (values - values[:, previous]) * tested) / earlier

        fit = self._filtered(
            filter, tested=tested, deviation=self.deviation * np.sqrt(later / earlier)
        )
        return fit._extended(recursion(fit.lagged(fit.errors, [period])), False) if theta else fit


def _solution(matrix: Array, right: Array) -> Array:
    """Solve normal equations, which may be singular."""
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        raise NotApplicableError("The model's derivatives are not finite.")
    return np.linalg.lstsq(matrix, right, rcond=1e-10)[0]


def _lasting(density: Density, shape: Array, shocks: Array) -> tuple[Density, Array]:
    """Return the normal in place of a shape that would not survive a change to the mean.

    Such a shape has light tails, or is so skewed that the density has an edge.
    """
    information = np.mean(np.square(density.location_score(shocks, shape)))
    edge = density.size > 1 and information > _MOST_INFORMATION
    heavy = np.mean((shocks - shocks.mean()) ** 4) > 3 * shocks.var() ** 2
    return (density, shape) if heavy and not edge else (Density(), np.empty(0))
