"""Regression with seasonal or subset ARMA errors, for a batch of parameter vectors at once.

The model is ``ar(B) (y - X beta) = ma(B) e``. Each row of `params` holds beta, then the AR, MA,
seasonal AR and seasonal MA coefficients, with statsmodels' signs. Time runs along the last axis.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from portcheck.numerics import Array
from portcheck.numerics.descent import Constraints, Local, minimise_batch

_SHORT = 2500
SIGNS = (-1, 1, -1, 1)  # of the AR, MA, seasonal AR and seasonal MA terms in their polynomials


class Polynomials(NamedTuple):
    """Lag polynomials, one to a row, and their derivatives by each AR or MA coefficient."""

    ar: Array
    ma: Array
    dar: dict[int, Array]
    dma: dict[int, Array]


@dataclass(frozen=True)
class ArmaLags:
    """The lags that carry a coefficient. Seasonal lags count observations, not seasons."""

    ar: tuple[int, ...] = ()
    ma: tuple[int, ...] = ()
    seasonal_ar: tuple[int, ...] = ()
    seasonal_ma: tuple[int, ...] = ()

    @property
    def count(self) -> int:
        """The number of ARMA coefficients."""
        return len(self.ar + self.ma + self.seasonal_ar + self.seasonal_ma)

    @property
    def depth(self) -> int:
        """The longest lag once the factors are multiplied out."""
        ar = max(self.ar, default=0) + max(self.seasonal_ar, default=0)
        return max(ar, max(self.ma, default=0) + max(self.seasonal_ma, default=0))

    def polynomials(self, params: Array) -> Polynomials:
        """Multiply out the factors. Derivatives are keyed by the column of `params`."""
        ar, ma, seasonal_ar, seasonal_ma = self.factors(params)
        ar_product, dar = _product(ar, seasonal_ar, -1.0)
        ma_product, dma = _product(ma, seasonal_ma, 1.0)
        return Polynomials(ar_product, ma_product, dar, dma)

    def invertible(self, params: Array, margin: float = 0.0) -> Array:
        """Tell for each row whether all MA roots lie outside the circle of radius 1 + `margin`."""
        if margin:
            lags = self.ar + self.ma + self.seasonal_ar + self.seasonal_ma
            params = params[:, params.shape[1] - self.count :] * (1 + margin) ** np.array(lags)
        _, ma, _, seasonal_ma = self.factors(params)
        return _stable(ma) & _stable(seasonal_ma)

    def stationary(self, params: Array) -> Array:
        """Tell for each row whether all AR roots lie outside the unit circle."""
        if not (self.ar or self.seasonal_ar):
            return np.ones(len(params), dtype=bool)
        ar, _, seasonal_ar, _ = self.factors(params)
        return _stable(ar) & _stable(seasonal_ar)

    def off_unit_roots(self, params: Array) -> Array:
        """Move the roots of an MA factor outward by a tenth, if one is within 5% of the circle."""
        moved = params.copy()
        for factor in self.factors(params)[1::2]:
            columns, lags = list(factor.lag_of_column), list(factor.lag_of_column.values())
            period = np.gcd.reduce(lags) if lags else 1
            stretch = 1.05 ** (np.arange(factor.polynomial.shape[1]) / period)
            near = ~_stable(factor._replace(polynomial=factor.polynomial * stretch))
            moved[np.ix_(near, np.array(columns, dtype=int))] /= stretch[lags] ** 2
        return moved

    def edges(self, size: int, *, stationary: bool) -> Constraints:
        """Return the flat edges of the invertible region, and of the stationary one if asked.

        Each factor stays positive at 1 and -1, with its last coefficient inside (-1, 1); up to
        order two there are no other edges. A search can slide along them. It stops short of
        landing on one, since the exact likelihood is always flat at a unit MA root.
        """
        normals = []
        for factor, sign in zip(self.factors(np.zeros((1, size))), SIGNS, strict=True):
            columns, lags = list(factor.lag_of_column), np.array([*factor.lag_of_column.values()])
            for root in (1, -1) if columns and (stationary or sign > 0) else ():
                at_root, last = np.zeros((2, size))
                at_root[columns] = sign * root ** (lags // np.gcd.reduce(lags))
                last[columns[lags.argmax()]] = root
                normals += [at_root, last] if len(columns) > 1 else [at_root]
        return Constraints(np.reshape(normals, (len(normals), size)), np.array(-1.0), reach=0.8)

    def factors(self, params: Array) -> list["Factor"]:
        """Return the AR, MA, seasonal AR and seasonal MA factors."""
        factors, first = [], params.shape[1] - self.count
        groups = self.ar, self.ma, self.seasonal_ar, self.seasonal_ma
        for lags, sign in zip(groups, SIGNS, strict=True):
            polynomial = np.zeros((len(params), max(lags, default=0) + 1))
            polynomial[:, 0] = 1.0
            polynomial[:, list(lags)] = sign * params[:, first : first + len(lags)]
            factors.append(Factor(polynomial, dict(enumerate(lags, start=first))))
            first += len(lags)
        return factors


class Factor(NamedTuple):
    """A lag polynomial for each row of parameters, and the lag of each of their columns."""

    polynomial: Array
    lag_of_column: dict[int, int]


def _product(left: Factor, right: Factor, sign: float) -> tuple[Array, dict[int, Array]]:
    """Return the product of two factors and its derivative by each of their coefficients."""
    size = left.polynomial.shape[1] + right.polynomial.shape[1] - 1

    def shifted(polynomial: Array, lag: int) -> Array:
        padded = np.zeros((len(polynomial), size))
        padded[:, lag : lag + polynomial.shape[1]] = polynomial
        return padded

    derivatives = {
        column: sign * shifted(other.polynomial, lag)
        for own, other in ((left, right), (right, left))
        for column, lag in own.lag_of_column.items()
    }
    return multiply(right.polynomial, shifted(left.polynomial, 0)), derivatives


def _stable(factor: Factor) -> Array:
    """Step the Levinson recursion down: a stable polynomial has reflections inside (-1, 1)."""
    period = int(np.gcd.reduce([0, *factor.lag_of_column.values()])) or 1
    polynomial = factor.polynomial[:, ::period]
    stable = np.ones(len(polynomial), dtype=bool)
    while polynomial.shape[1] > 1:
        stable &= np.abs(polynomial[:, -1]) < 1
        reflection = np.where(stable, polynomial[:, -1], 0.0)[:, None]
        polynomial = (polynomial - reflection * polynomial[:, ::-1])[:, :-1] / (1 - reflection**2)
    return stable


def multiply(polynomial: Array, series: Array) -> Array:
    """Apply each row's lag polynomial to that row of `series`, from a zero start."""
    n = series.shape[-1]
    result = np.zeros(series.shape)
    coefficients = polynomial.T.reshape(-1, len(polynomial), *[1] * (series.ndim - 1))
    for lag in np.flatnonzero(polynomial[:, :n].any(axis=0)).tolist():
        result[..., lag:] += coefficients[lag] * series[..., : n - lag]
    return result


