"""Judge a change by its forecasts of several steps, which the likelihood does not see."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from portcheck.adapters.backend import backend_of
from portcheck.model.adapter import ModelAdapter
from portcheck.model.changes import AddEvent, AddHarmonics, AddLag, Change, TakeLogs
from portcheck.model.linearised import linearised
from portcheck.numerics import Array
from portcheck.parallel import silenced_warnings
from portcheck.workflows.improvement import is_logged

# A forecast is off the scale if it leaves the range of the data by this many times that range.
_RANGES = 2.0
# A move of the forecast by fewer standard errors can do little harm. It was chosen on the monthly
# series of M3, less every fourth.
_SLIGHT = 0.15
# Intervals of this size reach one standard error each way.
_ONE_ERROR = 0.3173


class Ahead:
    """What a fit with some changes says of the next seasons, in the units of the user's series."""

    def __init__(self, fit: Any, model: ModelAdapter, changes: Sequence[Change]) -> None:
        self.fit, self.model, self.backend = fit, model, backend_of(model)
        self.undone = np.exp if is_logged(changes) else np.asarray
        self.horizon = min(max(model.traits.period, 12), len(model.endog) // 2)

    @cached_property
    def forecast(self) -> Array:
        """The mean and a standard error each way, for two horizons with the regressors held."""
        backend, steps, exog = self.backend, 2 * self.horizon, None
        if (held := backend.exog_of(self.fit)) is not None:
            recent = pd.DataFrame(held).to_numpy(float)[: backend.rows][-5:]
            exog = np.tile(np.median(recent, axis=0), (steps, 1))
        with silenced_warnings():
            frame = backend.forecast(self.fit, steps, exog, _ONE_ERROR)
            return self.undone(frame[["mean", "lower", "upper"]].to_numpy().T)

    @property
    def excess(self) -> float:
        """How far the forecast leaves the range of the data, over that range."""
        mean, y = self.forecast[0], self.undone(self.backend.levels(self.fit))
        low, high = np.nanmin(y), np.nanmax(y)
        excess = np.maximum(low - mean, mean - high).max() / (high - low)
        return float(np.nan_to_num(excess, nan=np.inf))

    def past_errors(self) -> Array:
        """Return the sizes of the errors in the sample, by horizon and row; NaN if there is none.

        The error at horizon h sums the last h one-step errors, each times the series' response.
        """
        fit, horizon, y = linearised(self.model), self.horizon, self.model.endog
        weights = lfilter([1.0], fit.response[:horizon], np.eye(horizon)[0])
        errors = np.where(fit.weights > 0, fit.residuals, np.nan)
        lagged = [np.r_[np.full(lag, np.nan), errors[: len(y) - lag]] for lag in range(horizon)]
        return np.abs(self.undone(y) - self.undone(y - np.cumsum(weights[:, None] * lagged, 0)))


def is_off_scale(before: Ahead, after: Ahead) -> bool:
    """Say whether a change takes the forecast far outside the data, or further."""
    return after.excess > _RANGES and after.excess > before.excess


def is_unearned(before: Ahead, after: Ahead, change: Change) -> bool:
    """Say whether a change turns the forecast further than past errors bear out.

    With two differences a forecast follows a local slope, which a small change to the dynamics can
    turn. If a move of d standard errors is right, the old forecast errs by about d^2 / 2 more than
    the new. Half of that must show in the past: in the whole sample, and in its last rows.
    """
    horizon = before.horizon
    long_ago = isinstance(change, AddEvent) and change.rows_after >= horizon
    dynamic = long_ago or type(change) in (AddLag, AddHarmonics, TakeLogs)
    if not dynamic or before.backend.spec.differences < 2 or len(after.backend.differencing) > 1:
        return False
    mean, lower, upper = before.forecast
    move = 2 * np.mean(np.abs(after.forecast[0] - mean)) / np.mean(upper - lower)
    if move < _SLIGHT:
        return False
    old, new = before.past_errors(), after.past_errors()
    old, new = (np.where(np.isnan(old + new), 0.0, each) for each in (old, new))
    spans = slice(None), slice(-2 * horizon, None)
    return any(new[:, rows].sum() > (1 - move**2 / 4) * old[:, rows].sum() for rows in spans)
