"""The exact Gaussian likelihood of a stationary regression with ARMA errors, in batches.

The past before the sample enters through r = max(p, q) numbers x::

    ar(B) (y - X beta) = ma(B) e + (x, 0, 0, ...)

with both filters started at zero. x is the state of the innovations form, with covariance
``sigma2 P``. Integrating it out leaves linear filters and r-by-r algebra, so the likelihood and
its gradient need no Kalman filter (Ljung and Box, 1979). Conventions are those of `arma`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from portcheck.numerics import Array
from portcheck.numerics.arma import (
    ArmaLags,
    Polynomials,
    divide,
    filter_inputs,
    jacobian,
    multiply,
    regression_errors,
)
from portcheck.numerics.correlations import dot
from portcheck.numerics.descent import Local, minimise_batch

_STEP = 1e-7
_SETTLED = 1e-14


class _State(NamedTuple):
    """``x(t+1) = transition x(t) + loading e(t)``, and the stationary covariance P of x."""

    transition: Array
    loading: Array
    covariance: Array


def _state(poly: Polynomials) -> _State:
    batch, p, q = len(poly.ar), poly.ar.shape[1] - 1, poly.ma.shape[1] - 1
    size = max(p, q, 1)
    transition = np.tile(np.eye(size, k=1), (batch, 1, 1))
    transition[:, :p, 0] = -poly.ar[:, 1:]
    loading = transition[:, :, :1].copy()
    loading[:, :q, 0] += poly.ma[:, 1:]
    return _State(transition, loading, _lyapunov(transition, loading @ loading.swapaxes(1, 2)))


def _lyapunov(transition: Array, forcing: Array) -> Array:
    """Solve ``P = T P T' + forcing`` for a batch, doubling the count of terms each round."""
    total = forcing
    for _ in range(60):
        if np.abs(transition).max() < 1e-9:
            break
        total = total + transition @ total @ transition.swapaxes(1, 2)
        transition = transition @ transition
    return total


def negative_loglikelihood(
    lags: ArmaLags, params: Array, series: Array, regressors: Array
) -> Local:
    """Return the negative log-likelihood, less a constant, with sigma2 at its best value."""
    poly = lags.polynomials(params)
    transition, loading, prior = _state(poly)
    batch, size, n = len(params), prior.shape[1], series.shape[-1]

    impulse = np.full((batch, n), 1e-100)  # a response that decays to subnormal numbers is slow
    impulse[:, 0] = 1.0
    impulse = divide(poly.ma, impulse)
    effect = np.zeros((batch, size, n))  # of each entry of x on the residuals
    for lag in range(min(size, n)):
        effect[:, lag, lag:] = impulse[:, : n - lag]
    gram = effect @ effect.swapaxes(1, 2)
    spread = np.eye(size) + prior @ gram
    posterior = np.linalg.solve(spread, prior)
    gain = posterior @ effect

    filtered = filter_inputs(poly, params, series, regressors)
    resid = multiply(poly.ar, filtered[:, -1])[:, None]
    resid -= (resid @ gain.swapaxes(1, 2)) @ effect
    pull = effect @ resid.swapaxes(1, 2)
    variance = (resid @ resid.swapaxes(1, 2) + pull.swapaxes(1, 2) @ prior @ pull) / n
    value = (n * np.log(variance[:, 0, 0]) + np.linalg.slogdet(spread)[1]) / 2

    refiltered = divide(poly.ma, np.stack([resid[:, 0], impulse], axis=1))
    derivatives = jacobian(poly, filtered, refiltered[:, 0])
    gradient = (derivatives @ resid.swapaxes(1, 2) / variance)[:, :, 0]
    absorbed = derivatives @ effect.swapaxes(1, 2)
    curvature = derivatives @ derivatives.swapaxes(1, 2) - absorbed @ posterior @ absorbed.swapaxes(
        1, 2
    )

    # The coefficients also act through P and, in the determinant, through the impulse response.
    by_prior = gram - gram @ posterior @ gram - pull @ pull.swapaxes(1, 2) / variance
    adjoint = _lyapunov(transition.swapaxes(1, 2), by_prior)
    by_ma = (adjoint @ loading)[:, :, 0]
    by_ar = by_ma + (adjoint @ transition @ prior[:, :, :1])[:, :, 0]
    by_impulse = np.zeros((batch, n))
    for lag in range(min(size, n)):
        by_impulse[:, : n - lag] += gain[:, lag, lag:]
    for column, change in poly.dar.items():
        gradient[:, column] -= dot(change[:, 1:], by_ar[:, : change.shape[1] - 1])
    for column, change in poly.dma.items():
        gradient[:, column] += dot(change[:, 1:], by_ma[:, : change.shape[1] - 1])
        gradient[:, column] -= dot(multiply(change, refiltered[:, 1]), by_impulse)
    return Local(value, gradient, curvature / variance)


