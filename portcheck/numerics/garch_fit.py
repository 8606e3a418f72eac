"""Simulation and maximum-likelihood refits of GARCH and GJR models with a linear mean.

Parameters come in arch's order: the mean's, the variance's, then the density's shape.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from portcheck.numerics import Array
from portcheck.numerics.descent import Constraints, Local, minimise_batch
from portcheck.numerics.garch import Order, garch_derivatives

#: (eta, shape) -> log density, its negative derivative by eta, its derivatives by the shape.
LogDensity = Callable[[Array, Array], tuple[Array, Array, Array]]


_CHUNK_VALUES = 1 << 13  # series are evaluated a few at a time, so that they stay in the cache


class Sample(NamedTuple):
    """Series to fit, one to a row: values, regressors (column by time) and backcasts."""

    values: Array
    design: Array
    backcast: Array


class Moments(NamedTuple):
    """Residuals, variances, and the derivatives of log sigma (parameter by time) of each series."""

    resid: Array
    variance: Array
    by_scale: Array


def garch_errors(params: Array, order: Order, shocks: Array, start: float) -> Array:
    """Return GARCH errors driven by standardized `shocks`, from a variance of `start`.

    Given the shocks, the variance obeys a linear recursion with coefficients that change over
    time, which is a banded triangular system.
    """
    from scipy.linalg.lapack import dtbtrs

    p, o, q = order
    depth = max(*order, 1)
    square = np.concatenate([np.ones(depth), shocks * shocks])
    band = np.zeros((len(square), depth + 1))
    for lag in range(1, p + 1):
        band[:, lag] -= params[lag] * square
    for lag in range(1, o + 1):
        band[:, lag] -= params[p + lag] * (square * np.append(np.full(depth, 0.5), shocks < 0))
    band[:, 1 : 1 + q] -= params[1 + p + o :]
    for time in range(depth):
        band[time, : depth - time] = 0.0
    forcing = np.full(len(square), params[0])
    forcing[:depth] = start
    variance = dtbtrs(band.T, forcing, uplo="L", diag="U")[0]
    return np.sqrt(variance[depth:]) * shocks


def garch_likelihood(
    params: Array, sample: Sample, order: Order, density: LogDensity | None = None
) -> tuple[Local, Moments]:
    """Return each negative log-likelihood less a constant, with its gradient and information.

    The density is Gaussian unless one is given; then the information is the scores' outer product.
    """
    means = sample.design.shape[1]
    shape = means + 1 + sum(order)
    dresid = -sample.design
    resid = sample.values + np.einsum("bk,bkt->bt", params[:, :means], dresid)
    variance, jacobian = garch_derivatives(
        params[:, means:shape], resid, dresid.swapaxes(1, 2), order, sample.backcast
    )
    precision, jacobian = 1 / variance, jacobian.swapaxes(1, 2)
    moments = Moments(resid, variance, by_scale := jacobian * (0.5 * precision)[:, None])
    value, pull = np.log(variance).sum(axis=1) / 2, resid * precision
    if density is None:
        square = resid * pull
        score = by_scale @ (square - 1)[:, :, None]
        score[:, :means] += sample.design @ pull[:, :, None]
        jacobian *= precision[:, None]  # twice by_scale
        information = jacobian @ by_scale.swapaxes(1, 2)
        information[:, :means, :means] += (dresid * precision[:, None]) @ dresid.swapaxes(1, 2)
        return Local(value + square.sum(axis=1) / 2, -score[:, :, 0], information), moments
    eta = resid / (sigma := np.sqrt(variance))
    loglik, slope, by_shape = map(np.array, zip(*map(density, eta, params[:, shape:]), strict=True))
    scores = np.hstack([by_scale * (eta * slope - 1)[:, None], by_shape.swapaxes(1, 2)])
    scores[:, :means] += sample.design * (slope / sigma)[:, None]
    information = scores @ scores.swapaxes(1, 2)
    return Local(value - loglik.sum(axis=1), -scores.sum(axis=2), information), moments


def fit_garch(
    start: Array,
    sample: Sample,
    order: Order,
    constraints: Constraints,
    density: LogDensity | None = None,
    free: Array | None = None,
) -> tuple[Array, Array, list[Moments]]:
    """Fit each series from its row of `start`.

    Returns the estimates, which of them converged, and for those the moments at the estimate.
    """
    size = max(1, _CHUNK_VALUES // sample.values.shape[1])
    last: dict[int, Moments] = {}

    def objective(params: Array, rows: Array) -> Local:
        parts = []
        for at in range(0, len(rows), size):
            chunk = rows[at : at + size]
            some = Sample(*(part[chunk] for part in sample))
            local, moments = garch_likelihood(params[at : at + size], some, order, density)
            last.update(zip(chunk.tolist(), map(Moments, *moments), strict=True))
            parts.append(local)
        return Local(*map(np.concatenate, zip(*parts, strict=True)))

    found, converged = minimise_batch(objective, start, constraints=constraints, free=free)
    if not last:  # nothing was free to move
        objective(start, np.arange(len(start)))
    return found, converged, [last[row] for row in range(len(start))]
