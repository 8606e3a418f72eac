"""Test every date of each series for an outlier, a shift, a temporary change or a break."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from portcheck.model.adapter import residuals_of
from portcheck.model.state import State
from portcheck.model.terms import MeanTerms
from portcheck.numerics import Array
from portcheck.numerics.correlations import convolve, least_squares, orthonormal
from portcheck.numerics.events import scan
from portcheck.numerics.events.breaks import break_design, breaks_stand, variance_breaks
from portcheck.numerics.events.isolation import isolated
from portcheck.numerics.events.merging import Merged, may_have_spell, merged, pattern
from portcheck.numerics.events.scan import OUTLIER, SHIFT, Design, Event, Found, Path, of_series

_MOST_REFITS = 3


def find_events(
    state: State, differencing: Array, periods: tuple[int, ...], alpha: float
) -> list[list[Event]]:
    """Return the events of each series, in the user's units.

    With independent normal shocks, a correct model has any event with a chance of about `alpha` or
    less. `differencing` is the polynomial by which the library made its series of the user's.
    """
    tested = _shared_if_equal(state.tested)
    scanner = _MeanScan(state, differencing, periods, alpha)
    every_series = np.arange(len(state.series))
    found, design = scanner.events(every_series, np.ones((1, 1)))
    steps = break_design(tested)
    breaks, variances = variance_breaks(found, steps, alpha)
    events = _in_mean(scanner, found, design)

    # Where the variance breaks, the mean is searched again with each stretch on its own scale.
    broken = np.flatnonzero(breaks.kept.any(axis=1))
    if not len(broken):
        return events
    breaks, variances = breaks.take(broken), variances[broken]
    again, design = scanner.events(broken, variances**-0.5)
    counts = breaks.kept.sum(axis=1)
    stand = breaks_stand(
        found.take(broken), again, counts, variances, of_series(tested, broken), alpha
    )
    after, before = (np.take_along_axis(variances, breaks.rows - lag, axis=1) for lag in (0, 1))
    in_variance = _listed(breaks, after / before, isolated(breaks, steps.take(broken), alpha))
    fitted_volatility = len(state.model.params) and state.model.traits.volatility
    for position, own in enumerate(_in_mean(scanner, again, design)):
        if not stand[position]:
            continue
        events[broken[position]] = own
        # A shift inflates a fitted volatility on one side, which would pass for a break.
        if not (fitted_volatility and SHIFT in again.kinds[position, again.kept[position]]):
            own += in_variance[position]
    return events


def _shared_if_equal(rows: Array) -> Array:
    return rows[:1] if (rows == rows[:1]).all() else rows


def _listed(found: Found, sizes: Array, flags: Array) -> list[list[Event]]:
    """Return the events of each series, with these sizes and flags of isolation."""
    events: list[list[Event]] = [[] for _ in found.kept]
    fields = (
        part[found.kept].tolist() for part in (found.rows, found.kinds, sizes, found.pvalues, flags)
    )
    for series, *event in zip(np.nonzero(found.kept)[0].tolist(), *fields, strict=True):
        events[series].append(Event(*event))
    return events


def _in_mean(scanner: "_MeanScan", found: Found, design: Design) -> list[list[Event]]:
    """List the events in the mean, with a spell or a seasonal shift for those that are one."""
    fit, alpha = residuals_of(scanner.start.model), scanner.alpha
    flags = isolated(found, design, alpha)
    events = _listed(found, found.sizes / fit.origin.units, flags)
    if fit.volatile:
        return events
    spells = may_have_spell(found, flags)
    has_outliers = (found.kept & (found.kinds == OUTLIER)).any(axis=1)
    for series in np.flatnonzero(spells | has_outliers).tolist():
        one, parts = np.array([series]), list(events[series])
        own_scan = found.take(one), design.take(one)
        for whole in merged(*own_scan, scanner.periods, alpha, spells=spells[series]):
            members = [parts[index] for index in whole.members]
            pvalue = min(member.pvalue for member in members)
            is_isolated = whole.alone or any(member.isolated for member in members)
            size = scanner.size_of(whole) / fit.origin.units
            others = [event for event in events[series] if event not in members]
            event = Event(whole.row, whole.kind, size, pvalue, is_isolated, whole.extent)
            events[series] = [*others, event]
    return events


class _Scanned(NamedTuple):
    """A scan of the dates, with the filter of one state."""

    state: State
    design: Design
    path: Path


class _MeanScan:
    """Scan for events in the mean with the fit's filter, and with filters that allow for them.

    An event distorts the parameters, and so the filter through which it is seen. Every scan starts
    from no event, and credits one only with what it gains on the best earlier scan.
    """

    def __init__(
        self, start: State, differencing: Array, periods: tuple[int, ...], alpha: float
    ) -> None:
        self.start, self.differencing, self.periods, self.alpha = (
            start,
            differencing,
            periods,
            alpha,
        )
        self.refits: list[State] = []
        self.tried: set[frozenset[tuple[int, int]]] = set()

    def events(self, series: Array, weights: Array) -> tuple[Found, Design]:
        """Return the events of some of the series, with further `weights` on their rows."""
        if residuals_of(self.start.model).origin.unmodelled:
            return self._without_filter(series, weights)
        best = self._scan(self.start, weights, None)
        ceilings, earlier_refits = best.path.sums[0], list(self.refits)
        while state := earlier_refits.pop(0) if earlier_refits else self._refit(best):
            other = self._scan(state, weights, ceilings)
            # One linear step can promise more than a refit gives, and overstates a shift.
            same = set(self._significant(best.path)) == set(self._significant(other.path)) != set()
            best = other if same else min(best, other, key=partial(self._cost, ceilings[0]))
            ceilings = np.minimum(ceilings, other.path.sums[0])
        return scan.prune(best.path, best.design, self.alpha), best.design

    def size_of(self, whole: Merged) -> float:
        """Return the mean size of a spell or a seasonal shift, with dynamics that allow for it."""
        start = self.start
        if not start.regression.dynamic.any():
            return whole.size
        since = np.arange(start.series.shape[1]) - whole.row
        columns = convolve(pattern(whole.kind, since, whole.extent), self.differencing)
        state = start.add([MeanTerms(effects=columns)])[0]
        effect = state.regression.removed(state.estimate.coefficients)[0]
        return float(least_squares(columns.T, effect).mean())

    def _without_filter(self, series: Array, weights: Array) -> tuple[Found, Design]:
        tested = _shared_if_equal(self.start.tested[series])
        weights = weights * tested
        if residuals_of(self.start.model).heteroskedastic:
            weights = weights * _relative_weights(self.start)
        design = scan.plain_design(weights, tested)
        return scan.search(self.start.errors[series] * weights, design, self.alpha), design

    def _scan(self, state: State, weights: Array, ceilings: Array | None) -> _Scanned:
        linearisation, weights = state.linearisation, _relative_weights(state) * weights
        residuals = state.regression.residuals
        if state is not self.start:  # the model has been run without the events
            residuals = residuals + linearisation.filter(
                np.nan_to_num(self.start.series - state.series)
            )
        basis = orthonormal(linearisation.mean_derivatives * weights)
        # A wrong level throughout is a bias, which has no date.
        level = (linearisation.filter(np.ones(weights.shape)) * weights)[0]
        if np.sum(np.square(level - basis @ level @ basis)) > 0.1 * max(level @ level, 1e-3):
            basis = orthonormal(np.vstack([basis, level]))

        def exact(effects: Array) -> Array:
            return linearisation.filter(convolve(effects, self.differencing))

        response = np.convolve(linearisation.response, self.differencing)
        observed, volatility = ~np.isnan(state.series), state.model.traits.volatility
        design = Design(
            response, weights, basis[None], observed, exact=None if volatility else exact
        )
        path = scan.forward(residuals * weights, design, self.alpha, ceilings)
        return _Scanned(state, design, path)

    def _significant(self, path: Path) -> list[tuple[int, int]]:
        """Return the kind and the row of each significant event."""
        pairs = zip(path.kinds[0].tolist(), path.rows[0].tolist(), strict=True)
        return list(pairs)[: path.counts(self.alpha)[0]]

    def _cost(self, ceiling: float, scanned: _Scanned) -> float:
        """Return the deviance, with a charge for each event."""
        count, nobs = scanned.path.counts(self.alpha)[0], self.start.model.nobs
        total = max(scanned.path.sums[0, count], 1e-12 * ceiling) if count else ceiling
        return nobs * np.log(total / ceiling) + count * scan.charge(nobs, self.alpha)

    def _refit(self, best: _Scanned) -> State | None:
        """Return the state about new estimates, if some events move them far."""
        start = self.start
        # A refit of a volatility model is slow, and its mean seldom has a filter to distort.
        if start.model.traits.volatility or not start.regression.dynamic.any():
            return None
        for events in self._sets_to_refit(best.path):
            if frozenset(events) in self.tried or len(self.refits) == _MOST_REFITS:
                continue
            self.tried.add(frozenset(events))
            kinds, rows = np.array(events).T
            effects = convolve(scan.shapes(kinds, rows, start.series.shape[1]), self.differencing)
            state = start.add([MeanTerms(effects=effects)])[0].relinearised()
            if state.linearisation is not start.linearisation:
                self.refits.append(state)
                return state
        return None

    def _sets_to_refit(self, path: Path) -> Iterator[list[tuple[int, int]]]:
        """Yield the events found and, after that, each level shift that came close."""
        events = self._significant(path)
        if events:
            yield events
        for step in reversed(range(min(len(events) + 1, path.shifts.shape[1]))):
            row, bound = path.shifts[0, step]
            if bound < scan.NEAR and (SHIFT, int(row)) not in events:
                yield [*events[:step], (SHIFT, int(row))]


def _relative_weights(state: State) -> Array:
    """Return one over each standard deviation of one series, relative to their geometric mean.

    The weighted sum of squares then orders fits as their likelihoods do.
    """
    mean_log = np.log(state.deviation[state.tested]).mean()
    return state.tested * np.exp(mean_log) / state.deviation
