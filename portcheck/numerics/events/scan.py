"""Search standardised residuals for outliers, level shifts, temporary changes and variance breaks.

An event in the mean is one more regressor: the model's inverse filter applied to a pulse that
decays at some rate (Chen and Liu, 1993). Arrays are (series, time), with zeros on untested rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from portcheck.numerics import Array
from portcheck.numerics.correlations import convolve, dot

KINDS = ("outlier", "level_shift", "temporary_change", "variance_break", "seasonal_shift", "spell")
OUTLIER, SHIFT, TEMPORARY, BREAK, SEASONAL, SPELL = range(6)
DECAYS = np.array([0.0, 1.0, 0.7, 1.0])
# Each shape until it has settled, and then a zero for the time before it.
_SHAPES = np.pad(DECAYS[:, None] ** np.arange(100), ((0, 0), (0, 1)))
# Each kind's part of the significance level. What is left over goes to level shifts, whose
# likelihood ratio has a longer tail in short samples once the dynamics are estimated beside them.
WEIGHTS = np.array([0.35, 0.25, 0.1, 0.15])
MOST_IN_MEAN, MOST_BREAKS = 15, 5
# An event with a bound below this may yet be significant: others may hide it, or a refit show it.
NEAR = 0.5
# The observed rows that each kind needs on either side, to be told from an outlier.
_MARGINS = np.array([0, 2, 2, 10])
# A sum of squares that has fallen to this part of itself is rounding error.
_NOTHING = 1e-12
# A regressor with less than this part of its sum of squares left is in the model already.
_ABSORBED = 1e-6
# The derivatives that are filtered together.
_BLOCK = 8


class Event(NamedTuple):
    """An event of one series. `extent` is the period of a seasonal shift, or a spell's length."""

    row: int
    kind: int
    size: float
    pvalue: float
    isolated: bool
    extent: int = 1


def shapes(kinds: Array, rows: Array, length: int) -> Array:
    """Return what each event of size one adds to the series."""
    since = np.arange(length) - rows[:, None]
    return _SHAPES[kinds[:, None], np.minimum(np.maximum(since, -1), _SHAPES.shape[1] - 2)]


