"""Tests of a mean and of a count, for forecast errors that share shocks with their neighbours."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from portcheck.numerics import Array
from portcheck.numerics.correlations import dot


def cosine_terms(products: Array, span: int) -> Array:
    """Return each row's sum over the root of n, and then its projections on slow cosines.

    If products `span` rows apart are uncorrelated, these are nearly independent and of one
    variance, as in the equal-weighted cosine estimator of Lazarus, Lewis, Stock and Watson (2018).
    There are n / (2 span) cosines, each scaled up by as much as the spectrum of a moving sum of
    `span` shocks falls at its frequency. Without overlap there are n - 1, which gives the t test.
    """
    count = products.shape[-1]
    orders = np.arange(count if span == 1 else count // (2 * span) + 1)
    frequencies = orders / (2 * count)
    fall = np.sinc(span * frequencies) / np.sinc(frequencies)
    return fft.dct(products, norm="ortho")[..., orders] / fall


def mean_test(terms: Array) -> tuple[float, float]:
    """T test of a zero mean, with a cosine estimate of the long-run variance; F and its p-value.

    The null is invariant to rotations of the columns, so the first's squared norm is v' G v, with G
    their Gram matrix and v uniform on the sphere. A beta distribution between G's extreme
    eigenvalues, with the same mean and variance, gives the tail. For one row it is Student's.
    """
    count, values = terms.shape[1], np.square(np.linalg.svd(terms, compute_uv=False))
    total, first = values.sum(), float(terms[:, 0] @ terms[:, 0])
    low = values[-1] if len(values) == count else 0.0
    if count < 2 or not (width := values[0] - low) > 0:
        return math.nan, math.nan
    mean = (total / count - low) / width
    variance = 2 * (values @ values - total**2 / count) / (count * (count + 2) * width**2)
    size = mean * (1 - mean) / variance - 1
    beyond = min(max(values[0] - first, 1e-15 * width) / width, 1.0)
    ratio = (count - 1) * first / max(total - first, 1e-15 * total)
    return ratio, float(special.betainc((1 - mean) * size, mean * size, beyond))


def design_effect(errors: Array, missed: Array, rate: float, span: int) -> float:
    """Return the factor, from 1 to `span`, by which overlap raises the variance of a count.

    It sums the autocorrelations of the misses below lag `span`. Few misses show little of those, so
    they are also derived from the errors', as for normal errors that miss at this `rate` (Owen,
    1956). The larger sum is used.
    """
    count, lags = len(errors), np.arange(1, min(span, len(errors)))
    if not len(lags):
        return 1.0
    both = np.array([np.clip(np.nan_to_num(errors), -2, 2), missed])
    both -= both.mean(axis=1, keepdims=True)
    products = np.transpose([dot(both[:, lag:], both[:, :-lag]) for lag in lags])
    rho, seen = products / np.maximum(dot(both, both), 1e-300)[:, None]
    slope, cut = np.sqrt((1 - rho) / (1 + rho)), special.ndtri(1 - rate / 2)
    together = 2 * rate - 4 * (special.owens_t(cut, slope) + special.owens_t(cut, 1 / slope))
    derived = (1 - lags / count) * (together - rate**2) / (rate * (1 - rate))
    return float(np.clip(1 + 2 * max(derived.sum(), seen.sum()), 1, span))


def binomial_tail(count: ArrayLike, trials: int, rate: ArrayLike, effect: float = 1.0) -> Array:
    """Return the chance of `count` or more. A design `effect` divides the count and the trials."""
    scaled = np.divide(count, effect)
    tail = special.betainc(np.maximum(scaled, 1e-9), trials / effect - scaled + 1, rate)
    return np.where(scaled > 0, tail, 1.0)


def memory(values: Array, span: int) -> int:
    """Return `span`, or the longer one whose moving sum has the long-run variance of `values`.

    That variance is taken from an AR(1). The result leaves at least eight cosines.
    """
    centred = values - values.mean()
    rho = centred[1:] @ centred[:-1] / max(centred @ centred, 1e-300)
    return max(span, min(round((1 + rho) / (1 - rho)), len(values) // 16))
