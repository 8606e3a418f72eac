"""Tell an isolated event from what heavy tails, clustering or correlation would give anyway."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from portcheck.numerics import Array
from portcheck.numerics.arma import divide
from portcheck.numerics.correlations import at_times, dot
from portcheck.numerics.events.scan import BREAK, SHIFT, WEIGHTS, Design, Found, search_bound

# Degrees of freedom of the t distributions, evenly spaced in their reciprocal.
_FREEDOM = 1 / np.linspace(0.005, 0.5, 23)
_BINS_PER_E, _SCALE_STEPS = 20, 12
# The rows on each side of a shock that tell the volatility around it.
_REACH = 10
# Correlations are raised by this factor, so that one of 0.8 counts as a unit root.
_PERSISTENCE = 1.25
# A variance with more breaks than this wanders, as it does where volatility clusters.
_MOST_ISOLATED_BREAKS = 2


def fit_tails(values: Array) -> tuple[Array, Array]:
    """Fit a t distribution for each of `_FREEDOM`; return their scales and relative likelihoods."""
    sizes = np.abs(values)
    typical = sizes.mean()
    bins = np.log(np.maximum(sizes / typical, np.exp(-3))) * _BINS_PER_E
    bins = (bins - bins.min()).astype(int)
    counts = np.bincount(bins)
    squares = np.bincount(bins, np.square(sizes / typical))[counts > 0] / counts[counts > 0]
    counts, freedom = counts[counts > 0], _FREEDOM[:, None]
    variance = np.ones(freedom.shape)
    for _ in range(_SCALE_STEPS):
        weights = counts / (freedom * variance + squares)
        variance = (weights @ squares / weights.sum(axis=1))[:, None]
    logliks = len(values) * (-special.betaln(freedom / 2, 0.5) - np.log(freedom * variance) / 2)
    logliks = logliks - (freedom + 1) / 2 * np.log1p(squares / freedom / variance) @ counts[:, None]
    likelihoods = np.exp(logliks - logliks.max())[:, 0]
    return typical * np.sqrt(variance[:, 0]), likelihoods / likelihoods.sum()


def isolated(found: Found, design: Design, alpha: float) -> Array:
    """Test each kept event again, against the shocks that are left beside it; (series, step).

    Weaker events count among those shocks. Where a weaker one is isolated, so are the stronger.
    """
    flags, counts = np.zeros(found.kept.shape, dtype=bool), found.kept.sum(axis=1)
    for count in np.unique(counts[counts > 0]).tolist():
        if BREAK in design.kinds and count > _MOST_ISOLATED_BREAKS:
            continue
        series = np.flatnonzero(counts == count)
        steps = np.nonzero(found.kept[series])[1].reshape(-1, count)
        flags[series[:, None], steps] = _isolated(found.take(series), design.take(series), alpha)
    shifts = flags & (found.kinds == SHIFT)
    for one in np.flatnonzero(shifts.any(axis=1))[:, None]:
        if _is_trend(found.take(one), design.take(one)):
            flags[one] &= ~shifts[one]
    return flags


def _isolated(found: Found, design: Design, alpha: float) -> Array:
    """Flag the isolated among the kept events, of which each series has as many."""
    count, length = found.residuals.shape
    kinds, sizes = (part[found.kept].reshape(count, -1) for part in (found.kinds, found.sizes))
    rows = np.nonzero(np.broadcast_to(design.weights > 0, (count, length)))[1].reshape(count, -1)
    others = at_times(found.residuals, rows)
    columns = at_times(found.columns[found.kept].reshape(count, -1, length), rows)
    units, triangle = np.linalg.qr(columns.swapaxes(1, 2))
    scores = dot(triangle, sizes[:, None])
    positions = np.searchsorted(design.kinds, kinds)
    dates, spacing = (np.take_along_axis(part, positions, 1) for part in design.geometry[1:])
    passes = np.zeros(kinds.shape, dtype=bool)
    for index in reversed(range(kinds.shape[1])):
        unit, score = units[..., index], np.abs(scores[:, index])
        levels = alpha * WEIGHTS[kinds[:, index]]
        is_small = partial(_is_small, dates[:, index], spacing[:, index], levels)
        if BREAK in design.kinds:
            tail = _tail_in_variance(score, others)
        else:
            tail = _tail_in_mean(score, unit, others, index + 1, is_small)
        # Where most shocks are equal, the events are all the noise, unless there is only one.
        spread = np.median(np.abs(others - np.median(others, axis=1, keepdims=True)), axis=1)
        tail[spread <= 1e-6 * score] = 0.5 if kinds.shape[1] > 1 else 0.0
        passes[:, index] = is_small(tail)
        others = others + scores[:, index, None] * unit
    return np.logical_or.accumulate(passes[:, ::-1], axis=1)[:, ::-1]


def _is_small(dates: Array, spacing: Array, levels: Array, tail: Array) -> Array:
    """Say where a tail is significant, as the best of so many dates."""
    return search_bound(tail, dates, spacing) <= levels


def _neighbours(values: Array) -> Array:
    """Return the sum of the values within `_REACH` rows of each, less its own."""
    sums = np.cumsum(np.pad(values, [(0, 0), (_REACH + 1, _REACH)]), axis=1)
    return sums[:, 2 * _REACH + 1 :] - sums[:, : -2 * _REACH - 1] - values


def _local_scales(shocks: Array) -> Array:
    """Predict the size of each shock from its neighbours', relative to the mean size."""
    sizes = np.abs(shocks) / np.abs(shocks).mean(axis=1, keepdims=True) - 1
    near = _neighbours(sizes) / (2 * _REACH)
    slope = dot(sizes, near) / np.maximum(dot(near, near), np.finfo(float).tiny)
    return 1 + slope.clip(0, 0.9)[:, None] * near