@dataclass(frozen=True, eq=False)
class Design:
    """How events move the standardised residuals, and what the model has fitted already.

    Attributes
    ----------
    response : ndarray
        The change in the raw residuals from a pulse of one, lag by lag.
    weights : ndarray
        One over the standard deviation of each tested row, else 0; (series or 1, time).
    basis : ndarray
        Orthonormal derivatives of the mean, (series or 1, parameter, time).
    observed : ndarray
        The rows at which an event may begin, (series or 1, time).
    kinds : tuple of int
        The kinds to look for.
    exact : callable, optional
        For one series whose filter changes over time, as near its start or a gap, the filter
        itself. `response` then only finds the best date of each kind.
    """

    response: Array
    weights: Array
    basis: Array
    observed: Array
    kinds: tuple[int, ...] = (OUTLIER, SHIFT, TEMPORARY)
    exact: Callable[[Array], Array] | None = None

    @cached_property
    def nobs(self) -> int:
        """The number of tested rows."""
        return int(np.count_nonzero(self.weights[0]))

    def take(self, series: Array) -> "Design":
        """Return the design of some of the series."""
        arrays = self.weights, self.basis, self.observed
        weights, basis, observed = (of_series(values, series) for values in arrays)
        part = replace(self, weights=weights, basis=basis, observed=observed)
        vars(part)["geometry"] = tuple(of_series(values, series) for values in self.geometry)
        return part

    def columns(self, kinds: Array, rows: Array, series: Array) -> Array:
        """Return the regressor of one event for each of some series, off the basis."""
        return self.seen(shapes(kinds, rows, self.observed.shape[1]), series)

    def seen(self, effects: Array, series: Array) -> Array:
        """Return how rows of effects on the series move the residuals, off the basis."""
        moved = convolve(effects, self.response) if self.exact is None else self.exact(effects)
        return _off(moved * of_series(self.weights, series), of_series(self.basis, series))

    def products(self, values: Array, weights: Array) -> Array:
        """Multiply by the regressor of every kind and date, in one reverse pass for each kind."""
        from scipy.signal import lfilter

        pulses = convolve((values * weights)[..., ::-1], self.response)
        products = np.empty((*pulses.shape[:-1], len(self.kinds), pulses.shape[-1]))
        for index, decay in enumerate(DECAYS[list(self.kinds)]):
            if decay == 1:
                np.cumsum(pulses, axis=-1, out=products[..., index, ::-1])
            else:
                products[..., index, ::-1] = lfilter([1], [1, -decay], pulses) if decay else pulses
        return products

    @cached_property
    def geometry(self) -> tuple[Array, Array, Array]:
        """Each regressor's sum of squares off the basis; the dates open to each kind, and spacing.

        The sum is infinite where no event can begin. The spacing is the tangent of half the mean
        angle between the regressors of neighbouring dates.
        """
        length, kinds = self.observed.shape[1], np.array(self.kinds)
        moved = convolve(shapes(kinds, 0 * kinds, length), self.response)
        squared, lagged = np.square(self.weights)[:, None, ::-1], moved[:, 1:] * moved[:, :-1]
        whole = convolve(squared, np.square(moved))[..., ::-1]
        squares, cross = whole.copy(), convolve(squared, lagged)[..., -2::-1]
        for first in range(0, self.basis.shape[1], _BLOCK):
            fitted = self.products(self.basis[:, first : first + _BLOCK], self.weights[:, None])
            squares -= np.square(fitted).sum(axis=1)
            cross -= (fitted[..., 1:] * fitted[..., :-1]).sum(axis=1)
        before, margins = np.cumsum(self.observed, axis=1)[:, None] - 1, _MARGINS[kinds, None]
        inside = (before >= margins) & (before[..., -1:] - before + 1 >= margins)
        inside &= self.observed[:, None]
        inside = inside & ((self.weights[:, None] > 0) | (kinds[:, None] == OUTLIER))
        least = _ABSORBED * whole + _NOTHING * whole.max(axis=-1, keepdims=True)
        open_ = inside & (squares > least)
        squares = np.where(open_, squares, np.inf)
        cosines = np.abs(cross) / np.sqrt(squares[..., 1:] * squares[..., :-1])
        dates = open_.sum(axis=-1)
        # A date that follows a closed one counts as independent of all before it.
        angles = dot(np.arccos(np.minimum(cosines, 1.0)), open_[..., 1:])
        angles -= np.pi / 2 * (~open_[..., 0] & (dates > 0))
        return squares, dates, np.tan(np.maximum(angles, 0) / np.maximum(dates - 1, 1) / 2)

    def bounds(self, falls: Array, freedom: Array | int, series: Array) -> Array:
        """Bound each kind's p-value, given the relative fall in the sum of squares at its best."""
        tail = special.stdtr(freedom, -np.sqrt(freedom * np.maximum(falls, 0)))
        dates, spacing = (of_series(part, series) for part in self.geometry[1:])
        return search_bound(tail, dates, spacing) / WEIGHTS[list(self.kinds)]


def search_bound(tail: Array, dates: Array, spacing: Array) -> Array:
    """Bound the chance that any of many dates is as extreme as the one-sided `tail`.

    This is the bound of Hunter (1976) and Worsley (1982), ``2 Q(z) + 4 sum T(z, a)`` with Owen's T.
    T is concave in the angle between neighbours, so their mean angle may stand for them all.
    """
    return 2 * tail + 4 * np.maximum(dates - 1, 0) * special.owens_t(special.ndtri(tail), spacing)


def charge(nobs: int, alpha: float) -> float:
    """Return what an event costs in deviance: about the square of its critical value."""
    return 1.6 * np.log(nobs / alpha)


def of_series(values: Array, series: Array) -> Array:
    """Select some series from values that may be shared by all."""
    return values if len(values) == 1 else values[series]


