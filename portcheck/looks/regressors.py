"""Looks at regressors: a curved response to the model's own, and the candidates that it lacks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.backend import Backend
from portcheck.data.tables import candidate_name, numbers, on_rows, read_table
from portcheck.errors import OptionError
from portcheck.looks.bound import BoundLook, Setting
from portcheck.looks.effects import Effect
from portcheck.looks.priors import LOOK_WEIGHTS
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import AddRegressors
from portcheck.model.effects import AddCandidate, AddCurve
from portcheck.numerics import Array
from portcheck.numerics.correlations import residualised
from portcheck.reporting.figure import Against
from portcheck.reporting.summary import amount

# A regressor needs this many values, and the model this many rows, to show a curve.
_FEWEST_VALUES, _FEWEST_ROWS = 5, 30
_MOST_CURVES = 20
# The quantiles at which a hinge is tried, and the weight of each beside the square's.
_KNOTS, _HINGE = (0.5, 0.25, 0.75), 0.2
# A candidate that has one value on this part of the rows is a dummy.
_DUMMY = 0.75


def curves(setting: Setting) -> list[BoundLook]:
    """Return a look for each of the user's regressors that is neither a dummy nor a wave."""
    backend, fit = setting.backend, residuals_of(setting.model)
    found: dict[str, dict[AddRegressors, float]] = {}
    enough = fit.dimension == 1 and setting.model.nobs >= _FEWEST_ROWS
    for name, values in backend.known().items() if enough else ():
        values = values[fit.rows]
        if len(found) == _MOST_CURVES:
            break
        if len(np.unique(values)) >= _FEWEST_VALUES and not _is_deterministic(values):
            knots = [
                _rounded(each, values.std())
                for each in (values.mean(), *np.quantile(values, _KNOTS))
            ]
            found[name] = {AddCurve(name, knots[0]): 1.0}
            found[name] |= {AddCurve(name, knot, hinge=True): _HINGE for knot in knots[1:]}
    weight = LOOK_WEIGHTS["mean"]["curve"] / max(len(found), 1)
    return [Curve(name, weight, setting, shapes) for name, shapes in found.items()]


def _is_deterministic(values: Array) -> bool:
    """Say whether x(t+1) + x(t-1) = a x(t) + b, as for a line, a parabola or a sine."""
    values = (values - values.mean()) / values.std()
    middle = np.array([values[1:-1], np.ones(len(values) - 2)])
    return bool(np.median(np.abs(residualised(values[2:] + values[:-2], middle))) < 1e-7)


def _rounded(value: float, spread: float) -> float:
    return round(float(value), 1 - int(np.floor(np.log10(spread))))


class Curve(Effect):
    """The square of a regressor, and hinges at its quartiles."""

    may_rank, unbounded = False, True

    def __init__(
        self, name: str, weight: float, setting: Setting, shapes: Mapping[AddRegressors, float]
    ) -> None:
        super().__init__(f"curve_{name}", weight, setting, shapes)
        self.cause = f"the curve in {name}"

    def finding(self, change: Any, sizes: Array, backend: Backend) -> str:
        """Say which way it bends."""
        words = f"The response to {change.name} is curved"
        if not change.hinge:
            return f"{words}, {'upward' if sizes[0] > 0 else 'downward'} at both ends"
        verb = "rises" if sizes[0] > 0 else "falls"
        return f"{words} (its slope {verb} by {amount(abs(sizes[0]))} above {change.knot:.10g})"

    def against(self, change: Any, backend: Backend) -> Against:
        """Give the regressor itself."""
        return Against(change.name, backend.known()[change.name])


def read_candidates(given: Any) -> pd.DataFrame | None:
    """Return the candidates as a frame of numbers, each under a name."""
    if given is None:
        return None
    frame = read_table(given, "candidates")
    if list(frame) == list(range(frame.shape[1])):  # as an array's are, which count from one
        frame = frame.rename(columns=lambda position: f"candidate {position + 1}")
    frame = frame.rename(columns=candidate_name)
    return pd.DataFrame(
        {name: numbers(frame[name], f"The candidate {name}") for name in frame}, frame.index
    )


def candidates(setting: Setting) -> list[BoundLook]:
    """Return a look for each candidate that the model lacks."""
    if (frame := setting.asked.candidates) is None:
        return []
    backend, fit, looks = setting.backend, residuals_of(setting.model), list[BoundLook]()
    lags, rows = (0, *backend.spec.lags) if backend.beside_lags else (0,), backend.data_rows()
    series = setting.model.endog[fit.rows] / fit.origin.units
    weight = LOOK_WEIGHTS["mean"]["candidates"] / frame.shape[1]
    for name, column in frame.items():
        values = on_rows(column, rows, fit.time)
        tested = backend.on_model_rows(np.nan_to_num(values)[None])[0, fit.rows]
        if series.ndim == 1 and np.allclose(tested, series, atol=0):
            raise OptionError(f"The candidate {name} is the series itself. Leave that column out.")
        if name not in rows.known:
            change = AddCandidate(name, column, lags)
            looks.append(Offered(weight, setting, change, values))
        elif not np.allclose(rows.known[name][-len(series) :], values[-len(series) :], atol=0):
            raise OptionError(
                f"The model has another regressor called {name}. Rename the candidate."
            )
    return looks


class Offered(Effect):
    """A regressor that the user offers, which moves the series."""

    unbounded = True

    def __init__(
        self, weight: float, setting: Setting, change: AddCandidate, values: Array
    ) -> None:
        counts = np.unique(values, return_counts=True)[1]
        self.may_rank = bool(counts.max() >= _DUMMY * counts.sum())
        self.cause, self.missing = change.name, int(np.isnan(values).sum())
        super().__init__(change.name, weight, setting, {change: 1.0})
        self.weights[1:] = 1 / len(change.lags)

    def entered(self, change: Any, setting: Setting) -> Array:
        """Lead its lags with the combination of them that moves the series."""
        columns = super().entered(change, setting)
        return (
            np.vstack([setting.linearisation.filter(columns[:1]), columns])
            if change.lags[1:]
            else columns
        )

    def finding(self, change: Any, sizes: Array, backend: Backend) -> str:
        """Give its coefficient, and count its missing values."""
        facts = f"a unit adds {amount(sizes[0])}"
        if self.missing:
            facts += f"; its mean stands in on {self.missing} rows"
        return f"The series follows {change.name} ({facts})"
