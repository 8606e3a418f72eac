"""The GARCH and GJR variance recursion and its exact derivatives.

With ``order = (p, o, q)`` and parameters ``(omega, alpha, gamma, beta)`` in arch's order::

    h(t) = omega + sum alpha(i) e(t-i)^2 + sum gamma(i) e(t-i)^2 [e(t-i) < 0] + sum beta(i) h(t-i)

Before the sample, ``e^2`` and ``h`` equal the backcast, and ``e^2 [e < 0]`` half of it.
A leading axis, on every argument but the order, runs over series.
"""

import numpy as np

from portcheck.numerics import Array
from portcheck.numerics.arma import divide

Order = tuple[int, int, int]


def garch_variance(params: Array, resid: Array, order: Order, backcast: Array | float) -> Array:
    """Return the conditional variance of each residual."""
    drivers = np.empty((*resid.shape[:-1], 1 + order[0] + order[1], resid.shape[-1]))
    return _variance(drivers, params, resid, order, np.asarray(backcast)[..., None])


def garch_derivatives(
    params: Array, resid: Array, dresid: Array, order: Order, backcast: Array | float
) -> tuple[Array, Array]:
    """Return the variance and its derivatives, with the backcast held fixed.

    `dresid` holds the derivatives of the residuals, one column for each mean parameter. The
    result has those columns first, then one for each of `params`.
    """
    (p, o, _), means, before = order, dresid.shape[-1], np.asarray(backcast)[..., None]
    direct = np.zeros((*resid.shape[:-1], means + params.shape[-1], resid.shape[-1]))
    betas = means + 1 + p + o
    variance = _variance(direct[..., means:betas, :], params, resid, order, before)
    _fill_lags(direct[..., betas:, :], variance, before)
    for index, lag in enumerate([*range(1, p + 1), *range(1, o + 1)] if means else (), 1):
        slope = 2 * params[..., index, None] * (resid if index <= p else np.minimum(resid, 0))
        direct[..., :means, lag:] += (slope[..., None, :] * dresid.swapaxes(-1, -2))[..., :-lag]
    return variance, _recursion(params[..., 1 + p + o :], direct).swapaxes(-1, -2)


def _fill_lags(rows: Array, series: Array, before: Array) -> None:
    """Write lag 1, 2, ... of `series` into `rows`, with `before` ahead of the sample."""
    for lag in range(1, rows.shape[-2] + 1):
        rows[..., lag - 1, :lag] = before
        rows[..., lag - 1, lag:] = series[..., :-lag]


def _variance(drivers: Array, params: Array, resid: Array, order: Order, before: Array) -> Array:
    """Return the variance, and write the series that omega, alpha and gamma multiply."""
    p, o, q = order
    square, beta = resid * resid, params[..., 1 + p + o :]
    drivers[..., 0, :] = 1.0
    _fill_lags(drivers[..., 1 : 1 + p, :], square, before)
    if o:
        _fill_lags(drivers[..., 1 + p :, :], square * (resid < 0), 0.5 * before)
    forcing = (params[..., None, : 1 + p + o] @ drivers)[..., 0, :]
    forcing[..., :q] += before * beta[..., ::-1].cumsum(axis=-1)[..., ::-1]
    return _recursion(beta, forcing)


def _recursion(beta: Array, forcing: Array) -> Array:
    """Run `forcing` through the lagged variances."""
    if beta.ndim == 1:
        return _recursion(beta[None], forcing[None])[0]
    return divide(np.concatenate([np.ones((len(beta), 1)), -beta], axis=1), forcing)
