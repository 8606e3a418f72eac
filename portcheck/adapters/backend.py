"""What portcheck does with a library: write a specification as arguments, refit and forecast."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from portcheck.adapters.added import NewData, added_columns, record
from portcheck.data.tables import on_rows
from portcheck.data.timeline import Timeline
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import (
    AddEvent,
    AddRegressors,
    AddSeason,
    Change,
    Specification,
    TakeLogs,
)
from portcheck.model.effects import AddCandidate
from portcheck.model.filters import pulse_response, response_of
from portcheck.model.linearisation import Linearisation
from portcheck.model.residuals import Added
from portcheck.model.state import State
from portcheck.model.terms import MeanTerms
from portcheck.numerics import Array
from portcheck.numerics.correlations import convolve, in_turn, orthonormal

TWO_STEPS = 'arch_model({}, mean="Zero"{{}}), with TwoStepAdapter'
# For a fit whose own residuals are relative, unweighted or correlated, arch gets the shocks.
ON_SHOCKS = 'arch_model(pc.adapt(fit).std_residuals, mean="Zero"{})'

# The Kalman filter's time and memory grow with the square of its states, or faster. This many hold
# an airline model of weekly data.
MOST_STATES = 110


class Remedy(NamedTuple):
    """A change as the user would make it. `in_library` says if the library has a way to."""

    words: str
    arguments: Mapping[str, Any]
    in_library: bool


class Backend:
    """One library's side of a change to a model. This base knows no library, so has words only.

    A subclass writes `arguments`, for any specification, and `refit`. The library can make a change
    if its arguments respond to every term that the change alters.
    """

    # The class of fits that `refit` takes, and the changes to the data that it can make.
    results: ClassVar[Any] = ()
    takes: ClassVar[tuple[type[Change], ...]] = ()
    # By kind of change: other names for it, and what to try where the library has no argument.
    names: ClassVar[Mapping[str, str]] = {}
    elsewhere: ClassVar[Mapping[str, str]] = {}
    # The call that gives the model GARCH errors, with a place for further options.
    garch = "as in arch_model(y{})"
    # Whether it has `forecast`, and whether a library that wraps this one takes the same arguments.
    forecasts = passes_on = False
    # Whether it has `continued`.
    continues = False
    # Whether its regressors enter beside the lags of the series, and not as a regression with ARMA
    # errors; and the most states that it can fit in a practical time and memory.
    beside_lags = False
    most_states = math.inf
    draft = False

    def __init__(self, model: Any) -> None:
        self.model, self.spec = model, self.specification(model)
        self.added = residuals_of(model).origin.added
        self._remedies: dict[Change, Remedy | None] = {}

    def specification(self, model: Any) -> Specification:
        """Read the terms of the model. A subclass adds those that its traits lack."""
        traits, fit = model.traits, residuals_of(model)
        arima = traits.ar, traits.ma, traits.seasonal_ar, traits.seasonal_ma, traits.diff
        process = traits.volatility or ("own" if fit.volatile else "")
        variance = process, traits.arch, traits.asymmetric, traits.garch, traits.density.name
        positive = bool(np.nanmin(model.endog) > 0) and not self.fixed_in_units(model)
        scale = positive, fit.origin.logged
        return Specification(*arima, traits.seasonal_diff, traits.period, *variance, *scale)

    def fixed_in_units(self, model: Any) -> bool:
        """Say whether a fixed parameter is in the units of the series, which rules out logs."""
        return False

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the library's arguments for a specification, ignoring terms that it lacks."""
        return {}

    def regressors(self) -> dict[str, Array]:
        """Return the model's regressors by name, on its rows. Any added ones come last."""
        return {}

    def own_regressors(self) -> dict[str, Array]:
        """Return those that the user gave, under the names that they first had."""
        held = [*self.regressors().items()]
        names, columns = zip(*held, strict=True) if held else ((), ())
        return dict(zip(self.added.own if self.added.names else names, columns, strict=False))

    def timeline(self, changes: Sequence[AddRegressors] | None = None) -> Timeline:
        """Return the rows of the library's data, with the user's regressors among some changes."""
        changes = self.added.changes if changes is None else changes
        rows, chosen = self.data_rows(), {}
        for each in (each for each in changes if isinstance(each, AddCandidate)):
            values = on_rows(each.column, rows, residuals_of(self.model).time)
            chosen[each.name] = np.where(np.isnan(values), np.nanmean(values), values)
        return rows._replace(known={**rows.known, **chosen})

    def data_rows(self) -> Timeline:
        """Return those rows, which by default are the model's, with the user's own regressors."""
        return residuals_of(self.model).time.timeline()._replace(known=self.own_regressors())

    @property
    def differencing(self) -> Array:
        """The polynomial by which the library differenced its data into the adapter's series."""
        return np.ones(1)

    def on_model_rows(self, columns: Array) -> Array:
        """Return what columns on the library's rows are to the adapter's series."""
        return convolve(columns, differencing := self.differencing)[:, len(differencing) - 1 :]

    def known(self) -> dict[str, Array]:
        """Return the user's regressors as they gave them, on the model's rows."""
        rows = self.timeline()
        last = np.count_nonzero(rows.times <= 0)
        return {
            name: each[last - len(self.model.endog) : last] for name, each in rows.known.items()
        }

    def columns(self, change: AddRegressors) -> Array:
        """Return the regressors of a change on the model's rows, one a row."""
        rows = self.timeline((*self.added.changes, change))

        def work() -> Array:
            columns = np.array([*change.columns(rows).values()], float)
            columns.flags.writeable = False
            return columns

        time = residuals_of(self.model).time
        shared = change.of_calendar and rows.dates is time.stamps
        return self.on_model_rows(time.once(change, work) if shared else work())

    def largest_root(self) -> float:
        """Return the largest modulus of the inverse AR roots; 0 if none is known."""
        return float(np.abs(np.roots(self.polynomial())).max(initial=0.0))

    def polynomial(self) -> Array:
        """Return the AR polynomial that regressors enter beside, if they do."""
        if not (self.beside_lags and self.spec.lags):
            return np.ones(1)
        return response_of(self.model)[: max(self.spec.lags) + 1]

    def remedy(self, change: Change) -> Remedy | None:
        """Return the change in words and arguments; None if it does not suit the model."""
        if change not in self._remedies:
            self._remedies[change] = self._remedy(change)
        return self._remedies[change]

    def _remedy(self, change: Change) -> Remedy | None:
        if (changed := change.on(self.spec)) == self.spec or self._has(change):
            return None
        words, longer = change.words(self.spec), changed.states > self.spec.states
        if longer and changed.states > self.most_states:
            return None
        if isinstance(change, self.takes):
            return Remedy(words, change.arguments, True)
        if arguments := self._difference(changed):
            return Remedy(
                f"{self.names.get(change.kind, words)}, {_code(arguments)}", arguments, True
            )
        if longer and changed.states > MOST_STATES and not isinstance(change, AddSeason):
            return None  # the model that could take the change would be in state-space form
        if other := self.instead(change):
            return Remedy(other.replace("{words}", words), {}, True)
        return Remedy(words, {}, False) if change.general else None

    def instead(self, change: Change) -> str | None:
        """Return what to try for a change that the library cannot make, if there is any way."""
        several = residuals_of(self.model).dimension > 1
        if change.kind in self.elsewhere:
            return self.elsewhere[change.kind]
        if change.kind in ("garch", "asymmetry") and not self.spec.volatility:
            call = self.garch.format(", o=1" if change.kind == "asymmetry" else "")
            return "{words} for each series" if several else f"{{words}}, {call}"
        if change.kind == "distribution":
            return "{words} for the intervals, or a bootstrap"
        if (
            change.kind in ("ar", "ma")
            and self.model.fitdf
            and not (several or self.spec.ar or self.spec.ma)
        ):
            return "a further AR or MA term"  # the orders are unknown
        return "a VAR, or more lags in it" if several and change.kind == "ar" else None

    def apply(self, fit: Any, change: Change, *, draft: bool = False) -> Any:
        """Return a new fit with the change made, or raise PortcheckError with the reason.

        A `draft` may lack what is slow and plays no part in a report, until it is `finished`.
        """
        self.draft = draft
        if isinstance(change, AddEvent):
            change = change.on_rows_of(residuals_of(self.model).time)
        if (remedy := self.remedy(change)) is None:
            raise PortcheckError(
                f"This change does not suit {self.model.name}, which may have it already. Apply a "
                "suggestion to the fit that it was made for."
            )
        if not remedy.arguments:
            raise PortcheckError(
                f"This suggestion is text only, as portcheck knows no argument of "
                f"{self.model.name} that makes the change. Try {remedy.words}."
            )
        options = {} if isinstance(change, self.takes) else dict(remedy.arguments)
        if not self.owns(fit) or (new := self._refitted(fit, change, options)) is None:
            how = f"pass {_code(options)}" if options else f"try {remedy.words}"
            raise PortcheckError(
                f"portcheck cannot refit a {type(fit).__name__}. Make the change yourself: {how}."
            )
        return new

    def finished(self, draft: Any) -> Any:
        """Return a draft as a full fit."""
        return draft

    def owns(self, fit: Any) -> bool:
        """Say whether `fit` is the library's own result, and not another's wrapper of one."""
        return isinstance(getattr(fit, "_results", fit), self.results)

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit again with these `options`, on the new `data`; None if the fit lacks its data."""
        return None

    def forecast(self, fit: Any, steps: int, exog: Any, alpha: float) -> pd.DataFrame:
        """Return the mean and its interval, if the backend `forecasts`."""
        raise NotImplementedError

    def continued(self, fit: Any, values: Array, exog: Any) -> ModelAdapter:
        """Return the fit run on through further values, if the backend `continues`."""
        raise NotImplementedError

    def own_errors(self, fit: Any, model: ModelAdapter) -> Array:
        """Return the errors of the fit's own forecasts, for its adapter or a continued one."""
        return model.residuals / residuals_of(self.model).origin.units

    def extended(self, values: Array) -> Array:
        """Return the adapter's series with further values, for a model that allows no gaps."""
        if np.isnan(values).any():
            raise PortcheckError(f"{self.model.name} cannot pass over a missing value in new.")
        return np.append(self.model.endog, values * residuals_of(self.model).origin.units)

    def levels(self, fit: Any) -> Array:
        """Return the series that the fit forecasts, in its units."""
        return self.model.endog / residuals_of(self.model).origin.units

    def exog_of(self, fit: Any) -> Any:
        """Return the regressors that the fit was given, or None."""
        return fit.model.data.orig_exog

    @property
    def rows(self) -> int:
        """The position of the first row to forecast."""
        return len(self.model.endog)

    def _difference(self, changed: Specification) -> dict[str, Any]:
        """Return the arguments that differ from the model's; none if they miss any new term."""
        before, after = self.arguments(self.spec), self.arguments(changed)
        for name, term in vars(self.spec).items():
            if term != vars(changed)[name] and after == self.arguments(
                replace(changed, **{name: term})
            ):
                return {}
        return {name: value for name, value in after.items() if (name, value) not in before.items()}

    def _has(self, change: Change) -> bool:
        """Say whether the model's regressors span those of a change."""
        if not isinstance(change, AddRegressors) or not (held := self.regressors()):
            return False
        if change in self.added.changes or (change.moves_series and self.beside_lags):
            return change in self.added.changes
        return not self._are_new(self.columns(change), held).any()

    def _are_new(self, columns: Array, held: Mapping[str, Array]) -> Array:
        """Flag the columns that are no combination of earlier ones and of those `held`."""
        start = self.model.startup if self.beside_lags or self.model.endog.ndim > 1 else 0
        basis = np.reshape([*held.values()], (len(held), columns.shape[1]))
        return in_turn(columns[:, start:], orthonormal(basis[:, start:]))[1]

    def _refitted(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Refit with all the added regressors made again, less those that the others span."""
        changes = self.added.changes + ((change,) if isinstance(change, AddRegressors) else ())
        own, rows = self.own_regressors(), self.timeline(changes)

        def attempt(changes: Sequence[AddRegressors], polynomial: Any = (1.0,)) -> Any:
            columns = added_columns(changes, rows, polynomial)
            if columns:
                kept = self._are_new(self.on_model_rows(np.array([*columns.values()])), own)
                columns = dict(compress(columns.items(), kept))
            data = NewData(isinstance(change, TakeLogs), len(self.added.names), columns)
            if (new := self.refit(fit, change, dict(options), data)) is not None and columns:
                record(new, Added(tuple(changes), tuple(columns), tuple(own)))
            return new

        moving = [each for each in changes if each.moves_series]
        if not (moving and self.beside_lags and (lags := change.on(self.spec).lags)):
            return attempt(changes)
        plain = type(self.model)(attempt([each for each in changes if not each.moves_series]))
        effects = np.vstack([self.columns(each) for each in moving])
        state = State.of(Linearisation(plain)).add([MeanTerms(effects=effects)])[0]
        response = pulse_response(state.filter, state.tested[0])
        return attempt(changes, response[: max(lags) + 1])


def backend_of(model: ModelAdapter) -> Backend:
    """Return the backend of the library that made a fit."""
    return (residuals_of(model).origin.backend or Backend)(model)


def _code(arguments: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}".replace("'", '"') for name, value in arguments.items())


def forecast_frame(mean: Any, bounds: Any) -> pd.DataFrame:
    """Put forecasts and the two columns of their intervals in one frame."""
    return pd.DataFrame(np.column_stack([mean, bounds]), columns=["mean", "lower", "upper"])
