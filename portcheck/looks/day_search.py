"""Choose the special days of a series, and how their effect varies by weekday and by hour."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from portcheck.adapters.backend import Backend
from portcheck.data import days as calendar
from portcheck.data.days import Days
from portcheck.data.holidays import Holiday
from portcheck.data.timeline import Timeline
from portcheck.errors import PortcheckError
from portcheck.looks.effects import model_rows
from portcheck.looks.look import Evidence
from portcheck.model.effects import AddDays, AddWeekdays
from portcheck.model.linearised import pulse_response
from portcheck.model.working import WorkingModel
from portcheck.numerics import Array
from portcheck.numerics.correlations import convolve, least_squares
from portcheck.numerics.looks.days import off, pulse_scores, stepwise

# Gives the sets to try, each with the squared t ratio that it must exceed, from the shocks that
# are left, the response to a pulse and the size of each set chosen so far.
Pool = Callable[[Array, Array, Mapping[Days, float]], Mapping[Days, float]]
_MOST_ROUNDS, _MOST_DAYS = 4, 45
# The weekend gets factors of its own if they raise the log-likelihood by this much.
_CLEAR = 4.0


class Found(NamedTuple):
    """Some days, the largest in effect first, with their sizes and the rise in log-likelihood."""

    change: AddDays
    sizes: Any = None
    rise: float = 0.0


def daytime(rows: Timeline) -> tuple[float, ...]:
    """Return a shape by hour that peaks at midday, for rows shorter than a day.

    An even one would rest on its steps at midnight, when a holiday seldom shows.
    """
    return tuple(1 - np.cos(np.pi * (np.arange(24) - 1) / 12)) if rows.interval.days < 1 else ()


class DaySearch:
    """A stepwise search, repeated as the days that it finds change the model's filter.

    Unless the user gave it, each set must also stand without its strongest day, at a t ratio
    that is smaller by one. A day of the month must also show half its effect in the median month,
    or some holidays on the first would make a rule of that.
    """

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.rows = evidence, model_rows(evidence.backend)

    def run(self, change: AddDays, pool: Pool) -> Found | None:
        """Return the days that stand, under the options of `change`; None if none does."""
        if (start := self.evidence.fit) is None:
            return None
        fit, found = start, None
        for _ in range(_MOST_ROUNDS):
            view = _View(start, fit, self.evidence.backend)
            chosen: dict[Days, float] = (
                {} if found is None else dict(zip(found.change.sets, found.sizes, strict=True))
            )
            bars = pool(fit.shocks, view.response, chosen)
            if not bars or not (
                sets := self._chosen(replace(change, sets=tuple(bars)), bars, view)
            ):
                break
            found = view.fitted(change := view.shaped(replace(change, sets=sets)))
            if set(sets) == set(chosen):
                break
            try:
                fit = start.with_effects(self.evidence.backend.columns(change))
                fit = fit if self.evidence.spec.volatility else fit.reestimated()
            except (PortcheckError, np.linalg.LinAlgError):  # so the days found so far stand
                break
        return found

    def _chosen(
        self, change: AddDays, bars: Mapping[Days, float], view: "_View"
    ) -> tuple[Days, ...]:
        raw, least = view.raw(change), np.array([*bars.values()])
        occasions = (self.rows.days - self.rows.days.min()).astype(int)

        def holds(index: int, residuals: Array, length: float) -> bool:
            if isinstance(change.sets[index], Holiday):
                return True
            parts = np.bincount(
                occasions, raw[index] * pulse_scores(residuals * view.weights, view.response)
            )
            parts *= np.sign(parts.sum())
            shares = np.bincount(occasions, np.square(raw[index]))
            seen = parts[shares > 0]
            if change.kind == "day_of_month" and np.median(seen) < seen.mean() / 2:
                return False
            rest = length * np.sqrt(1 - shares[parts.argmax()] / shares.sum())
            return bool(parts.sum() - parts.max() > (np.sqrt(least[index]) - 1) * rest > 0)

        most = min(_MOST_DAYS, int(np.count_nonzero(view.weights)) // 10)
        return tuple(
            change.sets[at] for at in stepwise(view.seen(raw), view.values, least, holds, most)
        )


class _View:
    """The residuals of the series at `start`, through the filter of a later `fit`."""

    def __init__(self, start: WorkingModel, fit: WorkingModel, backend: Backend) -> None:
        self.rows, self.weights = model_rows(backend), fit.tested / fit.deviation
        self.observed = ~np.isnan(fit.model.endog)
        response = pulse_response(fit.filter, fit.tested)
        self.response = np.convolve(response, backend.differencing)
        fixed = start.location[start.exogenous]
        if self.rows.interval.days <= 1:  # or a weekly pattern would make a rule of each Monday
            weekdays = fit.filter(backend.columns(AddWeekdays()))
            lengths = np.linalg.norm(weekdays * fit.tested, axis=1)
            fixed = np.vstack([fixed, weekdays[lengths > 1]])  # a seasonal difference leaves none
        self.fixed = fixed * self.weights
        effect = np.nan_to_num(start.model.endog - fit.model.endog)
        self.values = off((fit.errors + convolve(effect, response)) * self.weights, self.fixed)

    def raw(self, change: AddDays) -> Array:
        """Return the regressors of a change, one a row."""
        return change.matrix(self.rows) * self.observed

    def seen(self, columns: Array) -> Array:
        """Return what the model's fixed regressors leave of the effect of columns on the shocks."""
        return off(convolve(columns, self.response) * self.weights, self.fixed)

    def regression(self, columns: Array) -> tuple[Array, float]:
        """Return the coefficients of some regressors, and their rise in log-likelihood."""
        seen = self.seen(columns)
        sizes = least_squares(seen.T, self.values)
        left = np.sum(np.square(self.values - sizes @ seen)) / (self.values @ self.values)
        return sizes, -np.count_nonzero(self.weights) * np.log(left) / 2 - len(columns)

    def fitted(self, change: AddDays) -> Found:
        """Size the sets, and order them by the sum of squares of their effects."""
        sizes, rise = self.regression(raw := self.raw(change))
        order = np.argsort(-np.square(sizes) * np.square(raw).sum(axis=1), kind="stable")
        return Found(
            replace(change, sets=tuple(change.sets[at] for at in order)), sizes[order], rise
        )

    def shaped(self, change: AddDays) -> AddDays:
        """Estimate the effect by hour, and that of fixed dates on a Saturday and on a Sunday."""
        if self.rows.interval.days > 1:
            return change
        if self.rows.interval.days < 1:
            change = self._by_hour(change)
        return self._by_weekday(replace(change, weekend=(1.0, 1.0)))

    def _by_weekday(self, even: AddDays) -> AddDays:
        """Estimate by turns the sizes, and the weekend's factors that multiply them."""
        fixed, raw = np.array([each.fixed for each in even.sets]), self.raw(even)
        parts = calendar.weekday(self.rows.days) == np.array([[5], [6]])
        if not (seen := (raw[fixed] @ parts.T).any(axis=0)).any():
            return even
        weekdays = np.where(fixed[:, None], raw * ~parts.any(axis=0), raw)
        sizes, rise = self.regression(raw)
        for _ in range(_MOST_ROUNDS):
            factors = self.regression(np.vstack([weekdays, (sizes * fixed) @ raw * parts]))[0][-2:]
            factors = np.where(seen, factors, factors[seen].mean()).clip(0, 2).round(2)
            change = replace(even, weekend=tuple(factors.tolist()))
            sizes, reached = self.regression(self.raw(change))
        return change if reached > rise + _CLEAR else even

    def _by_hour(self, change: AddDays) -> AddDays:
        even = replace(change, hours=())
        hours = np.asarray(self.rows.dates.hour) == np.arange(24)[:, None]
        effect = self.regression(self.raw(change))[0] @ self.raw(even)
        shape = self.regression(effect * hours)[0]
        free = replace(
            change, hours=tuple((shape / np.abs(shape[hours.any(axis=1)]).mean()).round(3).tolist())
        )
        rises = [self.regression(self.raw(each))[1] for each in (even, free)]
        return free if rises[1] - hours.any(axis=1).sum() > rises[0] else even
