"""The state of the search: a batch of series, their model, and the terms added to it so far.

Nothing is refitted by the model's library. The terms are fitted to the model's residuals, together
with a linear step in its own parameters. The rise in the log-likelihood predicts that of a refit,
and the errors are what a refit would leave. Arrays are (series, time); one fit is a batch of one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import FEWEST_OBSERVATIONS, ModelAdapter, residuals_of
from portcheck.model.filters import is_defined, on_all_rows, tested_rows
from portcheck.model.linearisation import Linearisation
from portcheck.model.spread import ORDERED_PROCESSES, Spread
from portcheck.model.terms import MeanTerms, Terms, VarianceTerms
from portcheck.numerics import Array
from portcheck.numerics.arma import ArmaLags
from portcheck.numerics.correlations import dot
from portcheck.numerics.regarima import Estimate, RegArima, combination, regress

# The MA coefficients that are tried beside a seasonal difference.
_THETAS = np.array([0.2, 0.5, 0.7, 0.85, 0.97])
# A block is wide if it has more columns than this, and long if it has this many rows to each.
_WIDE = 20
_MOST_LINEARISATIONS = 6
# A linear step in the model's own parameters is trusted up to this many standard errors.
_LONG_STEP = 1.0


@dataclass(frozen=True, eq=False)
class State:
    """A batch of series that share a model and the form of the terms added to it.

    Attributes
    ----------
    linearisation : Linearisation
        The model, about the `series`.
    values : ndarray
        The user's values, after any logs.
    series : ndarray
        The values less any effects that the model has been run without.
    log_jacobian : ndarray
        What the logs add to each row's log-likelihood.
    regression, estimate
        The terms of the mean, and their fit.
    stochastic : tuple of bool
        For each of the regression's regressors, whether it is made from the series.
    spread : Spread
        The terms of the variance.
    fixed_size : int
        The number of estimated parameters that have no column in the regression.
    """

    linearisation: Linearisation
    values: Array
    series: Array
    log_jacobian: Array
    regression: RegArima
    estimate: Estimate
    stochastic: tuple[bool, ...]
    spread: Spread
    fixed_size: int = 0

    @classmethod
    def of(cls, linearisation: Linearisation, series: Array | None = None) -> "State":
        """Return the state of a fit, or of bare `series` that differ from it in value and gaps."""
        model = linearisation.model
        if series is None:
            series, observed = model.endog[None], tested_rows(model)[None]
            residuals, deviation = _residuals_and_deviation(model)
        else:
            observed, residuals = ~np.isnan(series), np.nan_to_num(series)
            mean_squares = dot(residuals, residuals) / model.nobs
            deviation = np.sqrt(mean_squares)[:, None] * np.ones(series.shape)
        count, length = series.shape
        none = np.empty((count, 0, length))
        own, dynamic = linearisation.mean_derivatives, ~linearisation.free.exogenous
        regression = RegArima(
            residuals, observed, own, dynamic, np.empty((0, 1)), none, none, none, none[..., 0]
        )
        spread = Spread.of(model, deviation, linearisation.scale_derivatives)
        estimate = regression.estimate(np.zeros((count, len(own))), deviation)
        log_jacobian = np.zeros(series.shape)
        return cls(linearisation, series, series, log_jacobian, regression, estimate, (), spread)

    @property
    def model(self) -> ModelAdapter:
        """The model that is linearised."""
        return self.linearisation.model

    @property
    def tested(self) -> Array:
        """Flags of the rows that have an error."""
        return self.regression.tested

    @property
    def errors(self) -> Array:
        """What the terms leave of the residuals; zero on the rows that are not tested."""
        return self.estimate.errors

    @cached_property
    def deviation(self) -> Array:
        """The standard deviation of each error, but for an overall scale."""
        return self.spread.deviation * self.regression.relative_deviation

    @cached_property
    def shocks(self) -> Array:
        """The standardised errors."""
        return self.errors / self.deviation

    @property
    def exogenous(self) -> Array:
        """For each derivative of the mean, whether it is the same whatever the series."""
        effects = np.ones(self.regression.effects.shape[1], dtype=bool)
        regressors = ~np.array(self.stochastic, dtype=bool)
        lags = np.zeros(self.regression.lags.count, dtype=bool)
        return np.concatenate([self.linearisation.free.exogenous, effects, regressors, lags])

    @property
    def cleaned(self) -> Array:
        """The series less the effects that have been added."""
        return self.series - self.regression.removed(self.estimate.coefficients)

    def take(self, series: Any) -> "State":
        """Return the state of some of the series, which may repeat."""
        return replace(
            self,
            values=self.values[series],
            series=self.series[series],
            log_jacobian=self.log_jacobian[series],
            regression=self.regression.take(series),
            estimate=Estimate(*(part[series] for part in self.estimate)),
            spread=self.spread.take(series),
        )

    def add(self, terms: Sequence[Terms]) -> tuple["State", Array]:
        """Fit further terms, of one form, to each series.

        Return the new state and each series' rise: that of its log-likelihood, less one for each
        new parameter, over a row. It is NaN where too few rows are left.
        """
        columns = {
            name: np.array([getattr(own, name) for own in terms], dtype=float)
            for name, value in terms[0]._asdict().items()
            if isinstance(value, np.ndarray)
        }
        stacked = terms[0]._replace(**columns)  # type: ignore[arg-type]
        if isinstance(stacked, VarianceTerms):
            return self._with_variance_terms(stacked)
        new = self._with_mean_terms(stacked)
        rows = new.tested & self.tested
        count = rows.sum(axis=1)
        parameters = new.estimate.rank + new.fixed_size - self.estimate.rank - self.fixed_size
        rise = new._log_likelihood(rows) - self._log_likelihood(rows) - parameters
        return new, np.where(count >= FEWEST_OBSERVATIONS, rise / count, np.nan)

    def filter(self, effects: Array) -> Array:
        """Return the change in the errors of a state of one series, from each row of effects."""
        filtered = self.linearisation.filter(effects)
        regression = self.regression
        if np.any(regression.split(self.estimate.coefficients)[0][:, regression.dynamic]):
            regression = self._responsive(regression)
        return regression.filter(self.estimate.coefficients, effects[None], filtered[None])[0]

    def sizes(self, columns: Array) -> Array:
        """Return the coefficients of further derivatives of one series' mean, at these dynamics."""
        design = np.vstack([self.estimate.derivatives[0, self.exogenous], columns])
        weights = self.tested / self.deviation
        return regress((design * weights)[None], self.shocks)[0][0, -len(columns) :]

    def relinearised(self) -> "State":
        """Run the model itself without the effects and at the new estimates, while that matters."""
        state = self
        for _ in range(_MOST_LINEARISATIONS):
            if not state._has_long_step():
                break
            nearer = state._at_estimates()
            if nearer is None:
                break
            state = nearer
        return state

    def _log_likelihood(self, rows: Array) -> Array:
        """Return the log-likelihood of some rows, at their best overall scale."""
        relative = self.regression.relative_deviation
        of_errors = self.spread.log_likelihood(self.errors * rows / relative, rows)
        return of_errors + dot(self.log_jacobian - np.log(relative), 1.0 * rows)

    def _with_mean_terms(self, terms: MeanTerms) -> "State":
        state = self._in_logs() if terms.logs else self
        regression, stochastic = state.regression, state.stochastic
        own, beta, gamma, arma = regression.split(state.estimate.coefficients)
        fixed_size = state.fixed_size + terms.smoothed
        if terms.effects is not None:
            effects, filtered = terms.effects, state._filtered(terms.effects)
            fixed_size += effects.shape[1]
            if _is_wide_and_long(effects):
                seen = regression.filter(state.estimate.coefficients, effects, filtered)
                effects, filtered = state._fitted_values(seen, effects, filtered)
            fixed_size -= effects.shape[1]
            regression = replace(
                state._responsive(regression),
                effects=_joined(regression.effects, effects),
                filtered_effects=_joined(regression.filtered_effects, filtered),
            )
            beta = _joined(beta, np.zeros(effects.shape[:2]))
        if terms.regressors is not None:
            regressors = terms.regressors
            if _is_wide_and_long(regressors):
                fixed_size += regressors.shape[1] - 2  # a constant is within the block's span
                (regressors,) = state._fitted_values(regressors, regressors)
            regression = replace(regression, regressors=_joined(regression.regressors, regressors))
            gamma = _joined(gamma, np.zeros(regressors.shape[:2]))
            stochastic += (terms.stochastic,) * regressors.shape[1]
        lags, arma = _joined_lags(regression.lags, arma, terms.lags)
        integrated = regression.integrated or terms.difference < 0
        first_row = max(regression.first_row, terms.first_row)
        regression = replace(regression, lags=lags, integrated=integrated, first_row=first_row)
        state = replace(state, regression=regression, stochastic=stochastic, fixed_size=fixed_size)
        start = np.concatenate([own, beta, gamma, arma], axis=1)
        if terms.difference > 0:
            thetas = _THETAS if terms.smoothed else np.zeros(1)
            return state._differenced(terms.difference, thetas, start)
        return state._estimated(start)

    def _with_variance_terms(self, terms: VarianceTerms) -> tuple["State", Array]:
        spread, tested = self.spread, self.tested
        errors = self.errors / self.regression.relative_deviation
        count, parameters = tested.sum(axis=1), 0
        if terms.rescaled:
            mean_square = dot(self.shocks, self.shocks) / count
            spread = replace(spread, pattern=spread.pattern * np.sqrt(mean_square)[:, None])
            rise = (mean_square - 1 - np.log(mean_square)) / 2 - 1 / count
            return replace(self, spread=spread), rise
        if terms.regressors is not None:
            parameters += terms.regressors.shape[1]
            spread = spread.with_regressors(terms.regressors, errors, tested)
        if terms.density is not None:
            parameters += len(terms.shape) - len(spread.shape)
            spread = replace(spread, density=terms.density, shape=np.array(terms.shape))
        if terms.process is not None:
            parameters += terms.process_size - spread.process_size
            spread = replace(spread, process=terms.process, process_size=terms.process_size)
        rise = spread.log_likelihood(errors, tested) - self.spread.log_likelihood(errors, tested)
        return replace(self, spread=spread), (rise - parameters) / count

    def _estimated(self, start: Array) -> "State":
        return replace(self, estimate=self.regression.estimate(start, self.spread.deviation))

    def _differenced(self, period: int, thetas: Array, start: Array) -> "State":
        """Add a difference, with the likeliest of some MA coefficients for each series."""
        count = len(start)
        copies = np.repeat(np.arange(count), len(thetas))
        state = self.take(copies)
        regression = replace(
            state.regression,
            periods=(*state.regression.periods, period),
            thetas=_joined(state.regression.thetas, np.tile(thetas, count)[:, None]),
        )
        state = replace(state, regression=regression)._estimated(start[copies])
        best = state._log_likelihood(state.tested).reshape(count, -1).argmax(axis=1)
        return state.take(len(thetas) * np.arange(count) + best)

    def _filtered(self, effects: Array) -> Array:
        rows = effects.reshape(-1, effects.shape[-1])
        return self.linearisation.filter(rows).reshape(effects.shape)

    def _responsive(self, regression: RegArima) -> RegArima:
        """Give a regression the responses that only effects need, and that take time to find."""
        return replace(regression, own_responses=self.linearisation.derivative_responses)

    def _fitted_values(self, derivatives: Array, *blocks: Array) -> list[Array]:
        """For speed, fix the relative coefficients of a block and keep only its fitted values."""
        design = _joined(self.estimate.derivatives, derivatives)
        weights = self.tested / self.deviation
        sizes = regress(design * weights[:, None], self.shocks)[0][:, -derivatives.shape[1] :]
        return [combination(sizes, block)[:, None] for block in blocks]

    def _in_logs(self) -> "State":
        """Model the logs, scaled to agree with each series at its geometric mean."""
        logs = np.log(self.values)
        mean_log = np.nanmean(logs, axis=1, keepdims=True)
        series = np.exp(mean_log) * (logs - mean_log + 1)
        state = replace(self, values=series, log_jacobian=np.nan_to_num(mean_log - logs))
        if residuals_of(self.model).origin.unmodelled:
            regression = replace(self.regression, residuals=np.nan_to_num(series))
            return replace(state, series=series, regression=regression)
        return state._about(self.linearisation.at(series[0]))

    def _about(self, linearisation: Linearisation) -> "State":
        """Put the same terms on another linearisation of a fit. They are yet to be estimated."""
        model, copies = linearisation.model, np.zeros(len(self.series), dtype=int)
        if not is_defined(model):
            raise NotApplicableError("The model is not defined on that series.")
        residuals, deviation = _residuals_and_deviation(model)
        state = replace(self, linearisation=linearisation, series=model.endog[None][copies])
        own = linearisation.mean_derivatives
        regression = replace(self.regression, residuals=residuals[copies], own=own)
        if regression.effects.size:
            filtered = state._filtered(regression.effects)
            regression = replace(state._responsive(regression), filtered_effects=filtered)
        change = deviation / _residuals_and_deviation(self.model)[1]
        spread = replace(self.spread, pattern=self.spread.pattern * change)
        if model.traits.volatility in ORDERED_PROCESSES:
            spread = replace(self.spread, process=self.spread.process * change)
        return replace(state, regression=regression, spread=spread)

    def _own_step(self) -> Array:
        """Return the step in the model's own parameters that follow the series."""
        return self.regression.split(self.estimate.coefficients)[0][0] * self.regression.dynamic

    def _has_long_step(self) -> bool:
        """Say whether the linear step is too long to trust, or effects have fed a volatility."""
        if not len(self.model.params):
            return False
        move = self._own_step() @ self.estimate.derivatives[0, : len(self.regression.own)]
        if residuals_of(self.model).volatile:
            move = move + self.series[0] - self.cleaned[0]
        move = np.nan_to_num(move) * self.tested[0] / self.deviation[0]
        variance = np.mean(np.square(self.shocks[self.tested]))
        return bool(move @ move > _LONG_STEP**2 * variance)

    def _at_estimates(self) -> "State | None":
        """Return the state about the cleaned series and new estimates, if those are likelier.

        The step is halved until the model itself bears it out.
        """
        own, beta, gamma, arma = self.regression.split(self.estimate.coefficients)
        start = np.concatenate([0 * own, 0 * beta, gamma, arma], axis=1)
        before = self._log_likelihood_as_linearised(start)
        for part in (1.0, 0.5, 0.25):
            linearisation = self.linearisation.at(self.cleaned[0], part * self._own_step())
            if is_defined(linearisation.model):
                state = self._about(linearisation)
                if state._log_likelihood_as_linearised(start) > before:
                    return state._estimated(start)
        return None

    def _log_likelihood_as_linearised(self, start: Array) -> float:
        """Return one series' best log-likelihood with the model's own dynamics held fixed."""
        own = self.regression.own * ~self.regression.dynamic[:, None]
        regression = replace(self.regression, own=own, dynamic=np.zeros(len(own), dtype=bool))
        state = replace(self, regression=regression)._estimated(start)
        return float(state._log_likelihood(state.tested)[0])


def _residuals_and_deviation(model: ModelAdapter) -> tuple[Array, Array]:
    """Return a fit's own, as a batch of one. Rows that are not tested have a deviation of one."""
    deviation = on_all_rows(model, np.sqrt(model.variance)) + ~tested_rows(model)
    return on_all_rows(model, model.residuals)[None], deviation[None]


def _is_wide_and_long(columns: Array) -> bool:
    return _WIDE < columns.shape[1] < columns.shape[2] / _WIDE


def _joined(first: Array, second: Array) -> Array:
    return np.concatenate([first, second], axis=1)


def _joined_lags(lags: ArmaLags, coefficients: Array, further: ArmaLags) -> tuple[ArmaLags, Array]:
    """Return the lags of both, and their coefficients with zeros for the new ones."""
    if not further.count:
        return lags, coefficients
    factors, blocks, first = [], [], 0
    for held, added in zip(vars(lags).values(), vars(further).values(), strict=True):
        new = tuple(lag for lag in added if lag not in held)
        factors.append(held + new)
        blocks += [
            coefficients[:, first : first + len(held)],
            np.zeros((len(coefficients), len(new))),
        ]
        first += len(held)
    return ArmaLags(*factors), np.concatenate(blocks, axis=1)
