"""Variance breaks, found as steps in the absolute shocks.

Arrays are (series, time). The flags of the `tested` rows may have one row that all series share.
"""

import numpy as np

from portcheck.numerics import Array
from portcheck.numerics.events.scan import (
    BREAK,
    MOST_BREAKS,
    SHIFT,
    Design,
    Found,
    charge,
    of_series,
    plain_design,
    search,
)

# A shock is cut off at this many standard deviations: of the series, and of its own spell.
_LARGEST_SIZE, _LARGEST_IN_SPELL = 3.0, 3.5
# The likelihood may move a break by this many rows.
_REACH = 9
_LEAST_VARIANCE = 1e-6


def break_design(tested: Array) -> Design:
    """Return the design of steps in the sizes of the shocks."""
    return plain_design(1.0 * tested, tested, (BREAK,))


def variance_breaks(found: Found, design: Design, alpha: float) -> tuple[Found, Array]:
    """Return the breaks in what events in the mean have left, and each row's relative variance."""
    tested, length = design.observed, design.observed.shape[1]
    breaks = search(_shock_sizes(found, tested, design.nobs), design, alpha)
    variances = np.ones(found.residuals.shape)
    series = np.flatnonzero(breaks.kept.any(axis=1))
    if not len(series):
        return breaks, variances
    tested = np.broadcast_to(of_series(tested, series), (len(series), length))
    passing = found.sizes[series] * (found.kinds[series] != SHIFT)
    shocks = found.residuals[series] + np.einsum("sk,skt->st", passing, found.columns[series])
    squares = np.square(shocks / np.abs(shocks).mean(axis=1, keepdims=True))
    rows = np.where(breaks.kept[series], breaks.rows[series], length)
    rows = _redated(rows, squares, _spell_variances(rows, squares, tested), tested)
    breaks.rows[series] = np.minimum(rows, length - 1)
    variances[series] = _spell_variances(rows, squares, tested)
    return breaks, variances


def breaks_stand(
    plain: Found, weighted: Found, breaks: Array, variances: Array, tested: Array, alpha: float
) -> Array:
    """Say where so many breaks explain the shocks better than the events that they displace.

    `plain` and `weighted` are the events in the mean without and with the breaks' `variances`.
    """
    nobs, tiny = int(tested[0].sum()), np.finfo(float).tiny
    before, after = (np.square(each.residuals).sum(axis=1) + tiny for each in (plain, weighted))
    displaced = plain.kept.sum(axis=1) - weighted.kept.sum(axis=1)
    gain = nobs * (np.log(before) - np.log(after)) - np.sum(np.log(variances) * tested, axis=1)
    return (displaced <= 0) | (gain > (breaks - displaced) * charge(nobs, alpha))


def _shock_sizes(found: Found, tested: Array, nobs: int) -> Array:
    """Return the root of each absolute shock, which is nearly normal.

    An outlier or a temporary change counts as one large shock, as it may belong to a wild stretch.
    """
    sizes = np.abs(found.residuals)
    largest = _LARGEST_SIZE * np.sqrt(np.einsum("st,st->s", sizes, sizes) / nobs)
    series, steps = np.nonzero(found.kept & (found.kinds != SHIFT))
    sizes[series, found.rows[series, steps]] = np.inf
    return np.sqrt(np.minimum(sizes, largest[:, None])) * tested


def _spell_variances(rows: Array, squares: Array, tested: Array) -> Array:
    """Return the variance of the spell between breaks that each row lies in."""
    passed = (rows[:, :, None] <= np.arange(tested.shape[1])).sum(axis=1)
    spells = passed + (MOST_BREAKS + 1) * np.arange(len(rows))[:, None]
    counted = spells[tested]
    counts = np.maximum(np.bincount(counted, minlength=spells.max() + 1), 1)

    def means(values: Array) -> Array:
        return (np.bincount(counted, values[tested], len(counts)) / counts)[spells]

    # The start is right for normal shocks, and no outlier can move it far.
    variances = 2 * np.exp(np.euler_gamma + means(np.log(squares + _LEAST_VARIANCE**2)))
    for _ in range(4):
        variances = means(np.minimum(squares, _LARGEST_IN_SPELL**2 * variances))
    return np.maximum(variances, _LEAST_VARIANCE * variances.max(axis=1, keepdims=True))


def _redated(rows: Array, squares: Array, variances: Array, tested: Array) -> Array:
    """Move each break to the likeliest row nearby: least squares dates it inside the wild spell."""
    series, steps = np.nonzero(rows < tested.shape[1])
    own, series = rows[series, steps, None], series[:, None]
    window = np.clip(own + np.arange(-_REACH, _REACH + 1), 0, tested.shape[1] - 1)
    before, after = variances[series, own - 1], variances[series, own]
    near = np.minimum(squares[series, window], _LARGEST_IN_SPELL**2 * np.maximum(before, after))
    gains = (np.log(before / after) + near * (1 / before - 1 / after)) * tested[series, window]
    logliks = np.cumsum(gains[:, ::-1], axis=1)[:, ::-1]
    # A break stays nearer to where it was than to any other, so that they keep their order.
    nearest = np.abs(window[:, :, None] - rows[series]).argmin(axis=2) == steps[:, None]
    best = np.where(tested[series, window] & nearest, logliks, -np.inf).argmax(axis=1)
    moved = rows.copy()
    moved[series[:, 0], steps] = window[np.arange(len(best)), best]
    return moved
