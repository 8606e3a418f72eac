"""When a model went wrong: its outliers, level shifts, temporary changes and variance breaks."""

import math
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portcheck.adapters.backend import backend_of
from portcheck.data.time_index import Period
from portcheck.diagnosis import tuning
from portcheck.diagnosis.odd_series import (
    code_findings,
    intermittent_events,
    is_intermittent,
    without_false_events,
)
from portcheck.looks.look import Finding, Stage
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import AddEvent, Change, Reconsider
from portcheck.model.linearised import Linearised, linearised, on_all_rows
from portcheck.model.working import Step, WorkingModel
from portcheck.numerics import Array
from portcheck.numerics.correlations import convolve, orthonormal
from portcheck.numerics.events import scan
from portcheck.numerics.events.breaks import breaks_stand, variance_breaks
from portcheck.numerics.events.isolation import isolated
from portcheck.numerics.events.merging import merged
from portcheck.numerics.events.scan import BREAK, KINDS, SEASONAL, SHIFT, SPELL, Design, Found, Path
from portcheck.reporting.summary import amount

_BATCH_VALUES = 60_000
_MOST_REFITS = 3
# A refit is made for events that explain this part of the variance, or less if one is a shift.
_MATERIAL, _MATERIAL_SHIFT = 0.15, 0.02
_KIND_NAMES = pd.Index(KINDS)
# What gives events of each kind that are not isolated.
_CAUSES = {
    **dict.fromkeys(("outlier", "temporary_change", "seasonal_shift"), "Heavy tails"),
    **dict.fromkeys(("variance_break", "spell"), "Volatility clustering"),
    "level_shift": "A trend or autocorrelation",
}


def find_events(model: ModelAdapter, alpha: float = 0.05, period: Period = None) -> pd.DataFrame:
    """Return the events of a model of one series, strongest first.

    The columns are ``time``, ``kind``, ``size``, ``pvalue`` and ``isolated``. With independent
    normal shocks, a correct model has any event with a chance of about `alpha` or less. The period
    of a seasonal shift and the length of a spell are in ``attrs["extents"]``, by kind and row.
    """
    # Errors of forecasts that overlap are correlated by design, which would pass for events.
    if residuals_of(model).dimension > 1 or residuals_of(model).origin.span > 1:
        return _frame(model, [])
    if is_intermittent(model):
        return _frame(model, intermittent_events(model, alpha))
    tested = on_all_rows(model, np.ones(model.nobs)) > 0
    search = _Search(model, alpha)
    found, design = search(np.ones(len(tested)))
    breaks, variances = variance_breaks(found, tested, alpha)
    in_variance = []
    if breaks.kept.any():
        again, weighted = search(variances[0] ** -0.5)
        if breaks_stand(found, again, breaks.kept.sum(axis=1), variances, tested, alpha)[0]:
            found, design = again, weighted
            ratios = variances[0, breaks.rows] / variances[0, breaks.rows - 1]
            in_variance = _listed(breaks, scan.even_design(tested, (BREAK,)), alpha, ratios)
    if len(model.params) and model.traits.volatility and SHIFT in found.kinds[found.kept]:
        in_variance = []  # the shift has inflated the fitted variance on one side
    fit, extents = residuals_of(model), []
    in_mean = dict(enumerate(_listed(found, design, alpha, found.sizes / fit.origin.units)))
    periods = fit.time.seasons(period, model.traits.period, len(tested)).whole
    for each in merged(found, design, periods, alpha) if in_mean and not fit.volatile else ():
        *_, pvalues, flags = zip(*map(in_mean.pop, each.members), strict=True)
        stands = any(flags) or each.alone
        in_mean[-1 - each.row] = (
            each.row,
            each.kind,
            each.size / fit.origin.units,
            min(pvalues),
            stands,
        )
        extents.append([KINDS[each.kind], each.row, each.extent])
    frame = _frame(model, without_false_events(model, [*in_mean.values(), *in_variance], alpha))
    frame.attrs |= {"extents": extents} if extents else {}
    return frame