def divide(polynomial: Array, series: Array) -> Array:
    """Apply the inverse of each row's lag polynomial to that row of `series`, from a zero start."""
    from scipy.linalg.lapack import dtbtrs
    from scipy.signal import lfilter

    if polynomial.shape[1] == 1:
        return series
    if len(polynomial) > series.shape[-1]:
        return _divide_by_steps(polynomial, series)
    result, one, n = np.empty(series.shape), np.ones(1), series.shape[-1]
    if series[:1].size > _SHORT:
        for row, denominator in enumerate(polynomial):
            result[row] = lfilter(one, denominator, series[row])
        return result
    for row, band in enumerate(polynomial[:, None]):  # the same recursion, with less overhead
        result[row] = dtbtrs(band.repeat(n, axis=0).T, series[row].T, "L", "N", "U")[0].T
    return result


def _divide_by_steps(polynomial: Array, series: Array) -> Array:
    """Run the recursion for all the rows at once, which is quicker if they outnumber its steps."""
    values = series.T.copy()  # time comes first, and the rows last
    lags = np.flatnonzero(polynomial.any(axis=0))[1:].tolist()
    for time in range(len(values)):
        for lag in lags:
            if lag <= time:
                values[time] -= polynomial[:, lag] * values[time - lag]
    return np.ascontiguousarray(values.T)


