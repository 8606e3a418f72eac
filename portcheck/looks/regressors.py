"""Looks at regressors: a curved response to the model's own, and the candidates that it lacks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.backend import Backend
from portcheck.data.tables import numbers, read_table, rows_by_date
from portcheck.errors import OptionError
from portcheck.looks.effects import Effect
from portcheck.looks.look import Look, Setting
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import AddRegressors
from portcheck.model.effects import AddCandidate, AddCurve
from portcheck.numerics import Array
from portcheck.numerics.looks.days import off
from portcheck.reporting.figure import Against
from portcheck.reporting.summary import amount

# A regressor needs this many values, and the model this many rows, to show a curve.
_FEWEST_VALUES, _FEWEST_ROWS = 5, 30
# The quantiles at which a hinge is tried, and the weight of each beside the square's.
_KNOTS, _HINGE = (0.5, 0.25, 0.75), 0.2
# A candidate that has one value on this part of the rows is a dummy.
_DUMMY = 0.75


def curves(setting: Setting) -> list[Look]:
    """Return a look for each of the user's regressors that is neither a dummy nor a wave."""
    backend, fit, found = setting.backend, residuals_of(setting.model), {}
    known = (
        backend.timeline().known
        if fit.dimension == 1 and setting.model.nobs >= _FEWEST_ROWS
        else {}
    )
    for name, values in known.items():
        values = backend.on_model_rows(values[None])[0, fit.rows]
        if len(np.unique(values)) >= _FEWEST_VALUES and not _is_deterministic(values):
            knots = [
                _rounded(each, values.std())
                for each in (values.mean(), *np.quantile(values, _KNOTS))
            ]
            found[name] = {AddCurve(name, knots[0]): 1.0}
            found[name] |= {AddCurve(name, knot, hinge=True): _HINGE for knot in knots[1:]}
    return [Curve(f"curve_{name}", 1.5 / len(found), setting, each) for name, each in found.items()]  # type: ignore[arg-type]


def _is_deterministic(values: Array) -> bool:
    """Say whether x(t+1) + x(t-1) = a x(t) + b, as for a line, a parabola or a sine."""
    values = (values - values.mean()) / values.std()
    middle = np.array([values[1:-1], np.ones(len(values) - 2)])
    return bool(np.median(np.abs(off(values[2:] + values[:-2], middle))) < 1e-7)


def _rounded(value: float, spread: float) -> float:
    return round(float(value), 1 - int(np.floor(np.log10(spread))))


class Curve(Effect):
    """The square of a regressor, and hinges at its quartiles."""

    ranks, unbounded = False, True

    def __init__(
        self, key: str, weight: float, setting: Setting, changes: Mapping[AddRegressors, float]
    ) -> None:
        super().__init__(key, weight, setting, changes)
        self.regressor = key.removeprefix("curve_")
        self.cause = f"the curve in {self.regressor}"

    def words(self, change: Any, sizes: Array | None, backend: Backend) -> str:
        """Say which way it bends."""
        words = f"The response to {change.name} is curved"
        if sizes is None:
            return words
        if not change.hinge:
            return f"{words}, {'upward' if sizes[0] > 0 else 'downward'} at both ends"
        verb = "rises" if sizes[0] > 0 else "falls"
        return f"{words} (its slope {verb} by {amount(abs(sizes[0]))} above {change.knot:.10g})"

    def against(self, change: Any, backend: Backend) -> Against:
        """Give the regressor itself."""
        values = backend.timeline().known[change.name]
        return Against(change.name, backend.on_model_rows(values[None])[0])


def read_candidates(given: Any) -> pd.DataFrame | None:
    """Return the candidates as a frame of numbers, each under a name."""
    if given is None:
        return None
    frame = read_table(given, "candidates")
    frame = frame.rename(
        columns=lambda name: f"candidate {name + 1}" if isinstance(name, int) else str(name)
    )
    return pd.DataFrame(
        {name: numbers(frame[name], f"The candidate {name}") for name in frame}, frame.index
    )


def candidates(setting: Setting) -> list[Look]:
    """Return a look for each candidate that the model lacks."""
    if (frame := setting.asked.candidates) is None:
        return []
    backend, changes = setting.backend, []
    lags = (0, *backend.spec.lags) if backend.beside_lags else (0,)
    for name, column in _aligned(frame, backend).items():
        if np.isnan(column).all():
            raise OptionError(f"The candidate {name} has no value on the rows of the series.")
        values = np.where(np.isnan(column), np.nanmean(column), column)
        if _is_the_series(backend.on_model_rows(values[None])[0], setting):
            raise OptionError(f"The candidate {name} is the series itself. Leave that column out.")
        changes.append((AddCandidate(name, values, lags), int(np.isnan(column).sum())))
    return [Candidate(3 / len(changes), setting, *each) for each in changes]


def _is_the_series(values: Array, setting: Setting) -> bool:
    series = setting.model.endog / residuals_of(setting.model).origin.units
    rows = residuals_of(setting.model).rows
    return series.ndim == 1 and np.allclose(values[rows], series[rows], atol=0)


def _aligned(frame: pd.DataFrame, backend: Backend) -> dict[str, Array]:
    """Put the candidates on the library's rows: by date or label if both have any, else in order."""
    rows, time = backend.timeline(), residuals_of(backend.model).time
    count, labels = len(rows.times), time.labels
    if (positions := rows_by_date(frame.index, rows)) is None:
        positions = np.full(count, -1)
        if labels is not None and len(labels) == count and frame.index.is_unique:
            positions = frame.index.get_indexer(labels)
        unlabelled = (
            labels is None or len(labels) != count or isinstance(frame.index, pd.RangeIndex)
        )
        if len(frame) == count and unlabelled and positions.min() < 0:
            positions = np.arange(count) if time.order is None else time.order
    if np.mean(positions >= 0) < 0.5:
        raise OptionError(
            f"candidates must have the index of the series, or else a row for each of its {count}."
        )
    values = np.where(positions[:, None] >= 0, frame.to_numpy()[positions], np.nan)
    return dict(zip(frame.columns, values.T, strict=True))


class Candidate(Effect):
    """A regressor that the user offers, which moves the series."""

    asked = unbounded = True

    def __init__(self, weight: float, setting: Setting, change: AddCandidate, missing: int) -> None:
        counts = np.unique(change.values, return_counts=True)[1]
        self.ranks, self.cause, self.missing = (
            counts.max() >= _DUMMY * counts.sum(),
            change.name,
            missing,
        )
        super().__init__(change.name, weight, setting, {change: 1.0})
        self.weights[1:] = 1 / len(change.lags)

    def entered(self, change: Any, setting: Setting) -> Array:
        """Lead its lags with the combination of them that moves the series."""
        columns = super().entered(change, setting)
        return np.vstack([setting.filter(columns[:1]), columns]) if change.lags[1:] else columns

    def words(self, change: Any, sizes: Array | None, backend: Backend) -> str:
        """Give its coefficient, and count its missing values."""
        facts = [] if sizes is None else [f"a unit adds {amount(sizes[0])}"]
        facts += [f"its mean stands in on {self.missing} rows"] if self.missing else []
        return f"The series follows {change.name}" + (f" ({'; '.join(facts)})" if facts else "")
