"""Tests of a zero mean for forecast errors that share shocks with their neighbours."""

import math

import numpy as np
from scipy import fft, special

from portcheck.numerics import Array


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
