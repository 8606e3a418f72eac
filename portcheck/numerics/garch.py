"""The GARCH and GJR variance recursion and its exact derivatives.

With ``order = (p, o, q)`` and parameters ``(omega, alpha, gamma, beta)`` in arch's order::

    h(t) = omega + sum alpha(i) e(t-i)^2 + sum gamma(i) e(t-i)^2 [e(t-i) < 0] + sum beta(i) h(t-i)

Before the sample, ``e^2`` and ``h`` equal the backcast, and ``e^2 [e < 0]`` half of it.
"""

import numpy as np

from portcheck.numerics import Array

Order = tuple[int, int, int]


def garch_variance(params: Array, resid: Array, order: Order, backcast: float) -> Array:
    """Return the conditional variance of each residual."""
    return _recursion(params, _drivers(resid, order, backcast), backcast)


def garch_derivatives(
    params: Array, resid: Array, dresid: Array, order: Order, backcast: float
) -> tuple[Array, Array]:
    """Return the variance and its derivatives, with the backcast held fixed.

    `dresid` holds the derivatives of the residuals, one column for each mean parameter. The
    result has those columns first, then one for each of `params`.
    """
    from scipy.signal import lfilter

    p, o, q = order
    drivers = _drivers(resid, order, backcast)
    variance = _recursion(params, drivers, backcast)
    means = dresid.shape[1]
    direct = np.zeros((means + len(params), len(resid)))
    if means:
        dsquare = 2 * resid * dresid.T
        for lag in range(1, p + 1):
            direct[:means, lag:] += params[lag] * dsquare[:, :-lag]
        for lag in range(1, o + 1):
            direct[:means, lag:] += params[p + lag] * (dsquare * (resid < 0))[:, :-lag]
    direct[means : means + len(drivers)] = drivers
    _fill_lags(direct[means + len(drivers) :], variance, backcast)
    if q:
        direct = lfilter([1.0], np.concatenate(([1.0], -params[-q:])), direct)
    return variance, direct.T


def _fill_lags(rows: Array, series: Array, before: float) -> None:
    """Write lag 1, 2, ... of `series` into `rows`, with `before` ahead of the sample."""
    for lag, row in enumerate(rows, start=1):
        row[:lag] = before
        row[lag:] = series[:-lag]


def _drivers(resid: Array, order: Order, backcast: float) -> Array:
    """Return the series that omega, each alpha and each gamma multiply, one to a row."""
    p, o, _ = order
    square = resid * resid
    drivers = np.empty((1 + p + o, len(resid)))
    drivers[0] = 1.0
    _fill_lags(drivers[1 : 1 + p], square, backcast)
    if o:
        _fill_lags(drivers[1 + p :], square * (resid < 0), 0.5 * backcast)
    return drivers


def _recursion(params: Array, drivers: Array, backcast: float) -> Array:
    """Run the weighted drivers through the lagged variances."""
    from scipy.signal import lfilter

    forcing = params[: len(drivers)] @ drivers
    beta = params[len(drivers) :]
    if not len(beta):
        return forcing
    start = backcast * np.cumsum(beta[::-1])[::-1]
    return lfilter([1.0], np.concatenate(([1.0], -beta)), forcing, zi=start)[0]