def _carried_variance(unit: Array, others: Array, fitted: int) -> Array:
    """Return the factor by which the others' correlation raises the variance of a weighted sum."""
    r = dot(others[:, 1:], others[:, :-1]) / dot(others, others)
    # A fitted mean lowers a correlation by (1 + 3 r) / n; an event chosen by a search, thrice that.
    r += (1 + 3 * r) * (1 + 3 * fitted) / others.shape[1]
    r = np.nan_to_num(_PERSISTENCE * r).clip(-0.9, 0.999)
    innovations = others[:, 1:] - r[:, None] * others[:, :-1]
    weights = divide(np.column_stack([np.ones(len(r)), -r]), unit[:, ::-1])
    return np.maximum(
        dot(weights, weights) * dot(innovations, innovations) / dot(others, others), 1
    )


def _tail_in_mean(
    score: Array, unit: Array, others: Array, fitted: int, is_small: Callable[[Array], Array]
) -> Array:
    """Return the chance of so large a sum of shocks like the others, weighted by `unit`.

    For speed, the tails are fitted only where a lower bound on that chance `is_small`.
    """
    others = others - others.mean(axis=1, keepdims=True)
    local = _local_scales(others)
    others, score = others / local, score / np.linalg.norm(unit * local, axis=1)
    score = score / np.sqrt(_carried_variance(unit, others, fitted))
    # This is one for a single shock, and near zero for a sum of many, which is nearly normal.
    single = np.sum(unit**4, axis=1).clip(max=1)
    normal_variance = (1 - single) * np.mean(np.square(others), axis=1)
    tail = special.ndtr(-score / np.sqrt(normal_variance))
    for series in np.flatnonzero(is_small(tail)):
        scales, likelihoods = fit_tails(np.delete(others[series], np.abs(unit[series]).argmax()))
        variances = single[series] * np.square(scales) + normal_variance[series]
        freedom = 1 / (single[series] / _FREEDOM + 1 / others.shape[1])
        # The geometric mean allows for doubt about the tails, without letting the heaviest decide.
        tails = special.stdtr(freedom, -score[series] / np.sqrt(variances))
        tail[series] = np.prod(tails**likelihoods)
    return tail


def _tail_in_variance(score: Array, others: Array) -> Array:
    """Return the chance of so large a step in sizes that cluster as the others do."""
    count, variance = others.shape[1], np.mean(np.square(others), axis=1)
    carried = 1 + np.mean(others * _neighbours(others), axis=1) / variance
    # Where volatility clusters, it does so far beyond these few neighbours.
    carried = np.where(carried > 1 + 2 * np.sqrt(4 * _REACH / count), carried**3, carried)
    return special.stdtr(count / _REACH, -score / np.sqrt(variance * np.maximum(carried, 1.0)))


def _is_trend(found: Found, design: Design) -> bool:
    """Say whether a straight line does as well as the level shifts, by Schwarz's criterion."""
    left, basis, shifts = found.residuals[0], design.basis[0], found.kinds[0] == SHIFT
    line = design.weights[0] * np.linspace(-1, 1, len(left))
    rest = line - basis @ line @ basis
    if rest @ rest < 1e-6 * (line @ line):
        return False
    whole = left + (shifts * found.sizes[0]) @ found.columns[0]
    # Each shift has a size and a date, and the line has a slope.
    charge = design.nobs ** ((2 * np.sum(shifts & found.kept[0]) - 1) / design.nobs)
    return bool(whole @ whole - (rest @ whole) ** 2 / (rest @ rest) < charge * (left @ left))