def count_events(residuals: Array, alpha: float = 0.05) -> Array:
    """Count the events in each row of bare residuals without gaps, before any are merged."""
    length = residuals.shape[1]
    tested, counts = np.ones(length, dtype=bool), np.zeros(len(residuals), dtype=int)
    design, size = scan.even_design(tested), _BATCH_VALUES // length + 1
    for first in range(0, len(residuals), size):
        values = residuals[first : first + size]
        values = values - values.mean(axis=1, keepdims=True)
        found = scan.search(values, design, alpha)
        breaks, variances = variance_breaks(found, tested, alpha)
        counts[first : first + size] = found.kept.sum(axis=1)
        if len(broken := np.flatnonzero(breaks.kept.any(axis=1))):
            weights, steps = variances[broken] ** -0.5, breaks.kept[broken].sum(axis=1)
            again = scan.search(values[broken] * weights, scan.plain_design(weights, tested), alpha)
            plain = Found(*(part[broken] for part in found))
            stand = breaks_stand(plain, again, steps, variances[broken], tested, alpha)
            counts[first + broken[stand]] = (again.kept.sum(axis=1) + steps)[stand]
    return counts


def event_rows(model: ModelAdapter, events: pd.DataFrame) -> Array:
    """Return the row of ``model.endog`` at which each event begins."""
    if residuals_of(model).time.labels is None:
        return events["time"].to_numpy(dtype=int)
    positions = np.arange(len(model.endog))
    sizes = np.abs(on_all_rows(model, model.std_residuals)) if len(events) else positions
    matches = [
        np.atleast_1d(positions[residuals_of(model).time.labels.get_loc(time)])
        for time in events["time"]
    ]
    # Where a label repeats, the event is at the largest shock that has it.
    return np.array([rows[sizes[rows].argmax()] for rows in matches], dtype=int)


def event_findings(
    model: ModelAdapter, events: pd.DataFrame, rejected: bool, alpha: float
) -> Iterator[Finding]:
    """Yield the strongest isolated events or, to explain a rejection, a lone one."""
    yield from code_findings(model)
    lone = rejected and len(events) == 1 and events["kind"].iloc[0] != "variance_break"
    events = (events if lone else events[events["isolated"]]).iloc[: tuning.MOST_EVENTS]
    backend = backend_of(model)
    extents = {(kind, row): extent for kind, row, extent in events.attrs.get("extents", ())}
    length, least = len(model.endog), scan.charge(model.nobs, alpha) / 2 - 1
    for event, row in zip(events.itertuples(), event_rows(model, events), strict=True):
        kind, when = KINDS.index(event.kind), written_time(event.time)
        extent = extents.get((event.kind, row), 1)
        repair = AddEvent(event.kind, event.time, when, length - 1 - int(row), extent, int(row))
        change: Change = repair
        step: Step
        if kind == BREAK:
            change = Reconsider(f"a fit to the rows from {when}, or a variance for each part")
            step = partial(WorkingModel.with_variance, columns=1.0 * (np.arange(length) >= row))
        elif kind == SPELL:
            step = partial(WorkingModel.with_effects, columns=backend.columns(repair))
        else:
            size = residuals_of(model).origin.units * event.size
            step = partial(WorkingModel.with_event, effect=size * backend.columns(repair)[0])
        cause, words = (
            f"the {event.kind.replace('_', ' ')} at {when}",
            _sentence(event.time, event.kind, event.size),
        )
        yield Finding(
            cause,
            words,
            {change: step},
            Stage.VARIANCE if kind == BREAK else Stage.MEAN,
            # Steps at neighbouring dates are nearly the same, so about log n of them are distinct.
            searched=math.log(model.nobs) if kind in (SHIFT, BREAK) else model.nobs,
            least=least,
            conditional=False,
            doubtful=not event.isolated,
            precedence=tuning.STEP_PRECEDENCE
            if kind in (SHIFT, SEASONAL, SPELL) and event.isolated
            else 1.0,
        )


