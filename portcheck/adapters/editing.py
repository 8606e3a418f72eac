"""What the editors of statsmodels' and arch's fits have in common."""

from typing import Any

import numpy as np
import pandas as pd

from portcheck.errors import PortcheckError
from portcheck.model.changes import (
    AddAR,
    AddEvent,
    AddHarmonics,
    AddRegressors,
    AddSeason,
    Change,
    Editor,
    Spelling,
    TakeLogs,
    as_order,
)
from portcheck.numerics import Array


class LibraryEditor(Editor):
    """The editor of a library that takes regressors. A subclass writes `rebuilt`."""

    # The library's class of results.
    results: type = object
    # The factor by which the library multiplied the user's series.
    scale = 1.0

    @property
    def has_volatility(self) -> bool:
        """Whether the traits name a process. Multiplicative errors follow the level, not shocks."""
        return bool(self.terms.volatility)

    def spell(self, change: Change) -> Spelling | None:
        """Give logs and regressors their arguments: they change the data, not the options."""
        plain = super().spell(change)
        if plain is None or (isinstance(change, AddRegressors) and self._has(change)):
            return None
        match change:
            case TakeLogs() if np.nanmin(self.model.endog) <= 0:
                return None
            case TakeLogs():
                return Spelling(plain.words, {"transform": "log"})
            case AddEvent(event, time):
                return Spelling(plain.words, {"event": event, "time": time})
            case AddHarmonics(period, pairs):
                return Spelling(plain.words, {"period": period, "pairs": pairs})
        return plain

    def refit(self, fit: Any, change: Change, arguments: Any) -> Any:
        """Return a new fit of the library, if `fit` is one of its own results."""
        if not self.owns(fit):
            return super().refit(fit, change, arguments)
        options = {} if isinstance(change, TakeLogs | AddRegressors) else dict(arguments)
        return self.rebuilt(fit, change, options)

    def owns(self, fit: Any) -> bool:
        """Say whether `fit` is the library's own result, and not another's wrapper of one."""
        return isinstance(getattr(fit, "_results", fit), self.results)

    def forecasts(self, fit: Any) -> bool:
        """Say whether the subclass has ``forecast(fit, steps, exog, alpha)`` for this fit."""
        return self.owns(fit) and hasattr(self, "forecast")

    def exog_of(self, fit: Any) -> Any:
        """Return the regressors that the fit was given, or None."""
        return fit.model.data.orig_exog

    @property
    def rows(self) -> int:
        """The position of the first row to forecast."""
        return len(self.model.endog)

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit again with other `options`, to the data as `changed_data` gives them."""
        raise NotImplementedError

    def regressors(self) -> Array | None:
        """Return the regressors of the model, ending at its last row."""
        return None

    def _has(self, change: AddRegressors) -> bool:
        if (held := self.regressors()) is None:
            return False
        (name, first), *_ = change.columns(np.arange(1 - len(held), 1)).items()
        same = np.isclose(held, first[:, None]).all(axis=0).any()
        return bool(same or name in self.model.param_names)

    def lag_list(self, change: AddAR | AddSeason) -> tuple[str, int | list[int]]:
        """Name the change, and give the lags with it, for a model that has AR terms alone."""
        if isinstance(change, AddAR):
            return "an AR term", as_order(change.on(self.terms).ar)
        lag = change.period
        while lag in self.terms.ar:
            lag += change.period
        return "a seasonal lag", as_order(sorted({*self.terms.ar, lag}))


def changed_data(change: Change, y: Any, x: Any, held_out: int = 0) -> tuple[Any, Any]:
    """Return the series and its regressors after a change; `held_out` rows follow the sample."""
    if isinstance(change, TakeLogs):
        if np.nanmin(y) <= 0:
            raise PortcheckError("Logs need a positive series, and this one is not.")
        return np.log(y), x
    if not isinstance(change, AddRegressors):
        return y, x
    added = pd.DataFrame(change.columns(np.arange(1 - len(y), 1) + held_out))
    if not isinstance(labelled := y if x is None else x, pd.Series | pd.DataFrame):
        return y, added.to_numpy() if x is None else np.column_stack([x, added])
    added.index = labelled.index
    return y, added if x is None else pd.concat([x, added], axis=1)


def forecast_frame(mean: Any, bounds: Any) -> pd.DataFrame:
    """Put forecasts and the two columns of their intervals in one frame."""
    lower, upper = np.asarray(bounds).T
    columns = {"mean": np.asarray(mean), "lower": lower, "upper": upper}
    return pd.DataFrame(columns)
