"""Choose the special days of a series, and how their effect varies by weekday and by hour."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from portcheck.data import days as calendar
from portcheck.data.days import Days
from portcheck.data.holidays import Holiday
from portcheck.data.timeline import Timeline
from portcheck.looks.candidate import Evidence
from portcheck.looks.effects import effect_terms, model_rows
from portcheck.model.effects import AddDays, AddWeekdays
from portcheck.model.filters import pulse_response, until_faded
from portcheck.model.state import State
from portcheck.numerics import Array
from portcheck.numerics.correlations import convolve, least_squares, residualised
from portcheck.numerics.looks.days import pulse_scores, stepwise

# Gives the sets to try, each with the squared t ratio that it must exceed, from the shocks that
# are left, the response to a pulse and the size of each set chosen so far.
Pool = Callable[[Array, Array, Mapping[Days, float]], Mapping[Days, float]]
_MOST_ROUNDS, _MOST_DAYS, _ALTERNATIONS = 4, 45, 4
# The weekend gets factors of its own if they raise the log-likelihood by this much.
_CLEAR = 4.0


class ChosenDays(NamedTuple):
    """Some days, the largest in effect first, with their sizes and the rise in log-likelihood."""

    change: AddDays
    sizes: Any = None
    rise: float = 0.0


def daytime(rows: Timeline) -> tuple[float, ...]:
    """Return a shape by hour that peaks at midday, for rows shorter than a day.

    An even one would rest on its steps at midnight, when a holiday seldom shows.
    """
    return tuple(1 - np.cos(np.pi * (np.arange(24) - 1) / 12)) if rows.interval.days < 1 else ()


def choose_days(change: AddDays, pool: Pool, evidence: Evidence) -> ChosenDays | None:
    """Return the days that stand, under the options of `change`; None if none does.

    The days distort the filter through which they are seen, so the choice is made again in the
    state that has them, until it repeats.
    """
    start = evidence.own_state
    if start is None:
        return None
    state, chosen = start, None
    for _ in range(_MOST_ROUNDS):
        regression = _DayRegression(start, state, evidence)
        sizes: dict[Days, float] = {}
        if chosen is not None:
            sizes = dict(zip(chosen.change.sets, chosen.sizes, strict=True))
        bars = pool(state.shocks[0], regression.response, sizes)
        sets = regression.standing(replace(change, sets=tuple(bars)), bars) if bars else ()
        if not sets:
            break
        change = regression.shaped(replace(change, sets=sets))
        chosen = regression.fitted(change)
        if set(sets) == set(sizes):
            break
        state = start.add([effect_terms(change, evidence.backend)])[0].relinearised()
    return chosen


class _DayRegression:
    """Least squares on days, for the series of the state `start` with the dynamics of `state`."""

    def __init__(self, start: State, state: State, evidence: Evidence) -> None:
        backend, tested = evidence.backend, state.tested[0]
        self.rows, self.weights = model_rows(backend), tested / state.deviation[0]
        self.observed = ~np.isnan(state.series[0])
        response = until_faded(pulse_response(state.filter, tested))
        self.response = np.convolve(response, backend.differencing)
        fixed = start.estimate.derivatives[0, start.exogenous]
        if self.rows.interval.days <= 1:  # or a weekly pattern would make a rule of each Monday
            weekdays = state.filter(backend.columns(AddWeekdays()))
            lengths = np.linalg.norm(weekdays, axis=1)
            fixed = np.vstack([fixed, weekdays[lengths > 1]])  # a seasonal difference leaves none
        self.fixed = fixed * self.weights
        effect = np.nan_to_num(start.cleaned - state.cleaned)[0]
        errors = state.errors[0] + convolve(effect, response)
        self.values = residualised(errors * self.weights, self.fixed)

    def standing(self, change: AddDays, bars: Mapping[Days, float]) -> tuple[Days, ...]:
        """Return the sets whose squared t ratios exceed their `bars`, beside each other.

        Unless the user gave it, each set must also stand without its strongest day, at a t ratio
        that is smaller by one. A day of the month must also show half its effect in the median
        month, or some holidays on the first would make a rule of that.
        """
        raw, thresholds = self.raw(change), np.array(list(bars.values()))
        day_numbers = (self.rows.days - self.rows.days.min()).astype(int)

        def is_robust(index: int, residuals: Array, length: float) -> bool:
            if isinstance(change.sets[index], Holiday):
                return True
            scores = raw[index] * pulse_scores(residuals * self.weights, self.response)
            day_scores = np.bincount(day_numbers, scores) * np.sign(scores.sum())
            day_squares = np.bincount(day_numbers, np.square(raw[index]))
            own_scores = day_scores[day_squares > 0]
            if not change.yearly and np.median(own_scores) < own_scores.mean() / 2:
                return False
            share_left = 1 - day_squares[day_scores.argmax()] / day_squares.sum()
            least_score = (np.sqrt(thresholds[index]) - 1) * length * np.sqrt(share_left)
            return bool(day_scores.sum() - day_scores.max() > least_score > 0)

        most = min(_MOST_DAYS, int(np.count_nonzero(self.weights)) // 10)
        positions = stepwise(self.seen(raw), self.values, thresholds, is_robust, most)
        return tuple(change.sets[position] for position in positions)

    def raw(self, change: AddDays) -> Array:
        """Return the regressors of a change, one a row."""
        return change.matrix(self.rows) * self.observed

    def seen(self, columns: Array) -> Array:
        """Return what the model's fixed regressors leave of the effect of columns on the shocks."""
        return residualised(convolve(columns, self.response) * self.weights, self.fixed)

    def regression(self, columns: Array) -> tuple[Array, float]:
        """Return the coefficients of some regressors, and their rise in log-likelihood."""
        seen = self.seen(columns)
        sizes = least_squares(seen.T, self.values)
        left = np.sum(np.square(self.values - sizes @ seen)) / (self.values @ self.values)
        return sizes, -np.count_nonzero(self.weights) * np.log(left) / 2 - len(columns)

    def fitted(self, change: AddDays) -> ChosenDays:
        """Size the sets, and order them by the sum of squares of their effects."""
        sizes, rise = self.regression(raw := self.raw(change))
        order = np.argsort(-np.square(sizes) * np.square(raw).sum(axis=1), kind="stable")
        return ChosenDays(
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
        for _ in range(_ALTERNATIONS):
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
