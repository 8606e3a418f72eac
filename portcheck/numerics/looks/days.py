"""Search many sets of days for those on which a series departs from its model.

A set's regressor is the model's inverse filter applied to its days. Its score is the sum of the
pulse scores on those days, which one reverse pass of the filter gives for every day at once.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from portcheck.numerics import Array
from portcheck.numerics.correlations import convolve, dot
from portcheck.numerics.ranks import clipping_limit, normal_scores

# The parts of the significance level that go to the clearest rule, to the second, and so on.
_WEIGHTS = (0.5, 0.2, 0.15, 0.15)
# A regressor with less than this part of its sum of squares left is in the model already.
_ABSORBED = 1e-3
# Values count as tied within this many errors of their fitted centre.
_TIED_ERRORS = 3.0


def pulse_scores(values: Array, response: Array) -> Array:
    """Multiply values by the response to a pulse at each time, along the last axis."""
    return convolve(values[..., ::-1], response)[..., ::-1]


def ranked_within(values: Array, groups: Array, parameters: int) -> Array:
    """Return normal scores, after giving each group the same centre and spread.

    Those come from clipped values: the median of counts jumps from one value to the next by chance.
    Groups that differ in shape still differ in their mean score, which is taken out.
    `parameters` counts those that were fitted to give the values.
    """
    members = [groups == group for group in np.unique(groups)]
    least_spread = 0.1 * np.abs(values).mean(axis=-1, keepdims=True) + np.finfo(float).tiny
    standardised = np.empty(values.shape)
    for member in members:
        own = values[..., member]
        deviations = own - np.median(own, axis=-1, keepdims=True)
        limit = clipping_limit(deviations)
        clipped = np.clip(deviations, -limit, limit)
        centre = clipped.mean(axis=-1, keepdims=True)
        spread = np.abs(clipped - centre).mean(axis=-1, keepdims=True)
        standardised[..., member] = (deviations - centre) / np.maximum(spread, least_spread)
    error = math.sqrt((parameters + len(members)) / len(groups))
    scores = normal_scores(standardised, _TIED_ERRORS * error)
    for member in members:
        scores[..., member] -= scores[..., member].mean(axis=-1, keepdims=True)
    return scores


def clearest_rules(scores: Array, rules: Any) -> tuple[Array, ...]:
    """Test whether any rule's days have unusual normal scores; also return the best, and its z^2.

    `rules` is a sparse matrix of rules by days. Of M rules with disjoint days, the number whose
    p-value is below p is nearly Poisson with the mean M p. That gives a p-value for each of the
    first few, since many holidays share the extreme ranks and no one of them need stand out.
    """
    left = scores.reshape(-1, scores.shape[-1]).copy()
    counts, found, pvalues = np.diff(rules.indptr), [], []
    for order, weight in enumerate(_WEIGHTS, 1):
        squares = np.square(rules @ left.T).T / counts
        found.append((best := squares.argmax(axis=1), square := squares.max(axis=1)))
        pvalues.append(special.gammainc(order, len(counts) * special.chdtrc(1, square)) / weight)
        taken = np.pad(rules[best].toarray() > 0, [(0, 0), (1, 1)])
        left[taken[:, :-2] | taken[:, 1:-1] | taken[:, 2:]] = 0.0  # the filter ties neighbours
    pvalue = -np.expm1(-np.min(pvalues, axis=0))
    return tuple(each.reshape(scores.shape[:-1]) for each in (pvalue, *found[0]))


def stepwise(
    columns: Array,
    values: Array,
    bars: Array,
    holds: Callable[[int, Array, float], bool],
    most: int,
) -> list[int]:
    """Choose columns in turn while one's squared t ratio exceeds its bar, then drop the redundant.

    `holds` may refuse a column, given the residuals over their deviation and the column's length.
    """
    whole, rest, left = dot(columns, columns), columns.copy(), values.copy()
    open_, chosen, count = whole > 0, list[int](), np.count_nonzero(values)
    while len(chosen) < most:
        squares, variance = dot(rest, rest), left @ left / (count - len(chosen))
        open_ &= squares > _ABSORBED * whole
        ratios = np.square(rest @ left) / np.where(open_, squares * variance, np.inf)
        # Of columns that are the same, rounding must not decide which is first.
        excess = np.where(ratios > bars, ratios * (1 - 1e-9 * np.arange(len(bars))) - bars / 2, 0)
        if not excess[best := int(excess.argmax())] > 0:
            break
        open_[best] = False
        if holds(best, left / np.sqrt(variance), np.sqrt(squares[best])):
            unit = rest[best] / np.sqrt(squares[best])
            rest, left = rest - np.outer(rest @ unit, unit), left - (left @ unit) * unit
            chosen.append(best)
    while chosen:
        inverse = np.linalg.inv(columns[chosen] @ columns[chosen].T)
        sizes = inverse @ columns[chosen] @ values
        variance = np.sum(np.square(values - sizes @ columns[chosen])) / (count - len(chosen))
        margins = np.square(sizes) / np.diag(inverse) - variance * bars[chosen]
        if margins.min() >= 0:
            break
        del chosen[margins.argmin()]
    return chosen
