"""The null distribution of sums of influence terms, in small samples and under heavy tails.

A look's statistic is Q = sum_k w(k) z(k)^2, where z = sum_t a(t) and a(t) = psi(t) / sqrt(n). Its
first three cumulants are worked out for the sample at hand, and a shifted gamma with those
cumulants gives the tail. Leading axes run over series or draws.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from portcheck.numerics import Array
from portcheck.numerics.correlations import dot
from portcheck.numerics.tails import tails_of

# Below this p-value the gamma's tail is too thin for unequal weights.
_FAR = 0.01
# A sum with less variance than this is one that the fit has fixed.
_FIXED = 1e-8
_MOST_SHAPE = 1e6


@dataclass(eq=False)
class Sums:
    """The sums z of k columns of influence terms, with what their null distribution needs.

    Attributes
    ----------
    total : ndarray
        z, from the products themselves.
    covariance : ndarray
        S, the covariance of z.
    terms : callable or None
        Yields chunks of a(t), columns by time, each with its square. With them the null is that
        the signs of the terms are random, so that only a martingale difference is assumed.
    excess : tuple of ndarray
        Under independence, what the skewness and tails of the products add to the second and
        third cumulants of each z^2.
    projected : ndarray or None
        z from the terms. It differs from `total` by the error of the optimiser, which matters
        where the fit leaves a column little variance.
    backup : (ndarray, Sums) or None
        Which series need a second opinion, and the sums that give it. The larger p-value counts.
    """

    total: Array
    covariance: Array
    terms: Callable[[], Iterable[tuple[Array, Array]]] | None = None
    excess: tuple[Array, ...] = ()
    projected: Array | None = None
    backup: tuple[Array, "Sums"] | None = None

    def discounted(self, factor: Array | float) -> "Sums":
        """Return the sums times a factor for each series, with the same null."""
        column = np.asarray(factor)[..., None]
        if (column == 1).all():
            return self
        sums = replace(self, total=column * self.total)
        if self.projected is not None:
            sums.projected = column * self.projected
        if self.backup is not None:
            needed, other = self.backup
            sums.backup = needed, other.discounted(factor)
        return sums

    def together(self, weights: Array, null: Array | None = None) -> tuple[Array, Array]:
        """Return Q over the first columns, and its p-value; NaN if the fit fixes them all.

        `null` gives the null other weights, for fitted coefficients whose effect is unknown.

        With h(t) = a(t)' W a(t) and M = W^(1/2) S W^(1/2), random signs give Q the cumulants
        tr M, 2 (tr M^2 - sum h^2) and 8 (tr M^3 - 3 sum h a' W S W a + 2 sum h^3).
        """
        statistic = np.square(self.total[..., : len(weights)]) @ weights
        kept = weights if null is None else null
        count, roots = len(kept), np.sqrt(kept[:, None] * kept)
        form = self.covariance[..., :count, :count] * roots
        diagonal = form.diagonal(0, -2, -1)
        second, third = _inner(form, form), _inner(form @ form, form)
        for terms, squares in self.terms() if self.terms else ():
            terms, own = terms[..., :count, :], kept @ squares[..., :count, :]
            weighted = (terms * own[..., None, :]) @ terms.swapaxes(-1, -2)
            second = second - dot(own, own)
            third = third - 3 * _inner(weighted * roots, form)
            third = third + 2 * dot(own * own, own)
        second, third = 2 * second, 8 * third
        if self.excess:
            second = second + self.excess[0] * dot(diagonal, diagonal)
            third = third + self.excess[1] * dot(diagonal * diagonal, diagonal)
        pvalue = gamma_tail(statistic, diagonal.sum(axis=-1), second, third)
        if count > 1 and (far := pvalue < _FAR).any():
            pvalue[far] = _far_tail(statistic[far], pvalue[far], form[far])
        if self.backup is not None:
            needed, other = self.backup
            pvalue = np.where(needed, np.fmax(pvalue, other.together(weights, null)[1]), pvalue)
        return statistic, pvalue

    @cached_property
    def ratios(self) -> Array:
        """Each column's z^2 over its own variance; zero if the fit fixes it."""
        total = self.total if self.projected is None else self.projected
        return total * total / self._variances

    @cached_property
    def _variances(self) -> Array:
        variances = self.covariance.diagonal(0, -2, -1)
        return np.where(variances > _FIXED, variances, np.inf)

    def alone(self, index: Array | int = 0) -> tuple[Array, Array]:
        """Return the ratio of one column, which may differ by series, and its p-value."""
        statistic, inverse = pick(self.ratios, index), 1 / pick(self._variances, index)
        second, third = np.asarray(2.0), np.asarray(8.0)
        for _, squares in self.terms() if self.terms else ():
            own = pick(squares, index, self.total.ndim - 1)
            fourth = dot(own, own) * inverse**2
            second = second - 2 * fourth
            third = third - 24 * fourth + 16 * dot(own * own, own) * inverse**3
        if self.excess:
            second, third = second + self.excess[0], third + self.excess[1]
        pvalue = gamma_tail(statistic, 1.0 * (inverse > 0), second, third)
        if self.backup is not None:
            needed, other = self.backup
            pvalue = np.where(needed, np.fmax(pvalue, other.alone(index)[1]), pvalue)
        return statistic, pvalue


def pick(values: Array, index: Array | int, axis: int | None = None) -> Array:
    """Take one column, or one for each series, from the axis after the leading ones."""
    axis = values.ndim - 1 if axis is None else axis
    if np.ndim(index):
        return values[*np.indices(values.shape[:axis], sparse=True), index]
    return values[*[slice(None)] * axis, index]


def product_excess(now: Array, past: Array) -> tuple[Array, Array]:
    """Return `Sums.excess` for the products of two independent standardised series.

    With c3, c4 and c6 the cumulants of z, those of z^2 exceed a chi-square's by c4 and by
    12 c4 + 10 c3^2 + c6. Each c comes from the moments of the two factors.
    """
    count, moments = now.shape[-1], []
    for values in (now,) if now is past else (now, past):
        square = values * values
        cube = square * values
        moments.append([dot(square, values), dot(square, square), dot(cube, cube)])
    m3, m4, m6 = np.array(moments[0]) * np.array(moments[-1]) / count**2
    c4 = (m4 - 3) / count
    c6 = (m6 - 15 * m4 - 10 * m3**2 + 30) / count**2
    return c4, 12 * c4 + 10 * m3**2 / count + c6


def _inner(left: Array, right: Array) -> Array:
    return dot(*(each.reshape(*each.shape[:-2], -1) for each in (left, right)))


def gamma_tail(
    x: Array, mean: Array | float, variance: Array | float, third: Array | float
) -> Array:
    """Return the tail of the shifted gamma with these cumulants; NaN where the mean is nil."""
    mean = np.where(mean > _FIXED, mean, np.nan)
    variance = np.maximum(variance / mean**2, _FIXED)
    shape = 4 / np.maximum(np.maximum(third / mean**3, 0) ** 2 / variance**3, 4 / _MOST_SHAPE)
    index = shape + (x / mean - 1) * np.sqrt(shape / variance)
    return np.asarray(special.gammaincc(shape, np.maximum(index, 0)))


def _far_tail(x: Array, pvalue: Array, form: Array) -> Array:
    """Correct gamma tails by as much as the limit's gamma differs from the limit itself."""
    weights = np.maximum(np.linalg.eigvalsh(form), 0)
    variance, third = 2 * np.sum(weights**2, axis=1), 8 * np.sum(weights**3, axis=1)
    shape = 4 * variance**3 / third**2
    moved = (special.gammainccinv(shape, pvalue) - shape) * np.sqrt(variance / shape)
    x = np.where(pvalue > 0, weights.sum(axis=1) + moved, x)
    return np.minimum(tails_of(x / weights[:, -1], weights / weights[:, -1:], stride=4), _FAR)


def combine(pvalues: Array, counted: Array) -> Array:
    """Combine p-values along the last axis by Cauchy's rule (Liu and Xie, 2020).

    NaN drops out with its share. A p-value counts as at most 0.9, so that none can veto the rest.
    """
    ran = ~np.isnan(pvalues)
    counted = np.where(ran, counted, 0.0)
    cauchy = 1 / np.tan(np.pi * np.clip(np.where(ran, pvalues, 0.5), 1e-305, 0.9))
    combined = np.arctan2(counted.sum(axis=-1), dot(counted, cauchy)) / np.pi
    count = ran.sum(axis=-1)
    return np.where(count > 1, combined, np.fmax.reduce(pvalues, axis=-1))
