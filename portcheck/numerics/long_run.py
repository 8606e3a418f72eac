"""Long-run covariances of a vector series that arrives in chunks of rows."""

from collections.abc import Iterable

import numpy as np

from portcheck.numerics import Array

_MOST_ORDER = 5
_ROWS_PER_COEFFICIENT = 10
_MOST_COEFFICIENTS = 1000
_NEGLIGIBLE = 1e-10


def principal_axes(covariance: Array, floor: float) -> tuple[Array, Array]:
    """Return the standard deviations and directions whose variance exceeds `floor`."""
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > floor
    return np.sqrt(variances[kept]), directions[:, kept]


def long_run_covariance(chunks: Iterable[Array], mean: Array, nobs: int) -> Array:
    """Estimate the covariance of n^(-1/2) times the sum of the rows, by a VAR (Berk, 1974).

    A VAR of the order that AIC prefers is fitted to the centred rows by the Yule-Walker
    equations, which keep it stable. The square of the mean is added back, so that order zero gives
    the mean outer product of the rows.
    """
    size = len(mean)
    most = min(_MOST_ORDER, min(nobs // _ROWS_PER_COEFFICIENT, _MOST_COEFFICIENTS) // size)
    moments = _autocovariances(chunks, mean, most) / nobs
    spread, axes = principal_axes(moments[0], _NEGLIGIBLE * np.trace(moments[0]))
    white = (axes / spread).T @ moments @ (axes / spread)
    colour = axes * spread
    return colour @ _best_spectrum(white, nobs) @ colour.T + np.outer(mean, mean)


def _autocovariances(chunks: Iterable[Array], mean: Array, most: int) -> Array:
    """Return sum x(t) x(t-j)' for j = 0..most, x being the rows less `mean`."""
    sums = np.zeros((most + 1, len(mean), len(mean)))
    earlier = np.zeros((most, len(mean)))
    for chunk in chunks:
        rows = np.vstack([earlier, chunk - mean])
        for lag in range(most + 1):
            sums[lag] += rows[most:].T @ rows[most - lag : len(rows) - lag]
        earlier = rows[len(rows) - most :]
    return sums


def _best_spectrum(moments: Array, nobs: int) -> Array:
    """Return A(1)^-1 V A(1)^-T for the VAR with the least AIC; `moments[0]` is the identity."""
    size = moments.shape[1]
    best, lowest = np.eye(size), 0.0
    for order in range(1, len(moments) if size else 0):
        past = np.block(
            [
                [moments[j - i] if j >= i else moments[i - j].T for j in range(order)]
                for i in range(order)
            ]
        )
        ahead = np.hstack(list(moments[1 : order + 1]))
        if np.linalg.eigvalsh(past)[0] < _NEGLIGIBLE:  # the past repeats itself exactly
            break
        coefficients = np.linalg.solve(past, ahead.T).T
        noise = np.eye(size) - coefficients @ ahead.T
        criterion = np.linalg.slogdet(noise)[1] + 2 * order * size**2 / nobs
        if criterion < lowest:
            gain = np.linalg.inv(np.eye(size) - coefficients.reshape(size, order, size).sum(axis=1))
            best, lowest = gain @ noise @ gain.T, criterion
    return best


def partial_sum_moments(chunks: Iterable[Array], mean: Array, nobs: int) -> Array:
    """Return n^-2 sum S(t) S(t)', where S(t) sums the first t rows less their `mean`."""
    moments, reached = np.zeros((len(mean), len(mean))), np.zeros(len(mean))
    for chunk in chunks:
        sums = reached + np.cumsum(chunk - mean, axis=0)
        moments += sums.T @ sums
        reached = sums[-1]
    return moments / nobs**2
