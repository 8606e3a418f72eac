r"""A regression with seasonal ARIMA errors, fitted to the residuals of another model.

With e the residuals of that model, D their derivatives by its own parameters, F its inverse filter,
x regressors that move the series and z regressors that move the forecast, the new errors u solve

    MA(B) u = seasonal_ar(B) differences(B) [ar(B) (e - beta' F x) - own' D] - gamma' z.

The ordinary AR terms add to the model's own, so that together they may have complex roots. D is
made of lags of the series, so it loses the effect beta' x as the series does. The coefficients are
own, beta, gamma, and then those of `ArmaLags`. Arrays are (series, time) or (series, column, time),
with zeros on the rows that are not tested.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from portcheck.numerics import Array
from portcheck.numerics.arma import ArmaLags, divide, multiply
from portcheck.numerics.correlations import convolve, dot

_MOST_STEPS = 8
# A step that promises a smaller fall in the deviance is not taken.
_CONVERGED = 0.05
# A column with less than this part of its sum of squares left is rounding error, or repeats others.
_SPANNED = 1e-10


class Differencing(NamedTuple):
    """The exact innovations of (1 - B^s) e = (1 - theta B^s) u, passing over gaps.

    With c(j) = 1 + theta^2 + ... + theta^(2j), the j-th innovation of each season has the relative
    variance c(j) / c(j-1), and c(j-1) times it follows a recursion with constant coefficients.
    """

    period: int
    theta: Array
    # The last tested row in the same season, the rows that have one, and c(j-1) and c(j).
    previous: Array
    tested: Array
    earlier_sums: Array
    later_sums: Array

    @classmethod
    def of(cls, period: int, theta: Array, tested: Array) -> "Differencing":
        """Return the difference at the lag `period`, with an MA coefficient for each series."""
        count, length = tested.shape
        seasons = -(-length // period)
        numbers = np.zeros((count, (seasons + 1) * period), dtype=int)
        numbers[:, period : period + length] = np.arange(1, length + 1) * tested
        by_season = numbers.reshape(count, seasons + 1, period)
        previous = np.maximum.accumulate(by_season, axis=1).reshape(count, -1)[:, :length] - 1
        order = np.cumsum(by_season > 0, axis=1).reshape(count, -1)[:, :length].clip(min=1)
        squares = np.square(theta)[:, None]
        earlier_sums = (1 - squares**order) / (1 - squares)
        later_sums = 1 + squares * earlier_sums
        return cls(period, theta, previous, tested & (previous >= 0), earlier_sums, later_sums)

    def __call__(self, columns: Array) -> Array:
        """Return the innovations of each column."""
        earlier_values = np.take_along_axis(columns, self.previous[:, None], axis=-1)
        differences = (columns - earlier_values) * self.tested[:, None]
        if not self.theta.any():
            return differences
        polynomial = np.zeros((len(columns), self.period + 1))
        polynomial[:, 0], polynomial[:, -1] = 1.0, -self.theta
        sums = self.earlier_sums[:, None]
        return divide(polynomial, sums * differences) / sums


class Estimate(NamedTuple):
    """The coefficients of each series, its errors, their derivatives, and the rank of those."""

    coefficients: Array
    errors: Array
    derivatives: Array
    rank: Array


@dataclass(frozen=True, eq=False)
class RegArima:
    """The data and the terms of that regression, for a batch of series.

    Attributes
    ----------
    residuals, observed : ndarray
        e, and the rows that have it.
    own, dynamic, own_responses : ndarray
        D, which all series share; the rows of it that follow the series; and the response of each
        of those to a pulse.
    effects, filtered_effects, regressors : ndarray
        x, F x and z.
    lags : ArmaLags
        The lags of the AR and MA terms.
    periods, thetas
        The lag of each difference, and for each series the MA coefficient that comes with it.
    integrated : bool
        Whether one of the model's own differences is undone.
    first_row : int
        The first row on which z is known.
    """

    residuals: Array
    observed: Array
    own: Array
    dynamic: Array
    own_responses: Array
    effects: Array
    filtered_effects: Array
    regressors: Array
    thetas: Array
    lags: ArmaLags = ArmaLags()  # noqa: RUF009 (it is frozen)
    periods: tuple[int, ...] = ()
    integrated: bool = False
    first_row: int = 0

    def take(self, series: Array) -> "RegArima":
        """Return the regression of some of the series."""
        names = "residuals", "observed", "effects", "filtered_effects", "regressors", "thetas"
        return replace(self, **{name: getattr(self, name)[series] for name in names})

    @cached_property
    def differences(self) -> list[Differencing]:
        """Each difference, in the order in which they are taken."""
        differences, tested = [], self.observed
        for period, theta in zip(self.periods, self.thetas.T, strict=True):
            differences.append(Differencing.of(period, theta, tested))
            tested = differences[-1].tested
        return differences

    @cached_property
    def tested(self) -> Array:
        """The rows that have an error: those after the differences and the AR lags."""
        tested = self.differences[-1].tested if self.periods else self.observed
        depth = max(self.lags.ar, default=0) + max(self.lags.seasonal_ar, default=0)
        first = np.maximum(tested.argmax(axis=1) + depth, self.first_row)
        return tested & (np.arange(tested.shape[1]) >= first[:, None])

    @cached_property
    def relative_deviation(self) -> Array | float:
        """The factor by which the start of each difference raises the errors' spread."""
        factor: Array | float = 1.0
        for difference in self.differences:
            factor = factor * np.sqrt(difference.later_sums / difference.earlier_sums)
        return factor

    def split(self, coefficients: Array) -> list[Array]:
        """Return own, beta, gamma and the ARMA coefficients."""
        widths = len(self.own), self.effects.shape[1], self.regressors.shape[1]
        first, second, third = np.cumsum(widths).tolist()
        parts = slice(first), slice(first, second), slice(second, third), slice(third, None)
        return [coefficients[:, part] for part in parts]

    def removed(self, coefficients: Array) -> Array:
        """Return beta' x, the effect that is taken out of the series."""
        return combination(self.split(coefficients)[1], self.effects)

    def filter(self, coefficients: Array, effects: Array, filtered_effects: Array) -> Array:
        """Return the change in the errors from further `effects` on the series, given their F x."""
        own, _, _, arma = self.split(coefficients)
        ar, ma, seasonal_ar, seasonal_ma = (each.polynomial for each in self.lags.factors(arma))
        columns = multiply(ar, self._differenced(filtered_effects))
        columns -= self._differenced(self._through_own_step(own, effects))
        return self._inverted(ma, seasonal_ma, multiply(seasonal_ar, columns))

    def evaluate(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the errors, and the derivatives of the forecasts by each coefficient."""
        own, beta, gamma, arma = self.split(coefficients)
        ar, ma, seasonal_ar, seasonal_ma = (each.polynomial for each in self.lags.factors(arma))
        count, length = self.residuals.shape

        # The residuals and the columns that do not follow the series pass through ar(B).
        by_own = np.broadcast_to(self.own * ~self.dynamic[:, None], (count, *self.own.shape))
        columns = np.concatenate([self.residuals[:, None], by_own, self.filtered_effects], axis=1)
        columns = self._differenced(columns)
        linear = np.concatenate([own, beta], axis=1)
        columns[:, 0] -= combination(linear, columns[:, 1:])
        by_ar = lagged(columns[:, 0], self.lags.ar)
        if self.lags.ar:
            columns = multiply(ar, columns)

        if self.dynamic.any():
            moving = np.zeros((count, linear.shape[1], length))
            moving[:, np.flatnonzero(self.dynamic)] = self._own_derivatives(coefficients)
            moving[:, len(self.own) :] = -self._through_own_step(own, self.effects)
            moving = self._differenced(moving)
            columns[:, 0] -= combination(own, moving[:, : len(self.own)])
            columns[:, 1:] += moving

        by_seasonal_ar = lagged(columns[:, 0], self.lags.seasonal_ar)
        if self.lags.seasonal_ar:
            columns, by_ar = multiply(seasonal_ar, columns), multiply(seasonal_ar, by_ar)

        columns[:, 0] -= combination(gamma, self.regressors)
        parts = [columns, self.regressors, by_ar, by_seasonal_ar]
        outputs = self._inverted(ma, seasonal_ma, np.concatenate(parts, axis=1))
        errors, derivatives = outputs[:, 0], outputs[:, 1:]
        if not (self.lags.ma or self.lags.seasonal_ma):
            return errors, derivatives
        by_ma = lagged(divide(ma, errors), self.lags.ma)
        by_seasonal_ma = lagged(divide(seasonal_ma, errors), self.lags.seasonal_ma)
        last = derivatives.shape[1] - len(self.lags.seasonal_ar)
        parts = [derivatives[:, :last], by_ma, derivatives[:, last:], by_seasonal_ma]
        return errors, np.concatenate(parts, axis=1) * self.tested[:, None]

    def estimate(self, start: Array, deviation: Array) -> Estimate:
        """Minimise the weighted sum of squares by Gauss and Newton's method.

        Each series takes its own steps, so its estimate does not depend on the rest of the batch.
        """
        weights = self.tested / (deviation * self.relative_deviation)
        count = self.tested.sum(axis=1)
        coefficients = start.copy()
        errors, derivatives = self.evaluate(coefficients)
        lengths = np.ones(len(start))
        for _ in range(_MOST_STEPS):
            shocks = errors * weights
            squares = dot(shocks, shocks)
            step, fall, rank = regress(derivatives * weights[:, None], shocks)
            going = lengths * count * fall > _CONVERGED * squares
            if not going.any():
                break
            trial = coefficients + (going * lengths)[:, None] * step
            trial_errors, trial_derivatives = self.evaluate(trial)
            trial_shocks = trial_errors * weights
            better = going & (dot(trial_shocks, trial_shocks) < squares)
            if self.lags.count:
                better &= self.lags.stationary(trial) & self.lags.invertible(trial)
            coefficients[better], errors[better] = trial[better], trial_errors[better]
            derivatives[better] = trial_derivatives[better]
            lengths[going] = np.where(better, np.minimum(2 * lengths, 1), lengths / 2)[going]
        return Estimate(coefficients, errors, derivatives, rank)

    def _own_derivatives(self, coefficients: Array) -> Array:
        """Return the rows of D that follow the series, for the series without its effects."""
        if not self.effects.size:
            return self.own[self.dynamic]
        removed = self.removed(coefficients)[:, None]
        return self.own[self.dynamic] - convolve(removed, self.own_responses)

    def _through_own_step(self, own: Array, effects: Array) -> Array:
        """Return what the step in the model's own parameters takes from F x."""
        step = own[:, self.dynamic]
        if not (effects.size and step.any() and len(self.own_responses)):
            return np.zeros(effects.shape)
        return convolve(effects, (step @ self.own_responses)[:, None])

    def _differenced(self, columns: Array) -> Array:
        """Difference each column. One that differencing removes becomes exactly zero."""
        columns = columns * self.observed[:, None]
        if self.integrated:
            columns = np.cumsum(columns, axis=-1) * self.observed[:, None]
        for difference in self.differences:
            squares = dot(columns, columns)
            columns = difference(columns)
            columns[dot(columns, columns) < _SPANNED**1.5 * squares] = 0.0
        return columns

    def _inverted(self, ma: Array, seasonal_ma: Array, columns: Array) -> Array:
        """Divide the tested rows by the MA polynomials."""
        columns = columns * self.tested[:, None]
        if not (self.lags.ma or self.lags.seasonal_ma):
            return columns
        return divide(ma, divide(seasonal_ma, columns)) * self.tested[:, None]


def lagged(values: Array, lags: Sequence[int]) -> Array:
    """Return some lags of each series, one a column, with zeros before its start."""
    length = values.shape[-1]
    columns = np.zeros((*values.shape[:-1], len(lags), length))
    for position, lag in enumerate(lags):
        columns[..., position, lag:] = values[..., : max(length - lag, 0)]
    return columns


def combination(coefficients: Array, columns: Array) -> Array:
    """Return each series' columns times its coefficients."""
    return (coefficients[:, None] @ columns)[:, 0]


def regress(columns: Array, values: Array) -> tuple[Array, Array, Array]:
    """Return each series' coefficients by least squares, the fall in its squares, and the rank.

    A tiny ridge shares a coefficient among columns that repeat each other.
    """
    products = columns @ columns.swapaxes(1, 2)
    lengths = np.sqrt(np.einsum("skk->sk", products))
    units = np.divide(1.0, lengths, out=np.zeros(lengths.shape), where=lengths > 0)
    correlations = products * units[:, :, None] * units[:, None]
    inverse = np.linalg.inv(correlations + _SPANNED * np.eye(columns.shape[1]))
    projections = dot(columns, values[:, None]) * units
    scaled = dot(inverse, projections[:, None])
    rank = np.rint(np.einsum("sjk,sjk->s", inverse, correlations))
    return scaled * units, dot(scaled, projections), rank