def describe(events: pd.DataFrame, named: Collection[str] = ()) -> str:
    """Count the events that are not `named`, and date the first."""
    rows = [
        row for row in events.itertuples() if _sentence(row.time, row.kind, row.size) not in named
    ]
    if not rows:
        return ""
    rows.sort(key=lambda row: not row.isolated)
    article, whole = "an" if rows[0].kind == "outlier" else "a", len(rows) == len(events)
    first = f"{article} {rows[0].kind.replace('_', ' ')} at {written_time(rows[0].time)}"
    text = f"report.events {'lists' if whole else 'also lists'} {first}."
    if len(rows) > 1:
        text = f"report.events lists {len(rows)} {'' if whole else 'more '}events, led by {first}."
    if not rows[0].isolated:
        text += f" {_CAUSES[rows[0].kind]} could explain it."
    return text


def written_time(time: Any) -> str:
    """Write an event's label briefly."""
    if isinstance(time, pd.Timestamp):
        if time.second or time.microsecond:
            return str(time.tz_localize(None))
        return time.strftime("%Y-%m-%d" if time == time.normalize() else "%Y-%m-%d %H:%M")
    return f"{time:.10g}" if isinstance(time, float) else str(time)


def _sentence(time: Any, kind: str, size: float) -> str:
    when, much = written_time(time), amount(abs(size))
    if kind == "outlier":
        return f"The value at {when} is an outlier, {much} too {'high' if size > 0 else 'low'}"
    if kind == "spell":
        return (
            f"A spell of odd values from {when} averages {much} too {'high' if size > 0 else 'low'}"
        )
    if kind == "seasonal_shift":
        verb = "raises" if size > 0 else "lowers"
        return (
            f"A seasonal shift {verb} the value at {when} by {much}, and that of each season since"
        )
    if kind == "variance_break" and size in (0, math.inf):
        return f"A variance break at {when} {'ends' if size else 'begins'} a constant stretch"
    if kind == "variance_break":
        return f"A variance break at {when} multiplies the variance by {much}"
    moves = f"at {when} {'raises' if size > 0 else 'lowers'} the level by {much}"
    return (
        f"A level shift {moves}"
        if kind == "level_shift"
        else f"A temporary change {moves}, which then fades"
    )


def _listed(found: Found, design: Design, alpha: float, sizes: Array) -> list[tuple[Any, ...]]:
    """Return the row, kind, size, p-value and isolation of each event of one series."""
    if not found.kept.any():
        return []
    columns = (each[found.kept] for each in (found.rows, found.kinds, sizes, found.pvalues))
    return list(zip(*columns, isolated(found, design, alpha), strict=True))


def _frame(model: ModelAdapter, events: list[tuple[Any, ...]]) -> pd.DataFrame:
    table = np.array(sorted(events, key=lambda event: event[3]), dtype=float).reshape(-1, 5).T
    rows, labels = table[0].astype(int), residuals_of(model).time.labels
    columns = {
        "time": rows if labels is None else labels[rows].to_flat_index(),
        "kind": _KIND_NAMES.take(table[1].astype(int)),
        "size": table[2],
        "pvalue": table[3],
        "isolated": table[4] > 0,
    }
    return pd.DataFrame(columns, copy=False)


class _Candidate(NamedTuple):
    """A search for events about one set of parameters."""

    fit: Linearised
    design: Design
    path: Path