def _off(values: Array, basis: Array) -> Array:
    """Take out of each series its part in an orthonormal basis."""
    return values - np.einsum("...k,...kt->...t", dot(basis, values[:, None]), basis)


class Path(NamedTuple):
    """A forward search: (series, step) arrays of the events in the order that they were found.

    Attributes
    ----------
    kinds, rows, pvalues : ndarray
        Each step's event. After the last step, the p-value is infinite.
    sums : ndarray
        The residual sum of squares before the first step, and after each.
    residuals, columns : ndarray
        The residuals, and each event's regressor (series, step, time), both off the basis.
    shifts : ndarray
        The row and the p-value of the likeliest level shift at each step, (series, step, 2).
    """

    kinds: Array
    rows: Array
    pvalues: Array
    sums: Array
    residuals: Array
    columns: Array
    shifts: Array

    def counts(self, alpha: float) -> Array:
        """Count the steps up to the last significant one, since events can hide each other."""
        return ((self.pvalues <= alpha) * np.arange(1, self.pvalues.shape[1] + 1)).max(axis=1)


def _falls(before: Array, total: Array, gains: Array) -> Array:
    return before / np.maximum(total - gains, _NOTHING * total + np.finfo(float).tiny) - 1


def forward(values: Array, design: Design, alpha: float, ceilings: Array | None = None) -> Path:
    """Fit the strongest event, then the strongest given that one, until none is near significance.

    `ceilings` are sums of squares that other parameters have reached with no event, with one, and
    so on. An event is credited only with what it gains on them.
    """
    (count, length), looked_for = values.shape, np.array(design.kinds)
    freedom = design.nobs - design.basis.shape[1]
    most = min(MOST_BREAKS if BREAK in design.kinds else MOST_IN_MEAN, design.nobs // 5)
    kinds, rows = np.zeros((2, count, most), dtype=int)
    pvalues, sums = np.full((count, most), np.inf), np.full((count, most + 1), np.inf)
    shifts = np.full((count, most, 2), np.inf)
    left = residuals = _off(values, design.basis)
    sums[:, 0] = dot(left, left)
    series = np.flatnonzero(sums[:, 0] > _NOTHING * dot(values, values))
    left, first = left[series], design.geometry[0]
    squares, taken = of_series(first, series), np.empty((len(series), 0, length))
    added, near = [], max(NEAR, alpha)
    for step in range(min(most, freedom // 4)):
        gains = design.products(left, of_series(design.weights, series))
        gains *= gains
        gains /= squares
        dates, total = gains.argmax(axis=-1), sums[series, step, None]
        gains = np.take_along_axis(gains, dates[..., None], axis=-1)[..., 0]
        before = total if ceilings is None else np.minimum(total, ceilings[step])
        bounds = design.bounds(_falls(before, total, gains), freedom - step - 1, series)
        rivals = None
        if design.exact is not None and (bounds < 4 * near).any():
            rivals = design.columns(looked_for, dates[0], series)
            rest = _off(rivals, taken)
            norms = dot(rest, rest)
            free = (gains > 0) & (norms > _ABSORBED * first[0, range(len(rivals)), dates[0]])
            gains = np.square(dot(rest, left)) / np.where(free, norms, np.inf)
            bounds = design.bounds(_falls(before, total, gains), freedom - step - 1, series)
        if SHIFT in design.kinds:
            shifts[series, step] = np.column_stack([dates[:, SHIFT], bounds[:, SHIFT]])
        lowest = bounds.min(axis=1)
        best = np.where(lowest > 1e-30, bounds.argmin(axis=1), gains.argmax(axis=1))
        going = np.flatnonzero((lowest < near) & (total[:, 0] > _NOTHING * sums[series, 0]))
        if not len(going):
            break
        series, best, left, taken = series[going], best[going], left[going], taken[going]
        kinds[series, step], rows[series, step] = looked_for[best], dates[going, best]
        if rivals is None:
            column = design.columns(kinds[series, step], rows[series, step], series)
        else:
            column = rivals[best]
        added.append((series, column))
        unit = _off(column, taken)
        unit /= np.sqrt(dot(unit, unit))[:, None]
        left, taken = _off(left, unit[:, None]), np.concatenate([taken, unit[:, None]], axis=1)
        pvalues[series, step], sums[series, step + 1] = lowest[going], dot(left, left)
        fitted = design.products(unit, of_series(design.weights, series))
        squares = of_series(squares, going) - np.square(fitted)
        squares[squares <= _ABSORBED * of_series(first, series)] = np.inf
        if BREAK in design.kinds:
            distances = np.abs(np.arange(length) - rows[series, step, None, None])
            squares[distances < _MARGINS[BREAK]] = np.inf
    columns = np.zeros((count, len(added), length))
    for step, (series, column) in enumerate(added):
        columns[series, step] = column
    return Path(kinds, rows, pvalues, sums, residuals, columns, shifts)


class Found(NamedTuple):
    """The events that stand, as (series, step) arrays, and the residuals without them."""

    kept: Array
    kinds: Array
    rows: Array
    sizes: Array
    pvalues: Array
    residuals: Array
    columns: Array

    def take(self, series: Array) -> "Found":
        """Return the events of some of the series."""
        return Found(*(part[series] for part in self))


def regress(columns: Array, values: Array, kept: Array) -> tuple[Array, Array, Array]:
    """Fit the kept columns; return their sizes, what each alone gains, and the residuals."""
    both = kept[:, :, None] & kept[:, None]
    inverse = np.linalg.inv(np.where(both, columns @ columns.swapaxes(1, 2), np.eye(kept.shape[1])))
    sizes = dot(inverse, (dot(columns, values[:, None]) * kept)[:, None])
    gains = np.square(sizes) / np.diagonal(inverse, axis1=1, axis2=2)
    return sizes, gains, values - np.einsum("sk,skt->st", sizes, columns)


def prune(path: Path, design: Design, alpha: float) -> Found:
    """Fit the events of a search together, and drop in turn those that the others explain."""
    counts = path.counts(alpha)
    most = counts.max()
    kept = np.arange(most) < counts[:, None]
    kinds, rows, columns = path.kinds[:, :most], path.rows[:, :most], path.columns[:, :most]
    entry = np.minimum.accumulate(path.pvalues[:, ::-1], axis=1)[:, ::-1][:, :most]
    pvalues, sizes, residuals = entry.copy(), np.zeros(kept.shape), path.residuals.copy()
    series = np.flatnonzero(counts)
    while len(series):
        fitted = regress(columns[series], path.residuals[series], kept[series])
        sizes[series], gains, residuals[series] = fitted
        left = np.maximum(dot(fitted[2], fitted[2]), _NOTHING * path.sums[series, 0])
        freedom = design.nobs - design.basis.shape[1] - kept[series].sum(axis=1)
        bounds = design.bounds((gains / left[:, None]).T[..., None], freedom[:, None], series)
        positions = np.searchsorted(design.kinds, kinds[series]).T[..., None]
        bounds = np.take_along_axis(bounds, positions, axis=2)[..., 0].T * kept[series]
        pvalues[series] = np.maximum(entry[series], bounds)
        failing = bounds.max(axis=1) > alpha
        series = series[failing]
        kept[series, bounds.argmax(axis=1)[failing]] = False
    return Found(kept, kinds, rows, sizes, pvalues, residuals, columns)


def plain_design(weights: Array, observed: Array, kinds: tuple[int, ...] = Design.kinds) -> Design:
    """Return the design of values with no filter, about a mean of their own."""
    level = weights / np.sqrt(dot(weights, weights))[:, None]
    return Design(np.ones(1), weights, level[:, None], observed, kinds)


def search(values: Array, design: Design, alpha: float) -> Found:
    """Return the events of a model that is linear in its parameters."""
    return prune(forward(values, design, alpha), design, alpha)
