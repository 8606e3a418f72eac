"""Tests of a stated variance that hold their level under heavy tails and skewness."""

import math

import numpy as np
from scipy import special

from portcheck.numerics import Array
from portcheck.numerics.correlations import dot, lag_sums
from portcheck.numerics.looks.overlap import cosine_terms
from portcheck.numerics.looks.sums import gamma_tail
from portcheck.numerics.ranks import signs

# E|e| and E|e|^3 of a standard normal, and of a t(4) variable of unit variance.
_NORMAL = math.sqrt(2 / math.pi), math.sqrt(8 / math.pi)
_T4 = math.sqrt(0.5), math.sqrt(8)
# E|e| of a standardised lognormal variable.
_LOGNORMAL = 2 * math.erf(0.5 / math.sqrt(2)) / math.sqrt(math.e - 1)
# Shocks count as skewed if more than this fraction of them have one sign.
_SKEWED = 5 / 8
# The t test is liberal against a smaller variance, by about this factor under t(4) shocks.
_LIBERAL = 4.0


def log_variance_error(eta: Array, span: int) -> tuple[Array, Array]:
    """Return the sampling variance of the log mean square, and its degrees of freedom.

    The kurtosis of a sample runs low just when its variance does, so it counts only where it
    exceeds the normal's. Errors fewer than `span` rows apart may be correlated.
    """
    count, squares = eta.shape[-1], np.square(eta)
    squares = squares / squares.mean(axis=-1, keepdims=True)
    if span == 1:
        excess = np.maximum(dot(squares, squares) / count - 1, 2)
        return excess / count, 2 * count / excess**2
    terms = cosine_terms(squares, span)[1:]
    correlations = lag_sums(eta, eta, span - 1) / (eta @ eta)
    excess = max(np.mean(terms * terms), 2 * (1 + 2 * correlations @ correlations))
    return np.array(excess / count), np.array(len(terms))


def scale_pvalue(eta: Array, studentised: Array, count: float, estimation: float = 0.0) -> Array:
    """Two-sided p-value for a unit variance of the shocks along the last axis.

    A t test of the mean square fails on both sides: outliers inflate its standard error, and a
    sample that lacks its rare large values has a small variance and shows no tail. So each side
    is checked by the mean absolute shock as well.

    Parameters
    ----------
    eta : ndarray
        The standardised residuals.
    studentised : ndarray
        The two-sided p-value of that t test.
    count : float
        The number of independent shocks.
    estimation : float
        The sampling variance of the log of the stated variance, if other rows estimated it.
    """
    larger = np.minimum(studentised, 2 * _larger_variance(eta, count, estimation))
    smaller = np.maximum(_LIBERAL * studentised, 2 * _smaller_variance(eta, count))
    return np.where(np.square(eta).mean(axis=-1) > 1, larger, np.minimum(smaller, 1))


def _smaller_variance(eta: Array, count: float) -> Array:
    """Lower tail of the mean absolute shock under lognormal shocks; 0 unless they are skewed."""
    sides = signs(eta)
    majority = np.maximum((sides > 0).mean(axis=-1), (sides < 0).mean(axis=-1))
    error = math.sqrt((1 / _LOGNORMAL**2 - 1) / count)
    tail = special.ndtr(np.log(np.abs(eta).mean(axis=-1) / _LOGNORMAL) / error)
    return np.where(majority > _SKEWED, tail, 0.0)


def _larger_variance(eta: Array, count: float, estimation: float) -> Array:
    """Upper tail of the mean absolute shock: the larger of those under normal and t(4) shocks.

    Light tails raise the mean absolute shock, so the chi-square test must reject too.
    """

    def deflated(mean: Array, null: float, variance: float, elasticity: float) -> Array:
        """Shrink a mean toward its null value by as much as estimation widens its spread."""
        return null + (mean - null) / math.sqrt(
            1 + count * estimation * (elasticity * null) ** 2 / variance
        )

    squares = deflated(np.square(eta).mean(axis=-1), 1.0, 2.0, 1.0)
    pvalue = special.chdtrc(count, count * squares)
    for mean, cube in (_NORMAL, _T4):
        variance, third = 1 - mean**2, cube - 3 * mean + 2 * mean**3
        total = count * deflated(np.abs(eta).mean(axis=-1), mean, variance, 0.5)
        tail = gamma_tail(total, count * mean, count * variance, count * third)
        pvalue = np.maximum(pvalue, tail)
    # Far out, a sum of t(4) values is large because one of them is (Nagaev, 1969).
    largest = np.maximum(total - (count - 1) * mean, 0)
    return np.maximum(pvalue, np.minimum(2 * count * special.stdtr(4, -math.sqrt(2) * largest), 1))
