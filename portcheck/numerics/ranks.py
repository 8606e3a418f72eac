"""Ranks, signs and normal scores that give values which are all but equal the same place.

Counts and rounded values are tied. In their residuals the ties are broken, by rounding and by the
error in the estimates, and the order that results says nothing of the series.
"""

import numpy as np
from scipy import special

from portcheck.numerics import Array

# Values that differ by less than this fraction of the mean size differ by rounding alone.
_ROUNDING = 1e-9
# Where values are clipped, in mean absolute deviations: 1.6 standard deviations of normal ones.
_CLIP = 2.0


def rounding_error(values: Array) -> Array:
    """Return the largest difference that rounding explains, for each row of values."""
    return _ROUNDING * np.abs(values).mean(axis=-1, keepdims=True)


def clipping_limit(deviations: Array) -> Array:
    """Return the size at which to winsorise each row of deviations from a centre."""
    return _CLIP * np.abs(deviations).mean(axis=-1, keepdims=True)


def signs(values: Array) -> Array:
    """Return the sign of each value; zero if it is within rounding of zero."""
    return np.sign(values) * (np.abs(values) > rounding_error(values))


def ranks(values: Array) -> Array:
    """Return each value's rank along the last axis, over their number. Ties share the mean rank."""
    count = values.shape[-1]
    places = np.arange(1, count + 1) / count
    return _mean_scores(values, places, rounding_error(values))


def normal_quantiles(count: int) -> Array:
    """Return the normal scores of `count` values without ties, in rising order."""
    return special.ndtri((np.arange(count) + 0.5) / count)


def normal_scores(values: Array, resolution: float) -> Array:
    """Return the normal quantile of each value's rank along the last axis.

    Values within `resolution` mean absolute deviations of each other count as tied, and each gets
    the mean score of those tied with it. That thins the tails of a sum of scores, so it may be
    taken as normal, with a variance of one for each score however little tied scores vary.
    """
    scores = normal_quantiles(values.shape[-1])
    deviations = values - values.mean(axis=-1, keepdims=True)
    means = _mean_scores(values, scores, resolution * np.abs(deviations).mean(axis=-1))
    # A mean over h standard deviations each way shrinks the scores of normal values by h^2 / 3.
    squared_reach = 2 / np.pi * resolution**2
    return means * (1 + squared_reach / 3)


def _mean_scores(values: Array, scores: Array, reach: Array) -> Array:
    """Give the sorted values their scores, and average those within `reach` of each value."""
    rows = values.reshape(-1, values.shape[-1])
    totals = np.append(0.0, np.cumsum(scores))
    means = np.empty(rows.shape)
    for row, own_means, own_reach in zip(rows, means, reach.ravel(), strict=True):
        order = row.argsort()
        ordered = row[order]
        first = np.searchsorted(ordered, ordered - own_reach, side="left")
        after = np.searchsorted(ordered, ordered + own_reach, side="right")
        own_means[order] = (totals[after] - totals[first]) / (after - first)
    return means.reshape(values.shape)
