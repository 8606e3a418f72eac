"""Try one change to a fit, and judge the result."""

import math
import traceback
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portcheck.adapters.backend import backend_of
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import Change
from portcheck.notes import Code, has
from portcheck.numerics import Array
from portcheck.parallel import silenced_warnings
from portcheck.workflows.improvement import CRITERIA, after, is_logged

# A forecast is off the scale if it leaves the range of the data by this many times that range.
_MOST_EXCESS = 2.0
# Code that fits models, and code that portcheck calls on its own account. Any other is the user's.
_LIBRARIES = {"statsmodels", "arch", "statsforecast", "sktime", "darts", "pmdarima"}
_OWN = {"portcheck", "numpy", "pandas", "scipy"}


class Refit(NamedTuple):
    """A new fit, its adapter and the fall in the criterion; or the `fault` that rules it out."""

    fit: Any = None
    model: Any = None
    gain: float = math.nan
    fault: str = ""


def try_change(fit: Any, model: ModelAdapter, changes: Sequence[Change], criterion: str) -> Refit:
    """Make the last of the changes to a fit that has the others."""
    try:
        with silenced_warnings():  # the report notes what matters of them
            new = backend_of(model).apply(fit, changes[-1], draft=True)
    except Exception as error:
        if not _is_failed_fit(error):
            raise
        return Refit(fault=f"The fit failed. {type(error).__name__}: {error}")
    try:
        new_model = after(changes, new)
        gain = _gain(_densities(model, changes[:-1]), _densities(new_model, changes), criterion)
    except PortcheckError as error:
        return Refit(fault=f"The fit failed. {error}")
    fault = ""
    if not gain > 0:
        fault = f"{CRITERIA[criterion]} did not fall."
    elif has(residuals_of(new_model).origin.warnings, Code.NOT_CONVERGED):
        fault = "The fit did not converge."
    elif _is_off_scale(fit, model, new, new_model, changes):
        fault = "Its forecast is off the scale of the data."
    return Refit(new, new_model, gain, fault)


def forecast_excess(fit: Any, model: ModelAdapter, changes: Sequence[Change]) -> float:
    """Return how far the forecast of two seasons leaves the range of the data, over that range."""
    backend, exog = backend_of(model), None
    steps = 2 * min(max(model.traits.period, 12), len(model.endog) // 2)
    regressors = backend.exog_of(fit)
    if regressors is not None:  # they are held at their recent values
        recent = pd.DataFrame(regressors).to_numpy(float)[: backend.rows][-5:]
        exog = np.tile(np.median(recent, axis=0), (steps, 1))
    with silenced_warnings():
        forecast = backend.forecast(fit, steps, exog, 0.05)["mean"].to_numpy()
        series = backend.levels(fit)
        if is_logged(changes):
            forecast, series = np.exp(forecast), np.exp(series)
    low, high = np.nanmin(series), np.nanmax(series)
    excess = np.maximum(low - forecast, forecast - high).max() / (high - low)
    return float(np.nan_to_num(excess, nan=np.inf))


def _is_off_scale(
    fit: Any, model: ModelAdapter, new: Any, new_model: ModelAdapter, changes: Sequence[Change]
) -> bool:
    """Say whether the last change takes the forecast far outside the data, or further."""
    excess = forecast_excess(new, new_model, changes)
    return excess > _MOST_EXCESS and excess > forecast_excess(fit, model, changes[:-1])


def _is_failed_fit(error: Exception) -> bool:
    """Say whether a model's fit raised the error, or portcheck did so on purpose."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    packages = {frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames}
    if isinstance(error, PortcheckError | np.linalg.LinAlgError) or packages & _LIBRARIES:
        return True
    return isinstance(error, ValueError | ArithmeticError | RuntimeError) and not packages <= _OWN


def _densities(model: ModelAdapter, changes: Sequence[Change]) -> tuple[Array, int]:
    """Return each row's predictive log density in the user's units, and the count of parameters."""
    values = model.traits.density.logpdf(model.std_residuals, residuals_of(model).shape)
    densities = np.full(len(model.endog), np.nan)
    units = residuals_of(model).origin.units
    densities[residuals_of(model).rows] = values - np.log(model.variance / units**2) / 2
    if is_logged(changes):
        densities -= model.endog / units
    return densities, len(model.params)


def _gain(before: tuple[Array, int], after: tuple[Array, int], criterion: str) -> float:
    """Return the fall in the criterion, on the rows that both fits forecast."""
    length = min(len(before[0]), len(after[0]))  # the fits end on the same row
    rises = after[0][-length:] - before[0][-length:]
    nobs = int(np.isfinite(rises).sum())

    def penalty(count: int) -> float:
        if criterion == "aicc":
            return 2 * count * nobs / (nobs - count - 1) if nobs > count + 1 else np.inf
        return count * (np.log(nobs) if criterion == "bic" else 2.0)

    if np.isinf(cost := penalty(after[1])):
        return -np.inf
    return float(2 * np.nansum(rises) + penalty(before[1]) - cost)