def continue_series(polynomial: Array, head: Array, forcing: Array) -> Array:
    """Return `head`, then the values y that follow it with ``polynomial(B) y = forcing``."""
    from scipy.signal import lfilter, lfiltic

    if len(polynomial) > 1:
        forcing = lfilter([1.0], polynomial, forcing, zi=lfiltic([1.0], polynomial, head[::-1]))[0]
    return np.concatenate([head, forcing])


def regression_errors(params: Array, series: Array, regressors: Array) -> Array:
    """Return ``y - X beta`` for each row of `params`; `regressors` has one row for each beta."""
    return series - params[:, : len(regressors)] @ regressors


def jacobian(poly: Polynomials, filtered: Array, refiltered: Array) -> Array:
    """Return the derivatives of the residuals e, as (batch, parameter, time).

    `filtered` holds each regressor and then ``y - X beta``, all divided by the MA polynomial;
    `refiltered` is e divided by it.
    """
    batch, rows, n = filtered.shape
    result = np.empty((batch, rows - 1 + len(poly.dar) + len(poly.dma), n))
    result[:, : rows - 1] = multiply(-poly.ar, filtered[:, :-1])
    for column, derivative in poly.dar.items():
        result[:, column] = multiply(derivative, filtered[:, -1])
    for column, derivative in poly.dma.items():
        result[:, column] = multiply(-derivative, refiltered)
    return result


def filter_inputs(poly: Polynomials, params: Array, series: Array, regressors: Array) -> Array:
    """Return each regressor and then ``y - X beta``, divided by the MA polynomial."""
    inputs = np.empty((len(params), len(regressors) + 1, series.shape[-1]))
    inputs[:, :-1] = regressors
    inputs[:, -1] = regression_errors(params, series, regressors)
    return divide(poly.ma, inputs)


def conditional_residuals(lags: ArmaLags, params: Array, series: Array, regressors: Array) -> Array:
    """Return the residuals when everything before the sample is zero."""
    poly = lags.polynomials(params)
    return divide(poly.ma, multiply(poly.ar, regression_errors(params, series, regressors)))


def conditional_derivatives(
    lags: ArmaLags, params: Array, series: Array, regressors: Array
) -> tuple[Array, Array]:
    """Return the conditional residuals and their derivatives."""
    poly = lags.polynomials(params)
    filtered = filter_inputs(poly, params, series, regressors)
    resid = multiply(poly.ar, filtered[:, -1])
    return resid, jacobian(poly, filtered, divide(poly.ma, resid))


def least_squares(
    lags: ArmaLags,
    start: Array,
    series: Array,
    regressors: Array,
    weights: Array,
    free: Array | None = None,
) -> tuple[Array, Array]:
    """Minimise ``sum w(t) e(t)^2`` over invertible models, for each row of `start` and `weights`.

    Returns the estimates, and which searches converged. A search that did not has either run
    into a unit MA root or is still crawling along a ridge; it returns its best point.
    """
    n = len(series)

    def objective(params: Array, rows: Array) -> Local:
        resid, jacobian = conditional_derivatives(lags, params, series, regressors)
        weight = weights[rows]
        variance = np.einsum("bt,bt->b", weight * resid, resid) / n
        weighted = jacobian * (weight / variance[:, None])[:, None]
        gradient = (weighted @ resid[:, :, None])[:, :, 0]
        return Local(n / 2 * np.log(variance), gradient, weighted @ jacobian.swapaxes(1, 2))

    edges = lags.edges(start.shape[1], stationary=False)
    return minimise_batch(
        objective, start, admissible=lags.invertible, constraints=edges, free=free
    )


def with_changed_errors(y: Array, polynomial: Array, change: Array) -> Array:
    """Return an autoregression after adding `change` to the errors of its last rows."""
    return y + continue_series(polynomial, np.zeros(len(y) - len(change)), change)