class _Search:
    """Search for events in the mean about a fit, and about refits that allow for them.

    An event distorts the parameters, and so the filter through which it is seen. Every search
    starts from no event, and credits one only with what it gains on the best earlier search.
    """

    def __init__(self, model: ModelAdapter, alpha: float) -> None:
        self.model, self.alpha = model, alpha
        self.fits, self.differencing = [linearised(model)], backend_of(model).differencing
        self.tried: set[frozenset[tuple[int, int]]] = set()
        # A refit of a volatility model is slow, and its mean seldom has a filter to distort.
        self.refits = model.estimated and len(model.params) > 0 and not model.traits.volatility

    def __call__(self, extra: Array) -> tuple[Found, Design]:
        """Return the events, with `extra` weights on the rows."""
        best = self._about(self.fits[0], extra, None)
        ceilings, earlier = best.path.sums[0], self.fits[1:]
        while self.refits and (fit := earlier.pop(0) if earlier else self._refit(best)):
            other = self._about(fit, extra, ceilings)
            # One linear step can promise more than a refit gives, and overstates a shift.
            same = set(self._events(best.path)) == set(self._events(other.path)) != set()
            best = other if same else min(best, other, key=partial(self._cost, ceilings[0]))
            ceilings = np.minimum(ceilings, other.path.sums[0])
        return scan.prune(best.path, best.design, self.alpha), best.design

    def _about(self, fit: Linearised, extra: Array, ceilings: Array | None) -> _Candidate:
        weights, observed = fit.weights * extra, ~np.isnan(self.model.endog)
        values = (fit.residuals * weights)[None]
        if residuals_of(self.model).origin.unmodelled:
            even = np.ptp(weights[tested := weights > 0]) == 0
            design = scan.even_design(tested) if even else scan.plain_design(weights[None], tested)
            return _Candidate(fit, design, scan.forward(values, design, self.alpha))
        basis = orthonormal(fit.jacobian * weights)
        # A wrong level throughout is a bias, which has no date.
        level = fit.filter(np.ones((1, len(weights))))[0] * weights
        if np.sum(np.square(level - basis @ level @ basis)) > 0.1 * max(level @ level, 1e-3):
            basis = orthonormal(np.vstack([basis, level]))

        def exact(effects: Array) -> Array:
            return fit.filter(convolve(effects, self.differencing))

        response = np.convolve(fit.response, self.differencing)
        design = Design(
            response,
            weights[None],
            basis[None],
            observed,
            exact=None if self.model.traits.volatility else exact,
        )
        return _Candidate(fit, design, scan.forward(values, design, self.alpha, ceilings))

    def _events(self, path: Path) -> list[tuple[int, int]]:
        """Return the kind and the row of each significant event."""
        pairs = zip(path.kinds[0].tolist(), path.rows[0].tolist(), strict=True)
        return list(pairs)[: path.counts(self.alpha)[0]]

    def _cost(self, ceiling: float, candidate: _Candidate) -> float:
        """Return the deviance, with a charge for each event."""
        count, nobs = candidate.path.counts(self.alpha)[0], self.model.nobs
        total = max(candidate.path.sums[0, count], 1e-12 * ceiling) if count else ceiling
        return nobs * np.log(total / ceiling) + count * scan.charge(nobs, self.alpha)

    def _refit(self, best: _Candidate) -> Linearised | None:
        """Refit with the events found or, after that, with a level shift that came close."""
        fit, design, path = best
        count = len(events := self._events(path))
        options = [events] if count else []
        for step, (row, bound) in reversed(list(enumerate(path.shifts[0, : count + 1]))):
            if bound < scan.NEAR and (SHIFT, int(row)) not in events:
                options.append([*events[:step], (SHIFT, int(row))])
        for option in options:
            if frozenset(option) in self.tried or len(self.fits) > _MOST_REFITS:
                continue
            self.tried.add(frozenset(option))
            kinds, rows = np.array(option).T
            regressors = convolve(scan.shapes(kinds, rows, len(fit.weights)), self.differencing)
            columns = fit.filter(regressors) * design.weights
            rest = columns - columns @ design.basis[0].T @ design.basis[0]
            left = np.linalg.lstsq(rest.T, path.residuals[0], rcond=None)[1].sum()
            if 1 - left / path.sums[0, 0] > (_MATERIAL_SHIFT if SHIFT in kinds else _MATERIAL):
                sizes = np.linalg.lstsq(columns.T, path.residuals[0], rcond=None)[0]
                if (moved := fit.refit(regressors, sizes)) is not None:
                    self.fits.append(moved)
                    return moved
        return None
