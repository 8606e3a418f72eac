"""What portcheck does with a library: write a specification as arguments, refit and forecast."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import AddRegressors, Change, Specification, TakeLogs
from portcheck.numerics import Array

TWO_STEPS = 'arch_model({}, mean="Zero"{{}}), with TwoStepAdapter'
# For a fit whose own residuals are relative, unweighted or correlated, arch gets the shocks.
ON_SHOCKS = 'arch_model(pc.adapt(fit).std_residuals, mean="Zero"{})'


class Remedy(NamedTuple):
    """A change as the user would make it. It is `specific` if the library has a way to."""

    words: str
    arguments: Mapping[str, Any]
    specific: bool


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

    def __init__(self, model: Any) -> None:
        self.model, self.spec = model, self.specification(model)

    def specification(self, model: Any) -> Specification:
        """Read the terms of the model. A subclass adds those that its traits lack."""
        traits, fit = model.traits, residuals_of(model)
        arima = traits.ar, traits.ma, traits.seasonal_ar, traits.seasonal_ma, traits.diff
        process = traits.volatility or ("own" if fit.volatile else "")
        variance = process, traits.arch, traits.asymmetric, traits.garch, traits.density.name
        scale = bool(np.nanmin(model.endog) > 0), fit.origin.logged
        return Specification(*arima, traits.seasonal_diff, traits.period, *variance, *scale)

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the library's arguments for a specification, ignoring terms that it lacks."""
        return {}

    def regressors(self) -> Array | None:
        """Return the regressors of the model, ending at its last row."""
        return None

    def remedy(self, change: Change) -> Remedy | None:
        """Return the change in words and arguments; None if it does not suit the model."""
        if (changed := change.on(self.spec)) == self.spec or self._has(change):
            return None
        words = change.words(self.spec)
        if isinstance(change, self.takes):
            return Remedy(words, change.arguments, True)
        if arguments := self._difference(changed):
            return Remedy(
                f"{self.names.get(change.kind, words)}, {_code(arguments)}", arguments, True
            )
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

    def apply(self, fit: Any, change: Change) -> Any:
        """Return a new fit with the change made, or raise PortcheckError with the reason."""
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
        if not self.owns(fit) or (new := self.refit(fit, change, options)) is None:
            raise PortcheckError(
                f"portcheck cannot refit a {type(fit).__name__}. Make the change yourself: pass "
                f"{_code(remedy.arguments)}."
            )
        return new

    def owns(self, fit: Any) -> bool:
        """Say whether `fit` is the library's own result, and not another's wrapper of one."""
        return isinstance(getattr(fit, "_results", fit), self.results)

    def refit(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit again with these `options` and `changed_data`; None if the fit lacks its data."""
        return None

    def forecast(self, fit: Any, steps: int, exog: Any, alpha: float) -> pd.DataFrame:
        """Return the mean and its interval, if the backend `forecasts`."""
        raise NotImplementedError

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
        if not isinstance(change, AddRegressors) or (held := self.regressors()) is None:
            return False
        (name, first), *_ = change.columns(np.arange(1 - len(held), 1)).items()
        same = np.isclose(held, first[:, None]).all(axis=0)
        return name in self.model.param_names or bool(same.any())


def backend_of(model: ModelAdapter) -> Backend:
    """Return the backend of the library that made a fit."""
    return (residuals_of(model).origin.backend or Backend)(model)


def _code(arguments: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}".replace("'", '"') for name, value in arguments.items())


def changed_data(change: Change, y: Any, x: Any, times: Array | None = None) -> tuple[Any, Any]:
    """Return the series and its regressors after a change. By default the sample is all of y."""
    if isinstance(change, TakeLogs):
        if np.nanmin(y) <= 0:
            raise PortcheckError("Logs need a positive series, and this one is not.")
        return np.log(y), x
    if not isinstance(change, AddRegressors):
        return y, x
    added = pd.DataFrame(change.columns(np.arange(1 - len(y), 1) if times is None else times))
    if not isinstance(labelled := y if x is None else x, pd.Series | pd.DataFrame):
        return y, added.to_numpy() if x is None else np.column_stack([x, added])
    added.index = labelled.index
    return y, added if x is None else pd.concat([x, added], axis=1)


def forecast_frame(mean: Any, bounds: Any) -> pd.DataFrame:
    """Put forecasts and the two columns of their intervals in one frame."""
    return pd.DataFrame(np.column_stack([mean, bounds]), columns=["mean", "lower", "upper"])
