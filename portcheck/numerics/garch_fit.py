"""Simulation and maximum-likelihood refits of GARCH and GJR models with a linear mean.

Parameters come in arch's order: the mean's, the variance's, then the density's shape.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from portcheck.numerics import Array
from portcheck.numerics.descent import Constraints, Local, minimise_batch
from portcheck.numerics.garch import Order, garch_derivatives

#: (eta, shape) -> log density, its negative derivative by eta, its derivatives by the shape.
LogDensity = Callable[[Array, Array], tuple[Array, Array, Array]]


class Sample(NamedTuple):
    """One series to fit: the values, the mean's regressors (time by column) and the backcast."""

    values: Array
    design: Array
    backcast: float


def garch_errors(params: Array, order: Order, shocks: Array, start: float) -> Array:
    """Return GARCH errors driven by standardized `shocks`, from a variance of `start`.

    Given the shocks, the variance obeys a linear recursion with coefficients that change over
    time, which is a banded triangular system.
    """
    from scipy.linalg.lapack import dtbtrs

    p, o, q = order
    depth = max(*order, 1)
    square = np.concatenate([np.ones(depth), shocks * shocks])
    negative = np.concatenate([np.full(depth, 0.5), shocks < 0])
    band = np.zeros((len(square), depth + 1))
    band[:, 1 : 1 + p] -= np.outer(square, params[1 : 1 + p])
    band[:, 1 : 1 + o] -= np.outer(square * negative, params[1 + p : 1 + p + o])
    band[:, 1 : 1 + q] -= params[1 + p + o :]
    for time in range(depth):
        band[time, : depth - time] = 0.0
    forcing = np.full(len(square), params[0])
    forcing[:depth] = start
    variance = dtbtrs(band.T, forcing, uplo="L", diag="U")[0]
    return np.sqrt(variance[depth:]) * shocks


def garch_likelihood(
    params: Array, sample: Sample, order: Order, density: LogDensity | None = None
) -> tuple[float, Array, Array]:
    """Return the negative log-likelihood less a constant, its gradient and its information.

    The density is Gaussian unless one is given; then the information is the scores' outer product.
    """
    means = sample.design.shape[1]
    shape = means + 1 + sum(order)
    resid = sample.values - sample.design @ params[:means]
    variance, dvariance = garch_derivatives(
        params[means:shape], resid, -sample.design, order, sample.backcast
    )
    sigma = np.sqrt(variance)
    eta, by_mean, by_scale = resid / sigma, sample.design.T / sigma, dvariance.T * (0.5 / variance)
    if density is None:
        score = by_scale @ (eta * eta - 1)
        score[:means] += by_mean @ eta
        information = 2 * by_scale @ by_scale.T
        information[:means, :means] += by_mean @ by_mean.T
        return np.log(sigma).sum() + eta @ eta / 2, -score, information
    log_density, slope, by_shape = density(eta, params[shape:])
    scores = np.vstack([by_scale * (eta * slope - 1), by_shape.T])
    scores[:means] += by_mean * slope
    return np.log(sigma).sum() - log_density.sum(), -scores.sum(axis=1), scores @ scores.T


def fit_garch(
    start: Array,
    samples: Sequence[Sample],
    order: Order,
    constraints: Constraints,
    density: LogDensity | None = None,
) -> tuple[Array, Array]:
    """Fit each sample from its row of `start`; return the estimates and which converged."""

    def objective(params: Array, rows: Array) -> Local:
        parts = [
            garch_likelihood(at, samples[row], order, density)
            for at, row in zip(params, rows, strict=True)
        ]
        return Local(*map(np.array, zip(*parts, strict=True)))

    return minimise_batch(objective, start, constraints=constraints)