def maximum_likelihood(
    lags: ArmaLags, start: Array, series: Array, regressors: Array, free: Array | None = None
) -> tuple[Array, Array]:
    """Fit a stationary, invertible model to each row of `series`; also say which converged.

    A unit MA root is often a local maximum, so no search starts next to one.
    """
    start = np.where(True if free is None else free, lags.off_unit_roots(start), start)
    return minimise_batch(
        lambda params, rows: negative_loglikelihood(lags, params, series[rows], regressors),
        start,
        admissible=lambda params: lags.stationary(params) & lags.invertible(params),
        constraints=lags.edges(start.shape[1], stationary=True),
        free=free,
    )


def innovations(
    lags: ArmaLags, params: Array, series: Array, regressors: Array
) -> tuple[Array, Array]:
    """Return the Kalman filter's prediction errors, and their variances in units of sigma2.

    Rows that are not stationary come back as NaN.
    """
    errors = regression_errors(params, series, regressors)
    resid, variance = _whitened(lags, params, errors[:, None])
    return resid[:, 0], variance


def innovation_jacobian(
    lags: ArmaLags, params: Array, series: Array, regressors: Array
) -> tuple[Array, Array]:
    """Differentiate the prediction errors, and the logs of their variances, by each parameter.

    Both come as (batch, parameter, time). The errors are linear in beta; the ARMA coefficients
    take one small step each, backward where forward would cross a unit root.
    """
    errors, first = regression_errors(params, series, regressors)[:, None], len(regressors)
    jacobian = np.zeros((2, *params.shape, errors.shape[-1]))
    jacobian[0, :, :first] = -regressors
    centre, variance = _whitened(lags, params, np.hstack([jacobian[0, :, :first], errors]))
    jacobian[0, :, :first] = centre[:, :-1]
    if count := params.shape[1] - first:
        units = np.tile(np.eye(params.shape[1])[first:], (len(params), 1))
        starts = params.repeat(count, axis=0)
        step = np.where(lags.stationary(starts + _STEP * units), _STEP, -_STEP)[:, None]
        stepped = _whitened(lags, starts + step * units, errors.repeat(count, axis=0))
        resid, moved, step = (each.reshape(len(params), count, -1) for each in (*stepped, step))
        jacobian[0, :, first:] = (resid - centre[:, -1:]) / step
        jacobian[1, :, first:] = (moved / variance[:, None] - 1) / step
    return jacobian[0], jacobian[1]


def _whitened(lags: ArmaLags, params: Array, series: Array) -> tuple[Array, Array]:
    """Return the innovations of several series for each row of `params`, and their variances."""
    from scipy.linalg.lapack import dtbtrs

    resid, variance = np.full(series.shape, np.nan), np.full(series[:, 0].shape, np.nan)
    rows = np.flatnonzero(lags.stationary(params))
    if len(rows):
        poly = lags.polynomials(params[rows])
        factors = _cholesky_factors(poly, series.shape[-1])
        for row, factor, ma_part in zip(
            rows, factors, multiply(poly.ar, series[rows]), strict=True
        ):
            resid[row] = dtbtrs(factor, ma_part.T, uplo="L")[0].T * factor[0]
            variance[row] = factor[0] ** 2
    return resid, variance


def stationary_paths(lags: ArmaLags, params: Array, shocks: Array) -> Array:
    """Return the ARMA paths, at one parameter vector, with standardised innovations `shocks`."""
    from scipy.signal import lfilter

    poly, n = lags.polynomials(params[None]), shocks.shape[1]
    ma_part = np.zeros(shocks.shape)
    for gap, diagonal in enumerate(next(_cholesky_factors(poly, n))[:n]):
        ma_part[:, gap:] += (diagonal * shocks)[:, : n - gap]
    return lfilter([1.0], poly.ar[0], ma_part)


def _cholesky_factors(poly: Polynomials, n: int) -> Iterator[Array]:
    """Yield the factor of the AR-filtered series' covariance, which is banded (Ansley, 1979).

    Each comes in LAPACK's lower band storage; it is NaN if rounding made the matrix indefinite.
    """
    from scipy.linalg.lapack import dpbtrf

    prior = _state(poly).covariance
    batch, size = prior.shape[:2]
    ma = np.zeros((batch, 2 * size + 1))
    ma[:, : poly.ma.shape[1]] = poly.ma
    time, later = np.arange(size + 1)[:, None], np.add.outer(*[np.arange(size + 1)] * 2)
    head = np.cumsum(ma[:, time] * ma[:, later], axis=1)  # by time, then distance from the diagonal
    padded = np.zeros((batch, size + 1, 2 * size + 1))
    padded[:, :size, :size] = prior
    head += padded[:, time, later]
    times, length = np.arange(n), 32 * size
    for band in head:
        # Once the variance has fallen to one, every later column is the same.
        while True:
            start = band.take(times[:length], axis=0, mode="clip").T
            factor, failed = dpbtrf(start, lower=1, overwrite_ab=1)
            if failed or length >= n or factor[0, -size - 1] - 1 < _SETTLED:
                break
            length *= 3
        if length < n:
            factor = factor.T[:-size].take(times, axis=0, mode="clip").T
        yield factor * np.nan if failed else factor
