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
    tails = [_tail(point / largest, scaled) for point in points.ravel().tolist()]
    return tails[0] if points.ndim == 0 else np.reshape(tails, points.shape)


def _tail(x: float, weights: Array) -> float:
    """Invert the transform for weights of at most one, taking the smaller of the two tails."""
    if not 1 / _FAR**2 < x < _FAR:
        return float(x < 1)
    upper = x >= weights.sum()
    if upper and (x - 2 * math.log(2) * weights.sum()) / 4 > 750:  # Chernoff: it underflows
        return 0.0
    centre, curvature = _saddle(x, weights, upper)
    width = 1 / math.sqrt(curvature)
    s = centre + width * _PATH
    # The logarithm of 1 - 2 w s, in real arithmetic, which is several times faster.
    real, imaginary = 1 - np.outer(s.real, 2 * weights), np.outer(s.imag, -2 * weights)
    size, angle = (
        np.log(real**2 + imaginary**2).sum(axis=1),
        np.arctan2(imaginary, real).sum(axis=1),
    )
    exponent = -0.25 * size - 0.5j * angle - s * x
    integral = width / math.pi * float((np.exp(exponent) / s * _VELOCITY).imag.sum())
    return min(1.0, max(0.0, integral if upper else 1 + integral))


def _saddle(x: float, weights: Array, upper: bool) -> tuple[float, float]:
    """Minimise K(s) - s x - log|s| on one side of zero; return the place and the curvature."""
    low, high = (0.0, 0.5) if upper else (-(len(weights) / 2 + 1) / x, -1 / x)
    s = (low + high) / 2
    for _ in range(200):
        terms = weights / (1 - 2 * weights * s)
        slope = float(terms.sum()) - x - 1 / s
        curvature = 2 * float(terms @ terms) + 1 / s**2
        if slope**2 < 1e-4 * curvature:  # any nearby crossing gives the same integral
            break
        low, high = (low, s) if slope > 0 else (s, high)
        newton = s - slope / curvature
        s = newton if low < newton < high else (low + high) / 2
    return s, curvature
