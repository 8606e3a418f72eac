"""Tail probabilities of a weighted sum of chi-square variables."""

import math

import numpy as np
from numpy.typing import ArrayLike

from portcheck.errors import PortcheckError
from portcheck.numerics import Array

_STEP = 0.05
_NODES = np.arange(0.0, 8.0, _STEP)
_PATH = 0.5 * (np.cosh(_NODES) - 1) + 1j * np.sinh(_NODES)
_VELOCITY = _STEP * (0.5 * np.sinh(_NODES) + 1j * np.cosh(_NODES))
_VELOCITY[0] /= 2
_FAR = 1e30
_BATCH_WEIGHTS = 500


def weighted_chi2_sf(x: ArrayLike, weights: ArrayLike) -> float | Array:
    r"""Probability that a weighted sum of independent chi-square(1) variables exceeds `x`.

    Parameters
    ----------
    x : float or array_like
        The threshold, or several.
    weights : array_like
        Finite weights, none negative and at least one positive.

    Returns
    -------
    float or ndarray
        :math:`P(\sum_i \lambda_i Z_i^2 > x)`, in the shape of `x`.

    Notes
    -----
    With the cumulant generating function :math:`K(s) = -\frac12 \sum_i \log(1 - 2 \lambda_i s)`,
    the tail is :math:`\frac{1}{2 \pi i} \int \exp(K(s) - s x) \, ds / s`. The trapezoid rule runs
    along a hyperbola through the saddle point, where the integrand hardly oscillates. The result
    keeps its relative accuracy until it underflows, which Imhof's (1961) integral does not.

    Examples
    --------
    >>> import portcheck as pc
    >>> round(pc.weighted_chi2_sf(18.307, [1.0] * 10), 5)
    0.05
    >>> print(f"{pc.weighted_chi2_sf(200, [1.0, 0.5, 0.25]):.3e}")
    3.422e-45
    """
    lambdas = np.asarray(weights, dtype=float)
    points = np.asarray(x, dtype=float)
    if lambdas.ndim > 1 or not np.isfinite(lambdas).all() or (lambdas < 0).any():
        raise PortcheckError(
            "weights must be a flat list of finite numbers, none of them negative."
        )
    if not (lambdas > 0).any():
        raise PortcheckError("At least one of the weights must be positive.")
    if np.isnan(points).any():
        raise PortcheckError("x must be a number, not NaN.")
    largest = float(lambdas.max())
    scaled = lambdas[lambdas > 0] / largest
    with np.errstate(over="ignore"):  # an infinite point has a tail like any other
        flat = points.ravel() / largest
    size = max(_BATCH_WEIGHTS // len(scaled), 1)
    parts = [tails_of(flat[at : at + size], scaled[None]) for at in range(0, len(flat), size)]
    tails = np.concatenate([flat[:0], *parts]).reshape(points.shape)
    return float(tails) if points.ndim == 0 else tails


def tails_of(x: Array, weights: Array, stride: int = 1) -> Array:
    """Invert the transform at each x, for a row of weights whose largest is one.

    It works on the smaller of the two tails. A `stride` of 4 thins the nodes, and keeps 4 digits.
    """
    mean = weights.sum(axis=1)
    # By Chernoff's bound, the tail beyond the second limit underflows.
    inside = (x > 1 / _FAR**2) & (x < 3000 + 2 * math.log(2) * mean)
    outside, x = (x < 1).astype(float), np.where(inside, x, mean)
    upper = x >= mean
    centre, curvature = _saddle(x, weights, upper)
    width = 1 / np.sqrt(curvature)
    s = centre[:, None] + width[:, None] * _PATH[::stride]
    # The logarithm of 1 - 2 w s, in real arithmetic, which is several times faster.
    doubled = 2 * weights[:, :, None]
    real, imaginary = 1 - doubled * s.real[:, None], -doubled * s.imag[:, None]
    size = np.log(real**2 + imaginary**2).sum(axis=1)
    exponent = -0.25 * size - 0.5j * np.arctan2(imaginary, real).sum(axis=1) - s * x[:, None]
    integral = stride * width / math.pi * (np.exp(exponent) / s @ _VELOCITY[::stride]).imag
    return np.where(inside, np.clip(integral + ~upper, 0.0, 1.0), outside)


def _saddle(x: Array, weights: Array, upper: Array) -> tuple[Array, Array]:
    """Minimise K(s) - s x - log|s| on one side of zero; return the minimiser and the curvature."""
    low = np.where(upper, 0.0, -(weights.shape[1] / 2 + 1) / x)
    high = np.where(upper, 0.5, -1 / x)
    # In the upper tail this is the minimiser if all weights are one, or else a little short of it.
    s = np.where(upper, np.maximum(0.5 - weights.sum(axis=1) / (2 * x), 0.25), (low + high) / 2)
    for _ in range(200):
        terms = weights / (1 - 2 * weights * s[:, None])
        slope = terms.sum(axis=1) - x - 1 / s
        curvature = 2 * (terms * terms).sum(axis=1) + 1 / s**2
        moving = slope**2 >= 1e-2 * curvature  # any nearby crossing gives the same integral
        if not moving.any():
            break
        low, high = np.where(slope > 0, low, s), np.where(slope > 0, s, high)
        newton = s - slope / curvature
        s = np.where(
            moving, np.where((low < newton) & (newton < high), newton, (low + high) / 2), s
        )
    return s, curvature
