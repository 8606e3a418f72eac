"""Random weights, and the residual correlations that each set of them gives (Zhu, 2016)."""

from collections.abc import Iterable

import numpy as np

from portcheck.numerics import Array
from portcheck.numerics.arma import ArmaLags, conditional_residuals, least_squares

WEIGHTS = ("exponential", "two_point")
_ROOT_FIVE = 5**0.5


def random_weights(rng: np.random.Generator, kind: str, draws: int, n: int, block: int) -> Array:
    """Return positive weights of mean and variance one, equal within each block of time.

    The last block is short if `block` does not divide `n`.
    """
    shape = draws, -(-n // block)
    if kind == "exponential":
        weights = rng.standard_exponential(shape)
    else:
        low = rng.random(shape) < (1 + _ROOT_FIVE) / (2 * _ROOT_FIVE)
        weights = np.where(low, 3 - _ROOT_FIVE, 3 + _ROOT_FIVE) / 2
    return weights if block == 1 else weights.repeat(block, axis=1)[:, :n]


def one_step_changes(terms: Iterable[Array], weights: Array) -> Array:
    """Return (1/n) sum (w(t) - 1) psi(t) for each row of weights, from chunks of psi."""
    total, first = np.zeros(()), 0
    for chunk in terms:
        total = total + (weights[:, first : first + len(chunk)] - 1) @ chunk
        first += len(chunk)
    return total / first


def refitted_correlations(
    lags: ArmaLags,
    params: Array,
    free: Array,
    series: Array,
    regressors: Array,
    weights: Array,
    largest_lag: int,
) -> Array:
    """Return ``sum w(t) e(t) e(t-k) / sum e(t)^2`` after a weighted refit for each row of weights.

    Rows whose refit did not converge are NaN.
    """
    start = np.tile(params, (len(weights), 1))
    found, converged = least_squares(lags, start, series, regressors, weights, free)
    resid = conditional_residuals(lags, found, series, regressors)
    resid -= resid.mean(axis=1, keepdims=True)
    weighted = (weights * resid)[:, None]
    sums = [weighted[:, :, lag:] @ resid[:, :-lag, None] for lag in range(1, largest_lag + 1)]
    correlations = np.hstack(sums)[:, :, 0] / np.einsum("bt,bt->b", resid, resid)[:, None]
    correlations[~converged] = np.nan
    return correlations
